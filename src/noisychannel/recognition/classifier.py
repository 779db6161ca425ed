"""Tsai and Fu's Bayes classifier, over any sources."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from noisychannel.alphabet import Text, as_batch
from noisychannel.channels.channel import Channel
from noisychannel.channels.deformation import Deformation
from noisychannel.errors import InputError
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.grammar_parser import GrammarParser
from noisychannel.recognition.rescoring import LINES_AT_ONCE, Rescorer
from noisychannel.recognition.search import Search
from noisychannel.recognition.searches import AutomatonSearch, SourceLike, as_source, search_for
from noisychannel.recognition.tree_parser import TreeParser
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.automaton_merging import log_priors
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.trees import Tree

Model = Channel | Deformation | None


def _needs_channel() -> InputError:
    return InputError("a lexicon or an automaton needs a channel as its model.")


def _best_scores(ranked: list[list[Candidate]]) -> Tensor:
    scores = [candidates[0].log_prob if candidates else -math.inf for candidates in ranked]
    return torch.tensor(scores, dtype=torch.float64)


class _Class:
    """One class's source and noise.

    Args:
        rescorer: for the model, if that is a channel.
    """

    def __init__(
        self, source: SourceLike, model: Model, rescorer: Rescorer | None, beam: float
    ) -> None:
        self.source = as_source(source, None if rescorer is None else rescorer.channel)
        self.model = model
        self.rescorer = rescorer
        self.beam = beam
        self._search: Search | None = None
        if not isinstance(self.source, Grammar):
            if rescorer is None:
                raise _needs_channel()
            self._search = search_for(rescorer.channel, self.source, 1.0, beam)

    def scores(self, inputs: list[Any]) -> Tensor:
        """ln Pr[U] + ln Pr[input | U] for the class's best U, ``[input]``."""
        trees = isinstance(inputs[0], Tree)
        if isinstance(self.source, Grammar) and (trees or self.rescorer is None):
            parser = TreeParser if trees else GrammarParser
            return -parser(self.source, self.model).distance(inputs).cpu().double()
        assert self.rescorer is not None
        # A grammar's search waits for the first strings, since a tree grammar has none.
        self._search = self._search or search_for(self.rescorer.channel, self.source, 1.0, None)
        return _best_scores(self.rescorer.candidates(self._search, inputs, 1))


class _SeparateClasses:
    """A source for each class, each searched by itself."""

    def __init__(
        self,
        sources: Mapping[str, SourceLike],
        models: Model | Mapping[str, Model],
        priors: Mapping[str, float] | None,
        beam: float,
    ) -> None:
        self.labels = tuple(sources)
        self._log_priors = torch.from_numpy(log_priors(self.labels, priors))
        by_label = models if isinstance(models, Mapping) else dict.fromkeys(sources, models)
        if set(by_label) != set(sources):
            raise InputError("there must be one model for each class.")
        channels = {model for model in by_label.values() if isinstance(model, Channel)}
        rescorers: dict[Model, Rescorer] = {channel: Rescorer(channel) for channel in channels}
        self._classes = [
            _Class(source, by_label[label], rescorers.get(by_label[label]), beam)
            for label, source in sources.items()
        ]

    def log_joint(self, inputs: list[Any]) -> Tensor:
        """``[input, class]``."""
        scores = [one_class.scores(inputs) for one_class in self._classes]
        return torch.stack(scores, 1) + self._log_priors


class _MergedClasses:
    """One automaton for all the classes, which has their priors built in."""

    def __init__(self, automaton: Automaton, channel: Channel, beam: float) -> None:
        self.labels = automaton.labels
        self._rescorer = Rescorer(channel)
        self._search = AutomatonSearch(self._rescorer.channel, automaton, 1.0, beam)

    def log_joint(self, inputs: list[Text]) -> Tensor:
        """``[input, class]``."""
        step = max(1, LINES_AT_ONCE // len(self.labels))
        ranked = []
        for start in range(0, len(inputs), step):
            batch = inputs[start : start + step]
            by_input = self._search.best_by_class(batch, self._rescorer.n_best)
            repeated = [text for text in batch for _ in self.labels]
            results = [found for by_class in by_input for found in by_class]
            ranked += self._rescorer.rescored(repeated, results)
        return _best_scores(ranked).view(len(inputs), len(self.labels))


class Classifier:
    """Chooses the class with the highest prior times Pr[U] Pr[input | U] for its best pattern U.

    With a channel, a class's score is that of a ``Recognizer``'s best candidate, whatever the kind
    of source. For trees and for other noise it is exp(-Bayes distance). The prior weight is always
    1, since under any other the sources would not sum to the same, and some classes would gain.

    Args:
        classes: a grammar, a lexicon or an automaton for each label; or one merged automaton, which
            has its priors built in. Grammars take strings, sequences of primitives, or trees.
        model: the noise, for all classes or for each label.
        priors: by label; equal by default.
        beam: for automata, the width of the search in nats.
    """

    def __init__(
        self,
        classes: Mapping[str, SourceLike] | Automaton,
        model: Model | Mapping[str, Model] = None,
        priors: Mapping[str, float] | None = None,
        *,
        beam: float = math.inf,
    ) -> None:
        self._classes: _SeparateClasses | _MergedClasses
        if not isinstance(classes, Automaton):
            self._classes = _SeparateClasses(classes, model, priors, beam)
        elif not classes.labels or priors is not None:
            raise InputError(
                "a single automaton must come from Automaton.merge, which takes the priors."
            )
        elif not isinstance(model, Channel):
            raise _needs_channel()
        else:
            self._classes = _MergedClasses(classes, model, beam)
        self.labels = self._classes.labels

    @torch.no_grad()
    def posteriors(self, inputs: Sequence[Any]) -> Tensor:
        """``[input, class]``, in the order of ``labels``. A row is zero if no class has a parse."""
        inputs = as_batch(inputs, "inputs")
        if not inputs:
            return torch.zeros(0, len(self.labels), dtype=torch.float64)
        joint = self._classes.log_joint(inputs)
        return joint.softmax(1).masked_fill(joint == -math.inf, 0.0)

    def classify(self, inputs: Sequence[Any]) -> list[str | None]:
        """The likeliest label for each input, or None if no class has a parse."""
        posteriors, numbers = self.posteriors(inputs).max(1)
        return [
            self.labels[number] if posterior > 0 else None
            for posterior, number in zip(posteriors.tolist(), numbers.tolist(), strict=True)
        ]
