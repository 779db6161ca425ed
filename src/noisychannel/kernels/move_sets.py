"""Sets of moves that are made together. Moves that lie apart are taken to add up their gains.

A dynamic programme runs along the draft. Its state is the *growth* so far: how much the moves have
changed the draft's length. If any length will do, every move's growth counts as 0.
"""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, flag, helper, kernel, whole

_APART = 5  # The fewest symbols between two moves of a set.
_SPARE_GROWTH = 6  # How far the growth may stray outside the range from 0 to what is wanted.
_MOST_GROWTH = 64


class Offers(NamedTuple):
    """Some moves. Each array is ``[move]``."""

    starts: Ints
    ends: Ints
    growths: Ints
    gains: Floats


@helper
def _joined(first: float, second: float, adds_up: bool) -> float:
    """In the log semiring if ``adds_up``, and otherwise in the max semiring."""
    larger = max(first, second)
    if not adds_up or larger == -math.inf:
        return larger
    return larger + math.log1p(math.exp(-abs(first - second)))


@kernel
def _totals(offers: Offers, wanted: int, adds_up: bool) -> tuple[Floats, Ints, Ints, int]:
    """Over the sets of the first k moves in the order of their ends, by growth.

    Returns:
        The totals, ``[k, growth - lowest]``; that order; for each move in it, how many lie wholly
        before it; and the lowest growth.
    """
    order = np.argsort(offers.ends)
    spare = _SPARE_GROWTH if offers.growths.any() else 0
    lowest = max(min(wanted, 0), -_MOST_GROWTH) - spare
    highest = min(max(wanted, 0), _MOST_GROWTH) + spare
    totals = np.full((len(order) + 1, highest - lowest + 1), -math.inf)
    totals[0, -lowest] = 0.0
    before = np.empty(len(order), np.int64)
    for k, move in enumerate(order):
        earlier = k
        while earlier and offers.ends[order[earlier - 1]] + _APART > offers.starts[move]:
            earlier -= 1
        before[k] = earlier
        for growth in range(totals.shape[1]):
            source = growth - offers.growths[move]
            with_move = -math.inf
            if 0 <= source < totals.shape[1]:
                with_move = totals[earlier, source] + offers.gains[move]
            totals[k + 1, growth] = _joined(totals[k, growth], with_move, adds_up)
    return totals, order, before, lowest


@kernel
def best_set(offers: Offers, wanted: int) -> Ints:
    """Of the sets whose growth is nearest to ``wanted``, that with the most gain, from the left."""
    totals, order, before, lowest = _totals(offers, wanted, flag(False))
    growth = -lowest
    for other in range(totals.shape[1]):
        is_nearer = abs(other + lowest - wanted) < abs(growth + lowest - wanted)
        if is_nearer and totals[-1, other] > -math.inf:
            growth = other
    chosen = np.empty(len(order), np.int64)
    first = len(order)
    k = len(order)
    while k:
        if totals[k, growth] == totals[k - 1, growth]:
            k -= 1
        else:
            first -= 1
            chosen[first] = order[k - 1]
            growth -= offers.growths[order[k - 1]]
            k = before[k - 1]
    return chosen[first:]


@kernel
def log_total(offers: Offers) -> float:
    """ln of the sum of exp(gain) over the sets without growth. The empty set is one."""
    totals, _, _, lowest = _totals(offers, whole(0), flag(True))
    return float(totals[-1, -lowest])
