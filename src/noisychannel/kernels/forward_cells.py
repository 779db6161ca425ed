"""What the forward trellis keeps in its planes and beside them, and how scores get there."""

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
    any_positive,
    buffer,
    clear,
    gather,
    indices,
    lane_count,
    load,
    store,
    zero,
)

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
    beta = row * states
    return ForwardScratch(
        states=tuple(range(states)),
        planes=buffer(cells, wide),
        insertion=buffer(row, wide),
        deletion=buffer(states, wide),
        swap=buffer(states, wide),
        inserted=buffer(row, wide),
        betas=(buffer(beta, wide), buffer(beta, wide), buffer(beta, wide)),
        across_deletions=buffer(states, wide),
        across_swaps=buffer(states, wide),
        ends=buffer(states, wide),
        stop=buffer(states, wide),
        total=buffer(1, wide),
        edges=buffer(1, wide),
        escaped=buffer(1, wide),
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
def is_reached(plane: Floats, cell: int, states: int) -> bool:
    """Whether any lane gets to a cell in a state. Few copy or stay unedited off the diagonal."""
    return states == 1 or any_positive(load(plane, cell))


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
def gather_swaps(scratch: ForwardScratch, n: int, m: int, group: Group, tables: Tables) -> None:
    """By position, set ``scratch.swap`` to the scores of a swap from the cell (n, m)."""
    columns = tables.substitution.shape[1]
    entry = indices(group.rows, n) * columns + indices(group.noisy, m)
    for state in range(len(scratch.states)):
        store(scratch.swap, state, gather(scratch.swap, tables.swap[state * columns :], entry))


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
    entry = indices(group.rows, n) * tables.substitution.shape[1] + indices(group.noisy, m)
    for state in range(states):
        substitution = zero(plane)
        insertion = zero(plane)
        if m < longest_noisy and is_reached(plane, cell + state, states):
            if n < longest_clean:
                substitution = gather(plane, tables.substitution[state:], entry)
            if len(tables.insertion) > 1:
                insertion = gather(plane, tables.insertion[state:], entry)
            else:
                insertion = load(scratch.insertion, m)
        store(plane, cell + parts.substitution + state, substitution)
        store(plane, cell + parts.insertion + state, insertion)
