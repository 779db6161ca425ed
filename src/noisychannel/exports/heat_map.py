"""A confusion matrix as a picture."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure

from noisychannel.channels.confusion import DELETED, visible
from noisychannel.channels.lazy_totals import LazyMatrix
from noisychannel.kernels.compiler import Floats, Ints

MOST_SYMBOLS = 150
_ANNOTATED_SYMBOLS = 12  # Up to so many, each cell shows its number.
_CROWDED_SYMBOLS = 40  # Above so many, labels go on all sides and the grid is sparser.
_LONGEST_LABEL = 16
_ANY_FONT = "sans-serif"
_UNSUITABLE_FONTS = ("Last Resort", "cm", "STIX")


class _Shown(NamedTuple):
    """The part of a matrix that is drawn. The last column is deletion."""

    clean: list[str]
    noisy: list[str]
    values: Floats
    errors: Floats
    is_cut: bool


def _most_confused(totals: Floats) -> Ints:
    return np.sort(np.argsort(-totals, kind="stable")[:MOST_SYMBOLS])


def _shown(matrix: LazyMatrix) -> _Shown:
    clean = matrix.clean
    by_row = np.concatenate([part.errors().sum(axis=1) for part in matrix.parts()])
    part = matrix.only([clean[row] for row in _most_confused(by_row)])
    errors = part.errors()
    deleted = len(part.noisy)
    symbols = _most_confused(errors[:, :deleted].sum(axis=0))
    columns = np.append(symbols, deleted)
    return _Shown(
        clean=list(part.clean),
        noisy=[*(part.noisy[column] for column in symbols), DELETED],
        values=part.values[:, columns],
        errors=errors[:, columns],
        is_cut=len(part.clean) < len(clean) or len(symbols) < len(part.noisy),
    )


@functools.cache
def _font_with(characters: str) -> str | None:
    """The name of an installed font that can draw all of these."""
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name != "DejaVu Sans")
    for font in fonts:
        if font.style != "normal" or font.weight != 400 or font.name.startswith(_UNSUITABLE_FONTS):
            continue
        with contextlib.suppress(OSError, RuntimeError):
            glyphs = font_manager.get_font(font.fname)
            if all(glyphs.get_char_index(ord(character)) for character in characters):
                return font.name
    return None


def _label_and_font(symbol: str, drawn_here: bool) -> tuple[str, str]:
    """Where no installed font has a symbol, a picture shows its code points in place of a box."""
    label = visible(symbol)
    if len(label) > _LONGEST_LABEL:
        label = label[: _LONGEST_LABEL - 1] + "…"
    font = _font_with(label) if drawn_here else _ANY_FONT
    if font is None:
        code_points = [f"U+{ord(character):04X}" for character in label.lstrip("◌")[:3]]
        return " ".join(code_points), _ANY_FONT
    return label, font


def _label_axis(axis: Any, symbols: Sequence[str], size: float, drawn_here: bool) -> None:
    labelled = [_label_and_font(symbol, drawn_here) for symbol in symbols]
    axis.set_ticks(range(len(symbols)), [label for label, _ in labelled], fontsize=size)
    for tick, (label, font) in zip(axis.get_major_ticks(), labelled, strict=True):
        too_wide = axis.axis_name == "x" and len(label.lstrip("◌")) > 2
        for text in (tick.label1, tick.label2):
            text.set_fontfamily(font)
            text.set_rotation(90 if too_wide else 0)


def _annotate(axes: Axes, shown: _Shown, counts: bool, size: float) -> None:
    for (row, column), value in np.ndenumerate(shown.values):
        decimals = 4 if value < 0.001 else 3
        text = f"{value:,.0f}" if counts else f"{value:.{decimals}f}"
        is_dark = shown.errors[row, column] > 0.45 * shown.errors.max()
        colour = "white" if is_dark else "black"
        axes.text(column, row, text, ha="center", va="center", fontsize=size, color=colour)


def heat_map(matrix: LazyMatrix, format: str) -> Figure:
    """Errors in colour and copies in grey, so that the diagonal does not drown the rest.

    Args:
        format: ``png``, whose fonts are this machine's, or ``svg``, whose fonts are the viewer's.
    """
    shown = _shown(matrix)
    side = max(shown.values.shape)
    crowded = side > _CROWDED_SYMBOLS
    cell_inches = float(np.clip(7.0 / side, 0.13, 0.8))
    width = max(len(shown.noisy) * cell_inches + 2.6, 6.0)
    height = len(shown.clean) * cell_inches + 2.2
    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots()

    scale = PowerNorm(0.5, 0, max(shown.errors.max(), 1e-12))
    image = axes.imshow(shown.errors, cmap="YlOrRd", norm=scale, interpolation="none")
    copies = np.ma.masked_where(shown.values == shown.errors, shown.values)
    axes.imshow(copies, cmap=ListedColormap(["#c8c8c8"]), interpolation="none")
    if side <= _ANNOTATED_SYMBOLS + 1:
        _annotate(axes, shown, matrix.counts, min(11, cell_inches * 17))

    for axis, symbols in ((axes.xaxis, shown.noisy), (axes.yaxis, shown.clean)):
        _label_axis(axis, symbols, min(12, cell_inches * 56), drawn_here=format == "png")
        axis.set_ticks(np.arange(-0.5, len(symbols) - 1, 5 if crowded else 1), minor=True)
    axes.grid(which="minor", color="white", linewidth=0.8)
    axes.tick_params(which="both", length=0, labeltop=True, labelbottom=crowded, labelright=crowded)
    note = f"; the {MOST_SYMBOLS} most confused symbols" if shown.is_cut else ""
    axes.set(xlabel=f"noisy symbol (copies are grey{note})", ylabel="clean symbol")
    axes.xaxis.set_label_position("top")
    unit = "expected count" if matrix.counts else "Pr[noisy | clean]"
    figure.colorbar(image, ax=axes, shrink=0.7, aspect=max(20, side // 2), label=unit)
    return figure
