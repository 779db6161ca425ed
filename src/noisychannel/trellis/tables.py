"""The trellises for scores that are looked up in tables, as tensor operations."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from noisychannel.kernels import truncation
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.trellis.forward import forward_trellis
from noisychannel.trellis.semirings import LOG, safe_log
from noisychannel.trellis.w import w_trellis

Kind = Literal["w", "forward"]

_BATCH_CELLS = 2_000_000


class Tables(NamedTuple):
    """The probabilities of edits, their logarithms, or their expected counts.

    A row stands for a clean symbol or its context. Unless it holds counts, ``end`` is always a
    logarithm, because h(i) leaves the range of a double.
    """

    substitution: Tensor  # [row, symbol]
    deletion: Tensor  # [row]
    insertion: Tensor  # [row, symbol], or [1, symbol] when it is the same everywhere
    swap: Tensor  # [row], or [0] without swaps
    end: Tensor  # W-trellis: h, [end row, insertion count]. Forward: stopping, [end row, 1].

    def logs(self) -> "Tables":
        return Tables._make([*map(safe_log, self[:-1]), self.end])


class Index(NamedTuple):
    """Where a batch of pairs reads the tables. Strings lie end to end, cut by their offsets."""

    rows: Tensor  # int32 [clean position]
    clean: Tensor  # int32 [clean position], the symbols, which swaps compare
    clean_offsets: Tensor  # int64 [pair + 1]
    noisy: Tensor  # int32 [noisy position]
    noisy_offsets: Tensor  # int64 [pair + 1]
    ends: Tensor  # int32 [pair], the row for ``end`` and for insertions after the last symbol


def _padded(values: Tensor, offsets: Tensor, pairs: Tensor, fill: int) -> tuple[Tensor, Tensor]:
    """Some of the strings as ``[pair, position]``, and their lengths."""
    lengths = offsets[pairs + 1] - offsets[pairs]
    position = torch.arange(int(lengths.max()), device=values.device)
    inside = position < lengths[:, None]
    return values[(offsets[pairs, None] + position).where(inside, 0)].long().where(
        inside, fill
    ), lengths


def _batches(index: Index, pairs: Ints, depth: Ints) -> Iterator[Ints]:
    """The pairs in batches of like lengths, each of a bounded number of cells."""
    n, m = (
        offsets.diff().cpu().numpy() + 1 for offsets in (index.clean_offsets, index.noisy_offsets)
    )
    longest = np.maximum(n, m)
    pairs = pairs[np.argsort(-longest[pairs], kind="stable")]
    while len(pairs):
        side = longest[pairs[0]]
        batch = pairs[: max(1, _BATCH_CELLS // (side * side * depth[pairs[0]]))]
        batch = batch[2 * longest[batch] >= side - 16]
        pairs = pairs[len(batch) :]
        yield batch


def _batch_log_prob(logs: Tables, index: Index, pairs: Tensor, limits: Tensor | None) -> Tensor:
    """The W-trellis up to ``limits``, or without them the forward trellis before it stops."""
    rows, n = _padded(index.rows, index.clean_offsets, pairs, 0)
    noisy, m = _padded(index.noisy, index.noisy_offsets, pairs, 0)
    ends = index.ends[pairs].long()
    substitution, deletion = (
        logs.substitution[rows[:, :, None], noisy[:, None]],
        logs.deletion[rows],
    )
    if limits is not None:
        count = torch.arange(int(limits.max()) + 1, device=limits.device)
        weights = logs.end[ends[:, None], count].where(count <= limits[:, None], -math.inf)
        return w_trellis(substitution, deletion, logs.insertion[0, noisy], weights, n, m)
    insertion, swap = logs.insertion[0, noisy], None
    if len(logs.insertion) > 1:
        gaps = torch.nn.functional.pad(rows, (0, 1)).scatter(1, n[:, None], ends[:, None])
        insertion = logs.insertion[gaps[:, :, None], noisy[:, None]]
    if len(logs.swap):
        same = _padded(index.clean, index.clean_offsets, pairs, -1)[0][:, :, None] == noisy[:, None]
        crossed = torch.zeros_like(same)
        crossed[:, :-1, :-1] = same[:, 1:, :-1] & same[:, :-1, 1:]
        swap = logs.swap[rows][:, :, None].where(crossed, -math.inf)
    return forward_trellis(substitution, deletion, insertion, n, m, swap=swap)


def _log_prob(logs: Tables, index: Index, pairs: Ints, limits: Ints | None) -> Tensor:
    """``[pair]`` over the whole index; -inf outside ``pairs``."""
    device = logs.end.device
    unused = sum(table.flatten()[:0].sum() for table in logs)  # Gives every table a gradient.
    result = logs.end.new_full((len(index.ends),), -math.inf) + unused
    depth = np.ones(len(index.ends), np.int64) if limits is None else limits + 1
    for batch in _batches(index, pairs, depth):
        at = torch.as_tensor(batch, device=device)
        most = None if limits is None else torch.as_tensor(limits[batch], device=device)
        result = result.index_put((at,), _batch_log_prob(logs, index, at, most))
    return result


def tensor_log_prob(kind: Kind, logs: Tables, index: Index) -> Tensor:
    """ln Pr[Y|U], ``[pair]``, from tables of logarithms on any device."""
    index = Index._make(part.to(logs.end.device) for part in index)
    if kind == "forward":
        total = _log_prob(logs, index, np.arange(len(index.ends)), None)
        return LOG.add(total + logs.end[index.ends.long(), 0])

    def array(values: Tensor) -> Floats:
        return values.detach().cpu().double().numpy()

    def log_total(pairs: Ints) -> Floats:
        with torch.no_grad():
            return array(_log_prob(logs, index, pairs, None))[pairs]

    result = _log_prob(logs, index, np.arange(0), None)

    def evaluate(pairs: Ints, limits: Ints, _: Floats) -> Floats:
        nonlocal result
        fresh = _log_prob(logs, index, pairs, limits)
        at = torch.as_tensor(pairs, device=fresh.device)
        result = result.index_put((at,), fresh[at])
        return array(fresh)[pairs]

    lengths = (
        offsets.diff().cpu().numpy() for offsets in (index.clean_offsets, index.noisy_offsets)
    )
    n, m = lengths
    truncation.settle(array(logs.end), index.ends.cpu().numpy(), n, m, log_total, evaluate)
    return LOG.add(result)
