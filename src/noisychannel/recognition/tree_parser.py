"""Bayes error-correcting parsing of trees."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from noisychannel.channels.base import Channel
from noisychannel.channels.deformation import Deformation
from noisychannel.errors import InputError
from noisychannel.recognition.bayes_parser import BayesParser, Noise, Parse
from noisychannel.sources.grammar import Grammar, Terminal
from noisychannel.sources.trees import Tree
from noisychannel.trellis.operators import as_array
from noisychannel.trellis.semirings import MAX, Semiring
from noisychannel.trellis.tree import Layer, TreeRules, tree_inside


def _by_depth(trees: Sequence[Any]) -> list[list[Tree]]:
    if not all(isinstance(tree, Tree) for tree in trees):
        raise InputError("a tree parser takes a list of Tree objects.")
    depths = [list(trees)]
    while below := [child for node in depths[-1] for child in node.children]:
        depths.append(below)
    return depths


class TreeParser(BayesParser):
    """Tsai and Fu's Algorithm 2. The pure tree has the input's shape.

    Args:
        grammar: a tree grammar in expansive form. ``A -> 'x' B C [0.5]`` is a node x whose two
            subtrees come from B and C.
        model: how labels are deformed, as for ``GrammarParser``; only substitutions apply.
    """

    def __init__(
        self,
        grammar: Grammar,
        model: Channel | Deformation | None = None,
        prior_weight: float = 1.0,
    ) -> None:
        super().__init__(grammar, model, prior_weight)
        for rule in grammar.rules:
            if [isinstance(part, Terminal) for part in rule.right] != [True] + [False] * (
                len(rule.right) - 1
            ):
                grammar.fail(
                    rule.line, "a tree rule is one terminal, then a nonterminal for each subtree."
                )
        labels = {
            name: at
            for at, name in enumerate(dict.fromkeys(str(rule.right[0]) for rule in grammar.rules))
        }
        children = torch.full(
            (len(grammar.rules), max(len(rule.right) for rule in grammar.rules)), -1
        )
        for row, rule in zip(children, grammar.rules, strict=True):
            row[: len(rule.right) - 1] = torch.tensor(
                [grammar.nonterminals[name] for name in rule.right[1:]]
            )
        self.terminals = list(labels)
        label = torch.tensor([labels[rule.right[0]] for rule in grammar.rules])
        self._rules = TreeRules(grammar.lefts.cpu(), label, children, len(grammar.nonterminals))

    def _observations(self, inputs: Sequence[Any]) -> list[Any]:
        return [node.label for nodes in _by_depth(inputs) for node in nodes]

    def _inside(
        self, inputs: Sequence[Any], weights: Tensor, noise: Noise, semiring: Semiring
    ) -> list[Tensor]:
        layers, places = [], [(0, 0)] * len(inputs)
        for nodes in _by_depth(inputs):
            columns = [
                (*place, len(node.children)) for place, node in zip(places, nodes, strict=True)
            ]
            layers.append(Layer(*torch.tensor(columns, device=weights.device).T))
            places = [
                (at, position)
                for at, node in enumerate(nodes)
                for position in range(len(node.children))
            ]
        return tree_inside(
            self._rules, weights, layers, noise.emitted[:, :-1] - noise.stop, semiring
        )

    def _totals(
        self, inputs: Sequence[Any], weights: Tensor, noise: Noise, semiring: Semiring
    ) -> Tensor:
        roots = self._inside(inputs, weights, noise, semiring)[0]
        return semiring.sum(
            roots[:, self._rules.parent == self.grammar.nonterminals[self.grammar.start]], 1
        )

    @torch.no_grad()
    def parse(self, inputs: Sequence[Tree]) -> list[Parse | None]:
        """The best parse of each tree, or None where there is none."""
        if not inputs:
            return []
        scores = self._inside(inputs, self._weights(), self._noise(self._observations(inputs)), MAX)
        parent, start = self._rules.parent.numpy(), self.grammar.start
        pure, derived = [Tree(None) for _ in inputs], [Tree(start) for _ in inputs]
        nodes, used, distances = list(zip(inputs, pure, derived, strict=True)), {}, None
        for layer in scores:
            wanted = np.array([self.grammar.nonterminals[node.label] for _, _, node in nodes])
            allowed = np.where(parent == wanted[:, None], as_array(layer), -math.inf)
            distances = -allowed.max(axis=1) if distances is None else distances
            below: list[tuple[Tree, Tree, Tree]] = []
            for (given, clean, node), best in zip(nodes, allowed.argmax(axis=1), strict=True):
                rule = used[id(node)] = self.grammar.rules[best]
                # Below a root with no parse the rule may not fit; the layers must stay aligned.
                names = [*rule.right[1:], *[start] * len(given.children)][: len(given.children)]
                clean.label, clean.children = str(rule.right[0]), [Tree(None) for _ in names]
                node.children = list(map(Tree, names))
                below += zip(given.children, clean.children, node.children, strict=True)
            nodes = below
        assert distances is not None
        return [
            Parse(distance, clean, tree, [used[id(node)] for node in tree])
            if distance < math.inf
            else None
            for distance, clean, tree in zip(distances.tolist(), pure, derived, strict=True)
        ]
