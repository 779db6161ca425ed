"""What the two trellis kernels share: their arguments, lanes of pairs, and checkpoints."""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, helper
from noisychannel.kernels.numbers import (
    PLAIN_LANES,
    clear,
    gather,
    get_log,
    indices,
    load,
    scatter,
    set_log,
    store,
)

SPARE = 2  # Cells of a tile past the noisy string's end, which a swap reads.


class Tables(NamedTuple):
    """Probabilities of edits, or their expected counts. ``trellis.tables`` has the layout."""

    substitution: Floats
    deletion: Floats
    insertion: Floats
    swap: Floats
    end: Floats


class Index(NamedTuple):
    """Where each pair reads the tables. ``trellis.tables`` has the layout."""

    rows: Ints
    clean: Ints
    clean_offsets: Ints
    noisy: Ints
    noisy_offsets: Ints
    ends: Ints


class Job(NamedTuple):
    """The work of one thread. Arrays other than ``order`` and ``inserted`` are ``[pair]``."""

    order: Ints  # The pairs to do; neighbours share a vector.
    limits: Ints  # The most insertions to consider, or the width of the forward trellis's band.
    floors: Floats  # A pair that scores this or less will be done again, so it is not counted.
    margins: Floats  # The forward kernel raises a floor to this much above what left the band.
    weights: Floats  # Empty to score without counting.
    log_probs: Floats  # Output.
    inserted: Floats  # Output, [noisy position] or empty: the posterior of being an insertion.


class Group(NamedTuple):
    """The pairs in the lanes, transposed. Short strings are padded with any valid index."""

    pair: Ints  # [lane]
    clean_length: Ints
    noisy_length: Ints
    weight: Floats
    rows: Ints  # [clean position, lane]
    noisy: Ints  # [noisy position, lane]
    clean_couples: Ints  # A symbol and the next as one number; equal couples make a swap.
    noisy_couples: Ints
    ends: Ints  # [1, lane]


def new_group(clean_length: int, noisy_length: int) -> Group:
    def per_position(length: int) -> Ints:
        return np.zeros((length + 1, PLAIN_LANES), np.int32)

    pair, n, m = np.zeros((3, PLAIN_LANES), np.int64)
    lengths = (clean_length, noisy_length, clean_length, noisy_length, 0)
    return Group(pair, n, m, np.zeros(PLAIN_LANES), *map(per_position, lengths))


@helper
def fill_group(group: Group, lanes: int, job: Job, first: int, index: Index) -> tuple[int, int]:
    """Load the pairs from ``job.order[first]`` on, and return the longest lengths.

    Lanes left over repeat the last pair with weight 0.
    """
    longest_clean = longest_noisy = 0
    for lane in range(lanes):
        pair = job.order[min(first + lane, len(job.order) - 1)]
        clean_start, noisy_start = index.clean_offsets[pair], index.noisy_offsets[pair]
        n = index.clean_offsets[pair + 1] - clean_start
        m = index.noisy_offsets[pair + 1] - noisy_start
        group.pair[lane], group.clean_length[lane], group.noisy_length[lane] = pair, n, m
        group.ends[0, lane] = index.ends[pair]
        counted = len(job.weights) > 0 and first + lane < len(job.order)
        group.weight[lane] = job.weights[pair] if counted else 0.0
        for position in range(n):
            group.rows[position, lane] = index.rows[np.uint64(clean_start + position)]
        for position in range(m):
            group.noisy[position, lane] = index.noisy[np.uint64(noisy_start + position)]
        longest_clean, longest_noisy = max(longest_clean, n), max(longest_noisy, m)
    return longest_clean, longest_noisy


@helper
def gather_insertions(tile: Floats, group: Group, noisy_length: int, tables: Tables) -> None:
    for m in range(noisy_length + 1):
        store(tile, m, gather(tile, tables.insertion, indices(group.noisy, m)))


@helper
def report(total: Floats, group: Group, job: Job) -> None:
    """Write out ``ln total[0]``, then replace it with the seed of the backward pass, 1 / total."""
    for lane in range(total.shape[-1]):
        pair = group.pair[lane]
        log_prob = get_log(total, 0, lane)
        job.log_probs[pair] = log_prob
        if len(job.weights):
            set_log(total, 0, lane, -log_prob if log_prob > job.floors[pair] else -math.inf)


@helper
def count_insertions(
    inserted: Floats, group: Group, length: int, index: Index, job: Job, counts: Tables
) -> None:
    """Pass on the posteriors of insertion, ``[noisy position]``, and clear them."""
    for m in range(length):
        if len(counts.insertion) == 1:
            scatter(counts.insertion, indices(group.noisy, m), load(inserted, m), group.weight)
        if len(job.inserted):
            for lane in range(inserted.shape[-1]):
                if m < group.noisy_length[lane] and group.weight[lane] != 0:
                    at = index.noisy_offsets[group.pair[lane]] + m
                    job.inserted[at] += math.exp(get_log(inserted, m, lane))
    clear(inserted, 0, length + 1)


# The backward pass needs the forward planes of clean positions N, N-1, ... When they do not all
# fit, position n is stored by the lowest nonzero digit of n in some base. Later planes overwrite
# earlier ones, and those are recomputed from the nearest that survives.


def fewest_slots(clean_length: Ints) -> Ints:
    """Enough planes for three digits, which recomputes each plane at most twice."""
    slots: Ints = 3 * (np.cbrt(clean_length + 1).astype(np.int64) + 2)
    return slots


@helper
def checkpoint_base(clean_length: int, slots: int) -> int:
    if slots > clean_length:
        return clean_length + 1
    base = int(math.sqrt(clean_length)) + 1
    return base if 2 * base <= slots else slots // 3


@helper
def slot(n: int, base: int) -> int:
    """Where plane ``n`` lies. Base 0 keeps two planes only, for scoring without counts."""
    if base == 0:
        return n % 2
    if n < base:
        return n
    level = 0
    while n % base == 0:
        n, level = n // base, level + 1
    return level * base + n % base


@helper
def first_lost(n: int, base: int) -> int:
    """The first plane to recompute before the backward pass steps from ``n + 1`` to ``n``."""
    if n + 1 < base:
        return n + 1
    stride = 1
    while (n + 1) % (stride * base) == 0:
        stride *= base
    return n + 2 - stride
