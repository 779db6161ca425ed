"""Strings, pairs and words from pandas, polars and NumPy.

Frames are known by their methods, so that neither library is imported or needed.
"""

import datetime
import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from noisychannel import column_names
from noisychannel.column_names import Columns, LexiconColumns
from noisychannel.errors import InputError, warn

_MISSING_TYPES = ("NoneType", "NAType", "NaTType")
_NOT_TEXT = (numbers.Number, np.bool_, bytes, dict, datetime.date, datetime.time)


def _is_missing(cell: Any) -> bool:
    is_nan = isinstance(cell, float | np.floating) and math.isnan(cell)
    return is_nan or type(cell).__name__ in _MISSING_TYPES


def _fault(cell: Any) -> str | None:
    """Why the cell is not text. Other objects pass, as a classifier also takes trees."""
    if _is_missing(cell):
        return (
            f"the value is missing ({cell}). Drop or fill such rows; pandas keeps NA, null and "
            "empty cells as text with keep_default_na=False."
        )
    if isinstance(cell, _NOT_TEXT):
        return f"{cell!r:.40} is not a string. Read the column as text, so that 007 stays 007."
    if isinstance(cell, list | tuple):
        for token in filter(_is_bad_token, cell):
            return f"a token must be a non-empty string, not {token!r:.40}."
    return None


def _is_bad_token(token: Any) -> bool:
    if isinstance(token, str):
        return not token
    return _is_missing(token) or isinstance(token, _NOT_TEXT)


class _Column(NamedTuple):
    """One column, which is converted only if it is used."""

    name: str
    values: Any  # A series, an index or an array.
    labels: Any = None  # pandas' index. Other rows go by their positions.

    def cells(self) -> list[Any]:
        to_list = getattr(self.values, "to_list", None) or self.values.tolist
        return list(to_list())

    def holds_numbers(self) -> bool:
        first = next((cell for cell in self.cells() if not _is_missing(cell)), None)
        return isinstance(first, numbers.Number)

    def texts(self, what: str) -> list[Any]:
        """Strings, and lists of tokens. ``what`` is the whole that messages name."""
        cells = self.cells()
        for at, cell in enumerate(cells):
            if not isinstance(cell, str):
                cells[at] = cell.tolist() if isinstance(cell, np.ndarray) else cell
                fault = _fault(cells[at])
                if fault:
                    raise self._error(what, at, fault)
        return cells

    def present(self, what: str) -> list[Any]:
        """Cells of any kind, none of which is missing."""
        cells = self.cells()
        for at, cell in enumerate(cells):
            if _is_missing(cell):
                raise self._error(what, at, f"the value is missing ({cell}).")
        return cells

    def counts(self, what: str) -> list[float]:
        counts = []
        for at, cell in enumerate(self.cells()):
            try:
                count = float(cell)
            except (TypeError, ValueError, OverflowError):
                count = math.nan
            if not 0 <= count < math.inf:
                raise self._error(what, at, f"the count {cell!r:.40} is not a number of 0 or more.")
            counts.append(count)
        return counts

    def _error(self, what: str, at: int, message: str) -> InputError:
        row = at if self.labels is None else self.labels.tolist()[at]
        column = f", column {self.name!r}" if self.name else ""
        return InputError(f"{what}, row {row!r}{column}: {message}")


def _is_lazy(value: Any) -> bool:
    return type(value).__name__ == "LazyFrame"


def is_frame(value: Any) -> bool:
    return _is_lazy(value) or (hasattr(type(value), "columns") and hasattr(type(value), "shape"))


def _is_pandas(value: Any) -> bool:
    return hasattr(type(value), "iloc")


def _is_series(value: Any) -> bool:
    """Also an index, and the array that pandas' ``unique`` gives."""
    kind = type(value)
    return hasattr(kind, "dtype") and (hasattr(kind, "to_list") or hasattr(kind, "isna"))


def _is_array_of_text(value: Any) -> bool:
    """An array of numbers with more axes than one holds attributes, and is no table."""
    return isinstance(value, np.ndarray) and (value.ndim < 2 or value.dtype.kind in "OSTU")


def is_table(value: Any) -> bool:
    """Whether it is a frame, a series or an array, and so for the functions of this module."""
    return is_frame(value) or _is_series(value) or _is_array_of_text(value)


def _name(label: Any) -> str:
    return "" if label is None else str(label)


def _columns(table: Any, what: str) -> list[_Column]:
    if _is_lazy(table):
        table = table.collect()
    if isinstance(table, np.ndarray):
        if table.ndim not in (1, 2):
            raise InputError(f"{what} must have 1 or 2 axes, not {table.ndim}.")
        if table.ndim == 1:
            return [_Column("", table)]
        return [_Column(str(at), values) for at, values in enumerate(table.T)]
    labels = table.index if _is_pandas(table) else None
    if not is_frame(table):
        return [_Column(_name(getattr(table, "name", None)), table, labels)]
    if _is_pandas(table):
        return [_Column(_name(name), values, labels) for name, values in table.items()]
    if hasattr(table, "get_columns"):
        return [_Column(values.name, values) for values in table.get_columns()]
    raise InputError(f"{what} is a {type(table).__name__}. Convert it to pandas or polars.")


def _with_index(table: Any, columns: list[_Column]) -> list[_Column]:
    """After ``value_counts`` or ``set_index``, pandas has the strings in its index."""
    if not _is_pandas(table) or type(table.index).__name__ == "RangeIndex":
        return columns
    index = table.index
    levels = [
        _Column(_name(name), index.get_level_values(at)) for at, name in enumerate(index.names)
    ]
    if not is_frame(table):
        columns = [columns[0]._replace(name="count")]
    return levels + columns


def _names(columns: Iterable[_Column]) -> list[str]:
    return [column.name for column in columns]


def _listed(columns: Iterable[_Column]) -> str:
    return ", ".join(_names(columns))[:80]


def table_texts(table: Any, what: str) -> list[Any]:
    """The strings in a table of one column. ``what`` is the argument's name, for messages."""
    columns = _columns(table, what)
    if len(columns) != 1:
        raise InputError(
            f"{what} must be one column of strings, but has {len(columns)}: {_listed(columns)}. "
            "Pass only the column that is meant."
        )
    return columns[0].texts(what)


def _pair_positions(columns: Sequence[_Column]) -> Columns | None:
    names = _names(columns)
    skipped = column_names.index_width(names)
    width = len(names) - skipped
    if width in (2, 3) and column_names.are_numbered(names[skipped:]):
        return Columns(clean=0, noisy=1, counts=2 if width == 3 else None).shifted(skipped)
    try:
        return column_names.pair_columns(names)
    except ValueError:
        return None


def table_pairs(table: Any) -> Iterable[Any]:
    """(clean, noisy, count) for each row; or the cells of a series that holds whole pairs."""
    what = "the pairs"
    own = _columns(table, what)
    if not is_frame(table) and len(own) == 1 and not own[0].holds_numbers():
        return own[0].cells()
    columns = own if _pair_positions(own) else _with_index(table, own)
    positions = _pair_positions(columns)
    if positions is None:
        raise InputError(
            f"the columns of the pairs ({_listed(columns)}) do not say which one is clean and "
            "which one is noisy. Rename those two to clean and noisy."
        )
    clean = columns[positions.clean].texts(what)
    noisy = columns[positions.noisy].texts(what)
    if positions.counts is None:
        return zip(clean, noisy, strict=True)
    return zip(clean, noisy, columns[positions.counts].counts(what), strict=True)


def table_noisy(table: Any) -> tuple[list[Any], list[float] | None, list[Any] | None]:
    """A frame's noisy strings; and their counts and their groups' names, if it has those."""
    what = "the noisy strings"
    columns = _columns(table, what)
    if len(columns) == 1:
        return columns[0].texts(what), None, None
    positions = column_names.noisy_columns(_names(columns))
    if positions is None:
        raise InputError(
            f"the frame's columns ({_listed(columns)}) do not say which one has the noisy strings. "
            "Rename it to noisy."
        )
    counts = None if positions.counts is None else columns[positions.counts].counts(what)
    names = None if positions.group is None else columns[positions.group].present(what)
    return columns[positions.noisy].texts(what), counts, names


def _lexicon_positions(columns: Sequence[_Column]) -> LexiconColumns | None:
    names = _names(columns)
    if len(names) == 1:
        return LexiconColumns(word=0, counts=None)
    if len(names) == 2:
        counts = 1 if column_names.are_numbered(names) else column_names.count_column(names)
        if counts is not None:
            return LexiconColumns(word=1 - counts, counts=counts)
    return column_names.lexicon_columns(names)


def table_words(table: Any) -> Iterator[tuple[Any, float]]:
    """Each word with its count, which is 1 if the table has none."""
    what = "the lexicon"
    columns = _columns(table, what)
    if all(column.holds_numbers() for column in columns):
        columns = _with_index(table, columns)
    positions = _lexicon_positions(columns)
    if positions is None:
        raise InputError(
            f"the columns of the lexicon ({_listed(columns)}) do not say which one has the words. "
            "Rename it to word, and any column of counts to count."
        )
    words = columns[positions.word].texts(what)
    if positions.counts is not None:
        return zip(words, columns[positions.counts].counts(what), strict=True)
    unused = [column for column in columns if column.holds_numbers()]
    if unused:
        warn(
            f"each word of the lexicon counts once, and its numbers ({_listed(unused)}) were left "
            "out. If they are counts, rename their column to count."
        )
    return ((word, 1.0) for word in words)
