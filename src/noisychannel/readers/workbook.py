"""Rows of an xlsx workbook, as the text that the user sees."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from noisychannel.errors import InputError, warn
from noisychannel.readers.decoding import ZIP_SIGNATURE
from noisychannel.readers.delimited import HEADER_WITHIN, HeaderTest, Row
from noisychannel.readers.lines import TextFile

# How xlsx stores a control character, which XML forbids, and the underscore that would begin one.
_STORED_CHARACTER = re.compile(r"_x(?P<code>00[01][0-9A-F]|005F)_")
_FORMULA_TYPE = "f"


class NotText(str):
    """A cell whose typed text is lost, such as a date. Only a cell that is used is an error."""


def is_workbook(file: TextFile) -> bool:
    return file.head.startswith(ZIP_SIGNATURE)


def _number_text(value: float, number_format: str | None) -> str:
    """To a spreadsheet's 15 digits. Under the format ``000``, 7 is ``007``."""
    text = f"{value:.15g}"
    if number_format and re.fullmatch("0+", number_format):
        return text.zfill(len(number_format))
    return text


def _cell_text(cell: Any, result: Any) -> str:
    """What a cell shows. A formula shows its ``result``, or itself if none was stored."""
    value = cell.value
    if cell.data_type == _FORMULA_TYPE and result is not None:
        value = result
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _number_text(value, cell.number_format)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return NotText(value)
    return _STORED_CHARACTER.sub(lambda match: chr(int(match["code"], 16)), str(value))


def _filled_rows(typed_sheet: Any, computed_sheet: Any) -> list[Row]:
    """The rows that are not empty, from one sheet opened for its formulas and for their results."""
    # Some writers state a size that is too small.
    typed_sheet.reset_dimensions()
    computed_sheet.reset_dimensions()
    both = zip(typed_sheet.iter_rows(), computed_sheet.iter_rows(values_only=True), strict=True)
    rows = []
    for number, (cells, results) in enumerate(both, 1):
        texts = list(map(_cell_text, cells, results))
        if any(texts):
            rows.append(Row(number, texts))
    return rows


def _leading_blanks(row: Row) -> int:
    return next(at for at, cell in enumerate(row.cells) if cell)


def _as_rectangle(rows: list[Row]) -> list[Row]:
    """Without the empty columns on the left, and padded to one width of at least two cells."""
    margin = min(_leading_blanks(row) for row in rows)
    longest = max(len(row.cells) for row in rows)
    width = max(longest, margin + 2)
    return [Row(line, cells[margin:] + [""] * (width - len(cells))) for line, cells in rows]


def _sheets(content: bytes) -> dict[str, list[Row]]:
    """The rows of each visible sheet that has any, by its title."""
    import openpyxl

    typed = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=False)
    computed = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = {}
    for typed_sheet, computed_sheet in zip(typed.worksheets, computed.worksheets, strict=True):
        rows = _filled_rows(typed_sheet, computed_sheet)
        if rows and typed_sheet.sheet_state == "visible":
            sheets[typed_sheet.title] = _as_rectangle(rows)
    return sheets


def _read_sheets(file: TextFile) -> dict[str, list[Row]]:
    content = file.content()
    try:
        # openpyxl warns of each feature that it does not read, and none of them is a cell's text.
        with warnings.catch_warnings(action="ignore"):
            parts = zipfile.ZipFile(io.BytesIO(content)).filelist
            file.require_document(sum(part.file_size for part in parts))
            return _sheets(content)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises whatever its XML happens to trip.
        raise file.error(None, "this is not an xlsx workbook, or it is damaged.") from error


def _has_header(rows: list[Row], is_header: HeaderTest) -> bool:
    return any(is_header(row.cells) for row in rows[:HEADER_WITHIN])


def workbook_rows(file: TextFile, is_header: HeaderTest) -> list[Row]:
    """The first sheet with a header, or else the first with any cells."""
    sheets = _read_sheets(file)
    if not sheets:
        return []
    with_header = [title for title, rows in sheets.items() if _has_header(rows, is_header)]
    candidates = with_header or list(sheets)
    chosen = candidates[0]
    if len(candidates) > 1:
        warn(f"{file.name} has {len(candidates)} sheets of data; only {chosen!r} was read.")
    return sheets[chosen]
