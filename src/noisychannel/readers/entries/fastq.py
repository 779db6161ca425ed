"""FASTQ: ``@name``, a sequence, ``+``, and a quality for each symbol. Both may be wrapped."""

import itertools
from collections.abc import Iterator, Sequence

from rapidfuzz.distance import Levenshtein

from noisychannel.readers.entries.entry import Entry, EntryFormat, Line
from noisychannel.readers.entries.fasta import SEQUENCE, header_name, wrapped
from noisychannel.readers.lines import TextFile

_HEADER = "@"
_SEPARATOR = "+"


def _joined(lines: Sequence[Line]) -> str:
    return "".join(line.text.strip() for line in lines)


def _qualities_for(text: str, sequence: str, qualities: str) -> str:
    """A symbol keeps the quality of the one that it replaces. A new one takes its neighbour's."""
    parts = []
    for tag, start, end, new_start, new_end in Levenshtein.opcodes(sequence, text).as_list():
        if tag == "insert":
            parts.append(qualities[max(start - 1, 0)] * (new_end - new_start))
        elif tag != "delete":
            parts.append(qualities[start:end])
    return "".join(parts)


class Fastq(EntryFormat):
    name = "fastq"
    title = "FASTQ"
    suffixes = (".fq", ".fastq")

    def fits(self, sample: Sequence[str], by_name: bool) -> bool:
        if not sample[0].startswith(_HEADER):
            return False
        after_sequence = next(itertools.dropwhile(SEQUENCE.fullmatch, sample[1:]), "")
        return by_name or after_sequence.startswith(_SEPARATOR)

    def entries(self, file: TextFile, lines: Iterator[Line]) -> Iterator[Entry]:
        for line in lines:
            if not line.text.strip():
                yield Entry(None, "", (line,))
            elif line.text.startswith(_HEADER):
                yield self._record(file, line, lines)
            else:
                raise file.error(line.number, "expected a FASTQ header, which starts with @.")

    def _record(self, file: TextFile, header: Line, lines: Iterator[Line]) -> Entry:
        """A line of qualities may start with @ or +, so only their number says where they end."""
        record = [header]
        for line in lines:
            record.append(line)
            if line.text.startswith((_SEPARATOR, _HEADER)):
                break
        if not record[-1].text.startswith(_SEPARATOR):
            raise file.error(header.number, "this FASTQ record has no + line, or is cut short.")
        sequence = _joined(record[1:-1])
        qualities = 0
        while qualities < len(sequence) and (following := next(lines, None)):
            record.append(following)
            qualities += len(following.text.strip())
        if qualities != len(sequence):
            raise file.error(
                header.number,
                f"this FASTQ record has {len(sequence):,} symbols, and not as many qualities.",
            )
        return Entry(header_name(file, header), sequence, record)

    def with_text(self, entry: Entry, text: str) -> list[str]:
        header, *body = entry.lines
        middle = next(at for at, line in enumerate(body) if line.text.startswith(_SEPARATOR))
        sequence_lines = body[:middle]
        qualities = _qualities_for(text, entry.text, _joined(body[middle + 1 :]))
        return [
            header.text,
            *wrapped(text, sequence_lines),
            body[middle].text,
            *wrapped(qualities, sequence_lines),
        ]
