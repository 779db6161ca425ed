"""ALTO, in any version: pages of blocks of lines of strings."""

from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

import regex

from noisychannel.readers.layouts.reading_order import in_reading_order, ranks_of
from noisychannel.readers.layouts.trees import xml_tree
from noisychannel.readers.lines import TextFile

_ATTRIBUTES = {"ID", "IDNEXT", "REF", "CONTENT"}
_BLOCKS = {"TextBlock", "ComposedBlock", "Illustration", "GraphicalElement"}
# The schema puts all the margins before the print space, whose place here is 0.
_MARGIN_PLACES = {
    "TopMargin": -2,
    "LeftMargin": -1,
    "InnerMargin": -1,
    "RightMargin": 1,
    "OuterMargin": 1,
    "BottomMargin": 2,
}
_HYPHENS = ("-", "\u00ad", "\u2010", "¬", "⸗")
_UNSPACED = r"[\p{Han}\p{Hiragana}\p{Katakana}\u3001-\u303f\u30fc\uff01-\uff20]"
_BETWEEN_UNSPACED = regex.compile(f"(?<={_UNSPACED}) (?={_UNSPACED})")


def _content(string: Element) -> str:
    """What is printed. SUBS_CONTENT is not: it repeats a hyphenated word on both of its lines."""
    glyphs = (glyph.get("CONTENT", "") for glyph in string.findall("Glyph"))
    return string.get("CONTENT") or "".join(glyphs)


def _words(line: Element) -> str:
    """Spaces are where SP says. It is optional, so without any each string is a word."""
    if line.find("SP") is not None:
        parts = (" " if part.tag == "SP" else _content(part) for part in line if part.tag != "HYP")
        return "".join(parts).strip(" ")
    strings = list(filter(None, map(_content, line.findall("String"))))
    joined = " ".join(strings)
    return _BETWEEN_UNSPACED.sub("", joined) if len(strings) > 1 else joined


def _line_text(line: Element) -> str:
    text = _words(line)
    hyphen = line.find("HYP")
    # Some writers have the hyphen in the last string as well.
    if hyphen is None or text.endswith(_HYPHENS):
        return text
    return text + hyphen.get("CONTENT", "-")


def _chained_ids(page: Element) -> Iterator[str]:
    """The blocks in the order of the file, but each followed by its IDNEXT."""
    blocks = [element for element in page.iter() if element.tag in _BLOCKS]
    for number, block in enumerate(blocks):
        # A block with no id still needs a rank, to stay in its place. No real id has a space.
        block.attrib.setdefault("ID", f"block {number}")
    following = {block.attrib["ID"]: block.get("IDNEXT", "") for block in blocks}
    followers = set(following.values())
    inner = {child.get("ID") for block in blocks for child in block}
    heads = [name for name in following if name not in followers]
    # Blocks in a circle have no head, so every follower gets a turn after the heads.
    for name in [*heads, *(name for name in following if name in followers)]:
        goes_with_parent = name in inner and not following.get(name)
        while name in following and not goes_with_parent:
            yield name
            name = following.pop(name)


def _line_ranks(page: Element, ranks: Mapping[str, int]) -> dict[str, int]:
    """The ranks of a page's elements. A line takes that of its first listed string or glyph."""
    names = (element.get("ID", "") for element in page.iter())
    own = {name: ranks[name] for name in names if name in ranks}
    for number, line in enumerate(page.iter("TextLine")):
        listed = [ranks[part.attrib["ID"]] for part in line.iter() if part.get("ID") in ranks]
        if listed:
            own[line.attrib.setdefault("ID", f"line {number}")] = min(listed)
    return own


def alto_lines(file: TextFile) -> Iterator[str]:
    """Page by page: in the ReadingOrder if there is one, else by IDNEXT and as in the file."""
    root = xml_tree(file, _ATTRIBUTES)
    references = root.iterfind("ReadingOrder//ElementRef")
    listed = ranks_of(name for item in references for name in item.get("REF", "").split())
    for page in list(root.iter("Page")) or [root]:
        page[:] = sorted(page, key=lambda space: _MARGIN_PLACES.get(space.tag, 0))
        ranks = _line_ranks(page, listed)
        if not ranks and page.find(".//*[@IDNEXT]") is not None:
            ranks = ranks_of(_chained_ids(page))
        for element in in_reading_order(page, ranks, "ID"):
            if element.tag == "TextLine":
                yield from _line_text(element).split("\n")
