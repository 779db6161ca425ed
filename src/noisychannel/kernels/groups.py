"""What the two trellis kernels share: their arguments, and groups of pairs, one to a lane."""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Flags, Floats, Ints, helper
from noisychannel.kernels.numbers import (
    PLAIN_LANES,
    clear,
    gather,
    get_log,
    indices,
    lane_count,
    load,
    scatter,
    set_log,
    store,
)

# A backward step, with the planes that it recomputes, takes about as long as so many forward ones.
BACKWARD_COST = 3


class Tables(NamedTuple):
    """The probabilities of edits, their logarithms, or their expected counts.

    A row stands for a clean symbol or its context. Unless it holds counts, ``end`` is always a
    logarithm, because h(i) leaves the range of a double.
    """

    substitution: Floats  # [row, symbol]
    deletion: Floats  # [row]
    insertion: Floats  # [row, symbol], or [1, symbol] when it is the same everywhere
    swap: Floats  # [row], or [0] without swaps
    end: Floats  # W-trellis: h, [end row, insertion count]. Forward: stopping, [end row, 1].


class Index(NamedTuple):
    """Where a batch of pairs reads the tables. Strings lie end to end, cut by their offsets.

    With memory, each row that is named here is followed by those of the other states.

    Scores *by position* know no symbols, so ``rows``, ``clean`` and ``noisy`` are empty. Each pair
    has rows of its own, one for each gap and state, and a column stands for a noisy position. Then
    ``Tables.swap`` is like the substitutions but flat, and an insertion table of one row has the
    columns of one pair after another.
    """

    rows: Ints  # int32 [clean position]
    clean: Ints  # int32 [clean position], the symbols, which swaps compare
    clean_offsets: Ints  # int64 [pair + 1]
    noisy: Ints  # int32 [noisy position]
    noisy_offsets: Ints  # int64 [pair + 1]
    ends: Ints  # int32 [pair], the row for ``end`` and for insertions after the last symbol
    states: int = 1
    own_rows: int = 0  # Of each pair, if the scores are by position.
    own_columns: int = 0  # Likewise.
    copies: Flags = np.zeros(0, np.bool_)  # By position with memory: [pair, gap, column], flat.
    is_for_training: bool = False  # Then, with memory, a long pair need not be summed exactly.


class Job(NamedTuple):
    """The work of one thread."""

    order: Ints  # The pairs to do; neighbours share a group.
    floors: Floats  # [pair]. One that scores this or less will be done again, so is not counted.
    weights: Floats  # [pair], or empty to score without counting
    log_probs: Floats  # Output, [pair]
    inserted: Floats  # Output, [noisy position] or empty: the posterior of being an insertion.
    dismissal: Flags  # [1]. When another thread sets it, the kernel returns with its work undone.
    effort: Ints  # Output, [1]: the cells so far, with ``BACKWARD_COST``. Another thread reads it.


class Group(NamedTuple):
    """The pairs in the lanes, transposed. Short strings are padded with any valid index."""

    pair: Ints  # [lane]
    clean_length: Ints  # [lane]
    noisy_length: Ints  # [lane]
    weight: Floats  # [lane]
    rows: Ints  # [clean position, lane]
    noisy: Ints  # [noisy position, lane]
    ends: Ints  # [1, lane]
    first_insertion: Ints  # [1, lane], where its columns start in an insertion table of one row


def lane_indices(length: int) -> Ints:
    """Zeros, ``[position, lane]``, for each position of a string and the one past its end."""
    return np.zeros((length + 1, PLAIN_LANES), np.int32)


def new_group(longest_clean: int, longest_noisy: int) -> Group:
    """Room for any pairs of up to these lengths, in either arithmetic."""
    return Group(
        pair=np.zeros(PLAIN_LANES, np.int64),
        clean_length=np.zeros(PLAIN_LANES, np.int64),
        noisy_length=np.zeros(PLAIN_LANES, np.int64),
        weight=np.zeros(PLAIN_LANES),
        rows=lane_indices(longest_clean),
        noisy=lane_indices(longest_noisy),
        ends=lane_indices(0),
        first_insertion=lane_indices(0),
    )


@helper
def _transpose(by_lane: Ints, lane: int, ids: Ints, offsets: Ints, string: int) -> int:
    """Copy a string into a lane, unless there are no ``ids``, and return its length."""
    start = offsets[string]
    length: int = offsets[string + 1] - start
    for position in range(length if len(ids) else 0):
        # An unsigned index is spared Numba's test for a negative one.
        by_lane[position, lane] = ids[np.uint64(start + position)]
    return length


@helper
def is_by_position(index: Index) -> bool:
    return index.own_rows > 0


@helper
def _fill_positions(group: Group, lanes: int, longest: tuple[int, int], index: Index) -> None:
    """By position. The padding is a lane's last gap, so it never touches another pair's scores."""
    longest_clean, longest_noisy = longest
    for lane in range(lanes):
        pair = group.pair[lane]
        group.first_insertion[0, lane] = pair * index.own_columns
        for n in range(longest_clean + 1):
            gap = min(n, group.clean_length[lane])
            group.rows[n, lane] = pair * index.own_rows + gap * index.states
        for m in range(longest_noisy + 1):
            group.noisy[m, lane] = m


@helper
def fill_group(group: Group, lanes: int, job: Job, first: int, index: Index) -> tuple[int, int]:
    """Load the pairs from ``job.order[first]`` on. Returns the longest clean and noisy lengths.

    Lanes left over repeat the last pair with weight 0.
    """
    longest_clean = 0
    longest_noisy = 0
    for lane in range(lanes):
        pair = job.order[min(first + lane, len(job.order) - 1)]
        is_counted = len(job.weights) > 0 and first + lane < len(job.order)
        group.pair[lane] = pair
        group.weight[lane] = job.weights[pair] if is_counted else 0.0
        group.ends[0, lane] = index.ends[pair]
        clean_length = _transpose(group.rows, lane, index.rows, index.clean_offsets, pair)
        noisy_length = _transpose(group.noisy, lane, index.noisy, index.noisy_offsets, pair)
        group.clean_length[lane] = clean_length
        group.noisy_length[lane] = noisy_length
        longest_clean = max(longest_clean, clean_length)
        longest_noisy = max(longest_noisy, noisy_length)
    if is_by_position(index):
        _fill_positions(group, lanes, (longest_clean, longest_noisy), index)
    return longest_clean, longest_noisy


@helper
def goes_on(job: Job, effort: int) -> bool:
    """Record the effort of the next plane, and say whether the job is still wanted."""
    job.effort[0] += effort
    return not job.dismissal[0]


@helper
def gather_insertions(insertion: Floats, table: Floats, group: Group, longest: int) -> None:
    """Set ``insertion[m]`` to the score of inserting noisy symbol m, from a table of one row."""
    for m in range(longest + 1):
        entry = indices(group.first_insertion, 0) + indices(group.noisy, m)
        store(insertion, m, gather(insertion, table, entry))


@helper
def report(total: Floats, group: Group, job: Job) -> None:
    """Write out the logarithm of ``total``, one cell, and turn it into the backward pass's seed.

    The seed is 1 / total, so that alpha times beta is a posterior. It is 0 for a pair that does not
    pass its floor.
    """
    for lane in range(lane_count(total)):
        pair = group.pair[lane]
        log_prob = get_log(total, 0, lane)
        job.log_probs[pair] = log_prob
        if len(job.weights):
            log_seed = -log_prob if log_prob > job.floors[pair] else -math.inf
            set_log(total, 0, lane, log_seed)


@helper
def count_insertions(
    inserted: Floats, longest: int, group: Group, offsets: Ints, job: Job, counts: Floats
) -> None:
    """Pass on the posteriors of insertion, ``[noisy position]``, and clear them.

    They go to ``job.inserted`` if it is wanted, at the noisy strings' ``offsets``, and to the table
    ``counts`` if it has one row. With more rows, the backward pass has counted them.
    """
    if len(counts) == 1:
        for m in range(longest):
            entry = indices(group.first_insertion, 0) + indices(group.noisy, m)
            scatter(counts, entry, load(inserted, m), group.weight)
    if len(job.inserted):
        for lane in range(lane_count(inserted)):
            if group.weight[lane] != 0:
                start = offsets[group.pair[lane]]
                for m in range(group.noisy_length[lane]):
                    job.inserted[start + m] += math.exp(get_log(inserted, m, lane))
    clear(inserted, 0, longest + 1)
