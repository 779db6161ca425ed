"""The score of one short pair without gradients, with few steps of Python and none of torch.

A parameter can change without notice, as through its ``data``. So nothing here that was derived
from one is used again without comparing its values.
"""

import math
import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from noisychannel.alphabet import Alphabet
from noisychannel.channels.backoff import Backoff
from noisychannel.channels.counts import Window
from noisychannel.channels.tabular import TabularChannel
from noisychannel.kernels import context_rows
from noisychannel.kernels.actions import ACTIONS
from noisychannel.kernels.compiler import Floats
from noisychannel.kernels.groups import Tables
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.kernels.one_pair import LONGEST_ALONE, forward_prob, w_prob
from noisychannel.parameters import LOWEST_WRITTEN, MaskedModule
from noisychannel.trellis.operators import probability_arrays
from noisychannel.trellis.tables import as_probs

_SMALLEST = 1e-200  # Below this, underflow may have mattered.
_MOST_SYMBOLS = 400  # On both sides together. The work grows with the alphabets.
_NO_ENDS = np.empty((0, 0))


class _WholeTables(NamedTuple):
    """For every symbol that a channel without context knows, and what they were made from."""

    sources: list[object]
    symbols: Alphabet
    tables: Tables
    h: Floats | None  # [clean length, insertion count]


_whole_tables: weakref.WeakKeyDictionary[TabularChannel, _WholeTables] = weakref.WeakKeyDictionary()


def _is_small(channel: TabularChannel, clean: Sequence[str], noisy: Sequence[str]) -> bool:
    symbols = len(channel.clean_alphabet) + len(channel.noisy_alphabet)
    return max(len(clean), len(noisy)) <= LONGEST_ALONE and 0 < symbols <= _MOST_SYMBOLS


def _log(prob: float) -> float | None:
    return math.log(prob) if prob > _SMALLEST else None


@torch.no_grad()
def _made_whole(channel: TabularChannel, sources: list[object]) -> _WholeTables:
    symbols = channel.clean_alphabet.extended(channel.noisy_symbols)
    tables = channel.window_tables(symbols.symbols, np.arange(len(symbols))[:, None])
    log_h = channel.log_insertion_weights(np.arange(LONGEST_ALONE + 1), LONGEST_ALONE + 1)
    h = None if log_h is None else as_probs(log_h)
    return _WholeTables(sources, symbols, probability_arrays(tables), h)


def without_context(
    channel: TabularChannel,
    parts: Sequence[MaskedModule],
    clean: Sequence[str],
    noisy: Sequence[str],
) -> float | None:
    """ln Pr[noisy | clean] if it can be had quickly. ``parts`` hold all the parameters."""
    if not _is_small(channel, clean, noisy):
        return None
    sources: list[object] = [channel.clean_alphabet, channel.noisy_alphabet]
    for part in parts:
        arrays = part.plain_arrays()
        if arrays is None:
            return None
        sources.append(type(part))
        for name, logits in arrays.items():
            sources += [logits.shape, logits.tobytes(), part.ruled_out(name).tobytes()]
    whole = _whole_tables.get(channel)
    if whole is None or whole.sources != sources:
        whole = _whole_tables[channel] = _made_whole(channel, sources)
    rows = whole.symbols.numbers(clean)
    columns = whole.symbols.numbers(noisy)
    if UNSEEN in rows or UNSEEN in columns:
        return None
    clean_ids = np.array(rows, np.int32)
    noisy_ids = np.array(columns, np.int32)
    work = np.empty((LONGEST_ALONE + 1, LONGEST_ALONE + 1))
    if whole.h is not None:
        return _log(w_prob(whole.tables, clean_ids, noisy_ids, whole.h[len(rows)], work))
    stop = math.exp(whole.tables.end.item())
    return _log(stop * forward_prob(whole.tables, clean_ids, clean_ids, noisy_ids, work))


def with_context(
    channel: TabularChannel,
    distributions: tuple[Backoff, Backoff, Backoff],
    clean: Sequence[str],
    noisy: Sequence[str],
) -> float | None:
    """Likewise for the context channel, given its G, Q and S."""
    window: Window = channel.counted_window
    if window.memory or not _is_small(channel, clean, noisy):
        return None
    G, Q, S = [distribution.as_mixture() for distribution in distributions]
    known = channel.clean_alphabet.numbers(clean)
    columns = channel.noisy_alphabet.numbers(noisy)
    if G is None or Q is None or S is None or UNSEEN in known or UNSEEN in columns:
        return None
    padded = np.array([BOUNDARY] * window.left + known + [BOUNDARY] * (window.right + 1), np.int32)
    as_noisy = channel.noisy_alphabet.ids(clean)
    gaps = len(clean) + 1
    shape = (gaps, len(Q.base))
    tables = Tables(np.zeros(shape), np.zeros(gaps), np.zeros(shape), np.zeros(gaps), _NO_ENDS)
    work = context_rows.Work(
        key=np.empty(1 + window.width, np.int32),
        mass=np.empty(max(len(Q.base), ACTIONS)),
        reaching=np.empty(gaps),
    )
    actions = np.zeros((gaps, ACTIONS))
    stop = context_rows.fill_rows(
        (G, Q, S), padded, window.left, as_noisy, LOWEST_WRITTEN, work, actions, tables
    )
    rows = np.arange(gaps, dtype=np.int32)
    alpha = np.empty((gaps, len(noisy) + 1))
    return _log(stop * forward_prob(tables, rows, as_noisy, np.array(columns, np.int32), alpha))
