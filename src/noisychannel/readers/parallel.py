"""Pairs from the lines of two versions of a text: one for one, or aligned anew."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from noisychannel.errors import warn
from noisychannel.pairs import Pairs
from noisychannel.readers.correspondence import first_mismatch
from noisychannel.readers.line_alignment import align_lines
from noisychannel.readers.lines import TextFile
from noisychannel.readers.places import PART_PAIRS, PlacedPairs

# Longer files are not held in memory, and so are taken line by line.
_DOCUMENT_CHARACTERS = 20_000_000
_SHORTEST_PROSE_LINE = 20  # On average. Shorter lines are a list, in which none may be missing.
_LEAST_PAIRED = 0.5


class Realignment(NamedTuple):
    """Two files whose lines did not correspond, and how many characters found no partner."""

    place: str
    unpaired_clean: int
    unpaired_noisy: int
    clean: int
    noisy: int

    def paired_share(self) -> float:
        """Of the shorter side, which may be an excerpt."""
        paired = min(self.clean - self.unpaired_clean, self.noisy - self.unpaired_noisy)
        return paired / max(min(self.clean, self.noisy), 1)


def warn_of_realignments(realignments: Sequence[Realignment]) -> None:
    if not realignments:
        return
    places, *columns = zip(*realignments, strict=True)
    unpaired_clean, unpaired_noisy, clean, noisy = map(sum, columns)
    others = f" So it is in {len(places) - 1:,} more files." if len(places) > 1 else ""
    warn(
        f"{places[0]}: from here the two sides' lines do not correspond.{others} They were "
        f"aligned by their text, which left {unpaired_clean / max(clean, 1):.1%} of the clean "
        f"characters unpaired, and {unpaired_noisy / max(noisy, 1):.1%} of the noisy ones. "
        "--form lines takes them as they are."
    )


class Side(NamedTuple):
    file: TextFile
    lines: Iterator[str]
    unit: str = "line"


def _line_by_line(clean: Side, noisy: Side, cause: str = "") -> Iterator[PlacedPairs]:
    """Lines that are empty in both files, or past the end of one, are skipped."""
    both = enumerate(itertools.zip_longest(clean.lines, noisy.lines), 1)
    while block := list(itertools.islice(both, PART_PAIRS)):
        filled = [(number, pair) for number, pair in block if any(pair)]
        for number, pair in filled:
            if None in pair:
                shorter, longer = (clean, noisy) if pair[0] is None else (noisy, clean)
                raise longer.file.error(
                    number,
                    f"{shorter.file.name} has ended, so the two files are not parallel.{cause}",
                )
        pairs = Pairs(
            [pair[0] for _, pair in filled], [pair[1] for _, pair in filled], [1.0] * len(filled)
        )
        yield PlacedPairs(pairs, clean.file.name, [number for number, _ in filled], clean.unit)


def _read_ahead(side: Side) -> tuple[list[str], bool]:
    """Its first lines, and whether those are all."""
    lines = []
    characters = 0
    for line in side.lines:
        lines.append(line)
        characters += len(line) + 1
        if characters > _DOCUMENT_CHARACTERS:
            return lines, False
    return lines, True


def _without_blank_ends(clean: list[str], noisy: list[str]) -> tuple[list[str], list[str]]:
    """Tesseract ends a file with a form feed. A blank line stays if the other side has text there.

    A file with nothing in it is one empty line.
    """
    ends = [
        max((at + 1 for at, line in enumerate(lines) if line.strip()), default=0)
        for lines in (clean, noisy)
    ]

    def trimmed(lines: list[str], end: int) -> list[str]:
        blanks = min(max(len(lines), 1), max(ends)) - end
        return lines[:end] + [""] * blanks

    return trimmed(clean, ends[0]), trimmed(noisy, ends[1])


def _characters(lines: list[str]) -> int:
    return sum(len(line) for line in lines if line.strip())


def _is_prose(lines: list[str]) -> bool:
    filled = [line for line in lines if line.strip()]
    return _characters(filled) >= _SHORTEST_PROSE_LINE * len(filled)


class Versions:
    """A clean and a noisy text, to be paired once by either method.

    Attributes:
        realignment: set if they were aligned anew.
    """

    def __init__(self, clean: Side, noisy: Side) -> None:
        self.realignment: Realignment | None = None
        self._clean = clean
        self._noisy = noisy
        self._clean_lines, has_clean = _read_ahead(clean)
        self._noisy_lines, has_noisy = _read_ahead(noisy)
        self._are_whole = has_clean and has_noisy
        if self._are_whole:
            both = _without_blank_ends(self._clean_lines, self._noisy_lines)
            self._clean_lines, self._noisy_lines = both

    def one_for_one(self, cause: str = "") -> Iterator[PlacedPairs]:
        clean = self._clean._replace(lines=itertools.chain(self._clean_lines, self._clean.lines))
        noisy = self._noisy._replace(lines=itertools.chain(self._noisy_lines, self._noisy.lines))
        return _line_by_line(clean, noisy, cause)

    def as_they_correspond(self, is_document: bool) -> Iterator[PlacedPairs]:
        """One for one if the lines correspond. Otherwise aligned, if they are prose that agrees.

        Args:
            is_document: whether they are known to be, so that they are aligned in any case.
        """
        if not self._are_whole:
            return self.one_for_one(
                f" Files of over {_DOCUMENT_CHARACTERS:,} characters are not aligned."
            )
        mismatch = first_mismatch(self._clean_lines, self._noisy_lines, is_document)
        if mismatch is None:
            return self.one_for_one()
        cause = f" They stop corresponding near line {mismatch + 1}."
        if not (is_document or _is_prose(self._clean_lines) or _is_prose(self._noisy_lines)):
            return self.one_for_one(f"{cause} --form document aligns them.")
        pairs, realignment = self._aligned(mismatch)
        if not is_document and realignment.paired_share() < _LEAST_PAIRED:
            return self.one_for_one(f"{cause} Too little is alike to align them.")
        self.realignment = realignment
        return iter([pairs])

    def _aligned(self, mismatch: int) -> tuple[PlacedPairs, Realignment]:
        aligned = align_lines(self._clean_lines, self._noisy_lines)
        name = self._clean.file.name
        realignment = Realignment(
            f"{name}, {self._clean.unit} {mismatch + 1}",
            aligned.unpaired_clean,
            aligned.unpaired_noisy,
            _characters(self._clean_lines),
            _characters(self._noisy_lines),
        )
        pairs = Pairs(aligned.clean, aligned.noisy, [1.0] * len(aligned.clean))
        numbers = [at + 1 for at in aligned.lines]
        return PlacedPairs(pairs, name, numbers, self._clean.unit), realignment
