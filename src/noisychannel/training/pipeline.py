"""From data and settings to a trained channel."""

import contextlib
import dataclasses
import itertools
import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import torch

from noisychannel import progress
from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import PathLike, check_writable
from noisychannel.channels import kinds
from noisychannel.channels.channel import Channel
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.channels.counts import TrainingCounts, count_scale
from noisychannel.channels.smoothing import Smoothing
from noisychannel.channels.tabular import TabularChannel
from noisychannel.errors import InputError, warn
from noisychannel.estimation.convergence import recording_gradients
from noisychannel.groups import NoisyStrings
from noisychannel.pairs import Pairs
from noisychannel.recognition.searches import as_source
from noisychannel.recognition.weighting import (
    WEIGHT_SETTINGS,
    remember_weight,
    source_kind,
    weight_to_use,
)
from noisychannel.training import config, stages, start, trainer_settings, unpaired_start
from noisychannel.training.checkpoint import Checkpoint
from noisychannel.training.config import Settings
from noisychannel.training.corpus import Corpus, Spare
from noisychannel.training.intended_use import IntendedUse
from noisychannel.training.run import Run
from noisychannel.training.signals import raising_on_signals
from noisychannel.training.unpaired import UnpairedRun
from noisychannel.training.weight_choice import NoEvidence, choose_prior_weight

# The share of the pairs that may be held out for the sake of a choice: if the last estimate
# takes them in, and if the channel never learns from them.
_SPARE_IF_TAKEN_IN = 0.2
_SPARE_IF_LOST = 0.1
_STRINGS_TO_CHOOSE_A_WEIGHT = 100
_STRINGS_TO_JUDGE_A_CORRECTION = 10
_ONE_PAIR = 1.01  # With room for the rounding of frequencies that were written to a file.


@contextlib.contextmanager
def _own_torch_state(seed: int) -> Iterator[None]:
    """Gradients are on and random numbers are seeded, whatever the caller has set."""
    with recording_gradients(), torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def _showing_progress(settings: Settings) -> contextlib.AbstractContextManager[object]:
    is_first_process = os.environ.get("RANK", "0") == "0"
    if is_first_process and settings["trainer"].get("enable_progress_bar"):
        return progress.Activity("training")
    return progress.hidden()


@raising_on_signals()
def train(
    data: Iterable[Pairs] | NoisyStrings,
    settings: Settings,
    tokenizer: Tokenizer,
    components: Smoothing,
    init: Channel | None = None,
    checkpoint: PathLike | None = None,
    channel_class: type[Channel] | None = None,
    use: IntendedUse | None = None,
) -> Channel:
    """``fit`` for settings that ``config.compose`` made with the same ``init``.

    Args:
        data: chunks of pairs, or noisy strings alone.
        components: has the classes and the outside distributions.
        channel_class: in place of the registered class of the same kind.
    """
    use = use or IntendedUse()
    config.check(settings)
    _check_hardware(settings["trainer"])
    chosen = settings["smoothing"]
    smoothing = dataclasses.replace(
        components, method=chosen["name"], k=chosen.get("k", components.k)
    )
    channel_class = _class_to_train(settings["model"]["name"], init, channel_class)
    if isinstance(data, NoisyStrings):
        unpaired_start.check_trainable(channel_class, settings, data, use)
    start.check_trainable(channel_class, settings, smoothing)
    if checkpoint is not None:
        check_writable(checkpoint)
    with (
        tempfile.TemporaryDirectory(prefix="noisychannel-") as folder,
        _own_torch_state(settings["seed"]),
        _showing_progress(settings),
    ):
        corpus = Corpus(Path(folder))
        if isinstance(data, NoisyStrings):
            tokenizer = start.choose_tokenizer(tokenizer, data.texts[:1], init)
            corpus.add_noisy(data, tokenizer)
            use = unpaired_start.with_source_added(corpus, use, tokenizer)
        else:
            chunks = iter(progress.tracked(data, "reading", "pairs", len))
            first = next(chunks, Pairs())
            tokenizer = start.choose_tokenizer(tokenizer, first.clean[:1] + first.noisy[:1], init)
            spare = _spare(channel_class, settings, use)
            chunks = itertools.chain([first], chunks)
            corpus.add_pairs(chunks, tokenizer, settings["validation"], settings["seed"], spare)
        if init is None:
            channel = start.untrained(channel_class, corpus, settings, tokenizer)
        else:
            channel = start.continued(init, corpus)
        use = use.tried_with(channel)
        _scale_frequencies(corpus, channel.training_counts)
        saved = None
        if checkpoint is not None:
            channel.check_saveable()
            saved = Checkpoint(checkpoint, corpus.fingerprint, settings, tokenizer, init, smoothing)
        if isinstance(data, NoisyStrings):
            run: Run = UnpairedRun(channel, corpus, settings, smoothing, saved, use)
        else:
            run = Run(channel, corpus, settings, smoothing, saved, use.needs_weight)
        stages.run_stages(run, Path(folder))
        _write_up(run)
        _give_prior_weight(run, use)
    return run.channel


def _check_hardware(options: Settings) -> None:
    """Before the pairs are read, which can take long. Every machine has one CPU."""
    if (options.get("accelerator"), options.get("devices")) != ("cpu", 1):
        from noisychannel.training import trainer  # Importing Lightning takes seconds.

        trainer.check_hardware(trainer_settings.passed_on(options))


def _class_to_train(kind: str, init: Channel | None, given: type[Channel] | None) -> type[Channel]:
    if init is not None and given not in (None, type(init)):
        raise InputError(
            f"the starting channel is a {type(init).__name__}, and model is another class."
        )
    if init is not None:
        return type(init)
    if given is not None and given.kind == kind:
        return given
    if kind not in kinds.registered():
        raise InputError(f"there is no model called {kind!r}.")
    return kinds.registered()[kind]


def _spare(channel_class: type[Channel], settings: Settings, use: IntendedUse) -> Spare:
    if issubclass(channel_class, CorrectingChannel):
        return Spare(_SPARE_IF_TAKEN_IN, _STRINGS_TO_JUDGE_A_CORRECTION)
    if not use.needs_weight:
        return Spare()
    is_estimated = settings["method"]["name"] == "em" or settings["smoothing"]["name"] != "none"
    is_taken_in = issubclass(channel_class, TabularChannel) and is_estimated
    return Spare(_SPARE_IF_TAKEN_IN if is_taken_in else _SPARE_IF_LOST, _STRINGS_TO_CHOOSE_A_WEIGHT)


def _scale_frequencies(corpus: Corpus, inherited: TrainingCounts | None) -> None:
    """Beside inherited counts, small weights mean "count less", unless they sum to one pair."""
    if inherited is None or corpus.weight <= _ONE_PAIR:
        corpus.rescale(count_scale(corpus.size, corpus.weight, corpus.largest_weight))


def _give_prior_weight(run: Run, use: IntendedUse) -> None:
    """The one that was given, or else one that is chosen if there are a source and pairs."""
    channel = run.channel
    weight = use.prior_weight
    kind = None
    if use.source is not None:
        kind = source_kind(as_source(use.source, channel), channel, use.open)
    if kind is not None and weight is None and not isinstance(run, UnpairedRun):
        held_out = run.corpus.validation_sample(channel.tokenizer)
        unbiased = channel if run.before_validation is None else run.before_validation
        try:
            with progress.Activity("choosing the prior weight"):
                weight = choose_prior_weight(unbiased, held_out, use)
        except NoEvidence as reason:
            warn(f"the prior weight stays {weight_to_use(None, channel, kind):g}: {reason}.")
    if weight is not None:
        remember_weight(channel, weight, kind)


def _write_up(run: Run) -> None:
    """Give the channel its survey and settings, and tell of the pairs that it left out."""
    channel = run.channel
    settings = run.settings
    with progress.Activity("counting confusions"):
        surveyor = channel.surveyor(*run.surveyed_pairs())
        channel.training_survey = surveyor.survey
        channel.excerpts = surveyor.excerpts(settings["examples"])
    # The rest of the Trainer's options describe the machine, and may be objects or paths.
    trainer = {"max_epochs": settings["trainer"]["max_epochs"]}
    recorded = settings | {"trainer": trainer, "pairs": run.corpus.size}
    weight = {name: value for name, value in channel.settings.items() if name in WEIGHT_SETTINGS}
    channel.settings = json.loads(json.dumps(recorded, default=repr)) | weight
    left_out = run.pairs_left_out()
    if left_out:
        warn(
            f"{left_out:,} of {run.corpus.size:,} pairs were impossible under the channel in some "
            "epoch, and added nothing to it."
        )
