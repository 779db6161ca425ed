"""Pairs from a file of clean strings and a file of noisy ones."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from noisychannel.errors import warn
from noisychannel.pairs import Pairs
from noisychannel.readers.correspondence import first_mismatch
from noisychannel.readers.entries.entry import Line
from noisychannel.readers.entries.entry_file import ENTRY_FORMATS, PLAIN, EntryFile
from noisychannel.readers.joining import are_garbled_codes, check_both_have_keys, joined_on_keys
from noisychannel.readers.layouts.documents import layout_lines, layout_name
from noisychannel.readers.line_alignment import align_lines
from noisychannel.readers.lines import TextFile
from noisychannel.readers.places import PART_PAIRS, PlacedPairs

DOCUMENT = "document"
TWO_FILE_FORMS = (*ENTRY_FORMATS, DOCUMENT)

# Longer files are not held in memory, and so are taken line by line.
_DOCUMENT_CHARACTERS = 20_000_000
_OTHER_MARKUP = ("XML", "HTML")
_GUESSED = {"kaldi", "trn", PLAIN.name}  # Nothing marks these formats for certain.
_SHORTEST_PROSE_LINE = 20  # On average. Shorter lines are a list, in which none may be missing.
_LEAST_PAIRED = 0.5


class Realignment(NamedTuple):
    """Two files whose lines did not correspond, and how many characters found no partner."""

    place: str
    unpaired_clean: int
    unpaired_noisy: int
    clean: int
    noisy: int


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


class _Side(NamedTuple):
    file: TextFile
    lines: Iterator[str]
    unit: str = "line"


def _line_by_line(clean: _Side, noisy: _Side, cause: str = "") -> Iterator[PlacedPairs]:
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


def _read_ahead(side: _Side) -> tuple[_Side, list[str] | None]:
    """The side, still unread; and its lines up to the last filled one, unless it is too long."""
    lines = []
    characters = 0
    for line in side.lines:
        lines.append(line)
        characters += len(line) + 1
        if characters > _DOCUMENT_CHARACTERS:
            return side._replace(lines=itertools.chain(lines, side.lines)), None
    filled = max((at + 1 for at, line in enumerate(lines) if line), default=0)
    return side._replace(lines=iter(lines)), lines[:filled]


def _characters(lines: list[str]) -> int:
    return sum(len(line) for line in lines if line.strip())


def _is_prose(lines: list[str]) -> bool:
    filled = [line for line in lines if line.strip()]
    return _characters(filled) >= _SHORTEST_PROSE_LINE * len(filled)


class FilePairer:
    """Reads any number of pairs of files. ``form`` is one of ``TWO_FILE_FORMS``, or None.

    Attributes:
        realignments: for ``warn_of_realignments``, once all have been read.
    """

    def __init__(self, form: str | None) -> None:
        self._form = form
        self.realignments: list[Realignment] = []

    def pairs(self, clean: TextFile, noisy: TextFile) -> Iterator[PlacedPairs]:
        if self._is_layout(clean) or self._is_layout(noisy):
            yield from self._from_layouts(clean, noisy)
            return
        form = PLAIN.name if self._form == DOCUMENT else self._form
        sides = (EntryFile(clean, form), EntryFile(noisy, form))
        if all(side.format is PLAIN for side in sides):
            yield from self._plain(*(_Side(side.file, _texts(side.lines())) for side in sides))
        else:
            yield from self._with_keys(*sides)

    def _is_layout(self, file: TextFile) -> bool:
        """Other markup counts, in order to be refused, unless the form says that it is text."""
        name = layout_name(file)
        return name is not None and (self._form is None or name not in _OTHER_MARKUP)

    def _from_layouts(self, *files: TextFile) -> Iterator[PlacedPairs]:
        clean, noisy = (
            _Side(file, iter(layout_lines(file)), "text line")
            if self._is_layout(file)
            else _Side(file, file.lines())
            for file in files
        )
        if self._form == PLAIN.name:
            return _line_by_line(clean, noisy)
        return self._as_documents(clean, noisy, always=True)

    def _with_keys(self, clean: EntryFile, noisy: EntryFile) -> Iterator[PlacedPairs]:
        """Text whose lines all start with a code, or end with one, looks as if it had ids."""
        is_guess = self._form is None and {clean.format.name, noisy.format.name} <= _GUESSED
        if not is_guess:
            check_both_have_keys(clean, noisy)
            yield joined_on_keys(clean.file, clean.entries(), noisy.file, noisy.entries())
            return
        lines = [list(side.lines()) for side in (clean, noisy)]
        if are_garbled_codes(lines[0], lines[1], at_end=clean.format.name == "trn"):
            if PLAIN not in (clean.format, noisy.format):
                warn(
                    f"{clean.file.name}: the lines seem to have ids, but those in "
                    f"{noisy.file.name} differ, so they were taken as text. --form lines says so."
                )
            yield from self._plain(
                _Side(clean.file, _texts(iter(lines[0]))), _Side(noisy.file, _texts(iter(lines[1])))
            )
            return
        check_both_have_keys(clean, noisy)
        references = clean.format.entries(clean.file, iter(lines[0]))
        versions = noisy.format.entries(noisy.file, iter(lines[1]))
        yield joined_on_keys(clean.file, references, noisy.file, versions)

    def _plain(self, clean: _Side, noisy: _Side) -> Iterator[PlacedPairs]:
        if self._form == PLAIN.name:
            return _line_by_line(clean, noisy)
        return self._as_documents(clean, noisy, always=self._form == DOCUMENT)

    def _as_documents(self, clean: _Side, noisy: _Side, always: bool) -> Iterator[PlacedPairs]:
        """Line by line if the lines correspond, and otherwise aligned: ``always``, or if prose."""
        clean, clean_lines = _read_ahead(clean)
        noisy, noisy_lines = _read_ahead(noisy)
        if clean_lines is None or noisy_lines is None:
            cause = f" Files of over {_DOCUMENT_CHARACTERS:,} characters are not aligned."
            return _line_by_line(clean, noisy, cause)
        if max(len(clean_lines), len(noisy_lines)) <= 1:  # An empty file is an empty line.
            clean = clean._replace(lines=iter(clean_lines or [""]))
            return _line_by_line(clean, noisy._replace(lines=iter(noisy_lines or [""])))
        mismatch = first_mismatch(clean_lines, noisy_lines, is_printed=always)
        if mismatch is None and self._form != DOCUMENT:
            return _line_by_line(clean, noisy)
        cause = f" They stop corresponding near line {(mismatch or 0) + 1}."
        if not (always or _is_prose(clean_lines) or _is_prose(noisy_lines)):
            return _line_by_line(clean, noisy, f"{cause} --form document aligns them.")
        aligned = align_lines(clean_lines, noisy_lines)
        sizes = (_characters(clean_lines), _characters(noisy_lines))
        paired = min(sizes[0] - aligned.unpaired_clean, sizes[1] - aligned.unpaired_noisy)
        if paired < _LEAST_PAIRED * min(sizes) and not always:
            return _line_by_line(clean, noisy, f"{cause} Too little is alike to align them.")
        place = f"{clean.file.name}, {clean.unit} {(mismatch or 0) + 1}"
        unpaired = (aligned.unpaired_clean, aligned.unpaired_noisy)
        if mismatch is not None or any(unpaired):
            self.realignments.append(Realignment(place, *unpaired, *sizes))
        pairs = Pairs(aligned.clean, aligned.noisy, [1.0] * len(aligned.clean))
        numbers = [at + 1 for at in aligned.lines]
        return iter([PlacedPairs(pairs, clean.file.name, numbers, clean.unit)])


def _texts(lines: Iterator[Line]) -> Iterator[str]:
    return (line.text for line in lines)
