"""Places where two versions of a document surely agree, found without comparing all with all.

A seed is a gram that both versions have, with like text around it. The anchors are taken from the
longest chain of seeds that runs forward in both. Long stretches without an anchor are searched
again by themselves, where shorter grams will do and fewer of them repeat.
"""

import bisect
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from rapidfuzz.distance import Levenshtein

from noisychannel.readers.line_letters import Integers, Letters, Mask

# All of these count letters.
_SEED_SPACING = 16
_CONTEXT = 28
_ANCHOR_SPACING = 24
_LONG_STRETCH = 200
_LONGEST_GRAM = 24  # Less than the context, so that any stretch that is searched has a gram.

_SEARCHES = 4
_NEARBY_SEEDS = 4
_MUCH_RARER = 3
# Text repeats itself more than independent letters would, so grams are longer by this factor.
_REDUNDANCY = 1.5
# Two seeds agree if their offsets differ by at most a few letters and a share of their distance.
_DRIFT_LETTERS = 3
_DRIFT_SHARE = 0.1
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Anchor(NamedTuple):
    """A joint of each version."""

    clean: int
    noisy: int


def _gram_length(codes: NDArray[np.uint32]) -> int:
    """Long enough that a gram seldom turns up by chance: more for DNA than for Chinese."""
    shares = np.unique(codes, return_counts=True)[1] / len(codes)
    nats_per_letter = -math.log(np.square(shares).sum())
    nats_needed = _REDUNDANCY * math.log(len(codes))
    return math.ceil(nats_needed / max(nats_per_letter, nats_needed / _LONGEST_GRAM))


def _sorted_grams(codes: NDArray[np.uint32], length: int, place_bits: int) -> Integers:
    """A number for each gram, with its hash in the high bits and its place in the low ones."""
    count = len(codes) - length + 1
    hashes = np.zeros(count, np.uint64)
    for offset in range(length):
        hashes += codes[offset : offset + count]
        hashes *= _HASH_MULTIPLIER
    # Two bits are spare, so that the next hash up is positive too.
    shortened = (hashes >> np.uint64(place_bits + 2)).astype(np.int64)
    return np.sort(shortened << place_bits | np.arange(count))


def _rarest(places: Integers, copies: Integers) -> Integers:
    """For each few noisy letters in turn, the index of the gram with the fewest clean copies.

    It is left out if one nearby is much rarer. What all the rows of a table share would otherwise
    outvote what tells them apart.
    """
    shared = np.flatnonzero(copies)
    bins = places[shared] // _SEED_SPACING
    order = np.argsort(bins * (copies.max() + 1) + copies[shared], kind="stable")
    rarest = shared[order[np.diff(bins[order], prepend=-1) > 0]]
    offsets = np.arange(-_NEARBY_SEEDS, _NEARBY_SEEDS + 1)
    nearby = rarest.take(np.arange(len(rarest))[:, None] + offsets, mode="clip")
    rare_enough: Mask = copies[rarest] <= _MUCH_RARER * copies[nearby].min(axis=1)
    return rarest[rare_enough]


def _shared_grams(clean: NDArray[np.uint32], noisy: NDArray[np.uint32]) -> list[Anchor]:
    """The middles of grams that both have, by rising noisy place and then falling clean place.

    Of a gram that repeats, only the two clean copies nearest to the same share of the way through
    are taken, which keeps the work linear.
    """
    length = _gram_length(max(clean, noisy, key=len))
    place_bits = max(len(clean), len(noisy)).bit_length()
    place_count = 1 << place_bits
    clean_grams = _sorted_grams(clean, length, place_bits)
    noisy_grams = _sorted_grams(noisy, length, place_bits)
    places = noisy_grams % place_count
    hashes = noisy_grams - places
    first = np.searchsorted(clean_grams, hashes)
    copies = np.searchsorted(clean_grams, hashes + place_count) - first

    rarest = _rarest(places, copies)
    expected = places[rarest] * len(clean) // len(noisy)
    after = np.searchsorted(clean_grams, hashes[rarest] + expected)
    last = first[rarest] + copies[rarest] - 1
    nearest = np.clip([after, after - 1], first[rarest], last).T
    clean_middles = clean_grams[nearest].ravel() % place_count + length // 2
    noisy_middles = places[rarest].repeat(2) + length // 2
    return list(dict.fromkeys(map(Anchor, clean_middles.tolist(), noisy_middles.tolist())))


def _longest_chain(seeds: list[Anchor]) -> list[Anchor]:
    """The longest subsequence whose clean places rise, by patience sorting."""
    tops: list[int] = []
    top_seeds: list[int] = []
    previous = []
    for number, seed in enumerate(seeds):
        pile = bisect.bisect_left(tops, seed.clean)
        previous.append(top_seeds[pile - 1] if pile else -1)
        tops[pile : pile + 1] = [seed.clean]
        top_seeds[pile : pile + 1] = [number]
    chain = []
    number = top_seeds[-1] if seeds else -1
    while number >= 0:
        chain.append(seeds[number])
        number = previous[number]
    return chain[::-1]


def _agree(earlier: Anchor, later: Anchor) -> bool:
    distance = later.clean - earlier.clean
    drift = abs(later.noisy - earlier.noisy - distance)
    return drift <= _DRIFT_LETTERS + _DRIFT_SHARE * min(distance, _LONG_STRETCH)


def _steady(chain: list[Anchor]) -> list[Anchor]:
    """Seeds that agree with both neighbours, or with one where there would be no anchor for long.

    Next to missing text, a seed may be on the wrong side of it if the lines there are alike.
    """
    agreements = [False, *itertools.starmap(_agree, itertools.pairwise(chain)), False]
    anchors = []
    latest = 0
    for seed, sides in zip(chain, itertools.pairwise(agreements), strict=False):
        spacing = _ANCHOR_SPACING if all(sides) else _LONG_STRETCH
        if any(sides) and seed.clean - latest >= spacing:
            anchors.append(seed)
            latest = seed.clean
    return anchors


def find_anchors(clean: Letters, noisy: Letters, tolerance: float) -> list[Anchor]:
    """Anchors that rise in both versions, from their first joints to their last.

    Args:
        tolerance: the highest error rate at which two texts count as versions of each other.
    """
    clean_text = clean.spelled()
    noisy_text = noisy.spelled()

    def has_like_context(seed: Anchor) -> bool:
        before = min(_CONTEXT, *seed)
        clean_context = clean_text[seed.clean - before : seed.clean + _CONTEXT]
        noisy_context = noisy_text[seed.noisy - before : seed.noisy + _CONTEXT]
        return Levenshtein.normalized_distance(clean_context, noisy_context) <= tolerance

    def between(start: Anchor, stop: Anchor, searches: int) -> list[Anchor]:
        """Those after ``start``, up to and with ``stop``."""
        shorter, longer = sorted([stop.clean - start.clean, stop.noisy - start.noisy])
        if not searches or shorter < _CONTEXT or longer < _LONG_STRETCH:
            return [stop]
        grams = _shared_grams(
            clean.codes[start.clean : stop.clean], noisy.codes[start.noisy : stop.noisy]
        )
        seeds = (Anchor(start.clean + gram.clean, start.noisy + gram.noisy) for gram in grams)
        found = _steady(_longest_chain(list(filter(has_like_context, seeds))))
        if not found:
            return [stop]
        gaps = itertools.pairwise([start, *found, stop])
        return [anchor for gap in gaps for anchor in between(*gap, searches - 1)]

    first = Anchor(0, 0)
    return [first, *between(first, Anchor(len(clean.codes), len(noisy.codes)), _SEARCHES)]
