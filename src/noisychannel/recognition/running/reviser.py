"""Correcting a text part by part, with what the earlier parts have shown."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import regex

from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats
from noisychannel.progress import tracked
from noisychannel.recognition.protection import Protection
from noisychannel.recognition.running.choices import Passage, Proposer, Unit
from noisychannel.recognition.running.error_rate import RateScale
from noisychannel.recognition.running.heap import collector_paused
from noisychannel.recognition.running.lattice import Conditions, TextLattice
from noisychannel.recognition.running.text_fit import Mentions, OwnWords, Share

ROUNDS = 4
# EM starts from at least this rate, at which paths are also pruned.
_FIRST_RATE = 0.1
# A source is raised to a power, its trust, because texts have more odd words than it expects. The
# cleaner the text, the more of what surprises the source is of that kind, and not an error.
TRUSTS = (0.8, 1.0)
# For the same reason, a change must be so many times likelier than leaving its words alone.
MARGINS = (1.5, 1.0)
# The error rates of a clean and of a noisy text, for which those are given.
CLEAN_AND_NOISY = (0.01, 0.1)

_PART_CHARACTERS = 50_000
_CONTEXT_CHARACTERS = 100
# Where to cut a long text: best at a line's end where no word is broken, and else at a space.
_CUTS = (regex.compile(r"(?r)[^\-\u2010\u00ad¬⸗\s][^\S\n]*\n"), regex.compile(r"(?r)\S\s"))
_NEGLIGIBLE = 1e-3


class RatePrior(NamedTuple):
    """A text of which nothing is known counts as ``words`` words at this error rate."""

    rate: float
    words: float


# A word or two are given in order to be checked, and a few right ones soon outweigh that.
PROSE_PRIOR = RatePrior(0.3, 0.5)
WORD_LIST_PRIOR = RatePrior(0.5, 20.0)


class Revision(NamedTuple):
    """``text[start:end]`` should be ``clean``."""

    start: int
    end: int
    clean: str
    confidence: float

    def shifted(self, by: int) -> "Revision":
        return self._replace(start=self.start + by, end=self.end + by)


def revised(text: str, revisions: list[Revision]) -> str:
    parts = []
    done = 0
    for revision in revisions:
        parts += [text[done : revision.start], revision.clean]
        done = revision.end
    return "".join([*parts, text[done:]])


def _parts(text: str) -> Iterator[slice]:
    start = 0
    while len(text) - start > _PART_CHARACTERS:
        limit = start + _PART_CHARACTERS
        cuts = (cut.search(text, start + _PART_CHARACTERS // 2, limit) for cut in _CUTS)
        end = next((cut.end() for cut in cuts if cut), limit)
        yield slice(start, end)
        start = end
    yield slice(start, len(text))


def _at_rate(values: tuple[float, float], rate: float) -> float:
    """Between the values for a clean and for a noisy text."""
    return float(np.interp(math.log(rate), np.log(CLEAN_AND_NOISY), values))


def _changes(lattice: TextLattice, posteriors: Floats) -> list[Revision]:
    """The surest first. Their places are numbers of units, and their texts are still readings."""
    confidences: dict[tuple[int, int, str], float] = defaultdict(float)
    for at in np.flatnonzero(lattice.is_change & (posteriors > _NEGLIGIBLE)).tolist():
        choice = lattice.choices[at]
        first = int(lattice.owners[at])
        confidences[first, first + choice.span, str(choice.clean)] += float(posteriors[at])
    changes = [Revision(*place, confidence) for place, confidence in confidences.items()]
    return sorted(changes, key=lambda change: -change.confidence)


class Reviser:
    """One text, which may arrive a few lines at a time.

    It carries over the end of the last part as context, the error rate, and the words that recur.

    Args:
        rate: the share of words that are wrong; None fits it by EM.
        prior: what the fit keeps to while there are few words.
    """

    def __init__(
        self,
        proposer: Proposer,
        prior_weight: float,
        rate: float | None,
        protection: Protection,
        prior: RatePrior,
    ) -> None:
        self._proposer = proposer
        self._prior_weight = prior_weight
        self._given_rate = rate
        self._wrong = Share(*prior)
        self._own_words = OwnWords(proposer.unknown_share)
        self._protection = protection
        self._context = ""

    @property
    def error_rate(self) -> float:
        return self._wrong.given() if self._given_rate is None else self._given_rate

    def revisions(self, text: str, least: float | None = None) -> list[Revision]:
        """For the next lines, joined by line feeds, in order.

        Lines that are refused leave no trace, so some of them may be given again.

        Args:
            least: to get all the revisions with this confidence, which may overlap, in place of
                those that should be made.
        """
        before = (self._wrong, self._own_words, self._protection, self._context)
        self._wrong = copy.copy(self._wrong)
        self._own_words = self._own_words.copy()
        self._protection = copy.copy(self._protection)
        try:
            return self._revisions(text, least)
        except InputError:
            self._wrong, self._own_words, self._protection, self._context = before
            raise

    def _revisions(self, text: str, least: float | None) -> list[Revision]:
        frozen = self._protection.frozen(text)
        revisions = []
        for part in tracked(list(_parts(text)), "correcting"):
            context = self._context
            passage = Passage(context + text[part], b"\1" * len(context) + frozen[part])
            shift = part.start - len(context)
            with collector_paused():
                in_passage = self._revise(passage, least)
            revisions += [revision.shifted(shift) for revision in in_passage]
            self._context = passage.text[-_CONTEXT_CHARACTERS:]
        self._context += "\n"
        return revisions

    def _revise(self, passage: Passage, least: float | None) -> list[Revision]:
        if self._given_rate == 0:
            return []
        units = self._proposer.units(passage)
        mentions = Mentions([unit.mention for unit in units if unit.mention])
        if not mentions:
            return []
        lattice, posteriors = self._fit(units, mentions)
        changes = _changes(lattice, posteriors)
        if least is None:
            changes = self._worth_making(changes, lattice.unchanged(posteriors).tolist())
        else:
            changes = [change for change in changes if change.confidence >= least]
        written = (self._as_written(change, units, passage.text) for change in changes)
        return sorted(filter(None, written))

    def _fit(self, units: list[Unit], mentions: Mentions) -> tuple[TextLattice, Floats]:
        """The lattice, and each choice's posterior after a few rounds of EM.

        The E-step is forward-backward. The M-step takes the rate to be the expected share of wrong
        words. Two things depart from plain EM: the source's trust follows the rate, and what speaks
        for or against a word is counted without that word itself.
        """
        is_word = np.array([unit.mention is not None for unit in units])
        scale = RateScale(mentions.log_copies)

        def conditions(rate: float) -> Conditions:
            return Conditions(self._prior_weight * _at_rate(TRUSTS, rate), scale.log_factor(rate))

        rate = max(self.error_rate, _FIRST_RATE)
        lattice = TextLattice(units, self._proposer.ngram, conditions(rate))
        rate = self._given_rate or rate
        log_gains = np.zeros(len(units))
        for _ in range(ROUNDS):
            posteriors = lattice.posteriors(conditions(rate), log_gains)
            right = lattice.unchanged(posteriors)[is_word]
            errors = float(posteriors[lattice.is_change].sum())
            log_gains[is_word] = self._own_words.log_gains(mentions, right)
            if self._given_rate is None:
                # One error is left out, or the only odd word of a short text would convict itself.
                rate = self._wrong.given(max(errors - 1, 0), len(mentions) - 1)
        self._wrong.remember(errors, len(mentions))
        self._own_words.remember(mentions, right)
        return lattice, posteriors

    def _worth_making(self, changes: list[Revision], unchanged: list[float]) -> list[Revision]:
        """The changes that clearly beat leaving their words alone, the surest if some clash.

        That makes the fewest wrong words on average, which the one best path need not.

        Args:
            unchanged: each unit's posterior of being right.
        """
        margin = _at_rate(MARGINS, self.error_rate)
        taken = np.zeros(len(unchanged), bool)
        kept = []
        for change in changes:
            span = slice(change.start, change.end)
            if change.confidence > margin * max(unchanged[span]) and not taken[span].any():
                taken[span] = True
                kept.append(change)
        return kept

    def _as_written(self, change: Revision, units: list[Unit], text: str) -> Revision | None:
        """One of ``_changes`` in the text. None if it would change nothing, or a line break."""
        start = units[change.start].start
        written = text[start : units[change.end - 1].end]
        rewritten = self._proposer.rewrite(written, change.clean)
        if rewritten == written or rewritten.count("\n") != written.count("\n"):
            return None
        return Revision(start, start + len(written), rewritten, min(change.confidence, 1.0))
