"""A user's choices for estimating a channel from its counts."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from noisychannel.alphabet import Alphabet
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import METHODS
from noisychannel.kernels.compiler import Floats, Ints

if TYPE_CHECKING:
    from noisychannel.channels.base import Channel

Confusions = Mapping[str, Mapping[str, float]]


class Outside(NamedTuple):
    """An outside distribution on a channel's alphabets. Unknown rows are zero."""

    name: str
    choice: Floats  # [clean + 1, 3]: copy, substitute, delete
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
    outside: Mapping[str, "Channel | Confusions"] = field(default_factory=dict)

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
                if owners.setdefault(symbol, name) != name:
                    raise InputError(f"{symbol!r} is in two classes, {owners[symbol]} and {name}.")

    @property
    def interpolates(self) -> bool:
        return self.method not in ("add_k", "none")

    def class_ids(self, clean: Alphabet) -> Ints:
        """The class of each clean symbol and of the unseen one. Those not named share a class."""
        ids = np.full(len(clean) + 1, len(self.classes), np.int32)
        for number, members in enumerate(self.classes.values()):
            ids[clean.ids(symbol for symbol in members if symbol in clean)] = number
        return ids

    def outside_tables(self, clean: Alphabet, noisy: Alphabet) -> list[Outside]:
        tables = []
        for name, source in self.outside.items():
            confusions, insertions = (source, {}) if isinstance(source, Mapping) else _of(source)
            shapes = (len(clean) + 1, 3), (len(clean) + 1, len(noisy) + 1), (1, len(noisy) + 1)
            table = Outside(name, *map(np.zeros, shapes))
            for row, symbol in enumerate(clean.symbols):
                others = dict(confusions.get(symbol, {}))
                copied, deleted = others.pop(symbol, 0.0), others.pop("", 0.0)
                np.add.at(table.substitute[row], noisy.ids(others), list(others.values()))
                if copied or deleted:  # A list of neighbours says nothing about the error rate.
                    table.choice[row] = copied, sum(others.values()), deleted
            np.add.at(table.insert[0], noisy.ids(insertions), list(insertions.values()))
            tables.append(table)
        return tables


def _of(channel: "Channel") -> tuple[Confusions, Mapping[str, float]]:
    matrix = channel.confusion_matrix()
    return matrix.to_dict(), dict(zip(matrix.noisy, matrix.inserted.tolist(), strict=True))
