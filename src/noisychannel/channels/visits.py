"""How often a channel chooses in each state when it visits a place in typical text.

Places are windows or positions. They are joined at *junctions*: what leaves a place goes into a
junction, and is shared out among the places that start there. For windows, a junction is the
symbols that two neighbours have in common.
"""

from typing import NamedTuple

import numpy as np

from noisychannel.kernels.actions import COPY, DELETE, INSERT, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, number_rows
from noisychannel.kernels.states import (
    COPYING,
    DELETED,
    INSERTED,
    STATES,
    SUBSTITUTED,
    UNEDITED,
)

_PASSED_OVER = STATES  # One more way to arrive: as the second symbol of a swap.
_MOST_ROUNDS = 250  # Each carries the states one symbol further into the strings.
_TOLERANCE = 1e-7


class Places(NamedTuple):
    """Each array is ``[place]``."""

    entrance: Ints  # The junction before it.
    exit: Ints  # The junction after it.
    is_end: Flags
    visits: Floats

    @staticmethod
    def of_windows(windows: Ints, centre: int, visits: Floats) -> "Places":
        junctions, _ = number_rows(np.concatenate([windows[:, :-1], windows[:, 1:]]))
        entrance, exit = np.split(junctions, 2)
        return Places(entrance, exit, windows[:, centre] == BOUNDARY, visits)

    @staticmethod
    def of_positions(current: Ints) -> "Places":
        """From the symbols of some strings, each followed by its end."""
        position = np.arange(len(current))
        return Places(position, position + 1, current == BOUNDARY, np.ones(len(current)))


def _choices(arrivals: Floats, actions: Floats) -> Floats:
    """One in the state of arrival. After an insertion, 1 / Pr[moving on] more are expected."""
    choices = arrivals[:, :STATES].copy()
    inserting = np.einsum("ps,ps->p", choices, actions[:, :, INSERT])
    moving_on = np.delete(actions[:, INSERTED], INSERT, axis=1).sum(axis=1)
    choices[:, INSERTED] += inserting / moving_on
    return choices


def _departures(arrivals: Floats, actions: Floats) -> Floats:
    """How the channel arrives at the next place, ``[place, state + 1]``."""
    choices = _choices(arrivals, actions)
    taken = np.einsum("ps,psa->pa", choices, actions)
    departures = np.zeros_like(arrivals)
    departures[:, UNEDITED] = choices[:, UNEDITED] * actions[:, UNEDITED, COPY]
    departures[:, COPYING] = np.maximum(taken[:, COPY] - departures[:, UNEDITED], 0)
    departures[:, SUBSTITUTED] = taken[:, SUBSTITUTE] + arrivals[:, _PASSED_OVER]
    departures[:, DELETED] = taken[:, DELETE]
    departures[:, _PASSED_OVER] = taken[:, SWAP]
    return departures


def _as_shares(amounts: Floats) -> Floats:
    """Rows that sum to 1. An empty one is taken for the start of a string."""
    sums = amounts.sum(axis=1)
    shares = amounts / np.where(sums > 0, sums, 1)[:, None]
    shares[sums == 0, UNEDITED] = 1
    return np.asarray(shares)


def _arrivals(actions: Floats, places: Places) -> Floats:
    """The probability of arriving at each place in each way, ``[place, state + 1]``."""
    junctions = int(max(places.entrance.max(), places.exit.max())) + 1
    passing_on = np.where(places.is_end, 0.0, places.visits)
    wanted = np.bincount(places.entrance, places.visits, junctions)
    # Strings start where more leaves a junction than enters it, and as many start as end.
    starts = np.maximum(wanted - np.bincount(places.exit, passing_on, junctions), 0)
    starts *= places.visits[places.is_end].sum() / starts.sum()

    arrivals = np.zeros((len(actions), STATES + 1))
    arrivals[:, COPYING] = 1  # Deep in a long string, where the rounds do not reach, this is right.
    for _ in range(_MOST_ROUNDS):
        flows = _departures(arrivals, actions).T * passing_on
        entering = np.zeros((junctions, STATES + 1))
        for way, flow in enumerate(flows):
            entering[:, way] = np.bincount(places.exit, flow, junctions)
        entering[:, UNEDITED] += starts
        previous = arrivals
        arrivals = _as_shares(entering)[places.entrance]
        if places.visits @ np.abs(arrivals - previous).sum(axis=1) < _TOLERANCE * wanted.sum():
            break
    return arrivals


def arrival_shares(actions: Floats, places: Places) -> Floats:
    """The probability of each state at the start of a visit, ``[place, state]``.

    Args:
        actions: probabilities, ``[place * state, action]``.
    """
    by_state = actions.reshape(len(places.visits), STATES, -1)
    return _as_shares(_arrivals(by_state, places)[:, :STATES])


def choices_in_a_visit(actions: Floats, places: Places, tilts: Floats | float = 1.0) -> Floats:
    """The expected number of choices in each state, ``[place * state]``.

    Args:
        actions: probabilities, ``[place * state, action]``.
        tilts: factors for the ``arrival_shares``.
    """
    if len(actions) == len(places.visits):
        # Without memory, a visit takes 1 / Pr[moving on] choices.
        return np.asarray(1 / np.delete(actions, INSERT, axis=1).sum(axis=1))
    arrivals = _as_shares(arrival_shares(actions, places) * tilts)
    return _choices(arrivals, actions.reshape(*arrivals.shape, -1)).ravel()
