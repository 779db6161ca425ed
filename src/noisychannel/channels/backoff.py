"""A distribution for every window of symbols, stored only for the windows that were seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from noisychannel.channels.base import as_parameter
from noisychannel.channels.memoryless import with_new_symbols
from noisychannel.channels.smoothing import Smoothing
from noisychannel.estimation.interpolation import (
    Counts,
    Fixed,
    Level,
    Tying,
    interpolate,
    joined,
    mix,
)
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import find_views, hash_table, number_rows
from noisychannel.kernels.mixture import mix_rows
from noisychannel.model_file import Record, check
from noisychannel.trellis.operators import as_array
from noisychannel.trellis.semirings import LOG

HIDDEN = -3  # What a view shows of a symbol that it ignores.


class View(NamedTuple):
    """One level of the chain: windows that look the same through it share a distribution."""

    name: str
    shown: (
        Ints  # [offset, symbol + 2]: what is seen of each symbol, the boundary and the unseen one
    )
    fixed: Floats | None = None  # [symbol + 1, outcome], given for the one symbol that is shown


def _keys(level: int, view: View, windows: Ints) -> Ints:
    shown = view.shown[np.arange(windows.shape[1]), windows]
    return np.column_stack([np.full(len(windows), level, np.int32), shown])


def _without_empty_classes(level: Level) -> tuple[Level, Ints]:
    kept = np.flatnonzero(np.diff(level.starts))
    return level._replace(
        starts=np.append(level.starts[kept], level.starts[-1]), keep=level.keep[kept]
    ), kept


class Backoff(nn.Module):
    """A chain of sparse softmaxes, each over its own outcomes and over passing on to the next.

    Attributes:
        views: ``[level, offset, symbol + 2]``.
        keys: ``[key, 1 + offset]``, a level and a window as it looks there.
        starts: ``[key + 1]``, each key's range in ``outcomes`` and ``logits``.
        keep_logits: ``[key]``, for passing on.
        base: ``[outcome]``, the logits of what passes every level.
    """

    views: Tensor
    keys: Tensor
    starts: Tensor
    outcomes: Tensor

    def __init__(self, base: Floats, width: int, symbols: int) -> None:
        super().__init__()
        self.base = as_parameter(base)
        self._clear(width, symbols)

    def _clear(self, width: int, symbols: int) -> None:
        self._set(
            np.empty((0, width, symbols + 2), int), np.empty((0, width + 1), int), *joined([])
        )

    def _set(
        self,
        views: Ints,
        keys: Ints,
        starts: Ints,
        outcomes: Ints,
        logits: Floats,
        keep_logits: Floats,
    ) -> None:
        for name, values in {
            "views": views,
            "keys": keys,
            "starts": starts,
            "outcomes": outcomes,
        }.items():
            self.register_buffer(name, torch.from_numpy(np.ascontiguousarray(values, np.int32)))
        self.logits = nn.Parameter(torch.from_numpy(logits).to(self.base))
        self.keep_logits = nn.Parameter(torch.from_numpy(keep_logits).to(self.base))
        self._slots = hash_table(self.keys.numpy(), len(keys))

    def forward(self, windows: Ints, outcomes: Ints) -> Tensor:
        """Probabilities, ``[window, outcome]``. Only ``UNSEEN`` may repeat among the outcomes."""
        keys, views, starts, entries = (
            t.cpu().numpy() for t in (self.keys, self.views, self.starts, self.outcomes)
        )
        found = find_views(self._slots, keys, views, windows)
        columns = np.full(len(self.base), -1, np.int32)
        columns[outcomes] = np.arange(len(outcomes))
        base = self.base.softmax(-1)[
            torch.as_tensor(outcomes, dtype=torch.long, device=self.base.device)
        ]
        if torch.is_grad_enabled() or not base.is_cpu:
            return self._mix_tensors(found, columns[entries], starts, base)
        logits, keep_logits = as_array(self.logits), as_array(self.keep_logits)
        return torch.from_numpy(
            mix_rows(found, starts, entries, logits, keep_logits, as_array(base), columns)
        ).to(base)

    def _mix_tensors(self, found: Ints, columns: Ints, starts: Ints, base: Tensor) -> Tensor:
        """``mix_rows`` as tensor operations, on only the keys that are used."""

        def tensor(values: Ints) -> Tensor:
            return torch.as_tensor(values, dtype=torch.long, device=base.device)

        def ranges(first: Ints, sizes: Ints) -> tuple[Ints, Ints]:
            owner = np.repeat(np.arange(len(sizes)), sizes)
            return owner, np.arange(len(owner)) + (first - np.cumsum(sizes) + sizes)[owner]

        used = np.unique(found[found >= 0])
        sizes = starts[used + 1] - starts[used]
        owner, entries = ranges(starts[used], sizes)
        logits = torch.cat([self.logits[tensor(entries)], self.keep_logits[tensor(used)]])
        groups = tensor(np.append(owner, np.arange(len(used))))
        shares = (logits - LOG.sum_by(logits, groups, len(used))[groups]).exp()
        mass, keep = shares[: len(entries)], shares[len(entries) :]

        result, left = base.new_zeros(len(found) * len(base)), base.new_ones(len(found))
        for level in found.T:
            rows = np.flatnonzero(level >= 0)
            keys = np.searchsorted(used, level[rows])
            owner, at = ranges((np.cumsum(sizes) - sizes)[keys], sizes[keys])
            wanted = columns[entries[at]] >= 0
            row, at = rows[owner[wanted]], at[wanted]
            cells = tensor(row * len(base) + columns[entries[at]])
            result = result.index_add(0, cells, left[tensor(row)] * mass[tensor(at)])
            left = left * torch.ones_like(left).index_put((tensor(rows),), keep[tensor(keys)])
        return result.view(len(found), len(base)) + left[:, None] * base

    def reestimate(
        self,
        counts: Counts,
        windows: Ints,
        views: Sequence[View],
        shared: Sequence[Tying | Fixed],
        smoothing: Smoothing,
    ) -> dict[str, list[tuple[float, float]]]:
        """Interpolate ``counts``, whose rows are ``windows``, and return the weights.

        ``shared`` components are the same for all rows. They end the chain, and become ``base``.
        """
        self._clear(windows.shape[1], self.views.shape[2] - 2)  # Large corpora need the memory.
        components, keys = list[Tying | Fixed](), []
        for number, view in enumerate(views):
            if view.fixed is None:
                classes, distinct = number_rows(_keys(number, view, windows))
                components.append(Tying(view.name, classes))
            else:
                offset = int(np.argmax(view.shown[:, 0] != HIDDEN))
                symbols = np.arange(len(view.fixed) - 1)[:, None].repeat(windows.shape[1], 1)
                distinct = _keys(number, view, symbols)
                components.append(
                    Fixed(view.name, view.fixed[:-1], np.maximum(windows[:, offset], -1))
                )
            keys.append(distinct)
        fitted = interpolate(counts, [*components, *shared], smoothing.method, k=smoothing.k)
        trimmed = [_without_empty_classes(level) for level in fitted.levels[: len(views)]]
        self.base = as_parameter(mix(fitted.levels[len(views) :], 1, len(self.base))[0], self.base)
        kept_keys = [distinct[kept] for distinct, (_, kept) in zip(keys, trimmed, strict=True)]
        self._set(
            np.stack([view.shown for view in views]),
            np.concatenate(kept_keys),
            *joined([level for level, _ in trimmed]),
        )
        return fitted.weights

    def grow(self, symbols: int, outcomes: int) -> None:
        """Add clean symbols and outcomes, which start as the unseen ones."""
        old = self.views.shape[2] - 2
        self.views = self.views[:, :, [*range(old), *[-1] * (symbols - old), -2, -1]].contiguous()
        if outcomes > len(self.base):
            probs = with_new_symbols(
                as_array(self.base.softmax(-1)), len(self.base) - 1, outcomes - len(self.base)
            )
            self.base = as_parameter(probs, self.base)

    def restore(self, record: Record, name: str, symbols: int, outcomes: int) -> None:
        width, large = self.views.shape[1], 2**31 - 1
        self.base = nn.Parameter(record.logits(f"{name}.base", outcomes))
        views = record.integers(f"{name}.views", HIDDEN, large, None, width, symbols + 2)
        keys = record.integers(f"{name}.keys", HIDDEN, large, None, width + 1)
        entries = record.integers(f"{name}.outcomes", 0, outcomes, None)
        starts = record.integers(f"{name}.starts", 0, len(entries) + 1, len(keys) + 1)
        logits = record.floats(f"{name}.logits", len(entries))
        check(
            bool((starts.diff() > 0).all() and logits.isfinite().all()), f"{name} has an empty row"
        )
        keep_logits = record.floats(f"{name}.keep_logits", len(keys))
        self._set(
            views.numpy(),
            keys.numpy(),
            starts.numpy(),
            entries.numpy(),
            as_array(logits),
            as_array(keep_logits),
        )
