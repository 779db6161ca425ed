"""Pictures of a channel, drawn without touching pyplot or the caller's settings."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noisychannel.exports.insertions import InsertionTable

_SIZE = (5.5, 3.4)
_PLOTTED_LENGTHS = 5
_PLOTTED_SHARE = 0.995
_FEWEST_POINTS = 4

# Labels are the user's text, never mathematics, and stay text in SVG.
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "noisychannel",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial"],
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Every figure is drawn and rendered inside this."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def render(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    undated = {"Date": None} if format == "svg" else None
    figure.savefig(content, format=format, dpi=130, metadata=undated)
    return content.getvalue()


def insertions_plot(table: InsertionTable) -> Figure:
    """G for the commonest lengths."""
    figure = Figure(_SIZE, layout="constrained")
    axes = figure.subplots()
    for row in np.sort(np.argsort(-table.pairs, kind="stable")[:_PLOTTED_LENGTHS]):
        probs = table.values[row]
        points = max(_FEWEST_POINTS, np.count_nonzero(probs.cumsum() < _PLOTTED_SHARE) + 2)
        axes.plot(probs[:points], marker=".", label=table.lengths[row])
    axes.set(xlabel="insertions in a string", ylabel="probability", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(title="clean length")
    return figure


def training_plot(history: Sequence[dict[str, float]]) -> Figure:
    figure = Figure(_SIZE, layout="constrained")
    axes = figure.subplots()
    epochs = range(1, len(history) + 1)
    for name, label in (("train_nats", "training"), ("validation_nats", "validation")):
        if any(name in entry for entry in history):
            nats = [entry.get(name, np.nan) for entry in history]
            axes.plot(epochs, nats, marker=".", label=label)
    axes.set(xlabel="epoch", ylabel="nats per pair")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure
