"""One word's forward trellis, which gives up once the word cannot reach a floor.

Every path crosses the row of clean position n, or swaps past it. The screen bounds what can follow
from each cell, so after each row::

    Pr[Y|U] <= sum over m of alpha(n,m) z^(n-N) rest(m),     rest(m) = z T(y_m+1) ... z T(y_M)

A cell that has emitted the whole query counts as it stands, since what follows is at most 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisychannel.kernels.compiler import Floats, Ints, helper, whole
from noisychannel.kernels.screen import LAST_PLACE, MIDDLE_PLACE, Screen, bound_of, side_for
from noisychannel.kernels.words import (
    DELETION_COLUMN,
    SWAP_COLUMN,
    Words,
    insertion_column,
    substitution_column,
)


class WordRows(NamedTuple):
    """The trellis at one clean position n. Each array is ``[noisy position]``."""

    alpha: Floats  # What has entered row n from earlier rows, before its own insertions.
    swapped: Floats  # What a swap carries past row n into row n + 1.
    rest: Floats


class _Swap(NamedTuple):
    """The swap of a clean symbol with the following one."""

    score: float
    own: int
    following: int


@helper
def _start(
    rows: WordRows, screen: Screen, side: int, word: int, z: float, classes: Ints, noisy: Ints
) -> None:
    """Set up row 0, and the word's ``rest``."""
    rest = 1.0
    for m in range(len(noisy) - 1, -1, -1):
        # Deletions may have moved the channel on, so the first place's table does not apply.
        place = LAST_PLACE if m == len(noisy) - 1 else MIDDLE_PLACE
        rest *= z * bound_of(screen.costs[side, place, classes[noisy[m]], word])
        rows.rest[m] = rest
        rows.alpha[m + 1] = 0.0
        rows.swapped[m + 1] = 0.0
    rows.alpha[0] = 1.0
    rows.swapped[0] = 0.0


@helper
def _advance(
    rows: WordRows,
    scores: NDArray[np.float32],
    tilt: float,
    swap: _Swap,
    has_swaps: bool,
    noisy: Ints,
) -> tuple[float, float]:
    """Turn ``rows`` from clean position n into n + 1, given the row of ``scores`` at n.

    Returns the sums over m < M of ``alpha * rest`` and of ``swapped * rest``.
    """
    deletion = np.float64(scores[DELETION_COLUMN])
    # What position m - 1 passes on to m.
    alpha = 0.0
    insertion = 0.0
    by_substitution = 0.0
    half_swapped = 0.0  # By a swap that has emitted its first symbol.
    by_swap = 0.0

    entered_bound = 0.0
    swapped_bound = 0.0
    for m in range(len(noisy)):
        symbol = whole(np.uint32(noisy[m]))  # Unsigned, to be spared the test for a negative index.
        alpha = rows.alpha[m] + alpha * insertion
        below = by_substitution + alpha * deletion
        by_substitution = alpha * scores[substitution_column(symbol)]
        insertion = scores[insertion_column(symbol)] * tilt
        if has_swaps:
            below += rows.swapped[m]
            rows.swapped[m] = by_swap
            swapped_bound += by_swap * rows.rest[m]
            by_swap = half_swapped if symbol == swap.own else 0.0
            half_swapped = alpha * swap.score if symbol == swap.following else 0.0
        rows.alpha[m] = below
        entered_bound += below * rows.rest[m]

    end = len(noisy)
    alpha = rows.alpha[end] + alpha * insertion
    rows.alpha[end] = by_substitution + alpha * deletion + rows.swapped[end]
    rows.swapped[end] = by_swap
    return entered_bound, swapped_bound


@helper
def word_bound(
    words: Words, screen: Screen, noisy: Ints, word: int, tier: int, floor: float, rows: WordRows
) -> float:
    """The word's forward trellis under ``words.scores``, or 0 if that is surely below ``floor``."""
    start = words.offsets[word]
    length = words.offsets[word + 1] - start
    side = side_for(length, len(noisy))
    z = screen.z[side, tier]
    _start(rows, screen, side, word, z, words.classes, noisy)
    z_power = 1 / z**length
    has_swaps = False  # The work on swaps is skipped until one is possible.
    for n in range(length + 1):
        at = start + n
        row = words.rows[at] if n < length else words.ends[word]
        scores = words.scores[row]
        swap = _Swap(0.0, whole(0), whole(0))
        if n + 1 < length and scores[SWAP_COLUMN] > 0:
            score = np.float64(scores[SWAP_COLUMN])
            swap = _Swap(score, whole(words.symbols[at]), whole(words.symbols[at + 1]))
            has_swaps = True
        entered, swapped = _advance(rows, scores, words.tilts[tier], swap, has_swaps, noisy)

        z_power *= z  # z^(n + 1 - N). What is swapped lands one row further.
        unfinished = (entered + swapped * z) * z_power
        finished = rows.alpha[len(noisy)] + rows.swapped[len(noisy)]
        if n < length and unfinished + finished < floor:
            return 0.0
    return float(rows.alpha[len(noisy)])
