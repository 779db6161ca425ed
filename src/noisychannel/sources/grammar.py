"""Stochastic grammars: Tsai and Fu's Definitions 1 and 3."""

import numpy as np
import torch
from torch import Tensor

from noisychannel import limits
from noisychannel.errors import error_in_file
from noisychannel.parameters import MaskedModule
from noisychannel.sources.grammar_notation import (
    Rule,
    Terminal,
    WrittenGrammar,
    read_notation,
)
from noisychannel.trellis.semirings import LOG

_RULE_SUM_TOLERANCE = 0.01  # As in NLTK, so that thirds can be written 0.333.
_LONGEST_DERIVATION = 1_000_000


class Grammar(MaskedModule):
    """A stochastic context-free grammar. ``str`` gives it back in the same notation.

    Args:
        text: rules such as ``S -> A 'b' [0.6] | [0.4]``. Unit and empty rules are allowed. The
            start symbol is the first rule's, unless a line says ``%start NAME``.
        name: what error messages call the text.

    Attributes:
        logits: ``[rule]``; the rules of each nonterminal are a softmax. They are finite: a rule
            of probability 0 is ruled out by a mask, and stays so under any optimiser.
        nonterminals: the number of each, in the order of their first rules.
        lefts: the number of each rule's left side, ``[rule]``.
    """

    logits: Tensor

    @torch.inference_mode(False)
    def __init__(self, text: str, name: str = "grammar") -> None:
        super().__init__()
        written = read_notation(text, name)
        names = dict.fromkeys(rule.left for rule in written.rules)
        limits.require(len(names), limits.GRAMMAR_NONTERMINALS, f"{name} has {{}} nonterminals")
        _check_rules(written, name)
        self.name = name
        self.rules = written.rules
        self.start = written.start
        self.nonterminals = {left: number for number, left in enumerate(names)}
        self.lefts = np.array([self.nonterminals[rule.left] for rule in self.rules], np.int64)
        self.set_probs("logits", np.array(written.probs))

    def log_probs(self) -> Tensor:
        """Of the rules, ``[rule]``."""
        logits = self.masked("logits")
        lefts = torch.as_tensor(self.lefts, device=logits.device)
        return logits - LOG.sum_by(logits, lefts, len(self.nonterminals))[lefts]

    @torch.no_grad()
    def reestimate(self, counts: Tensor) -> None:
        """The M-step from expected counts, ``[rule]``. An unused nonterminal keeps its rules."""
        lefts = torch.as_tensor(self.lefts, device=counts.device)
        uses = counts.new_zeros(len(self.nonterminals)).index_add(0, lefts, counts)
        self.set_logits("logits", counts.log().where(uses[lefts] > 0, self.masked("logits")))

    def sample(self, count: int, seed: int | None = None) -> list[list[str]]:
        """Random strings, as lists of terminals."""
        sampler = _RuleSampler(self, seed)
        return [sampler.derive(self.start) for _ in range(count)]

    def __str__(self) -> str:
        lines = [f"%start {self.start}"]
        for rule, prob in zip(self.rules, self.log_probs().exp().tolist(), strict=True):
            # Positional, because NLTK does not read exponents.
            digits = np.format_float_positional(prob, 12, fractional=False, trim="0")
            lines.append(f"{rule} [{digits}]")
        return "\n".join(lines)


class _RuleSampler:
    """Draws rules with the probabilities that a grammar had when this was made."""

    def __init__(self, grammar: Grammar, seed: int | None) -> None:
        self.generator = np.random.default_rng(seed)
        self.rules = {}
        self.thresholds = {}  # Between each of a nonterminal's rules and the next.
        probs = grammar.log_probs().detach().exp().cpu().numpy()
        for name, number in grammar.nonterminals.items():
            own = np.flatnonzero(grammar.lefts == number)
            self.rules[name] = [grammar.rules[at] for at in own]
            self.thresholds[name] = probs[own].cumsum()[:-1] / probs[own].sum()

    def derive(self, start: str) -> list[str]:
        """The terminals of a random leftmost derivation."""
        terminals = []
        stack = [start]
        steps = 0
        while stack:
            symbol = stack.pop()
            steps += 1
            if isinstance(symbol, Terminal):
                terminals.append(str(symbol))
                continue
            remedy = "The grammar may never end."
            limits.require(steps, _LONGEST_DERIVATION, "a sample took {} steps", remedy)
            chosen = self.thresholds[symbol].searchsorted(self.generator.random(), "right")
            stack.extend(reversed(self.rules[symbol][chosen].right))
        return terminals


def _nonterminals_in(rule: Rule) -> set[str]:
    return {part for part in rule.right if not isinstance(part, Terminal)}


def _check_rules(written: WrittenGrammar, name: str) -> None:
    """Refuse rules that do not sum to 1, that use an undefined name, or that derive no string."""
    totals: dict[str, float] = {}
    for rule, prob in zip(written.rules, written.probs, strict=True):
        totals[rule.left] = totals.get(rule.left, 0.0) + prob
    for rule in written.rules:
        if abs(totals[rule.left] - 1) >= _RULE_SUM_TOLERANCE:
            message = f"the rules for {rule.left} sum to {totals[rule.left]:.6g}, not to 1."
            raise error_in_file(name, rule.line, message)
        undefined = [part for part in _nonterminals_in(rule) if part not in totals]
        if undefined:
            message = f"{min(undefined)} has no rules. If it is a terminal, put it in quotes."
            raise error_in_file(name, rule.line, message)
    possible = [rule for rule, prob in zip(written.rules, written.probs, strict=True) if prob > 0]
    if written.start not in _productive(possible):
        message = f"the start symbol {written.start} derives no string."
        raise error_in_file(name, written.start_line, message)


def _productive(rules: list[Rule]) -> set[str]:
    """The nonterminals that derive a string, in time linear in the size of the rules."""
    unproven = [_nonterminals_in(rule) for rule in rules]
    waiting: dict[str, list[int]] = {}  # For each nonterminal, the rules that use it.
    for number, names in enumerate(unproven):
        for name in names:
            waiting.setdefault(name, []).append(number)
    proven = [rule.left for rule, names in zip(rules, unproven, strict=True) if not names]
    productive = set()
    while proven:
        name = proven.pop()
        productive.add(name)
        for number in waiting.pop(name, []):
            unproven[number].remove(name)
            if not unproven[number]:
                proven.append(rules[number].left)
    return productive
