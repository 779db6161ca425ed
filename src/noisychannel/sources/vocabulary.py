"""The words of a text or a lexicon, counted in lower case, with what is known of their capitals."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from noisychannel.kernels.compiler import Floats
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.word_model import Capitals, is_word
from noisychannel.sources.word_tokens import vocabulary_orthography
from noisychannel.text.case import CaseRules
from noisychannel.text.tokens import Kind, Splitter

# How often a word has a capital inside a sentence, if nothing shows that, and if it is unknown.
_USUAL_CAPITALS = 0.05
_UNKNOWN_CAPITALS = 0.6
# People write names in lower case and headings in capitals, whatever the training text did.
_FEWEST_CAPITALS = 0.003
_MOST_CAPITALS = 0.8
_OWN_FORM_SHARE = 0.96  # One use is too few, and a word such as Government has both forms.
_LEXICON_WITNESSES = 2.0  # A lexicon that has capitals counts as so many uses of each word.


class Vocabulary:
    """Numbers words and marks as they come."""

    def __init__(self, rules: CaseRules) -> None:
        self.rules = rules
        self.ids: dict[str, int] = {}
        self._orthography = vocabulary_orthography(rules)
        # By word, and then by written form, the uses that show its case.
        self._uses: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))

    def __len__(self) -> int:
        return len(self.ids)

    def id_of_class(self, name: str) -> int:
        return self.ids.setdefault(name, len(self.ids))

    def id_of_word(self, written: str) -> int:
        return self.id_of_class(self.rules.lower(self._orthography.reading(written)))

    def note_case(self, written: str, uses: float) -> None:
        """The word was written so, this often, where its place did not call for a capital."""
        self._uses[self.id_of_word(written)][self._orthography.reading(written)] += uses

    def add_lexicon(self, lexicon: Lexicon) -> dict[int, float]:
        """Returns the lexicon's probabilities, by id. A phrase counts for each of its words."""
        splitter = Splitter()
        by_form: dict[str, float] = defaultdict(float)
        for entry, prob in zip(lexicon, lexicon.probs().tolist(), strict=True):
            text = "".join(entry)
            if prob and text.isalpha():
                by_form[text] += prob
            elif prob:
                for token in splitter.split(text):
                    if token.kind is Kind.WORD:
                        by_form[token.text] += prob
        probs: dict[int, float] = defaultdict(float)
        ids = [self.id_of_word(form) for form in by_form]
        for word, prob in zip(ids, by_form.values(), strict=True):
            probs[word] += prob
        if _shows_case(by_form):
            for word, (form, prob) in zip(ids, by_form.items(), strict=True):
                self.note_case(form, _LEXICON_WITNESSES * prob / probs[word])
        return probs

    def words(self) -> list[str]:
        return [name for name in self.ids if is_word(name)]

    def capitals(self) -> Capitals:
        names = list(self.ids)
        uses = np.zeros(len(names))
        with_capitals = np.zeros(len(names))
        forms = {}
        for word, by_form in self._uses.items():
            uses[word] = sum(by_form.values())
            with_capitals[word] = uses[word] - by_form.get(names[word], 0.0)
            if with_capitals[word] >= _OWN_FORM_SHARE * (uses[word] + _USUAL_CAPITALS):
                forms[names[word]] = max(by_form, key=by_form.__getitem__)
        shares = (with_capitals + _USUAL_CAPITALS) / (uses + 1)
        return Capitals(self.rules, with_unknown_share(shares), forms)


def with_unknown_share(shares: Floats) -> Floats:
    """The shares of capitals within their limits, and then that of unknown words."""
    return np.append(shares.clip(_FEWEST_CAPITALS, _MOST_CAPITALS), _UNKNOWN_CAPITALS)


def usual_capitals(words: int) -> Floats:
    return with_unknown_share(np.full(words, _USUAL_CAPITALS))


def _shows_case(forms: Iterable[str]) -> bool:
    """A list that is all in one case does not say how its words are written."""
    text = "".join(forms)
    return not (text.islower() or text.isupper())
