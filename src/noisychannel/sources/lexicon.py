"""A finite list of clean strings."""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from noisychannel import frames
from noisychannel.alphabet import Text, as_batch
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats
from noisychannel.text.tokens import is_wording

Word = str | tuple[str, ...]


def _entries(words: Mapping[Any, float] | Iterable[Text]) -> Iterable[tuple[Any, float]]:
    if isinstance(words, Mapping):
        return words.items()
    if frames.is_table(words):
        return frames.table_words(words)
    return ((word, 1.0) for word in as_batch(words, "words"))


def _checked_word(word: Any, count: float) -> Word:
    """The word as a key, if it and its count are of the right kinds."""
    try:
        if 0 <= count < math.inf:
            return word if isinstance(word, str) else tuple(word)
    except TypeError:
        pass
    raise InputError(f"a lexicon holds words with counts of 0 or more, not {word!r}: {count!r}.")


_MOST_UNKNOWN = 0.3
_SAMPLED = 1000


class Lexicon(Mapping[Word, float]):
    """Words with a prior in proportion to their counts. It reads like a dictionary of counts.

    Args:
        words: ``{word: count}``, or a list in which each occurrence counts once. A word is a
            string, or a sequence of tokens. Also a frame with the columns of a lexicon's file, a
            series of words, or what ``value_counts`` gives.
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

    @staticmethod
    def merge(lexicons: Sequence["Lexicon"]) -> "Lexicon":
        """Counts add up. Beside counted lists, a plain one's words count as their median."""
        if len(lexicons) == 1:
            return lexicons[0]
        counted = [count for one in lexicons if one.has_counts() for count in one.values() if count]
        typical = statistics.median(counted or [1])
        counts: dict[Word, float] = defaultdict(float)
        for lexicon in lexicons:
            scale = 1 if lexicon.has_counts() else typical
            for word, count in lexicon.items():
                counts[word] += scale * count
        return Lexicon(counts)

    def is_of_words(self) -> bool:
        """Whether most entries are words or phrases, and not codes, numbers or addresses."""
        sample = list(itertools.islice(self._counts, 0, None, len(self) // _SAMPLED + 1))
        return 2 * sum(is_wording("".join(entry)) for entry in sample) > len(sample)

    def has_counts(self) -> bool:
        """Whether it is more than a plain list, in which each word is there once."""
        return any(count != 1 for count in self._counts.values())

    def unknown_share(self, least: float) -> float:
        """Good and Turing's estimate of how often a word is not listed, within bounds.

        A plain list of words gives no evidence, and so gets ``least``.
        """
        counts = np.fromiter(self._counts.values(), np.float64, len(self))
        seen_once = np.count_nonzero(counts == 1) / counts.sum() if (counts > 1).any() else 0.0
        return float(np.clip(seen_once, least, _MOST_UNKNOWN))

    def probs(self) -> Floats:
        """The prior of each word, ``[word]``, in the order of iteration."""
        counts = np.fromiter(self._counts.values(), np.float64, len(self))
        counts /= counts.max()  # The sum of huge counts would overflow.
        counts /= counts.sum()
        return counts
