"""A grammar's rules, and NLTK's PCFG notation for them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from noisychannel import limits
from noisychannel.errors import InputError, error_in_file, warn

_NONTERMINAL = r"[\w/][\w/^<>-]*"
_START_DIRECTIVE = re.compile(rf"%\s*start\s+(?P<start>{_NONTERMINAL})")
_LEFT_SIDE = re.compile(rf"(?P<left>{_NONTERMINAL})\s*(?:->|→)")
_RIGHT_SIDE_PART = re.compile(
    rf"""(?: \s | \#.* )*+ (?:
        (?P<terminal> '[^']*' | "[^"]*" )
        | \[ (?P<prob> [^\]]* ) \]
        | (?P<bar> \| )
        | (?P<nonterminal> {_NONTERMINAL} )
        | (?P<end> $ )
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


class _Alternative(NamedTuple):
    """A rule, with every probability that is written anywhere in its right side."""

    rule: Rule
    probs: list[float]

    @property
    def prob(self) -> float:
        """As in NLTK, the last one counts, and none means 0."""
        return self.probs[-1] if self.probs else 0.0


class WrittenGrammar(NamedTuple):
    """What a text says, before any check that its rules fit together."""

    rules: list[Rule]
    probs: list[float]
    start: str
    start_line: int


def read_notation(text: str, name: str) -> WrittenGrammar:
    """The rules in ``text``, of which there is at least one. Errors call the text ``name``."""
    alternatives: list[_Alternative] = []
    start = None
    start_line = 1
    for line, statement in _statements(text):
        directive = _START_DIRECTIVE.fullmatch(statement)
        if directive:
            start = directive["start"]
            start_line = line
            continue
        try:
            alternatives += _alternatives(statement, line)
        except InputError as error:
            raise error_in_file(name, line, str(error)) from None
        limits.require(len(alternatives), limits.GRAMMAR_RULES, f"{name} has {{}} rules or more")
    if not alternatives:
        advice = "Write them as S -> 'a' S [0.5] | 'b' [0.5]."
        raise error_in_file(name, 1, f"there are no rules. {advice}")
    _check_probabilities(alternatives, name)
    rules = [alternative.rule for alternative in alternatives]
    probs = [alternative.prob for alternative in alternatives]
    if start is None:
        return WrittenGrammar(rules, probs, rules[0].left, rules[0].line)
    return WrittenGrammar(rules, probs, start, start_line)


def _check_probabilities(alternatives: list[_Alternative], name: str) -> None:
    """Refuse a nonterminal that has none, and warn of the first rule that may be a slip."""
    weighted = {rule.left for rule, probs in alternatives if probs}
    for rule, _ in alternatives:
        if rule.left not in weighted:
            message = f"there is no probability, such as [0.5], in any rule for {rule.left}."
            raise error_in_file(name, rule.line, message)
    doubtful = [alternative for alternative in alternatives if len(alternative.probs) != 1]
    if not doubtful:
        return
    rule, probs = doubtful[0]
    reading = "no probability, so it is never used"
    if probs:
        reading = f"{len(probs)} probabilities, and only the last counts"
    others = f" {len(doubtful):,} rules in all have none or several." if len(doubtful) > 1 else ""
    warn(f"{name}, line {rule.line}: {rule!s:.60} has {reading}, as in NLTK.{others}")


def _written(part: str) -> str:
    if not isinstance(part, Terminal):
        return part
    return f'"{part}"' if "'" in part else f"'{part}'"


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Lines with their numbers. A backslash at the end, or a bar at the start, continues one."""
    first_line = 0
    statement = ""
    is_continued = False
    for number, raw_line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = raw_line.strip()
        if line.startswith("#"):
            continue
        if is_continued:
            statement += " "
        elif statement and line.startswith("|"):
            statement += "\n"  # Which ends any comment.
        elif line:
            if statement:
                yield first_line, statement.strip()
            first_line = number
            statement = ""
        is_continued = line.endswith("\\")
        statement += line.removesuffix("\\").rstrip()
    if statement:
        yield first_line, statement.strip()


def _alternatives(statement: str, line: int) -> Iterator[_Alternative]:
    """The rules of ``A -> ... [p] | ... [p]``."""
    head = _LEFT_SIDE.match(statement)
    if not head:
        raise InputError("expected a rule, such as S -> 'a' S [0.5].")
    right: list[str] = []
    probs: list[float] = []
    for kind, text in _right_side_parts(statement, head.end()):
        if kind in ("bar", "end"):
            yield _Alternative(Rule(head["left"], tuple(right), line), probs)
            right = []
            probs = []
        elif kind == "prob":
            probs.append(_probability(text))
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
