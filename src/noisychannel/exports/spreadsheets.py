"""Tables as CSV and xlsx, in which a symbol is never taken for a formula."""

import csv
import io
import re
from collections.abc import Mapping
from typing import Any

from noisychannel import limits
from noisychannel.exports.tables import Table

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


def as_csv(table: Table) -> bytes:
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


def as_xlsx(sheets: Mapping[str, Table]) -> bytes:
    import openpyxl

    workbook = openpyxl.Workbook(write_only=True)
    for name, table in sheets.items():
        limits.require(len(table[0]), _XLSX_COLUMNS, "the table has {} columns", "Use CSV or npz.")
        sheet = workbook.create_sheet(name)
        sheet.freeze_panes = "B2"
        for row in table:
            sheet.append([_xlsx_cell(sheet, value) for value in row])
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()
