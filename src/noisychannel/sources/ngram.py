"""Automata whose state is the last few symbols: n-grams and k-testable machines."""

import math
from collections.abc import Iterable

import numpy as np

from noisychannel.alphabet import Strings, Text, Tokenizer, as_batch
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import BLOCKS, METHODS, Counts, Level, Tying, interpolate
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, number_rows, number_windows
from noisychannel.sources.automaton import Arcs, Automaton, States

FORGOTTEN = -3  # Pads a short context on the left.
_HIGHEST_ORDER = 32


def _find(rows: Ints, queries: Ints) -> Ints:
    """The position of each query among the distinct ``rows``, or -1."""
    ids = number_rows(np.concatenate([rows, queries]))[0][len(rows) :]
    return np.where(ids < len(rows), ids, -1)


def _longest_suffix(contexts: Ints, queries: Ints) -> Ints:
    found, queries = np.full(len(queries), -1), queries.copy()
    for forgotten in range(contexts.shape[1] + 1):
        missing = np.flatnonzero(found < 0)
        queries[:, :forgotten] = FORGOTTEN
        found[missing] = _find(contexts, queries[missing])
    return found


def from_contexts(
    symbols: Iterable[str],
    contexts: Ints,
    log_backoff: Floats | None,
    events: Tally,
    start: Ints,
    tokenizer: Tokenizer | None,
) -> Automaton:
    """An automaton with a state for each context, ``[state, position]``.

    ``events`` holds log-probabilities by (state, symbol), where ``BOUNDARY`` is the end. With
    ``log_backoff``, the empty context must be among the states.
    """
    source, symbol = events.keys.T
    ends, final = symbol == BOUNDARY, np.full(len(contexts), -math.inf)
    final[source[ends]] = events.values[ends]
    following = np.column_stack([contexts[source], symbol])[~ends, 1:]
    arcs = Arcs(
        source[~ends], symbol[~ends], _longest_suffix(contexts, following), events.values[~ends]
    )
    states = States.plain(final)
    if log_backoff is not None:
        forgotten = (contexts == FORGOTTEN).sum(axis=1)
        shorter = np.where(np.arange(contexts.shape[1]) <= forgotten[:, None], FORGOTTEN, contexts)
        backoff = np.where(forgotten < contexts.shape[1], _longest_suffix(contexts, shorter), -1)
        for count in range(contexts.shape[1] - 1, -1, -1):
            inherits = (forgotten == count) & (final == -math.inf)
            final[inherits] = log_backoff[inherits] + final[backoff[inherits]]
        states = states._replace(backoff=backoff, log_backoff=log_backoff)
    return Automaton(symbols, arcs, states, _longest_suffix(contexts, start[None])[0], tokenizer)


def _encoded(
    texts: Iterable[Text], order: int, tokens: bool, lowercase: bool
) -> tuple[Tokenizer, tuple[str, ...], Strings]:
    texts = as_batch(texts, "texts")
    if order not in range(1, _HIGHEST_ORDER + 1):
        raise InputError(f"the order must be from 1 to {_HIGHEST_ORDER}, not {order}.")
    if not any(texts):
        raise InputError("there is no text to learn from.")
    tokenizer = Tokenizer(tokens or not isinstance(texts[0], str), lowercase)
    return tokenizer, *tokenizer.encode(texts)


def fit_k_testable(
    samples: Iterable[Text], k: int, *, tokens: bool = False, lowercase: bool = False
) -> Automaton:
    """The k-testable machine: a state is the last k - 1 symbols, with relative frequencies."""
    tokenizer, symbols, strings = _encoded(samples, k, tokens, lowercase)
    inside, ends, windows = number_windows(*strings, k - 1, 0)
    counts = np.bincount(np.concatenate([inside, ends]))
    state, contexts = number_rows(windows[:, :-1])
    events = Tally.of(np.log(counts / np.bincount(state, counts)[state]), state, windows[:, -1])
    return from_contexts(symbols, contexts, None, events, np.full(k - 1, BOUNDARY), tokenizer)


def _chain_probs(levels: list[Level], rows: Ints, outcomes: Ints, size: int) -> Floats:
    """What a chain gives to each (row, outcome), without making its dense table."""
    probs = np.full(len(rows), 1 / size)
    for level in reversed(levels):
        cells = np.repeat(np.arange(len(level.keep)), np.diff(level.starts)) * size + level.outcomes
        wanted = level.classes[rows].astype(np.int64) * size + outcomes
        at = np.searchsorted(cells, wanted)
        mass = np.where(np.append(cells, -1)[at] == wanted, np.append(level.mass, 0.0)[at], 0.0)
        probs = mass + level.keep[level.classes[rows]] * probs
    return probs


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
    if smoothing not in METHODS[:3]:
        raise InputError(
            f"an n-gram's smoothing must be one of {', '.join(METHODS[:3])}, not {smoothing!r}."
        )
    tokenizer, symbols, strings = _encoded(texts, order, tokens, lowercase)
    inside, ends, windows = number_windows(*strings, order - 1, 0)
    _, first, same = np.unique(strings.hashes(symbols), return_index=True, return_inverse=True)
    blocks = (first * BLOCKS // len(ends))[same]
    seen = Tally.total(
        [
            Tally.of(np.ones(len(inside)), blocks.repeat(strings.lengths), inside),
            Tally.of(np.ones(len(ends)), blocks, ends),
        ]
    )
    row, histories = number_rows(windows[:, :-1])
    size = len(symbols) + 2  # Then an unknown symbol, then the end.
    outcome = np.where(windows[:, -1] == BOUNDARY, size - 1, windows[:, -1])
    counts = Counts(
        seen.keys[:, 0],
        row[seen.keys[:, 1]],
        outcome[seen.keys[:, 1]],
        seen.values,
        (len(histories), size),
    )
    pooled = [
        number_rows(np.where(np.arange(order - 1) < cut, FORGOTTEN, histories))
        for cut in range(order)
    ]
    fitted = interpolate(
        counts,
        [Tying(f"order {order - cut}", classes) for cut, (classes, _) in enumerate(pooled)],
        smoothing,
    )

    events, offset = [], 0
    for cut, level in enumerate(fitted.levels):
        owner, outcomes = (
            np.repeat(np.arange(len(level.keep)), np.diff(level.starts)),
            level.outcomes,
        )
        if cut == order - 1:
            owner, outcomes = np.zeros(size, int), np.arange(size)
        example = np.unique(level.classes, return_index=True)[1]
        log_probs = np.log(_chain_probs(fitted.levels[cut:], example[owner], outcomes, size))
        events.append(
            Tally.of(log_probs, owner + offset, np.where(outcomes == size - 1, BOUNDARY, outcomes))
        )
        offset += len(level.keep)
    contexts, keep = (
        np.concatenate([distinct for _, distinct in pooled]),
        np.concatenate([level.keep for level in fitted.levels]),
    )
    merged = Tally(*map(np.concatenate, zip(*events, strict=True)))
    automaton = from_contexts(
        symbols, contexts, np.log(keep), merged, np.full(order - 1, BOUNDARY), tokenizer
    )
    automaton.interpolation_weights = fitted.weights
    return automaton
