"""The sweep over anti-diagonals n + m = k that both trellises make."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from noisychannel.errors import InputError

# Scores are gathered for many diagonals at once: the backward pass of each gather allocates the
# whole input, and the block's indices are the only memory that the sweep adds.
_BLOCK_CELLS = 2_000_000


class Front(NamedTuple):
    """The values on one anti-diagonal, ``[pair, n - first, ...]``."""

    values: Tensor
    first: int

    def over(self, first: int, size: int) -> Tensor:
        """The values at clean positions ``first`` to ``first + size - 1``; -inf where none."""
        left = self.first - first
        right = size - left - self.values.shape[1]
        if min(left, right) <= -self.values.shape[1]:
            shape = (len(self.values), size, *self.values.shape[2:])
            return self.values.new_full(shape, -math.inf)
        padding = (0, 0) * (self.values.dim() - 2) + (left, right)
        return torch.nn.functional.pad(self.values, padding, value=-math.inf)


class Edit(NamedTuple):
    """Scores, ``[pair, clean or 1, noisy or 1]``, indexed by the cell that the edit leaves."""

    scores: Tensor
    clean_step: int
    noisy_step: int


def checked_lengths(lengths: Tensor | None, scores: Tensor, axis: int, name: str) -> Tensor:
    pairs, longest = len(scores), scores.shape[axis]
    if lengths is None:
        return torch.full((pairs,), longest, device=scores.device)
    lengths = torch.as_tensor(lengths, device=scores.device)
    if lengths.shape != (pairs,) or bool(((lengths < 0) | (lengths > longest)).any()):
        raise InputError(f"{name} must be {pairs} lengths between 0 and {longest}.")
    return lengths.long()


def check_shape(name: str, scores: Tensor, *allowed: tuple[int, ...]) -> None:
    if tuple(scores.shape) not in allowed:
        expected = " or ".join(str(list(shape)) for shape in allowed)
        raise InputError(f"{name} has shape {list(scores.shape)}; expected {expected}.")


def sweep(
    edits: list[Edit], clean_lengths: Tensor, noisy_lengths: Tensor, behind: int, ahead: int
) -> Iterator[tuple[int, int, list[Tensor]]]:
    """For k = 1, 2, ...: k, the diagonal's first n, and the scores of the edits into its cells.

    Only cells with ``-behind <= m - n <= ahead`` are visited. Each score is ``[pair, cell]``, and
    -inf outside the pair's lengths, so padding never reaches a result or a gradient.
    """
    length, noisy_length = int(clean_lengths.max()), int(noisy_lengths.max())
    k = torch.arange(1, length + noisy_length + 1, device=clean_lengths.device)
    first = torch.maximum((k - ahead + 1) // 2, k - noisy_length).clamp(min=0)
    sizes = (torch.minimum((k + behind) // 2, k).clamp(max=length) - first + 1).clamp(min=0)
    step = max(1, _BLOCK_CELLS // (len(clean_lengths) * (min(length, behind + ahead) + 1)))
    for start in range(0, len(k), step):
        ks, firsts, counts = (values[start : start + step] for values in (k, first, sizes))
        n = (firsts - counts.cumsum(0) + counts).repeat_interleave(counts)
        n = n + torch.arange(len(n), device=n.device)
        m = ks.repeat_interleave(counts) - n
        inside = (n <= clean_lengths[:, None]) & (m <= noisy_lengths[:, None])
        blocks = [torch.split(_entering(edit, n, m, inside), counts.tolist(), 1) for edit in edits]
        for diagonal, lowest, *scores in zip(ks.tolist(), firsts.tolist(), *blocks, strict=True):
            yield diagonal, lowest, scores


def _entering(edit: Edit, n: Tensor, m: Tensor, inside: Tensor) -> Tensor:
    if edit.scores.numel() == 0:
        return edit.scores.new_full(inside.shape, -math.inf)
    n, m = n - edit.clean_step, m - edit.noisy_step
    _, rows, columns = edit.scores.shape
    at = n.clamp(0, rows - 1) * columns + m.clamp(0, columns - 1)
    scores = edit.scores.flatten(1).index_select(1, at)
    return scores.where(inside & (n >= 0) & (m >= 0), -math.inf)


def collect(result: Tensor, front: Front, k: int, clean_lengths: Tensor, totals: Tensor) -> Tensor:
    """``result`` with the last cell of each pair that ends on diagonal ``k``."""
    if not front.values.shape[1]:
        return result
    at = clean_lengths - front.first
    ends = (totals == k) & (at >= 0) & (at < front.values.shape[1])
    pairs = torch.arange(len(at), device=at.device)
    last = front.values[pairs, at.where(ends, 0)]
    return last.where(ends.view(-1, *[1] * (last.dim() - 1)), result)


def origin(shape: tuple[int, ...], edits: list[Edit]) -> Tensor:
    """Zeros that depend on every score, so that each gets a gradient even for empty strings."""
    return edits[0].scores.new_zeros(shape) + sum(edit.scores[:, :0].sum() for edit in edits)
