"""The order of a page's parts, from a list that may name only some of them."""

from collections.abc import Iterable, Iterator, Mapping
from xml.etree.ElementTree import Element


def ranks_of(listed: Iterable[str]) -> dict[str, int]:
    """Each id's place in a reading order. Only its first mention counts."""
    return {name: rank for rank, name in enumerate(dict.fromkeys(listed)) if name}


def in_reading_order(page: Element, ranks: Mapping[str, int], id_attribute: str) -> list[Element]:
    """All the elements of a page.

    One that has no rank goes with the nearest element around it that has. If there is none, it
    comes last. Ties keep the order of the file.
    """

    def ranked(element: Element, inherited: float) -> Iterator[tuple[float, Element]]:
        rank = ranks.get(element.get(id_attribute, ""), inherited)
        yield rank, element
        for child in element:
            yield from ranked(child, rank)

    return [element for _, element in sorted(ranked(page, float("inf")), key=lambda pair: pair[0])]
