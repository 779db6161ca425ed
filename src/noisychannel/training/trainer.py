"""Lightning's Trainer, set up for a run and kept from changing the caller's process."""

import contextlib
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hydra
import pytorch_lightning as pl
import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.accelerators import MPSAccelerator
from pytorch_lightning.strategies import DDPStrategy
from torch.multiprocessing.spawn import ProcessRaisedException
from tqdm import tqdm

from noisychannel import model_file
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError
from noisychannel.training.epochs import (
    LIGHTNING_LOGGERS,
    ExpectationMaximisation,
    GradientDescent,
    silence_lightning,
)
from noisychannel.training.run import Run

# The Trainer's arguments that settings may describe by a ``_target_`` for Hydra to construct.
_CONSTRUCTED = ("logger", "callbacks", "strategy", "plugins", "profiler")


class _ProgressBar(pl.Callback):
    """One bar on standard error, when that is a terminal. Lightning's writes to standard output."""

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        hidden = None if trainer.is_global_zero else True
        steps = trainer.num_training_batches
        self.bar = tqdm(total=steps, disable=hidden, leave=False, unit="step")

    def on_train_epoch_start(self, trainer: pl.Trainer, module: Any) -> None:
        history = module.run.channel.history
        self.bar.reset()
        self.bar.set_description(f"epoch {len(history) + 1}")
        if history:
            self.bar.set_postfix(
                {name: nats for name, nats in history[-1].items() if "nats" in name}
            )

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.bar.update()

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.bar.close()
        del self.bar


@contextlib.contextmanager
def _callers_state_kept() -> Iterator[None]:
    levels = {name: logging.getLogger(name).level for name in LIGHTNING_LOGGERS}
    threads = torch.get_num_threads()
    variables = set(os.environ)
    try:
        with warnings.catch_warnings():
            silence_lightning()
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
        if torch.get_num_threads() != threads:
            torch.set_num_threads(threads)
        for name in set(os.environ) - variables:
            del os.environ[name]


def _distributed_strategy(options: dict[str, Any]) -> DDPStrategy:
    """Spawned workers get the encoded pairs. Lightning's default would run the command again."""
    by_launcher = "LOCAL_RANK" in os.environ or "SLURM_PROCID" in os.environ
    if by_launcher or options.get("num_nodes", 1) != 1:
        return DDPStrategy(start_method="popen", broadcast_buffers=False)
    if sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    return DDPStrategy(start_method="spawn", broadcast_buffers=False)


def _constructed(value: Any) -> Any:
    if isinstance(value, list):
        return [_constructed(part) for part in value]
    return hydra.utils.instantiate(value) if isinstance(value, dict) else value


def _trainer_options(run: Run) -> dict[str, Any]:
    options = dict(run.settings["trainer"])
    options["max_epochs"] -= len(run.channel.history)
    for name in _CONSTRUCTED:
        if name in options:
            options[name] = _constructed(options[name])
    several = options.get("devices") != 1 or options.get("num_nodes", 1) != 1
    if several and "strategy" not in options:
        options["strategy"] = _distributed_strategy(options)
    callbacks = options.get("callbacks") or []
    options["callbacks"] = callbacks if isinstance(callbacks, list) else [callbacks]
    if options.get("enable_progress_bar"):
        options["callbacks"].append(_ProgressBar())
    return options | {"enable_progress_bar": False, "use_distributed_sampler": False}


def _trainer(run: Run) -> pl.Trainer:
    try:
        trainer = pl.Trainer(**_trainer_options(run))
    except (TypeError, ValueError, MisconfigurationException, hydra.errors.HydraException) as error:
        raise InputError(f"trainer: {' '.join(str(error).split())}") from error
    has_doubles = any(values.dtype == torch.float64 for values in run.channel.parameters())
    if has_doubles and isinstance(trainer.accelerator, MPSAccelerator):
        raise InputError(
            "Apple's GPU (MPS) has no float64, in which this channel trains. Use "
            "trainer.accelerator=cpu, which has the compiled kernels."
        )
    return trainer


def run_epochs(run: Run, folder: Path) -> Channel:
    """Run the remaining epochs, and return the channel on the CPU, ready for use."""
    trainable = {name for name, values in run.channel.named_parameters() if values.requires_grad}
    with _callers_state_kept():
        trainer = _trainer(run)
        spawns = getattr(trainer.strategy, "_start_method", "popen") != "popen"
        result = folder / "result.safetensors" if spawns else None
        if spawns:
            run.channel.check_saveable()
        by_em = run.settings["method"]["name"] == "em"
        module = ExpectationMaximisation(run, result) if by_em else GradientDescent(run, result)
        try:
            trainer.fit(module)
        except ProcessRaisedException as error:
            mistake = re.search(r"errors\.InputError: (.*)", str(error))
            if mistake is None:
                raise
            raise InputError(mistake[1]) from error
    channel = run.channel
    if result is not None:
        with model_file.reading(result) as record:
            channel = type(channel).from_record(record)
    for name, values in channel.named_parameters():
        values.requires_grad_(name in trainable)
    channel.zero_grad()
    return channel.cpu().eval()
