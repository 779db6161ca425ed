"""Sparse counts, keyed by rows of integers."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.kernels.keys import number_rows


class Tally(NamedTuple):
    """A value for each key. A key may repeat, and then its values add up."""

    keys: Ints  # [entry, column]
    values: Floats  # [entry]

    @staticmethod
    def of(values: Floats, *columns: Ints | int) -> "Tally":
        """From columns that are each a constant, ``[entry]`` or ``[entry, column]``."""
        parts = [np.full(len(values), part) if np.ndim(part) == 0 else part for part in columns]
        return Tally(np.column_stack(parts).astype(np.int32, copy=False), values)

    @staticmethod
    def concatenate(tallies: Iterable["Tally"]) -> "Tally":
        """All the entries of one or more tallies."""
        tallies = list(tallies)
        keys = np.concatenate([tally.keys for tally in tallies])
        return Tally(keys, np.concatenate([tally.values for tally in tallies]))

    @staticmethod
    def total(tallies: Iterable["Tally"]) -> "Tally":
        """The sum, with one entry for each key, in order of first appearance."""
        entries = Tally.concatenate(tallies)
        ids, distinct = number_rows(entries.keys)
        sums = np.bincount(ids, entries.values, len(distinct))
        return Tally(distinct, sums.astype(np.float64, copy=False))

    def where(self, kept: Flags) -> "Tally":
        return Tally(self.keys[kept], self.values[kept])
