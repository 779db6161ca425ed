"""One self-contained HTML page about a channel."""

import base64
import importlib.resources
import string
from html import escape

from matplotlib.figure import Figure

from noisychannel.channels.alignment import Excerpt
from noisychannel.channels.channel import Channel
from noisychannel.channels.confusion import visible
from noisychannel.channels.lazy_totals import LazyMatrix
from noisychannel.exports import plots
from noisychannel.exports.confusions import Confusion, ranked_confusions
from noisychannel.exports.heat_map import heat_map
from noisychannel.exports.insertions import insertion_table

_CONFUSIONS = 25
_MODELS = {
    "mstar": "An M* channel",
    "markov": "A Markov channel",
    "context": "A context channel",
    "neural": "A neural channel",
}


def _image(figure: Figure, description: str) -> str:
    content = base64.b64encode(plots.render(figure, "svg")).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{content}">'


def _step(clean: str, noisy: str, in_focus: bool) -> str:
    """One column of an example: the clean side above the noisy side."""
    style = ""
    if in_focus:
        style = "focus"
    elif clean != noisy:
        style = "other"
    sides = [clean, noisy]
    if sides != [" ", " "]:
        sides = [visible(side) or "·" for side in sides]
    cells = "".join(f"<span>{escape(side)}</span>" for side in sides)
    return f'<span class="{style}">{cells}</span>'


def _example(excerpt: Excerpt) -> str:
    steps = (_step(*sides, at == excerpt.focus) for at, sides in enumerate(excerpt.steps))
    return f'<span class="example">{"".join(steps)}</span>'


def _row(confusion: Confusion, excerpts: list[Excerpt]) -> str:
    sides = (confusion.clean, confusion.noisy)
    decimals = 1 if confusion.denominator > 1 else 3
    numbers = (
        f"{confusion.expected_count:,.{decimals}f}",
        f"{confusion.denominator:,.0f}",
        f"{confusion.rate:.2%}",
    )
    examples = [_example(excerpt) for excerpt in excerpts if excerpt.steps[excerpt.focus] == sides]
    cells = [
        f"<td>{confusion.operation}</td>",
        *(f'<td class="symbol">{escape(visible(side))}</td>' for side in sides),
        *(f'<td class="number">{number}</td>' for number in numbers),
        f"<td>{''.join(examples)}</td>",
    ]
    return f"<tr>{''.join(cells)}</tr>"


def _summary(channel: Channel) -> str:
    model = _MODELS.get(channel.kind, f"A channel of the kind {channel.kind}")
    symbols = f"{len(channel.clean_symbols)} clean and {len(channel.noisy_symbols)} noisy symbols"
    pairs = channel.settings.get("pairs")
    if not isinstance(pairs, int):
        return f"{model} over {symbols}."
    return f"{model} over {symbols}, trained on {pairs:,} pairs for {len(channel.history)} epochs."


def _meaning_of_counts(channel: Channel, counts: bool) -> str:
    denominators = (
        "out of the uses of the clean symbol, or for an insertion out of all the places to insert."
    )
    if counts:
        return f"Counts are expected over all alignments of the training pairs, {denominators}"
    if channel.typical_text.known:
        return f"Counts are what the channel expects in the clean training text, {denominators}"
    return "Each rate is for one use of the clean symbol."


def _training(channel: Channel) -> str:
    if not channel.history:
        return "<p>This channel has no record of training.</p>"
    return _image(plots.training_plot(channel.history), "training curve")


def report(channel: Channel, matrix: LazyMatrix) -> str:
    template = importlib.resources.files("noisychannel.exports") / "report.html"
    confusions = ranked_confusions(channel, matrix.counts)[:_CONFUSIONS]
    insertions = plots.insertions_plot(insertion_table(channel))
    return string.Template(template.read_text("utf-8")).substitute(
        symbols="tokens" if channel.tokenizer.tokens else "characters",
        summary=escape(_summary(channel)),
        heat_map=_image(heat_map(matrix, "svg"), "confusion matrix"),
        denominator=_meaning_of_counts(channel, matrix.counts),
        confusions="\n".join(_row(confusion, channel.excerpts) for confusion in confusions),
        insertions=_image(insertions, "distribution of insertions"),
        training=_training(channel),
    )
