"""Keeping Lightning from changing the caller's process, and from acting on its own."""

import contextlib
import logging
import os
import signal
import warnings
from collections.abc import Iterator
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.trainer.connectors.checkpoint_connector import _CheckpointConnector
from pytorch_lightning.trainer.connectors.signal_connector import _SignalConnector
from pytorch_lightning.utilities import rank_zero_only

# Lightning's notes are about options that do not apply here. The last two speak only if asked to.
_LOG_LEVELS = {
    "pytorch_lightning": logging.ERROR,
    "lightning_fabric": logging.ERROR,
    "pytorch_lightning.profilers": logging.INFO,
    "pytorch_lightning.callbacks.model_summary": logging.INFO,
}


class _NoSignalHandlers(_SignalConnector):
    """Lightning's handler for SIGTERM exits with status 0, and can hang among several processes."""

    def register_signal_handlers(self) -> None:
        pass


class _NoClusterCheckpoints(_CheckpointConnector):
    """Under SLURM, Lightning would resume from any ``hpc_ckpt_N.ckpt`` in the working folder."""

    @property
    def _hpc_resume_path(self) -> None:
        return None


def fit_undisturbed(trainer: pl.Trainer, module: pl.LightningModule) -> None:
    """``trainer.fit``, with signals and resuming left to us. The Trainer has no switch for that."""
    trainer._signal_connector = _NoSignalHandlers(trainer)
    trainer._checkpoint_connector = _NoClusterCheckpoints(trainer)
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        trainer.fit(module)
    except SystemExit as ending:
        # Lightning answers Ctrl-C by ignoring it from then on, and exiting with status 1.
        if isinstance(ending.__context__, KeyboardInterrupt):
            raise ending.__context__ from None
        raise
    finally:
        if signal.getsignal(signal.SIGINT) is not on_interrupt:
            signal.signal(signal.SIGINT, on_interrupt)


def _restore_environment(variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables.items() - os.environ.items())


def _restore_determinism(enabled: bool, warn_only: bool) -> None:
    if (enabled, warn_only) != _determinism():  # Setting it imports torch's compiler.
        torch.use_deterministic_algorithms(enabled, warn_only=warn_only)


def _determinism() -> tuple[bool, bool]:
    return (
        torch.are_deterministic_algorithms_enabled(),
        torch.is_deterministic_algorithms_warn_only_enabled(),
    )


def _restore_threads(threads: int) -> None:
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)


def _drop_defaults_from_environment() -> None:
    """Lightning reads arguments from these variables too, where nothing would check them."""
    for name in list(os.environ):
        if name.startswith("PL_TRAINER_"):
            del os.environ[name]


@contextlib.contextmanager
def callers_state_kept() -> Iterator[None]:
    """Lightning is quiet inside the block, and what it sets for the whole process is set back."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        for name, level in _LOG_LEVELS.items():
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(level)
            warnings.filterwarnings("ignore", module=name)
        stack.callback(_restore_environment, dict(os.environ))
        _drop_defaults_from_environment()
        stack.callback(_restore_threads, torch.get_num_threads())
        stack.callback(_restore_determinism, *_determinism())
        stack.callback(setattr, torch.backends.cudnn, "benchmark", torch.backends.cudnn.benchmark)
        # Lightning took a rank from the environment on import, and logs only at rank 0. A strategy
        # for several processes sets the true one.
        logging_rank: Any = rank_zero_only
        stack.callback(setattr, logging_rank, "rank", logging_rank.rank)
        logging_rank.rank = 0
        yield
