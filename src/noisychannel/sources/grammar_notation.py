"""A grammar's rules, and NLTK's PCFG notation for them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from noisychannel import limits
from noisychannel.errors import InputError, error_in_file

_NONTERMINAL = r"[\w/](?:[\w/^<>]|-(?!>))*"
_START_DIRECTIVE = re.compile(rf"%\s*start\s+(?P<start>{_NONTERMINAL})")
_LEFT_SIDE = re.compile(rf"(?P<left>{_NONTERMINAL})\s*(?:->|→)")
_RIGHT_SIDE_PART = re.compile(
    rf"""\s* (?:
        (?P<terminal> '[^']*' | "[^"]*" )
        | \[ (?P<prob> [^\]]* ) \]
        | (?P<bar> \| )
        | (?P<nonterminal> {_NONTERMINAL} )
        | (?P<end> \#.* | $ )
    )""",
    re.VERBOSE,
)
_WRITTEN_PROBABILITY = re.compile(r"\s*(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


class Terminal(str):
    """A symbol of the strings, as opposed to the name of a nonterminal."""


class Rule(NamedTuple):
    """``left -> right``, with the number of the line on which it was written."""

    left: str
    right: tuple[str, ...]
    line: int

    def __str__(self) -> str:
        return " ".join([self.left, "->", *(_written(part) for part in self.right)])


class WrittenGrammar(NamedTuple):
    """What a text says, before any check that its rules fit together."""

    rules: list[Rule]
    probs: list[float]
    start: str
    start_line: int


def read_notation(text: str, name: str) -> WrittenGrammar:
    """The rules in ``text``, of which there is at least one. Errors call the text ``name``."""
    rules: list[Rule] = []
    probs: list[float] = []
    start = None
    start_line = 1
    for line, statement in _statements(text):
        directive = _START_DIRECTIVE.fullmatch(statement)
        if directive:
            start = directive["start"]
            start_line = line
            continue
        try:
            for rule, prob in _alternatives(statement, line):
                rules.append(rule)
                probs.append(prob)
        except InputError as error:
            raise error_in_file(name, line, str(error)) from None
        limits.require(len(rules), limits.GRAMMAR_RULES, f"{name} has {{}} rules or more")
    if not rules:
        advice = "Write them as S -> 'a' S [0.5] | 'b' [0.5]."
        raise error_in_file(name, 1, f"there are no rules. {advice}")
    if start is None:
        return WrittenGrammar(rules, probs, rules[0].left, rules[0].line)
    return WrittenGrammar(rules, probs, start, start_line)


def _written(part: str) -> str:
    if not isinstance(part, Terminal):
        return part
    return f'"{part}"' if "'" in part else f"'{part}'"


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Lines with their numbers. A backslash at the end, or a bar at the start, continues one."""
    first_line = 0
    statement = ""
    for number, raw_line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = raw_line.strip()
        if not line or line.startswith("#"):
            continue
        if statement.endswith("\\") or (statement and line.startswith("|")):
            statement = statement.removesuffix("\\") + " " + line
            continue
        if statement:
            yield first_line, statement
        first_line = number
        statement = line
    if statement:
        yield first_line, statement


def _alternatives(statement: str, line: int) -> Iterator[tuple[Rule, float]]:
    """The rules of ``A -> ... [p] | ... [p]``, each with its probability."""
    head = _LEFT_SIDE.match(statement)
    if not head:
        raise InputError("expected a rule, such as S -> 'a' S [0.5].")
    right: list[str] = []
    prob = None
    for kind, text in _right_side_parts(statement, head.end()):
        if kind in ("bar", "end"):
            if prob is None:
                raise InputError("an alternative has no probability, such as [0.5].")
            yield Rule(head["left"], tuple(right), line), prob
            right = []
            prob = None
        elif prob is not None:
            raise InputError("expected | or the end of the line after a probability.")
        elif kind == "prob":
            prob = _probability(text)
        elif kind == "nonterminal":
            right.append(text)
        elif text not in ("''", '""'):
            right.append(Terminal(text[1:-1]))


def _right_side_parts(statement: str, position: int) -> Iterator[tuple[str, str]]:
    """The kind and the text of each part from ``position`` on. The last kind is ``end``."""
    kind = None
    while kind != "end":
        part = _RIGHT_SIDE_PART.match(statement, position)
        if not part:
            raise InputError(
                f"cannot read {statement[position:].strip()[:20]!r}. Terminals go in quotes, and "
                "probabilities in square brackets."
            )
        kind = str(part.lastgroup)
        yield kind, part[kind]
        position = part.end()


def _probability(text: str) -> float:
    if not _WRITTEN_PROBABILITY.fullmatch(text) or float(text) > 1:
        raise InputError(f"[{text[:20]}] is not a probability.")
    return float(text)
