"""The layout of a plane of the W-trellis, and the cells in which pairs end.

The plane of clean position n has a cell for each count of insertions i and deletions e, in rows by
i. The noisy position is m = n + i - e, so a diagonal of the plane shares its scores. A rim of
zeros, one cell wide, spares the inner loops every test for an edge. After the cells come the
substitution scores of each diagonal for the next clean symbol, so that they are gathered only once.
"""

from typing import NamedTuple

from noisychannel.kernels.compiler import Floats, Ints, helper
from noisychannel.kernels.costs import first_set
from noisychannel.kernels.groups import Group
from noisychannel.kernels.numbers import clear, copy_lane, lane_count, load, store, zero

_RIM = 2  # The cells that the rim adds along each axis.


class Box(NamedTuple):
    """The extent of a group's trellis: the largest m, i and e."""

    noisy_length: int
    insertions: int
    deletions: int


def plane_cells(insertions: Ints, deletions: Ints) -> Ints:
    """``plane_size`` for many boxes at once."""
    diagonals = insertions + deletions + 1
    cells: Ints = (insertions + 1 + _RIM) * (deletions + 1 + _RIM) + diagonals
    return cells


@helper
def shared_box(group: Group, lanes: int, longest_noisy: int, limits: Ints) -> Box:
    """The smallest box that holds every lane's paths, up to its limit of insertions."""
    insertions = 0
    deletions = 0
    for lane in range(lanes):
        limit = limits[group.pair[lane]]
        insertions = max(insertions, limit)
        deletions = max(deletions, limit + group.clean_length[lane] - group.noisy_length[lane])
    return Box(longest_noisy, insertions, deletions)


@helper
def row_stride(box: Box) -> int:
    """From the cell (i, e) to (i + 1, e). The next on the diagonal lies one further."""
    return box.deletions + 1 + _RIM


@helper
def cell_at(box: Box, i: int, e: int) -> int:
    return (i + 1) * row_stride(box) + e + 1


@helper
def score_cell(box: Box, diagonal: int) -> int:
    """Where the score of the diagonal ``m - n`` lies."""
    scores_start = (box.insertions + 1 + _RIM) * row_stride(box)
    return scores_start + box.deletions + diagonal


@helper
def plane_size(box: Box) -> int:
    return score_cell(box, box.insertions) + 1


@helper
def noisy_span(box: Box, n: int) -> tuple[int, int]:
    """The first and last noisy position of plane ``n``."""
    return max(0, n - box.deletions), min(box.noisy_length, n + box.insertions)


@helper
def _insertion_span(box: Box, n: int, m: int) -> tuple[int, int]:
    """The first and last i at the positions (n, m): Theorem II's feasible ones, inside the box."""
    return max(0, m - n), min(m, box.insertions, box.deletions + m - n)


@helper
def diagonal_cells(box: Box, n: int, m: int) -> tuple[int, int]:
    """The first cell at the positions (n, m), and how many there are."""
    first, last = _insertion_span(box, n, m)
    return cell_at(box, first, n - m + first), last - first + 1


@helper
def clear_rim(plane: Floats, n: int, box: Box) -> None:
    """Zero the cells that plane ``n`` and the next one read outside plane ``n``."""
    past_deletions = min(n, box.deletions) + 1
    above = cell_at(box, 0, 0) - row_stride(box)
    clear(plane, above, above + past_deletions)
    for i in range(box.insertions + 1):
        row = cell_at(box, i, 0)
        store(plane, row - 1, zero(plane))
        store(plane, row + past_deletions, zero(plane))


@helper
def shortest_ending(group: Group, lanes: int, n: int, box: Box) -> int:
    """The least M among the lanes with N = ``n``; past the box if there is none."""
    shortest = box.noisy_length + 1
    for lane in range(lanes):
        if group.clean_length[lane] == n:
            shortest = min(shortest, group.noisy_length[lane])
    return shortest


@helper
def _ending_lanes(group: Group, lanes: int, n: int, m: int) -> int:
    """A bit for each lane whose lengths are (n, m)."""
    ending = 0
    for lane in range(lanes):
        if group.clean_length[lane] == n and group.noisy_length[lane] == m:
            ending |= 1 << lane
    return ending


@helper
def _copy_lanes(cells: Floats, cell: int, source: Floats, at: int, chosen: int) -> None:
    """``cells[cell] = source[at]``, in the lanes whose bit is set in ``chosen``."""
    lanes = lane_count(cells)
    if chosen == (1 << lanes) - 1:
        store(cells, cell, load(source, at))
        return
    while chosen:
        lane = first_set(chosen)
        copy_lane(cells, cell, lane, source, at, lane)
        chosen &= chosen - 1


@helper
def collect_ends(ends: Floats, plane: Floats, n: int, box: Box, group: Group) -> None:
    """Copy the cells at (N, M) to ``ends[i]``, for the lanes with N = ``n``."""
    lanes = lane_count(plane)
    _, last_noisy = noisy_span(box, n)
    for m in range(shortest_ending(group, lanes, n, box), last_noisy + 1):
        ending = _ending_lanes(group, lanes, n, m)
        if not ending:
            continue
        first, last = _insertion_span(box, n, m)
        for i in range(first, last + 1):
            _copy_lanes(ends, i, plane, cell_at(box, i, n - m + i), ending)


@helper
def seed_ends(plane: Floats, seeds: Floats, n: int, m: int, box: Box, group: Group) -> None:
    """Copy ``seeds[i]`` to the cells at (n, m), for the lanes that end there."""
    ending = _ending_lanes(group, lane_count(plane), n, m)
    if not ending:
        return
    first, last = _insertion_span(box, n, m)
    for i in range(first, last + 1):
        _copy_lanes(plane, cell_at(box, i, n - m + i), seeds, i, ending)
