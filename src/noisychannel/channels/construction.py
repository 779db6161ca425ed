"""Calling a channel's constructor, which may be a user's, and remembering how it was called."""

import inspect
from collections.abc import Sequence
from typing import Any, TypeVar

from noisychannel.alphabet import Tokenizer

_Channel = TypeVar("_Channel")

_TEXT_OPTIONS = ("tokens", "lowercase")
_SYMBOL_ARGUMENTS = 2  # The clean and the noisy symbols come first.


def own_keywords(
    channel_class: type, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> dict[str, Any]:
    """What a call gives the constructor besides its symbols and text options, with the defaults."""
    signature = inspect.signature(channel_class.__init__)  # type: ignore[misc]
    try:
        call = signature.bind(None, *arguments, **keywords)
    except TypeError:  # The constructor will complain, or copying is about to fill the object.
        return {}
    call.apply_defaults()
    own = {}
    for position, (name, value) in enumerate(call.arguments.items()):
        kind = signature.parameters[name].kind
        if kind is inspect.Parameter.VAR_KEYWORD:
            own.update(value)
        elif kind is inspect.Parameter.KEYWORD_ONLY or position > _SYMBOL_ARGUMENTS:
            own[name] = value
        if kind is inspect.Parameter.VAR_POSITIONAL:
            own.pop(name, None)
    not_its_own = ("clean_symbols", "noisy_symbols", *_TEXT_OPTIONS)
    return {name: value for name, value in own.items() if name not in not_its_own}


def construct(
    channel_class: type[_Channel],
    clean: Sequence[str],
    noisy: Sequence[str],
    structure: dict[str, Any],
    tokenizer: Tokenizer,
) -> _Channel:
    """A new channel. Its constructor is told of the text options only if it names them."""
    names = inspect.signature(channel_class.__init__).parameters
    options = {name: getattr(tokenizer, name) for name in _TEXT_OPTIONS if name in names}
    channel: Any = channel_class(clean, noisy, **structure, **options)  # type: ignore[call-arg]
    channel.tokenizer = tokenizer
    return channel  # type: ignore[no-any-return]
