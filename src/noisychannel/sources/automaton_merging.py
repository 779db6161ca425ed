"""One automaton for several classes, so that a single search classifies."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from noisychannel.alphabet import Alphabet
from noisychannel.errors import InputError
from noisychannel.kernels.automata import EPSILON, NO_STATE
from noisychannel.kernels.compiler import Floats
from noisychannel.sources.automaton_parts import Arcs, AutomatonParts, States

_ENTRANCE = 0  # The start state, with an empty arc into each class.


def log_priors(labels: Sequence[str], priors: Mapping[str, float] | None) -> Floats:
    """``[label]``: normalised, and equal if none are given."""
    if not labels:
        raise InputError("there are no classes.")
    if priors is None:
        priors = dict.fromkeys(labels, 1.0)
    values = np.array([priors.get(label, math.nan) for label in labels], np.float64)
    if not ((values > 0) & (values < math.inf)).all():
        raise InputError("every class needs a prior above 0.")
    return np.asarray(np.log(values / values.sum()))


def _arcs_in_alphabet(part: AutomatonParts, alphabet: Alphabet) -> Arcs:
    """A class's arcs, with the ids of a larger alphabet.

    A symbol that only the other classes know gets a copy of each of the unknown symbol's arcs.
    """
    own = alphabet.ids(part.symbols)
    ids = np.append(own, len(alphabet))  # The unknown symbol's.
    empty = part.arcs.symbol == EPSILON
    renamed = part.arcs._replace(symbol=np.where(empty, EPSILON, ids[part.arcs.symbol]))

    foreign = np.setdiff1d(np.arange(len(alphabet)), own)
    unknown_arcs = np.flatnonzero(part.arcs.symbol == len(part.symbols))
    copies = part.arcs.take(unknown_arcs.repeat(len(foreign)))
    copies = copies._replace(symbol=np.tile(foreign, len(unknown_arcs)))
    return Arcs.concatenate([renamed, copies])


def _shifted_states(states: States, offset: int, label: int) -> States:
    return states._replace(
        backoff=np.where(states.backoff == NO_STATE, NO_STATE, states.backoff + offset),
        label=np.full(len(states.final), label),
    )


def merge_classes(
    classes: Mapping[str, AutomatonParts], priors: Mapping[str, float] | None
) -> AutomatonParts:
    """The classes side by side, after a state that chooses one. The first gives the tokenizer."""
    log_prior = log_priors(list(classes), priors)
    parts = list(classes.values())
    alphabet = Alphabet(sorted({symbol for part in parts for symbol in part.symbols}))
    arcs = []
    states = [States.stopping(1, {})]
    starts = []
    offset = _ENTRANCE + 1
    for label, part in enumerate(parts):
        own = _arcs_in_alphabet(part, alphabet)
        arcs.append(own._replace(source=own.source + offset, target=own.target + offset))
        states.append(_shifted_states(part.states, offset, label))
        starts.append(part.start + offset)
        offset += len(part.states.final)
    entering = Arcs(
        source=np.full(len(parts), _ENTRANCE),
        symbol=np.full(len(parts), EPSILON),
        target=np.array(starts),
        log_prob=log_prior,
    )
    return AutomatonParts(
        alphabet.symbols,
        Arcs.concatenate([entering, *arcs]),
        States.concatenate(states),
        _ENTRANCE,
        parts[0].tokenizer,
        tuple(classes),
    )
