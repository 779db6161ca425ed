"""The choices under a character n-gram: what its n best parses of each stretch of text would do.

The parser has only the channel's nearest Markov channel, and sees a few words at a time. So it only
proposes. The channel itself scores each change, and the lattice gives the n-gram its full context.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
import regex

from noisychannel.channels.channel import Channel
from noisychannel.kernels.lattice import END
from noisychannel.recognition.care import Care
from noisychannel.recognition.running.choices import (
    Choice,
    Mention,
    Passage,
    Proposer,
    Unit,
    as_first,
)
from noisychannel.recognition.running.piece_scores import PieceScores
from noisychannel.recognition.running.pieces import Cutter, Piece
from noisychannel.recognition.running.stretches import StretchParser
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.backoff_ngram import as_ngram, spell_from, unigram_log_probs
from noisychannel.text.case import Case, CaseRules, case_of
from noisychannel.text.orthography import Orthography
from noisychannel.text.tokens import (
    UNSPACED,
    Kind,
)

# ln of how much rarer an error is in a word with a capital, to a channel that knows none.
CAPITALISED_ERROR = -2.0
# ln Pr[a word is written with a first letter in the other case than the n-gram's].
OTHER_CASE = -3.0
_MOST_DIGITS_IN_PROSE = 0.2
_NUMBER = regex.compile(r"\d+")
_LETTER = regex.compile(r"\p{L}")
_ENDS_SENTENCE = regex.compile(r"\p{Sentence_Terminal}[\p{Pe}\p{Pf}\"']* $")


class CharacterProposer(Proposer):
    """The units are pieces."""

    def __init__(
        self, channel: Channel, automaton: Automaton, weight: float, beam: float | None
    ) -> None:
        self.ngram = as_ngram(automaton)
        self._scores = PieceScores(channel)
        self._automaton = automaton
        self._ids = {symbol: number for number, symbol in enumerate(automaton.symbols)}
        frequencies = np.exp(unigram_log_probs(self.ngram, len(self._ids)))
        self._rules = CaseRules.for_letters(dict(zip(self._ids, frequencies, strict=False)))
        self._has_capitals = any(symbol.isupper() for symbol in self._ids)
        self._care = Care(channel)
        self._orthography = Orthography(self._rules, self._care.known.union(self._ids))
        self._cutter = Cutter(
            self._care, self._orthography, self._ids, not self._has_broken_words()
        )
        self._parser = StretchParser(channel, automaton, weight, beam)
        digits = sum(frequencies[at] for symbol, at in self._ids.items() if symbol.isdigit())
        self._is_of_prose = digits < _MOST_DIGITS_IN_PROSE

    def _has_broken_words(self) -> bool:
        """Whether the n-gram learned from printed lines, in which a hyphen is usually the last."""
        hyphens = [self._ids[symbol] for symbol in "-¬⸗" if symbol in self._ids]
        root = np.array([self.ngram.root])
        uses = 0.0
        endings = 0.0
        for hyphen in hyphens:
            uses += math.exp(spell_from(self.ngram, root, [hyphen])[1].item())
            endings += math.exp(spell_from(self.ngram, root, [hyphen, END])[1].item())
        return endings > uses / 3

    def _symbols(self, text: str) -> tuple[int, ...]:
        return tuple(map(self._ids.get, text, itertools.repeat(self._automaton.unknown_id)))

    def _forms(self, written: str) -> dict[str, float]:
        """The cases in which the n-gram may read some text, each with its score."""
        reading = self._orthography.reading(written)
        folded = self._rules.lower(reading)
        if not self._has_capitals:
            return {folded: 0.0, reading.lower(): 0.0}  # Training folds by the usual rules.
        if case_of(reading) is Case.UPPER:
            small = (folded, folded.replace("ss", "ß"))
            return dict.fromkeys((reading, *small, *map(self._rules.capitalised, small)), 0.0)
        if not reading[:1].isalpha() or not self._care.folds(self._rules.upper(reading[0])):
            return {reading: 0.0}
        # A channel without capitals cannot say that the writer's are not the n-gram's.
        if reading != folded:
            return {reading: 0.0, folded: OTHER_CASE}
        return {self._rules.capitalised(reading): OTHER_CASE, reading: 0.0}

    def units(self, passage: Passage) -> list[Unit]:
        text = passage.text
        pieces = list(self._cutter.pieces(passage))
        changeable = [at for at, piece in enumerate(pieces) if piece.reading]
        words = [at for at in changeable if pieces[at].kind is not Kind.MARK] or changeable
        log_copies = self._scores.copies([pieces[at].reading for at in words])
        mentions = {
            at: Mention(score) for at, score in zip(words, log_copies.tolist(), strict=True)
        }
        choices = list(self._as_they_are(pieces, text))
        for first, choice in self._changes(pieces, text):
            choices[first].append(choice)
        choices[0] = [as_first(choice, self.ngram) for choice in choices[0]]
        return [
            Unit(piece.start, piece.end, choices[at], mentions.get(at))
            for at, piece in enumerate(pieces)
        ]

    def _as_they_are(self, pieces: list[Piece], text: str) -> Iterator[list[Choice]]:
        """For each piece, the choices that leave it alone. Pieces that are alike share them."""

        @functools.cache
        def unchanged(written: str) -> list[Choice]:
            return [Choice(1, symbols, None, score) for symbols, score in self._spellings(written)]

        for piece in pieces:
            if piece.kind is Kind.BREAK:
                yield self._at_break(piece, text)
            else:
                yield list(unchanged(text[piece.start : piece.end]))

    def _at_break(self, piece: Piece, text: str) -> list[Choice]:
        """A line break is no evidence that a sentence ends there, or that it goes on."""
        choices = [Choice(1, (END,))]
        if " " in self._ids:
            choices.append(Choice(1, self._symbols(" ")))
        if UNSPACED.search(text, max(piece.start - 1, 0), piece.start):
            choices.append(Choice(1, ()))
        return choices

    def _spellings(self, written: str) -> list[tuple[tuple[int, ...], float]]:
        """Each form's symbols and score. The space after a full stop may also end a sentence."""
        spellings = [(self._symbols(form), score) for form, score in self._forms(written).items()]
        if _ENDS_SENTENCE.search(written):
            spellings += [((*symbols[:-1], END), score) for symbols, score in spellings]
        return spellings

    def _changes(self, pieces: list[Piece], text: str) -> Iterator[tuple[int, Choice]]:
        """The choices that the proposals make, each with its first piece."""
        proposals = []
        noisy = []
        for proposal in self._parser.proposals(pieces):
            reading = "".join(piece.reading for piece in pieces[proposal.first : proposal.end])
            if self._allows(reading, proposal.clean):
                proposals.append(proposal)
                noisy.append(reading)
        clean = [proposal.clean for proposal in proposals]
        # With a symbol on either side, the channel sees each edit in its context.
        before = [pieces[first - 1].reading[-1:] for first, _, _ in proposals]
        after = [pieces[end].reading[:1] for _, end, _ in proposals]
        clean_in_place = ["".join(parts) for parts in zip(before, clean, after, strict=True)]
        noisy_in_place = ["".join(parts) for parts in zip(before, noisy, after, strict=True)]
        log_ratios = self._scores.errors(clean_in_place, noisy_in_place)
        copies = self._scores.copies([*noisy_in_place, *clean, *noisy])
        log_copies_in_place, log_copies, log_noisy_copies = copies.reshape(3, -1).tolist()
        log_ratios -= log_copies_in_place
        spellings = functools.cache(lambda old, new: self._spellings(self.rewrite(old, new)))
        for at in np.flatnonzero(log_ratios > -math.inf).tolist():
            first, end, _ = proposals[at]
            written = text[pieces[first].start : pieces[end - 1].end]
            log_ratio = float(log_ratios[at])
            if self._care.folds(written) and case_of(written) is not Case.UPPER:
                log_ratio += CAPITALISED_ERROR
            by_channel = (log_ratio, log_copies[at], log_noisy_copies[at])
            for symbols, score in spellings(written, clean[at]):
                yield first, Choice(end - first, symbols, clean[at], score, *by_channel)

    def _allows(self, noisy: str, clean: str) -> bool:
        """An n-gram of prose knows which numbers are common, but not which one was meant."""
        before = _NUMBER.findall(noisy)
        after = _NUMBER.findall(clean)
        if self._is_of_prose and before and after and before != after and not _LETTER.search(noisy):
            return False
        return self._care.allows(noisy, clean)

    def rewrite(self, written: str, clean: str) -> str:
        reading = self._orthography.reading(written)
        if self._care.folds(reading):
            return self._orthography.rewrite(written, clean, case_of(reading))
        return clean if reading == written else self._orthography.rewrite(written, clean, None)
