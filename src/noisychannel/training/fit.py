"""From pairs and settings to a trained channel."""

import copy
import dataclasses
import itertools
import json
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import PathLike, check_writable
from noisychannel.channels.alignment import excerpts
from noisychannel.channels.base import Channel
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError, warn
from noisychannel.loading import CHANNELS
from noisychannel.pairs import Pairs, in_chunks
from noisychannel.readers.pairs import stream_pairs
from noisychannel.training import config
from noisychannel.training.config import Settings
from noisychannel.training.corpus import Corpus
from noisychannel.training.run import Run, total

# Gradient descent can move only the contexts that exist, so EM finds them first.
_STEPS_TO_FIND_CONTEXTS = 2


def fit(
    pairs: Iterable[Sequence[Any]] | PathLike,
    model: str | None = None,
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
        model: ``mstar`` (the default), ``markov`` or ``context``.
        method: ``em`` or ``gradient``.
        smoothing: the name of a method, or a ``Smoothing``.
        tokens: split strings on spaces. Lists are always taken as tokens.
        init: a channel to continue from, with the counts that it was trained on. It is not changed.
        fixed: those of ``"G"``, ``"Q"`` and ``"S"`` that keep their starting values.
        validation: the share of clean strings that decides when to stop.
        checkpoint: a file that is written after each epoch, and resumed from if it exists.
        trainer: arguments for Lightning's Trainer.
        overrides: any other settings, in Hydra's syntax, such as ``["model.left=2"]``.
    """
    given = smoothing if isinstance(smoothing, Smoothing) else Smoothing(smoothing)
    arguments = {
        "model": model or (init and init.kind),
        "method": method,
        "smoothing": given.method,
        "seed": seed,
        "fixed": f"[{','.join(fixed)}]",
        "validation": validation,
        "trainer.max_epochs": max_epochs,
    }
    arguments["smoothing.k"] = given.k if given.method == "add_k" else None
    chosen = [f"{name}={value}" for name, value in arguments.items() if value is not None]
    settings = config.compose([*chosen, *overrides])
    settings["trainer"] |= trainer or {}
    chunks = stream_pairs(pairs) if isinstance(pairs, str | os.PathLike) else in_chunks(pairs)
    return train(chunks, settings, Tokenizer(tokens, lowercase), given, init, checkpoint)


def _starting_channel(
    corpus: Corpus, settings: Settings, tokenizer: Tokenizer, init: Channel | None
) -> Channel:
    structure = dict(settings["model"])
    model = CHANNELS[structure.pop("name")]
    if init is None:
        clean, noisy = sorted(corpus.clean_symbols), sorted(corpus.noisy_symbols)
        try:
            return model(clean, noisy, **structure, **dataclasses.asdict(tokenizer))
        except TypeError as error:
            raise InputError(f"model: {error}.") from error
    channel = copy.deepcopy(init).cpu().double()
    channel.tokenizer, settings["model"] = tokenizer, {"name": channel.kind, **channel.structure()}
    channel.grow(
        channel.clean_alphabet.extended(corpus.clean_symbols),
        channel.noisy_alphabet.extended(corpus.noisy_symbols),
    )
    return channel


def train(
    chunks: Iterable[Pairs],
    settings: Settings,
    tokenizer: Tokenizer,
    components: Smoothing,
    init: Channel | None = None,
    checkpoint: PathLike | None = None,
) -> Channel:
    """``fit`` for composed settings. ``components`` has the classes and outside distributions."""
    config.check(settings)
    chosen = settings["smoothing"]
    smoothing = dataclasses.replace(
        components, method=chosen["name"], k=chosen.get("k", components.k)
    )
    if checkpoint is not None:
        check_writable(checkpoint)
    chunks = iter(chunks)
    first = next(chunks, Pairs())
    if init is None:
        listed = any(not isinstance(text, str) for pair in first[:1] for text in pair)
        tokenizer = Tokenizer(tokenizer.tokens or listed, tokenizer.lowercase)
    elif init.kind != settings["model"]["name"]:
        raise InputError(
            f"the starting channel is model={init.kind}, so it cannot continue as "
            f"{settings['model']['name']}."
        )
    elif tokenizer.tokens > init.tokenizer.tokens or tokenizer.lowercase > init.tokenizer.lowercase:
        raise InputError(
            "the starting channel was trained without that tokens or lowercase option."
        )
    else:
        tokenizer = init.tokenizer

    with tempfile.TemporaryDirectory(prefix="noisychannel-") as folder:
        corpus = Corpus(
            itertools.chain([first], chunks),
            tokenizer,
            settings["validation"],
            settings["seed"],
            Path(folder),
        )
        run = Run(
            _starting_channel(corpus, settings, tokenizer, init),
            corpus,
            settings,
            smoothing,
            checkpoint,
        )
        _run_epochs(run, Path(folder))
        run.channel.excerpts = (
            excerpts(run.channel.align_all(*corpus.sample()), settings["examples"])
            if settings["examples"]
            else []
        )
    channel = run.channel
    # The rest of the Trainer's options describe the machine, and may be objects or paths.
    recorded = settings | {
        "trainer": {"max_epochs": settings["trainer"]["max_epochs"]},
        "pairs": corpus.size,
    }
    channel.settings = json.loads(json.dumps(recorded))
    impossible = max((int(entry["impossible"]) for entry in channel.history), default=0)
    if impossible:
        warn(
            f"{impossible:,} of {corpus.size:,} pairs were impossible under the channel in some "
            "epoch, and added nothing to it."
        )
    return channel


def _run_epochs(run: Run, folder: Path) -> None:
    gradient, resumed = run.settings["method"]["name"] == "gradient", run.resume()
    if len(run.channel.history) >= run.settings["trainer"]["max_epochs"]:
        return
    if gradient and len(run.fixed) == 3:
        raise InputError("G, Q and S are all fixed, so there is nothing to learn.")
    if gradient and run.channel.kind == "context" and not resumed:
        for _ in range(_STEPS_TO_FIND_CONTEXTS):
            run.m_step(
                run.count_all(), run.smoothing if run.smoothing.interpolates else Smoothing()
            )

    from noisychannel.training import lightning

    run.channel = lightning.train(run, folder)
    if gradient and run.smoothing.method == "none":
        run.channel.tallies = total([run.inherited, *run.count_all().tallies])
    elif gradient:
        run.m_step(run.count_all())
