"""The sweep over anti-diagonals n + m = k that both trellises make.

Cell (n, m) is reached after n clean symbols and m noisy ones. It depends only on earlier
anti-diagonals, so all the cells of one are computed together.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from noisychannel.errors import InputError

# Scores are gathered for many diagonals at once: the backward pass of each gather allocates the
# whole input, and the block's indices are the only memory that the sweep adds.
_GATHERED_CELLS = 2_000_000


class Front(NamedTuple):
    """The values on one anti-diagonal, ``[pair, n - first, ...]``."""

    values: Tensor
    first: int

    def over(self, first: int, size: int) -> Tensor:
        """The values at clean positions ``first`` to ``first + size - 1``; -inf where none."""
        pairs, cells, *inner = self.values.shape
        before = self.first - first
        after = size - before - cells
        if min(before, after) <= -cells:  # The two ranges do not meet.
            return self.values.new_full((pairs, size, *inner), -math.inf)
        inner_padding = (0, 0) * len(inner)
        return pad(self.values, (*inner_padding, before, after), value=-math.inf)


class Move(NamedTuple):
    """One kind of edit, as a step from cell (n, m) to (n + clean_step, m + noisy_step).

    Attributes:
        scores: ``[pair, n, m, state]``, by the cell and the state that the move leaves. An axis
            of size 1 stands for every position.
    """

    scores: Tensor
    clean_step: int
    noisy_step: int


class Diagonal(NamedTuple):
    """The cells with n + m = k, from n = ``first`` upwards.

    Attributes:
        scores: for each move, its score into each cell, ``[pair, cell, state]``.
    """

    k: int
    first: int
    scores: list[Tensor]


def checked_lengths(lengths: Tensor | None, scores: Tensor, axis: int, name: str) -> Tensor:
    """A caller's lengths along one axis of ``scores``, ``[pair]``. None means the whole axis."""
    pairs = len(scores)
    longest = scores.shape[axis]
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
    moves: list[Move], clean_lengths: Tensor, noisy_lengths: Tensor, behind: int, ahead: int
) -> Iterator[Diagonal]:
    """The anti-diagonals k = 1, 2, ..., each cut to the cells with ``-behind <= m - n <= ahead``.

    A score is -inf outside its pair's lengths, so padding never reaches a result or a gradient.
    """
    longest_clean = int(clean_lengths.max())
    longest_noisy = int(noisy_lengths.max())
    k = torch.arange(1, longest_clean + longest_noisy + 1, device=clean_lengths.device)
    # With m = k - n, the band and the bounds on m are bounds on n.
    first = torch.maximum((k - ahead + 1) // 2, k - longest_noisy).clamp(min=0)
    last = torch.minimum((k + behind) // 2, k).clamp(max=longest_clean)
    sizes = (last - first + 1).clamp(min=0)

    widest = min(longest_clean, behind + ahead) + 1
    block_size = max(1, _GATHERED_CELLS // (len(clean_lengths) * widest))
    for start in range(0, len(k), block_size):
        block = slice(start, start + block_size)
        n, m = _cells(k[block], first[block], sizes[block])
        inside = (n <= clean_lengths[:, None]) & (m <= noisy_lengths[:, None])
        cuts = sizes[block].tolist()
        by_move = [torch.split(_entering(move, n, m, inside), cuts, dim=1) for move in moves]
        firsts = first[block].tolist()
        for at, number in enumerate(k[block].tolist()):
            yield Diagonal(number, firsts[at], [scores[at] for scores in by_move])


def _cells(k: Tensor, first: Tensor, sizes: Tensor) -> tuple[Tensor, Tensor]:
    """n and m, each ``[cell]``, for the cells of some diagonals laid end to end."""
    cells_before = sizes.cumsum(0) - sizes
    shift = (first - cells_before).repeat_interleave(sizes)
    n = shift + torch.arange(len(shift), device=shift.device)
    return n, k.repeat_interleave(sizes) - n


def _entering(move: Move, n: Tensor, m: Tensor, inside: Tensor) -> Tensor:
    """The move's score into each cell (n, m), ``[pair, cell, state]``; -inf if not ``inside``."""
    _, rows, columns, states = move.scores.shape
    if move.scores.numel() == 0:
        return move.scores.new_full((*inside.shape, states), -math.inf)
    from_n = n - move.clean_step
    from_m = m - move.noisy_step
    at = from_n.clamp(0, rows - 1) * columns + from_m.clamp(0, columns - 1)
    scores = move.scores.flatten(1, 2).index_select(1, at)
    possible = inside & (from_n >= 0) & (from_m >= 0)
    return scores.where(possible[:, :, None], -math.inf)


def collect(result: Tensor, front: Front, k: int, clean_lengths: Tensor, totals: Tensor) -> Tensor:
    """``result``, ``[pair, ...]``, with the last cell of each pair that ends on diagonal ``k``.

    Args:
        totals: each pair's last diagonal, N + M.
    """
    pairs, cells, *inner = front.values.shape
    if cells == 0:
        return result
    at = clean_lengths - front.first
    ends_here = (totals == k) & (at >= 0) & (at < cells)
    last = front.values[torch.arange(pairs, device=at.device), at.where(ends_here, 0)]
    over_inner_axes = (1,) * len(inner)
    return last.where(ends_here.view(pairs, *over_inner_axes), result)


def origin(shape: tuple[int, ...], moves: list[Move]) -> Tensor:
    """Zeros that depend on every score, so that each gets a gradient even for empty strings."""
    empty_sums = sum(move.scores[:, :0].sum() for move in moves)
    return moves[0].scores.new_zeros(shape) + empty_sums
