"""Runs ``likely_cells`` on long pairs, and decides which cells it may leave out.

Choose t and c so that h(i) <= c t^i for every i that is followed. With the shares at (N, M)::

    Pr[Y|U] = c F (sum over i of share(i) ratio(i)),        ratio(i) = h(i) / (c t^i) <= 1

So a share that is left out takes at most itself from that sum. A rough pass gives a lower bound of
the sum. The next leaves out only shares so small that all of them together are negligible.
"""

import math

import numpy as np

from noisychannel.kernels import likely_cells
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.groups import Index, Job, Tables
from noisychannel.kernels.likely_cells import NO_ROOM, NODE, SPAN, Kept, LongPair
from noisychannel.kernels.threads import stop_if_dismissed

TOLERANCE = 1e-12
# One thread's room. What a pair does not touch takes no memory.
MOST_CELLS = 8_000_000
MOST_NODES = 1_000_000
MOST_ONWARD = 16_000_000

_SMALLEST_SHARE = 1e-250
_ROUGH_SHARES = (1e-7, 1e-30, 1e-100)  # In turn, until some share reaches the end.
_LOSSES_PER_CELL = 4  # The cell itself, and at most the three edits that leave it.
_LOG_TILTS = np.linspace(-12.0, 2.0, 71)


def _envelope(log_h: Floats, fewest: int) -> tuple[float, float]:
    """ln t and ln c, for the i from ``fewest`` on. Any t is right; this is the best halfway."""
    i = np.arange(fewest, len(log_h))
    log_scales = (log_h[fewest:] - _LOG_TILTS[:, None] * i).max(axis=1)
    best = np.argmin(log_scales + _LOG_TILTS * i.mean())
    return float(_LOG_TILTS[best]), float(log_scales[best])


class _Scorer:
    """One thread's work."""

    def __init__(self, tables: Tables, index: Index, job: Job, counts: Tables) -> None:
        self._tables = tables
        self._index = index
        self._job = job
        self._counts = counts
        self._onward = np.empty(MOST_ONWARD)
        self._nodes = np.empty(MOST_NODES, NODE)
        self._cells = np.empty(MOST_CELLS)

    def do(self, number: int, limit: int) -> bool:
        """Score a pair, and count it if it passes its floor. False leaves it to the lanes."""
        index = self._index
        in_noisy = slice(index.noisy_offsets[number], index.noisy_offsets[number + 1])
        rows = index.rows[index.clean_offsets[number] : index.clean_offsets[number + 1]]
        noisy = index.noisy[in_noisy]
        deletions = limit + len(rows) - len(noisy)
        log_h = self._tables.end[index.ends[number], : limit + 1]
        log_tilt, log_scale = _envelope(log_h, max(limit - deletions, 0))
        pair = LongPair(rows, noisy, limit, deletions, math.exp(log_tilt))
        kept = self._room_for(pair)
        if kept is None or log_scale == -math.inf:
            return False
        log_bound = log_scale + likely_cells.fill_onward(self._tables, pair, kept)
        if log_bound == -math.inf:
            return True  # It is impossible, as its score says already.

        # The i that are too few for these lengths have no shares, and need not keep to the bound.
        ratios = np.exp(np.minimum(log_h - log_scale - log_tilt * np.arange(limit + 1), 0.0))
        rough_total = self._rough_total(pair, kept, ratios)
        cells = (len(rows) + 1) * (limit + 1) * (deletions + 1)
        least = TOLERANCE * rough_total / (_LOSSES_PER_CELL * cells)
        if least < _SMALLEST_SHARE:
            return False
        self._job.log_probs[number] = log_bound + math.log(rough_total)
        if self._job.log_probs[number] <= self._job.floors[number]:
            return True  # It will be done again with a higher limit, so a lower bound will do.

        has_room, shares, counted = self._forward(pair, kept, least)
        if not has_room:
            return False
        total = float(shares @ ratios[counted])
        self._job.log_probs[number] = max(self._job.log_probs[number], log_bound + math.log(total))
        if len(self._job.weights) and self._job.weights[number] != 0:
            weight = float(self._job.weights[number])
            derivatives = ratios[counted] / total
            self._counts.end[index.ends[number], counted] += weight * shares * derivatives
            shares[:] = derivatives
            likely_cells.backward(pair, kept, weight, self._counts, self._job.inserted[in_noisy])
        return True

    def _rough_total(self, pair: LongPair, kept: Kept, ratios: Floats) -> float:
        for least in _ROUGH_SHARES:
            has_room, shares, counted = self._forward(pair, kept, least)
            total = float(shares @ ratios[counted])
            if total > 0 or not has_room:
                break
        return total

    def _room_for(self, pair: LongPair) -> Kept | None:
        shape = (len(pair.rows) + 1, pair.insertions + pair.deletions + 3, 2)
        if math.prod(shape) > len(self._onward):
            return None
        onward = self._onward[: math.prod(shape)].reshape(shape)
        onward[:, [0, -1]] = 0.0
        return Kept(onward, self._nodes, self._cells, np.empty(len(pair.rows) + 1, SPAN))

    def _forward(self, pair: LongPair, kept: Kept, least: float) -> tuple[bool, Floats, slice]:
        """Whether there was room; a view of the shares at (N, M); and the i that they are for."""
        last = likely_cells.forward(self._tables, pair, kept, least)
        stop_if_dismissed()
        if last == NO_ROOM:
            return False, kept.cells[:0], slice(0)
        origin, first, end = (int(kept.nodes[last][name]) for name in ("origin", "first", "end"))
        return True, kept.cells[origin + first : origin + end], slice(first, end)


def run(tables: Tables, index: Index, job: Job, limits: Ints, counts: Tables) -> Ints:
    """As ``w_trellis.run``, with effort in clean symbols. Returns the pairs that it cannot do."""
    scorer = _Scorer(tables, index, job, counts)
    left_over = []
    for pair in job.order.tolist():
        if not scorer.do(pair, int(limits[pair])):
            left_over.append(pair)
        job.effort[0] += index.clean_offsets[pair + 1] - index.clean_offsets[pair]
    return np.array(left_over, np.int64)
