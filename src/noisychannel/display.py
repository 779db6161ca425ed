"""Showing symbols and tables to people, in a notebook or elsewhere."""

import html
import importlib
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from noisychannel.errors import InputError

_SHOWN_ROWS = 30


def _visible_character(character: str) -> str:
    if character == " ":
        return "␣"
    return character if character.isprintable() else ascii(character).strip("'")


def visible(symbol: str) -> str:
    """A label under which a space, a control character or a lone accent can be seen."""
    label = "".join(_visible_character(character) for character in symbol)
    if symbol and unicodedata.category(symbol[0]).startswith("M"):
        return "◌" + label
    return label


def visible_text(text: str) -> str:
    """Like ``visible``, for words: only a space at either end needs a mark."""
    first, *others = text.split(" ")
    if not first or text.endswith(" "):
        return visible(text)
    return " ".join([visible(first), *map(visible, others)])


def format_count(count: float) -> str:
    """Whole where that loses little, since expected counts and weights have fractions."""
    if count >= 100 or abs(count - round(count)) < 1e-6:
        return f"{count:,.0f}"
    return f"{count:.1f}" if count >= 1 else f"{count:.2f}"


def format_rate(rate: float) -> str:
    """As a percentage that keeps two digits of a small one."""
    if rate >= 0.1:
        return f"{rate:.1%}"
    if rate >= 0.001 or rate == 0:
        return f"{rate:.2%}"
    return f"{100 * rate:.2g}%" if rate >= 1e-6 else "<0.0001%"


def notebook_table(rows: Iterable[str], style: str = "") -> str:
    """``rows`` are cells in HTML."""
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    # The classes stop a notebook from reading symbols between dollar signs as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore" style="{style}">{body}</table>'


def import_pandas() -> Any:
    try:
        return importlib.import_module("pandas")
    except ImportError:
        raise InputError("to_pandas needs pandas, which is not installed.") from None


def _cell(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    else:
        text = "" if value is None else visible_text(str(value))
    return f"<td>{html.escape(text)}</td>"


class Table(list[dict[str, Any]]):
    """A list with a dictionary for each row, so ``polars.DataFrame(table)`` works too.

    Attributes:
        columns: the rows' keys.
    """

    def __init__(self, columns: Iterable[str], rows: Iterable[Sequence[Any]] = ()) -> None:
        self.columns = tuple(columns)
        super().__init__(dict(zip(self.columns, row, strict=True)) for row in rows)

    def to_pandas(self) -> Any:
        """A ``pandas.DataFrame``."""
        return import_pandas().DataFrame(list(self), columns=self.columns)

    def _repr_html_(self) -> str:
        rows = ["".join(f"<th>{html.escape(name)}</th>" for name in self.columns)]
        rows += ["".join(map(_cell, row.values())) for row in self[:_SHOWN_ROWS]]
        if len(self) > _SHOWN_ROWS:
            more = f"and {len(self) - _SHOWN_ROWS:,} more rows"
            rows.append(f'<td colspan="{len(self.columns)}">{more}</td>')
        return notebook_table(rows)
