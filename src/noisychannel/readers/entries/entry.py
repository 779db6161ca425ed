"""The contract of a format whose strings have ids or headers around them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from noisychannel.readers.lines import TextFile


class Line(NamedTuple):
    number: int  # From 1.
    text: str
    end: str  # Empty only for a file's last line.


class Entry(NamedTuple):
    """One string of a file.

    Attributes:
        key: its id or name. None if it has none: a plain line, a comment, or a blank line.
        lines: all that it was read from, so that it can be written back.
    """

    key: str | None
    text: str
    lines: Sequence[Line]

    @property
    def number(self) -> int:
        return self.lines[0].number


class EntryFormat(ABC):
    """Reads a file's entries, and writes each back with another string.

    Attributes:
        name: as ``--form`` takes it.
        title: as messages call it.
        suffixes: of files that have the format, if their first lines do not deny it.
        is_guessed: whether nothing marks it for certain, so that plain text may look like it.
    """

    name: str
    title: str
    suffixes: tuple[str, ...] = ()
    is_guessed = False

    @abstractmethod
    def fits(self, sample: Sequence[str], by_name: bool) -> bool:
        """Whether a file has this format.

        Args:
            sample: its first lines that are not blank. There is at least one.
            by_name: whether the file's name says so.
        """

    @abstractmethod
    def entries(self, file: TextFile, lines: Iterator[Line]) -> Iterator[Entry]:
        """Each line is in exactly one. An entry comes as soon as it is known to be whole."""

    @abstractmethod
    def with_text(self, entry: Entry, text: str) -> list[str]:
        """The entry's lines, without their ends, with another string in place of its own."""


class PlainLines(EntryFormat):
    name = "lines"
    title = "plain lines"
    is_guessed = True

    def fits(self, sample: Sequence[str], by_name: bool) -> bool:
        return True

    def entries(self, file: TextFile, lines: Iterator[Line]) -> Iterator[Entry]:
        return (Entry(None, line.text, (line,)) for line in lines)

    def with_text(self, entry: Entry, text: str) -> list[str]:
        return [text]
