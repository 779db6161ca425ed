"""Runs the trellis kernels: sorts pairs into lanes and threads, and picks their arithmetic."""

import abc
import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels import (
    box,
    forward_cells,
    forward_trellis,
    long_pairs,
    truncation,
    w_trellis,
)
from noisychannel.kernels.band import Leeway
from noisychannel.kernels.checkpoints import SCORING_SLOTS, fewest_slots
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.groups import BACKWARD_COST, Index, Job, Tables, new_group
from noisychannel.kernels.numbers import PLAIN_LANES
from noisychannel.kernels.table_memory import columns_last, states_last, zero_tables
from noisychannel.kernels.threads import BRIEF_CELLS, dismissal, in_threads, thread_count
from noisychannel.kernels.wide import WIDE_LANES
from noisychannel.progress import ProgressNotice

# Plain numbers lose at most 1e-308 a cell, times the largest backward value. Above this
# log-probability that is far below rounding; a pair that scores less is redone in wide numbers.
PLAIN_FLOOR = -640.0
# Longer pairs (N + M) start in wide numbers, since they would rarely stay above the floor.
PLAIN_SYMBOLS = 1500
# Longer strings keep to a band of the forward trellis.
UNBANDED_SYMBOLS = 48
# The forward planes that one thread keeps before it turns to checkpoints, in cells a state.
KEPT_CELLS = 500_000
# A pair whose limits of insertions and deletions have a larger product is done by ``long_pairs``:
# if the lanes would take it in plain numbers, and if in wide ones.
LARGE_PLANES = (20_000, 50)

_BAND_TOLERANCE = 1e-13  # A band leaves out less than this share of the result.
_NATS_PER_DIAGONAL = 3  # About what a step away from the diagonal costs.
_TRAINING_BAND = 32
_MOST_WIDENING = 16
_CELLS_WORTH_A_THREAD = 20_000
_CACHE_LINE_INTEGERS = 16  # Threads that write closer together than this slow each other down.


class Result(NamedTuple):
    log_probs: Floats  # [pair]
    counts: Tables
    inserted: Floats  # [noisy position]
    limits: Ints  # [pair], the most insertions that were followed


class _Room(NamedTuple):
    """What a thread's scratch must hold."""

    cells: int  # Of all the forward planes that it keeps.
    largest_plane: int
    longest_clean: int
    longest_noisy: int
    wide: bool


def _falling_order(major: Ints, minor: Ints) -> Ints:
    """The order by falling ``major``, then ``minor``.

    It is stable, because neighbouring pairs tend to read the same rows of the tables.
    """
    key = major * (minor.max() + 1) + minor
    # NumPy has a radix sort for narrow integers.
    rising = (key.max() - key).astype(np.min_scalar_type(key.max()))
    return np.argsort(rising, kind="stable")


def _group_maxima(values: Ints, lanes: int) -> Ints:
    """The largest of each ``lanes`` values in turn, ``[group]``."""
    maxima: Ints = np.maximum.reduceat(values, np.arange(0, len(values), lanes))
    return maxima


def _deal(pairs: Ints, lanes: int, threads: int) -> list[Ints]:
    """Each thread's pairs, when the threads take a group each in turn."""
    if threads == 1:
        return [pairs]
    owner = np.arange(len(pairs)) // lanes % threads
    return [pairs[owner == thread] for thread in range(threads)]


class _Batch(abc.ABC):
    """A batch on its way through one of the kernels.

    Args:
        growth: bounds the logarithm of any cell and of any backward value, ``[pair]``.
        weights: ``[pair]``, or None to score without counting.
        trace: whether to keep the posteriors of insertion.
    """

    advice: str  # For a user who waits.

    def __init__(
        self, tables: Tables, index: Index, growth: Floats, weights: Floats | None, trace: bool
    ) -> None:
        self.tables = tables
        self.index = index
        self.growth = growth
        self.clean_length = np.diff(index.clean_offsets)
        self.noisy_length = np.diff(index.noisy_offsets)
        is_short = self.clean_length + self.noisy_length <= PLAIN_SYMBOLS
        self.starts_plain = is_short & (growth < -PLAIN_FLOOR / 2)
        self.weights = np.empty(0) if weights is None else weights
        self.log_probs = np.full(len(index.ends), -math.inf)
        self.inserted = np.zeros(len(index.noisy) if trace else 0)
        self.counts = [zero_tables(tables)]  # One for each thread.

    @abc.abstractmethod
    def _lane_order(self, pairs: Ints) -> Ints:
        """Largest first, with like pairs together, since a group costs as much as its largest."""

    @abc.abstractmethod
    def _plane_cells(self, pairs: Ints, lanes: int) -> Ints:
        """The size of a plane for each group of ``pairs``, ``[group]``."""

    @abc.abstractmethod
    def _run_kernel(self, job: Job, counts: Tables, room: _Room) -> None:
        """Do one thread's share."""

    def result(self, limits: Ints) -> Result:
        totals, *others = self.counts
        for counts in others:
            for total, part in zip(totals, counts, strict=True):
                total += part
        return Result(self.log_probs, totals, self.inserted, limits)

    def _evaluate(self, pairs: Ints, floors: Floats) -> Floats:
        """Fill in ``log_probs`` for some pairs, and count those that pass their floors.

        Returns the floors, ``[pair]``, as the arithmetic and the band have raised them.
        """
        plain_floors = PLAIN_FLOOR + self.growth
        raised = np.maximum(floors, plain_floors)
        self._dispatch(pairs[self.starts_plain[pairs]], raised, wide=False)

        needs_wide = ~self.starts_plain | (self.log_probs <= plain_floors)
        wide_pairs = pairs[needs_wide[pairs]]
        raised[wide_pairs] = floors[wide_pairs]
        self._dispatch(wide_pairs, raised, wide=True)
        return raised

    def _dispatch(self, pairs: Ints, floors: Floats, wide: bool) -> None:
        """Run the kernel on ``pairs`` in one arithmetic, on as many threads as are worth it."""
        if not len(pairs):
            return
        pairs = pairs[self._lane_order(pairs)]
        lanes = WIDE_LANES if wide else PLAIN_LANES
        longest_clean = _group_maxima(self.clean_length[pairs], lanes)
        plane_cells = self._plane_cells(pairs, lanes)
        room = _Room(
            cells=self._kept_cells(longest_clean, plane_cells),
            largest_plane=int(plane_cells.max()),
            longest_clean=int(longest_clean.max()),
            longest_noisy=int(self.noisy_length[pairs].max()),
            wide=wide,
        )
        work = int((plane_cells * (longest_clean + 1)).sum())
        threads = max(1, min(thread_count(), len(plane_cells), work // _CELLS_WORTH_A_THREAD))
        shares = _deal(pairs, lanes, threads)
        counts = self._counts_for(threads)
        efforts = np.zeros((threads, _CACHE_LINE_INTEGERS), np.int64)

        def run_share(thread: int) -> None:
            job = self._job(shares[thread], floors, efforts[thread])
            self._run_kernel(job, counts[thread], room)

        effort = work * (1 + BACKWARD_COST) if len(self.weights) else work
        if effort <= BRIEF_CELLS:
            in_threads(run_share, range(threads), brief=True)
            return
        task = f"comparing strings of up to {max(room.longest_clean, room.longest_noisy):,} symbols"
        with ProgressNotice(task, effort, self.advice) as notice:
            in_threads(run_share, range(threads), watch=lambda: notice.show(efforts.sum()))

    def _job(self, pairs: Ints, floors: Floats, effort: Ints) -> Job:
        """For the thread that calls this."""
        return Job(
            order=pairs,
            floors=floors,
            weights=self.weights,
            log_probs=self.log_probs,
            inserted=self.inserted,
            dismissal=dismissal(),
            effort=effort[:1],
        )

    def _kept_cells(self, longest_clean: Ints, plane_cells: Ints) -> int:
        """The cells for the forward planes of any group. The arguments are ``[group]``."""
        if not len(self.weights):
            return SCORING_SLOTS * int(plane_cells.max())
        affordable = np.maximum(
            fewest_slots(longest_clean), KEPT_CELLS * self.index.states // plane_cells
        )
        slots = np.minimum(longest_clean + 1, affordable)
        return int((slots * plane_cells).max())

    def _counts_for(self, threads: int) -> list[Tables]:
        """Tables for each thread to add to: the same, unless two could add to one cell."""
        if not len(self.weights) or self.index.own_rows:
            return self.counts * threads
        while len(self.counts) < threads:
            self.counts.append(zero_tables(self.tables))
        return self.counts


class _ForwardBatch(_Batch):
    advice = "Shorter strings, such as lines, are quicker."
    leeway: Leeway
    stops: Floats

    def score(self, pairs: Ints, stops: Floats) -> Floats:
        """Log-probabilities of ``pairs``, in bands that are wide enough.

        Args:
            stops: ``[end row]``, the weights of stopping, each at most 1.
        """
        self.stops = stops
        longer = np.maximum(self.clean_length, self.noisy_length)
        guess = 12 + longer // 12 + (self.growth / _NATS_PER_DIAGONAL).astype(np.int64)
        log_tolerance = math.log(_BAND_TOLERANCE)
        if self.index.is_for_training and self.index.states > 1:
            # Cheap runs of deletions make a band that is proved enough about ten times as wide as
            # one that is enough. So it widens only for a pair that is impossible within it.
            guess = _TRAINING_BAND + longer // _TRAINING_BAND
            log_tolerance = math.inf
        # Scores by position need not favour the diagonal, and they have all been read anyway.
        is_banded = (longer > UNBANDED_SYMBOLS) & (not self.index.own_rows)
        widths = np.where(is_banded, guess, longer + 1)
        self.leeway = Leeway(widths, margins=self.growth - log_tolerance)
        pending = pairs
        while len(pending):
            floors = self._evaluate(pending, np.full(len(widths), -math.inf))
            too_narrow = (self.log_probs <= floors) & (widths <= longer)
            pending = pending[too_narrow[pending]]
            if len(pending):
                widths[pending] *= self._widening(floors)[pending]
        return self.log_probs[pairs]

    def _widening(self, floors: Floats) -> Ints:
        """``[pair]``, the factor that a band needs, if its edges' nats grow with its width.

        With memory a long run of deletions is cheap, and doubling alone would take many passes.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            reached = np.maximum(self.leeway.margins - floors, 0.0)
            needed = (self.leeway.margins - self.log_probs) / reached
        factors: Ints = np.ceil(np.nan_to_num(needed).clip(2, _MOST_WIDENING)).astype(np.int64)
        return factors

    def _lane_order(self, pairs: Ints) -> Ints:
        return _falling_order(self.clean_length[pairs], self.noisy_length[pairs])

    def _plane_cells(self, pairs: Ints, lanes: int) -> Ints:
        longest_noisy = _group_maxima(self.noisy_length[pairs], lanes)
        return forward_cells.plane_cells(longest_noisy, self.index.states)

    def _run_kernel(self, job: Job, counts: Tables, room: _Room) -> None:
        group = new_group(room.longest_clean, room.longest_noisy)
        scratch = forward_cells.new_scratch(
            room.cells, room.longest_clean, room.longest_noisy, self.index.states, room.wide
        )
        forward_trellis.run(
            self.tables, self.index, job, self.leeway, self.stops, counts, group, scratch
        )


class _WBatch(_Batch):
    advice = truncation.QUICKER_WAYS
    limits: Ints  # [pair], the most insertions to follow
    most_deletions: Ints  # [pair], likewise

    def score(self, pairs: Ints, limits: Ints, floors: Floats) -> Floats:
        """Log-probabilities of ``pairs``, as ``truncation.settle`` asks for them."""
        self.limits = limits
        self.most_deletions = limits + self.clean_length - self.noisy_length
        is_large = limits * self.most_deletions > np.where(self.starts_plain, *LARGE_PLANES)
        in_lanes = pairs
        if is_large.any() and not self.index.own_rows:
            left_over = self._score_singly(pairs[is_large[pairs]], floors)
            in_lanes = np.concatenate([pairs[~is_large[pairs]], left_over])
        self._evaluate(in_lanes, floors)
        return self.log_probs[pairs]

    def _score_singly(self, pairs: Ints, floors: Floats) -> Ints:
        """Do what ``long_pairs`` can of these, and return the others."""
        if not len(pairs):
            return pairs
        pairs = pairs[np.argsort(-self.clean_length[pairs], kind="stable")]
        threads = min(thread_count(), len(pairs))
        shares = _deal(pairs, 1, threads)
        counts = self._counts_for(threads)
        efforts = np.zeros((threads, _CACHE_LINE_INTEGERS), np.int64)

        def run_share(thread: int) -> Ints:
            job = self._job(shares[thread], floors, efforts[thread])
            return long_pairs.run(self.tables, self.index, job, self.limits, counts[thread])

        task = f"comparing strings of up to {self.clean_length[pairs[0]]:,} symbols"
        with ProgressNotice(task, int(self.clean_length[pairs].sum()), self.advice) as notice:
            left_over = in_threads(
                run_share, range(threads), watch=lambda: notice.show(efforts.sum())
            )
        return np.concatenate(left_over)

    def _lane_order(self, pairs: Ints) -> Ints:
        clean_length = self.clean_length[pairs]
        if clean_length.max() <= truncation.WHOLE:
            return _falling_order(clean_length, self.noisy_length[pairs])
        # The W-trellis of long strings depends more on the numbers of edits than on exact lengths,
        # so past WHOLE the lengths fall into four classes for each doubling.
        length_class = 16 + 4 * np.log2(clean_length + 1)
        coarse_length = np.where(clean_length > truncation.WHOLE, length_class, clean_length)
        insertions = self.limits[pairs]
        edits = insertions + self.most_deletions[pairs]
        edits_then_insertions = edits * (insertions.max() + 1) + insertions
        return _falling_order(coarse_length.astype(np.int64), edits_then_insertions)

    def _plane_cells(self, pairs: Ints, lanes: int) -> Ints:
        insertions = _group_maxima(self.limits[pairs], lanes)
        deletions = _group_maxima(self.most_deletions[pairs], lanes)
        return box.plane_cells(insertions, deletions)

    def _run_kernel(self, job: Job, counts: Tables, room: _Room) -> None:
        group = new_group(room.longest_clean, room.longest_noisy)
        scratch = w_trellis.new_scratch(
            room.cells, room.largest_plane, room.longest_noisy, room.wide
        )
        w_trellis.run(self.tables, self.index, job, self.limits, counts, group, scratch)


def run_forward(
    tables: Tables, index: Index, weights: Floats | None = None, trace: bool = False
) -> Result:
    """The forward trellis of each pair; with ``weights``, also the weighted expected counts.

    Each row of the tables must sum to at most 1. ``trace`` fills ``Result.inserted``.
    """
    # The likeliest state's stopping is kept out of the kernel, where it might underflow.
    by_state = tables.end.reshape(-1, index.states)
    likeliest = by_state.max(axis=1)
    stops = np.exp(by_state - np.where(likeliest > -math.inf, likeliest, 0.0)[:, None])
    log_stop = likeliest[index.ends // index.states]
    tables = states_last(tables, index)
    batch = _ForwardBatch(tables, index, np.zeros(len(log_stop)), weights, trace)
    batch.score(np.flatnonzero(log_stop > -math.inf), stops.ravel())
    batch.log_probs += log_stop
    result = batch.result(limits=batch.noisy_length)
    if weights is None:
        return result
    return result._replace(counts=columns_last(result.counts, index))


def _w_growth(insertion: Floats, clean_length: Ints, noisy_length: Ints) -> Floats:
    """A bound on ln W, which can pass 0 because W sums over the placements of insertions.

    With q the likeliest insertion, each of the N + 1 gaps gives at most 1 + q + q^2 + ... And
    there are at most 2^(N + M) placements.
    """
    likeliest = min(insertion.max(initial=0.0), 1 - 1e-9)
    by_gaps = (clean_length + 1) * -math.log1p(-likeliest)
    by_placements = (clean_length + noisy_length) * math.log(2)
    growth: Floats = np.minimum(by_gaps, by_placements)
    return growth


def run_w(
    tables: Tables, index: Index, weights: Floats | None = None, trace: bool = False
) -> Result:
    """The W-trellis of each pair, with the arguments of ``run_forward``."""
    clean_length = np.diff(index.clean_offsets)
    noisy_length = np.diff(index.noisy_offsets)
    growth = _w_growth(tables.insertion, clean_length, noisy_length)
    batch = _WBatch(tables, index, growth, weights, trace)

    def log_total(pairs: Ints) -> Floats:
        unweighted = _ForwardBatch(tables, index, growth, weights=None, trace=False)
        return unweighted.score(pairs, stops=np.ones(len(tables.end)))

    limits = truncation.settle(
        tables.end, index.ends, clean_length, noisy_length, log_total, batch.score
    )
    return batch.result(limits)


def run_whole_w(tables: Tables, index: Index, weights: Floats | None = None) -> Result:
    """``run_w`` over every insertion count that h allows, for scores by position.

    h must be at most 1, and so must the sum of the edits that leave any cell.
    """
    batch = _WBatch(tables, index, np.zeros(len(index.ends)), weights, trace=False)
    batch.advice = "Shorter strings, or weights for fewer insertions, are quicker."
    counts = np.arange(tables.end.shape[1])
    most = np.where(tables.end > -math.inf, counts, truncation.RULED_OUT).max(axis=1)
    limits = np.minimum(most[index.ends], batch.noisy_length)
    possible = np.flatnonzero(limits >= np.maximum(batch.noisy_length - batch.clean_length, 0))
    batch.score(possible, limits, floors=np.full(len(limits), -math.inf))
    return batch.result(limits)
