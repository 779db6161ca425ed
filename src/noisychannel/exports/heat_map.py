"""A confusion matrix as a picture."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from noisychannel.channels.channel import Channel
from noisychannel.channels.confusion import DELETED
from noisychannel.display import format_count, visible, visible_text
from noisychannel.exports.colour_scale import SEEN, ColourScale
from noisychannel.exports.segments import symbol_uses
from noisychannel.kernels.compiler import Flags, Floats

MOST_SYMBOLS = 150
_ANNOTATED_SYMBOLS = 12  # Up to so many, each cell shows its number.
_CROWDED_SYMBOLS = 40  # Above so many, labels go on all sides and the grid is sparser.
_LONGEST_LABEL = 16
_NAMED_SEGMENTS = 4
_ANY_FONT = "sans-serif"
_OWN_FONT = "DejaVu Sans"  # It comes with matplotlib.
_UNSUITABLE_FONTS = ("Last Resort", "cm", "STIX")


class _Shown(NamedTuple):
    """The part of a matrix that is drawn. The last column is deletion."""

    clean: list[str]
    noisy: list[str]
    values: Floats
    errors: Floats
    is_smoothed: Flags  # Training saw no such error.
    is_cut: bool


def _shown(channel: Channel, counts: bool) -> _Shown:
    matrix = channel.lazy_matrix(counts)
    rows = matrix.only(matrix.most_confused(MOST_SYMBOLS))
    part = rows.most_confused(MOST_SYMBOLS)
    is_smoothed = np.zeros(part.values.shape, bool)
    if channel.training_counts is not None and not counts:
        counted = channel.lazy_matrix(counts=True).only(part.clean)
        columns = [counted.outcomes.index(outcome) for outcome in part.outcomes]
        is_smoothed = counted.values[:, columns] < SEEN
    return _Shown(
        clean=list(part.clean),
        noisy=[*part.noisy, DELETED],
        values=part.values,
        errors=part.errors(),
        is_smoothed=is_smoothed,
        is_cut=len(part.clean) < len(matrix.clean) or len(part.noisy) < len(rows.noisy),
    )


@functools.cache
def _font_with(characters: str) -> str | None:
    """The name of an installed font that can draw all of these."""
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name != _OWN_FONT)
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


def _annotate(axes: Axes, shown: _Shown, scale: ColourScale, counts: bool, size: float) -> None:
    is_dark = (scale.shades(shown.errors, 3) == 2) & ~shown.is_smoothed
    for (row, column), value in np.ndenumerate(shown.values):
        decimals = 4 if value < 0.001 else 3
        text = f"{value:,.0f}" if counts else f"{value:.{decimals}f}"
        colour = "white" if is_dark[row, column] else "black"
        axes.text(column, row, text, ha="center", va="center", fontsize=size, color=colour)


def _with_two_digits(value: float) -> str:
    decimals = max(0, 1 - math.floor(math.log10(value)))
    return f"{value:,.{decimals}f}"


def _caption(channel: Channel, drawn_here: bool) -> str:
    """The commonest confusions of several symbols, which no cell shows."""
    segments = [] if channel.training_survey is None else channel.training_survey.segments
    named = []
    for segment in segments:
        sides = (segment.clean, segment.noisy)
        text = " → ".join(visible_text(side) or "nothing" for side in sides)
        is_long = max(len(channel.tokenizer.split(side)) for side in sides) > 1
        fits = len(text) <= _LONGEST_LABEL and (not drawn_here or _font_with(text) == _OWN_FONT)
        if is_long and fits:
            named.append(f"{text} ({format_count(segment.expected_count)})")
        if len(named) == _NAMED_SEGMENTS:
            break
    return f"Commonest of several symbols:\n{',   '.join(named)}" if named else ""


def heat_map(channel: Channel, counts: bool, format: str) -> Figure:
    """Errors in colour and copies in grey, so that the diagonal does not drown the rest.

    Args:
        format: ``png``, whose fonts are this machine's, or ``svg``, whose fonts are the viewer's.
    """
    shown = _shown(channel, counts)
    side = max(shown.values.shape)
    crowded = side > _CROWDED_SYMBOLS
    cell_inches = float(np.clip(7.0 / side, 0.13, 0.8))
    width = max(len(shown.noisy) * cell_inches + 2.6, 6.0)
    height = len(shown.clean) * cell_inches + 2.2
    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots()

    uses = symbol_uses(channel)
    scale = ColourScale.of(shown.errors, np.array([uses[symbol] for symbol in shown.clean]))
    colours = shown.errors.clip(*scale)
    image = axes.imshow(colours, cmap="YlOrRd", norm=LogNorm(*scale), interpolation="none")
    copies = np.ma.masked_where(shown.values == shown.errors, shown.values)
    veil = np.ma.masked_where(~shown.is_smoothed, shown.values)
    axes.imshow(veil, cmap=ListedColormap(["white"]), alpha=0.7, interpolation="none")
    axes.imshow(copies, cmap=ListedColormap(["#c8c8c8"]), interpolation="none")
    if side <= _ANNOTATED_SYMBOLS + 1:
        _annotate(axes, shown, scale, counts, min(11, cell_inches * 17))

    for axis, symbols in ((axes.xaxis, shown.noisy), (axes.yaxis, shown.clean)):
        _label_axis(axis, symbols, min(12, cell_inches * 56), drawn_here=format == "png")
        axis.set_ticks(np.arange(-0.5, len(symbols) - 1, 5 if crowded else 1), minor=True)
    axes.grid(which="minor", color="white", linewidth=0.8)
    axes.tick_params(which="both", length=0, labeltop=True, labelbottom=crowded, labelright=crowded)
    note = f"; the {MOST_SYMBOLS} most confused symbols" if shown.is_cut else ""
    note += "; errors not seen in training are faded" if shown.is_smoothed.any() else ""
    axes.set(xlabel=f"noisy symbol\n(copies are grey{note})", ylabel="clean symbol")
    axes.xaxis.set_label_position("top")
    unit = "expected count" if counts else "Pr[noisy | clean]"
    bar = figure.colorbar(image, ax=axes, shrink=0.7, aspect=max(20, side // 2), label=unit)
    ticks = scale.bounds(4).tolist()
    bar.set_ticks(ticks, labels=[_with_two_digits(tick) for tick in ticks])
    bar.minorticks_off()
    figure.supxlabel(_caption(channel, drawn_here=format == "png"), fontsize=9)
    return figure
