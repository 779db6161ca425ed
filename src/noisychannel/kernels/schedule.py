"""Runs the trellis kernels: sorts pairs into lanes and threads, and picks their arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels import forward_trellis, truncation, w_trellis
from noisychannel.kernels.compiler import Floats, Ints, in_threads, thread_count
from noisychannel.kernels.groups import SPARE, Index, Job, Tables, fewest_slots, new_group
from noisychannel.kernels.numbers import PLAIN_LANES, WIDE_LANES, buffer

# Plain numbers lose at most 1e-308 a cell, times the largest backward value. Above this
# log-probability that is far below rounding; a pair that scores less is redone in wide numbers.
PLAIN_FLOOR = -640.0
# Longer pairs (N + M) start in wide numbers, since they would rarely stay above the floor.
PLAIN_SYMBOLS = 1500
# The forward planes that one thread keeps before it turns to checkpoints, in cells.
KEPT_CELLS = 500_000
_CELLS_WORTH_A_THREAD = 20_000


class Result(NamedTuple):
    log_probs: Floats  # [pair]
    counts: Tables
    inserted: Floats  # [noisy position]
    limits: Ints  # [pair], the most insertions that were followed


def _lane_order(n: Ints, m: Ints, limits: Ints | None) -> Ints:
    """Largest first, with like pairs together, since lanes cost as much as the largest among them.

    The sort is stable, because neighbouring pairs tend to read the same rows of the tables.
    """
    if limits is not None and n.max() > truncation.WHOLE:
        # The W-trellis of long strings depends more on the numbers of edits than on exact lengths.
        coarse = np.where(n > truncation.WHOLE, 16 + 4 * np.log2(n + 1), n).astype(np.int64)
        n, m = coarse, (2 * limits + n - m) * (limits.max() + 1) + limits
    key = n * (m.max() + 1) + m
    return np.argsort((key.max() - key).astype(np.min_scalar_type(key.max())), kind="stable")


class _Run:
    """One batch on its way through the kernels."""

    def __init__(self, tables: Tables, index: Index, weights: Floats | None, trace: bool) -> None:
        self.tables, self.index = tables, index
        self.clean_length = np.diff(index.clean_offsets)
        self.noisy_length = np.diff(index.noisy_offsets)
        self.weights = np.empty(0) if weights is None else weights
        self.log_probs = np.full(len(index.ends), -math.inf)
        self.inserted = np.zeros(len(index.noisy) if trace else 0)
        self.counts = [self._no_counts()]

    def _no_counts(self) -> Tables:
        return Tables(*(np.zeros(table.shape) for table in self.tables))

    def result(self, limits: Ints) -> Result:
        for counts in self.counts[1:]:
            for total, part in zip(self.counts[0], counts, strict=True):
                total += part
        return Result(self.log_probs, self.counts[0], self.inserted, limits)

    def evaluate(
        self, pairs: Ints, limits: Ints | None, floors: Floats, growth: Floats | float
    ) -> Floats:
        """Log-probabilities of ``pairs`` on the W-trellis, or without limits on the forward one.

        ``growth`` bounds the logarithm of any cell that plain numbers would have to hold.
        """
        size = self.clean_length + self.noisy_length
        plain = ((size <= PLAIN_SYMBOLS) & (growth < -PLAIN_FLOOR / 2))[pairs]
        lowest = np.broadcast_to(PLAIN_FLOOR + growth, floors.shape)
        self._dispatch(pairs[plain], limits, np.maximum(floors, lowest), wide=False)
        self._dispatch(pairs[~plain | (self.log_probs <= lowest)[pairs]], limits, floors, wide=True)
        return self.log_probs[pairs]

    def _dispatch(self, pairs: Ints, limits: Ints | None, floors: Floats, wide: bool) -> None:
        if not len(pairs):
            return
        n, m = self.clean_length[pairs], self.noisy_length[pairs]
        order = _lane_order(n, m, None if limits is None else limits[pairs])
        pairs, n, m = pairs[order], n[order], m[order]

        lanes = WIDE_LANES if wide else PLAIN_LANES
        starts = np.arange(0, len(pairs), lanes)
        longest = np.maximum.reduceat(n, starts)
        if limits is None:
            plane = forward_trellis.plane_cells(np.maximum.reduceat(m, starts))
        else:
            edits = (limits[pairs], limits[pairs] + n - m)
            plane = w_trellis.plane_cells(*(np.maximum.reduceat(most, starts) for most in edits))
        slots = np.minimum(longest + 1, np.maximum(fewest_slots(longest), KEPT_CELLS // plane))
        cells = int((plane * (1 + (slots if len(self.weights) else 2))).max()) + 1

        work = int((plane * (longest + 1)).sum())
        threads = max(1, min(thread_count(), len(starts), work // _CELLS_WORTH_A_THREAD))
        while len(self.counts) < threads:
            self.counts.append(self._no_counts() if len(self.weights) else self.counts[0])
        run = forward_trellis.run if limits is None else w_trellis.run

        def run_share(thread: int) -> None:
            share = pairs if threads == 1 else pairs[np.arange(len(n)) // lanes % threads == thread]
            most = self.noisy_length if limits is None else limits
            job = Job(share, most, floors, self.weights, self.log_probs, self.inserted)
            group, tiles = new_group(n.max(), m.max()), buffer(5 * (m.max() + 1 + SPARE), wide)
            run(
                self.tables, self.index, job, self.counts[thread], group, buffer(cells, wide), tiles
            )

        in_threads(run_share, range(threads))
        if not len(self.weights):
            del self.counts[1:]


def run_forward(
    tables: Tables, index: Index, weights: Floats | None = None, trace: bool = False
) -> Result:
    """The forward trellis of each pair; with ``weights``, also the weighted expected counts.

    Each row of the tables must sum to at most 1. ``trace`` fills ``Result.inserted``.
    """
    run = _Run(tables, index, weights, trace)
    stop = tables.end[index.ends, 0]
    run.evaluate(np.flatnonzero(stop > -math.inf), None, np.full(len(stop), -math.inf), 0.0)
    run.log_probs += stop
    result = run.result(run.noisy_length)
    if weights is not None:
        stopped = np.where(result.log_probs > -math.inf, weights, 0.0)
        result.counts.end[:, 0] = np.bincount(index.ends, stopped, len(tables.end))
    return result


def run_w(
    tables: Tables, index: Index, weights: Floats | None = None, trace: bool = False
) -> Result:
    """The W-trellis of each pair, with the arguments of ``run_forward``."""
    run = _Run(tables, index, weights, trace)
    n, m = run.clean_length, run.noisy_length
    # W sums over the placements of insertions, so it can pass 1 by this much.
    likeliest = min(tables.insertion.max(initial=0.0), 1 - 1e-9)
    growth = np.minimum((n + 1) * -math.log1p(-likeliest), (n + m) * math.log(2))

    def log_total(pairs: Ints) -> Floats:
        floors = np.full(len(n), -math.inf)
        return _Run(tables, index, None, False).evaluate(pairs, None, floors, growth)

    def evaluate(pairs: Ints, limits: Ints, floors: Floats) -> Floats:
        return run.evaluate(pairs, limits, floors, growth)

    return run.result(truncation.settle(tables.end, index.ends, n, m, log_total, evaluate))
