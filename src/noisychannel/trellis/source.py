"""Jelinek and Mercer's forward trellis for a Markov source with null transitions."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from noisychannel.trellis.semirings import Semiring
from noisychannel.trellis.signals import let_signals_in


class ScoredTransitions(NamedTuple):
    """Some of a source's transitions t."""

    scores: Tensor  # [string, time, transition]: ln gamma of equation 12
    source: Tensor  # [transition]: L(t)
    target: Tensor  # [transition]: R(t)


def source_trellis(
    initial: Tensor,
    emitting: ScoredTransitions,
    nulls: Sequence[ScoredTransitions],
    final: Tensor | None,
    lengths: Tensor,
    semiring: Semiring,
) -> Tensor:
    """The sum over paths, ``[string]``, by equations 13a and 13b.

    ::

        alpha_0(s) = Q(s)                                    + sum_t alpha_0(L(t)) gamma(t,s,null)
        alpha_i(s) = sum_t alpha_{i-1}(L(t)) gamma(t,s,b_i)  + sum_t alpha_i(L(t)) gamma(t,s,null)

    The backward pass of equation 15 is this function's gradient.

    Args:
        initial: ln Q, ``[string, state]``.
        emitting: the score of taking a transition and emitting the output at each time.
        nulls: in layers, such that a transition's source is entered only from earlier layers. They
            have one more time than ``emitting``.
        final: ``[state]``, added after any last null transitions. Without it a path ends with its
            last output, in any state, as in the paper.
        lengths: ``[string]``.
    """
    states = initial.shape[1]
    # Unbound once, because the backward pass of each single index allocates the whole tensor.
    emitting_scores = emitting.scores.unbind(1)
    null_scores = [layer.scores.unbind(1) for layer in nulls]

    def moved(alpha: Tensor, scores: Tensor, transitions: ScoredTransitions) -> Tensor:
        return semiring.sum_by(alpha[:, transitions.source] + scores, transitions.target, states)

    def after_nulls(alpha: Tensor, time: int) -> Tensor:
        for layer, by_time in zip(nulls, null_scores, strict=True):
            alpha = semiring.add(alpha, moved(alpha, by_time[time], layer))
        return alpha

    longest = len(emitting_scores)
    entered = initial  # The first term of alpha.
    totals = []
    for time in range(longest + 1):
        alpha = after_nulls(entered, time)
        let_signals_in(alpha, time)
        ended = entered if final is None else alpha + final
        totals.append(semiring.sum(ended, -1))
        if time < longest:
            entered = moved(alpha, emitting_scores[time], emitting)
    return torch.stack(totals, 1).gather(1, lengths[:, None]).squeeze(1)
