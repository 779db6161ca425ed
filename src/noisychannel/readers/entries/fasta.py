"""FASTA: a ``>name`` line, and then a sequence on any number of lines."""

import re
from collections.abc import Iterator, Sequence

from noisychannel.readers.entries.entry import Entry, EntryFormat, Line
from noisychannel.readers.lines import TextFile

SEQUENCE = re.compile(r"[A-Za-z0-9*.\-]+\s*|[A-Z\s]+|[acgtun\s]+")
_HEADER = ">"
_COMMENT = ";"


def header_name(file: TextFile, header: Line) -> str:
    """The first word after the mark. The rest is a description."""
    words = header.text[1:].split(maxsplit=1)
    if not words:
        raise file.error(header.number, "the record has no name.")
    return words[0]


def wrapped(text: str, like: Sequence[Line]) -> list[str]:
    """At the width of those lines, or on one line if they are one."""
    if len(like) < 2:
        return [text]
    width = max(len(line.text.strip()) for line in like)
    return [text[start : start + width] for start in range(0, max(len(text), 1), width)]


def _is_sequence(line: Line) -> bool:
    return bool(line.text.strip()) and not line.text.startswith((_HEADER, _COMMENT))


class Fasta(EntryFormat):
    name = "fasta"
    title = "FASTA"
    suffixes = (".fa", ".fasta", ".fna", ".faa", ".fas", ".ffn")

    def fits(self, sample: Sequence[str], by_name: bool) -> bool:
        lines = [line for line in sample if not line.startswith(_COMMENT)]
        if not lines or not lines[0].startswith(_HEADER):
            return False
        others = [line for line in lines if not line.startswith(_HEADER)]
        is_quotation = lines[0].startswith(f"{_HEADER} ") and len(lines[0].split()) > 2
        if is_quotation:
            return by_name
        return by_name or (bool(others) and all(map(SEQUENCE.fullmatch, others)))

    def entries(self, file: TextFile, lines: Iterator[Line]) -> Iterator[Entry]:
        record: list[Line] = []
        for line in lines:
            if line.text.startswith(_HEADER):
                if record:
                    yield self._entry(file, record)
                record = [line]
            elif record:
                record.append(line)
            elif _is_sequence(line):
                raise file.error(line.number, "expected a FASTA header, which starts with >.")
            else:
                yield Entry(None, "", (line,))
        if record:
            yield self._entry(file, record)

    def _entry(self, file: TextFile, record: list[Line]) -> Entry:
        sequence = "".join("".join(line.text.split()) for line in filter(_is_sequence, record))
        return Entry(header_name(file, record[0]), sequence, record)

    def with_text(self, entry: Entry, text: str) -> list[str]:
        header, *body = entry.lines
        comments = [line.text for line in body if line.text.startswith(_COMMENT)]
        blanks = [line.text for line in body if not line.text.strip()]
        sequence = wrapped(text, list(filter(_is_sequence, body)))
        return [header.text, *comments, *sequence, *blanks]
