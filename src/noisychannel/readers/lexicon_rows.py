"""Whether a lexicon's lines are the rows of a table, and their cells if so.

An entry may hold spaces and delimiters, so lines are split only if they all show the same columns.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from noisychannel.column_names import lexicon_columns
from noisychannel.errors import warn
from noisychannel.readers import delimited
from noisychannel.readers.counts import COUNT_PATTERN
from noisychannel.readers.delimited import LineAndCells
from noisychannel.readers.lexicon_columns import (
    NAME_THE_COLUMNS,
    is_number,
    names_word_among_others,
    names_word_and_count,
    rank_column,
    rise_by_about_one,
)
from noisychannel.readers.lines import TextFile, filled_lines

_SAMPLED_LINES = 2000
_LEAST_SHARE = 0.9  # Of the rows below the first, that must have the same columns.
_RANKED_LINE = re.compile(
    rf"(?P<rank>[0-9]+[.)]?) +(?P<word>\S.*?)(?: +(?P<count>{COUNT_PATTERN.replace(' ', '')}))?"
)
_THOUSANDS = re.compile(r"[0-9]{3}(?:\.[0-9]+)?")


def _usual_rows(rows: Sequence[list[str]]) -> list[list[str]]:
    """Those of the usual width, if it is above 1 and nearly all have it. The first may differ."""
    widths = Counter(map(len, rows[1:] or rows))
    [(width, count)] = widths.most_common(1)
    if width == 1 or count < _LEAST_SHARE * widths.total():
        return []
    return [cells for cells in rows if len(cells) == width]


def _split(sample: Sequence[str], delimiter: str) -> list[list[str]]:
    """Each line's cells, without empty ones at its end."""
    try:
        return [next(csv.reader([line.rstrip(delimiter)], delimiter=delimiter)) for line in sample]
    except csv.Error:
        return [[line] for line in sample]


def _is_table(file: TextFile, rows: Sequence[list[str]], delimiter: str) -> bool:
    """Whether the rows, all of one width, are more than entries or entries with their counts."""
    last = rows[-1]
    if names_word_among_others(rows[0]) and len(rows) > 1:
        return True
    if delimiter == "\t":
        return len(last) > 2 or not any(is_number(cells[1]) for cells in rows)
    if len(rows) == 1:
        return False
    # A space after the delimiter belongs to an entry such as ``Smith, John`` or ``12, High St``.
    is_padded = all(cells[1].startswith(" ") for cells in rows)
    if is_number(last[0]) and not (is_padded and len(last) == 2):
        return last[1].strip()[:1].isalpha()
    if is_padded:
        return False
    if any(is_number(cells[-1]) for cells in rows):
        # In ``the,23,135`` and ``the 23,135`` the last comma may group thousands.
        return len(last) > 2 and not all(_THOUSANDS.fullmatch(cells[-1]) for cells in rows)
    if file.suffix != ".csv":
        warn(
            f"{file.name} may have columns, but each whole line, such as "
            f"{delimiter.join(last)!r:.60}, was read as an entry. {NAME_THE_COLUMNS}"
        )
    return file.suffix == ".csv"


def _delimiter(file: TextFile, lines: Sequence[str]) -> str | None:
    form = delimited.form_by_header(lines, names_word_and_count)
    if form is not None:
        return delimited.DELIMITERS[form]
    sample = [line for line in lines[:_SAMPLED_LINES] if line.strip(" \t,;|")]
    for delimiter in delimited.DELIMITERS.values():
        rows = _usual_rows(_split(sample, delimiter)) if sample else []
        if rows:
            return delimiter if _is_table(file, rows, delimiter) else None
    return None


def _ranked_cells(line: str) -> list[str]:
    match = _RANKED_LINE.fullmatch(line)
    return [cell for cell in match.groups() if cell] if match else line.split()


def _is_ranked(sample: Sequence[str]) -> bool:
    """``1 the 23135``, or ``1. the``. The first line may be a header."""
    matches = [_RANKED_LINE.fullmatch(line) for line in sample]
    ranked = [match for match in matches if match]
    if len(ranked) < 2 or not all(matches[1:]):
        return False
    ranks = [match["rank"] for match in ranked]
    if all(match["count"] for match in ranked):
        return rank_column({0: ranks, 1: [match["count"] for match in ranked]}) is not None
    has_mark = not ranks[0].isdigit()
    return rise_by_about_one(ranks) and (has_mark or names_word_among_others(sample[0].split()))


class _Spacing(NamedTuple):
    """How many cells stand on each side of the word, which alone may have spaces in it."""

    before: int
    after: int

    def cells(self, line: str) -> list[str]:
        fields = line.split()
        end = len(fields) - self.after
        if end <= self.before:
            return fields
        return [*fields[: self.before], " ".join(fields[self.before : end]), *fields[end:]]


def _spacing(sample: Sequence[str]) -> _Spacing | None:
    """For three columns or more, under a header or with numbers in all but one."""
    rows = _usual_rows([line.split() for line in sample])
    if len(rows) < 2 or len(rows[0]) < 3:
        return None
    header = lexicon_columns(rows[0])
    if header is not None and header.counts is not None:
        return _Spacing(header.word, len(rows[0]) - header.word - 1)
    columns = list(zip(*rows[1:], strict=True))
    texts = [at for at, cells in enumerate(columns) if not all(map(is_number, cells))]
    if len(texts) != 1:
        return None
    [word] = texts
    # Numbers of one length are the groups of a code, such as a telephone number.
    lengths = {len(cell) for cells in rows for at, cell in enumerate(cells) if at != word}
    return _Spacing(word, len(columns) - word - 1) if len(lengths) > 1 else None


def table_rows(file: TextFile, lines: Sequence[str]) -> list[LineAndCells] | None:
    """None for a list, whose lines are whole entries with or without a count."""
    delimiter = _delimiter(file, lines)
    if delimiter is not None:
        dialect = delimited.find_dialect(lines[:_SAMPLED_LINES], delimiter)
        return list(dialect.rows(file, lines))
    sample = [line for _, line in filled_lines(lines[:_SAMPLED_LINES])]
    if not sample or any("\t" in line for line in sample):
        return None
    spacing = _spacing(sample)
    if spacing is not None:
        return [(number, spacing.cells(line)) for number, line in filled_lines(lines)]
    if _is_ranked(sample):
        return [(number, _ranked_cells(line)) for number, line in filled_lines(lines)]
    return None
