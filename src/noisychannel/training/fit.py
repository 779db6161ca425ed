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

from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import PathLike, check_writable
from noisychannel.channels import kinds
from noisychannel.channels.alignment import excerpts
from noisychannel.channels.channel import Channel
from noisychannel.channels.context import ContextChannel
from noisychannel.channels.counts import TrainingCounts, count_scale
from noisychannel.channels.smoothing import Smoothing
from noisychannel.channels.tabular import TabularChannel
from noisychannel.errors import InputError, warn
from noisychannel.estimation.convergence import recording_gradients
from noisychannel.frames import is_table
from noisychannel.pairs import Pairs, in_chunks
from noisychannel.readers.pairs import PairStream
from noisychannel.readers.review import reviewed
from noisychannel.training import config, start, trainer_settings
from noisychannel.training.checkpoint import Checkpoint
from noisychannel.training.config import Settings
from noisychannel.training.corpus import Corpus
from noisychannel.training.run import Run
from noisychannel.training.signals import raising_on_signals

# Gradient descent can move only the contexts that exist, so EM finds them first.
_STEPS_TO_FIND_CONTEXTS = 2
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
) -> Channel:
    """Learn a channel.

    Args:
        pairs: (clean, noisy) or (clean, noisy, count) items, or a file, which is streamed.
        model: ``mstar`` (the default), ``markov`` or ``context``; or your own subclass of
            ``Channel``, or its registered kind.
        method: ``em`` or ``gradient``.
        smoothing: the name of a method, or a ``Smoothing``.
        tokens: split strings on spaces. Lists are always taken as tokens.
        init: a channel to continue from, with the counts that it was trained on. It is not changed.
        fixed: those of ``"G"``, ``"Q"`` and ``"S"`` that keep their starting values.
        validation: the share of clean strings that decides when to stop.
        checkpoint: a file that is written after each epoch, and resumed from if it exists.
        trainer: arguments for Lightning's Trainer; docs/training.md lists them.
        overrides: any other settings, in Hydra's syntax, such as ``["model.left=2"]``.

    Raises:
        KeyboardInterrupt: on Ctrl-C.
        SystemExit: on SIGTERM or SIGHUP, with 128 plus the signal's number. A signal that the
            caller handles or ignores is left to the caller.
    """
    components = smoothing if isinstance(smoothing, Smoothing) else Smoothing(smoothing)
    channel_class = _given_class(model)
    arguments = {
        "model": model if channel_class is None else None,
        "method": method,
        "smoothing": components.method,
        "smoothing.k": components.k if components.method == "add_k" else None,
        "seed": seed,
        "fixed": f"[{','.join(fixed)}]",
        "validation": validation,
        "trainer.max_epochs": max_epochs,
    }
    chosen = [f"{name}={value}" for name, value in arguments.items() if value not in (None, "")]
    kind = None if channel_class is None else channel_class.kind
    settings = config.compose([*chosen, *overrides], init, kind)
    settings["trainer"] |= trainer or {}
    tokenizer = Tokenizer(tokens, lowercase)
    chunks: Iterable[Pairs]
    if isinstance(pairs, str | os.PathLike):
        chunks = PairStream(pairs, tokenizer=tokenizer if init is None else init.tokenizer)
    elif is_table(pairs):
        chunks = reviewed(in_chunks(pairs), "the frame")
    else:
        chunks = in_chunks(pairs)
    return train(chunks, settings, tokenizer, components, init, checkpoint, channel_class)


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


@raising_on_signals()
def train(
    chunks: Iterable[Pairs],
    settings: Settings,
    tokenizer: Tokenizer,
    components: Smoothing,
    init: Channel | None = None,
    checkpoint: PathLike | None = None,
    channel_class: type[Channel] | None = None,
) -> Channel:
    """``fit`` for settings that ``config.compose`` made with the same ``init``.

    Args:
        components: has the classes and the outside distributions.
        channel_class: in place of the registered class of the same kind.
    """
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
    ):
        chunks = itertools.chain([first], chunks)
        corpus = Corpus(chunks, tokenizer, settings["validation"], settings["seed"], Path(folder))
        if init is None:
            channel = start.untrained(channel_class, corpus, settings, tokenizer)
        else:
            channel = start.continued(init, corpus)
        _scale_frequencies(corpus, channel.training_counts)
        saved = None
        if checkpoint is not None:
            channel.check_saveable()
            saved = Checkpoint(checkpoint, corpus.fingerprint, settings, tokenizer, init, smoothing)
        run = Run(channel, corpus, settings, smoothing, saved)
        _run_epochs(run, Path(folder))
        _write_up(run)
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


def _scale_frequencies(corpus: Corpus, inherited: TrainingCounts | None) -> None:
    """Beside inherited counts, small weights mean "count less", unless they sum to one pair."""
    if inherited is None or corpus.weight <= _ONE_PAIR:
        corpus.rescale(count_scale(corpus.size, corpus.weight, corpus.largest_weight))


def _run_epochs(run: Run, folder: Path) -> None:
    resumed = run.resume()
    if run.out_of_epochs():
        run.channel.eval()
        return
    by_gradient = run.settings["method"]["name"] == "gradient"
    if by_gradient and isinstance(run.channel, ContextChannel) and not resumed:
        smoothing = run.smoothing if run.smoothing.interpolates else Smoothing()
        for _ in range(_STEPS_TO_FIND_CONTEXTS):
            run.m_step(run.count(run.corpus.shards), smoothing)

    from noisychannel.training import trainer  # Importing Lightning takes seconds.

    trainer.run_epochs(run, folder)
    _report_limit(run, by_gradient)
    if by_gradient:
        _settle_counts(run)


def _report_limit(run: Run, by_gradient: bool) -> None:
    """Say if a limit has cut an epoch short, and refuse a model that has not seen every pair."""
    options = run.settings["trainer"]
    limits = [f"trainer.{name}" for name in ("max_steps", "max_time") if options.get(name)]
    limit = " or ".join(limits) or "a limit of the trainer"
    epochs = len(run.channel.history)
    if not epochs and not (by_gradient and _ends_with_m_step(run)):
        raise InputError(
            f"{limit} ended training inside the first epoch, so a model would know only a part of "
            "the pairs. Allow more, or use trainer.max_epochs=1."
        )
    if run.cut_short and not by_gradient:
        warn(f"{limit} ended training inside epoch {epochs + 1}. The model is epoch {epochs}'s.")


def _ends_with_m_step(run: Run) -> bool:
    """Whether there is smoothing to apply after gradient descent, or inherited counts to add."""
    has_more = run.smoothing.method != "none" or run.inherited is not None
    return isinstance(run.channel, TabularChannel) and has_more


def _settle_counts(run: Run) -> None:
    """After gradient descent, count the pairs."""
    findings = run.count(run.corpus.shards)
    if _ends_with_m_step(run):
        run.m_step(findings)
    else:
        run.channel.remember_counts(TrainingCounts.total(findings.counts), run.corpus.longest)


def _write_up(run: Run) -> None:
    """Give the channel its excerpts and settings, and tell of the pairs that it left out."""
    channel = run.channel
    settings = run.settings
    channel.excerpts = []
    if settings["examples"]:
        channel.excerpts = excerpts(channel.align_all(*run.corpus.sample()), settings["examples"])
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
