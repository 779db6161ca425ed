"""Brings any scores by position into the range of the trellis kernels, which multiply them.

Every edit sequence consumes each clean position once, emits each noisy position once, and ends
once. So a shift of all the scores that use one position moves every sequence's score alike: the
total moves by the same amount, and the posteriors stay as they are.

The shifts are chosen so that the edits that leave any cell sum to at most 1. Then no forward or
backward value passes 1, and a score that underflows takes at most its own size from the total.
"""

import math
from typing import NamedTuple

from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel

SMALLEST_LOG = -700.0  # Of a score that survives as a double.

# A shift costs a score the digits below 1e-16 of the shift. Past this, that could show.
_LARGEST_SHIFT = 1e5
# Underflow is below rounding if the total is so many nats above the largest score that was lost:
# 37 for the digits of a double, and 23 for the number of scores.
_MARGIN = 60.0
_SUBSTITUTION, _DELETION, _INSERTION, _SWAP = range(4)


class EditLogs(NamedTuple):
    """The scores of one kind of edit, by the cell and the state that it leaves."""

    logs: Floats  # [pair, gap, state, column]. If a step is 0, its axis may have the size 1.
    clean_step: int
    noisy_step: int


class Scaling(NamedTuple):
    """What ``scale`` finds, and its working space."""

    shifts: Floats  # [pair], what each total has lost
    floors: Floats  # [pair]. A scaled total below this is not to be trusted. -inf if any is.
    by_clean: Floats  # [gap], the present pair's shifts
    by_noisy: Floats  # [column], likewise
    by_column: Floats  # [column]


class _Pair(NamedTuple):
    number: int
    clean_length: int
    noisy_length: int


@helper
def _extent(edit: EditLogs, pair: _Pair) -> tuple[int, int]:
    """How many gaps and columns are the pair's own, and no padding."""
    _, gaps, _, columns = edit.logs.shape
    return (
        max(0, min(gaps, pair.clean_length - edit.clean_step + 1)),
        max(0, min(columns, pair.noisy_length - edit.noisy_step + 1)),
    )


@helper
def _larger(best: float, value: float) -> float:
    """Unlike ``max``, one instruction. It passes over a ``value`` of NaN."""
    return value if value > best else best


@helper
def _spanned(shifts: Floats, start: int, step: int) -> float:
    """The sum of the shifts of the 0, 1 or 2 positions that an edit uses."""
    first: float = shifts[start] if step > 0 else 0.0
    return first + shifts[start + 1] if step > 1 else first


@helper
def _cover(shifts: Floats, start: int, step: int, score: float) -> None:
    """Raise the shifts of the positions that an edit uses to equal shares of its score."""
    for position in range(start, start + step):
        shifts[position] = _larger(shifts[position], score / step)


@helper
def _cover_clean(edit: EditLogs, pair: _Pair, scaling: Scaling) -> None:
    gaps, columns = _extent(edit, pair)
    for n in range(gaps):
        best = -math.inf
        for state in range(edit.logs.shape[2]):
            for m in range(columns):
                best = _larger(best, edit.logs[pair.number, n, state, m])
        _cover(scaling.by_clean, n, edit.clean_step, best)


@helper
def _find_column_maxima(edit: EditLogs, pair: _Pair, scaling: Scaling) -> int:
    """Fill ``by_column``, after the clean shifts. Returns the number of columns."""
    gaps, columns = _extent(edit, pair)
    best = scaling.by_column
    best[:columns] = -math.inf
    for n in range(gaps):
        shift = _spanned(scaling.by_clean, n, edit.clean_step)
        for state in range(edit.logs.shape[2]):
            for m in range(columns):
                best[m] = _larger(best[m], edit.logs[pair.number, n, state, m] - shift)
    return columns


@helper
def _likeliest(edit: EditLogs, pair: _Pair, scaling: Scaling) -> float:
    """The largest probability of an edit, after the shifts."""
    best = -math.inf
    for m in range(_find_column_maxima(edit, pair, scaling)):
        best = _larger(best, scaling.by_column[m] - _spanned(scaling.by_noisy, m, edit.noisy_step))
    return math.exp(best)


@helper
def _settle(shifts: Floats, length: int) -> bool:
    """Take 0 for a position whose scores are all -inf. Returns whether no shift is too large."""
    is_usable = True
    for position in range(length):
        if shifts[position] == -math.inf:
            shifts[position] = 0.0
        is_usable &= abs(shifts[position]) <= _LARGEST_SHIFT
    return is_usable


@helper
def _toll(deletion: float, insertion: float, has_swaps: bool) -> float:
    """-ln x, for a factor x <= 1 on each symbol of both strings that bounds the growth.

    With no score above 1, the edits that leave a cell then sum to at most
    (deletion + insertion) x + x^2, and another x^2 with swaps. x makes that 1.
    """
    linear = deletion + insertion
    quadratic = 2 if has_swaps else 1
    return math.log((linear + math.sqrt(linear * linear + 4 * quadratic)) / 2)


@helper
def _lower(edit: EditLogs, pair: _Pair, scaling: Scaling, toll: float) -> float:
    """Shift the scores and hide the padding. Returns the largest that is lost; inf for a NaN."""
    gaps, columns = _extent(edit, pair)
    logs = edit.logs[pair.number]
    for m in range(columns):
        scaling.by_column[m] = _spanned(scaling.by_noisy, m, edit.noisy_step)
    tolls = toll * (edit.clean_step + edit.noisy_step)
    lost = -math.inf
    for n in range(gaps):
        shift = _spanned(scaling.by_clean, n, edit.clean_step) + tolls
        for state in range(logs.shape[1]):
            for m in range(columns):
                score = logs[n, state, m] - shift - scaling.by_column[m]
                logs[n, state, m] = score
                if not score >= SMALLEST_LOG:
                    lost = math.inf if math.isnan(score) else _larger(lost, score)
            for m in range(columns, logs.shape[2]):
                logs[n, state, m] = -math.inf
    _hide(edit, pair, gaps)
    return lost


@helper
def _hide(edit: EditLogs, pair: _Pair, first_gap: int) -> None:
    _, gaps, states, columns = edit.logs.shape
    for n in range(first_gap, gaps):
        for state in range(states):
            for m in range(columns):
                edit.logs[pair.number, n, state, m] = -math.inf


@helper
def _lower_ends(ends: Floats, smallest: float) -> tuple[float, float]:
    """Shift the best of one pair's endings to 0. Returns the shift, and a loss like ``_lower``."""
    best = -math.inf
    for score in ends:
        best = _larger(best, score)
    shift = 0.0 if best == -math.inf else best
    lost = -math.inf if abs(shift) <= _LARGEST_SHIFT else math.inf
    for at in range(len(ends)):
        ends[at] -= shift
        if not ends[at] >= smallest:
            lost = math.inf if math.isnan(ends[at]) else _larger(lost, ends[at])
    return shift, lost


@helper
def _choose_shifts(edits: tuple[EditLogs, ...], pair: _Pair, scaling: Scaling) -> bool:
    """Fill ``by_clean`` and ``by_noisy`` so that no score is left above 0. Returns if they fit."""
    scaling.by_clean[:] = -math.inf
    scaling.by_noisy[:] = -math.inf
    for edit in edits:
        if edit.clean_step:
            _cover_clean(edit, pair, scaling)
    is_usable = _settle(scaling.by_clean, pair.clean_length)
    for edit in edits:
        if edit.noisy_step:
            for m in range(_find_column_maxima(edit, pair, scaling)):
                _cover(scaling.by_noisy, m, edit.noisy_step, scaling.by_column[m])
    return _settle(scaling.by_noisy, pair.noisy_length) and is_usable


@lean_kernel
def scale(
    edits: tuple[EditLogs, ...],
    ends: Floats,
    smallest_end: float,
    clean_lengths: Ints,
    noisy_lengths: Ints,
    scaling: Scaling,
) -> None:
    """Shift all the logarithms in place, and set the padding to -inf.

    A pair with NaN, inf or huge scores gets the floor inf, and its endings are ruled out.

    Args:
        edits: substitution, deletion, insertion and swap. Without swaps, their table has no gaps.
        ends: ``[pair, insertion count or state]``.
        smallest_end: the least of their logarithms that the trellis can work with.
    """
    has_swaps = edits[_SWAP].logs.shape[1] > 0
    for number in range(len(ends)):
        pair = _Pair(number, clean_lengths[number], noisy_lengths[number])
        is_usable = _choose_shifts(edits, pair, scaling)
        deletion = _likeliest(edits[_DELETION], pair, scaling)
        toll = _toll(deletion, _likeliest(edits[_INSERTION], pair, scaling), has_swaps)
        shift, lost = _lower_ends(ends[number], smallest_end)
        for edit in edits:
            lost = _larger(lost, _lower(edit, pair, scaling, toll))
        for n in range(pair.clean_length):
            shift += scaling.by_clean[n] + toll
        for m in range(pair.noisy_length):
            shift += scaling.by_noisy[m] + toll
        if not is_usable or lost == math.inf:
            ends[number, :] = -math.inf
            shift = 0.0
            lost = math.inf
        scaling.shifts[number] = shift
        scaling.floors[number] = lost + _MARGIN
