"""A grammar with at most two symbols on each right side, tied to the user's own rules."""

from collections.abc import Callable, Sequence

import torch

from noisychannel.sources.grammar import Grammar, Terminal
from noisychannel.trellis.cyk import NOTHING, BinaryRules


class NormalForm:
    """Long rules are cut into chains, whose links are shared by the rules that end alike.

    Unit and empty rules stay, because what they add up to depends on the semiring and the channel.
    Symbols are numbered: the terminals, the user's nonterminals, then the links.

    Attributes:
        origins: for each rule here, the user's rule, or -1 for a link, which is certain.
    """

    def __init__(self, grammar: Grammar, split: Callable[[str], Sequence[str]]) -> None:
        pieces = {
            part: split(str(part))
            for rule in grammar.rules
            for part in rule.right
            if isinstance(part, Terminal)
        }
        self.terminals = list(dict.fromkeys(piece for parts in pieces.values() for piece in parts))
        terminal = {piece: number for number, piece in enumerate(self.terminals)}
        names = {name: len(terminal) + number for name, number in grammar.nonterminals.items()}
        links: dict[tuple[int, int], int] = {}
        rows = []
        for number, rule in enumerate(grammar.rules):
            right = [
                symbol
                for part in rule.right
                for symbol in (
                    [terminal[piece] for piece in pieces[part]]
                    if isinstance(part, Terminal)
                    else [names[part]]
                )
            ]
            while len(right) > 2:
                right[-2:] = [
                    links.setdefault(
                        (right[-2], right[-1]), len(terminal) + len(names) + len(links)
                    )
                ]
            rows.append([names[rule.left], *[*right, NOTHING, NOTHING][:2], number])
        rows += [[link, *pair, -1] for pair, link in links.items()]
        parent, first, second, self.origins = torch.tensor(rows).T
        self.start = names[grammar.start]
        self.rules = BinaryRules(
            parent, first, second, len(terminal), len(terminal) + len(names) + len(links)
        )
