"""The compiled trellises as torch operators, and the choice between them and the tensor version.

``torch.ops.noisychannel.w_trellis`` and ``forward_trellis`` take the five ``Tables`` of
log-probabilities and the six parts of an ``Index``. Each has a ``_counts`` twin, its gradient.
"""

from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from noisychannel.errors import InputError
from noisychannel.kernels import groups, schedule
from noisychannel.kernels.compiler import Floats
from noisychannel.trellis.tables import Index, Kind, Tables, tensor_log_prob

Backend = Literal["auto", "torch", "numba"]

_SPLIT = len(Tables._fields)
_ARGUMENTS = ", ".join(f"Tensor {name}" for name in Tables._fields + Index._fields)


def as_array(values: Tensor) -> Floats:
    return values.detach().to("cpu", torch.float64).contiguous().numpy()


def as_arrays(tables: Tables, index: Index) -> tuple[groups.Tables, groups.Index]:
    parts = (part.cpu().contiguous().numpy() for part in index)
    return groups.Tables._make(map(as_array, tables)), groups.Index._make(parts)


def run_compiled(
    kind: Kind, probs: Tables, index: Index, weights: Tensor | None = None, trace: bool = False
) -> schedule.Result:
    """The kernels' own results, without autograd."""
    run = schedule.run_w if kind == "w" else schedule.run_forward
    return run(*as_arrays(probs, index), None if weights is None else as_array(weights), trace)


def _check_index(tables: Tables, index: Index) -> None:
    """The kernels check no bounds, and an operator can be called with anything."""
    rows, symbols = tables.substitution.shape
    contextual = len(tables.insertion) > 1
    ranges = [
        (index.rows, min(rows, len(tables.deletion), len(tables.swap) or rows)),
        (index.noisy, min(symbols, tables.insertion.shape[1])),
        (index.ends, min(len(tables.end), rows if contextual else len(tables.end))),
        (index.clean_offsets, min(len(index.rows), len(index.clean)) + 1),
        (index.noisy_offsets, len(index.noisy) + 1),
    ]
    if any(len(ids) and not 0 <= ids.min() <= ids.max() < size for ids, size in ranges):
        raise InputError("the index points outside the tables.")


def _register(kind: Kind) -> None:
    # ``torch.library.custom_op`` would import the compiler stack on first use, which takes seconds.
    name = f"noisychannel::{kind}_trellis"

    def compiled(arguments: tuple[Tensor, ...], weights: Tensor | None) -> schedule.Result:
        *edits, end = arguments[:_SPLIT]
        probs = Tables._make([*(logs.double().exp() for logs in edits), end])
        index = Index._make(arguments[_SPLIT:])
        _check_index(probs, index)
        return run_compiled(kind, probs, index, weights)

    def score(*arguments: Tensor) -> Tensor:
        return torch.from_numpy(compiled(arguments, None).log_probs).to(arguments[0].dtype)

    def count(weights: Tensor, *arguments: Tensor) -> list[Tensor]:
        counts = compiled(arguments, weights).counts
        return [torch.from_numpy(table).to(arguments[0].dtype) for table in counts]

    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        arguments = context.saved_tensors
        if torch.is_grad_enabled():  # A second derivative is wanted, which only tensors give.
            logs = Tables._make(
                table if table.requires_grad else table.detach().requires_grad_()
                for table in arguments[:_SPLIT]
            )
            scores = tensor_log_prob(kind, logs, Index._make(arguments[_SPLIT:]))
            counts = torch.autograd.grad(scores, logs, gradient, create_graph=True)
        else:
            counts = getattr(torch.ops.noisychannel, f"{kind}_trellis_counts")(gradient, *arguments)
        return *counts, *[None] * len(Index._fields)

    def remember(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    torch.library.define(name, f"({_ARGUMENTS}) -> Tensor")
    torch.library.impl(name, "cpu", score)
    torch.library.register_fake(name, lambda *parts: parts[0].new_empty(parts[-1].shape))
    torch.library.register_autograd(name, backward, setup_context=remember)
    torch.library.define(f"{name}_counts", f"(Tensor weights, {_ARGUMENTS}) -> Tensor[]")
    torch.library.impl(f"{name}_counts", "cpu", count)
    torch.library.register_fake(
        f"{name}_counts", lambda _, *parts: [part.new_empty(part.shape) for part in parts[:_SPLIT]]
    )


_register("w")
_register("forward")


def is_compiled(backend: Backend, device: torch.device) -> bool:
    if backend not in ("auto", "torch", "numba"):
        raise InputError(f"backend must be 'auto', 'torch' or 'numba', not {backend!r}.")
    if backend == "numba" and device.type != "cpu":
        raise InputError(f"backend='numba' runs on the CPU, and the channel is on {device}.")
    return backend != "torch" and device.type == "cpu"


def log_prob(kind: Kind, probs: Tables, index: Index, backend: Backend) -> Tensor:
    """ln Pr[Y|U], ``[pair]``, differentiable in the tables of probabilities."""
    if not is_compiled(backend, probs.end.device):
        return tensor_log_prob(kind, probs.logs(), index)
    if not any(table.requires_grad for table in probs):
        return torch.from_numpy(run_compiled(kind, probs, index).log_probs).to(probs.end.dtype)
    scores: Tensor = getattr(torch.ops.noisychannel, f"{kind}_trellis")(*probs.logs(), *index)
    return scores


def expected_counts(
    kind: Kind, probs: Tables, index: Index, weights: Tensor, backend: Backend
) -> tuple[Floats, groups.Tables]:
    """ln Pr[Y|U], and the gradient of its weighted sum with respect to the log-probabilities."""
    if is_compiled(backend, probs.end.device):
        result = run_compiled(kind, probs, index, weights)
        return result.log_probs, result.counts
    with torch.inference_mode(False), torch.enable_grad():
        logs = Tables._make(table.detach().clone().requires_grad_() for table in probs.logs())
        scores = tensor_log_prob(kind, logs, Index._make(part.clone() for part in index))
        counts = torch.autograd.grad(scores, logs, weights.to(scores, copy=True))
    return as_array(scores), groups.Tables._make(np.array(as_array(table)) for table in counts)
