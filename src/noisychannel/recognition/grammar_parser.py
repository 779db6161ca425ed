"""Bayes error-correcting parsing of strings."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from noisychannel import limits
from noisychannel.alphabet import Tokenizer, as_batch
from noisychannel.channels.base import Channel
from noisychannel.channels.deformation import Deformation
from noisychannel.errors import InputError
from noisychannel.recognition.bayes_parser import BayesParser, Noise, Parse
from noisychannel.recognition.derivations import Derivation, Derivations
from noisychannel.sources.grammar import Grammar, Terminal
from noisychannel.sources.normal_form import NormalForm
from noisychannel.sources.trees import Tree
from noisychannel.trellis.cyk import NOTHING, cyk
from noisychannel.trellis.operators import as_array
from noisychannel.trellis.semirings import MAX, Semiring

_BATCH_CELLS = 4_000_000


class GrammarParser(BayesParser):
    """Tsai and Fu's Algorithm 1, extended to insertions and deletions where the model has them.

    Args:
        model: None for inputs without noise; a ``Deformation`` for sequences of primitives; or a
            channel, which is taken as its nearest Markov channel. A channel of characters spells
            each terminal out.
        prior_weight: the power to which the rules' probabilities are raised.
    """

    def __init__(
        self,
        grammar: Grammar,
        model: Channel | Deformation | None = None,
        prior_weight: float = 1.0,
    ) -> None:
        super().__init__(grammar, model, prior_weight)
        words = any(
            len(part) > 1
            for rule in grammar.rules
            for part in rule.right
            if isinstance(part, Terminal)
        )
        self._tokenizer = model.tokenizer if isinstance(model, Channel) else Tokenizer(tokens=words)
        split = (
            self._tokenizer.split
            if isinstance(model, Channel)
            else lambda terminal: self._tokenizer.split([terminal])
        )
        self._form = NormalForm(grammar, split)
        self.terminals = self._form.terminals

    def _split(self, inputs: Sequence[Any]) -> list[Sequence[Any]]:
        return (
            list(inputs)
            if isinstance(self.model, Deformation)
            else list(map(self._tokenizer.split, inputs))
        )

    def _observations(self, inputs: Sequence[Any]) -> list[Any]:
        return [observation for sequence in self._split(inputs) for observation in sequence]

    def _charts(
        self, inputs: Sequence[Any], weights: Tensor, noise: Noise, semiring: Semiring
    ) -> Iterator[tuple[np.ndarray, list[Tensor], Tensor]]:
        """For batches of one length: the inputs' numbers, their chart, and the scores of ending."""
        lengths = np.array([len(sequence) for sequence in self._split(inputs)])
        form, starts = self._form, np.cumsum(lengths) - lengths
        what = (
            f"an input of {lengths.max():,} symbols needs a chart of {{}} cells under this grammar"
        )
        limits.require(
            (lengths.max() + 1) ** 2 * form.rules.symbols,
            limits.CHART_CELLS,
            what,
            "Split the input.",
        )
        limits.require(
            lengths.max(),
            limits.PARSED_SYMBOLS,
            "an input for a grammar has {} symbols",
            "Split the input.",
        )
        for length in np.unique(lengths).tolist():
            same, size = (
                np.flatnonzero(lengths == length),
                max(form.rules.symbols, len(form.origins)),
            )
            step = max(1, _BATCH_CELLS // ((length + 1) ** 2 * size))
            for batch in np.split(same, range(step, len(same), step)):
                emitted = noise.emitted[torch.from_numpy(starts[batch, None] + np.arange(length))]
                leaves, endings = self._leaves(emitted, noise, semiring)
                yield (
                    batch,
                    cyk(form.rules, self._binary_weights(weights), leaves, noise.deleted, semiring),
                    endings,
                )

    def _binary_weights(self, weights: Tensor) -> Tensor:
        return torch.nn.functional.pad(weights, (0, 1))[self._form.origins]

    @staticmethod
    def _leaves(emitted: Tensor, noise: Noise, semiring: Semiring) -> tuple[list[Tensor], Tensor]:
        """A terminal spans the insertions before it, and then its own symbol unless it is deleted.

        Also returns the score of inserting all that follows each position, ``[string, position]``.
        """
        substituted, inserted = emitted[:, :, :-1], emitted[:, :, -1:]
        leaves = [semiring.add(substituted, inserted + noise.deleted)]
        while len(leaves) < emitted.shape[1] and bool((inserted > -math.inf).any()):
            leaves.append(inserted[:, : -len(leaves)] + leaves[-1][:, 1:])
        rest = torch.nn.functional.pad(inserted[:, :, 0], (0, 1)).flip(1).cumsum(1).flip(1)
        return leaves, rest + noise.stop

    def _totals(
        self, inputs: Sequence[Any], weights: Tensor, noise: Noise, semiring: Semiring
    ) -> Tensor:
        totals = weights.new_zeros(len(inputs))
        for batch, chart, endings in self._charts(inputs, weights, noise, semiring):
            prefixes = torch.stack([spans[:, 0, self._form.start] for spans in chart], 1)
            totals = totals.index_put(
                (torch.from_numpy(batch),), semiring.sum(prefixes + endings, 1)
            )
        return totals

    @torch.no_grad()
    def prior(self, clean: Sequence[Any]) -> Tensor:
        """ln Pr[U] of pure strings, summed over their derivations, ``[string]``."""
        exact = GrammarParser(self.grammar)
        exact._tokenizer, exact._form, exact.terminals = self._tokenizer, self._form, self.terminals
        return exact.log_prob(clean)

    @torch.no_grad()
    def parse(self, inputs: Sequence[Any], n: int = 1) -> list[list[Parse]]:
        """For each input, the best parses of up to ``n`` pure strings; none if no parse."""
        inputs = as_batch(inputs, "inputs")
        if n < 1:
            raise InputError(f"n must be 1 or more, not {n}.")
        parses: list[list[Parse]] = [[] for _ in inputs]
        weights, noise = self._weights(), self._noise(self._observations(inputs))
        for batch, chart, endings in self._charts(inputs, weights, noise, MAX) if inputs else ():
            by_width = list(map(as_array, chart))
            for row, at in enumerate(batch):
                table = np.full((len(chart), len(chart), self._form.rules.symbols), -math.inf)
                for width, spans in enumerate(by_width):
                    start = np.arange(len(chart) - width)
                    table[start, start + width] = spans[row]
                ranked = Derivations(
                    self._form.rules,
                    as_array(self._binary_weights(weights)),
                    table,
                    self._form.start,
                    as_array(endings[row]),
                )
                parses[at] = sorted(
                    (self._parse(inputs[at], found) for found in ranked.best(n)),
                    key=lambda parse: parse.distance,
                )
        return parses

    def _parse(self, given: Any, top: Derivation) -> Parse:
        """The derivation in the user's own rules: the children of a link belong to its parent."""
        root, rules, origins = Tree(None), [], self._form.origins.numpy()
        stack = [(top.children[0], root)]
        while stack:
            derivation, node = stack.pop()
            if derivation.rule == NOTHING:
                node.children.append(Tree(self.terminals[derivation.terminals[0]]))
            elif origins[derivation.rule] >= 0:
                rules.append(self.grammar.rules[origins[derivation.rule]])
                node.children.append(Tree(rules[-1].left))
                node = node.children[-1]
            stack += [(child, node) for child in reversed(derivation.children)]
        clean = self._tokenizer.like(given, (self.terminals[at] for at in top.terminals))
        return Parse(-top.score, clean, root.children[0], rules)
