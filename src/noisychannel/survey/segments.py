"""Whole confusions, such as ``m`` to ``rn``: how often each happened, and out of how many."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Tokenizer
from noisychannel.display import format_count, format_rate
from noisychannel.survey.runs import AlignedPair, Sides, operation

RANKED = 1000
_LONGEST_SIDE = 20  # A longer run is a lost or added passage, and no confusion.
# How much of a pair an example shows on either side of its error.
_MARGIN_IN_CHARACTERS = 9
_MARGIN_IN_TOKENS = 3
_BETWEEN_STRINGS = ""  # No symbol is empty.


class Confusion(NamedTuple):
    """One error. ``expected_count`` is ``rate`` times ``denominator``, its chances to happen."""

    operation: str
    clean: str
    noisy: str
    expected_count: float
    denominator: float
    denominator_is: str
    rate: float

    def figures(self) -> tuple[str, str, str]:
        """The count, the denominator and the rate, for people."""
        count = format_count(self.expected_count)
        return count, format_count(self.denominator), format_rate(self.rate)


class Excerpt(NamedTuple):
    """A few aligned symbols around one error, which a report shows as an example."""

    steps: list[tuple[str, str]]  # clean, noisy
    focus: int  # The step that is the error.


class _CleanText:
    """The clean strings end to end, in which to count any sequence of symbols."""

    def __init__(self, pairs: Sequence[AlignedPair]) -> None:
        self._numbers: dict[str, int] = defaultdict(itertools.count().__next__)
        ended = (itertools.chain(pair.clean, [_BETWEEN_STRINGS]) for pair in pairs)
        symbols = itertools.chain.from_iterable(ended)
        self._ids = np.fromiter(map(self._numbers.__getitem__, symbols), np.int32)
        gaps = [len(pair.clean) + 1 for pair in pairs]
        self._weights = np.repeat([pair.weight for pair in pairs], gaps)
        self._by_symbol = np.argsort(self._ids, kind="stable")
        self._starts = np.append(0, np.bincount(self._ids).cumsum())

    def occurrences(self, symbols: tuple[str, ...]) -> float:
        """The places where they begin. The empty sequence begins at every place to insert."""
        if not symbols:
            return float(self._weights.sum())
        first, *others = (self._numbers[symbol] for symbol in symbols)
        places = self._by_symbol[self._starts[first] : self._starts[first + 1]]
        for offset, number in enumerate(others, 1):
            places = places[self._ids[places + offset] == number]
        return float(self._weights[places].sum())


def steps_of(pair: AlignedPair, tokenizer: Tokenizer) -> Iterator[tuple[str, str]]:
    """The pair as (clean, noisy) texts: one for each copy, and one for each run."""
    done = 0
    for run in pair.runs:
        yield from ((symbol, symbol) for symbol in pair.clean[done : run.start])
        clean, noisy = run.sides(pair.clean, pair.noisy)
        yield tokenizer.join(clean), tokenizer.join(noisy)
        done = run.end
    yield from ((symbol, symbol) for symbol in pair.clean[done:])


class _Place(NamedTuple):
    pair: AlignedPair
    run: int

    def unclarity(self) -> tuple[float, int]:
        """A pair that counts for little may be an unlikely guess."""
        return -min(self.pair.weight, 1), len(self.pair.runs)

    def excerpt(self, tokenizer: Tokenizer) -> Excerpt:
        margin = _MARGIN_IN_TOKENS if tokenizer.tokens else _MARGIN_IN_CHARACTERS
        steps = list(steps_of(self.pair, tokenizer))
        errors = (at for at, (clean, noisy) in enumerate(steps) if clean != noisy)
        focus = next(itertools.islice(errors, self.run, None), 0)
        first = max(0, focus - margin)
        near = steps[first : focus + margin + 1]
        return Excerpt([(_cut(clean), _cut(noisy)) for clean, noisy in near], focus - first)


def _cut(text: str) -> str:
    """A neighbouring run may be a whole passage."""
    longest = 10 * _LONGEST_SIDE
    return text if len(text) <= longest else f"{text[:longest]}…"


class Segments:
    """The commonest runs of some pairs.

    Args:
        scale: multiplies every count, if the pairs are a sample.
    """

    def __init__(self, pairs: Sequence[AlignedPair], tokenizer: Tokenizer, scale: float) -> None:
        self._pairs = pairs
        self._tokenizer = tokenizer
        self._scale = scale
        self._places: dict[Sides, list[_Place]] = defaultdict(list)
        for pair in pairs:
            for at, run in enumerate(pair.runs):
                if run.cost <= _LONGEST_SIDE:
                    self._places[run.sides(pair.clean, pair.noisy)].append(_Place(pair, at))
        self._counts = {
            sides: sum(place.pair.weight for place in places)
            for sides, places in self._places.items()
        }
        self._ranked = sorted(self._counts, key=self._rank)[:RANKED]

    def _rank(self, sides: Sides) -> tuple[float, int, Sides]:
        """The commonest first, and then the shortest."""
        return -self._counts[sides], sum(map(len, sides)), sides

    def confusions(self) -> list[Confusion]:
        text = _CleanText(self._pairs)
        confusions = []
        for clean, noisy in self._ranked:
            count = self._counts[clean, noisy]
            chances = text.occurrences(clean)
            confusions.append(
                Confusion(
                    operation=operation(clean, noisy),
                    clean=self._tokenizer.join(clean),
                    noisy=self._tokenizer.join(noisy),
                    expected_count=self._scale * count,
                    denominator=self._scale * chances,
                    denominator_is="uses of the clean text" if clean else "places to insert",
                    rate=count / chances,
                )
            )
        return confusions

    def excerpts(self, errors: int) -> list[Excerpt]:
        """Three of each of the commonest ``errors``, from pairs that have few other errors."""
        excerpts: list[Excerpt] = []
        for sides in self._ranked[:errors]:
            places = sorted(self._places[sides], key=_Place.unclarity)
            last = len(places) - 1
            of_error: list[Excerpt] = []
            for at in sorted({0, min(1 + len(places) // 6, last), min(2 + len(places) // 3, last)}):
                excerpt = places[at].excerpt(self._tokenizer)
                if excerpt not in of_error:
                    of_error.append(excerpt)
            excerpts += of_error
        return excerpts
