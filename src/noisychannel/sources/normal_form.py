"""A grammar with at most two symbols on each right side, tied to the user's own rules."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from noisychannel.sources.grammar import Grammar
from noisychannel.sources.grammar_notation import Rule, Terminal
from noisychannel.trellis.cyk import NO_SYMBOL, BinaryRules


class NormalForm:
    """Long rules are cut into chains, whose links are shared by the rules that end alike.

    This stands in for the Chomsky normal form of Tsai and Fu's Definition 2. Unit and empty rules
    stay, because what they add up to depends on the semiring and the channel.

    Symbols are numbered: the terminals, the user's nonterminals, then the links. Rules are
    numbered: the user's, as in the grammar, then the one rule of each link.

    Args:
        split: turns a terminal as it is written into the terminals that are parsed.
    """

    def __init__(self, grammar: Grammar, split: Callable[[str], Sequence[str]]) -> None:
        self._pieces = {
            part: split(str(part))
            for rule in grammar.rules
            for part in rule.right
            if isinstance(part, Terminal)
        }
        distinct = dict.fromkeys(piece for pieces in self._pieces.values() for piece in pieces)
        self.terminals = list(distinct)
        self._terminal_ids = {piece: number for number, piece in enumerate(distinct)}
        self._nonterminal_ids = {
            name: len(distinct) + number for name, number in grammar.nonterminals.items()
        }
        self._first_link = len(distinct) + len(grammar.nonterminals)
        self._links: dict[tuple[int, int], int] = {}

        parents = [self._nonterminal_ids[rule.left] for rule in grammar.rules]
        sides = [self._shortened(self._right_side(rule)) for rule in grammar.rules]
        parents.extend(self._links.values())
        sides.extend(self._links.keys())
        self.start = self._nonterminal_ids[grammar.start]
        self.rules = BinaryRules(
            parent=torch.tensor(parents),
            first=torch.tensor([first for first, _ in sides]),
            second=torch.tensor([second for _, second in sides]),
            terminals=len(self.terminals),
            symbols=self._first_link + len(self._links),
        )

    def is_link(self, rule: int) -> bool:
        return rule >= len(self.rules.parent) - len(self._links)

    def weights(self, user_weights: Tensor) -> Tensor:
        """From log-weights of the user's rules to those of these. A link's rule is certain."""
        return torch.nn.functional.pad(user_weights, (0, len(self._links)))

    def _right_side(self, rule: Rule) -> list[int]:
        symbols: list[int] = []
        for part in rule.right:
            if isinstance(part, Terminal):
                symbols.extend(self._terminal_ids[piece] for piece in self._pieces[part])
            else:
                symbols.append(self._nonterminal_ids[part])
        return symbols

    def _shortened(self, symbols: list[int]) -> tuple[int, int]:
        """The first symbol, and one that stands for all the rest. Adds the links that it needs."""
        if not symbols:
            return NO_SYMBOL, NO_SYMBOL
        first, *rest = symbols
        if not rest:
            return first, NO_SYMBOL
        tail = rest.pop()
        for symbol in reversed(rest):
            if (symbol, tail) not in self._links:
                self._links[symbol, tail] = self._first_link + len(self._links)
            tail = self._links[symbol, tail]
        return first, tail
