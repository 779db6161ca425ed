"""The exact best words of a lexicon.

The index yields every word whose upper bound reaches a threshold. For a short query it has their
exact scores, and otherwise the channel scores them as it would any pair. The answer stands when the
n-th score reaches the threshold too; otherwise a second search, down to that score, makes sure.
What the index cannot take is scanned in full.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
import torch

from noisychannel import limits
from noisychannel.alphabet import Alphabet, EncodedPairs, Strings, Text
from noisychannel.channels.channel import Channel
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.channels.tabular import TabularChannel
from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.kernels.threads import in_threads, thread_count
from noisychannel.recognition.search import Found, Hypothesis, Search
from noisychannel.recognition.word_index import Match, Matches, WordIndex
from noisychannel.recognition.word_list import WordList
from noisychannel.sources.lexicon import Lexicon
from noisychannel.trellis.tables import as_array

# A posterior's normaliser sums a lexicon of up to this size whole. In a larger one it sums the
# words that are at least POSTERIOR_MARGIN times as likely as the best.
SUMMED_WHOLE = 5_000
POSTERIOR_MARGIN = 1e-6
# In a larger one too, a correction picks the best among the words within so many nats.
CORRECTION_MARGIN = 3.0

_FEWEST_QUERIES, _QUERIES_AT_ONCE = 32, 1024
_ONE_BY_ONE = 24  # So many queries are answered sooner singly than as a batch.
_PAIRS_AT_ONCE = 100_000
_SCANNED_SYMBOLS_AT_ONCE = 10_000_000  # Each pair of a scan holds a copy of its query.
_POSTERIORS_AT_ONCE = 16
_OTHER = "\0other"  # Stands for every query symbol that neither the channel nor the lexicon has.


class _Scored(NamedTuple):
    """Words scored against queries. Each array is ``[candidate]``."""

    queries: Ints
    words: Ints
    channel_scores: Floats
    totals: Floats  # With the source's scores.

    def where(self, kept: Ints | Flags) -> "_Scored":
        return _Scored._make(column[kept] for column in self)

    def top(self, n: int) -> "_Scored":
        """Each query's best, in order. Ties go to the higher prior, then to the earlier word."""
        ordered = self.where(np.lexsort((self.words, -self.totals, self.queries)))
        rank = np.arange(len(ordered.queries)) - np.searchsorted(ordered.queries, ordered.queries)
        return ordered.where((rank < n) & (ordered.totals > -math.inf))

    def highest(self, queries: int) -> Floats:
        """Each query's best total, ``[query]``."""
        best = np.full(queries, -math.inf)
        np.maximum.at(best, self.queries, self.totals)
        return best

    def nth(self, queries: int, n: int) -> Floats:
        """Among each query's ``top(n)``, the last total; -inf if there are fewer."""
        filled = np.bincount(self.queries, minlength=queries) == n
        lowest = np.where(filled, math.inf, -math.inf)
        np.minimum.at(lowest, self.queries, self.totals)
        return lowest


def _joined(parts: Iterable[_Scored]) -> _Scored:
    return _Scored._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _top(parts: Iterable[_Scored], n: int) -> _Scored:
    nothing = _Scored(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))
    return _joined([nothing, *(part.top(n) for part in parts)]).top(n)


_Scorer = Callable[[Strings, Match], _Scored]  # It is given the queries too.


class Near(NamedTuple):
    words: list[list[Text]]  # [query], best first
    totals: Floats  # [query], the best one's score


class LexiconSearch(Search):
    """Exact for a tabular channel. Any other is searched through its nearest tables."""

    def __init__(self, channel: Channel, lexicon: Lexicon, prior_weight: float) -> None:
        self.exact = isinstance(channel, TabularChannel)
        self._channel = cast(TabularChannel, channel.nearest_tables())
        self._is_corrected = isinstance(channel, CorrectingChannel)
        self._lexicon = lexicon
        self._prior_weight = prior_weight
        self._list = WordList.of(lexicon, channel.tokenizer)
        self._source_scores = prior_weight * np.log(self._list.priors)
        symbols = dict.fromkeys((*self._list.symbols, *channel.noisy_symbols))
        what = "for recognition, the lexicon and the channel's noisy side have {} symbols together"
        limits.require(len(symbols), limits.ALPHABET_SYMBOLS, what)
        self._alphabet = Alphabet((*symbols, _OTHER), len(symbols) + 1)
        self._ids = {symbol: number for number, symbol in enumerate(self._alphabet.symbols)}
        self._index = WordIndex(
            self._channel, self._alphabet.symbols, self._list.strings, self._source_scores
        )

    def best(self, noisy: Sequence[Text], n: int) -> Iterable[Found]:
        if len(noisy) <= _ONE_BY_ONE:
            found = [self._best_of_one(text, n) for text in noisy]
            if all(found):
                return cast(list[Found], found)
        return self._best_of_many(noisy, n)

    def _best_of_many(self, noisy: Sequence[Text], n: int) -> Iterator[Found]:
        for batch, queries, scored in self._in_batches(noisy, n, math.inf, self._rescored):
            yield from self._as_found(batch, queries, scored)

    def _best_of_one(self, text: Text, n: int) -> Found | None:
        """As an editor or a service asks, where the arrays of a batch would cost most of the time.

        None if the index alone cannot answer.
        """
        symbols = self._channel.tokenizer.split(text)
        if not 0 < len(symbols) <= self._index.longest_exact or len(self._index.left_out):
            return None
        query = [self._ids.get(symbol, self._ids[_OTHER]) for symbol in symbols]
        wanted = math.ceil(min(n, len(self._list.words)))
        scored = self._index.exact_best(query, wanted)[:wanted]
        if len(scored) < wanted:
            return None
        hypotheses = []
        for total, word in scored:
            source_score = self._source_scores.item(word)
            hypotheses.append(
                Hypothesis(self._in_form_of(text, word), source_score, total - source_score)
            )
        log_evidence = functools.partial(self._log_evidence_of_one, query, scored[0][0])
        return Found(hypotheses, functools.cache(log_evidence))

    def _log_evidence_of_one(self, query: list[int], best: float) -> float:
        """``_log_evidence`` for a query in this search's symbols, whose best total is known."""
        queries = Strings.of(np.array(query), np.array([len(query)]))
        only = np.zeros(1, np.int64)
        return float(
            self._log_evidence(queries, _Scored(only, only, np.zeros(1), np.array([best])))[0]
        )

    def shortlist(self, noisy: Sequence[Text], n: int, wanted: int) -> list[Found]:
        """A correction is small, so its best word is close to the tables' best.

        Runners-up lie so far below that tables with memory take long to rank them. So they are
        the best words of the nearest Markov channel.
        """
        if not self._is_corrected or len(self._list.words) <= SUMMED_WHOLE:
            return super().shortlist(noisy, n, wanted)
        closest = list(self.within(noisy, n, CORRECTION_MARGIN))
        if wanted == 1:
            return closest
        merged = []
        for close, others in zip(closest, self._markov_search.best(noisy, n), strict=True):
            both = {tuple(one.clean): one for one in [*close.hypotheses, *others.hypotheses]}
            merged.append(Found(list(both.values())[:n]))
        return merged

    @functools.cached_property
    def _markov_search(self) -> "LexiconSearch":
        return LexiconSearch(self._channel.as_markov(), self._lexicon, self._prior_weight)

    def within(self, noisy: Sequence[Text], n: int, margin: float) -> Iterator[Found]:
        """Like ``best``, but only the words whose total is within ``margin`` nats of the best.

        Where the index's bounds are tight, they stand in for the channel scores, with no rescoring.
        They are up to 3e-7 nats an edit too high, so words as close as that may change places.
        """
        score = self._as_bounded if self._index.is_tight else self._rescored
        for batch, queries, scored in self._in_batches(noisy, n, margin, score):
            yield from self._as_found(batch, queries, scored)

    def _in_batches(
        self, noisy: Sequence[Text], n: int, margin: float, score: _Scorer
    ) -> Iterator[tuple[Sequence[Text], Strings, _Scored]]:
        per_thread = len(noisy) / thread_count()
        rounds = max(1, math.ceil(per_thread / _QUERIES_AT_ONCE))
        size = max(_FEWEST_QUERIES, math.ceil(per_thread / rounds))
        batches = [noisy[start : start + size] for start in range(0, len(noisy), size)]

        def search(batch: Sequence[Text]) -> tuple[Sequence[Text], Strings, _Scored]:
            queries = self._encoded(batch)
            wanted = min(n, len(self._list.words))
            return batch, queries, self._best_words(queries, wanted, margin, score)

        # The index and the trellis each move their own long kernels to another thread.
        yield from in_threads(search, batches, brief=True)

    def near(self, noisy: Sequence[Text], n: int, floors: Floats) -> Near:
        """Up to ``n`` good words for each input, whose total score reaches its floor, ``[query]``.

        They are chosen by their bounds, without the second search and the scans of ``best``.
        """
        queries = self._encoded(noisy)
        indexed = np.flatnonzero(self._index.can_search(queries.lengths))
        reached = floors.copy()

        def search(share: Ints) -> _Scored:
            matches = self._index.likeliest(queries, share, n, math.inf, reached)
            return _top((self._rescored(queries, match) for match in matches), n)

        threads = min(thread_count(), len(indexed) // _FEWEST_QUERIES + 1)
        shares = [indexed[at::threads] for at in range(threads)]
        scored = _top(in_threads(search, shares, brief=True), n)
        scored = scored.where(scored.totals >= floors[scored.queries])
        words: list[list[Text]] = [[] for _ in noisy]
        for query, word in zip(scored.queries.tolist(), scored.words.tolist(), strict=True):
            words[query].append(self._list.words[word])
        return Near(words, scored.highest(len(noisy)))

    def _encoded(self, noisy: Sequence[Text]) -> Strings:
        symbols, queries = self._channel.tokenizer.encode(noisy)
        (other,) = self._alphabet.ids([_OTHER])
        return queries.renumbered(self._alphabet.ids(symbols, unseen=other))

    def _as_found(
        self, noisy: Sequence[Text], queries: Strings, scored: _Scored
    ) -> Iterator[Found]:
        """One at a time, since thousands of live tuples would set off the garbage collector."""

        @functools.cache
        def log_evidences(part: int) -> Floats:
            in_part = np.arange(len(noisy)) // _POSTERIORS_AT_ONCE == part
            return self._log_evidence(queries, scored.where(in_part[scored.queries]))

        def log_evidence(query: int) -> float:
            return float(log_evidences(query // _POSTERIORS_AT_ONCE)[query])

        starts = np.searchsorted(scored.queries, np.arange(len(noisy) + 1)).tolist()
        words = scored.words.tolist()
        source_scores = self._source_scores[scored.words].tolist()
        channel_scores = scored.channel_scores.tolist()
        for query, text in enumerate(noisy):
            hypotheses = [
                Hypothesis(self._in_form_of(text, words[at]), source_scores[at], channel_scores[at])
                for at in range(starts[query], starts[query + 1])
            ]
            yield Found(hypotheses, functools.partial(log_evidence, query))

    def _in_form_of(self, query: Text, word: int) -> Text:
        """The word as a string if the query is one, and otherwise as a list."""
        text = self._list.words[word]
        tokenizer = self._channel.tokenizer
        if not isinstance(text, str):
            return tokenizer.like(query, text)
        return text if isinstance(query, str) else list(tokenizer.split(text))

    def _best_words(self, queries: Strings, n: int, margin: float, score: _Scorer) -> _Scored:
        count = len(queries.lengths)
        searchable = self._index.can_search(queries.lengths)
        indexed = np.flatnonzero(searchable)
        reached = np.full(count, -math.inf)
        matches = self._index.likeliest(queries, indexed, n, margin, reached)
        scanned = np.flatnonzero(~searchable)
        scored = _top(self._scores(queries, matches, score, indexed, scanned), n)
        floors = np.maximum(scored.nth(count, n), scored.highest(count) - margin)
        unsure = floors < reached
        if unsure.any():
            again = self._all_above(queries, np.flatnonzero(unsure), floors)
            scored = _top(itertools.chain([scored.where(~unsure[scored.queries])], again), n)
        return scored.where(scored.totals >= scored.highest(count)[scored.queries] - margin)

    def _all_above(self, queries: Strings, chosen: Ints, floors: Floats) -> Iterator[_Scored]:
        """Scored words for the chosen queries, with all that reach ``floors``, ``[query]``."""
        searchable = self._index.can_search(queries.lengths[chosen], floors[chosen])
        indexed = chosen[searchable]
        matches = self._index.above(queries, indexed, floors)
        return self._scores(queries, matches, self._rescored, indexed, chosen[~searchable])

    def _log_evidence(self, queries: Strings, scored: _Scored) -> Floats:
        """ln of the sum of the words' scores, ``[query]``, for the queries in ``scored``."""
        best = scored.highest(len(queries.lengths))
        whole = len(self._list.words) <= SUMMED_WHOLE
        floors = best + (-math.inf if whole else math.log(POSTERIOR_MARGIN))
        sums = np.zeros(len(best))
        for part in self._all_above(queries, np.unique(scored.queries), floors):
            part = part.where(part.totals >= floors[part.queries])
            sums += np.bincount(part.queries, np.exp(part.totals - best[part.queries]), len(best))
        return np.asarray(best + np.log(np.maximum(sums, 1.0)))

    def _scores(
        self, queries: Strings, matches: Matches, score: _Scorer, indexed: Ints, scanned: Ints
    ) -> Iterator[_Scored]:
        """The index's matches for the ``indexed`` queries, and all that it leaves out."""
        for match in matches:
            yield score(queries, match)
        yield from self._scan(queries, indexed, self._index.left_out)
        if len(scanned):
            yield from self._scan(queries, scanned, np.arange(len(self._list.words)))

    def _scan(self, queries: Strings, chosen: Ints, words: Ints) -> Iterator[_Scored]:
        """Each of the words against each of the chosen queries."""
        total = len(chosen) * len(words)
        longest = int(queries.lengths[chosen].max(initial=1))
        step = min(_PAIRS_AT_ONCE, _SCANNED_SYMBOLS_AT_ONCE // longest)
        for start in range(0, total, step):
            query, word = np.divmod(np.arange(start, min(total, start + step)), len(words))
            yield self._score(queries, chosen[query], words[word])

    def _rescored(self, queries: Strings, match: Match) -> _Scored:
        """The index and the channel round differently, so a query's own length picks between them.

        Otherwise the order of words that tie would depend on the rest of the batch.
        """
        scored = self._as_bounded(queries, match)
        is_bound = queries.lengths[match.queries] > self._index.longest_exact
        if not is_bound.any():
            return scored
        rescored = self._score(queries, match.queries[is_bound], match.words[is_bound])
        return _joined([scored.where(~is_bound), rescored])

    def _as_bounded(self, _: Strings, match: Match) -> _Scored:
        channel_scores = match.bounds - self._source_scores[match.words]
        return _Scored(match.queries, match.words, channel_scores, match.bounds)

    @torch.no_grad()
    def _score(self, queries: Strings, chosen: Ints, words: Ints) -> _Scored:
        """``words[i]`` against query ``chosen[i]``."""
        clean = self._list.strings.take(words)
        pairs = EncodedPairs(
            self._alphabet.symbols, clean, queries.take(chosen), np.ones(len(words))
        )
        channel_scores = as_array(self._channel.encoded_log_prob(pairs.compact()))
        return _Scored(chosen, words, channel_scores, channel_scores + self._source_scores[words])
