"""Expected counts of edits, in the form that all channels store and estimate from.

A tally of edits has the columns: block, the window of clean symbols, action, noisy symbol.
Symbols are ids in the channel's alphabets. Stopping is a copy of the boundary, and an edit that
emits no single symbol has ``UNSEEN`` there.
"""

from typing import NamedTuple

import numpy as np

from noisychannel.estimation.interpolation import Counts
from noisychannel.estimation.tally import Tally
from noisychannel.kernels import groups
from noisychannel.kernels.actions import ACTIONS as ACTIONS
from noisychannel.kernels.actions import COPY as COPY
from noisychannel.kernels.actions import DELETE as DELETE
from noisychannel.kernels.actions import INSERT as INSERT
from noisychannel.kernels.actions import SUBSTITUTE as SUBSTITUTE
from noisychannel.kernels.actions import SWAP as SWAP
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.trellis.tables import Index, Tables

BLOCK, ACTION, NOISY = 0, -2, -1


class Lookup(NamedTuple):
    """A channel's tables for one batch, whose own symbols are the columns."""

    tables: Tables
    pairs: Index
    own: Ints  # [row], the column of the row's clean symbol, or BOUNDARY
    windows: Ints  # [row, offset], in the clean alphabet


def tally_edits(
    lookup: Lookup, counts: groups.Tables, noisy_ids: Ints, block: int, cutoff: float
) -> Tally:
    """The counts above ``cutoff``. ``noisy_ids`` places the columns in the noisy alphabet."""
    windows, boundary = lookup.windows, np.full((1, lookup.windows.shape[1]), BOUNDARY)
    contextual = len(counts.swap) > 0

    def by_row(values: Floats, windows: Ints, action: int) -> Tally:
        rows = np.flatnonzero(values > cutoff)
        return Tally.of(values[rows], block, windows[rows], action, UNSEEN)

    def by_symbol(values: Floats, windows: Ints, action: int) -> Tally:
        rows, columns = np.divmod(np.flatnonzero(values > cutoff), values.shape[1])
        actions = (
            np.where(lookup.own[rows] == columns, COPY, action) if action != INSERT else action
        )
        return Tally.of(values[rows, columns], block, windows[rows], actions, noisy_ids[columns])

    stops = counts.end[:, 0] if contextual else counts.end.sum().reshape(1)
    parts = [
        by_symbol(counts.substitution, windows, SUBSTITUTE),
        by_symbol(counts.insertion, windows if contextual else boundary, INSERT),
        by_row(counts.deletion, windows, DELETE),
        by_row(counts.swap, windows, SWAP),
        by_row(stops, windows if contextual else boundary, COPY),
    ]
    return Tally(*map(np.concatenate, zip(*parts, strict=True)))


def as_counts(edits: Tally, rows: Ints, outcomes: Ints, shape: tuple[int, int]) -> Counts:
    """For interpolation. A negative row or outcome counts from the end."""
    return Counts(edits.keys[:, BLOCK], rows % shape[0], outcomes % shape[1], edits.values, shape)
