"""The screen: an upper bound on Pr[U] Pr[Y|U] for all the words of a lexicon at once.

Wherever a word's channel stands, the next symbol that it emits is y with probability at most T(y).
The query's first and last symbols have tighter tables of their own. Every path has N - M more
deletions than insertions, so T is taken with deletions scaled by z and insertions by 1 / z::

    Pr[Y|U] <= z^(M-N) T(y_1) ... T(y_M)

Any z is right, and one that is not 1 makes a wrong length cost too. The screen stores -ln T(y) as
a byte for each word, so the bounds of all words are the sum of one row for each query symbol.

With memory, T is the maximum over the states in which an emission can leave the channel. The
unedited state would loosen it most, since a first edit may be far likelier than a second. But only
copies lead there. So their scores are charged to the first edit, and they themselves count as 1.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel, whole
from noisychannel.kernels.costs import BLOCK, load_costs, lowest, store_costs
from noisychannel.kernels.states import COPYING, DELETED, INSERTED, SUBSTITUTED, UNEDITED
from noisychannel.kernels.words import (
    DELETION_COLUMN,
    LONGEST,
    SWAP_COLUMN,
    Words,
    among,
    insertion_column,
    length_of,
    substitution_column,
)

FIRST_PLACE, MIDDLE_PLACE, LAST_PLACE, PLACES = range(4)  # Of a symbol in the query.
COSTS_PER_NAT = 8
SPARE = 2 * BLOCK  # Entries past the end of an axis of words or of blocks.
NO_WORD = 2**15 - 1  # The cost of a spare entry. It passes no limit.

# The screen has two sides: for words that are at least as long as the query, and for shorter ones.
_LONGER_WORDS, _SHORTER_WORDS = range(2)
_Z_BY_SIDE = (5.0, 0.9)
_Z_BY_SIDE_WITH_MEMORY = (4.0, 0.5)
# No emission leaves the channel in the deleted state, but ``word_trellis`` needs a bound there too.
# It is this many times T.
DELETED_FACTOR = 3.0
_LEAST_BYTE = -128
_MOST_BYTE = 127
_MOST_FOR_A_WORD = 3000  # The cap on the costs of a prior and of a length, to keep sums in 16 bits.
_BOUND_BY_BYTE = np.exp(-np.arange(_LEAST_BYTE, _MOST_BYTE + 1) / COSTS_PER_NAT)


class Screen(NamedTuple):
    """Costs, as ``cost_of`` gives them. Word axes have ``SPARE`` more entries."""

    costs: NDArray[np.int8]  # [side, place, class, word], of T
    prior_costs: NDArray[np.int16]  # [word]
    z: Floats  # [side, tier]


class Screened(NamedTuple):
    """The screen's result for one query."""

    costs: Ints  # int16 [word + SPARE], of each word's bound
    least_costs: Ints  # int16 [block + SPARE], the least in each
    row_starts: Ints  # [noisy position], where its row of the screen starts


def new_screened(words: int) -> Screened:
    return Screened(
        costs=np.empty(words + SPARE, np.int16),
        least_costs=np.full(math.ceil(words / BLOCK) + SPARE, NO_WORD, np.int16),
        row_starts=np.empty(LONGEST, np.int64),
    )


class Emissions(NamedTuple):
    """What one word's channel emits from clean position n and state s on, with scaled scores.

    These are the probabilities of emitting nothing more, y next, and y and nothing more::

        silence(n,s) = deletion silence(n+1,deleted)
        next(n,s,y) = substitution(y) + insertion(y) + deletion next(n+1,deleted,y)
        only(n,s,y) = substitution(y) silence(n+1,substituted) + insertion(y) silence(n,inserted)
                      + deletion only(n+1,deleted,y)

    Copies and swaps add to them. With memory, ``next`` leaves out the unedited state's copy.
    """

    silence: Floats  # [clean position, state]
    next: Floats  # [clean position, state, class]
    only: Floats  # [clean position, state, class]
    bounds: Floats  # [place, class], T


def new_emissions(states: int, classes: int) -> Emissions:
    return Emissions(
        silence=np.empty((LONGEST + 1, states)),
        next=np.empty((LONGEST + 1, states, classes)),
        only=np.empty((LONGEST + 1, states, classes)),
        bounds=np.empty((PLACES, classes)),
    )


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
def _emit_at_end(work: Emissions, n: int, scores: NDArray[np.float32], tilt: float) -> None:
    """Fill ``work`` at the end of a word, from its ``scores[state, column]``."""
    _, states, classes = work.next.shape
    for state in range(states):
        work.silence[n, state] = scores[state, DELETION_COLUMN]
    after_insertion = work.silence[n, among(INSERTED, states)]
    for state in range(states):
        for y in range(classes):
            insertion = scores[state, insertion_column(y)] * tilt
            work.next[n, state, y] = insertion
            work.only[n, state, y] = insertion * after_insertion


@helper
def _emit_by_edits(
    work: Emissions, n: int, scores: NDArray[np.float32], tilt: float, z: float
) -> None:
    """Fill ``work`` at n from n + 1, by substitutions, insertions and deletions."""
    _, states, classes = work.next.shape
    deleted = among(DELETED, states)
    for state in range(states):
        work.silence[n, state] = scores[state, DELETION_COLUMN] * z * work.silence[n + 1, deleted]
    after_insertion = work.silence[n, among(INSERTED, states)]
    after_substitution = work.silence[n + 1, among(SUBSTITUTED, states)]
    for state in range(states):
        deletion = scores[state, DELETION_COLUMN] * z
        for y in range(classes):
            substitution = scores[state, substitution_column(y)]
            insertion = scores[state, insertion_column(y)] * tilt
            work.next[n, state, y] = (
                substitution + insertion + deletion * work.next[n + 1, deleted, y]
            )
            emitted_here = substitution * after_substitution + insertion * after_insertion
            work.only[n, state, y] = emitted_here + deletion * work.only[n + 1, deleted, y]


@helper
def _copy_score(words: Words, at: int, state: int) -> float:
    return np.float64(words.scores[words.rows[at], substitution_column(words.symbols[at]), state])


@helper
def _emit_by_copy(work: Emissions, n: int, words: Words, at: int) -> None:
    states = work.next.shape[1]
    own = words.classes[words.symbols[at]]
    for state in range(states):
        copy = _copy_score(words, at, state)
        if states > 1 and state == UNEDITED:
            work.only[n, state, own] += copy * work.silence[n + 1, UNEDITED]
        else:
            work.next[n, state, own] += copy
            work.only[n, state, own] += copy * work.silence[n + 1, among(COPYING, states)]


@helper
def _emit_by_swap(work: Emissions, n: int, words: Words, at: int) -> None:
    """A swap emits the following symbol, and then for certain this position's own."""
    states = work.next.shape[1]
    own = words.classes[words.symbols[at]]
    following = words.classes[words.symbols[at + 1]]
    after_swap = work.silence[n + 2, among(SUBSTITUTED, states)]
    for state in range(states):
        swap = words.scores[words.rows[at], SWAP_COLUMN, state]
        if swap > 0:
            work.next[n, state, following] += swap
            work.bounds[MIDDLE_PLACE, own] = max(work.bounds[MIDDLE_PLACE, own], 1.0)
            work.bounds[LAST_PLACE, own] = max(work.bounds[LAST_PLACE, own], after_swap)


@helper
def _cover(work: Emissions, n: int, state: int, share: float) -> None:
    """Raise T, after the first place, to a share of what is emitted from n in the state."""
    bounds = work.bounds
    for y in range(bounds.shape[1]):
        bounds[MIDDLE_PLACE, y] = max(bounds[MIDDLE_PLACE, y], share * work.next[n, state, y])
        bounds[LAST_PLACE, y] = max(bounds[LAST_PLACE, y], share * work.only[n, state, y])


@helper
def _cover_unedited(work: Emissions, words: Words, start: int, length: int) -> None:
    """Make T hold for the paths that begin with copies."""
    bounds = work.bounds
    share = 1.0
    for n in range(1, length + 1):
        share *= _copy_score(words, start + n - 1, UNEDITED)
        _cover(work, n, UNEDITED, share)
        if n < length:
            own = words.classes[words.symbols[start + n]]
            emitted = 1 + share * work.next[n, UNEDITED, own]
            bounds[MIDDLE_PLACE, own] = max(bounds[MIDDLE_PLACE, own], emitted)
    if length:
        bounds[FIRST_PLACE, words.classes[words.symbols[start]]] += 1.0


@helper
def _emission_bounds(
    words: Words, by_class: NDArray[np.float32], word: int, tilt: float, z: float, work: Emissions
) -> None:
    """Put a word's T into ``work.bounds``.

    It is next(0,unedited,y) in the first place, the largest next(n,s,y) in the middle, and the
    largest only(n,s,y) in the last.
    """
    _, states, classes = work.next.shape
    start = words.offsets[word]
    length = words.offsets[word + 1] - start
    for y in range(classes):
        work.bounds[MIDDLE_PLACE, y] = 0.0
        work.bounds[LAST_PLACE, y] = 0.0

    _emit_at_end(work, length, by_class[words.ends[word]], tilt / z)
    for n in range(length - 1, -1, -1):
        _emit_by_edits(work, n, by_class[words.rows[start + n]], tilt / z, z)
        _emit_by_copy(work, n, words, start + n)
        if n + 1 < length:
            _emit_by_swap(work, n, words, start + n)

    for y in range(classes):
        work.bounds[FIRST_PLACE, y] = work.next[0, UNEDITED, y]
        # The last place may be the first too.
        work.bounds[LAST_PLACE, y] = max(work.bounds[LAST_PLACE, y], work.only[0, UNEDITED, y])
    for n in range(length + 1):
        _cover(work, n, among(INSERTED, states), 1.0)
        if states > 1 and n > 0:
            _cover(work, n, whole(SUBSTITUTED), 1.0)
            _cover(work, n, whole(COPYING), 1.0)
            _cover(work, n, whole(DELETED), 1 / DELETED_FACTOR)
    if states > 1:
        _cover_unedited(work, words, start, length)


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
    words: Words, by_class: NDArray[np.float32], screen: Screen, work: Emissions, side: int
) -> None:
    """Fill one side of the screen.

    Args:
        by_class: ``[row, state, column]``: ``words.scores`` without the copies, and with the
            maximum over each class in place of the symbols.
        work: scratch.
    """
    z_by_side = _Z_BY_SIDE_WITH_MEMORY if words.scores.shape[2] > 1 else _Z_BY_SIDE
    for tier in range(len(words.tilts)):
        z = z_by_side[side]
        word = words.starts[tier]
        while word < words.starts[tier + 1]:
            screen.prior_costs[word] = cost_of(words.priors[word], whole(_MOST_FOR_A_WORD))
            _emission_bounds(words, by_class, word, words.tilts[tier], z, work)
            fits = _store_bounds(screen.costs[side], word, work.bounds)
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
def screen_words(words: Words, screen: Screen, noisy: Ints, scales: Floats, out: Screened) -> int:
    """Fill ``out`` for the query ``noisy``, and return the least cost of all.

    Args:
        scales: a factor for whole words, ``[tier]``.
    """
    _, _, classes, row_size = screen.costs.shape
    for m in range(len(noisy)):
        out.row_starts[m] = (_place(m, len(noisy)) * classes + words.classes[noisy[m]]) * row_size
    for tier in range(len(words.tilts)):
        first = words.starts[tier]
        length = length_of(words, first)
        side = side_for(length, len(noisy))
        rows = screen.costs[side]
        for_length = scales[tier] * screen.z[side, tier] ** np.float64(len(noisy) - length)
        length_cost = cost_of(for_length, whole(_MOST_FOR_A_WORD))
        # Two blocks share a loop over the query. The last run over into the next tier, which then
        # overwrites them.
        for start in range(first, words.starts[tier + 1], 2 * BLOCK):
            one = load_costs(screen.prior_costs, start) + length_cost
            other = load_costs(screen.prior_costs, start + BLOCK) + length_cost
            for m in range(len(noisy)):
                one = one + load_costs(rows, out.row_starts[m] + start)
                other = other + load_costs(rows, out.row_starts[m] + start + BLOCK)
            store_costs(out.costs, start, one)
            store_costs(out.costs, start + BLOCK, other)
    for spare in range(len(words.priors), len(out.costs)):
        out.costs[spare] = NO_WORD
    least = whole(NO_WORD)
    for block in range(len(out.least_costs) - SPARE):
        out.least_costs[block] = lowest(load_costs(out.costs, block * BLOCK))
        least = min(least, out.least_costs[block])
    return least
