"""The exact best words of a lexicon.

The index yields every word whose upper bound reaches a threshold, and the channel then scores those
as it would any pair. The answer stands when the k-th score reaches the threshold too; otherwise a
second search, down to that score, makes sure.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from noisychannel.alphabet import Alphabet, EncodedPairs, Strings, Text
from noisychannel.channels.base import Channel
from noisychannel.kernels.compiler import Flags, Floats, Ints, in_threads, thread_count
from noisychannel.kernels.keys import UNSEEN
from noisychannel.kernels.word_search import LONGEST, SMALLEST
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.word_index import WordIndex
from noisychannel.sources.lexicon import Lexicon
from noisychannel.trellis.operators import as_array

# A posterior's normaliser sums a lexicon of up to this size whole. In a larger one it sums the
# words that are at least POSTERIOR_MARGIN times as likely as the best.
SUMMED_WHOLE = 5_000
POSTERIOR_MARGIN = 1e-6

_QUERIES_AT_ONCE = 1024
_PAIRS_AT_ONCE = 100_000
_POSTERIORS_AT_ONCE = 16
_OTHER = "\0other"  # Stands for every query symbol that neither the channel nor the lexicon has.


class _Found(NamedTuple):
    """Words scored against queries. Each array is ``[candidate]``."""

    queries: Ints
    words: Ints
    scores: Floats

    def where(self, kept: Ints | Flags) -> "_Found":
        return _Found(self.queries[kept], self.words[kept], self.scores[kept])

    def top(self, k: int) -> "_Found":
        """Each query's best, in order. Ties go to the higher prior, then to the earlier word."""
        found = self.where(np.lexsort((self.words, -self.scores, self.queries)))
        rank = np.arange(len(found.queries)) - np.searchsorted(found.queries, found.queries)
        return found.where((rank < k) & (found.scores > -math.inf))


def _top(parts: Iterable[_Found], k: int) -> _Found:
    empty = _Found(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    return _Found(
        *map(np.concatenate, zip(empty, *(part.top(k) for part in parts), strict=True))
    ).top(k)


def distinct_words(
    channel: Channel, lexicon: Lexicon
) -> tuple[list[Text], Floats, tuple[str, ...], Strings]:
    """Words, priors, symbols and ids, best prior first.

    Spellings that the channel reads alike are one word, under the commonest of them.
    """
    priors = lexicon.probs()
    order = np.argsort(-priors, kind="stable")[: np.count_nonzero(priors)]
    words: list[Text] = list(lexicon)
    symbols, strings = channel.tokenizer.encode(words)
    hashes = strings.hashes(symbols) << 31 | strings.hashes(symbols, seed=1)
    _, group, sizes = np.unique(hashes, return_inverse=True, return_counts=True)
    seen: dict[bytes, int] = {}
    for word in order[sizes[group[order]] > 1]:
        owner = seen.setdefault(strings.take(np.array([word])).ids.tobytes(), word)
        if owner != word:
            priors[owner], priors[word] = priors[owner] + priors[word], 0
    order = np.argsort(-priors, kind="stable")[: np.count_nonzero(priors)]
    return [words[at] for at in order.tolist()], priors[order], symbols, strings.take(order)


class LexiconSearch:
    def __init__(self, channel: Channel, lexicon: Lexicon, prior_weight: float) -> None:
        self.channel = channel
        self.words, priors, symbols, self.strings = distinct_words(channel, lexicon)
        self.log_priors = prior_weight * np.log(priors)
        self.alphabet = Alphabet((*symbols, *channel.noisy_symbols, _OTHER))
        self.short = np.flatnonzero(self.strings.lengths <= LONGEST)
        self.long = np.flatnonzero(self.strings.lengths > LONGEST)
        if len(self.short):
            relative = np.exp(self.log_priors[self.short] - self.log_priors[0])
            words = self.strings.take(self.short) if len(self.long) else self.strings
            self.index = WordIndex(channel, self.alphabet.symbols, words, relative)

    def __call__(self, noisy: Sequence[Text], k: int) -> list[list[Candidate]]:
        rounds = math.ceil(len(noisy) / thread_count() / _QUERIES_AT_ONCE) or 1
        size = max(32, math.ceil(len(noisy) / thread_count() / rounds))
        k, starts = min(k, len(self.words)), range(0, len(noisy), size)
        batches = in_threads(lambda at: self._recognize(noisy[at : at + size], k), starts)
        return list(itertools.chain.from_iterable(batches))

    def _recognize(self, noisy: Sequence[Text], k: int) -> list[list[Candidate]]:
        symbols, queries = self.channel.tokenizer.encode(noisy)
        ids = self.alphabet.ids(symbols)
        queries = queries.renumbered(np.where(ids == UNSEEN, len(self.alphabet) - 1, ids))
        everyone, reached = np.arange(len(noisy)), np.empty(len(noisy))
        found = _top(self._scored(queries, everyone, reached, k), k)
        kth = np.where(np.bincount(found.queries, minlength=len(noisy)) == k, math.inf, -math.inf)
        np.minimum.at(kth, found.queries, found.scores)
        unsure = kth < reached
        if unsure.any():
            again = self._scored(queries, everyone[unsure], kth, 0)
            found = _top(itertools.chain([found.where(~unsure[found.queries])], again), k)

        @functools.cache
        def log_evidences(part: int) -> Floats:
            best = np.full(len(noisy), -math.inf)
            np.maximum.at(best, found.queries, found.scores)
            chosen = (everyone // _POSTERIORS_AT_ONCE == part) & (best > -math.inf)
            return self._log_evidence(queries, everyone[chosen], best)

        def log_evidence(query: int) -> float:
            return float(log_evidences(query // _POSTERIORS_AT_ONCE)[query])

        results: list[list[Candidate]] = [[] for _ in noisy]
        for query, word, score in zip(*(part.tolist() for part in found), strict=True):
            clean = self._like(noisy[query], word)
            results[query].append(Candidate(clean, score, functools.partial(log_evidence, query)))
        return results

    def _like(self, query: Text, word: int) -> Text:
        text, tokenizer = self.words[word], self.channel.tokenizer
        if isinstance(text, str):
            return text if isinstance(query, str) else list(tokenizer.split(text))
        return tokenizer.like(query, text)

    def _log_evidence(self, queries: Strings, chosen: Ints, best: Floats) -> Floats:
        floors = best + (
            math.log(POSTERIOR_MARGIN) if len(self.words) > SUMMED_WHOLE else -math.inf
        )
        total = np.zeros(len(best))
        for part in self._scored(queries, chosen, floors.copy(), 0):
            part = part.where(part.scores >= floors[part.queries])
            total += np.bincount(part.queries, np.exp(part.scores - best[part.queries]), len(best))
        return np.asarray(best + np.log(np.maximum(total, 1.0)))

    def _scored(self, queries: Strings, chosen: Ints, reached: Floats, k: int) -> Iterator[_Found]:
        """Scored words for the chosen queries, among them all that score ``reached`` or more.

        With ``k`` above 0, the search sets ``reached`` so as to find ``k`` words.
        """
        thresholds = np.full(len(chosen), SMALLEST)
        if not k:
            thresholds = np.exp(reached[chosen] - self.log_priors[0]) * (1 - 1e-6)
        lengths = queries.lengths[chosen]
        indexed = (
            (lengths > 0) & (lengths <= LONGEST) & (thresholds >= SMALLEST) & (len(self.short) > 0)
        )
        if indexed.any():
            searched, thresholds = chosen[indexed], thresholds[indexed]
            parts = self.index.search(
                queries.take(searched), thresholds, min(k, len(self.short)), _PAIRS_AT_ONCE
            )
            for at, words in parts:
                yield self._score(queries, searched[at], self.short[words])
            reached[searched] = np.log(thresholds) + self.log_priors[0]
            yield from self._scan(queries, searched, self.long)
        reached[chosen[~indexed]] = -math.inf
        yield from self._scan(
            queries, chosen[~indexed], np.arange(len(self.words) * (~indexed).any())
        )

    def _scan(self, queries: Strings, chosen: Ints, words: Ints) -> Iterator[_Found]:
        total = len(chosen) * len(words)
        for start in range(0, total, _PAIRS_AT_ONCE):
            query, word = np.divmod(
                np.arange(start, min(total, start + _PAIRS_AT_ONCE)), len(words)
            )
            yield self._score(queries, chosen[query], words[word])

    @torch.no_grad()
    def _score(self, queries: Strings, chosen: Ints, words: Ints) -> _Found:
        pairs = EncodedPairs(
            self.alphabet.symbols,
            self.strings.take(words),
            queries.take(chosen),
            np.ones(len(words)),
        )
        return _Found(
            chosen, words, as_array(self.channel.score(pairs.compact())) + self.log_priors[words]
        )
