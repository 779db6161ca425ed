"""The separate changes that turn a line into its correction, each with a confidence."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein
from torch import Tensor

from noisychannel.alphabet import Text
from noisychannel.channels.channel import Channel
from noisychannel.kernels.compiler import Floats

# The channel compares the versions of a change with this many symbols on either side.
_MARGIN = 8


class Change(NamedTuple):
    """``noisy`` is replaced by ``clean``. It begins at symbol ``start`` of the input, from 0."""

    start: int
    noisy: str
    clean: str
    confidence: float


class Span(NamedTuple):
    """The input's symbols from ``start`` up to ``end`` are replaced by ``clean``."""

    start: int
    end: int
    clean: tuple[str, ...]


def differences(noisy: Sequence[str], clean: Sequence[str]) -> list[Span]:
    """The runs of unit edits from one to the other."""
    spans: list[Span] = []
    for tag, start, end, clean_start, clean_end in Levenshtein.opcodes(noisy, clean).as_list():
        if tag == "equal":
            continue
        span = Span(start, end, tuple(clean[clean_start:clean_end]))
        if spans and spans[-1].end == start:
            before = spans.pop()
            span = Span(before.start, end, before.clean + span.clean)
        spans.append(span)
    return spans


def applied(
    noisy: Sequence[str], spans: Sequence[Span], start: int = 0, end: int | None = None
) -> list[str]:
    """``noisy[start:end]`` with the spans, which lie inside it, replaced."""
    result: list[str] = []
    for span in spans:
        result += noisy[start : span.start]
        result += span.clean
        start = span.end
    return [*result, *noisy[start:end]]


def _versions(noisy: Sequence[str], spans: list[Span], at: int, proposed: set[Span]) -> list[Span]:
    """The ways to read the neighbourhood of change ``at``, that change first.

    The others are to leave it alone, and each ``proposed`` change that touches it.
    """
    span = spans[at]
    earliest = spans[at - 1].end if at > 0 else 0
    latest = spans[at + 1].start if at + 1 < len(spans) else len(noisy)
    start = max(earliest, span.start - _MARGIN)
    end = min(latest, span.end + _MARGIN)
    touching = [
        other
        for other in proposed
        if start <= other.start <= span.end + 1 and span.start - 1 <= other.end <= end
    ]
    choices = [[span], [], *([other] for other in sorted(touching))]
    readings = dict.fromkeys(tuple(applied(noisy, choice, start, end)) for choice in choices)
    return [Span(start, end, reading) for reading in readings]


def _share_of_first(scores: Floats) -> float:
    if scores[0] == -math.inf:
        return 0.0
    return math.exp(scores[0] - np.logaddexp.reduce(scores))


@torch.no_grad()
def confidences(
    channel: Channel,
    source_scores: Callable[[list[Text]], Tensor],
    noisy: Sequence[str],
    spans: list[Span],
    rivals: Sequence[Sequence[str]],
) -> list[float]:
    """Each change's posterior when all the others are made.

    It competes with leaving that place alone, and with what the ``rivals`` put there. The source
    scores each version of the whole line, and the channel only its neighbourhood.
    """
    if not spans:
        return []
    proposed = {span for rival in rivals for span in differences(noisy, rival)}
    by_change = [_versions(noisy, spans, at, proposed) for at in range(len(spans))]
    lines: list[Text] = []
    clean_parts: list[Text] = []
    noisy_parts: list[Text] = []
    for at, versions in enumerate(by_change):
        for version in versions:
            lines.append(applied(noisy, [*spans[:at], version, *spans[at + 1 :]]))
            clean_parts.append(version.clean)
            noisy_parts.append(list(noisy[version.start : version.end]))
    scores = source_scores(lines) + channel.log_prob(clean_parts, noisy_parts)
    groups = torch.split(scores, [len(versions) for versions in by_change])
    return [_share_of_first(group.numpy()) for group in groups]
