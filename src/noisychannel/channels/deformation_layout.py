"""A deformation's p and q, checked and laid out as arrays."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from noisychannel.alphabet import Alphabet
from noisychannel.errors import InputError
from noisychannel.estimation.gaussians import Gaussian
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.parameters import checked_distribution

Density = Gaussian | Mapping[Hashable, float]


def check_insertions(p: Mapping[str, Mapping[str, float]], insert: float) -> None:
    inserts_unknown = insert > 0 and "" not in p
    inserts_nothing = p.get("", {}).get("", 0) != 0
    if not 0 <= insert < 1 or inserts_unknown or inserts_nothing:
        raise InputError(
            'insert must be at least 0 and below 1, and p[""] must say what is inserted.'
        )


class DeformationLayout:
    """Where each pure primitive s, observed symbol t, density and discrete value has its place.

    A table has a row for each s and then ``insertion_row``, and a column for each t and then
    ``deletion_column``. The arguments are those of ``Deformation``.

    Attributes:
        density_of: the number of q(. | t, s), ``[row, column]``; 0 where there is none.
        gaussians: the distinct densities, if they are Gaussian.
        values: the number of each measurement, if they are discrete.
    """

    def __init__(self, p: Mapping[str, Mapping[str, float]], q: Mapping[Any, Density]) -> None:
        self.pure = Alphabet(s for s in p if s)
        self.observed = Alphabet(t for row in p.values() for t in row if t)
        self.insertion_row = len(self.pure)
        self.deletion_column = len(self.observed)
        self.density_of = np.zeros((self.insertion_row + 1, self.deletion_column + 1), np.int64)
        densities = self._number_densities(p, q)
        self.density_count = len(densities)
        self.gaussians = [density for density in densities if isinstance(density, Gaussian)]
        self._discrete = [dict(d) for d in densities if not isinstance(d, Gaussian)]
        if bool(self.gaussians) == bool(self._discrete):
            raise InputError("the densities in q must be all Gaussian or all discrete.")
        distinct = dict.fromkeys(value for density in self._discrete for value in density)
        self.values = {value: number for number, value in enumerate(distinct)}

    def row(self, pure: str) -> int:
        """The row of a pure primitive, or of ``""`` for insertions."""
        if not pure:
            return self.insertion_row
        return int(self.rows([pure])[0])

    def rows(self, pure: Sequence[str]) -> Ints:
        """The rows of pure primitives, each of which must be known."""
        for name in pure:
            if name not in self.pure:
                raise InputError(f"the deformation has no pure primitive {name!r}.")
        return self.pure.ids(pure)

    def rows_with_insertions(
        self, pure: Sequence[str], insert: float, generator: np.random.Generator
    ) -> list[int]:
        """``rows``, with a random number of insertion rows in each gap, the two ends included."""

        def gap() -> list[int]:
            return [self.insertion_row] * (generator.geometric(1 - insert) - 1)

        rows = gap()
        for row in self.rows(pure).tolist():
            rows.append(row)
            rows.extend(gap())
        return rows

    def column(self, symbol: str) -> int:
        """The column of a known observed symbol, or of ``""`` for deletions."""
        if not symbol:
            return self.deletion_column
        return int(self.observed.ids([symbol])[0])

    def symbol_probs(self, p: Mapping[str, Mapping[str, float]]) -> Floats:
        """p(t | s), ``[row, column]``."""
        probs = np.zeros(self.density_of.shape)
        if "" not in p:  # The row is never used, but must be a distribution.
            probs[self.insertion_row, self.deletion_column] = 1
        for s, row in p.items():
            columns = [self.column(t) for t in row]
            probs[self.row(s), columns] = checked_distribution(f"p[{s!r}]", row.values())
        return probs

    def value_probs(self) -> Floats:
        """The discrete densities as they were given, ``[density, value]``."""
        rows = [[density.get(value, 0.0) for value in self.values] for density in self._discrete]
        return np.array([checked_distribution("a density in q", row) for row in rows])

    def _number_densities(
        self, p: Mapping[str, Mapping[str, float]], q: Mapping[Any, Density]
    ) -> list[Density]:
        """Fill ``density_of``, and return the densities. Uses of one object get one number."""
        densities: list[Density] = []
        numbers: dict[int, int] = {}
        for s, symbols in p.items():
            row = self.row(s)
            for t in symbols:
                if not t:
                    continue
                density = q.get((s, t), q.get(s))
                if density is None:
                    raise InputError(f"q has no density for {s!r} observed as {t!r}.")
                if id(density) not in numbers:
                    numbers[id(density)] = len(densities)
                    densities.append(density)
                self.density_of[row, self.column(t)] = numbers[id(density)]
        return densities
