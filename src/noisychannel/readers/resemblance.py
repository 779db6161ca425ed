"""Finds where pairs stop resembling each other, as when one side has slipped by a line."""

from collections.abc import Sequence

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from noisychannel.alphabet import Text
from noisychannel.kernels.compiler import Floats

_COMPARED_CHARACTERS = 200
_FEWEST_PAIRS = 6
_ALPHABET_PAIRS = 1000
_SURELY_ALIKE = 0.75  # A pair with this similarity needs no comparison with others.

# Each pair gives evidence for or against a fault, and a run is reported when that adds up to 1.
# A pair's margin is how much of the way from chance to equality it is. Ten at chance are a run.
_NEUTRAL_MARGIN = 0.15
_HIGHEST_MARGIN = 0.75
_UNRELATED_EVIDENCE = 1.5
# A pair's gain is how much more alike it would be with a neighbour. Five clear gains are a run.
_SLIPS = (-2, -1, 1, 2)
_NEUTRAL_GAIN = 0.05
_CLEAR_GAIN = 0.2
_SLIPPED_PAIRS = 4.5


def _compared(texts: Sequence[Text]) -> np.ndarray:
    strings = (text if isinstance(text, str) else " ".join(text) for text in texts)
    return np.array([string[:_COMPARED_CHARACTERS].lower() for string in strings], object)


def _similarities(first: np.ndarray, second: np.ndarray) -> Floats:
    """``[pair]``, from 0 for nothing in common to 1 for equal."""
    scorer = OSA.normalized_similarity
    return np.asarray(process.cpdist(first.tolist(), second.tolist(), scorer=scorer), np.float64)


def shares_an_alphabet(clean: Sequence[Text], noisy: Sequence[Text]) -> bool:
    """Whether most letters and digits on each side occur on the other, unlike transliteration."""
    step = len(clean) // _ALPHABET_PAIRS + 1
    sides = [list(filter(str.isalnum, "".join(_compared(side[::step])))) for side in (clean, noisy)]
    common = set(sides[0]) & set(sides[1])
    return all(2 * sum(symbol in common for symbol in side) >= len(side) for side in sides)


def _start_of_run(evidence: Floats) -> int | None:
    """Page's test: where the first run begins whose evidence, ``[pair]``, adds up to 1."""
    totals = np.concatenate([[0.0], np.cumsum(evidence)])
    reached = np.flatnonzero(totals - np.minimum.accumulate(totals) >= 1)
    if not len(reached):
        return None
    before = totals[: reached[0]]
    return int(np.flatnonzero(before == before.min())[-1])


def _of_chance(clean: np.ndarray, noisy: np.ndarray, own: Floats) -> Floats:
    """Evidence that a pair is no more alike than strings from far apart in the file."""
    far = np.roll(np.arange(len(own)), len(own) // 2)
    doubtful = np.flatnonzero((own < _SURELY_ALIKE) & (clean != clean[far]))
    chance = _similarities(clean[doubtful], noisy[far[doubtful]])
    margins = np.ones(len(own))
    margins[doubtful] = (own[doubtful] - chance) / np.maximum(1 - chance, 1 - _SURELY_ALIKE)
    counted = np.clip(margins, -_NEUTRAL_MARGIN, _HIGHEST_MARGIN)
    return np.asarray((_NEUTRAL_MARGIN - counted) / _UNRELATED_EVIDENCE)


def _of_slip(clean: np.ndarray, noisy: np.ndarray, own: Floats, slip: int) -> Floats:
    """Evidence that each clean string belongs with the noisy one ``slip`` places on."""
    doubtful = np.flatnonzero(own < _SURELY_ALIKE)
    partners = np.clip(doubtful + slip, 0, len(own) - 1)
    gains = _similarities(clean[doubtful], noisy[partners]) - own[doubtful]
    votes = np.full(len(own), -1.0)
    votes[doubtful] = np.clip((gains - _NEUTRAL_GAIN) / _CLEAR_GAIN, -2, 1)
    return np.asarray(votes / _SLIPPED_PAIRS)


def _start_of_slip(clean: np.ndarray, noisy: np.ndarray, own: Floats, slip: int) -> int | None:
    """A clean string whose noisy one is lost has no partner, and comes just before the run."""
    start = _start_of_run(_of_slip(clean, noisy, own, slip))
    if start is None:
        return None
    earliest = max(start + min(slip, 0), 0)
    return next((at for at in range(earliest, start) if own[at] < _SURELY_ALIKE), start)


def first_unrelated(clean: Sequence[Text], noisy: Sequence[Text]) -> int | None:
    """The first pair of a run that looks unrelated, if any does. Empty strings say nothing."""
    filled = [at for at, pair in enumerate(zip(clean, noisy, strict=True)) if all(pair)]
    if len(filled) < _FEWEST_PAIRS or not shares_an_alphabet(clean, noisy):
        return None
    left = _compared(clean)[filled]
    right = _compared(noisy)[filled]
    own = _similarities(left, right)
    slipped = [_start_of_slip(left, right, own, slip) for slip in _SLIPS]
    starts = [start for start in slipped if start is not None]
    # A slip's start is the more exact, so chance is asked only without one.
    first = min(starts) if starts else _start_of_run(_of_chance(left, right, own))
    return None if first is None else filled[first]
