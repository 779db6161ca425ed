"""Edits summed over their contexts, from which confusion matrices and Markov channels are made."""

from typing import NamedTuple

import numpy as np

from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.channels.counts import EditCounts
from noisychannel.channels.layout import Layout
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.actions import COPY, DELETE, INSERT, SWAP
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN

_NOT_CHOSEN = -1


class FateEntries(NamedTuple):
    """Amounts at some cells of a table of fates, which may repeat. Each array is ``[entry]``."""

    rows: Ints
    columns: Ints
    values: Floats

    @staticmethod
    def counted(edits: EditCounts, layout: Layout) -> "FateEntries":
        """The copies, substitutions and deletions among the expected counts of training."""
        is_fate = (edits.action != INSERT) & (edits.action != SWAP) & (edits.clean != BOUNDARY)
        fates = edits.where(is_fate)
        rows = layout.rows(fates.clean)
        columns = layout.columns(fates.noisy)
        columns[fates.action == COPY] = layout.copies[rows[fates.action == COPY]]
        columns[fates.action == DELETE] = layout.deleted
        return FateEntries(rows, columns, fates.values)

    def added_to(self, fates: Floats, rows: Ints, layout: Layout) -> Floats:
        """``fates``, which holds only these ``rows`` of the table, after adding to it in place."""
        chosen, places = places_among(self.rows, rows, layout)
        np.add.at(fates, (places, self.columns[chosen]), self.values[chosen])
        return fates


def places_among(rows: Ints, wanted: Ints, layout: Layout) -> tuple[Ints, Ints]:
    """Which of ``rows`` are among the distinct rows ``wanted``, and where in ``wanted`` each is."""
    place_of_row = np.full(layout.shape[0], _NOT_CHOSEN, np.int32)
    place_of_row[wanted] = np.arange(len(wanted))
    places = place_of_row[rows]
    chosen = np.flatnonzero(places != _NOT_CHOSEN)
    return chosen, places[chosen]


def counted_insertions(edits: EditCounts, layout: Layout) -> Floats:
    """The expected counts of training by inserted symbol, ``[noisy + 1]``."""
    inserted = edits.where(edits.action == INSERT)
    insertions = np.zeros(len(layout.noisy) + 1)
    np.add.at(insertions, inserted.noisy, inserted.values)
    return insertions


def counted_stops(edits: EditCounts) -> float:
    """The number of strings behind the expected counts of training."""
    return float(edits.values[(edits.clean == BOUNDARY) & (edits.action != INSERT)].sum())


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

    @staticmethod
    def counted(edits: EditCounts) -> "Swaps":
        swapped = edits.where(edits.action == SWAP)
        if not len(swapped.values):  # A memoryless channel's counts have no following symbol.
            return Swaps.none()
        return Swaps.total(swapped.clean, swapped.following, swapped.values)

    def as_substitutions(self, layout: Layout) -> FateEntries:
        """Each of the two symbols becomes the other."""
        as_noisy = layout.columns(np.append(layout.noisy.ids(layout.clean.symbols), UNSEEN))
        rows = layout.rows(np.concatenate([self.first, self.second]))
        others = layout.rows(np.concatenate([self.second, self.first]))
        return FateEntries(rows, as_noisy[others], np.tile(self.counts, 2))

    def uses(self, layout: Layout) -> Floats:
        """How often each clean symbol is swapped, ``[row]``."""
        rows = layout.rows(np.concatenate([self.first, self.second]))
        uses = np.bincount(rows, np.tile(self.counts, 2), layout.shape[0])
        return uses.astype(np.float64)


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
        entries = FateEntries.counted(edits, layout)
        fates = entries.added_to(np.zeros(layout.shape), layout.all_rows, layout)
        insertions = counted_insertions(edits, layout)
        return EditTotals(layout, fates, insertions, Swaps.counted(edits), counted_stops(edits))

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
        entries = self.swaps.as_substitutions(self.layout)
        fates = entries.added_to(self.fates.copy(), self.layout.all_rows, self.layout)
        return self._replace(fates=fates, swaps=Swaps.none())

    def uses(self) -> Floats:
        """How often each clean symbol occurs, ``[row]``."""
        return np.asarray(self.fates.sum(axis=1) + self.swaps.uses(self.layout))

    def gaps(self) -> float:
        """The places to insert: one before each clean symbol, and one at each end."""
        return float(self.uses().sum()) + self.stops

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
            if symbol in layout.clean:
                (row,) = layout.clean.ids([symbol])
                values[clean.index(symbol), column] = fates[row, layout.own]
        if not counts:
            normalise_rows(values)
            normalise_rows(inserted)
        return ConfusionMatrix(tuple(clean), tuple(noisy), values, inserted, counts)


def normalise_rows(table: Floats) -> Floats:
    """Divide by the sums along the last axis, in place. A row of zeros stays."""
    sums = table.sum(axis=-1, keepdims=True)
    table /= np.where(sums > 0, sums, 1)
    return table
