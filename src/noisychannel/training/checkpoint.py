"""A run's checkpoint: a model file like any other, with its identity and the optimiser added."""

import hashlib
import json
import os
from typing import NamedTuple

import torch
from torch import Tensor

from noisychannel import model_file
from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import PathLike
from noisychannel.channels.channel import Channel
from noisychannel.channels.records import OPTIMIZER_PREFIX
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError, warn
from noisychannel.model_file import Record
from noisychannel.training.config import Settings


class Progress(NamedTuple):
    """How far a run has come."""

    channel: Channel
    optimizer_state: dict[str, Tensor]  # By "parameter.part".


def _channel_digest(channel: Channel) -> str:
    digest = hashlib.sha256(json.dumps([channel.clean_symbols, channel.noisy_symbols]).encode())
    for name, values in sorted(channel.to_record().tensors.items()):
        digest.update(name.encode())
        digest.update(values.detach().cpu().to(torch.float64).contiguous().numpy().tobytes())
    return digest.hexdigest()


def _given_inputs(init: Channel | None, smoothing: Smoothing) -> dict[str, str]:
    """A digest of each input that the settings do not describe, if it was given."""

    def digest(value: object) -> str:
        text = json.dumps(value, sort_keys=True, default=float)
        return hashlib.sha256(text.encode()).hexdigest()

    inputs = {}
    if init is not None:
        inputs["init"] = _channel_digest(init)
    if smoothing.classes:
        inputs["classes"] = digest(
            sorted(sorted(members) for members in smoothing.classes.values())
        )
    if smoothing.outside:
        # In order, since they form a chain.
        inputs["outside"] = digest(
            [
                (
                    name,
                    {clean: dict(row) for clean, row in given.confusions.items()},
                    given.insertions,
                )
                for name, given in smoothing.outside_weights.items()
            ]
        )
    return inputs


class Checkpoint:
    """The file, and all that must be the same for a run to resume from it.

    Args:
        fingerprint: of the pairs.
    """

    def __init__(
        self,
        path: PathLike,
        fingerprint: int,
        settings: Settings,
        tokenizer: Tokenizer,
        init: Channel | None,
        smoothing: Smoothing,
    ) -> None:
        self.path = path
        # The Trainer's options say where to run and for how long, and may change.
        deciding = {name: value for name, value in settings.items() if name != "trainer"}
        # Release 1's checkpoints have no such setting, which means the same as false.
        deciding["model"] = {
            name: value
            for name, value in settings["model"].items()
            if (name, value) != ("memory", False) or settings["model"]["name"] != "context"
        }
        text = f"Tokenizer(tokens={tokenizer.tokens}, lowercase={tokenizer.lowercase})"
        # Stored checkpoints hold this very string, so its form is part of the format.
        self._identity = json.dumps([fingerprint, deciding, text], sort_keys=True, default=repr)
        self._inputs = _given_inputs(init, smoothing)

    def save(self, progress: Progress) -> None:
        kind, fields, tensors = progress.channel.to_record()
        fields |= {"run": self._identity, "run_inputs": self._inputs}
        for name, state in progress.optimizer_state.items():
            tensors[OPTIMIZER_PREFIX + name] = state
        model_file.write(self.path, Record(kind, fields, tensors))

    def load(self, channel_class: type[Channel]) -> Progress | None:
        """None if there is no file yet."""
        if not os.path.exists(self.path):
            return None
        with model_file.reading(self.path) as record:
            difference = self._difference(record)
            if difference is None:
                optimizer_state = {
                    name.removeprefix(OPTIMIZER_PREFIX): state
                    for name, state in record.tensors.items()
                    if name.startswith(OPTIMIZER_PREFIX)
                }
                return Progress(channel_class.from_record(record), optimizer_state)
        raise InputError(
            f"{self.path} is not a checkpoint of these pairs and settings{difference}. Remove it "
            "to start again."
        )

    def _difference(self, record: Record) -> str | None:
        """What to add to the refusal, or None if the record is of this run."""
        if record.fields.get("run") != self._identity:
            return ""
        if "run_inputs" not in record.fields:
            if self._inputs:
                warn(
                    f"{self.path} is from release 1, which did not record its "
                    f"{' or '.join(self._inputs)}. It is taken to be the same."
                )
            return None
        stored = dict(record.fields["run_inputs"])
        names = sorted({*stored, *self._inputs})
        changed = [name for name in names if stored.get(name) != self._inputs.get(name)]
        return f": it was made with different {' and '.join(changed)}" if changed else None
