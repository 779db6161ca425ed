"""A labelled confusion matrix."""

import html
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisychannel.kernels.compiler import Floats

DELETED = "<deleted>"
_DRAWN_SYMBOLS = 150


def visible(symbol: str) -> str:
    """A label under which a space, a control character or a lone accent can be seen."""

    def shown(character: str) -> str:
        if character == " ":
            return "␣"
        return character if character.isprintable() else ascii(character)[1:-1]

    lone_accent = bool(symbol) and unicodedata.category(symbol[0]).startswith("M")
    return "◌" * lone_accent + "".join(map(shown, symbol))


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

    def __getitem__(self, key: tuple[str, str]) -> float:
        clean, noisy = key
        if clean not in self.clean or noisy not in (*self.noisy, ""):
            raise KeyError(key)
        return float(self.values[self.clean.index(clean), (*self.noisy, "").index(noisy)])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def to_dict(self) -> dict[str, dict[str, float]]:
        """In the form that ``from_probs`` takes as S."""
        rows = (dict(zip((*self.noisy, ""), row, strict=True)) for row in self.values.tolist())
        return dict(zip(self.clean, rows, strict=True))

    def errors(self) -> Floats:
        """``values`` with the copies set to zero."""
        copies = np.array(self.clean, object)[:, None] == np.array((*self.noisy, ""), object)
        return np.where(copies, 0.0, self.values)

    def __repr__(self) -> str:
        what = "counts" if self.counts else "probabilities"
        return (
            f"ConfusionMatrix({what}, {len(self.clean)} clean by {len(self.noisy)} noisy symbols)"
        )

    def _repr_html_(self) -> str | None:
        if max(self.values.shape) > _DRAWN_SYMBOLS + 1:
            return None

        def label(symbol: str) -> str:
            return f"<th>{html.escape(visible(symbol))}</th>"

        errors = self.errors()
        shades = np.sqrt(errors / max(errors.max(initial=0.0), 1e-300)) * 0.8
        rows = ["<th></th>" + "".join(map(label, (*self.noisy, DELETED)))]
        for symbol, values, row in zip(self.clean, self.values, shades, strict=True):
            cells = (
                f'<td style="background:rgba(230,85,13,{shade:.2f})">'
                f"{value:.{1 if self.counts else 3}f}</td>"
                for value, shade in zip(values, row, strict=True)
            )
            rows.append(label(symbol) + "".join(cells))
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        # The classes stop a notebook from reading symbols between dollar signs as mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore" style="font-size:70%">{body}</table>'
