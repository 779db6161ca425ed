"""M*'s G: the distribution of the number of insertions, for each bucket of clean lengths."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from noisychannel.channels.counts import LengthCounts
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError
from noisychannel.estimation.components import Counts, Fixed, Tying
from noisychannel.estimation.interpolation import ChainWeights, interpolate
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.model_file import Record, check
from noisychannel.parameters import MaskedModule
from noisychannel.trellis.tables import as_array, as_indices
from noisychannel.trellis.w import insertion_weights

# The shortest and the longest clean length in each bucket. Model files rely on these.
SHORTEST = np.array([*range(9), 10, 12, *(base * 2**k for k in range(12) for base in (16, 24))])
LONGEST_IN_BUCKET = np.append(SHORTEST[1:] - 1, SHORTEST[-1])
_MIDDLE_LENGTHS = (SHORTEST + LONGEST_IN_BUCKET) / 2
_LIKE_BUCKETS = 4  # So many neighbouring buckets are pooled as "like lengths".

UNTRAINED_RATE = 0.05  # Insertions for each gap, before training.
_FREE_COUNTS = 32  # Z of a ``Free`` that is not given.
_WIDEST_TABLE = 2**20


def _times(z: Tensor, log_value: Tensor) -> Tensor:
    """ln(value^z), where 0^0 is 1."""
    return (z.clamp(min=1) * log_value).where(z > 0, 0.0)


def _geometric(log_mean: Tensor, z: Tensor) -> Tensor:
    """ln of p^z (1 - p), where p = mean / (1 + mean)."""
    return _times(z, logsigmoid(log_mean)) + logsigmoid(-log_mean)


def _poisson(log_mean: Tensor, z: Tensor) -> Tensor:
    """ln of mean^z exp(-mean) / z!."""
    return _times(z, log_mean) - log_mean.exp() - (z + 1).lgamma()


class InsertionCounts(MaskedModule, ABC):
    """G(z | N), for z insertions. It has one row for all lengths N, or one for each bucket."""

    name: ClassVar[str]
    resizable = ("logits", "tail")
    logits: Tensor  # [bucket, ...]

    @property
    def by_length(self) -> bool:
        return len(self.logits) > 1

    def buckets(self, lengths: Ints | Sequence[int]) -> Ints:
        """The row of each clean length."""
        return np.minimum(np.searchsorted(SHORTEST, lengths, "right") - 1, len(self.logits) - 1)

    def log_probs(self, lengths: Ints | Sequence[int], width: int) -> Tensor:
        """ln G, ``[length, z]``, for z below ``width``."""
        return self._log_probs(self.buckets(lengths), torch.arange(width).to(self.logits))

    def log_weights(self, lengths: Ints, width: int) -> Tensor:
        """Theorem IV's ln h(i), ``[length, i]``, for i below ``width``."""
        log_g = self.log_probs(lengths, width)
        return insertion_weights(log_g, as_indices(lengths, log_g))

    def probs(self, lengths: Ints | Sequence[int], left_out: float = 1e-12) -> Floats:
        """G, ``[length, z]``, wide enough that each row lacks less than ``left_out``."""
        enough = 1 - max(left_out, 1e3 * torch.finfo(self.logits.dtype).eps)
        probs = as_array(self.log_probs(lengths, 16).exp())
        while (probs.sum(axis=1) <= enough).any() and probs.shape[1] < _WIDEST_TABLE:
            probs = as_array(self.log_probs(lengths, 2 * probs.shape[1]).exp())
        needed = (probs.cumsum(axis=1) <= enough).sum(axis=1).max() + 1
        return probs[:, :needed]

    def means(self, lengths: Ints | Sequence[int]) -> Floats:
        """The expected number of insertions, ``[length]``."""
        buckets, rows = np.unique(self.buckets(lengths), return_inverse=True)
        probs = self.probs(SHORTEST[buckets])
        return np.asarray((probs @ np.arange(probs.shape[1]))[rows])

    @abstractmethod
    def _log_probs(self, buckets: Ints, z: Tensor) -> Tensor:
        """ln G, ``[bucket, z]``, where ``z`` is 0, 1, 2 and so on."""

    @abstractmethod
    def reestimate(self, counts: LengthCounts, smoothing: Smoothing) -> ChainWeights:
        """The M-step. Returns the interpolation weights, if it has any."""

    @classmethod
    @abstractmethod
    def check_record(cls, record: Record) -> None:
        """Refuse a model file whose G is not of this form."""

    def _pooled_means(self, counts: LengthCounts) -> Floats:
        """Each bucket's mean if insertions came at one rate for all lengths, ``[bucket]``.

        The rate is (insertions + 1/2) / (gaps + 1), and a string of length N has N + 1 gaps. With
        one bucket for all lengths, the mean is (insertions + 1/2) / (pairs + 1).
        """
        insertions = counts.values @ counts.insertions + 0.5
        if not self.by_length:
            return np.array([insertions / (counts.values.sum() + 1)])
        gaps = counts.values @ (counts.length + 1.0) + 1
        return np.asarray(insertions / gaps * (_MIDDLE_LENGTHS + 1))

    def _bucket_means(
        self, counts: LengthCounts, numbers: Ints, prior: Floats, smoothing: Smoothing
    ) -> Floats:
        """The mean of ``numbers``, ``[entry]``, in each bucket.

        ``prior``, ``[bucket]``, counts as one more pair; without smoothing, only in empty buckets.
        """
        buckets = self.buckets(counts.length)
        pairs = np.bincount(buckets, counts.values, len(prior))
        total = np.bincount(buckets, counts.values * numbers, len(prior))
        prior_pairs = np.ones(len(prior))
        if smoothing.method == "none":
            prior_pairs[pairs > 0] = 0
        return np.asarray((total + prior_pairs * prior) / (pairs + prior_pairs))


def _check_buckets(logits: Tensor) -> None:
    check(len(logits) in (1, len(SHORTEST)), "G has the wrong shape")


class _OneParameter(InsertionCounts):
    """``logits`` is the logarithm of the mean, ``[bucket]``."""

    def __init__(self, mean: float | Floats) -> None:
        super().__init__()
        means = np.array(mean, np.float64, ndmin=1)
        if not ((means >= 0) & (means < math.inf)).all():
            raise InputError(f"the mean number of insertions must be 0 or more, not {mean}.")
        self.set_probs("logits", means)

    def reestimate(self, counts: LengthCounts, smoothing: Smoothing) -> ChainWeights:
        prior = self._pooled_means(counts)
        self.set_probs("logits", self._bucket_means(counts, counts.insertions, prior, smoothing))
        return {}

    @classmethod
    def check_record(cls, record: Record) -> None:
        _check_buckets(record.floats("G.logits", None))


class Poisson(_OneParameter):
    """A Poisson number of insertions with the given mean."""

    name = "poisson"

    def _log_probs(self, buckets: Ints, z: Tensor) -> Tensor:
        return _poisson(self.masked("logits", buckets)[:, None], z)


class Geometric(_OneParameter):
    """A geometric number of insertions, from 0 up, with the given mean."""

    name = "geometric"

    def _log_probs(self, buckets: Ints, z: Tensor) -> Tensor:
        return _geometric(self.masked("logits", buckets)[:, None], z)


def _tabulated(form: type[Poisson | Geometric], means: Floats, highest: int) -> Floats:
    """``[mean, z]`` from 0 to ``highest``, which stands for itself and all above."""
    formula = _poisson if form is Poisson else _geometric
    z = torch.arange(highest + 1, dtype=torch.float64)
    probs = as_array(formula(torch.from_numpy(means).log()[:, None], z).exp())
    rest = 1 - probs[:, :highest].sum(axis=1)
    probs[:, highest] = np.maximum(rest, probs[:, highest])
    return probs


class Free(InsertionCounts):
    """A softmax over 0 to Z, whose last entry opens a geometric tail.

    ::

        G(z) = softmax(logits)[z]                       for z < Z
        G(z) = softmax(logits)[Z] Geometric(z - Z)      for z >= Z

    Args:
        mean: ``[bucket]``, of the tail beyond Z. Without ``probs``, G starts as that geometric.
        probs: ``[bucket, Z + 1]``. Training keeps their zeros and the tail as they are given.

    Attributes:
        tail: the logarithm of the tail's mean, ``[bucket]``; ruled out for no tail.
    """

    name = "free"

    def __init__(self, mean: Floats, probs: Floats | None = None) -> None:
        super().__init__()
        self.constants["given"] = np.array(probs is not None, np.int32)
        if probs is None:
            probs = _tabulated(Geometric, mean, _FREE_COUNTS)
        self.set_probs("logits", probs)
        self.set_probs("tail", mean.copy())

    @property
    def _highest(self) -> int:
        """Z."""
        return self.logits.shape[1] - 1

    def _log_probs(self, buckets: Ints, z: Tensor) -> Tensor:
        entry = as_indices(np.minimum(np.arange(len(z)), self._highest), z)
        head = self.masked("logits", buckets).log_softmax(-1)[:, entry]
        excess = z - self._highest
        tail = _geometric(self.masked("tail", buckets)[:, None], excess)
        return head + tail.where(excess >= 0, 0.0)

    def reestimate(self, counts: LengthCounts, smoothing: Smoothing) -> ChainWeights:
        pooled_means = self._pooled_means(counts)
        buckets = np.arange(len(self.logits))
        components: list[Tying | Fixed] = [Tying("length", buckets)]
        if self.by_length and smoothing.interpolates:
            components.append(Tying("like lengths", buckets // _LIKE_BUCKETS))
            components.append(Tying("all", np.zeros_like(buckets)))
        components.append(Fixed("Poisson", _tabulated(Poisson, pooled_means, self._highest)))
        last = None  # Add-k ends in the uniform distribution, by its definition.
        if smoothing.method != "add_k":
            last = Fixed("geometric", _tabulated(Geometric, pooled_means, self._highest))
        table = Counts(
            block=counts.block,
            row=self.buckets(counts.length),
            outcome=np.minimum(counts.insertions, self._highest),
            value=counts.values,
            shape=(len(buckets), self._highest + 1),
        )
        fitted = interpolate(table, components, smoothing.method, k=smoothing.k, last=last)
        probs = fitted.probs()
        if self.constants["given"]:
            probs[as_array(self.masked("logits")) == -math.inf] = 0
        else:
            self._reestimate_tail(counts, np.maximum(pooled_means, 1), smoothing)
        self.set_probs("logits", probs)
        return fitted.weights

    def _reestimate_tail(self, counts: LengthCounts, prior: Floats, smoothing: Smoothing) -> None:
        in_tail = counts.where(counts.insertions >= self._highest)
        excess = in_tail.insertions - self._highest
        self.set_probs("tail", self._bucket_means(in_tail, excess, prior, smoothing))

    @classmethod
    def check_record(cls, record: Record) -> None:
        logits = record.logits("G.logits", None, None)
        _check_buckets(logits)
        record.floats("G.tail", len(logits))
        record.integers("G.given", 0, 2)


_FORMS: dict[str, type[Free | Poisson | Geometric]] = {
    "free": Free,
    "poisson": Poisson,
    "geometric": Geometric,
}


def form_named(name: str) -> type[Free | Poisson | Geometric]:
    if name not in _FORMS:
        raise InputError(f"G must be one of {', '.join(_FORMS)}, not {name!r}.")
    return _FORMS[name]


def untrained(name: str, by_length: bool) -> InsertionCounts:
    means = UNTRAINED_RATE * (_MIDDLE_LENGTHS + 1) if by_length else np.ones(1)
    return form_named(name)(means)
