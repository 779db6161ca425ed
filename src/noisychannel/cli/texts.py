"""TEXT, for the commands that learn from its strings or answer them."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import TypeVar

from noisychannel.errors import InputError
from noisychannel.readers.entries.entry import Entry, Line
from noisychannel.readers.entries.entry_file import EntryFile
from noisychannel.readers.layouts.documents import layout_lines, layout_name
from noisychannel.readers.lines import TextFile

_Answer = TypeVar("_Answer")


def chosen_text(options: Namespace, is_live: bool = False) -> EntryFile:
    """Markup is refused, since it could not be written back whole."""
    file = TextFile(options.text, options.encoding)
    markup = layout_name(file) if options.form is None else None
    if markup:
        raise file.error(
            None,
            f"it is {markup}, and {options.command} would damage its markup. Give its text as "
            "plain lines, or use --form lines to treat the markup as text.",
        )
    return EntryFile(file, options.form, is_live)


def chosen_lines(options: Namespace) -> list[Entry]:
    """All the strings, to learn from. Of PAGE, ALTO and hOCR, those are the lines of text."""
    file = TextFile(options.text, options.encoding)
    if options.form is None and layout_name(file):
        lines = enumerate(layout_lines(file), 1)
        return [Entry(None, text, [Line(number, text, "")]) for number, text in lines]
    return list(EntryFile(file, options.form).entries())


class Failures:
    """The strings that got no answer. The others are answered before the first one is reported."""

    def __init__(self, text: EntryFile) -> None:
        self._file = text.file
        self._first: tuple[int, str] | None = None
        self._count = 0

    def add(self, entry: Entry, cause: str) -> None:
        self._count += 1
        if self._first is None or entry.number < self._first[0]:
            self._first = (entry.number, cause)

    def answers(
        self, work: Callable[[list[str]], Sequence[_Answer | None]], entries: list[Entry]
    ) -> list[_Answer | None]:
        """``work`` on all the strings. If it refuses, it gets halves, down to those at fault."""
        if not entries:
            return []
        try:
            answers = list(work([entry.text for entry in entries]))
        except InputError as error:
            if len(entries) == 1:
                self.add(entries[0], str(error))
                return [None]
            half = len(entries) // 2
            return self.answers(work, entries[:half]) + self.answers(work, entries[half:])
        for entry, answer in zip(entries, answers, strict=True):
            if answer is None:
                self.add(entry, "no parse: nothing in the source can produce it.")
        return answers

    def raise_first(self) -> None:
        if self._first is None:
            return
        number, cause = self._first
        others = f" and {self._count - 1:,} more were" if self._count > 1 else " was"
        raise self._file.error(number, f"{cause} So this line{others} not answered.")
