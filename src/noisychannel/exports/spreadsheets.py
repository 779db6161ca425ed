"""Tables as CSV and xlsx, in which a symbol is never taken for a formula."""

import contextlib
import csv
import io
import re
import sys
import zipfile
from collections.abc import Mapping
from typing import Any

from noisychannel import limits
from noisychannel.errors import InputError
from noisychannel.exports.tables import Rows

_XLSX_COLUMNS = 16_384
# What a spreadsheet would evaluate, or what looks already guarded against that.
_FORMULA = re.compile(r"'*[-=+@\t\r].", re.DOTALL)
# What XML cannot hold, and the underscore of text that would be read as xlsx's escape for it.
_ESCAPED_IN_XLSX = re.compile(
    r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"
)


def _defused(cell: str | float) -> str | float:
    if isinstance(cell, str) and _FORMULA.match(cell):
        return f"'{cell}"
    return cell


def as_csv(table: Rows) -> bytes:
    output = io.StringIO()
    writer = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC)
    for row in table:
        writer.writerow([_defused(cell) for cell in row])
    text = output.getvalue()
    # Without the byte-order mark, Excel reads UTF-8 as the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")


def _xlsx_cell(sheet: Any, value: str | float) -> object:
    from openpyxl.cell import WriteOnlyCell

    if not isinstance(value, str):
        return value
    escaped = _ESCAPED_IN_XLSX.sub(lambda match: f"_x{ord(match[0]):04X}_", value)
    cell = WriteOnlyCell(sheet, escaped)
    cell.data_type = "s"
    return cell


def check_xlsx_width(columns: int) -> None:
    remedy = f"Use CSV or npz up to {limits.ALPHABET_SYMBOLS:,} symbols, and the report above that."
    limits.require(columns, _XLSX_COLUMNS, "the table has {} columns", remedy)


def _discard(workbook: Any) -> None:
    """Close the sheets' temporary files, which would fail again when Python frees them."""
    for sheet in workbook.worksheets:
        for stream in (sheet._rows, sheet._writer):
            if stream is not None:
                with contextlib.suppress(Exception):
                    stream.close()


def as_xlsx(sheets: Mapping[str, Rows]) -> bytes:
    import openpyxl
    from openpyxl.writer.excel import ExcelWriter

    for table in sheets.values():
        check_xlsx_width(len(table[0]))
    workbook = openpyxl.Workbook(write_only=True)
    content = io.BytesIO()
    try:
        for name, table in sheets.items():
            sheet = workbook.create_sheet(name)
            sheet.freeze_panes = "B2"
            for row in table:
                sheet.append([_xlsx_cell(sheet, value) for value in row])
        # ``workbook.save`` would leave its archive open after a failure.
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            ExcelWriter(workbook, archive).save()
    except _write_errors() as error:
        _discard(workbook)
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{cause}, in the temporary folder where the sheets are put together. Set TMPDIR to "
            "another folder, or use CSV."
        ) from error
    return content.getvalue()


def _write_errors() -> tuple[type[Exception], ...]:
    """openpyxl writes through lxml where that is installed, which has an exception of its own."""
    lxml = sys.modules.get("lxml.etree")
    return (OSError,) if lxml is None else (OSError, lxml.SerialisationError)
