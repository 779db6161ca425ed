"""The counts and the components that interpolation takes, and each component's estimates.

Equation numbers are Jelinek and Mercer's. Their states are rows here, and their transitions
outcomes. A *cell* is a class of rows with an outcome.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noisychannel.errors import InputError
from noisychannel.estimation.chain import NO_CLASS, Level
from noisychannel.estimation.weights import FIRST_EDGE, NO_BUCKET, bucket
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import number_rows
from noisychannel.kernels.mixture import other_blocks


class Counts(NamedTuple):
    """Sparse counts, kept by block: equation 19. Each array is ``[entry]``; entries may repeat."""

    block: Ints
    row: Ints
    outcome: Ints
    value: Floats
    shape: tuple[int, int]  # rows, outcomes

    @staticmethod
    def from_dense(counts: ArrayLike) -> "Counts":
        """From ``[block, row, outcome]``."""
        dense = np.asarray(counts, np.float64)
        if dense.ndim != 3 or not (np.isfinite(dense) & (dense >= 0)).all():
            raise InputError("counts must be [block, row, outcome], finite and not negative.")
        _, rows, outcomes = dense.shape
        block, row, outcome = np.nonzero(dense)
        return Counts(block, row, outcome, dense[block, row, outcome], (rows, outcomes))


class Tying(NamedTuple):
    """A component that pools the counts of the rows in each class."""

    name: str
    classes: Ints  # [row]; -1 leaves a row out


class Fixed(NamedTuple):
    """A component that is given. Rows are normalised, and a row of zeros is passed over."""

    name: str
    probs: Floats  # [class, outcome]
    classes: Ints | None = None  # [row]; by default each row is a class, or all are the only one


class PooledEstimator:
    """The estimates of a ``Tying``.

    Where a method takes ``values``, ``[entry]``, they stand in for the counts' own: relaxed
    interpolation gives each component only its share.
    """

    def __init__(self, tying: Tying, counts: Counts) -> None:
        self.classes = tying.classes
        self._size = int(tying.classes.max(initial=0)) + 1
        self._counts = counts
        self._entry_class = tying.classes[counts.row].astype(np.int32, copy=False)
        self._entry_cell, cells = number_rows(np.column_stack([self._entry_class, counts.outcome]))
        self._cell_class, self._cell_outcome = cells.T

    def occupancy(self, values: Floats) -> Floats:
        """How often each class was seen, ``[class]``: the numerator of equation 26."""
        from_no_class = np.bincount(self._entry_class - NO_CLASS, values, self._size + 1)
        return from_no_class[1:].astype(np.float64)

    def class_buckets(self) -> Ints:
        """The bucket of each class's weight in the final model, ``[class]``."""
        return self._buckets(self.occupancy(self._counts.value))

    def left_out_buckets(self) -> Ints:
        """``[entry]``, by the occupancy of its class in the other blocks: equation 23."""
        counts = self._counts
        return self._buckets(other_blocks(counts.value, self._entry_class, counts.block))

    def _buckets(self, occupancy: Floats) -> Ints:
        if self._size == 1:  # There are no other classes to be more or less reliable than.
            return np.minimum(bucket(occupancy), 0)
        return bucket(occupancy)

    def left_out_frequencies(self, values: Floats) -> Floats:
        """``[entry]``, its cell's relative frequency in the other blocks: equations 20-22, 28.

        It fades to 0 with a class that is too rare to count as seen.
        """
        in_cell = other_blocks(values, self._entry_cell, self._counts.block)
        in_class = other_blocks(values, self._entry_class, self._counts.block)
        return in_cell / np.maximum(in_class, FIRST_EDGE)

    def level(self, values: Floats, weight: Floats, keep: Floats) -> Level:
        """The relative frequencies in all the blocks: equations 24-25, 29.

        Args:
            weight: the share that each class takes, ``[class]``.
            keep: the share that it passes on, which is more exact than 1 - ``weight``.
        """
        totals = np.bincount(self._entry_cell, values, len(self._cell_class))
        used = (self._cell_class != NO_CLASS) & (totals > 0) & (weight[self._cell_class] > 0)
        cells = np.flatnonzero(used)
        _, outcomes = self._counts.shape
        rank = self._cell_class[cells] * np.int64(outcomes) + self._cell_outcome[cells]
        cells = cells[np.argsort(rank)]
        owner = self._cell_class[cells]
        frequencies = totals[cells] / self.occupancy(values)[owner]
        starts = np.searchsorted(owner, np.arange(self._size + 1))
        mass = weight[owner] * frequencies
        return Level(self.classes, starts, self._cell_outcome[cells], mass, keep)


class FixedEstimator:
    """A ``Fixed`` component, with the methods of ``PooledEstimator``. It ignores ``values``."""

    def __init__(self, fixed: Fixed, counts: Counts) -> None:
        rows, outcomes = counts.shape
        if fixed.classes is None:
            shapes = [(1, outcomes), (rows, outcomes)]
        else:
            shapes = [(len(fixed.probs), outcomes)]
        if fixed.probs.shape not in shapes or not (fixed.probs >= 0).all():
            raise InputError(f"{fixed.name} must be [{rows} or 1, {outcomes}] and not negative.")
        totals = fixed.probs.sum(axis=1)
        self._given = totals > 0
        self._probs: Floats = fixed.probs / np.where(self._given, totals, 1)[:, None]
        self.classes = np.arange(rows) % len(totals) if fixed.classes is None else fixed.classes
        self._entry_class = self.classes[counts.row]
        self._entry_outcome = counts.outcome

    def occupancy(self, values: Floats) -> Floats:
        """1 for each class that has a distribution, and otherwise 0."""
        return np.where(self._given, 1.0, 0.0)

    def class_buckets(self) -> Ints:
        return np.where(self._given, 0, NO_BUCKET)

    def left_out_buckets(self) -> Ints:
        buckets = self.class_buckets()[self._entry_class]
        return np.where(self._entry_class >= 0, buckets, NO_BUCKET)

    def left_out_frequencies(self, values: Floats) -> Floats:
        return self._probs[self._entry_class, self._entry_outcome]

    def level(self, values: Floats, weight: Floats, keep: Floats) -> Level:
        owner, outcomes = np.nonzero(self._probs)
        starts = np.searchsorted(owner, np.arange(len(self._probs) + 1))
        mass = weight[owner] * self._probs[owner, outcomes]
        return Level(self.classes, starts, outcomes, mass, keep)


Estimator = PooledEstimator | FixedEstimator
