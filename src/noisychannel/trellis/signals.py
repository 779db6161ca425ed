"""Keeping a long backward pass open to Ctrl-C."""

from torch import Tensor

_STEPS_BETWEEN_TURNS = 8


def let_signals_in(values: Tensor, step: int) -> None:
    """Call this with each step's result, in a recurrence whose gradient may take long.

    Autograd runs no Python of its own accord, so no signal's handler runs until it has finished.
    A hook that does nothing gives them a turn.
    """
    if values.requires_grad and (step + 1) % _STEPS_BETWEEN_TURNS == 0:
        values.register_hook(lambda gradient: None)  # type: ignore[no-untyped-call]
