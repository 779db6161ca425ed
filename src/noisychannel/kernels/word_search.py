"""The words of a lexicon whose probability can reach a threshold, found by two upper bounds.

The *screen*: wherever a word's channel stands, the next symbol that it emits is y with probability
at most T(y). So Pr[Y|U] is at most the product of T over the query, which for all words at once is
a sum of a few rows of bytes; the first and the last symbol have tighter tables of their own. Every
path has N - M more deletions than insertions, so T is taken with deletions scaled by z and
insertions by 1 / z, and the product divided by z^(N-M). That makes a wrong length cost too.

Words that pass, best screen first, go through the forward trellis. It stops as soon as the rows so
far, times the screen of the query's remainder, fall below the threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, helper, kernel, lean_kernel
from noisychannel.kernels.costs import BLOCK, at_most, first_set, load_costs, lowest, store_costs

# A row of scores: these two, then substitution and insertion for each symbol.
DELETION_COLUMN, SWAP_COLUMN, SYMBOL_COLUMNS = range(3)
# Bounds below this are not trusted, since the arithmetic is unscaled.
SMALLEST = 1e-200
# The longest word and query, which keeps the screen's sums inside 16 bits.
LONGEST = 200

_PER_NAT = 8  # Costs are -ln of a bound, in eighths, rounded down.
_TILTS = (8.0, 0.4)  # z for words at least as long as the query, and for shorter ones
_FIRST, _MIDDLE, _LAST, PLACES = range(4)
_LONG_QUERY, _HOPES = 48, (0.35, 0.8)  # Symbols, and nats for each.
_MOST, _DONE = 3000, 32767
_BOUND_OF_COST = np.exp(np.arange(128, -128, -1) / _PER_NAT)


class Words(NamedTuple):
    """Words by length, then by falling prior."""

    symbols: Ints  # [position]
    rows: Ints  # [position]
    offsets: Ints  # [word + 1]
    ends: Ints  # [word], the row at the end, whose deletion is stopping
    priors: Floats  # [word]
    starts: Ints  # [length + 1], the first word of each length
    tilts: Floats  # [length], a factor for each insertion
    scores: np.ndarray  # float32 [row, score], at least the channel's probabilities
    classes: Ints  # [symbol], its row in the screen


class Screen(NamedTuple):
    """Word axes have ``BLOCK`` spare entries. Side 0 serves queries no longer than the word."""

    costs: np.ndarray  # int8 [side, place, class, word]
    prior_costs: np.ndarray  # int16 [word]
    z: Floats  # [side, length]


@helper
def _cost(bound: float, most: int) -> int:
    return int(min(np.floor(-_PER_NAT * np.log(bound) - 1e-4), most))


@helper
def _emission_bounds(
    words: Words, by_class: np.ndarray, word: int, insert: float, z: float, work: Floats
) -> None:
    """T for each place and class, in the first rows of ``work``."""
    emit, most, most_last, last = work[_FIRST], work[_MIDDLE], work[_LAST], work[PLACES]
    row, end = words.ends[word], words.offsets[word + 1]
    silence = later_silence = np.float64(
        by_class[row, DELETION_COLUMN]
    )  # Of emitting nothing more.
    for y in range(len(emit)):
        emit[y] = most[y] = by_class[row, SYMBOL_COLUMNS + 2 * y + 1] * insert
        last[y] = most_last[y] = emit[y] * silence
    for at in range(end - 1, words.offsets[word] - 1, -1):
        row = words.rows[at]
        skip = by_class[row, DELETION_COLUMN] * z
        for y in range(len(emit)):
            substituted, inserted = (
                by_class[row, SYMBOL_COLUMNS + 2 * y],
                by_class[row, SYMBOL_COLUMNS + 2 * y + 1] * insert,
            )
            emit[y] = substituted + inserted + skip * emit[y]
            last[y] = (substituted + inserted * skip) * silence + skip * last[y]
        if at + 1 < end and by_class[row, SWAP_COLUMN] > 0:
            emit[words.classes[words.symbols[at + 1]]] += by_class[row, SWAP_COLUMN]
            own = words.classes[words.symbols[at]]  # The second half of a swap is certain.
            most[own], most_last[own] = max(most[own], 1.0), max(most_last[own], later_silence)
        for y in range(len(emit)):
            most[y], most_last[y] = max(most[y], emit[y]), max(most_last[y], last[y])
        silence, later_silence = silence * skip, silence


@lean_kernel
def fill_screen(
    words: Words, by_class: np.ndarray, screen: Screen, work: Floats, side: int
) -> None:
    """``by_class`` is ``words.scores`` with the maximum over each class in place of the symbols."""
    for length in range(len(words.tilts)):
        z, word = _TILTS[side], words.starts[length]
        while word < words.starts[length + 1]:
            _emission_bounds(words, by_class, word, words.tilts[length] / z, z, work)
            screen.prior_costs[word], least = _cost(words.priors[word], _MOST), 0
            for place in range(PLACES):
                for y in range(work.shape[1]):
                    cost = _cost(work[place, y], 127)
                    screen.costs[side, place, y, word], least = cost, min(least, cost)
            word += 1
            if least < -128:  # A long run of likely deletions is too much for a byte at this z.
                z, word = math.sqrt(z), words.starts[length]
        screen.z[side, length] = z


@helper
def _screen(
    words: Words, screen: Screen, rows: Ints, scales: Floats, costs: Ints, least: Ints
) -> None:
    """A lower bound on each word's cost, and the least in each block."""
    for length in range(len(words.tilts)):
        first = words.starts[length]
        surplus = words.offsets[first + 1] - words.offsets[first] - len(rows)
        side = int(surplus < 0)
        for_length = _cost(scales[length] * screen.z[side, length] ** -np.float64(surplus), _MOST)
        # The last block runs over into the next length, which then overwrites it.
        for start in range(first, words.starts[length + 1], BLOCK):
            total = load_costs(screen.prior_costs, start) + for_length
            for row in rows:
                total = total + load_costs(screen.costs, side * screen.costs[0].size + row + start)
            store_costs(costs, start, total)
    costs[len(words.priors) :] = _DONE
    for block in range(len(least)):
        least[block] = lowest(load_costs(costs, block * BLOCK))


@helper
def _bound(
    words: Words, screen: Screen, noisy: Ints, word: int, group: int, floor: float, work: Floats
) -> float:
    """The word's forward trellis, or 0 if that is surely below ``floor``."""
    alpha, swapped, rest = work[0], work[1], work[2]
    first, size, scores, tilt = words.offsets[word], len(noisy), words.scores, words.tilts[group]
    length = words.offsets[word + 1] - first
    side = int(length < size)
    z, remainder = screen.z[side, group], 1.0
    for m in range(size - 1, -1, -1):
        cost = screen.costs[
            side, _LAST if m == size - 1 else _MIDDLE, words.classes[noisy[m]], word
        ]
        remainder *= z * _BOUND_OF_COST[cost + 128]
        rest[m], alpha[m + 1], swapped[m + 1] = remainder, 0.0, 0.0
    alpha[0], swapped[0], untilt, swaps = 1.0, 0.0, 1 / z**length, False
    for n in range(length + 1):
        row = words.rows[first + n] if n < length else words.ends[word]
        delete, swap = (
            np.float64(scores[row, DELETION_COLUMN]),
            scores[row, SWAP_COLUMN] if n + 1 < length else 0.0,
        )
        own, following = (
            (words.symbols[first + n], words.symbols[first + n + 1]) if swap else (-1, -1)
        )
        bound = pending = here = insert = by_substitution = swap_due = swap_begun = 0.0
        swaps |= swap > 0
        for m in range(size):
            here, column = alpha[m] + here * insert, SYMBOL_COLUMNS + 2 * np.uint32(noisy[m])
            below = by_substitution + here * delete
            by_substitution, insert = here * scores[row, column], scores[row, column + 1] * tilt
            if swaps:
                below += swapped[m]
                swapped[m], swap_due = swap_due, swap_begun if noisy[m] == own else 0.0
                swap_begun = here * swap if noisy[m] == following else 0.0
                pending += swapped[m] * rest[m]
            alpha[m] = below
            bound += below * rest[m]
        alpha[size] = by_substitution + (alpha[size] + here * insert) * delete + swapped[size]
        swapped[size], untilt = swap_due, untilt * z
        if n < length and (bound + pending * z) * untilt + alpha[size] + swap_due < floor:
            return 0.0
    return float(alpha[size])


@helper
def _keep_best(best: Floats, bound: float) -> None:
    """Put ``bound`` into ``best``, which is ascending, in place of its least."""
    at = 0
    while at + 1 < len(best) and best[at + 1] < bound:
        best[at] = best[at + 1]
        at += 1
    best[at] = bound


@helper
def _find(
    words: Words,
    screen: Screen,
    noisy: Ints,
    scales: Floats,
    threshold: float,
    slack: float,
    scratch: tuple[Ints, Ints, Ints, Floats, Floats, Ints, Floats],
) -> tuple[int, float]:
    """One query's words, in widening bands of cost. Returns their number and the threshold."""
    costs, least, rows, work, best, found, bounds = scratch
    _, _, classes, stride = screen.costs.shape
    for m in range(len(noisy)):
        place = _LAST if m == len(noisy) - 1 else _MIDDLE if m else _FIRST
        rows[m] = (place * classes + words.classes[noisy[m]]) * stride
    _screen(words, screen, rows[: len(noisy)], scales, costs, least)
    count, done, band, limit = 0, _DONE, _PER_NAT, _cost(threshold, _DONE - 2) + 1
    for cost in least:
        done = min(done, cost - 1)
    while done < limit:
        done, band, group = done + band if len(best) else limit, 2 * band, 0
        for block in range(len(least)):
            if least[block] > min(done, limit):
                continue
            passing = at_most(load_costs(costs, block * BLOCK), min(done, limit))
            while passing:
                word, passing = block * BLOCK + first_set(passing), passing & (passing - 1)
                while word >= words.starts[group + 1]:
                    group += 1
                costs[word], prior = _DONE, words.priors[word] * scales[group]
                bound = prior * _bound(words, screen, noisy, word, group, threshold / prior, work)
                if bound >= threshold:
                    found[count], bounds[count], count = word, bound, count + 1
                    if len(best) and bound > best[0]:
                        _keep_best(best, bound)
                        threshold = max(threshold, best[0] * slack)
                        limit = _cost(threshold, _DONE - 2) + 1
    return count, threshold


@kernel
def search(
    words: Words,
    screen: Screen,
    scales: Floats,
    noisy: Ints,
    offsets: Ints,
    thresholds: Floats,
    k: int,
    slack: float,
    most: int,
) -> tuple[Ints, Ints]:
    """The words whose bound reaches each query's threshold: offsets by query, and the words.

    With ``k`` above 0, each threshold is raised to ``slack`` times the k-th best bound. ``scales``
    is a factor for whole words, ``[query length, length]``. Once ``most`` words have been found,
    the remaining queries are left out. No query is empty.
    """
    size, blocks = len(words.priors), -(-len(words.priors) // BLOCK)
    best, found, bounds = np.empty(k), np.empty(size, np.int32), np.empty(size)
    costs, work = np.empty(size + BLOCK, np.int16), np.empty((3, LONGEST + 1))
    scratch = (
        costs,
        np.empty(blocks, np.int16),
        np.empty(LONGEST, np.int64),
        work,
        best,
        found,
        bounds,
    )
    results, ends = np.empty(most + size + 1, np.int32), np.zeros(len(offsets), np.int64)
    for query in range(len(offsets) - 1):
        symbols, end = noisy[offsets[query] : offsets[query + 1]], ends[query]
        # A long query holds most symbols, so the screen cannot tell which words to try first.
        # Supposing that some word fits well lets the trellis give up early on the others.
        hopeful = k > 0 and len(symbols) > _LONG_QUERY
        for attempt in range(0 if hopeful else len(_HOPES), len(_HOPES) + 1):
            hope = math.exp(-_HOPES[attempt] * len(symbols)) if attempt < len(_HOPES) else 0.0
            lowest_wanted, best[:] = max(hope, thresholds[query]), 0.0
            count, reached = _find(
                words, screen, symbols, scales[len(symbols)], lowest_wanted, slack, scratch
            )
            if count >= k:
                break
        thresholds[query] = reached
        for at in range(count):
            results[end] = found[at]
            end += bounds[at] >= thresholds[query]
        ends[query + 1] = end
        if end >= most:
            return ends[: query + 2], results[:end]
    return ends, results[: ends[-1]]


@kernel
def raise_rows(rows: np.ndarray, targets: Ints, scores: np.ndarray) -> None:
    """``rows[targets[k]] = max(rows[targets[k]], scores[k])`` for each k."""
    for at in range(len(targets)):
        for column in range(rows.shape[1]):
            rows[targets[at], column] = max(rows[targets[at], column], scores[at, column])
