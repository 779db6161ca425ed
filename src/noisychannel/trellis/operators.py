"""The compiled trellises inside autograd, and the choice between them and the tensor version."""

import functools
import sys
from collections.abc import Callable
from typing import Any, Literal, ParamSpec, TypeVar, cast

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from noisychannel.errors import InputError
from noisychannel.kernels import schedule
from noisychannel.kernels.compiler import Floats
from noisychannel.kernels.groups import Index, Tables
from noisychannel.trellis.tables import LogTables, Trellis, as_array, as_probs, tensor_log_prob

Backend = Literal["auto", "torch", "numba"]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def untraced(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make ``torch.compile`` call ``function`` as it is: it cannot trace strings or kernels."""

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        # Importing the compiler takes seconds, and nothing is compiled before it is imported.
        if "torch._dynamo" not in sys.modules:
            return function(*args, **kwargs)
        result: _Result = cast(Any, torch.compiler).disable(function)(*args, **kwargs)
        return result

    return call


def is_plain(values: Tensor) -> bool:
    """Whether a kernel can read a tensor without losing a tangent or a ``torch.func`` transform."""
    if torch.func.debug_unwrap(values) is not values:
        return False
    return cast(Any, forward_ad).unpack_dual(values).tangent is None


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
            leaves = LogTables._make(_differentiable(table) for table in tables)
            log_probs = tensor_log_prob(ctx.trellis, leaves, ctx.index)
            counts = torch.autograd.grad(log_probs, leaves, weights, create_graph=True)
        else:
            arrays = run_compiled(ctx.trellis, tables, ctx.index, as_array(weights)).counts
            counts = tuple(torch.from_numpy(array).to(weights.dtype) for array in arrays)
        return None, None, *counts


def _differentiable(table: Tensor) -> Tensor:
    return table if table.requires_grad else table.detach().requires_grad_()


def _uses_kernels(backend: Backend, tables: LogTables) -> bool:
    if backend not in ("auto", "torch", "numba"):
        raise InputError(f"backend must be 'auto', 'torch' or 'numba', not {backend!r}.")
    if backend == "torch":
        return False
    on_cpu = tables.end.is_cpu
    plain = all(is_plain(table) for table in tables)
    if backend == "numba" and not on_cpu:
        raise InputError(
            f"backend='numba' runs on the CPU, and the channel is on {tables.end.device}."
        )
    if backend == "numba" and not plain:
        raise InputError("forward-mode AD and torch.func need backend='auto' or 'torch'.")
    return on_cpu and plain


def log_prob(trellis: Trellis, tables: LogTables, index: Index, backend: Backend) -> Tensor:
    """ln Pr[Y|U], ``[pair]``, differentiable in the tables."""
    if not _uses_kernels(backend, tables):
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
    if _uses_kernels(backend, tables):
        result = run_compiled(trellis, tables, index, weights)
        return result.log_probs, result.counts
    with torch.inference_mode(False), torch.enable_grad():
        leaves = LogTables._make(table.detach().clone().requires_grad_() for table in tables)
        log_probs = tensor_log_prob(trellis, leaves, index)
        counts = torch.autograd.grad(log_probs, leaves, log_probs.new_tensor(weights))
    return as_array(log_probs), Tables._make(np.array(as_array(table)) for table in counts)
