"""What Tsai and Fu's string and tree parsers share: the noise on terminals, and training."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from noisychannel.alphabet import Alphabet, as_batch
from noisychannel.channels.channel import Channel
from noisychannel.channels.deformation import Deformation, LocalScores
from noisychannel.channels.edit_costs import symbol_tables
from noisychannel.errors import InputError
from noisychannel.estimation.convergence import climb, counted, possible_total
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.grammar_notation import Rule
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


class TerminalNoise(NamedTuple):
    """Log-probabilities for a batch of observations, laid end to end.

    A terminal is reached by not inserting, so ``substituted`` and ``deleted`` include ``stop``.
    """

    substituted: Tensor  # [observation, terminal]: ln p + ln q in both algorithms' step 1
    inserted: Tensor  # [observation]
    deleted: Tensor  # [terminal]
    stop: Tensor  # Of not inserting at a gap.


class BayesParser(ABC):
    """A grammar and a model of noise. A subclass sums over the derivations of its kind of input."""

    terminals: list[str]

    def __init__(
        self, grammar: Grammar, model: Channel | Deformation | None, prior_weight: float
    ) -> None:
        if not 0 < prior_weight < math.inf:
            raise InputError(
                f"with a grammar, the prior weight must be above 0, not {prior_weight}."
            )
        self.grammar = grammar
        self.prior_weight = prior_weight
        self.model = model.as_markov() if isinstance(model, Channel) else model

    def log_prob(self, inputs: Sequence[Any]) -> Tensor:
        """The total over all derivations and deformations, ``[input]``, differentiable."""
        return self._summed(inputs, LOG)

    def distance(self, inputs: Sequence[Any]) -> Tensor:
        """Section 3.1's minimum Bayes distance, ``[input]``; inf where there is no parse."""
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
        inputs = as_batch(inputs, "inputs")
        learned = None
        if deformation:
            if not isinstance(self.model, Deformation):
                raise InputError("this parser has no Deformation to learn.")
            learned = self.model
        observations = self._observations(inputs)

        def step() -> float:
            with torch.no_grad():
                weights = counted(self._weights())
            if learned is None:
                total, rule_uses = self._expect_rules(inputs, observations, weights)
            else:
                total, rule_uses, uses = self._expect_both(inputs, observations, weights, learned)
                learned.reestimate(observations, uses, len(inputs))
            if rules:
                self.grammar.reestimate(rule_uses)
            return total

        models: list[nn.Module] = [self.grammar] if learned is None else [self.grammar, learned]
        return climb(models, step, max_epochs)

    @abstractmethod
    def _observations(self, inputs: Sequence[Any]) -> list[Any]:
        """Every symbol or primitive of the inputs, in the order that ``_totals`` expects."""

    @abstractmethod
    def _totals(
        self, inputs: Sequence[Any], weights: Tensor, noise: TerminalNoise, semiring: Semiring
    ) -> Tensor:
        """The sum over derivations and deformations, ``[input]``. ``weights`` is ``[rule]``."""

    def _summed(self, inputs: Sequence[Any], semiring: Semiring) -> Tensor:
        inputs = as_batch(inputs, "inputs")
        if not inputs:
            return self.grammar.logits.new_zeros(0)
        noise = self._noise(self._observations(inputs))
        return self._totals(inputs, self._weights(), noise, semiring)

    def _expect_rules(
        self, inputs: Sequence[Any], observations: list[Any], weights: Tensor
    ) -> tuple[float, Tensor]:
        """The E-step: the log-likelihood, and the expected uses of each rule."""
        with torch.no_grad():
            noise = self._noise(observations)
        total = possible_total(self._totals(inputs, weights, noise, LOG))
        (rule_uses,) = torch.autograd.grad(total, weights, materialize_grads=True)
        return total.item(), rule_uses

    def _expect_both(
        self, inputs: Sequence[Any], observations: list[Any], weights: Tensor, model: Deformation
    ) -> tuple[float, Tensor, LocalScores]:
        """``_expect_rules``, and also the expected uses of the deformation's scores."""
        local = model.local_scores(observations).counted()
        noise = self._deformation_noise(model, local)
        total = possible_total(self._totals(inputs, weights, noise, LOG))
        rule_uses, *uses = torch.autograd.grad(total, (weights, *local), materialize_grads=True)
        return total.item(), rule_uses, LocalScores(*uses)

    def _weights(self) -> Tensor:
        return self.prior_weight * self.grammar.log_probs()

    def _noise(self, observations: list[Any]) -> TerminalNoise:
        if isinstance(self.model, Deformation):
            return self._deformation_noise(self.model, self.model.local_scores(observations))
        if not all(isinstance(symbol, str) for symbol in observations):
            raise InputError("the input has measurements, so the parser needs a Deformation.")
        # The terminals keep their numbers, and the space keeps the alphabet from being empty.
        alphabet = Alphabet([*self.terminals, *sorted(set(observations)), " "])
        device = self.grammar.logits.device
        ids = torch.as_tensor(alphabet.ids(observations), dtype=torch.long, device=device)
        if self.model is None:
            return self._no_noise(ids)
        return self._channel_noise(self.model, alphabet, ids)

    def _no_noise(self, ids: Tensor) -> TerminalNoise:
        like = self.grammar.logits
        same = ids[:, None] == torch.arange(len(self.terminals), device=like.device)
        return TerminalNoise(
            substituted=same.to(like).log(),
            inserted=like.new_full((len(ids),), -math.inf),
            deleted=like.new_full((len(self.terminals),), -math.inf),
            stop=like.new_zeros(()),
        )

    def _channel_noise(self, channel: Channel, alphabet: Alphabet, ids: Tensor) -> TerminalNoise:
        like = self.grammar.logits
        terminals = len(self.terminals)
        tables = symbol_tables(channel, alphabet.symbols)
        # A Markov channel inserts and stops alike at every gap, so those tables have one row.
        return TerminalNoise(
            substituted=tables.substitution[:terminals].to(like).T[ids],
            inserted=tables.insertion[0].to(like)[ids],
            deleted=tables.deletion[:terminals].to(like),
            stop=tables.end[0, 0].to(like),
        )

    def _deformation_noise(self, model: Deformation, local: LocalScores) -> TerminalNoise:
        rows = model.layout.rows(self.terminals).tolist()
        insert, move = model.gap_log_probs()
        return TerminalNoise(
            substituted=local.emitted[:, rows] + move,
            inserted=local.emitted[:, model.layout.insertion_row] + insert,
            deleted=local.deleted[rows] + move,
            stop=move,
        )
