"""How a channel describes itself, in a report or a notebook."""

import html
from collections.abc import Callable, Mapping
from typing import Any

from noisychannel.channels.counts import Window
from noisychannel.channels.lazy_totals import LazyMatrix
from noisychannel.display import Table, format_rate
from noisychannel.survey.survey import Survey

_TITLES = {
    "mstar": "An M* channel",
    "markov": "A Markov channel",
    "context": "A context channel",
    "neural": "A neural channel",
}
_SHOWN_SEGMENTS = 10
_SHOWN_SYMBOLS = 30


def title(kind: str, window: Window) -> str:
    memory = " with memory" if kind == "context" and window.memory else ""
    return _TITLES.get(kind, f"A channel of the kind {kind}") + memory


def sentence(title: str, size: str, settings: Mapping[str, Any], epochs: int) -> str:
    """A channel's kind, its size and its training."""
    pairs = settings.get("pairs")
    if not isinstance(pairs, int):
        return f"{title} over {size}."
    data = "noisy strings, whose errors were inferred," if settings.get("unpaired") else "pairs"
    return f"{title} over {size}, trained on {pairs:,} {data} for {epochs} epochs."


def for_a_notebook(summary: str, survey: Survey | None, matrix: Callable[[], LazyMatrix]) -> str:
    """HTML: what went wrong in training, or for a channel that has had none, its matrix."""
    opening = f"<p>{html.escape(summary)}</p>"
    if survey is None:
        lazy = matrix()
        return opening + lazy.only(lazy.most_confused(_SHOWN_SYMBOLS))._repr_html_()
    rows = [
        (one.operation, one.clean, one.noisy, *one.figures())
        for one in survey.segments[:_SHOWN_SEGMENTS]
    ]
    table = Table(("edit", "clean", "noisy", "count", "out of", "rate"), rows)
    findings = (
        f"<p>Those have {format_rate(survey.characters.rate)} character errors and "
        f"{format_rate(survey.words.rate)} word errors. The commonest:</p>"
    )
    return opening + findings + table._repr_html_()
