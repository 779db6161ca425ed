"""How many insertions the W-trellis must follow for a given accuracy.

Pr[Y|U] is the sum of h(i) W(i) over insertion counts i. The terms past a limit I sum to at most
F * max(h(i) for i > I), where F, the sum of all W(i), is the two-dimensional forward trellis.
A limit stands once that bound is below ``TOLERANCE`` times the terms that were kept.
"""

import math
from collections.abc import Callable

import numpy as np

from noisychannel import limits
from noisychannel.kernels.compiler import Floats, Ints

TOLERANCE = 1e-11
# Up to this many insertions beyond the forced ones, the whole sum costs less than the bound.
WHOLE = 20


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
        The limits, ``[pair]``; -1 where G rules the pair out.
    """
    support = np.where(log_end > -math.inf, np.arange(log_end.shape[1]), -1).max(axis=1)
    fewest = np.maximum(noisy_length - clean_length, 0)
    most = np.minimum(noisy_length, support[ends])
    limit: Ints = np.where(most >= fewest, most, -1)
    floors = np.full(len(ends), -math.inf)
    pending: Ints = np.flatnonzero(limit >= 0)
    long: Ints = np.flatnonzero(most - fewest > WHOLE)
    if not len(long):
        evaluate(pending, limit, floors)
        return limit

    slack = np.zeros(len(ends))
    slack[long] = log_total(long) - math.log(TOLERANCE)
    beyond = np.maximum.accumulate(log_end[:, ::-1], axis=1)[:, ::-1]
    # The first guess grows with the number of errors, which F reflects.
    guess = fewest[long] + 10 + np.abs(slack[long] + math.log(TOLERANCE)) / 24
    limit[long] = np.where(np.isfinite(guess), np.minimum(guess, most[long]), -1)
    pending = np.flatnonzero(limit >= 0)
    while len(pending):
        cut = pending[limit[pending] < most[pending]]
        floors[pending] = -math.inf
        floors[cut] = slack[cut] + beyond[ends[cut], limit[cut] + 1]
        cells = (clean_length + 1.0) * (limit + 1) * (limit + clean_length - noisy_length + 1)
        limits.require(
            cells[pending].max(),
            limits.W_TRELLIS_CELLS,
            "a pair is so long and so garbled that its W-trellis has {} cells",
            "Split it into lines, or use the Markov or the context channel.",
        )
        log_prob = np.full(len(ends), math.inf)
        log_prob[pending] = evaluate(pending, limit, floors)
        pending = cut[log_prob[cut] <= floors[cut]]
        for pair in pending:
            enough = np.searchsorted(-beyond[ends[pair]], slack[pair] - log_prob[pair], "right")
            doubled = 2 * limit[pair] - fewest[pair]
            limit[pair] = min(max(enough - 1, limit[pair] + 1), doubled, most[pair])
    return limit
