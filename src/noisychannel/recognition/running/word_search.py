"""The n best readings of a line under a word model, by the plain Bayes rule."""

import itertools
from collections.abc import Iterator, Sequence

from noisychannel.alphabet import Text
from noisychannel.errors import InputError
from noisychannel.recognition.running.choices import Passage, Unit
from noisychannel.recognition.running.lattice import Conditions, TextLattice
from noisychannel.recognition.running.reviser import Revision, revised
from noisychannel.recognition.running.word_choices import WordProposer
from noisychannel.recognition.search import Found, Hypothesis, Search

# Paths that differ only in where sentences end spell one string, so more are tried than wanted.
_PATHS_PER_STRING = 8


class WordSearch(Search):
    """Searches the lattice of each word's choices, with the channel's own error rate."""

    def __init__(self, proposer: WordProposer, prior_weight: float) -> None:
        self._proposer = proposer
        self._model = proposer.model
        self._prior_weight = prior_weight

    def best(self, noisy: Sequence[Text], n: int) -> Iterator[Found]:
        lines = [text for text in noisy if isinstance(text, str)]
        if len(lines) < len(noisy):
            raise InputError("a word model takes strings, which it splits into words itself.")
        self._units("\n".join(lines))  # The words of all the lines are searched for together.
        readings = [self._readings(line, n) for line in lines]
        log_priors = self._model.log_prob([clean for found in readings for clean in found])
        source_scores = iter((self._prior_weight * log_priors).tolist())
        for found in readings:
            yield Found([Hypothesis(clean, next(source_scores), 0.0) for clean in found])

    def _units(self, text: str) -> list[Unit]:
        return self._proposer.units(Passage(text, bytes(len(text))))

    def _readings(self, line: str, n: int) -> list[str]:
        units = self._units(line)
        plain = Conditions(self._prior_weight, log_factor=0.0)
        lattice = TextLattice(units, self._proposer.ngram, plain)
        readings: dict[str, None] = {}
        for path in itertools.islice(lattice.best_paths(plain), _PATHS_PER_STRING * n):
            revisions = []
            for at in path:
                choice = lattice.choices[at]
                if choice.clean is not None:
                    start = units[lattice.owners[at]].start
                    end = units[lattice.owners[at] + choice.span - 1].end
                    clean = self._proposer.rewrite(line[start:end], choice.clean)
                    revisions.append(Revision(start, end, clean, 1.0))
            readings[revised(line, revisions)] = None
            if len(readings) == n:
                break
        return list(readings)
