"""Distributions as parameters that any optimiser, average or checkpoint can handle.

A probability of 0 has the logit -inf, and weight decay or averaging turns that into NaN. So a
parameter holds a finite stand-in there, and a mask keeps the outcome impossible.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Flags, Floats, Ints

_Method = TypeVar("_Method", bound=Callable[..., Any])

# Low enough that a softmax of the bare parameter also gives exactly 0.
_STAND_IN = -1000.0
LOWEST_WRITTEN = -100.0  # A logit from here up is real, whatever its mask says.
_MASK = "_ruled_out"


def checked_distribution(name: str, values: Iterable[float]) -> Floats:
    """A user's probabilities as an array. ``name`` says whose they are, if they are refused."""
    try:
        probs = np.array([float(value) for value in values])
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers.") from error
    if not (probs >= 0).all():
        raise InputError(f"{name} has a value that is not a probability.")
    if not math.isclose(probs.sum(), 1, abs_tol=1e-6):
        raise InputError(f"{name} sums to {probs.sum():.7g}, not to 1.")
    return probs


class MaskedModule(nn.Module):
    """A module whose parameters are logits, some of which may be ruled out.

    Attributes:
        constants: the masks, and any other arrays that gradients do not train. They are part of
            the ``state_dict``. They are not buffers, which averaging and casting would change.
            Loading may change the length of their first axis.
        resizable: the parameters that take their shape from a ``state_dict`` that is loaded.
    """

    resizable: ClassVar[tuple[str, ...]] = ()

    def __init__(self) -> None:
        super().__init__()
        self.constants: dict[str, NDArray[Any]] = {}

    def set_logits(self, name: str, logits: Tensor) -> None:
        """Make ``logits`` the parameter ``name``, ruling out each -inf.

        They are not copied, and each -inf in them is overwritten. A parameter that exists keeps
        its identity, device and dtype, so optimisers keep it too.
        """
        logits = logits.detach()
        ruled_out = logits == -math.inf
        finite = logits.masked_fill_(ruled_out, _STAND_IN)
        parameter = self._parameters.get(name)
        if parameter is None:
            self.register_parameter(name, nn.Parameter(finite))
        else:
            _replace_values(parameter, finite)
        self.constants[name + _MASK] = ruled_out.cpu().numpy()

    def set_probs(self, name: str, probs: Floats) -> None:
        """``set_logits`` of the logarithms of ``probs``, which are overwritten to save memory."""
        self.set_logits(name, torch.from_numpy(probs).log_())

    def ruled_out(self, name: str) -> Flags:
        return self.constants[name + _MASK]

    def plain_arrays(self) -> dict[str, Floats] | None:
        """Views of its own parameters, unmasked, if they are doubles that need no gradient."""
        wants_gradients = torch.is_grad_enabled()
        arrays = {}
        for name in [key.removesuffix(_MASK) for key in self.constants if key.endswith(_MASK)]:
            logits = self._parameters.get(name)
            # A transform, a parametrization or pruning puts something else in a parameter's place.
            if type(logits) is not nn.Parameter:
                return None
            is_plain = logits.dtype is torch.float64 and logits.is_cpu
            if not is_plain or (wants_gradients and logits.requires_grad):
                return None
            arrays[name] = (logits.detach() if wants_gradients else logits).numpy()
        return arrays

    def masked(self, name: str, rows: Ints | None = None) -> Tensor:
        """The parameter, or some of its rows, with -inf where an outcome is ruled out."""
        logits: Tensor = getattr(self, name)
        ruled_out = self.ruled_out(name)
        if torch.is_grad_enabled() and isinstance(logits, nn.Parameter) and ruled_out.any():
            # Weight decay draws the stand-ins towards 0, where they would pass for written values.
            logits.data.masked_fill_(_standing_in(logits, ruled_out), _STAND_IN)
        if rows is not None:
            logits = logits[torch.as_tensor(rows, dtype=torch.long, device=logits.device)]
            ruled_out = ruled_out[rows]
        if not ruled_out.any():
            return logits
        return logits.masked_fill(_standing_in(logits, ruled_out), -math.inf)

    def _save_to_state_dict(self, state: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(state, prefix, keep_vars)
        for name, values in self.constants.items():
            state[prefix + name] = torch.from_numpy(values.copy())

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """A constant may be absent, as in release 1, whose parameters held -inf instead."""
        *_, errors = rest
        for name, old in self.constants.items():
            if name.endswith(_MASK):
                self._prepare_logits(name.removesuffix(_MASK), state, prefix)
            elif prefix + name in state:
                new = state.pop(prefix + name).cpu().numpy()
                if new.ndim == old.ndim and new.shape[1:] == old.shape[1:]:
                    self.constants[name] = new.astype(old.dtype)
                else:
                    errors.append(f"size mismatch for {prefix}{name}: it has {new.shape}.")
        super()._load_from_state_dict(state, prefix, *rest)

    def _prepare_logits(self, name: str, state: dict[str, Any], prefix: str) -> None:
        """Take one parameter's mask out of ``state``, and leave finite logits for torch to copy."""
        mask = state.pop(prefix + name + _MASK, None)
        logits = state.get(prefix + name)
        parameter = getattr(self, name)
        if not isinstance(logits, Tensor):
            return
        if name in self.resizable and logits.dim() == parameter.dim():
            _replace_values(parameter, parameter.new_empty(logits.shape))
        if logits.shape != parameter.shape:
            return  # Torch reports the mismatch.
        ruled_out = logits <= _STAND_IN if mask is None else (mask != 0) | (logits == -math.inf)
        self.constants[name + _MASK] = ruled_out.cpu().numpy()
        state[prefix + name] = logits.masked_fill(logits == -math.inf, _STAND_IN)


def _standing_in(logits: Tensor, ruled_out: Flags) -> Tensor:
    """Where an outcome is ruled out, unless a user has written a real logit there."""
    return torch.as_tensor(ruled_out, device=logits.device) & (logits < LOWEST_WRITTEN)


def _replace_values(parameter: Tensor, values: Tensor) -> None:
    """Give a parameter new values, of any shape."""
    values = values.to(parameter)
    if parameter.shape != values.shape:
        parameter.grad = None
        # Autograd remembers the old shape while any old result lives, unless the dtype changes.
        parameter.data = torch.empty(0, dtype=torch.complex64)
    parameter.data = values


@contextlib.contextmanager
def evaluation_mode(module: nn.Module) -> Iterator[None]:
    """Without dropout, and without changing any running statistics. Each part's mode is kept."""
    training = [part for part in module.modules() if part.training]
    for part in training:
        part.training = False
    try:
        yield
    finally:
        for part in training:
            part.training = True


def reading(method: _Method) -> _Method:
    """For a module's method that only reads it: in evaluation mode, and without gradients."""

    @functools.wraps(method)
    def read(module: nn.Module, *arguments: Any, **keywords: Any) -> Any:
        with torch.no_grad(), evaluation_mode(module):
            return method(module, *arguments, **keywords)

    return cast(_Method, read)


def state_without_masks(module: nn.Module) -> dict[str, Tensor]:
    """The ``state_dict`` with -inf in the logits in place of masks, as model files hold it."""
    state = dict(module.state_dict())
    for prefix, part in module.named_modules(remove_duplicate=False):
        if isinstance(part, MaskedModule):
            path = f"{prefix}." if prefix else ""
            for name, _ in part.named_parameters(recurse=False):
                if state.pop(path + name + _MASK, None) is not None:
                    state[path + name] = part.masked(name).detach()
    return state
