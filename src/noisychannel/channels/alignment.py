"""The best edits of a pair, each with its posterior."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels.edits import Lookup
from noisychannel.kernels import best_path as paths
from noisychannel.trellis.operators import as_arrays, run_compiled
from noisychannel.trellis.tables import Kind, Tables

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
    focus: int


def excerpts(alignments: Iterable[list[Edit] | None], errors: int) -> list[Excerpt]:
    """A few excerpts for each of the commonest ``errors``."""
    found: dict[tuple[str, str], list[Excerpt]] = {}
    for edits in filter(None, alignments):
        steps = [(edit.clean, edit.noisy) for edit in edits]
        for at, step in enumerate(steps):
            if step[0] != step[1]:
                first = max(0, at - _EXCERPT_MARGIN)
                found.setdefault(step, []).append(
                    Excerpt(steps[first : at + _EXCERPT_MARGIN + 1], at - first)
                )
    commonest = sorted(found.values(), key=len, reverse=True)[:errors]
    return [same[at] for same in commonest for at in sorted({0, len(same) // 2, len(same) - 1})]


def _row_per_position(lookup: Lookup) -> Lookup:
    """The same scores with no row shared, so that expected counts are posteriors."""
    tables, index = lookup.tables, lookup.pairs
    contextual = len(tables.swap) > 0
    rows = torch.cat([index.rows, index.ends if contextual else index.rows.new_zeros(1)]).long()
    numbers = torch.arange(len(rows), dtype=torch.int32)
    varies = (True, True, contextual, contextual, contextual)
    spread = Tables._make(t.cpu()[rows] if v else t for t, v in zip(tables, varies, strict=True))
    ends = numbers[len(index.rows) :] if contextual else index.ends
    return lookup._replace(
        tables=spread, pairs=index._replace(rows=numbers[: len(index.rows)], ends=ends)
    )


def align(
    kind: Kind, lookup: Lookup, pairs: EncodedPairs, joiner: str
) -> Iterator[list[Edit] | None]:
    """The edits of each pair, or None for an impossible one."""
    tables, index = _row_per_position(lookup)[:2]
    result = run_compiled(kind, tables, index, torch.ones(len(index.ends)), trace=True)
    logs, arrays = as_arrays(tables.logs(), index)
    clean, noisy = (
        np.array(pairs.symbols, object)[side.ids] for side in (pairs.clean, pairs.noisy)
    )
    for pair, log_prob in enumerate(result.log_probs):
        if log_prob == -math.inf:
            yield None
            continue
        n, m = pairs.clean.offsets[pair], pairs.noisy.offsets[pair]
        edits = []
        for move in paths.best_path(
            logs, arrays, pair, int(result.limits[pair]) if kind == "w" else -1
        ):
            if move == paths.SUBSTITUTE:
                name, used, made = "copy" if clean[n] == noisy[m] else "substitute", 1, 1
                posterior = result.counts.substitution[n, pairs.noisy.ids[m]]
            elif move == paths.DELETE:
                name, used, made, posterior = "delete", 1, 0, result.counts.deletion[n]
            elif move == paths.INSERT:
                name, used, made, posterior = "insert", 0, 1, result.inserted[m]
            else:
                name, used, made, posterior = "swap", 2, 2, result.counts.swap[n]
            sides = joiner.join(clean[n : n + used]), joiner.join(noisy[m : m + made])
            edits.append(Edit(name, *sides, min(float(posterior), 1.0)))
            n, m = n + used, m + made
        yield edits
