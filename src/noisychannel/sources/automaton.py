"""Stochastic finite-state sources."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from noisychannel import model_file
from noisychannel.alphabet import Alphabet, Text, Tokenizer, as_batch
from noisychannel.atomic import PathLike
from noisychannel.errors import InputError
from noisychannel.kernels import automata
from noisychannel.kernels.automata import EPSILON, Errors, Graph, Lattice
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import UNSEEN
from noisychannel.model_file import Record, check

NO_ERRORS = Errors(np.empty((0, 0)), np.empty((0, 0), np.int32), np.empty(0))


class Arcs(NamedTuple):
    """Each array is ``[arc]``. The symbol after the alphabet's last stands for any unknown one."""

    source: Ints
    symbol: Ints
    target: Ints
    log_prob: Floats


class States(NamedTuple):
    """Each array is ``[state]``. ``backoff`` and ``label`` are -1 for none."""

    final: Floats  # The log-probability of stopping.
    backoff: Ints
    log_backoff: Floats
    label: Ints

    @staticmethod
    def plain(final: Floats) -> "States":
        none = np.full(len(final), -1, np.int32)
        return States(final, none, np.zeros(len(final)), none)


class Automaton:
    """A finite-state model of the clean strings. It may have cycles, empty arcs and backoff.

    Make one with ``from_arcs``, ``merge``, ``fit_ngram``, ``fit_k_testable``, ``word_loop`` or
    ``read_automaton``.
    """

    kind = "automaton"

    def __init__(
        self,
        symbols: Iterable[str],
        arcs: Arcs,
        states: States,
        start: int,
        tokenizer: Tokenizer | None = None,
        labels: Sequence[str] = (),
    ) -> None:
        self.alphabet, self.start, self.labels = Alphabet(symbols), int(start), tuple(labels)
        self.tokenizer = tokenizer  # None: the symbols are taken as the channel takes its own.
        order = np.lexsort((arcs.symbol, arcs.source))
        order = order[arcs.log_prob[order] > -math.inf]
        source, symbol, target = (part[order].astype(np.int32) for part in arcs[:3])
        self.arcs = Arcs(source, symbol, target, arcs.log_prob[order].astype(np.float64))
        self.states = states._replace(
            backoff=states.backoff.astype(np.int32), label=states.label.astype(np.int32)
        )
        self.interpolation_weights: dict[str, list[tuple[float, float]]] = {}
        self._graphs: dict[float, Graph] = {}
        self._check_cycles()

    @classmethod
    def from_arcs(
        cls, arcs: Iterable[tuple[int, str, int, float]], final: Mapping[int, float], start: int = 0
    ) -> "Automaton":
        """From (state, symbol, next state, probability) and the probabilities of stopping.

        States are numbered from 0, and ``""`` is an empty arc.
        """
        source, symbols, target, probs = list(zip(*arcs, strict=True)) or [()] * 4
        alphabet, numbers = Alphabet(sorted(set(symbols) - {""})), [start, *source, *target, *final]
        if min(numbers) < 0 or not all(0 <= p <= 1 for p in (*probs, *final.values())):
            raise InputError(
                "states must be numbered from 0, and probabilities lie between 0 and 1."
            )
        stops = np.zeros(max(numbers) + 1)
        stops[list(final)] = list(final.values())
        with np.errstate(divide="ignore"):
            listed = Arcs(
                np.array(source, int), alphabet.ids(symbols), np.array(target, int), np.log(probs)
            )
            return cls(alphabet.symbols, listed, States.plain(np.log(stops)), start)

    @classmethod
    def merge(
        cls, classes: Mapping[str, "Automaton"], priors: Mapping[str, float] | None = None
    ) -> "Automaton":
        """One automaton that enters each class with its prior, and whose states bear its label."""
        log_prior = log_priors(list(classes), priors)
        alphabet = Alphabet(
            sorted({symbol for part in classes.values() for symbol in part.symbols})
        )
        arcs, states, size = [], [States.plain(np.array([-math.inf]))], 1
        for label, part in enumerate(classes.values()):
            ids = np.append(alphabet.ids(part.symbols), [len(alphabet), EPSILON])
            source, symbol, target, log_prob = part.arcs
            arcs.append(
                Arcs(*map(np.atleast_1d, (0, EPSILON, size + part.start, log_prior[label])))
            )
            arcs.append(Arcs(source + size, ids[symbol], target + size, log_prob))
            # What is unknown to this class but not to the others takes the unknown symbol's arcs.
            unknown, foreign = (
                np.flatnonzero(symbol == len(part.symbols)),
                np.setdiff1d(np.arange(len(alphabet)), ids),
            )
            copies = unknown.repeat(len(foreign))
            arcs.append(
                Arcs(
                    source[copies] + size,
                    np.tile(foreign, len(unknown)),
                    target[copies] + size,
                    log_prob[copies],
                )
            )
            backoff = np.where(part.states.backoff >= 0, part.states.backoff + size, -1)
            states.append(part.states._replace(backoff=backoff, label=np.full(len(part), label)))
            size += len(part)
        merged_arcs, merged_states = (
            map(np.concatenate, zip(*parts, strict=True)) for parts in (arcs, states)
        )
        tokenizer = next(iter(classes.values())).tokenizer
        return cls(
            alphabet.symbols,
            Arcs(*merged_arcs),
            States(*merged_states),
            0,
            tokenizer,
            list(classes),
        )

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.alphabet.symbols

    def __len__(self) -> int:
        return len(self.states.final)

    def __repr__(self) -> str:
        return f"Automaton({len(self):,} states, {len(self.arcs.source):,} arcs)"

    def _check_cycles(self) -> None:
        """A cycle that gains probability, or one of backoffs, would never let a search end."""
        source, _, target, log_prob = self.arcs
        best, ahead = np.zeros(len(self)), self.states.backoff
        for _ in range(min(len(self), 1000) + 1):
            gains = best[source] + log_prob > best[target]
            if not gains.any():
                break
            np.maximum.at(best, target[gains], best[source[gains]] + log_prob[gains])
        else:
            raise InputError("the automaton has a cycle whose probability is above 1.")
        for _ in range(len(self).bit_length()):
            ahead = np.where(ahead >= 0, ahead[ahead], -1)
        if (ahead >= 0).any():
            raise InputError("the automaton's backoff arcs form a cycle.")

    def graph(self, weight: float = 1.0) -> Graph:
        """For the kernel, with every cost scaled by ``weight``."""

        def costs(log_probs: Floats) -> Floats:
            return np.where(
                log_probs > -math.inf, -weight * np.nan_to_num(log_probs, neginf=0.0), math.inf
            )

        if weight not in self._graphs:
            arcs = np.empty(len(self.arcs.source), automata.ARC)
            arcs["symbol"], arcs["target"], arcs["cost"] = (
                self.arcs.symbol,
                self.arcs.target,
                costs(self.arcs.log_prob),
            )
            starts = np.searchsorted(self.arcs.source, np.arange(len(self) + 1)).astype(np.int32)
            depths = automata.depths(starts, self.arcs.target, self.start)
            states = (
                self.states.backoff,
                costs(self.states.log_backoff),
                costs(self.states.final),
                depths,
            )
            self._graphs[weight] = Graph(starts, arcs, *states, self.start)
        return self._graphs[weight]

    def log_prob(self, clean: Iterable[Text]) -> Tensor:
        """ln Pr[U], ``[string]``. Where several paths spell a string, that of the best."""
        tokenizer = self.tokenizer or Tokenizer(
            tokens=any(len(symbol) > 1 for symbol in self.symbols)
        )
        symbols, strings = tokenizer.encode(as_batch(clean, "clean"))
        ids = self.alphabet.ids(symbols)
        ids, offsets = strings.renumbered(np.where(ids == UNSEEN, len(self.alphabet), ids))
        search, scores = Search(self.graph(), NO_ERRORS, "EV2", lattice=False), []
        for start, end in itertools.pairwise(offsets):
            search.run(ids[start:end], math.inf)
            scores.append(-search.endings()[1].min(initial=math.inf))
        return torch.tensor(scores, dtype=torch.float64)

    def save(self, path: PathLike) -> None:
        """Write one safetensors file, which ``load`` reads."""
        parts = {f"arcs.{name}": part for name, part in self.arcs._asdict().items()}
        parts |= {f"states.{name}": part for name, part in self.states._asdict().items()}
        fields = {
            "symbols": self.symbols,
            "start": self.start,
            "labels": self.labels,
            "text": self.tokenizer and dataclasses.asdict(self.tokenizer),
            "interpolation_weights": self.interpolation_weights,
        }
        model_file.write(
            path,
            Record(self.kind, fields, {name: torch.tensor(part) for name, part in parts.items()}),
        )

    @classmethod
    def from_record(cls, record: Record) -> "Automaton":
        fields, final = record.fields, record.floats("states.final", None).double().numpy()
        size, log_prob = len(final), record.floats("arcs.log_prob", None).numpy()
        symbols, labels = (
            Alphabet(fields["symbols"]).symbols,
            [str(label) for label in fields["labels"]],
        )
        check(fields["start"] in range(size), "the start state is out of range")
        ranges = {"source": (0, size), "symbol": (EPSILON, len(symbols) + 1), "target": (0, size)}
        source, symbol, target = (
            record.integers(f"arcs.{name}", *span, len(log_prob)).numpy()
            for name, span in ranges.items()
        )
        states = States(
            final,
            record.integers("states.backoff", -1, size, size).numpy(),
            record.floats("states.log_backoff", size).double().numpy(),
            record.integers("states.label", -1, len(labels), size).numpy(),
        )
        tokenizer = None if fields["text"] is None else Tokenizer(**fields["text"])
        automaton = cls(
            symbols,
            Arcs(source, symbol, target, log_prob),
            states,
            fields["start"],
            tokenizer,
            labels,
        )
        automaton.interpolation_weights = {
            name: [(n, w) for n, w in pairs]
            for name, pairs in dict(fields["interpolation_weights"]).items()
        }
        return automaton


def log_priors(labels: Sequence[str], priors: Mapping[str, float] | None) -> Floats:
    """Normalised, and equal if none are given."""
    if not labels:
        raise InputError("there are no classes.")
    values = np.array(
        [1.0 if priors is None else priors.get(label, math.nan) for label in labels], np.float64
    )
    if not ((values > 0) & (values < math.inf)).all():
        raise InputError("every class needs a prior above 0.")
    return np.asarray(np.log(values / values.sum()))


class Search:
    """One thread's space for the Viterbi kernel, which grows when an input needs more."""

    def __init__(self, graph: Graph, errors: Errors, closure: str, lattice: bool) -> None:
        self.graph, self.errors = graph, errors
        self.settings = np.zeros(1, automata.SEARCH)
        self.settings["closure"], self.settings["lattice"] = (
            automata.CLOSURES.index(closure),
            lattice,
        )
        self._allocate(1 << 15)

    def _allocate(self, size: int) -> None:
        depths = int(self.graph.depths.max()) + 1
        self.lattice = Lattice(
            self.settings,
            np.empty(size, automata.TOKEN),
            np.empty(4 * size, automata.EDGE),
            np.zeros(len(self.graph.depths), np.int32),
            np.zeros(self.errors.costs.shape[1], np.int64),
            np.empty(size, np.int32),
            np.empty(size),
            np.full(depths, -1, np.int32),
            np.zeros(depths // 64 + 1, np.int64),
        )

    def run(self, noisy: Ints, beam: float, active: int = 0) -> None:
        automata.viterbi(self.graph, self.errors, self.lattice, noisy, float(beam), active)
        while self.settings["full"][0]:
            if len(self.lattice.tokens) >= 1 << 27:
                raise InputError(
                    "the search needs more than 134 million states for one input. Narrow the beam."
                )
            self._allocate(4 * len(self.lattice.tokens))
            automata.viterbi(self.graph, self.errors, self.lattice, noisy, float(beam), active)

    def endings(self) -> tuple[Ints, Floats]:
        """The states that are active at the end, and the total cost of stopping in each."""
        tokens = self.lattice.tokens[self.settings["first"][0] : self.settings["tokens"][0]]
        return tokens["state"], tokens["cost"] + self.graph.final_costs[tokens["state"]]
