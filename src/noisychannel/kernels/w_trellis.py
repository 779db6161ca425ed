"""The W-trellis with one pair in each lane.

There is a plane for each clean position n, with a cell for each count of insertions i and
deletions e. The noisy position is m = n + i - e, so a diagonal of a plane shares its scores. A rim
of zeros spares the inner loops every test for an edge. After the cells, a plane keeps each
diagonal's substitution score for the next clean symbol, so that it is gathered only once.
"""

from typing import NamedTuple

from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel
from noisychannel.kernels.groups import (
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
    indices,
    load,
    scatter,
    set_log,
    store,
    zero,
)


class Box(NamedTuple):
    """The extent of a group's trellis."""

    noisy_length: int
    insertions: int
    deletions: int


def plane_cells(insertions: Ints, deletions: Ints) -> Ints:
    return (insertions + 3) * (deletions + 3) + insertions + deletions + 1


@helper
def _cell(box: Box, i: int, e: int) -> int:
    return (i + 1) * (box.deletions + 3) + e + 1


@helper
def _score_cell(box: Box, n: int, m: int) -> int:
    return (box.insertions + 3) * (box.deletions + 3) + m - n + box.deletions


@helper
def _diagonals(box: Box, n: int) -> tuple[int, int]:
    """The first and last noisy position of plane ``n``."""
    return max(0, n - box.deletions), min(box.noisy_length, n + box.insertions)


@helper
def _cells(box: Box, n: int, m: int) -> tuple[int, int]:
    """The first cell of a diagonal, and how many it has."""
    i = max(0, m - n)
    return _cell(box, i, n - m + i), min(box.insertions, m, box.deletions - n + m) - i + 1


@helper
def _clear_rim(planes: Floats, here: int, n: int, box: Box) -> None:
    clear(planes, here + _cell(box, -1, 0), min(n, box.deletions) + 1)
    for i in range(box.insertions + 1):
        store(planes, here + _cell(box, i, -1), zero(planes))
        store(planes, here + _cell(box, i, min(n, box.deletions) + 1), zero(planes))


@helper
def _forward(
    planes: Floats,
    here: int,
    before: int,
    n: int,
    box: Box,
    group: Group,
    tables: Tables,
    insertion: Floats,
) -> None:
    """Fill plane ``n``, which starts at cell ``here``, from the one at ``before``."""
    stride, nothing = box.deletions + 3, zero(planes)
    row = indices(group.rows, n) * tables.substitution.shape[1]
    first, last = _diagonals(box, n)
    for m in range(first, last + 1):
        score = gather(planes, tables.substitution, row + indices(group.noisy, m))
        store(planes, here + _score_cell(box, n, m), score)
    if n == 0:
        for lane in range(planes.shape[-1]):
            set_log(planes, here + _cell(box, 0, 0), lane, 0.0)
        for i in range(last):
            cell = here + _cell(box, i, 0)
            store(planes, cell + stride, load(planes, cell) * load(insertion, i))
        return
    delete = gather(planes, tables.deletion, indices(group.rows, n - 1))
    for m in range(first, last + 1):
        substitute = load(planes, before + _score_cell(box, n, m)) if m else nothing
        insert = load(insertion, m - 1) if m else nothing
        cell, count = _cells(box, n, m)
        for _ in range(count):
            total = (
                load(planes, before + cell) * substitute
                + load(planes, before + cell - 1) * delete
                + load(planes, here + cell - stride) * insert
            )
            store(planes, here + cell, total)
            cell += stride + 1


@helper
def _exchange_ends(
    plane: Floats,
    start: int,
    ends: Floats,
    n: int,
    m: int,
    box: Box,
    group: Group,
    into_plane: bool,
) -> None:
    """Copy the final cells of the lanes of lengths (n, m) out to ``ends[i]``, or the other way."""
    lanes, ending = plane.shape[-1], 0
    for lane in range(lanes):
        ending += group.clean_length[lane] == n and group.noisy_length[lane] == m
    cell, count = _cells(box, n, m)
    for i in range(max(0, m - n), max(0, m - n) + count if ending else 0):
        if ending == lanes and into_plane:
            store(plane, start + cell, load(ends, i))
        elif ending == lanes:
            store(ends, i, load(plane, start + cell))
        for lane in range(lanes if ending < lanes else 0):
            if group.clean_length[lane] == n and group.noisy_length[lane] == m:
                if into_plane:
                    copy_lane(plane, start + cell, lane, ends, i, lane)
                else:
                    copy_lane(ends, i, lane, plane, start + cell, lane)
        cell += box.deletions + 4


@helper
def _shortest_ending(group: Group, lanes: int, n: int) -> int:
    """The least noisy length among the lanes that end at clean position ``n``."""
    shortest = len(group.noisy)
    for lane in range(lanes):
        shortest = (
            min(shortest, group.noisy_length[lane]) if group.clean_length[lane] == n else shortest
        )
    return shortest


@helper
def _backward(
    beta: Floats,
    planes: Floats,
    here: int,
    n: int,
    box: Box,
    group: Group,
    tables: Tables,
    counts: Tables,
    tiles: tuple[Floats, Floats, Floats],
) -> None:
    """Turn ``beta`` from plane ``n + 1`` into plane ``n`` in place, and count the edits between."""
    insertion, inserted, seeds = tiles
    stride, rows = box.deletions + 3, indices(group.rows, n)
    row = rows * tables.substitution.shape[1]
    delete, deleted = gather(planes, tables.deletion, rows), zero(planes)
    ending = _shortest_ending(group, planes.shape[-1], n)
    first, last = _diagonals(box, n)
    for m in range(last, first - 1, -1):
        substitute, insert = load(planes, here + _score_cell(box, n, m)), load(insertion, m)
        by_substitution = by_insertion = zero(planes)
        cell, count = _cells(box, n, m)
        for _ in range(count):
            alpha = load(planes, here + cell)
            same, right, down = load(beta, cell), load(beta, cell + 1), load(beta, cell + stride)
            store(beta, cell, same * substitute + right * delete + down * insert)
            by_substitution = by_substitution + alpha * same
            by_insertion = by_insertion + alpha * down
            deleted = deleted + alpha * right
            cell += stride + 1
        at = row + indices(group.noisy, m)
        scatter(counts.substitution, at, by_substitution * substitute, group.weight)
        store(inserted, m, load(inserted, m) + by_insertion * insert)
        if m >= ending:
            _exchange_ends(beta, 0, seeds, n, m, box, group, True)
    scatter(counts.deletion, rows, deleted * delete, group.weight)


@helper
def _load_end_weights(
    weights: Floats, group: Group, tables: Tables, index: Index, job: Job
) -> tuple[int, int]:
    """Set ``weights[i]`` to h(i) up to each lane's limit. Returns the most edits of each kind."""
    insertions = deletions = 0
    for lane in range(weights.shape[-1]):
        limit = job.limits[group.pair[lane]]
        insertions = max(insertions, limit)
        deletions = max(deletions, limit + group.clean_length[lane] - group.noisy_length[lane])
    clear(weights, 0, insertions + 1)
    for lane in range(weights.shape[-1]):
        pair, other = group.pair[lane], group.pair[max(lane - 1, 0)]
        row, limit = index.ends[pair], job.limits[pair]
        if lane and row == index.ends[other] and limit <= job.limits[other]:
            for i in range(limit + 1):
                copy_lane(weights, i, lane, weights, i, lane - 1)
        else:
            for i in range(limit + 1):
                set_log(weights, i, lane, tables.end[row, i])
    return insertions, deletions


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

    ``cells`` and ``tiles`` are scratch numbers; ``tiles`` has five rows along the noisy string.
    """
    lanes, width = cells.shape[-1], len(tiles) // 5
    insertion, inserted = tiles[:width], tiles[width : 2 * width]
    weights, ends, total = tiles[2 * width :], tiles[3 * width :], tiles[4 * width :]
    clear(inserted, 0, width)
    previous = (-1, 0, 0)
    for first in range(0, len(job.order), lanes):
        length, noisy_length = fill_group(group, lanes, job, first, index)
        insertions, deletions = _load_end_weights(weights, group, tables, index, job)
        box = Box(noisy_length, insertions, deletions)
        size = _score_cell(box, 0, insertions) + 1
        beta, planes = cells[:size], cells[size:]
        base = checkpoint_base(length, len(planes) // size) if len(job.weights) else 0
        # Where each plane has its own slot, the rims of a like group before are still in place.
        rimmed = base > length and previous == (length, insertions, deletions)
        previous = (length, insertions, deletions)
        gather_insertions(insertion, group, noisy_length, tables)

        clear(ends, 0, insertions + 1)
        here = 0
        for n in range(length + 1):
            before, here = here, slot(n, base) * size
            if not rimmed:
                _clear_rim(planes, here, n, box)
            _forward(planes, here, before, n, box, group, tables, insertion)
            for m in range(_shortest_ending(group, lanes, n), _diagonals(box, n)[1] + 1):
                _exchange_ends(planes, here, ends, n, m, box, group, False)
        clear(total, 0, 1)
        for i in range(insertions + 1):
            store(total, 0, load(total, 0) + load(ends, i) * load(weights, i))
        report(total, group, job)
        if base == 0:
            continue

        for i in range(insertions + 1):
            store(weights, i, load(weights, i) * load(total, 0))
            posterior = load(weights, i) * load(ends, i)
            scatter(
                counts.end[0, i:],
                indices(group.ends, 0) * counts.end.shape[1],
                posterior,
                group.weight,
            )
        clear(beta, 0, size)
        for n in range(length, -1, -1):
            for lost in range(first_lost(n, base) if n < length else n + 1, n + 1):
                here, before = slot(lost, base) * size, slot(lost - 1, base) * size
                _clear_rim(planes, here, lost, box)
                _forward(planes, here, before, lost, box, group, tables, insertion)
            here = slot(n, base) * size
            passing = (insertion, inserted, weights)
            _backward(beta, planes, here, n, box, group, tables, counts, passing)
        count_insertions(inserted, group, noisy_length, index, job, counts)
