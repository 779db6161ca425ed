"""What EM fits to the text at hand: its error rate, its share of unknown words, and its own words.

A text may come in parts. Each is fitted with what the recent ones have shown.
"""

import copy
import math
from collections import defaultdict

import numpy as np

from noisychannel.kernels.compiler import Floats
from noisychannel.recognition.running.choices import Mention

# A text of which nothing is known counts as one with so many unknown words, at the usual share.
PRIOR_UNKNOWN_WORDS = 3.0
# Each other mention of a word adds this to the word's probability, in a text of up to so many
# words, and less in a longer one.
RECURRENCE = 1e-6
_RECURRENCE_WORDS = 10_000
# A mention counts as its posterior to this power, so that misspellings do not vouch for each other.
DOUBT = 4
# But a slip is seldom made again and again. So n mentions count as at least HABIT n (n - 2).
HABIT = 0.002
MOST_HABIT = 0.5

_HIGHEST_SHARE = 0.99
_REMEMBERED_WORDS = 5000.0
_REMEMBERED_SPELLINGS = 200_000


class Share:
    """The share of a text's words that are of some kind, under a prior of ``words`` words."""

    def __init__(self, prior: float, words: float) -> None:
        self.prior = prior
        self._prior_words = words
        self._count = 0.0
        self._words = 0.0

    def given(self, count: float = 0.0, words: int = 0) -> float:
        """The M-step, if the next part has ``words``, and ``count`` of the kind are expected."""
        all_counts = self.prior * self._prior_words + self._count + count
        return min(all_counts / (self._prior_words + self._words + words), _HIGHEST_SHARE)

    def remember(self, count: float, words: int) -> None:
        kept = min(1.0, _REMEMBERED_WORDS / max(self._words + words, 1))
        self._count = kept * (self._count + count)
        self._words = kept * (self._words + words)


class Mentions:
    """The words of one part that count towards the error rate. Each array is ``[mention]``."""

    def __init__(self, mentions: list[Mention]) -> None:
        self.log_copies = np.array([mention.log_copy for mention in mentions])
        self.log_priors = np.array([mention.log_prior for mention in mentions])
        self.is_unknown = np.array([mention.is_unknown for mention in mentions], bool)
        numbers = {"": 0}
        self.ids = np.array([numbers.setdefault(m.word, len(numbers)) for m in mentions], np.int64)
        self.words = list(numbers)

    def __len__(self) -> int:
        return len(self.ids)


class OwnWords:
    """How a text's vocabulary differs from the source's.

    In the methods, ``right`` is the posterior that each mention is right, ``[mention]``.

    Args:
        unknown_share: how many of a text's words the source expects to be unknown ones.
    """

    def __init__(self, unknown_share: float) -> None:
        usual = max(unknown_share, 1e-12)
        self._unknown = Share(usual, PRIOR_UNKNOWN_WORDS / usual)
        self._uses: dict[str, float] = defaultdict(float)
        self._words = 0

    def copy(self) -> "OwnWords":
        """One that remembers apart from this."""
        other = copy.copy(self)
        other._unknown = copy.copy(self._unknown)
        other._uses = self._uses.copy()
        return other

    def log_gains(self, mentions: Mentions, right: Floats) -> Floats:
        """ln of how much likelier each mention is in this text than under the source."""
        share = self._unknown.given(right[mentions.is_unknown].sum(), len(mentions))
        as_unknown = np.where(mentions.is_unknown, math.log(share / self._unknown.prior), 0.0)
        return np.asarray(np.logaddexp(as_unknown, self._log_recurrence(mentions, right**DOUBT)))

    def _log_recurrence(self, mentions: Mentions, uses: Floats) -> Floats:
        """ln of what each word's other mentions add to its probability, relative to that."""
        earlier = np.array([self._uses.get(word, 0.0) for word in mentions.words])
        by_word = earlier + np.bincount(mentions.ids, uses, len(earlier))
        counts = np.bincount(mentions.ids)[mentions.ids]
        by_habit = np.minimum(HABIT * counts * np.maximum(counts - 2, 0), MOST_HABIT)
        others = np.where(mentions.ids > 0, np.maximum(by_word[mentions.ids] - uses, by_habit), 0)
        each = RECURRENCE * min(1.0, _RECURRENCE_WORDS / (self._words + len(mentions)))
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(each * others) - mentions.log_priors)

    def remember(self, mentions: Mentions, right: Floats) -> None:
        self._unknown.remember(right[mentions.is_unknown].sum(), len(mentions))
        if len(self._uses) > _REMEMBERED_SPELLINGS:
            self._uses.clear()
            self._words = 0
        by_word = np.bincount(mentions.ids, right**DOUBT, len(mentions.words))
        for word, uses in zip(mentions.words, by_word.tolist(), strict=True):
            self._uses[word] += uses
        self._words += len(mentions)
