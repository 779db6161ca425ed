"""The likeliest sequence of edits for each pair, on either trellis.

This is Viterbi's recurrence over (n, m, i): n clean symbols consumed, m noisy ones emitted, and the
*layer* i. On the W-trellis that is the number of insertions, and on the forward trellis the state.
All scores are logarithms.
"""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.actions import (
    ACTIONS,
    CLEAN_STEPS,
    COPY,
    DELETE,
    INSERT,
    NOISY_STEPS,
    SUBSTITUTE,
    SWAP,
)
from noisychannel.kernels.compiler import Floats, Ints, helper, kernel, view_helper, whole
from noisychannel.kernels.groups import Index, Tables
from noisychannel.kernels.states import STATES, successors
from noisychannel.kernels.threads import interruptibly

UNCOUNTED = -1  # In place of a limit on insertions, it selects the forward trellis.

_TIE = 1e-9  # Closer scores count as equal, so that ties fall the same way whatever the rounding.
_KEPT_ROWS = 3  # A swap looks two clean positions back.
_SUCCESSORS = successors(STATES)


class _Pair(NamedTuple):
    """One pair's part of an ``Index``."""

    rows: Ints
    clean: Ints
    noisy: Ints
    end: int


class _Extent(NamedTuple):
    """The cells with ``-behind <= m - n <= ahead`` and ``i < depth``."""

    behind: int
    ahead: int
    depth: int
    counts_insertions: bool


@view_helper
def _pair_at(index: Index, pair: int) -> _Pair:
    clean = slice(index.clean_offsets[pair], index.clean_offsets[pair + 1])
    noisy = slice(index.noisy_offsets[pair], index.noisy_offsets[pair + 1])
    return _Pair(index.rows[clean], index.clean[clean], index.noisy[noisy], whole(index.ends[pair]))


@helper
def _extent(pair: _Pair, limit: int, states: int) -> _Extent:
    if limit == UNCOUNTED:
        return _Extent(len(pair.clean), len(pair.noisy), states, False)
    most_deletions = limit + len(pair.clean) - len(pair.noisy)
    return _Extent(most_deletions, limit, limit + 1, True)


@helper
def _better(best: float, choice: int, score: float, rival: int) -> tuple[float, int]:
    """The higher score with what it belongs to. A tie goes to the first."""
    if score > best + _TIE:
        return score, rival
    return best, choice


@helper
def _insertion_row(insertion: Floats, pair: _Pair, n: int) -> int:
    if len(insertion) == 1:
        return 0
    return whole(pair.rows[n]) if n < len(pair.rows) else pair.end


@helper
def _ends_in_swap(pair: _Pair, n: int, m: int) -> bool:
    """Whether the last two of n clean symbols are the last two of m noisy ones, reversed."""
    if n < 2 or m < 2:
        return False
    return bool(pair.clean[n - 2] == pair.noisy[m - 1] and pair.clean[n - 1] == pair.noisy[m - 2])


@helper
def _layer_after(action: int, i: int, extent: _Extent) -> int:
    if extent.counts_insertions:
        return i + 1 if action == INSERT else i
    return whole(_SUCCESSORS[action, i]) if extent.depth > 1 else whole(0)


@helper
def _offer(scores: Floats, moves: Ints, action: int, i: int, extent: _Extent, score: float) -> None:
    """Let an action from layer ``i`` into a cell, whose ``scores`` and ``moves`` are ``[layer]``.

    A move is the action, and with memory also the state that it left.
    """
    layer = _layer_after(action, i, extent)
    if layer < extent.depth:
        move = action if extent.counts_insertions else action + ACTIONS * i
        scores[layer], moves[layer] = _better(scores[layer], whole(moves[layer]), score, move)


@helper
def _fill_row(
    logs: Tables, pair: _Pair, extent: _Extent, n: int, scores: Floats, moves: Ints
) -> None:
    """Find the best score and the last move of each cell and layer at clean position ``n``.

    Args:
        scores: ``[n % _KEPT_ROWS, m, i]``.
        moves: ``[n, m less the row's first, i]``.
    """
    here = n % _KEPT_ROWS
    above = (n - 1) % _KEPT_ROWS
    two_above = (n - 2) % _KEPT_ROWS
    insertion_row = _insertion_row(logs.insertion, pair, n)
    first = max(0, n - extent.behind)
    last = min(len(pair.noisy), n + extent.ahead)
    for m in range(max(first - 1, 0), last + 1):  # An earlier row has left its scores here.
        for i in range(extent.depth):
            scores[here, m, i] = 0.0 if n == m == i == 0 else -math.inf
    for m in range(first, last + 1):
        best = scores[here, m]
        chosen = moves[n, m - first]
        # Falling, so that on the W-trellis too an insertion is offered last, and loses ties.
        for i in range(extent.depth - 1, -1, -1):
            state = 0 if extent.counts_insertions else i
            if n > 0 and m > 0:
                edit = logs.substitution[pair.rows[n - 1] + state, pair.noisy[m - 1]]
                action = COPY if pair.clean[n - 1] == pair.noisy[m - 1] else SUBSTITUTE
                _offer(best, chosen, action, i, extent, scores[above, m - 1, i] + edit)
            if n > 0:
                edit = logs.deletion[pair.rows[n - 1] + state]
                _offer(best, chosen, whole(DELETE), i, extent, scores[above, m, i] + edit)
            if m > 0:
                edit = logs.insertion[insertion_row + state, pair.noisy[m - 1]]
                _offer(best, chosen, whole(INSERT), i, extent, scores[here, m - 1, i] + edit)
            if len(logs.swap) and _ends_in_swap(pair, n, m):
                edit = logs.swap[pair.rows[n - 2] + state]
                _offer(best, chosen, whole(SWAP), i, extent, scores[two_above, m - 2, i] + edit)


@helper
def _trace_back(moves: Ints, pair: _Pair, extent: _Extent, i: int, path: Ints) -> int:
    """Write the actions that lead to (N, M, i) into ``path``, last first. Returns their number."""
    n = len(pair.clean)
    m = len(pair.noisy)
    steps = 0
    while n > 0 or m > 0:
        state, action = divmod(whole(moves[n, m - max(0, n - extent.behind), i]), ACTIONS)
        path[steps] = action
        steps += 1
        n -= CLEAN_STEPS[action]
        m -= NOISY_STEPS[action]
        if not extent.counts_insertions:
            i = state
        elif action == INSERT:
            i -= 1
    return steps


@kernel
def _viterbi(logs: Tables, index: Index, at: int, limit: int) -> tuple[Ints, float]:
    """The actions of the best path of pair ``at``, last first, and its score."""
    pair = _pair_at(index, at)
    extent = _extent(pair, limit, index.states)
    clean_length = len(pair.clean)
    noisy_length = len(pair.noisy)
    width = min(noisy_length, extent.behind + extent.ahead) + 1
    moves = np.empty((clean_length + 1, width, extent.depth), np.int8)
    scores: Floats = np.full((_KEPT_ROWS, noisy_length + 1, extent.depth), -math.inf)
    for n in range(clean_length + 1):
        _fill_row(logs, pair, extent, n, scores, moves)

    best = -math.inf
    layer = whole(0)
    for i in range(extent.depth):
        end = logs.end[pair.end, i] if extent.counts_insertions else logs.end[pair.end + i, 0]
        score = scores[clean_length % _KEPT_ROWS, noisy_length, i] + end
        best, layer = _better(best, layer, score, i)
    path = np.empty(clean_length + noisy_length, np.int8)
    steps = 0
    if best > -math.inf:
        steps = _trace_back(moves, pair, extent, layer, path)
    return path[:steps], best


def best_path(logs: Tables, index: Index, pair: int, limit: int) -> list[int]:
    """A possible pair's actions, in order.

    Args:
        limit: the most insertions on the W-trellis, or ``UNCOUNTED`` for the forward trellis.
    """
    clean_length = int(index.clean_offsets[pair + 1] - index.clean_offsets[pair])
    noisy_length = int(index.noisy_offsets[pair + 1] - index.noisy_offsets[pair])
    depth = index.states if limit == UNCOUNTED else limit + 1
    most_cells = clean_length * noisy_length * depth
    last_first, _ = interruptibly(lambda: _viterbi(logs, index, pair, limit), most_cells)
    actions: list[int] = last_first[::-1].tolist()
    return actions


@kernel
def _best_scores(logs: Tables, index: Index) -> Floats:
    scores = np.empty(len(index.ends))
    for pair in range(len(scores)):
        _, score = _viterbi(logs, index, pair, whole(UNCOUNTED))
        scores[pair] = score
    return scores


def best_scores(logs: Tables, index: Index) -> Floats:
    """The score of each pair's best path through the forward trellis, ``[pair]``."""
    cells = np.diff(index.clean_offsets) @ np.diff(index.noisy_offsets)
    return interruptibly(lambda: _best_scores(logs, index), float(cells))
