"""The interpolation weights that best predict left-out counts: Jelinek and Mercer's lambdas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.mixture import likelihood

# Weights are tied by occupancy, in buckets that double: the paper's thresholds tau. The edges avoid
# whole counts, where rounding would pick the bucket. A row seen less often than the first edge
# counts as unseen, and has no bucket.
FIRST_EDGE = 2**-4.5
NO_BUCKET = -1

# The prior on a level's logits is a random walk over its buckets, about the logit of n / (n + 10).
# It settles buckets with little data from their neighbours, and keeps every weight below 1.
_EVEN_OCCUPANCY = 10.0
_AVERAGE_DEVIATION = 2.0
_STEP_DEVIATION = 0.25

# Newton's method, in logits. A weight that started near 1 would hide the levels after it.
_HIGHEST_START = 2.0
_LONGEST_STEP = 3.0
_SAFE_STEP = 0.1  # Too short to overshoot, so it need not be tried first.
_FINAL_STEP = 1e-6
_MOST_STEPS = 100
_LEAST_CURVATURE = 1e-3
_ROUNDING = 1e-11


def bucket(occupancy: Floats) -> Ints:
    """The bucket of each occupancy, or ``NO_BUCKET``."""
    doublings = np.log2(np.maximum(occupancy / FIRST_EDGE, 2.0**NO_BUCKET))
    return np.floor(doublings).astype(np.int16)


def lowest_occupancy(buckets: int) -> Floats:
    """Where each bucket starts, ``[bucket]``. An only bucket is for every occupancy."""
    if buckets == 1:
        return np.zeros(1)
    return FIRST_EDGE * 2.0 ** np.arange(buckets)


def sigmoid(logits: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -logits))


class LeftOut(NamedTuple):
    """Counts, each with what the other blocks predict for it."""

    counts: Floats  # [entry]
    buckets: Ints  # [entry, level], ``NO_BUCKET`` where the level has no estimate
    frequencies: Floats  # [entry, level]
    base: Floats  # [entry], the probability after the last level


class _Expansion(NamedTuple):
    """The log-posterior around some logits, to second order."""

    value: float
    gradient: Floats  # [weight]
    curvature: Floats  # [weight, weight], the negated Hessian

    def newton_step(self) -> Floats:
        # Torch's routine, unlike NumPy's, keeps to the number of threads that the caller has set.
        decomposition = torch.linalg.eigh(torch.from_numpy(self.curvature))
        axes: Floats = decomposition.eigenvectors.numpy()
        # The posterior is not concave everywhere; absolute curvatures keep the step uphill.
        scales = np.maximum(np.abs(decomposition.eigenvalues.numpy()), _LEAST_CURVATURE)
        step: Floats = axes @ (axes.T @ self.gradient / scales)
        return step / max(1.0, float(np.abs(step).max()) / _LONGEST_STEP)


def _prior_mean(buckets: int) -> Floats:
    if buckets == 1:
        return np.zeros(1)
    centres = lowest_occupancy(buckets) * 2**0.5
    return np.log(centres / _EVEN_OCCUPANCY)


def _prior_precision(buckets: int) -> Floats:
    """Of one level's logits, ``[bucket, bucket]``: on the steps between them, and on their mean."""
    steps = np.diff(np.eye(buckets), axis=0) / _STEP_DEVIATION
    average = np.full((buckets, buckets), (buckets * _AVERAGE_DEVIATION) ** -2)
    return np.asarray(steps.T @ steps + average)


class WeightSearch:
    """The logits of all the levels' weights, on their way to the maximum of their posterior.

    Jelinek and Mercer climb by EM, which takes thousands of steps when the levels nearly agree.
    Newton's method gets there in about ten.

    Args:
        data: read afresh at each step, except for its buckets.
        sizes: how many buckets each level has.
    """

    def __init__(self, data: LeftOut, sizes: Sequence[int]) -> None:
        self.data = data
        self._ends = np.cumsum(sizes, dtype=np.int16)
        starts = self._ends - np.array(sizes, np.int16)
        self._tied = np.where(data.buckets == NO_BUCKET, NO_BUCKET, data.buckets + starts)
        self._mean = np.concatenate([_prior_mean(size) for size in sizes])
        self._precision = np.zeros((sum(sizes), sum(sizes)))
        for start, end in zip(starts.tolist(), self._ends.tolist(), strict=True):
            self._precision[start:end, start:end] = _prior_precision(end - start)
        self._logits = np.minimum(self._mean, _HIGHEST_START)

    def logits(self) -> list[Floats]:
        """For each level, ``[bucket]``."""
        return np.split(self._logits, self._ends[:-1])

    def converge(self) -> None:
        """Go to the maximum."""
        here = self._expand(self._logits)
        for _ in range(_MOST_STEPS):
            step = here.newton_step()
            if np.abs(step).max() < _FINAL_STEP:
                self._logits = self._logits + step
                return
            here = self._go_uphill(here, step)

    def step(self) -> Floats:
        """Take one step. Returns each level's posterior before it, ``[entry, level]``."""
        shares = np.zeros(self.data.frequencies.shape)
        here = self._expand(self._logits, shares)
        step = here.newton_step()
        if np.abs(step).max() < _SAFE_STEP:
            self._logits = self._logits + step
        else:
            self._go_uphill(here, step)
        return shares

    def _go_uphill(self, here: _Expansion, step: Floats) -> _Expansion:
        """Take ``step``, halved until it loses nothing."""
        lowest = here.value - _ROUNDING * (1 + abs(here.value))
        there = self._expand(self._logits + step)
        while there.value < lowest:
            step = step / 2
            there = self._expand(self._logits + step)
        self._logits = self._logits + step
        return there

    def _expand(self, logits: Floats, shares: Floats | None = None) -> _Expansion:
        if shares is None:
            shares = np.empty((0, 0))
        data = self.data
        value, gradient, hessian = likelihood(
            sigmoid(logits), self._tied, data.frequencies, data.base, data.counts, shares
        )
        offset = logits - self._mean
        pull = self._precision @ offset
        return _Expansion(
            value - float(pull @ offset) / 2, gradient - pull, self._precision - hessian
        )
