"""The exact consensus among the words of a lexicon, by Fagin's threshold algorithm.

Each copy lists its n likeliest words. A word that is on no list, and not among the n commonest,
scores at most the sum of the lists' last scores. If the best word so far reaches that, it stands.
Otherwise n grows, and in the end the whole lexicon is scored. So it is at once for a channel whose
lists would not be exact.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from noisychannel.alphabet import Text
from noisychannel.kernels.compiler import Floats
from noisychannel.recognition.consensus.scores import (
    CopyGroup,
    GroupScorer,
    Scored,
    Spelled,
    StringForm,
    Verdict,
    verdict_among,
)
from noisychannel.recognition.lexicon_search import LexiconSearch
from noisychannel.recognition.word_list import WordList
from noisychannel.sources.lexicon import Lexicon

_LIST_LENGTHS = (8, 64, 512)
_SCANNED_WHOLE = 200  # A lexicon of up to so many words needs no index.
_GROUPS_AT_ONCE = 64


class LexiconConsensus:
    """For one channel and one lexicon.

    Args:
        length: if it is given, only words of that length count.
    """

    def __init__(
        self,
        scorer: GroupScorer,
        lexicon: Lexicon,
        prior_weight: float,
        length: int | None,
        form: StringForm,
    ) -> None:
        self._scorer = scorer
        self._spelled = form.of
        listed = WordList.of(lexicon, form.tokenizer)
        self.written: dict[Spelled, Text] = {}  # Each word as the lexicon has it.
        self._source_scores: dict[Spelled, float] = {}  # The highest first.
        for word, prior in zip(listed.words, listed.priors.tolist(), strict=True):
            spelled = form.of(word)
            if length in (None, len(spelled)):
                self.written[spelled] = word
                self._source_scores[spelled] = prior_weight * math.log(prior)
        self._words = list(self._source_scores)

    @functools.cached_property
    def _search(self) -> LexiconSearch:
        return LexiconSearch(self._scorer.channel, Lexicon(self._words), prior_weight=0.0)

    def _verdict(
        self, group: CopyGroup, words: Sequence[Spelled], by_copy: Floats
    ) -> Verdict | None:
        """Where every copy is a stray to the best word, none is taken for one."""
        by_source = np.array([self._source_scores[word] for word in words])
        totals = by_source + group.totals(by_copy)
        if len(words) and (by_copy[totals.argmax()] <= group.floors).all():
            totals = by_source + by_copy.sum(axis=1)
        scores = map(Scored, totals.tolist(), by_copy)
        return verdict_among(group, dict(zip(words, scores, strict=True)))

    def _from_lists(self, groups: Sequence[CopyGroup], n: int) -> list[Verdict | None]:
        """None where a word that was not listed might be better."""
        copies = list(dict.fromkeys(copy for group in groups for copy in group.copies))
        lists = {}
        lasts = {}
        for copy, found in zip(copies, self._search.best(copies, n), strict=True):
            lists[copy] = [self._spelled(one.clean) for one in found.hypotheses]
            lasts[copy] = found.hypotheses[-1].channel_score if len(lists[copy]) == n else -math.inf
        asked = []
        for group in groups:
            listed = [word for copy in group.copies for word in lists[copy]]
            asked.append((group, list(dict.fromkeys([*listed, *self._words[:n]]))))
        verdicts = []
        for (group, words), by_copy in zip(asked, self._scorer.copy_scores(asked), strict=True):
            verdict = self._verdict(group, words, by_copy)
            bound = float(group.totals(np.array([lasts[copy] for copy in group.copies])))
            bound += self._source_scores[self._words[n]]
            by_source = [self._source_scores[word] for word in words]
            best = (by_source + group.totals(by_copy)).max()
            verdicts.append(verdict if verdict and verdict.members and best >= bound else None)
        return verdicts

    def verdicts(self, groups: Sequence[CopyGroup]) -> list[Verdict | None]:
        verdicts: list[Verdict | None] = [None] * len(groups)
        pending = list(range(len(groups)))
        is_indexed = len(self._words) > _SCANNED_WHOLE and self._search.exact
        for n in _LIST_LENGTHS:
            if is_indexed and n < len(self._words):
                for start in range(0, len(pending), _GROUPS_AT_ONCE):
                    chosen = pending[start : start + _GROUPS_AT_ONCE]
                    for at, verdict in zip(
                        chosen, self._from_lists([groups[at] for at in chosen], n), strict=True
                    ):
                        verdicts[at] = verdict
                pending = [at for at in pending if verdicts[at] is None]
        for at in pending:
            (by_copy,) = self._scorer.copy_scores([(groups[at], self._words)])
            verdicts[at] = self._verdict(groups[at], self._words, by_copy)
        return verdicts
