"""CYK over a semiring, with unit rules, empty rules and terminals that span any width."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from noisychannel.errors import InputError
from noisychannel.trellis.semirings import Semiring

NOTHING = -1

_CELLS_AT_ONCE = 4_000_000
_CELLS_KEPT_FOR_GRADIENTS = 30_000_000
_MOST_ROUNDS = 20_000


class BinaryRules(NamedTuple):
    """``parent -> first second``, each ``[rule]``. A missing symbol is ``NOTHING``."""

    parent: Tensor
    first: Tensor
    second: Tensor
    terminals: int  # The symbols below this number are the terminals.
    symbols: int


def _fixed_point(step: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """The sum over derivations of every depth, to rounding. Gradients flow through the rounds."""
    tolerance = 4 * torch.finfo(values.dtype).eps
    for _ in range(_MOST_ROUNDS):
        values, before = step(values), values
        if torch.allclose(values, before, rtol=tolerance, atol=tolerance, equal_nan=True):
            return values
    raise InputError(
        "the grammar's unit and empty rules repeat with probability too near 1 to sum."
    )


def cyk(
    rules: BinaryRules,
    weights: Tensor,
    leaves: Sequence[Tensor],
    vanish: Tensor,
    semiring: Semiring,
) -> list[Tensor]:
    """Inside scores for each width from 0 up, ``[string, start, symbol]``.

    ::

        inside(A,i,j) = sum over A -> B C and i <= k <= j of weight inside(B,i,k) inside(C,k,j)

    A split with an empty side leaves the span as it is, so it acts as a unit rule.

    Args:
        weights: ``[rule]``.
        leaves: for widths 1, 2, ..., the score of a terminal over each span,
            ``[string, start, terminal]``. Wider spans have none.
        vanish: the score of a terminal over an empty span, ``[terminal]``.
    """
    parent, first, second = (part.to(weights.device) for part in rules[:3])
    size, others = rules.symbols, (0, rules.symbols - rules.terminals)
    strings, length = leaves[0].shape[:2]

    def derive_nothing(empty: Tensor) -> Tensor:
        empty = pad(empty, (0, 1))  # NOTHING reads this last entry, which is certain.
        derived = semiring.sum_by(weights + empty[first] + empty[second], parent, size)
        return torch.cat([vanish, derived[rules.terminals :]])

    empty = _fixed_point(derive_nothing, pad(vanish, others, value=-math.inf))
    child, sibling = torch.cat([first, second]), torch.cat([second, first])
    unit_weights = weights.repeat(2) + pad(empty, (0, 1))[sibling]
    is_unit = (child != NOTHING) & (unit_weights > -math.inf)

    def closed(values: Tensor, has_leaves: bool) -> Tensor:
        used = is_unit if has_leaves else is_unit & (child >= rules.terminals)
        if not used.any():
            return values
        sources, scores = child[used], unit_weights[used]
        groups = torch.cat([torch.arange(size, device=values.device), parent.repeat(2)[used]])
        return _fixed_point(
            lambda inside: semiring.sum_by(
                torch.cat([values, inside[..., sources] + scores], -1), groups, size
            ),
            values,
        )

    binary = second != NOTHING
    codes, couple_of = torch.unique(first[binary] * size + second[binary], return_inverse=True)
    couples = torch.stack([codes // size, codes % size])
    binary_weights, binary_parent = weights[binary], parent[binary]

    def combined(left: Tensor, right: Tensor) -> Tensor:
        """From ``[symbol, span, split]`` to ``[span, symbol]``."""
        joint = semiring.sum(left[couples[0]] + right[couples[1]], -1).T
        return semiring.sum_by(joint[:, couple_of] + binary_weights, binary_parent, size)

    combine = combined
    if (
        torch.is_grad_enabled()
        and strings * length**3 * couples.shape[1] > 6 * _CELLS_KEPT_FOR_GRADIENTS
    ):
        from torch.utils.checkpoint import checkpoint

        def combine(left: Tensor, right: Tensor) -> Tensor:
            return checkpoint(combined, left, right, use_reentrant=False)  # type: ignore[no-any-return]

    chart = [empty.expand(strings, length + 1, size)]
    for width in range(1, length + 1):
        spans, terms = length - width + 1, []
        if width <= len(leaves):
            terms.append(pad(leaves[width - 1], others, value=-math.inf))
        if width > 1:
            left = torch.stack([chart[k][:, :spans].permute(2, 0, 1) for k in range(1, width)], -1)
            right = torch.stack(
                [chart[width - k][:, k : k + spans].permute(2, 0, 1) for k in range(1, width)], -1
            )
            step = max(1, _CELLS_AT_ONCE // (width * max(couples.shape[1], 1)))
            parts = map(
                combine, *(torch.split(side.flatten(1, 2), step, 1) for side in (left, right))
            )
            terms.append(torch.cat(list(parts)).view(strings, spans, size))
        chart.append(
            closed(semiring.add(*terms) if len(terms) > 1 else terms[0], width <= len(leaves))
        )
    return chart
