"""The forward trellis with one pair in each lane: Jelinek and Mercer's forward-backward algorithm.

alpha(n, m) is the probability of consuming n clean symbols and emitting m noisy ones, and
beta(n, m) that of the rest, divided by alpha(N, M). The expected count of an edit is alpha where it
starts, times its score, times beta where it ends (their equations 6 and 8).

There is a plane for each clean position n. For each noisy position m it keeps four cells: alpha,
what a swap carries past this plane into (n + 1, m), and the scores for substituting and inserting
the next noisy symbol, so that they are gathered only once.
"""

from typing import NamedTuple

from noisychannel.kernels.band import Band, Leeway, band_span, raise_floors, shared_band
from noisychannel.kernels.checkpoints import Planes, first_lost, lay_planes, plane_at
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
    lane_indices,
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
    where_equal,
    zero,
)

_ALPHA, _SWAPPED, _SUBSTITUTION, _INSERTION, _PARTS = range(5)
_REACH = 2  # The longest step of an edit, a swap's. So far outside the band, cells are read.
_BETA_ROWS = 3  # Row n of beta takes the place of row n + 3.


class ForwardScratch(NamedTuple):
    """One thread's working space. The floats are numbers, with a lane for each pair."""

    planes: Floats
    insertion: Floats  # [noisy position], the scores, if they are the same in every row
    inserted: Floats  # [noisy position], the posteriors of insertion
    betas: tuple[Floats, Floats, Floats]  # [noisy position], at three clean positions
    total: Floats  # [1], alpha(N, M)
    edges: Floats  # [1], the sum of alpha along the band's edges, up to the present plane
    escaped: Floats  # [1], the same up to each lane's last plane
    # A symbol and the next as one number, the noisy ones in reverse: equal couples make a swap.
    clean_couples: Ints  # [clean position, lane]
    noisy_couples: Ints  # [noisy position, lane]


def new_scratch(cells: int, longest_clean: int, longest_noisy: int, wide: bool) -> ForwardScratch:
    """Room for ``cells`` of planes, and for pairs of up to these lengths."""
    row = longest_noisy + 1 + _REACH
    return ForwardScratch(
        planes=buffer(cells, wide),
        insertion=buffer(row, wide),
        inserted=buffer(row, wide),
        betas=(buffer(row, wide), buffer(row, wide), buffer(row, wide)),
        total=buffer(1, wide),
        edges=buffer(1, wide),
        escaped=buffer(1, wide),
        clean_couples=lane_indices(longest_clean),
        noisy_couples=lane_indices(longest_noisy),
    )


def plane_cells(noisy_length: Ints) -> Ints:
    return _PARTS * (noisy_length + 1)


@helper
def _fill_couples(scratch: ForwardScratch, group: Group, index: Index, symbols: int) -> None:
    for lane in range(lane_count(scratch.total)):
        clean = index.clean[index.clean_offsets[group.pair[lane]] :]
        for n in range(group.clean_length[lane] - 1):
            scratch.clean_couples[n, lane] = clean[n] * symbols + clean[n + 1]
        for m in range(group.noisy_length[lane] - 1):
            couple = group.noisy[m + 1, lane] * symbols + group.noisy[m, lane]
            scratch.noisy_couples[m, lane] = couple


@helper
def _prepare(
    scratch: ForwardScratch, group: Group, longest_noisy: int, tables: Tables, index: Index
) -> None:
    """Set up what the passes over a new group need, which depends on the kind of channel."""
    clear(scratch.edges, 0, 1)
    if len(tables.insertion) == 1:
        gather_insertions(scratch.insertion, tables.insertion, group.noisy, longest_noisy)
    else:
        for lane in range(lane_count(scratch.total)):
            group.rows[group.clean_length[lane], lane] = group.ends[0, lane]
    if len(tables.swap):
        _fill_couples(scratch, group, index, tables.substitution.shape[1])


@helper
def _forward(
    planes: Planes, n: int, band: Band, group: Group, tables: Tables, scratch: ForwardScratch
) -> None:
    """Fill plane ``n`` from the one before it.

    Equation 13, with alpha(0, 0) = 1 and each edit's score taken at the cell that it leaves::

        alpha(n,m) = alpha(n-1,m-1) substitution + alpha(n-1,m) deletion
                     + alpha(n-2,m-2) swap + alpha(n,m-1) insertion
    """
    has_contexts = len(tables.insertion) > 1
    has_swaps = len(tables.swap) > 0
    previous = max(n - 1, 0)
    plane = plane_at(planes, n)
    before = plane_at(planes, previous)
    nothing = zero(plane)
    row_start = indices(group.rows, n) * tables.substitution.shape[1]
    deletion = gather(plane, tables.deletion, indices(group.rows, previous))
    swap = gather(plane, tables.swap, indices(group.rows, previous)) if has_swaps else nothing
    couple = indices(scratch.clean_couples, previous)

    first, last = band_span(band, n)
    clear(plane, _PARTS * max(first - _REACH, 0), _PARTS * first)
    clear(plane, _PARTS * (last + 1), _PARTS * (min(last + _REACH, band.noisy_length) + 1))
    # These two are what position m - 1 passes on to m.
    by_substitution = nothing
    by_insertion = nothing
    if n == 0:
        for lane in range(lane_count(plane)):
            set_log(plane, _ALPHA, lane, 0.0)
        by_insertion = load(plane, _ALPHA)
    if first > 0:
        cell = _PARTS * (first - 1)
        by_substitution = load(before, cell + _ALPHA) * load(before, cell + _SUBSTITUTION)

    for m in range(first, last + 1):
        cell = _PARTS * m
        alpha = by_substitution
        swapped = nothing
        if n > 0:
            above = load(before, cell + _ALPHA)
            alpha = alpha + above * deletion
            by_substitution = above * load(before, cell + _SUBSTITUTION)
            if has_swaps:
                alpha = alpha + load(before, cell + _SWAPPED)
                if m >= 2:
                    swapped = load(before, _PARTS * (m - 2) + _ALPHA) * swap
                    swapped = where_equal(swapped, couple, indices(scratch.noisy_couples, m - 2))
        alpha = alpha + by_insertion
        entry = row_start + indices(group.noisy, m)
        if has_contexts:
            insertion = gather(plane, tables.insertion, entry)
        else:
            insertion = load(scratch.insertion, m)
        by_insertion = alpha * insertion
        store(plane, cell + _ALPHA, alpha)
        store(plane, cell + _SUBSTITUTION, gather(plane, tables.substitution, entry))
        store(plane, cell + _INSERTION, insertion)
        if has_swaps:
            store(plane, cell + _SWAPPED, swapped)


@helper
def _collect(plane: Floats, n: int, band: Band, group: Group, scratch: ForwardScratch) -> None:
    """Add to the sum along the edges, and take the results of the lanes that end here."""
    for edge in (n - band.behind, n + band.ahead):
        if 0 <= edge <= band.noisy_length:
            alpha = load(plane, _PARTS * edge + _ALPHA)
            store(scratch.edges, 0, load(scratch.edges, 0) + alpha)
    for lane in range(lane_count(plane)):
        if group.clean_length[lane] == n:
            end = _PARTS * group.noisy_length[lane] + _ALPHA
            copy_lane(scratch.total, 0, lane, plane, end, lane)
            copy_lane(scratch.escaped, 0, lane, scratch.edges, 0, lane)


@helper
def _seed(beta: Floats, n: int, band: Band, group: Group, seed: Floats) -> None:
    """Clear the row ``n`` of beta, and set beta(N, M) for the lanes that end here."""
    first, last = band_span(band, n)
    clear(beta, max(first - _REACH, 0), last + _REACH + 1)
    for lane in range(lane_count(beta)):
        if group.clean_length[lane] == n:
            copy_lane(beta, group.noisy_length[lane], lane, seed, 0, lane)


@helper
def _backward(
    plane: Floats,
    n: int,
    band: Band,
    group: Group,
    tables: Tables,
    counts: Tables,
    scratch: ForwardScratch,
) -> None:
    """Fill the row ``n`` of beta, and count the edits that leave it.

    Equation 15, with the seed at beta(N, M)::

        beta(n,m) = substitution beta(n+1,m+1) + deletion beta(n+1,m)
                    + swap beta(n+2,m+2) + insertion beta(n,m+1)
    """
    has_contexts = len(tables.insertion) > 1
    has_swaps = len(tables.swap) > 0
    beta = scratch.betas[n % _BETA_ROWS]
    below = scratch.betas[(n + 1) % _BETA_ROWS]
    two_below = scratch.betas[(n + 2) % _BETA_ROWS]
    nothing = zero(plane)
    row = indices(group.rows, n)
    row_start = row * tables.substitution.shape[1]
    deletion = gather(plane, tables.deletion, row)
    swap = gather(plane, tables.swap, row) if has_swaps else nothing
    couple = indices(scratch.clean_couples, n)

    _seed(beta, n, band, group, scratch.total)
    # Sums of alpha times beta across an edit whose score is the same for every m.
    across_deletions = nothing
    across_swaps = nothing
    after = nothing  # beta(n, m + 1)
    first, last = band_span(band, n)
    for m in range(last, first - 1, -1):
        cell = _PARTS * m
        alpha = load(plane, cell + _ALPHA)
        by_substitution = load(below, m + 1) * load(plane, cell + _SUBSTITUTION)
        by_insertion = after * load(plane, cell + _INSERTION)
        leaving = load(beta, m) + by_substitution + load(below, m) * deletion
        across_deletions = across_deletions + alpha * load(below, m)
        if has_swaps:
            landing = where_equal(load(two_below, m + 2), couple, indices(scratch.noisy_couples, m))
            leaving = leaving + landing * swap
            across_swaps = across_swaps + alpha * landing
        after = leaving + by_insertion
        store(beta, m, after)

        entry = row_start + indices(group.noisy, m)
        scatter(counts.substitution, entry, alpha * by_substitution, group.weight)
        store(scratch.inserted, m, load(scratch.inserted, m) + alpha * by_insertion)
        if has_contexts:
            scatter(counts.insertion, entry, alpha * by_insertion, group.weight)
    scatter(counts.deletion, row, across_deletions * deletion, group.weight)
    if has_swaps:
        scatter(counts.swap, row, across_swaps * swap, group.weight)


@lean_kernel
def run(
    tables: Tables,
    index: Index,
    job: Job,
    leeway: Leeway,
    counts: Tables,
    group: Group,
    scratch: ForwardScratch,
) -> None:
    """Score the job's pairs and, if it has weights, add their expected counts to ``counts``.

    The weight of stopping, ``tables.end``, is left to the caller.
    """
    lanes = lane_count(scratch.planes)
    is_counting = len(job.weights) > 0
    clear(scratch.inserted, 0, len(scratch.inserted))
    for first in range(0, len(job.order), lanes):
        longest_clean, longest_noisy = fill_group(group, lanes, job, first, index)
        _prepare(scratch, group, longest_noisy, tables, index)
        band = shared_band(group, lanes, longest_noisy, leeway.widths)
        size = _PARTS * (longest_noisy + 1)
        planes = lay_planes(scratch.planes, size, longest_clean, is_counting)

        for n in range(longest_clean + 1):
            if not goes_on(job, planes.size):
                return
            _forward(planes, n, band, group, tables, scratch)
            _collect(plane_at(planes, n), n, band, group, scratch)
        raise_floors(scratch.escaped, group, first, leeway, job)
        report(scratch.total, group, job)
        if not is_counting:
            continue

        for beta in scratch.betas:
            clear(beta, 0, longest_noisy + 1 + _REACH)
        for n in range(longest_clean, -1, -1):
            if not goes_on(job, BACKWARD_COST * planes.size):
                return
            for lost in range(first_lost(planes, n), n + 1):
                _forward(planes, lost, band, group, tables, scratch)
            _backward(plane_at(planes, n), n, band, group, tables, counts, scratch)
        count_insertions(
            scratch.inserted, longest_noisy, group, index.noisy_offsets, job, counts.insertion
        )
