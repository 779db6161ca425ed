"""The public way to train: from a caller's arguments to settings and data."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import PathLike
from noisychannel.channels.channel import Channel
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError
from noisychannel.frames import is_table
from noisychannel.groups import NoisyStrings, as_noisy
from noisychannel.pairs import Pairs, in_chunks
from noisychannel.readers.noisy import read_noisy
from noisychannel.readers.pairs import PairStream
from noisychannel.readers.review import reviewed
from noisychannel.recognition.searches import SourceLike
from noisychannel.training import config
from noisychannel.training.intended_use import IntendedUse
from noisychannel.training.pipeline import train
from noisychannel.training.signals import raising_on_signals


@raising_on_signals()
def fit(
    pairs: Iterable[Any] | PathLike,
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
    unpaired: bool = False,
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
        unpaired: whether ``pairs`` holds only noisy strings, whose clean ones are inferred with the
            ``source``. Groups of copies need no source; give them as a mapping, a frame or a file.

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
    settings = config.compose([*chosen, *overrides], init, channel_class, unpaired)
    settings["trainer"] |= trainer or {}
    tokenizer = Tokenizer(tokens, lowercase)
    data = _data(pairs, unpaired, tokenizer if init is None else init.tokenizer)
    return train(data, settings, tokenizer, components, init, checkpoint, channel_class, use)


def _data(given: Any, unpaired: bool, tokenizer: Tokenizer) -> Iterable[Pairs] | NoisyStrings:
    is_path = isinstance(given, str | os.PathLike)
    if unpaired:
        return read_noisy(given, tokenizer=tokenizer) if is_path else as_noisy(given)
    if is_path:
        return PairStream(given, tokenizer=tokenizer)
    return reviewed(in_chunks(given), "the frame") if is_table(given) else in_chunks(given)


def _given_class(model: object) -> type[Channel] | None:
    if model is None or isinstance(model, str):
        return None
    if isinstance(model, type) and issubclass(model, Channel):
        return model
    raise InputError(
        f"model must be a name or a subclass of Channel, not a {type(model).__name__}. To start "
        "from a channel, pass it as init."
    )
