"""Running text as words and the rest, by Unicode's word boundaries."""

import enum
import functools
import itertools
import unicodedata
from collections.abc import Collection, Iterable
from typing import NamedTuple

import regex


class Kind(enum.Enum):
    WORD = enum.auto()
    NUMBER = enum.auto()
    MARK = enum.auto()  # Punctuation, or an emoji.
    VERBATIM = enum.auto()  # An address, code, or anything else that is not prose.
    BREAK = enum.auto()  # The white space around one or more line ends, or at an end of the text.


class Token(NamedTuple):
    """``text[start:end]``. The spaces inside a line lie between tokens."""

    start: int
    end: int
    kind: Kind
    text: str


_HYPHENS = r"\-\u2010\u00ad¬⸗"
# The hyphen and the line break inside a word that is broken across two lines.
BROKEN_WORD_JOINT = rf"[{_HYPHENS}][^\S\n]*\n[^\S\n]*"
_JOINT = regex.compile(BROKEN_WORD_JOINT)
_ENDS_IN_HYPHEN = regex.compile(rf"[\p{{L}}\p{{M}}][{_HYPHENS}]\s*$")
# Scripts that do not put spaces between words.
UNSPACED = regex.compile(
    r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]"
)
SENTENCE_END = regex.compile(r"[\p{Sentence_Terminal}…]")
ADDRESS = regex.compile(r"\w://|\bwww\.\w|\w@[\w-]+\.\w")

_CHUNK_OR_BREAK = regex.compile(r"(\S+)|(?<!\s)[^\S\n]*\n\s*")
_BOUNDARY = regex.compile(r"\b", regex.WORD | regex.V1)
_LETTERS = r"[\p{L}\p{M}\p{Cf}]+"
_WORD = regex.compile(rf"(?=\p{{L}}){_LETTERS}(?:['’]{_LETTERS})*")
_NUMBER = regex.compile(r"[^\p{L}]*\p{N}[^\p{L}]*")
_GRAPHEME = regex.compile(r"\X")
# What prose has around a word, and between two words without a space. Others suggest code.
_ANY_SIDE = r"""[\P{ASCII}--[\p{L}\p{N}]]|["'*]"""
_OPENING = regex.compile(rf"(?:{_ANY_SIDE}|[(\[]|\.\.+|-(?![-\w]))*", regex.V1)
_CLOSING = regex.compile(
    rf"(?r)(?:(?![\p{{M}}\p{{Cf}}](?<=\p{{L}}[\p{{M}}\p{{Cf}}]+))(?:{_ANY_SIDE}|[)\].,;:!?\-]))*",
    regex.V1,
)
_BETWEEN = regex.compile(rf"(?:(?![*´])(?:{_ANY_SIDE})|[,;!?\-]|\.\.+)+", regex.V1)
OUTER_MARK = regex.compile(rf"(?![\p{{M}}\p{{Cf}}])(?:{_ANY_SIDE}|[()\[\].,;:!?\-])", regex.V1)
_WORDING = regex.compile(rf"\W*{_LETTERS}(?:[ '’.,\-]+{_LETTERS})*\W*")
_MARKUP = regex.compile(
    r"""(
        </?[a-zA-Z][^<>]{0,40}>                 # A tag.
      | \]\([^()]{0,500}\)                      # A link's target.
      | (?<=\p{L}{3}\W?)(?:\[\d{1,3}\]|[⁰¹²³⁴-⁹]+)$  # A note's number.
      | ^_(?=\p{L}+_\W*$) | (?<=^_\p{L}+)_(?=\W*$)   # Emphasis.
    )""",
    regex.VERBOSE,
)
_DOTTED = regex.compile(r"(?:\p{L}\.)+\p{L}|v\d+(?:\.\d+)+")  # As p.m. and v2.1.
# An English ordinal whose ending fits its number. OCR's digits for letters would make 30th both.
_ORDINAL = regex.compile(r"(?:\d*1\d|\d*[04-9])th|(?:\d*[02-9])?(?:1st|2nd|3rd)")
_MOST_MARKS = 100  # A longer run is one token.
_REMEMBERED_CHUNKS = 100_000

_Fragment = tuple[str, Kind]


def is_letter(character: str) -> bool:
    """Also a mark or a joiner that belongs to one."""
    return character.isalpha() or unicodedata.category(character) in ("Mn", "Mc", "Me", "Cf")


def is_wording(text: str) -> bool:
    """Whether a text is a word or a phrase."""
    return text.isalpha() or _WORDING.fullmatch(text) is not None


def _marks(text: str) -> list[_Fragment]:
    if len(text) > _MOST_MARKS:
        return [(text, Kind.VERBATIM)]
    return [(grapheme, Kind.MARK) for grapheme in _GRAPHEME.findall(text)]


def _prose(core: str) -> list[_Fragment] | None:
    """The words in a run without spaces and the marks between them; None if it is not prose."""
    pieces: list[_Fragment] = []
    between = ""
    is_unspaced = UNSPACED.search(core) is not None
    if _WORD.fullmatch(core) and not is_unspaced:
        return [(core, Kind.WORD)]
    for segment in filter(None, _BOUNDARY.split(core)):
        is_word = _WORD.fullmatch(segment) is not None
        if not is_word and not (segment.isdigit() and is_unspaced):
            between += segment
            continue
        if between and not is_unspaced and not (pieces and _BETWEEN.fullmatch(between)):
            return None
        pieces += _marks(between)
        pieces.append((segment, Kind.WORD if is_word else Kind.NUMBER))
        between = ""
    return None if between else pieces


class Splitter:
    """Splits text into tokens.

    Args:
        garbled: the characters besides letters that a garbled word may have, as OCR puts 1 for l.
            A run that has any other is not a word.
    """

    def __init__(self, garbled: Collection[str] = ()) -> None:
        self._garbled = frozenset(garbled)
        self._pieces = functools.lru_cache(_REMEMBERED_CHUNKS)(self._split_chunk)

    def __reduce__(self) -> tuple[type["Splitter"], tuple[frozenset[str]]]:
        return Splitter, (self._garbled,)

    def may_be_garbled(self, text: str) -> bool:
        """Whether a channel may be behind all that is not a letter in ``text``."""
        return all(character.isalpha() or character in self._garbled for character in text)

    def _split_chunk(self, chunk: str) -> list[_Fragment]:
        """A run of characters without white space, as pieces that spell it."""
        if chunk.isalpha() and chunk.isascii():
            return [(chunk, Kind.WORD)]
        parts = _MARKUP.split(chunk)
        fragments: list[_Fragment] = []
        for text, markup in itertools.zip_longest(parts[::2], parts[1::2]):
            fragments += self._split_plain(text) if text else []
            fragments += [(markup, Kind.VERBATIM)] if markup else []
        return fragments

    def _split_plain(self, chunk: str) -> list[_Fragment]:
        start = _OPENING.match(chunk).end()  # type: ignore[union-attr]
        end = _CLOSING.match(chunk, start).start()  # type: ignore[union-attr]
        core = chunk[start:end]
        if ADDRESS.search(core) or _DOTTED.fullmatch(core) or _ORDINAL.fullmatch(core):
            inner = [(core, Kind.VERBATIM)]
        elif core:
            inner = _prose(core) or [(core, self._kind_of_odd(core))]
        else:
            inner = []
        return [*_marks(chunk[:start]), *inner, *_marks(chunk[end:])]

    def _kind_of_odd(self, core: str) -> Kind:
        if _NUMBER.fullmatch(core):
            return Kind.NUMBER
        if not any(character.isalpha() for character in core):
            return Kind.MARK
        return Kind.WORD if self.may_be_garbled(core) else Kind.VERBATIM

    def split(self, text: str, *, join_broken_words: bool = True) -> list[Token]:
        """The tokens, of which the first and the last are breaks, even if they are empty.

        Args:
            join_broken_words: make one token of a word that is hyphenated across a line break.
        """
        first = len(text) - len(text.lstrip())
        last = max(first, len(text.rstrip()))
        tokens = [Token(0, first, Kind.BREAK, text[:first])]
        joints = []
        for match in _CHUNK_OR_BREAK.finditer(text, first, last):
            start, end = match.span()
            if match[1] is None:
                joints.append(len(tokens))
                tokens.append(Token(start, end, Kind.BREAK, match[0]))
                continue
            for piece, kind in self._pieces(match[1]):
                end = start + len(piece)
                tokens.append(Token(start, end, kind, piece))
                start = end
        tokens.append(Token(last, len(text), Kind.BREAK, text[last:]))
        return _joined(tokens, joints, text) if join_broken_words else tokens


def _continues(head: Token, hyphen: int, tail: Token) -> bool:
    """Whether two tokens around a hyphen and a line break are one word. Anglo-Saxon is two."""
    if head.kind is not Kind.WORD or tail.kind is not Kind.WORD or head.end < hyphen:
        return False
    return not tail.text[0].isupper() or (head.text + tail.text).isupper()


def _joined(tokens: list[Token], breaks: Iterable[int], text: str) -> list[Token]:
    """With each word, hyphen, break and continuation as one token."""
    joined: list[Token] = []
    done = 0
    for at in breaks:
        joined += tokens[done:at]
        done = at
        # A soft hyphen is inside the word before it. Any other is a token of its own.
        head_at = -1 if joined[-1].kind is Kind.WORD else -2
        head = joined[head_at]
        tail = tokens[at + 1]
        hyphen = tokens[at].start - 1
        if _JOINT.fullmatch(text, hyphen, tail.start) and _continues(head, hyphen, tail):
            del joined[head_at:]
            joined.append(Token(head.start, tail.end, Kind.WORD, text[head.start : tail.end]))
            done = at + 2
    return joined + tokens[done:]


def end_of_whole_words(text: str) -> int:
    """The text's length, or a place inside its last word if the rest of that is yet to come."""
    broken = _ENDS_IN_HYPHEN.search(text, max(0, len(text.rstrip()) - 2))
    return broken.start() if broken else len(text)
