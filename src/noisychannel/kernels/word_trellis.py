"""One word's forward trellis, which gives up once the word cannot reach a floor.

Every path crosses the row of clean position n, or swaps past it. The screen bounds what can follow
from each cell, so after each row::

    Pr[Y|U] <= sum over m of alpha(n,m) z^(n-N) rest(m),     rest(m) = z T(y_m+1) ... z T(y_M)

A cell that has emitted the whole query counts as it stands, since what follows is at most 1. With
memory, so does the unedited state, which lasts only while the query begins as the word does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisychannel.kernels.compiler import Floats, Ints, helper, unsigned, whole
from noisychannel.kernels.screen import (
    DELETED_FACTOR,
    LAST_PLACE,
    MIDDLE_PLACE,
    Screen,
    bound_of,
    side_for,
)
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

_NO_SYMBOL = -1


class WordRows(NamedTuple):
    """The trellis at one clean position n."""

    states: tuple[int, ...]  # A tuple's length is part of its type, so it is compiled in.
    # [noisy position * state], what has entered row n from earlier rows, before its insertions.
    alpha: Floats
    swapped: Floats  # [noisy position], what a swap carries past row n into row n + 1
    rest: Floats  # [noisy position]


def new_word_rows(states: int) -> WordRows:
    return WordRows(
        states=tuple(range(states)),
        alpha=np.empty((LONGEST + 1) * states),
        swapped=np.empty(LONGEST + 1),
        rest=np.empty(LONGEST + 1),
    )


class _Position(NamedTuple):
    """A clean position."""

    row: int  # of scores
    own: int  # Its symbol.
    following: int  # The next symbol, or ``_NO_SYMBOL`` if the two cannot be swapped.


@helper
def _position(words: Words, word: int, n: int, states: int) -> _Position:
    at = words.offsets[word] + n
    end = words.offsets[word + 1]
    if at == end:
        return _Position(whole(words.ends[word]), whole(_NO_SYMBOL), whole(_NO_SYMBOL))
    row = whole(words.rows[at])
    following = whole(_NO_SYMBOL)
    for state in range(states):
        if at + 1 < end and words.scores[row, SWAP_COLUMN, state] > 0:
            following = whole(words.symbols[at + 1])
    return _Position(row, whole(words.symbols[at]), following)


class _ByState(NamedTuple):
    """A number for each state. Without memory, ``substituted`` holds the only one."""

    unedited: float
    substituted: float
    deleted: float
    inserted: float
    copying: float


@helper
def _scores(row: NDArray[np.float32], column: int, states: int) -> _ByState:
    first = column * states
    return _ByState(
        np.float64(row.flat[first + among(UNEDITED, states)]),
        np.float64(row.flat[first + among(SUBSTITUTED, states)]),
        np.float64(row.flat[first + among(DELETED, states)]),
        np.float64(row.flat[first + among(INSERTED, states)]),
        np.float64(row.flat[first + among(COPYING, states)]),
    )


@helper
def _cell(rows: WordRows, m: int, inserted: float) -> _ByState:
    """alpha(n,m), given what has come to it by an insertion."""
    states = len(rows.states)
    if states == 1:
        return _ByState(0.0, rows.alpha[m] + inserted, 0.0, 0.0, 0.0)
    at = m * states
    return _ByState(
        rows.alpha[at + UNEDITED],
        rows.alpha[at + SUBSTITUTED],
        rows.alpha[at + DELETED],
        inserted,
        rows.alpha[at + COPYING],
    )


@helper
def _from_edited(alpha: _ByState, scores: _ByState, states: int) -> float:
    """The sum of alpha times the score over the states, without the unedited one."""
    total = alpha.substituted * scores.substituted
    if states > 1:
        total += alpha.deleted * scores.deleted
        total += alpha.copying * scores.copying
        total += alpha.inserted * scores.inserted
    return total


@helper
def _from_all(alpha: _ByState, scores: _ByState, states: int) -> float:
    total = _from_edited(alpha, scores, states)
    if states > 1 and alpha.unedited > 0:
        total += alpha.unedited * scores.unedited
    return total


@helper
def _inserted(alpha: _ByState, scores: _ByState, tilt: float, states: int) -> float:
    """Only M* has a tilt, and it has no memory."""
    if states == 1:
        return alpha.substituted * (scores.substituted * tilt)
    return _from_all(alpha, scores, states)


class _Emitted(NamedTuple):
    """What goes from cell (n, m) to (n + 1, m + 1), by the state that it arrives in."""

    substituted: float
    copying: float
    unedited: float


@helper
def _emit(alpha: _ByState, scores: _ByState, is_copy: bool, states: int) -> _Emitted:
    if states > 1 and is_copy:
        return _Emitted(0.0, _from_edited(alpha, scores, states), alpha.unedited * scores.unedited)
    return _Emitted(_from_all(alpha, scores, states), 0.0, 0.0)


@helper
def _enter(rows: WordRows, m: int, emitted: _Emitted, swapped: float, deleted: float) -> float:
    """Set a cell of the next row. Returns what its ``rest`` is to be multiplied by."""
    states = len(rows.states)
    substituted = emitted.substituted + swapped
    if states == 1:
        rows.alpha[m] = substituted + deleted
        return substituted + deleted
    cell = m * states
    rows.alpha[cell + UNEDITED] = emitted.unedited
    rows.alpha[cell + SUBSTITUTED] = substituted
    rows.alpha[cell + COPYING] = emitted.copying
    rows.alpha[cell + DELETED] = deleted
    return substituted + emitted.copying + deleted * DELETED_FACTOR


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
    for m in range(len(noisy) + 1):
        _enter(rows, m, _Emitted(0.0, 0.0, 0.0), 0.0, 0.0)
        rows.swapped[m] = 0.0
    rows.alpha[UNEDITED] = 1.0


@helper
def _advance(
    rows: WordRows,
    scores: NDArray[np.float32],
    tilt: float,
    position: _Position,
    has_swaps: bool,
    noisy: Ints,
) -> tuple[float, float]:
    """Turn ``rows`` from clean position n into n + 1, given the row of ``scores`` at n.

    Returns the bounds, over m < M and before the power of z, of ``alpha`` and of ``swapped``.
    """
    states = len(rows.states)
    deletion = _scores(scores, whole(DELETION_COLUMN), states)
    alpha = _cell(rows, whole(0), 0.0)
    # What position m - 1 passes on to m.
    emitted = _Emitted(0.0, 0.0, 0.0)
    half_swapped = 0.0  # By a swap that has emitted its first symbol.
    by_swap = 0.0

    entered_bound = 0.0
    swapped_bound = 0.0
    for m in range(len(noisy)):
        symbol = unsigned(noisy[m])
        substitution = _scores(scores, substitution_column(symbol), states)
        insertion = _scores(scores, insertion_column(symbol), states)
        landing = 0.0
        if has_swaps:
            landing = rows.swapped[m]
            rows.swapped[m] = by_swap
            swapped_bound += by_swap * rows.rest[m]
            by_swap = half_swapped if symbol == position.own else 0.0
            half_swapped = 0.0
            if symbol == position.following:
                swap = _scores(scores, whole(SWAP_COLUMN), states)
                half_swapped = _from_all(alpha, swap, states)
        arriving = emitted
        deleted = _from_all(alpha, deletion, states)
        emitted = _emit(alpha, substitution, symbol == position.own, states)
        alpha = _cell(rows, m + 1, _inserted(alpha, insertion, tilt, states))
        entered_bound += _enter(rows, m, arriving, landing, deleted) * rows.rest[m]

    end = len(noisy)
    deleted = _from_all(alpha, deletion, states)
    _enter(rows, end, emitted, rows.swapped[end], deleted)
    rows.swapped[end] = by_swap
    return entered_bound, swapped_bound


@helper
def _finished(rows: WordRows, end: int) -> float:
    """What has emitted the whole query, in any state."""
    states = len(rows.states)
    total = rows.swapped[end]
    for state in range(states):
        if state != INSERTED:
            total += rows.alpha[end * states + state]
    return float(total)


@helper
def word_bound(
    words: Words, screen: Screen, noisy: Ints, word: int, tier: int, floor: float, rows: WordRows
) -> float:
    """The word's forward trellis under ``words.scores``, or 0 if that is surely below ``floor``."""
    states = len(rows.states)
    length = length_of(words, word)
    side = side_for(length, len(noisy))
    z = screen.z[side, tier]
    _start(rows, screen, side, word, z, words.classes, noisy)
    z_power = 1 / z**length
    has_swaps = False  # The work on swaps is skipped until one is possible.
    for n in range(length + 1):
        position = _position(words, word, n, states)
        has_swaps |= position.following != _NO_SYMBOL
        scores = words.scores[position.row]
        entered, swapped = _advance(rows, scores, words.tilts[tier], position, has_swaps, noisy)

        z_power *= z  # z^(n + 1 - N). What is swapped lands one row further.
        unfinished = (entered + swapped * z) * z_power
        if states > 1 and n + 1 < len(noisy):
            unfinished += rows.alpha[(n + 1) * states + UNEDITED]
        if n < length and unfinished + _finished(rows, len(noisy)) < floor:
            return 0.0
    return _finished(rows, len(noisy))
