"""The sieve: the forward trellises of words against a short query, a whole row at a time.

Lane m holds alpha(n, m). Substitutions and deletions are one vector operation each. Insertions
chain along the row, so runs of 1, 2, 4 and 8 of them are added in turn, which gives every length::

    alpha(m) += run_k(m) alpha(m - k),        run_2k(m) = run_k(m) run_k(m - k)

Each step waits for the one before, so several words of one length take turns. A row of scores is
laid out in lanes, as a *profile*, when a query first needs it. The numbers have only 32 bits. They
are kept from underflow by adding a little, so the result is an upper bound.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisychannel.kernels.compiler import Floats, Ints, helper, unsigned, whole
from noisychannel.kernels.singles import (
    LANES,
    load_singles,
    only_where,
    store_singles,
    up_1,
    up_2,
    up_4,
    up_8,
)
from noisychannel.kernels.words import (
    DELETION_COLUMN,
    SWAP_COLUMN,
    Words,
    insertion_column,
    length_of,
    substitution_column,
)

LONGEST_SIFTED = LANES - 1  # Of a query.
BATCH = 32  # The most words that take turns.

_SUBSTITUTION, _INSERTION, _SWAP, _PARTS = range(4)  # Of a profile. Lane 0 of each is 0.
_ONE = 1e30  # What stands for the probability 1.
_LEAST_ALPHA = 1.0  # It is added to every cell.
# What is added to runs of 1, 2 and 4, in the lanes that they can reach. Its square is a float32.
_LEAST_RUNS = np.array([1e-18 * (np.arange(LANES) >= run) for run in (1, 2, 4)], np.float32)
_ROUNDING = 1 + 1e-3  # More than the longest word can lose.
_NO_COUPLE = -1
_NO_PROFILE = -1


class Sieve(NamedTuple):
    """Working space, with what is known of the present query."""

    profiles: NDArray[np.float32]  # [profile, part, lane]
    deletions: NDArray[np.float32]  # [profile]
    profile_of: Ints  # int32 [row + 1]. The last entry is how many there are.
    starts: Ints  # [word of the batch], its first position
    needed: Ints  # [word of the batch], the profile at the present clean position
    couples: Ints  # int32 [lane], the two query symbols before it, numbered as ``Words.crossings``
    alpha: NDArray[np.float32]  # [word of the batch, lane]
    swapping: NDArray[np.float32]  # Likewise: what a swap carries past the present row.


def new_sieve(rows: int) -> Sieve:
    return Sieve(
        profiles=np.zeros((rows, _PARTS, LANES), np.float32),
        deletions=np.empty(rows, np.float32),
        profile_of=np.empty(rows + 1, np.int32),
        starts=np.empty(BATCH, np.int64),
        needed=np.empty(BATCH, np.int32),
        couples=np.empty(LANES, np.int32),
        alpha=np.empty((BATCH, LANES), np.float32),
        swapping=np.empty((BATCH, LANES), np.float32),
    )


@helper
def begin_sifting(words: Words, noisy: Ints, sieve: Sieve) -> None:
    for row in range(len(sieve.profiles)):
        sieve.profile_of[row] = _NO_PROFILE
    sieve.profile_of[-1] = 0
    for m in range(LANES):
        sieve.couples[m] = _NO_COUPLE
    for m in range(2, len(noisy) + 1):
        sieve.couples[m] = noisy[m - 2] * len(words.classes) + noisy[m - 1]


@helper
def _profile(words: Words, row: int, noisy: Ints, sieve: Sieve) -> int:
    """Its number. Lanes past the query's end keep old scores, which count only by overflowing."""
    if sieve.profile_of[row] != _NO_PROFILE:
        return whole(sieve.profile_of[row])
    number = unsigned(sieve.profile_of[-1])
    sieve.profile_of[-1] += 1
    sieve.profile_of[row] = number
    scores = words.scores
    sieve.deletions[number] = scores[row, DELETION_COLUMN, 0]
    for m in range(len(noisy)):
        symbol = unsigned(noisy[m])
        sieve.profiles[number, _SUBSTITUTION, m + 1] = scores[row, substitution_column(symbol), 0]
        sieve.profiles[number, _INSERTION, m + 1] = scores[row, insertion_column(symbol), 0]
    if len(words.crossings):
        swap = only_where(sieve.couples, words.crossings[row], scores[row, SWAP_COLUMN, 0])
        store_singles(sieve.profiles, number * _PARTS + _SWAP, swap)
    return number


@helper
def _with_insertions(alpha: Any, profile: int, sieve: Sieve) -> Any:
    """run_k is 0 in its lowest k lanes, which cancels what ``up_k`` brings round to them."""
    run = load_singles(sieve.profiles, profile * _PARTS + _INSERTION)
    alpha = alpha + up_1(alpha) * run
    run = run + load_singles(_LEAST_RUNS, 0)
    run = run * up_1(run) + load_singles(_LEAST_RUNS, 1)
    alpha = alpha + up_2(alpha) * run
    run = run * up_2(run) + load_singles(_LEAST_RUNS, 2)
    alpha = alpha + up_4(alpha) * run
    return alpha + up_8(alpha) * (run * up_4(run))


@helper
def _advance(words: Words, noisy: Ints, size: int, n: int, tilt: float, sieve: Sieve) -> None:
    """Take each word from clean position n to n + 1."""
    for turn in range(size):
        sieve.needed[turn] = words.rows[unsigned(sieve.starts[turn] + n)]
    for turn in range(size):  # Apart, so that the loads above need not wait for each other.
        sieve.needed[turn] = _profile(words, unsigned(sieve.needed[turn]), noisy, sieve)
    for turn in range(size):
        profile = unsigned(sieve.needed[turn])
        here = _with_insertions(load_singles(sieve.alpha, turn), profile, sieve)
        substitution = load_singles(sieve.profiles, profile * _PARTS + _SUBSTITUTION)
        deletion = sieve.deletions[profile] * np.float32(tilt)
        landing = load_singles(sieve.swapping, turn) + _LEAST_ALPHA
        store_singles(sieve.alpha, turn, landing + here * deletion + up_1(here) * substitution)
        if len(words.crossings):
            swap = load_singles(sieve.profiles, profile * _PARTS + _SWAP)
            store_singles(sieve.swapping, turn, up_2(here) * swap)


@helper
def sift(
    words: Words, noisy: Ints, batch: Ints, size: int, tilt: float, sieve: Sieve, bounds: Floats
) -> None:
    """Set ``bounds`` to at least the forward trellis of each of ``batch[:size]``.

    An overflow gives inf or NaN. Neither is below a threshold, so the word is not dropped.

    A path has M - N more insertions than deletions. So the deletions take the ``tilt`` in place of
    the insertions, and words of all lengths share the profiles.
    """
    length = length_of(words, batch[0])
    for turn in range(size):
        sieve.starts[turn] = words.offsets[batch[0]] + (batch[turn] - batch[0]) * length
        for m in range(LANES):
            sieve.alpha[turn, m] = _LEAST_ALPHA if m else _ONE
            sieve.swapping[turn, m] = 0.0

    for n in range(length):
        _advance(words, noisy, size, n, tilt, sieve)

    scale = tilt ** np.float64(len(noisy) - length) * (_ROUNDING / _ONE)
    for turn in range(size):
        profile = _profile(words, unsigned(words.ends[batch[turn]]), noisy, sieve)
        last = _with_insertions(load_singles(sieve.alpha, turn), profile, sieve)
        store_singles(sieve.alpha, turn, last)
        bounds[turn] = scale * sieve.alpha[turn, len(noisy)] * sieve.deletions[profile]
