"""Runs the kernels on scores by position, as tables in which each pair has rows of its own."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from noisychannel.kernels import schedule
from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.kernels.groups import Index, Tables
from noisychannel.kernels.numbers import PLAIN_LANES
from noisychannel.kernels.scaling import SMALLEST_LOG, EditLogs, Scaling, scale
from noisychannel.kernels.threads import thread_count
from noisychannel.trellis.position_scores import PositionScores, Trellis

# Of a table: a gigabyte, which broadcast scores need not have taken. Indices have only 32 bits.
MOST_ENTRIES = 2**27
_PART_ENTRIES = 250_000  # For each thread at a time, so that the tables stay in the CPU's cache.
_SMALLEST_LOG_H = -1e9  # The kernel takes h as a logarithm, and gives it an exponent of its own.
_LOG2_E = math.log2(math.e)
_NO_IDS = np.zeros(0, np.int32)


class Posteriors(NamedTuple):
    """What the kernels find for a batch."""

    totals: Floats  # [pair]
    trusted: Flags  # [pair]. If not, the pair has a meaningless total and finite counts.
    counts: list[NDArray[Any]]  # Like the scores' ``logarithms()``; empty if not asked for.


class _Edits(NamedTuple):
    """Along the strings, an axis has one more place than the scores have symbols."""

    substitution: EditLogs
    deletion: EditLogs
    insertion: EditLogs
    swap: EditLogs


def entries_of_a_pair(scores: PositionScores) -> int:
    """In the largest table."""
    _, length, noisy_length, states = scores.substitution.shape
    return (length + 1) * (noisy_length + 1) * states


def _copied(part: Tensor, clean_step: int, noisy_step: int) -> EditLogs:
    """One kind of edit in the kernels' layout. The places that it gains are left to ``scale``."""
    pairs, gaps, columns, states = part.shape
    logs = np.empty((pairs, gaps + (clean_step > 0), states, columns + (noisy_step > 0)))
    logs[:, :gaps, :, :columns] = part.numpy(force=True).swapaxes(2, 3)
    return EditLogs(logs, clean_step, noisy_step)


def _edits(scores: PositionScores) -> _Edits:
    no_swaps = EditLogs(np.empty((len(scores.end), 0, 0, 0)), clean_step=2, noisy_step=2)
    return _Edits(
        substitution=_copied(scores.substitution, clean_step=1, noisy_step=1),
        deletion=_copied(scores.deletion, clean_step=1, noisy_step=0),
        insertion=_copied(scores.insertion, clean_step=0, noisy_step=1),
        swap=no_swaps if scores.swap is None else _copied(scores.swap, clean_step=2, noisy_step=2),
    )


def _offsets(lengths: Ints) -> Ints:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    lengths.cumsum(out=offsets[1:])
    return offsets


def _index(scores: PositionScores, clean_lengths: Ints, noisy_lengths: Ints) -> Index:
    pairs, length, noisy_length, states = scores.substitution.shape
    index = Index(
        rows=_NO_IDS,
        clean=_NO_IDS,
        clean_offsets=_offsets(clean_lengths),
        noisy=_NO_IDS,
        noisy_offsets=_offsets(noisy_lengths),
        ends=np.arange(0, pairs * states, states, dtype=np.int32),
        states=states,
        own_rows=(length + 1) * states,
        own_columns=noisy_length + 1,
    )
    if scores.copies is None:
        return index
    copies = np.zeros((pairs, length + 1, noisy_length + 1), np.bool_)
    copies[:, :-1, :-1] = scores.copies.numpy()
    return index._replace(copies=copies.ravel())


def _tables(trellis: Trellis, edits: _Edits, ends: Floats) -> Tables:
    """The probabilities take the place of the edits' logarithms."""
    for edit in edits:
        if edit.logs.size:  # With -inf among the scores, this is twice as fast as any exp.
            torch.from_numpy(edit.logs).mul_(_LOG2_E).exp2_()
    substitution, deletion, insertion, swap = (edit.logs for edit in edits)
    columns = substitution.shape[-1]
    by_gap = trellis == "forward" and insertion.shape == substitution.shape
    return Tables(
        substitution=substitution.reshape(-1, columns),
        deletion=deletion.ravel(),
        insertion=insertion.reshape((-1, columns) if by_gap else (1, -1)),
        swap=swap.ravel(),
        end=ends if trellis == "w" else ends.reshape(-1, 1),
    )


def _counts_by_position(counts: Tables, edits: _Edits) -> list[Floats]:
    """The way back from ``_tables``, to the shapes of the scores' ``logarithms()``."""
    parts = []
    for table, (logs, clean_step, noisy_step) in zip(counts, edits, strict=False):
        if logs.size:
            gaps = slice(-1 if clean_step else None)
            columns = slice(-1 if noisy_step else None)
            parts.append(table.reshape(logs.shape)[:, gaps, :, columns].swapaxes(2, 3))
    return [*parts, counts.end.reshape(len(parts[0]), -1)]


def _run_part(trellis: Trellis, scores: PositionScores, counting: bool) -> Posteriors:
    clean_lengths = np.array(scores.clean_lengths.numpy())
    noisy_lengths = np.array(scores.noisy_lengths.numpy())
    edits = _edits(scores)
    ends = np.array(scores.end.numpy(force=True), np.float64, order="C")
    if trellis == "w":  # There cannot be more insertions than noisy symbols.
        ends[np.arange(ends.shape[1]) > noisy_lengths[:, None]] = -math.inf
    pairs, gaps, _, columns = edits.substitution.logs.shape
    scaling = Scaling._make(np.empty(size) for size in (pairs, pairs, gaps, columns, columns))
    smallest_end = _SMALLEST_LOG_H if trellis == "w" else SMALLEST_LOG
    scale(tuple(edits), ends, smallest_end, clean_lengths, noisy_lengths, scaling)

    run = schedule.run_whole_w if trellis == "w" else schedule.run_forward
    index = _index(scores, clean_lengths, noisy_lengths)
    result = run(_tables(trellis, edits, ends), index, np.ones(pairs) if counting else None)
    return Posteriors(
        totals=result.log_probs + scaling.shifts,
        trusted=result.log_probs >= scaling.floors,
        counts=_counts_by_position(result.counts, edits) if counting else [],
    )


def run_by_position(trellis: Trellis, scores: PositionScores, counting: bool) -> Posteriors:
    """The totals of one or more pairs, and if ``counting``, each edit's posterior.

    With memory, the insertions must be by gap. No gradient is recorded.
    """
    pairs = len(scores.end)
    entries = entries_of_a_pair(scores)
    groups = thread_count() * max(1, _PART_ENTRIES // (entries * PLAIN_LANES))
    size = min(groups * PLAIN_LANES, MOST_ENTRIES // entries)
    totals = np.empty(pairs)
    trusted = np.empty(pairs, np.bool_)
    logarithms = scores.logarithms() if counting else []
    counts = [np.empty(part.shape, f"f{part.itemsize}") for part in logarithms]
    for start in range(0, pairs, size):
        chosen = slice(start, start + size)
        found = _run_part(trellis, scores if pairs <= size else scores.take(chosen), counting)
        totals[chosen] = found.totals
        trusted[chosen] = found.trusted
        for whole, part in zip(counts, found.counts, strict=True):
            whole[chosen] = part
    return Posteriors(totals, trusted, counts)
