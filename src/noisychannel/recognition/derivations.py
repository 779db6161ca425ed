"""The best derivations in a Viterbi chart, found lazily, one for each distinct string.

This is Huang and Chiang's third algorithm. An item is a symbol over a span, and its k-th best
derivation is worked out only when a parent asks for it.
"""

import heapq
import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats
from noisychannel.trellis.cyk import NOTHING, BinaryRules

Item = tuple[int, int, int]  # symbol, start, end
_Step = tuple[int, tuple[int, ...]]  # One of an item's ways, and a rank for each of its children.

TOP = -1  # The symbol above the start symbol, which lets the input end in insertions.


class Derivation(NamedTuple):
    score: float
    terminals: tuple[int, ...]
    rule: int  # NOTHING for a terminal, and for the top
    children: tuple["Derivation", ...]


@dataclass
class _Ranking:
    """An item's ways to be built, best first, and the derivations that have been ranked."""

    scores: Floats
    rules: list[int]
    splits: list[int]
    found: list[Derivation] = field(default_factory=list)
    strings: set[tuple[int, ...]] = field(default_factory=set)
    queue: list[tuple[float, _Step]] = field(default_factory=list)
    offered: set[_Step] = field(default_factory=set)
    unscored: list[_Step] = field(default_factory=list)
    busy: bool = False


class Derivations:
    """The derivations of one input.

    Args:
        chart: Viterbi inside scores, ``[start, end, symbol]``.
        endings: the score of the start symbol stopping at each position, ``[end]``.
    """

    def __init__(
        self, rules: BinaryRules, weights: Floats, chart: Floats, start: int, endings: Floats
    ) -> None:
        self.parent, self.first, self.second = (part.numpy() for part in rules[:3])
        self.terminals, self.weights, self.chart = rules.terminals, weights, chart
        self.start, self.endings, self.rankings = start, endings, dict[Item, _Ranking]()

    def best(self, count: int) -> list[Derivation]:
        top = (TOP, 0, len(self.endings) - 1)
        stack = [self._rank(top, count)]  # Generators in place of recursion, which is limited.
        while stack:
            request = next(stack[-1], None)
            if request is None:
                stack.pop()
            else:
                stack.append(self._rank(*request))
        return self.rankings[top].found

    def _ranking(self, item: Item) -> _Ranking:
        if item in self.rankings:
            return self.rankings[item]
        symbol, start, end = item
        if symbol == TOP:
            rules, scores = (
                np.array([NOTHING]),
                (self.chart[0, :, self.start] + self.endings)[:, None],
            )
        elif symbol < self.terminals:
            rules, scores = np.array([NOTHING]), self.chart[item[1:]][None, None, symbol]
        else:
            rules, split = np.flatnonzero(self.parent == symbol), np.arange(start, end + 1)[:, None]
            first, second = self.first[rules], self.second[rules]
            left = np.where(
                first == NOTHING,
                np.where(split == start, 0.0, -math.inf),
                self.chart[start, split, first],
            )
            right = np.where(
                second == NOTHING,
                np.where(split == end, 0.0, -math.inf),
                self.chart[split, end, second],
            )
            scores = left + right + self.weights[rules]
        order = np.argsort(-scores, axis=None, kind="stable")[
            : np.count_nonzero(scores > -math.inf)
        ]
        splits, columns = np.divmod(order, len(rules))
        ranking = self.rankings[item] = _Ranking(
            scores.ravel()[order], rules[columns].tolist(), (splits + start).tolist()
        )
        self._open_way(item, ranking, 0)
        return ranking

    def _children(self, item: Item, ranking: _Ranking, way: int) -> list[Item]:
        (symbol, start, end), rule, split = item, ranking.rules[way], ranking.splits[way]
        if rule == NOTHING:
            return [(self.start, 0, split)] if symbol == TOP else []
        sides = (int(self.first[rule]), start, split), (int(self.second[rule]), split, end)
        return [side for side in sides if side[0] != NOTHING]

    def _open_way(self, item: Item, ranking: _Ranking, way: int) -> None:
        if way < len(ranking.scores):
            heapq.heappush(
                ranking.queue,
                (
                    -float(ranking.scores[way]),
                    (way, (0,) * len(self._children(item, ranking, way))),
                ),
            )

    def _parts(
        self, item: Item, ranking: _Ranking, step: _Step
    ) -> Generator[tuple[Item, int], None, list[Derivation] | None]:
        """The children's derivations of those ranks, or None if one does not exist yet."""
        parts = []
        for child, rank in zip(self._children(item, ranking, step[0]), step[1], strict=True):
            below = self._ranking(child)
            if rank >= len(below.found) and not below.busy:
                yield child, rank + 1
            if rank >= len(below.found):
                if below.busy:  # A cycle: try again once that item has made progress.
                    ranking.unscored.append(step)
                return None
            parts.append(below.found[rank])
        return parts

    def _rank(self, item: Item, count: int) -> Generator[tuple[Item, int], None, None]:
        """Rank ``count`` derivations of an item. Yields what it first needs of other items."""
        ranking = self._ranking(item)
        ranking.busy = True
        while len(ranking.found) < count:
            waiting, ranking.unscored = ranking.unscored, []
            for step in waiting:
                if (parts := (yield from self._parts(item, ranking, step))) is not None:
                    best = (
                        self.rankings[child].found[0].score
                        for child in self._children(item, ranking, step[0])
                    )
                    score = ranking.scores[step[0]] + sum(part.score for part in parts) - sum(best)
                    heapq.heappush(ranking.queue, (-float(score), step))
            if not ranking.queue:
                break
            cost, step = heapq.heappop(ranking.queue)
            way, ranks = step
            if step not in ranking.offered and not any(ranks):
                ranking.offered.add(step)
                self._open_way(item, ranking, way + 1)
            if (parts := (yield from self._parts(item, ranking, step))) is None:
                continue
            string = (
                (item[0],)
                if 0 <= item[0] < self.terminals
                else sum((part.terminals for part in parts), ())
            )
            if string not in ranking.strings:
                ranking.strings.add(string)
                ranking.found.append(Derivation(-cost, string, ranking.rules[way], tuple(parts)))
            for at in range(len(ranks)):
                following = (way, (*ranks[:at], ranks[at] + 1, *ranks[at + 1 :]))
                if following not in ranking.offered:
                    ranking.offered.add(following)
                    ranking.unscored.append(following)
        ranking.busy = False
