"""The best paths through a lattice that ``viterbi`` has filled.

An A* search runs backwards from the final states, with each token's cost as an exact heuristic.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.automata import EPSILON, NO_EDGE, NO_TOKEN, Graph, Lattice
from noisychannel.kernels.compiler import Flags, Floats, Ints, helper, kernel, whole
from noisychannel.kernels.keys import mixed

_NO_SUFFIX = -1


class BestPaths(NamedTuple):
    """Best first. Path p has the steps ``offsets[p]`` to ``offsets[p + 1]``, without empty arcs."""

    costs: Floats  # [path]
    last_states: Ints  # [path]
    offsets: Ints  # [path + 1]
    symbols: Ints  # [step], the clean one; ``EPSILON`` for an insertion
    consumes: Flags  # [step], whether it takes a noisy symbol; a deletion does not


class _Suffix(NamedTuple):
    """The end of a path: one edge, and then a shorter suffix."""

    token: int  # Where it starts. ``NO_TOKEN`` is before the start state, so the path is whole.
    symbol: int  # The edge's.
    rest: int  # The number of the shorter suffix, or ``_NO_SUFFIX`` if the path stops here.
    spelling: int  # A hash of its clean symbols.
    cost: float  # Of the best whole path that ends with it.


@helper
def _extended(lattice: Lattice, suffix: _Suffix, number: int, at: int) -> _Suffix:
    """Edge ``at``, followed by ``suffix``, whose number is ``number``."""
    edge = lattice.edges[at]
    symbol = whole(edge.symbol)
    spelling = suffix.spelling
    if symbol != EPSILON:
        spelling = whole(mixed(np.uint64(spelling), symbol))
    detour = edge.cost - lattice.tokens[suffix.token].cost
    return _Suffix(whole(edge.origin), symbol, number, spelling, suffix.cost + detour)


@kernel
def _endings(graph: Graph, lattice: Lattice) -> list[_Suffix]:
    """An empty suffix at each token of the last stage whose state can stop."""
    progress = lattice.progress[0]
    endings = []
    for at in range(progress.first, progress.tokens):
        token = lattice.tokens[at]
        final_cost = graph.final_costs[token.state]
        if final_cost < math.inf:
            endings.append(_Suffix(at, EPSILON, _NO_SUFFIX, 0, token.cost + final_cost))
    return endings


@kernel
def _extend_to_start(
    lattice: Lattice, suffixes: list[_Suffix], wanted: int, within: float
) -> list[_Suffix]:
    """The ``wanted`` best whole paths that spell distinct strings. It adds to ``suffixes``.

    No more than ``wanted`` spellings need pass through one token.
    """
    # Negated numbers make ties go deep, not wide.
    queue = [(suffix.cost, -number) for number, suffix in enumerate(suffixes)]
    heapq.heapify(queue)
    passes = np.zeros(lattice.progress[0].tokens, np.int32)
    seen = {(whole(NO_TOKEN), 0)}  # Tokens with spellings. Numba needs a member to know the type.
    found = suffixes[:0]
    highest = queue[0][0] + within if queue else math.inf
    while queue and len(found) < wanted and queue[0][0] <= highest:
        _, negated = heapq.heappop(queue)
        number = -negated
        suffix = suffixes[number]
        if suffix.token == NO_TOKEN:
            found.append(suffix)
            continue
        if passes[suffix.token] == wanted or (suffix.token, suffix.spelling) in seen:
            continue
        passes[suffix.token] += 1
        seen.add((suffix.token, suffix.spelling))
        edge = lattice.tokens[suffix.token].edge
        while edge != NO_EDGE:
            longer = _extended(lattice, suffix, number, edge)
            if longer.cost <= highest:
                heapq.heappush(queue, (longer.cost, -len(suffixes)))
                suffixes.append(longer)
            edge = lattice.edges[edge].next
    return found


def best_paths(graph: Graph, lattice: Lattice, wanted: int, within: float = math.inf) -> BestPaths:
    """The best path of each of the ``wanted`` best clean strings: figure 2's line 18, for one.

    For more than one, the search must have kept all its edges.

    Args:
        within: a path that costs so much more than the best is not wanted.
    """
    return BestPaths(*_best_paths(graph, lattice, wanted, float(within)))


@kernel
def _best_paths(
    graph: Graph, lattice: Lattice, wanted: int, within: float
) -> tuple[Floats, Ints, Ints, Ints, Flags]:
    tokens = lattice.tokens
    suffixes = _endings(graph, lattice)
    found = _extend_to_start(lattice, suffixes, wanted, within)
    costs = np.empty(len(found))
    last_states = np.empty(len(found), np.int64)
    offsets = np.zeros(len(found) + 1, np.int64)
    symbols = []
    consumed = []
    for number, path in enumerate(found):
        suffix = suffixes[path.rest]
        while suffix.rest != _NO_SUFFIX:
            rest = suffixes[suffix.rest]
            consumes = tokens[rest.token].stage > tokens[suffix.token].stage
            if suffix.symbol != EPSILON or consumes:
                symbols.append(suffix.symbol)
                consumed.append(consumes)
            suffix = rest
        costs[number] = path.cost
        last_states[number] = tokens[suffix.token].state
        offsets[number + 1] = len(symbols)
    return costs, last_states, offsets, np.array(symbols), np.array(consumed)
