"""A distribution for every window of symbols, stored only for the windows that were seen.

It is Jelinek and Mercer's chain of interpolated estimates. At each level the window has a *key*,
which gives some outcomes a share of the probability that reaches it, and passes on the rest::

    P_level(y | window) = share(key, y) + keep(key) P_next level(y | window)

A level where the window has no key passes everything on. After the last comes ``base``.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from noisychannel.channels.layout import with_new_symbols
from noisychannel.channels.smoothing import Smoothing
from noisychannel.channels.views import HIDDEN, View
from noisychannel.estimation.chain import Level, joined, mix
from noisychannel.estimation.components import Counts, Fixed, Tying
from noisychannel.estimation.interpolation import ChainWeights, interpolate
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.context_rows import Mixture
from noisychannel.kernels.keys import BOUNDARY, UNSEEN, find_views, hash_table, number_rows
from noisychannel.kernels.mixture import mix_rows
from noisychannel.kernels.states import STATES
from noisychannel.kernels.threads import stop_if_dismissed
from noisychannel.model_file import Record, check
from noisychannel.parameters import MaskedModule
from noisychannel.trellis.operators import is_plain
from noisychannel.trellis.semirings import LOG
from noisychannel.trellis.tables import as_array, as_indices, as_probs

_NO_KEY = -1
_NO_COLUMN = -1
_ENTRIES_AT_ONCE = 4_000_000


class Chain(NamedTuple):
    """Which outcomes each key has. Key k has the entries ``starts[k]`` to ``starts[k + 1]``."""

    views: Ints  # [level, offset, symbol + 2], what each level shows of a window
    keys: Ints  # [key, 1 + offset], a level and a window as it looks there
    starts: Ints  # [key + 1]
    outcomes: Ints  # [entry]


class _Shares(NamedTuple):
    """The softmaxes of some keys, as logarithms. Their entries lie end to end."""

    keys: Ints  # [key], ascending
    starts: Ints  # [key + 1]
    outcomes: Ints  # [entry]
    share: Tensor  # [entry]
    keep: Tensor  # [key]


class _Stems(NamedTuple):
    """The keys without their last offset, so that a window is sought once for all its states."""

    views: Ints  # Like the chain's, with the last offset hidden.
    stems: Ints  # [stem, 1 + offset]
    slots: Ints  # Their hash table.
    keys: Ints  # [stem + 1, state]. The last row is for a stem that is not found.

    @classmethod
    def of(cls, chain: Chain) -> "_Stems":
        views = chain.views.copy()
        views[:, -1] = HIDDEN
        hidden = chain.keys.copy()
        hidden[:, -1] = HIDDEN
        stem_of_key, stems = number_rows(hidden)
        seen = chain.views[chain.keys[:, 0], -1, :STATES]  # [key, state], at the key's level
        key, state = np.nonzero(seen == chain.keys[:, -1:])
        keys = np.full((len(stems) + 1, STATES), _NO_KEY, np.int32)
        keys[stem_of_key[key], state] = key
        return cls(views, stems, hash_table(stems, len(stems)), keys)

    def find_keys(self, windows: Ints) -> Ints:
        """``[window, level]``, for windows that come ``_in_runs_of_states``."""
        found = find_views(self.slots, self.stems, self.views, windows[::STATES].copy())
        return self.keys.take(found, axis=0).swapaxes(1, 2).reshape(len(windows), -1).copy()


def _in_runs_of_states(windows: Ints) -> bool:
    """Whether each window comes once in each state, which is its last offset."""
    if not len(windows) or len(windows) % STATES:
        return False
    runs = windows.reshape(-1, STATES, windows.shape[1])
    has_each_state = (runs[:, :, -1] == np.arange(STATES)).all()
    return bool(has_each_state and (runs[:, :, :-1] == runs[:, :1, :-1]).all())


def _entries_of(starts: Ints, keys: Ints) -> tuple[Ints, Ints]:
    """For each entry of each of ``keys``: its position in ``keys``, and its own number."""
    sizes = starts[keys + 1] - starts[keys]
    owner = np.repeat(np.arange(len(keys)), sizes)
    within = np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner]
    return owner, starts[keys][owner] + within


def _without_empty_classes(level: Level) -> tuple[Level, Ints]:
    """The level with only the classes that have entries, and their numbers."""
    kept = np.flatnonzero(np.diff(level.starts))
    starts = np.append(level.starts[kept], len(level.outcomes))
    return level._replace(starts=starts, keep=level.keep[kept]), kept


class Backoff(MaskedModule):
    """A chain of sparse softmaxes, each over a key's own outcomes and over passing on.

    Args:
        base: the probabilities of the outcomes, ``[outcome]``, while there are no levels.
        width: of a window.
        symbols: the size of the alphabet of windows.

    Attributes:
        logits: ``[entry]``.
        keep_logits: ``[key]``, for passing on.
        base: ``[outcome]``, the logits of what passes every level.
    """

    resizable = ("logits", "keep_logits")
    logits: nn.Parameter
    keep_logits: nn.Parameter
    base: nn.Parameter

    def __init__(self, base: Floats, width: int, symbols: int) -> None:
        super().__init__()
        self.set_probs("base", base)
        self.set_probs("logits", np.zeros(0))
        self.set_probs("keep_logits", np.zeros(0))
        views = np.zeros((0, width, symbols + 2), np.int32)
        keys = np.zeros((0, 1 + width), np.int32)
        self._set_chain(Chain(views, keys, np.zeros(1, np.int32), np.zeros(0, np.int32)))

    @property
    def chain(self) -> Chain:
        return Chain._make(map(self.constants.__getitem__, Chain._fields))

    def _set_chain(self, chain: Chain) -> None:
        for name, values in chain._asdict().items():
            self.constants[name] = np.ascontiguousarray(values, np.int32)
        self._slots = hash_table(self.chain.keys, len(chain.keys))
        self._stems: _Stems | None = None

    def _find_keys(self, windows: Ints) -> Ints:
        """``[window, level]``, with ``_NO_KEY`` where the window was not seen."""
        if len(self.chain.keys) and _in_runs_of_states(windows):
            self._stems = self._stems or _Stems.of(self.chain)
            return self._stems.find_keys(windows)
        return find_views(self._slots, self.chain.keys, self.chain.views, windows)

    def forward(self, windows: Ints, outcomes: Ints) -> Tensor:
        """Log-probabilities, ``[window, outcome]``. Only ``UNSEEN`` may repeat in ``outcomes``."""
        found = self._find_keys(windows)
        columns = np.full(len(self.base), _NO_COLUMN, np.int32)
        columns[outcomes] = np.arange(len(outcomes))
        log_base = self.masked("base").log_softmax(-1)[as_indices(outcomes, self.base)]
        inputs = (log_base, self.logits, self.keep_logits)
        differentiated = torch.is_grad_enabled() and any(part.requires_grad for part in inputs)
        if differentiated or not all(part.is_cpu and is_plain(part) for part in inputs):
            return self._mix_logs(found, columns, log_base)
        probs = mix_rows(
            found,
            self.chain.starts,
            self.chain.outcomes,
            as_array(self.masked("logits")),
            as_array(self.masked("keep_logits")),
            as_probs(log_base),
            columns,
        )
        return torch.from_numpy(probs).log_().to(log_base.dtype)

    def as_mixture(self) -> Mixture | None:
        """For ``kernels.context_rows``, if there are ``plain_arrays``."""
        arrays = self.plain_arrays()
        if arrays is None:
            return None
        logits = (arrays["logits"], arrays["keep_logits"], arrays["base"])
        return Mixture(self._slots, *self.chain, *logits)

    def _shares(self, found: Ints) -> _Shares:
        """Of only the keys that were found, since a batch uses few of them."""
        keys = np.unique(found[found != _NO_KEY])
        owner, entries = _entries_of(self.chain.starts, keys)
        logits = torch.cat([self.masked("logits", entries), self.masked("keep_logits", keys)])
        groups = as_indices(np.append(owner, np.arange(len(keys))), logits)
        logs = logits - LOG.sum_by(logits, groups, len(keys))[groups]
        share, keep = torch.split(logs, [len(entries), len(keys)])
        starts = np.searchsorted(owner, np.arange(len(keys) + 1))
        return _Shares(keys, starts, self.chain.outcomes[entries], share, keep)

    def _mix_logs(self, found: Ints, columns: Ints, log_base: Tensor) -> Tensor:
        """``mix_rows`` as tensor operations on logarithms: the module's recurrence, unrolled.

        Each level adds reaching * share(key, y) to P(y | window), and then multiplies reaching by
        keep(key). What still reaches the end is shared out by ``base``.

        Args:
            found: ``[window, level]``, from ``_find_keys``.
            columns: ``[outcome]``, its column of the result, or ``_NO_COLUMN``.
            log_base: ``[column]``.
        """
        shares = self._shares(found)
        shape = (len(found), len(log_base))
        reaching = log_base.new_zeros(len(found))  # [window], ln of what the levels have passed on
        terms = []
        cells = []
        for level_keys in found.T:
            windows = np.flatnonzero(level_keys != _NO_KEY)
            keys = np.searchsorted(shares.keys, level_keys[windows])
            owner, entries = _entries_of(shares.starts, keys)
            wanted = columns[shares.outcomes[entries]] != _NO_COLUMN
            rows = windows[owner[wanted]]
            entries = entries[wanted]
            share = shares.share[as_indices(entries, reaching)]
            terms.append(reaching[as_indices(rows, reaching)] + share)
            cells.append(np.ravel_multi_index((rows, columns[shares.outcomes[entries]]), shape))
            keep = shares.keep[as_indices(keys, reaching)]
            reaching = reaching.index_add(0, as_indices(windows, reaching), keep)
        last = (reaching[:, None] + log_base).flatten()
        groups = as_indices(np.concatenate([*cells, np.arange(len(last))]), last)
        return LOG.sum_by(torch.cat([*terms, last]), groups, len(last)).view(shape)

    @torch.no_grad()
    def totals(self, windows: Ints, weights: Floats, groups: Ints, group_count: int) -> Floats:
        """The sum of weight times distribution over each group's windows, ``[group, outcome]``.

        It never makes the distributions themselves, which a large alphabet could not afford.
        """
        found = self._find_keys(windows)
        shares = self._shares(found)
        share = as_probs(shares.share)
        keep = as_probs(shares.keep)
        totals = np.zeros((group_count, len(self.base)))
        reaching = weights.copy()
        step = max(1, _ENTRIES_AT_ONCE // int(np.diff(shares.starts).max(initial=1)))
        for level_keys in found.T:
            seen = np.flatnonzero(level_keys != _NO_KEY)
            keys = np.searchsorted(shares.keys, level_keys[seen])
            pooled = Tally.total([Tally.of(reaching[seen], groups[seen], keys)])
            for start in range(0, len(pooled.values), step):
                part = slice(start, start + step)
                part_groups, part_keys = pooled.keys[part].T
                owner, entries = _entries_of(shares.starts, part_keys)
                given = pooled.values[part][owner] * share[entries]
                np.add.at(totals, (part_groups[owner], shares.outcomes[entries]), given)
            reaching[seen] *= keep[keys]
        base = as_array(self.masked("base").double().softmax(-1))
        for group, passed in enumerate(np.bincount(groups, reaching, group_count)):
            totals[group] += passed * base
        return totals

    def reestimate(
        self,
        counts: Counts,
        windows: Ints,
        views: Sequence[View],
        shared: Sequence[Tying | Fixed],
        smoothing: Smoothing,
    ) -> ChainWeights:
        """Interpolate ``counts``, whose rows are ``windows``, and return the weights.

        Args:
            views: the levels, most detailed first.
            shared: components that are the same for all rows. They follow, and become ``base``.
        """
        levels = [view.as_component(number, windows) for number, view in enumerate(views)]
        components = [component for component, _ in levels]
        fitted = interpolate(counts, [*components, *shared], smoothing.method, k=smoothing.k)
        (base,) = mix(fitted.levels[len(views) :], 1, len(self.base))
        kept_levels = []
        kept_keys = []
        for (_, keys), level in zip(levels, fitted.levels, strict=False):
            trimmed, kept = _without_empty_classes(level)
            kept_levels.append(trimmed)
            kept_keys.append(keys[kept])
        starts, outcomes, logits, keep_logits = joined(kept_levels)
        shown = np.stack([view.shown for view in views])
        stop_if_dismissed()  # Or the channel would change after an interrupted M-step has returned.
        self._set_chain(Chain(shown, np.concatenate(kept_keys), starts, outcomes))
        self.set_probs("base", base)
        self.set_logits("logits", torch.from_numpy(logits))
        self.set_logits("keep_logits", torch.from_numpy(keep_logits))
        return fitted.weights

    def grow(self, symbols: int, outcomes: int) -> None:
        """Add clean symbols and outcomes, which start as the unseen ones."""
        old_symbols = self.chain.views.shape[2] - 2
        looks_like = [*range(old_symbols), *[UNSEEN] * (symbols - old_symbols), BOUNDARY, UNSEEN]
        self._set_chain(self.chain._replace(views=self.chain.views[:, :, looks_like]))
        if outcomes > len(self.base):
            base = as_array(self.masked("base").softmax(-1))
            self.set_probs("base", with_new_symbols(base, len(base) - 1, outcomes - len(base)))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """The kernels check no bounds, so a chain for other windows or symbols must not get in."""
        *_, errors = rest
        expected = {"views": self.chain.views.shape[1:], "base": self.base.shape}
        for name, shape in expected.items():
            given = state.get(prefix + name)
            if given is not None and given.shape[-len(shape) :] != shape:
                errors.append(
                    f"size mismatch for {prefix}{name}: it is from a channel with other symbols, "
                    "or another left, right or memory."
                )
                return
        if prefix + "keys" not in state:  # Parameters alone must fit the chain that is there.
            for name in self.resizable:
                given = state.get(prefix + name)
                if given is not None and given.shape != getattr(self, name).shape:
                    errors.append(f"size mismatch for {prefix}{name}: its keys are missing.")
                    return
        super()._load_from_state_dict(state, prefix, *rest)
        self._set_chain(self.chain)

    @staticmethod
    def check_record(record: Record, name: str, outcomes: int) -> None:
        large = 2**31 - 1
        record.logits(f"{name}.base", outcomes)
        views = record.integers(f"{name}.views", HIDDEN, large, None, None, None)
        keys = record.integers(f"{name}.keys", HIDDEN, large, None, 1 + views.shape[1])
        entries = record.integers(f"{name}.outcomes", 0, outcomes, None)
        starts = record.integers(f"{name}.starts", 0, len(entries) + 1, len(keys) + 1)
        logits = record.floats(f"{name}.logits", len(entries))
        record.floats(f"{name}.keep_logits", len(keys))
        filled = (starts.diff() > 0).all() and logits.isfinite().all()
        check(bool(filled), f"{name} has an empty row")
