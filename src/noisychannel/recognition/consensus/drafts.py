"""Drafts of a consensus and their rivals, from the kernel and the nearest Markov channel."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein

from noisychannel.channels.markov import MarkovChannel
from noisychannel.kernels.climbing import ANY_LENGTH, Goal, climb
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.copy_tables import EditProbs
from noisychannel.kernels.keys import UNSEEN
from noisychannel.kernels.moves import NO_SYMBOL, Hints
from noisychannel.kernels.threads import interruptibly
from noisychannel.recognition.consensus.scores import CopyGroup, Spelled
from noisychannel.trellis.tables import as_probs

# A stray's floor is its probability as unrelated noisy symbols, less so many nats.
_STRAY_NATS = 3.0
# A short copy is likely enough as unrelated symbols that two rare edits would make it a stray.
_HIGHEST_FLOOR = -16.0

_HINTS = 4  # For each noisy symbol, so many clean ones are tried.
_REFERENCES = 5  # A copy is central if it is near to so many others.
_LEAST_PROB = 1e-6  # For an edit that the channel rules out, so that a climb can leave a zero.
_CELLS_FOR_A_SYMBOL = 1000  # About what a climb takes.


class Rival(NamedTuple):
    """``text`` in place of a draft's symbols from ``start`` to ``end``."""

    start: int
    end: int
    text: Spelled
    gain: float


def changed(draft: Spelled, rivals: Iterable[Rival]) -> Spelled:
    """The rivals are in order from the left, and do not overlap."""
    for rival in reversed(list(rivals)):
        draft = draft[: rival.start] + rival.text + draft[rival.end :]  # type: ignore[operator]
    return draft


class Draft(NamedTuple):
    clean: Spelled
    rivals: list[Rival]
    cuts: Ints  # [copy, gap], how much of each copy comes from the symbols before the gap
    members: list[int]  # The copies that are no strays.


class SymbolHabits:
    """What a Markov channel does with each symbol, in its typical text."""

    def __init__(self, markov: MarkovChannel) -> None:
        self.markov = markov
        with torch.no_grad():
            self.log_stop = float(markov.log_prob([""], [""]))
        totals = markov.edit_totals()
        layout = totals.layout
        self._made = totals.fates[: layout.unseen_row, layout.known]  # [clean, noisy]
        lost = totals.fates[: layout.unseen_row, layout.deleted]
        self.often_lost = self._likeliest(lost)
        emitted = self._made.sum(axis=0) + totals.insertions[layout.known]
        shares = np.maximum(emitted / (emitted.sum() or 1), _LEAST_PROB)
        self._log_shares = np.log(np.append(shares, _LEAST_PROB))  # ``UNSEEN`` indexes it too.
        self.explanations = functools.cache(self._explanations)

    def _likeliest(self, totals: Floats) -> list[str]:
        symbols = self.markov.clean_symbols
        return [symbols[at] for at in np.argsort(-totals, kind="stable")[:_HINTS]]

    def _explanations(self, noisy: str) -> list[str]:
        """The clean symbols that it likeliest came from. An unseen one came from itself."""
        (column,) = self.markov.noisy_alphabet.ids([noisy])
        return [noisy] if column == UNSEEN else self._likeliest(self._made[:, column])

    def reading(self, noisy: str) -> str:
        """The clean symbol that it stands for."""
        return (
            noisy
            if noisy in self.markov.clean_alphabet
            else next(iter(self.explanations(noisy)), noisy)
        )

    def log_shares(self, symbols: Sequence[str]) -> Floats:
        """Of all that the channel emits."""
        return np.asarray(self._log_shares[self.markov.noisy_alphabet.ids(symbols)])


def _central_first(copies: list[Spelled]) -> list[Spelled]:
    references = copies[:: math.ceil(len(copies) / _REFERENCES)]
    spread = []
    for copy in copies:
        # Without the nearest, which is the copy itself if it is a reference.
        spread.append(sum(sorted([Levenshtein.distance(copy, other) for other in references])[1:]))
    # An empty copy is near to every short one, and says nothing.
    order = sorted(range(len(copies)), key=lambda at: (not copies[at], spread[at]))
    return [copies[at] for at in order]


class Drafter:
    """For some groups, whose symbols it numbers.

    Attributes:
        groups: as they were given, but each with its most central copy first.
    """

    def __init__(self, habits: SymbolHabits, groups: Sequence[list[Spelled]]) -> None:
        ordered = [_central_first(copies) for copies in groups]
        self._log_stop = habits.log_stop
        self._is_text = isinstance(ordered[0][0], str)
        noisy_symbols, strings = habits.markov.tokenizer.encode(*ordered)
        hinted = [symbol for noisy in noisy_symbols for symbol in habits.explanations(noisy)]
        self._symbols = tuple(dict.fromkeys([*noisy_symbols, *hinted, *habits.often_lost]))
        self._ids = {symbol: number for number, symbol in enumerate(self._symbols)}
        self._readings = self._encoded([habits.reading(symbol) for symbol in noisy_symbols])
        self._probs = self._edit_probs(habits.markov, len(noisy_symbols))
        explanations = np.full((len(noisy_symbols), _HINTS), NO_SYMBOL, np.int32)
        for row, noisy in zip(explanations, noisy_symbols, strict=True):
            ids = self._encoded(habits.explanations(noisy))
            row[: len(ids)] = ids
        separator = self._ids.get(" ", NO_SYMBOL)
        self._hints = Hints(explanations, self._encoded(habits.often_lost), separator)

        self._noisy = strings.ids
        sums = np.append(0, habits.log_shares(noisy_symbols)[strings.ids].cumsum())
        floors = np.minimum(np.diff(sums[strings.offsets]) - _STRAY_NATS, _HIGHEST_FLOOR)
        self.groups: list[CopyGroup] = []
        self._offsets: list[Ints] = []
        first = 0
        for copies in ordered:
            end = first + len(copies)
            own = floors[first:end] if len(copies) > 1 else np.full(1, -math.inf)
            self.groups.append(CopyGroup(copies, own))
            self._offsets.append(strings.offsets[first : end + 1])
            first = end

    @torch.no_grad()
    def _edit_probs(self, markov: MarkovChannel, noisy_symbols: int) -> EditProbs:
        tables = markov.window_tables(self._symbols, np.arange(len(self._symbols))[:, None])
        parts = (tables.substitution[:, :noisy_symbols], tables.deletion, tables.insertion[0])
        return EditProbs._make(
            np.where(probs > 0, probs, _LEAST_PROB) for probs in map(as_probs, parts)
        )

    def _encoded(self, symbols: Sequence[str]) -> Ints:
        return np.array([self._ids[symbol] for symbol in symbols], np.int32)

    def _decoded(self, ids: list[int]) -> Spelled:
        symbols = [self._symbols[number] for number in ids]
        return "".join(symbols) if self._is_text else tuple(symbols)

    def knows(self, clean: Spelled) -> bool:
        """Whether it can be a draft. A source may propose other symbols."""
        return all(symbol in self._ids for symbol in clean)

    def reading(self, group: int, copy: int) -> Spelled:
        """A copy in clean symbols."""
        start, end = self._offsets[group][copy : copy + 2]
        return self._decoded(self._readings[self._noisy[start:end]].tolist())

    def draft(
        self, group: int, clean: Spelled, length: int | None, margin: float, stays: bool = False
    ) -> Draft:
        """Climb from ``clean``. The other arguments are those of ``Goal``."""
        offsets = self._offsets[group]
        goal = Goal(ANY_LENGTH if length is None else length, margin, stays)
        floors = self.groups[group].floors - self._log_stop  # The kernel leaves out stopping.
        arguments = (self._noisy, offsets, floors, self._readings, self._probs, self._hints, goal)
        ids, cuts, log_probs, places, gains, texts = interruptibly(
            lambda: climb(self._encoded(clean), *arguments),
            _CELLS_FOR_A_SYMBOL * int(offsets[-1] - offsets[0]),
        )
        rivals = []
        spelled = self._decoded(texts.tolist())
        for (start, end, size), gain in zip(places.tolist(), gains.tolist(), strict=True):
            rivals.append(Rival(start, end, spelled[:size], gain))
            spelled = spelled[size:]
        return Draft(
            self._decoded(ids.tolist()), rivals, cuts, np.flatnonzero(log_probs > floors).tolist()
        )
