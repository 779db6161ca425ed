"""The state of one training run, apart from Lightning: counts, convergence and the checkpoint."""

import dataclasses
import json
import math
import os
from collections.abc import Iterable

import numpy as np
from torch import Tensor

from noisychannel import model_file
from noisychannel.atomic import PathLike
from noisychannel.channels.base import Channel, Tallies
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.compiler import Floats
from noisychannel.training.config import Settings
from noisychannel.training.corpus import Corpus, Shard

# Interpolation ignores smaller counts in a shard, which keeps the tallies of contexts sparse.
_CUTOFF = 1e-4
_UNMERGED_ENTRIES = 2_000_000


def total(parts: Iterable[Tallies]) -> Tallies:
    parts = list(parts)
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: Tally.total(part[name] for part in parts if name in part) for name in names}


@dataclasses.dataclass
class Totals:
    """What an epoch has found on the training pairs, or on the validation pairs."""

    nats: float = 0.0
    weight: float = 0.0
    impossible: int = 0
    tallies: list[Tallies] = dataclasses.field(default_factory=list)

    def add(self, log_probs: Floats, weights: Floats, tallies: Tallies | None = None) -> None:
        possible = log_probs != -math.inf
        self.nats -= float((log_probs[possible] * weights[possible]).sum())
        self.weight += float(weights[possible].sum())
        self.impossible += int(np.count_nonzero(~possible))
        if tallies:
            self.tallies.append(tallies)
            merged, *fresh = (len(part["edits"].values) for part in self.tallies)
            if sum(fresh) > max(merged, _UNMERGED_ENTRIES):
                self.tallies = [total(self.tallies)]

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            *(getattr(self, f.name) + getattr(other, f.name) for f in dataclasses.fields(self))
        )


class Run:
    """A channel in training. Its ``history`` says how far the run has come."""

    def __init__(
        self,
        channel: Channel,
        corpus: Corpus,
        settings: Settings,
        smoothing: Smoothing,
        checkpoint: PathLike | None,
    ) -> None:
        self.channel, self.corpus, self.settings, self.smoothing = (
            channel,
            corpus,
            settings,
            smoothing,
        )
        self.checkpoint, self.fixed = checkpoint, set(settings["fixed"])
        self.inherited = channel.tallies
        self.optimizer_state: dict[str, Tensor] = {}
        sparse = smoothing.interpolates or channel.kind == "context"
        self.cutoff = _CUTOFF * min(1.0, corpus.weight / corpus.size) if sparse else 0.0
        if smoothing.method == "none":
            self.cutoff *= 1e-8
        deciding = {name: value for name, value in settings.items() if name != "trainer"}
        self.identity = json.dumps(
            [corpus.fingerprint, deciding, repr(channel.tokenizer)], sort_keys=True
        )
        channel.history = []

    def e_step(self, shard: Shard, totals: Totals) -> None:
        pairs = shard.load()
        log_probs, tallies = self.channel.tally(pairs, shard.block, self.cutoff)
        totals.add(log_probs, pairs.weights, tallies)

    def m_step(self, totals: Totals, smoothing: Smoothing | None = None) -> None:
        self.channel.reestimate(
            total([self.inherited, *totals.tallies]), smoothing or self.smoothing, self.fixed
        )

    def count_all(self) -> Totals:
        totals = Totals()
        for shard in self.corpus.shards:
            self.e_step(shard, totals)
        return totals

    def record_epoch(self, train: Totals, validation: Totals) -> dict[str, float]:
        if not train.weight:
            raise InputError("every training pair is impossible under the starting channel.")
        entry = {"epoch": len(self.channel.history) + 1, "train_nats": train.nats / train.weight}
        if validation.weight:
            entry["validation_nats"] = validation.nats / validation.weight
        self.channel.history.append(
            entry | {"impossible": train.impossible + validation.impossible}
        )
        return entry

    def finished(self) -> bool:
        """Whether the epochs have run out, or the last few have improved too little."""
        history, method = self.channel.history, self.settings["method"]
        comparable = [
            entry for entry in history if entry["impossible"] == history[-1]["impossible"]
        ]
        nats = [entry.get("validation_nats", entry["train_nats"]) for entry in comparable]
        before, recent = nats[: -method["patience"]], nats[-method["patience"] :]
        stalled = (
            bool(before)
            and min(recent) > min(before) - method["tolerance"] * abs(min(before)) - 1e-12
        )
        spent = len(history) >= self.settings["trainer"]["max_epochs"]
        return bool(spent or (stalled and method["tolerance"] > 0))

    def save_checkpoint(self) -> None:
        """A model file like any other, with the run's identity and the optimiser's state added."""
        if self.checkpoint is not None:
            kind, fields, tensors = self.channel.to_record()
            tensors |= {f"optimizer.{name}": state for name, state in self.optimizer_state.items()}
            model_file.write(
                self.checkpoint, model_file.Record(kind, fields | {"run": self.identity}, tensors)
            )

    def resume(self) -> bool:
        if self.checkpoint is None or not os.path.exists(self.checkpoint):
            return False
        with model_file.reading(self.checkpoint) as record:
            if same := record.fields.get("run") == self.identity:
                self.channel = type(self.channel).from_record(record)
                for name, state in record.tensors.items():
                    if name.startswith("optimizer."):
                        self.optimizer_state[name.removeprefix("optimizer.")] = state
        if not same:
            raise InputError(
                f"{self.checkpoint} is not a checkpoint of these pairs and settings. Remove it to "
                "start again."
            )
        return True
