"""Bayes error-correcting parsing of trees."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from noisychannel.channels.channel import Channel
from noisychannel.channels.deformation import Deformation
from noisychannel.errors import InputError, error_in_file
from noisychannel.recognition.bayes_parser import BayesParser, Parse, TerminalNoise
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.grammar_notation import Rule, Terminal
from noisychannel.sources.trees import Tree
from noisychannel.trellis.semirings import MAX, Semiring
from noisychannel.trellis.tables import as_array
from noisychannel.trellis.tree import NO_CHILD, TreeLayer, TreeRules, tree_inside


class TreeParser(BayesParser):
    """Tsai and Fu's Algorithm 2. The pure tree has the input's shape.

    Args:
        grammar: a tree grammar in expansive form, their Definition 3. ``A -> 'x' B C [0.5]`` is a
            node x whose two subtrees come from B and C.
        model: how labels are deformed, as for ``GrammarParser``; only substitutions apply.
    """

    @torch.inference_mode(False)
    def __init__(
        self,
        grammar: Grammar,
        model: Channel | Deformation | None = None,
        prior_weight: float = 1.0,
    ) -> None:
        super().__init__(grammar, model, prior_weight)
        for rule in grammar.rules:
            if not _is_expansive(rule):
                message = "a tree rule is one terminal, then a nonterminal for each subtree."
                raise error_in_file(grammar.name, rule.line, message)
        self.terminals = list(dict.fromkeys(_label(rule) for rule in grammar.rules))
        self._rules = _tree_rules(grammar, self.terminals)
        self._start = grammar.nonterminals[grammar.start]

    @torch.no_grad()
    def parse(self, inputs: Sequence[Tree]) -> list[Parse | None]:
        """The best parse of each tree, or None where there is none."""
        if not inputs:
            return []
        noise = self._noise(self._observations(inputs))
        layers = _layers(inputs, self.grammar.logits.device)
        scores = self._inside(layers, self._weights(), noise, MAX)
        distances = (-self._at_roots(scores, MAX)).tolist()
        return _traced(layers, self._best_rules(layers, scores), distances)

    def _observations(self, inputs: Sequence[Any]) -> list[Any]:
        return [node.label for nodes in _by_depth(inputs) for node in nodes]

    def _totals(
        self, inputs: Sequence[Any], weights: Tensor, noise: TerminalNoise, semiring: Semiring
    ) -> Tensor:
        layers = _layers(inputs, weights.device)
        return self._at_roots(self._inside(layers, weights, noise, semiring), semiring)

    def _inside(
        self, layers: list[TreeLayer], weights: Tensor, noise: TerminalNoise, semiring: Semiring
    ) -> list[Tensor]:
        labels = noise.substituted - noise.stop  # A tree has no gaps at which to insert.
        return tree_inside(self._rules, weights, layers, labels, semiring)

    def _at_roots(self, scores: list[Tensor], semiring: Semiring) -> Tensor:
        """Step 5: the start symbol's score in t_0, ``[tree]``."""
        return semiring.sum(scores[0][:, self._rules.parent == self._start], 1)

    def _best_rules(self, layers: list[TreeLayer], scores: list[Tensor]) -> list[list[Rule]]:
        """Step 5's trace: each layer's rule at each node. They mean nothing without a parse."""
        lefts = self.grammar.lefts
        children = self._rules.children.numpy()
        last_position = children.shape[1] - 1
        rules = []
        best = None
        for layer, layer_scores in zip(layers, scores, strict=True):
            if best is None:
                wanted = np.full(len(layer_scores), self._start)
            else:
                rule_above = best[layer.parent.cpu().numpy()]
                position = np.minimum(layer.position.cpu().numpy(), last_position)
                wanted = children[rule_above, position]
            allowed = np.where(lefts == wanted[:, None], as_array(layer_scores), -math.inf)
            best = allowed.argmax(axis=1)
            rules.append([self.grammar.rules[at] for at in best.tolist()])
        return rules


def _is_expansive(rule: Rule) -> bool:
    if not rule.right:
        return False
    label, *subtrees = rule.right
    return isinstance(label, Terminal) and not any(isinstance(part, Terminal) for part in subtrees)


def _label(rule: Rule) -> str:
    return str(rule.right[0])


def _tree_rules(grammar: Grammar, terminals: list[str]) -> TreeRules:
    terminal_ids = {terminal: number for number, terminal in enumerate(terminals)}
    positions = max(len(rule.right) for rule in grammar.rules)  # One more than any rule's children.
    children = np.full((len(grammar.rules), positions), NO_CHILD, np.int64)
    for number, rule in enumerate(grammar.rules):
        _, *subtrees = rule.right
        children[number, : len(subtrees)] = [grammar.nonterminals[name] for name in subtrees]
    return TreeRules(
        parent=torch.from_numpy(grammar.lefts),
        label=torch.tensor([terminal_ids[_label(rule)] for rule in grammar.rules]),
        children=torch.from_numpy(children),
        nonterminals=len(grammar.nonterminals),
    )


def _by_depth(trees: Sequence[Any]) -> Iterator[list[Tree]]:
    """The nodes at each depth, from the roots down and from left to right."""
    if not all(isinstance(tree, Tree) for tree in trees):
        raise InputError("a tree parser takes a list of Tree objects.")
    nodes = list(trees)
    while nodes:
        yield nodes
        nodes = [child for node in nodes for child in node.children]


def _layers(trees: Sequence[Tree], device: torch.device) -> list[TreeLayer]:
    layers = []
    parents = [0] * len(trees)  # A root's parent and position are never read.
    positions = [0] * len(trees)
    for nodes in _by_depth(trees):
        arities = [len(node.children) for node in nodes]
        layers.append(TreeLayer(*torch.tensor([parents, positions, arities], device=device)))
        parents = [at for at, arity in enumerate(arities) for _ in range(arity)]
        positions = [position for arity in arities for position in range(arity)]
    return layers


class _Derived(NamedTuple):
    """What a node of the input becomes: its rule, and its node in each of a parse's trees."""

    rule: Rule
    pure: Tree
    derivation: Tree


def _traced(
    layers: list[TreeLayer], rules: list[list[Rule]], distances: list[float]
) -> list[Parse | None]:
    """Each root's parse, from the rule at each node of each layer."""
    by_layer = [
        [_Derived(rule, Tree(_label(rule)), Tree(rule.left)) for rule in layer_rules]
        for layer_rules in rules
    ]
    for depth in range(1, len(layers)):
        for node, at in zip(by_layer[depth], layers[depth].parent.tolist(), strict=True):
            parent = by_layer[depth - 1][at]
            parent.pure.children.append(node.pure)
            parent.derivation.children.append(node.derivation)
    rule_at = {id(node.derivation): node.rule for nodes in by_layer for node in nodes}
    parses: list[Parse | None] = []
    for root, distance in zip(by_layer[0], distances, strict=True):
        if distance < math.inf:
            used = [rule_at[id(node)] for node in root.derivation]
            parses.append(Parse(distance, root.pure, root.derivation, used))
        else:
            parses.append(None)
    return parses
