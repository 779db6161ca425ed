"""A lexicon as one channel reads it."""

from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Strings, Text, Tokenizer
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.sources.lexicon import Lexicon

_HASH_BITS = 31


class WordList(NamedTuple):
    """The words that have a prior above 0, best prior first.

    Spellings that the tokenizer reads alike are one word, under the commonest of them.
    """

    words: list[Text]
    priors: Floats  # [word]
    symbols: tuple[str, ...]
    strings: Strings

    @staticmethod
    def of(lexicon: Lexicon, tokenizer: Tokenizer) -> "WordList":
        words: list[Text] = list(lexicon)
        symbols, strings = tokenizer.encode(words)
        priors = _pooled(lexicon.probs(), strings, symbols)
        order = _likeliest_first(priors)
        ranked = [words[at] for at in order.tolist()]
        return WordList(ranked, priors[order], symbols, strings.take(order))


def _likeliest_first(priors: Floats) -> Ints:
    return np.argsort(-priors, kind="stable")[: np.count_nonzero(priors)]


def _pooled(priors: Floats, strings: Strings, symbols: tuple[str, ...]) -> Floats:
    """``priors``, with those of equal strings moved to the likeliest of them."""
    # Hashes find the few words that may have a twin, and only those are compared.
    hashes = strings.hashes(symbols) << _HASH_BITS | strings.hashes(symbols, seed=1)
    _, group, sizes = np.unique(hashes, return_inverse=True, return_counts=True)
    order = _likeliest_first(priors)
    owners: dict[bytes, int] = {}
    for word in order[sizes[group[order]] > 1]:
        owner = owners.setdefault(strings.take(np.array([word])).ids.tobytes(), word)
        if owner != word:
            priors[owner] += priors[word]
            priors[word] = 0
    return priors
