"""Pairs from a file of clean strings and a file of noisy ones."""

from collections.abc import Iterable, Iterator

from noisychannel.errors import warn
from noisychannel.readers import joining
from noisychannel.readers.entries.entry import Line
from noisychannel.readers.entries.entry_file import ENTRY_FORMATS, PLAIN, EntryFile
from noisychannel.readers.layouts.documents import OTHER_MARKUP, layout_lines, layout_name
from noisychannel.readers.lines import TextFile
from noisychannel.readers.parallel import Realignment, Side, Versions
from noisychannel.readers.places import PlacedPairs

DOCUMENT = "document"
TWO_FILE_FORMS = (*ENTRY_FORMATS, DOCUMENT)


def _plain_side(file: TextFile, lines: Iterable[Line]) -> Side:
    return Side(file, (line.text for line in lines))


class FilePairer:
    """Reads any number of pairs of files. ``form`` is one of ``TWO_FILE_FORMS``, or None.

    Attributes:
        realignments: for ``warn_of_realignments``, once all have been read.
        has_guessed_ids: whether some lines were joined on what only looked like ids.
    """

    def __init__(self, form: str | None) -> None:
        self._form = form
        self.realignments: list[Realignment] = []
        self.has_guessed_ids = False

    def pairs(self, clean: TextFile, noisy: TextFile) -> Iterator[PlacedPairs]:
        if self._is_layout(clean) or self._is_layout(noisy):
            return self._by_line(self._as_side(clean), self._as_side(noisy), is_document=True)
        form = PLAIN.name if self._form == DOCUMENT else self._form
        sides = (EntryFile(clean, form), EntryFile(noisy, form))
        if all(side.format is PLAIN for side in sides):
            clean_side, noisy_side = (_plain_side(side.file, side.lines()) for side in sides)
            return self._by_line(clean_side, noisy_side)
        if form is None and all(side.format.is_guessed for side in sides):
            return self._with_guessed_ids(*sides)
        joining.check_both_have_keys(clean, sides[0].format, noisy, sides[1].format)
        return iter([joining.joined_on_keys(clean, sides[0].entries(), noisy, sides[1].entries())])

    def _is_layout(self, file: TextFile) -> bool:
        """Other markup counts, in order to be refused, unless the form says that it is text."""
        name = layout_name(file)
        return name is not None and (self._form is None or name not in OTHER_MARKUP)

    def _as_side(self, file: TextFile) -> Side:
        if self._is_layout(file):
            return Side(file, iter(layout_lines(file)), "text line")
        return Side(file, file.lines())

    def _by_line(
        self, clean: Side, noisy: Side, is_document: bool = False
    ) -> Iterator[PlacedPairs]:
        versions = Versions(clean, noisy)
        if self._form == PLAIN.name:
            return versions.one_for_one()
        pairs = versions.as_they_correspond(is_document or self._form == DOCUMENT)
        if versions.realignment is not None:
            self.realignments.append(versions.realignment)
        return pairs

    def _with_guessed_ids(self, clean: EntryFile, noisy: EntryFile) -> Iterator[PlacedPairs]:
        """At least one side seems to have ids. But so does text whose lines start with a code."""
        clean_lines = list(clean.lines())
        noisy_lines = list(noisy.lines())
        clean_format = noisy.format if clean.format is PLAIN else clean.format
        noisy_format = clean.format if noisy.format is PLAIN else noisy.format
        references = list(clean_format.entries(clean.file, iter(clean_lines)))
        versions = list(noisy_format.entries(noisy.file, iter(noisy_lines)))
        if joining.are_garbled_codes(references, versions):
            warn(
                f"{clean.file.name}: the lines seem to have ids, but some are garbled in "
                f"{noisy.file.name}, so they were taken as text. Say which is right with --form "
                f"lines or --form {clean_format.name}."
            )
            clean_side = _plain_side(clean.file, clean_lines)
            return self._by_line(clean_side, _plain_side(noisy.file, noisy_lines))
        if not joining.share_keys(references, versions):
            joining.check_both_have_keys(clean.file, clean.format, noisy.file, noisy.format)
        self.has_guessed_ids = True
        return iter([joining.joined_on_keys(clean.file, references, noisy.file, versions)])
