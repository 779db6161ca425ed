"""A lattice of choices over a text, composed with a back-off n-gram, and the sums over its paths.

A *choice* covers some tokens of the text and spells them as some of the n-gram's symbols. A *node*
is a place between tokens together with the n-gram's state there, and an *edge* is one choice taken
from one node. All scores are logarithms.
"""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.automata import NO_STATE
from noisychannel.kernels.compiler import Floats, Ints, helper, kernel, view_helper, whole
from noisychannel.kernels.threads import interruptibly

# Symbols that a choice may spell besides the n-gram's own.
END = -2  # A sentence ends, and another starts.
RESET = -3  # Something that the n-gram knows nothing of. It costs nothing, and clears the context.

_NO_NODE = -1
_CELLS_PER_CHOICE = 1000  # Following a choice from every node can take as long as so many cells.
_MISSING = -25.0  # The score of what a closed model rules out, since text must have some reading.


class NGram(NamedTuple):
    """A deterministic automaton with back-off."""

    starts: Ints  # [state + 1], into the arcs, which are sorted by symbol within a state
    symbols: Ints  # [arc]
    targets: Ints  # [arc]
    log_probs: Floats  # [arc]
    backoffs: Ints  # [state]
    log_backoffs: Floats  # [state]
    finals: Floats  # [state]
    start: int
    root: int  # The state without context.


class Choices(NamedTuple):
    """In order of their first token. Those at token t are ``starts[t]`` to ``starts[t + 1]``."""

    starts: Ints  # [token + 1]
    spans: Ints  # [choice], how many tokens it covers
    offsets: Ints  # [choice + 1], into ``symbols``
    symbols: Ints


class Edges(NamedTuple):
    """Each array is ``[edge]``. None enters a node after one has left it. Node 0 is the start."""

    origins: Ints
    targets: Ints
    choices: Ints
    scores: Floats  # The n-gram's share, without its weight.
    last_nodes: Ints  # [node at the text's end]
    nodes: int


@helper
def _find_arc(ngram: NGram, state: int, symbol: int) -> int:
    """By bisection; -1 if the state has none."""
    low = whole(ngram.starts[state])
    end = whole(ngram.starts[state + 1])
    # A state without context has every symbol, so each is at its own place.
    if 0 <= symbol < end - low and ngram.symbols[low + symbol] == symbol:
        return low + symbol
    high = end
    while low < high:
        middle = (low + high) // 2
        if ngram.symbols[middle] < symbol:
            low = middle + 1
        else:
            high = middle
    return low if low < end and ngram.symbols[low] == symbol else -1


@helper
def _step(ngram: NGram, state: int, symbol: int) -> tuple[int, float]:
    """The next state, and ln Pr[symbol | state]."""
    if symbol == RESET:
        return whole(ngram.root), 0.0
    if symbol == END:
        return whole(ngram.start), max(ngram.finals[state], _MISSING)
    score = 0.0
    while state != NO_STATE:
        arc = _find_arc(ngram, state, symbol)
        if arc >= 0:
            return whole(ngram.targets[arc]), score + ngram.log_probs[arc]
        score += ngram.log_backoffs[state]
        state = whole(ngram.backoffs[state])
    return whole(ngram.root), _MISSING


@helper
def _spell(ngram: NGram, state: int, symbols: Ints, first: int, end: int) -> tuple[int, float]:
    total = 0.0
    for at in range(first, end):
        state, score = _step(ngram, state, whole(symbols[at]))
        total += score
    return state, total


@kernel
def spell_each(ngram: NGram, states: Ints, symbols: Ints, offsets: Ints) -> tuple[Ints, Floats]:
    """From each of ``states``, ``[string]``, the state after that string and its score."""
    reached = np.empty(len(states), np.int64)
    scores = np.empty(len(states))
    for at in range(len(states)):
        state = whole(states[at])
        reached[at], scores[at] = _spell(ngram, state, symbols, offsets[at], offsets[at + 1])
    return reached, scores


@view_helper
def _node_in_state(node: int, older: list[int], node_states: list[int], state: int) -> int:
    """Along the list of one place's nodes; ``_NO_NODE`` if it has none."""
    while node != _NO_NODE and node_states[node] != state:
        node = older[node]
    return node


def compose(ngram: NGram, choices: Choices, scores: Floats, weight: float, beam: float) -> Edges:
    """The paths that stay within ``beam`` of the best one to each place.

    Args:
        scores: each choice's own, ``[choice]``.
        weight: of the n-gram's scores, for pruning.
    """
    return Edges(
        *interruptibly(
            lambda: _compose(ngram, choices, scores, weight, beam), _CELLS_PER_CHOICE * len(scores)
        )
    )


@kernel
def _compose(
    ngram: NGram, choices: Choices, scores: Floats, weight: float, beam: float
) -> tuple[Ints, Ints, Ints, Floats, Ints, int]:
    """The fields of ``Edges``, as the plain tuple that ``kernel`` asks for."""
    places = len(choices.starts)
    # The nodes at a place form a linked list.
    newest = np.full(places, _NO_NODE)
    best_at = np.full(places, -math.inf)
    node_states = [whole(ngram.root)]
    node_scores = [0.0]
    older = [whole(_NO_NODE)]
    newest[0] = 0
    best_at[0] = 0.0
    edges = [(whole(0), whole(0), whole(0), 0.0)][:0]  # Numba needs a member to know the type.

    for place in range(places - 1):
        node = newest[place]
        while node != _NO_NODE:
            for choice in range(choices.starts[place], choices.starts[place + 1]):
                after = place + choices.spans[choice]
                score = node_scores[node] + scores[choice]
                if node_scores[node] < best_at[place] - beam or score < best_at[after] - beam:
                    continue
                first = choices.offsets[choice]
                end = choices.offsets[choice + 1]
                state, log_prob = _spell(ngram, node_states[node], choices.symbols, first, end)
                score += weight * log_prob
                if score < best_at[after] - beam:
                    continue
                target = _node_in_state(newest[after], older, node_states, state)
                if target == _NO_NODE:
                    target = len(node_states)
                    node_states.append(state)
                    node_scores.append(score)
                    older.append(newest[after])
                    newest[after] = target
                node_scores[target] = max(node_scores[target], score)
                best_at[after] = max(best_at[after], score)
                edges.append((node, target, whole(choice), log_prob))
            node = older[node]

    last_nodes = [newest[places - 1]]
    while older[last_nodes[-1]] != _NO_NODE:
        last_nodes.append(older[last_nodes[-1]])
    return (
        np.array([origin for origin, _, _, _ in edges]),
        np.array([target for _, target, _, _ in edges]),
        np.array([choice for _, _, choice, _ in edges]),
        np.array([score for _, _, _, score in edges]),
        np.array(last_nodes),
        len(node_states),
    )


@helper
def _add_logs(a: float, b: float) -> float:
    high = max(a, b)
    if high == -math.inf:
        return high
    return high + math.log1p(math.exp(min(a, b) - high))


@kernel
def posteriors(edges: Edges, scores: Floats) -> Floats:
    """The forward-backward algorithm: the share of all paths that take each choice, ``[choice]``.

    ::

        Pr[edge] = alpha(origin) exp(score) beta(target) / sum of alpha at the end
    """
    alpha = np.full(edges.nodes, -math.inf)
    alpha[0] = 0.0
    for at in range(len(edges.origins)):
        arriving = alpha[edges.origins[at]] + edges.scores[at] + scores[edges.choices[at]]
        alpha[edges.targets[at]] = _add_logs(alpha[edges.targets[at]], arriving)
    total = -math.inf
    for node in edges.last_nodes:
        total = _add_logs(total, alpha[node])

    # Going back, ``through`` is alpha times beta over the total, so it needs no logarithms.
    through = np.zeros(edges.nodes)
    for node in edges.last_nodes:
        through[node] = math.exp(alpha[node] - total)
    taken = np.zeros(len(scores))
    for at in range(len(edges.origins) - 1, -1, -1):
        target = edges.targets[at]
        if through[target] > 0:
            arriving = alpha[edges.origins[at]] + edges.scores[at] + scores[edges.choices[at]]
            share = through[target] * math.exp(arriving - alpha[target])
            through[edges.origins[at]] += share
            taken[edges.choices[at]] += share
    return taken


@kernel
def best_to_end(edges: Edges, scores: Floats) -> Floats:
    """The score of the best path from each node to the text's end, ``[node]``."""
    best = np.full(edges.nodes, -math.inf)
    for node in edges.last_nodes:
        best[node] = 0.0
    for at in range(len(edges.origins) - 1, -1, -1):
        onward = edges.scores[at] + scores[edges.choices[at]] + best[edges.targets[at]]
        best[edges.origins[at]] = max(best[edges.origins[at]], onward)
    return best
