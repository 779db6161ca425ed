"""What a channel with memory knows of its edits so far. Model files store these numbers.

The state follows from the edit just made. So each edit sequence has one sequence of states, and a
channel whose choices depend on the state still sums to 1. A channel without memory has one state.
"""

from typing import cast

import numpy as np

from noisychannel.kernels.actions import ACTIONS, COPY, DELETE, INSERT
from noisychannel.kernels.compiler import Ints

UNEDITED = 0  # There has been no edit yet. Every string starts here.
SUBSTITUTED = 1  # Or swapped.
DELETED = 2
INSERTED = 3
COPYING = 4  # After an earlier edit.
STATES = 5  # How many there are.

STATE_NAMES = ("unedited", "substituted", "deleted", "inserted", "copying")


def successors(states: int) -> Ints:
    """The state that each action leads to, ``[action, state]``, of 1 or ``STATES`` states.

    A symbol that comes out as itself is a copy, also if it was drawn as a substitution.
    """
    if states == 1:
        return np.zeros((ACTIONS, 1), np.int64)
    following = np.full((ACTIONS, STATES), SUBSTITUTED, np.int64)
    following[COPY] = COPYING
    following[COPY, UNEDITED] = UNEDITED
    following[DELETE] = DELETED
    following[INSERT] = INSERTED
    return following


def in_each_state(first_rows: Ints, states: int) -> Ints:
    """``[..., state]``: a table has the rows of all the states one after another."""
    return cast(Ints, first_rows[..., None] + np.arange(states, dtype=first_rows.dtype))
