"""Word lists, with or without counts."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from noisychannel.atomic import PathLike
from noisychannel.errors import warn
from noisychannel.readers import delimited, workbook
from noisychannel.readers.columns import role_of
from noisychannel.readers.counts import COUNT_PATTERN, column_decimal_mark, is_total, read_count
from noisychannel.readers.delimited import HEADER_WITHIN, LineAndCells
from noisychannel.readers.json_text import parse_json
from noisychannel.readers.lines import TextFile
from noisychannel.sources.lexicon import Lexicon

_WORD_NAMES = {"word", "words", "term", "token", "entry", "clean", "lemma", "string", "name"}
_SAMPLED_WORDS = 2000
_SPACED_HEADER_WITHIN = 5
_ONCE = "1"  # The count of a word that is listed without one.

_QUOTED_WORD = re.compile(r'"(?:[^"]|"")+"')
_COUNT_WITHOUT_WORD = re.compile(rf"\t{COUNT_PATTERN}")


def _word_then_count(delimiter: str) -> re.Pattern[str]:
    """The count may be quoted, and empty cells may follow it."""
    return re.compile(rf'(?P<word>.+?) *{delimiter} *"?(?P<count>{COUNT_PATTERN})"?{delimiter}*')


_WORD_COMMA_COUNT = _word_then_count(",")
# Here a space cannot also group the count's digits.
_WORD_SPACE_COUNT = re.compile(rf"(?P<word>.*?[^,;]) +(?P<count>{COUNT_PATTERN.replace(' ', '')})")
_COUNT_THEN_WORD = re.compile(r"(?P<count>\d+)[ \t](?P<word>.*\D.*)")  # As ``uniq -c`` writes.
# In order of preference: ``the 1,234`` also ends in a comma and a number.
_COUNTED_LINES = (
    _word_then_count("\t"),
    _word_then_count(";"),
    _WORD_SPACE_COUNT,
    _WORD_COMMA_COUNT,
    _COUNT_THEN_WORD,
)


# The line (None in JSON), the word, and its count as it is written. There is one for every word,
# so for speed it is a plain tuple, which is only ever unpacked.
_ListedWord = tuple[int | None, str, str]


class _WordColumns(NamedTuple):
    """Positions in a row, from 0."""

    word: int
    counts: int | None


def _header_columns(cells: Sequence[str]) -> _WordColumns | None:
    """The columns, if the row names both a word and a count."""
    words = [at for at, cell in enumerate(cells) if cell.strip().lower() in _WORD_NAMES]
    counts = [at for at, cell in enumerate(cells) if role_of(cell) == "count"]
    if not words or not counts:
        return None
    return _WordColumns(words[0], counts[0])


def _is_header(cells: Sequence[str]) -> bool:
    return _header_columns(cells) is not None


def _columns_and_data(rows: Sequence[LineAndCells]) -> tuple[_WordColumns, Sequence[LineAndCells]]:
    """A table's columns, and its rows without the header, its repeats, or anything above it."""
    for at, (_, header) in enumerate(rows[:HEADER_WITHIN]):
        columns = _header_columns(header)
        if columns is not None:
            below = rows[at + 1 :]
            return columns, [(line, cells) for line, cells in below if cells != header]
    if any(cell for _, cells in rows for cell in cells[1:]):
        return _WordColumns(word=0, counts=1), rows
    return _WordColumns(word=0, counts=None), rows


def _table_words(file: TextFile, rows: Sequence[LineAndCells]) -> Iterator[_ListedWord]:
    columns, data = _columns_and_data(rows)
    needed = max(columns.word, columns.counts or 0) + 1
    for line, cells in data:
        if not "".join(cells).strip():
            continue
        word = cells[columns.word] if len(cells) >= needed else ""
        if not word.strip() or isinstance(word, workbook.NotText):
            raise file.error(line, "expected a word as text, and its count.")
        count = _ONCE if columns.counts is None else cells[columns.counts]
        yield line, word.strip(), count


def _spaced_header_line(lines: Sequence[str]) -> int:
    """The number of the line that is a header such as ``word count``, or 0 if there is none."""
    for number, line in enumerate(lines[:_SPACED_HEADER_WITHIN], 1):
        cells = line.split()
        if len(cells) == 2 and _is_header(cells):
            return number
    return 0


def _spread_sample(lines: Sequence[str], skipped: int) -> list[str]:
    """Filled lines from all through the list, since a sorted one may begin with its numbers."""
    step = 1 + len(lines) // _SAMPLED_WORDS
    return [line.strip() for line in lines[skipped::step] if line.strip(" \t,;")]


def _counted_pattern(sample: Sequence[str]) -> re.Pattern[str] | None:
    """The best of ``_COUNTED_LINES`` if it fits most lines, and None for a list of bare words."""
    matches = {
        pattern: len([line for line in sample if pattern.fullmatch(line)])
        for pattern in _COUNTED_LINES
    }
    best = max(_COUNTED_LINES, key=lambda pattern: matches[pattern])
    return best if matches[best] > len(sample) / 2 else None


def _word_and_count(line: str, pattern: re.Pattern[str] | None) -> tuple[str, str] | None:
    """None if the line has a count in a list without them, or lacks one in a list with them."""
    text = line.strip()
    if pattern is None:
        has_count = "\t" in text or _COUNT_WITHOUT_WORD.fullmatch(line)
        return None if has_count else (text, _ONCE)
    match = pattern.fullmatch(text)
    if match is None:
        return None
    return match["word"], match["count"]


def _unquoted(word: str, list_is_quoted: bool) -> str:
    """Without a CSV writer's quotes. In other lists they are text, unless the word needed them."""
    if not _QUOTED_WORD.fullmatch(word):
        return word
    if list_is_quoted or "\t" in word or '""' in word:
        (word,) = next(csv.reader([word]))
    return word


def _list_words(file: TextFile, lines: list[str]) -> Iterator[_ListedWord]:
    """One word a line, which may hold spaces and delimiters. Every line has a count, or none."""
    skipped = _spaced_header_line(lines)
    sample = _spread_sample(lines, skipped)
    pattern = _counted_pattern(sample)
    is_csv = file.suffix == ".csv" or pattern is _WORD_COMMA_COUNT
    list_is_quoted = is_csv or all(line.startswith('"') for line in sample)
    # Among counts, a line of bare delimiters is a spreadsheet's empty row and not a word.
    empty_row_marks = "" if pattern is None else ",;"
    for number, line in enumerate(lines[skipped:], skipped + 1):
        if not line.strip().strip(empty_row_marks):
            continue
        parts = _word_and_count(line, pattern)
        if parts is None:
            raise file.error(
                number,
                "expected a word and its count. Give every line a count of 0 or more, or none.",
            )
        word, count = parts
        if word.startswith('"'):
            word = _unquoted(word, list_is_quoted)
        yield number, word, count


def _json_word(item: Any) -> _ListedWord | None:
    """From ``"the"``, ``["the", 12]`` or ``{"word": "the", "count": 12}``."""
    if isinstance(item, str):
        return None, item, _ONCE
    values = list(item.values()) if isinstance(item, dict) else item
    if not isinstance(values, list) or len(values) != 2:
        return None
    word, count = values
    if not isinstance(word, str) or not isinstance(count, str):
        return None
    return None, word, count


def _json_words(file: TextFile) -> Iterator[_ListedWord]:
    expected = "expected an array of words, or an object of words and counts."
    items = parse_json(file, file.document())
    if isinstance(items, dict):
        items = [[word, count] for word, count in items.items()]
    if not isinstance(items, list):
        raise file.error(None, expected)
    for item in items:
        listed = _json_word(item)
        if listed is None:
            raise file.error(None, expected)
        yield listed


def _listed_words(file: TextFile) -> Iterator[_ListedWord]:
    """The words in a file of any form, in its order."""
    if workbook.is_workbook(file):
        return _table_words(file, workbook.workbook_rows(file, _is_header))
    if file.suffix == ".json":
        return _json_words(file)
    lines = list(file.lines())
    form = delimited.form_by_header(lines, _is_header)
    if form is None:
        return _list_words(file, lines)
    dialect = delimited.find_dialect(lines[:_SAMPLED_WORDS], delimited.DELIMITERS[form])
    return _table_words(file, list(dialect.rows(file, lines)))


def _summed_counts(file: TextFile, listed: Sequence[_ListedWord]) -> dict[str, float]:
    written = (written_count for _, _, written_count in listed)
    decimal_mark = column_decimal_mark(text for text in written if not text.isdigit())
    counts: dict[str, float] = {}
    for line, word, written_count in listed:
        try:
            count = read_count(written_count, decimal_mark)
        except ValueError as error:
            raise file.error(line, str(error)) from error
        counts[word] = counts.get(word, 0.0) + count
    return counts


def _is_total_of_others(word: str, counts: dict[str, float]) -> bool:
    """``total`` is also a word, so its count must be the sum of at least two others."""
    return len(counts) > 2 and is_total(word) and 2 * counts[word] == sum(counts.values())


def read_lexicon(path: PathLike, *, encoding: str | None = None) -> Lexicon:
    """One word a line, with or without a count; or a table, or JSON. Duplicates add up."""
    file = TextFile(path, encoding)
    listed = list(_listed_words(file))
    counts = _summed_counts(file, listed)
    if not any(counts.values()):
        raise file.error(None, "there are no words in it.")
    _, last_word, _ = listed[-1]
    if _is_total_of_others(last_word, counts):
        warn(f"{file.name}: its last line looks like a total, and was left out.")
        del counts[last_word]
    return Lexicon(counts)
