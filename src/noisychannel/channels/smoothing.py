"""A user's choices for estimating a channel from its counts."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from noisychannel.alphabet import Alphabet
from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import METHODS
from noisychannel.kernels.actions import COPY, DELETE, SUBSTITUTE
from noisychannel.kernels.compiler import Floats, Ints

Confusions = Mapping[str, Mapping[str, float]]

# A clean symbol that is not swapped is copied, substituted or deleted: the first three actions.
FATES = 3


class HasConfusions(Protocol):
    """What an outside component needs of a channel."""

    def confusion_matrix(self) -> ConfusionMatrix: ...


class OutsideWeights(NamedTuple):
    """An outside distribution, by symbol."""

    confusions: Confusions
    insertions: Mapping[str, float]


class OutsideTables(NamedTuple):
    """An outside distribution on a channel's alphabets. A row that it does not know is zero."""

    name: str
    fate: Floats  # [clean + 1, FATES]
    substitute: Floats  # [clean + 1, noisy + 1]
    insert: Floats  # [1, noisy + 1]


@dataclass(frozen=True)
class Smoothing:
    """How counts become probabilities.

    Attributes:
        method: ``deleted``, ``held_out``, ``relaxed``, ``add_k`` or ``none``.
        k: what ``add_k`` adds to each count.
        classes: named groups of clean symbols that behave alike, such as ``{"vowels": "aeiou"}``.
            They add a tying to the interpolation.
        outside: named fixed components: earlier channels, or ``{clean: {noisy: weight}}``, such as
            the neighbours of each key. Interpolation learns how far to trust each.
    """

    method: str = "deleted"
    k: float = 0.1
    classes: Mapping[str, Iterable[str]] = field(default_factory=dict)
    outside: Mapping[str, HasConfusions | Confusions] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"smoothing must be one of {', '.join(METHODS)}, not {self.method!r}.")
        if not isinstance(self.k, int | float) or not 0 < self.k < math.inf:
            raise InputError(f"smoothing.k must be a positive number, not {self.k!r}.")
        if (self.classes or self.outside) and not self.interpolates:
            raise InputError(
                f"classes and outside components need interpolation, not {self.method}."
            )
        owners: dict[str, str] = {}
        for name, members in self.classes.items():
            for symbol in members:
                owner = owners.setdefault(symbol, name)
                if owner != name:
                    raise InputError(f"{symbol!r} is in two classes, {owner} and {name}.")

    @property
    def interpolates(self) -> bool:
        return self.method not in ("add_k", "none")

    def class_ids(self, clean: Alphabet) -> Ints:
        """The class of each clean symbol and of the unseen one. Those not named share a class."""
        ids = np.full(len(clean) + 1, len(self.classes), np.int32)
        for number, members in enumerate(self.classes.values()):
            ids[clean.ids(symbol for symbol in members if symbol in clean)] = number
        return ids

    @functools.cached_property
    def outside_weights(self) -> dict[str, OutsideWeights]:
        """The outside components as plain numbers, read once and not at every M-step."""
        return {name: _as_weights(source) for name, source in self.outside.items()}

    def outside_tables(self, clean: Alphabet, noisy: Alphabet) -> list[OutsideTables]:
        return [
            _as_tables(name, weights, clean, noisy)
            for name, weights in self.outside_weights.items()
        ]


def _as_weights(source: HasConfusions | Confusions) -> OutsideWeights:
    if isinstance(source, Mapping):
        return OutsideWeights(source, {})
    matrix = source.confusion_matrix()
    insertions = dict(zip(matrix.noisy, matrix.inserted.tolist(), strict=True))
    return OutsideWeights(matrix.to_dict(), insertions)


def _as_tables(
    name: str, weights: OutsideWeights, clean: Alphabet, noisy: Alphabet
) -> OutsideTables:
    fate = np.zeros((len(clean) + 1, FATES))
    substitute = np.zeros((len(clean) + 1, len(noisy) + 1))
    for row, symbol in enumerate(clean.symbols):
        others = dict(weights.confusions.get(symbol, {}))
        copied = others.pop(symbol, 0.0)
        deleted = others.pop("", 0.0)
        np.add.at(substitute[row], noisy.ids(others), list(others.values()))
        if copied or deleted:  # A list of neighbours says nothing about the error rate.
            fate[row, COPY] = copied
            fate[row, SUBSTITUTE] = sum(others.values())
            fate[row, DELETE] = deleted
    insert = np.zeros(len(noisy) + 1)
    np.add.at(insert, noisy.ids(weights.insertions), list(weights.insertions.values()))
    return OutsideTables(name, fate, substitute, insert[None])
