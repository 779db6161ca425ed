"""Tables as CSV and xlsx, in which a symbol is never taken for a formula."""

import csv
import io
import re
from collections.abc import Mapping
from typing import Any

from noisychannel import limits
from noisychannel.exports.summaries import Table

_XLSX_COLUMNS = 16_384


def _defused(cell: str | float) -> str | float:
    """An apostrophe before what a spreadsheet would evaluate, or what looks already guarded."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and re.match(r"'*[-=+@\t\r].", cell, re.DOTALL)
        else cell
    )


def as_csv(table: Table) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_defused, row) for row in table)
    # Without the byte-order mark, Excel reads UTF-8 as the local code page.
    return text.getvalue().encode(
        "ascii" if text.getvalue().isascii() else "utf-8-sig", "backslashreplace"
    )


def as_xlsx(sheets: Mapping[str, Table]) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    workbook = openpyxl.Workbook(write_only=True)
    for name, table in sheets.items():
        limits.require(len(table[0]), _XLSX_COLUMNS, "the table has {} columns", "Use CSV or npz.")
        sheet = workbook.create_sheet(name)
        sheet.freeze_panes = "B2"

        def cell(value: str | float, sheet: Any = sheet) -> object:
            if not isinstance(value, str):
                return value
            illegal = r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"
            text = WriteOnlyCell(
                sheet, re.sub(illegal, lambda match: f"_x{ord(match[0]):04X}_", value)
            )
            text.data_type = "s"
            return text

        for row in table:
            sheet.append(list(map(cell, row)))
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()
