"""Chains of interpolated distributions: their rows, and the derivatives of their likelihood.

Each level of a chain takes a share of the probability that reaches it and passes the rest on.
"""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel

_NOT_COMPUTED = -1.0


@helper
def _softmax(logits: Floats, keep_logit: float, first: int, end: int, mass: Floats) -> float:
    """Fill ``mass[first:end]`` from the same logits, and return the share of ``keep_logit``."""
    top = keep_logit
    for entry in range(first, end):
        top = max(top, logits[entry])
    keep = math.exp(keep_logit - top)
    total = keep
    for entry in range(first, end):
        mass[entry] = math.exp(logits[entry] - top)
        total += mass[entry]
    for entry in range(first, end):
        mass[entry] /= total
    return keep / total


def mix_rows(
    found: Ints,
    starts: Ints,
    outcomes: Ints,
    logits: Floats,
    keep_logits: Floats,
    base: Floats,
    columns: Ints,
) -> Floats:
    """Probabilities, ``[row, column]``: Jelinek and Mercer's equation 18, level after level.

    A key is a softmax over its entries and over passing on to the next level.

    Args:
        found: each row's key at each level, ``[row, level]``; -1 for none.
        starts: ``[key + 1]``. Key k has the entries ``starts[k]`` to ``starts[k + 1]``.
        outcomes: ``[entry]``.
        logits: ``[entry]``.
        keep_logits: for passing on, ``[key]``.
        base: the probabilities after the last level, ``[column]``.
        columns: the column of each outcome, ``[outcome]``; -1 leaves it out.
    """
    result = np.empty((len(found), len(base)))
    mass = np.empty(len(logits))
    keep = np.full(len(keep_logits), _NOT_COMPUTED)  # A batch uses few of the keys.
    _mix_rows(found, starts, outcomes, logits, keep_logits, base, columns, mass, keep, result)
    return result


@lean_kernel
def _mix_rows(
    found: Ints,
    starts: Ints,
    outcomes: Ints,
    logits: Floats,
    keep_logits: Floats,
    base: Floats,
    columns: Ints,
    mass: Floats,
    keep: Floats,
    result: Floats,
) -> None:
    for row in range(len(found)):
        reaching = 1.0
        for key in found[row]:
            if key < 0:
                continue
            if keep[key] == _NOT_COMPUTED:
                keep[key] = _softmax(logits, keep_logits[key], starts[key], starts[key + 1], mass)
            reaching *= keep[key]
        for column in range(len(base)):
            result[row, column] = reaching * base[column]

        reaching = 1.0
        for key in found[row]:
            if key < 0:
                continue
            # Unsigned indices spare the loop Numba's test for negative ones.
            for entry in range(np.uint64(starts[key]), np.uint64(starts[key + 1])):
                column = columns[np.uint32(outcomes[entry])]
                if column >= 0:
                    result[row, np.uint32(column)] += reaching * mass[entry]
            reaching *= keep[key]


def other_blocks(values: Floats, groups: Ints, blocks: Ints) -> Floats:
    """For each entry, the sum of its group's values in the blocks other than its own.

    All arrays are ``[entry]``. An entry of group -1 is in no group, and gets 0.
    """
    result = np.zeros(len(values))
    if not len(values):
        return result
    totals = np.zeros(int(groups.max(initial=0)) + 1)
    by_block = np.zeros((len(totals), int(blocks.max()) + 1))
    _sum_other_blocks(values, groups, blocks, totals, by_block, result)
    return result


@lean_kernel
def _sum_other_blocks(
    values: Floats, groups: Ints, blocks: Ints, totals: Floats, by_block: Floats, result: Floats
) -> None:
    for entry, group in enumerate(groups):
        if group >= 0:
            totals[group] += values[entry]
            by_block[group, blocks[entry]] += values[entry]
    for entry, group in enumerate(groups):
        if group >= 0:
            result[entry] = max(totals[group] - by_block[group, blocks[entry]], 0.0)


class _Derivatives(NamedTuple):
    """The sums of ``likelihood``, and its working space for one entry."""

    gradient: Floats  # [weight]
    half_hessian: Floats  # [weight, weight]. Its transpose is the other half.
    after: Floats  # [level], P(l + 1)
    earlier_weights: Ints  # [earlier level]
    earlier_factors: Floats  # [earlier level], g(k) + w(k)


def likelihood(
    weights: Floats, tied: Ints, frequencies: Floats, base: Floats, counts: Floats, shares: Floats
) -> tuple[float, Floats, Floats]:
    """The log-likelihood of left-out counts, with its gradient and Hessian in the weights' logits.

    An entry's probability is P(0), where by equation 18::

        P(l) = w(l) f(l) + (1 - w(l)) P(l + 1),        P(levels) = base

    With R(l) the product of 1 - w over the levels before l, the derivatives of ln P(0) are::

        by the logit of l:          g(l) = R(l + 1) w(l) (f(l) - P(l + 1)) / P(0)
        by it twice:                g(l) (1 - 2 w(l) - g(l))
        by it and an earlier k's:   -g(l) (g(k) + w(k))

    Args:
        weights: ``[weight]``.
        tied: the number of the weight w(l), ``[entry, level]``; -1 skips the level.
        frequencies: f, ``[entry, level]``.
        base: ``[entry]``.
        counts: ``[entry]``. An entry of probability 0 is left out.
        shares: empty, or zeros of ``[entry, level]`` that receive each level's posterior,
            R(l) w(l) f(l) / P(0).
    """
    levels = tied.shape[1]
    sums = _Derivatives(
        gradient=np.zeros(len(weights)),
        half_hessian=np.zeros((len(weights), len(weights))),
        after=np.empty(levels),
        earlier_weights=np.empty(levels, np.int64),
        earlier_factors=np.empty(levels),
    )
    total = _sum_likelihood(weights, tied, frequencies, base, counts, shares, sums)
    return total, sums.gradient, sums.half_hessian + sums.half_hessian.T


@lean_kernel
def _sum_likelihood(
    weights: Floats,
    tied: Ints,
    frequencies: Floats,
    base: Floats,
    counts: Floats,
    shares: Floats,
    sums: _Derivatives,
) -> float:
    gradient, half_hessian, after, earlier_weights, earlier_factors = sums
    levels = tied.shape[1]
    total = 0.0
    for entry in range(len(counts)):
        prob = base[entry]
        for level in range(levels - 1, -1, -1):
            after[level] = prob
            if tied[entry, level] >= 0:
                prob += weights[tied[entry, level]] * (frequencies[entry, level] - prob)
        if prob <= 0:
            continue
        count = counts[entry]
        total += count * math.log(prob)

        reaching = 1 / prob  # R(l) / P(0)
        earlier = 0
        for level in range(levels):
            at = tied[entry, level]
            if at < 0:
                continue
            weight = weights[at]
            if len(shares):
                shares[entry, level] = reaching * weight * frequencies[entry, level]
            reaching *= 1 - weight
            slope = reaching * weight * (frequencies[entry, level] - after[level])  # g(l)
            gradient[at] += count * slope
            half_hessian[at, at] += count * slope * (1 - 2 * weight - slope) / 2
            for k in range(earlier):
                half_hessian[at, earlier_weights[k]] -= count * slope * earlier_factors[k]
            earlier_weights[earlier] = at
            earlier_factors[earlier] = slope + weight
            earlier += 1
    return total
