"""Pointing out one input of a batch in a message."""

import itertools
from collections.abc import Sequence

_QUOTED_CHARACTERS = 30


def quoted_start(symbols: Sequence[object]) -> str:
    """The beginning of a string of characters, tokens or primitives, in quotes."""
    first = [str(symbol) for symbol in itertools.islice(symbols, _QUOTED_CHARACTERS + 1)]
    separator = " " if any(len(symbol) > 1 for symbol in first) else ""
    text = separator.join(first)
    if len(text) > _QUOTED_CHARACTERS:
        text = text[:_QUOTED_CHARACTERS] + "..."
    return repr(text)
