"""The loop that the small models' ``fit`` methods share."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from noisychannel.errors import InputError, warn

_TOLERANCE = 1e-9


def possible_total(log_probs: Tensor) -> Tensor:
    """The log-likelihood of the examples that the model can produce."""
    impossible = log_probs == -math.inf
    if impossible.all():
        raise InputError("there is no example that the model can produce.")
    if impossible.any():
        warn(
            f"{int(impossible.sum())} of {len(log_probs)} examples are impossible under the "
            "model, and were left out."
        )
    return log_probs[~impossible].sum()


def climb(step: Callable[[], float], max_epochs: int) -> list[float]:
    """Repeat ``step`` until the log-likelihood that it returns settles, and list those."""
    history: list[float] = []
    with torch.enable_grad():
        while len(history) < max_epochs and (
            len(history) < 2 or not math.isclose(*history[-2:], rel_tol=_TOLERANCE)
        ):
            history.append(step())
    return history
