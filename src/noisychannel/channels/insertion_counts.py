"""G, the distribution of the number of insertions, for each bucket of clean lengths."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from noisychannel.channels.base import as_parameter
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import Counts, Fixed, Tying, interpolate
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.model_file import Record, check
from noisychannel.trellis.operators import as_array
from noisychannel.trellis.semirings import safe_log

# The shortest length in each bucket. Model files rely on these.
EDGES = np.array([*range(9), 10, 12, *(int(base * 2**k) for k in range(12) for base in (16, 24))])
TYPICAL_LENGTHS = (EDGES + np.append(EDGES[1:] - 1, EDGES[-1])) / 2
FREE_COUNTS = 32
UNTRAINED_RATE = 0.05


def _geometric(mean: Tensor, counts: Tensor) -> Tensor:
    return (counts * safe_log(mean / (1 + mean))).where(counts > 0, 0.0) - mean.log1p()


def _poisson(mean: Tensor, counts: Tensor) -> Tensor:
    return (counts * safe_log(mean)).where(counts > 0, 0.0) - mean - (counts + 1).lgamma()


class InsertionCounts(nn.Module, ABC):
    """G(z | N). It has one row for all lengths, or one for each bucket."""

    name: ClassVar[str]
    logits: Tensor  # [bucket, ...]

    def log_probs(self, lengths: Ints, width: int) -> Tensor:
        """ln G, ``[length, z]``, for z below ``width``."""
        buckets = torch.as_tensor(self.buckets(lengths), device=self.logits.device)
        return self._log_probs(buckets, torch.arange(width).to(self.logits))

    def probs(self, lengths: Ints, left_out: float = 1e-12) -> Floats:
        """G, ``[length, z]``, wide enough that each row lacks less than ``left_out``."""
        left_out = max(left_out, 1e3 * torch.finfo(self.logits.dtype).eps)
        for power in range(4, 21):
            probs = as_array(self.log_probs(lengths, 2**power).exp())
            if (probs.sum(axis=1) > 1 - left_out).all():
                break
        return probs[:, : int((probs.cumsum(axis=1) <= 1 - left_out).sum(axis=1).max()) + 1]

    def buckets(self, lengths: Ints) -> Ints:
        return np.minimum(np.searchsorted(EDGES, lengths, "right") - 1, len(self.logits) - 1)

    def _expected(self, tally: Tally) -> Floats:
        """Each bucket's mean if insertions came at one rate per gap, or at one rate per string."""
        _, lengths, counts = tally.keys.T
        if len(self.logits) == 1:
            return np.array([(tally.values @ counts + 0.5) / (tally.values.sum() + 1)])
        rate = (tally.values @ counts + 0.5) / (tally.values @ (lengths + 1.0) + 1)
        return np.asarray(rate * (TYPICAL_LENGTHS + 1))

    def _means(self, tally: Tally, counts: Ints, prior: Floats, smoothing: Smoothing) -> Floats:
        """The mean of ``counts`` in each bucket, with one pair's worth of ``prior`` if smoothed."""
        buckets = self.buckets(tally.keys[:, 1])
        pairs, total = (np.bincount(buckets, tally.values * w, len(prior)) for w in (1, counts))
        extra = (pairs == 0) | (smoothing.method != "none")
        return np.asarray((total + extra * prior) / (pairs + extra))

    @abstractmethod
    def _log_probs(self, buckets: Tensor, counts: Tensor) -> Tensor: ...

    @abstractmethod
    def reestimate(
        self, tally: Tally, smoothing: Smoothing
    ) -> dict[str, list[tuple[float, float]]]:
        """The M-step from (block, length, insertions) counts. Returns interpolation weights."""

    @abstractmethod
    def restore(self, record: Record) -> None: ...


class _OneParameter(InsertionCounts):
    """``logits`` is the logarithm of the mean."""

    def __init__(self, mean: float | Floats) -> None:
        super().__init__()
        means = np.array(mean, np.float64, ndmin=1)
        if not ((means >= 0) & (means < math.inf)).all():
            raise InputError(f"the mean number of insertions must be 0 or more, not {mean}.")
        self.logits = as_parameter(means)

    def reestimate(
        self, tally: Tally, smoothing: Smoothing
    ) -> dict[str, list[tuple[float, float]]]:
        means = self._means(tally, tally.keys[:, 2], self._expected(tally), smoothing)
        self.logits = as_parameter(means, self.logits)
        return {}

    def restore(self, record: Record) -> None:
        self.logits = nn.Parameter(record.floats("G.logits", None))
        check(len(self.logits) in (1, len(EDGES)), "G has the wrong shape")


class Poisson(_OneParameter):
    """A Poisson number of insertions with the given mean."""

    name = "poisson"

    def _log_probs(self, buckets: Tensor, counts: Tensor) -> Tensor:
        return _poisson(self.logits[buckets, None].exp(), counts)


class Geometric(_OneParameter):
    """A geometric number of insertions, from 0 up, with the given mean."""

    name = "geometric"

    def _log_probs(self, buckets: Tensor, counts: Tensor) -> Tensor:
        return _geometric(self.logits[buckets, None].exp(), counts)


def _tabulated(log_probs: Tensor) -> Floats:
    """Probabilities in which the last count stands for itself and all above."""
    probs = as_array(log_probs.exp())
    probs[:, -1] = np.maximum(1 - probs[:, :-1].sum(axis=1), probs[:, -1])
    return probs


class Free(InsertionCounts):
    """A softmax over 0 to Z, whose last entry opens a geometric tail.

    Attributes:
        tail: the logarithm of the tail's mean beyond Z, ``[bucket]``; -inf for no tail.
        given: whether the support was given, and so must stay as it is.
    """

    name = "free"
    given: Tensor

    def __init__(self, mean: Floats, probs: Floats | None = None) -> None:
        super().__init__()
        self.register_buffer("given", torch.tensor(probs is not None, dtype=torch.int32))
        if probs is None:
            counts = torch.arange(FREE_COUNTS + 1.0).double()
            probs = _tabulated(_geometric(torch.from_numpy(mean)[:, None], counts))
        self.logits, self.tail = as_parameter(probs), as_parameter(mean.copy())

    def _log_probs(self, buckets: Tensor, counts: Tensor) -> Tensor:
        last = self.logits.shape[1] - 1
        head = self.logits.log_softmax(-1)[buckets][:, counts.clamp(max=last).long()]
        excess, tail = counts - last, self.tail[buckets, None]
        beyond = (excess.clamp(min=1) * logsigmoid(tail)).where(excess > 0, 0.0) + logsigmoid(-tail)
        return head + beyond.where(excess >= 0, 0.0)

    def reestimate(
        self, tally: Tally, smoothing: Smoothing
    ) -> dict[str, list[tuple[float, float]]]:
        blocks, lengths, counts = tally.keys.T
        rows, last, expected = (
            np.arange(len(self.logits)),
            self.logits.shape[1] - 1,
            self._expected(tally),
        )
        mean, table = torch.from_numpy(expected)[:, None], torch.arange(last + 1.0).double()
        components: list[Tying | Fixed] = [Tying("length", rows)]
        if len(rows) > 1 and smoothing.interpolates:
            components += [Tying("like lengths", rows // 4), Tying("all", rows * 0)]
        fitted = interpolate(
            Counts(
                blocks,
                self.buckets(lengths),
                np.minimum(counts, last),
                tally.values,
                (len(rows), last + 1),
            ),
            [*components, Fixed("Poisson", _tabulated(_poisson(mean, table)))],
            smoothing.method,
            k=smoothing.k,
            last=None
            if smoothing.method == "add_k"
            else Fixed("geometric", _tabulated(_geometric(mean, table))),
        )
        probs = fitted.probs()
        if self.given:
            probs *= as_array(self.logits) > -math.inf
        else:
            beyond = tally.where(counts >= last)
            means = self._means(
                beyond, beyond.keys[:, 2] - last, np.maximum(expected, 1), smoothing
            )
            self.tail = as_parameter(means, self.tail)
        self.logits = as_parameter(probs, self.logits)
        return fitted.weights

    def restore(self, record: Record) -> None:
        self.logits = nn.Parameter(record.logits("G.logits", None, None))
        check(len(self.logits) in (1, len(EDGES)), "G has the wrong shape")
        self.tail = nn.Parameter(record.floats("G.tail", len(self.logits)))
        self.given = record.integers("G.given", 0, 2)


def untrained(name: str, by_length: bool) -> InsertionCounts:
    forms = {form.name: form for form in (Free, Poisson, Geometric)}
    if name not in forms:
        raise InputError(f"G must be one of {', '.join(forms)}, not {name!r}.")
    return forms[name](UNTRAINED_RATE * (TYPICAL_LENGTHS + 1) if by_length else np.ones(1))
