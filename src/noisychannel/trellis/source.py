"""Jelinek and Mercer's forward trellis for a Markov source with null transitions."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from noisychannel.trellis.semirings import Semiring


class Transitions(NamedTuple):
    """Scores, ``[string, time, transition]``, with each transition's two states."""

    scores: Tensor
    source: Tensor
    target: Tensor


def source_trellis(
    initial: Tensor,
    emitting: Transitions,
    nulls: Sequence[Transitions],
    final: Tensor | None,
    lengths: Tensor,
    semiring: Semiring,
) -> Tensor:
    """The sum over paths, ``[string]``, by the paper's equation 13.

    Args:
        initial: ``[string, state]``.
        emitting: the score of taking a transition and emitting the output at each time.
        nulls: in layers, such that a transition's source is entered only from earlier layers. They
            have one more time than ``emitting``.
        final: ``[state]``, added after any last null transitions. Without it a path ends with its
            last output, in any state, as in the paper.
    """
    states = initial.shape[1]
    null_scores = [layer.scores.unbind(1) for layer in nulls]

    def moved(alpha: Tensor, scores: Tensor, transitions: Transitions) -> Tensor:
        return semiring.sum_by(alpha[:, transitions.source] + scores, transitions.target, states)

    alpha, totals = initial, []
    for time, scores in enumerate([*emitting.scores.unbind(1), None]):
        entered = alpha
        for layer, by_time in zip(nulls, null_scores, strict=True):
            alpha = semiring.add(alpha, moved(alpha, by_time[time], layer))
        totals.append(semiring.sum(entered if final is None else alpha + final, -1))
        if scores is not None:
            alpha = moved(alpha, scores, emitting)
    return torch.stack(totals, 1).gather(1, lengths[:, None])[:, 0]
