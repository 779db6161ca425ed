"""A channel's model file, as named parts. ``docs/formats.md`` describes the format."""

import dataclasses
import itertools
import json
import sys
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from noisychannel import limits
from noisychannel.alphabet import Alphabet, Tokenizer
from noisychannel.channels.counts import EditCounts, LengthCounts, TrainingCounts, Window
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import BLOCKS, ChainWeights, stored_weights
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.actions import ACTIONS
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.model_file import Record, check
from noisychannel.parameters import state_without_masks
from noisychannel.survey.segments import Excerpt
from noisychannel.survey.survey import Survey

_COUNTS_PREFIX = "counts."
OPTIMIZER_PREFIX = "optimizer."  # Of the tensors that a checkpoint adds.
_LENGTH_RANGE = (0, limits.STRING_SYMBOLS + 1)


class Blueprint(NamedTuple):
    """What it takes to construct a channel whose state can then be loaded."""

    clean: Alphabet
    noisy: Alphabet
    tokenizer: Tokenizer
    structure: dict[str, Any]  # The constructor's other keywords.


class TrainingNotes(NamedTuple):
    """What a channel remembers of its training. None of it affects a score."""

    settings: dict[str, Any]
    history: list[dict[str, float]]
    interpolation_weights: dict[str, ChainWeights]
    excerpts: list[Excerpt]
    counts: TrainingCounts | None
    survey: Survey | None


def to_record(kind: str, blueprint: Blueprint, module: nn.Module, notes: TrainingNotes) -> Record:
    for name, value in blueprint.structure.items():
        try:
            json.dumps(value)
        except TypeError as error:
            raise InputError(
                f"cannot save this channel: its argument {name} must be plain JSON ({error})."
            ) from error
    tallies = {}
    if notes.counts is not None:
        tallies["edits"] = notes.counts.edits.tally
        if notes.counts.lengths is not None:
            tallies["lengths"] = notes.counts.lengths.tally
    tensors = _unshared(state_without_masks(module))
    for name, tally in tallies.items():
        tensors[f"{_COUNTS_PREFIX}{name}.keys"] = torch.from_numpy(tally.keys)
        tensors[f"{_COUNTS_PREFIX}{name}.values"] = torch.from_numpy(tally.values)
    fields = {
        "clean_symbols": list(blueprint.clean.symbols),
        "noisy_symbols": list(blueprint.noisy.symbols),
        "structure": dataclasses.asdict(blueprint.tokenizer) | blueprint.structure,
        "settings": notes.settings,
        "history": notes.history,
        "interpolation_weights": notes.interpolation_weights,
        "excerpts": notes.excerpts,
        "counts": list(tallies),
    }
    if notes.survey is not None:
        fields["survey"] = notes.survey._asdict()
    return Record(kind, fields, tensors)


def _unshared(state: dict[str, Tensor]) -> dict[str, Tensor]:
    """Safetensors refuses tensors that share memory, as tied weights do."""
    seen = set()
    separate = {}
    for name, values in state.items():
        if not isinstance(values, Tensor):
            raise InputError(f"cannot save this channel: {name} in its state_dict is not a tensor.")
        memory = values.untyped_storage().data_ptr()
        separate[name] = values.clone() if memory in seen else values
        seen.add(memory)
    return separate


def read_blueprint(record: Record) -> Blueprint:
    structure = dict(record.fields["structure"])
    tokens = bool(structure.pop("tokens", False))
    lowercase = bool(structure.pop("lowercase", False))
    return Blueprint(
        clean=Alphabet(record.fields["clean_symbols"], limits.CONTEXT_SYMBOLS),
        noisy=Alphabet(record.fields["noisy_symbols"], limits.CONTEXT_SYMBOLS),
        tokenizer=Tokenizer(tokens, lowercase),
        structure=structure,
    )


def load_state(record: Record, module: nn.Module) -> None:
    """Fill a newly constructed channel. Its parameters take the precision of the file."""
    own = module.state_dict().keys()
    state = {
        name: values
        for name, values in record.tensors.items()
        if name in own or not name.startswith((_COUNTS_PREFIX, OPTIMIZER_PREFIX))
    }
    for name, values in state.items():
        check(not bool(values.isnan().any()), f"{name} is not numbers")
    for name, values in itertools.chain(module.named_parameters(), module.named_buffers()):
        if name in state and values.is_floating_point() and state[name].is_floating_point():
            values.data = values.data.to(state[name].dtype)
    try:
        module.load_state_dict(state)
    except RuntimeError as error:
        raise ValueError(" ".join(str(error).split())) from error


def check_typical_text(record: Record, blueprint: Blueprint, window: Window) -> bool:
    """Whether the file has the typical text. One that lacks it has the counts to find it from."""
    if "typical_windows" not in record.tensors:
        return False
    symbols = len(blueprint.clean)
    windows = record.integers("typical_windows", BOUNDARY, symbols, None, window.symbols)
    lengths = record.integers("typical_lengths", *_LENGTH_RANGE, None)
    sizes = {"window": len(windows), "length": len(lengths), "symbol": None}
    for name, size in sizes.items():
        counts = record.floats(f"typical_{name}_counts", size)
        check(bool((counts >= 0).all()), f"typical_{name}_counts is out of range")
    return True


def read_notes(record: Record, blueprint: Blueprint, window: Window) -> TrainingNotes:
    fields = record.fields
    return TrainingNotes(
        settings=_read_settings(fields["settings"]),
        history=[_read_epoch(entry) for entry in fields["history"]],
        interpolation_weights={
            name: stored_weights(chain)
            for name, chain in dict(fields["interpolation_weights"]).items()
        },
        excerpts=[_read_excerpt(steps, focus) for steps, focus in fields["excerpts"]],
        counts=_read_counts(record, blueprint, window),
        survey=Survey.from_stored(fields["survey"]) if "survey" in fields else None,
    )


def _read_settings(stored: Any) -> dict[str, Any]:
    settings = dict(stored)
    weight = settings.get("prior_weight", 1.0)
    is_usable = type(weight) in (int, float) and 0 <= weight <= sys.float_info.max
    check(is_usable, "the prior weight is not a number of 0 or more")
    is_named = isinstance(settings.get("prior_weight_for", ""), str)
    check(is_named, "the prior weight is for no kind of source")
    return settings


def _read_epoch(entry: Any) -> dict[str, float]:
    epoch = dict(entry)
    numbers = all(isinstance(value, int | float) for value in epoch.values())
    check(numbers, "the history is not numbers")
    return epoch


def _read_excerpt(steps: Any, focus: Any) -> Excerpt:
    check(focus in range(len(steps)), "an excerpt's focus is out of range")
    return Excerpt([(str(clean), str(noisy)) for clean, noisy in steps], int(focus))


def _read_counts(record: Record, blueprint: Blueprint, window: Window) -> TrainingCounts | None:
    names = record.fields["counts"]
    check(set(names) <= {"edits", "lengths"}, "it has counts of an unknown kind")
    if not names:
        return None
    block = (0, BLOCKS)
    windows = [(BOUNDARY, len(blueprint.clean))] * window.symbols
    if window.memory:
        windows.append((0, window.states))
    ranges = [block, *windows, (0, ACTIONS), (UNSEEN, len(blueprint.noisy))]
    edits = EditCounts(_read_tally(record, "edits", ranges), window)
    if "lengths" not in names:
        return TrainingCounts(edits)
    lengths = _read_tally(record, "lengths", [block, _LENGTH_RANGE, _LENGTH_RANGE])
    return TrainingCounts(edits, LengthCounts(lengths))


def _read_tally(record: Record, name: str, ranges: list[tuple[int, int]]) -> Tally:
    """``ranges`` has the lowest value of each column, and one past its highest."""
    low, high = np.array(ranges).T
    prefix = _COUNTS_PREFIX + name
    keys = record.integers(f"{prefix}.keys", low.min(), high.max(), None, len(ranges)).numpy()
    values = record.floats(f"{prefix}.values", len(keys)).double().numpy()
    inside = ((keys >= low) & (keys < high)).all() and (values >= 0).all()
    check(bool(inside), f"the counts of {name} are out of range")
    return Tally(keys, values)
