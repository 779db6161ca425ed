"""Jelinek and Mercer's interpolated estimation, for any table of rows and outcomes.

The components form a chain, most detailed first. Each takes the share w of the probability that
reaches it and passes the rest on (equation 18); what passes them all is spread evenly. This is the
network of the paper's figure 5: each w is tied by the occupancy of that component's own row, so
nested and competing tyings need no separate treatment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from noisychannel.errors import InputError, warn
from noisychannel.estimation.chain import NO_CLASS, Level, mix
from noisychannel.estimation.components import (
    Counts,
    Estimator,
    Fixed,
    FixedEstimator,
    PooledEstimator,
    Tying,
)
from noisychannel.estimation.weights import (
    FIRST_EDGE,
    NO_BUCKET,
    LeftOut,
    WeightSearch,
    lowest_occupancy,
    sigmoid,
)
from noisychannel.kernels.compiler import Floats

INTERPOLATING_METHODS = ("deleted", "held_out", "relaxed")
METHODS = (*INTERPOLATING_METHODS, "add_k", "none")
# For each component of a chain, its weight from each occupancy upwards.
ChainWeights = dict[str, list[tuple[float, float]]]
BLOCKS = 10

_HELD_OUT_EVERY = 5
_HELD_OUT = 1  # The block that the held-out ones become. The rest become block 0.
# Relaxation has converged when a round moves less than this share of the counts between components.
_RELAXED_TOLERANCE = 1e-4
_RELAXED_ROUNDS = 2000


@dataclass(frozen=True)
class Interpolation:
    """The fitted chain.

    Attributes:
        weights: by component, the learned weight from each occupancy upwards.
    """

    levels: list[Level]
    shape: tuple[int, int]
    weights: ChainWeights

    def probs(self) -> Floats:
        """The distributions, ``[row, outcome]``."""
        return mix(self.levels, *self.shape)


class _FittedComponent(NamedTuple):
    logits: Floats  # [bucket], of its weights
    values: Floats  # [entry], the counts that its distributions are estimated from


def fit_deleted(
    estimators: Sequence[Estimator], values: Floats, predicted: Floats, base: Floats
) -> WeightSearch:
    """Section 5: the weights under which the other blocks best predict each block.

    Args:
        values: the counts that the estimates come from, ``[entry]``.
        predicted: the counts to predict, ``[entry]``.
        base: each entry's probability after the last component.
    """
    sizes = [int(estimator.class_buckets().max(initial=0)) + 1 for estimator in estimators]
    buckets = np.empty((len(values), len(estimators)), np.int16)
    frequencies = np.empty(buckets.shape)
    for level, estimator in enumerate(estimators):
        buckets[:, level] = estimator.left_out_buckets()
        frequencies[:, level] = estimator.left_out_frequencies(values)
    search = WeightSearch(LeftOut(predicted, buckets, frequencies, base), sizes)
    search.converge()
    return search


def fit_relaxed(
    estimators: Sequence[Estimator], values: Floats, base: Floats
) -> list[_FittedComponent]:
    """Section 6: weights and estimates together, each component counting only what it explains.

    It starts from ``fit_deleted``, and each round's weights start from the last round's. All the
    blocks share the weights. As in the paper, the original counts decide which weights are tied;
    buckets that followed the shares would flip back and forth for ever.
    """
    search = fit_deleted(estimators, values, values, base)
    shares = np.zeros(search.data.frequencies.shape)
    for _ in range(_RELAXED_ROUNDS):
        previous = shares
        shares = search.step()  # Step 3.
        for level, estimator in enumerate(estimators):
            explained = values * shares[:, level]  # Step 4, equation 27.
            frequencies = estimator.left_out_frequencies(explained)  # Step 5, equation 28.
            search.data.frequencies[:, level] = frequencies
        moved = np.einsum("e,el->", values, np.abs(shares - previous))
        if moved <= _RELAXED_TOLERANCE * values.sum():  # Step 7.
            break
    else:
        warn(f"relaxed smoothing had not converged after {_RELAXED_ROUNDS:,} rounds.")
    return [
        _FittedComponent(logits, values * shares[:, level])  # Step 8 takes these for equation 29.
        for level, logits in enumerate(search.logits())
    ]


def _fit(
    estimators: Sequence[Estimator], counts: Counts, base: Floats, method: str
) -> list[_FittedComponent]:
    if method == "relaxed":
        return fit_relaxed(estimators, counts.value, base)
    predicted = counts.value
    if method == "held_out":  # Section 4.
        predicted = np.where(counts.block == _HELD_OUT, counts.value, 0.0)
    search = fit_deleted(estimators, counts.value, predicted, base)
    return [_FittedComponent(logits, counts.value) for logits in search.logits()]


def _weighted_level(estimator: Estimator, fitted: _FittedComponent) -> Level:
    """Each class takes the weight of its bucket (equation 26), if it has an estimate."""
    buckets = estimator.class_buckets()
    seen = (buckets != NO_BUCKET) & (estimator.occupancy(fitted.values) >= FIRST_EDGE)
    logits = np.where(seen, fitted.logits[buckets], -np.inf)
    return estimator.level(fitted.values, sigmoid(logits), sigmoid(-logits))


def _weights_by_occupancy(logits: Floats) -> list[tuple[float, float]]:
    edges = lowest_occupancy(len(logits))
    return list(zip(edges.tolist(), sigmoid(logits).tolist(), strict=True))


def _counted_levels(estimators: Sequence[Estimator], counts: Counts, k: float) -> list[Level]:
    """Add-k as a chain. Each row uses only the first tying that saw it, and no fixed component.

    A class seen n times takes n / (n + k outcomes), and the rest is spread evenly.
    """
    rows, outcomes = counts.shape
    added = k * outcomes
    taken = np.zeros(rows, bool)
    levels = []
    for estimator in estimators:
        occupancy = estimator.occupancy(counts.value)
        if isinstance(estimator, FixedEstimator):
            occupancy = np.zeros_like(occupancy)
        seen = occupancy > 0
        total = np.where(seen, occupancy + added, 1.0)
        level = estimator.level(counts.value, occupancy / total, np.where(seen, added / total, 1.0))
        levels.append(level._replace(classes=np.where(taken, NO_CLASS, level.classes)))
        taken |= (level.classes >= 0) & seen[level.classes]
    return levels


def _in_blocks(counts: Counts, method: str) -> Counts:
    """With the blocks that the method leaves out in turn, and the types that the kernels take."""
    block = counts.block
    if (block < 0).any():
        raise InputError("blocks must be numbered from 0.")
    if method == "held_out":
        block = np.where(block % _HELD_OUT_EVERY == 0, _HELD_OUT, 0)
    return counts._replace(
        block=np.ascontiguousarray(block, np.int32),
        value=np.ascontiguousarray(counts.value, np.float64),
    )


def _estimator(component: Tying | Fixed, counts: Counts) -> Estimator:
    if isinstance(component, Tying):
        return PooledEstimator(component, counts)
    return FixedEstimator(component, counts)


def _base_probs(counts: Counts, ending: FixedEstimator | None) -> Floats:
    """Each entry's probability after the last component, ``[entry]``."""
    if ending is not None:
        return ending.left_out_frequencies(counts.value)
    _, outcomes = counts.shape
    return np.full(len(counts.value), 1 / outcomes)


def interpolate(
    counts: Counts,
    components: Sequence[Tying | Fixed],
    method: str = "deleted",
    *,
    k: float = 0.1,
    last: Fixed | None = None,
) -> Interpolation:
    """Estimate a distribution over the outcomes for each row.

    Args:
        counts: in blocks. Whatever is correlated, such as all uses of one word, belongs in one.
        components: most detailed first.
        method: how the weights are found.
            ``deleted``: on each block in turn, with estimates from the others (equations 19-26).
            ``held_out``: the same on every fifth block only.
            ``relaxed``: together with the estimates, so that they complement each other (27-29).
            ``add_k``: not at all; ``k`` is added to each count of the first tying that was seen.
            ``none``: the relative frequencies of the first tying that was seen.
        last: what ends the chain, in place of the uniform distribution.
    """
    if method not in METHODS:
        raise InputError(f"smoothing must be one of {', '.join(METHODS)}, not {method!r}.")
    counts = _in_blocks(counts, method)
    estimators = [_estimator(component, counts) for component in components]
    ending = None if last is None else FixedEstimator(last, counts)

    levels = []
    weights = {}
    if method not in INTERPOLATING_METHODS:
        levels = _counted_levels(estimators, counts, k if method == "add_k" else 0.0)
    elif estimators:
        fits = _fit(estimators, counts, _base_probs(counts, ending), method)
        for component, estimator, fitted in zip(components, estimators, fits, strict=True):
            levels.append(_weighted_level(estimator, fitted))
            weights[component.name] = _weights_by_occupancy(fitted.logits)
    if ending is not None:
        given = ending.occupancy(counts.value)
        levels.append(ending.level(counts.value, weight=given, keep=1 - given))
    return Interpolation(levels, counts.shape, weights)


def stored_weights(chain: Any) -> ChainWeights:
    """From a model file, whose JSON has made the pairs into lists."""
    return {
        component: [(occupancy, weight) for occupancy, weight in weights]
        for component, weights in dict(chain).items()
    }
