"""The pairs of an evaluation, as the channel reads them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from noisychannel.alphabet import Text, Tokenizer
from noisychannel.channels.counts import count_scale
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats
from noisychannel.pairs import Pairs

Figures = dict[str, Any]  # Some of what ``evaluate`` returns.


def as_count(weight: float) -> float:
    """An ``int`` if it is one but for rounding."""
    return round(weight) if np.isclose(weight, round(weight), rtol=1e-9, atol=0) else float(weight)


class HeldOut:
    """The pairs in three forms. Each list is ``[pair]``.

    Attributes:
        inputs: the noisy strings as they were given.
        clean: the symbols of the clean ones.
        edits: at unit costs, from ``clean`` to ``noisy``.
    """

    def __init__(self, tokenizer: Tokenizer, pairs: Pairs) -> None:
        self.tokenizer = tokenizer
        self.encoded = tokenizer.encode_pairs(pairs.clean, pairs.noisy, pairs.counts)
        given = self.encoded.weights
        if not given.any():
            raise InputError("there are no pairs to evaluate.")
        scale = count_scale(int(np.count_nonzero(given)), float(given.sum()), float(given.max()))
        self.weights = given * scale
        self.truths = pairs.clean
        self.inputs = pairs.noisy
        self.clean = [self.symbols(text) for text in pairs.clean]
        self.noisy = [self.symbols(text) for text in pairs.noisy]
        self.lengths = self.encoded.clean.lengths
        self.edits = self.distances(self.noisy)

    def symbols(self, text: Text) -> tuple[str, ...]:
        return tuple(self.tokenizer.split(text))

    def against(self, versions: Sequence[Text]) -> Pairs:
        """Each clean string with another version of it."""
        return Pairs(self.truths, versions, self.weights.tolist())

    def distances(self, versions: Sequence[Sequence[str]]) -> Floats:
        """The unit edits from each clean string to a version of it."""
        return np.array(list(map(Levenshtein.distance, self.clean, versions)), np.float64)

    def share(self, flags: Iterable[bool]) -> float:
        return float(self.weights @ list(flags) / self.weights.sum())

    def has_truth(self, guesses: Iterable[Iterable[Text]]) -> list[bool]:
        """For each pair, whether its clean string is among its guesses."""
        return [
            any(self.symbols(guess) == clean for guess in found)
            for clean, found in zip(self.clean, guesses, strict=True)
        ]

    def error_rates(self, versions: Sequence[Sequence[str]]) -> tuple[float, float]:
        """Unit edits for each clean symbol, and for each clean word between spaces."""
        join = self.tokenizer.join
        words = [join(symbols).split() for symbols in self.clean]
        word_edits = list(map(Levenshtein.distance, words, (join(one).split() for one in versions)))
        return (
            float(self.weights @ self.distances(versions) / (self.weights @ self.lengths or 1)),
            float(self.weights @ word_edits / (self.weights @ list(map(len, words)) or 1)),
        )
