"""The best edits of a pair, each with its posterior."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import EncodedPairs, Tokenizer
from noisychannel.channels.lookup import Lookup, naming_oversized
from noisychannel.kernels import actions
from noisychannel.kernels.best_path import UNCOUNTED, best_path
from noisychannel.kernels.groups import Index
from noisychannel.kernels.schedule import Result
from noisychannel.kernels.states import in_each_state
from noisychannel.trellis.operators import log_arrays, run_compiled
from noisychannel.trellis.tables import LogTables, as_indices

_EXCERPT_MARGIN = 9


class Edit(NamedTuple):
    """One step from a clean string to a noisy one.

    Attributes:
        operation: ``copy``, ``substitute``, ``delete``, ``insert`` or ``swap``.
        clean: the symbol consumed, ``""`` for an insertion, or the two symbols of a swap.
        noisy: likewise, what is emitted.
        posterior: over all alignments, the probability that this happened to this clean symbol,
            or for an insertion, that this noisy symbol was inserted.
    """

    operation: str
    clean: str
    noisy: str
    posterior: float


class Excerpt(NamedTuple):
    """A few aligned symbols around one error, which a report shows as an example."""

    steps: list[tuple[str, str]]  # clean, noisy
    focus: int  # The step that is the error.


def excerpts(alignments: Iterable[list[Edit] | None], errors: int) -> list[Excerpt]:
    """The first, middle and last excerpt of each of the commonest ``errors``."""
    by_error: dict[tuple[str, str], list[Excerpt]] = {}
    for edits in alignments:
        steps = [(edit.clean, edit.noisy) for edit in edits or ()]
        for at, (clean, noisy) in enumerate(steps):
            if clean != noisy:
                first = max(0, at - _EXCERPT_MARGIN)
                excerpt = Excerpt(steps[first : at + _EXCERPT_MARGIN + 1], at - first)
                by_error.setdefault((clean, noisy), []).append(excerpt)
    commonest = sorted(by_error.values(), key=len, reverse=True)[:errors]
    return [same[at] for same in commonest for at in sorted({0, len(same) // 2, len(same) - 1})]


def _row_per_position(lookup: Lookup) -> tuple[LogTables, Index]:
    """The same scores with no row shared, so that expected counts are posteriors.

    The rows follow the clean positions of the batch, and then the strings' ends.
    """
    tables, index = lookup.tables, lookup.index
    # Without rows for the ends, one spare row keeps the tables of empty strings from being empty.
    last_rows = index.ends if lookup.rows_for_gaps else np.zeros(1, np.int32)
    first_rows = np.concatenate([index.rows, last_rows])
    rows = as_indices(in_each_state(first_rows, index.states).ravel(), tables.end)
    numbers = np.arange(0, len(rows), index.states, dtype=np.int32)
    positions = len(index.rows)
    tables = tables._replace(substitution=tables.substitution[rows], deletion=tables.deletion[rows])
    index = index._replace(rows=numbers[:positions])
    if lookup.rows_for_gaps:
        tables = tables._replace(insertion=tables.insertion[rows], end=tables.end[rows])
        index = index._replace(ends=numbers[positions:])
    if len(tables.swap):
        tables = tables._replace(swap=tables.swap[rows])
    return tables, index


def _posterior(result: Result, action: int, n: int, m: int, index: Index) -> float:
    """Of an action at clean position ``n`` and noisy position ``m`` of the batch."""
    rows = slice(n * index.states, (n + 1) * index.states)
    if action == actions.INSERT:
        posterior = result.inserted[m]
    elif action == actions.DELETE:
        posterior = result.counts.deletion[rows].sum()
    elif action == actions.SWAP:
        posterior = result.counts.swap[rows].sum()
    else:
        posterior = result.counts.substitution[rows, index.noisy[m]].sum()
    return min(float(posterior), 1.0)


def align(lookup: Lookup, pairs: EncodedPairs, tokenizer: Tokenizer) -> Iterator[list[Edit] | None]:
    """The edits of each pair, or None for an impossible one."""
    tables, index = _row_per_position(lookup)
    with naming_oversized(pairs):
        result = run_compiled(lookup.trellis, tables, index, np.ones(len(index.ends)), trace=True)
    logs = log_arrays(tables)
    names = np.array(pairs.symbols, object)
    clean = names[pairs.clean.ids]
    noisy = names[pairs.noisy.ids]

    def edits_of(pair: int) -> Iterator[Edit]:
        n = pairs.clean.offsets[pair]
        m = pairs.noisy.offsets[pair]
        limit = int(result.limits[pair]) if lookup.trellis == "w" else UNCOUNTED
        for action in best_path(logs, index, pair, limit):
            next_n = n + actions.CLEAN_STEPS[action]
            next_m = m + actions.NOISY_STEPS[action]
            yield Edit(
                operation=actions.ACTION_NAMES[action],
                clean=tokenizer.join(clean[n:next_n]),
                noisy=tokenizer.join(noisy[m:next_m]),
                posterior=_posterior(result, action, n, m, index),
            )
            n = next_n
            m = next_m

    for pair, log_prob in enumerate(result.log_probs):
        yield None if log_prob == -math.inf else list(edits_of(pair))
