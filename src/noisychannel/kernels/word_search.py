"""The words of a lexicon whose probability can reach a threshold, found by two upper bounds.

The ``screen`` bounds every word at once. Words that pass it go through ``word_trellis``, which
gives a tight bound or gives up early. For a short query, ``word_scores`` then makes that exact.
When only the k best are wanted, words are tried in widening bands of the screen's cost, so that the
likely ones come first and raise the threshold for the rest.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisychannel.kernels.compiler import Floats, Ints, helper, kernel, whole
from noisychannel.kernels.costs import BLOCK, at_most, first_set, load_costs, lowest
from noisychannel.kernels.screen import (
    COSTS_PER_NAT,
    Screen,
    cost_of,
    screen_words,
)
from noisychannel.kernels.word_scores import LONGEST_EXACT, ExactWords, is_exact_for, word_prob
from noisychannel.kernels.word_trellis import WordRows, word_bound
from noisychannel.kernels.words import LONGEST, Words

# Bounds below this are not trusted, since the arithmetic is unscaled.
SMALLEST = 1e-200

_EXACT_SLACK = 1 - 1e-9  # So that words that tie but for rounding are all found.
_TRIED = 2**15 - 1  # The cost of a word that needs no more attention. It passes no limit.
# A longer query holds most symbols, so the screen cannot tell which words to try first. Supposing
# that some word fits it well lets the trellis give up early on the others.
_LONG_QUERY = 48
_HOPED_NATS = (0.35, 0.8, math.inf)  # For each symbol, in turn. The last supposes nothing.


class Wanted(NamedTuple):
    """How a query's threshold rises: to ``slack`` times the higher of two bounds.

    One is the k-th best, and the other is ``share`` of the best. With ``k`` at 0 it does not rise.
    """

    k: int
    share: float
    slack: float


class _SearchScratch(NamedTuple):
    costs: Ints  # int16 [word + BLOCK], from the screen
    least_costs: Ints  # int16 [block], the least in each, before any word was tried
    row_starts: Ints  # [noisy position]
    rows: WordRows
    plane: Floats  # [noisy position, insertion count]
    best: Floats  # [k], the highest bounds so far, ascending
    found: Ints  # [word], those whose bound reached the threshold of the time
    bounds: Floats  # [word], in step with ``found``


@helper
def _cost_limit(threshold: float) -> int:
    """The highest cost at which a word may still reach ``threshold``. It is below ``_TRIED``."""
    return cost_of(threshold, whole(_TRIED - 2)) + 1


@helper
def _summarise_blocks(costs: Ints, words: int, least_costs: Ints) -> int:
    """Fill ``least_costs``, and return the least of them."""
    for spare in range(words, len(costs)):
        costs[spare] = _TRIED
    least = whole(_TRIED)
    for block in range(len(least_costs)):
        least_costs[block] = lowest(load_costs(costs, block * BLOCK))
        least = min(least, least_costs[block])
    return least


@helper
def _keep_best(best: Floats, bound: float) -> None:
    """Put ``bound`` into ``best``, which is ascending, in place of its least."""
    at = 0
    while at + 1 < len(best) and best[at + 1] < bound:
        best[at] = best[at + 1]
        at += 1
    best[at] = bound


@helper
def _try_band(
    words: Words,
    exact: ExactWords,
    screen: Screen,
    noisy: Ints,
    scales: Floats,
    top_cost: int,
    count: int,
    threshold: float,
    wanted: Wanted,
    scratch: _SearchScratch,
) -> tuple[int, float]:
    """Try the words that cost ``top_cost`` or less, and add to the ``count`` found so far.

    Returns the new count and threshold.
    """
    limit = min(top_cost, _cost_limit(threshold))
    is_exact = is_exact_for(exact, noisy)
    slack = _EXACT_SLACK if is_exact else wanted.slack
    tier = 0
    for block in range(len(scratch.least_costs)):
        if scratch.least_costs[block] > limit:
            continue
        passing = at_most(load_costs(scratch.costs, block * BLOCK), limit)
        while passing:
            word = block * BLOCK + first_set(passing)
            passing &= passing - 1
            scratch.costs[word] = _TRIED
            while word >= words.starts[tier + 1]:
                tier += 1
            prior = words.priors[word] * scales[tier]
            floor = threshold / prior
            bound = prior * word_bound(words, screen, noisy, word, tier, floor, scratch.rows)
            if is_exact and bound >= threshold:
                prob = word_prob(exact, screen, noisy, word, tier, scratch.rows, scratch.plane)
                bound = words.priors[word] * prob
            if bound >= threshold:
                scratch.found[count] = word
                scratch.bounds[count] = bound
                count += 1
                if len(scratch.best) and bound > scratch.best[0]:
                    _keep_best(scratch.best, bound)
                    least = max(scratch.best[0], scratch.best[-1] * wanted.share)
                    threshold = max(threshold, least * slack)
                    limit = min(top_cost, _cost_limit(threshold))
    return count, threshold


@helper
def _find(
    words: Words,
    exact: ExactWords,
    screen: Screen,
    noisy: Ints,
    scales: Floats,
    threshold: float,
    wanted: Wanted,
    scratch: _SearchScratch,
) -> tuple[int, float]:
    """Put one query's words into ``scratch.found``. Returns their number and the threshold."""
    screen_words(words, screen, noisy, scales, scratch.row_starts, scratch.costs)
    least = _summarise_blocks(scratch.costs, len(words.priors), scratch.least_costs)
    for rank in range(len(scratch.best)):
        scratch.best[rank] = 0.0
    count = whole(0)
    top_cost = least - 1
    band = COSTS_PER_NAT
    while top_cost < _cost_limit(threshold):
        if len(scratch.best):
            top_cost += band
            band *= 2
        else:  # The threshold will not rise, so the order does not matter.
            top_cost = _cost_limit(threshold)
        count, threshold = _try_band(
            words, exact, screen, noisy, scales, top_cost, count, threshold, wanted, scratch
        )
    return count, threshold


@kernel
def search(
    words: Words,
    exact: ExactWords,
    screen: Screen,
    scales: Floats,
    noisy: Ints,
    offsets: Ints,
    thresholds: Floats,
    wanted: Wanted,
    most: int,
    states: tuple[int, ...],
) -> tuple[Ints, Ints, Floats]:
    """The words whose bound reaches each query's threshold.

    Args:
        scales: a factor for whole words, ``[query length, tier]``.
        noisy: the queries end to end, cut by ``offsets``. None is empty.
        thresholds: ``[query]``. Each is raised in place, as ``wanted`` says.
        most: once so many words have been found, the remaining queries are left out.
        states: those of ``words.scores``.

    Returns:
        Offsets, ``[query + 1]`` for the queries that were done, the words that they cut, and
        those words' bounds.
    """
    size = len(words.priors)
    scratch = _SearchScratch(
        costs=np.empty(size + BLOCK, np.int16),
        least_costs=np.empty((size + BLOCK - 1) // BLOCK, np.int16),
        row_starts=np.empty(LONGEST, np.int64),
        rows=WordRows(
            states=states,
            alpha=np.empty((LONGEST + 1) * len(states)),
            swapped=np.empty(LONGEST + 1),
            rest=np.empty(LONGEST + 1),
        ),
        plane=np.empty((LONGEST_EXACT + 1, LONGEST_EXACT + 1)),
        best=np.empty(wanted.k),
        found=np.empty(size, np.int32),
        bounds=np.empty(size),
    )
    results = np.empty(most + size, np.int32)
    bounds = np.empty(most + size)
    result_offsets = np.zeros(len(offsets), np.int64)
    total = 0
    for query in range(len(offsets) - 1):
        symbols = noisy[offsets[query] : offsets[query + 1]]
        is_hopeful = wanted.k > 0 and len(symbols) > _LONG_QUERY
        for nats in _HOPED_NATS:
            if nats < math.inf and not is_hopeful:
                continue
            hoped = max(math.exp(-nats * len(symbols)), thresholds[query])
            count, threshold = _find(
                words, exact, screen, symbols, scales[len(symbols)], hoped, wanted, scratch
            )
            if count >= wanted.k or threshold > hoped:
                break
        thresholds[query] = threshold
        for at in range(count):
            if scratch.bounds[at] >= threshold:
                results[total] = scratch.found[at]
                bounds[total] = scratch.bounds[at]
                total += 1
        result_offsets[query + 1] = total
        if total >= most:
            return result_offsets[: query + 2], results[:total], bounds[:total]
    return result_offsets, results[:total], bounds[:total]


@kernel
def raise_rows(rows: NDArray[np.float32], targets: Ints, scores: NDArray[np.float32]) -> None:
    """``rows[targets[k]] = max(rows[targets[k]], scores[k])`` for each k."""
    for at, target in enumerate(targets):
        for column in range(rows.shape[1]):
            rows[target, column] = max(rows[target, column], scores[at, column])
