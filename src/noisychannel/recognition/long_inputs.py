"""The channel's scores for the hypotheses of a long input, in time that grows with its length."""

from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from noisychannel.channels.channel import Channel
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.trellis.tables import as_array

_SEGMENT = 200
_CALM = 4  # A cut has so many symbols on either side that every hypothesis leaves alone.
_UNMATCHED = -1


def _clean_positions(noisy: Sequence[str], clean: Sequence[str]) -> Ints:
    """Where each noisy position lies in ``clean``, if it is deep inside a run of copies."""
    positions = np.full(len(noisy) + 1, _UNMATCHED)
    for start, clean_start, size in Levenshtein.opcodes(noisy, clean).as_matching_blocks():
        inner = np.arange(_CALM, size - _CALM + 1)
        positions[start + inner] = clean_start + inner
    positions[0] = 0
    positions[len(noisy)] = len(clean)
    return positions


def segmented_log_probs(
    channel: Channel, noisy: Sequence[str], hypotheses: Sequence[Sequence[str]]
) -> Floats:
    """About ln Pr[noisy | hypothesis], ``[hypothesis]``, as a sum over segments.

    All are cut at the same places, where they agree with the input. So what the cuts add to each
    score, such as the channel's stopping and starting, is the same for all.
    """
    positions = np.array([_clean_positions(noisy, clean) for clean in hypotheses])
    cuts = [0]
    for place in np.flatnonzero((positions != _UNMATCHED).all(axis=0)).tolist():
        if place - cuts[-1] >= _SEGMENT or place == len(noisy):
            cuts.append(place)
    numbers: dict[tuple[tuple[str, ...], tuple[str, ...]], int] = {}
    used = np.empty((len(hypotheses), len(cuts) - 1), np.int64)
    for segment in range(len(cuts) - 1):
        start, end = cuts[segment : segment + 2]
        written = tuple(noisy[start:end])
        for at, clean in enumerate(hypotheses):
            pair = (tuple(clean[positions[at, start] : positions[at, end]]), written)
            used[at, segment] = numbers.setdefault(pair, len(numbers))
    scores = channel.log_prob([clean for clean, _ in numbers], [written for _, written in numbers])
    return np.asarray(as_array(scores)[used].sum(axis=1))
