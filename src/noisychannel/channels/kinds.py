"""The classes of channel, by the name that model files and settings give them.

A file names only a kind. Code is never imported for it, so a class must be registered first.
"""

from typing import Any, TypeVar

from noisychannel.errors import InputError

_Class = TypeVar("_Class", bound=type[Any])

_CLASSES: dict[str, type[Any]] = {}
# These kinds cannot be taken over. The first belongs to model files that are not channels.
_RESERVED = {"automaton", "words"}


def built_in(channel_class: _Class) -> _Class:
    """A class decorator for the library's own channels."""
    _CLASSES[channel_class.kind] = channel_class
    _RESERVED.add(channel_class.kind)
    return channel_class


def register(channel_class: type[Any]) -> None:
    """A later class replaces an earlier one, as when a notebook's cell is run again."""
    kind = channel_class.kind
    if not isinstance(kind, str) or not kind:
        raise InputError(f"a channel's kind must be a name, not {kind!r}.")
    if kind in _RESERVED and _CLASSES.get(kind) is not channel_class:
        raise InputError(f"the kind {kind!r} is taken. Give {channel_class.__name__} another.")
    _CLASSES[kind] = channel_class


def is_built_in(kind: object) -> bool:
    return kind in _RESERVED


def registered() -> dict[str, type[Any]]:
    return dict(_CLASSES)
