"""A model of running text, word by word, for a channel of characters."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from noisychannel import model_file
from noisychannel.alphabet import Strings, as_batch
from noisychannel.atomic import PathLike
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats
from noisychannel.kernels.lattice import END, RESET, spell_each
from noisychannel.model_file import Record, check
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.backoff_ngram import as_ngram, is_ngram, unigram_log_probs
from noisychannel.sources.spelling import Spelling
from noisychannel.sources.word_tokens import (
    NUMBER,
    SENTENCE_BREAK,
    VERBATIM,
    named_tokens,
    vocabulary_orthography,
)
from noisychannel.text.case import CaseRules
from noisychannel.text.tokens import Splitter

_SHORTEST_PART = 4  # Of a compound. Shorter words run together by a slip.
_LONGEST_PART = 30
_SAMPLED_WORDS = 5000
_FEWEST_COMPOUNDS = 1e-4
_MOST_COMPOUNDS = 0.5


class Capitals(NamedTuple):
    """How the words of a vocabulary are written inside a sentence.

    Attributes:
        shares: ``[word + 1]``, how often each has a capital. The last is for unknown words.
        forms: by word in lower case, its own spelling if that has a capital, as in Paris or NASA.
    """

    rules: CaseRules
    shares: Floats
    forms: dict[str, str]


def is_word(name: str) -> bool:
    """Whether an entry of a vocabulary is a word, and not a mark or a class."""
    return not name.startswith("<") and any(map(str.isalpha, name))


def _folded(name: str, rules: CaseRules) -> str:
    """If that changes nothing it is the same object, so that a vocabulary is held only once."""
    folded = rules.lower(name).replace("’", "'")
    return name if folded == name else folded


class WordModel:
    """An n-gram of words with an open vocabulary. It ignores case.

    A word outside the vocabulary has the probability of that class, times that of its form::

        Pr[word | context] = Pr[unknown | context] ((1 - s) spelling(word) + s compound(word))

    where s is the share of the vocabulary that is two of its own words in one.

    Make one with ``fit_word_model``, or pass an ARPA file of words to a ``Recognizer``.

    Attributes:
        interpolation_weights: by component, (occupancy, weight) pairs.
    """

    kind = "words"

    def __init__(self, automaton: Automaton, spelling: Spelling, capitals: Capitals) -> None:
        self.automaton = automaton
        self.spelling = spelling
        self.capitals = capitals
        self.ngram = as_ngram(automaton)
        self.unknown_id = automaton.unknown_id
        self.unigrams = unigram_log_probs(self.ngram, len(automaton.symbols))
        # An ARPA file may have several spellings of a word. ``ids`` has the commonest.
        folded = [_folded(symbol, capitals.rules) for symbol in automaton.symbols]
        rarest_first = np.argsort(self.unigrams[: self.unknown_id], kind="stable").tolist()
        possible = self.unigrams > -math.inf
        self.ids: dict[str, int] = {folded[at]: at for at in rarest_first if possible[at]}
        self.spellings: dict[int, list[int]] = {}
        for at in rarest_first:
            commonest = self.ids.get(folded[at], at)
            if possible[at] and commonest != at:
                self.spellings.setdefault(commonest, [commonest]).append(at)

    @property
    def interpolation_weights(self) -> dict[str, list[tuple[float, float]]]:
        return self.automaton.interpolation_weights

    @functools.cached_property
    def words(self) -> list[str]:
        """The vocabulary, in lower case."""
        return [name for name in self.ids if is_word(name)]

    @functools.cached_property
    def letters(self) -> frozenset[str]:
        return frozenset("".join(self.words))

    def __len__(self) -> int:
        return len(self.words)

    def __repr__(self) -> str:
        return f"WordModel({len(self):,} words, {len(self.automaton):,} contexts)"

    def log_priors(self, words: Sequence[str]) -> Floats:
        """ln Pr[word] without context, ``[word]``, for words of the vocabulary."""
        return self.unigrams[np.fromiter(map(self.ids.__getitem__, words), np.int64, len(words))]

    @functools.cached_property
    def _log_unknown_spellings(self) -> float:
        return math.log(unknown_spellings(self.spelling.log_probs(self.words)))

    def unknown_log_probs(self, words: Sequence[str]) -> Floats:
        """ln Pr[word | it is unknown], ``[word]``: as letters, or as two known words in one."""
        spelled = self.spelling.log_probs(words) - self._log_unknown_spellings
        share = self._compound_share
        compounds = np.array([self._compound_prob(word) for word in words])
        with np.errstate(divide="ignore"):
            as_compound = np.log(share * compounds)
        return np.asarray(np.logaddexp(math.log1p(-share) + spelled, as_compound))

    @functools.cached_property
    def _part_probs(self) -> Floats:
        """The distribution of each half of a compound, ``[symbol + 1]``."""
        parts = [self.ids[word] for word in self.words if len(word) >= _SHORTEST_PART]
        probs = np.zeros(len(self.unigrams))
        probs[parts] = np.exp(self.unigrams[parts])
        probs[parts] /= probs[parts].sum()
        return probs

    @functools.cached_property
    def _compound_share(self) -> float:
        sample = self.words[:: len(self.words) // _SAMPLED_WORDS + 1]
        share = np.mean([self._compound_prob(word) > 0 for word in sample])
        return float(np.clip(share, _FEWEST_COMPOUNDS, _MOST_COMPOUNDS))

    def _compound_prob(self, word: str) -> float:
        ids = self.ids
        probs = self._part_probs
        cuts = range(_SHORTEST_PART, min(len(word) - _SHORTEST_PART, _LONGEST_PART) + 1)
        halves = [(word[:cut], word[cut:]) for cut in cuts if word[:cut] in ids]
        return sum(probs[ids[head]] * probs[ids[tail]] for head, tail in halves if tail in ids)

    def class_symbol(self, name: str) -> int:
        """The n-gram's symbol for a mark or a class. What it does not know breaks the context."""
        if name == SENTENCE_BREAK:
            return END
        return self.ids.get(name, self.unknown_id if name in (NUMBER, VERBATIM) else RESET)

    def _symbol_as_written(self, word: str, written: str) -> int:
        commonest = self.ids.get(word, self.unknown_id)
        others = self.spellings.get(commonest, ())
        return next((at for at in others if self.automaton.symbols[at] == written), commonest)

    def log_prob(self, clean: Iterable[str]) -> Tensor:
        """ln Pr[U], ``[string]``, up to the spelling of numbers, addresses and unknown marks."""
        orthography = vocabulary_orthography(self.capitals.rules)
        splitter = Splitter()
        symbols = []
        lengths = []
        unknown_words = []
        owners = []
        for number, text in enumerate(as_batch(clean, "clean")):
            if not isinstance(text, str):
                raise InputError(f"a word model takes strings, not {text!r:.60}.")
            named = list(named_tokens(splitter.split(text)))
            lengths.append(len(named))
            for token in named:
                if not token.is_word:
                    symbols.append(self.class_symbol(token.name))
                    continue
                word = self.capitals.rules.lower(orthography.reading(token.name))
                symbols.append(self._symbol_as_written(word, token.name))
                if word not in self.ids:
                    unknown_words.append(word)
                    owners.append(number)
        strings = Strings.of(np.array(symbols), np.array(lengths, np.int64))
        starts = np.full(len(lengths), self.ngram.start, np.int64)
        _, log_probs = spell_each(self.ngram, starts, strings.ids, strings.offsets)
        np.add.at(log_probs, np.array(owners, np.int64), self.unknown_log_probs(unknown_words))
        return torch.from_numpy(log_probs)

    def save(self, path: PathLike) -> None:
        """Write one safetensors file, which ``load`` reads."""
        fields = {"turkic": self.capitals.rules.turkic, "forms": list(self.capitals.forms.values())}
        record = Record(self.kind, fields, {"capital_shares": torch.tensor(self.capitals.shares)})
        record.add_part("ngram", self.automaton.to_record())
        record.add_part("spelling", self.spelling.automaton.to_record())
        model_file.write(path, record)

    @classmethod
    def from_record(cls, record: Record) -> "WordModel":
        automaton = Automaton.from_record(record.part("ngram"))
        spelling = Automaton.from_record(record.part("spelling"))
        check(is_ngram(automaton) and is_ngram(spelling), "it holds no n-gram")
        check(not any("\n" in word for word in automaton.symbols), "a word has a line break")
        shares = record.floats("capital_shares", len(automaton.symbols) + 1).double().numpy()
        check(bool(((shares > 0) & (shares < 1)).all()), "capital_shares is out of range")
        rules = CaseRules(bool(record.fields["turkic"]))
        forms = {rules.lower(str(form)): str(form) for form in record.fields["forms"]}
        return cls(automaton, Spelling(spelling), Capitals(rules, shares, forms))


def unknown_spellings(known_log_probs: Floats) -> float:
    """The spelling model's probability of all the strings but some known words."""
    return max(1 - float(np.exp(known_log_probs).sum()), 1e-6)
