"""What a channel may change in people's text: only symbols in which it has learned errors."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from noisychannel.channels.channel import Channel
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
        totals = channel.edit_totals().without_swaps()
        layout = totals.layout
        errors = totals.fates
        errors[np.arange(len(errors)), layout.copies] = 0
        made = errors[:, layout.known].sum(axis=0) + totals.insertions[layout.known]
        lost = errors[: layout.unseen_row].sum(axis=1)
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
        surplus = Counter(clean)
        surplus.subtract(noisy)
        if _has_only_inner_apostrophes(clean):
            surplus[APOSTROPHE] = min(surplus[APOSTROPHE], 0)
        return all(
            symbol in (self.addable if count > 0 else self.removable) or symbol in also
            for symbol, count in surplus.items()
            if count
        )


def _has_only_inner_apostrophes(text: str) -> bool:
    return all(word == word.strip(APOSTROPHE) for word in text.split(" "))


def _above(symbols: Iterable[str], errors: Floats, least: float) -> set[str]:
    return {symbol for symbol, count in zip(symbols, errors, strict=True) if count >= least}
