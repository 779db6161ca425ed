"""From pairs and settings to a trained channel."""

import contextlib
import dataclasses
import itertools
import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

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
from noisychannel.frames import is_table
from noisychannel.pairs import Pairs, in_chunks
from noisychannel.readers.pairs import PairStream
from noisychannel.readers.review import reviewed
from noisychannel.recognition.searches import SourceLike, as_source
from noisychannel.recognition.weighting import (
    inherit_weight,
    remember_weight,
    source_kind,
    weight_to_use,
)
from noisychannel.training import config, stages, start, trainer_settings
from noisychannel.training.checkpoint import Checkpoint
from noisychannel.training.config import Settings
from noisychannel.training.corpus import Corpus, Spare
from noisychannel.training.intended_use import IntendedUse
from noisychannel.training.run import Run
from noisychannel.training.signals import raising_on_signals
from noisychannel.training.weight_choice import NoEvidence, choose_prior_weight

# The share of the pairs that may be held out for the sake of a choice: if the last estimate
# takes them in, and if the channel never learns from them.
_SPARE_IF_TAKEN_IN = 0.2
_SPARE_IF_LOST = 0.1
_STRINGS_TO_CHOOSE_A_WEIGHT = 100
_STRINGS_TO_JUDGE_A_CORRECTION = 10
_ONE_PAIR = 1.01  # With room for the rounding of frequencies that were written to a file.


@raising_on_signals()
def fit(
    pairs: Iterable[Sequence[Any]] | PathLike,
    model: str | type[Channel] | None = None,
    method: str = "em",
    smoothing: str | Smoothing = "deleted",
    *,
    tokens: bool = False,
    lowercase: bool = False,
    init: Channel | None = None,
    fixed: Iterable[str] = (),
    seed: int = 0,
    validation: float | None = None,
    max_epochs: int | None = None,
    checkpoint: PathLike | None = None,
    trainer: Mapping[str, Any] | None = None,
    overrides: Iterable[str] = (),
    source: SourceLike | None = None,
    source_options: Mapping[str, Any] | None = None,
) -> Channel:
    """Learn a channel.

    Args:
        pairs: (clean, noisy) or (clean, noisy, count) items, or a file, which is streamed.
        model: ``mstar`` (the default), ``markov``, ``context`` or ``neural``; or your own subclass
            of ``Channel``, or its registered kind.
        method: ``em`` or ``gradient``. A ``CorrectingChannel``, such as ``neural``, takes both.
        smoothing: the name of a method, or a ``Smoothing``.
        tokens: split strings on spaces. Lists are always taken as tokens.
        init: a channel to continue from, with the counts that it was trained on. It is not changed.
        fixed: those of ``"G"``, ``"Q"`` and ``"S"`` that keep their starting values.
        validation: the share of clean strings that decides when to stop.
        checkpoint: a file that is written after each epoch, and resumed from if it exists.
        trainer: arguments for Lightning's Trainer; docs/training.md lists them.
        overrides: any other settings, in Hydra's syntax, such as ``["model.left=2"]``.
        source: as for ``Recognizer``. The channel gets the prior weight that suits it best on the
            validation pairs.
        source_options: how the source will be used: ``beam``, ``min_confidence``, ``error_rate``,
            ``keep`` and ``open``, as for ``evaluate``. A ``prior_weight`` is stored as it is.

    Raises:
        KeyboardInterrupt: on Ctrl-C.
        SystemExit: on SIGTERM or SIGHUP, with 128 plus the signal's number. A signal that the
            caller handles or ignores is left to the caller.
    """
    components = smoothing if isinstance(smoothing, Smoothing) else Smoothing(smoothing)
    channel_class = _given_class(model)
    use = IntendedUse.of(source, source_options or {})
    arguments = {
        "model": model if channel_class is None else None,
        "method": None if method == "em" else method,  # That leaves a network its own.
        "smoothing": components.method,
        "smoothing.k": components.k if components.method == "add_k" else None,
        "seed": seed,
        "fixed": f"[{','.join(fixed)}]",
        "validation": validation,
        "trainer.max_epochs": max_epochs,
    }
    chosen = [f"{name}={value}" for name, value in arguments.items() if value not in (None, "")]
    settings = config.compose([*chosen, *overrides], init, channel_class)
    settings["trainer"] |= trainer or {}
    tokenizer = Tokenizer(tokens, lowercase)
    chunks: Iterable[Pairs]
    if isinstance(pairs, str | os.PathLike):
        chunks = PairStream(pairs, tokenizer=tokenizer if init is None else init.tokenizer)
    elif is_table(pairs):
        chunks = reviewed(in_chunks(pairs), "the frame")
    else:
        chunks = in_chunks(pairs)
    return train(chunks, settings, tokenizer, components, init, checkpoint, channel_class, use)


def _given_class(model: object) -> type[Channel] | None:
    if model is None or isinstance(model, str):
        return None
    if isinstance(model, type) and issubclass(model, Channel):
        return model
    raise InputError(
        f"model must be a name or a subclass of Channel, not a {type(model).__name__}. To start "
        "from a channel, pass it as init."
    )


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
    chunks: Iterable[Pairs],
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
    start.check_trainable(channel_class, settings, smoothing)
    if checkpoint is not None:
        check_writable(checkpoint)
    chunks = iter(chunks)
    first = next(chunks, Pairs())
    tokenizer = start.choose_tokenizer(tokenizer, first, init)

    with (
        tempfile.TemporaryDirectory(prefix="noisychannel-") as folder,
        _own_torch_state(settings["seed"]),
        _showing_progress(settings),
    ):
        chunks = progress.tracked(itertools.chain([first], chunks), "reading", "pairs", len)
        spare = _spare(channel_class, settings, use)
        validation = settings["validation"]
        corpus = Corpus(chunks, tokenizer, validation, settings["seed"], Path(folder), spare)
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
        run = Run(channel, corpus, settings, smoothing, saved, use.needs_weight)
        stages.run_stages(run, Path(folder))
        _write_up(run)
        if init is not None:
            inherit_weight(run.channel, init)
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
    """The one that was given, or else one that is chosen if there is a source."""
    channel = run.channel
    weight = use.prior_weight
    kind = None
    if use.source is not None:
        kind = source_kind(as_source(use.source, channel), channel, use.open)
    if kind is not None and weight is None:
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
        sample = run.corpus.sample(channel.tokenizer)
        is_whole = len(sample) == run.corpus.size
        surveyor = channel.surveyor(
            sample, 1 if is_whole else sum(sample.counts) / run.corpus.weight
        )
        channel.training_survey = surveyor.survey
        channel.excerpts = surveyor.excerpts(settings["examples"])
    # The rest of the Trainer's options describe the machine, and may be objects or paths.
    trainer = {"max_epochs": settings["trainer"]["max_epochs"]}
    recorded = settings | {"trainer": trainer, "pairs": run.corpus.size}
    channel.settings = json.loads(json.dumps(recorded, default=repr))
    left_out = run.pairs_left_out()
    if left_out:
        warn(
            f"{left_out:,} of {run.corpus.size:,} pairs were impossible under the channel in some "
            "epoch, and added nothing to it."
        )
