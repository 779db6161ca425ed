"""The trellises for scores in tables: compiled and inside autograd, or else the tensor version."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from noisychannel.kernels import schedule
from noisychannel.kernels.compiler import Floats
from noisychannel.kernels.groups import Index, Tables
from noisychannel.trellis.backends import Backend as Backend
from noisychannel.trellis.backends import differentiable, uses_kernels
from noisychannel.trellis.backends import is_plain as is_plain
from noisychannel.trellis.backends import untraced as untraced
from noisychannel.trellis.tables import LogTables, Trellis, as_array, as_probs, tensor_log_prob


def log_arrays(tables: LogTables) -> Tables:
    """The same logarithms, for the kernels that take the best path."""
    return Tables._make(as_array(table) for table in tables)


def probability_arrays(tables: LogTables) -> Tables:
    """For the kernels that sum. ``end`` stays a logarithm: h(i) leaves the range of a double."""
    return Tables(
        substitution=as_probs(tables.substitution),
        deletion=as_probs(tables.deletion),
        insertion=as_probs(tables.insertion),
        swap=as_probs(tables.swap),
        end=as_array(tables.end),
    )


def run_compiled(
    trellis: Trellis,
    tables: LogTables,
    index: Index,
    weights: Floats | None = None,
    trace: bool = False,
) -> schedule.Result:
    """The kernels' own results, without autograd.

    Args:
        weights: ``[pair]``. With them, the kernels count the edits too.
        trace: whether to find each noisy position's posterior of being an insertion.
    """
    run = schedule.run_w if trellis == "w" else schedule.run_forward
    return run(probability_arrays(tables), index, weights, trace)


class _CompiledTrellis(torch.autograd.Function):
    """ln Pr[Y|U], ``[pair]``. Its gradient in a log-probability is that edit's expected count."""

    @staticmethod
    def forward(ctx: Any, trellis: Trellis, index: Index, *parts: Tensor) -> Tensor:
        ctx.trellis = trellis
        ctx.index = index
        ctx.save_for_backward(*parts)
        tables = LogTables(*parts)
        log_probs = run_compiled(trellis, tables, index).log_probs
        return torch.from_numpy(log_probs).to(tables.end.dtype)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (weights,) = gradients
        tables = LogTables(*ctx.saved_tensors)
        if torch.is_grad_enabled():  # A second derivative is wanted, which only tensors give.
            leaves = LogTables._make(differentiable(table) for table in tables)
            log_probs = tensor_log_prob(ctx.trellis, leaves, ctx.index)
            counts = torch.autograd.grad(log_probs, leaves, weights, create_graph=True)
        else:
            arrays = run_compiled(ctx.trellis, tables, ctx.index, as_array(weights)).counts
            counts = tuple(torch.from_numpy(array).to(weights.dtype) for array in arrays)
        return None, None, *counts


def log_prob(trellis: Trellis, tables: LogTables, index: Index, backend: Backend) -> Tensor:
    """ln Pr[Y|U], ``[pair]``, differentiable in the tables."""
    if not uses_kernels(backend, tables):
        return tensor_log_prob(trellis, tables, index)
    log_probs: Tensor = _CompiledTrellis.apply(trellis, index, *tables)  # type: ignore[no-untyped-call]
    return log_probs


def expected_counts(
    trellis: Trellis, tables: LogTables, index: Index, weights: Floats, backend: Backend
) -> tuple[Floats, Tables]:
    """The E-step: ln Pr[Y|U], ``[pair]``, and the expected uses of each cell of the tables.

    Pr[Y|U] is a sum over alignments of products of cells. So for a cell that holds ln c::

        d ln Pr[Y|U] / d ln c = sum over alignments of Pr[alignment | U, Y] (times that it uses c)

    The uses are that gradient, summed over the pairs with their ``weights``.
    """
    if uses_kernels(backend, tables):
        result = run_compiled(trellis, tables, index, weights)
        return result.log_probs, result.counts
    with torch.inference_mode(False), torch.enable_grad():
        leaves = LogTables._make(table.detach().clone().requires_grad_() for table in tables)
        log_probs = tensor_log_prob(trellis, leaves, index)
        counts = torch.autograd.grad(log_probs, leaves, log_probs.new_tensor(weights))
    return as_array(log_probs), Tables._make(np.array(as_array(table)) for table in counts)
