"""Pairs from JSON and JSON Lines. An *item* is the object or the array that holds one pair."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from noisychannel.errors import InputError
from noisychannel.pairs import CountedPair
from noisychannel.readers.columns import ColumnChoice, Columns, role_of
from noisychannel.readers.counts import read_count
from noisychannel.readers.json_text import parse_json
from noisychannel.readers.lines import TextFile, filled_lines

_BYTES_TO_SPOT_JSON = 4096
_BYTES_OF_MARKS = b"\xef\xbb\xbf\xff\xfe"
# An array of items, or an object that spans lines.
_DOCUMENT_START = re.compile(rb'\s*(\[\s*\[\s*"|\[\s*\{\s*"|\{\s*\n\s*")')
_ITEM_ON_A_LINE = re.compile(r'\s*(\{\s*".*\}|\[\s*".*\])\s*$')
_VALUE_ON_A_LINE = r"[\[{][^\r\n]*[\]}][ \t]*[\r\n]"
_VALUE_THEN_ANOTHER = re.compile(rf"\s*{_VALUE_ON_A_LINE}\s*[\[{{]")
_ARRAY_AROUND_A_LINE = re.compile(rf"\s*\[\s*{_VALUE_ON_A_LINE}\s*\]")


def is_json_document(file: TextFile) -> bool:
    """Whether the file's name or its first bytes say that it is JSON."""
    # Without the zeros and the byte-order mark, ASCII looks the same in every Unicode encoding.
    start = file.head[:_BYTES_TO_SPOT_JSON].replace(b"\0", b"").lstrip(_BYTES_OF_MARKS)
    return file.suffix == ".json" or _DOCUMENT_START.match(start) is not None


def is_json_line(line: str) -> bool:
    return _ITEM_ON_A_LINE.match(line) is not None


def _is_text(value: Any) -> bool:
    if isinstance(value, list):
        return all(isinstance(token, str) and token for token in value)
    return isinstance(value, str)


def _pair_in(values: Sequence[Any], columns: Columns) -> CountedPair:
    complete = len(values) >= columns.cells_needed
    if not (complete and _is_text(values[columns.clean]) and _is_text(values[columns.noisy])):
        raise ValueError(
            "the clean and the noisy value must each be a string or an array of tokens."
        )
    count = 1.0
    if columns.counts is not None:
        count = read_count(str(values[columns.counts]), column_mark=".")
    return values[columns.clean], values[columns.noisy], count


class _ItemReader:
    """Turns the items of one file into pairs."""

    def __init__(self, file: TextFile, choice: ColumnChoice) -> None:
        self._file = file
        self._choice = choice
        self._columns_of_keys: dict[tuple[str, ...], Columns] = {}

    def pair(self, item: Any, place: str) -> CountedPair:
        """``place`` is for messages, as in ``line 3``."""
        try:
            if isinstance(item, dict):
                return _pair_in(list(item.values()), self._object_columns(tuple(item)))
            if isinstance(item, list) and len(item) > 1:
                return _pair_in(item, self._array_columns(item))
            raise ValueError("expected an object or an array that holds a pair.")
        except ValueError as error:
            raise InputError(f"{self._file.name}, {place}: {error}") from error

    def _object_columns(self, keys: tuple[str, ...]) -> Columns:
        if keys not in self._columns_of_keys:
            columns = self._choice.in_header(keys) or self._choice.positions
            if columns is None:
                raise ValueError(
                    f"the keys {', '.join(keys)[:80]} do not name a clean and a noisy string. "
                    "Choose with --columns clean=KEY,noisy=KEY."
                )
            self._columns_of_keys[keys] = columns
        return self._columns_of_keys[keys]

    def _array_columns(self, item: list[Any]) -> Columns:
        if self._choice.positions is not None:
            return self._choice.positions
        # An array is never a header, so two equal cells stand in for its strings.
        row = ["a", "a", *map(str, item[2:])]
        return self._choice.without_header([row])


def json_line_pairs(
    file: TextFile, lines: Iterable[str], choice: ColumnChoice
) -> Iterator[CountedPair]:
    """One item a line."""
    reader = _ItemReader(file, choice)
    for number, line in filled_lines(lines):
        yield reader.pair(parse_json(file, line, number), f"line {number}")


def _items_from_columns(file: TextFile, columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise file.error(None, "its columns differ in length.")
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _items_in_object(file: TextFile, data: dict[str, Any], choice: ColumnChoice) -> list[Any]:
    """The items of a document that is one object, in whichever way it holds them."""
    arrays = {key: value for key, value in data.items() if isinstance(value, list)}
    item_arrays = [
        array for array in arrays.values() if array and isinstance(array[0], dict | list)
    ]
    keys_name_sides = bool(choice.names) or {"clean", "noisy"} <= {role_of(key) for key in data}

    # {"clean": ["the"], "noisy": ["teh"]}
    if keys_name_sides and len(arrays) > 1:
        return _items_from_columns(file, arrays)
    # {"version": 1, "pairs": [["the", "teh"]]}
    if len(item_arrays) == 1:
        return item_arrays[0]
    # {"clean": "the", "noisy": "teh"}
    if keys_name_sides:
        return [data]
    # {"the": ["teh", "hte"]}
    if len(arrays) == len(data):
        return [[key, value] for key, values in arrays.items() for value in values]
    # {"teh": "the"}, which is as often written the other way round.
    if choice.positions is not None:
        return [[key, value] for key, value in data.items()]
    raise file.error(
        None,
        "its keys could be the clean or the noisy strings. Choose with --columns noisy,clean or "
        "--columns clean,noisy.",
    )


def json_pairs(file: TextFile, choice: ColumnChoice) -> Iterator[CountedPair]:
    """An array of items, an object that holds them, or JSON Lines under the name of JSON."""
    text = file.document()
    if _VALUE_THEN_ANOTHER.match(text) and not _ARRAY_AROUND_A_LINE.match(text):
        return json_line_pairs(file, re.split(r"\r\n|\r|\n", text), choice)
    data = parse_json(file, text)
    items = _items_in_object(file, data, choice) if isinstance(data, dict) else data
    if not isinstance(items, list):
        raise file.error(None, "expected an array of pairs.")
    reader = _ItemReader(file, choice)
    return (reader.pair(item, f"item {number}") for number, item in enumerate(items, 1))
