"""A labelled confusion matrix."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisychannel.display import import_pandas, notebook_table, visible
from noisychannel.kernels.compiler import Floats, Ints

DELETED = "<deleted>"
_DRAWN_SYMBOLS = 60
_DARKEST_SHADE = 0.8


def largest_in_order(totals: Floats, count: int) -> Ints:
    """The places of the largest ``count`` totals, ascending."""
    return np.sort(np.argsort(-totals, kind="stable")[:count])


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

    def to_pandas(self) -> Any:
        """A ``DataFrame`` with a row for each clean symbol. The column ``""`` is deletion."""
        frame = import_pandas().DataFrame(self.values.copy(), self.clean, self.outcomes)
        return frame.rename_axis(index="clean", columns="noisy")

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

    def most_confused(self, symbols: int) -> "ConfusionMatrix":
        """The rows and the columns with the most errors, at most so many of each."""
        errors = self.errors()
        rows = largest_in_order(errors.sum(axis=1), symbols)
        columns = largest_in_order(errors[rows, :-1].sum(axis=0), symbols)
        return ConfusionMatrix(
            clean=tuple(self.clean[row] for row in rows),
            noisy=tuple(self.noisy[column] for column in columns),
            values=self.values[np.ix_(rows, np.append(columns, len(self.noisy)))],
            inserted=self.inserted[columns],
            counts=self.counts,
        )

    def _repr_html_(self) -> str:
        shown = self.most_confused(_DRAWN_SYMBOLS)
        errors = shown.errors()
        shades = _DARKEST_SHADE * np.sqrt(errors / (errors.max(initial=0.0) or 1.0))
        rows = ["<th></th>" + "".join(_html_label(symbol) for symbol in (*shown.noisy, DELETED))]
        for symbol, values, row_shades in zip(shown.clean, shown.values, shades, strict=True):
            cells = [self._html_cell(*cell) for cell in zip(values, row_shades, strict=True)]
            rows.append(_html_label(symbol) + "".join(cells))
        is_cut = shown.values.shape != self.values.shape
        note = f"<p>The {_DRAWN_SYMBOLS} most confused symbols of {self!r}.</p>" if is_cut else ""
        return note + notebook_table(rows, "font-size:70%")

    def _html_cell(self, value: float, shade: float) -> str:
        decimals = 1 if self.counts else 3
        return f'<td style="background:rgba(230,85,13,{shade:.2f})">{value:.{decimals}f}</td>'


def _html_label(symbol: str) -> str:
    return f"<th>{html.escape(visible(symbol))}</th>"
