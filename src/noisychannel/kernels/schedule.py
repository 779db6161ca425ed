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
# Longer strings keep to a band of the forward trellis, which leaves out less than this share.
UNBANDED_SYMBOLS, _BAND_TOLERANCE = 48, 1e-13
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
        self.margins = np.empty(0)
        self.counts = [self._no_counts()]

    def _no_counts(self) -> Tables:
        return Tables(*(np.zeros(table.shape) for table in self.tables))

    def result(self, limits: Ints) -> Result:
        for counts in self.counts[1:]:
            for total, part in zip(self.counts[0], counts, strict=True):
                total += part
        return Result(self.log_probs, self.counts[0], self.inserted, limits)

    def forward(self, pairs: Ints, growth: Floats) -> Floats:
        """Log-probabilities of ``pairs`` on the forward trellis, in bands that are wide enough."""
        longer = np.maximum(self.clean_length, self.noisy_length)
        # A step away from the diagonal costs about three nats.
        guess = 12 + longer // 12 + (growth / 3).astype(np.int64)
        widths = np.where(longer > UNBANDED_SYMBOLS, guess, longer + 1)
        self.margins, pending = growth - math.log(_BAND_TOLERANCE), pairs
        while len(pending):
            reached = self.evaluate(pending, widths, np.full(len(widths), -math.inf), growth, False)
            pending = pending[(self.log_probs <= reached)[pending] & (widths <= longer)[pending]]
            widths[pending] *= 2
        return self.log_probs[pairs]

    def evaluate(
        self, pairs: Ints, limits: Ints, floors: Floats, growth: Floats, on_w: bool
    ) -> Floats:
        """Fill in ``log_probs`` for some pairs, and return the floors that they had to pass.

        ``growth`` bounds the logarithm of any backward value, and of any cell.
        """
        size = self.clean_length + self.noisy_length
        plain = ((size <= PLAIN_SYMBOLS) & (growth < -PLAIN_FLOOR / 2))[pairs]
        lowest = PLAIN_FLOOR + growth
        reached = np.maximum(floors, lowest)
        self._dispatch(pairs[plain], limits, reached, on_w, wide=False)
        wide = pairs[~plain | (self.log_probs <= lowest)[pairs]]
        reached[wide] = floors[wide]
        self._dispatch(wide, limits, reached, on_w, wide=True)
        return reached

    def _dispatch(self, pairs: Ints, limits: Ints, floors: Floats, on_w: bool, wide: bool) -> None:
        if not len(pairs):
            return
        n, m = self.clean_length[pairs], self.noisy_length[pairs]
        order = _lane_order(n, m, limits[pairs] if on_w else None)
        pairs, n, m = pairs[order], n[order], m[order]

        lanes = WIDE_LANES if wide else PLAIN_LANES
        starts = np.arange(0, len(pairs), lanes)
        longest = np.maximum.reduceat(n, starts)
        if not on_w:
            plane = forward_trellis.plane_cells(np.maximum.reduceat(m, starts))
        else:
            edits = (limits[pairs], limits[pairs] + n - m)
            plane = w_trellis.plane_cells(*(np.maximum.reduceat(most, starts) for most in edits))
        slots = np.minimum(longest + 1, np.maximum(fewest_slots(longest), KEPT_CELLS // plane))
        cells = int((plane * (1 + (slots if len(self.weights) else 2))).max()) + 3

        work = int((plane * (longest + 1)).sum())
        threads = max(1, min(thread_count(), len(starts), work // _CELLS_WORTH_A_THREAD))
        while len(self.counts) < threads:
            self.counts.append(self._no_counts() if len(self.weights) else self.counts[0])
        run = w_trellis.run if on_w else forward_trellis.run

        def run_share(thread: int) -> None:
            share = pairs if threads == 1 else pairs[np.arange(len(n)) // lanes % threads == thread]
            job = Job(
                share, limits, floors, self.margins, self.weights, self.log_probs, self.inserted
            )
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
    run.forward(np.flatnonzero(stop > -math.inf), np.zeros(len(stop)))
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
        return _Run(tables, index, None, False).forward(pairs, growth)

    def evaluate(pairs: Ints, limits: Ints, floors: Floats) -> Floats:
        run.evaluate(pairs, limits, floors, growth, True)
        return run.log_probs[pairs]

    return run.result(truncation.settle(tables.end, index.ends, n, m, log_total, evaluate))
