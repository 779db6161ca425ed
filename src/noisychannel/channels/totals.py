"""Edits summed over their contexts, from which confusion matrices and Markov channels are made."""

from typing import NamedTuple

import numpy as np
import torch

from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.channels.counts import EditCounts, Window
from noisychannel.channels.layout import Layout
from noisychannel.channels.scores import EditScores, Positions
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.actions import COPY, DELETE, INSERT, SWAP
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.trellis.tables import as_array, as_probs

# A clean symbol outside the noisy alphabet gets a column if it is copied more often than this.
_SHOWN_COPIES = 0.01


class Swaps(NamedTuple):
    """How often two clean symbols change places. Each array is ``[couple]``."""

    first: Ints
    second: Ints
    counts: Floats

    @staticmethod
    def total(first: Ints, second: Ints, counts: Floats) -> "Swaps":
        """With one entry for each couple that is ever swapped."""
        summed = Tally.total([Tally.of(counts, first, second).where(counts > 0)])
        first, second = summed.keys.T
        return Swaps(first, second, summed.values)

    @staticmethod
    def none() -> "Swaps":
        return Swaps(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))


class EditTotals(NamedTuple):
    """How often each edit happens in some text, whatever its context.

    Attributes:
        fates: what the clean symbols become, apart from swaps, in ``layout``.
        insertions: ``[noisy + 1]``.
        stops: the number of strings.
    """

    layout: Layout
    fates: Floats
    insertions: Floats
    swaps: Swaps
    stops: float

    @staticmethod
    def nothing(layout: Layout) -> "EditTotals":
        insertions = np.zeros(len(layout.noisy) + 1)
        return EditTotals(layout, np.zeros(layout.shape), insertions, Swaps.none(), 0.0)

    @staticmethod
    def counted(edits: EditCounts, layout: Layout) -> "EditTotals":
        """From the expected counts of training."""
        inserted = edits.where(edits.action == INSERT)
        insertions = np.zeros(len(layout.noisy) + 1)
        np.add.at(insertions, inserted.noisy, inserted.values)

        swapped = edits.where(edits.action == SWAP)
        swaps = Swaps.none()
        if len(swapped.values):
            swaps = Swaps.total(swapped.clean, swapped.following, swapped.values)

        moves = edits.where((edits.action != INSERT) & (edits.action != SWAP))
        stops = float(moves.values[moves.clean == BOUNDARY].sum())
        moves = moves.where(moves.clean != BOUNDARY)
        rows = layout.rows(moves.clean)
        columns = layout.columns(moves.noisy)
        columns[moves.action == COPY] = layout.copies[rows[moves.action == COPY]]
        columns[moves.action == DELETE] = layout.deleted
        fates = np.zeros(layout.shape)
        np.add.at(fates, (rows, columns), moves.values)
        return EditTotals(layout, fates, insertions, swaps, stops)

    def plus(self, other: "EditTotals") -> "EditTotals":
        first = np.concatenate([self.swaps.first, other.swaps.first])
        second = np.concatenate([self.swaps.second, other.swaps.second])
        counts = np.concatenate([self.swaps.counts, other.swaps.counts])
        return EditTotals(
            self.layout,
            self.fates + other.fates,
            self.insertions + other.insertions,
            Swaps.total(first, second, counts),
            self.stops + other.stops,
        )

    def without_swaps(self) -> "EditTotals":
        """With each swap as two substitutions."""
        if not len(self.swaps.counts):
            return self
        layout = self.layout
        as_noisy = layout.columns(np.append(layout.noisy.ids(layout.clean.symbols), UNSEEN))
        first = layout.rows(self.swaps.first)
        second = layout.rows(self.swaps.second)
        fates = self.fates.copy()
        np.add.at(fates, (first, as_noisy[second]), self.swaps.counts)
        np.add.at(fates, (second, as_noisy[first]), self.swaps.counts)
        return self._replace(fates=fates, swaps=Swaps.none())

    def uses(self) -> Floats:
        """How often each clean symbol occurs, ``[row]``."""
        uses = self.fates.sum(axis=1)
        np.add.at(uses, self.layout.rows(self.swaps.first), self.swaps.counts)
        np.add.at(uses, self.layout.rows(self.swaps.second), self.swaps.counts)
        return np.asarray(uses)

    def gaps(self) -> float:
        """The places to insert: one before each clean symbol, and one at each end."""
        return float(self.uses().sum()) + self.stops

    def copied_outside(self) -> list[str]:
        """The clean symbols that are often copied although the noisy alphabet lacks them."""
        layout = self.layout
        often = self.fates[:, layout.own] > _SHOWN_COPIES * self.uses()
        return [symbol for row, symbol in enumerate(layout.clean.symbols) if often[row]]

    def confusion_matrix(self, copied_outside: list[str], counts: bool) -> ConfusionMatrix:
        """The totals with sorted labels and no unseen symbols; as shares unless ``counts``."""
        layout = self.layout
        fates = self.without_swaps().fates
        clean = sorted(layout.clean.symbols)
        noisy = sorted({*layout.noisy.symbols, *copied_outside})
        noisy_ids = layout.noisy.ids(noisy)
        columns = np.append(layout.columns(noisy_ids), layout.deleted)
        values = fates[np.ix_(layout.clean.ids(clean), columns)]
        inserted = self.insertions[noisy_ids]
        for column in np.flatnonzero(noisy_ids == UNSEEN):  # These come out only as copies.
            symbol = noisy[column]
            inserted[column] = 0
            values[:, column] = 0
            values[clean.index(symbol), column] = fates[layout.clean.ids([symbol])[0], layout.own]
        if not counts:
            normalise_rows(values)
            normalise_rows(inserted)
        return ConfusionMatrix(tuple(clean), tuple(noisy), values, inserted, counts)


def normalise_rows(table: Floats) -> Floats:
    """Divide by the sums along the last axis, in place. A row of zeros stays."""
    sums = table.sum(axis=-1, keepdims=True)
    table /= np.where(sums > 0, sums, 1)
    return table


def totals_by_position(
    edits: EditScores, positions: Positions, visits: Floats, layout: Layout
) -> EditTotals:
    """The edits that ``normalised`` scores expect, if the channel reaches each position so often.

    Args:
        visits: the weight of a position, by its clean symbol, ``BOUNDARY`` or ``UNSEEN``.
    """
    current, following = positions.windows(Window(left=0, right=1)).T
    at_symbol = current != BOUNDARY
    copy = as_probs(edits.copy)
    substitution = as_probs(edits.substitution)
    deletion = as_probs(edits.deletion)
    swap = np.zeros(len(copy)) if edits.swap is None else as_probs(edits.swap)
    # A visit ends by moving on, so it takes 1 / Pr[moving on] choices.
    choices = visits[current] / (copy + substitution.sum(axis=1) + deletion + swap)

    def by_row(values: Floats) -> Floats:
        weighted = torch.from_numpy((values.T * choices).T[at_symbol])
        rows = torch.from_numpy(layout.rows(current[at_symbol]))
        sums = weighted.new_zeros(layout.shape[0], *values.shape[1:]).index_add_(0, rows, weighted)
        return as_array(sums)

    if edits.G is None:
        insertions = choices @ as_probs(edits.insertion)
    else:
        expected = visits[BOUNDARY] * edits.G.means(positions.lengths).sum()
        insertions = expected * as_probs(edits.insertion)
    return EditTotals(
        layout,
        layout.assemble(by_row(copy), by_row(substitution), by_row(deletion)),
        insertions,
        Swaps.total(current, following, choices * swap),
        float(visits[BOUNDARY] * len(positions.lengths)),
    )
