"""The orders in which Amengual and Vidal's five algorithms visit the tokens of one stage.

Deletions stay within a stage and may form cycles, so each stage needs a shortest-path closure. A
token whose cost falls is put to ``wait``, and the closure takes ``next_waiting`` until none is
left. Figure and line numbers are the paper's.
"""

import numpy as np

from noisychannel.kernels.automata import NO_TOKEN, Graph, Lattice
from noisychannel.kernels.compiler import Ints, helper, kernel, whole
from noisychannel.kernels.costs import first_set

CLOSURES = ("EV1", "EV1PQ", "EV2", "EV3", "EV3v2")
EV1, EV1PQ, EV2, EV3, EV3V2 = range(len(CLOSURES))
BUCKETS_PER_WORD = 64

_UNVISITED = -1


@kernel
def _depth_first_order(starts: Ints, targets: Ints, start: int) -> Ints:
    """All the states, in an order in which only the back edges of a depth-first pass lead back."""
    states = len(starts) - 1
    next_arc = np.full(states, _UNVISITED)
    stack = np.empty(states, np.int64)
    order = np.empty(states, np.int64)
    unfinished = states
    for offset in range(states):
        root = (start + offset) % states
        if next_arc[root] != _UNVISITED:
            continue
        next_arc[root] = starts[root]
        stack[0] = root
        height = 1
        while height:
            state = stack[height - 1]
            if next_arc[state] == starts[state + 1]:
                height -= 1
                unfinished -= 1
                order[unfinished] = state
                continue
            target = targets[next_arc[state]]
            next_arc[state] += 1
            if next_arc[target] == _UNVISITED:
                next_arc[target] = starts[target]
                stack[height] = target
                height += 1
    return order


@kernel
def depths(starts: Ints, targets: Ints, start: int) -> Ints:
    """Figure 4's keys: each state's depth in the graph without its back edges, ``[state]``.

    Args:
        starts: each state's first arc, ``[state + 1]``.
        targets: ``[arc]``.
    """
    order = _depth_first_order(starts, targets, start)
    rank = np.empty(len(order), np.int64)
    for position, state in enumerate(order):
        rank[state] = position
    depth = np.zeros(len(order), np.int32)
    for state in order:
        for target in targets[starts[state] : starts[state + 1]]:
            if rank[target] > rank[state]:
                depth[target] = max(depth[target], depth[state] + 1)
    return depth


@helper
def _cheapest_by_scan(lattice: Lattice) -> int:
    """EV1: Dijkstra's choice, in figure 2's lines 6-11."""
    progress = lattice.progress[0]
    tokens = lattice.tokens
    found = whole(NO_TOKEN)
    for at in range(progress.first, progress.tokens):
        if tokens[at].waiting and (found == NO_TOKEN or tokens[at].cost < tokens[found].cost):
            found = at
    return found


@helper
def _heap_move(lattice: Lattice, source: int, target: int) -> None:
    lattice.heap[target] = lattice.heap[source]
    lattice.heap_costs[target] = lattice.heap_costs[source]


@helper
def _heap_push(lattice: Lattice, token: int, cost: float) -> None:
    progress = lattice.progress[0]
    hole = progress.heaped
    if hole == len(lattice.heap):
        progress.full = True
        return
    progress.heaped += 1
    while hole:
        parent = (hole - 1) // 2
        if lattice.heap_costs[parent] <= cost:
            break
        _heap_move(lattice, parent, hole)
        hole = parent
    lattice.heap[hole] = token
    lattice.heap_costs[hole] = cost


@helper
def _heap_pop(lattice: Lattice) -> int:
    progress = lattice.progress[0]
    costs = lattice.heap_costs
    top = whole(lattice.heap[0])
    progress.heaped -= 1
    last = progress.heaped
    hole = 0
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        if child + 1 < last and costs[child + 1] < costs[child]:
            child += 1
        if costs[child] >= costs[last]:
            break
        _heap_move(lattice, child, hole)
        hole = child
    _heap_move(lattice, last, hole)
    return top


@helper
def _cheapest_by_heap(lattice: Lattice) -> int:
    """EV1PQ. A token is added again whenever its cost falls, so older copies are passed over."""
    while lattice.progress[0].heaped:
        at = _heap_pop(lattice)
        if lattice.tokens[at].waiting:
            return at
    return NO_TOKEN


@helper
def _next_in_sweep(lattice: Lattice, last: int) -> int:
    """EV2, figure 3's lines 3-9: round and round, until a whole sweep finds nothing changed."""
    progress = lattice.progress[0]
    at = max(last, progress.first - 1)
    for _ in range(progress.tokens - progress.first):
        at += 1
        if at == progress.tokens:
            at = progress.first
        if lattice.tokens[at].waiting:
            return at
    return NO_TOKEN


@helper
def _add_to_bucket(lattice: Lattice, token: int, depth: int) -> None:
    """EV3, figure 5's lines 7 and 15."""
    progress = lattice.progress[0]
    lattice.tokens[token].next_in_bucket = lattice.buckets[depth]
    lattice.buckets[depth] = token
    word = depth // BUCKETS_PER_WORD
    lattice.occupied[word] |= 1 << (depth % BUCKETS_PER_WORD)
    # Within a closure only a back edge lowers this, which is the backtracking of lines 8-9.
    progress.lowest_word = min(progress.lowest_word, word)


@helper
def _shallowest(lattice: Lattice) -> int:
    """EV3, figure 5's line 4: take a token out of the first bucket that has any."""
    progress = lattice.progress[0]
    occupied = lattice.occupied
    while progress.lowest_word < len(occupied) and not occupied[progress.lowest_word]:
        progress.lowest_word += 1
    word = progress.lowest_word
    if word == len(occupied):
        return NO_TOKEN
    bit = first_set(occupied[word])
    depth = BUCKETS_PER_WORD * word + bit
    found = whole(lattice.buckets[depth])
    lattice.buckets[depth] = lattice.tokens[found].next_in_bucket
    if lattice.buckets[depth] == NO_TOKEN:
        occupied[word] &= ~(1 << bit)
    return found


@helper
def wait(graph: Graph, lattice: Lattice, at: int) -> None:
    """Have the closure visit token ``at``, whose cost has just fallen."""
    closure = lattice.progress[0].closure
    token = lattice.tokens[at]
    if closure == EV1PQ:
        _heap_push(lattice, at, token.cost)
    elif closure >= EV3 and not token.waiting:
        _add_to_bucket(lattice, at, graph.depths[token.state])
    token.waiting = True


@helper
def next_waiting(lattice: Lattice, last: int) -> int:
    """The token to visit after ``last``. Either may be ``NO_TOKEN``."""
    closure = lattice.progress[0].closure
    if closure == EV1:
        return _cheapest_by_scan(lattice)
    if closure == EV1PQ:
        return _cheapest_by_heap(lattice)
    if closure == EV2:
        return _next_in_sweep(lattice, last)
    return _shallowest(lattice)
