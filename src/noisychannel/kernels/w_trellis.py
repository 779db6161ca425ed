"""Oommen and Kashyap's W-trellis with one pair in each lane.

W is indexed here by the clean position n = e + s in place of the count of substitutions s, and
there is a plane for each n; ``box`` has its layout. beta(i, e, n) is the derivative of ln Pr[Y|U]
with respect to W(i, e, n). So the expected count of an edit is W where it starts, times its score,
times beta where it ends.
"""

from typing import NamedTuple

from noisychannel.kernels.box import (
    Box,
    cell_at,
    clear_rim,
    collect_ends,
    diagonal_cells,
    noisy_span,
    plane_size,
    row_stride,
    score_cell,
    seed_ends,
    shared_box,
    shortest_ending,
)
from noisychannel.kernels.checkpoints import Planes, first_lost, keeps_all, lay_planes, plane_at
from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel
from noisychannel.kernels.groups import (
    BACKWARD_COST,
    Group,
    Index,
    Job,
    Tables,
    count_insertions,
    fill_group,
    gather_insertions,
    goes_on,
    report,
)
from noisychannel.kernels.numbers import (
    buffer,
    clear,
    copy_lane,
    gather,
    indices,
    lane_count,
    load,
    scatter,
    set_log,
    store,
    zero,
)


class WScratch(NamedTuple):
    """One thread's working space: numbers, with a lane for each pair."""

    planes: Floats
    beta: Floats  # One plane.
    insertion: Floats  # [noisy position], the scores
    inserted: Floats  # [noisy position], the posteriors of insertion
    ends: Floats  # [insertion count], W at each lane's (N, M)
    weights: Floats  # [insertion count], h(i), and in the backward pass h(i) / Pr[Y|U]
    total: Floats  # [1], Pr[Y|U]


def new_scratch(cells: int, largest_plane: int, longest_noisy: int, wide: bool) -> WScratch:
    """Room for ``cells`` of planes, and for noisy strings of up to this length."""
    row = longest_noisy + 1
    return WScratch(
        planes=buffer(cells, wide),
        beta=buffer(largest_plane, wide),
        insertion=buffer(row, wide),
        inserted=buffer(row, wide),
        ends=buffer(row, wide),
        weights=buffer(row, wide),
        total=buffer(1, wide),
    )


@helper
def _load_weights(weights: Floats, box: Box, group: Group, log_h: Floats, limits: Ints) -> None:
    """Set ``weights[i]`` to h(i) up to each lane's limit, and to 0 past it."""
    clear(weights, 0, box.insertions + 1)
    for lane in range(lane_count(weights)):
        row = group.ends[0, lane]
        limit = limits[group.pair[lane]]
        # Neighbours mostly have the same h, and a copy costs less than an exponential.
        if lane > 0 and row == group.ends[0, lane - 1] and limit <= limits[group.pair[lane - 1]]:
            for i in range(limit + 1):
                copy_lane(weights, i, lane, weights, i, lane - 1)
        else:
            for i in range(limit + 1):
                set_log(weights, i, lane, log_h[row, i])


@helper
def _fill_first_plane(plane: Floats, box: Box, insertion: Floats) -> None:
    """W(0, 0, 0) = 1. Before the first clean symbol there can only be insertions."""
    cell = cell_at(box, 0, 0)
    for lane in range(lane_count(plane)):
        set_log(plane, cell, lane, 0.0)
    for i in range(min(box.insertions, box.noisy_length)):
        store(plane, cell + row_stride(box), load(plane, cell) * load(insertion, i))
        cell += row_stride(box)


@helper
def _forward(
    planes: Planes, n: int, box: Box, group: Group, tables: Tables, insertions: Floats
) -> None:
    """Fill plane ``n`` from the one before it.

    Theorem III::

        W(i,e,n) = W(i,e,n-1) substitution + W(i,e-1,n-1) deletion + W(i-1,e,n) insertion
    """
    plane = plane_at(planes, n)
    row_start = indices(group.rows, n) * tables.substitution.shape[1]
    first, last = noisy_span(box, n)
    for m in range(first, last + 1):
        score = gather(plane, tables.substitution, row_start + indices(group.noisy, m))
        store(plane, score_cell(box, m - n), score)
    if n == 0:
        _fill_first_plane(plane, box, insertions)
        return

    before = plane_at(planes, n - 1)
    stride = row_stride(box)
    deletion = gather(plane, tables.deletion, indices(group.rows, n - 1))
    for m in range(first, last + 1):
        substitution = load(before, score_cell(box, m - n)) if m > 0 else zero(plane)
        insertion = load(insertions, m - 1) if m > 0 else zero(plane)
        cell, count = diagonal_cells(box, n, m)
        for _ in range(count):
            w = (
                load(before, cell) * substitution
                + load(before, cell - 1) * deletion
                + load(plane, cell - stride) * insertion
            )
            store(plane, cell, w)
            cell += stride + 1


@helper
def _sum_ends(scratch: WScratch, box: Box) -> None:
    """Theorem IV: Pr[Y|U] is the sum over i of h(i) W(i, N - M + i, N)."""
    total = zero(scratch.total)
    for i in range(box.insertions + 1):
        total = total + load(scratch.ends, i) * load(scratch.weights, i)
    store(scratch.total, 0, total)


@helper
def _count_ends(scratch: WScratch, box: Box, group: Group, counts: Floats) -> None:
    """Scale the weights by the seed in ``total``, and add the posterior of each i to ``counts``."""
    row_start = indices(group.ends, 0) * counts.shape[1]
    for i in range(box.insertions + 1):
        seed = load(scratch.weights, i) * load(scratch.total, 0)
        store(scratch.weights, i, seed)
        scatter(counts[0, i:], row_start, seed * load(scratch.ends, i), group.weight)


@helper
def _backward(
    plane: Floats, n: int, box: Box, group: Group, tables: Tables, counts: Tables, scratch: WScratch
) -> None:
    """Turn beta from plane ``n + 1`` into plane ``n`` in place, and count the edits between.

    Diagonals go by falling m, so that the first two terms are still those of plane ``n + 1``::

        beta(i,e,n) = substitution beta(i,e,n+1) + deletion beta(i,e+1,n+1)
                      + insertion beta(i+1,e,n)
    """
    beta = scratch.beta
    stride = row_stride(box)
    row = indices(group.rows, n)
    row_start = row * tables.substitution.shape[1]
    deletion = gather(plane, tables.deletion, row)
    across_deletions = zero(plane)  # Like the two below: a sum of W times beta across an edit.
    shortest = shortest_ending(group, lane_count(plane), n, box)
    first, last = noisy_span(box, n)
    for m in range(last, first - 1, -1):
        substitution = load(plane, score_cell(box, m - n))
        insertion = load(scratch.insertion, m)
        across_substitutions = zero(plane)
        across_insertions = zero(plane)
        cell, count = diagonal_cells(box, n, m)
        for _ in range(count):
            w = load(plane, cell)
            substituted = load(beta, cell)
            deleted = load(beta, cell + 1)
            inserted = load(beta, cell + stride)
            leaving = substituted * substitution + deleted * deletion + inserted * insertion
            store(beta, cell, leaving)
            across_substitutions = across_substitutions + w * substituted
            across_insertions = across_insertions + w * inserted
            across_deletions = across_deletions + w * deleted
            cell += stride + 1
        entry = row_start + indices(group.noisy, m)
        scatter(counts.substitution, entry, across_substitutions * substitution, group.weight)
        store(scratch.inserted, m, load(scratch.inserted, m) + across_insertions * insertion)
        if m >= shortest:
            seed_ends(beta, scratch.weights, n, m, box, group)
    scatter(counts.deletion, row, across_deletions * deletion, group.weight)


@lean_kernel
def run(
    tables: Tables,
    index: Index,
    job: Job,
    limits: Ints,
    counts: Tables,
    group: Group,
    scratch: WScratch,
) -> None:
    """Score the job's pairs and, if it has weights, add their expected counts to ``counts``.

    Args:
        limits: the most insertions to follow, ``[pair]``.
    """
    lanes = lane_count(scratch.planes)
    is_counting = len(job.weights) > 0
    clear(scratch.inserted, 0, len(scratch.inserted))
    previous_shape = (0, 0, 0)
    for first in range(0, len(job.order), lanes):
        longest_clean, longest_noisy = fill_group(group, lanes, job, first, index)
        box = shared_box(group, lanes, longest_noisy, limits)
        planes = lay_planes(scratch.planes, plane_size(box), longest_clean, is_counting)
        _load_weights(scratch.weights, box, group, tables.end, limits)
        gather_insertions(scratch.insertion, tables.insertion, group, longest_noisy)
        # Where each plane has its own slot, the rims of a like group before are still in place.
        shape = (longest_clean, box.insertions, box.deletions)
        has_rims = first > 0 and shape == previous_shape and keeps_all(planes)
        previous_shape = shape

        clear(scratch.ends, 0, box.insertions + 1)
        for n in range(longest_clean + 1):
            if not goes_on(job, planes.size):
                return
            if not has_rims:
                clear_rim(plane_at(planes, n), n, box)
            _forward(planes, n, box, group, tables, scratch.insertion)
            collect_ends(scratch.ends, plane_at(planes, n), n, box, group)
        _sum_ends(scratch, box)
        report(scratch.total, group, job)
        if not is_counting:
            continue

        _count_ends(scratch, box, group, counts.end)
        clear(scratch.beta, 0, planes.size)
        for n in range(longest_clean, -1, -1):
            if not goes_on(job, BACKWARD_COST * planes.size):
                return
            for lost in range(first_lost(planes, n), n + 1):
                clear_rim(plane_at(planes, lost), lost, box)
                _forward(planes, lost, box, group, tables, scratch.insertion)
            _backward(plane_at(planes, n), n, box, group, tables, counts, scratch)
        count_insertions(
            scratch.inserted, longest_noisy, group, index.noisy_offsets, job, counts.insertion
        )
