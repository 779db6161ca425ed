"""The interpolation weights that best predict left-out counts."""

from typing import NamedTuple

import numpy as np
import torch

from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.mixture import likelihood

# Weights are tied by occupancy in buckets that double. The edges avoid whole counts, where
# rounding would pick the bucket; a row seen less often than the first edge counts as unseen.
_FIRST_EDGE = 2**-4.5
# The prior on a level's logits is a random walk over its buckets, about the logit of n / (n + 10).
# It settles buckets with little data from their neighbours, and keeps every weight below 1.
_EVEN_OCCUPANCY, _START_DEVIATION, _STEP_DEVIATION = 10.0, 2.0, 0.25


def bucket(occupancy: Floats) -> Ints:
    """-1 for a row that counts as unseen."""
    return np.floor(np.log2(np.maximum(occupancy / _FIRST_EDGE, 0.5))).astype(np.int16)


def lowest_occupancy(buckets: int) -> Floats:
    return _FIRST_EDGE * 2.0 ** np.arange(buckets)


class LeftOut(NamedTuple):
    """Counts, each with what the other blocks predict for it."""

    counts: Floats  # [entry]
    buckets: Ints  # [entry, level], -1 where the level has no estimate
    frequencies: Floats  # [entry, level]
    base: Floats  # [entry], the probability after the last level


def sigmoid(logits: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -logits))


def _prior(sizes: list[int]) -> tuple[Floats, Floats]:
    """The mean and the precision matrix of all the levels' logits."""
    means, precision, start = [], np.zeros((sum(sizes), sum(sizes))), 0
    for size in sizes:
        centres = lowest_occupancy(size) * 2**0.5
        means.append(np.log(centres / _EVEN_OCCUPANCY) if size > 1 else np.zeros(1))
        steps = np.diff(np.eye(size), axis=0) / _STEP_DEVIATION
        average = np.full((size, size), (size * _START_DEVIATION) ** -2)
        precision[start : start + size, start : start + size] = steps.T @ steps + average
        start += size
    return np.concatenate(means), precision


def fit_logits(data: LeftOut, sizes: list[int], shares: Floats | None = None) -> list[Floats]:
    """For each level, the logit of the weight in each of its ``sizes[level]`` buckets.

    Jelinek and Mercer climb to this maximum by EM, which takes thousands of steps when the levels
    nearly agree. Newton's method gets there in about ten. ``shares`` receives each level's
    posterior for each entry.
    """
    starts = np.cumsum([0, *sizes], dtype=np.int16)
    tied = np.where(data.buckets >= 0, data.buckets + starts[:-1], -1).astype(np.int16)
    mean, precision = _prior(sizes)
    shares = np.empty((0, 0)) if shares is None else shares

    def posterior(logits: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, hessian = likelihood(
            sigmoid(logits), tied, data.frequencies, data.base, data.counts, shares
        )
        pull = precision @ (logits - mean)
        return value - float(pull @ (logits - mean)) / 2, gradient - pull, precision - hessian

    logits = np.minimum(mean, 2.0)
    value, gradient, curvature = posterior(logits)
    for _ in range(100):
        # The posterior is not concave everywhere; absolute curvatures keep the step uphill.
        # Torch's routine, unlike NumPy's, keeps to the number of threads that the caller has set.
        scales, axes = (part.numpy() for part in torch.linalg.eigh(torch.from_numpy(curvature)))
        step = axes @ (axes.T @ gradient / np.maximum(np.abs(scales), 1e-3))
        if np.abs(step).max() < 1e-6:
            logits = logits + step
            break
        step /= max(1.0, np.abs(step).max() / 3)
        while (trial := posterior(logits + step))[0] < value - 1e-11 * (1 + abs(value)):
            step /= 2
        logits, (value, gradient, curvature) = logits + step, trial
    return np.split(logits, starts[1:-1])
