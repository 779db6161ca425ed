"""The table S of a memoryless channel: its starting values, its M-step, and its growth."""

from typing import NamedTuple

import numpy as np

from noisychannel.channels.counts import EditCounts
from noisychannel.channels.layout import Layout, with_new_symbols
from noisychannel.channels.smoothing import FATES, OutsideTables, Smoothing
from noisychannel.channels.totals import EditTotals, normalise_rows
from noisychannel.estimation.components import Counts, Fixed, Tying
from noisychannel.estimation.interpolation import ChainWeights, Interpolation, interpolate
from noisychannel.kernels.actions import COPY, DELETE, SUBSTITUTE
from noisychannel.kernels.compiler import Floats

# Copy, substitute and delete before training, for a symbol that the noisy alphabet has, or lacks.
_UNTRAINED_FATES = (0.85, 0.1, 0.05)
_UNTRAINED_FOREIGN_FATES = (0.1, 0.85, 0.05)
_TINY = 1e-300


class Estimate(NamedTuple):
    probs: Floats  # In the layout.
    weights: dict[str, ChainWeights]


def untrained(layout: Layout) -> Floats:
    foreign = layout.copies == layout.own
    foreign[layout.unseen_row] = False
    fates = np.where(foreign[:, None], _UNTRAINED_FOREIGN_FATES, _UNTRAINED_FATES)
    outcomes = len(layout.noisy) + 1
    return _composed(fates, np.full((len(fates), outcomes), 1 / outcomes), layout)


def _composed(fates: Floats, substitute: Floats, layout: Layout) -> Floats:
    """S(y | u) = Pr[substitute | u] Pr[y | substitute, u], with the copy and deletion beside it.

    Args:
        fates: ``[row, FATES]``.
        substitute: ``[row, noisy + 1]``, which is overwritten. A symbol's share of itself is
            spread over the others.
    """
    nameable = np.flatnonzero(layout.copies != layout.own)
    substitute[nameable, layout.copies[nameable]] = 0
    normalise_rows(substitute)
    substitute *= fates[:, SUBSTITUTE, None]
    probs = layout.assemble(layout.all_rows, fates[:, COPY], substitute, fates[:, DELETE])
    _mostly_copy_unseen(probs, layout)
    return normalise_rows(probs)


def _mostly_copy_unseen(probs: Floats, layout: Layout) -> None:
    """Raise the unseen symbol's copy to at least the rest of its row."""
    row = probs[layout.unseen_row]
    row[layout.own] = max(row[layout.own], row.sum() - row[layout.own])


def average_into_unseen_row(probs: Floats, occupancy: Floats, layout: Layout) -> None:
    """Make the unseen symbol's row the average of the others, with their copies as its own.

    Args:
        occupancy: the weight of each clean symbol's row, ``[clean]``.
    """
    rows = np.arange(layout.unseen_row)
    copy_columns = layout.copies[rows]
    copies = probs[rows, copy_columns] * occupancy
    everything = occupancy @ probs[: layout.unseen_row]
    errors = everything - np.bincount(copy_columns, copies, len(everything))
    probs[layout.unseen_row] = np.maximum(errors, 0)
    probs[layout.unseen_row, layout.own] = copies.sum() or _TINY
    _mostly_copy_unseen(probs, layout)
    normalise_rows(probs[layout.unseen_row])


def counted(moves: EditCounts, layout: Layout, smoothing: Smoothing) -> Estimate:
    """S by relative frequencies, after adding k for add-k. An unused symbol acts as unseen ones."""
    probs = EditTotals.counted(moves, layout).fates
    occupancy = probs[: layout.unseen_row].sum(axis=1)
    if smoothing.method == "add_k":
        probs += smoothing.k
    probs[layout.copies != layout.own, layout.own] = 0
    normalise_rows(probs)
    average_into_unseen_row(probs, occupancy, layout)
    probs[np.flatnonzero(occupancy == 0)] = probs[layout.unseen_row]
    _name_copies(probs, layout)
    return Estimate(probs, {})


def _name_copies(probs: Floats, layout: Layout) -> None:
    """Move the copies of each symbol that the noisy alphabet has from ``own`` to its column."""
    copies = probs[:, layout.own].copy()
    probs[:, layout.own] = 0
    probs[np.arange(len(probs)), layout.copies] += copies


def interpolated(
    moves: EditCounts, layout: Layout, smoothing: Smoothing, outside: list[OutsideTables]
) -> Estimate:
    """S in two factors, so that the many copies do not set the weights for the few errors.

    They are a symbol's fate, and what it becomes if it is substituted. Each is interpolated over:
    the symbol, its class if there are any, the outside tables, all symbols, and the uniform one.
    """
    row_count = len(layout.clean) + 1
    tyings = [Tying("symbol", np.arange(row_count))]
    if smoothing.classes:
        tyings.append(Tying("class", smoothing.class_ids(layout.clean)))

    def fitted(counts: Counts, given: list[Fixed]) -> Interpolation:
        chain = [*tyings, *given, Tying("all", np.zeros(row_count, int))]
        return interpolate(counts, chain, smoothing.method)  # type: ignore[arg-type]

    fates = fitted(
        moves.of_actions(layout.rows(moves.clean), row_count, FATES),
        [Fixed(table.name, table.fate) for table in outside],
    )
    errors = moves.where(moves.action == SUBSTITUTE)
    substitute = fitted(
        errors.of_noisy(layout.rows(errors.clean), row_count, len(layout.noisy)),
        [Fixed(table.name, table.substitute) for table in outside],
    )
    weights = {"S choice": fates.weights, "S substitute": substitute.weights}
    return Estimate(_composed(fates.probs(), substitute.probs(), layout), weights)


def grown(probs: Floats, old: Layout, new: Layout) -> Floats:
    """S for larger alphabets. Each new clean symbol starts as the unseen one."""
    probs = with_new_symbols(probs, len(old.noisy), len(new.noisy) - len(old.noisy))
    probs = probs[np.minimum(np.arange(len(new.clean) + 1), old.unseen_row)]
    _name_copies(probs, new)
    return probs
