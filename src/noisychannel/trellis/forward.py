"""The N by M forward trellis of Bahl and Jelinek's channel."""

import math
from collections import deque

import torch
from torch import Tensor

from noisychannel.trellis.diagonals import (
    Front,
    Move,
    check_shape,
    checked_lengths,
    collect,
    origin,
    sweep,
)
from noisychannel.trellis.semirings import LOG, Semiring
from noisychannel.trellis.signals import let_signals_in

_FRONTS_KEPT = 4  # A swap reaches back over four diagonals.


def forward_trellis(
    substitution: Tensor,
    deletion: Tensor,
    insertion: Tensor,
    clean_lengths: Tensor | None = None,
    noisy_lengths: Tensor | None = None,
    *,
    swap: Tensor | None = None,
    semiring: Semiring = LOG,
) -> Tensor:
    """The sum over all edit sequences of their scores, A(N, M), for each pair: ``[pair]``.

    ::

        A(n,m) = A(n-1,m-1) substitution[n-1,m-1] + A(n-1,m) deletion[n-1]
                 + A(n,m-1) insertion[n,m-1] + A(n-2,m-2) swap[n-2,m-2],       A(0,0) = 1

    All scores are logarithms. Add the score of stopping to the result.

    Args:
        substitution: ``[pair, clean position, noisy position]``.
        deletion: ``[pair, clean position]``.
        insertion: ``[pair, noisy position]``, or ``[pair, gap, noisy position]`` with a gap before
            each clean symbol and one after the last.
        clean_lengths: ``[pair]``; by default the full length. Scores past a length are ignored.
        noisy_lengths: likewise.
        swap: shaped like ``substitution``: the score of turning two clean symbols into two noisy
            ones, at the first position of each.
    """
    check_shape("substitution", substitution, (*deletion.shape, insertion.shape[-1]))
    pairs, length, noisy_length = substitution.shape
    check_shape("insertion", insertion, (pairs, noisy_length), (pairs, length + 1, noisy_length))
    n = checked_lengths(clean_lengths, substitution, 1, "clean_lengths")
    m = checked_lengths(noisy_lengths, substitution, 2, "noisy_lengths")
    by_gap = insertion if insertion.dim() == 3 else insertion[:, None]
    moves = [
        Move(substitution, clean_step=1, noisy_step=1),
        Move(deletion[:, :, None], clean_step=1, noisy_step=0),
        Move(by_gap, clean_step=0, noisy_step=1),
    ]
    if swap is not None:
        check_shape("swap", swap, (pairs, length, noisy_length))
        moves.append(Move(swap, clean_step=2, noisy_step=2))
    if not pairs:
        return origin((0,), moves)

    start = origin((pairs, 1), moves)
    no_cells = Front(start[:, :0], 0)
    fronts = deque([no_cells] * _FRONTS_KEPT, maxlen=_FRONTS_KEPT)  # The newest is first.
    fronts.appendleft(Front(start, 0))
    totals = n + m
    endings = set(totals.tolist())
    result = collect(torch.full_like(start[:, 0], -math.inf), fronts[0], 0, n, totals)
    for k, first, scores in sweep(moves, n, m, behind=length, ahead=noisy_length):
        terms = []
        for move, score in zip(moves, scores, strict=True):
            departed = fronts[move.clean_step + move.noisy_step - 1]
            terms.append(departed.over(first - move.clean_step, score.shape[1]) + score)
        fronts.appendleft(Front(semiring.add(*terms), first))
        let_signals_in(fronts[0].values, k)
        if k in endings:
            result = collect(result, fronts[0], k, n, totals)
    return result
