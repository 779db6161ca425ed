"""The N by M forward trellis of Bahl and Jelinek's channel, with or without memory."""

import math
from collections import deque

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from noisychannel.errors import InputError
from noisychannel.kernels.actions import (
    CLEAN_STEPS,
    COPY,
    DELETE,
    INSERT,
    NOISY_STEPS,
    SUBSTITUTE,
    SWAP,
)
from noisychannel.kernels.states import STATES, successors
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

_FRONTS_KEPT = 4  # A swap reaches back over four diagonals.


@untraced
def forward_trellis(
    substitution: Tensor,
    deletion: Tensor,
    insertion: Tensor,
    clean_lengths: Tensor | None = None,
    noisy_lengths: Tensor | None = None,
    *,
    swap: Tensor | None = None,
    copies: Tensor | None = None,
    stop: Tensor | None = None,
    semiring: Semiring = LOG,
    backend: Backend = "auto",
) -> Tensor:
    """The sum over all edit sequences of their scores, A(N, M) stop, for each pair: ``[pair]``.

    ::

        A(n,m) = A(n-1,m-1) substitution[n-1,m-1] + A(n-1,m) deletion[n-1]
                 + A(n,m-1) insertion[n,m-1] + A(n-2,m-2) swap[n-2,m-2],       A(0,0) = 1

    All scores are logarithms. For a channel with memory, give each a last axis of five states: no
    edit yet, just substituted or swapped, just deleted, just inserted, and copying after an edit.
    Then A has that axis too. Each term is summed over the state that it leaves, into the state that
    follows from its edit.

    Args:
        substitution: ``[pair, clean position, noisy position]``.
        deletion: ``[pair, clean position]``.
        insertion: ``[pair, noisy position]``, or ``[pair, gap, noisy position]`` with a gap before
            each clean symbol and one after the last.
        clean_lengths: ``[pair]``; by default the full length. Scores past a length are ignored.
        noisy_lengths: likewise.
        swap: shaped like ``substitution``: the score of turning two clean symbols into two noisy
            ones, at the first position of each.
        copies: booleans, ``[pair, clean position, noisy position]``: where the two symbols are the
            same, so that the substitution is no edit. Memory needs them.
        stop: ``[pair]``, the score of stopping; by default 0.
        backend: ``"auto"`` takes the compiled kernels for ``LOG`` on the CPU in float32 or float64,
            and tensor operations otherwise. ``"numba"`` and ``"torch"`` insist on one of the two.
    """
    pairs, length, noisy_length, by_state = _sizes(substitution, deletion, insertion)
    cells = (pairs, length, noisy_length)
    by_gap = (pairs, length + 1, noisy_length, *by_state)
    check_shape("insertion", insertion, (pairs, noisy_length, *by_state), by_gap)
    if swap is not None:
        check_shape("swap", swap, (*cells, *by_state))
    if stop is not None:
        check_shape("stop", stop, (pairs, *by_state))
    has_memory = by_state == (STATES,)
    if has_memory:
        if copies is None or copies.dtype != torch.bool:
            raise InputError("scores by state need copies: booleans, where the symbols are equal.")
        check_shape("copies", copies, cells)

    def with_states(scores: Tensor) -> Tensor:
        return scores if by_state else scores[..., None]

    scores = PositionScores(
        substitution=with_states(substitution),
        deletion=with_states(deletion[:, :, None]),
        insertion=with_states(insertion if insertion.dim() == len(by_gap) else insertion[:, None]),
        swap=None if swap is None else with_states(swap),
        end=with_states(substitution.new_zeros((pairs, *by_state)) if stop is None else stop),
        copies=copies if has_memory else None,
        clean_lengths=checked_lengths(clean_lengths, substitution, 1, "clean_lengths"),
        noisy_lengths=checked_lengths(noisy_lengths, substitution, 2, "noisy_lengths"),
    )
    return totals_by_position("forward", scores, semiring, backend, tensor_forward)


def _sizes(
    substitution: Tensor, deletion: Tensor, insertion: Tensor
) -> tuple[int, int, int, tuple[int, ...]]:
    """The pairs, N, M, and the state axis if there is one."""
    by_state = tuple(substitution.shape[3:])
    if by_state not in ((), (1,), (STATES,)):
        raise InputError(
            f"substitution has shape {list(substitution.shape)}; a state axis has {STATES} states."
        )
    if substitution.dim() < 3:
        raise InputError(
            f"substitution has shape {list(substitution.shape)}; expected "
            "[pair, clean position, noisy position]."
        )
    for name, scores in (("deletion", deletion), ("insertion", insertion)):
        if by_state and scores.shape[2:][-1:] != by_state:
            raise InputError(
                f"{name} has shape {list(scores.shape)}; give it a last axis of states, as "
                "substitution has."
            )
    noisy_length = insertion.shape[-1 - len(by_state) :][:1]
    check_shape("substitution", substitution, (*deletion.shape[:2], *noisy_length, *by_state))
    check_shape("deletion", deletion, (*substitution.shape[:2], *by_state))
    pairs, length, noisy = substitution.shape[:3]
    return pairs, length, noisy, by_state


def _moves(scores: PositionScores) -> dict[int, Move]:
    """By action. Without memory, a copy need not be told from a substitution."""
    by_action = {
        SUBSTITUTE: scores.substitution,
        DELETE: scores.deletion,
        INSERT: scores.insertion,
    }
    if scores.swap is not None:
        by_action[SWAP] = scores.swap
    if scores.copies is not None:
        is_copy = scores.copies[..., None]
        by_action[COPY] = scores.substitution.where(is_copy, -math.inf)
        by_action[SUBSTITUTE] = scores.substitution.where(~is_copy, -math.inf)
    return {
        action: Move(score, CLEAN_STEPS[action], NOISY_STEPS[action])
        for action, score in by_action.items()
    }


def tensor_forward(scores: PositionScores, semiring: Semiring) -> Tensor:
    """The recurrence of ``forward_trellis`` as tensor operations, for any semiring and device."""
    pairs, length, noisy_length, states = scores.substitution.shape
    by_action = _moves(scores)
    moves = list(by_action.values())
    if not pairs:
        return origin((0,), moves)
    # For each state, which of the terms, ``[move * state]``, lead to it.
    following = successors(states)[list(by_action)].ravel()
    leading_to = [np.flatnonzero(following == state).tolist() for state in range(states)]

    # A front is [pair, n, state]. Every string starts in the first state.
    start = pad(origin((pairs, 1, 1), moves), (0, states - 1), value=-math.inf)
    no_cells = Front(start[:, :0], 0)
    fronts = deque([no_cells] * _FRONTS_KEPT, maxlen=_FRONTS_KEPT)  # The newest is first.
    fronts.appendleft(Front(start, 0))
    n = scores.clean_lengths
    m = scores.noisy_lengths
    totals = n + m
    endings = set(totals.tolist())
    ends = collect(torch.full_like(start[:, 0], -math.inf), fronts[0], 0, n, totals)
    for k, first, entering in sweep(moves, n, m, behind=length, ahead=noisy_length):
        terms: list[Tensor] = []
        for move, score in zip(moves, entering, strict=True):
            departed = fronts[move.clean_step + move.noisy_step - 1]
            terms += (departed.over(first - move.clean_step, score.shape[1]) + score).unbind(-1)
        sums = [semiring.add(*(terms[at] for at in chosen)) for chosen in leading_to]
        fronts.appendleft(Front(torch.stack(sums, -1), first))
        let_signals_in(fronts[0].values, k)
        if k in endings:
            ends = collect(ends, fronts[0], k, n, totals)
    return semiring.sum(ends + scores.end, -1)
