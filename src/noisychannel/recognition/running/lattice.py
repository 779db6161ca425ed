"""All the readings of a passage, and their posteriors at a given error rate."""

import heapq
import itertools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noisychannel.kernels import lattice as kernels
from noisychannel.kernels.compiler import Floats
from noisychannel.kernels.lattice import Choices, Edges, NGram
from noisychannel.recognition.running.choices import Choice, Unit
from noisychannel.recognition.running.error_rate import log_normaliser

# A real word for another pays the channel first and gains from the words after it, so this is wide.
BEAM = 16.0


class Conditions(NamedTuple):
    """How a lattice is scored."""

    weight: float  # The power to which the source is raised.
    log_factor: float  # ln f, by which the channel's odds of an error are multiplied.


def _column(choices: list[Choice], field: str, dtype: type = np.float64) -> np.ndarray:
    return np.fromiter(map(operator.attrgetter(field), choices), dtype, len(choices))


class TextLattice:
    """The units' choices in one list, composed with an n-gram.

    Args:
        pruning: the conditions under which paths are pruned. They should favour changes at least
            as much as any that are asked for.

    Attributes:
        owners: ``[choice]``, the unit at which each begins.
        is_change: ``[choice]``.
    """

    def __init__(self, units: list[Unit], ngram: NGram, pruning: Conditions) -> None:
        self.choices: list[Choice] = [choice for unit in units for choice in unit.choices]
        sizes = [len(unit.choices) for unit in units]
        self.owners = np.repeat(np.arange(len(units)), sizes)
        self.spans = _column(self.choices, "span", np.int64)
        self.is_change = np.array([choice.clean is not None for choice in self.choices])
        self._units = len(units)
        self._source_scores = _column(self.choices, "source_score")
        changes = [choice for choice in self.choices if choice.clean is not None]
        self._log_ratios = _column(changes, "log_ratio")
        # Changes share few values of ln c, and each round needs ln Z of them all.
        copies = np.stack([_column(changes, "log_copy"), _column(changes, "log_noisy_copy")])
        self._log_copies, places = np.unique(copies, return_inverse=True)
        self._clean_copy, self._noisy_copy = places.reshape(copies.shape)  # [change]

        symbols = [choice.symbols for choice in self.choices]
        arrays = Choices(
            starts=np.cumsum([0, *sizes]),
            spans=self.spans,
            offsets=np.cumsum([0, *map(len, symbols)]),
            symbols=np.fromiter(itertools.chain.from_iterable(symbols), np.int32),
        )
        self._edges = kernels.compose(ngram, arrays, self._scores(pruning), pruning.weight, BEAM)

    def _scores(self, conditions: Conditions) -> Floats:
        """Each choice's own score, ``[choice]``.

        The channel's part is relative to leaving the text alone: f Pr[y|u] Z(y) / (Pr[y|y] Z(u)).
        """
        weight, log_factor = conditions
        scores = weight * self._source_scores
        log_z = log_normaliser(self._log_copies, log_factor)
        scores[self.is_change] += (
            log_factor + self._log_ratios + log_z[self._noisy_copy] - log_z[self._clean_copy]
        )
        return np.asarray(scores)

    def _weighted_edges(self, weight: float) -> Edges:
        return self._edges._replace(scores=weight * self._edges.scores)

    def posteriors(self, conditions: Conditions, log_gains: Floats) -> Floats:
        """``[choice]``, by forward-backward.

        Args:
            log_gains: ``[unit]``, added to the source's score for leaving each as it is.
        """
        gains = np.where(self.is_change, 0.0, log_gains[self.owners])
        scores = self._scores(conditions) + conditions.weight * gains
        return kernels.posteriors(self._weighted_edges(conditions.weight), scores)

    def unchanged(self, posteriors: Floats) -> Floats:
        """The posterior of leaving each unit as it is, ``[unit]``."""
        keeps = ~self.is_change
        return np.bincount(self.owners[keeps], posteriors[keeps], self._units).astype(np.float64)

    def best_paths(self, conditions: Conditions) -> Iterator[list[int]]:
        """The choices of each path, best path first, by A* with exact estimates."""
        edges = self._weighted_edges(conditions.weight)
        scores = self._scores(conditions)
        onward = kernels.best_to_end(edges, scores)
        # What taking each edge loses against the best way on from its origin.
        with np.errstate(invalid="ignore"):
            gains = edges.scores + scores[edges.choices] + onward[edges.targets]
            losses = (onward[edges.origins] - gains).tolist()
        leaving: list[list[int]] = [[] for _ in range(edges.nodes)]
        for edge in np.flatnonzero(gains > -np.inf).tolist():
            leaving[edges.origins[edge]].append(edge)
        # A path is its last choice and the number of the path before it. Ties go to the newest.
        paths = [(0, 0)]
        queue = [(0.0, 0, 0)]
        while queue:
            loss, negated, node = heapq.heappop(queue)
            for edge in leaving[node]:
                heapq.heappush(queue, (loss + losses[edge], -len(paths), edges.targets[edge]))
                paths.append((edges.choices[edge], -negated))
            if not leaving[node]:
                yield _unwound(paths, -negated)


def _unwound(paths: list[tuple[int, int]], number: int) -> list[int]:
    choices = []
    while number:
        choice, number = paths[number]
        choices.append(choice)
    return choices[::-1]
