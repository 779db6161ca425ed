"""Word lists, with or without counts."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from noisychannel.atomic import PathLike
from noisychannel.errors import warn
from noisychannel.readers import hunspell, lexicon_columns, workbook
from noisychannel.readers.binary_models import refuse_binary_model
from noisychannel.readers.counts import COUNT_PATTERN, column_decimal_mark, is_total, read_count
from noisychannel.readers.delimited import LineAndCells, form_by_header
from noisychannel.readers.json_text import parse_json
from noisychannel.readers.lexicon_columns import (
    names_word_among_others,
    names_word_and_count,
)
from noisychannel.readers.lexicon_lookalikes import (
    KEEP_WHOLE_LINES,
    refuse_other_formats,
    refuse_pairs,
)
from noisychannel.readers.lexicon_preamble import without_preamble
from noisychannel.readers.lexicon_rows import table_rows
from noisychannel.readers.lexicon_tags import without_tags
from noisychannel.readers.lines import TextFile
from noisychannel.readers.pronunciations import is_pronunciations, pronounced_words
from noisychannel.sources.lexicon import Lexicon

_TABLE_EXTENSIONS = (".csv", ".tsv", ".xlsx")
_LEAST_SORTED_WORDS = 5  # Fewer may be in order by chance.
_SAMPLED_WORDS = 2000
_SPACED_HEADER_WITHIN = 5
_ONCE = "1"  # The count of a word that is listed without one.

_QUOTED_WORD = re.compile(r'"(?:[^"]|"")+"')
_ENTRY_TAB_COUNT = re.compile(rf"[^\t]+\t{COUNT_PATTERN}")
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


def _each_once(words: Iterable[str]) -> list[_ListedWord]:
    return [(None, word, _ONCE) for word in dict.fromkeys(words)]


def _table_words(file: TextFile, rows: Sequence[LineAndCells]) -> Iterator[_ListedWord]:
    columns, data = lexicon_columns.word_table(file, rows)
    needed = max(columns.word, columns.counts or 0) + 1
    for line, cells in data:
        word = cells[columns.word] if len(cells) >= needed else ""
        if not word.strip() or isinstance(word, workbook.NotText):
            raise file.error(line, "expected a word as text, and its count.")
        count = _ONCE if columns.counts is None else cells[columns.counts]
        yield line, word.strip(), count


def _spaced_header_line(lines: Sequence[str]) -> int:
    """The number of the line that is a header such as ``word count``, or 0 if there is none."""
    for number, line in enumerate(lines[:_SPACED_HEADER_WITHIN], 1):
        cells = line.split()
        if len(cells) == 2 and names_word_and_count(cells):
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


def _without_ranks(file: TextFile, lines: list[str]) -> list[_ListedWord]:
    """The words of a list, whose numbers are counts unless they only number its lines."""
    listed = list(_list_words(file, lines))
    if not listed or _spaced_header_line(lines):
        return listed
    line, word, _ = listed[0]
    before_word = line is not None and not lines[line - 1].strip(' "').startswith(word)
    if not lexicon_columns.are_ranks([count for _, _, count in listed], before_word):
        return listed
    lexicon_columns.warn_of_ranks(file)
    return [(line, word, _ONCE) for line, word, _ in listed]


def _without_lone_header(file: TextFile, listed: list[_ListedWord]) -> list[_ListedWord]:
    """Above a single column, ``word`` may be a header or the first word."""
    is_table = file.suffix in _TABLE_EXTENSIONS
    words = (word.lower() for _, word, _ in listed)
    first = next(words, "")
    is_name = lexicon_columns.names_word(first) if is_table else first in ("word", "words")
    if len(listed) < 2 or not is_name:
        return listed
    others = list(words)
    if first in others or any(count != _ONCE for _, _, count in listed):
        return listed
    are_sorted = others == sorted(others)
    if is_table or (are_sorted and first > others[0] and len(others) >= _LEAST_SORTED_WORDS):
        warn(f"{file.name}: {first!r} was taken for a header. If it is a word, list it again.")
        return listed[1:]
    if not are_sorted or first > others[0]:
        warn(f"{file.name}: {first!r} was read as the first word. If it is a header, delete it.")
    return listed


def _words_in_lines(file: TextFile, lines: list[str]) -> list[_ListedWord]:
    refuse_other_formats(file, lines)
    lines = without_preamble(file, lines)
    sample = _spread_sample(lines, skipped=0)
    # A tab and a count show where each entry ends, whatever the entries resemble.
    is_explicit = all(map(_ENTRY_TAB_COUNT.fullmatch, sample))
    if not is_explicit and hunspell.is_dictionary(file, lines):
        return _each_once(hunspell.dictionary_stems(file, lines))
    if not is_explicit and form_by_header(lines, names_word_and_count) is None:
        has_header = names_word_among_others(lines[0].split("\t"))
        if not has_header and is_pronunciations(sample):
            warn(
                f"{file.name} looks like a pronunciation dictionary, so its words were read "
                f"without their phones. {KEEP_WHOLE_LINES}"
            )
            return _each_once(pronounced_words(lines))
        lines = without_tags(file, lines)
        refuse_pairs(file, lines)
    rows = table_rows(file, lines)
    if rows is not None:
        return list(_table_words(file, rows))
    return _without_lone_header(file, _without_ranks(file, lines))


def _listed_words(file: TextFile) -> list[_ListedWord]:
    """The words in a file of any form, in its order."""
    refuse_binary_model(file)
    if workbook.is_workbook(file):
        rows = workbook.workbook_rows(file, names_word_and_count)
        return _without_lone_header(file, list(_table_words(file, rows)))
    if file.suffix == ".json":
        return list(_json_words(file))
    affix_path = hunspell.affix_file_beside(file)
    if affix_path is not None:
        return _each_once(hunspell.dictionary_words(file, affix_path))
    return _words_in_lines(file, list(file.lines()))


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
    """One word a line, with or without a count; or a table, or JSON. Duplicates add up.

    A Hunspell ``.dic`` file is expanded by the ``.aff`` file beside it.
    """
    file = TextFile(path, encoding)
    listed = _listed_words(file)
    counts = _summed_counts(file, listed)
    if not any(counts.values()):
        raise file.error(None, "there are no words in it.")
    _, last_word, _ = listed[-1]
    if _is_total_of_others(last_word, counts):
        warn(f"{file.name}: its last line looks like a total, and was left out.")
        del counts[last_word]
    return Lexicon(counts)
