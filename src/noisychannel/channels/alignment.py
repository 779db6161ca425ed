"""The best edits of a pair, each with its posterior."""

import html
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from noisychannel.alphabet import EncodedPairs, Tokenizer
from noisychannel.channels.lookup import Lookup, naming_oversized
from noisychannel.display import Table, visible
from noisychannel.kernels import actions
from noisychannel.kernels.best_path import UNCOUNTED, best_path
from noisychannel.kernels.groups import Index
from noisychannel.kernels.schedule import Result
from noisychannel.kernels.states import in_each_state
from noisychannel.trellis.operators import log_arrays, run_compiled
from noisychannel.trellis.tables import LogTables, as_indices

_ROW_STYLE = "display:flex;flex-wrap:wrap;row-gap:1em;font-family:monospace;text-align:center"
_COPY_STYLE = "padding:0 0.15em"
_ERROR_STYLE = f"{_COPY_STYLE};background:#fdbe85;color:black"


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


class Alignment(list[Edit]):
    """A pair's edits, in order. A notebook shows the clean string above the noisy one."""

    def to_pandas(self) -> Any:
        """A ``pandas.DataFrame`` with a row for each edit."""
        return Table(Edit._fields, self).to_pandas()

    def _repr_html_(self) -> str:
        columns = "".join(_html_column(edit) for edit in self)
        return f'<div class="tex2jax_ignore mathjax_ignore" style="{_ROW_STYLE}">{columns}</div>'


def _html_column(edit: Edit) -> str:
    sides = "<br>".join(html.escape(visible(side)) or "·" for side in (edit.clean, edit.noisy))
    style = _COPY_STYLE if edit.operation == "copy" else _ERROR_STYLE
    title = f"{edit.operation}, posterior {edit.posterior:.3f}"
    return f'<span style="{style}" title="{title}">{sides}</span>'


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


def align(lookup: Lookup, pairs: EncodedPairs, tokenizer: Tokenizer) -> Iterator[Alignment | None]:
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
        yield None if log_prob == -math.inf else Alignment(edits_of(pair))
