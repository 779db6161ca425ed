"""Automata whose state is the last few symbols: n-grams and k-testable machines.

A *context* is a row of symbols, oldest first. All have one width, so shorter ones are padded.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Strings, Text, Tokenizer, as_batch
from noisychannel.errors import InputError
from noisychannel.estimation.chain import Level
from noisychannel.estimation.components import Counts, Fixed, Tying
from noisychannel.estimation.interpolation import BLOCKS, INTERPOLATING_METHODS, interpolate
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.automata import NO_STATE
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, number_rows, number_windows
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.automaton_parts import Arcs, States

FORGOTTEN = -3  # Pads a short context on the left.
_HIGHEST_ORDER = 32


def _forget(contexts: Ints, count: Ints | int) -> Ints:
    """With the oldest ``count`` positions blanked. ``count`` is a number or ``[context, 1]``."""
    return np.where(np.arange(contexts.shape[1]) < count, FORGOTTEN, contexts)


def _state_of(contexts: Ints, queries: Ints) -> Ints:
    """The position of each query among the distinct ``contexts``, or ``NO_STATE``."""
    ids, _ = number_rows(np.concatenate([contexts, queries]))
    ids = ids[len(contexts) :]
    return np.where(ids < len(contexts), ids, NO_STATE)


def _longest_suffix(contexts: Ints, queries: Ints) -> Ints:
    """The state that remembers the most of each query, ``[query]``."""
    found = np.full(len(queries), NO_STATE)
    for forgotten in range(contexts.shape[1] + 1):
        missing = np.flatnonzero(found == NO_STATE)
        found[missing] = _state_of(contexts, _forget(queries[missing], forgotten))
    return found


def _backing_off(contexts: Ints, own_final: Floats, log_backoff: Floats) -> States:
    """States that back off to their longest proper suffix, for stopping as for any symbol."""
    width = contexts.shape[1]
    forgotten = (contexts == FORGOTTEN).sum(axis=1)
    shorter = _forget(contexts, forgotten[:, None] + 1)
    backoff = np.where(forgotten < width, _longest_suffix(contexts, shorter), NO_STATE)
    final = own_final.copy()
    for length in range(1, width + 1):  # Shortest first, so that what is inherited is ready.
        inherits = (width - forgotten == length) & (final == -math.inf)
        final[inherits] = log_backoff[inherits] + final[backoff[inherits]]
    return States.plain(final)._replace(backoff=backoff, log_backoff=log_backoff)


def from_contexts(
    symbols: Iterable[str],
    contexts: Ints,
    log_backoff: Floats | None,
    events: Tally,
    start: Ints,
    tokenizer: Tokenizer | None,
) -> Automaton:
    """An automaton with a state for each context.

    Args:
        contexts: distinct, ``[state, position]``.
        log_backoff: ``[state]``. If it is given, the empty context must be among the states.
        events: log-probabilities by (state, symbol), where ``BOUNDARY`` is the end.
        start: the context before the first symbol, ``[position]``.
    """
    state, symbol = events.keys.T
    stops = symbol == BOUNDARY
    final = np.full(len(contexts), -math.inf)
    final[state[stops]] = events.values[stops]
    if log_backoff is None:
        states = States.plain(final)
    else:
        states = _backing_off(contexts, final, log_backoff)

    moves = ~stops
    extended = np.column_stack([contexts[state[moves]], symbol[moves]])
    target = _longest_suffix(contexts, extended[:, 1:])  # The oldest symbol drops out.
    arcs = Arcs(state[moves], symbol[moves], target, events.values[moves])
    [first_state] = _longest_suffix(contexts, start[None])
    return Automaton(symbols, arcs, states, first_state, tokenizer)


class Grams(NamedTuple):
    """Texts as their n-grams. Each symbol is the last of one, and so is each text's end."""

    tokenizer: Tokenizer
    symbols: tuple[str, ...]
    texts: Strings
    at_symbols: Ints  # [position], its gram
    at_ends: Ints  # [text], its gram
    contexts: Ints  # [context, order - 1], distinct
    context: Ints  # [gram]
    following: Ints  # [gram], the symbol after its context, or ``BOUNDARY``

    def start(self) -> Ints:
        """The context before a text's first symbol."""
        return np.full(self.contexts.shape[1], BOUNDARY)


def _read_grams(texts: Iterable[Text], order: int, tokens: bool, lowercase: bool) -> Grams:
    texts = as_batch(texts, "texts")
    if not any(texts):
        raise InputError("there is no text to learn from.")
    tokenizer = Tokenizer(tokens or not isinstance(texts[0], str), lowercase)
    symbols, strings = tokenizer.encode(texts)
    return grams_of(symbols, strings, order, tokenizer)


def grams_of(symbols: tuple[str, ...], strings: Strings, order: int, tokenizer: Tokenizer) -> Grams:
    if order not in range(1, _HIGHEST_ORDER + 1):
        raise InputError(f"the order must be from 1 to {_HIGHEST_ORDER}, not {order}.")
    width = order - 1
    at_symbols, at_ends, grams = number_windows(strings.ids, strings.offsets, width, 0)
    context, contexts = number_rows(grams[:, :width])
    following = grams[:, width]
    return Grams(tokenizer, symbols, strings, at_symbols, at_ends, contexts, context, following)


def fit_k_testable(
    samples: Iterable[Text], k: int, *, tokens: bool = False, lowercase: bool = False
) -> Automaton:
    """The k-testable machine: a state is the last k - 1 symbols, with relative frequencies."""
    grams = _read_grams(samples, k, tokens, lowercase)
    counts = np.bincount(np.concatenate([grams.at_symbols, grams.at_ends]))
    occupancy = np.bincount(grams.context, counts)
    events = Tally.of(np.log(counts / occupancy[grams.context]), grams.context, grams.following)
    return from_contexts(
        grams.symbols, grams.contexts, None, events, grams.start(), grams.tokenizer
    )


def _blocks(grams: Grams) -> Ints:
    """``[text]``: runs of neighbouring texts, with a repeated one in the block of its first use."""
    hashes = grams.texts.hashes(grams.symbols)
    _, first_use, distinct = np.unique(hashes, return_index=True, return_inverse=True)
    return np.asarray(first_use[distinct] * BLOCKS // len(hashes))


def _end_outcome(grams: Grams) -> int:
    """The outcomes are the symbols, then an unknown symbol, then the end."""
    return len(grams.symbols) + 1


def _counts(grams: Grams) -> Counts:
    """With a row for each context."""
    blocks = _blocks(grams)
    by_symbol = blocks.repeat(grams.texts.lengths)
    of_symbols = Tally.of(np.ones(len(by_symbol)), by_symbol, grams.at_symbols)
    of_ends = Tally.of(np.ones(len(blocks)), blocks, grams.at_ends)
    seen = Tally.total([of_symbols, of_ends])
    block, gram = seen.keys.T
    end = _end_outcome(grams)
    outcome = np.where(grams.following == BOUNDARY, end, grams.following)
    shape = (len(grams.contexts), end + 1)
    return Counts(block, grams.context[gram], outcome[gram], seen.values, shape)


def _chain_probs(levels: list[Level], rows: Ints, outcomes: Ints, size: int) -> Floats:
    """What a chain of ``size`` outcomes gives each (row, outcome), without its dense table."""
    probs = np.full(len(rows), 1 / size)
    for level in reversed(levels):
        classes = level.classes[rows].astype(np.int64)
        stored = level.entry_classes() * size + level.outcomes
        wanted = classes * size + outcomes
        at = np.searchsorted(stored, wanted)
        found = at < len(stored)
        found[found] = stored[at[found]] == wanted[found]
        probs *= level.keep[classes]
        probs[found] += level.mass[at[found]]  # Jelinek and Mercer's equation 18.
    return probs


def _events(levels: list[Level], orders: int, end: int) -> Tally:
    """A chain as the events of ``from_contexts``, with a state for each class of each order.

    A state lists the outcomes that it saw, with what the levels after it add to them. The others
    reach those levels by backing off. The last state has no backoff, so it lists every outcome.
    """
    size = end + 1
    parts = []
    first_state = 0
    for number, level in enumerate(levels[:orders]):
        if number == orders - 1:
            classes: Ints = np.zeros(size, int)
            outcomes: Ints = np.arange(size)
        else:
            classes = level.entry_classes()
            outcomes = level.outcomes
        # The rows of a class agree at all later levels, so any of them can stand for it.
        _, row_of_class = np.unique(level.classes, return_index=True)
        probs = _chain_probs(levels[number:], row_of_class[classes], outcomes, size)
        symbols = np.where(outcomes == end, BOUNDARY, outcomes)
        parts.append(Tally.of(np.log(probs), first_state + classes, symbols))
        first_state += len(level.keep)
    return Tally.concatenate(parts)


def fit_ngram(
    texts: Iterable[Text],
    order: int,
    smoothing: str = "deleted",
    *,
    tokens: bool = False,
    lowercase: bool = False,
) -> Automaton:
    """An n-gram that interpolates all the orders up to ``order``, and allows unknown symbols.

    Args:
        texts: lines or sentences. Blocks are runs of neighbouring lines, so that the weights are
            fitted across documents, and a repeated line stays in the block of its first use.
        smoothing: ``deleted``, ``held_out`` or ``relaxed``.
    """
    if smoothing not in INTERPOLATING_METHODS:
        choices = ", ".join(INTERPOLATING_METHODS)
        raise InputError(f"an n-gram's smoothing must be one of {choices}, not {smoothing!r}.")
    return interpolated(_read_grams(texts, order, tokens, lowercase), smoothing)


def interpolated(
    grams: Grams, smoothing: str, *, given: Sequence[Fixed] = (), last: Fixed | None = None
) -> Automaton:
    """The chain of all the orders, as an automaton.

    Args:
        given: components without context, which follow the orders. Their outcomes are the
            symbols, then an unknown symbol, then the end.
        last: likewise, in place of the uniform distribution.
    """
    order = grams.contexts.shape[1] + 1
    orders = []
    contexts = []
    for forgotten in range(order):
        classes, distinct = number_rows(_forget(grams.contexts, forgotten))
        orders.append(Tying(f"order {order - forgotten}", classes))
        contexts.append(distinct)
    fitted = interpolate(_counts(grams), [*orders, *given], smoothing, last=last)
    automaton = from_contexts(
        grams.symbols,
        np.concatenate(contexts),
        np.log(np.concatenate([level.keep for level in fitted.levels[:order]])),
        _events(fitted.levels, order, _end_outcome(grams)),
        grams.start(),
        grams.tokenizer,
    )
    automaton.interpolation_weights = fitted.weights
    return automaton
