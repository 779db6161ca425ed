"""The separate changes that turn a line into its correction, each with a confidence."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein
from torch import Tensor

from noisychannel.alphabet import Text
from noisychannel.channels.base import Channel

# The channel compares the versions of a change with this many symbols on either side.
_MARGIN = 8


class Change(NamedTuple):
    """``noisy`` is replaced by ``clean``. It begins at symbol ``start`` of the input, from 0."""

    start: int
    noisy: str
    clean: str
    confidence: float


class Span(NamedTuple):
    start: int
    end: int
    clean: tuple[str, ...]


def differences(noisy: Sequence[str], clean: Sequence[str]) -> list[Span]:
    """The runs of unit edits from one to the other."""
    spans: list[Span] = []
    for tag, start, end, first, last in Levenshtein.opcodes(noisy, clean).as_list():
        if tag != "equal":
            before = spans.pop() if spans and spans[-1].end == start else Span(start, start, ())
            spans.append(Span(before.start, end, (*before.clean, *clean[first:last])))
    return spans


def applied(
    noisy: Sequence[str], spans: Sequence[Span], start: int = 0, end: int | None = None
) -> list[str]:
    """``noisy[start:end]`` with the spans, which lie inside it, replaced."""
    result: list[str] = []
    for span in spans:
        result += (*noisy[start : span.start], *span.clean)
        start = span.end
    return [*result, *noisy[start:end]]


@torch.no_grad()
def confidences(
    channel: Channel,
    prior: Callable[[list[Text]], Tensor],
    noisy: Sequence[str],
    spans: list[Span],
    rivals: Sequence[Sequence[str]],
) -> list[float]:
    """Each change's posterior when all the others are made.

    It competes with leaving that place alone, and with what the ``rivals`` put there.
    """
    proposed = {span for rival in rivals for span in differences(noisy, rival)}
    wholes, windows, inputs, owners = list[Text](), list[Text](), list[Text](), []
    for at, span in enumerate(spans):
        low = max(spans[at - 1].end if at else 0, span.start - _MARGIN)
        high = min(spans[at + 1].start if at + 1 < len(spans) else len(noisy), span.end + _MARGIN)
        near = [
            o
            for o in proposed
            if o != span
            and max(low, span.start - 1) <= o.end
            and o.start <= min(high, span.end + 1)
        ]
        versions = [
            [span],
            [],
            *([other] for other in sorted(near) if low <= other.start and other.end <= high),
        ]
        for window in dict.fromkeys(
            tuple(applied(noisy, version, low, high)) for version in versions
        ):
            wholes.append(applied(noisy, [*spans[:at], Span(low, high, window), *spans[at + 1 :]]))
            windows.append(window)
            inputs.append(list(noisy[low:high]))
            owners.append(at)
    if not spans:
        return []
    scores = (prior(wholes) + channel.log_prob(windows, inputs).cpu()).numpy()
    groups = np.split(scores, np.flatnonzero(np.diff(owners)) + 1)
    return [
        math.exp(group[0] - np.logaddexp.reduce(group)) if group[0] > -math.inf else 0.0
        for group in groups
    ]
