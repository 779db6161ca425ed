"""Word lists, with or without counts."""

import csv
import re
from collections.abc import Iterator, Sequence

from noisychannel.atomic import PathLike
from noisychannel.errors import warn
from noisychannel.readers import delimited, workbook
from noisychannel.readers.columns import role
from noisychannel.readers.counts import COUNT, CountReader, is_total
from noisychannel.readers.lines import Source
from noisychannel.readers.pair_lists import parse_json
from noisychannel.sources.lexicon import Lexicon

Entry = tuple[int | None, str, str]  # line, word, count

_WORD_NAMES = {"word", "words", "term", "token", "entry", "clean", "lemma", "string", "name"}
_SAMPLE_LINES = 2000
# In order of preference: ``the 1,234`` also ends in a comma and a number.
_COUNTED = [
    *(re.compile(rf'(?P<word>.+?) *{mark} *"?(?P<count>{COUNT})"?{mark}*') for mark in "\t;"),
    re.compile(rf"(?P<word>.*?[^,;]) +(?P<count>{COUNT.replace(' ', '')})"),
    re.compile(rf'(?P<word>.+?) *, *"?(?P<count>{COUNT})"?,*'),
    re.compile(r"(?P<count>\d+)[ \t](?P<word>.*\D.*)"),  # As ``uniq -c`` writes.
]


def _header(cells: Sequence[str]) -> tuple[int, int] | None:
    words = [at for at, cell in enumerate(cells) if cell.strip().lower() in _WORD_NAMES]
    counts = [at for at, cell in enumerate(cells) if role(cell) == "count"]
    return (words[0], counts[0]) if words and counts else None


def _from_rows(source: Source, rows: list[delimited.Row]) -> Iterator[Entry]:
    word, count = 0, 1 if any(cell for _, cells in rows for cell in cells[1:]) else None
    for at, (_, cells) in enumerate(rows[: delimited.HEADER_WITHIN]):
        if columns := _header(cells):
            (word, count), rows = columns, [row for row in rows[at + 1 :] if row[1] != cells]
            break
    for line, cells in rows:
        if "".join(cells).strip():
            text = cells[word] if max(word, count or 0) < len(cells) else ""
            if not text.strip() or isinstance(text, workbook.NotText):
                raise source.error(line, "expected a word as text, and its count.")
            yield line, cells[word].strip(), "1" if count is None else cells[count]


def _from_lines(source: Source, lines: list[str]) -> Iterator[Entry]:
    if delimiter := delimited.header_delimiter(lines, lambda cells: _header(cells) is not None):
        dialect = delimited.dialect(lines[:_SAMPLE_LINES], delimiter)
        yield from _from_rows(source, list(dialect.rows(source, lines)))
        return
    first = next(
        (
            at
            for at, line in enumerate(lines[:5], 1)
            if len(line.split()) == 2 and _header(line.split())
        ),
        0,
    )
    sample = [
        line.strip()
        for line in lines[first :: 1 + len(lines) // _SAMPLE_LINES]
        if line.strip(" \t,;")
    ]
    matches = [sum(bool(pattern.fullmatch(line)) for line in sample) for pattern in _COUNTED]
    pattern = _COUNTED[matches.index(max(matches))] if 2 * max(matches) > len(sample) else None
    quoted = (
        source.suffix == ".csv"
        or pattern is _COUNTED[3]
        or all(line.startswith('"') for line in sample)
    )
    for number, line in enumerate(lines[first:], first + 1):
        word, count = line.strip(), "1"
        if not word or (pattern and not word.strip(",;")):
            continue
        if pattern and (match := pattern.fullmatch(word)):
            word, count = match["word"], match["count"]
        elif pattern or "\t" in word or re.fullmatch(rf"\t{COUNT}", line):
            raise source.error(
                number,
                "expected a word and its count. Give every line a count of 0 or more, or none.",
            )
        if (quoted or "\t" in word or '""' in word) and re.fullmatch(r'"(?:[^"]|"")+"', word):
            word = next(csv.reader([word]))[0]
        yield number, word, count


def _from_json(source: Source) -> Iterator[Entry]:
    data = parse_json(source, source.document())
    for item in (
        data.items() if isinstance(data, dict) else data if isinstance(data, list) else [None]
    ):
        entry = (
            [item, "1"]
            if isinstance(item, str)
            else list(item.values())
            if isinstance(item, dict)
            else item
        )
        if not isinstance(entry, list | tuple) or [type(part) for part in entry] != [str, str]:
            raise source.error(
                None, "expected an array of words, or an object of words and counts."
            )
        yield None, entry[0], entry[1]


def read_lexicon(path: PathLike, *, encoding: str | None = None) -> Lexicon:
    """One word a line, with or without a count; or a table, or JSON. Duplicates add up."""
    source = Source(path, encoding)
    if workbook.is_workbook(source):
        entries = _from_rows(
            source, workbook.workbook_rows(source, lambda cells: _header(cells) is not None)
        )
    else:
        entries = (
            _from_json(source)
            if source.suffix == ".json"
            else _from_lines(source, list(source.lines()))
        )
    listed = list(entries)
    read_count = CountReader(count for _, _, count in listed if not count.isdigit())
    counts: dict[str, float] = {}
    for line, word, count in listed:
        try:
            counts[word] = counts.get(word, 0.0) + read_count(count)
        except ValueError as error:
            raise source.error(line, str(error)) from error
    last = listed[-1][1] if len(counts) > 2 else ""
    if is_total(last) and 2 * counts[last] == sum(counts.values()):
        warn(f"{source.name}: its last line looks like a total, and was left out.")
        del counts[last]
    if not any(counts.values()):
        raise source.error(None, "there are no words in it.")
    return Lexicon(counts)
