"""hOCR: HTML whose classes mark pages, lines, words and characters."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from noisychannel.readers.layouts.trees import html_tree
from noisychannel.readers.lines import TextFile

_ATTRIBUTES = {"class", "id"}
_WORDS = {"ocrx_word", "ocr_word", "xocr_word"}
_CHARACTERS = {"ocrx_cinfo", "ocr_cinfo", "ocr_glyph", "ocr_glyphs"}
# Any other class of hOCR is a line, or something that holds lines.
_WITHIN_A_LINE = _WORDS | _CHARACTERS | {"ocr_dropcap", "ocr_math", "ocr_chem"}
_BREAKING_TAGS = {"br", "div", "p", "li", "tr", "h1", "h2", "h3", "h4", "h5", "h6"}
_CELL_TAGS = {"td", "th"}
# A reading that was not chosen is a ``del``, or from Tesseract has an id like these.
_UNREAD_TAGS = {"del", "script", "style", "head"}
_CHOICE_IDS = ("lstm_choices_", "choice_", "timestep")
_HTML_SPACE = " \t\r\n\f"
_SPACES = re.compile(f"[{_HTML_SPACE}]+")


def _classes(element: Element) -> set[str]:
    return set(element.get("class", "").split())


def _hocr_classes(element: Element) -> set[str]:
    return {name for name in _classes(element) if name.startswith(("ocr_", "ocrx_", "xocr_"))}


def _is_unread(element: Element) -> bool:
    return (
        element.tag in _UNREAD_TAGS
        or element.get("id", "").startswith(_CHOICE_IDS)
        or "ocr_symbol" in _classes(element)
    )


def _border(element: Element) -> str:
    """What sets an element's text apart from that around it."""
    classes = _hocr_classes(element)
    if classes & _WORDS:
        return " "
    if classes & _WITHIN_A_LINE:
        return ""
    if classes or element.tag in _BREAKING_TAGS:
        return "\n"
    return " " if element.tag in _CELL_TAGS else ""


def _is_spelled_out(element: Element) -> bool:
    """Whether its children are parts of words, so that space around them only indents the HTML."""
    if len(element) == 0:
        return False
    if _classes(element) & (_WORDS | _CHARACTERS):
        return True
    return all(_classes(child) & _CHARACTERS and "\n" in (child.tail or "\n") for child in element)


def _text(element: Element) -> str:
    """As a browser would show it, with a line end around each line."""
    if "alternatives" in _classes(element) and len(element):
        best = element.find("ins")
        return _text(element[0] if best is None else best)
    spelled_out = _is_spelled_out(element)

    def shown(text: str | None) -> str:
        if not text:
            return ""
        return _SPACES.sub(" ", text.strip(_HTML_SPACE) if spelled_out and "\n" in text else text)

    parts = [shown(element.text)]
    for child in element:
        if not _is_unread(child):
            parts += [_border(child), _text(child), _border(child)]
        parts.append(shown(child.tail))
    return "".join(parts)


def _outermost(element: Element) -> Iterator[Element]:
    """The elements that hold the recognised text, without any web page around them."""
    if any(_classes(child) & _WORDS for child in element) or _hocr_classes(element):
        yield element
    else:
        for child in element:
            yield from _outermost(child)


def hocr_lines(file: TextFile) -> Iterator[str]:
    """In the order of the file, which the standard makes the reading order."""
    for element in _outermost(html_tree(file, _ATTRIBUTES)):
        for line in _text(element).split("\n"):
            yield _SPACES.sub(" ", line).strip(" ")
