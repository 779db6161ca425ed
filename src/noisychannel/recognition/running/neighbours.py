"""The words of a vocabulary that a channel may have turned into a written word."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import OSA

from noisychannel.channels.channel import Channel
from noisychannel.errors import warn
from noisychannel.kernels.compiler import Flags, Floats
from noisychannel.recognition.care import Care
from noisychannel.recognition.lexicon_search import LexiconSearch
from noisychannel.recognition.running.heap import release_freed_memory
from noisychannel.recognition.running.piece_scores import PieceScores
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.word_model import WordModel
from noisychannel.text.orthography import APOSTROPHE
from noisychannel.text.tokens import UNSPACED

# Context must make up for what a neighbour lacks without it. So it is tried only within so many
# nats of the word itself, and for an unknown word, of the best neighbour.
BELOW_ITSELF = 9.0
BELOW_BEST = 7.0
MOST_NEIGHBOURS = 6
MOST_FOR_UNKNOWN = 20
LONGEST_CORRECTED = 40

# For a channel that has learned nothing of spaces or apostrophes: ln Pr[the word with that error]
# / Pr[its copy]. The error factor applies on top, and people who err at all often drop apostrophes.
LOST_SPACE = -5.0
STRAY_SPACE = -2.0
LOST_APOSTROPHE = 2.0
# Likewise the least for one slip among letters, since the text is not the channel's training text.
ANY_SLIP = -8.0


class Neighbour(NamedTuple):
    """A clean reading u of a written one y, with the channel's scores as in a ``Choice``."""

    clean: str  # One word, or two with a space between.
    log_ratio: float
    log_copy: float
    log_noisy_copy: float


class Neighbourhood(NamedTuple):
    """What is known of one reading, y.

    Attributes:
        log_copy: the channel's ln Pr[y | y].
        log_prior: ln Pr[y] without context.
        log_spelling: ln Pr[y | it is unknown], or 0 for a word of the vocabulary.
    """

    log_copy: float
    log_prior: float
    log_spelling: float
    neighbours: list[Neighbour]


def _indexed(
    channel: Channel, words: Iterable[str], priors: Floats, weight: float
) -> LexiconSearch:
    lexicon = Lexicon(dict(zip(words, priors.tolist(), strict=True)))
    release_freed_memory()  # The index comes on top of whatever is held.
    return LexiconSearch(channel, lexicon, weight)


class NeighbourSearch:
    """Readings are in lower case, except for capitals that the channel may have made in error."""

    def __init__(self, channel: Channel, model: WordModel, care: Care, weight: float) -> None:
        self._scores = PieceScores(channel)
        self._model = model
        self._care = care
        self._weight = weight
        words = [w for w in model.words if len(w) <= LONGEST_CORRECTED and not UNSPACED.search(w)]
        if 2 * len(words) < len(model.words):
            warn(
                "a word model cannot correct a script that has no spaces, or very long words. "
                "Use a character n-gram, from train-lm without --words."
            )
        # The words that the channel reads otherwise, by its reading.
        self._respelled: dict[str, str] = {}
        if care.has_only_capitals:
            self._respelled = {self._for_channel(word): word for word in words}
            words = list(self._respelled.values())
        priors = np.exp(model.log_priors(words))
        self._log_mass = math.log(priors.sum()) if words else 0.0
        self._search = None
        if words:
            self._search = _indexed(channel, self._respelled or words, priors, weight)
            release_freed_memory()
        # A channel that has seen running text knows a word's ends by the spaces there.
        self._margin = " " if " " in channel.clean_alphabet else ""

    def _for_channel(self, reading: str) -> str:
        return (
            self._model.capitals.rules.upper(reading) if self._care.has_only_capitals else reading
        )

    def _with_margins(self, readings: list[str]) -> list[str]:
        if self._care.has_only_capitals:
            readings = [self._for_channel(text) for text in readings]
        return [f"{self._margin}{text}{self._margin}" for text in readings]

    def around(self, readings: list[str], splits: bool) -> list[Neighbourhood]:
        """For each reading, with the ways to split it in two if ``splits``."""
        model = self._model
        folded = [model.capitals.rules.lower(reading) for reading in readings]
        ids = np.array([model.ids.get(word, model.unknown_id) for word in folded], np.int64)
        unknown = np.flatnonzero(ids == model.unknown_id)
        log_spellings = np.zeros(len(readings))
        log_spellings[unknown] = model.unknown_log_probs([folded[at] for at in unknown])
        log_priors = model.unigrams[ids] + log_spellings
        log_copies = self._scores.copies(self._with_margins(readings))

        floors = self._weight * (log_priors - self._log_mass) + log_copies - BELOW_ITSELF
        found = self._near(readings, floors, ids != model.unknown_id)
        if splits:
            for word, near in zip(folded, found, strict=True):
                near += self._splits(word)
        pairs = [
            (at, clean)
            for at, near in enumerate(found)
            for clean in near
            if clean != folded[at] or readings[at] != folded[at]
        ]
        neighbourhoods = [
            Neighbourhood(*scores, [])
            for scores in zip(
                log_copies.tolist(), log_priors.tolist(), log_spellings.tolist(), strict=True
            )
        ]
        scored = self.scored([clean for _, clean in pairs], [readings[at] for at, _ in pairs])
        for (at, _), neighbour in zip(pairs, scored, strict=True):
            if neighbour is not None:
                neighbourhoods[at].neighbours.append(neighbour)
        return neighbourhoods

    def _near(self, readings: list[str], floors: Floats, is_known: Flags) -> list[list[str]]:
        if self._search is None:
            return [[] for _ in readings]
        queries = [self._for_channel(reading) for reading in readings]
        known_queries = list(itertools.compress(queries, is_known))
        unknown_queries = list(itertools.compress(queries, ~is_known))
        itself = 1  # A known word is among its own matches.
        of_known = self._search.near(known_queries, MOST_NEIGHBOURS + itself, floors[is_known])
        best = self._search.near(unknown_queries, 1, floors[~is_known]).totals
        unknown_floors = np.maximum(floors[~is_known], best - BELOW_BEST)
        of_unknown = self._search.near(unknown_queries, MOST_FOR_UNKNOWN, unknown_floors)
        matches = {True: iter(of_known.words), False: iter(of_unknown.words)}
        found = (map(str, next(matches[known])) for known in is_known.tolist())
        return [[self._respelled.get(word, word) for word in near] for near in found]

    def _splits(self, word: str) -> list[str]:
        ids = self._model.ids
        return [
            f"{word[:cut]} {word[cut:]}"
            for cut in range(1, len(word))
            if word[:cut] in ids and word[cut:] in ids and word[cut - 1 : cut + 1].isalpha()
        ]

    def scored(self, clean: list[str], noisy: list[str]) -> list[Neighbour | None]:
        """For each pair of readings; None for one that the channel may not or cannot make."""
        clean_texts = self._with_margins(clean)
        noisy_texts = self._with_margins(noisy)
        log_probs = self._scores.errors(clean_texts, noisy_texts)
        copies = self._scores.copies(clean_texts + noisy_texts)
        log_copies, log_noisy_copies = np.split(copies, 2)
        is_slip = np.zeros(len(clean), bool)
        for at, (u, y) in enumerate(zip(clean, noisy, strict=True)):
            if not self._care.allows(self._for_channel(y), self._for_channel(u), also=" "):
                log_probs[at] = -math.inf
            elif u.isalpha() and y.isalpha():
                is_slip[at] = OSA.distance(u, y) == 1
            elif (untaught := self._untaught_error(u, y)) is not None:
                log_probs[at] = log_copies[at] + untaught
        is_slip &= log_probs > -math.inf
        log_probs[is_slip] = np.logaddexp(log_probs, log_copies + ANY_SLIP)[is_slip]
        scores = np.column_stack([log_probs - log_noisy_copies, log_copies, log_noisy_copies])
        return [
            Neighbour(u, log_ratio, *log_copy_pair) if log_ratio > -math.inf else None
            for u, (log_ratio, *log_copy_pair) in zip(clean, scores.tolist(), strict=True)
        ]

    def _untaught_error(self, clean: str, noisy: str) -> float | None:
        """The score of an error that a list of misspelt words cannot have taught the channel."""
        if " " in clean and " " not in self._care.known:
            return LOST_SPACE
        if " " in noisy and " " not in self._care.known:
            return STRAY_SPACE
        if APOSTROPHE in clean and APOSTROPHE not in self._care.addable:
            return LOST_APOSTROPHE if clean.replace(APOSTROPHE, "") == noisy else None
        return None
