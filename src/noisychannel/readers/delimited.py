"""Rows of TSV and CSV, with the delimiter and the quoting found from a sample."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from noisychannel import limits
from noisychannel.readers.counts import COUNT
from noisychannel.readers.lines import Source

DELIMITERS = {"tsv": "\t", "csv": ",", "semicolon": ";", "pipe": "|"}
HEADER_WITHIN = 20

Row = tuple[int, list[str]]  # The number of its first line, and its cells.


class Dialect(NamedTuple):
    delimiter: str
    quoted: bool = True
    padded: bool = False  # A space follows every delimiter.

    def rows(self, source: Source, lines: Iterable[str], first: int = 1) -> Iterator[Row]:
        if not self.quoted:
            yield from enumerate((line.split(self.delimiter) for line in lines), first)
            return
        reader = csv.reader(
            (line + "\n" for line in lines),
            delimiter=self.delimiter,
            strict=True,
            skipinitialspace=self.padded,
        )
        line, callers = first, csv.field_size_limit(limits.LINE_CHARACTERS)
        try:
            for row in reader:
                yield line, row
                line = first + reader.line_num
        except csv.Error as error:
            raise source.error(
                line, 'a quoted cell does not end properly. Write a quote inside one as "".'
            ) from error
        finally:
            csv.field_size_limit(callers)


def _lenient(sample: Sequence[str], delimiter: str) -> list[list[str]]:
    try:
        return [
            row
            for row in csv.reader((line + "\n" for line in sample), delimiter=delimiter)
            if any(row)
        ]
    except csv.Error:
        return [line.split(delimiter) for line in sample if line]


def _tabs_are_quoted(sample: Sequence[str]) -> bool:
    """Whether a CSV writer made this TSV. Otherwise its quotes are the user's text."""
    literal = [line.split("\t") for line in sample if line.strip("\t")]
    cells = [
        cell
        for row in literal
        if len(row) > 1
        for cell in row
        if cell and not re.fullmatch(COUNT, cell)
    ]
    if not any(cell.startswith('"') for cell in cells):
        return False
    if len(cells) > 2 and all(re.fullmatch(r'"(?:[^"]|"")*"', cell) for cell in cells[2:]):
        return True
    rows, again = _lenient(sample, "\t"), io.StringIO()
    csv.writer(again, delimiter="\t", lineterminator="\n").writerows(rows)
    # Excel also quotes a cell that holds a comma.
    original = re.sub(
        r'(?m)(?<![^\t\n])"([^"\t\n]*,[^"\t\n]*)"(?![^\t\n])',
        r"\1",
        "\n".join(map("\t".join, literal)),
    )
    written = [line for line in again.getvalue().split("\n") if line.strip("\t")]
    if written[:-1] != original.split("\n")[: len(written) - 1] or (
        len(sample) < 100 and written != original.split("\n")
    ):
        return False
    ragged = len({len(row) for row in literal}) > len({len(row) for row in rows})
    return ragged or any('"' in cell for row in rows for cell in row)


def dialect(sample: Sequence[str], delimiter: str) -> Dialect:
    if delimiter == "\t":
        return Dialect(delimiter, _tabs_are_quoted(sample))
    later = [cell for row in _lenient(sample, delimiter) for cell in row[1:] if cell]
    return Dialect(delimiter, padded=len(later) > 1 and all(cell.startswith(" ") for cell in later))


def header_delimiter(sample: Sequence[str], is_header: Callable[[list[str]], bool]) -> str | None:
    """The delimiter that makes a header of an early line."""
    for line in sample[:HEADER_WITHIN]:
        for delimiter in DELIMITERS.values():
            if delimiter in line and any(map(is_header, _lenient([line], delimiter))):
                return delimiter
    return None


def common_delimiter(source: Source, sample: Sequence[str]) -> str | None:
    """The delimiter that splits most lines into the same number of cells."""
    filled = [line for line in sample if line]
    if 2 * sum("\t" in line for line in filled) >= len(filled):
        return "\t"
    shares = {}
    for delimiter in ",;":
        widths = Counter(map(len, _lenient(sample, delimiter)))
        shares[delimiter] = max((n for width, n in widths.items() if width > 1), default=0) / max(
            widths.total(), 1
        )
    if shares[","] == shares[";"] >= 0.5:
        raise source.error(
            1,
            "the cells could be split by commas or by semicolons. Choose with --form csv or "
            "--form semicolon.",
        )
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] >= 0.5 else None
