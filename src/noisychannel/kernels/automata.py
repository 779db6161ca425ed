"""The arrays of Amengual and Vidal's error-correcting Viterbi parser.

A *token* is a state that is active after some number of input symbols, its *stage*. Tokens and the
*edges* between them are the part of the paper's trellis (figure 1) that a search reaches. All costs
are negative logarithms. ``viterbi`` fills a lattice, and ``viterbi_paths`` reads it.
"""

from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints

EPSILON = -1  # On an arc, no symbol. On an edge, no clean symbol: an insertion, or such an arc.
NO_STATE = -1
NO_TOKEN = -1
NO_EDGE = -1
DELETION_ROW = -1  # The row of ``Errors`` after those of the noisy symbols.

ARC = np.dtype([("symbol", "i4"), ("target", "i4"), ("cost", "f8")])
TOKEN = np.dtype(
    [
        ("cost", "f8"),  # Of the best path to it.
        ("state", "i4"),
        ("stage", "i4"),
        ("edge", "i4"),  # The first of its incoming edges.
        ("next_in_bucket", "i4"),  # For EV3 and EV3v2.
        ("waiting", "?"),  # The closure has not visited it since its cost last fell.
        ("listed", "?"),  # It is in ``Lattice.visited``.
    ],
    align=True,
)
EDGE = np.dtype(
    [
        ("cost", "f8"),  # Of the best path that ends with it.
        ("origin", "i4"),  # A token.
        ("symbol", "i4"),  # The clean one.
        ("next", "i4"),  # Another edge into the same token.
    ],
    align=True,
)
PROGRESS = np.dtype(
    [
        ("closure", "i8"),  # A position in ``closures.CLOSURES``.
        ("tokens", "i8"),  # How many are in use.
        ("edges", "i8"),
        ("heaped", "i8"),
        ("listed", "i8"),
        ("stage", "i8"),
        ("first", "i8"),  # The stage's first token.
        ("best", "i8"),  # Its cheapest token.
        ("lowest_word", "i8"),  # No word of ``Lattice.occupied`` before this has a bit set.
        ("visits", "i8"),  # The last number given out for ``Lattice.claims``.
        ("beam", "f8"),
        ("limit", "f8"),  # The stage's lowest cost plus the beam.
        ("all_edges", "?"),  # Keep every edge into a token, and not only its best.
        ("full", "?"),  # The search has run out of space.
    ],
    align=True,
)


class Graph(NamedTuple):
    """An automaton. A state without an arc for a symbol tries its backoff state's, at a cost."""

    starts: Ints  # [state + 1], into ``arcs``, which are sorted by symbol within a state
    arcs: np.ndarray  # ARC
    backoffs: Ints  # [state], or ``NO_STATE``
    backoff_costs: Floats  # [state]
    least_costs: Floats  # [state], the cheapest arc of it or of a state that it backs off to
    final_costs: Floats  # [state]
    depths: Ints  # [state], EV3's keys
    start: int


class Errors(NamedTuple):
    """The channel. With no rows, the input is taken as it is."""

    costs: Floats  # [noisy symbol + 1, clean symbol]: substitutions, then ``DELETION_ROW``
    cheapest: Ints  # Each row's clean symbols by rising cost.
    insertion: Floats  # [noisy symbol]


NO_ERRORS = Errors(np.empty((0, 0)), np.empty((0, 0), np.int32), np.empty(0))


class Lattice(NamedTuple):
    """The result of a search, and its scratch space."""

    progress: np.ndarray  # PROGRESS, [1]
    tokens: np.ndarray  # TOKEN, stage after stage
    edges: np.ndarray  # EDGE
    token_of: Ints  # [state], valid if that token is of this stage and state
    claims: Ints  # [clean symbol], the visit to a state that last found an arc for it
    heap: Ints  # EV1PQ's tokens,
    heap_costs: Floats  # and what each cost when it was added.
    buckets: Ints  # [depth], EV3's first waiting token, or ``NO_TOKEN``
    occupied: Ints  # A bit for each bucket, in 64-bit words.
    visited: Ints  # EV3v2's tokens, in the order in which the closure came to them.
