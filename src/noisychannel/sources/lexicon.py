"""A finite list of clean strings."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from noisychannel.alphabet import Text, as_batch
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats

Word = str | tuple[str, ...]


def _entries(words: Mapping[Any, float] | Iterable[Text]) -> Iterable[tuple[Any, float]]:
    if isinstance(words, Mapping):
        return words.items()
    return ((word, 1.0) for word in as_batch(words, "words"))


def _checked_word(word: Any, count: float) -> Word:
    """The word as a key, if it and its count are of the right kinds."""
    try:
        if 0 <= count < math.inf:
            return word if isinstance(word, str) else tuple(word)
    except TypeError:
        pass
    raise InputError(f"a lexicon holds words with counts of 0 or more, not {word!r}: {count!r}.")


class Lexicon(Mapping[Word, float]):
    """Words with a prior in proportion to their counts. It reads like a dictionary of counts.

    Args:
        words: ``{word: count}``, or a list in which each occurrence counts once. A word is a
            string, or a sequence of tokens.
    """

    def __init__(self, words: Mapping[Any, float] | Iterable[Text]) -> None:
        self._counts: dict[Word, float] = {}
        for word, count in _entries(words):
            key = _checked_word(word, count)
            if key in self._counts:
                self._counts[key] = self._counts[key] + count
            else:
                self._counts[key] = count
        if not any(self._counts.values()):
            raise InputError("the lexicon has no words with a count above 0.")

    def __getitem__(self, word: Word) -> float:
        return self._counts[word]

    def __iter__(self) -> Iterator[Word]:
        return iter(self._counts)

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        return f"Lexicon({len(self):,} words)"

    def probs(self) -> Floats:
        """The prior of each word, ``[word]``, in the order of iteration."""
        counts = np.fromiter(self._counts.values(), np.float64, len(self))
        counts /= counts.max()  # The sum of huge counts would overflow.
        counts /= counts.sum()
        return counts
