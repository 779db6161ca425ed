"""An epoch of EM and one of gradient descent, as Lightning modules."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError
from noisychannel.training.corpus import Shard
from noisychannel.training.run import Findings, Run
from noisychannel.trellis.tables import as_array

_LOGGED = ("train_nats", "validation_nats", "impossible")
_FEWEST_STEPS = 32  # Batches shrink so that an epoch on a small corpus still takes this many steps.


class Training(pl.LightningModule, ABC):
    """What the two methods share.

    Attributes:
        finished: whether the run has converged or used up its epochs. Lightning may end it sooner.
    """

    def __init__(self, run: Run) -> None:
        super().__init__()
        self.run = run
        self.finished = False
        self._steps_taken = 0
        self.on_training = Findings()
        self.on_validation = Findings()

    @abstractmethod
    def step_count(self) -> int:
        """The steps in an epoch, which must be the same in every process."""

    @abstractmethod
    def batches(self) -> Iterator[Any]:
        """This process's batches for an epoch. Some may be empty."""

    @abstractmethod
    def end_whole_epoch(self) -> None:
        """Learn from an epoch that has seen all the pairs."""

    def train_dataloader(self) -> "_Steps":
        return _Steps(self)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch

    def on_train_epoch_start(self) -> None:
        self.on_training = Findings()
        self.on_validation = Findings()
        self._steps_taken = 0

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self._steps_taken += 1

    def on_train_epoch_end(self) -> None:
        # Lightning also calls this when a limit has cut the epoch short.
        if self._steps_taken < self.step_count():
            self.run.cut_short = True
            self.trainer.should_stop = True
            return
        self.end_whole_epoch()
        # The last epoch is not saved, so that resuming always ends by running one.
        if self.trainer.is_global_zero and not self.finished:
            self.run.save_checkpoint()

    def from_all_processes(self, findings: Findings) -> Findings:
        gathered = [findings] * self.trainer.world_size
        if len(gathered) > 1:
            torch.distributed.all_gather_object(gathered, findings)
        return sum(gathered, Findings())

    def close_epoch(self) -> None:
        """Sum what the processes found, log it, and decide whether to stop."""
        self.on_training = self.from_all_processes(self.on_training)
        self.on_validation = self.from_all_processes(self.on_validation)
        entry = self.run.record_epoch(self.on_training, self.on_validation)
        self.log_dict({name: value for name, value in entry.items() if name in _LOGGED})
        may_stop = self.trainer.current_epoch + 1 >= (self.trainer.min_epochs or 0)
        may_stop &= self.trainer.global_step >= (self.trainer.min_steps or 0)
        self.finished = self.run.out_of_epochs() or (may_stop and self.run.converged())
        self.trainer.should_stop |= self.finished

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["channel"] = self.run.channel.to_record()._asdict()


class _Steps:
    """An epoch's batches, in place of a DataLoader, whose sampler would repeat pairs."""

    def __init__(self, module: Training) -> None:
        self.module = module

    def __len__(self) -> int:
        return self.module.step_count()

    def __iter__(self) -> Iterator[Any]:
        return self.module.batches()


class _WholeEpoch(NamedTuple):
    """What is needed to make an epoch the last one, after the run has gone on."""

    channel: Channel  # Before the M-step.
    on_training: Findings
    on_validation: Findings


class ExpectationMaximisation(Training):
    """A step is the E-step on one shard. The M-step ends the epoch.

    Args:
        has_limit: whether Lightning may end the run. Being ready for that costs a second channel.
    """

    def __init__(self, run: Run, has_limit: bool) -> None:
        super().__init__(run)
        self._has_limit = has_limit
        self._last_whole: _WholeEpoch | None = None
        self._resumed = run.channel.working_copy() if has_limit and run.channel.history else None
        self.automatic_optimization = False
        # DDP wraps only modules with a parameter. The channel's own change shape at each M-step.
        self.placeholder = torch.nn.Parameter(torch.zeros(1))
        self._left_out_block: int | None = None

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
        self.run.channel.to(self.device)
        self._left_out_block = None

    def training_step(self, shards: list[Shard]) -> None:
        relaxed = self.run.smoothing.method == "relaxed" and bool(self.run.channel.history)
        for shard in shards:
            if relaxed and shard.block != self._left_out_block:
                self.run.leave_out_block(shard.block)
                self._left_out_block = shard.block
            self.run.e_step(shard, self.on_validation if shard.validation else self.on_training)
        cast(Any, self.optimizers()).step()

    def end_whole_epoch(self) -> None:
        self.close_epoch()
        if self.finished:
            self.run.last_m_step(self.on_training, self.on_validation)
            return
        if self._has_limit:
            channel = self.run.channel.working_copy()
            self._last_whole = _WholeEpoch(channel, self.on_training, self.on_validation)
        self.run.m_step(self.on_training)

    def on_train_end(self) -> None:
        """After a limit, end as if the last whole epoch had been meant to be the last."""
        if self.finished:
            return
        if self._last_whole is not None:
            self.run.channel = self._last_whole.channel
            self.run.last_m_step(self._last_whole.on_training, self._last_whole.on_validation)
        elif self._resumed is not None:
            self.run.channel = self._resumed
            self.run.add_validation_pairs()


class GradientDescent(Training):
    """Adam on the mean log-probability. Processes share out each batch."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.channel = run.channel.train()
        self.method = run.settings["method"]
        self.shards = run.corpus.training_shards
        self.batch_size = min(self.method["batch_size"], math.ceil(run.corpus.size / _FEWEST_STEPS))
        self._freeze_fixed()

    def _freeze_fixed(self) -> None:
        unmatched = set(self.run.fixed)
        for name, parameter in self.channel.named_parameters():
            owner, _, _ = name.partition(".")
            if owner in self.run.fixed:
                parameter.requires_grad_(False)
                unmatched.discard(owner)
        if unmatched:
            raise InputError(f"the channel has no parameter {min(unmatched)} to keep fixed.")
        if not any(parameter.requires_grad for parameter in self.channel.parameters()):
            raise InputError("the parameters are all fixed, so there is nothing to learn.")

    def make_optimizer(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.channel.parameters())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # Lightning may have replaced the parameters by copies, but never the channel itself.
        self.run.channel = self.channel
        self.adam = self.make_optimizer()
        parameters = dict(self.channel.named_parameters())
        for key, state in self.run.optimizer_state.items():
            name, _, part = key.rpartition(".")
            device = state.device if part == "step" else self.device
            self.adam.state[parameters[name]][part] = state.to(device, copy=True)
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

    def share_of_rate(self, epochs_done: int, part_of_epoch: float) -> float:
        """What multiplies the learning rate."""
        return float(self.method["decay"] ** epochs_done)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        share = self.share_of_rate(len(self.channel.history), (batch_idx + 0.5) / self._steps)
        (group,) = self.adam.param_groups
        group["lr"] = self.method["learning_rate"] * share

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self._steps = self.step_count()
        epochs_done = len(self.channel.history)
        # Each epoch seeds dropout and the like, so that a resumed run draws the same numbers.
        entropy = np.random.SeedSequence([self.run.settings["seed"], epochs_done, self.global_rank])
        torch.default_generator.manual_seed(int(entropy.generate_state(1)[0]))
        self.channel.train()

    def training_step(self, pairs: EncodedPairs) -> Tensor:
        log_probs = self.channel.encoded_log_prob(pairs, for_training=True)
        self.on_training.add_scores(as_array(log_probs), pairs.weights)
        # DDP averages the processes' gradients, and each has only its share of the batch.
        batch_weight = self.batch_size * self.run.corpus.weight / self.run.corpus.size
        weights = log_probs.new_tensor(pairs.weights * self.trainer.world_size / batch_weight)
        return -(log_probs.masked_fill(log_probs == -math.inf, 0.0) * weights).sum()

    def end_whole_epoch(self) -> None:
        self.validate()
        self.close_epoch()
        self.run.optimizer_state = {
            f"{name}.{part}": state
            for name, parameter in self.channel.named_parameters()
            for part, state in self.adam.state.get(parameter, {}).items()
        }

    @torch.no_grad()
    def validate(self) -> None:
        """Score this process's share of the validation pairs."""
        self.channel.eval()
        for shard in self.run.corpus.validation_shards[self.global_rank :: self.trainer.world_size]:
            pairs = shard.load()
            log_probs = as_array(self.channel.encoded_log_prob(pairs, for_training=True))
            self.on_validation.add_scores(log_probs, pairs.weights)
