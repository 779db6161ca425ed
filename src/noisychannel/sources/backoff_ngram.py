"""An n-gram automaton as the lattice kernels read it."""

import numpy as np

from noisychannel.kernels.automata import EPSILON, NO_STATE
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.lattice import NGram, spell_each
from noisychannel.sources.automaton import Automaton


def is_ngram(automaton: Automaton) -> bool:
    """Whether it predicts each symbol from those before, and is not a fixed language."""
    arcs = automaton.arcs
    if automaton.labels or EPSILON in arcs.symbol:
        return False
    if len(automaton) == 1:  # Of order 1, so there is nothing to back off to.
        return automaton.unknown_id in arcs.symbol
    return bool((automaton.states.backoff != NO_STATE).any())


def as_ngram(automaton: Automaton) -> NGram:
    """It shares the automaton's arrays."""
    arcs = automaton.arcs
    states = automaton.states
    root = automaton.start
    while states.backoff[root] != NO_STATE:
        root = int(states.backoff[root])
    return NGram(
        starts=np.searchsorted(arcs.source, np.arange(len(automaton) + 1, dtype=np.int32)),
        symbols=arcs.symbol,
        targets=arcs.target,
        log_probs=arcs.log_prob,
        backoffs=states.backoff,
        log_backoffs=np.ascontiguousarray(states.log_backoff, np.float64),
        finals=np.ascontiguousarray(states.final, np.float64),
        start=automaton.start,
        root=root,
    )


def spell_from(ngram: NGram, states: Ints, symbols: list[int]) -> tuple[Ints, Floats]:
    """For each of ``states``, the state after these symbols and their score."""
    offsets = np.arange(len(states) + 1) * len(symbols)
    return spell_each(ngram, states, np.tile(np.array(symbols, np.int32), len(states)), offsets)


def unigram_log_probs(ngram: NGram, symbols: int) -> Floats:
    """ln Pr[symbol] without context, ``[symbol + 1]``. The last is the unknown symbol."""
    arcs = slice(ngram.starts[ngram.root], ngram.starts[ngram.root + 1])
    log_probs = np.full(symbols + 1, -np.inf)
    log_probs[ngram.symbols[arcs]] = ngram.log_probs[arcs]
    return log_probs
