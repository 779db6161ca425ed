"""What the small models' ``fit`` methods share: expected counts by autograd, and the loop."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from noisychannel.errors import InputError, warn

_SETTLED_CHANGE = 1e-9  # Relative to the log-likelihood.


@contextmanager
def recording_gradients() -> Iterator[None]:
    """Turn autograd on, even if the caller is under ``no_grad`` or ``inference_mode``."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


def counted(scores: Tensor) -> Tensor:
    """Log-scores as a new leaf. A log-likelihood's gradient there is each score's expected uses."""
    return scores.detach().requires_grad_()


def possible_total(log_probs: Tensor) -> Tensor:
    """The log-likelihood of the examples that the model can produce, from ``[example]``."""
    impossible = log_probs == -math.inf
    if impossible.all():
        raise InputError("there is no example that the model can produce.")
    if impossible.any():
        warn(
            f"{int(impossible.sum())} of {len(log_probs)} examples are impossible under the "
            "model, and were left out."
        )
    return log_probs[~impossible].sum()


def climb(models: list[nn.Module], step: Callable[[], float], max_epochs: int) -> list[float]:
    """Repeat ``step``, which trains ``models``, until the log-likelihood that it returns settles.

    Returns each of those log-likelihoods.
    """
    history: list[float] = []
    previous = None
    with recording_gradients():
        for model in models:
            _make_trainable(model)
        while len(history) < max_epochs:
            likelihood = step()
            history.append(likelihood)
            if previous is not None and math.isclose(likelihood, previous, rel_tol=_SETTLED_CHANGE):
                break
            previous = likelihood
    return history


def climb_by_gradient(
    model: nn.Module, log_probs: Callable[[], Tensor], max_epochs: int
) -> list[float]:
    """``climb`` by L-BFGS on the model's parameters. ``log_probs`` gives ``[example]``."""
    optimizer: Any = torch.optim.LBFGS(
        model.parameters(), max_iter=5, max_eval=25, line_search_fn="strong_wolfe"
    )

    def step() -> float:
        likelihoods = []  # At the step's start, and then at each point that it tries.

        def mean_loss() -> Tensor:
            model.zero_grad()
            by_example = log_probs()
            total = possible_total(by_example)
            likelihoods.append(total.item())
            loss = -total / len(by_example)
            torch.autograd.backward(loss)
            return loss.detach()

        optimizer.step(mean_loss)
        return likelihoods[0]

    return climb([model], step, max_epochs)


def _make_trainable(model: nn.Module) -> None:
    """A model that was copied under ``inference_mode`` has parameters that autograd refuses."""
    for parameter in model.parameters():
        if parameter.is_inference():
            ordinary = nn.Parameter(parameter.detach().clone(), parameter.requires_grad)
            torch.utils.swap_tensors(parameter, ordinary)  # type: ignore[no-untyped-call]
