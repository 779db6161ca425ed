"""Error-correcting Viterbi search over an automaton: Amengual and Vidal's parser.

A *token* is a state that is active after some number of input symbols, its *stage*. Substitutions
and insertions lead to the next stage. Deletions stay within one, and since they form cycles, each
stage ends with a shortest-path closure. The five closures differ only in the order in which they
visit tokens. All costs are negative logarithms.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, helper, kernel, lean_kernel, whole
from noisychannel.kernels.costs import first_set
from noisychannel.kernels.keys import mixed

CLOSURES = ("EV1", "EV1PQ", "EV2", "EV3", "EV3v2")
_EV1, _EV1PQ, _EV2, _EV3, _EV3V2 = range(5)
EPSILON = -1  # On an arc, no symbol. On an edge, no clean symbol: an insertion, or such an arc.

ARC = np.dtype([("symbol", "i4"), ("target", "i4"), ("cost", "f8")])
TOKEN = np.dtype(
    [
        ("cost", "f8"),
        ("state", "i4"),
        ("stage", "i4"),
        ("edge", "i4"),
        ("link", "i4"),
        ("waiting", "?"),
        ("listed", "?"),
    ],
    align=True,
)
EDGE = np.dtype([("cost", "f8"), ("origin", "i4"), ("symbol", "i4"), ("other", "i4")], align=True)
SEARCH = np.dtype(
    [
        *(
            (name, "i8")
            for name in (
                "tokens",
                "edges",
                "stage",
                "first",
                "closure",
                "heaped",
                "listed",
                "bucket",
                "best",
                "visits",
            )
        ),
        ("limit", "f8"),
        ("beam", "f8"),
        ("lattice", "?"),
        ("full", "?"),
    ],
    align=True,
)

_FEW_ARCS = 24
_STEERING, _NARROWEST, _WIDEST = 0.7, 6.0, 40.0


class Graph(NamedTuple):
    """A state without an arc for a symbol tries its backoff state's, at the backoff cost."""

    starts: Ints  # [state + 1], into ``arcs``, which are sorted by symbol within a state
    arcs: np.ndarray  # ARC
    backoffs: Ints  # [state], or -1
    backoff_costs: Floats
    final_costs: Floats
    depths: Ints  # [state], EV3's keys
    start: int


class Errors(NamedTuple):
    """The channel. The last row is deletion. With no rows, the input is taken as it is."""

    costs: Floats  # [noisy symbol + 1, clean symbol]
    cheapest: Ints  # Each row's clean symbols by rising cost.
    insertion: Floats  # [noisy symbol]


class Lattice(NamedTuple):
    """Scratch space, and the result. The search stops with ``full`` set if it runs out."""

    search: np.ndarray  # SEARCH, [1]
    tokens: np.ndarray  # TOKEN
    edges: np.ndarray  # EDGE; a token's incoming edges are linked by ``other``
    token_of: Ints  # [state], valid if that token is of this stage and state
    claims: Ints  # [clean symbol]
    heap: Ints  # EV1PQ's tokens, and EV3v2's list
    heap_costs: Floats
    buckets: Ints  # [depth], EV3's first waiting token, or -1
    occupied: Ints  # A bit for each bucket.


@kernel
def depths(starts: Ints, targets: Ints, start: int) -> Ints:
    """Each state's depth in the graph that is left when a depth-first pass removes back edges."""
    states = len(starts) - 1
    cursor, stack, finished = (
        np.full(states, -1),
        np.empty(states, np.int64),
        np.empty(states, np.int64),
    )
    rank, depth, done = np.zeros(states, np.int64), np.zeros(states, np.int32), 0
    for offset in range(states):
        root = (start + offset) % states
        height = int(cursor[root] < 0)
        if height:
            stack[0], cursor[root] = root, starts[root]
        while height:
            state = stack[height - 1]
            if cursor[state] == starts[state + 1]:
                finished[done], rank[state], done, height = state, done, done + 1, height - 1
                continue
            target = targets[cursor[state]]
            cursor[state] += 1
            if cursor[target] < 0:
                stack[height], cursor[target], height = target, starts[target], height + 1
    for state in finished[::-1]:
        for target in targets[starts[state] : starts[state + 1]]:
            if rank[target] < rank[state]:
                depth[target] = max(depth[target], depth[state] + 1)
    return depth


@helper
def _heap_push(lattice: Lattice, token: int, cost: float) -> None:
    search, heap, costs = lattice.search[0], lattice.heap, lattice.heap_costs
    at = search.heaped
    if at == len(heap):
        search.full = True
        return
    search.heaped += 1
    while at and costs[(at - 1) // 2] > cost:
        heap[at], costs[at], at = heap[(at - 1) // 2], costs[(at - 1) // 2], (at - 1) // 2
    heap[at], costs[at] = token, cost


@helper
def _heap_pop(lattice: Lattice) -> int:
    search, heap, costs = lattice.search[0], lattice.heap, lattice.heap_costs
    search.heaped -= 1
    top, size, at = heap[0], search.heaped, 0
    while 2 * at + 1 < size:
        child = 2 * at + 1 + (2 * at + 2 < size and costs[2 * at + 2] < costs[2 * at + 1])
        if costs[child] >= costs[size]:
            break
        heap[at], costs[at], at = heap[child], costs[child], child
    heap[at], costs[at] = heap[size], costs[size]
    return int(top)


@helper
def _relax(
    graph: Graph, lattice: Lattice, origin: int, state: int, symbol: int, cost: float
) -> None:
    """Offer ``state`` a path of this total cost. If it is the best yet, the token waits."""
    search, tokens = lattice.search[0], lattice.tokens
    if search.tokens == len(tokens) or search.edges == len(lattice.edges):
        search.full = True
        return
    at = lattice.token_of[state]
    if not (search.first <= at < search.tokens and tokens[at].state == state):
        at = lattice.token_of[state] = search.tokens
        search.tokens += 1
        fresh = tokens[at]
        fresh.cost, fresh.state, fresh.stage, fresh.edge = math.inf, state, search.stage, -1
        fresh.waiting = fresh.listed = False
    token = tokens[at]
    if search.lattice or token.edge < 0:
        lattice.edges[search.edges].other, token.edge = token.edge, search.edges
        search.edges += 1
    elif cost >= token.cost:
        return
    edge = lattice.edges[token.edge]
    edge.cost, edge.origin, edge.symbol = cost, origin, symbol
    if cost >= token.cost:
        return
    token.cost = cost
    if cost < tokens[search.best].cost or search.best < search.first:
        search.best, search.limit = at, min(search.limit, cost + search.beam)
    if search.closure == _EV1PQ:
        _heap_push(lattice, at, cost)
    elif search.closure >= _EV3 and not token.waiting:
        depth = graph.depths[state]
        token.link, lattice.buckets[depth] = lattice.buckets[depth], at
        lattice.occupied[depth >> 6] |= 1 << (depth & 63)
        search.bucket = min(search.bucket, depth >> 6)  # Only a back edge lowers this mid-closure.
    token.waiting = True


@helper
def _follow(
    graph: Graph, lattice: Lattice, origin: int, state: int, symbol: int, cost: float
) -> bool:
    """Take a state's own arcs for one symbol. Returns whether it has any."""
    arcs, search = graph.arcs, lattice.search[0]
    low, high = graph.starts[state], graph.starts[state + 1]
    end = high
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if arcs[middle].symbol < symbol else (low, middle)
    while high < end and arcs[high].symbol == symbol:
        if cost + arcs[high].cost < search.limit:
            _relax(graph, lattice, origin, arcs[high].target, symbol, cost + arcs[high].cost)
        high += 1
    return bool(high > low)


@helper
def _take_arcs(graph: Graph, errors: Errors, lattice: Lattice, origin: int, row: int) -> None:
    """Substitute noisy symbol ``row`` for each arc's symbol, or with the last row delete it.

    Down the chain of backoffs, a symbol belongs to the first state that has it. ``claims`` holds
    the number of the visit that last found each symbol.
    """
    search, claims, state = lattice.search[0], lattice.claims, lattice.tokens[origin].state
    cost = highest = lattice.tokens[origin].cost
    first_visit, lowest = search.visits + 1, errors.costs[row, errors.cheapest[row, 0]]
    while state >= 0 and highest + lowest < search.limit:
        search.visits += 1
        if graph.starts[state + 1] - graph.starts[state] <= _FEW_ARCS:
            for at in range(graph.starts[state], graph.starts[state + 1]):
                arc = graph.arcs[at]
                if arc.symbol != EPSILON and not first_visit <= claims[arc.symbol] < search.visits:
                    claims[arc.symbol], total = (
                        search.visits,
                        cost + errors.costs[row, arc.symbol] + arc.cost,
                    )
                    if total < search.limit:
                        _relax(graph, lattice, origin, arc.target, arc.symbol, total)
        else:
            for rank in range(errors.cheapest.shape[1]):
                symbol = errors.cheapest[row, rank]
                if not highest + errors.costs[row, symbol] < search.limit:
                    break
                if claims[symbol] < first_visit and _follow(
                    graph, lattice, origin, state, symbol, cost + errors.costs[row, symbol]
                ):
                    claims[symbol] = search.visits
        state, cost = graph.backoffs[state], cost + graph.backoff_costs[state]
        highest = max(highest, cost)


@helper
def _next_waiting(lattice: Lattice, last: int) -> int:
    """The next token for the closure to visit after ``last``, or -1 when none is waiting."""
    search, tokens = lattice.search[0], lattice.tokens
    found = -1
    if search.closure == _EV1:
        for at in range(search.first, search.tokens):
            if tokens[at].waiting and (found < 0 or tokens[at].cost < tokens[found].cost):
                found = at
    elif search.closure == _EV1PQ:
        while found < 0 and search.heaped:
            at = _heap_pop(lattice)
            found = at if tokens[at].waiting else -1
    elif search.closure == _EV2:  # Round and round, until a whole sweep finds nothing changed.
        at = max(last, search.first - 1)
        for _ in range(search.tokens - search.first):
            at = at + 1 if at + 1 < search.tokens else search.first
            if tokens[at].waiting:
                return at
    else:
        while search.bucket < len(lattice.occupied) and not lattice.occupied[search.bucket]:
            search.bucket += 1
        if search.bucket < len(lattice.occupied):
            depth = 64 * search.bucket + first_set(lattice.occupied[search.bucket])
            found = lattice.buckets[depth]
            lattice.buckets[depth] = tokens[found].link
            if tokens[found].link < 0:
                lattice.occupied[search.bucket] &= ~(1 << (depth & 63))
    return found


@helper
def _close(graph: Graph, errors: Errors, lattice: Lattice) -> None:
    search, at = lattice.search[0], whole(-1)
    search.listed = 0
    while True:
        at = _next_waiting(lattice, at)
        if at < 0:
            return
        token = lattice.tokens[at]
        token.waiting = False
        if token.cost >= search.limit:
            continue
        if search.closure == _EV3V2 and not token.listed:
            lattice.heap[search.listed], token.listed = at, True
            search.listed += 1
        first = graph.starts[token.state]
        if first < graph.starts[token.state + 1] and graph.arcs[first].symbol == EPSILON:
            _follow(graph, lattice, at, token.state, EPSILON, token.cost)
        if len(errors.costs):
            _take_arcs(graph, errors, lattice, at, len(errors.costs) - 1)


@helper
def _advance(graph: Graph, errors: Errors, lattice: Lattice, origin: int, symbol: int) -> None:
    token = lattice.tokens[origin]
    if not len(errors.costs):
        state, cost = token.state, token.cost
        while state >= 0 and not _follow(graph, lattice, origin, state, symbol, cost):
            state, cost = graph.backoffs[state], cost + graph.backoff_costs[state]
        return
    _take_arcs(graph, errors, lattice, origin, symbol)
    if token.cost + errors.insertion[symbol] < lattice.search[0].limit:
        _relax(graph, lattice, origin, token.state, EPSILON, token.cost + errors.insertion[symbol])


@lean_kernel
def viterbi(
    graph: Graph, errors: Errors, lattice: Lattice, noisy: Ints, beam: float, active: int
) -> None:
    """Fill the lattice. Its last stage is the tokens from ``search.first`` on.

    With ``active`` above 0, the beam is steered so as to keep about that many tokens in a stage.
    """
    search = lattice.search[0]
    search.tokens = search.edges = search.stage = search.first = search.heaped = search.bucket = (
        search.best
    ) = 0
    search.beam, search.limit, search.full = beam, beam, False
    _relax(graph, lattice, -1, graph.start, EPSILON, 0.0)
    for stage in range(len(noisy) + 1):
        _close(graph, errors, lattice)
        if stage == len(noisy) or search.full or search.first == search.tokens:
            return
        first, count, limit, best = (
            search.first,
            search.tokens - search.first,
            search.limit,
            search.best,
        )
        search.first, search.stage, search.limit = search.tokens, stage + 1, math.inf
        if active:
            search.beam = min(
                max(search.beam + _STEERING * math.log(active / count), _NARROWEST), _WIDEST
            )
        listed = search.closure == _EV3V2
        # The best token goes first, so that the beam is narrow from the start.
        for at in range(-1, search.listed if listed else count):
            origin = best if at < 0 else lattice.heap[at] if listed else first + at
            if lattice.tokens[origin].cost < limit and (at < 0 or origin != best):
                _advance(graph, errors, lattice, origin, noisy[stage])


@kernel
def best_paths(graph: Graph, lattice: Lattice, wanted: int) -> tuple[Floats, Ints, Ints, Ints]:
    """The best paths with distinct clean strings: costs, last states, offsets, and their steps.

    A step is (clean symbol or EPSILON, whether it consumes a noisy one). The search runs backwards,
    with each token's cost as an exact heuristic, and takes at most ``wanted`` suffixes through one.
    """
    search, tokens, edges = lattice.search[0], lattice.tokens, lattice.edges
    # A partial path is (token, the path that it extends, symbol, hash of its clean suffix).
    paths = [(0, 0, 0, 0)][:0]
    queue = [(0.0, 0)][:0]  # Negated numbers make ties go deep, not wide.
    for at in range(search.first, search.tokens):
        if graph.final_costs[tokens[at].state] < math.inf:
            queue.append((tokens[at].cost + graph.final_costs[tokens[at].state], -len(paths)))
            paths.append((at, -1, EPSILON, 0))
    heapq.heapify(queue)
    seen, visits = {(0, 0)}, np.zeros(search.tokens, np.int32)
    seen.clear()
    costs, states, offsets, steps = [0.0][:0], [0][:0], [0], [0][:0]
    while queue and len(costs) < wanted:
        cost, number = heapq.heappop(queue)
        at, _, _, suffix = paths[-number]
        if at < 0:
            costs.append(cost)
            at, following, symbol, _ = paths[paths[-number][1]]
            while following >= 0:
                consumes = tokens[paths[following][0]].stage - tokens[at].stage
                if symbol != EPSILON or consumes:
                    steps.extend([symbol, consumes])
                at, following, symbol, _ = paths[following]
            states.append(tokens[at].state)
            offsets.append(len(steps) // 2)
        elif visits[at] < wanted and (at, suffix) not in seen:
            visits[at] += 1
            seen.add((at, suffix))
            edge = tokens[at].edge
            while edge >= 0:
                symbol = whole(edges[edge].symbol)
                longer = suffix if symbol == EPSILON else whole(mixed(np.uint64(suffix), symbol))
                heapq.heappush(queue, (cost + (edges[edge].cost - tokens[at].cost), -len(paths)))
                paths.append((whole(edges[edge].origin), -number, symbol, longer))
                edge = edges[edge].other
    return np.array(costs), np.array(states), np.array(offsets), np.array(steps).reshape(-1, 2)
