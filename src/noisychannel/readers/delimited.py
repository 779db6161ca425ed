"""Rows of TSV and CSV, with the delimiter and the quoting found from a sample."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from noisychannel import limits
from noisychannel.readers.counts import is_count
from noisychannel.readers.lines import TextFile

DELIMITERS = {"tsv": "\t", "csv": ",", "semicolon": ";", "pipe": "|"}
HEADER_WITHIN = 20  # How many of a table's first rows may be its header.

HeaderTest = Callable[[list[str]], bool]

_QUOTED_CELL = re.compile(r'"(?:[^"]|"")*"')
_QUOTED_FOR_A_COMMA = re.compile(r'(?<![^\t\n])"(?P<text>[^"\t\n]*,[^"\t\n]*)"(?![^\t\n])')
# A sample with fewer lines is surely the whole file. A longer one may end inside a cell.
_WHOLE_FILE_LINES = 100


# A ``Row`` that is only ever unpacked. Naming the fields of every row of a large table would slow
# its reading by a quarter.
LineAndCells = tuple[int, list[str]]


class Row(NamedTuple):
    line: int  # Where it begins, from 1. A quoted cell may span lines.
    cells: list[str]


class Dialect(NamedTuple):
    """How lines split into cells."""

    delimiter: str
    quoted: bool = True  # Quotes enclose a cell, and are not its text.
    padded: bool = False  # A space follows every delimiter.

    def rows(
        self, file: TextFile, lines: Iterable[str], first_line: int = 1
    ) -> Iterator[LineAndCells]:
        """The rows in these lines of ``file``, the first of which has the number ``first_line``."""
        if self.quoted:
            return self._quoted_rows(file, lines, first_line)
        return enumerate((line.split(self.delimiter) for line in lines), first_line)

    def _quoted_rows(
        self, file: TextFile, lines: Iterable[str], first_line: int
    ) -> Iterator[LineAndCells]:
        reader = csv.reader(
            _with_ends(lines), delimiter=self.delimiter, strict=True, skipinitialspace=self.padded
        )
        line = first_line
        # The limit belongs to the whole process, so it is put back.
        callers_limit = csv.field_size_limit(limits.LINE_CHARACTERS)
        try:
            for cells in reader:
                yield line, cells
                line = first_line + reader.line_num
        except csv.Error as error:
            raise file.error(
                line, 'a quoted cell does not end properly. Write a quote inside one as "".'
            ) from error
        finally:
            csv.field_size_limit(callers_limit)


def _with_ends(lines: Iterable[str]) -> Iterator[str]:
    """Without the ends, ``csv`` would drop the line breaks inside a quoted cell."""
    return (line + "\n" for line in lines)


def _lenient_rows(sample: Sequence[str], delimiter: str) -> list[list[str]]:
    """The rows that are not empty, read as well as a delimiter that may be wrong allows."""
    try:
        return [row for row in csv.reader(_with_ends(sample), delimiter=delimiter) if any(row)]
    except csv.Error:
        return [line.split(delimiter) for line in sample if line]


def _count_widths(rows: Iterable[Sequence[str]]) -> Counter[int]:
    return Counter(len(row) for row in rows)


def _text_cells(rows: Iterable[Sequence[str]]) -> list[str]:
    """The cells that a writer which quotes all text would quote. A title is left out."""
    cells = [cell for row in rows if len(row) > 1 for cell in row]
    return [cell for cell in cells if cell and not is_count(cell)]


def _a_writer_reproduces(sample: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether writing ``rows`` as TSV, with only the quotes that they need, gives the sample."""
    output = io.StringIO()
    csv.writer(output, delimiter="\t", lineterminator="\n").writerows(rows)
    written = [line for line in output.getvalue().split("\n") if line.strip("\t")]
    # Excel also quotes a cell that holds a comma.
    original = [_QUOTED_FOR_A_COMMA.sub(r"\g<text>", line) for line in sample if line.strip("\t")]
    if len(sample) < _WHOLE_FILE_LINES:
        return written == original
    all_but_last = len(written) - 1
    return written[:all_but_last] == original[:all_but_last]


def _tabs_are_quoted(sample: Sequence[str]) -> bool:
    """Whether a CSV writer made this TSV. Otherwise its quotes are the user's text."""
    literal_rows = [line.split("\t") for line in sample if line.strip("\t")]
    cells = _text_cells(literal_rows)
    if not any(cell.startswith('"') for cell in cells):
        return False
    below_header = cells[2:]  # A header may be bare above cells that are all quoted.
    if below_header and all(_QUOTED_CELL.fullmatch(cell) for cell in below_header):
        return True
    unquoted_rows = _lenient_rows(sample, "\t")
    if not _a_writer_reproduces(sample, unquoted_rows):
        return False
    # The quotes must also have been needed: around a tab or a line break, or around a quote.
    evens_the_rows = len(_count_widths(unquoted_rows)) < len(_count_widths(literal_rows))
    return evens_the_rows or any('"' in cell for row in unquoted_rows for cell in row)


def _is_padded(sample: Sequence[str], delimiter: str) -> bool:
    later_cells = [cell for row in _lenient_rows(sample, delimiter) for cell in row[1:] if cell]
    return len(later_cells) > 1 and all(cell.startswith(" ") for cell in later_cells)


def find_dialect(sample: Sequence[str], delimiter: str) -> Dialect:
    """The quoting and the padding that a file's first lines show."""
    if delimiter == "\t":
        return Dialect(delimiter, quoted=_tabs_are_quoted(sample))
    return Dialect(delimiter, padded=_is_padded(sample, delimiter))


def form_by_header(sample: Sequence[str], is_header: HeaderTest) -> str | None:
    """The key of ``DELIMITERS`` whose delimiter makes a header of an early line."""
    for line in sample[:HEADER_WITHIN]:
        for form, delimiter in DELIMITERS.items():
            if delimiter in line and any(map(is_header, _lenient_rows([line], delimiter))):
                return form
    return None


def _share_split_alike(sample: Sequence[str], delimiter: str) -> float:
    """The largest share of the rows that have the same number of cells, and more than one."""
    widths = _count_widths(_lenient_rows(sample, delimiter))
    commonest = max((rows for width, rows in widths.items() if width > 1), default=0)
    return commonest / max(widths.total(), 1)


def form_by_cells(file: TextFile, sample: Sequence[str]) -> str | None:
    """The key of ``DELIMITERS`` whose delimiter splits at least half of the lines alike."""
    filled = [line for line in sample if line]
    with_tab = [line for line in filled if "\t" in line]
    if len(with_tab) >= len(filled) / 2:
        return "tsv"
    by_commas = _share_split_alike(sample, ",")
    by_semicolons = _share_split_alike(sample, ";")
    if max(by_commas, by_semicolons) < 0.5:
        return None
    if by_commas == by_semicolons:
        raise file.error(
            1,
            "the cells could be split by commas or by semicolons. Choose with --form csv or "
            "--form semicolon.",
        )
    return "csv" if by_commas > by_semicolons else "semicolon"
