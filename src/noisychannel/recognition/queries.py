"""How a line is put to a source of whole strings, and how the answer is put back."""

import re
import unicodedata
from typing import NamedTuple

from noisychannel.channels.channel import Channel
from noisychannel.recognition.care import Care
from noisychannel.recognition.one_word import WordRules
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.grammar_notation import Terminal
from noisychannel.sources.lexicon import Lexicon
from noisychannel.text.case import Case, CaseRules, case_of
from noisychannel.text.orthography import Orthography

_BETWEEN_SPACES = re.compile(r"\S+")

WholeSource = Lexicon | Automaton | Grammar


def _entries(source: WholeSource) -> list[str]:
    """The source's words, symbols or terminals."""
    if isinstance(source, Lexicon):
        return ["".join(word) for word in source]
    if isinstance(source, Automaton):
        return list(source.symbols)
    return [part for rule in source.rules for part in rule.right if isinstance(part, Terminal)]


class Query(NamedTuple):
    """The part of a line that may be corrected, ``line[start:end]``.

    Attributes:
        forms: the ways to ask for it: as it is written, and in the cases that the source may have.
    """

    start: int
    end: int
    forms: list[str]


class Phrasing:
    """For one channel of characters and one source.

    Attributes:
        searched: what to search. It is the source, or a lexicon in lower case if the channel knows
            none of the capitals.
        word_rules: for a lexicon of ordinary words. To any other source every line is garbled.
    """

    def __init__(self, channel: Channel, source: WholeSource) -> None:
        text = unicodedata.normalize("NFC", "".join(_entries(source)))
        self._rules = CaseRules.for_text(text)
        self._care = Care(channel)
        known = self._care.known | frozenset(text)
        self._orthography = Orthography(self._rules, known)
        self.searched = source
        self.word_rules = None
        self._own_forms: dict[str, str] = {}
        if isinstance(source, Lexicon) and source.is_of_words():
            self.word_rules = WordRules(source, self._care, self._rules, known)
            if text != self._rules.lower(text) and not self._care.knows_capitals:
                self.searched = self._in_lower_case(source)
                text = self._rules.lower(text)
        self._has_capitals = any(symbol.isupper() for symbol in set(text))
        self._has_small_letters = any(symbol.islower() for symbol in set(text))

    def _in_lower_case(self, lexicon: Lexicon) -> Lexicon:
        """It notes each word's own form: the commonest, or in a tie the one in lower case."""
        counts: dict[str, float] = {}
        forms = sorted((count, "".join(word)) for word, count in lexicon.items())
        shows_case = not "".join(form for _, form in forms).isupper()
        for count, form in forms:
            word = self._rules.lower(form)
            counts[word] = counts.get(word, 0) + count
            if shows_case:
                self._own_forms[word] = form
        return Lexicon(counts)

    def query(self, line: str) -> Query | None:
        """None for a line that is not a word at all, such as a number or an address."""
        start, end = self.word_rules.core(line) if self.word_rules else (0, len(line))
        reading = self._orthography.reading(line[start:end])
        if self.word_rules and not self.word_rules.may_be_word(reading):
            return None
        return Query(start, end, self._forms(reading))

    def _forms(self, reading: str) -> list[str]:
        folded = self._rules.lower(reading)
        if self._has_small_letters and not self._has_capitals and self._care.folds(reading):
            return [folded]
        forms = [reading]
        if self._has_small_letters:
            forms.append(folded)
        elif self._has_capitals:
            forms.append(self._rules.upper(reading))
        if self._has_capitals and self._has_small_letters and case_of(reading) is Case.UPPER:
            forms.append("".join(self._rules.laid_over(Case.CAPITALISED, folded)))
        return list(dict.fromkeys(forms))

    def put_back(self, written: str, form: str, clean: str) -> str:
        """``clean``, the answer to one form of ``written``, in the writer's case and marks."""
        reading = self._orthography.reading(written)
        if form == reading and self._judges_case(reading):
            return clean if written == reading else self._orthography.rewrite(written, clean, None)
        if self._rules.lower(clean) == self._rules.lower(reading):
            return written
        if not self._has_small_letters:
            clean = self._rules.lower(clean)
        return self._in_case_of(written, self._own_forms.get(clean, clean))

    def _judges_case(self, reading: str) -> bool:
        """Whether the search has chosen the answer's case too, or there is none to choose."""
        if self._own_forms:
            return False
        has_no_capital = reading == self._rules.lower(reading)
        return has_no_capital or (self._has_capitals and not self._care.folds(reading))

    def _in_case_of(self, written: str, clean: str) -> str:
        """Word by word, if the two have as many."""
        old_words = _BETWEEN_SPACES.findall(written)
        new_words = _BETWEEN_SPACES.findall(clean)
        if len(old_words) != len(new_words):
            return self._orthography.rewrite(written, clean, case_of(written))
        rewritten = (
            self._orthography.rewrite(old, new, case_of(old))
            for old, new in zip(old_words, new_words, strict=True)
        )
        return _BETWEEN_SPACES.sub(lambda _: next(rewritten), clean)
