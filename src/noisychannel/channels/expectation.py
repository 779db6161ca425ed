"""The E-step's counts of table cells, put in terms of the channel's own symbols."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels.counts import EditCounts, LengthCounts, TrainingCounts, Window
from noisychannel.channels.layout import Layout
from noisychannel.channels.lookup import Lookup, distinct_lengths, naming_oversized
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.actions import COPY, DELETE, INSERT, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.groups import Tables
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.trellis import operators
from noisychannel.trellis.operators import Backend


class ExpectedCounts(NamedTuple):
    """The E-step, summed over a batch.

    Axes follow the channel's ``clean_symbols`` and ``noisy_symbols``, with one more entry at the
    end for all unseen symbols.
    """

    log_prob: Tensor  # [pair]
    substitution: Tensor  # [clean, noisy], with copies
    deletion: Tensor  # [clean]
    insertion: Tensor  # [noisy]
    swap: Tensor  # [clean], by the first of the two symbols
    insertion_count: Tensor | None  # [count], for M* only


class Expectation(NamedTuple):
    """The E-step on some pairs, as the trellis gives it."""

    pairs: EncodedPairs
    lookup: Lookup
    log_probs: Floats  # [pair]
    uses: Tables  # The expected uses of each cell of the lookup's tables.


def expectation(pairs: EncodedPairs, lookup: Lookup, backend: Backend) -> Expectation:
    with naming_oversized(pairs):
        log_probs, uses = operators.expected_counts(
            lookup.trellis, lookup.tables, lookup.index, pairs.weights, backend
        )
    return Expectation(pairs, lookup, log_probs, uses)


def _add_at(totals: Tensor, axis: int, places: Ints, values: Floats | Tensor) -> Tensor:
    return totals.index_add_(axis, torch.from_numpy(places), torch.as_tensor(values))


def _without_states(uses: Floats, states: int) -> Tensor:
    """``[window * state, ...]`` summed to ``[window, ...]``."""
    by_row = torch.from_numpy(uses)
    return by_row if states == 1 else torch.unflatten(by_row, 0, (-1, states)).sum(1)


def summed_by_symbol(
    parts: Iterable[Expectation], layout: Layout, window: Window
) -> ExpectedCounts:
    """Dense counts by symbol, summed over the windows and over one or more parts of a batch."""
    row_count = len(layout.clean) + 1
    column_count = len(layout.noisy) + 1
    substitution = torch.zeros(row_count, column_count, dtype=torch.float64)
    deletion = substitution.new_zeros(row_count)
    insertion = substitution.new_zeros(column_count)
    swap = substitution.new_zeros(row_count)
    log_probs = []
    insertion_counts = []
    for pairs, lookup, part_log_probs, uses in parts:
        states = lookup.index.states
        clean_ids = lookup.windows[::states, window.left]
        # The row of a string's end has no substitutions, deletions or swaps, so it can go anywhere.
        rows = layout.rows(np.where(clean_ids == BOUNDARY, UNSEEN, clean_ids))
        columns = layout.noisy.ids(pairs.symbols, unseen=len(layout.noisy))
        by_window = _without_states(uses.substitution, states)
        by_row = _add_at(swap.new_zeros(row_count, len(columns)), 0, rows, by_window)
        _add_at(substitution, 1, columns, by_row)
        _add_at(deletion, 0, rows, _without_states(uses.deletion, states))
        _add_at(insertion, 0, columns, torch.from_numpy(uses.insertion).sum(0))
        if len(uses.swap):
            _add_at(swap, 0, rows, _without_states(uses.swap, states))
        if lookup.G is not None:
            insertion_counts.append(torch.from_numpy(uses.end.sum(axis=0)))
        log_probs.append(torch.from_numpy(part_log_probs))
    insertion_count = None
    if insertion_counts:
        insertion_count = torch.nn.utils.rnn.pad_sequence(insertion_counts).sum(1)
    return ExpectedCounts(
        torch.cat(log_probs), substitution, deletion, insertion, swap, insertion_count
    )


@dataclass(frozen=True)
class BlockCounter:
    """Turns an E-step into the sparse counts of one block, leaving out those up to ``cutoff``."""

    layout: Layout
    window: Window
    block: int
    cutoff: float

    def count(self, part: Expectation) -> TrainingCounts:
        """A table's row becomes its window, and its column a symbol of the noisy alphabet.

        The cell in which a symbol becomes itself is a copy, and stopping is a copy of the boundary.
        """
        lookup = part.lookup
        noisy_ids = self.layout.noisy.ids(part.pairs.symbols)
        if lookup.rows_for_gaps:
            gap_windows = lookup.windows
            stops = part.uses.end[:, 0]
        else:
            gap_windows = np.full((1, self.window.width), BOUNDARY)
            stops = np.array([part.uses.end.sum()])
        by_action = [
            self._substitutions(part.uses.substitution, lookup, noisy_ids),
            self._insertions(part.uses.insertion, gap_windows, noisy_ids),
            self._by_row(part.uses.deletion, lookup.windows, DELETE),
            self._by_row(part.uses.swap, lookup.windows, SWAP),
            self._by_row(stops, gap_windows, COPY),
        ]
        edits = EditCounts(Tally.concatenate(counts.tally for counts in by_action), self.window)
        return TrainingCounts(edits, None if lookup.G is None else self._lengths(part))

    def _cells(self, uses: Floats) -> tuple[Ints, Ints]:
        """The rows and columns above the cutoff."""
        rows, columns = np.divmod(np.flatnonzero(uses > self.cutoff), uses.shape[1])
        return rows, columns

    def _substitutions(self, uses: Floats, lookup: Lookup, noisy_ids: Ints) -> EditCounts:
        rows, columns = self._cells(uses)
        return EditCounts.of(
            uses[rows, columns],
            self.window,
            block=self.block,
            windows=lookup.windows[rows],
            action=np.where(lookup.current[rows] == columns, COPY, SUBSTITUTE),
            noisy=noisy_ids[columns],
        )

    def _insertions(self, uses: Floats, windows: Ints, noisy_ids: Ints) -> EditCounts:
        rows, columns = self._cells(uses)
        return EditCounts.of(
            uses[rows, columns],
            self.window,
            block=self.block,
            windows=windows[rows],
            action=INSERT,
            noisy=noisy_ids[columns],
        )

    def _by_row(self, uses: Floats, windows: Ints, action: int) -> EditCounts:
        """For an action that names no noisy symbol. ``uses`` is ``[row]``."""
        rows = np.flatnonzero(uses > self.cutoff)
        return EditCounts.of(
            uses[rows], self.window, block=self.block, windows=windows[rows], action=action
        )

    def _lengths(self, part: Expectation) -> LengthCounts:
        """The uses of ln h(i) at a clean length are the expected pairs with i insertions."""
        lengths, _ = distinct_lengths(part.pairs.clean)
        rows, insertions = self._cells(part.uses.end)
        uses = part.uses.end[rows, insertions]
        return LengthCounts(Tally.of(uses, self.block, lengths[rows], insertions))
