"""What the forward trellis keeps in its planes and beside them, and how scores get there.

The kernel takes the tables that have columns with the states last: see ``table_memory``.
"""

from typing import Any, NamedTuple

from noisychannel.kernels.compiler import Floats, Ints, helper
from noisychannel.kernels.groups import (
    Group,
    Index,
    Tables,
    gather_insertions,
    is_by_position,
    lane_indices,
)
from noisychannel.kernels.numbers import (
    buffers,
    clear,
    gather,
    indices,
    lane_count,
    load,
    scatter,
    store,
    zero,
)
from noisychannel.kernels.quartets import QUARTET, gather_quartet, prefetch, scatter_quartet
from noisychannel.kernels.states import UNEDITED

REACH = 2  # The longest step of an edit, a swap's. So far outside the band, cells are read.
BETA_ROWS = 3  # Row n of beta takes the place of row n + 3.


class Parts(NamedTuple):
    """Where a plane keeps what belongs to one noisy position. alpha comes first, ``[state]``."""

    substitution: int  # [state], the score for the next noisy symbol, which is gathered only once
    insertion: int  # [state], likewise
    swapping: int  # What a swap carries past this plane into (n + 1, m).
    size: int


@helper
def parts_of(states: int) -> Parts:
    return Parts(states, 2 * states, 3 * states, 3 * states + 1)


def plane_cells(noisy_length: Ints, states: int) -> Ints:
    size: int = parts_of.py_func(states).size  # type: ignore[attr-defined]
    return size * (noisy_length + 1)


class ForwardScratch(NamedTuple):
    """One thread's working space. The floats are numbers, with a lane for each pair."""

    states: tuple[int, ...]  # A tuple's length is part of its type, so it is compiled in.
    planes: Floats
    insertion: Floats  # [noisy position], the scores, if they are the same in every row
    deletion: Floats  # [state], the scores at the present clean position
    swap: Floats  # [state], likewise
    inserted: Floats  # [noisy position], the posteriors of insertion
    betas: tuple[Floats, Floats, Floats]  # [noisy position, state], at three clean positions
    # [state], sums of alpha times beta across an edit whose score is the same for every m.
    across_deletions: Floats
    across_swaps: Floats
    # [state - 1], the posteriors of the edits that leave a cell in the states after an edit.
    substitutions: Floats
    insertions: Floats
    ends: Floats  # [state], alpha(N, M)
    stop: Floats  # [state], the weights of stopping, and in the backward pass those over the total
    total: Floats  # [1]
    edges: Floats  # [1], the sum of alpha along the band's edges, up to the present plane
    escaped: Floats  # [1], the same up to each lane's last plane
    clean: Ints  # [clean position, lane], the symbols, by which a copy is known
    noisy: Ints  # [noisy position, lane], likewise
    # A symbol and the next as one number, the noisy ones in reverse: equal couples make a swap.
    clean_couples: Ints  # [clean position, lane]
    noisy_couples: Ints  # [noisy position, lane]


def new_scratch(
    cells: int, longest_clean: int, longest_noisy: int, states: int, wide: bool
) -> ForwardScratch:
    """Room for ``cells`` of planes, and for pairs of up to these lengths."""
    row = longest_noisy + 1 + REACH
    sizes = {
        "planes": cells,
        "betas": BETA_ROWS * row * states,
        **dict.fromkeys(("insertion", "inserted"), row),
        **dict.fromkeys(("deletion", "swap", "across_deletions", "across_swaps"), states),
        **dict.fromkeys(("substitutions", "insertions"), QUARTET),
        **dict.fromkeys(("ends", "stop"), states),
        **dict.fromkeys(("total", "edges", "escaped"), 1),
    }
    numbers = buffers(sizes, wide)
    betas = numbers.pop("betas")
    first, second, third = betas.reshape(BETA_ROWS, -1, *betas.shape[1:])
    return ForwardScratch(
        states=tuple(range(states)),
        betas=(first, second, third),
        **numbers,
        clean=lane_indices(longest_clean),
        noisy=lane_indices(longest_noisy),
        clean_couples=lane_indices(longest_clean),
        noisy_couples=lane_indices(longest_noisy),
    )


@helper
def _fill_symbols(scratch: ForwardScratch, group: Group, index: Index, symbols: int) -> None:
    for lane in range(lane_count(scratch.total)):
        clean = index.clean[index.clean_offsets[group.pair[lane]] :]
        for n in range(group.clean_length[lane]):
            scratch.clean[n, lane] = clean[n]
        for m in range(group.noisy_length[lane] if len(scratch.states) > 1 else 0):
            scratch.noisy[m, lane] = group.noisy[m, lane]
        for n in range(group.clean_length[lane] - 1):
            scratch.clean_couples[n, lane] = clean[n] * symbols + clean[n + 1]
        for m in range(group.noisy_length[lane] - 1):
            couple = group.noisy[m + 1, lane] * symbols + group.noisy[m, lane]
            scratch.noisy_couples[m, lane] = couple


@helper
def prepare(
    scratch: ForwardScratch, group: Group, longest_noisy: int, tables: Tables, index: Index
) -> None:
    """Set up what the passes over a new group need, which depends on the kind of channel."""
    clear(scratch.edges, 0, 1)
    if len(tables.insertion) == 1:
        gather_insertions(scratch.insertion, tables.insertion, group, longest_noisy)
    elif not is_by_position(index):
        for lane in range(lane_count(scratch.total)):
            group.rows[group.clean_length[lane], lane] = group.ends[0, lane]
    # By position, all symbols and couples stay 0, so that a swap is open wherever it has a score.
    if not is_by_position(index) and (len(tables.swap) or len(scratch.states) > 1):
        _fill_symbols(scratch, group, index, tables.substitution.shape[1])


@helper
def mark_copies(scratch: ForwardScratch, group: Group, index: Index, n: int) -> None:
    """By position, make the noisy symbols 0 just where they are copies of clean position ``n``."""
    states = len(scratch.states)
    if states > 1 and is_by_position(index):
        for lane in range(lane_count(scratch.total)):
            copies = index.copies[group.rows[n, lane] // states * index.own_columns :]
            for m in range(group.noisy_length[lane]):
                scratch.noisy[m, lane] = not copies[m]


@helper
def is_reachable(state: int, n: int, m: int, states: int) -> bool:
    """Without an edit, as many symbols have been emitted as consumed."""
    return states == 1 or state != UNEDITED or n == m


@helper
def cell_entry(n: int, m: int, group: Group, tables: Tables, states: int) -> Any:
    """Where the scores of the cell (n, m) start, in a table that has columns."""
    return indices(group.rows, n) * tables.substitution.shape[1] + indices(group.noisy, m) * states


@helper
def over_states(alphas: Floats, cell: int, scores: Floats, at: int, states: int) -> Any:
    """The sum over s of ``alphas[cell + s] * scores[at + s]``."""
    total = load(alphas, cell) * load(scores, at)
    for state in range(1, states):
        total = total + load(alphas, cell + state) * load(scores, at + state)
    return total


@helper
def gather_by_state(scores: Floats, table: Floats, rows: Any, states: int) -> None:
    """Set ``scores[state]`` to ``table[rows + state]``."""
    for state in range(states):
        store(scores, state, gather(scores, table[state:], rows))


@helper
def _gather_states(
    plane: Floats, at: int, table: Floats, entry: Any, on_diagonal: bool, states: int
) -> None:
    """Set ``plane[at + state]`` to ``table.flat[entry + state]``, for the reachable states."""
    unedited = gather(plane, table, entry) if states == 1 or on_diagonal else zero(plane)
    store(plane, at + UNEDITED, unedited)
    if states > 1:
        gather_quartet(plane, at + 1, table[0, 1:], entry)


@helper
def prefetch_cell(tables: Tables, n: int, m: int, group: Group, scratch: ForwardScratch) -> None:
    """With memory the tables outgrow the CPU's cache, so a cell's entries are asked for early."""
    states = len(scratch.states)
    if states > 1:
        entry = cell_entry(n, m, group, tables, states)
        prefetch(scratch.total, tables.substitution[0, states // 2 :], entry)
        prefetch(scratch.total, tables.insertion[0, states // 2 :], entry)


@helper
def count_edit(
    counts: Floats, entry: Any, state: int, posterior: Any, waiting: Floats, group: Group
) -> None:
    """Count a posterior, for each state in turn. Those after an edit wait for the last."""
    if state == UNEDITED:
        scatter(counts, entry, posterior, group.weight)
    else:
        store(waiting, state - 1, posterior)
    if state == QUARTET:
        scatter_quartet(counts[0, 1:], entry, waiting, group.weight)


@helper
def gather_edits(
    plane: Floats,
    n: int,
    m: int,
    extent: tuple[int, int],
    group: Group,
    tables: Tables,
    scratch: ForwardScratch,
) -> None:
    """Keep in cell (n, m) the scores for substituting and inserting the next noisy symbol.

    Most of the kernel's time goes here, so a score that no lane can use is left 0.

    Args:
        extent: the group's longest clean and noisy lengths.
    """
    longest_clean, longest_noisy = extent
    states = len(scratch.states)
    parts = parts_of(states)
    cell = parts.size * m
    entry = cell_entry(n, m, group, tables, states)
    if n < longest_clean and m < longest_noisy:
        _gather_states(plane, cell + parts.substitution, tables.substitution, entry, n == m, states)
    else:
        clear(plane, cell + parts.substitution, cell + parts.substitution + states)
    if m == longest_noisy:
        clear(plane, cell + parts.insertion, cell + parts.insertion + states)
    elif len(tables.insertion) > 1:
        _gather_states(plane, cell + parts.insertion, tables.insertion, entry, n == m, states)
    else:
        store(plane, cell + parts.insertion, load(scratch.insertion, m))
