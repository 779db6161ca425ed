"""Counts as people write them: ``12``, ``1,234``, ``1 234``, ``1e6``, ``0.5``, ``0,5``."""

import math
import re
from collections.abc import Iterable

# The marks that can only separate thousands. A point or a comma may also be the decimal mark.
_GROUPING_MARKS = "'’ \u00a0\u202f_"
_GROUPED_PATTERN = rf"[1-9]\d{{0,2}}(?:[,.{_GROUPING_MARKS}]\d{{3}})+(?:[.,]\d+)?"
_UNGROUPED_PATTERN = r"\+?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?"
COUNT_PATTERN = f"(?:{_GROUPED_PATTERN}|{_UNGROUPED_PATTERN})"

_ANY_COUNT = re.compile(COUNT_PATTERN)
_GROUPED_COUNT = re.compile(_GROUPED_PATTERN)
_GROUPED_BY_POINTS = re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+")
# A mark cannot separate thousands if it follows a lone zero, or has not three digits after it.
_SURE_DECIMAL_MARK = re.compile(
    r"(?P<before_fraction>[.,])(?:\d{1,2}|\d{4,})(?:[eE].*)?$|^0(?P<after_zero>[.,])"
)
_TOTALS = (
    *("total", "totals", "grand total", "subtotal", "sum"),
    *("summe", "gesamt", "gesamtergebnis", "somme", "suma", "soma", "totale", "totaal", "итого"),
)
_OTHER_MARK = {".": ",", ",": "."}


def is_count(text: str) -> bool:
    return _ANY_COUNT.fullmatch(text) is not None


def is_total(label: str) -> bool:
    """Whether this could be how a spreadsheet labels the sum under a column of counts."""
    return label.strip().lower().removesuffix(":") in _TOTALS


def _evident_decimal_mark(text: str) -> str | None:
    """The decimal mark of the count's writer, if this one count shows it."""
    if text.count(".") > 1 and _GROUPED_BY_POINTS.fullmatch(text):
        return ","
    match = _SURE_DECIMAL_MARK.search(text)
    if match is None:
        return None
    return match["before_fraction"] or match["after_zero"]


def column_decimal_mark(sample: Iterable[str]) -> str | None:
    """What settles ``1.234`` and ``1,234``: the mark of the last count that shows one, if any."""
    mark = None
    for text in sample:
        mark = _evident_decimal_mark(text.strip()) or mark
    return mark


def _decimal_mark_in(text: str, column_mark: str | None) -> str:
    """Which of the point and the comma is the decimal mark in this count."""
    if not _GROUPED_COUNT.fullmatch(text):
        # With no groups, the one mark that it may have is decimal, whatever the column says.
        return "," if "," in text else "."
    if column_mark is not None:
        return column_mark
    if _GROUPED_BY_POINTS.fullmatch(text):
        raise ValueError(
            f"the count {text} could be {text.replace('.', '')} or {text}0. Write it as one of "
            "those."
        )
    return "."


def _in_python_notation(text: str, column_mark: str | None) -> str:
    if not is_count(text):
        raise ValueError(f"the count {text!r:.40} is not a number of 0 or more.")
    decimal_mark = _decimal_mark_in(text, column_mark)
    ungrouped = re.sub(f"[{_OTHER_MARK[decimal_mark]}{_GROUPING_MARKS}]", "", text)
    return ungrouped.replace(decimal_mark, ".")


def read_count(text: str, column_mark: str | None) -> float:
    """A finite count of 0 or more. Raises ValueError with the cause, for the caller to place.

    Args:
        column_mark: the ``column_decimal_mark`` of the count's column.
    """
    text = text.strip()
    if not (text.isascii() and text.isdigit()):
        text = _in_python_notation(text, column_mark)
    if text.count(".") > 1 or not math.isfinite(float(text)):
        raise ValueError(f"the count {text!r:.40} cannot be read.")
    return float(text)
