"""The edits that a channel expects in some clean strings, from its scores at each position."""

import numpy as np
import torch

from noisychannel.channels.counts import Window
from noisychannel.channels.layout import Layout, by_symbol
from noisychannel.channels.scores import EditScores, Positions
from noisychannel.channels.totals import EditTotals, Swaps
from noisychannel.channels.visits import Places, choices_in_a_visit
from noisychannel.kernels.actions import ACTIONS, COPY, DELETE, INSERT, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.trellis.tables import as_array, as_probs


def _action_probs(edits: EditScores, current: Ints, layout: Layout) -> Floats:
    """``[position * state, action]``. A symbol's substitution by itself counts as a copy.

    Args:
        current: ``[position * state]``, in the clean alphabet.
    """
    known = layout.noisy.ids(layout.clean.symbols)
    as_noisy = by_symbol(known, boundary=UNSEEN, unseen=UNSEEN)[current]
    substitution = as_probs(edits.substitution)
    by_chance = np.where(as_noisy == UNSEEN, 0.0, substitution[np.arange(len(current)), as_noisy])
    actions = np.zeros((len(current), ACTIONS))
    actions[:, COPY] = as_probs(edits.copy) + by_chance
    actions[:, SUBSTITUTE] = substitution.sum(axis=1) - by_chance
    actions[:, DELETE] = as_probs(edits.deletion)
    if edits.G is None:
        actions[:, INSERT] = as_probs(edits.insertion).sum(axis=1)
    if edits.swap is not None:
        actions[:, SWAP] = as_probs(edits.swap)
    return actions


def totals_by_position(
    edits: EditScores, positions: Positions, visits: Floats, layout: Layout
) -> EditTotals:
    """The edits that ``normalised`` scores expect, if the channel reaches each position so often.

    Args:
        visits: the weight of a position, by its clean symbol, ``BOUNDARY`` or ``UNSEEN``.
    """
    current, following = positions.windows(Window(left=0, right=1)).repeat(edits.states, axis=0).T
    at_symbol = current != BOUNDARY
    actions = _action_probs(edits, current, layout)
    choices = visits[current] * choices_in_a_visit(actions, Places.of_positions(positions.current))

    def by_row(logs: torch.Tensor) -> Floats:
        weighted = torch.from_numpy((as_probs(logs).T * choices).T[at_symbol])
        rows = torch.from_numpy(layout.rows(current[at_symbol]))
        sums = weighted.new_zeros(layout.shape[0], *logs.shape[1:]).index_add_(0, rows, weighted)
        return as_array(sums)

    if edits.G is None:
        insertions = choices @ as_probs(edits.insertion)
    else:
        expected = visits[BOUNDARY] * edits.G.means(positions.lengths).sum()
        insertions = expected * as_probs(edits.insertion)
    fates = layout.assemble(
        layout.all_rows, by_row(edits.copy), by_row(edits.substitution), by_row(edits.deletion)
    )
    swaps = Swaps.total(current, following, choices * actions[:, SWAP])
    stops = float(visits[BOUNDARY] * len(positions.lengths))
    return EditTotals(layout, fates, insertions, swaps, stops)
