"""The context channel's tables for one string of known symbols, straight from its parameters.

``channels.context`` is the version to read. This one has no memory, and rules nothing out.
"""

import math
from typing import NamedTuple

from noisychannel.kernels.actions import ACTIONS, COPY, DELETE, INSERT, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel, unsigned, whole
from noisychannel.kernels.groups import Tables
from noisychannel.kernels.keys import UNSEEN, probe

_NO_KEY = -1


class Mixture(NamedTuple):
    """A ``channels.backoff.Backoff``."""

    slots: Ints  # The hash table of the keys.
    views: Ints
    keys: Ints
    starts: Ints
    outcomes: Ints
    logits: Floats
    keep_logits: Floats
    base: Floats  # Logits too.


class Work(NamedTuple):
    key: Ints  # int32 [1 + offset]
    mass: Floats  # [entry of a key]
    reaching: Floats  # [gap], what the levels so far have passed on


@helper
def _exponentials(logits: Floats, other: float, lowest: float, out: Floats) -> tuple[float, float]:
    """Put a softmax's numerators into ``out``. Returns that of the ``other`` logit, and the total.

    The total is NaN if a logit is below ``lowest``.
    """
    top = other
    for logit in logits:
        top = max(top, logit)
    others = math.exp(other - top)
    total = others
    for at, logit in enumerate(logits):
        out[at] = math.exp(logit - top)
        total += out[at] if logit >= lowest else math.nan
    return others, total


@helper
def _mix(mixture: Mixture, padded: Ints, lowest: float, work: Work, probs: Floats) -> None:
    """Fill ``probs``, ``[gap, outcome]``, as ``mixture.mix_rows`` does. It must hold zeros."""
    key, mass, reaching = work
    for gap in range(len(probs)):
        reaching[gap] = 1.0
    for level in range(len(mixture.views)):
        key[0] = level
        in_mass = _NO_KEY  # The coarsest levels have one key for all windows.
        keep = total = 0.0
        for gap in range(len(probs)):
            for offset in range(len(key) - 1):
                key[offset + 1] = mixture.views[level, offset, padded[gap + offset]]
            found = whole(mixture.slots[probe(mixture.slots, mixture.keys, key, 0)])
            if found == _NO_KEY:
                continue
            entries = slice(mixture.starts[found], mixture.starts[found + 1])
            if entries.stop - entries.start > len(mass):  # A damaged file may repeat outcomes.
                reaching[gap] = math.nan
                continue
            if found != in_mass:
                keep_logit = mixture.keep_logits[found]
                keep, total = _exponentials(mixture.logits[entries], keep_logit, lowest, mass)
                total = total if keep_logit >= lowest else math.nan
                in_mass = found
            share = reaching[gap] / total
            for entry, outcome in enumerate(mixture.outcomes[entries]):
                probs[gap, unsigned(outcome)] += share * mass[entry]
            reaching[gap] = share * keep
    _, total = _exponentials(mixture.base, -math.inf, lowest, mass)
    for gap in range(len(probs)):
        share = reaching[gap] / total
        for outcome in range(len(mixture.base)):
            probs[gap, outcome] += share * mass[outcome]


@lean_kernel
def fill_rows(
    mixtures: tuple[Mixture, Mixture, Mixture],
    padded: Ints,
    left: int,
    as_noisy: Ints,
    lowest: float,
    work: Work,
    actions: Floats,
    tables: Tables,
) -> float:
    """Give ``tables`` a row for each gap and a column for each noisy symbol. They must hold zeros.

    Args:
        mixtures: G, Q and S.
        padded: the clean string, with as many boundaries about it as its windows see.
        left: how many of those come before it.
        as_noisy: its symbols in the noisy alphabet.
        lowest: a logit below this may stand for an outcome that is ruled out.
        actions: zeros, ``[gap, action]``.

    Returns:
        The probability of stopping. It, or the tables, have NaN if a logit is below ``lowest``.
    """
    outputs = (actions, tables.insertion, tables.substitution)
    for number in range(len(mixtures)):
        _mix(mixtures[number], padded, lowest, work, outputs[number])
    length = len(as_noisy)
    actions[length, SUBSTITUTE] = actions[length, DELETE] = 0.0
    for n in range(length + 1):
        if n + 1 >= length or padded[left + n] == padded[left + n + 1]:
            actions[n, SWAP] = 0.0
        total = 0.0
        for action in range(ACTIONS):
            total += actions[n, action]
        for action in range(ACTIONS):
            actions[n, action] /= total
        for symbol in range(tables.insertion.shape[1]):
            tables.insertion[n, symbol] *= actions[n, INSERT]
            tables.substitution[n, symbol] *= actions[n, SUBSTITUTE]
        if n < length and as_noisy[n] != UNSEEN:
            tables.substitution[n, as_noisy[n]] += actions[n, COPY]
        tables.deletion[n] = actions[n, DELETE]
        tables.swap[n] = actions[n, SWAP]
    return float(actions[length, COPY])
