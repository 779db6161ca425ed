"""The edits that a context channel expects in its typical text."""

from typing import NamedTuple

import numpy as np

from noisychannel.channels.backoff import Backoff
from noisychannel.channels.counts import EditCounts, Window
from noisychannel.channels.layout import Layout
from noisychannel.channels.lazy_totals import LazyTotals, RowSums
from noisychannel.channels.totals import Swaps, normalise_rows, places_among
from noisychannel.channels.visits import Places, arrival_shares, choices_in_a_visit
from noisychannel.kernels.actions import ACTIONS, COPY, DELETE, INSERT, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, number_rows
from noisychannel.kernels.states import INSERTED, STATES

_LEAST_SHARE = 1e-3  # Added to both sides of a tilt, so that none is 0 or huge.


class TypicalChoices(NamedTuple):
    """G at each window of the typical text."""

    window: Window
    windows: Ints  # [window, offset], without states
    visits: Floats  # [window]
    actions: Floats  # [window * state, action]
    known_tilts: Floats | None  # With memory, ``tilts`` of the first so many windows.

    @property
    def _places(self) -> Places:
        return Places.of_windows(self.windows, self.window.left, self.visits)

    def tilts(self, edits: EditCounts) -> Floats:
        """How much more often training arrived in each state than G says, ``[window, state]``.

        Windows do not show how far into its string each one lies, so following G from window to
        window misjudges how often there has been an edit. These factors make up for that.
        """
        arrived = edits.where(edits.state != INSERTED)
        stateless = arrived.windows[:, : self.window.symbols]
        numbers, distinct = number_rows(np.concatenate([self.windows, stateless]))
        of_windows, of_counts = np.split(numbers, [len(self.windows)])
        counted = np.zeros((len(distinct), STATES))
        np.add.at(counted, (of_counts, arrived.state), arrived.values)
        observed = normalise_rows(counted[of_windows])
        expected = arrival_shares(self.actions, self._places)
        return np.asarray((observed + _LEAST_SHARE) / (expected + _LEAST_SHARE))

    def expected_actions(self) -> Floats:
        """How often each is taken in the typical text, ``[window * state, action]``."""
        states = self.window.states
        factors = np.ones((len(self.windows), states))
        if self.known_tilts is not None:
            factors[: len(self.known_tilts)] = self.known_tilts
        in_a_visit = choices_in_a_visit(self.actions, self._places, factors)
        return np.asarray(self.actions * (self.visits.repeat(states) * in_a_visit)[:, None])

    def totals(self, Q: Backoff, S: Backoff, layout: Layout) -> LazyTotals:
        expected = self.expected_actions()
        windows = self.window.in_each_state(self.windows)
        current = windows[:, self.window.left]
        following = windows[:, self.window.left + 1]

        one_group = np.zeros(len(windows), np.int32)
        (insertions,) = Q.totals(windows, expected[:, INSERT], one_group, 1)
        inside = np.flatnonzero(current != BOUNDARY)
        rows = layout.rows(current[inside])
        by_row = np.zeros((layout.shape[0], ACTIONS))
        np.add.at(by_row, rows, expected[inside])

        def fates_of(wanted: Ints) -> Floats:
            chosen, groups = places_among(rows, wanted, layout)
            at = inside[chosen]
            by_noisy = S.totals(windows[at], expected[at, SUBSTITUTE], groups, len(wanted))
            return layout.assemble(wanted, by_row[wanted, COPY], by_noisy, by_row[wanted, DELETE])

        swaps = Swaps.total(current, following, expected[:, SWAP])
        stops = float(self.visits[self._places.is_end].sum())
        sums = RowSums(by_row[:, COPY], by_row[:, SUBSTITUTE] + by_row[:, DELETE])
        return LazyTotals(layout, fates_of, sums, insertions, swaps, stops)
