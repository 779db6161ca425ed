"""Opening a model file of any kind."""

from typing import Any

from noisychannel import model_file
from noisychannel.atomic import PathLike
from noisychannel.channels.base import Channel
from noisychannel.channels.context import ContextChannel
from noisychannel.channels.markov import MarkovChannel
from noisychannel.channels.mstar import MStarChannel
from noisychannel.errors import InputError
from noisychannel.sources.automaton import Automaton

CHANNELS: dict[str, type[Channel]] = {
    channel.kind: channel for channel in (MStarChannel, MarkovChannel, ContextChannel)
}


def load(path: PathLike) -> Any:
    """The channel or the automaton that ``save`` wrote. Nothing in the file is executed."""
    with model_file.reading(path) as record:
        if record.kind == Automaton.kind:
            return Automaton.from_record(record)
        model_file.check(record.kind in CHANNELS, f"unknown kind of model {record.kind!r:.40}")
        return CHANNELS[record.kind].from_record(record)


def load_channel(path: PathLike) -> Channel:
    model = load(path)
    if not isinstance(model, Channel):
        raise InputError(f"{path} is a language model, and a channel is needed here.")
    return model
