"""Pictures of a channel, drawn without touching pyplot or the caller's settings."""

import contextlib
import functools
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noisychannel.channels.confusion import DELETED, ConfusionMatrix, visible
from noisychannel.exports.summaries import InsertionCounts
from noisychannel.kernels.compiler import Floats, Ints

MOST_SYMBOLS = 150
_ANNOTATED_SYMBOLS = 12
_LONGEST_LABEL = 16


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Labels are the user's text, never mathematics, and stay text in SVG."""
    settings: dict[Any, Any] = {
        "text.parse_math": False,
        "text.usetex": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "noisychannel",
    }
    settings |= {"font.family": "sans-serif", "font.sans-serif": ["DejaVu Sans", "Arial"]}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def render(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(
        content, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None
    )
    return content.getvalue()


@functools.cache
def _font_with(characters: str) -> str | None:
    """The name of an installed font that can draw all of these."""
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name != "DejaVu Sans")
    for font in fonts:
        if (
            font.style == "normal"
            and font.weight == 400
            and not font.name.startswith(("Last Resort", "cm", "STIX"))
        ):
            with contextlib.suppress(OSError, RuntimeError):
                if all(
                    font_manager.get_font(font.fname).get_char_index(ord(c)) for c in characters
                ):
                    return font.name
    return None


def _label(axis: Any, symbols: Sequence[str], size: float, drawn_here: bool) -> None:
    """Where no installed font has a symbol, a picture shows its code points in place of a box."""
    labels = [
        label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
        for label in map(visible, symbols)
    ]
    fonts = [_font_with(label) if drawn_here else "sans-serif" for label in labels]
    labels = [
        label if font else " ".join(f"U+{ord(c):04X}" for c in label.lstrip("◌")[:3])
        for label, font in zip(labels, fonts, strict=True)
    ]
    axis.set_ticks(range(len(labels)), labels, fontsize=size)
    for tick, label, font in zip(axis.get_major_ticks(), labels, fonts, strict=True):
        for text in (tick.label1, tick.label2):
            text.set_fontfamily(font or "sans-serif")
            text.set_rotation(90 * (axis.axis_name == "x" and len(label.lstrip("◌")) > 2))


def _most_confused(totals: Floats) -> Ints:
    return np.sort(np.argsort(-totals, kind="stable")[:MOST_SYMBOLS])


def heat_map(matrix: ConfusionMatrix, kind: str) -> Figure:
    """Errors in colour and copies in grey, so that the diagonal does not drown the rest."""
    errors = matrix.errors()
    rows = _most_confused(errors.sum(axis=1))
    columns = np.append(_most_confused(errors[rows, :-1].sum(axis=0)), -1)
    clean, noisy = (
        [matrix.clean[at] for at in rows],
        [(*matrix.noisy, DELETED)[at] for at in columns],
    )
    values, errors = matrix.values[np.ix_(rows, columns)], errors[np.ix_(rows, columns)]
    side = max(values.shape)
    cell = float(np.clip(7.0 / side, 0.13, 0.8))
    figure = Figure(
        (max(len(noisy) * cell + 2.6, 6.0), len(clean) * cell + 2.2), layout="constrained"
    )
    axes = figure.subplots()
    image = axes.imshow(
        errors,
        cmap="YlOrRd",
        norm=PowerNorm(0.5, 0, max(errors.max(), 1e-12)),
        interpolation="none",
    )
    axes.imshow(
        np.ma.masked_where(values == errors, values),
        cmap=ListedColormap(["#c8c8c8"]),
        interpolation="none",
    )
    for axis, symbols in ((axes.xaxis, noisy), (axes.yaxis, clean)):
        _label(axis, symbols, min(12, cell * 56), kind == "png")
        axis.set_ticks(np.arange(-0.5, len(symbols) - 1, 5 if side > 40 else 1), minor=True)
    axes.grid(which="minor", color="white", linewidth=0.8)
    axes.tick_params(
        which="both", length=0, labeltop=True, labelbottom=side > 40, labelright=side > 40
    )
    if side <= _ANNOTATED_SYMBOLS + 1:
        for (row, column), value in np.ndenumerate(values):
            text = f"{value:,.0f}" if matrix.counts else f"{value:.{3 + (value < 0.001)}f}"
            axes.text(
                column,
                row,
                text,
                ha="center",
                va="center",
                fontsize=min(11, cell * 17),
                color="white" if errors[row, column] > 0.45 * errors.max() else "black",
            )
    cut = len(rows) < len(matrix.clean) or len(columns) <= len(matrix.noisy)
    note = f"; the {MOST_SYMBOLS} most confused symbols" * cut
    axes.set(xlabel=f"noisy symbol (copies are grey{note})", ylabel="clean symbol")
    axes.xaxis.set_label_position("top")
    figure.colorbar(
        image,
        ax=axes,
        shrink=0.7,
        aspect=max(20, side // 2),
        label="expected count" if matrix.counts else "Pr[noisy | clean]",
    )
    return figure


def insertions_plot(table: InsertionCounts) -> Figure:
    """G for the five commonest lengths."""
    figure = Figure((5.5, 3.4), layout="constrained")
    axes = figure.subplots()
    for row in np.sort(np.argsort(-table.pairs, kind="stable")[:5]):
        probs = table.values[row]
        axes.plot(
            probs[: max(4, (probs.cumsum() < 0.995).sum() + 2)],
            marker=".",
            label=table.lengths[row],
        )
    axes.set(xlabel="insertions in a string", ylabel="probability", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(title="clean length")
    return figure


def training_plot(history: Sequence[dict[str, float]]) -> Figure:
    figure = Figure((5.5, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, label in (("train_nats", "training"), ("validation_nats", "validation")):
        if any(name in entry for entry in history):
            axes.plot(
                range(1, len(history) + 1),
                [entry.get(name, np.nan) for entry in history],
                marker=".",
                label=label,
            )
    axes.set(xlabel="epoch", ylabel="nats per pair")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure
