"""Pairs from the rows of a table."""

import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence

from noisychannel.errors import warn
from noisychannel.readers.columns import Choice
from noisychannel.readers.counts import CountReader, is_total
from noisychannel.readers.delimited import HEADER_WITHIN, Row
from noisychannel.readers.lines import Source
from noisychannel.readers.pair_lists import Pair
from noisychannel.readers.workbook import NotText


def is_header(choice: Choice, cells: Sequence[str]) -> bool:
    try:
        return choice.in_header(cells) is not None
    except ValueError:
        return True


class PairTable:
    """The layout of a table, found from its first rows."""

    def __init__(self, source: Source, sample: Sequence[Row], choice: Choice) -> None:
        self.source, self.header, self.first_line, self.empty_rows = source, list[str](), 1, 0
        filled = [row for row in sample if any(row[1])] or [(1, ["", ""])]
        line = filled[0][0]
        try:
            above = 0
            for at, (line, cells) in enumerate(filled[:HEADER_WITHIN]):
                if above <= 3 and (columns := choice.in_header(cells)):
                    self.header, self.first_line, filled = cells, line + 1, filled[at + 1 :]
                    break
                above += sum(map(bool, cells)) > 1
            else:
                line = filled[0][0]
                columns = choice.without_header([cells for _, cells in filled])
        except ValueError as error:
            raise source.error(line, str(error)) from error
        if self.header and above:
            warn(f"{source.name}: line {line} is the header, so the lines above it were left out.")
        self.columns, self.needed = columns, max(at or 0 for at in columns) + 1
        self.width = max(len(self.header or filled[0][1]), self.needed)
        complete = [cells for _, cells in filled if len(cells) >= self.needed]
        self.read_count = CountReader(
            cells[columns.counts] for cells in complete if columns.counts is not None
        )
        # Spreadsheets write empty rows as bare delimiters. They are pairs only among empty strings.
        self.keeps_empty = (
            any(not cells[columns.clean] for cells in complete) and columns.counts is None
        )

    def pairs(self, rows: Iterable[Row]) -> Iterator[Pair]:
        clean, noisy, counts = self.columns
        for line, cells in rows:
            if line < self.first_line or cells == self.header:
                continue
            if len(cells) < 2 and not "".join(cells).strip():
                continue
            if not any(cells) and not (self.keeps_empty and len(cells) >= self.needed):
                self.empty_rows += 1
                continue
            if len(cells) < self.needed or any(cells[self.width :]):
                advice = (
                    "Quote the cell that holds the delimiter"
                    if len(cells) > self.width
                    else "Mend the line"
                )
                raise self.source.error(
                    line,
                    f"expected {self.width} columns, found {len(cells)}. {advice}, or choose with "
                    "--columns.",
                )
            if NotText in (type(cells[clean]), type(cells[noisy])):
                raise self.source.error(
                    line,
                    "the spreadsheet has turned a cell into a date. Format the column as text "
                    "and retype it.",
                )
            if counts is not None and is_total(cells[clean] + cells[noisy]):
                warn(f"{self.source.name}, line {line}: this looks like a total, and was left out.")
                continue
            try:
                yield (
                    cells[clean],
                    cells[noisy],
                    1.0 if counts is None else self.read_count(cells[counts]),
                )
            except ValueError as error:
                raise self.source.error(line, str(error)) from error

    def regular_columns(self, lines: list[str]) -> tuple[list[str], list[str], list[float]] | None:
        """A block of unquoted TSV split all at once, if no line in it needs a closer look."""
        tabs = self.width - 1
        if set(map(operator.methodcaller("count", "\t"), lines)) != {tabs}:
            return None
        if "\t" * tabs in lines or "\t".join(self.header) in lines:
            return None
        cells = "\t".join(lines).split("\t")
        clean, noisy, counts = (
            itertools.repeat("1") if at is None else cells[at :: self.width] for at in self.columns
        )
        if self.columns.counts is not None and "" in cells:
            return None
        try:
            weights = (
                [1.0] * len(lines)
                if self.columns.counts is None
                else list(map(self.read_count, counts))
            )
        except ValueError:
            return None
        return list(clean), list(noisy), weights
