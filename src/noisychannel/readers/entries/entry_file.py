"""A file of strings in any of the formats, which can be written back around other strings."""

import itertools
import os
from collections.abc import Iterator

from noisychannel.errors import InputError
from noisychannel.readers.entries.entry import Entry, EntryFormat, Line, PlainLines
from noisychannel.readers.entries.fasta import Fasta
from noisychannel.readers.entries.fastq import Fastq
from noisychannel.readers.entries.utterances import Kaldi, Trn
from noisychannel.readers.lines import TextFile

PLAIN = PlainLines()
# The surer signs come first.
ENTRY_FORMATS = {one.name: one for one in (Fastq(), Fasta(), Trn(), Kaldi(), PLAIN)}
_SAMPLE_LINES = 1000
_SAMPLE_BYTES = 200_000


def _name_says(file: TextFile, entry_format: EntryFormat) -> bool:
    name = file.suffix or os.path.basename(file.path).removesuffix(".gz")
    return name in entry_format.suffixes


def sequence_format(file: TextFile) -> str | None:
    """FASTA or FASTQ, if the file's first bytes show that. The file is left unread."""
    text = file.head[:_SAMPLE_BYTES].decode("utf-8-sig", "replace")
    sample = list(filter(str.strip, text.splitlines()))
    formats = [ENTRY_FORMATS[name] for name in ("fastq", "fasta")] if sample else []
    return next((one.title for one in formats if one.fits(sample, _name_says(file, one))), None)


class EntryFile:
    """Reads a file once, in the format that its first lines show.

    Args:
        form: the name of a format, in place of that judgement.
        is_live: whether each line of a pipe awaits its answer. The format is then judged by
            what arrives first.
    """

    def __init__(self, file: TextFile, form: str | None = None, is_live: bool = False) -> None:
        if form is not None and form not in ENTRY_FORMATS:
            raise InputError(f"--form must be one of {', '.join(ENTRY_FORMATS)}, not {form!r}.")
        self.file = file
        self._later_blocks = file.blocks_with_ends()
        self._first_block = next(self._later_blocks, ([], []))
        if not is_live:
            self._fill_sample()
        self._is_drained = False
        self.format = self._found_format() if form is None else ENTRY_FORMATS[form]

    def _fill_sample(self) -> None:
        lines, ends = self._first_block
        while len(lines) < _SAMPLE_LINES and (block := next(self._later_blocks, None)):
            lines += block[0]
            ends += block[1]

    @property
    def sample(self) -> list[str]:
        """The first lines."""
        return self._first_block[0][:_SAMPLE_LINES]

    def _found_format(self) -> EntryFormat:
        lines, _ = self._first_block
        sample = list(itertools.islice(filter(str.strip, lines), _SAMPLE_LINES))
        if not sample:
            return PLAIN
        formats = ENTRY_FORMATS.values()
        return next(one for one in formats if one.fits(sample, _name_says(self.file, one)))

    def lines(self) -> Iterator[Line]:
        """In place of ``entries``."""
        number = 0
        for texts, ends in itertools.chain([self._first_block], self._later_blocks):
            last = number + len(texts)
            for text, end in zip(texts, ends, strict=True):
                number += 1
                self._is_drained = number == last
                yield Line(number, text, end)

    def entries(self) -> Iterator[Entry]:
        return self.format.entries(self.file, self.lines())

    def batches(self, most: int) -> Iterator[list[Entry]]:
        """``entries`` in lists, each of which ends where no more input has arrived yet."""
        batch = []
        for entry in self.entries():
            batch.append(entry)
            if self._is_drained or len(batch) == most:
                yield batch
                batch = []
        if batch:
            yield batch

    def written(self, entry: Entry, text: str, last_end: str = "") -> str:
        """The entry with ``text`` for its string; byte for byte as it was if that is the same.

        Args:
            last_end: for a last line that has none.
        """
        if text == entry.text:
            return "".join(line.text + (line.end or last_end) for line in entry.lines)
        end = entry.lines[0].end
        return end.join(self.format.with_text(entry, text)) + (entry.lines[-1].end or last_end)
