"""The choices under a word model: each word itself, its neighbours, its splits, and its join."""

import enum
import itertools
import math
from typing import NamedTuple

import numpy as np
import regex
from rapidfuzz.distance import OSA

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
from noisychannel.recognition.running.neighbours import (
    LONGEST_CORRECTED,
    Neighbour,
    Neighbourhood,
    NeighbourSearch,
)
from noisychannel.sources.word_model import WordModel
from noisychannel.sources.word_tokens import SENTENCE_BREAK, class_name
from noisychannel.text.case import Case, case_of
from noisychannel.text.clues import (
    SHORT_WORD_LETTERS,
    has_acronym_shape,
    is_among_small_letters,
    may_be_acronym,
    may_be_shortened,
    sentence_starts,
)
from noisychannel.text.orthography import Orthography
from noisychannel.text.tokens import (
    BROKEN_WORD_JOINT,
    UNSPACED,
    Kind,
    Splitter,
    Token,
    end_of_whole_words,
)

# Of the probability of an unknown word without context, about so much is left in context, for the
# words that are not names.
UNKNOWN_IN_CONTEXT = 0.2
# ln of how much rarer it is for a word with a capital of its own, such as a name, to be wrong.
ERROR_IN_NAME = -3.0
# Likewise for a word of one or two letters, of which no source has all.
ERROR_IN_SHORT_WORD = -2.0
# Added to the score for leaving a known word alone. An n-gram backs off too readily to show how
# badly a wrong one fits its context.
KNOWN_WORD = -1.0
_WEIGHT_WITHOUT_CONTEXT = 0.8  # Of the source, when neighbours are chosen.
_LETTERS_PER_EDIT = 2
_LETTERS_PER_EDIT_IF_MARKED = 4
_REMEMBERED_WORDS = 50_000
_JOINT = regex.compile(BROKEN_WORD_JOINT)

_NOTHING = Choice(1, ())
_SENTENCE_ENDS = Choice(1, (END,))


class _Place(enum.IntEnum):
    """What a word's place says of its case. It is an integer, as those are quick to hash."""

    START = enum.auto()  # Any word may have a capital here.
    INSIDE = enum.auto()  # A capital is the word's own.
    FIXED = enum.auto()  # The word must stay as it is.


_Key = tuple[str, _Place]  # A word as it is written, and its place.


class _Word(NamedTuple):
    choices: tuple[Choice, ...]
    mention: Mention | None


def _is_name(written: str, place: _Place) -> bool:
    return (place is _Place.INSIDE and written[0].isupper()) or has_acronym_shape(written)


def _place_of_capitals(word: Token, text: str) -> _Place:
    if may_be_acronym(word, text):
        return _Place.FIXED
    return _Place.INSIDE if is_among_small_letters(word, text) else _Place.START


class WordProposer(Proposer):
    """The units are tokens.

    Args:
        isolated: whether each line is one word, which is neither split nor joined.
    """

    def __init__(self, channel: Channel, model: WordModel, weight: float, isolated: bool) -> None:
        self.ngram = model.ngram
        self.unknown_share = UNKNOWN_IN_CONTEXT * math.exp(model.unigrams[model.unknown_id])
        self.model = model
        self._isolated = isolated
        self._care = Care(channel)
        self._rules = model.capitals.rules
        self._orthography = Orthography(self._rules, (self._care.known | model.letters) - {"’"})
        self._splitter = Splitter(self._care.in_words)
        self._search = NeighbourSearch(channel, model, self._care, weight * _WEIGHT_WITHOUT_CONTEXT)
        self._log_capital = np.log(model.capitals.shares)
        self._log_no_capital = np.log1p(-model.capitals.shares)
        self._words: dict[_Key, _Word] = {}

    def units(self, passage: Passage) -> list[Unit]:
        tokens = self._splitter.split(passage.text, join_broken_words=not self._isolated)
        keys = self._keys(tokens, passage)
        words = self._look_up(list(dict.fromkeys(keys.values())))
        units = []
        previous = ""
        for at, token in enumerate(tokens):
            if token.kind is Kind.WORD:
                word = words[keys[at]]
                units.append(Unit(token.start, token.end, word.choices, word.mention))
                previous = ""
                continue
            name = "\n" if token.kind is Kind.BREAK else class_name(token)
            choices = self._between_words(name, after_end=previous == SENTENCE_BREAK)
            units.append(Unit(token.start, token.end, choices))
            previous = name
        first_choices = [as_first(choice, self.ngram) for choice in units[0].choices]
        units[0] = units[0]._replace(choices=first_choices)
        if not self._isolated:
            self._add_joins(units, tokens, keys, passage.text)
        return units

    def _between_words(self, name: str, after_end: bool) -> tuple[Choice, ...]:
        if after_end and name in ("\n", SENTENCE_BREAK):
            return (_NOTHING,)
        if name != "\n":
            return (Choice(1, (self.model.class_symbol(name),)),)
        # A line break is no evidence that a sentence ends there, or that it goes on.
        return (_SENTENCE_ENDS,) if self._isolated else (_NOTHING, _SENTENCE_ENDS)

    def _keys(self, tokens: list[Token], passage: Passage) -> dict[int, _Key]:
        """For each word, by its number among the tokens."""
        text = passage.text
        finished = len(text) if self._isolated else end_of_whole_words(text)
        keys = {}
        for at, (token, at_start) in enumerate(zip(tokens, sentence_starts(tokens), strict=True)):
            if token.kind is not Kind.WORD:
                continue
            place = _Place.START if at_start or self._isolated else _Place.INSIDE
            is_kept = any(passage.frozen[token.start : token.end]) or token.end > finished
            if is_kept or may_be_shortened(token, text):
                place = _Place.FIXED
            elif not self._isolated and case_of(token.text) is Case.UPPER:
                place = _place_of_capitals(token, text)
            keys[at] = (token.text, place)
        return keys

    def _look_up(self, keys: list[_Key]) -> dict[_Key, _Word]:
        """The words' choices, which are searched for together and then remembered."""
        known = self._words if len(self._words) < _REMEMBERED_WORDS else {}
        new = [key for key in keys if key not in known]
        queries = {key: self._query(*key) for key in new}
        readings = list(dict.fromkeys(filter(None, queries.values())))
        around = self._search.around(readings, splits=not self._isolated) if readings else []
        neighbourhoods = dict(zip(readings, around, strict=True))
        for key, query in queries.items():
            known[key] = self._word(*key, neighbourhoods.get(query))
        self._words = known
        return known

    def _query(self, written: str, place: _Place) -> str:
        """What the channel is taken to have put out; empty if the word must stay as it is."""
        reading = self._orthography.reading(written)
        if place is _Place.FIXED or len(reading) > LONGEST_CORRECTED or UNSPACED.search(reading):
            return ""
        if case_of(reading) is Case.MIXED:  # A name or code, unless the channel garbles case.
            return "" if self._care.folds(reading) else self._rules.lower(reading[0]) + reading[1:]
        folded = self._rules.lower(reading)
        if "\n" in written and folded not in self.model.ids:
            halves = (self._orthography.reading(half) for half in _JOINT.split(written))
            if all(self._rules.lower(half) in self.model.ids for half in halves):
                return ""  # A compound, whose hyphen is its own.
        return folded

    def _word(self, written: str, place: _Place, around: Neighbourhood | None) -> _Word:
        model = self.model
        reading = self._rules.lower(self._orthography.reading(written))
        symbol = model.ids.get(reading, model.unknown_id)
        if around is None:
            return _Word(self._in_each_spelling([Choice(1, (symbol,))]), None)
        source_score = around.log_spelling + self._case_score(written, place, symbol)
        if symbol != model.unknown_id:
            source_score += KNOWN_WORD
        choices = [Choice(1, (symbol,), None, source_score)]
        most_edits = self._most_edits(written, len(reading))
        for neighbour in around.neighbours:
            splits_broken_word = " " in neighbour.clean and "\n" in written
            if OSA.distance(reading, neighbour.clean) <= most_edits and not splits_broken_word:
                choices.append(self._choice(1, written, place, neighbour))
        is_unknown = symbol == model.unknown_id and not _is_name(written, place)
        mention = Mention(around.log_copy, reading, around.log_prior, is_unknown)
        return _Word(self._in_each_spelling(choices), mention)

    def _most_edits(self, written: str, letters: int) -> int:
        """Beyond this a word is replaced, not corrected, however odd the source finds it."""
        has_apostrophe = "'" in written or "’" in written
        is_marked = has_apostrophe or case_of(written) is Case.CAPITALISED
        if is_marked and not self._care.knows_running_text:
            return max(1, letters // _LETTERS_PER_EDIT_IF_MARKED)
        return max(2, letters // _LETTERS_PER_EDIT)

    def _in_each_spelling(self, choices: list[Choice]) -> tuple[Choice, ...]:
        """With The beside the, if the n-gram has both."""
        spellings = self.model.spellings
        if not any(symbol in spellings for choice in choices for symbol in choice.symbols):
            return tuple(choices)
        return tuple(
            choice._replace(symbols=symbols)
            for choice in choices
            for symbols in itertools.product(*(spellings.get(s, [s]) for s in choice.symbols))
        )

    def _case_score(self, written: str, place: _Place, symbol: int) -> float:
        """ln Pr[the word has a capital, or has none | the word is ``symbol``]."""
        if place is not _Place.INSIDE:
            return 0.0
        log_probs = self._log_capital if written[0].isupper() else self._log_no_capital
        return float(log_probs[symbol])

    def _choice(self, span: int, written: str, place: _Place, neighbour: Neighbour) -> Choice:
        symbols = tuple([self.model.ids[word] for word in neighbour.clean.split(" ")])
        log_ratio = neighbour.log_ratio
        if _is_name(written, place):
            log_ratio += ERROR_IN_NAME
        if span == 1 and len(written) <= SHORT_WORD_LETTERS:
            log_ratio += ERROR_IN_SHORT_WORD
        return Choice(
            span,
            symbols,
            clean=neighbour.clean,
            source_score=self._case_score(written, place, symbols[0]),
            log_ratio=log_ratio,
            log_copy=neighbour.log_copy,
            log_noisy_copy=neighbour.log_noisy_copy,
        )

    def _add_joins(
        self, units: list[Unit], tokens: list[Token], keys: dict[int, _Key], text: str
    ) -> None:
        """Offer to join two words with one space between them, if that makes a known word."""
        joins = []
        for at, (unit, following) in enumerate(itertools.pairwise(units)):
            if unit.mention is None or following.mention is None:
                continue
            first = unit.mention.word
            second = following.mention.word
            if first + second in self.model.ids:
                written = text[tokens[at].start : tokens[at + 1].end]
                spaced = f"{tokens[at].text} {tokens[at + 1].text}"
                if written == spaced and "\n" not in written and case_of(written) is not Case.MIXED:
                    joins.append((at, first + second, f"{first} {second}"))
        neighbours = self._search.scored([u for _, u, _ in joins], [y for _, _, y in joins])
        for (at, _, _), neighbour in zip(joins, neighbours, strict=True):
            if neighbour is not None:
                choices = (*units[at].choices, self._choice(2, *keys[at], neighbour))
                units[at] = units[at]._replace(choices=choices)

    def rewrite(self, written: str, clean: str) -> str:
        forms = self.model.capitals.forms
        spelled = " ".join(forms.get(word, word) for word in clean.split(" "))
        case = case_of(self._orthography.reading(written))
        if case is Case.MIXED:
            case = Case.CAPITALISED if written[0].isupper() else Case.LOWER
        return self._orthography.rewrite(written, spelled, case)
