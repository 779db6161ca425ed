"""Tables that are laid out for the eye. Markdown's are read, and the others are refused."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from noisychannel.errors import InputError, warn
from noisychannel.readers.delimited import HEADER_WITHIN, LineAndCells
from noisychannel.readers.lines import TextFile

_PIPE = re.compile(r"(?<!\\)\|")
_RULE_CELL = re.compile(r":?-+:?")
_CODE_SPAN = re.compile(r"`(?P<text>[^`]+)`")
_PADDING = " \t"
_OTHER_DRAWING = re.compile(
    r"""\s*(?:
        [+|]?[-=:]{2,}(?:\+[-=:]{2,})+[+|]?\s*$         # Grids, Org mode and SQL shells.
      | [-=]{2,}(?:\ +[-=]{2,})+\s*$                    # A rule under each column.
      | [\u2500-\u257f ]*[┬┳╦╤╥┯┼╪╋╬][\u2500-\u257f ]*$  # Box drawing.
      | <table\b | \\begin\{(?:tabular|longtable) | \{\|(?:\s|$)  # HTML, LaTeX and MediaWiki.
    )""",
    re.VERBOSE,
)


class MarkdownTable(NamedTuple):
    """Where a table of pipes begins.

    Attributes:
        first_line: that of its header, or of its first row.
        is_ruled: whether the row of hyphens follows that line.
        has_header: whether that line is also filled. Markdown needs one even if it is empty.
    """

    first_line: int
    is_ruled: bool = False
    has_header: bool = False

    def rows(self, file: TextFile, lines: Iterable[str]) -> Iterator[LineAndCells]:
        """Without the rule and the text around the table. Later tables must have its header."""
        header: list[str] = []
        bare_width = None
        previous: list[str] = []
        prose: list[int] = []
        in_prose = False
        for number, line in enumerate(lines, 1):
            if number < self.first_line or not line.strip():
                continue
            if not header:
                header = _cells(line)
                bare_width = None if line.lstrip().startswith("|") else len(header)
            if not _PIPE.search(line):
                prose.append(number)
                in_prose = True
            elif self.is_ruled and _is_rule(line):
                if previous != header:
                    raise _second_table(file, number)
            else:
                previous = _cells(line, bare_width)
                if in_prose and previous != header:
                    raise _second_table(file, number)
                in_prose = False
                if any(previous) or previous != header:
                    yield number, previous
        if prose:
            warn(
                f"{file.name}, line {prose[0]}: lines outside the table were left out "
                f"({len(prose):,})."
            )


def _second_table(file: TextFile, line: int) -> InputError:
    return file.error(
        line, "this is not part of the table above. Keep one table, or give all the same header."
    )


def _cell_text(written: str) -> str:
    text = written.strip(_PADDING).replace("\\|", "|")
    code = _CODE_SPAN.fullmatch(text)
    return code["text"] if code else text


def _cells(line: str, bare_width: int | None = None) -> list[str]:
    """Without the outer pipes, which are optional.

    Args:
        bare_width: the width of a table that has no outer pipes. There ``ox |`` has two cells.
    """
    written = _PIPE.split(line.strip(_PADDING))
    if len(written) != bare_width:
        start = 0 if written[0] else 1
        end = None if written[-1] else -1
        written = written[start:end]
    return [_cell_text(cell) for cell in written]


def _is_rule(line: str) -> bool:
    # ``-|-`` and ``| - | - |`` are more often a pair of hyphens.
    if "|" not in line or not ("--" in line or ":" in line or line.lstrip().startswith("|-")):
        return False
    cells = _cells(line)
    return bool(cells) and all(map(_RULE_CELL.fullmatch, cells))


def _is_mostly_tabbed(sample: Sequence[str]) -> bool:
    filled = [line for line in sample if line]
    return 2 * len([line for line in filled if "\t" in line]) > len(filled)


def _is_between_pipes(line: str) -> bool:
    return line.startswith("|") and line.endswith("|") and len(_cells(line)) > 1


def find_markdown(sample: Sequence[str], split_by_pipes: bool) -> MarkdownTable | None:
    """The table, if the lines have a rule under a header, or are all drawn like its rows.

    Args:
        split_by_pipes: whether the pipe is already known to be the delimiter.
    """
    for at, line in enumerate(sample[1:]):
        if _is_rule(line) and _PIPE.search(sample[at]):
            return MarkdownTable(at + 1, is_ruled=True, has_header=any(_cells(sample[at])))
    filled = [line.strip(" ") for line in sample if line.strip()]
    if _is_mostly_tabbed(sample):
        return None
    is_padded = split_by_pipes and all(" |" in line or "| " in line for line in filled)
    if is_padded or all(map(_is_between_pipes, filled)):
        return MarkdownTable(first_line=1)
    return None


def refuse_other_drawings(file: TextFile, sample: Sequence[str]) -> None:
    """Their cells may be wrapped or cut short, and nothing shows where."""
    for number, line in enumerate(sample[:HEADER_WITHIN], 1):
        if _OTHER_DRAWING.match(line) and not _is_mostly_tabbed(sample):
            raise file.error(
                number,
                "this table is laid out for display. Save it as TSV, CSV or a Markdown table.",
            )
