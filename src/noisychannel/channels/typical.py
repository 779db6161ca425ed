"""The clean text that a channel is meant for.

A channel whose edits depend on their context has no one confusion matrix: it must be averaged over
contexts. These statistics say which contexts, and how long the strings are. They describe only the
clean side, so they stay true however the parameters move.
"""

import functools
import itertools
import random
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Strings
from noisychannel.channels.counts import TrainingCounts, Window
from noisychannel.channels.layout import by_symbol
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.actions import INSERT, SWAP
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN, number_windows

UNKNOWN_LENGTH = 8  # What a channel that has seen no strings takes as their length.
# The visits that every symbol is given beyond its own, so that none is without an average.
_NEGLIGIBLE_VISITS = 1e-9
_SAMPLED_SYMBOLS = 20_000
_LONGEST_SAMPLED = 200


class TypicalText(NamedTuple):
    """How often the channel stood at each window, and each symbol and each length occurred.

    A swap passes over its second symbol, so a symbol can occur more often than it is visited. All
    the arrays are empty for a channel that ``fit`` has not trained.
    """

    windows: Ints  # [window, offset]
    window_counts: Floats  # [window]
    symbol_counts: Floats  # [clean symbol]
    lengths: Ints  # [length]
    length_counts: Floats  # [length]

    @staticmethod
    def unknown(window: Window) -> "TypicalText":
        return TypicalText(
            windows=np.zeros((0, window.symbols), np.int32),
            window_counts=np.zeros(0),
            symbol_counts=np.zeros(0),
            lengths=np.zeros(0, np.int32),
            length_counts=np.zeros(0),
        )

    @staticmethod
    def of_training(counts: TrainingCounts, symbols: int, longest: int) -> "TypicalText":
        """Without counts by length, all the strings are taken to have the mean length.

        The ``longest`` is then listed too, with a count of 0.
        """
        moves = counts.edits.where(counts.edits.action != INSERT)
        stateless = moves.windows[:, : moves.window.symbols]
        visits = Tally.total([Tally.of(moves.values, stateless)])
        occurrences = np.zeros(symbols + 2)  # ``BOUNDARY`` and ``UNSEEN`` index it too.
        np.add.at(occurrences, moves.clean, moves.values)
        swaps = moves.where(moves.action == SWAP)
        if len(swaps.values):
            np.add.at(occurrences, swaps.following, swaps.values)
        if counts.lengths is not None:
            lengths = Tally.total([Tally.of(counts.lengths.values, counts.lengths.length)])
        else:
            strings = occurrences[BOUNDARY]
            mean = round((occurrences.sum() - strings) / strings) if strings else UNKNOWN_LENGTH
            lengths = Tally.of(np.array([strings, 0.0]), np.array([mean, max(mean, longest)]))
        return TypicalText(
            windows=visits.keys,
            window_counts=visits.values,
            symbol_counts=occurrences[:symbols],
            lengths=lengths.keys[:, 0],
            length_counts=lengths.values,
        )

    @property
    def known(self) -> bool:
        return len(self.windows) > 0

    @property
    def mean_length(self) -> int:
        strings = self.length_counts.sum()
        return round(self.length_counts @ self.lengths / strings) if strings else UNKNOWN_LENGTH

    def visits(self, window: Window, symbols: int) -> Floats:
        """The visits to each symbol, none of them 0. ``BOUNDARY`` and ``UNSEEN`` index it too."""
        visits = np.full(symbols + 2, _NEGLIGIBLE_VISITS)
        if self.known:
            np.add.at(visits, self.windows[:, window.left], self.window_counts)
        else:
            visits[:symbols] = 1
            visits[BOUNDARY] = max(symbols, 1) / UNKNOWN_LENGTH
        return visits

    def weighted_windows(self, window: Window, symbols: int) -> Tally:
        """Windows with their visits. Every symbol, the unseen one and the end each have some."""
        alone = np.full((symbols + 2, window.symbols), BOUNDARY, np.int32)
        alone[:, window.left] = [*range(symbols), BOUNDARY, UNSEEN]
        stand_ins = Tally(alone, np.full(len(alone), _NEGLIGIBLE_VISITS))
        if self.known:
            return Tally.concatenate([Tally(self.windows, self.window_counts), stand_ins])
        strings = _uniform_strings(symbols)
        inside, ends, windows = number_windows(*strings, window.left, window.right)
        visits = np.bincount(np.concatenate([inside, ends])).astype(np.float64)
        return Tally.concatenate([Tally(windows, visits), stand_ins])

    def strings(self, window: Window, symbols: int) -> Strings:
        """Made-up strings with the typical pairs of neighbours, always the same ones.

        Every symbol occurs in them, and so does the id ``symbols``, which stands for unseen ones.
        """
        if self.known:
            longest = min(int(self.lengths.max(initial=1)) or 1, _LONGEST_SAMPLED)
            current = self.windows[:, window.left]
            following = self.windows[:, window.left + 1]
            made = _chain_strings(current, following, self.window_counts, longest)
        else:
            made = _as_lists(_uniform_strings(symbols))
        made = [[symbols if symbol == UNSEEN else symbol for symbol in text] for text in made]
        missing = set(range(symbols + 1)).difference(*made)
        for symbol in sorted(missing):
            host = made[symbol % len(made)][:UNKNOWN_LENGTH]
            middle = len(host) // 2
            made.append([*host[:middle], symbol, *host[middle + 1 :]])
        ids = np.array([symbol for text in made for symbol in text])
        return Strings.of(ids, np.array([len(text) for text in made]))

    def visits_per_occurrence(self, strings: Strings, window: Window, symbols: int) -> Floats:
        """``visits`` divided by how often each symbol occurs in the made-up ``strings``."""
        counted = np.bincount(strings.ids, minlength=symbols + 1)
        occurrences = by_symbol(
            counted[:symbols], boundary=len(strings.lengths), unseen=counted[symbols]
        )
        return np.asarray(self.visits(window, symbols) / occurrences)

    def without_context(self) -> "TypicalText":
        """For a memoryless channel, which visits every symbol."""
        if not self.known:
            return TypicalText.unknown(Window(left=0, right=0))
        centres = np.array([*range(len(self.symbol_counts)), BOUNDARY], np.int32)
        visits = np.append(self.symbol_counts, self.length_counts.sum())
        return self._replace(windows=centres[:, None], window_counts=visits)


def _as_lists(strings: Strings) -> list[list[int]]:
    return [part.tolist() for part in np.split(strings.ids, strings.offsets[1:-1])]


def _uniform_strings(symbols: int) -> Strings:
    """Strings of ``UNKNOWN_LENGTH`` in which all the symbols are equally likely."""
    if not symbols:
        return Strings.of(np.zeros(0, np.int32), np.zeros(1, np.int64))
    count = _SAMPLED_SYMBOLS // UNKNOWN_LENGTH
    ids = np.random.default_rng(0).integers(symbols, size=count * UNKNOWN_LENGTH)
    return Strings.of(ids, np.full(count, UNKNOWN_LENGTH))


def _chain_strings(current: Ints, following: Ints, counts: Floats, longest: int) -> list[list[int]]:
    """Strings from the Markov chain with these counts of neighbours, each ``[entry]``."""
    inside = current != BOUNDARY
    successors: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for entry in np.flatnonzero(inside):
        symbol = int(current[entry])
        successor = int(following[entry])
        successors[symbol][successor] += counts[entry]
        # A string starts with a symbol as often as that occurs without following another.
        successors[BOUNDARY][symbol] += counts[entry]
        successors[BOUNDARY][successor] -= counts[entry]
    successors[BOUNDARY].pop(BOUNDARY, None)
    generator = random.Random(0)

    @functools.cache
    def cumulative(symbol: int) -> tuple[list[int], list[float]]:
        likely = {after: count for after, count in successors[symbol].items() if count > 0}
        options = likely or {BOUNDARY: 1.0}
        return list(options), list(itertools.accumulate(options.values()))

    def draw(symbol: int) -> int:
        options, sums = cumulative(symbol)
        return generator.choices(options, cum_weights=sums)[0]

    strings: list[list[int]] = [[]]
    for _ in range(_SAMPLED_SYMBOLS):
        text = strings[-1]
        symbol = draw(text[-1] if text else BOUNDARY)
        if symbol == BOUNDARY or len(text) == longest:
            strings.append([])
        else:
            text.append(symbol)
    return strings
