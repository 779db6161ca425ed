"""Stochastic finite-state sources."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from noisychannel import limits, model_file
from noisychannel.alphabet import Alphabet, Text, Tokenizer, as_batch
from noisychannel.atomic import PathLike
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import ChainWeights, stored_weights
from noisychannel.kernels.automata import ARC, EPSILON, NO_ERRORS, NO_STATE, Graph
from noisychannel.kernels.closures import depths
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.model_file import Record
from noisychannel.sources import automaton_file
from noisychannel.sources.automaton_merging import merge_classes
from noisychannel.sources.automaton_parts import NO_LABEL, Arcs, AutomatonParts, States
from noisychannel.sources.viterbi_workspace import ViterbiWorkspace

_LONGEST_GAINING_PATH = 1000  # One that still gains after this many arcs is taken for a cycle.


def _sorted_possible_arcs(arcs: Arcs) -> Arcs:
    """By source and then symbol, in the types that the kernels and the model file take."""
    order = np.lexsort((arcs.symbol, arcs.source))
    order = order[arcs.log_prob[order] > -math.inf]
    return Arcs(
        arcs.source[order].astype(np.int32),
        arcs.symbol[order].astype(np.int32),
        arcs.target[order].astype(np.int32),
        arcs.log_prob[order].astype(np.float64),
    )


def _has_gaining_cycle(arcs: Arcs, states: int) -> bool:
    """Bellman and Ford's test: whether the best paths, from anywhere, never stop improving."""
    best = np.zeros(states)
    for _ in range(min(states, _LONGEST_GAINING_PATH) + 1):
        offered = best[arcs.source] + arcs.log_prob
        gains = offered > best[arcs.target]
        if not gains.any():
            return False
        np.maximum.at(best, arcs.target[gains], offered[gains])
    return True


def _has_backoff_cycle(backoff: Ints) -> bool:
    """Whether some state can back off more times than there are states."""
    ahead = backoff
    for _ in range(len(backoff).bit_length()):  # Each round doubles the distance.
        ahead = np.where(ahead == NO_STATE, NO_STATE, ahead[ahead])
    return bool((ahead != NO_STATE).any())


def _weighted_costs(log_probs: Floats, weight: float) -> Floats:
    """What is impossible stays so at a weight of 0."""
    possible = log_probs > -math.inf
    return np.where(possible, -weight * np.where(possible, log_probs, 0.0), math.inf)


class Automaton:
    """A finite-state model of the clean strings. It may have cycles, empty arcs and backoff.

    Make one with ``from_arcs``, ``merge``, ``fit_ngram``, ``fit_k_testable``, ``word_loop`` or
    ``read_automaton``.
    """

    kind = automaton_file.AUTOMATON_KIND

    def __init__(
        self,
        symbols: Iterable[str],
        arcs: Arcs,
        states: States,
        start: int,
        tokenizer: Tokenizer | None = None,
        labels: Sequence[str] = (),
    ) -> None:
        self.alphabet = Alphabet(symbols, limits.VOCABULARY_WORDS)
        self.arcs = _sorted_possible_arcs(arcs)
        self.states = states._replace(
            backoff=states.backoff.astype(np.int32), label=states.label.astype(np.int32)
        )
        self.start = int(start)
        self.tokenizer = tokenizer  # None: the symbols are taken as the channel takes its own.
        self.labels = tuple(labels)
        self.interpolation_weights: ChainWeights = {}
        self._graphs: dict[float, Graph] = {}
        # Either kind of cycle would never let a search end.
        if _has_gaining_cycle(self.arcs, len(self)):
            raise InputError("the automaton has a cycle whose probability is above 1.")
        if _has_backoff_cycle(self.states.backoff):
            raise InputError("the automaton's backoff arcs form a cycle.")

    @classmethod
    def from_arcs(
        cls, arcs: Iterable[tuple[int, str, int, float]], final: Mapping[int, float], start: int = 0
    ) -> "Automaton":
        """From (state, symbol, next state, probability) and the probabilities of stopping.

        States are numbered from 0, and ``""`` is an empty arc.
        """
        arcs = list(arcs)
        symbols = sorted({symbol for _, symbol, _, _ in arcs} - {""})
        ids = {symbol: number for number, symbol in enumerate(symbols)} | {"": EPSILON}
        states = [start, *final]
        probs = list(final.values())
        numbered = []
        for source, symbol, target, prob in arcs:
            states += [source, target]
            probs.append(prob)
            numbered.append((source, ids[symbol], target, prob))
        if min(states) < 0 or not all(0 <= prob <= 1 for prob in probs):
            raise InputError(
                "states must be numbered from 0, and probabilities lie between 0 and 1."
            )
        return cls(symbols, Arcs.listed(numbered), States.stopping(max(states) + 1, final), start)

    @classmethod
    def merge(
        cls, classes: Mapping[str, "Automaton"], priors: Mapping[str, float] | None = None
    ) -> "Automaton":
        """One automaton that enters each class with its prior, and whose states bear its label."""
        parts = {label: automaton._parts() for label, automaton in classes.items()}
        return cls(*merge_classes(parts, priors))

    @classmethod
    def from_record(cls, record: Record) -> "Automaton":
        automaton = cls(*automaton_file.stored_parts(record))
        automaton.interpolation_weights = stored_weights(record.fields["interpolation_weights"])
        return automaton

    def save(self, path: PathLike) -> None:
        """Write one safetensors file, which ``load`` reads."""
        model_file.write(path, self.to_record())

    def to_record(self) -> Record:
        return automaton_file.as_record(self._parts(), self.interpolation_weights)

    def _parts(self) -> AutomatonParts:
        return AutomatonParts(
            self.symbols, self.arcs, self.states, self.start, self.tokenizer, self.labels
        )

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.alphabet.symbols

    @property
    def unknown_id(self) -> int:
        """What an arc bears if it stands for any symbol outside the alphabet."""
        return len(self.alphabet)

    def __len__(self) -> int:
        return len(self.states.final)

    def __repr__(self) -> str:
        return f"Automaton({len(self):,} states, {len(self.arcs.source):,} arcs)"

    def spell(self, ids: Ints, unknown: np.ndarray) -> np.ndarray:
        """The text of each of the arcs' symbols, ``[step]``. ``EPSILON`` is ``""``.

        Args:
            unknown: the text to give ``unknown_id`` at each step, ``[step]``.
        """
        spelled = np.where(ids == self.unknown_id, unknown, "")
        known = (ids != EPSILON) & (ids != self.unknown_id)
        spelled[known] = self._symbol_array[ids[known]]
        return spelled

    @functools.cached_property
    def _symbol_array(self) -> np.ndarray:
        return np.array(self.symbols, object)

    def label_of(self, state: int) -> str | None:
        """The state's class, in a merged automaton."""
        label = int(self.states.label[state])
        return None if label == NO_LABEL else self.labels[label]

    def graph(self, weight: float = 1.0) -> Graph:
        """For the kernel, with every cost scaled by ``weight``."""
        if weight not in self._graphs:
            self._graphs[weight] = self._new_graph(weight)
        return self._graphs[weight]

    def _new_graph(self, weight: float) -> Graph:
        arcs = np.empty(len(self.arcs.source), ARC)
        arcs["symbol"] = self.arcs.symbol
        arcs["target"] = self.arcs.target
        arcs["cost"] = _weighted_costs(self.arcs.log_prob, weight)
        starts = np.searchsorted(self.arcs.source, np.arange(len(self) + 1)).astype(np.int32)
        backoff_costs = _weighted_costs(self.states.log_backoff, weight)
        return Graph(
            starts,
            arcs,
            backoffs=self.states.backoff,
            backoff_costs=backoff_costs,
            least_costs=self._least_costs(arcs["cost"], backoff_costs),
            final_costs=_weighted_costs(self.states.final, weight),
            depths=depths(starts, self.arcs.target, self.start),
            start=self.start,
        )

    def _least_costs(self, arc_costs: Floats, backoff_costs: Floats) -> Floats:
        """``Graph.least_costs``, by following all the chains of backoffs a step at a time."""
        own = np.full(len(self), math.inf)
        np.minimum.at(own, self.arcs.source, np.ascontiguousarray(arc_costs))
        least = own.copy()
        origins = reached = np.arange(len(self))
        paid = np.zeros(len(self))
        while len(origins):
            goes_on = self.states.backoff[reached] != NO_STATE
            origins = origins[goes_on]
            paid = (paid + backoff_costs[reached])[goes_on]
            reached = self.states.backoff[reached[goes_on]]
            least[origins] = np.minimum(least[origins], paid + own[reached])
        return least

    def log_prob(self, clean: Iterable[Text]) -> Tensor:
        """ln Pr[U], ``[string]``. Where several paths spell a string, that of the best."""
        tokenizer = self.tokenizer
        if tokenizer is None:
            tokenizer = Tokenizer(tokens=any(len(symbol) > 1 for symbol in self.symbols))
        symbols, strings = tokenizer.encode(as_batch(clean, "clean"))
        strings = strings.renumbered(self.alphabet.ids(symbols, unseen=self.unknown_id))
        workspace = ViterbiWorkspace(self.graph(), NO_ERRORS)
        scores = [
            -workspace.search(strings.ids[start:end]).lowest_cost()
            for start, end in itertools.pairwise(strings.offsets)
        ]
        return torch.tensor(scores, dtype=torch.float64)
