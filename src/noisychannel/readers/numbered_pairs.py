"""Pairs that come one at a time with their lines, gathered into chunks."""

from collections.abc import Iterable, Iterator

from noisychannel.pairs import CountedPair, in_chunks
from noisychannel.readers.places import PlacedPairs

NumberedPair = tuple[int, CountedPair]


def placed_chunks(
    numbered: Iterable[NumberedPair], name: str, unit: str = "line", *, roles_by_position: bool
) -> Iterator[PlacedPairs]:
    """The arguments after the first are the fields of each chunk."""
    numbers: list[int] = []

    def pairs() -> Iterator[CountedPair]:
        for number, pair in numbered:
            numbers.append(number)
            yield pair

    for chunk in in_chunks(pairs()):
        yield PlacedPairs(chunk, name, numbers[: len(chunk)], unit, roles_by_position)
        del numbers[: len(chunk)]
