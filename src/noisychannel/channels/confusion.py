"""A labelled confusion matrix."""

import html
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisychannel.kernels.compiler import Floats

DELETED = "<deleted>"
_DRAWN_SYMBOLS = 150
_DARKEST_SHADE = 0.8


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


@dataclass(frozen=True, eq=False)
class ConfusionMatrix:
    """What each clean symbol becomes. ``matrix["a", "e"]`` is one value; ``""`` is deletion.

    Attributes:
        values: ``[clean, noisy + 1]``; the last column is deletion.
        inserted: ``[noisy]``, the inserted symbols: Q, or their counts.
        counts: whether these are expected counts, and not probabilities.
    """

    clean: tuple[str, ...]
    noisy: tuple[str, ...]
    values: Floats
    inserted: Floats
    counts: bool = False

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The labels of the columns."""
        return (*self.noisy, "")

    def __getitem__(self, key: tuple[str, str]) -> float:
        clean, noisy = key
        if clean not in self.clean or noisy not in self.outcomes:
            raise KeyError(key)
        return float(self.values[self.clean.index(clean), self.outcomes.index(noisy)])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def to_dict(self) -> dict[str, dict[str, float]]:
        """In the form that ``from_probs`` takes as S."""
        outcomes = self.outcomes
        rows = (dict(zip(outcomes, row, strict=True)) for row in self.values.tolist())
        return dict(zip(self.clean, rows, strict=True))

    def errors(self) -> Floats:
        """``values`` with the copies set to zero."""
        columns = {symbol: column for column, symbol in enumerate(self.noisy)}
        errors = self.values.copy()
        for row, symbol in enumerate(self.clean):
            if symbol in columns:
                errors[row, columns[symbol]] = 0.0
        return errors

    def __repr__(self) -> str:
        what = "counts" if self.counts else "probabilities"
        return (
            f"ConfusionMatrix({what}, {len(self.clean)} clean by {len(self.noisy)} noisy symbols)"
        )

    def _repr_html_(self) -> str | None:
        if max(self.values.shape) > _DRAWN_SYMBOLS + 1:
            return None
        errors = self.errors()
        shades = _DARKEST_SHADE * np.sqrt(errors / (errors.max(initial=0.0) or 1.0))
        rows = ["<th></th>" + "".join(_html_label(symbol) for symbol in (*self.noisy, DELETED))]
        for symbol, values, row_shades in zip(self.clean, self.values, shades, strict=True):
            cells = [self._html_cell(*cell) for cell in zip(values, row_shades, strict=True)]
            rows.append(_html_label(symbol) + "".join(cells))
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        # The classes stop a notebook from reading symbols between dollar signs as mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore" style="font-size:70%">{body}</table>'

    def _html_cell(self, value: float, shade: float) -> str:
        decimals = 1 if self.counts else 3
        return f'<td style="background:rgba(230,85,13,{shade:.2f})">{value:.{decimals}f}</td>'


def _html_label(symbol: str) -> str:
    return f"<th>{html.escape(visible(symbol))}</th>"
