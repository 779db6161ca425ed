"""The channels' generation algorithms, for all the positions of a batch at once.

A *gap* is the place before a clean symbol, or the end of a string. The channel inserts some symbols
in each gap, and then emits at most one for the gap's clean symbol.
"""

from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Strings
from noisychannel.channels.insertion_counts import InsertionCounts
from noisychannel.channels.lookup import Lookup
from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.kernels.generation import generate
from noisychannel.kernels.groups import Index, Tables
from noisychannel.trellis.operators import probability_arrays


def _draw(weights: Floats, rows: Ints, generator: np.random.Generator) -> Ints:
    """For each of ``rows``, a column in proportion to that row's weights, by bisection."""
    last_column = weights.shape[1] - 1
    cumulative = weights.cumsum(axis=1)
    target = generator.random(len(rows)) * cumulative[rows, last_column]
    low = np.zeros(len(rows), np.int64)
    high = np.full(len(rows), last_column)
    for _ in range(weights.shape[1].bit_length()):
        middle = (low + high) // 2
        above = cumulative[rows, middle] > target
        low = np.where(above, low, np.minimum(middle + 1, high))
        high = np.where(above, middle, high)
    return low


def _placed_insertions(G: InsertionCounts, lengths: Ints, generator: np.random.Generator) -> Ints:
    """The insertions in each gap, as M* generates them.

    It draws z from G for each string, and makes all C(N + z, z) placements equally likely by
    shuffling N clean places and z inserted ones.
    """
    distinct, rows = np.unique(lengths, return_inverse=True)
    places = lengths + _draw(G.probs(distinct), rows, generator)
    string = np.repeat(np.arange(len(places)), places)
    place_in_string = np.arange(places.sum()) - (np.cumsum(places) - places)[string]
    is_clean = place_in_string < lengths[string]
    is_clean = is_clean[np.lexsort((generator.random(len(string)), string))]
    gap = np.cumsum(is_clean) + string  # Each earlier string has one more gap than symbols.
    return np.bincount(gap[~is_clean], minlength=(lengths + 1).sum())


class _Gaps(NamedTuple):
    """The gaps of a batch, string after string."""

    at_symbol: Flags  # [gap], false at a string's end
    rows: Ints  # [gap]
    clean: Ints  # [gap], the column of the clean symbol
    ends: Ints  # [string], the gap at its end

    @staticmethod
    def of(index: Index) -> "_Gaps":
        strings = len(index.ends)
        ends = index.clean_offsets[1:] + np.arange(strings)
        at_symbol = np.ones(len(index.rows) + strings, bool)
        at_symbol[ends] = False
        rows = np.zeros(len(at_symbol), np.int64)
        rows[at_symbol] = index.rows
        rows[ends] = index.ends
        clean = np.zeros(len(at_symbol), np.int64)
        clean[at_symbol] = index.clean
        return _Gaps(at_symbol, rows, clean, ends)


def _nameable_probs(lookup: Lookup, nameable: Flags) -> Tables:
    """The tables without the edits that would emit a symbol with no name."""
    probs = probability_arrays(lookup.tables)
    is_copy = lookup.current[:, None] == np.arange(len(nameable))
    return probs._replace(
        substitution=np.where(nameable | is_copy, probs.substitution, 0.0),
        insertion=np.where(nameable, probs.insertion, 0.0),
    )


def _draw_fates(probs: Tables, rows: Ints, generator: np.random.Generator) -> Ints:
    """For each clean position a column, or one past them for deletion, or two for a swap."""
    swap = probs.swap if len(probs.swap) else np.zeros(len(probs.deletion))
    return _draw(np.column_stack([probs.substitution, probs.deletion, swap]), rows, generator)


def _standing_swaps(wants_swap: Flags) -> Ints:
    """A swap consumes the next symbol with its gap, so in a run of swaps every other stands."""
    gap = np.arange(len(wants_swap))
    run_start = np.maximum.accumulate(np.where(wants_swap, 0, gap + 1))
    return np.flatnonzero(wants_swap & ((gap - run_start) % 2 == 0))


def garble(lookup: Lookup, nameable: Flags, generator: np.random.Generator) -> Strings:
    """A noisy string for each clean one, as columns of the tables.

    Args:
        nameable: the columns that are noisy symbols. The others come out only as copies.
    """
    probs = _nameable_probs(lookup, nameable)
    if lookup.index.states > 1:
        return Strings(*generate(probs, lookup.index, generator))
    gaps = _Gaps.of(lookup.index)
    inserted = probs.insertion
    insertion_rows = gaps.rows if lookup.rows_for_gaps else np.zeros_like(gaps.rows)
    deleted = len(nameable)  # As ``_draw_fates`` numbers them.
    swapped = deleted + 1

    # The order of these draws is what a seed repeats.
    if lookup.G is not None:
        insertions = _placed_insertions(lookup.G, np.diff(lookup.index.clean_offsets), generator)
    fates = np.full(len(gaps.rows), deleted)  # An end emits nothing either.
    fates[gaps.at_symbol] = _draw_fates(probs, lookup.index.rows, generator)
    if lookup.G is None:
        insertions = generator.geometric(1 - inserted.sum(axis=1)[insertion_rows]) - 1

    swaps = _standing_swaps(fates == swapped)
    fates[swaps] = gaps.clean[swaps + 1]
    fates[swaps + 1] = gaps.clean[swaps]
    insertions[swaps + 1] = 0

    emits = fates < deleted
    emitted_so_far = np.cumsum(insertions + emits)
    from_clean = np.zeros(emitted_so_far[-1], bool)
    from_clean[emitted_so_far[emits] - 1] = True
    noisy = np.empty(len(from_clean), np.int32)
    noisy[from_clean] = fates[emits]
    noisy[~from_clean] = _draw(inserted, np.repeat(insertion_rows, insertions), generator)
    return Strings(noisy, np.concatenate([[0], emitted_so_far[gaps.ends]]))
