"""How symbols are spelled in ARPA and OpenFst files, whose fields are split by spaces."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from noisychannel import limits
from noisychannel.alphabet import Alphabet

_SPACE_NAME = "<space>"
_SENTENCEPIECE_SPACE = "▁"
_SPACE_NAMES = (_SPACE_NAME, "<SPACE>", "<sp>", _SENTENCEPIECE_SPACE)
_UNKNOWN_NAMES = ("<unk>", "<UNK>")
_ESCAPED = re.compile(r"<U\+(?P<code>10[0-9A-F]{4}|[0-9A-F]{4,5})>")


def _needs_escape(character: str, symbol: str) -> bool:
    if character.isspace() or not character.isprintable():
        return True
    if character == "<":
        # Alone it is harmless. In a longer symbol it could begin a name such as ``<eps>``.
        return len(symbol) > 1
    return character == _SENTENCEPIECE_SPACE


def escape(symbol: str) -> str:
    """A name without spaces that no tool takes for one of its own, and that ``unescape`` undoes."""
    if symbol == " ":
        return _SPACE_NAME
    return "".join(
        f"<U+{ord(character):04X}>" if _needs_escape(character, symbol) else character
        for character in symbol
    )


def unescape(name: str) -> str:
    """The symbol that a name stands for, composed as ``Tokenizer`` composes text."""
    if name in _SPACE_NAMES:
        return " "
    symbol = _ESCAPED.sub(lambda match: chr(int(match["code"], 16)), name)
    return unicodedata.normalize("NFC", symbol)


def number_names(
    names: Iterable[str], reserved: Mapping[str, int]
) -> tuple[Alphabet, dict[str, int]]:
    """The alphabet that a file's names spell, and the id of each name.

    ``<unk>`` takes the id after the alphabet's last, which in an automaton is any other symbol.

    Args:
        reserved: the ids of the format's own names, such as ``<eps>``, which are not symbols.
    """
    ordinary = sorted(set(names) - {*reserved, *_UNKNOWN_NAMES})
    symbols = [unescape(name) for name in ordinary]
    alphabet = Alphabet(symbols, limits.VOCABULARY_WORDS)
    ids = dict(zip(ordinary, alphabet.ids(symbols).tolist(), strict=True))
    ids.update(reserved)
    for name in _UNKNOWN_NAMES:
        ids[name] = len(alphabet)
    return alphabet, ids
