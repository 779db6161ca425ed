"""The memory that the Viterbi kernel works in, and what can be read from it afterwards."""

import functools
import math
from typing import NamedTuple

import numpy as np

from noisychannel.errors import InputError
from noisychannel.kernels.automata import EDGE, NO_TOKEN, PROGRESS, TOKEN, Errors, Graph, Lattice
from noisychannel.kernels.closures import BUCKETS_PER_WORD, CLOSURES
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.viterbi import viterbi
from noisychannel.kernels.viterbi_paths import BestPaths, best_paths

DEFAULT_CLOSURE = "EV2"

_FIRST_TOKENS = 1 << 15
_MOST_TOKENS = 1 << 27
_GROWTH = 4
_EDGES_PER_TOKEN = 4


class Beam(NamedTuple):
    """How many nats above a stage's best cost a state may be, and stay active."""

    width: float
    active: int = 0  # If above 0, the width is steered to keep about this many states active.
    narrowest: float = 0.0  # That it is steered to.


NO_BEAM = Beam(math.inf)


class Endings(NamedTuple):
    """The states that are active after the last symbol. Each array is ``[active state]``."""

    states: Ints
    costs: Floats  # Of the best path that stops there.

    def lowest_cost(self) -> float:
        """Infinite if there is no parse."""
        return float(self.costs.min(initial=math.inf))


class ViterbiWorkspace:
    """One thread's lattice, which grows when an input needs more.

    Args:
        all_edges: keep what ``best_paths`` needs to find more than one path.
    """

    def __init__(
        self, graph: Graph, errors: Errors, closure: str = DEFAULT_CLOSURE, all_edges: bool = False
    ) -> None:
        self._graph = graph
        self._errors = errors
        self._progress = np.zeros(1, PROGRESS)
        self._progress["closure"] = CLOSURES.index(closure)
        self._progress["all_edges"] = all_edges
        self._lattice = self._new_lattice(_FIRST_TOKENS)

    def _new_lattice(self, tokens: int) -> Lattice:
        buckets = int(self._graph.depths.max()) + 1
        return Lattice(
            progress=self._progress,
            tokens=np.empty(tokens, TOKEN),
            edges=np.empty(_EDGES_PER_TOKEN * tokens, EDGE),
            token_of=np.zeros(len(self._graph.depths), np.int32),
            claims=np.zeros(self._errors.costs.shape[1], np.int64),
            heap=np.empty(tokens, np.int32),
            heap_costs=np.empty(tokens),
            buckets=np.full(buckets, NO_TOKEN, np.int32),
            occupied=np.zeros(buckets // BUCKETS_PER_WORD + 1, np.int64),
            visited=np.empty(tokens, np.int32),
        )

    def search(self, noisy: Ints, beam: Beam = NO_BEAM) -> Endings:
        """Fill the lattice for one input, ``[position]``, in place of the last one's."""
        while True:
            width = float(beam.width)
            viterbi(
                self._graph, self._errors, self._lattice, noisy, width, beam.active, beam.narrowest
            )
            if not self._progress["full"].item():
                return self._endings()
            tokens = len(self._lattice.tokens)
            if tokens >= _MOST_TOKENS:
                raise InputError(
                    f"the search needs more than {_MOST_TOKENS // 10**6} million states for one "
                    "input. Narrow the beam."
                )
            self._lattice = self._new_lattice(_GROWTH * tokens)

    def _endings(self) -> Endings:
        first = self._progress["first"].item()
        end = self._progress["tokens"].item()
        tokens = self._lattice.tokens[first:end]
        return Endings(tokens["state"], tokens["cost"] + self._graph.final_costs[tokens["state"]])

    def best_paths(self, wanted: int, within: float = math.inf) -> BestPaths:
        """Of the last search, each with a different clean string."""
        return best_paths(self._graph, self._lattice, wanted, within)

    def best_paths_to(self, last_states: Ints, wanted: int) -> BestPaths:
        """Like ``best_paths``, among the paths that stop in one of these states."""
        self._chosen_final_costs[last_states] = self._graph.final_costs[last_states]
        graph = self._graph._replace(final_costs=self._chosen_final_costs)
        found = best_paths(graph, self._lattice, wanted)
        self._chosen_final_costs[last_states] = math.inf
        return found

    @functools.cached_property
    def _chosen_final_costs(self) -> Floats:
        return np.full(len(self._graph.final_costs), math.inf)
