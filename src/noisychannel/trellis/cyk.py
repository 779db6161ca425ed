"""CYK over a semiring: steps 1 to 3 of Tsai and Fu's Algorithm 1.

Their grammar is in Chomsky normal form. This one may also have unit rules, empty rules and
terminals that span any width, which is how insertions and deletions are parsed.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.utils.checkpoint import checkpoint

from noisychannel.errors import InputError
from noisychannel.progress import ProgressNotice
from noisychannel.trellis.semirings import Semiring
from noisychannel.trellis.signals import let_signals_in

NO_SYMBOL = -1

_SPLIT_CELLS_AT_ONCE = 4_000_000
_CELLS_KEPT_FOR_GRADIENTS = 30_000_000
_MOST_FIXED_POINT_ROUNDS = 20_000
_QUICKER_WAYS = "The time grows with the cube of the length: split the input, or use an automaton."


class BinaryRules(NamedTuple):
    """``parent -> first second``, each ``[rule]``.

    A unit rule has ``NO_SYMBOL`` second, and an empty rule has it in both places.
    """

    parent: Tensor
    first: Tensor
    second: Tensor
    terminals: int  # The symbols below this number are the terminals.
    symbols: int

    def to(self, device: torch.device) -> "BinaryRules":
        return self._replace(
            parent=self.parent.to(device),
            first=self.first.to(device),
            second=self.second.to(device),
        )


class _UnitRules(NamedTuple):
    """Ways for ``parent`` to cover the same span as ``child``, each ``[way]``."""

    parent: Tensor
    child: Tensor
    weights: Tensor

    def only(self, chosen: Tensor) -> "_UnitRules":
        return _UnitRules(self.parent[chosen], self.child[chosen], self.weights[chosen])


def cyk(
    rules: BinaryRules,
    weights: Tensor,
    leaves: Sequence[Tensor],
    vanish: Tensor,
    semiring: Semiring,
) -> list[Tensor]:
    """Inside scores for each width from 0 up, ``[string, start, symbol]``.

    ::

        inside(A,i,j) = sum over A -> B C and i <= k <= j of weight inside(B,i,k) inside(C,k,j)

    With ``MAX``, ``chart[j][:, i - 1]`` holds -d for each triplet (A, d, k) of the paper's t_ij.

    Args:
        weights: ``[rule]``.
        leaves: for widths 1, 2, ..., the score of a terminal over each span,
            ``[string, start, terminal]``. Wider spans have none.
        vanish: the score of a terminal over an empty span, ``[terminal]``.
    """
    rules = rules.to(weights.device)
    strings, length, _ = leaves[0].shape
    empty = _empty_span(rules, weights, vanish, semiring)
    units = _unit_rules(rules, weights, empty)
    nonterminal_units = units.only(units.child >= rules.terminals)
    splitter = _Splitter(rules, weights, semiring, strings, length)

    chart = [empty.expand(strings, length + 1, rules.symbols)]

    def next_width(width: int) -> Tensor:
        if width > len(leaves):
            return _closed(splitter.next_width(chart), nonterminal_units, semiring)
        inside = _without_nonterminals(leaves[width - 1], rules)
        if width > 1:
            inside = semiring.add(inside, splitter.next_width(chart))
        return _closed(inside, units, semiring)  # Step 1: A -> a is a unit rule.

    for width in _widths_with_progress(length):  # Step 3.
        chart.append(next_width(width))
        let_signals_in(chart[width], width)
    return chart


def _widths_with_progress(length: int) -> Iterator[int]:
    """From 1 to ``length``. A width's work is the number of its spans times their width."""
    widths = range(1, length + 1)
    work = [(length - width + 1) * width for width in widths]
    with ProgressNotice(f"parsing {length:,} symbols", sum(work), _QUICKER_WAYS) as notice:
        for width, done in zip(widths, itertools.accumulate(work), strict=True):
            yield width
            notice.show(done)


def _without_nonterminals(terminal_scores: Tensor, rules: BinaryRules) -> Tensor:
    """From ``[..., terminal]`` to ``[..., symbol]``, with -inf for each nonterminal."""
    return pad(terminal_scores, (0, rules.symbols - rules.terminals), value=-math.inf)


def _vanishing(empty: Tensor, symbols: Tensor) -> Tensor:
    """``empty[symbols]``, where ``NO_SYMBOL`` is certain to be empty."""
    return empty[symbols].where(symbols != NO_SYMBOL, 0.0)


def _empty_span(rules: BinaryRules, weights: Tensor, vanish: Tensor, semiring: Semiring) -> Tensor:
    """The inside score of each symbol over no input, ``[symbol]``."""

    def one_level_deeper(empty: Tensor) -> Tensor:
        by_rule = weights + _vanishing(empty, rules.first) + _vanishing(empty, rules.second)
        derived = semiring.sum_by(by_rule, rules.parent, rules.symbols)
        return torch.cat([vanish, derived[rules.terminals :]])

    return _fixed_point(one_level_deeper, _without_nonterminals(vanish, rules))


def _unit_rules(rules: BinaryRules, weights: Tensor, empty: Tensor) -> _UnitRules:
    """The terms with k = i or k = j: one child is empty, and the other has the whole span."""
    child = torch.cat([rules.first, rules.second])
    sibling = torch.cat([rules.second, rules.first])
    unit_weights = weights.repeat(2) + _vanishing(empty, sibling)
    units = _UnitRules(rules.parent.repeat(2), child, unit_weights)
    return units.only((child != NO_SYMBOL) & (unit_weights > -math.inf))


def _closed(direct: Tensor, units: _UnitRules, semiring: Semiring) -> Tensor:
    """``direct``, ``[..., symbol]``, summed with every chain of unit rules above it."""
    if len(units.child) == 0:
        return direct
    symbols = direct.shape[-1]
    owners = torch.cat([torch.arange(symbols, device=direct.device), units.parent])

    def one_level_deeper(inside: Tensor) -> Tensor:
        through_units = inside[..., units.child] + units.weights
        return semiring.sum_by(torch.cat([direct, through_units], -1), owners, symbols)

    return _fixed_point(one_level_deeper, direct)


def _fixed_point(step: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """The sum over derivations of every depth, to rounding. Gradients flow through the rounds."""
    tolerance = 4 * torch.finfo(values.dtype).eps
    for _ in range(_MOST_FIXED_POINT_ROUNDS):
        before = values
        values = step(before)
        if torch.allclose(values, before, rtol=tolerance, atol=tolerance, equal_nan=True):
            return values
    raise InputError(
        "the grammar's unit and empty rules repeat with probability too near 1 to sum."
    )


class _Splitter:
    """Step 2: the terms with i < k < j.

    The sum over k is taken once for each distinct right side B C, and shared by its rules.
    """

    def __init__(
        self, rules: BinaryRules, weights: Tensor, semiring: Semiring, strings: int, length: int
    ) -> None:
        binary = rules.second != NO_SYMBOL
        codes = rules.first[binary] * rules.symbols + rules.second[binary]
        sides, self.side_of_rule = torch.unique(codes, return_inverse=True)
        self.first = sides // rules.symbols
        self.second = sides % rules.symbols
        self.parent = rules.parent[binary]
        self.weights = weights[binary]
        self.symbols = rules.symbols
        self.semiring = semiring
        # A string has about length**3 / 6 splits of spans. Past the limit, the backward pass
        # computes their scores again.
        cells = strings * length**3 / 6 * len(sides)
        self.recompute = torch.is_grad_enabled() and cells > _CELLS_KEPT_FOR_GRADIENTS

    def next_width(self, chart: list[Tensor]) -> Tensor:
        """``[string, start, symbol]`` for the first width that ``chart`` lacks."""
        width = len(chart)
        strings, positions, _ = chart[0].shape
        starts = positions - width
        left = _by_symbol([chart[k][:, :starts] for k in range(1, width)])
        right = _by_symbol([chart[width - k][:, k : k + starts] for k in range(1, width)])
        spans_at_once = max(1, _SPLIT_CELLS_AT_ONCE // (width * max(len(self.first), 1)))
        lefts = torch.split(left, spans_at_once, dim=1)
        rights = torch.split(right, spans_at_once, dim=1)
        parts = []
        for halves in zip(lefts, rights, strict=True):
            if self.recompute:
                parts.append(checkpoint(self._joined, *halves, use_reentrant=False))
            else:
                parts.append(self._joined(*halves))
        return torch.cat(parts).view(strings, starts, self.symbols)

    def _joined(self, left: Tensor, right: Tensor) -> Tensor:
        """From the two halves, each ``[symbol, span, split]``, to ``[span, symbol]``."""
        by_side = self.semiring.sum(left[self.first] + right[self.second], -1).T
        by_rule = by_side[:, self.side_of_rule] + self.weights
        return self.semiring.sum_by(by_rule, self.parent, self.symbols)


def _by_symbol(splits: list[Tensor]) -> Tensor:
    """From ``[string, start, symbol]`` for each split to ``[symbol, span, split]``."""
    return torch.stack([scores.permute(2, 0, 1) for scores in splits], -1).flatten(1, 2)
