"""What Tsai and Fu's string and tree parsers share: the noise on terminals, and training."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from noisychannel.alphabet import Alphabet, as_batch
from noisychannel.channels.base import Channel
from noisychannel.channels.deformation import Deformation
from noisychannel.channels.edit_costs import symbol_tables
from noisychannel.errors import InputError
from noisychannel.estimation.convergence import climb, possible_total
from noisychannel.sources.grammar import Grammar, Rule
from noisychannel.sources.trees import Tree
from noisychannel.trellis.semirings import LOG, MAX, Semiring


class Parse(NamedTuple):
    """The pure pattern nearest to an input.

    Attributes:
        distance: the Bayes distance, -ln of the derivation's and the deformation's probability.
        clean: the pure string, or the pure tree.
        tree: the derivation. Its labels are nonterminals, and a string's leaves are terminals.
        rules: the rules that it uses, leftmost first, each as the user wrote it.
    """

    distance: float
    clean: Any
    tree: Tree
    rules: list[Rule]


class Noise(NamedTuple):
    """Log-probabilities for a batch of observations, laid end to end."""

    emitted: Tensor  # [observation, terminal + 1]; the last column is insertion
    deleted: Tensor  # [terminal]
    stop: Tensor  # Of not inserting, at each terminal and at the end.


class BayesParser(ABC):
    terminals: list[str]

    def __init__(
        self, grammar: Grammar, model: Channel | Deformation | None, prior_weight: float
    ) -> None:
        if not 0 < prior_weight < math.inf:
            raise InputError(
                f"with a grammar, the prior weight must be above 0, not {prior_weight}."
            )
        self.grammar, self.prior_weight = grammar, prior_weight
        self.model = model.as_markov() if isinstance(model, Channel) else model

    @abstractmethod
    def _observations(self, inputs: Sequence[Any]) -> list[Any]:
        """Every symbol or primitive of the inputs, in the order that ``_totals`` expects."""

    @abstractmethod
    def _totals(
        self, inputs: Sequence[Any], weights: Tensor, noise: Noise, semiring: Semiring
    ) -> Tensor: ...

    def _weights(self) -> Tensor:
        return self.prior_weight * self.grammar.log_probs()

    def _noise(self, observations: list[Any]) -> Noise:
        if isinstance(self.model, Deformation):
            return self._deformed(
                self.model, self.model.emissions(observations), self.model.deletions()
            )
        if not all(isinstance(symbol, str) for symbol in observations):
            raise InputError("the input has measurements, so the parser needs a Deformation.")
        like, size = self.grammar.logits, len(self.terminals)
        alphabet = Alphabet([*self.terminals, *sorted(set(observations)), " "])
        ids = torch.as_tensor(alphabet.ids(observations), dtype=torch.long, device=like.device)
        if self.model is None:
            same = ids[:, None] == torch.tensor([*range(size), -1], device=like.device)
            return Noise(same.to(like).log(), like.new_full((size,), -math.inf), like.new_zeros(()))
        substitution, deletion, insertion, _, stop = (
            table.to(like) for table in symbol_tables(self.model, alphabet.symbols)
        )
        return Noise(
            torch.cat([substitution[:size], insertion]).T[ids], deletion[:size], stop[0, 0]
        )

    def _deformed(self, model: Deformation, emitted: Tensor, deleted: Tensor) -> Noise:
        rows, (insert, move) = model.rows(self.terminals), model.insert_logits.log_softmax(-1)
        return Noise(
            torch.cat([emitted[:, rows] + move, emitted[:, -1:] + insert], 1),
            deleted[rows] + move,
            move,
        )

    def _summed(self, inputs: Sequence[Any], semiring: Semiring) -> Tensor:
        inputs = as_batch(inputs, "inputs")
        if not inputs:
            return self.grammar.logits.new_zeros(0)
        return self._totals(
            inputs, self._weights(), self._noise(self._observations(inputs)), semiring
        )

    def log_prob(self, inputs: Sequence[Any]) -> Tensor:
        """The total over all derivations and deformations, ``[input]``, differentiable."""
        return self._summed(inputs, LOG)

    def distance(self, inputs: Sequence[Any]) -> Tensor:
        """The minimum Bayes distance, ``[input]``; inf where there is no parse."""
        return -self._summed(inputs, MAX)

    def fit(
        self,
        inputs: Sequence[Any],
        *,
        rules: bool = True,
        deformation: bool = False,
        max_epochs: int = 100,
    ) -> list[float]:
        """EM on unlabelled inputs, in place. Returns the log-likelihood before each step.

        Args:
            rules: whether to re-estimate the grammar's probabilities.
            deformation: whether to re-estimate the ``Deformation``.
        """
        inputs, model = as_batch(inputs, "inputs"), self.model
        if deformation and not isinstance(model, Deformation):
            raise InputError("this parser has no Deformation to learn.")
        observations = self._observations(inputs)

        def step() -> float:
            leaves = [self._weights().detach().requires_grad_()]
            if deformation and isinstance(model, Deformation):
                leaves += [
                    part.detach().requires_grad_()
                    for part in (model.emissions(observations), model.deletions())
                ]
                noise = self._deformed(model, *leaves[1:])
            else:
                noise = Noise._make(part.detach() for part in self._noise(observations))
            total = possible_total(self._totals(inputs, leaves[0], noise, LOG))
            counts = torch.autograd.grad(total, leaves, materialize_grads=True)
            if rules:
                self.grammar.reestimate(counts[0])
            if deformation and isinstance(model, Deformation):
                model.reestimate(observations, counts[1], counts[2], len(inputs))
            return float(total.detach())

        return climb(step, max_epochs)
