"""The channels' generation algorithms, for all the positions of a batch at once."""

import numpy as np

from noisychannel.alphabet import Strings
from noisychannel.channels.edits import Lookup
from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.trellis.operators import as_arrays


def draw(weights: Floats, rows: Ints, generator: np.random.Generator) -> Ints:
    """For each of ``rows``, a column in proportion to that row's weights."""
    cumulative = weights.cumsum(axis=1)
    target = generator.random(len(rows)) * cumulative[rows, -1]
    low, high = np.zeros(len(rows), np.int64), np.full(len(rows), weights.shape[1] - 1)
    for _ in range(weights.shape[1].bit_length()):
        middle = (low + high) // 2
        above = cumulative[rows, middle] > target
        low, high = (
            np.where(above, low, np.minimum(middle + 1, high)),
            np.where(above, middle, high),
        )
    return low


def place_insertions(counts: Ints, lengths: Ints, generator: np.random.Generator) -> Ints:
    """The insertions in each gap, with all C(N + z, z) placements in a string equally likely."""
    sizes = lengths + counts
    string = np.repeat(np.arange(len(sizes)), sizes)
    is_clean = np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes)[string] < lengths[string]
    is_clean = is_clean[np.lexsort((generator.random(len(string)), string))]
    gap = np.cumsum(is_clean) + string
    return np.bincount(gap[~is_clean], minlength=(lengths + 1).sum())


def garble(
    lookup: Lookup, nameable: Flags, insertions: Ints | None, generator: np.random.Generator
) -> Strings:
    """A noisy string for each clean one.

    Args:
        nameable: the columns that are noisy symbols. The others come out only as copies.
        insertions: how many go in each gap: before each clean symbol, then at each string's end.
            None draws them from the tables, as a Markov channel does.
    """
    tables, index = as_arrays(lookup.tables, lookup.pairs)
    lengths = np.diff(index.clean_offsets)
    last_gaps = index.clean_offsets[1:] + np.arange(len(lengths))
    at_symbol = np.ones(len(index.rows) + len(lengths), bool)
    at_symbol[last_gaps] = False
    rows, clean = np.zeros((2, len(at_symbol)), np.int64)
    rows[at_symbol], rows[last_gaps], clean[at_symbol] = index.rows, index.ends, index.clean

    symbols = len(nameable)
    emitted = tables.substitution * (nameable | (lookup.own[:, None] == np.arange(symbols)))
    swap = tables.swap if len(tables.swap) else np.zeros(len(emitted))
    choices = np.full(len(rows), symbols)  # A symbol, then deletion, then a swap.
    choices[at_symbol] = draw(
        np.column_stack([emitted, tables.deletion, swap]), index.rows, generator
    )
    inserted, rows = tables.insertion * nameable, rows % len(tables.insertion)
    if insertions is None:
        insertions = generator.geometric(1 - inserted.sum(axis=1)[rows]) - 1

    # A swap consumes the next symbol with its gap, so in a run of swaps every second one stands.
    position, wants_swap = np.arange(len(rows)), choices > symbols
    run_start = np.maximum.accumulate(np.where(wants_swap, 0, position + 1))
    swaps = np.flatnonzero(wants_swap & ((position - run_start) % 2 == 0))
    choices[swaps], choices[swaps + 1], insertions[swaps + 1] = clean[swaps + 1], clean[swaps], 0

    emits = choices < symbols
    ends = np.cumsum(insertions + emits)
    noisy, from_clean = np.empty(ends[-1], np.int32), np.zeros(ends[-1], bool)
    from_clean[ends[emits] - 1] = True
    noisy[from_clean] = choices[emits]
    noisy[~from_clean] = draw(inserted, np.repeat(rows, insertions), generator)
    return Strings(noisy, np.concatenate([[0], ends[last_gaps]]))
