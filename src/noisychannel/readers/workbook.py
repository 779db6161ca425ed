"""Rows of an xlsx workbook, as the text that the user sees."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

from noisychannel.errors import InputError, warn
from noisychannel.readers.delimited import HEADER_WITHIN, Row
from noisychannel.readers.lines import Source


class NotText(str):
    """A cell whose typed text is lost, such as a date. Only a cell that is used is an error."""


def is_workbook(source: Source) -> bool:
    return source.head.startswith(b"PK\x03\x04")


def _text(cell: Any, result: Any) -> str:
    value = result if cell.data_type == "f" and result is not None else cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        width = len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0
        return f"{value:.15g}".zfill(width)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return NotText(value)
    return (
        ""
        if value is None
        else re.sub(r"_x(00[01][0-9A-F]|005F)_", lambda m: chr(int(m[1], 16)), str(value))
    )


def _sheets(content: bytes) -> dict[str, list[Row]]:
    import openpyxl

    typed, computed = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
        for only in (False, True)
    )
    sheets = {}
    for sheet, results in zip(typed.worksheets, computed.worksheets, strict=True):
        for opened in (sheet, results):
            opened.reset_dimensions()
        both = zip(sheet.iter_rows(), results.iter_rows(values_only=True), strict=True)
        rows = [(number, list(map(_text, *row))) for number, row in enumerate(both, 1)]
        if (rows := [row for row in rows if any(row[1])]) and sheet.sheet_state == "visible":
            margin = min(next(at for at, cell in enumerate(cells) if cell) for _, cells in rows)
            width = max(2 + margin, *(len(cells) for _, cells in rows))
            sheets[sheet.title] = [
                (n, (cells + [""] * (width - len(cells)))[margin:]) for n, cells in rows
            ]
    return sheets


def workbook_rows(source: Source, is_header: Callable[[list[str]], bool]) -> list[Row]:
    """The first sheet with a header, or else the first with any cells."""
    content = source.content()
    try:
        with warnings.catch_warnings(action="ignore"):
            source.require_document(
                sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).filelist)
            )
            sheets = _sheets(content)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises whatever its XML happens to trip.
        raise source.error(None, "this is not an xlsx workbook, or it is damaged.") from error
    headed = [
        name
        for name, rows in sheets.items()
        if any(is_header(cells) for _, cells in rows[:HEADER_WITHIN])
    ]
    names = headed or list(sheets)
    if len(names) > 1:
        warn(f"{source.name} has {len(names)} sheets of data; only {names[0]!r} was read.")
    return sheets[names[0]] if names else []
