"""Oommen and Kashyap's W-trellis."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from noisychannel.trellis.backends import Backend, untraced
from noisychannel.trellis.by_position import totals_by_position
from noisychannel.trellis.diagonals import (
    Front,
    Move,
    check_shape,
    checked_lengths,
    collect,
    origin,
    sweep,
)
from noisychannel.trellis.position_scores import PositionScores
from noisychannel.trellis.semirings import LOG, Semiring
from noisychannel.trellis.signals import let_signals_in


def insertion_weights(log_g: Tensor, clean_lengths: Tensor) -> Tensor:
    """ln h(i) = ln G(i) - ln C(N + i, i), ``[pair, insertion count]``.

    Args:
        log_g: ln G, ``[insertion count]`` or ``[pair, insertion count]``.
        clean_lengths: N, ``[pair]``.
    """
    i = torch.arange(log_g.shape[-1], dtype=log_g.dtype, device=log_g.device)
    n = clean_lengths.to(i)[:, None]
    # C(N + i, i) is the product of 1 + N / j for j from 1 to i.
    return log_g - torch.log1p(n / i.clamp(min=1)).where(i > 0, 0.0).cumsum(-1)


@untraced
def w_trellis(
    substitution: Tensor,
    deletion: Tensor,
    insertion: Tensor,
    weights: Tensor,
    clean_lengths: Tensor | None = None,
    noisy_lengths: Tensor | None = None,
    *,
    semiring: Semiring = LOG,
    backend: Backend = "auto",
) -> Tensor:
    """The sum over i of h(i) W(i, N - M + i, M - i), for each pair: ``[pair]``.

    W(i, e, s) sums the edit sequences with i insertions, e deletions and s substitutions::

        W(i,e,s) = W(i-1,e,s) insertion[i+s] + W(i,e-1,s) deletion[e+s]
                   + W(i,e,s-1) substitution[e+s, i+s],       W(0,0,0) = 1

    All scores are logarithms. With ``insertion_weights`` of G, ``LOG`` gives ln Pr[Y|U] and ``MAX``
    the best alignment's share of it. Without gradients, two anti-diagonals are kept.

    Args:
        substitution: ``[pair, clean position, noisy position]``.
        deletion: ``[pair, clean position]``.
        insertion: ``[pair, noisy position]``.
        weights: ln h, ``[pair, insertion count]``. Counts past its end are ruled out, which
            narrows the trellis to a band.
        clean_lengths: ``[pair]``; by default the full length. Scores past a length are ignored.
        noisy_lengths: likewise.
        backend: as for ``forward_trellis``.
    """
    check_shape("substitution", substitution, (*deletion.shape, insertion.shape[-1]))
    check_shape("insertion", insertion, (len(deletion), insertion.shape[-1]))
    check_shape("weights", weights, (len(deletion), max(weights.shape[-1], 1)))
    scores = PositionScores(
        substitution=substitution[:, :, :, None],
        deletion=deletion[:, :, None, None],
        insertion=insertion[:, None, :, None],
        swap=None,
        end=weights,
        copies=None,
        clean_lengths=checked_lengths(clean_lengths, deletion, 1, "clean_lengths"),
        noisy_lengths=checked_lengths(noisy_lengths, insertion, 1, "noisy_lengths"),
    )
    return totals_by_position("w", scores, semiring, backend, tensor_w)


def tensor_w(scores: PositionScores, semiring: Semiring) -> Tensor:
    """The recurrence of ``w_trellis`` as tensor operations, for any semiring and device."""
    weights = scores.end
    n = scores.clean_lengths
    m = scores.noisy_lengths
    moves = [
        Move(scores.substitution, clean_step=1, noisy_step=1),
        Move(scores.deletion, clean_step=1, noisy_step=0),
        Move(scores.insertion, clean_step=0, noisy_step=1),
    ]
    if not len(n):
        return origin((0,), moves)
    most_insertions = min(weights.shape[1] - 1, int(m.max()))
    most_deletions = max(0, most_insertions + int((n - m).max()))

    # A front is [pair, e + s, i], on the diagonal k = (e + s) + (i + s).
    start = pad(origin((len(n), 1, 1), moves), (0, most_insertions), value=-math.inf)
    older = Front(start[:, :0], 0)
    last = Front(start, 0)
    totals = n + m
    endings = set(totals.tolist())
    ends = collect(torch.full_like(start[:, 0], -math.inf), last, 0, n, totals)
    for k, first, entering in sweep(moves, n, m, behind=most_deletions, ahead=most_insertions):
        substitute, delete, insert = entering  # Their one state broadcasts over i.
        size = substitute.shape[1]
        values = semiring.add(
            older.over(first - 1, size) + substitute,
            last.over(first - 1, size) + delete,
            _one_more_insertion(last.over(first, size)) + insert,
        )
        let_signals_in(values, k)
        older = last
        last = Front(values, first)
        if k in endings:
            ends = collect(ends, last, k, n, totals)
    feasible = torch.arange(most_insertions + 1, device=m.device) <= m[:, None]
    return semiring.sum(ends + weights[:, : most_insertions + 1].where(feasible, -math.inf), -1)


def _one_more_insertion(values: Tensor) -> Tensor:
    """W(i - 1, e, s) in the place of W(i, e, s), where i is the last axis."""
    return pad(values, (1, 0), value=-math.inf)[:, :, :-1]
