"""The spelling model, which gives a probability to a word that is in no vocabulary."""

import math
from collections.abc import Sequence

import numpy as np

from noisychannel.alphabet import Tokenizer
from noisychannel.kernels.compiler import Floats
from noisychannel.kernels.keys import UNSEEN
from noisychannel.kernels.lattice import spell_each
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.backoff_ngram import as_ngram
from noisychannel.sources.ngram import fit_ngram

_ORDER = 4
_MOST_WORDS = 100_000
_LONGEST_WORD = 100
_WORDS_AT_ONCE = 20_000  # Scoring takes some tens of bytes for each letter.
# The letters that no word has are one symbol to the n-gram. It is shared as if among 30.
_LOG_OTHER_LETTERS = math.log(30)


class Spelling:
    """A character n-gram of words, each counted once, since unknown words are like rare ones."""

    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton
        self._ngram = as_ngram(automaton)

    @staticmethod
    def of_words(words: Sequence[str]) -> "Spelling":
        """Blocks are runs of sorted words, so related forms do not pass for generalisation."""
        step = len(words) // _MOST_WORDS + 1
        sample = [word[:_LONGEST_WORD] for word in sorted(words)[::step]]
        return Spelling(fit_ngram(sample, _ORDER))

    def log_probs(self, words: Sequence[str]) -> Floats:
        """``[word]``. About 1 over all strings. Only a very long word's start counts."""
        log_probs = np.empty(len(words))
        for start in range(0, len(words), _WORDS_AT_ONCE):
            part = slice(start, start + _WORDS_AT_ONCE)
            log_probs[part] = self._log_probs(words[part])
        return log_probs

    def _log_probs(self, words: Sequence[str]) -> Floats:
        symbols, strings = Tokenizer().encode([word[:_LONGEST_WORD] for word in words])
        ids = self.automaton.alphabet.ids(symbols)
        strings = strings.renumbered(np.where(ids == UNSEEN, self.automaton.unknown_id, ids))
        starts = np.full(len(words), self._ngram.start, np.int64)
        reached, log_probs = spell_each(self._ngram, starts, strings.ids, strings.offsets)
        owners = np.repeat(np.arange(len(words)), strings.lengths)
        strange = np.bincount(owners[strings.ids == self.automaton.unknown_id], None, len(words))
        return np.asarray(log_probs + self._ngram.finals[reached] - strange * _LOG_OTHER_LETTERS)
