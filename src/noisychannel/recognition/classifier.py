"""Tsai and Fu's Bayes classifier, over any sources."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from noisychannel.alphabet import as_batch
from noisychannel.channels.base import Channel
from noisychannel.channels.deformation import Deformation
from noisychannel.errors import InputError
from noisychannel.recognition.automaton_parser import AutomatonParser
from noisychannel.recognition.grammar_parser import GrammarParser
from noisychannel.recognition.recognizer import Recognizer, SourceLike
from noisychannel.recognition.tree_parser import TreeParser
from noisychannel.sources.automaton import Automaton, log_priors
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.trees import Tree

Model = Channel | Deformation | None


def _channel(model: Any) -> Channel:
    if not isinstance(model, Channel):
        raise InputError("a lexicon or an automaton needs a channel as its model.")
    return model


def _scorer(source: SourceLike, model: Model, beam: float) -> Callable[[list[Any]], Tensor]:
    """A function from inputs to their negated Bayes distances from one class."""
    if isinstance(source, Grammar):
        return lambda inputs: (
            -(TreeParser if isinstance(inputs[0], Tree) else GrammarParser)(source, model)
            .distance(inputs)
            .cpu()
        )
    search = (
        AutomatonParser(_channel(model), source, beam=beam).parse
        if isinstance(source, Automaton)
        else Recognizer(_channel(model), source).recognize
    )
    return lambda inputs: torch.tensor(
        [found[0].log_prob if found else -math.inf for found in search(inputs)], dtype=torch.float64
    )


class Classifier:
    """Chooses the class with the highest prior times exp(-Bayes distance).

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
        self._log_joint: Callable[[list[Any]], Tensor]
        if isinstance(classes, Automaton):
            if not classes.labels or priors is not None:
                raise InputError(
                    "a single automaton must come from Automaton.merge, which takes the priors."
                )
            merged = AutomatonParser(_channel(model), classes, beam=beam)
            self.labels = classes.labels
            self._log_joint = lambda inputs: torch.from_numpy(merged.class_log_probs(inputs))
            return
        self.labels = tuple(classes)
        log_prior = torch.from_numpy(log_priors(self.labels, priors))
        if isinstance(model, Mapping) and set(model) != set(classes):
            raise InputError("there must be one model for each class.")
        scorers = [
            _scorer(source, model[label] if isinstance(model, Mapping) else model, beam)
            for label, source in classes.items()
        ]
        self._log_joint = lambda inputs: (
            torch.stack([scorer(inputs) for scorer in scorers], 1) + log_prior
        )

    @torch.no_grad()
    def posteriors(self, inputs: Sequence[Any]) -> Tensor:
        """``[input, class]``, in the order of ``labels``. A row is zero if no class has a parse."""
        inputs = as_batch(inputs, "inputs")
        if not inputs:
            return torch.zeros(0, len(self.labels), dtype=torch.float64)
        joint = self._log_joint(inputs)
        return joint.softmax(1).masked_fill(joint == -math.inf, 0.0)

    def classify(self, inputs: Sequence[Any]) -> list[str | None]:
        """The likeliest label for each input, or None if no class has a parse."""
        best, labels = self.posteriors(inputs).max(1)
        return [
            self.labels[label] if p > 0 else None
            for p, label in zip(best.tolist(), labels.tolist(), strict=True)
        ]
