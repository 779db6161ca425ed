"""The public trellises' way to the kernels, inside autograd, and back to the tensor version."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from noisychannel.errors import InputError
from noisychannel.trellis.backends import Backend, differentiable, uses_kernels
from noisychannel.trellis.position_scores import PositionScores, TensorVersion, Trellis
from noisychannel.trellis.position_tables import (
    MOST_ENTRIES,
    Posteriors,
    entries_of_a_pair,
    run_by_position,
)
from noisychannel.trellis.semirings import LOG, Semiring


@dataclass(frozen=True)
class _Pass:
    """A finished pass of the kernels, and what it takes to do it again with tensors."""

    scores: PositionScores
    found: Posteriors
    totals: Tensor  # In the dtype of the result.
    tensor_version: TensorVersion


def _weighted(counts: NDArray[Any], weights: Tensor) -> Tensor:
    """``counts``, ``[pair, ...]``, times each pair's weight."""
    over_inner_axes = (1,) * (counts.ndim - 1)
    return torch.from_numpy(counts) * weights.view(-1, *over_inner_axes)


class _KnownGradient(torch.autograd.Function):
    """The totals of a pass, ``[pair]``. The gradient in a score is its edit's posterior."""

    generate_vmap_rule = True  # For constant scores inside a ``vmap`` over something else.

    @staticmethod
    def forward(done: _Pass, *logarithms: Tensor) -> Tensor:
        return done.totals.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.done, *logarithms = inputs
        ctx.save_for_backward(*logarithms)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (weights,) = gradients
        done: _Pass = ctx.done
        found = done.found
        if torch.is_grad_enabled():  # A second derivative is wanted, which only tensors give.
            leaves = [differentiable(part) for part in ctx.saved_tensors]
            trusted = torch.from_numpy(found.trusted)
            totals = done.tensor_version(done.scores.with_logarithms(leaves).take(trusted))
            weights = weights[trusted]
            return None, *torch.autograd.grad(
                totals, leaves, weights, create_graph=True, allow_unused=True
            )
        # An impossible pair has no gradient, even if its loss has made its weight infinite.
        weights = weights.where(torch.from_numpy(found.totals > -math.inf), 0.0)
        return None, *(
            _weighted(counts, weights) if is_needed else None
            for counts, is_needed in zip(found.counts, ctx.needs_input_grad[1:], strict=True)
        )


def _suits_kernels(scores: PositionScores, semiring: Semiring, backend: Backend) -> bool:
    if not uses_kernels(backend, [part for part in scores if part is not None]):
        return False
    dtypes = {part.dtype for part in scores.logarithms()} - {torch.float32, torch.float64}
    if backend == "numba" and semiring is not LOG:
        raise InputError("backend='numba' has only the semiring LOG. Use backend='auto'.")
    if backend == "numba" and dtypes:
        raise InputError(
            f"backend='numba' takes float32 and float64, not {dtypes.pop()}. Use backend='auto'."
        )
    fits = len(scores.end) > 0 and entries_of_a_pair(scores) <= MOST_ENTRIES
    return semiring is LOG and not dtypes and fits


def _compiled(trellis: Trellis, scores: PositionScores, tensor_version: TensorVersion) -> Tensor:
    _, length, _, states = scores.substitution.shape
    if states > 1:  # The kernel's insertions depend on the state only if they are by gap.
        scores = scores._replace(insertion=scores.insertion.expand(-1, length + 1, -1, -1))
    logarithms = scores.logarithms()
    counting = torch.is_grad_enabled() and any(part.requires_grad for part in logarithms)
    found = run_by_position(trellis, scores, counting)
    dtype = functools.reduce(torch.promote_types, {part.dtype for part in logarithms})
    totals = torch.from_numpy(found.totals).to(dtype)
    if counting:
        done = _Pass(scores, found, totals, tensor_version)
        totals = _KnownGradient.apply(done, *logarithms)  # type: ignore[no-untyped-call]
    if found.trusted.all():
        return totals
    doubtful = torch.from_numpy(~found.trusted)
    return totals.index_put((doubtful,), tensor_version(scores.take(doubtful)))


def totals_by_position(
    trellis: Trellis,
    scores: PositionScores,
    semiring: Semiring,
    backend: Backend,
    recurrence: Callable[[PositionScores, Semiring], Tensor],
) -> Tensor:
    """The trellis of each pair, ``[pair]``, by the kernels or by its ``recurrence`` on tensors.

    Whatever the backend, a pair goes to the tensors if its scores are beyond the kernels' range.
    """
    if not _suits_kernels(scores, semiring, backend):
        return recurrence(scores, semiring)
    return _compiled(trellis, scores, lambda some: recurrence(some, LOG))
