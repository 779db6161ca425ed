"""Jelinek and Mercer's interpolated estimation, for any table of rows and outcomes.

The components form a chain, most detailed first. Each takes the share w of the probability that
reaches it and passes the rest on; what passes them all is spread evenly. This is the network of
the paper's figure 5: each w is tied by the occupancy of that component's own row, so nested and
competing tyings need no separate treatment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noisychannel.errors import InputError
from noisychannel.estimation.weights import LeftOut, bucket, fit_logits, lowest_occupancy, sigmoid
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import number_rows
from noisychannel.kernels.mixture import mix_rows

METHODS = ("deleted", "held_out", "relaxed", "add_k", "none")
BLOCKS = 10

_RELAXED_ROUNDS = 3
_HELD_OUT_EVERY = 5


class Counts(NamedTuple):
    """Sparse counts. Each array is ``[entry]``; entries may repeat."""

    block: Ints
    row: Ints
    outcome: Ints
    value: Floats
    shape: tuple[int, int]  # rows, outcomes

    @staticmethod
    def from_dense(counts: ArrayLike) -> "Counts":
        """From ``[block, row, outcome]``."""
        dense = np.asarray(counts, np.float64)
        if dense.ndim != 3 or not (np.isfinite(dense) & (dense >= 0)).all():
            raise InputError("counts must be [block, row, outcome], finite and not negative.")
        block, row, outcome = np.nonzero(dense)
        return Counts(block, row, outcome, dense[block, row, outcome], dense.shape[1:])


class Tying(NamedTuple):
    """A component that pools the counts of the rows in each class."""

    name: str
    classes: Ints  # [row]; -1 leaves a row out


class Fixed(NamedTuple):
    """A component that is given. Rows are normalised, and a row of zeros is passed over."""

    name: str
    probs: Floats  # [class, outcome]
    classes: Ints | None = None  # [row]; by default each row is a class, or all are the only one


class Level(NamedTuple):
    """One fitted component. Class c has the entries ``starts[c]`` to ``starts[c + 1]``."""

    classes: Ints  # [row]
    starts: Ints  # [class + 1]
    outcomes: Ints  # [entry]
    mass: Floats  # [entry], the weight times the relative frequency
    keep: Floats  # [class], the share passed on


@dataclass(frozen=True)
class Interpolation:
    """The fitted chain.

    Attributes:
        weights: by component, the learned weight from each occupancy upwards.
    """

    levels: list[Level]
    shape: tuple[int, int]
    weights: dict[str, list[tuple[float, float]]]

    def probs(self) -> Floats:
        """The distributions, ``[row, outcome]``."""
        return mix(self.levels, *self.shape)


def joined(levels: Sequence[Level]) -> tuple[Ints, Ints, Floats, Floats]:
    """The classes of all the levels in one list: starts, outcomes, logits and keep logits."""
    sizes = np.concatenate([[0], *(np.diff(level.starts) for level in levels)])
    outcomes = np.concatenate([np.empty(0, np.int32), *(level.outcomes for level in levels)])
    with np.errstate(divide="ignore"):
        logits = np.log(np.concatenate([[], *(level.mass for level in levels)]))
        keep_logits = np.log(np.concatenate([[], *(level.keep for level in levels)]))
    return np.cumsum(sizes), outcomes.astype(np.int32), logits, keep_logits


def mix(levels: Sequence[Level], rows: int, outcomes: int) -> Floats:
    """The first ``rows`` distributions of a chain."""
    found, first = np.empty((rows, len(levels)), np.int32), 0
    for column, level in enumerate(levels):
        found[:, column] = np.where(level.classes[:rows] >= 0, level.classes[:rows] + first, -1)
        first += len(level.keep)
    uniform = np.full(outcomes, 1 / outcomes)
    return mix_rows(found, *joined(levels), uniform, np.arange(outcomes, dtype=np.int32))


class _Pooled:
    """The counts of one tying, summed by class and outcome."""

    def __init__(self, tying: Tying, counts: Counts) -> None:
        self.classes, self.block = tying.classes, counts.block
        self.size = int(tying.classes.max(initial=0)) + 1
        self.entry_class = tying.classes[counts.row]
        self.cell, self.cells = number_rows(np.column_stack([self.entry_class, counts.outcome]))
        self.count(counts.value)

    def count(self, values: Floats) -> None:
        left_out = self.entry_class < 0
        self.values = np.where(left_out, 0.0, values) if left_out.any() else values
        self.totals = np.bincount(self.cell, self.values, len(self.cells))
        self.occupancy = np.bincount(self.entry_class + 1, self.values, self.size + 1)[1:].astype(
            float
        )

    def buckets(self, occupancy: Floats) -> Ints:
        found = bucket(occupancy)
        return found if self.size > 1 else np.minimum(found, 0)

    def left_out(self) -> tuple[Ints, Floats]:
        """Each entry's bucket and relative frequency without its own block: equations 20-22."""

        def retained(groups: Ints) -> Floats:
            blocks = int(self.block.max(initial=0)) + 1
            own = groups.astype(np.int64) * blocks + self.block
            rest = np.bincount(groups, self.values)[groups] - np.bincount(own, self.values)[own]
            return np.asarray(np.maximum(rest, 0.0))

        occupancy = retained(self.entry_class + 1)
        return self.buckets(occupancy), retained(self.cell) / np.maximum(occupancy, 1e-9)

    def level(self, weight: Floats, keep: Floats) -> Level:
        """Equations 24-25, with a weight for each class."""
        cells = np.flatnonzero((self.totals > 0) & (weight[self.cells[:, 0]] > 0))
        cells = cells[np.argsort(self.cells[cells, 0] * np.int64(2**31) + self.cells[cells, 1])]
        owner, outcomes = self.cells[cells].T
        mass = weight[owner] * (self.totals[cells] / self.occupancy[owner])
        return Level(
            self.classes, np.searchsorted(owner, np.arange(self.size + 1)), outcomes, mass, keep
        )


class _Given:
    """A fixed component, with the interface of ``_Pooled``."""

    def __init__(self, fixed: Fixed, counts: Counts) -> None:
        rows, outcomes = counts.shape
        sizes = (1, rows) if fixed.classes is None else (len(fixed.probs),)
        if (
            fixed.probs.shape not in [(size, outcomes) for size in sizes]
            or not (fixed.probs >= 0).all()
        ):
            raise InputError(f"{fixed.name} must be [{rows} or 1, {outcomes}] and not negative.")
        totals = fixed.probs.sum(axis=1)
        self.probs = fixed.probs / np.where(totals > 0, totals, 1)[:, None]
        self.occupancy = (totals > 0) * 1.0
        self.classes = np.arange(rows) % len(totals) if fixed.classes is None else fixed.classes
        self.entry_class, self.outcome = self.classes[counts.row], counts.outcome

    def count(self, values: Floats) -> None:
        pass

    def buckets(self, occupancy: Floats) -> Ints:
        return occupancy.astype(np.int16) - 1

    def left_out(self) -> tuple[Ints, Floats]:
        rows = self.entry_class
        return self.buckets(self.occupancy[rows] * (rows >= 0)), self.probs[rows, self.outcome]

    def level(self, weight: Floats, keep: Floats) -> Level:
        owner, outcomes = np.nonzero(self.probs)
        starts = np.searchsorted(owner, np.arange(len(self.probs) + 1))
        return Level(
            self.classes, starts, outcomes, weight[owner] * self.probs[owner, outcomes], keep
        )


def _fit(parts: list[_Pooled | _Given], base: Floats, counts: Counts, method: str) -> list[Floats]:
    """The logits of each component's weights, by bucket."""
    sizes = [int(part.buckets(part.occupancy).max(initial=0)) + 1 for part in parts]
    shape = (len(counts.value), len(parts))
    data = LeftOut(counts.value, np.empty(shape, np.int16), np.empty(shape), base)
    if method == "held_out":
        data = data._replace(counts=counts.value * counts.block)
    for rounds_left in range(_RELAXED_ROUNDS * (method == "relaxed"), -1, -1):
        for level, part in enumerate(parts):
            buckets, data.frequencies[:, level] = part.left_out()
            data.buckets[:, level] = np.minimum(buckets, sizes[level] - 1)
        shares = np.zeros(shape) if rounds_left else None
        logits = fit_logits(data, sizes, shares)
        if shares is not None:  # Equations 27-28: a component counts only what it explains.
            for level, part in enumerate(parts):
                part.count(counts.value * shares[:, level])
    return logits


def interpolate(
    counts: Counts,
    components: Sequence[Tying | Fixed],
    method: str = "deleted",
    *,
    k: float = 0.1,
    last: Fixed | None = None,
) -> Interpolation:
    """Estimate a distribution over the outcomes for each row.

    Args:
        counts: in blocks. Whatever is correlated, such as all uses of one word, belongs in one.
        components: most detailed first.
        method: how the weights are found.
            ``deleted``: on each block in turn, with estimates from the others (equations 19-26).
            ``held_out``: the same on every fifth block only.
            ``relaxed``: together with the estimates, so that they complement each other (27-29).
            ``add_k``: not at all; ``k`` is added to each count of the first tying that was seen.
            ``none``: the relative frequencies of the first tying that was seen.
        last: what ends the chain, in place of the uniform distribution.
    """
    if method not in METHODS:
        raise InputError(f"smoothing must be one of {', '.join(METHODS)}, not {method!r}.")
    if method == "held_out":
        counts = counts._replace(block=(counts.block % _HELD_OUT_EVERY == 0).astype(np.int32))
    parts: list[_Pooled | _Given] = [
        _Pooled(part, counts) if isinstance(part, Tying) else _Given(part, counts)
        for part in components
    ]
    ending = None if last is None else _Given(last, counts)
    levels, weights = [], {}
    if method in ("add_k", "none"):
        added, taken = k * counts.shape[1] * (method == "add_k"), np.zeros(counts.shape[0], bool)
        for part in parts:
            seen = part.occupancy * isinstance(part, _Pooled)
            total = np.where(seen > 0, seen + added, 1.0)
            level = part.level(seen / total, np.where(seen > 0, added / total, 1.0))
            levels.append(level._replace(classes=np.where(taken, -1, level.classes)))
            taken |= (part.classes >= 0) & (seen[part.classes] > 0)
    elif parts:
        uniform = np.full(len(counts.value), 1 / counts.shape[1])
        fitted = _fit(parts, uniform if ending is None else ending.left_out()[1], counts, method)
        for component, part, logits in zip(components, parts, fitted, strict=True):
            by_class = np.append(logits, -np.inf)[part.buckets(part.occupancy)]
            levels.append(part.level(sigmoid(by_class), sigmoid(-by_class)))
            edges = lowest_occupancy(len(logits)) * (len(logits) > 1)
            weights[component.name] = list(
                zip(edges.tolist(), sigmoid(logits).tolist(), strict=True)
            )
    if ending is not None:
        levels.append(ending.level(ending.occupancy, 1 - ending.occupancy))
    return Interpolation(levels, counts.shape, weights)
