"""Steps 1 to 4 of Tsai and Fu's Algorithm 2: a bottom-up pass over trees, one depth at a time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from noisychannel.trellis.semirings import Semiring

NO_CHILD = -1


class TreeLayer(NamedTuple):
    """The nodes at one depth of a forest. Each array is ``[node]``."""

    parent: Tensor  # In the layer above.
    position: Tensor  # Among its siblings.
    arity: Tensor


class TreeRules(NamedTuple):
    """``parent -> label(children)``."""

    parent: Tensor  # [rule]
    label: Tensor  # [rule]
    children: Tensor  # [rule, position]; each row ends with one or more NO_CHILD
    nonterminals: int

    def to(self, device: torch.device) -> "TreeRules":
        return self._replace(
            parent=self.parent.to(device),
            label=self.label.to(device),
            children=self.children.to(device),
        )


def tree_inside(
    rules: TreeRules,
    weights: Tensor,
    layers: Sequence[TreeLayer],
    labels: Tensor,
    semiring: Semiring,
) -> list[Tensor]:
    """The score of each rule at each node, ``[node, rule]``, for each layer from the roots down.

    With ``MAX``, the score of rule k at node b is -d for the paper's triplet (A, d, k) in t_b.

    Args:
        weights: ``[rule]``.
        labels: the score of each terminal at each node, ``[node, terminal]``, layer after layer.
    """
    rules = rules.to(weights.device)
    arity = (rules.children != NO_CHILD).sum(-1)
    last_position = rules.children.shape[1] - 1
    own = torch.split(labels[:, rules.label] + weights, [len(layer.parent) for layer in layers])
    # Step 1, and the first line of step 2. A rule must have as many children as the node.
    scores = [
        layer_scores.masked_fill(layer.arity[:, None] != arity, -math.inf)
        for layer, layer_scores in zip(layers, own, strict=True)
    ]
    for depth in reversed(range(1, len(layers))):  # Step 4.
        layer = layers[depth]
        # Step 3, among the triplets of each nonterminal: the paper compares them all, in error.
        inside = semiring.sum_by(scores[depth], rules.parent, rules.nonterminals)
        # Step 2's d_1 + ... + d_N. A rule with too few children is ruled out already, so it does
        # not matter what NO_CHILD reads.
        wanted = rules.children.T[layer.position.clamp(max=last_position)]  # [node, rule above]
        subtrees = inside.gather(1, wanted.clamp(min=0))
        above = scores[depth - 1]
        scores[depth - 1] = above + torch.zeros_like(above).index_add(0, layer.parent, subtrees)
    return scores
