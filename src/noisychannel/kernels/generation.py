"""The generation algorithm of a channel with memory, in which each choice waits for the last."""

import numpy as np

from noisychannel.kernels.actions import CLEAN_STEPS, COPY, DELETE, INSERT, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Floats, Ints, helper, kernel, whole
from noisychannel.kernels.groups import Index, Tables
from noisychannel.kernels.states import STATES, UNEDITED, successors

_SUCCESSORS = successors(STATES)
_NO_SYMBOL = -1


@helper
def _column_at(weights: Floats, target: float) -> int:
    """The column in which the running sum passes ``target``, or else the last that has weight."""
    chosen = whole(_NO_SYMBOL)
    for column in range(len(weights)):
        if weights[column] > 0 and target >= 0:
            chosen = column
            target -= weights[column]
    return chosen


@helper
def _choose(probs: Tables, row: int, is_end: bool, uniform: float) -> tuple[int, int]:
    """An action and its noisy symbol, in proportion to a row. At the end, a copy is stopping."""
    insertion = probs.insertion[row].sum()
    substitution = probs.substitution[row].sum()
    deletion = probs.deletion[row]
    swap = probs.swap[row] if len(probs.swap) else 0.0
    moving_on = np.exp(probs.end[row, 0]) if is_end else deletion + swap + substitution
    target = uniform * (insertion + moving_on)
    if target < insertion:
        return whole(INSERT), _column_at(probs.insertion[row], target)
    if is_end:
        return whole(COPY), whole(_NO_SYMBOL)
    target -= insertion
    if target < swap:
        return whole(SWAP), whole(_NO_SYMBOL)
    target -= swap
    if target < deletion or substitution == 0:
        return whole(DELETE), whole(_NO_SYMBOL)
    return whole(SUBSTITUTE), _column_at(probs.substitution[row], max(target - deletion, 0.0))


@kernel
def generate(probs: Tables, index: Index, generator: np.random.Generator) -> tuple[Ints, Ints]:
    """A noisy string for each clean one of ``index``: their columns end to end, and offsets."""
    noisy = [np.int32(_NO_SYMBOL) for _ in range(0)]  # So that Numba knows the type.
    offsets = np.zeros(len(index.clean_offsets), np.int64)
    for string in range(len(index.ends)):
        n = index.clean_offsets[string]
        end = index.clean_offsets[string + 1]
        state = whole(UNEDITED)
        while n <= end:
            row = index.ends[string] if n == end else index.rows[n]
            action, symbol = _choose(probs, row + state, n == end, generator.random())
            if symbol != _NO_SYMBOL:
                noisy.append(np.int32(symbol))
            if action == SWAP:
                noisy.append(index.clean[n + 1])
                noisy.append(index.clean[n])
            if action == SUBSTITUTE and symbol == index.clean[n]:
                action = whole(COPY)
            n += CLEAN_STEPS[action]
            state = _SUCCESSORS[action, state]
        offsets[string + 1] = len(noisy)
    return np.array(noisy, np.int32), offsets
