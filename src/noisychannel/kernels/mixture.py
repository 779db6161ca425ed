"""Chains of interpolated distributions: their rows, and the derivatives of their likelihood."""

import math

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, kernel


@kernel
def mix_rows(
    found: Ints,
    starts: Ints,
    outcomes: Ints,
    logits: Floats,
    keep_logits: Floats,
    base: Floats,
    columns: Ints,
) -> Floats:
    """Probabilities, ``[row, column]``, from each row's key at each level (-1 for none).

    Key k is a softmax over its entries, ``starts[k]`` to ``starts[k + 1]``, and over passing on to
    the next level. What passes the last level follows ``base``, ``[column]``. ``columns`` places
    each outcome; -1 leaves it out.
    """
    result = np.empty((len(found), len(base)))
    mass, keep = np.empty(len(logits)), np.full(len(keep_logits), -1.0)
    for row in range(len(found)):
        left = 1.0
        for key in found[row]:
            if key < 0:
                continue
            if keep[key] < 0:
                top = keep_logits[key]
                for entry in range(starts[key], starts[key + 1]):
                    top = max(top, logits[entry])
                total = keep[key] = math.exp(keep_logits[key] - top)
                for entry in range(starts[key], starts[key + 1]):
                    mass[entry] = math.exp(logits[entry] - top)
                    total += mass[entry]
                for entry in range(starts[key], starts[key + 1]):
                    mass[entry] /= total
                keep[key] /= total
            left *= keep[key]
        for column in range(len(base)):
            result[row, column] = left * base[column]
        left = 1.0
        for key in found[row]:
            if key >= 0:
                for entry in range(np.uint64(starts[key]), np.uint64(starts[key + 1])):
                    column = columns[np.uint32(outcomes[entry])]
                    if column >= 0:
                        result[row, np.uint32(column)] += left * mass[entry]
                left *= keep[key]
    return result


@kernel
def likelihood(
    weights: Floats, tied: Ints, frequencies: Floats, base: Floats, counts: Floats, shares: Floats
) -> tuple[float, Floats, Floats]:
    """The log-likelihood of left-out counts, with its gradient and Hessian in the weights' logits.

    An entry's probability is P(0), where P(l) = w f + (1 - w) P(l + 1), f is
    ``frequencies[entry, l]`` and w is ``weights[tied[entry, l]]``. A level tied to -1 is skipped.
    ``shares``, if not empty, receives the posterior of each level, ``[entry, level]``.
    """
    levels = tied.shape[1]
    total, gradient, hessian = 0.0, np.zeros(len(weights)), np.zeros((len(weights), len(weights)))
    rest, slope, used = np.empty(levels), np.empty(levels), np.empty(levels, np.int64)
    for entry in range(len(counts)):
        prob = base[entry]
        for level in range(levels - 1, -1, -1):
            rest[level] = prob
            if tied[entry, level] >= 0:
                prob += weights[tied[entry, level]] * (frequencies[entry, level] - prob)
        if prob <= 0:
            continue
        count, left, active = counts[entry], 1 / prob, 0
        total += count * math.log(prob)
        for level in range(levels):
            at = tied[entry, level]
            if at < 0:
                continue
            weight = weights[at]
            if len(shares):
                shares[entry, level] = left * weight * frequencies[entry, level]
            left *= 1 - weight
            own = left * weight * (frequencies[entry, level] - rest[level])
            gradient[at] += count * own
            hessian[at, at] += count * own * (1 - 2 * weight - own) / 2
            for earlier in range(active):
                hessian[at, used[earlier]] -= count * own * slope[earlier]
            slope[active], used[active], active = own + weight, at, active + 1
    return total, gradient, hessian + hessian.T
