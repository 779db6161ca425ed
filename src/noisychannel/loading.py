"""Opening a model file of any kind."""

from typing import Any, TypeVar

from noisychannel import model_file
from noisychannel.atomic import PathLike
from noisychannel.channels import context, kinds, markov, mstar, neural  # noqa: F401  They register.
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.word_model import WordModel

_ChannelClass = TypeVar("_ChannelClass", bound=type[Channel])


def register_channel(channel_class: _ChannelClass) -> _ChannelClass:
    """Let ``load`` open this class's files, and ``fit`` take its kind. It is also a decorator.

    The kind is the class's own ``kind`` attribute, or else its name.
    """
    if not isinstance(channel_class, type) or not issubclass(channel_class, Channel):
        raise InputError(f"register_channel takes a subclass of Channel, not {channel_class!r}.")
    if "kind" not in vars(channel_class):  # It has that of a built-in channel so far.
        channel_class.kind = channel_class.__name__
    kinds.register(channel_class)
    return channel_class


def load(path: PathLike) -> Any:
    """The channel, automaton or word model that ``save`` wrote. Nothing in it is executed."""
    with model_file.reading(path) as record:
        if record.kind == Automaton.kind:
            return Automaton.from_record(record)
        if record.kind == WordModel.kind:
            return WordModel.from_record(record)
        if record.kind in kinds.registered():
            return kinds.registered()[record.kind].from_record(record)
    raise InputError(
        f"{path} holds an unknown kind of model, {record.kind!r:.40}. If that is a channel of your "
        "own, pass its class to register_channel before loading."
    )


def load_channel(path: PathLike) -> Channel:
    model = load(path)
    if not isinstance(model, Channel):
        raise InputError(f"{path} is a language model, and a channel is needed here.")
    return model
