"""The best derivations in a Viterbi chart, found lazily, one for each distinct string.

This is Huang and Chiang's third algorithm. An item is a symbol over a span, and its k-th best
derivation is worked out only when a parent asks for it. The first is the trace of step 4 of Tsai
and Fu's Algorithm 1.
"""

import heapq
import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.trellis.cyk import NO_SYMBOL, BinaryRules

NO_RULE = -1

_TOP_SYMBOL = -2  # Above the start symbol. It lets the input end in insertions.


class Derivation(NamedTuple):
    score: float
    terminals: tuple[int, ...]
    rule: int  # NO_RULE for a terminal, and for the top
    children: tuple["Derivation", ...]


class _Item(NamedTuple):
    symbol: int
    start: int
    end: int


class _Recipe(NamedTuple):
    """A derivation of an item: one of its ways, and the rank of each child's derivation."""

    way: int
    ranks: tuple[int, ...]


class _Request(NamedTuple):
    """That so many derivations of an item be ranked."""

    item: _Item
    wanted: int


@dataclass
class _Ranking:
    """An item's ways to be built, and its derivations so far. A way is a rule and a split.

    Attributes:
        scores: the best derivation's score by each way, best first.
        rules: for each way.
        splits: for each way, where its first child ends.
        children: for each way that has been opened.
        found: the derivations that have been ranked, best first.
        strings: the terminals of each of those.
        queue: a heap of recipes, each with its negated score.
        unscored: recipes that wait for their children's derivations before they join the queue.
        offered: every recipe that has been offered as a successor.
        busy: whether the item is being ranked, so that a request for it would be a cycle.
    """

    item: _Item
    scores: Floats
    rules: list[int]
    splits: list[int]
    children: list[list[_Item]] = field(default_factory=list)
    found: list[Derivation] = field(default_factory=list)
    strings: set[tuple[int, ...]] = field(default_factory=set)
    queue: list[tuple[float, _Recipe]] = field(default_factory=list)
    unscored: list[_Recipe] = field(default_factory=list)
    offered: set[_Recipe] = field(default_factory=set)
    busy: bool = False

    def offer_successors(self, recipe: _Recipe) -> None:
        """Offer each recipe that takes the next derivation of one of the children."""
        for child in range(len(recipe.ranks)):
            ranks = list(recipe.ranks)
            ranks[child] += 1
            successor = _Recipe(recipe.way, tuple(ranks))
            if successor not in self.offered:
                self.offered.add(successor)
                self.unscored.append(successor)


class Derivations:
    """The derivations of one input.

    Args:
        weights: ``[rule]``.
        chart: Viterbi inside scores, ``[start, end, symbol]``.
        start: the start symbol.
        endings: the score of the start symbol stopping at each position, ``[end]``.
    """

    def __init__(
        self, rules: BinaryRules, weights: Floats, chart: Floats, start: int, endings: Floats
    ) -> None:
        self._parent = rules.parent.numpy()
        self._first = rules.first.numpy()
        self._second = rules.second.numpy()
        self._terminals = rules.terminals
        self._weights = weights
        self._chart = chart
        self._start = start
        self._endings = endings
        self._rankings: dict[_Item, _Ranking] = {}

    def best(self, count: int) -> list[Derivation]:
        """Up to ``count`` derivations. The only child of each is the start symbol's."""
        top = _Item(_TOP_SYMBOL, 0, len(self._endings) - 1)
        stack = [self._rank(_Request(top, count))]  # In place of recursion, which is limited.
        while stack:
            request = next(stack[-1], None)
            if request is None:
                stack.pop()
            else:
                stack.append(self._rank(request))
        return self._rankings[top].found

    def _rank(self, request: _Request) -> Generator[_Request, None, None]:
        """Meet a request as far as possible. Yields what it first needs of other items."""
        ranking = self._ranking(request.item)
        ranking.busy = True
        while len(ranking.found) < request.wanted:
            if ranking.unscored:
                yield from self._queue_unscored(ranking)
            if not ranking.queue:
                break
            cost, recipe = heapq.heappop(ranking.queue)
            if recipe.way == len(ranking.children) - 1:
                self._open_next_way(ranking)
            parts = yield from self._parts(ranking, recipe)
            if parts is not None:
                self._keep_if_new(ranking, recipe, -cost, parts)
                ranking.offer_successors(recipe)
        ranking.busy = False

    def _queue_unscored(self, ranking: _Ranking) -> Generator[_Request, None, None]:
        """A recipe scores what its way does, less what its parts lose against the best ones."""
        waiting = ranking.unscored
        ranking.unscored = []
        for recipe in waiting:
            parts = yield from self._parts(ranking, recipe)
            if parts is None:
                continue
            children = ranking.children[recipe.way]
            best = sum(self._rankings[child].found[0].score for child in children)
            score = ranking.scores[recipe.way] + sum(part.score for part in parts) - best
            heapq.heappush(ranking.queue, (-float(score), recipe))

    def _parts(
        self, ranking: _Ranking, recipe: _Recipe
    ) -> Generator[_Request, None, list[Derivation] | None]:
        """The children's derivations of the recipe's ranks, or None if one does not exist yet."""
        parts = []
        for child, rank in zip(ranking.children[recipe.way], recipe.ranks, strict=True):
            below = self._ranking(child)
            if rank >= len(below.found):
                if below.busy:  # A cycle: try again once that item has made progress.
                    ranking.unscored.append(recipe)
                    return None
                yield _Request(child, rank + 1)
            if rank >= len(below.found):
                return None
            parts.append(below.found[rank])
        return parts

    def _keep_if_new(
        self, ranking: _Ranking, recipe: _Recipe, score: float, parts: list[Derivation]
    ) -> None:
        """Rank a derivation, unless a better one of the same string has been."""
        string: tuple[int, ...] = ()
        if self._is_terminal(ranking.item):
            string = (ranking.item.symbol,)
        for part in parts:
            string += part.terminals
        if string not in ranking.strings:
            ranking.strings.add(string)
            ranking.found.append(Derivation(score, string, ranking.rules[recipe.way], tuple(parts)))

    def _is_terminal(self, item: _Item) -> bool:
        return 0 <= item.symbol < self._terminals

    def _ranking(self, item: _Item) -> _Ranking:
        """The item's ranking, which starts with only its best way in the queue."""
        if item in self._rankings:
            return self._rankings[item]
        rules, scores = self._ways(item)
        possible = np.count_nonzero(scores > -math.inf)
        order = np.argsort(-scores, axis=None, kind="stable")[:possible]
        offsets, columns = np.divmod(order, len(rules))
        splits = item.start + offsets
        ranking = _Ranking(item, scores.ravel()[order], rules[columns].tolist(), splits.tolist())
        self._rankings[item] = ranking
        self._open_next_way(ranking)
        return ranking

    def _ways(self, item: _Item) -> tuple[Ints, Floats]:
        """The item's rules, and the best score by each at each split, ``[split - start, rule]``."""
        symbol, start, end = item
        if symbol == _TOP_SYMBOL:
            by_split = self._chart[0, :, self._start] + self._endings
            return np.array([NO_RULE]), by_split[:, None]
        if self._is_terminal(item):
            return np.array([NO_RULE]), np.array([[self._chart[start, end, symbol]]])
        rules = np.flatnonzero(self._parent == symbol)
        splits = np.arange(start, end + 1)[:, None]
        left = self._inside(self._first[rules], start, splits)
        right = self._inside(self._second[rules], splits, end)
        return rules, left + right + self._weights[rules]

    def _inside(self, symbols: Ints, start: int | Ints, end: int | Ints) -> Floats:
        """The chart's scores, where ``NO_SYMBOL`` covers an empty span and no other."""
        nothing = np.where(start == end, 0.0, -math.inf)
        return np.where(symbols == NO_SYMBOL, nothing, self._chart[start, end, symbols])

    def _open_next_way(self, ranking: _Ranking) -> None:
        """Queue the best recipe of the next way, which cannot win before the last has."""
        way = len(ranking.children)
        if way == len(ranking.scores):
            return
        children = self._children(ranking.item, ranking.rules[way], ranking.splits[way])
        ranking.children.append(children)
        best_of_each = (0,) * len(children)
        heapq.heappush(ranking.queue, (-float(ranking.scores[way]), _Recipe(way, best_of_each)))

    def _children(self, item: _Item, rule: int, split: int) -> list[_Item]:
        if item.symbol == _TOP_SYMBOL:
            return [_Item(self._start, 0, split)]
        if rule == NO_RULE:
            return []
        first = _Item(int(self._first[rule]), item.start, split)
        second = _Item(int(self._second[rule]), split, item.end)
        return [child for child in (first, second) if child.symbol != NO_SYMBOL]
