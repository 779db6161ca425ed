"""A passage as the pieces that a character n-gram may change, each as the channel reads it."""

import itertools
from collections.abc import Container, Iterator
from typing import NamedTuple

from noisychannel.recognition.care import Care
from noisychannel.recognition.running.choices import Passage
from noisychannel.text.case import Case, case_of
from noisychannel.text.clues import may_be_acronym, may_be_shortened
from noisychannel.text.orthography import Orthography
from noisychannel.text.tokens import Kind, Splitter, Token, end_of_whole_words

_LONGEST_PIECE = 24  # A longer run, as of DNA, is cut into pieces of half this.
_LONGEST_CHANGED = 100  # With its spaces and line breaks. Scores take quadratic time.


class Piece(NamedTuple):
    """A token, with the space after it.

    Attributes:
        reading: what the channel sees; empty if the piece must stay as it is.
    """

    start: int
    end: int
    kind: Kind
    reading: str


def piece_starts(token: Token) -> range:
    if len(token.text) <= _LONGEST_PIECE or "\n" in token.text:
        return range(token.start, token.start + 1)
    return range(token.start, token.end, _LONGEST_PIECE // 2)


class Cutter:
    """For one channel and one n-gram.

    Args:
        symbols: the n-gram's.
        joins_broken_words: whether a word that is hyphenated across a line break is one piece.
    """

    def __init__(
        self,
        care: Care,
        orthography: Orthography,
        symbols: Container[str],
        joins_broken_words: bool,
    ) -> None:
        self._care = care
        self._orthography = orthography
        self._symbols = symbols
        self._joins_broken_words = joins_broken_words
        self._splitter = Splitter(care.in_words)

    def pieces(self, passage: Passage) -> Iterator[Piece]:
        """They cover the whole passage."""
        text = passage.text
        tokens = self._splitter.split(text, join_broken_words=self._joins_broken_words)
        finished = end_of_whole_words(text) if self._joins_broken_words else len(text)
        for token, following in zip(tokens, [*tokens[1:], tokens[-1]], strict=True):
            if token.kind is Kind.BREAK:
                yield Piece(token.start, token.end, token.kind, "")
                continue
            may_change = token.end <= finished and self._may_change(token, text)
            for start, end in itertools.pairwise([*piece_starts(token), following.start]):
                reading = ""
                is_kept = any(passage.frozen[start:end]) or end - start > _LONGEST_CHANGED
                if may_change and not is_kept:
                    reading = self._reading(text[start:end])
                yield Piece(start, end, token.kind, reading)

    def _may_change(self, token: Token, text: str) -> bool:
        """Whether the channel has learned errors in any of a word, or in all of another token."""
        if token.kind is Kind.WORD:
            if not self._care.knows_running_text and _is_name_or_short_form(token, text):
                return False
            return not self._care.removable.isdisjoint(self._reading(token.text))
        if token.kind is Kind.NUMBER and not all(symbol in self._symbols for symbol in token.text):
            return False  # The n-gram would prefer any letters to digits that it has never seen.
        return token.kind is not Kind.VERBATIM and self._splitter.may_be_garbled(token.text)

    def _reading(self, written: str) -> str:
        reading = self._orthography.reading(written)
        return self._orthography.case.lower(reading) if self._care.folds(reading) else reading


def _is_name_or_short_form(word: Token, text: str) -> bool:
    if word.text.isalpha() and case_of(word.text) is Case.MIXED:
        return True
    return may_be_acronym(word, text) or may_be_shortened(word, text)
