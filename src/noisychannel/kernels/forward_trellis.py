"""The forward trellis with one pair in each lane.

There is a plane for each clean position n. For each noisy position m it keeps four cells: the
forward probability, what a swap carries past this plane into the next, and the scores for
substituting and inserting the next noisy symbol, so that they are gathered only once.

Long pairs keep to a band about the diagonal. No more probability can lie outside it than has
reached its edges, so the kernel reports that sum and the caller widens the band if need be.
"""

from typing import NamedTuple

from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel
from noisychannel.kernels.groups import (
    SPARE,
    Group,
    Index,
    Job,
    Tables,
    checkpoint_base,
    count_insertions,
    fill_group,
    first_lost,
    gather_insertions,
    report,
    slot,
)
from noisychannel.kernels.numbers import (
    clear,
    copy_lane,
    gather,
    get_log,
    indices,
    load,
    scatter,
    set_log,
    store,
    where_equal,
    zero,
)

_ALPHA, _SWAPPED, _SUBSTITUTE, _INSERT, _PARTS = range(5)


class Band(NamedTuple):
    """The cells with ``-behind <= m - n <= ahead``."""

    noisy_length: int
    behind: int
    ahead: int


@helper
def _span(band: Band, n: int) -> tuple[int, int]:
    return max(0, n - band.behind), min(band.noisy_length, n + band.ahead)


@helper
def _band(group: Group, lanes: int, noisy_length: int, job: Job) -> Band:
    behind = ahead = 0
    for lane in range(lanes):
        surplus = group.noisy_length[lane] - group.clean_length[lane]
        behind = max(behind, job.limits[group.pair[lane]] + max(-surplus, 0))
        ahead = max(ahead, job.limits[group.pair[lane]] + max(surplus, 0))
    return Band(noisy_length, behind, ahead)


@helper
def _clear_about(cells: Floats, start: int, parts: int, band: Band, n: int, inside: bool) -> None:
    """Zero the cells of row ``n`` that its neighbours read outside the band, and ``inside`` it."""
    first, last = _span(band, n)
    low, high = max(first - SPARE, 0), min(last + SPARE, band.noisy_length + SPARE * inside)
    clear(cells, start + parts * low, parts * ((last + 1 if inside else first) - low))
    clear(cells, start + parts * (last + 1), parts * (high - last))


def plane_cells(noisy_length: Ints) -> Ints:
    return _PARTS * (noisy_length + 1)


@helper
def _fill_contexts(group: Group, lanes: int, index: Index, tables: Tables) -> None:
    """Add what only a channel with contexts needs: the row at the end, and couples for swaps."""
    symbols = tables.substitution.shape[1]
    for lane in range(lanes):
        pair = group.pair[lane]
        if len(tables.insertion) > 1:
            group.rows[group.clean_length[lane], lane] = index.ends[pair]
        if len(tables.swap):
            at = index.clean_offsets[pair]
            for n in range(group.clean_length[lane] - 1):
                group.clean_couples[n, lane] = (
                    index.clean[at + n] * symbols + index.clean[at + n + 1]
                )
            for m in range(group.noisy_length[lane] - 1):
                couple = group.noisy[m + 1, lane] * symbols + group.noisy[m, lane]
                group.noisy_couples[m, lane] = couple


@helper
def _forward(
    planes: Floats,
    here: int,
    before: int,
    n: int,
    band: Band,
    group: Group,
    tables: Tables,
    insertion: Floats,
) -> None:
    """Fill plane ``n``, which starts at cell ``here``, from the one at ``before``."""
    contextual, swaps = len(tables.insertion) > 1, len(tables.swap) > 0
    nothing, previous = zero(planes), max(n - 1, 0)
    row = indices(group.rows, n) * tables.substitution.shape[1]
    delete = gather(planes, tables.deletion, indices(group.rows, previous))
    swap = gather(planes, tables.swap, indices(group.rows, previous)) if swaps else nothing
    couple = indices(group.clean_couples, previous)
    by_substitution = by_insertion = nothing
    if n == 0:
        for lane in range(planes.shape[-1]):
            set_log(planes, here, lane, 0.0)
        by_insertion = load(planes, here)
    first, last = _span(band, n)
    _clear_about(planes, here, _PARTS, band, n, False)
    if first:
        above = before + _PARTS * (first - 1)
        by_substitution = load(planes, above + _ALPHA) * load(planes, above + _SUBSTITUTE)
    for m in range(first, last + 1):
        cell, above = here + _PARTS * m, before + _PARTS * m
        entering, swapped = by_substitution, nothing
        if n:
            source = load(planes, above + _ALPHA)
            entering = entering + source * delete
            by_substitution = source * load(planes, above + _SUBSTITUTE)
            if swaps:
                entering = entering + load(planes, above + _SWAPPED)
                if m >= 2:
                    swapped = load(planes, above - 2 * _PARTS + _ALPHA) * swap
                    swapped = where_equal(swapped, couple, indices(group.noisy_couples, m - 2))
        alpha = entering + by_insertion
        at = row + indices(group.noisy, m)
        insert = gather(planes, tables.insertion, at) if contextual else load(insertion, m)
        by_insertion = alpha * insert
        store(planes, cell + _ALPHA, alpha)
        store(planes, cell + _SUBSTITUTE, gather(planes, tables.substitution, at))
        store(planes, cell + _INSERT, insert)
        if swaps:
            store(planes, cell + _SWAPPED, swapped)


@helper
def _backward(
    betas: tuple[Floats, Floats, Floats],
    planes: Floats,
    here: int,
    n: int,
    band: Band,
    group: Group,
    tables: Tables,
    counts: Tables,
    inserted: Floats,
) -> None:
    """Fill the backward row ``n``, which holds its seeds, and count the edits that leave it."""
    beta, below, two_below = betas
    contextual, swaps = len(tables.insertion) > 1, len(tables.swap) > 0
    rows, couple = indices(group.rows, n), indices(group.clean_couples, n)
    row = rows * tables.substitution.shape[1]
    delete = gather(planes, tables.deletion, rows)
    swap = gather(planes, tables.swap, rows) if swaps else zero(planes)
    deleted = swapped = after = zero(planes)
    first, last = _span(band, n)
    for m in range(last, first - 1, -1):
        cell, at = here + _PARTS * m, row + indices(group.noisy, m)
        alpha = load(planes, cell + _ALPHA)
        by_substitution = load(below, m + 1) * load(planes, cell + _SUBSTITUTE)
        by_insertion = after * load(planes, cell + _INSERT)
        leaving = load(beta, m) + by_substitution + load(below, m) * delete
        deleted = deleted + alpha * load(below, m)
        if swaps:
            landing = where_equal(load(two_below, m + 2), couple, indices(group.noisy_couples, m))
            leaving = leaving + landing * swap
            swapped = swapped + alpha * landing
        after = leaving + by_insertion
        store(beta, m, after)
        scatter(counts.substitution, at, alpha * by_substitution, group.weight)
        store(inserted, m, load(inserted, m) + alpha * by_insertion)
        if contextual:
            scatter(counts.insertion, at, alpha * by_insertion, group.weight)
    scatter(counts.deletion, rows, deleted * delete, group.weight)
    if swaps:
        scatter(counts.swap, rows, swapped * swap, group.weight)


@lean_kernel
def run(
    tables: Tables,
    index: Index,
    job: Job,
    counts: Tables,
    group: Group,
    cells: Floats,
    tiles: Floats,
) -> None:
    """Score the job's pairs and, if it has weights, add their expected counts to ``counts``.

    The weight of stopping, ``tables.end``, is left to the caller. ``cells`` and ``tiles`` are
    scratch numbers; ``tiles`` has five rows along the noisy string.
    """
    lanes, width = cells.shape[-1], len(tiles) // 5
    insertion, inserted = tiles[:width], tiles[width : 2 * width]
    total, planes = cells[:3], cells[3:]  # The result, what escaped from it, and the running sum.
    clear(inserted, 0, width)
    for first in range(0, len(job.order), lanes):
        length, noisy_length = fill_group(group, lanes, job, first, index)
        _fill_contexts(group, lanes, index, tables)
        size, band = _PARTS * (noisy_length + 1), _band(group, lanes, noisy_length, job)
        base = checkpoint_base(length, len(planes) // size) if len(job.weights) else 0
        if len(tables.insertion) == 1:
            gather_insertions(insertion, group, noisy_length, tables)

        here = 0
        clear(total, 2, 1)
        for n in range(length + 1):
            before, here = here, slot(n, base) * size
            _forward(planes, here, before, n, band, group, tables, insertion)
            for edge in (n - band.behind, n + band.ahead):
                if 0 <= edge <= noisy_length:
                    store(total, 2, load(total, 2) + load(planes, here + _PARTS * edge))
            for lane in range(lanes):
                if group.clean_length[lane] == n:
                    copy_lane(
                        total, 0, lane, planes, here + _PARTS * group.noisy_length[lane], lane
                    )
                    copy_lane(total, 1, lane, total, 2, lane)
        for lane in range(min(lanes, len(job.order) - first)):
            pair = group.pair[lane]
            if job.limits[pair] <= max(group.clean_length[lane], group.noisy_length[lane]):
                escaped = get_log(total, 1, lane) + job.margins[pair]
                job.floors[pair] = max(job.floors[pair], escaped)
        report(total, group, job)
        if base == 0:
            continue

        betas = (tiles[2 * width :], tiles[3 * width :], tiles[4 * width :])
        clear(betas[0], 0, noisy_length + 1 + SPARE)
        clear(betas[1], 0, noisy_length + 1 + SPARE)
        for n in range(length, -1, -1):
            for lost in range(first_lost(n, base) if n < length else n + 1, n + 1):
                here, before = slot(lost, base) * size, slot(lost - 1, base) * size
                _forward(planes, here, before, lost, band, group, tables, insertion)
            betas = (betas[2], betas[0], betas[1])
            _clear_about(betas[0], 0, 1, band, n, True)
            for lane in range(lanes):
                if group.clean_length[lane] == n:
                    copy_lane(betas[0], group.noisy_length[lane], lane, total, 0, lane)
            here = slot(n, base) * size
            _backward(betas, planes, here, n, band, group, tables, counts, inserted)
        count_insertions(inserted, group, noisy_length, index, job, counts)
