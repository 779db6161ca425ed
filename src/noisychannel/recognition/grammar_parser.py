"""Bayes error-correcting parsing of strings."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from noisychannel import limits
from noisychannel.alphabet import Tokenizer, as_batch
from noisychannel.channels.channel import Channel
from noisychannel.channels.deformation import Deformation
from noisychannel.channels.quoting import quoted_start
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.recognition.bayes_parser import BayesParser, Parse, TerminalNoise
from noisychannel.recognition.derivations import NO_RULE, Derivation, Derivations
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.grammar_notation import Terminal
from noisychannel.sources.normal_form import NormalForm
from noisychannel.sources.trees import Tree
from noisychannel.trellis.cyk import cyk
from noisychannel.trellis.semirings import MAX, Semiring
from noisychannel.trellis.tables import as_array

_CHART_CELLS_AT_ONCE = 4_000_000


class _ChartBatch(NamedTuple):
    """The parse tables of some inputs of one length."""

    inputs: Ints  # [string]: their numbers
    by_width: list[Tensor]  # From width 0 up, [string, start, symbol].
    endings: Tensor  # [string, position]: the score of inserting all that follows, and stopping


class GrammarParser(BayesParser):
    """Tsai and Fu's Algorithm 1, extended to insertions and deletions where the model has them.

    Args:
        model: None for inputs without noise; a ``Deformation`` for sequences of primitives; or a
            channel, which is taken as its nearest Markov channel. A channel of characters spells
            each terminal out.
        prior_weight: the power to which the rules' probabilities are raised.
    """

    @torch.inference_mode(False)
    def __init__(
        self,
        grammar: Grammar,
        model: Channel | Deformation | None = None,
        prior_weight: float = 1.0,
    ) -> None:
        super().__init__(grammar, model, prior_weight)
        if isinstance(model, Channel):
            self._tokenizer = model.tokenizer
            self._form = NormalForm(grammar, self._tokenizer.split)
        else:
            self._tokenizer = Tokenizer(tokens=_has_words(grammar))
            self._form = NormalForm(grammar, lambda terminal: self._tokenizer.split([terminal]))
        self.terminals = self._form.terminals

    @torch.no_grad()
    def prior(self, clean: Sequence[Any]) -> Tensor:
        """ln Pr[U] of pure strings, summed over their derivations, ``[string]``."""
        exact = copy.copy(self)
        exact.model = None
        exact.prior_weight = 1.0
        return exact.log_prob(clean)

    @torch.no_grad()
    def parse(self, inputs: Sequence[Any], n: int = 1) -> list[list[Parse]]:
        """For each input, the best parses of up to ``n`` pure strings; none if no parse."""
        inputs = as_batch(inputs, "inputs")
        if n < 1:
            raise InputError(f"n must be 1 or more, not {n}.")
        if not inputs:
            return []
        form = self._form
        weights = self._weights()
        form_weights = as_array(form.weights(weights))
        noise = self._noise(self._observations(inputs))
        parses: list[list[Parse]] = [[] for _ in inputs]
        for batch in self._charts(inputs, weights, noise, MAX):
            by_width = [as_array(spans) for spans in batch.by_width]
            endings = as_array(batch.endings)
            for string, at in enumerate(batch.inputs):
                chart = _by_start_and_end([spans[string] for spans in by_width])
                ranked = Derivations(form.rules, form_weights, chart, form.start, endings[string])
                found = [self._as_parse(inputs[at], derivation) for derivation in ranked.best(n)]
                parses[at] = sorted(found, key=lambda parse: parse.distance)
        return parses

    def _sequences(self, inputs: Sequence[Any]) -> list[Sequence[Any]]:
        if isinstance(self.model, Deformation):
            return list(inputs)
        return [self._tokenizer.split(text) for text in inputs]

    def _observations(self, inputs: Sequence[Any]) -> list[Any]:
        return [observation for sequence in self._sequences(inputs) for observation in sequence]

    def _totals(
        self, inputs: Sequence[Any], weights: Tensor, noise: TerminalNoise, semiring: Semiring
    ) -> Tensor:
        totals = weights.new_zeros(len(inputs))
        for batch in self._charts(inputs, weights, noise, semiring):
            # Step 4 reads the start symbol in t_1n. With insertions, any t_1j may be the last.
            prefixes = torch.stack([spans[:, 0, self._form.start] for spans in batch.by_width], 1)
            batch_totals = semiring.sum(prefixes + batch.endings, 1)
            totals = totals.index_put((torch.from_numpy(batch.inputs),), batch_totals)
        return totals

    def _charts(
        self, inputs: Sequence[Any], weights: Tensor, noise: TerminalNoise, semiring: Semiring
    ) -> Iterator[_ChartBatch]:
        sequences = self._sequences(inputs)
        self._check_size(max(sequences, key=len, default=""))
        lengths = np.array([len(sequence) for sequence in sequences], np.int64)
        first_observation = np.cumsum(lengths) - lengths
        form_weights = self._form.weights(weights)
        for length, batch in self._batches(lengths):
            observations = torch.from_numpy(first_observation[batch, None] + np.arange(length))
            inserted = noise.inserted[observations]
            leaves = _leaves(noise.substituted[observations], inserted, noise.deleted, semiring)
            by_width = cyk(self._form.rules, form_weights, leaves, noise.deleted, semiring)
            yield _ChartBatch(batch, by_width, _suffix_sums(inserted) + noise.stop)

    def _check_size(self, sequence: Sequence[Any]) -> None:
        length = len(sequence)
        named = f"the input {quoted_start(sequence)}"
        remedy = "Split it, or use an automaton in place of the grammar."
        limits.require(length, limits.PARSED_SYMBOLS, f"{named} has {{}} symbols", remedy)
        cells = (length + 1) ** 2 * self._form.rules.symbols
        what = f"{named} has {length:,} symbols, and its chart under this grammar {{}} cells"
        limits.require(cells, limits.CHART_CELLS, what, remedy)

    def _batches(self, lengths: Ints) -> Iterator[tuple[int, Ints]]:
        """A length, and the numbers of as many inputs of that length as are parsed at once."""
        cells_per_span = max(self._form.rules.symbols, len(self._form.rules.parent))
        for length in np.unique(lengths).tolist():
            same_length = np.flatnonzero(lengths == length)
            size = max(1, _CHART_CELLS_AT_ONCE // ((length + 1) ** 2 * cells_per_span))
            for start in range(0, len(same_length), size):
                yield length, same_length[start : start + size]

    def _as_parse(self, given: Any, top: Derivation) -> Parse:
        """The derivation in the user's own rules: the children of a link belong to its parent."""
        above_root = Tree(None)
        rules = []
        stack = [(child, above_root) for child in top.children]
        while stack:
            derivation, parent = stack.pop()
            if derivation.rule == NO_RULE:
                (terminal,) = derivation.terminals
                parent.children.append(Tree(self.terminals[terminal]))
                continue
            node = parent
            if not self._form.is_link(derivation.rule):
                rule = self.grammar.rules[derivation.rule]
                rules.append(rule)
                node = Tree(rule.left)
                parent.children.append(node)
            stack.extend((child, node) for child in reversed(derivation.children))
        (root,) = above_root.children
        clean = self._tokenizer.like(given, (self.terminals[at] for at in top.terminals))
        return Parse(-top.score, clean, root, rules)


def _has_words(grammar: Grammar) -> bool:
    """Whether a terminal is longer than one character."""
    parts = (part for rule in grammar.rules for part in rule.right)
    return any(isinstance(part, Terminal) and len(part) > 1 for part in parts)


def _leaves(
    substituted: Tensor, inserted: Tensor, deleted: Tensor, semiring: Semiring
) -> list[Tensor]:
    """For widths 1, 2, ..., the score of a terminal over each span, ``[string, start, terminal]``.

    A terminal spans the insertions before it, and then its own symbol unless it is deleted.
    Without insertions and deletions, these are the terms ln p + ln q of step 1.

    Args:
        substituted: ``[string, position, terminal]``.
        inserted: ``[string, position]``.
        deleted: ``[terminal]``.
    """
    length = inserted.shape[1]
    spans = semiring.add(substituted, inserted[:, :, None] + deleted)
    leaves = [spans]
    if (inserted > -math.inf).any():
        for width in range(2, length + 1):
            starts = length - width + 1
            spans = inserted[:, :starts, None] + spans[:, 1:]
            leaves.append(spans)
    return leaves


def _suffix_sums(scores: Tensor) -> Tensor:
    """The sum from each position on, ``[string, position]``, and then 0 for the end."""
    return pad(scores, (0, 1)).flip(1).cumsum(1).flip(1)


def _by_start_and_end(by_width: list[Floats]) -> Floats:
    """One string's chart, from ``[start, symbol]`` for each width to ``[start, end, symbol]``."""
    positions, symbols = by_width[0].shape
    chart = np.full((positions, positions, symbols), -math.inf)
    for width, spans in enumerate(by_width):
        starts = np.arange(positions - width)
        chart[starts, starts + width] = spans
    return chart
