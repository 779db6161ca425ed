"""PAGE XML, in any version: regions of lines of words of glyphs, with text at any level."""

import math
import re
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

from noisychannel.readers.layouts.reading_order import in_reading_order, ranks_of
from noisychannel.readers.layouts.trees import xml_tree
from noisychannel.readers.lines import TextFile

_ATTRIBUTES = {
    "id",
    "regionRef",
    "index",
    "conf",
    "custom",
    "row",
    "col",
    "rowIndex",
    "columnIndex",
}
# What each level is made of, and what goes between those parts.
_PARTS = {"TextLine": ("Word", " "), "Word": ("Glyph", "")}
# Transkribus has its own element for a cell, and gives the order of lines in ``custom``.
_CELL = "TableCell"
_CUSTOM_INDEX = re.compile(r"readingOrder\s*\{\s*index:\s*(\d+)")
_LINE_END = re.compile(r"\r\n|\r|\n")


def _number(text: str | None, default: float) -> float:
    try:
        return float(text or "")
    except ValueError:
        return default


def _place(element: Element) -> tuple[float, float]:
    """Where an element says that it comes among its siblings. Infinite if it does not say."""
    role = element.find("Roles/TableCellRole")
    if role is not None:
        return _number(role.get("rowIndex"), math.inf), _number(role.get("columnIndex"), 0)
    if element.tag == _CELL:
        return _number(element.get("row"), math.inf), _number(element.get("col"), 0)
    custom = _CUSTOM_INDEX.search(element.get("custom", ""))
    return _number(element.get("index", custom[1] if custom else None), math.inf), 0


def _sort_siblings(root: Element) -> None:
    for element in list(root.iter()):
        if len(element) > 1:
            element[:] = sorted(element, key=_place)


def _own_text(element: Element) -> str:
    """The main reading: that with the lowest index, and among equals the most confident."""

    def preference(reading: Element) -> tuple[float, float]:
        return _number(reading.get("index"), math.inf), -_number(reading.get("conf"), 0)

    main = min(element.findall("TextEquiv"), key=preference, default=None)
    if main is None:
        return ""
    return main.findtext("Unicode") or main.findtext("PlainText") or ""


def _text(element: Element) -> str:
    """Its own text, or else that of its parts."""
    own = _own_text(element)
    if own.strip() or element.tag not in _PARTS:
        return own
    tag, between = _PARTS[element.tag]
    return between.join(filter(None, map(_text, element.findall(tag))))


def _split(texts: Iterable[str]) -> Iterator[str]:
    """The lines in these texts. Space next to a line end is the indentation of the XML."""
    for text in texts:
        lines = _LINE_END.split(text)
        yield from lines if len(lines) == 1 else (line.strip(" \t") for line in lines)


def _is_region(element: Element) -> bool:
    return element.tag.endswith("Region") or element.tag == _CELL


def _region_texts(region: Element) -> list[str]:
    """Without those of the regions inside it, which its own text would only repeat."""
    lines = [_text(line) for line in region.findall("TextLine")]
    if any(line.strip() for line in lines):
        return lines
    inner = (part for child in region if _is_region(child) for part in child.iter())
    return [] if any(_own_text(part).strip() for part in inner) else [_own_text(region)]


def page_lines(file: TextFile) -> Iterator[str]:
    """The regions in the ReadingOrder, and then those that it leaves out."""
    root = xml_tree(file, _ATTRIBUTES)
    _sort_siblings(root)
    for page in root.findall("Page"):
        ranks = ranks_of(item.get("regionRef", "") for item in page.iterfind("ReadingOrder//*"))
        for region in filter(_is_region, in_reading_order(page, ranks, "id")):
            yield from _split(_region_texts(region))
