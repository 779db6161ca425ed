"""What the commands print."""

import re
import sys
from collections.abc import Iterable

from noisychannel.progress import step_aside

Cells = Iterable[object]  # One row of output.

_BREAKS_A_ROW = re.compile(r"[\t\r\n]")


def _tsv_cell(value: object) -> str:
    text = str(value)
    if not _BREAKS_A_ROW.search(text):
        return text
    escaped = text.replace('"', '""')
    return f'"{escaped}"'


def tsv_text(rows: Iterable[Cells]) -> str:
    """Only a cell that holds a tab or a line break is quoted."""
    return "".join("\t".join(map(_tsv_cell, row)) + "\n" for row in rows)


def print_rows(rows: Iterable[Cells]) -> None:
    print_text(tsv_text(rows))


def print_lines(lines: Iterable[str]) -> None:
    print_text("".join(f"{line}\n" for line in lines))


def print_text(text: str) -> None:
    """In one write, and flushed, because a program at the end of a pipe may be waiting."""
    step_aside()  # Through a pipe too, the text may reach the terminal.
    sys.stdout.write(text)
    sys.stdout.flush()
