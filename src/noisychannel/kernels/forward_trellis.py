"""The forward trellis with one pair in each lane: Jelinek and Mercer's forward-backward algorithm.

alpha(n, m, s) is the probability of consuming n clean symbols, emitting m noisy ones and being in
the state s. beta(n, m, s) is that of the rest, divided by the total. The expected count of an edit
is alpha where it starts, times its score, times beta where it ends (their equations 6 and 8).

There is a plane of alpha for each clean position n; ``forward_cells`` has its layout.
"""

from typing import Any

from noisychannel.kernels.band import Band, Leeway, band_span, raise_floors, shared_band
from noisychannel.kernels.checkpoints import Planes, first_lost, lay_planes, plane_at
from noisychannel.kernels.compiler import Floats, helper, lean_kernel
from noisychannel.kernels.forward_cells import (
    BETA_ROWS,
    REACH,
    ForwardScratch,
    cell_entry,
    count_edit,
    gather_by_state,
    gather_edits,
    is_reachable,
    mark_copies,
    over_states,
    parts_of,
    prefetch_cell,
    prepare,
)
from noisychannel.kernels.groups import (
    BACKWARD_COST,
    Group,
    Index,
    Job,
    Tables,
    count_insertions,
    fill_group,
    goes_on,
    is_by_position,
    report,
)
from noisychannel.kernels.numbers import (
    add_to,
    any_positive,
    clear,
    copy_lane,
    indices,
    lane_count,
    load,
    scatter,
    set_log,
    store,
    where_equal,
    zero,
)
from noisychannel.kernels.states import COPYING, DELETED, INSERTED, SUBSTITUTED, UNEDITED


@helper
def _substituted(
    plane: Floats, cell: int, before: Floats, left: int, symbols: Any, states: int
) -> Any:
    """Of what steps from ``before[left]`` to ``plane[cell]``, the part that is no copy.

    With memory, the copies go straight to their states. Without, none is told apart.

    Args:
        symbols: the clean and the noisy symbol of the step, as two rows of indices.
    """
    scores = left + parts_of(states).substitution
    unedited = load(before, left) * load(before, scores)
    if states == 1:
        return unedited
    edited = over_states(before, left + 1, before, scores + 1, states - 1)
    clean, noisy = symbols
    store(plane, cell + UNEDITED, where_equal(clean, noisy, unedited, zero(plane)))
    store(plane, cell + COPYING, where_equal(clean, noisy, edited, zero(plane)))
    return where_equal(clean, noisy, zero(plane), unedited + edited)


@helper
def _forward(
    planes: Planes,
    n: int,
    band: Band,
    group: Group,
    tables: Tables,
    index: Index,
    scratch: ForwardScratch,
) -> None:
    """Fill plane ``n`` from the one before it.

    Equation 13, with alpha(0, 0, unedited) = 1. Each edit's score is taken at the cell and in the
    state s that it leaves, and each term goes to the state that follows from its edit::

        alpha(n,m,.) = sum over s of alpha(n-1,m-1,s) substitution + alpha(n-1,m,s) deletion
                                     + alpha(n-2,m-2,s) swap + alpha(n,m-1,s) insertion
    """
    states = len(scratch.states)
    parts = parts_of(states)
    has_swaps = len(tables.swap) > 0
    previous = max(n - 1, 0)
    plane = plane_at(planes, n)
    before = plane_at(planes, previous)
    nothing = zero(plane)
    gather_by_state(scratch.deletion, tables.deletion, indices(group.rows, previous), states)
    if has_swaps:
        gather_by_state(scratch.swap, tables.swap, indices(group.rows, previous), states)
    couple = indices(scratch.clean_couples, previous)
    mark_copies(scratch, group, index, previous)

    first, last = band_span(band, n)
    clear(plane, parts.size * max(first - REACH, 0), parts.size * first)
    clear(plane, parts.size * (last + 1), parts.size * (min(last + REACH, band.noisy_length) + 1))
    inserted = nothing  # What position m - 1 passes on to m.
    for m in range(first, last + 1):
        cell = parts.size * m
        substituted = nothing
        deleted = nothing
        swapping = nothing
        if n > 0 and m > 0:
            symbols = (indices(scratch.clean, previous), indices(scratch.noisy, m - 1))
            substituted = _substituted(plane, cell, before, cell - parts.size, symbols, states)
        else:
            clear(plane, cell, cell + states)
        if n > 0:
            deleted = over_states(before, cell, scratch.deletion, 0, states)
            if has_swaps:
                substituted = substituted + load(before, cell + parts.swapping)
            if has_swaps and m >= 2:
                if is_by_position(index):
                    entry = cell_entry(previous, m - 2, group, tables, states)
                    gather_by_state(scratch.swap, tables.swap, entry, states)
                swapping = over_states(before, cell - 2 * parts.size, scratch.swap, 0, states)
                crossed = indices(scratch.noisy_couples, m - 2)
                swapping = where_equal(couple, crossed, swapping, nothing)
        if states == 1:
            store(plane, cell, substituted + deleted + inserted)
        else:
            store(plane, cell + SUBSTITUTED, substituted)
            store(plane, cell + DELETED, deleted)
            store(plane, cell + INSERTED, inserted)
        if n == 0 and m == 0:
            for lane in range(lane_count(plane)):
                set_log(plane, UNEDITED, lane, 0.0)
        if has_swaps:
            store(plane, cell + parts.swapping, swapping)
        prefetch_cell(tables, min(n + 1, planes.last), m, group, scratch)
        gather_edits(plane, n, m, (planes.last, band.noisy_length), group, tables, scratch)
        inserted = over_states(plane, cell, plane, cell + parts.insertion, states)


@helper
def _collect(plane: Floats, n: int, band: Band, group: Group, scratch: ForwardScratch) -> None:
    """Add to the sum along the edges, and take the last cell of the lanes that end here."""
    states = len(scratch.states)
    size = parts_of(states).size
    for edge in (n - band.behind, n + band.ahead):
        if 0 <= edge <= band.noisy_length:
            for state in range(states):
                add_to(scratch.edges, 0, load(plane, size * edge + state))
    for lane in range(lane_count(plane)):
        if group.clean_length[lane] == n:
            end = size * group.noisy_length[lane]
            for state in range(states):
                copy_lane(scratch.ends, state, lane, plane, end + state, lane)
            copy_lane(scratch.escaped, 0, lane, scratch.edges, 0, lane)


@helper
def _count_stops(group: Group, counts: Floats, scratch: ForwardScratch) -> None:
    """Scale the stops by the seed in ``total``, and add each state's posterior to ``counts``."""
    for state in range(len(scratch.states)):
        seed = load(scratch.stop, state) * load(scratch.total, 0)
        store(scratch.stop, state, seed)
        posterior = seed * load(scratch.ends, state)
        scatter(counts[state:], indices(group.ends, 0), posterior, group.weight)


@helper
def _seed(beta: Floats, n: int, band: Band, group: Group, scratch: ForwardScratch) -> None:
    """Clear the row ``n`` of beta, and set beta(N, M) for the lanes that end here."""
    states = len(scratch.states)
    first, last = band_span(band, n)
    clear(beta, states * max(first - REACH, 0), states * (last + REACH + 1))
    for lane in range(lane_count(beta)):
        if group.clean_length[lane] == n:
            end = states * group.noisy_length[lane]
            for state in range(states):
                copy_lane(beta, end + state, lane, scratch.stop, state, lane)


@helper
def _landing(beta: Floats, m: int, state: int, states: int) -> Any:
    """beta at noisy position ``m`` of a row, for an edit that leads to ``state``."""
    return load(beta, m if states == 1 else states * m + state)


@helper
def _count_across(
    across: Floats, scores: Floats, counts: Floats, at: Any, group: Group, states: int
) -> None:
    """Add ``across * scores``, both ``[state]``, to ``counts[at + state]``."""
    for state in range(states):
        scatter(counts[state:], at, load(across, state) * load(scores, state), group.weight)


@helper
def _backward(
    plane: Floats,
    n: int,
    band: Band,
    group: Group,
    tables: Tables,
    index: Index,
    counts: Tables,
    scratch: ForwardScratch,
) -> None:
    """Fill the row ``n`` of beta, and count the edits that leave it.

    Equation 15, with the seed at beta(N, M), and each beta in the state that its edit leads to::

        beta(n,m,s) = substitution beta(n+1,m+1,.) + deletion beta(n+1,m,.)
                      + swap beta(n+2,m+2,.) + insertion beta(n,m+1,.)
    """
    states = len(scratch.states)
    parts = parts_of(states)
    has_contexts = len(tables.insertion) > 1
    has_swaps = len(tables.swap) > 0
    swaps_by_cell = has_swaps and is_by_position(index)
    beta = scratch.betas[n % BETA_ROWS]
    below = scratch.betas[(n + 1) % BETA_ROWS]
    two_below = scratch.betas[(n + 2) % BETA_ROWS]
    nothing = zero(plane)
    row = indices(group.rows, n)
    row_start = row * tables.substitution.shape[1]
    gather_by_state(scratch.deletion, tables.deletion, row, states)
    if has_swaps:
        gather_by_state(scratch.swap, tables.swap, row, states)
    clean = indices(scratch.clean, n)
    couple = indices(scratch.clean_couples, n)
    mark_copies(scratch, group, index, n)

    _seed(beta, n, band, group, scratch)
    clear(scratch.across_deletions, 0, states)
    clear(scratch.across_swaps, 0, states)
    first, last = band_span(band, n)
    for m in range(last, first - 1, -1):
        cell = parts.size * m
        prefetch_cell(counts, max(n - 1, 0), m, group, scratch)
        noisy = indices(scratch.noisy, m)
        entry = row_start + indices(group.noisy, m) * states
        substituted = _landing(below, m + 1, SUBSTITUTED, states)
        deleted = _landing(below, m, DELETED, states)
        inserted = _landing(beta, m + 1, INSERTED, states)
        swapped = nothing
        if has_swaps:
            swapped = _landing(two_below, m + 2, SUBSTITUTED, states)
            swapped = where_equal(couple, indices(scratch.noisy_couples, m), swapped, nothing)
        can_swap = has_swaps and (states == 1 or any_positive(swapped))
        if can_swap and swaps_by_cell:
            gather_by_state(scratch.swap, tables.swap, entry, states)
        insertions = nothing
        for state in range(states):
            if not is_reachable(state, n, m, states):
                continue
            copied = _landing(below, m + 1, UNEDITED if state == UNEDITED else COPYING, states)
            moved = substituted if states == 1 else where_equal(clean, noisy, copied, substituted)
            by_substitution = moved * load(plane, cell + parts.substitution + state)
            by_insertion = inserted * load(plane, cell + parts.insertion + state)
            leaving = by_substitution + deleted * load(scratch.deletion, state)
            alpha = load(plane, cell + state)
            add_to(scratch.across_deletions, state, alpha * deleted)
            if can_swap:
                by_swap = swapped * load(scratch.swap, state)
                leaving = leaving + by_swap
                if swaps_by_cell:
                    scatter(counts.swap[state:], entry, alpha * by_swap, group.weight)
                else:
                    add_to(scratch.across_swaps, state, alpha * swapped)
            add_to(beta, states * m + state, leaving + by_insertion)

            posterior = alpha * by_substitution
            count_edit(counts.substitution, entry, state, posterior, scratch.substitutions, group)
            posterior = alpha * by_insertion
            insertions = insertions + posterior
            if has_contexts:
                count_edit(counts.insertion, entry, state, posterior, scratch.insertions, group)
        add_to(scratch.inserted, m, insertions)
    _count_across(scratch.across_deletions, scratch.deletion, counts.deletion, row, group, states)
    if has_swaps and not swaps_by_cell:
        _count_across(scratch.across_swaps, scratch.swap, counts.swap, row, group, states)


@helper
def _any_passed(group: Group, lanes: int, job: Job) -> bool:
    """Whether any lane is above its floor, and so has something to count."""
    passed = False
    for lane in range(lanes):
        pair = group.pair[lane]
        passed |= job.log_probs[pair] > job.floors[pair]
    return passed


@lean_kernel
def run(
    tables: Tables,
    index: Index,
    job: Job,
    leeway: Leeway,
    stops: Floats,
    counts: Tables,
    group: Group,
    scratch: ForwardScratch,
) -> None:
    """Score the job's pairs and, if it has weights, add their expected counts to ``counts``.

    Args:
        stops: ``[end row]``, at most 1, the weights of stopping. ``tables.end`` is not read.
    """
    lanes = lane_count(scratch.planes)
    states = len(scratch.states)
    is_counting = len(job.weights) > 0
    clear(scratch.inserted, 0, len(scratch.inserted))
    for first in range(0, len(job.order), lanes):
        longest_clean, longest_noisy = fill_group(group, lanes, job, first, index)
        prepare(scratch, group, longest_noisy, tables, index)
        band = shared_band(group, lanes, longest_noisy, leeway.widths)
        size = parts_of(states).size * (longest_noisy + 1)
        planes = lay_planes(scratch.planes, size, longest_clean, is_counting)

        for n in range(longest_clean + 1):
            if not goes_on(job, planes.size):
                return
            _forward(planes, n, band, group, tables, index, scratch)
            _collect(plane_at(planes, n), n, band, group, scratch)
        gather_by_state(scratch.stop, stops, indices(group.ends, 0), states)
        store(scratch.total, 0, over_states(scratch.ends, 0, scratch.stop, 0, states))
        raise_floors(scratch.escaped, group, first, leeway, job)
        report(scratch.total, group, job)
        if not is_counting or not _any_passed(group, lanes, job):
            continue

        _count_stops(group, counts.end, scratch)
        for beta in scratch.betas:
            clear(beta, 0, states * (longest_noisy + 1 + REACH))
        for n in range(longest_clean, -1, -1):
            if not goes_on(job, BACKWARD_COST * planes.size):
                return
            for lost in range(first_lost(planes, n), n + 1):
                _forward(planes, lost, band, group, tables, index, scratch)
            _backward(plane_at(planes, n), n, band, group, tables, index, counts, scratch)
        count_insertions(
            scratch.inserted, longest_noisy, group, index.noisy_offsets, job, counts.insertion
        )
