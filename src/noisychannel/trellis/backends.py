"""The choice between the compiled trellises and the tensor version."""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, Literal, ParamSpec, TypeVar, cast

import torch
from torch import Tensor
from torch.autograd import forward_ad

from noisychannel.errors import InputError

Backend = Literal["auto", "torch", "numba"]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def untraced(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make ``torch.compile`` call ``function`` as it is: it cannot trace strings or kernels."""

    @functools.cache
    def hidden() -> Callable[_Arguments, _Result]:
        return cast(Callable[_Arguments, _Result], cast(Any, torch.compiler).disable(function))

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        # Importing the compiler takes seconds, and nothing is compiled before it is imported.
        if "torch._dynamo" not in sys.modules:
            return function(*args, **kwargs)
        if torch.compiler.is_compiling():  # It would trace through the cache, with a warning.
            return cast(_Result, cast(Any, torch.compiler).disable(function)(*args, **kwargs))
        return hidden()(*args, **kwargs)

    return call


def is_plain(values: Tensor) -> bool:
    """Whether a kernel can read a tensor without losing a tangent or a ``torch.func`` transform."""
    if torch.func.debug_unwrap(values) is not values:
        return False
    return cast(Any, forward_ad).unpack_dual(values).tangent is None


def differentiable(scores: Tensor) -> Tensor:
    """An alias to differentiate by, which gets no gradient from other uses of the same tensor."""
    return scores.view_as(scores) if scores.requires_grad else scores.detach().requires_grad_()


def uses_kernels(backend: Backend, tensors: Sequence[Tensor]) -> bool:
    """Whether to hand these tensors to the kernels. ``"numba"`` raises in place of saying no."""
    if backend not in ("auto", "torch", "numba"):
        raise InputError(f"backend must be 'auto', 'torch' or 'numba', not {backend!r}.")
    if backend == "torch":
        return False
    elsewhere = [values.device for values in tensors if not values.is_cpu]
    plain = all(is_plain(values) for values in tensors)
    if backend == "numba" and elsewhere:
        raise InputError(
            f"backend='numba' runs on the CPU, and the scores are on {elsewhere[0]}. "
            "Use backend='auto'."
        )
    if backend == "numba" and not plain:
        raise InputError("forward-mode AD and torch.func need backend='auto' or 'torch'.")
    return plain and not elsewhere
