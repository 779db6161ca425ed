"""An epoch of gradient descent for a ``CorrectingChannel``, as a Lightning module."""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.errors import warn
from noisychannel.training.epochs import GradientDescent
from noisychannel.training.run import Findings, Run

# A batch's clean symbols times the noisy alphabet, which bounds the memory of a step.
_BATCH_CELLS = 400_000
_LENGTHS_MIXED = 8  # Like lengths share a batch, which saves padding.
_WARM_UP = 0.05
# Checkpoints keep the best epoch with the optimiser's state, under these names.
_BEST = "best:"
_BEST_LOSS = "best loss"


class _Batch(NamedTuple):
    block: int
    pairs: EncodedPairs


class CorrectionDescent(GradientDescent):
    """The tables are fixed. The run ends with the parameters that validated best.

    The starting ones count too, so a correction that does not help is dropped.
    """

    def __init__(self, run: Run) -> None:
        state = dict(run.optimizer_state)
        # The impossible validation pairs, and then the nats of the others.
        self._best_loss: list[float] = state.pop(_BEST_LOSS, torch.tensor([math.inf])).tolist()
        self._best = {
            key.removeprefix(_BEST): state.pop(key) for key in list(state) if key.startswith(_BEST)
        }
        self._is_uncorrected = False
        run.optimizer_state = state
        super().__init__(run)
        cells = run.corpus.symbols / run.corpus.size * (len(run.channel.noisy_symbols) + 1)
        self.batch_size = max(1, min(self.batch_size, int(_BATCH_CELLS / max(cells, 1))))

    def make_optimizer(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(
            self._trained().values(), weight_decay=self.method["weight_decay"], foreach=True
        )

    def share_of_rate(self, epochs_done: int, part_of_epoch: float) -> float:
        """It rises for a short while, and then falls evenly to 0 at the end of the last epoch."""
        done: float = (epochs_done + part_of_epoch) / self.method["epochs"]
        return max(0.0, min(done / _WARM_UP, (1 - done) / (1 - _WARM_UP)))

    def _trained(self) -> dict[str, Tensor]:
        parameters = self.channel.named_parameters()
        return {name: values for name, values in parameters if values.requires_grad}

    def _learned(self) -> dict[str, Tensor]:
        """All that an epoch can change. Buffers count, as batch normalisation's statistics do."""
        buffers = self.channel.named_buffers()
        own = {name: values for name, values in buffers if not name.startswith("tables.")}
        return self._trained() | own

    def batches(self) -> Iterator[_Batch]:  # type: ignore[override]
        """The pairs of one clean string go together, so that the network reads it once."""
        generator = np.random.default_rng([self.run.settings["seed"], len(self.channel.history)])
        for at in generator.permutation(len(self.shards)):
            shard = self.shards[at]
            pairs = shard.load()
            distinct, numbers = pairs.clean.distinct()
            shuffle = _LENGTHS_MIXED * generator.random(len(distinct.lengths))
            order = np.argsort((distinct.lengths + shuffle)[numbers], kind="stable")
            batches = np.array_split(order, math.ceil(len(order) / self.batch_size))
            for batch in generator.permutation(len(batches)):
                own = np.array_split(batches[batch], self.trainer.world_size)[self.global_rank]
                yield _Batch(shard.block, pairs.take(own).compact())

    def training_step(self, batch: _Batch) -> Tensor:  # type: ignore[override]
        channel = cast(CorrectingChannel, self.channel)
        whole = channel.tables
        channel.tables = self.run.tables_by_block[batch.block].to(self.device)
        try:
            return super().training_step(batch.pairs)
        finally:
            channel.tables = whole

    def on_train_start(self) -> None:
        if not self._best:
            self._judge()
            self._is_uncorrected = bool(self._best) and self.run.inherited is None

    def _judge(self) -> None:
        """Validate, outside the end of an epoch."""
        self.validate()
        self._keep_if_best(self.from_all_processes(self.on_validation))

    def _keep_if_best(self, validation: Findings) -> None:
        if not validation.weight:
            return
        loss = [validation.impossible, validation.nats / validation.weight]
        if loss < self._best_loss:
            self._best_loss = loss
            self._is_uncorrected = False
            self._best = {name: values.detach().clone() for name, values in self._learned().items()}

    def end_whole_epoch(self) -> None:
        super().end_whole_epoch()
        self._keep_if_best(self.on_validation)
        self.run.optimizer_state |= {_BEST + name: values for name, values in self._best.items()}
        self.run.optimizer_state[_BEST_LOSS] = torch.tensor(self._best_loss, dtype=torch.float64)

    @torch.no_grad()
    def on_train_end(self) -> None:
        if self.run.cut_short:  # The steps since the last whole epoch are yet to be judged.
            self._judge()
        if self._is_uncorrected and self.trainer.is_global_zero:
            warn("the network did not help on the validation pairs, so the model is its tables.")
        learned = self._learned()
        for name, values in self._best.items():
            learned[name].copy_(values)
