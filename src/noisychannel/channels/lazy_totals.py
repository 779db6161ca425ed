"""Edit totals and confusion matrices that are made a few clean symbols at a time.

At 19,000 symbols a table with a cell for each clean and noisy symbol takes 2.9 GB. A context
channel holds no such table, and its plot and its commonest errors need none.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from noisychannel import limits
from noisychannel.alphabet import Alphabet
from noisychannel.channels.confusion import ConfusionMatrix, largest_in_order
from noisychannel.channels.counts import EditCounts
from noisychannel.channels.layout import Layout
from noisychannel.channels.totals import (
    EditTotals,
    FateEntries,
    Swaps,
    counted_insertions,
    counted_stops,
)
from noisychannel.kernels.compiler import Floats, Ints

CELLS_AT_ONCE = 2_000_000
# A clean symbol outside the noisy alphabet gets a column if it is copied more often than this.
_SHOWN_COPIES = 0.01


def _runs(count: int, layout: Layout) -> Iterator[slice]:
    """``count`` rows, cut into runs that are small enough to make together."""
    size = max(1, CELLS_AT_ONCE // layout.shape[1])
    return (slice(start, start + size) for start in range(0, count, size))


class RowSums(NamedTuple):
    """Of a table of fates, each ``[row]``. Swaps are not in them."""

    copies: Floats
    errors: Floats  # No cell but a row's copy is larger.


def _require_square(layout: Layout) -> None:
    what = (
        "a whole confusion matrix, which the search of an n-gram, an automaton or a grammar needs "
        "too, would have {} rows or columns"
    )
    remedy = "The report, a plot and the tables of confusions need none."
    limits.require(max(len(layout.clean), len(layout.noisy)), limits.ALPHABET_SYMBOLS, what, remedy)


class LazyTotals(NamedTuple):
    """``EditTotals`` with a function in place of its one large table.

    Attributes:
        fates_of: takes distinct rows of ``layout``, and returns a new array of their fates.
    """

    layout: Layout
    fates_of: Callable[[Ints], Floats]
    sums: RowSums
    insertions: Floats
    swaps: Swaps
    stops: float

    @staticmethod
    def of(totals: EditTotals) -> "LazyTotals":
        layout = totals.layout
        copies = totals.fates[layout.all_rows, layout.copies]
        sums = RowSums(copies, np.maximum(totals.fates.sum(axis=1) - copies, 0))
        return LazyTotals(
            layout, totals.fates.__getitem__, sums, totals.insertions, totals.swaps, totals.stops
        )

    @staticmethod
    def counted(edits: EditCounts, layout: Layout) -> "LazyTotals":
        """From the expected counts of training."""
        entries = FateEntries.counted(edits, layout)

        def fates_of(rows: Ints) -> Floats:
            return entries.added_to(np.zeros((len(rows), layout.shape[1])), rows, layout)

        insertions = counted_insertions(edits, layout)
        is_copy = entries.columns == layout.copies[entries.rows]
        sums = RowSums._make(
            np.bincount(entries.rows, entries.values * chosen, layout.shape[0]).astype(np.float64)
            for chosen in (is_copy, ~is_copy)
        )
        return LazyTotals(
            layout, fates_of, sums, insertions, Swaps.counted(edits), counted_stops(edits)
        )

    def whole(self) -> EditTotals:
        _require_square(self.layout)
        fates = self.fates_of(self.layout.all_rows)
        return EditTotals(self.layout, fates, self.insertions, self.swaps, self.stops)

    def parts(self, rows: Ints | None = None) -> Iterator[tuple[Ints, Floats]]:
        """Runs of these rows, or of all in order, each with its fates."""
        rows = self.layout.all_rows if rows is None else rows
        for run in _runs(len(rows), self.layout):
            yield rows[run], self.fates_of(rows[run])

    def uses(self) -> Floats:
        """How often each clean symbol occurs, ``[row]``."""
        return np.asarray(self.sums.copies + self.sums.errors + self.swaps.uses(self.layout))

    def gaps(self) -> float:
        """The places to insert: one before each clean symbol, and one at each end."""
        return float(self.uses().sum()) + self.stops

    def only(self, clean: Sequence[str]) -> EditTotals:
        """As if the clean alphabet had only these symbols, with each swap as two substitutions."""
        layout = self.layout
        rows = np.append(layout.clean.ids(clean), layout.unseen_row)
        fates = self.swaps.as_substitutions(layout).added_to(self.fates_of(rows), rows, layout)
        smaller = Layout(Alphabet(clean), layout.noisy)
        return EditTotals(smaller, fates, self.insertions, Swaps.none(), self.stops)

    def copied_outside(self) -> list[str]:
        """The clean symbols that are often copied although the noisy alphabet lacks them."""
        layout = self.layout
        is_often = (layout.copies == layout.own) & (self.sums.copies > _SHOWN_COPIES * self.uses())
        return list(itertools.compress(layout.clean.symbols, is_often))


class LazyMatrix(NamedTuple):
    """A confusion matrix whose rows are made when they are asked for."""

    totals: LazyTotals
    copied_outside: list[str]
    counts: bool

    @property
    def clean(self) -> list[str]:
        return sorted(self.totals.layout.clean.symbols)

    def only(self, clean: Sequence[str]) -> ConfusionMatrix:
        """The rows of these symbols, with all the columns."""
        return self.totals.only(clean).confusion_matrix(self.copied_outside, self.counts)

    def whole(self) -> ConfusionMatrix:
        _require_square(self.totals.layout)
        return self.only(self.clean)

    def error_totals(self) -> Floats:
        """About the sum of each row without its copies, in the order of ``clean``."""
        totals = self.totals
        errors = totals.sums.errors + totals.swaps.uses(totals.layout)
        if not self.counts:
            errors /= np.maximum(totals.uses(), np.finfo(float).tiny)
        return np.asarray(errors[totals.layout.clean.ids(self.clean)])

    def most_confused(self, symbols: int) -> list[str]:
        """The clean symbols with the largest ``error_totals``, in order."""
        clean = self.clean
        return [clean[row] for row in largest_in_order(self.error_totals(), symbols)]

    def parts(self) -> Iterator[ConfusionMatrix]:
        """Runs of rows, in order."""
        clean = self.clean
        return (self.only(clean[run]) for run in _runs(len(clean), self.totals.layout))
