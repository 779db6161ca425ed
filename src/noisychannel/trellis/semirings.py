"""The arithmetic of a dynamic programme. Zero probability is -inf, with zero gradient."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor


class Semiring(ABC):
    """Scores are logarithms, multiplied by ``+``. A subclass says how alternatives are summed."""

    @abstractmethod
    def sum(self, scores: Tensor, dim: int) -> Tensor:
        """The sum over one axis."""

    @abstractmethod
    def sum_by(self, scores: Tensor, groups: Tensor, count: int) -> Tensor:
        """Sums over the last axis, ``[..., item]`` to ``[..., count]``, by each item's group."""

    def add(self, *terms: Tensor) -> Tensor:
        """The elementwise sum of tensors of one shape."""
        return self.sum(torch.stack(terms), 0)


def safe_log(probs: Tensor) -> Tensor:
    """``log`` whose gradient at 0 is 0."""
    impossible = probs == 0
    return probs.masked_fill(impossible, 1).log().masked_fill(impossible, -math.inf)


def _group_maxima(scores: Tensor, groups: Tensor, count: int) -> Tensor:
    empty = scores.new_full((*scores.shape[:-1], count), -math.inf)
    return empty.scatter_reduce(-1, groups.expand_as(scores), scores.detach(), "amax")


class _Log(Semiring):
    """Total probability. The gradient with respect to a score is its expected count."""

    def sum(self, scores: Tensor, dim: int) -> Tensor:
        shift = scores.detach().amax(dim, keepdim=True).nan_to_num(neginf=0.0)
        return safe_log((scores - shift).exp().sum(dim)) + shift.squeeze(dim)

    def sum_by(self, scores: Tensor, groups: Tensor, count: int) -> Tensor:
        shift = _group_maxima(scores, groups, count).nan_to_num(neginf=0.0)
        terms = (scores - shift[..., groups]).exp()
        return safe_log(torch.zeros_like(shift).index_add(-1, groups, terms)) + shift


class _Max(Semiring):
    """The best path. The gradient marks the scores on one such path."""

    def sum(self, scores: Tensor, dim: int) -> Tensor:
        best = scores.max(dim).values
        # The value is unchanged, but an impossible path gets no gradient.
        return best.masked_fill(best == -math.inf, -math.inf)

    def sum_by(self, scores: Tensor, groups: Tensor, count: int) -> Tensor:
        items = scores.shape[-1]
        best = _group_maxima(scores, groups, count)
        is_best = (scores >= best[..., groups]) & (scores > -math.inf)
        wins = is_best | scores.isnan()  # A NaN must show in the result.
        # Only a group's first winner is taken, so that tied paths do not share the gradient. A
        # group with none reads the -inf that is padded on at position ``items``.
        position = torch.arange(items, device=scores.device).where(wins, items)
        first = torch.full_like(best, items, dtype=torch.long)
        first = first.scatter_reduce(-1, groups.expand_as(scores), position, "amin")
        return torch.nn.functional.pad(scores, (0, 1), value=-math.inf).gather(-1, first)


LOG: Semiring = _Log()
MAX: Semiring = _Max()
