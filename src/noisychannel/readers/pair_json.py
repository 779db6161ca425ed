"""Pairs from JSON and JSON Lines. An *item* is the object or the array that holds one pair."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from noisychannel.column_names import Columns, are_numbered, likeness
from noisychannel.errors import InputError
from noisychannel.pairs import CountedPair
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.counts import read_count
from noisychannel.readers.delimited import Row
from noisychannel.readers.headers import unnamed_head
from noisychannel.readers.json_text import parse_json
from noisychannel.readers.lines import TextFile, filled_lines
from noisychannel.readers.numbered_pairs import placed_chunks
from noisychannel.readers.places import PlacedPairs

_SAMPLE_ITEMS = 500
_LIKENESS_OF_A_MISSPELLING = 0.5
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


def _is_row(item: Any) -> bool:
    """Whether the item is an array that could be a header, or be compared with one."""
    return isinstance(item, list) and len(item) > 1 and all(isinstance(cell, str) for cell in item)


class _ItemReader:
    """Turns the items of one file into pairs.

    Args:
        unit: what the items' numbers count, for messages.
    """

    def __init__(self, file: TextFile, choice: ColumnChoice, unit: str) -> None:
        self._file = file
        self._choice = choice
        self._unit = unit
        self._columns_of_keys: dict[tuple[str, ...], Columns] = {}
        self._columns_of_arrays = choice.positions
        self._has_named_header = False

    def take_header(self, sample: Sequence[tuple[int, Any]]) -> bool:
        """Whether the first of these numbered items is an array of names, which then apply."""
        if not sample or not _is_row(sample[0][1]):
            return False
        rows = [Row(number, item) for number, item in sample if _is_row(item)]
        try:
            columns = self._choice.in_header(rows[0].cells)
            self._has_named_header = columns is not None
            if columns is None:
                head = unnamed_head(self._file, rows, self._choice, unit=self._unit)
                columns = head.columns if head.header else None
        except ValueError as error:
            raise self._error(rows[0].line, error) from error
        self._columns_of_arrays = columns or self._columns_of_arrays
        return columns is not None

    def goes_by_position(self, item: Any) -> bool:
        """Whether only their order says which of the item's strings is clean."""
        if self._choice.is_given or self._has_named_header:
            return False
        return not isinstance(item, dict) or are_numbered(list(item))

    def pair(self, number: int, item: Any) -> CountedPair:
        try:
            if isinstance(item, dict):
                return _pair_in(list(item.values()), self._object_columns(item))
            if isinstance(item, list) and len(item) > 1:
                return _pair_in(item, self._columns_of_arrays or self._columns_in_order(item))
            raise ValueError("expected an object or an array that holds a pair.")
        except ValueError as error:
            raise self._error(number, error) from error

    def _error(self, number: int, cause: ValueError) -> InputError:
        return InputError(f"{self._file.name}, {self._unit} {number}: {cause}")

    def _object_columns(self, item: dict[str, Any]) -> Columns:
        keys = tuple(item)
        if keys not in self._columns_of_keys:
            columns = self._choice.in_header(keys) or self._choice.positions
            if columns is None and are_numbered(keys):
                columns = self._columns_in_order(list(item.values()))
            if columns is None:
                raise ValueError(
                    f"the keys {', '.join(keys)[:80]} do not name a clean and a noisy string. "
                    "Choose with --columns clean=KEY,noisy=KEY."
                )
            self._columns_of_keys[keys] = columns
        return self._columns_of_keys[keys]

    def _columns_in_order(self, values: list[Any]) -> Columns:
        return self._choice.without_header([list(map(str, values))])


def _item_chunks(
    reader: _ItemReader, items: Iterator[tuple[int, Any]], name: str, has_lines: bool
) -> Iterator[PlacedPairs]:
    """From numbered items. Without lines, a pair's place is its number among the pairs."""
    sample = list(itertools.islice(items, _SAMPLE_ITEMS))
    if reader.take_header(sample):
        del sample[0]
    by_position = bool(sample) and reader.goes_by_position(sample[0][1])
    numbered = (
        (number if has_lines else at, reader.pair(number, item))
        for at, (number, item) in enumerate(itertools.chain(sample, items), 1)
    )
    unit = "line" if has_lines else "pair"
    return placed_chunks(numbered, name, unit, roles_by_position=by_position)


def json_line_pairs(
    file: TextFile, lines: Iterable[str], choice: ColumnChoice
) -> Iterator[PlacedPairs]:
    """One item a line."""
    items = ((number, parse_json(file, line, number)) for number, line in filled_lines(lines))
    return _item_chunks(_ItemReader(file, choice, "line"), items, file.name, has_lines=True)


def _items_from_columns(file: TextFile, columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise file.error(None, "its columns differ in length.")
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _items_from_indexed_columns(columns: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    return [{name: column.get(label) for name, column in columns.items()} for label in labels]


def _items_by_key(pairs: Iterable[tuple[str, Any]]) -> list[dict[str, Any]]:
    """As objects with numbered keys, because the first array of a file may be its header."""
    return [{"0": key, "1": value} for key, value in pairs]


def _has_column_names(data: dict[str, Any]) -> bool:
    """In ``{"right": ["rihgt"], "wrong": ["wrnog"]}`` the keys only happen to be names."""
    firsts = [value[0] if isinstance(value, list) and value else value for value in data.values()]
    misspelled = [
        key
        for key, first in zip(data, firsts, strict=True)
        if isinstance(first, str) and likeness(key, first) > _LIKENESS_OF_A_MISSPELLING
    ]
    return 2 * len(misspelled) <= len(data) and ColumnChoice(None).is_header(list(data))


def _items_in_object(file: TextFile, data: dict[str, Any], choice: ColumnChoice) -> list[Any]:
    """The items of a document that is one object, in whichever way it holds them."""
    arrays = {key: value for key, value in data.items() if isinstance(value, list)}
    item_arrays = [
        array for array in arrays.values() if array and isinstance(array[0], dict | list)
    ]
    keys_name_sides = bool(choice.names) or _has_column_names(data)
    names = data.get("columns")

    # {"columns": ["clean", "noisy"], "data": [["the", "teh"]]}, as pandas splits a frame.
    if _is_row(names) and "data" in arrays and all(isinstance(row, list) for row in data["data"]):
        return [dict(zip(data["columns"], row, strict=False)) for row in data["data"]]
    # {"clean": {"0": "the"}, "noisy": {"0": "teh"}}, as pandas writes one by default.
    if keys_name_sides and data and all(isinstance(column, dict) for column in data.values()):
        return _items_from_indexed_columns(data)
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
        return _items_by_key((key, value) for key, values in arrays.items() for value in values)
    # {"teh": "the"}, which is as often written the other way round.
    if choice.positions is not None:
        return _items_by_key(data.items())
    raise file.error(
        None,
        "its keys could be the clean or the noisy strings. Choose with --columns noisy,clean or "
        "--columns clean,noisy.",
    )


def json_pairs(file: TextFile, choice: ColumnChoice) -> Iterator[PlacedPairs]:
    """An array of items, an object that holds them, or JSON Lines under the name of JSON."""
    text = file.document()
    if _VALUE_THEN_ANOTHER.match(text) and not _ARRAY_AROUND_A_LINE.match(text):
        return json_line_pairs(file, re.split(r"\r\n|\r|\n", text), choice)
    data = parse_json(file, text)
    items = _items_in_object(file, data, choice) if isinstance(data, dict) else data
    if not isinstance(items, list):
        raise file.error(None, "expected an array of pairs.")
    reader = _ItemReader(file, choice, "item")
    return _item_chunks(reader, enumerate(items, 1), file.name, has_lines=False)
