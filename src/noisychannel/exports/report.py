"""One self-contained HTML page about a channel, and about what goes wrong in some pairs.

The templates are in ``templates/``. They escape every value, so users' symbols stay text.
"""

import base64
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from noisychannel.channels.channel import Channel
from noisychannel.display import format_count, format_rate, visible, visible_text
from noisychannel.exports import plots
from noisychannel.exports.contexts import context_effects, has_contexts
from noisychannel.exports.insertions import insertion_table
from noisychannel.exports.report_matrix import SHADES, matrix_view
from noisychannel.exports.segments import Evidence, evidence_of
from noisychannel.survey.segments import RANKED

LISTED_SEGMENTS = 300
_LONGEST_COLUMN = 12  # Copies are set together, in pieces after which a line may break.
# Persian, Indic scripts and emoji are spelled with these, so a copy leaves them to the browser.
_WITHOUT_JOINERS = str.maketrans("", "", "\N{ZERO WIDTH NON-JOINER}\N{ZERO WIDTH JOINER}")

Steps = Sequence[tuple[str, str]]


class HeldOutFindings(NamedTuple):
    """What an evaluation adds to the report.

    Attributes:
        figures: what ``evaluate`` returns.
        remaining: a survey of the corrected strings against the clean ones, if there are any.
        worst_pairs: the number and the aligned steps of those with the most errors.
    """

    figures: Mapping[str, Any]
    evidence: Evidence
    remaining: Evidence | None
    worst_pairs: Sequence[tuple[int, Steps]]


class _Column(NamedTuple):
    """Of an example, which has the clean side above the noisy side."""

    clean: str
    noisy: str
    style: str


def _copy_columns(symbols: list[str], tokens: bool) -> Iterator[_Column]:
    """Letters are kept together where they can be, since many scripts join them."""
    piece = ""
    for at, symbol in enumerate(symbols, 1):
        piece += symbol if symbol.translate(_WITHOUT_JOINERS).isprintable() else visible(symbol)
        if tokens or symbol == " " or len(piece) >= _LONGEST_COLUMN or at == len(symbols):
            yield _Column(piece, piece, "copy")
            piece = ""


def _columns(steps: Steps, focus: int | None, tokens: bool) -> Iterator[_Column]:
    """Without a ``focus``, every error stands out."""
    for is_copy, group in itertools.groupby(enumerate(steps), lambda step: len(set(step[1])) == 1):
        if is_copy:
            yield from _copy_columns([clean for _, (clean, _) in group], tokens)
            continue
        for at, sides in group:
            clean, noisy = (visible_text(side) or "·" for side in sides)
            yield _Column(clean, noisy, "focus" if focus in (at, None) else "other")


def _image(figure: Figure) -> str:
    content = base64.b64encode(plots.render(figure, "svg")).decode()
    return f"data:image/svg+xml;base64,{content}"


def _template(tokens: bool) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("noisychannel.exports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"amount": format_count, "rate": format_rate, "label": visible_text}
    environment.globals |= {"columns": functools.partial(_columns, tokens=tokens), "tokens": tokens}
    environment.globals["ranked_segments"] = RANKED
    return environment.get_template("report.html")


def report(
    channel: Channel, counts: bool = False, held_out: HeldOutFindings | None = None
) -> bytes:
    """About the training pairs, unless there are ``held_out`` ones."""
    with plots.style():
        insertions = _image(plots.insertions_plot(insertion_table(channel)))
        training = _image(plots.training_plot(channel.history)) if channel.history else None
    page = _template(channel.tokenizer.tokens).render(
        summary=channel.described_in_a_sentence(),
        held_out=held_out,
        is_inferred=bool(channel.settings.get("unpaired")),
        evidence=evidence_of(channel) if held_out is None else held_out.evidence,
        listed_segments=LISTED_SEGMENTS,
        matrix=matrix_view(channel, counts),
        shades=SHADES,
        is_counted=counts,
        contexts=context_effects(channel) if has_contexts(channel) else None,
        insertions=insertions,
        training=training,
    )
    return page.encode(errors="backslashreplace")
