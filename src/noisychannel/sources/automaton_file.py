"""An automaton in a model file. ``docs/formats.md`` describes the format."""

import dataclasses

import torch

from noisychannel import limits
from noisychannel.alphabet import Alphabet, Tokenizer
from noisychannel.estimation.interpolation import ChainWeights
from noisychannel.kernels.automata import EPSILON, NO_STATE
from noisychannel.model_file import Record, check
from noisychannel.sources.automaton_parts import NO_LABEL, Arcs, AutomatonParts, States

AUTOMATON_KIND = "automaton"


def as_record(parts: AutomatonParts, weights: ChainWeights) -> Record:
    fields = {
        "symbols": parts.symbols,
        "start": parts.start,
        "labels": parts.labels,
        "text": None if parts.tokenizer is None else dataclasses.asdict(parts.tokenizer),
        "interpolation_weights": weights,
    }
    tensors = {}
    for name, values in parts.arcs._asdict().items():
        tensors[f"arcs.{name}"] = torch.tensor(values)
    for name, values in parts.states._asdict().items():
        tensors[f"states.{name}"] = torch.tensor(values)
    return Record(AUTOMATON_KIND, fields, tensors)


def _stored_states(record: Record, labels: int) -> States:
    final = record.floats("states.final", None).double().numpy()
    size = len(final)
    return States(
        final,
        backoff=record.integers("states.backoff", NO_STATE, size, size).numpy(),
        log_backoff=record.floats("states.log_backoff", size).double().numpy(),
        label=record.integers("states.label", NO_LABEL, labels, size).numpy(),
    )


def _stored_arcs(record: Record, states: int, symbols: int) -> Arcs:
    log_prob = record.floats("arcs.log_prob", None).numpy()
    size = len(log_prob)
    return Arcs(
        source=record.integers("arcs.source", 0, states, size).numpy(),
        symbol=record.integers("arcs.symbol", EPSILON, symbols + 1, size).numpy(),
        target=record.integers("arcs.target", 0, states, size).numpy(),
        log_prob=log_prob,
    )


def stored_parts(record: Record) -> AutomatonParts:
    """Every number that a kernel would use as an index is checked to be in range."""
    fields = record.fields
    symbols = Alphabet(fields["symbols"], limits.VOCABULARY_WORDS).symbols
    labels = tuple(str(label) for label in fields["labels"])
    states = _stored_states(record, len(labels))
    check(fields["start"] in range(len(states.final)), "the start state is out of range")
    arcs = _stored_arcs(record, len(states.final), len(symbols))
    tokenizer = None if fields["text"] is None else Tokenizer(**fields["text"])
    return AutomatonParts(symbols, arcs, states, fields["start"], tokenizer, labels)
