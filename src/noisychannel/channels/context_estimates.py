"""The context channel's M-step: the counts and the chain of tyings of each of G, Q and S."""

import numpy as np

from noisychannel.channels.backoff import Backoff
from noisychannel.channels.counts import EditCounts
from noisychannel.channels.layout import Layout
from noisychannel.channels.smoothing import FATES, Smoothing
from noisychannel.channels.views import View, Viewer
from noisychannel.estimation.components import Fixed, Tying
from noisychannel.estimation.interpolation import ChainWeights
from noisychannel.kernels.actions import ACTIONS, INSERT, SUBSTITUTE
from noisychannel.kernels.compiler import Ints
from noisychannel.kernels.keys import BOUNDARY, number_rows
from noisychannel.kernels.states import UNEDITED


class ContextEstimates:
    """Each ``fit_`` method re-estimates a distribution in place, and returns its weights."""

    def __init__(self, edits: EditCounts, smoothing: Smoothing, layout: Layout) -> None:
        self._edits = edits
        self._smoothing = smoothing
        self._noisy_symbols = len(layout.noisy)
        self._outside = smoothing.outside_tables(layout.clean, layout.noisy)
        self._viewer = Viewer(edits.window, layout.clean)

    def fit_g(self, G: Backoff) -> ChainWeights:
        edits = self._edits.without_noisy()
        rows, windows = _distinct_windows(edits)
        views = self._counted_views()
        for table in self._outside:
            actions = np.pad(table.fate, ((0, 0), (0, ACTIONS - FATES)))  # No insertion or swap.
            views.append(self._viewer.given(table.name, actions))
        if self._smoothing.method != "add_k":
            views.append(self._viewer.symbol_or_end("all"))
        counts = edits.of_actions(rows, len(windows))
        return G.reestimate(counts, windows, views, [], self._smoothing)

    def fit_q(self, Q: Backoff) -> ChainWeights:
        edits = self._edits.where(self._edits.action == INSERT)
        rows, windows = _distinct_windows(edits)
        given = [Fixed(table.name, table.insert) for table in self._outside]
        counts = edits.of_noisy(rows, len(windows), self._noisy_symbols)
        shared: list[Tying | Fixed] = [*given, *self._all_windows(len(windows))]
        return Q.reestimate(counts, windows, self._counted_views(), shared, self._smoothing)

    def fit_s(self, S: Backoff) -> ChainWeights:
        edits = self._edits.where(self._edits.action == SUBSTITUTE)
        rows, windows = _distinct_windows(edits)
        given = [self._viewer.given(table.name, table.substitute) for table in self._outside]
        counts = edits.of_noisy(rows, len(windows), self._noisy_symbols)
        views = [*self._counted_views(), *given]
        shared = self._all_windows(len(windows))
        return S.reestimate(counts, windows, views, shared, self._smoothing)

    def _counted_views(self) -> list[View]:
        views = self._viewer.chain(self._smoothing)
        if not self._viewer.window.memory:
            return views
        by_state = [self._viewer.with_state(view) for view in views]
        if self._smoothing.method == "add_k":
            return by_state
        # The state says more than any symbol does, so it is the last thing to be tied away.
        return [*by_state, self._viewer.with_state(self._viewer.symbol_or_end("all")), *views]

    def _all_windows(self, count: int) -> list[Tying]:
        """The last counted component, except in add-k, which goes straight to the uniform one."""
        if self._smoothing.method == "add_k":
            return []
        return [Tying("all", np.zeros(count, np.int32))]


def _distinct_windows(edits: EditCounts) -> tuple[Ints, Ints]:
    """The row of each entry, and the windows. The first, the empty string's, is always there."""
    boundaries = np.full((1, edits.window.width), BOUNDARY, np.int32)
    if edits.window.memory:
        boundaries[:, -1] = UNEDITED
    rows, windows = number_rows(np.concatenate([boundaries, edits.windows]))
    return rows[1:], windows
