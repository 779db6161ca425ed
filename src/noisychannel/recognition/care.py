"""What a channel may change in people's text: only symbols in which it has learned errors."""

from collections.abc import Iterable

import numpy as np

from noisychannel.channels.channel import Channel
from noisychannel.channels.lazy_totals import LazyTotals
from noisychannel.kernels.compiler import Floats
from noisychannel.text.orthography import APOSTROPHE

# A symbol has learned errors if so many are expected in the training text. Smoothing alone gives
# fewer to one that always came through right.
_LEARNED_ERRORS = 1.0


class Care:
    """The limits on one channel's corrections.

    Attributes:
        known: the symbols of both of its alphabets.
        removable: those that a correction may take out, since the channel makes them in error.
        addable: those that it may put in, since the channel loses them.
        in_words: those that a garbled word may have. To a channel that errs in digits, codes and
            numbers are words too.
        knows_running_text: whether it has seen spaces and capitals, and so names and short forms.
    """

    def __init__(self, channel: Channel) -> None:
        self.known = frozenset((*channel.clean_symbols, *channel.noisy_symbols))
        self._read_as_they_are = frozenset() if channel.tokenizer.lowercase else self.known
        made, lost = _expected_errors(channel.lazy_totals())
        # A channel that was not trained here has its errors on its author's word.
        least = _LEARNED_ERRORS if channel.typical_text.known else 1e-12
        letters = {symbol for symbol in self.known if symbol.isalpha()}
        self.removable = frozenset(letters | _above(channel.noisy_symbols, made, least))
        self.addable = frozenset(letters | _above(channel.clean_symbols, lost, least))
        errs_in_digits = any(symbol.isdigit() for symbol in self.removable | self.addable)
        self.in_words = self.known if errs_in_digits else self.removable
        self.knows_running_text = " " in self.known and any(map(str.isupper, letters))
        self.knows_capitals = any(letter.isupper() for letter in letters)
        self.has_only_capitals = "".join(letters).isupper()

    def folds(self, reading: str) -> bool:
        """Whether the channel must read a word in lower case, as it does not know its capitals."""
        if reading.islower():
            return False
        return any(map(str.isupper, set(reading) - self._read_as_they_are))

    def may_garble(self, reading: str) -> bool:
        """Whether the channel knows a letter of a word, or has learned errors in a number."""
        letters = [character for character in reading if character.isalpha()]
        if letters:
            return not self.addable.isdisjoint(letters)
        return self.in_words.issuperset(reading.strip())

    def allows(self, noisy: str, clean: str, also: str = "") -> bool:
        """Whether ``noisy`` may become ``clean``.

        An apostrophe between letters is part of a word's spelling, so it may be put in.

        Args:
            also: symbols that may be put in or taken out this time.
        """
        if self.removable.issuperset(noisy) and self.addable.issuperset(clean):
            return True
        for symbol in set(noisy) - self.removable:
            if clean.count(symbol) < noisy.count(symbol) and symbol not in also:
                return False
        for symbol in set(clean) - self.addable:
            is_spelling = symbol == APOSTROPHE and _has_only_inner_apostrophes(clean)
            if clean.count(symbol) > noisy.count(symbol) and not is_spelling and symbol not in also:
                return False
        return True


def _expected_errors(totals: LazyTotals) -> tuple[Floats, Floats]:
    """How often each noisy symbol is made in error, and each clean one is lost.

    The table of fates is read a few rows at a time, since a large alphabet's is gigabytes.
    """
    layout = totals.layout
    swaps = totals.swaps.as_substitutions(layout)
    made = totals.insertions[layout.known].copy()
    lost = np.zeros(layout.shape[0])
    for rows, fates in totals.parts():
        errors = swaps.added_to(fates, rows, layout)
        errors[np.arange(len(rows)), layout.copies[rows]] = 0
        made += errors[:, layout.known].sum(axis=0)
        lost[rows] = errors.sum(axis=1)
    return made, lost[: layout.unseen_row]


def _has_only_inner_apostrophes(text: str) -> bool:
    return all(word == word.strip(APOSTROPHE) for word in text.split(" "))


def _above(symbols: Iterable[str], errors: Floats, least: float) -> set[str]:
    return {symbol for symbol, count in zip(symbols, errors, strict=True) if count >= least}
