"""What a consensus maximises::

    w ln Pr[U] + sum over the copies Y of max(ln Pr[Y|U], floor(Y))

The floor is a copy's score if it is a *stray*, which belongs to some other string. It is so low
that, without strays, this is Bayes' rule for independent copies.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch

from noisychannel.alphabet import Text, Tokenizer
from noisychannel.channels.channel import Channel
from noisychannel.kernels.compiler import Floats
from noisychannel.recognition.grammar_parser import GrammarParser
from noisychannel.recognition.rescoring import LONGEST_WHOLE
from noisychannel.recognition.searches import Source
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.word_model import WordModel
from noisychannel.trellis.tables import as_array

Spelled = str | tuple[str, ...]  # Characters or tokens, as the channel reads them.

_PAIRS_AT_ONCE = 100_000


class StringForm(NamedTuple):
    """Characters are kept as a string, which is quicker than a tuple."""

    tokenizer: Tokenizer
    as_text: bool

    def of(self, text: Text) -> Spelled:
        symbols = self.tokenizer.split(text)
        if not self.as_text:
            return tuple(symbols)
        return symbols if isinstance(symbols, str) else "".join(symbols)


class CopyGroup(NamedTuple):
    """The copies of one string, the most central first."""

    copies: list[Spelled]
    floors: Floats  # [copy]

    @property
    def longest(self) -> int:
        return max(map(len, self.copies))

    def totals(self, by_copy: Floats) -> Floats:
        """The sum over the copies of max(ln Pr[Y|U], floor(Y)), from ``[string, copy]``."""
        return np.asarray(np.maximum(by_copy, self.floors).sum(axis=-1))


class Verdict(NamedTuple):
    """A group's consensus.

    Attributes:
        confidence: its posterior among the strings that the search met.
        members: the copies that are no strays.
    """

    clean: Spelled
    confidence: float
    members: list[Spelled]


class Scored(NamedTuple):
    """One string against a group."""

    total: float
    by_copy: Floats  # ln Pr[Y|U], [copy]


def verdict_among(group: CopyGroup, scores: dict[Spelled, Scored]) -> Verdict | None:
    """The first of the best. None if no string is possible."""
    best = max(scores, key=lambda string: scores[string].total, default=None)
    if best is None or scores[best].total == -math.inf:
        return None
    total, by_copy = scores[best]
    evidence = float(np.logaddexp.reduce([scored.total for scored in scores.values()]))
    members = list(itertools.compress(group.copies, by_copy > group.floors))
    return Verdict(best, math.exp(total - evidence), members)


class GroupScorer:
    """Scores strings against groups.

    Args:
        markov: the channel's nearest Markov channel, which stands in for it on long strings.
    """

    def __init__(
        self, channel: Channel, markov: Channel, source: Source | None, prior_weight: float
    ) -> None:
        self.channel = channel
        self._markov = markov
        self._source = source
        self._prior_weight = prior_weight

    @property
    def is_markov_alone(self) -> bool:
        return self.channel is self._markov and self._source is None

    @torch.no_grad()
    def pair_scores(
        self, clean: Sequence[Spelled], noisy: Sequence[Spelled], is_long: bool = False
    ) -> Floats:
        """ln Pr[Y|U], ``[pair]``."""
        channel = self._markov if is_long else self.channel
        parts = [np.zeros(0)]
        for start in range(0, len(clean), _PAIRS_AT_ONCE):
            part = slice(start, start + _PAIRS_AT_ONCE)
            parts.append(as_array(channel.log_prob(clean[part], noisy[part])))
        return np.concatenate(parts)

    @torch.no_grad()
    def source_scores(self, clean: Sequence[Spelled]) -> Floats:
        """w ln Pr[U], ``[string]``, for any source but a lexicon. It is 0 without one."""
        source = self._source
        assert not isinstance(source, Lexicon)
        if source is None or not clean:
            return np.zeros(len(clean))
        if isinstance(source, Grammar):
            log_probs = as_array(GrammarParser(source, self.channel).prior(clean))
        elif isinstance(source, WordModel):
            log_probs = as_array(source.log_prob(["".join(one) for one in clean]))
        else:
            log_probs = as_array(source.log_prob(clean))
        return np.where(
            log_probs > -math.inf, self._prior_weight * np.nan_to_num(log_probs), -np.inf
        )

    def copy_scores(self, asked: Sequence[tuple[CopyGroup, Sequence[Spelled]]]) -> list[Floats]:
        """For each group and its strings, ln Pr[Y|U], ``[string, copy]``."""
        scores: dict[int, Floats] = {}
        for is_long in (False, True):
            chosen = [
                at
                for at, (group, _) in enumerate(asked)
                if (group.longest > LONGEST_WHOLE) == is_long
            ]
            clean: list[Spelled] = []
            noisy: list[Spelled] = []
            for group, strings in (asked[at] for at in chosen):
                clean += (string for string in strings for _ in group.copies)
                noisy += group.copies * len(strings)
            flat = self.pair_scores(clean, noisy, is_long)
            start = 0
            for at in chosen:
                group, strings = asked[at]
                end = start + len(strings) * len(group.copies)
                scores[at] = flat[start:end].reshape(len(strings), len(group.copies))
                start = end
        return [scores[at] for at in range(len(asked))]

    def add_scores(self, pools: Sequence["Pool"], strings: Sequence[Iterable[Spelled]]) -> None:
        """Score, for each pool, those of its ``strings`` that it lacks."""
        new = [
            [string for string in dict.fromkeys(some) if string not in pool.scores]
            for pool, some in zip(pools, strings, strict=True)
        ]
        asked = [(pool, some) for pool, some in zip(pools, new, strict=True) if some]
        by_copy = self.copy_scores([(pool.group, some) for pool, some in asked])
        by_source = iter(self.source_scores(list(itertools.chain.from_iterable(new))).tolist())
        for (pool, some), scores in zip(asked, by_copy, strict=True):
            totals = pool.group.totals(scores)
            totals[(scores == -math.inf).all(axis=1)] = -math.inf
            for string, total, row in zip(some, totals.tolist(), scores, strict=True):
                pool.scores[string] = Scored(total + next(by_source), row)


class Pool:
    """The strings that have been scored for a group.

    Args:
        length: that the answer must have, if it is known.
    """

    def __init__(self, group: CopyGroup, length: int | None) -> None:
        self.group = group
        self.length = length
        self.scores: dict[Spelled, Scored] = {}

    def total(self, string: Spelled) -> float:
        return self.scores[string].total

    def fits(self, string: Spelled) -> bool:
        return self.length is None or len(string) == self.length

    def verdict(self) -> Verdict | None:
        fitting = {one: score for one, score in self.scores.items() if self.fits(one)}
        return verdict_among(self.group, fitting)
