"""Amengual and Vidal's error-correcting Viterbi search, with their section 6's beam.

Each stage closes under deletions, in one of the orders of ``closures``. Substitutions and
insertions then lead to the next. ``automata`` defines the terms. Figures and lines are the paper's.
"""

import math
from typing import NamedTuple

from noisychannel.kernels.automata import (
    DELETION_ROW,
    EPSILON,
    NO_EDGE,
    NO_STATE,
    NO_TOKEN,
    Errors,
    Graph,
    Lattice,
)
from noisychannel.kernels.closures import EV3V2, next_waiting, wait
from noisychannel.kernels.compiler import Ints, helper, lean_kernel, whole

# Past this many arcs, it is quicker to look up the few symbols that are cheap enough.
_FEW_ARCS = 24
# A steered beam moves by this many nats when a stage's size is off by a factor of e.
_STEERING = 0.7
_WIDEST_BEAM = 40.0


@helper
def _token_for(lattice: Lattice, state: int) -> int:
    """The state's token in this stage, which is made if there is none."""
    progress = lattice.progress[0]
    at = whole(lattice.token_of[state])
    if progress.first <= at < progress.tokens and lattice.tokens[at].state == state:
        return at
    at = whole(progress.tokens)
    progress.tokens += 1
    lattice.token_of[state] = at
    token = lattice.tokens[at]
    token.cost = math.inf
    token.state = state
    token.stage = progress.stage
    token.edge = NO_EDGE
    token.waiting = False
    token.listed = False
    return at


@helper
def _relax(
    graph: Graph, lattice: Lattice, origin: int, state: int, symbol: int, cost: float
) -> None:
    """Offer ``state`` a path of this total cost, from token ``origin`` by a clean ``symbol``."""
    progress = lattice.progress[0]
    if progress.tokens == len(lattice.tokens) or progress.edges == len(lattice.edges):
        progress.full = True
        return
    at = _token_for(lattice, state)
    token = lattice.tokens[at]
    improves = cost < token.cost
    if progress.all_edges or token.edge == NO_EDGE:
        lattice.edges[progress.edges].next = token.edge
        token.edge = progress.edges
        progress.edges += 1
    elif not improves:
        return
    edge = lattice.edges[token.edge]
    edge.cost = cost
    edge.origin = origin
    edge.symbol = symbol
    if not improves:
        return
    token.cost = cost
    if cost < lattice.tokens[progress.best].cost or progress.best < progress.first:
        progress.best = at
        progress.limit = min(progress.limit, cost + progress.beam)
    wait(graph, lattice, at)


@helper
def _first_arc(graph: Graph, state: int, symbol: int) -> int:
    """Where the state's arcs for ``symbol`` start, or would start."""
    low = whole(graph.starts[state])
    high = whole(graph.starts[state + 1])
    while low < high:
        middle = (low + high) >> 1
        if graph.arcs[middle].symbol < symbol:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _follow(
    graph: Graph, lattice: Lattice, origin: int, state: int, symbol: int, cost: float, least: float
) -> bool:
    """Take a state's own arcs for one symbol, after ``cost``. Returns whether it has any.

    A total below ``least`` is raised to it.
    """
    end = graph.starts[state + 1]
    first = _first_arc(graph, state, symbol)
    at = first
    while at < end and graph.arcs[at].symbol == symbol:
        total = max(cost + graph.arcs[at].cost, least)
        if total < lattice.progress[0].limit:
            _relax(graph, lattice, origin, graph.arcs[at].target, symbol, total)
        at += 1
    return at > first


class _Visit(NamedTuple):
    """To one state in a token's chain of backoffs. Visits are numbered, for ``Lattice.claims``."""

    origin: int  # The token.
    row: int  # Of ``Errors``.
    state: int
    cost: float  # The token's, plus the backoffs so far.
    highest: float  # The highest ``cost`` plus ``Graph.least_costs`` so far: no arc gives less.
    least: float  # Below this, ``cost`` plus an arc's is not believed.
    number: int
    first_number: int  # That of the visit to the token's own state.


@helper
def _take_every_arc(graph: Graph, errors: Errors, lattice: Lattice, visit: _Visit) -> None:
    for at in range(graph.starts[visit.state], graph.starts[visit.state + 1]):
        arc = graph.arcs[at]
        if arc.symbol == EPSILON or visit.first_number <= lattice.claims[arc.symbol] < visit.number:
            continue
        lattice.claims[arc.symbol] = visit.number
        edit_cost = errors.costs[visit.row, arc.symbol]
        total = max(visit.cost + edit_cost + arc.cost, visit.least + edit_cost)
        if total < lattice.progress[0].limit:
            _relax(graph, lattice, visit.origin, arc.target, arc.symbol, total)


@helper
def _take_cheap_symbols(graph: Graph, errors: Errors, lattice: Lattice, visit: _Visit) -> None:
    """A symbol too dear here goes unclaimed. ``highest`` keeps later states from taking it."""
    for rank in range(errors.cheapest.shape[1]):
        symbol = errors.cheapest[visit.row, rank]
        edit_cost = errors.costs[visit.row, symbol]
        if visit.highest + edit_cost >= lattice.progress[0].limit:
            break
        if lattice.claims[symbol] >= visit.first_number:
            continue
        cost = visit.cost + edit_cost
        least = visit.least + edit_cost
        found = _follow(graph, lattice, visit.origin, visit.state, symbol, cost, least)
        if found:
            lattice.claims[symbol] = visit.number


@helper
def _take_arcs(graph: Graph, errors: Errors, lattice: Lattice, origin: int, row: int) -> None:
    """Substitute noisy symbol ``row`` for each arc's symbol, or with ``DELETION_ROW`` delete it.

    Down the chain of backoffs, a symbol belongs to the first state that has it, which claims it.

    Backoff weights above 1 can give a symbol a probability above 1. Deleting it round a cycle
    could then gain for ever, so for a deletion that probability counts as 1.
    """
    progress = lattice.progress[0]
    state = lattice.tokens[origin].state
    cost = lattice.tokens[origin].cost
    highest = -math.inf
    least = -math.inf
    least_after_backoff = cost if row == DELETION_ROW else -math.inf
    first_number = progress.visits + 1
    rank = 0  # Of the cheapest symbol that is not claimed.
    while state != NO_STATE:
        highest = max(highest, cost + graph.least_costs[state])
        if highest + errors.costs[row, errors.cheapest[row, rank]] >= progress.limit:
            return
        progress.visits += 1
        visit = _Visit(origin, row, state, cost, highest, least, progress.visits, first_number)
        if graph.starts[state + 1] - graph.starts[state] <= _FEW_ARCS:
            _take_every_arc(graph, errors, lattice, visit)
        else:
            _take_cheap_symbols(graph, errors, lattice, visit)
        while lattice.claims[errors.cheapest[row, rank]] >= first_number:
            rank += 1
            if rank == errors.cheapest.shape[1]:
                return
        cost += graph.backoff_costs[state]
        least = least_after_backoff
        state = graph.backoffs[state]


@helper
def _has_empty_arcs(graph: Graph, state: int) -> bool:
    first = graph.starts[state]  # ``EPSILON`` sorts before every symbol.
    return bool(first < graph.starts[state + 1] and graph.arcs[first].symbol == EPSILON)


@helper
def _close(graph: Graph, errors: Errors, lattice: Lattice) -> None:
    """Take deletions and empty arcs until no cost falls: figure 2's lines 6-11, or 3's or 5's."""
    progress = lattice.progress[0]
    progress.listed = 0
    at = whole(NO_TOKEN)
    while True:
        at = next_waiting(lattice, at)
        if at == NO_TOKEN:
            return
        token = lattice.tokens[at]
        token.waiting = False
        if token.cost >= progress.limit:
            continue
        if progress.closure == EV3V2 and not token.listed:
            token.listed = True
            lattice.visited[progress.listed] = at
            progress.listed += 1
        if _has_empty_arcs(graph, token.state):
            _follow(graph, lattice, at, token.state, EPSILON, token.cost, -math.inf)
        if len(errors.costs):
            _take_arcs(graph, errors, lattice, at, DELETION_ROW)


@helper
def _match(graph: Graph, lattice: Lattice, origin: int, symbol: int) -> None:
    """Take the arcs for exactly ``symbol``, backing off until a state has some."""
    state = lattice.tokens[origin].state
    cost = lattice.tokens[origin].cost
    while state != NO_STATE:
        found = _follow(graph, lattice, origin, state, symbol, cost, -math.inf)
        if found:
            return
        cost += graph.backoff_costs[state]
        state = graph.backoffs[state]


@helper
def _consume(graph: Graph, errors: Errors, lattice: Lattice, origin: int, noisy: int) -> None:
    """From a token of the stage before, by each substitution and by an insertion."""
    if not len(errors.costs):
        _match(graph, lattice, origin, noisy)
        return
    _take_arcs(graph, errors, lattice, origin, noisy)
    token = lattice.tokens[origin]
    inserted = token.cost + errors.insertion[noisy]
    if inserted < lattice.progress[0].limit:
        _relax(graph, lattice, origin, token.state, EPSILON, inserted)


@helper
def _advance(graph: Graph, errors: Errors, lattice: Lattice, noisy: int) -> None:
    """Open the next stage from the tokens within the beam: figure 2's lines 12-16."""
    progress = lattice.progress[0]
    in_closure_order = progress.closure == EV3V2
    first = progress.first
    count = progress.listed if in_closure_order else progress.tokens - first
    best = progress.best
    limit = progress.limit
    progress.first = progress.tokens
    progress.stage += 1
    progress.limit = math.inf
    # The best token has an extra turn at the start, so that the beam is narrow at once. It shares
    # the loop because each call of ``_consume`` is compiled as a copy.
    for turn in range(-1, count):
        origin = best
        if turn >= 0:
            origin = lattice.visited[turn] if in_closure_order else first + turn
            if origin == best:
                continue
        if lattice.tokens[origin].cost < limit:
            _consume(graph, errors, lattice, origin, noisy)


@helper
def _begin(graph: Graph, lattice: Lattice, beam: float) -> None:
    """Figure 2's lines 1-3."""
    progress = lattice.progress[0]
    progress.tokens = 0
    progress.edges = 0
    progress.heaped = 0
    progress.stage = 0
    progress.first = 0
    progress.best = 0
    progress.lowest_word = 0
    progress.beam = beam
    progress.limit = beam
    progress.full = False
    _relax(graph, lattice, NO_TOKEN, graph.start, EPSILON, 0.0)


@lean_kernel
def viterbi(
    graph: Graph,
    errors: Errors,
    lattice: Lattice,
    noisy: Ints,
    beam: float,
    active: int,
    narrowest: float,
) -> None:
    """Fill the lattice, unless ``progress.full`` ends up set. ``progress`` is at its last stage.

    With ``active`` above 0, the beam is steered so as to keep about that many tokens in a stage.
    """
    progress = lattice.progress[0]
    _begin(graph, lattice, beam)
    while True:
        _close(graph, errors, lattice)
        count = progress.tokens - progress.first
        if progress.stage == len(noisy) or progress.full or not count:
            return
        if active:
            steered = progress.beam + _STEERING * math.log(active / count)
            progress.beam = min(max(steered, narrowest), _WIDEST_BEAM)
        _advance(graph, errors, lattice, noisy[progress.stage])
