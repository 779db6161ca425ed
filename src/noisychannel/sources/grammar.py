"""Stochastic grammars, read from NLTK's PCFG notation."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np
import torch
from torch import Tensor, nn

from noisychannel import limits
from noisychannel.errors import InputError
from noisychannel.trellis.semirings import LOG

_NAME = r"[\w/](?:[\w/^<>]|-(?!>))*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<terminal>'[^']*'|"[^"]*")|\[(?P<prob>[^\]]*)\]|(?P<bar>\|)|(?P<name>{_NAME})|#.*|$)"""
)
_SUM_TOLERANCE = 0.01  # As in NLTK, so that thirds can be written 0.333.
_LONGEST_SAMPLE = 1_000_000


class Terminal(str):
    """A symbol of the strings, as opposed to the name of a nonterminal."""


class Rule(NamedTuple):
    left: str
    right: tuple[str, ...]
    line: int

    def __str__(self) -> str:
        parts = (
            part if not isinstance(part, Terminal) else f'"{part}"' if "'" in part else f"'{part}'"
            for part in self.right
        )
        return " ".join([self.left, "->", *parts])


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Lines with their numbers. A backslash at the end, or a bar at the start, continues one."""
    number, statement = 0, ""
    for at, line in enumerate(map(str.strip, re.split(r"\r\n|\r|\n", text)), 1):
        if not line or line.startswith("#"):
            continue
        if statement.endswith("\\") or (statement and line.startswith("|")):
            statement = f"{statement.removesuffix(chr(92))} {line}"
            continue
        if statement:
            yield number, statement
        number, statement = at, line
    if statement:
        yield number, statement


class Grammar(nn.Module):
    """A stochastic context-free grammar. ``str`` gives it back in the same notation.

    Args:
        text: rules such as ``S -> A 'b' [0.6] | [0.4]``. Unit and empty rules are allowed. The
            start symbol is the first rule's, unless a line says ``%start NAME``.
        name: what error messages call the text.

    Attributes:
        logits: ``[rule]``; the rules of each nonterminal are a softmax.
    """

    lefts: Tensor

    def __init__(self, text: str, name: str = "grammar") -> None:
        super().__init__()
        self.name, self.rules, self.start = name, list[Rule](), ""
        probs: list[float] = []
        start_line = 1
        for line, statement in _statements(text):
            if declared := re.fullmatch(rf"%\s*start\s+({_NAME})", statement):
                self.start, start_line = declared[1], line
                continue
            for rule, prob in self._alternatives(line, statement):
                self.rules.append(rule)
                probs.append(prob)
            limits.require(len(probs), limits.GRAMMAR_RULES, f"{name} has {{}} rules or more")
        if not self.rules:
            self.fail(1, "there are no rules. Write them as S -> 'a' S [0.5] | 'b' [0.5].")
        if not self.start:
            self.start, start_line = self.rules[0].left, self.rules[0].line
        self.nonterminals = {
            left: number
            for number, left in enumerate(dict.fromkeys(rule.left for rule in self.rules))
        }
        limits.require(
            len(self.nonterminals), limits.GRAMMAR_NONTERMINALS, f"{name} has {{}} nonterminals"
        )
        self.register_buffer(
            "lefts",
            torch.tensor([self.nonterminals[rule.left] for rule in self.rules]),
            persistent=False,
        )
        self._check(probs, start_line)
        self.logits = nn.Parameter(torch.tensor(probs, dtype=torch.float64).log())

    def fail(self, line: int, message: str) -> NoReturn:
        raise InputError(f"{self.name}, line {line}: {message}")

    def _alternatives(self, line: int, statement: str) -> Iterator[tuple[Rule, float]]:
        if not (head := re.match(rf"({_NAME})\s*(?:->|→)", statement)):
            self.fail(line, "expected a rule, such as S -> 'a' S [0.5].")
        at, right, prob = head.end(), list[str](), None
        while True:
            if not (token := _TOKEN.match(statement, at)):
                self.fail(
                    line,
                    f"cannot read {statement[at:].strip()[:20]!r}. Terminals go in quotes, and "
                    "probabilities in square brackets.",
                )
            at = token.end()
            if token.lastgroup in ("bar", None):
                if prob is None:
                    self.fail(line, "an alternative has no probability, such as [0.5].")
                yield Rule(head[1], tuple(right), line), prob
                right, prob = [], None
                if token.lastgroup is None:
                    return
            elif prob is not None:
                self.fail(line, "expected | or the end of the line after a probability.")
            elif token.lastgroup == "prob":
                prob = (
                    float(token["prob"])
                    if re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", token["prob"])
                    else math.nan
                )
                if not prob <= 1:
                    self.fail(line, f"[{token['prob'][:20]}] is not a probability.")
            elif token["name"] or len(token["terminal"]) > 2:
                right.append(token["name"] or Terminal(token["terminal"][1:-1]))

    def _check(self, probs: list[float], start_line: int) -> None:
        totals = np.bincount(self.lefts.numpy(), probs)
        waiting: dict[str, list[int]] = {name: [] for name in self.nonterminals}
        unresolved = []
        for number, rule in enumerate(self.rules):
            if abs((total := totals[self.nonterminals[rule.left]]) - 1) >= _SUM_TOLERANCE:
                self.fail(rule.line, f"the rules for {rule.left} sum to {total:.6g}, not to 1.")
            names = {part for part in rule.right if not isinstance(part, Terminal)}
            unresolved.append(len(names) if probs[number] else math.inf)
            for name in sorted(names):
                if name not in waiting:
                    self.fail(
                        rule.line, f"{name} has no rules. If it is a terminal, put it in quotes."
                    )
                waiting[name].append(number)
        productive = [
            rule.left for rule, count in zip(self.rules, unresolved, strict=True) if not count
        ]
        for name in productive:
            for number in waiting.pop(name, ()):
                unresolved[number] -= 1
                if not unresolved[number]:
                    productive.append(self.rules[number].left)
        if self.start not in productive:
            self.fail(start_line, f"the start symbol {self.start} derives no string.")

    def log_probs(self) -> Tensor:
        """Of the rules, ``[rule]``."""
        return self.logits - LOG.sum_by(self.logits, self.lefts, len(self.nonterminals))[self.lefts]

    def reestimate(self, counts: Tensor) -> None:
        """The M-step from expected counts, ``[rule]``. An unused nonterminal keeps its rules."""
        used = (
            counts.new_zeros(len(self.nonterminals)).index_add(0, self.lefts, counts)[self.lefts]
            > 0
        )
        with torch.no_grad():
            self.logits.copy_(counts.log().where(used, self.logits))

    def derivations(self, count: int, seed: int | None) -> Iterator[list[str | Rule]]:
        """Random leftmost derivations: each rule, followed by what its right side becomes."""
        generator, probs = (
            np.random.default_rng(seed),
            self.log_probs().detach().exp().cpu().numpy(),
        )
        numbers = {
            name: np.flatnonzero(self.lefts.cpu().numpy() == at)
            for name, at in self.nonterminals.items()
        }
        cumulative = {name: probs[at].cumsum() / probs[at].sum() for name, at in numbers.items()}
        for _ in range(count):
            stack, steps = [self.start], list[str | Rule]()
            while stack:
                if isinstance(name := stack.pop(), Terminal):
                    steps.append(str(name))
                    continue
                rule = self.rules[
                    numbers[name][cumulative[name][:-1].searchsorted(generator.random(), "right")]
                ]
                steps.append(rule)
                stack += reversed(rule.right)
                limits.require(
                    len(steps),
                    _LONGEST_SAMPLE,
                    "a sample took {} steps",
                    "The grammar may never end.",
                )
            yield steps

    def sample(self, count: int, seed: int | None = None) -> list[list[str]]:
        """Random strings, as lists of terminals."""
        return [
            [step for step in steps if isinstance(step, str)]
            for steps in self.derivations(count, seed)
        ]

    def __str__(self) -> str:
        # Positional, because NLTK does not read exponents.
        probs = (
            np.format_float_positional(p, 12, fractional=False, trim="0")
            for p in self.log_probs().detach().exp().tolist()
        )
        return "\n".join(
            [
                f"%start {self.start}",
                *(f"{rule} [{p}]" for rule, p in zip(self.rules, probs, strict=True)),
            ]
        )
