"""Pairs from the rows of a table."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from noisychannel.errors import InputError, warn
from noisychannel.pairs import CountedPair, Pairs
from noisychannel.readers.columns import ColumnChoice, Columns
from noisychannel.readers.counts import column_decimal_mark, is_total, read_count
from noisychannel.readers.delimited import HEADER_WITHIN, LineAndCells, Row
from noisychannel.readers.lines import TextFile
from noisychannel.readers.workbook import NotText

# Below more rows of several cells than this, a row of names is data and not a header.
_WIDE_ROWS_ABOVE_HEADER = 3


class _PairHeader(NamedTuple):
    row: Row
    columns: Columns


def _has_several_cells(row: Row) -> bool:
    """Whether the row could be a pair, which a title in one cell could not."""
    return len([cell for cell in row.cells if cell]) > 1


def _find_header(file: TextFile, filled: Sequence[Row], choice: ColumnChoice) -> _PairHeader | None:
    """The header among the first rows that are not empty. Warns if pairs may lie above it."""
    wide_rows = 0
    for row in filled[:HEADER_WITHIN]:
        try:
            columns = choice.in_header(row.cells)
        except ValueError as error:
            raise file.error(row.line, str(error)) from error
        if columns is not None:
            if wide_rows:
                warn(
                    f"{file.name}: line {row.line} is the header, so the lines above it were "
                    "left out."
                )
            return _PairHeader(row, columns)
        if _has_several_cells(row):
            wide_rows += 1
        if wide_rows > _WIDE_ROWS_ABOVE_HEADER:
            break
    return None


def _columns_without_header(file: TextFile, filled: Sequence[Row], choice: ColumnChoice) -> Columns:
    try:
        return choice.without_header([row.cells for row in filled])
    except ValueError as error:
        raise file.error(filled[0].line, str(error)) from error


class PairTable:
    """Reads the rows of a table, in the layout that a sample of its first rows shows.

    Attributes:
        empty_rows: how many rows of empty cells have been skipped.
    """

    def __init__(
        self, file: TextFile, sample: Sequence[LineAndCells], choice: ColumnChoice
    ) -> None:
        self.empty_rows = 0
        self._file = file
        filled = [Row(line, cells) for line, cells in sample if any(cells)] or [Row(1, ["", ""])]
        header = _find_header(file, filled, choice)
        if header is None:
            self._columns = _columns_without_header(file, filled, choice)
            self._header: list[str] = []
            self._first_data_line = 1
        else:
            self._columns = header.columns
            self._header = header.row.cells
            self._first_data_line = header.row.line + 1
        self._needed = self._columns.cells_needed
        self._width = max(len(self._header or filled[0].cells), self._needed)

        data = [row.cells for row in filled if row.line >= self._first_data_line]
        complete = [cells for cells in data if len(cells) >= self._needed]
        self._decimal_mark = None
        self._keeps_empty_rows = False
        if self._columns.counts is None:
            # Spreadsheets write empty rows as bare delimiters. Those are pairs only in a table
            # that has other pairs with an empty clean string.
            self._keeps_empty_rows = any(not cells[self._columns.clean] for cells in complete)
        else:
            counts = [cells[self._columns.counts] for cells in complete]
            self._decimal_mark = column_decimal_mark(counts)

    def pairs(self, rows: Iterable[LineAndCells]) -> Iterator[CountedPair]:
        """The pairs in any rows of the table, which may include the sample."""
        for line, cells in rows:
            # The header comes again where files were joined end to end.
            if line < self._first_data_line or cells == self._header:
                continue
            if len(cells) < 2 and not "".join(cells).strip():
                continue
            if not any(cells) and not self._is_empty_pair(cells):
                self.empty_rows += 1
                continue
            if len(cells) < self._needed or any(cells[self._width :]):
                raise self._wrong_width(line, len(cells))
            clean = cells[self._columns.clean]
            noisy = cells[self._columns.noisy]
            if isinstance(clean, NotText) or isinstance(noisy, NotText):
                raise self._turned_into_a_date(line)
            if self._columns.counts is None:
                yield clean, noisy, 1.0
            elif is_total(clean + noisy):
                warn(f"{self._file.name}, line {line}: this looks like a total, and was left out.")
            else:
                yield clean, noisy, self._count(line, cells[self._columns.counts])

    def regular_pairs(self, lines: list[str]) -> Pairs | None:
        """Lines of unquoted TSV below the header, split all at once, which is much quicker.

        None if some line needs the closer look that ``pairs`` gives.
        """
        tabs = self._width - 1
        if {line.count("\t") for line in lines} != {tabs}:
            return None
        empty_row = "\t" * tabs
        if empty_row in lines or "\t".join(self._header) in lines:
            return None
        cells = "\t".join(lines).split("\t")
        counts = self._regular_counts(cells)
        if counts is None:
            return None
        clean = cells[self._columns.clean :: self._width]
        noisy = cells[self._columns.noisy :: self._width]
        return Pairs(clean, noisy, counts)

    def _regular_counts(self, cells: list[str]) -> list[float] | None:
        """From the cells of whole rows, end to end. None if a row is in doubt."""
        if self._columns.counts is None:
            return [1.0] * (len(cells) // self._width)
        if "" in cells:  # The row may be a total.
            return None
        written = cells[self._columns.counts :: self._width]
        try:
            return [read_count(text, self._decimal_mark) for text in written]
        except ValueError:
            return None

    def _is_empty_pair(self, empty_cells: list[str]) -> bool:
        return self._keeps_empty_rows and len(empty_cells) >= self._needed

    def _count(self, line: int, text: str) -> float:
        try:
            return read_count(text, self._decimal_mark)
        except ValueError as error:
            raise self._file.error(line, str(error)) from error

    def _wrong_width(self, line: int, found: int) -> InputError:
        advice = (
            "Quote the cell that holds the delimiter" if found > self._width else "Mend the line"
        )
        return self._file.error(
            line,
            f"expected {self._width} columns, found {found}. {advice}, or choose with --columns.",
        )

    def _turned_into_a_date(self, line: int) -> InputError:
        return self._file.error(
            line,
            "the spreadsheet has turned a cell into a date. Format the column as text and "
            "retype it.",
        )
