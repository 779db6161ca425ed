"""Sparse counts, keyed by rows of integers."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.kernels.keys import number_rows


class Tally(NamedTuple):
    keys: Ints  # [entry, column]
    values: Floats  # [entry]

    @staticmethod
    def of(values: Floats, *columns: Ints | int) -> "Tally":
        """From columns that are each a constant, ``[entry]`` or ``[entry, column]``."""
        parts = [np.full(len(values), part) if np.ndim(part) == 0 else part for part in columns]
        return Tally(np.column_stack(parts).astype(np.int32, copy=False), values)

    @staticmethod
    def total(tallies: Iterable["Tally"]) -> "Tally":
        """The sum, with one entry for each key."""
        keys, values = zip(*tallies, strict=True)
        ids, distinct = number_rows(np.concatenate(keys))
        return Tally(
            distinct, np.bincount(ids, np.concatenate(values), len(distinct)).astype(float)
        )

    def where(self, kept: Flags) -> "Tally":
        return Tally(self.keys[kept], self.values[kept])
