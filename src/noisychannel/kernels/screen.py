"""The screen: an upper bound on Pr[U] Pr[Y|U] for all the words of a lexicon at once.

Wherever a word's channel stands, the next symbol that it emits is y with probability at most T(y).
The query's first and last symbols have tighter tables of their own. Every path has N - M more
deletions than insertions, so T is taken with deletions scaled by z and insertions by 1 / z::

    Pr[Y|U] <= z^(M-N) T(y_1) ... T(y_M)

Any z is right, and one that is not 1 makes a wrong length cost too. The screen stores -ln T(y) as
a byte for each word, so the bounds of all words are the sum of one row for each query symbol.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel, whole
from noisychannel.kernels.costs import BLOCK, load_costs, store_costs
from noisychannel.kernels.words import (
    DELETION_COLUMN,
    SWAP_COLUMN,
    Words,
    insertion_column,
    substitution_column,
)

FIRST_PLACE, MIDDLE_PLACE, LAST_PLACE, PLACES = range(4)  # Of a symbol in the query.
COSTS_PER_NAT = 8

# The screen has two sides: for words that are at least as long as the query, and for shorter ones.
_LONGER_WORDS, _SHORTER_WORDS = range(2)
_Z_BY_SIDE = (8.0, 0.4)
_LEAST_BYTE = -128
_MOST_BYTE = 127
_MOST_FOR_A_WORD = 3000  # The cap on the costs of a prior and of a length, to keep sums in 16 bits.
_BOUND_BY_BYTE = np.exp(-np.arange(_LEAST_BYTE, _MOST_BYTE + 1) / COSTS_PER_NAT)


class Screen(NamedTuple):
    """Costs, as ``cost_of`` gives them. Word axes have ``BLOCK`` spare entries."""

    costs: NDArray[np.int8]  # [side, place, class, word], of T
    prior_costs: NDArray[np.int16]  # [word]
    z: Floats  # [side, tier]


@helper
def cost_of(bound: float, most: int) -> int:
    """-ln ``bound`` in units of 1 / ``COSTS_PER_NAT``. Rounding and the cap only loosen it."""
    return int(min(np.floor(-COSTS_PER_NAT * np.log(bound) - 1e-4), most))


@helper
def bound_of(byte: int) -> float:
    """The bound that a cost in ``Screen.costs`` stands for."""
    return float(_BOUND_BY_BYTE[byte - _LEAST_BYTE])


@helper
def side_for(word_length: int, query_length: int) -> int:
    return _SHORTER_WORDS if word_length < query_length else _LONGER_WORDS


@helper
def _emission_bounds(
    words: Words, by_class: NDArray[np.float32], word: int, tilt: float, z: float, work: Floats
) -> None:
    """Put a word's T into ``work[place, class]``.

    From clean position n, with scaled scores, let silence(n) be the probability of emitting nothing
    more, next(n, y) that of emitting y next, and only(n, y) that of emitting y and nothing more::

        silence(n) = deletion silence(n+1)
        next(n,y) = substitution(y) + insertion(y) + deletion next(n+1,y)
        only(n,y) = (substitution(y) + insertion(y) deletion) silence(n+1) + deletion only(n+1,y)

    T is next(0, y) in the first place, the largest next(n, y) in the middle, and the largest
    only(n, y) in the last.
    """
    next_from_here = work[FIRST_PLACE]
    most_next = work[MIDDLE_PLACE]
    most_only = work[LAST_PLACE]
    only_from_here = work[PLACES]
    classes = work.shape[1]
    insertion_scale = tilt / z

    row = words.ends[word]
    silence = np.float64(by_class[row, DELETION_COLUMN])  # silence(n + 1), in the loop below
    later_silence = silence  # silence(n + 2)
    for y in range(classes):
        insertion = by_class[row, insertion_column(y)] * insertion_scale
        next_from_here[y] = most_next[y] = insertion
        only_from_here[y] = most_only[y] = insertion * silence

    end = words.offsets[word + 1]
    for at in range(end - 1, words.offsets[word] - 1, -1):
        row = words.rows[at]
        deletion = by_class[row, DELETION_COLUMN] * z
        for y in range(classes):
            substitution = by_class[row, substitution_column(y)]
            insertion = by_class[row, insertion_column(y)] * insertion_scale
            next_from_here[y] = substitution + insertion + deletion * next_from_here[y]
            emitted_here = (substitution + insertion * deletion) * silence
            only_from_here[y] = emitted_here + deletion * only_from_here[y]
        if at + 1 < end and by_class[row, SWAP_COLUMN] > 0:
            # A swap emits the following symbol, and then for certain this position's own.
            following = words.classes[words.symbols[at + 1]]
            own = words.classes[words.symbols[at]]
            next_from_here[following] += by_class[row, SWAP_COLUMN]
            most_next[own] = max(most_next[own], 1.0)
            most_only[own] = max(most_only[own], later_silence)
        for y in range(classes):
            most_next[y] = max(most_next[y], next_from_here[y])
            most_only[y] = max(most_only[y], only_from_here[y])
        later_silence = silence
        silence *= deletion


@helper
def _store_bounds(costs: NDArray[np.int8], word: int, bounds: Floats) -> bool:
    """Set ``costs[place, class, word]``. Returns whether each of them fits in its byte."""
    least = 0
    for place in range(PLACES):
        for y in range(bounds.shape[1]):
            cost = cost_of(bounds[place, y], whole(_MOST_BYTE))
            costs[place, y, word] = cost
            least = min(least, cost)
    return least >= _LEAST_BYTE


@lean_kernel
def fill_screen(
    words: Words, by_class: NDArray[np.float32], screen: Screen, work: Floats, side: int
) -> None:
    """Fill one side of the screen.

    Args:
        by_class: ``words.scores``, with the maximum over each class in place of the symbols.
        work: scratch, ``[PLACES + 1, class]``.
    """
    for tier in range(len(words.tilts)):
        z = _Z_BY_SIDE[side]
        word = words.starts[tier]
        while word < words.starts[tier + 1]:
            screen.prior_costs[word] = cost_of(words.priors[word], whole(_MOST_FOR_A_WORD))
            _emission_bounds(words, by_class, word, words.tilts[tier], z, work)
            fits = _store_bounds(screen.costs[side], word, work)
            if fits:
                word += 1
            else:
                # A long run of likely deletions is too much for a byte. Redo the tier nearer to 1.
                z = math.sqrt(z)
                word = words.starts[tier]
        screen.z[side, tier] = z


@helper
def _place(m: int, query_length: int) -> int:
    if m == query_length - 1:
        return LAST_PLACE
    return FIRST_PLACE if m == 0 else MIDDLE_PLACE


@helper
def screen_words(
    words: Words, screen: Screen, noisy: Ints, scales: Floats, row_starts: Ints, costs: Ints
) -> None:
    """Set ``costs[word]`` to the cost of each word's bound for the query ``noisy``.

    Args:
        scales: a factor for whole words, ``[tier]``.
        row_starts: scratch, ``[noisy position]``.
        costs: int16, with ``BLOCK`` spare entries, which are left undefined.
    """
    _, _, classes, row_size = screen.costs.shape
    for m in range(len(noisy)):
        row_starts[m] = (_place(m, len(noisy)) * classes + words.classes[noisy[m]]) * row_size
    for tier in range(len(words.tilts)):
        first = words.starts[tier]
        length = words.offsets[first + 1] - words.offsets[first]
        side = side_for(length, len(noisy))
        rows = screen.costs[side]
        for_length = scales[tier] * screen.z[side, tier] ** np.float64(len(noisy) - length)
        length_cost = cost_of(for_length, whole(_MOST_FOR_A_WORD))
        # The last block runs over into the next tier, which then overwrites it.
        for start in range(first, words.starts[tier + 1], BLOCK):
            total = load_costs(screen.prior_costs, start) + length_cost
            for m in range(len(noisy)):
                total = total + load_costs(rows, row_starts[m] + start)
            store_costs(costs, start, total)
