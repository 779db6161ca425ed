"""Where a table's pairs begin, and which columns hold them."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from noisychannel import column_names
from noisychannel.column_names import Columns
from noisychannel.errors import warn
from noisychannel.readers import first_rows
from noisychannel.readers.columns import ColumnChoice, unclear_header
from noisychannel.readers.delimited import HEADER_WITHIN, Row
from noisychannel.readers.lines import TextFile

# Below more rows of several cells than this, a row of names is data and not a header.
_WIDE_ROWS_ABOVE_HEADER = 3
_MOST_TITLE_ROWS = 5


class TableHead(NamedTuple):
    """What a table's first rows show.

    Attributes:
        header: its cells, or none if there is no header.
        first_line: no pair lies above it.
        roles_by_position: whether only the order of the columns says which side is clean.
    """

    columns: Columns
    header: list[str]
    first_line: int
    roles_by_position: bool = False


def _named_head(file: TextFile, filled: Sequence[Row], choice: ColumnChoice) -> TableHead | None:
    """From a header whose names give the roles. Warns if pairs may lie above it."""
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
            return TableHead(columns, row.cells, row.line + 1)
        if not first_rows.is_lone(row.cells):
            wide_rows += 1
        if wide_rows > _WIDE_ROWS_ABOVE_HEADER:
            break
    return None


def _title_rows(filled: Sequence[Row]) -> list[Row]:
    lone = list(itertools.takewhile(lambda row: first_rows.is_lone(row.cells), filled))
    below = filled[len(lone) :]
    if not below or not 0 < len(lone) <= _MOST_TITLE_ROWS:
        return []
    set_apart = below[0].line > lone[-1].line + 1
    title = "".join(lone[0].cells)
    is_title = first_rows.looks_like_title(title, [row.cells for row in below], set_apart)
    return lone if is_title else []


def _sides(rows: Sequence[Row], columns: Columns) -> list[first_rows.TwoCells]:
    complete = [cells for _, cells in rows if len(cells) >= columns.cells_needed]
    return [(cells[columns.clean], cells[columns.noisy]) for cells in complete]


def _is_numbered_header(rows: Sequence[Row]) -> bool:
    """Whether the first row is ``0, 1`` or the like, and could not be one of the pairs."""
    first = rows[0].cells
    skipped = column_names.index_width(first)
    names = list(itertools.takewhile(bool, first[skipped:]))
    if len(names) < 2 or any(first[skipped + len(names) :]) or not column_names.are_numbered(names):
        return False
    if skipped or not first[0].isdigit():
        return True
    return not first_rows.are_like_digits(_sides(rows[1:], Columns(0, 1, None)))


def _numbered_head(rows: Sequence[Row], choice: ColumnChoice) -> TableHead:
    header, *below = rows
    skipped = column_names.index_width(header.cells)
    data = [cells[skipped:] for _, cells in below] or [["", ""]]
    columns = choice.positions_under(header.cells) or choice.without_header(data).shifted(skipped)
    return TableHead(columns, header.cells, header.line + 1, not choice.is_given)


def _unclear_head(header: Row, choice: ColumnChoice) -> TableHead:
    columns = choice.positions_under(header.cells)
    if columns is None:
        raise ValueError(unclear_header(header.cells))
    return TableHead(columns, header.cells, header.line + 1)


def _warn_of_header(file: TextFile, rows: Sequence[Row], columns: Columns, unit: str) -> None:
    first = _sides(rows[:1], columns)
    if first and first_rows.looks_like_header(first[0], _sides(rows[1:], columns)):
        clean, noisy = first[0]
        warn(
            f"{file.name}, {unit} {rows[0].line}: this looks like a header, but was read as a pair "
            f"with clean {clean!r} and noisy {noisy!r}. If it is a header, give its names with "
            "--columns clean=NAME,noisy=NAME."
        )


def unnamed_head(
    file: TextFile,
    rows: Sequence[Row],
    choice: ColumnChoice,
    *,
    is_ruled: bool = False,
    unit: str = "line",
) -> TableHead:
    """For rows whose first one gives no roles. Raises ValueError if they are in doubt.

    Args:
        is_ruled: whether a rule below the first row shows that it is a header.
        unit: what the rows' numbers count, for messages.
    """
    first = rows[0]
    if choice.names:
        raise ValueError(choice.missing_names(first.cells))
    if _is_numbered_header(rows):
        return _numbered_head(rows, choice)
    if is_ruled or choice.is_unclear_header(first.cells):
        return _unclear_head(first, choice)
    columns = choice.without_header([row.cells for row in rows])
    _warn_of_header(file, rows, columns, unit)
    return TableHead(columns, [], 1, not choice.is_given)


def find_head(
    file: TextFile, filled: Sequence[Row], choice: ColumnChoice, is_ruled: bool
) -> TableHead:
    """From the first rows that are not empty. ``is_ruled`` is as for ``unnamed_head``."""
    head = _named_head(file, filled[:1] if is_ruled else filled, choice)
    if head is not None:
        return head
    titles = [] if is_ruled else _title_rows(filled)
    rows = filled[len(titles) :]
    try:
        head = unnamed_head(file, rows, choice, is_ruled=is_ruled)
    except ValueError as error:
        raise file.error(rows[0].line, str(error)) from error
    if head.header or not titles:
        return head
    for line, cells in titles:
        warn(
            f"{file.name}, line {line}: {''.join(cells)[:60]!r} looks like a title, and was left "
            "out. If it is a pair, put the header clean, noisy above it."
        )
    return head._replace(first_line=rows[0].line)
