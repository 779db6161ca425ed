"""One self-contained HTML page about a channel."""

import base64
import importlib.resources
import string
from html import escape

from matplotlib.figure import Figure

from noisychannel.channels.alignment import Excerpt
from noisychannel.channels.base import Channel
from noisychannel.channels.confusion import ConfusionMatrix, visible
from noisychannel.exports import plots, summaries

_CONFUSIONS = 25
_MODELS = {"mstar": "An M* channel", "markov": "A Markov channel", "context": "A context channel"}


def _image(figure: Figure, description: str) -> str:
    content = base64.b64encode(plots.render(figure, "svg")).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{content}">'


def _example(excerpt: Excerpt) -> str:
    columns = []
    for at, step in enumerate(excerpt.steps):
        kind = "focus" if at == excerpt.focus else "other" if step[0] != step[1] else ""
        shown = step if step == (" ", " ") else (visible(side) or "·" for side in step)
        cells = "".join(f"<span>{escape(side)}</span>" for side in shown)
        columns.append(f'<span class="{kind}">{cells}</span>')
    return f'<span class="example">{"".join(columns)}</span>'


def _row(confusion: summaries.Confusion, excerpts: list[Excerpt]) -> str:
    sides = (confusion.clean, confusion.noisy)
    numbers = (
        f"{confusion.expected_count:,.{1 if confusion.denominator > 1 else 3}f}",
        f"{confusion.denominator:,.0f}",
        f"{confusion.rate:.2%}",
    )
    cells = [
        f"<td>{confusion.operation}</td>",
        *(f'<td class="symbol">{escape(visible(side))}</td>' for side in sides),
        *(f'<td class="number">{number}</td>' for number in numbers),
        f"<td>{''.join(_example(e) for e in excerpts if e.steps[e.focus] == sides)}</td>",
    ]
    return f"<tr>{''.join(cells)}</tr>"


def report(channel: Channel, matrix: ConfusionMatrix) -> str:
    summary = f"{_MODELS[channel.kind]} over {channel.extra_repr()}"
    if isinstance(pairs := channel.settings.get("pairs"), int):
        summary += f", trained on {pairs:,} pairs for {len(channel.history)} epochs"
    denominator = (
        "Counts are expected over all alignments of the training pairs, out of the uses of the "
        "clean symbol, or for an insertion out of all the places to insert."
        if channel.tallies
        else "Each rate is for one use of the clean symbol."
    )
    template = (
        importlib.resources.files("noisychannel.exports").joinpath("report.html").read_text("utf-8")
    )
    return string.Template(template).substitute(
        symbols="tokens" if channel.tokenizer.tokens else "characters",
        summary=escape(summary + "."),
        heat_map=_image(plots.heat_map(matrix, "svg"), "confusion matrix"),
        denominator=denominator,
        confusions="\n".join(
            _row(row, channel.excerpts)
            for row in summaries.ranked_confusions(channel)[:_CONFUSIONS]
        ),
        insertions=_image(
            plots.insertions_plot(summaries.insertion_counts(channel)), "distribution of insertions"
        ),
        training=_image(plots.training_plot(channel.history), "training curve")
        if channel.history
        else "<p>This channel has no record of training.</p>",
    )
