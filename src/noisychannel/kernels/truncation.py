"""How many insertions the W-trellis must follow for a given accuracy.

Pr[Y|U] is the sum of h(i) W(i) over insertion counts i. The terms past a limit I sum to at most
F * max(h(i) for i > I), where F, the sum of all W(i), is the two-dimensional forward trellis.
A limit stands once that bound is below ``TOLERANCE`` times the terms that were kept.
"""

import math
from collections.abc import Callable

import numpy as np

from noisychannel import limits
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats, Ints

TOLERANCE = 1e-11
# Up to this many insertions beyond the forced ones, the whole sum costs less than the bound.
WHOLE = 20
RULED_OUT = -1  # The limit of a pair that is impossible.
QUICKER_WAYS = (
    "M* is slow on long strings that differ much: check that the two belong together, split them "
    "into lines, or train with model=markov."
)


class OversizedPairError(InputError):
    """A pair's W-trellis is past the limit. A caller that has the text can say which pair it is.

    Attributes:
        pair: its number in the batch.
    """

    pair: int


def _last_possible(log_end: Floats) -> Ints:
    """The largest i with h(i) > 0 in each row, or ``RULED_OUT``."""
    counts = np.arange(log_end.shape[1])
    last: Ints = np.where(log_end > -math.inf, counts, RULED_OUT).max(axis=1)
    return last


def _largest_from(log_end: Floats) -> Floats:
    """The maximum of ln h(j) over j >= i, ``[row, i]``."""
    return np.flip(np.maximum.accumulate(np.flip(log_end, axis=1), axis=1), axis=1)


def _first_guess(log_total: Floats, fewest: Ints, most: Ints) -> Ints:
    """A limit that grows with the number of errors, which ln F reflects."""
    guess = np.minimum(fewest + 10 + np.abs(log_total) / 24, most)
    return np.where(np.isfinite(log_total), guess, RULED_OUT).astype(np.int64)


def _next_limit(limit: int, fewest: int, most: int, largest_from: Floats, allowed: float) -> int:
    """For one pair, the first limit past which ln h stays below ``allowed``.

    That comes from the terms so far, and more terms may allow more. So the insertions beyond the
    forced ones are at most doubled.
    """
    first_negligible = int(np.searchsorted(-largest_from, -allowed, "right"))
    wanted = max(first_negligible - 1, limit + 1)
    doubled = fewest + 2 * (limit - fewest)
    return min(wanted, doubled, most)


def _require_room(pairs: Ints, limit: Ints, clean_length: Ints, noisy_length: Ints) -> None:
    """Refuse the first of ``pairs`` that is too large. The other arrays are of all pairs."""
    deletions = limit + clean_length - noisy_length
    cells = (clean_length + 1.0) * (limit + 1) * (deletions + 1)
    oversized = pairs[cells[pairs] > limits.W_TRELLIS_CELLS]
    if len(oversized):
        error = OversizedPairError(
            f"the pair is so long and so garbled that its W-trellis has {cells[oversized[0]]:,.0f} "
            f"cells; the limit is {limits.W_TRELLIS_CELLS:,}. {QUICKER_WAYS}"
        )
        error.pair = int(oversized[0])
        raise error


def settle(
    log_end: Floats,
    ends: Ints,
    clean_length: Ints,
    noisy_length: Ints,
    log_total: Callable[[Ints], Floats],
    evaluate: Callable[[Ints, Ints, Floats], Floats],
) -> Ints:
    """Evaluate every possible pair with a limit that is high enough, and return the limits.

    Args:
        log_end: ln h, ``[row, insertion count]``; ``ends`` gives each pair's row.
        log_total: ln F for some of the pairs.
        evaluate: takes some pairs, then the limits and the floors of all pairs, and returns the
            log-probabilities of those pairs. One at or below its floor is evaluated again.

    Returns:
        The limits, ``[pair]``; ``RULED_OUT`` where G rules the pair out.
    """
    fewest = np.maximum(noisy_length - clean_length, 0)
    most = np.minimum(noisy_length, _last_possible(log_end)[ends])
    limit: Ints = np.where(most >= fewest, most, RULED_OUT)
    floors = np.full(len(ends), -math.inf)
    long: Ints = np.flatnonzero(most - fewest > WHOLE)
    if not len(long):
        evaluate(np.flatnonzero(limit != RULED_OUT), limit, floors)
        return limit

    log_f = log_total(long)
    limit[long] = _first_guess(log_f, fewest[long], most[long])
    # A pair's floor is ln(F / TOLERANCE) plus the largest ln h past its limit.
    slack = np.zeros(len(ends))
    slack[long] = log_f - math.log(TOLERANCE)
    largest_from = _largest_from(log_end)
    log_prob = np.empty(len(ends))
    pending: Ints = np.flatnonzero(limit != RULED_OUT)
    while len(pending):
        _require_room(pending, limit, clean_length, noisy_length)
        truncated = pending[limit[pending] < most[pending]]
        floors[pending] = -math.inf
        floors[truncated] = slack[truncated] + largest_from[ends[truncated], limit[truncated] + 1]
        log_prob[pending] = evaluate(pending, limit, floors)
        pending = truncated[log_prob[truncated] <= floors[truncated]]
        for pair in pending:
            allowed = log_prob[pair] - slack[pair]
            limit[pair] = _next_limit(
                limit[pair], fewest[pair], most[pair], largest_from[ends[pair]], allowed
            )
    return limit
