"""Which lines a lexicon of ordinary words may replace: not numbers, codes or sentences."""

from collections.abc import Container

from rapidfuzz.distance import OSA

from noisychannel.errors import warn
from noisychannel.recognition.care import Care
from noisychannel.sources.lexicon import Lexicon
from noisychannel.text.case import CaseRules
from noisychannel.text.tokens import ADDRESS, OUTER_MARK, is_letter

_SENTENCE_MARKS = '.,;:!?"()'  # At a word's end they are the line's own, whatever the channel does.
_SHORTEST_SENTENCE = 12
# A line that is more than letters becomes a word only with at most an edit for so many characters:
_PER_EDIT_IF_SPACED = 7
_PER_EDIT_IF_UNTAUGHT = 5  # It has a digit or a mark in which the channel has learned no errors.
_PER_EDIT_IF_TAUGHT = 2


class WordRules:
    """For one lexicon and channel. ``known`` has the characters of both."""

    def __init__(
        self, lexicon: Lexicon, care: Care, case: CaseRules, known: Container[str]
    ) -> None:
        self._lexicon = lexicon
        self._care = care
        self._case = case
        self._known = known
        self._longest = max(map(len, lexicon))

    def core(self, line: str) -> tuple[int, int]:
        """Where the word starts and ends, within the spaces and punctuation around it."""
        start = 0
        end = len(line)
        while start < end and self._is_outside(line[start]) and not self._has(line[start:end]):
            start += 1
        while start < end and self._is_outside(line[end - 1]) and not self._has(line[start:end]):
            end -= 1
        return start, end

    def _has(self, text: str) -> bool:
        return len(text) <= self._longest and (
            text in self._lexicon or self._case.lower(text) in self._lexicon
        )

    def _is_outside(self, character: str) -> bool:
        if character.isspace() or character in _SENTENCE_MARKS:
            return True
        return OUTER_MARK.match(character) is not None and character not in self._care.removable

    def may_be_word(self, reading: str) -> bool:
        """Whether to search for it at all."""
        letters = [letter for letter in self._case.lower(reading) if letter.isalpha()]
        if not any(letter in self._known or letter.upper() in self._known for letter in letters):
            return False
        if len(reading) > max(_SHORTEST_SENTENCE, 2 * self._longest) and " " in reading:
            _warn_of_sentences()
            return False
        return not ADDRESS.search(reading)

    def may_become(self, reading: str, clean: str) -> bool:
        """Whether the best entry is a correction, and not just the nearest thing to a non-word."""
        before = self._case.lower("".join(reading.split()))
        edits = OSA.distance(before, self._case.lower("".join(clean.split())))
        if len(reading.split()) > max(len(clean.split()), 1):
            are_words = all(map(self._has, reading.split()))
            allowed = 0 if are_words else len(before) // _PER_EDIT_IF_SPACED
            if edits > allowed:
                _warn_of_sentences()
            return edits <= allowed
        lost = {symbol for symbol in before if not is_letter(symbol) and symbol not in clean}
        untaught = lost - self._care.removable - {"'", "’"}
        if untaught:
            is_inner = before[0] not in untaught and before[-1] not in untaught
            return is_inner and edits <= len(before) // _PER_EDIT_IF_UNTAUGHT
        return not lost or edits <= max(len(before) // _PER_EDIT_IF_TAUGHT, 1)


def _warn_of_sentences() -> None:
    warn(
        "each line is taken as one word, so sentences are left as they are. For lines of text, "
        "add --running-text or use --lm."
    )
