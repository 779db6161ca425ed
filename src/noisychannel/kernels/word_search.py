"""The words of a lexicon whose probability can reach a threshold, found by upper bounds.

The ``screen`` bounds every word at once. Words that pass it go through the ``sieve`` if the query
is short, and else through ``word_trellis``. Both give a tight bound, which ``word_scores`` makes
exact where it can. When only the k best are wanted, words are tried in widening bands of the
screen's cost, so that the likely ones come first and raise the threshold for the rest.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel, unsigned, whole
from noisychannel.kernels.costs import BLOCK, at_most, first_set, load_costs
from noisychannel.kernels.screen import (
    COSTS_PER_NAT,
    NO_WORD,
    SPARE,
    Screen,
    Screened,
    cost_of,
    new_screened,
    screen_words,
)
from noisychannel.kernels.sieve import BATCH, LONGEST_SIFTED, Sieve, begin_sifting, new_sieve, sift
from noisychannel.kernels.word_scores import LONGEST_EXACT, ExactWords, is_exact_for, word_prob
from noisychannel.kernels.word_trellis import WordRows, new_word_rows, word_bound
from noisychannel.kernels.words import Words

# Bounds below this are not trusted, since the arithmetic is unscaled.
SMALLEST = 1e-200
MOST_FOUND = 100_000  # Once so many words have been found, the remaining queries are left out.

_EXACT_SLACK = 1 - 1e-9  # So that words that tie but for rounding are all found.
_SMALLEST_SIFTED = 1e-27  # Below this, what the sieve adds against underflow lets every word pass.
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


class Hits(NamedTuple):
    """The words whose bound reached the threshold of the time, query after query."""

    words: Ints  # int32 [found]
    bounds: Floats  # [found]
    best: Floats  # The present query's k highest bounds, ascending, and then unused space.


class Workspace(NamedTuple):
    screened: Screened
    passing: Ints  # int32 [word], those in the present band of costs
    batch: Ints  # int32 [word of the batch], some of those, of one tier
    sifted: Floats  # [word of the batch]
    sieve: Sieve
    rows: WordRows
    plane: Floats  # [noisy position, insertion count]
    hits: Hits


class _Batch(NamedTuple):
    tier: int
    size: int
    done: int  # How many of the listed words have now been taken or passed over.


def new_workspace(words: Words, can_sift: bool) -> Workspace:
    """For one search at a time. Most of it is never touched, and so takes no memory."""
    size = len(words.priors)
    rows, _, states = words.scores.shape
    return Workspace(
        screened=new_screened(size),
        passing=np.empty(size, np.int32),
        batch=np.empty(BATCH, np.int32),
        sifted=np.empty(BATCH),
        sieve=new_sieve(rows if can_sift else 0),
        rows=new_word_rows(states),
        plane=np.empty((LONGEST_EXACT + 1, LONGEST_EXACT + 1)),
        hits=Hits(
            words=np.empty(MOST_FOUND + size, np.int32),
            bounds=np.empty(MOST_FOUND + size),
            best=np.empty(size),
        ),
    )


@helper
def _cost_limit(threshold: float) -> int:
    """The highest cost at which a word may still reach ``threshold``. It is below ``NO_WORD``."""
    return cost_of(threshold, whole(NO_WORD - 2)) + 1


@helper
def _list_band(screened: Screened, above: int, limit: int, passing: Ints) -> int:
    """List the words that cost more than ``above`` and at most ``limit``. Returns their number."""
    count = 0
    for first in range(0, len(screened.least_costs) - SPARE, BLOCK):
        blocks = at_most(load_costs(screened.least_costs, first), limit)
        while blocks:
            start = (first + first_set(blocks)) * BLOCK
            blocks &= blocks - 1
            costs = load_costs(screened.costs, start)
            inside = at_most(costs, limit) & ~at_most(costs, above)
            while inside:
                passing[count] = start + first_set(inside)
                inside &= inside - 1
                count += 1
    return count


@helper
def _raised(threshold: float, bound: float, wanted: Wanted, best: Floats) -> float:
    """The threshold, after ``bound`` has taken its place among the ``best``."""
    if not wanted.k or bound <= best[0]:
        return threshold
    at = 0
    while at + 1 < wanted.k and best[at + 1] < bound:
        best[at] = best[at + 1]
        at += 1
    best[at] = bound
    return max(threshold, max(best[0], best[wanted.k - 1] * wanted.share) * wanted.slack)


@helper
def _fill_batch(words: Words, done: int, listed: int, limit: int, work: Workspace) -> _Batch:
    """The next listed words that are of one tier and still cost ``limit`` or less."""
    tier = 0
    while work.passing[done] >= words.starts[tier + 1]:
        tier += 1
    size = 0
    while done < listed and size < BATCH and work.passing[done] < words.starts[tier + 1]:
        word = unsigned(work.passing[done])
        if work.screened.costs[word] <= limit:
            work.batch[size] = word
            size += 1
        done += 1
    return _Batch(tier, size, done)


@helper
def _find(
    words: Words,
    exact: ExactWords,
    screen: Screen,
    noisy: Ints,
    scales: Floats,
    threshold: float,
    wanted: Wanted,
    count: int,
    work: Workspace,
) -> tuple[int, float]:
    """Add one query's words to the ``count`` found so far. Returns the new count and threshold."""
    is_exact = is_exact_for(exact, noisy)
    can_sift = len(work.sieve.profiles) > 0 and len(noisy) <= LONGEST_SIFTED
    if can_sift:
        begin_sifting(words, noisy, work.sieve)
    for rank in range(wanted.k):
        work.hits.best[rank] = 0.0
    tried_cost = screen_words(words, screen, noisy, scales, work.screened) - 1
    limit = _cost_limit(threshold)
    # If the threshold will not rise, the order does not matter.
    band = COSTS_PER_NAT if wanted.k else limit - tried_cost
    done = listed = whole(0)
    while done < listed or tried_cost < limit:
        if done == listed:
            top_cost = min(tried_cost + band, limit)
            listed = _list_band(work.screened, tried_cost, top_cost, work.passing)
            done = whole(0)
            tried_cost = top_cost
            band += band // 4
            continue
        tier, size, done = _fill_batch(words, done, listed, limit, work)
        if can_sift and size:
            sift(words, noisy, work.batch, size, words.tilts[tier], work.sieve, work.sifted)
        for turn in range(size):
            word = unsigned(work.batch[turn])
            prior = words.priors[word] * scales[tier]
            if can_sift and prior * work.sifted[turn] < threshold:
                continue
            floor = threshold / prior
            bound = math.inf
            if not (can_sift and is_exact and floor > _SMALLEST_SIFTED):
                bound = prior * word_bound(words, screen, noisy, word, tier, floor, work.rows)
            if is_exact and bound >= threshold:
                prob = word_prob(
                    exact.words, exact.h, screen, noisy, word, tier, work.rows, work.plane
                )
                bound = words.priors[word] * prob
            if bound >= threshold:
                work.hits.words[count] = word
                work.hits.bounds[count] = bound
                count += 1
                threshold = _raised(threshold, bound, wanted, work.hits.best)
                limit = _cost_limit(threshold)
    return count, threshold


@helper
def _keep_above(hits: Hits, start: int, end: int, threshold: float) -> int:
    """Of the hits from ``start`` to ``end``, keep those that reach it. Returns the new end."""
    kept = start
    for at in range(start, end):
        if hits.bounds[at] >= threshold:
            hits.words[kept] = hits.words[at]
            hits.bounds[kept] = hits.bounds[at]
            kept += 1
    return kept


@lean_kernel
def search(
    words: Words,
    exact: ExactWords,
    screen: Screen,
    scales: Floats,
    noisy: Ints,
    offsets: Ints,
    thresholds: Floats,
    wanted: Wanted,
    work: Workspace,
    ends: Ints,
) -> int:
    """Put into ``work.hits`` the words whose bound reaches each query's threshold.

    Args:
        scales: a factor for whole words, ``[query length, tier]``.
        noisy: the queries end to end, cut by ``offsets``. None is empty.
        thresholds: ``[query]``. Each is raised in place, as ``wanted`` says.
        ends: output, ``[query]``, where the hits of each end.

    Returns:
        The number of queries that were done.
    """
    total = whole(0)
    for query in range(len(thresholds)):
        symbols = noisy[offsets[query] : offsets[query + 1]]
        slack = _EXACT_SLACK if is_exact_for(exact, symbols) else wanted.slack
        rising = Wanted(wanted.k, wanted.share, slack)
        is_hopeful = wanted.k > 0 and len(symbols) > _LONG_QUERY
        for nats in _HOPED_NATS:
            if nats < math.inf and not is_hopeful:
                continue
            hoped = max(math.exp(-nats * len(symbols)), thresholds[query])
            count, threshold = _find(
                words, exact, screen, symbols, scales[len(symbols)], hoped, rising, total, work
            )
            if count - total >= wanted.k or threshold > hoped:
                break
        thresholds[query] = threshold
        total = _keep_above(work.hits, total, count, threshold)
        ends[query] = total
        if total + len(words.priors) >= len(work.hits.words):
            return query + 1
    return len(thresholds)


@lean_kernel
def raise_rows(rows: NDArray[np.float32], targets: Ints, scores: NDArray[np.float32]) -> None:
    """``rows[targets[k]] = max(rows[targets[k]], scores[k])`` for each k."""
    for at, target in enumerate(targets):
        for column in range(rows.shape[1]):
            rows[target, column] = max(rows[target, column], scores[at, column])
