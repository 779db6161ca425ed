"""Pairs together with where they were read, for messages."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from noisychannel.pairs import Pairs

PART_PAIRS = 500


class PlacedPairs(NamedTuple):
    """A chunk of pairs from one file.

    Attributes:
        name: the file, as messages call it.
        numbers: for each pair, the number of its line, or of whatever ``unit`` names.
        roles_by_position: whether nothing but the columns' order said which string is clean.
    """

    pairs: Pairs
    name: str
    numbers: Sequence[int]
    unit: str = "line"
    roles_by_position: bool = False

    def place(self, at: int) -> str:
        return f"{self.name}, {self.unit} {self.numbers[at]}"

    def in_parts(self) -> Iterator["PlacedPairs"]:
        """Each small enough that its strings may be long."""
        for start in range(0, len(self.pairs), PART_PAIRS):
            part = slice(start, start + PART_PAIRS)
            yield self._replace(pairs=self.pairs[part], numbers=self.numbers[part])
