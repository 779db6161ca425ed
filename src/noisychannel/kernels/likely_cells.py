"""The W-trellis of one long pair, on only the cells that carry some of its probability.

Let each insertion have a factor t. ``onward`` (n, m) is then the backward value of the ordinary,
two-dimensional trellis, and F = onward(0, 0) is the sum of W(i) t^i. In place of W this keeps::

    share(i,n,m) = W(i,n,m) t^i onward(n,m) / F

That is the part of F which passes through the cell. So it is at most 1, and leaving a cell out
loses just its share. Theorem III holds for shares, with these as the scores of the edits::

    chance = score onward(where it ends) / onward(where it starts)

A *node* is the cells at one (n, m) that were kept, which are a run of insertion counts i.
"""

from typing import Any, NamedTuple

import numpy as np

from noisychannel.kernels.compiler import (
    Floats,
    Ints,
    helper,
    lean_kernel,
    summing_helper,
    unsigned,
    whole,
)
from noisychannel.kernels.groups import Tables
from noisychannel.kernels.scaled import POWER_OF_ZERO, Scaled, log_of, quotient, sum_of, times

NO_ROOM = -1

NODE = np.dtype(
    [
        ("origin", "i8"),  # Its cell i is ``cells[origin + i]``.
        ("first", "i4"),  # The lowest i.
        ("end", "i4"),  # One past the highest.
        ("share", "f8"),  # At least the sum of its cells.
        ("substitution", "f8"),  # The chances of the edits that leave it; 0 if one is left out.
        ("deletion", "f8"),
        ("insertion", "f8"),
    ],
    align=True,
)
# The nodes of one clean position, which follow each other.
SPAN = np.dtype(
    [
        ("first", "i8"),  # The lowest m that has one.
        ("end", "i8"),  # One past the highest.
        ("node", "i8"),  # The number of the first.
    ]
)
_NO_NODE = 0  # It has no cells.


class LongPair(NamedTuple):
    rows: Ints  # [clean position]
    noisy: Ints  # [noisy position]
    insertions: int  # The most to follow.
    deletions: int  # Likewise.
    tilt: float  # t


class Kept(NamedTuple):
    """The nodes, by n and then by m."""

    onward: Floats  # [clean position, diagonal, 2], as ``Scaled``, with a diagonal of 0 each side
    nodes: np.ndarray  # NODE
    cells: Floats
    spans: np.ndarray  # SPAN, [clean position]


@helper
def _column(pair: LongPair, n: int, m: int) -> int:
    return unsigned(m - n + pair.deletions + 1)


@helper
def _onward(pair: LongPair, kept: Kept, n: int, m: int) -> Scaled:
    row = unsigned(n)
    column = _column(pair, n, m)
    return Scaled(kept.onward[row, column, 0], kept.onward[row, column, 1])


@helper
def _edits(
    tables: Tables, pair: LongPair, kept: Kept, n: int, m: int
) -> tuple[Scaled, Scaled, Scaled]:
    """score * onward, for the substitution, the deletion and the insertion that leave (n, m)."""
    substitution = deletion = insertion = Scaled(0.0, POWER_OF_ZERO)
    row = unsigned(pair.rows[n]) if n < len(pair.rows) else 0
    symbol = unsigned(pair.noisy[m]) if m < len(pair.noisy) else 0
    if n < len(pair.rows):
        deletion = times(_onward(pair, kept, n + 1, m), tables.deletion[row])
    if m < len(pair.noisy):
        insertion = times(_onward(pair, kept, n, m + 1), tables.insertion[0, symbol] * pair.tilt)
    if n < len(pair.rows) and m < len(pair.noisy):
        substitution = times(_onward(pair, kept, n + 1, m + 1), tables.substitution[row, symbol])
    return substitution, deletion, insertion


@helper
def _last_noisy(pair: LongPair, n: int) -> int:
    return min(len(pair.noisy), n + pair.insertions)


@lean_kernel
def fill_onward(tables: Tables, pair: LongPair, kept: Kept) -> float:
    """Over the diagonals that the limits allow. Its rim must be 0 already. Returns ln F."""
    for n in range(len(pair.rows), -1, -1):
        for m in range(_last_noisy(pair, n), max(0, n - pair.deletions) - 1, -1):
            total = sum_of(*_edits(tables, pair, kept, n, m))
            if n == len(pair.rows) and m == len(pair.noisy):
                total = Scaled(1.0, 0.0)
            kept.onward[n, _column(pair, n, m), 0] = total.mantissa
            kept.onward[n, _column(pair, n, m), 1] = total.power
    return log_of(_onward(pair, kept, whole(0), whole(0)))


@helper
def _node_at(kept: Kept, n: int, m: int) -> int:
    if n < 0 or n >= len(kept.spans) or not kept.spans[n].first <= m < kept.spans[n].end:
        return whole(_NO_NODE)
    return whole(kept.spans[n].node + m - kept.spans[n].first)


@helper
def _add(cells: Floats, target: int, source: int, first: int, end: int, chance: float) -> None:
    """``cells[target + i] += chance * cells[source + i]``, for i from ``first`` up to ``end``."""
    targets = cells[target + first : target + end]
    sources = cells[source + first : source + end]
    for i in range(end - first if chance > 0 else 0):
        targets[i] += chance * sources[i]


@summing_helper
def _dot(cells: Floats, left: int, right: int, first: int, end: int) -> float:
    lefts = cells[left + first : left + end]
    rights = cells[right + first : right + end]
    total = 0.0
    for i in range(end - first):
        total += lefts[i] * rights[i]
    return total


@helper
def _clear(cells: Floats, start: int, end: int) -> None:
    run = cells[start:end]
    for at in range(end - start):
        run[at] = 0.0


@helper
def _fill_node(pair: LongPair, kept: Kept, n: int, m: int, number: int, free: int) -> None:
    """Theorem III, in the cells from ``free`` on."""
    node = kept.nodes[number]
    substituted = kept.nodes[_node_at(kept, n - 1, m - 1)]
    deleted = kept.nodes[_node_at(kept, n - 1, m)]
    inserted = kept.nodes[_node_at(kept, n, m - 1)]
    arrivals = (
        (substituted, substituted.substitution, whole(0)),
        (deleted, deleted.deletion, whole(0)),
        (inserted, inserted.insertion, whole(1)),
    )
    is_start = n == 0 and m == 0
    first = 0 if is_start else pair.insertions + 1
    end = 1 if is_start else 0
    node.share = 1.0 if is_start else 0.0
    for source, chance, step in arrivals:
        if chance > 0:
            first = min(first, source.first + step)
            end = max(end, source.end + step)
            node.share += chance * source.share
    node.origin = free - first
    node.first = first
    node.end = max(first, min(end, pair.insertions + 1))
    _clear(kept.cells, free, node.origin + end)
    if is_start:
        kept.cells[free] = 1.0
    for source, chance, step in arrivals:
        _add(kept.cells, node.origin + step, source.origin, source.first, source.end, chance)


@helper
def _chance(edit: Scaled, here: Scaled, share: float, least: float) -> float:
    chance = quotient(edit, here)
    return chance if chance * share >= least else 0.0


@helper
def _prune(
    tables: Tables, pair: LongPair, kept: Kept, n: int, m: int, number: int, least: float
) -> None:
    """Leave out a node's outer cells, and the edits that leave it, if they are below ``least``."""
    node = kept.nodes[number]
    while node.first < node.end and kept.cells[node.origin + node.first] < least:
        node.first += 1
    while node.first < node.end and kept.cells[node.origin + node.end - 1] < least:
        node.end -= 1
    node.substitution = node.deletion = node.insertion = 0.0
    if node.first < node.end:
        substitution, deletion, insertion = _edits(tables, pair, kept, n, m)
        here = _onward(pair, kept, n, m)
        node.substitution = _chance(substitution, here, node.share, least)
        node.deletion = _chance(deletion, here, node.share, least)
        node.insertion = _chance(insertion, here, node.share, least)


@lean_kernel
def forward(tables: Tables, pair: LongPair, kept: Kept, least: float) -> int:
    """Fill the nodes. Returns the number of the one at (N, M), or ``NO_ROOM``."""
    nothing = kept.nodes[_NO_NODE]
    nothing.first = nothing.end = nothing.origin = 0
    nothing.substitution = nothing.deletion = nothing.insertion = 0.0
    free_node = _NO_NODE + 1
    free_cell = 0
    first_before = end_before = 0  # The span of the clean position before.
    for n in range(len(pair.rows) + 1):
        span = kept.spans[n]
        span.first = span.end = max(first_before, n - pair.deletions)
        span.node = free_node
        for m in range(span.first, _last_noisy(pair, n) + 1):
            number = span.node + m - span.first
            if number >= len(kept.nodes) or free_cell + pair.insertions + 2 > len(kept.cells):
                return NO_ROOM
            _fill_node(pair, kept, n, m, number, free_cell)
            _prune(tables, pair, kept, n, m, number, least)
            node = kept.nodes[number]
            if node.first < node.end:
                span.end = m + 1
                free_cell = node.origin + node.end
                free_node = number + 1
            elif m >= end_before:  # Only an insertion could reach a later node, through this one.
                break
            elif m == span.first:  # The span begins with a node that has cells.
                span.first = span.end = m + 1
        first_before = span.first
        end_before = span.end
    return _node_at(kept, len(pair.rows), len(pair.noisy))


@helper
def _shared(node: Any, target: Any, step: int) -> tuple[int, int]:
    """The run of i in ``node`` for which ``target`` has a cell at i + ``step``."""
    first = max(node.first, target.first - step)
    return first, max(first, min(node.end, target.end - step))


@helper
def _posterior(cells: Floats, node: Any, target: Any, chance: float, step: int) -> float:
    first, end = _shared(node, target, step)
    return chance * _dot(cells, node.origin, target.origin + step, first, end)


@lean_kernel
def backward(pair: LongPair, kept: Kept, weight: float, counts: Tables, inserted: Floats) -> None:
    """Count the edits, and turn each share into the derivative of ln Pr[Y|U] with respect to it.

    That must have been done for the node at (N, M).

    Args:
        inserted: empty, or ``[noisy position]``, to which the posteriors of insertion are added.
    """
    cells = kept.cells
    for n in range(len(pair.rows), -1, -1):
        for m in range(kept.spans[n].end - 1, kept.spans[n].first - 1, -1):
            if n == len(pair.rows) and m == len(pair.noisy):
                continue
            node = kept.nodes[_node_at(kept, n, m)]
            edits = (
                (kept.nodes[_node_at(kept, n + 1, m + 1)], node.substitution, whole(0)),
                (kept.nodes[_node_at(kept, n + 1, m)], node.deletion, whole(0)),
                (kept.nodes[_node_at(kept, n, m + 1)], node.insertion, whole(1)),
            )
            if node.substitution > 0:
                posterior = _posterior(cells, node, *edits[0])
                counts.substitution[pair.rows[n], pair.noisy[m]] += weight * posterior
            if node.deletion > 0:
                counts.deletion[pair.rows[n]] += weight * _posterior(cells, node, *edits[1])
            if node.insertion > 0:
                posterior = _posterior(cells, node, *edits[2])
                counts.insertion[0, pair.noisy[m]] += weight * posterior
                if len(inserted):
                    inserted[m] += posterior
            _clear(cells, node.origin + node.first, node.origin + node.end)
            for target, chance, step in edits:
                first, end = _shared(node, target, step)
                _add(cells, node.origin, target.origin + step, first, end, chance)
