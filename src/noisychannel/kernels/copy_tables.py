"""Forward and backward tables of several copies against one draft, under a Markov channel.

alpha(n, m) is the probability of emitting m symbols from the draft's first n, with any insertions
after them. beta(n, m) is that of the rest, without those insertions. So a draft in which ``text``
replaces the symbols from i to j needs only ``len(text)`` new rows::

    Pr[Y | changed draft] = sum over m of (row i of alpha, advanced through text)(m) beta(j, m)

Each row keeps to a band around the copy's guide, and has a scale of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, helper, kernel
from noisychannel.kernels.guides import Guide, find_guide

# A row's band holds every diagonal that the guide takes within so many rows, and a few more.
_NEARBY_ROWS = 6
_SPARE_DIAGONALS = 2
_UNBANDED_SYMBOLS = 12
_RESCALED_BELOW = 1e-40


class EditProbs(NamedTuple):
    """A Markov channel, without the probability of stopping."""

    substitution: Floats  # [clean symbol, noisy symbol]
    deletion: Floats  # [clean symbol]
    insertion: Floats  # [noisy symbol]


class Copies(NamedTuple):
    """One group."""

    symbols: Ints  # [copy, 1 + position]. Cell m of a row is reached by emitting ``symbols[m]``.
    readings: Ints  # [copy, position], each symbol as the clean one that it stands for
    lengths: Ints  # [copy]
    floors: Floats  # [copy], the score that each has if it belongs to another string


class CopyTables(NamedTuple):
    """Row n of a copy has the cells from ``first`` to ``last``, at ``origins`` + m."""

    enters: Ints  # [copy, gap], the guides
    leaves: Ints  # [copy, gap]
    first: Ints  # [copy, gap]
    last: Ints  # [copy, gap]
    origins: Ints  # [copy, gap]
    alpha: Floats  # [cell]
    beta: Floats  # [cell]
    log_alpha_scales: Floats  # [copy, gap]
    log_beta_scales: Floats  # [copy, gap]
    log_probs: Floats  # [copy]
    row: Floats  # [noisy position + 2], working space


@helper
def _lay_band(guide: Guide, length: int, first: Ints, last: Ints) -> None:
    """For a copy of this length. Neither edge of the band ever falls."""
    gaps = len(first)
    spare = length + gaps if length <= _UNBANDED_SYMBOLS else _SPARE_DIAGONALS
    for n in range(gaps):
        lowest = guide.enters[n] - n
        highest = guide.leaves[n] - n
        for near in range(max(n - _NEARBY_ROWS, 0), min(n + _NEARBY_ROWS + 1, gaps)):
            lowest = min(lowest, guide.enters[near] - near)
            highest = max(highest, guide.leaves[near] - near)
        first[n] = max(n + lowest - spare, 0)
        last[n] = max(min(n + highest + spare, length), last[n - 1] if n else 0)
    for n in range(gaps - 1, 0, -1):
        first[n - 1] = min(first[n - 1], first[n])


@helper
def _advance(row: Floats, first: int, last: int, clean: int, noisy: Ints, probs: EditProbs) -> None:
    """Turn a row of alpha into the next, through the symbol ``clean``."""
    deletion = probs.deletion[clean]
    substitution = probs.substitution[clean]
    diagonal = 0.0
    left = 0.0
    # Unsigned indices spare the loop Numba's test for negative ones.
    for m in range(np.uint64(first), np.uint64(last + 1)):
        symbol = np.uint32(noisy[m])
        above = row[m]
        left = above * deletion + diagonal * substitution[symbol] + left * probs.insertion[symbol]
        row[m] = left
        diagonal = above


@helper
def _rescale(row: Floats, first: int, last: int) -> float:
    """Scale a row up if it has become small. Returns the logarithm of what that divides it by."""
    total = 0.0
    for m in range(np.uint64(first), np.uint64(last + 1)):
        total += row[m]
    if total > _RESCALED_BELOW or total < 1e-300:
        return 0.0
    for m in range(first, last + 1):
        row[m] /= total
    return math.log(total)


@helper
def _forward(tables: CopyTables, copy: int, draft: Ints, noisy: Ints, probs: EditProbs) -> None:
    row = tables.row
    row[:] = 0.0
    row[0] = 1.0
    for m in range(1, tables.last[copy, 0] + 1):
        row[m] = row[m - 1] * probs.insertion[noisy[m]]
    log_scale = 0.0
    for n in range(len(draft) + 1):
        first = tables.first[copy, n]
        last = tables.last[copy, n]
        if n:
            _advance(row, tables.first[copy, n - 1], last, draft[n - 1], noisy, probs)
        log_scale += _rescale(row, first, last)
        tables.log_alpha_scales[copy, n] = log_scale
        for m in range(first, last + 1):
            tables.alpha[np.uint64(tables.origins[copy, n] + m)] = row[np.uint64(m)]


@helper
def _backward(tables: CopyTables, copy: int, draft: Ints, noisy: Ints, probs: EditProbs) -> None:
    """``row`` holds beta with the insertions at its own gap, which the row above it needs."""
    row = tables.row
    row[:] = 0.0
    length = tables.last[copy, len(draft)]
    log_scale = 0.0
    for n in range(len(draft), -1, -1):
        first = tables.first[copy, n]
        last = tables.last[copy, n]
        tables.log_beta_scales[copy, n] = log_scale
        diagonal = row[last + 1]
        right = 0.0
        for m in range(last, first - 1, -1):
            symbol = np.uint32(noisy[np.uint64(min(m + 1, length))])
            below = row[np.uint64(m)]
            if n == len(draft):
                moving_on = 1.0 if m == length else 0.0
            else:
                clean = np.uint32(draft[n])
                moving_on = below * probs.deletion[clean]
                moving_on += diagonal * probs.substitution[clean, symbol]
            tables.beta[np.uint64(tables.origins[copy, n] + m)] = moving_on
            right = moving_on + right * probs.insertion[symbol]
            row[np.uint64(m)] = right
            diagonal = below
        row[last + 1] = 0.0
        log_scale += _rescale(row, first, last)
    tables.log_probs[copy] = math.log(row[0]) + log_scale


@kernel
def copy_tables(draft: Ints, copies: Copies, probs: EditProbs) -> CopyTables:
    shape = (len(copies.lengths), len(draft) + 1)
    enters = np.empty(shape, np.int64)
    leaves = np.empty(shape, np.int64)
    first = np.empty(shape, np.int64)
    last = np.empty(shape, np.int64)
    origins = np.empty(shape, np.int64)
    cells = 0
    for copy, length in enumerate(copies.lengths):
        guide = Guide(enters[copy], leaves[copy])
        find_guide(draft, copies.readings[copy, :length], guide)
        _lay_band(guide, length, first[copy], last[copy])
        for n in range(len(draft) + 1):
            origins[copy, n] = cells - first[copy, n]
            cells += last[copy, n] - first[copy, n] + 1
    tables = CopyTables(
        enters=enters,
        leaves=leaves,
        first=first,
        last=last,
        origins=origins,
        alpha=np.empty(cells),
        beta=np.empty(cells),
        log_alpha_scales=np.empty(shape),
        log_beta_scales=np.empty(shape),
        log_probs=np.empty(len(copies.lengths)),
        row=np.empty(copies.symbols.shape[1] + 1),
    )
    for copy in range(len(copies.lengths)):
        _forward(tables, copy, draft, copies.symbols[copy], probs)
        _backward(tables, copy, draft, copies.symbols[copy], probs)
    return tables


@helper
def changed_log_prob(
    tables: CopyTables, copy: int, span: tuple[int, int], text: Ints, noisy: Ints, probs: EditProbs
) -> float:
    """ln Pr[copy | the draft with ``text`` in place of the symbols in ``span``]."""
    start, end = span
    row = tables.row
    first = tables.first[copy, start]
    last = tables.last[copy, end]
    for m in range(first, tables.last[copy, start] + 1):
        row[np.uint64(m)] = tables.alpha[np.uint64(tables.origins[copy, start] + m)]
    for m in range(tables.last[copy, start] + 1, last + 1):
        row[np.uint64(m)] = row[np.uint64(m - 1)] * probs.insertion[np.uint32(noisy[np.uint64(m)])]
    log_scale = tables.log_alpha_scales[copy, start] + tables.log_beta_scales[copy, end]
    for at in range(len(text)):
        if at:
            log_scale += _rescale(row, first, last)
        _advance(row, first, last, text[at], noisy, probs)
    total = 0.0
    for m in range(tables.first[copy, end], last + 1):
        total += row[np.uint64(m)] * tables.beta[np.uint64(tables.origins[copy, end] + m)]
    return float(math.log(total) + log_scale)
