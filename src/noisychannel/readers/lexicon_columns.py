"""Which columns of a lexicon's table hold the word and the count."""

import itertools
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from noisychannel.column_names import LexiconColumns, lexicon_columns, role_of
from noisychannel.errors import warn
from noisychannel.readers.counts import column_decimal_mark, is_count
from noisychannel.readers.delimited import HEADER_WITHIN, LineAndCells
from noisychannel.readers.lexicon_lookalikes import PAIRS_AS_LEXICON
from noisychannel.readers.lines import TextFile

NAME_THE_COLUMNS = "Add a header that calls the words 'word', and any counts 'count'."

_RANK_NAMES = {"", "#", "rank", "id", "index", "no", "no.", "number"}
_RANK = re.compile(r"[0-9]{1,18}[.)]?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:\W[0-9]{3}){1,5}")
_SAMPLED_ROWS = 2000
_MOST_HEADING_ROWS = 3
# With fewer rows, counts may well happen to be 1, 2, 3. They usually follow the word.
_LEAST_RANKS_BEFORE = 3
_LEAST_RANKS_AFTER = 10
# Ranks have their ties at the end of a list. Counts that are sorted upwards have them at its start.
_OPENING_RANKS = 20


class WordTable(NamedTuple):
    columns: LexiconColumns
    rows: Sequence[LineAndCells]  # Without the header, its repeats, or anything above it.


def names_word(cell: str) -> bool:
    return lexicon_columns([cell]) is not None


def names_word_and_count(cells: Sequence[str]) -> bool:
    columns = lexicon_columns(cells)
    return columns is not None and columns.counts is not None


def is_number(cell: str) -> bool:
    return is_count(cell.strip()) or _RANK.fullmatch(cell.strip()) is not None


def names_word_among_others(cells: Sequence[str]) -> bool:
    """Whether a first row is a header, even one without a count. ``name,12`` is an entry."""
    has_others = sum(bool(cell.strip()) for cell in cells) > 1 or not cells[0].strip()
    return has_others and lexicon_columns(cells) is not None and not any(map(is_number, cells))


def _whole_numbers(cells: Sequence[str]) -> list[int]:
    """Empty unless all the cells are such numbers."""
    if not all(_RANK.fullmatch(cell) or _GROUPED.fullmatch(cell) for cell in map(str.strip, cells)):
        return []
    return [int(re.sub(r"\D", "", cell)) for cell in cells]


def _are_shares(cells: Sequence[str]) -> bool:
    return not _whole_numbers(cells) and column_decimal_mark(cells) is not None


def _steps(cells: Sequence[str]) -> list[int]:
    """From each number to the next. Empty unless all the cells are whole numbers."""
    return [after - before for before, after in itertools.pairwise(_whole_numbers(cells))]


def _starts_at_0_or_1(cells: Sequence[str]) -> bool:
    return _whole_numbers(cells[:1]) in ([0], [1])


def _are_consecutive(cells: Sequence[str]) -> bool:
    """``7, 8, 9``. A single number is so only if it could be the first rank."""
    return _starts_at_0_or_1(cells) if len(cells) == 1 else set(_steps(cells)) == {1}


def _rise(cells: Sequence[str]) -> bool:
    """``1, 1, 50``: never down, and up at least once."""
    steps = _steps(cells)
    return any(steps) and min(steps) >= 0


def _never_rise(cells: Sequence[str]) -> bool:
    """``50, 3, 3``."""
    steps = _steps(cells)
    return bool(steps) and max(steps) <= 0


def rise_by_about_one(cells: Sequence[str]) -> bool:
    """``1, 2, 2, 4, 5`` or ``101, 102, 104``, as ranks do with a tie, a gap or an offset."""
    opening_steps = _steps(cells[:_OPENING_RANKS])
    return bool(opening_steps) and 1 <= statistics.median(opening_steps) < 2 and _rise(cells)


def are_ranks(cells: Sequence[str], before_word: bool) -> bool:
    """For a list's only numbers, which are otherwise its counts."""
    if before_word:
        return len(cells) >= _LEAST_RANKS_BEFORE and rise_by_about_one(cells)
    return (
        len(cells) >= _LEAST_RANKS_AFTER and _starts_at_0_or_1(cells) and rise_by_about_one(cells)
    )


def warn_of_ranks(file: TextFile) -> None:
    warn(
        f"{file.name}: its numbers go up by about one, so they were taken for ranks, and each word "
        "counts once. If they are counts, add a header that names the columns 'word' and 'count'."
    )


def rank_column(numbers: dict[int, list[str]]) -> int | None:
    """Which of several columns of numbers has the ranks, by the surest sign that any shows."""
    signs = [_are_consecutive, rise_by_about_one]
    if any(map(_never_rise, numbers.values())):  # Those are sorted counts, so any rise will do.
        signs.append(_rise)
    return next((at for sign in signs for at, cells in numbers.items() if sign(cells)), None)


def _count_column(file: TextFile, numbers: dict[int, list[str]], word: int) -> int | None:
    """The one that is not a rank. Beside it there may be shares, which are not whole numbers."""
    if len(numbers) == 1:
        [(at, cells)] = numbers.items()
        if are_ranks(cells, before_word=at < word):
            warn_of_ranks(file)
            return None
    rank = rank_column(numbers) if len(numbers) > 1 else None
    others = [at for at in numbers if at != rank]
    if len(others) > 1:
        others = [at for at in others if not _are_shares(numbers[at])]
        if len(others) != 1:
            raise file.error(None, f"several columns could be the counts. {NAME_THE_COLUMNS}")
    return next(iter(others), None)


def _filled_columns(rows: Sequence[LineAndCells]) -> dict[int, list[str]]:
    """The cells of the first rows by position, without the columns that are empty."""
    columns = itertools.zip_longest(*(cells for _, cells in rows[:_SAMPLED_ROWS]), fillvalue="")
    return {at: list(cells) for at, cells in enumerate(columns) if "".join(cells).strip()}


def _is_of_numbers(cells: Sequence[str]) -> bool:
    kinds = Counter(is_number(cell) for cell in cells if cell.strip())
    return kinds[True] > kinds[False]


def _below_heading(file: TextFile, rows: Sequence[LineAndCells]) -> Sequence[LineAndCells]:
    """Above three columns or more, first rows without a number are a title or an unknown header."""
    has_number = [any(map(is_number, cells)) for _, cells in rows[: _MOST_HEADING_ROWS + 1]]
    if has_number[0] or not any(has_number):
        return rows
    below = rows[has_number.index(True) :]
    if len(_filled_columns(below)) < 3:
        return rows
    line, _ = below[0]
    warn(f"{file.name}: what stands above line {line} was taken for a header, and left out.")
    return below


def _without_header(file: TextFile, rows: Sequence[LineAndCells]) -> WordTable:
    rows = _below_heading(file, rows)
    columns = _filled_columns(rows)
    numbers = {at: cells for at, cells in columns.items() if _is_of_numbers(cells)}
    texts = [at for at in columns if at not in numbers]
    if len(texts) > 1 or (not texts and max(columns) > 1):
        line, _ = rows[0]
        raise file.error(
            line,
            f"there are {len(columns)} columns, and it is not clear which has the words. "
            f"{NAME_THE_COLUMNS}",
        )
    word = texts[0] if texts else min(columns)
    numbers.pop(word, None)
    return WordTable(LexiconColumns(word, _count_column(file, numbers, word)), rows)


def _check_header(
    file: TextFile, line: int, header: Sequence[str], columns: LexiconColumns
) -> None:
    """Say so if the columns that are left out may matter."""
    others = [cell.strip() for at, cell in enumerate(header) if at not in columns]
    if any(role_of(name) == "noisy" for name in others):
        if columns.counts is None:
            raise file.error(line, PAIRS_AS_LEXICON)
        warn(f"{file.name} looks like a table of pairs. Only its clean strings were read.")
    elif columns.counts is None and not _RANK_NAMES.issuperset(map(str.lower, others)):
        warn(
            f"{file.name}: only the column {header[columns.word]!r} was read, and each row counts "
            "once. If another has counts, name it 'count'."
        )


def _header_position(opening: Sequence[Sequence[str]]) -> int | None:
    """One without a count is less sure, so only a short title may stand above it."""
    for at, cells in enumerate(opening):
        if names_word_and_count(cells):
            return at
    for at, cells in enumerate(opening[:_MOST_HEADING_ROWS]):
        if "".join(cells[1:]).strip():
            return at if names_word_among_others(cells) else None
    return None


def word_table(file: TextFile, rows: Sequence[LineAndCells]) -> WordTable:
    """The columns by their header, or else by what they hold."""
    rows = [(line, cells) for line, cells in rows if "".join(cells).strip()]
    if not rows:
        return WordTable(LexiconColumns(word=0, counts=None), rows)
    at = _header_position([cells for _, cells in rows[:HEADER_WITHIN]])
    if at is None:
        return _without_header(file, rows)
    line, header = rows[at]
    columns = lexicon_columns(header)
    assert columns is not None
    _check_header(file, line, header, columns)
    return WordTable(columns, [(line, cells) for line, cells in rows[at + 1 :] if cells != header])
