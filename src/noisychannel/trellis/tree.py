"""Tsai and Fu's bottom-up pass over trees, one depth at a time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from noisychannel.trellis.semirings import Semiring


class TreeRules(NamedTuple):
    """``parent -> label(children)``. Children are ``[rule, position]``, padded with -1."""

    parent: Tensor
    label: Tensor
    children: Tensor
    nonterminals: int


class Layer(NamedTuple):
    """The nodes at one depth of a forest. Each array is ``[node]``."""

    parent: Tensor  # In the layer above.
    position: Tensor  # Among its siblings.
    arity: Tensor


def tree_inside(
    rules: TreeRules, weights: Tensor, layers: Sequence[Layer], labels: Tensor, semiring: Semiring
) -> list[Tensor]:
    """The score of each rule at each node, ``[node, rule]``, for each layer from the roots down.

    Args:
        weights: ``[rule]``.
        labels: the score of each terminal at each node, ``[node, terminal]``, layer after layer.
    """
    parent, label, children = (part.to(weights.device) for part in rules[:3])
    arity, last = (children >= 0).sum(-1), children.shape[1] - 1
    own = torch.split(labels[:, label] + weights, [len(layer.parent) for layer in layers])
    scores: list[Tensor] = []
    for depth in reversed(range(len(layers))):
        total = own[depth].masked_fill(layers[depth].arity[:, None] != arity, -math.inf)
        if scores:
            below, inside = (
                layers[depth + 1],
                semiring.sum_by(scores[-1], parent, rules.nonterminals),
            )
            wanted = children.T[below.position.clamp(max=last)].clamp(min=0)
            total = total + torch.zeros_like(total).index_add(
                0, below.parent, inside.gather(1, wanted)
            )
        scores.append(total)
    return scores[::-1]
