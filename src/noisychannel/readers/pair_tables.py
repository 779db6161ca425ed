"""Pairs from the rows of a table."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from noisychannel.errors import InputError, warn
from noisychannel.pairs import Pairs
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.counts import column_decimal_mark, is_count, is_total, read_count
from noisychannel.readers.delimited import LineAndCells, Row
from noisychannel.readers.headers import find_head
from noisychannel.readers.lines import TextFile
from noisychannel.readers.numbered_pairs import NumberedPair
from noisychannel.readers.workbook import NotText

_UNDERLINE = re.compile(r"\s*(-{3,}|={3,})\s*")
_ROUNDING_OF_A_TOTAL = 1e-3


class _Sums:
    """What a row of totals could hold: the sum of all the counts, or of those since the last."""

    def __init__(self) -> None:
        self._before_last_total = 0.0
        self._since = 0.0
        self._rows = 0

    def add(self, count: float, rows: int = 1) -> None:
        self._since += count
        self._rows += rows

    def end_with(self, total: float) -> bool:
        """Whether this is such a sum, of several rows. If so, the next sum starts here."""
        whole = self._before_last_total + self._since
        fits = [
            math.isclose(total, part, rel_tol=_ROUNDING_OF_A_TOTAL) for part in (whole, self._since)
        ]
        if self._rows < 2 or not any(fits):
            return False
        self._before_last_total = whole
        self._since = 0.0
        return True


class PairTable:
    """Reads the rows of a table, in the layout that a sample of its first rows shows.

    Args:
        is_ruled: whether a rule below the first row shows that it is a header.

    Attributes:
        empty_rows: how many rows of empty cells have been skipped.
        roles_by_position: whether only the order of the columns says which side is clean.
    """

    def __init__(
        self,
        file: TextFile,
        sample: Sequence[LineAndCells],
        choice: ColumnChoice,
        is_ruled: bool = False,
    ) -> None:
        self.empty_rows = 0
        self._file = file
        self._sums = _Sums()
        filled = [Row(line, cells) for line, cells in sample if any(cells)] or [Row(1, ["", ""])]
        head = find_head(file, filled, choice, is_ruled)
        self.roles_by_position = head.roles_by_position
        self._columns = head.columns
        self._header = head.header
        self._first_data_line = head.first_line
        below = [row for row in filled if row.line >= head.first_line]
        if head.header and below and all(map(_UNDERLINE.fullmatch, below[0].cells)):
            self._first_data_line = below.pop(0).line + 1
        self._needed = self._columns.cells_needed
        self._width = max(len(self._header or below[0].cells), self._needed)

        complete = [cells for _, cells in below if len(cells) >= self._needed]
        self._decimal_mark = None
        self._keeps_empty_rows = False
        if self._columns.counts is None:
            # Spreadsheets write empty rows as bare delimiters. Those are pairs only in a table
            # that has other pairs with an empty clean string.
            self._keeps_empty_rows = any(not cells[self._columns.clean] for cells in complete)
        else:
            counts = [cells[self._columns.counts] for cells in complete]
            self._decimal_mark = column_decimal_mark(counts)

    def pairs(self, rows: Iterable[LineAndCells]) -> Iterator[NumberedPair]:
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
                yield line, (clean, noisy, 1.0)
                continue
            written = cells[self._columns.counts]
            if (clean and noisy) or not self._is_total(line, clean or noisy, written):
                count = self._count(line, written)
                self._sums.add(count)
                yield line, (clean, noisy, count)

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
        if self._columns.counts is not None:
            self._sums.add(sum(counts), len(counts))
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

    def _is_total(self, line: int, label: str, written: str) -> bool:
        """For a row with one string. ``sum`` is also a word, so its count has to fit."""
        if not is_total(label):
            return False
        place = f"{self._file.name}, line {line}"
        # A formula with no stored result is no count, and so the row is no pair.
        if not is_count(written.strip()) or self._sums.end_with(self._count(line, written)):
            warn(f"{place}: this looks like a total, and was left out.")
            return True
        if not label.islower():
            warn(
                f"{place}: {label!r} was read as a pair, as its count is not the sum of those "
                "above. If it is a total, delete the line."
            )
        return False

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
