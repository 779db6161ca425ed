"""EM and gradient descent as Lightning modules. Nothing else imports Lightning."""

import contextlib
import logging
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import hydra
import numpy as np
import pytorch_lightning as pl
import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.strategies import DDPStrategy
from torch import Tensor
from torch.multiprocessing.spawn import ProcessRaisedException
from tqdm import tqdm

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels.base import Channel
from noisychannel.channels.edits import BLOCK
from noisychannel.errors import InputError
from noisychannel.loading import load_channel
from noisychannel.training.corpus import Shard
from noisychannel.training.run import Run, Totals
from noisychannel.trellis.operators import as_array

_FEWEST_STEPS = 32  # Batches shrink so that an epoch on a small corpus still takes this many steps.


def _silence() -> None:
    """Lightning's notes are about options that do not apply here."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module=name)


class _Steps:
    """An epoch's batches for one process, in place of a DataLoader and its sampler.

    Every process takes as many steps, some of them empty, and no pair is repeated to fill them.
    """

    def __init__(self, module: "_Training") -> None:
        self.module = module

    def __len__(self) -> int:
        return self.module.step_count()

    def __iter__(self) -> Iterator[Any]:
        return self.module.batches()


class _Training(pl.LightningModule):
    def __init__(self, run: Run, result: Path | None) -> None:
        super().__init__()
        self.run, self.result = run, result
        self.training_totals, self.validation_totals = Totals(), Totals()

    def step_count(self) -> int:
        raise NotImplementedError

    def batches(self) -> Iterator[Any]:
        raise NotImplementedError

    def setup(self, stage: str) -> None:
        _silence()

    def train_dataloader(self) -> _Steps:
        return _Steps(self)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch

    def on_train_epoch_start(self) -> None:
        self.training_totals, self.validation_totals = Totals(), Totals()

    def close_epoch(self) -> None:
        """Sum what the processes found, log it, and decide whether to stop."""
        found: list[Any] = [
            (self.training_totals, self.validation_totals)
        ] * self.trainer.world_size
        if len(found) > 1:
            torch.distributed.all_gather_object(found, found[0])
        self.training_totals, self.validation_totals = (
            sum(side, Totals()) for side in zip(*found, strict=True)
        )
        entry = self.run.record_epoch(self.training_totals, self.validation_totals)
        self.log_dict({name: value for name, value in entry.items() if name != "epoch"})
        self.trainer.should_stop |= self.run.finished()

    def save_checkpoint(self) -> None:
        # The last epoch is not saved, so that resuming always ends by running one.
        if self.trainer.is_global_zero and not self.trainer.should_stop:
            self.run.save_checkpoint()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["channel"] = self.run.channel.to_record()._asdict()

    def on_train_end(self) -> None:
        if self.result and self.trainer.is_global_zero:
            self.run.channel.save(self.result)


class _ExpectationMaximisation(_Training):
    """A step is the E-step on one shard. The M-step ends the epoch."""

    def __init__(self, run: Run, result: Path | None) -> None:
        super().__init__(run, result)
        self.automatic_optimization = False
        # DDP wraps only modules with a parameter. The channel's own change shape at each M-step.
        self.placeholder = torch.nn.Parameter(torch.zeros(1))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # Lightning counts an optimiser's steps, for its checkpoints and for ``max_steps``.
        return torch.optim.SGD([self.placeholder], lr=0.0)

    def step_count(self) -> int:
        return math.ceil(len(self.run.corpus.shards) / self.trainer.world_size)

    def batches(self) -> Iterator[list[Shard]]:
        own = self.run.corpus.shards[self.global_rank :: self.trainer.world_size]
        return (own[step : step + 1] for step in range(self.step_count()))

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self.previous, self.left_out = self.run.channel.to(self.device).tallies, -1

    def training_step(self, shards: list[Shard]) -> None:
        run = self.run
        for shard in shards:
            if (
                run.smoothing.method == "relaxed"
                and run.channel.history
                and shard.block != self.left_out
            ):
                # Equations 27-28: each block is aligned by what the other blocks have taught.
                rest = {
                    name: t.where(t.keys[:, BLOCK] != shard.block)
                    for name, t in self.previous.items()
                }
                run.channel.reestimate(rest, run.smoothing, run.fixed)
                self.left_out = shard.block
            run.e_step(shard, self.validation_totals if shard.validation else self.training_totals)
        cast(Any, self.optimizers()).step()

    def on_train_epoch_end(self) -> None:
        self.close_epoch()
        # Once the validation pairs have said when to stop, they are training data like the rest.
        last = self.validation_totals if self.trainer.should_stop else Totals()
        self.run.m_step(self.training_totals + last)
        self.save_checkpoint()


class _GradientDescent(_Training):
    """Adam on the mean log-probability. Processes share out each batch."""

    def __init__(self, run: Run, result: Path | None) -> None:
        super().__init__(run, result)
        self.channel, self.method = run.channel, run.settings["method"]
        self.shards = [shard for shard in run.corpus.shards if not shard.validation]
        self.batch_size = min(self.method["batch_size"], math.ceil(run.corpus.size / _FEWEST_STEPS))
        for name, parameter in self.channel.named_parameters():
            parameter.requires_grad_(name[0] not in run.fixed)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # Lightning may have replaced the parameters by copies, but never the channel itself.
        self.run.channel = self.channel
        self.adam = torch.optim.Adam(self.channel.parameters())
        parameters = dict(self.channel.named_parameters())
        for key, state in self.run.optimizer_state.items():
            name, _, part = key.rpartition(".")
            self.adam.state[parameters[name]][part] = (
                state.clone() if part == "step" else state.to(self.device, copy=True)
            )
        return self.adam

    def step_count(self) -> int:
        return sum(math.ceil(shard.size / self.batch_size) for shard in self.shards)

    def batches(self) -> Iterator[EncodedPairs]:
        generator = np.random.default_rng([self.run.settings["seed"], len(self.channel.history)])
        for at in generator.permutation(len(self.shards)):
            pairs = self.shards[at].load()
            order = generator.permutation(len(pairs.weights))
            for batch in np.array_split(order, math.ceil(len(order) / self.batch_size)):
                yield pairs.take(batch[self.global_rank :: self.trainer.world_size]).compact()

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self.adam.param_groups[0]["lr"] = self.method["learning_rate"] * self.method[
            "decay"
        ] ** len(self.channel.history)

    def training_step(self, pairs: EncodedPairs) -> Tensor:
        log_probs = self.channel.score(pairs)
        self.training_totals.add(as_array(log_probs), pairs.weights)
        typical = self.batch_size * self.run.corpus.weight / self.run.corpus.size
        weights = torch.from_numpy(pairs.weights * self.trainer.world_size / typical).to(log_probs)
        return -(log_probs.masked_fill(log_probs == -math.inf, 0.0) * weights).sum()

    def on_train_epoch_end(self) -> None:
        held_out = [shard for shard in self.run.corpus.shards if shard.validation]
        with torch.no_grad():
            for shard in held_out[self.global_rank :: self.trainer.world_size]:
                pairs = shard.load()
                self.validation_totals.add(as_array(self.channel.score(pairs)), pairs.weights)
        self.close_epoch()
        self.run.optimizer_state = {
            f"{name}.{part}": state
            for name, parameter in self.channel.named_parameters()
            for part, state in self.adam.state.get(parameter, {}).items()
        }
        self.save_checkpoint()


class _Progress(pl.Callback):
    """One bar on standard error, when that is a terminal. Lightning's writes to standard output."""

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        hidden = None if trainer.is_global_zero else True
        self.bar = tqdm(
            total=trainer.num_training_batches, disable=hidden, leave=False, unit="step"
        )

    def on_train_epoch_start(self, trainer: pl.Trainer, module: Any) -> None:
        history = module.run.channel.history
        self.bar.reset()
        self.bar.set_description(f"epoch {len(history) + 1}")
        self.bar.set_postfix(
            {
                name: value
                for entry in history[-1:]
                for name, value in entry.items()
                if "nats" in name
            }
        )

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.bar.update()

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.bar.close()
        del self.bar


@contextlib.contextmanager
def _callers_state_kept() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels, threads, environment = (
        [logger.level for logger in loggers],
        torch.get_num_threads(),
        dict(os.environ),
    )
    try:
        with warnings.catch_warnings(), torch.enable_grad():
            _silence()
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        torch.set_num_threads(threads)
        for name in set(os.environ) - set(environment):
            del os.environ[name]


def _trainer(run: Run) -> pl.Trainer:
    options = dict(run.settings["trainer"])
    options["max_epochs"] -= len(run.channel.history)
    several = options.get("devices") != 1 or options.get("num_nodes", 1) != 1
    if several and "strategy" not in options:
        # Spawned workers get the encoded pairs. Lightning's default would run the command again.
        launched = (
            "LOCAL_RANK" in os.environ
            or "SLURM_PROCID" in os.environ
            or options.get("num_nodes", 1) != 1
        )
        options["strategy"] = DDPStrategy(
            start_method="popen" if launched else "spawn", broadcast_buffers=False
        )
        if not launched and sys.platform == "linux":
            os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    try:
        for name in {"logger", "callbacks", "strategy", "plugins", "profiler"} & set(options):
            parts = options[name] if isinstance(options[name], list) else [options[name]]
            made = [
                hydra.utils.instantiate(part) if isinstance(part, dict) else part for part in parts
            ]
            options[name] = (
                made if isinstance(options[name], list) or name == "callbacks" else made[0]
            )
        if options.pop("enable_progress_bar", False):
            options["callbacks"] = [*options.get("callbacks", []), _Progress()]
        options.update(enable_progress_bar=False, use_distributed_sampler=False)
        return pl.Trainer(**options)
    except (TypeError, ValueError, MisconfigurationException, hydra.errors.HydraException) as error:
        raise InputError(f"trainer: {' '.join(str(error).split())}") from error


def train(run: Run, folder: Path) -> Channel:
    """Run the remaining epochs, and return the channel on the CPU."""
    with _callers_state_kept():
        trainer = _trainer(run)
        spawned = getattr(trainer.strategy, "_start_method", "popen") != "popen"
        result = folder / "result.safetensors" if spawned else None
        method = (
            _ExpectationMaximisation if run.settings["method"]["name"] == "em" else _GradientDescent
        )
        try:
            trainer.fit(method(run, result))
        except ProcessRaisedException as error:
            if mistake := re.search(r"errors\.InputError: (.*)", str(error)):
                raise InputError(mistake[1]) from error
            raise
    return load_channel(result) if result else run.channel.cpu().requires_grad_()
