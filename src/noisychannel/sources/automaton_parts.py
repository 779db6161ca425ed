"""An automaton as plain arrays, for the code that builds, merges and stores one."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Tokenizer
from noisychannel.kernels.automata import NO_STATE
from noisychannel.kernels.compiler import Floats, Ints

NO_LABEL = -1


class Arcs(NamedTuple):
    """Each array is ``[arc]``. The symbol after the alphabet's last stands for any unknown one."""

    source: Ints
    symbol: Ints  # ``EPSILON`` for an empty arc
    target: Ints
    log_prob: Floats

    @staticmethod
    def listed(arcs: Sequence[tuple[int, int, int, float]]) -> "Arcs":
        """From (source, symbol, target, probability)."""
        with np.errstate(divide="ignore"):
            return Arcs(
                np.array([source for source, _, _, _ in arcs], int),
                np.array([symbol for _, symbol, _, _ in arcs], int),
                np.array([target for _, _, target, _ in arcs], int),
                np.log([prob for _, _, _, prob in arcs]),
            )

    @staticmethod
    def concatenate(parts: Sequence["Arcs"]) -> "Arcs":
        return Arcs(
            np.concatenate([part.source for part in parts]),
            np.concatenate([part.symbol for part in parts]),
            np.concatenate([part.target for part in parts]),
            np.concatenate([part.log_prob for part in parts]),
        )

    def take(self, chosen: Ints) -> "Arcs":
        return Arcs(
            self.source[chosen], self.symbol[chosen], self.target[chosen], self.log_prob[chosen]
        )


class States(NamedTuple):
    """Each array is ``[state]``."""

    final: Floats  # The log-probability of stopping.
    backoff: Ints  # The state to try for a symbol that has no arc, or ``NO_STATE``.
    log_backoff: Floats
    label: Ints  # The class in a merged automaton, or ``NO_LABEL``.

    @staticmethod
    def plain(final: Floats) -> "States":
        """Without backoff or labels."""
        return States(
            final,
            backoff=np.full(len(final), NO_STATE, np.int32),
            log_backoff=np.zeros(len(final)),
            label=np.full(len(final), NO_LABEL, np.int32),
        )

    @staticmethod
    def stopping(size: int, probs: Mapping[int, float]) -> "States":
        """Plain states, of which those in ``probs`` can stop, with those probabilities."""
        final = np.full(size, -math.inf)
        with np.errstate(divide="ignore"):
            final[list(probs)] = np.log(list(probs.values()))
        return States.plain(final)

    @staticmethod
    def concatenate(parts: Sequence["States"]) -> "States":
        return States(
            np.concatenate([part.final for part in parts]),
            np.concatenate([part.backoff for part in parts]),
            np.concatenate([part.log_backoff for part in parts]),
            np.concatenate([part.label for part in parts]),
        )


class AutomatonParts(NamedTuple):
    """The arguments of ``Automaton``, in their order."""

    symbols: tuple[str, ...]
    arcs: Arcs
    states: States
    start: int
    tokenizer: Tokenizer | None
    labels: tuple[str, ...]
