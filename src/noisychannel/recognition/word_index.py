"""A lexicon laid out for ``kernels.word_search``, which finds the words that may score well."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from noisychannel.alphabet import Strings
from noisychannel.channels.tabular import TabularChannel
from noisychannel.kernels import word_search
from noisychannel.kernels.compiler import Flags, Floats, Ints, for_types_of
from noisychannel.kernels.keys import BOUNDARY
from noisychannel.kernels.screen import PLACES, SPARE, Screen, fill_screen, new_emissions
from noisychannel.kernels.threads import BRIEF_CELLS, in_threads, interruptibly
from noisychannel.kernels.word_scores import LONGEST_EXACT, ExactWords
from noisychannel.kernels.word_search import SMALLEST, Wanted, Workspace
from noisychannel.kernels.words import LONGEST, SYMBOL_COLUMNS, Words
from noisychannel.recognition import word_bounds
from noisychannel.recognition.word_bounds import Singles

# Past this size, symbols share a row of the screen. That loosens it, and changes no result.
SCREEN_BYTES = 100_000_000
_FEWEST_CLASSES, _MOST_CLASSES = 24, 96
_SIDES = 2
_LOWEST_PRIOR = 1e-100  # Relative to the best. A bound may be raised.
_ROUNDING = 1e-6
# The screen and the threshold leave a search at most about this share of the words' trellises.
_SEARCHED_SHARE = 0.05


class Match(NamedTuple):
    """Words that the index found for queries. Each array is ``[candidate]``."""

    queries: Ints
    words: Ints
    bounds: Floats  # On the total scores.


Matches = Iterator[Match]  # A part at a time.


def _symbol_classes(words: Strings, symbols: int) -> Ints:
    """Each symbol's row in the screen. The commonest symbols are in different rows."""
    affordable = SCREEN_BYTES // (_SIDES * PLACES * len(words.lengths))
    by_frequency = np.argsort(-np.bincount(words.ids, minlength=symbols), kind="stable")
    rank = np.argsort(by_frequency)
    return np.asarray(rank % np.clip(affordable, _FEWEST_CLASSES, _MOST_CLASSES), np.int32)


def _by_class(words: Words) -> Singles:
    """The scores as ``fill_screen`` takes them: by class, without copies, and a state at a time."""
    rows, _, states = words.scores.shape
    merged = word_bounds.empty_rows(rows, int(words.classes.max()) + 1, states)
    merged[:, :SYMBOL_COLUMNS] = words.scores[:, :SYMBOL_COLUMNS]
    own = np.full((rows, 1), BOUNDARY)
    own[words.rows, 0] = words.symbols
    for symbol, group in enumerate(words.classes):
        substitutions = word_bounds.substitutions_of(merged)[:, group]
        given = word_bounds.substitutions_of(words.scores)[:, symbol]
        np.maximum(substitutions, given, out=substitutions, where=own != symbol)
        insertions = word_bounds.insertions_of(merged)[:, group]
        np.maximum(insertions, word_bounds.insertions_of(words.scores)[:, symbol], out=insertions)
    return np.ascontiguousarray(merged.transpose(0, 2, 1))


def _filled_screen(words: Words) -> Screen:
    by_class = _by_class(words)
    classes = int(words.classes.max()) + 1
    padded_words = len(words.priors) + SPARE
    screen = Screen(
        costs=np.zeros((_SIDES, PLACES, classes, padded_words), np.int8),
        prior_costs=np.zeros(padded_words, np.int16),
        z=np.empty((_SIDES, len(words.tilts))),
    )

    def fill(side: int) -> None:
        fill_screen(words, by_class, screen, new_emissions(words.scores.shape[2], classes), side)

    in_threads(fill, range(_SIDES), brief=screen.costs.size <= BRIEF_CELLS)
    return screen


class WordIndex:
    """Finds the words whose total score, source and channel, may reach a floor.

    Args:
        words: best prior first.
        source_scores: ``[word]``.

    Attributes:
        left_out: the words that are too long for the index, and that it never yields.
        is_tight: whether its bounds are the total scores themselves, but for rounding.
        longest_exact: for a query of up to this length, they are the total scores in full.
    """

    def __init__(
        self,
        channel: TabularChannel,
        symbols: tuple[str, ...],
        words: Strings,
        source_scores: Floats,
    ) -> None:
        self.left_out = np.flatnonzero(words.lengths > LONGEST)
        self._idle: list[Workspace] = []  # Each thread takes one, and puts it back.
        self._kernel: Callable[..., int] | None = None
        self.is_tight = False
        self.longest_exact = 0
        self._top_score = float(source_scores[0])
        # By query length, the lowest threshold that the kernel's unscaled numbers can be held to.
        self._lowest_thresholds = np.full(LONGEST + 2, math.inf)
        short = np.flatnonzero(words.lengths <= LONGEST)
        self._order = short[np.argsort(words.lengths[short], kind="stable")]
        if len(short):
            self._build(channel, symbols, words.take(self._order), source_scores[self._order])

    def _build(
        self, channel: TabularChannel, symbols: tuple[str, ...], words: Strings, scores: Floats
    ) -> None:
        rows = word_bounds.bounding_rows(channel, symbols, words)
        lengths, starts = np.unique(words.lengths, return_index=True)
        self._envelope = word_bounds.envelope(channel, lengths)
        self._words = Words(
            symbols=words.ids,
            rows=rows.at_position,
            offsets=words.offsets,
            ends=rows.at_end,
            priors=np.maximum(np.exp(scores - self._top_score), _LOWEST_PRIOR),
            starts=np.append(starts, len(scores)),
            tilts=self._envelope.tilts,
            scores=rows.scores,
            classes=_symbol_classes(words, len(symbols)),
            crossings=rows.crossings,
        )
        self._can_sift = rows.know_following and rows.scores.shape[2] == 1
        self._screen = _filled_screen(self._words)
        has_true_priors = bool(self._words.priors.min() > _LOWEST_PRIOR)
        self.is_tight = rows.are_tight and self._envelope.h is None and has_true_priors
        exact_scores = rows.exact if has_true_priors else rows.exact[:0]
        in_doubles = self._words._replace(scores=exact_scores)
        self._exact = ExactWords(in_doubles, self._envelope.h)
        self.longest_exact = LONGEST_EXACT if len(exact_scores) else 0
        # A word's trellis is compared with the threshold over its scale, which must not underflow.
        largest_scales = self._envelope.scales.max(axis=1, initial=1.0)
        self._lowest_thresholds[1 : LONGEST + 1] = SMALLEST * largest_scales[1:]

    def _lowest(self, query_lengths: Ints) -> Floats:
        return self._lowest_thresholds[np.minimum(query_lengths, LONGEST + 1)]

    def _thresholds(self, floors: Floats) -> Floats:
        return np.asarray(np.exp(floors - self._top_score) * (1 - _ROUNDING))

    def can_search(self, query_lengths: Ints, floors: Floats | None = None) -> Flags:
        """Whether the index takes each query, and can go down to its floor. No empty one is."""
        if floors is None:
            return self._lowest(query_lengths) < 1
        return self._thresholds(floors) >= self._lowest(query_lengths)

    def above(self, queries: Strings, chosen: Ints, floors: Floats) -> Matches:
        """For the chosen queries, at least all the words that reach ``floors``, ``[query]``."""
        return self._matches(queries, chosen, self._thresholds(floors[chosen]), 0, math.inf)

    def likeliest(
        self, queries: Strings, chosen: Ints, n: int, margin: float, reached: Floats
    ) -> Matches:
        """For the chosen queries, the words with the ``n`` best bounds and those close behind.

        Args:
            margin: words that are more nats than this behind the best bound are not wanted.
            reached: ``[query]``, the lowest score that is wanted. After the last part it has the
                floor above which no word was left out.
        """
        lowest = self._lowest(queries.lengths[chosen])
        thresholds = np.maximum(lowest, self._thresholds(reached[chosen]))
        n = min(n, len(self._order))
        yield from self._matches(queries, chosen, thresholds, n, margin)
        reached[chosen] = np.log(thresholds) + self._top_score

    def exact_best(self, query: list[int], n: int) -> list[tuple[float, int]]:
        """For one query of 1 to ``longest_exact`` symbols, with few steps of Python.

        Returns:
            The total score and the number of the ``n`` best words and of any that tie with them,
            best first. A word that is too unlikely for a double is not found.
        """
        _, found, probs = self._search(
            np.array(query, np.int32),
            np.array([0, len(query)]),
            np.array([self._lowest_thresholds[len(query)]]),
            Wanted(int(n), 0.0, self._envelope.slack),
        )
        totals = [math.log(prob) + self._top_score for prob in probs.tolist()]
        scored = zip(totals, self._order[found].tolist(), strict=True)
        return sorted(scored, key=lambda one: (-one[0], one[1]))

    def _matches(
        self, queries: Strings, chosen: Ints, thresholds: Floats, n: int, margin: float
    ) -> Matches:
        """With ``n`` above 0, the kernel raises ``thresholds`` as far as leaves ``n`` words."""
        ids, offsets = queries.take(chosen)
        done = 0
        while done < len(chosen):
            wanted = Wanted(int(n), math.exp(-margin), self._envelope.slack)
            search = functools.partial(self._search, ids, offsets[done:], thresholds[done:], wanted)
            all_cells = len(self._words.symbols) * int(offsets[-1] - offsets[done])
            ends, words, bounds = interruptibly(search, _SEARCHED_SHARE * all_cells)
            matched = np.repeat(chosen[done : done + len(ends)], np.diff(ends, prepend=0))
            yield Match(matched, self._order[words], np.log(bounds) + self._top_score)
            done += len(ends)

    def _search(
        self, ids: Ints, offsets: Ints, thresholds: Floats, wanted: Wanted
    ) -> tuple[Ints, Ints, Floats]:
        """Where the words of each query that was done end; those words; and their bounds."""
        try:
            work = self._idle.pop()
        except IndexError:
            work = word_search.new_workspace(self._words, self._can_sift)
        ends = np.empty(len(thresholds), np.int64)
        lexicon = (self._words, self._exact, self._screen, self._envelope.scales)
        arguments = (*lexicon, ids, offsets, thresholds, wanted, work, ends)
        self._kernel = self._kernel or for_types_of(word_search.search, *arguments)
        done = self._kernel(*arguments)
        found = slice(ends[done - 1])
        result = ends[:done], work.hits.words[found].copy(), work.hits.bounds[found].copy()
        self._idle.append(work)
        return result

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": [], "_kernel": None}
