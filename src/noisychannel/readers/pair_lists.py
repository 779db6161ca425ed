"""Pairs from the lists in which misspellings are published."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from noisychannel.column_names import likeness
from noisychannel.errors import warn
from noisychannel.pairs import CountedPair
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.lines import TextFile, filled_lines
from noisychannel.readers.numbered_pairs import NumberedPair

_ARROW = "->"
_UNKNOWN_TARGET = "?"
_LIKENESS_OF_A_REASON = 0.4  # At most, to the misspelling.
_COLON_LINE = re.compile(r"(?P<clean>[^:\t]+):(?:\s+(?P<misspellings>.*))?")
_COUNT_AFTER_STAR = re.compile(r"(?P<noisy>.+)\*(?P<count>[0-9]{1,15})")
_COUNT_AFTER_SPACE = re.compile(r"(?P<noisy>\S+) (?P<count>[0-9]{1,15})")


def _holds_for_most(lines: Sequence[str], test: Callable[[str], object]) -> bool:
    passing = [line for line in lines if test(line)]
    return len(passing) > len(lines) / 2


def list_form(sample: Sequence[str]) -> str | None:
    """``arrow``, ``colon`` or ``dollar``, if a file's first lines are such a list."""
    filled = [line for line in sample if line.strip()]
    if not filled or _holds_for_most(filled, lambda line: "\t" in line):
        return None
    if _holds_for_most(filled, lambda line: _ARROW in line):
        return "arrow"
    if _holds_for_most(filled, _COLON_LINE.fullmatch):
        return "colon"
    could_be_csv = _holds_for_most(filled, lambda line: "," in line or ";" in line)
    if filled[0].startswith("$") and not could_be_csv:
        return "dollar"
    return None


def _is_reason(last: str, first: str, noisy: str) -> bool:
    """Whether the last item after an arrow is a remark, by how unlike the misspelling it is.

    codespell puts its reason there, where Wikipedia's lists have one more correction.
    """
    bound = _LIKENESS_OF_A_REASON
    if " " not in last:
        bound = min(bound, likeness(first, noisy) / 2)
    return likeness(last, noisy) < bound


def _corrections(clean: str, noisy: str) -> list[str]:
    """The alternatives in ``clean``. If ``noisy`` is a phrase, commas are part of the text."""
    if "," in noisy or " " in noisy:
        return [clean]
    alternatives = [part.strip() for part in clean.split(",") if part.strip()]
    if not clean.endswith(","):  # codespell's sign that no reason follows.
        while len(alternatives) > 1 and _is_reason(alternatives[-1], alternatives[0], noisy):
            alternatives.pop()
    return alternatives or [clean]


def _arrow_sides(file: TextFile, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in filled_lines(lines):
        if line.count(_ARROW) != 1:
            raise file.error(number, "expected wrong->right, with one arrow.")
        yield number, [side.strip() for side in line.split(_ARROW)]


def arrow_pairs(
    file: TextFile, lines: Iterable[str], choice: ColumnChoice
) -> Iterator[NumberedPair]:
    """``wrong->right``. Several corrections, ``wrong->one, other``, share one count."""
    columns = choice.positions
    for at, (number, sides) in enumerate(_arrow_sides(file, lines)):
        if at == 0 and choice.is_header(sides):
            columns = choice.in_header(sides)
            continue
        clean_is_first = columns is not None and columns.clean == 0
        clean, noisy = sides if clean_is_first else reversed(sides)
        corrections = _corrections(clean, noisy)
        for correction in corrections:
            yield number, (correction, noisy, 1 / len(corrections))


def _without_count(entry: str, counted: re.Pattern[str]) -> tuple[str, float]:
    """A misspelling and its count, which is 1 unless it matches ``counted``."""
    match = counted.fullmatch(entry)
    if match is None:
        return entry, 1.0
    return match["noisy"], float(match["count"])


def colon_pairs(
    file: TextFile, lines: Iterable[str], choice: ColumnChoice
) -> Iterator[NumberedPair]:
    """``right: wrong wrong*3``, or with commas between the misspellings."""
    is_reversed = choice.positions is not None and choice.positions.noisy == 0
    for number, line in filled_lines(lines):
        match = _COLON_LINE.fullmatch(line)
        if match is None:
            raise file.error(number, "expected right: wrong wrong*3.")
        head = match["clean"].strip()
        separator = r",\s+|,$" if ", " in line else r"\s+"
        for entry in re.split(separator, match["misspellings"] or ""):
            if entry:
                listed, count = _without_count(entry, _COUNT_AFTER_STAR)
                yield number, (listed, head, count) if is_reversed else (head, listed, count)


def _dollar_pair(target: str, line: str) -> CountedPair:
    count = 1.0
    if " " not in target:  # Under ``$catch 22``, the number in ``cach 22`` is text.
        line, count = _without_count(line, _COUNT_AFTER_SPACE)
    return target.replace("_", " "), line.replace("_", " "), count


def dollar_pairs(file: TextFile, lines: Iterable[str]) -> Iterator[NumberedPair]:
    """``$right``, then a misspelling on each line, with an optional count after a space.

    As in Mitton's corpora, ``_`` is a space, and ``$?`` heads the words whose target is not known.
    """
    target = None
    unknown = 0
    for number, line in filled_lines(lines):
        if line.startswith("$"):
            target = line.removeprefix("$")
        elif target is None:
            raise file.error(number, "expected $right before its misspellings.")
        elif target == _UNKNOWN_TARGET:
            unknown += 1
        else:
            yield number, _dollar_pair(target, line)
    if unknown:
        warn(f"{file.name}: misspellings under $? have no target, and were skipped ({unknown:,}).")
