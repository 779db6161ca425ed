"""A fitted chain of distributions, and the probabilities that it gives.

Each level takes a share of the probability that reaches it and passes the rest on. What passes
them all is spread evenly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.mixture import mix_rows

NO_CLASS = -1  # The class of a row that a level leaves out.


class Level(NamedTuple):
    """One fitted component. Class c has the entries ``starts[c]`` to ``starts[c + 1]``."""

    classes: Ints  # [row]
    starts: Ints  # [class + 1]
    outcomes: Ints  # [entry], rising within a class
    mass: Floats  # [entry], the weight times the relative frequency
    keep: Floats  # [class], the share passed on

    def entry_classes(self) -> Ints:
        """The class that each entry belongs to, ``[entry]``."""
        return np.repeat(np.arange(len(self.keep)), np.diff(self.starts))


class JoinedLevels(NamedTuple):
    """The classes of several levels in one list, as the keys of ``mix_rows``."""

    starts: Ints  # [key + 1]
    outcomes: Ints  # [entry]
    logits: Floats  # [entry]
    keep_logits: Floats  # [key]


def joined(levels: Sequence[Level]) -> JoinedLevels:
    """The first level's classes, then the second's, and so on. There may be no levels."""
    sizes = np.concatenate([[0], *(np.diff(level.starts) for level in levels)])
    outcomes = np.concatenate([np.empty(0, np.int32), *(level.outcomes for level in levels)])
    mass = np.concatenate([[], *(level.mass for level in levels)])
    keep = np.concatenate([[], *(level.keep for level in levels)])
    with np.errstate(divide="ignore"):
        return JoinedLevels(np.cumsum(sizes), outcomes.astype(np.int32), np.log(mass), np.log(keep))


def mix(levels: Sequence[Level], rows: int, outcomes: int) -> Floats:
    """The first ``rows`` distributions of a chain, ``[row, outcome]``."""
    keys = np.empty((rows, len(levels)), np.int32)
    first_key = 0
    for number, level in enumerate(levels):
        classes = level.classes[:rows]
        keys[:, number] = np.where(classes >= 0, classes + first_key, NO_CLASS)
        first_key += len(level.keep)
    uniform = np.full(outcomes, 1 / outcomes)
    return mix_rows(keys, *joined(levels), uniform, np.arange(outcomes, dtype=np.int32))
