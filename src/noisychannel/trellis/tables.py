"""The trellises for scores that are looked up in tables, as tensor operations.

This is the version that runs on any device and under any transform, and against which the kernels
are tested. It gathers each pair's scores by position and calls the public trellises.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from noisychannel.kernels import truncation
from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.kernels.groups import Index
from noisychannel.kernels.states import in_each_state
from noisychannel.trellis.forward import forward_trellis
from noisychannel.trellis.position_scores import Trellis as Trellis
from noisychannel.trellis.semirings import LOG
from noisychannel.trellis.w import w_trellis

_BATCH_CELLS = 2_000_000
# A batch takes lengths down to (its longest - this) / 2, which bounds the padding.
_LENGTH_SLACK = 16
_NO_SYMBOL = -1


class LogTables(NamedTuple):
    """The log-probabilities of edits. A row stands for a clean symbol, a window or a position.

    An ``Index`` says which row each clean position reads, and which column each noisy one. With
    memory, each of those has a row for every state.
    """

    substitution: Tensor  # [row, symbol], with copies
    deletion: Tensor  # [row]
    insertion: Tensor  # [row, symbol], or [1, symbol] when it is the same everywhere
    swap: Tensor  # [row], or [0] without swaps
    # What multiplies the trellis's last cell, in the row that ``Index.ends`` gives each pair.
    end: Tensor  # W-trellis: ln h, [end row, insertion count]. Forward: stopping, [end row, 1].


def as_array(values: Tensor) -> Floats:
    """For the kernels: contiguous doubles on the CPU, which may share the tensor's memory."""
    return values.detach().cpu().double().contiguous().numpy()


def as_probs(logs: Tensor) -> Floats:
    """``as_array`` of the exponentials, taken in doubles so that tiny ones survive."""
    return as_array(logs.detach().cpu().double().exp())


def as_indices(ids: Ints, like: Tensor) -> Tensor:
    """Integers that can index ``like``."""
    return torch.as_tensor(ids, dtype=torch.long, device=like.device)


def padded_ids(ids: Ints, offsets: Ints, chosen: Ints, width: int, fill: int) -> Ints:
    """Some strings that lie end to end, as ``[chosen string, position below width]``."""
    lengths = offsets[chosen + 1] - offsets[chosen]
    position = np.arange(width)
    inside = position < lengths[:, None]
    padded = np.full(inside.shape, fill, np.int64)
    padded[inside] = ids[(offsets[chosen, None] + position)[inside]]
    return padded


class _PaddedPairs:
    """Some of the pairs, padded, and the scores at each of their positions."""

    def __init__(self, tables: LogTables, index: Index, pairs: Ints) -> None:
        self.tables = tables
        self.clean_lengths = np.diff(index.clean_offsets)[pairs]
        self.noisy_lengths = np.diff(index.noisy_offsets)[pairs]
        self.ends = index.ends[pairs]
        self.states = index.states
        length = int(self.clean_lengths.max())
        noisy_length = int(self.noisy_lengths.max())
        self.rows = padded_ids(index.rows, index.clean_offsets, pairs, length, 0)
        self.clean = padded_ids(index.clean, index.clean_offsets, pairs, length, _NO_SYMBOL)
        self.noisy = padded_ids(index.noisy, index.noisy_offsets, pairs, noisy_length, 0)

    def _indices(self, ids: Ints) -> Tensor:
        return as_indices(ids, self.tables.end)

    def _by_state(self, rows: Ints) -> Tensor:
        """``[..., state]``, the rows that follow each of these."""
        return self._indices(in_each_state(rows, self.states))

    def _emitting(self, table: Tensor, rows: Ints) -> Tensor:
        """``[pair, clean position or gap, noisy position, state]``."""
        return table[self._by_state(rows[:, :, None]), self._indices(self.noisy[:, None, :, None])]

    def _insertion(self) -> Tensor:
        """``[pair, gap, noisy position, state]``, without the gaps if they are all alike."""
        if len(self.tables.insertion) == 1:
            return self.tables.insertion[0, self._indices(self.noisy[:, :, None])]
        gaps = np.pad(self.rows, ((0, 0), (0, 1)))  # The row of each gap; the last is the end's.
        gaps[np.arange(len(gaps)), self.clean_lengths] = self.ends
        return self._emitting(self.tables.insertion, gaps)

    def _swap(self, same: Flags) -> Tensor | None:
        """Shaped like the substitutions; -inf unless two symbols are crossed there."""
        if not len(self.tables.swap):
            return None
        crossed = np.zeros_like(same)  # u[n + 1] = y[m] and u[n] = y[m + 1]
        crossed[:, :-1, :-1] = same[:, 1:, :-1] & same[:, :-1, 1:]
        scores = self.tables.swap[self._by_state(self.rows[:, :, None])]
        return scores.where(torch.as_tensor(crossed[..., None], device=scores.device), -math.inf)

    def forward(self, stops: bool) -> Tensor:
        """The forward trellis, ``[pair]``, with the score of stopping if it ``stops``."""
        same = self.clean[:, :, None] == self.noisy[:, None]
        return forward_trellis(
            self._emitting(self.tables.substitution, self.rows),
            self.tables.deletion[self._by_state(self.rows)],
            self._insertion(),
            self._indices(self.clean_lengths),
            self._indices(self.noisy_lengths),
            swap=self._swap(same),
            copies=torch.as_tensor(same, device=self.tables.end.device),
            stop=self.tables.end[self._by_state(self.ends), 0] if stops else None,
            backend="torch",
        )

    def w(self, limits: Ints) -> Tensor:
        """The W-trellis with at most ``limits`` insertions, each ``[pair]``."""
        count = self._indices(np.arange(limits.max() + 1))
        weights = self.tables.end[self._indices(self.ends[:, None]), count]
        return w_trellis(
            self._emitting(self.tables.substitution, self.rows).squeeze(-1),
            self.tables.deletion[self._indices(self.rows)],
            self._insertion().squeeze(-1),
            weights.where(count <= self._indices(limits[:, None]), -math.inf),
            self._indices(self.clean_lengths),
            self._indices(self.noisy_lengths),
            backend="torch",
        )


def _batches(index: Index, pairs: Ints, depth: Ints) -> Iterator[Ints]:
    """The pairs in batches of like lengths, each of a bounded number of cells.

    Args:
        depth: the cells at each (clean position, noisy position), ``[pair of the index]``.
    """
    side = np.maximum(np.diff(index.clean_offsets), np.diff(index.noisy_offsets)) + 1
    waiting = pairs[np.argsort(-side[pairs], kind="stable")]
    while len(waiting):
        longest = waiting[0]
        affordable = max(1, _BATCH_CELLS // (side[longest] ** 2 * depth[longest]))
        batch = waiting[:affordable]
        batch = batch[2 * side[batch] >= side[longest] - _LENGTH_SLACK]
        waiting = waiting[len(batch) :]
        yield batch


def _impossible(tables: LogTables, count: int) -> Tensor:
    """``count`` times -inf, depending on every table so that each gets a gradient."""
    nothing = sum(table.flatten()[:0].sum() for table in tables)
    return tables.end.new_full((count,), -math.inf) + nothing


def _forward_totals(tables: LogTables, index: Index, pairs: Ints, stops: bool) -> Tensor:
    """The forward trellis of ``pairs``, ``[pair of the index]``; -inf for the others."""
    totals = _impossible(tables, len(index.ends))
    for batch in _batches(index, pairs, np.full(len(index.ends), index.states)):
        scores = _PaddedPairs(tables, index, batch).forward(stops)
        totals = totals.index_put((as_indices(batch, totals),), scores)
    return totals


def _w_totals(tables: LogTables, index: Index, pairs: Ints, limits: Ints) -> Tensor:
    """The W-trellis of ``pairs``, ``[pair of the index]``; -inf for the others."""
    totals = _impossible(tables, len(index.ends))
    for batch in _batches(index, pairs, limits + 1):
        scores = _PaddedPairs(tables, index, batch).w(limits[batch])
        totals = totals.index_put((as_indices(batch, totals),), scores)
    return totals


class _InsertionLimits(torch.autograd.Function):
    """How many insertions to follow for each pair, or ``RULED_OUT``: see ``kernels.truncation``.

    That depends on the values in the tables. Under ``torch.func``, only the ``forward`` of a
    Function can read them.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(index: Index, *parts: Tensor) -> Ints:
        tables = LogTables(*parts)

        def log_total(pairs: Ints) -> Floats:
            return as_array(_forward_totals(tables, index, pairs, stops=False))[pairs]

        def evaluate(pairs: Ints, limits: Ints, floors: Floats) -> Floats:
            # A pair without a floor has its final limit, whatever it scores.
            in_doubt = floors[pairs] > -math.inf
            totals = as_array(_w_totals(tables, index, pairs[in_doubt], limits))
            return np.where(in_doubt, totals[pairs], math.inf)

        return truncation.settle(
            as_array(tables.end),
            index.ends,
            np.diff(index.clean_offsets),
            np.diff(index.noisy_offsets),
            log_total,
            evaluate,
        )

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """There is no derivative to prepare."""


def tensor_log_prob(trellis: Trellis, tables: LogTables, index: Index) -> Tensor:
    """ln Pr[Y|U], ``[pair]``. An impossible pair has -inf and no gradient."""
    if trellis == "forward":
        totals = _forward_totals(tables, index, np.arange(len(index.ends)), stops=True)
    else:
        values = [table.detach() for table in tables]
        limits = _InsertionLimits.apply(index, *values)  # type: ignore[no-untyped-call]
        totals = _w_totals(tables, index, np.flatnonzero(limits != truncation.RULED_OUT), limits)
    # A sum of one term changes no value, and stops the gradient at -inf.
    return LOG.add(totals)
