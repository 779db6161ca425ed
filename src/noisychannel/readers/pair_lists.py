"""Pairs from the lists in which misspellings are published."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from noisychannel.pairs import CountedPair
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.lines import TextFile, filled_lines

_ARROW = "->"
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


def _corrections(clean: str, noisy: str) -> list[str]:
    """The alternatives in ``clean``. If ``noisy`` is a phrase, commas are part of the text."""
    if "," in noisy or " " in noisy:
        return [clean]
    alternatives = [part.strip() for part in clean.split(",") if part.strip()]
    return alternatives or [clean]


def arrow_pairs(
    file: TextFile, lines: Iterable[str], choice: ColumnChoice
) -> Iterator[CountedPair]:
    """``wrong->right``. Several corrections, ``wrong->one, other``, share one count."""
    clean_is_first = choice.positions is not None and choice.positions.clean == 0
    for number, line in filled_lines(lines):
        if line.count(_ARROW) != 1:
            raise file.error(number, "expected wrong->right, with one arrow.")
        if clean_is_first:
            clean, noisy = line.split(_ARROW)
        else:
            noisy, clean = line.split(_ARROW)
        noisy = noisy.strip()
        corrections = _corrections(clean.strip(), noisy)
        for correction in corrections:
            yield correction, noisy, 1 / len(corrections)


def _with_count(clean: str, entry: str, counted: re.Pattern[str]) -> CountedPair:
    """The pair of a misspelling, which counts once unless it matches ``counted``."""
    match = counted.fullmatch(entry)
    if match is None:
        return clean, entry, 1.0
    return clean, match["noisy"], float(match["count"])


def colon_pairs(file: TextFile, lines: Iterable[str]) -> Iterator[CountedPair]:
    """``right: wrong wrong*3``, or with commas between the misspellings."""
    for number, line in filled_lines(lines):
        match = _COLON_LINE.fullmatch(line)
        if match is None:
            raise file.error(number, "expected right: wrong wrong*3.")
        clean = match["clean"].strip()
        separator = r",\s+|,$" if ", " in line else r"\s+"
        for entry in re.split(separator, match["misspellings"] or ""):
            if entry:
                yield _with_count(clean, entry, _COUNT_AFTER_STAR)


def dollar_pairs(file: TextFile, lines: Iterable[str]) -> Iterator[CountedPair]:
    """``$right``, then a misspelling on each line, with an optional count after a space."""
    clean = None
    for number, line in filled_lines(lines):
        if line.startswith("$"):
            clean = line.removeprefix("$")
        elif clean is None:
            raise file.error(number, "expected $right before its misspellings.")
        elif " " in clean:
            yield clean, line, 1.0  # Under ``$catch 22``, the number in ``cach 22`` is text.
        else:
            yield _with_count(clean, line, _COUNT_AFTER_SPACE)
