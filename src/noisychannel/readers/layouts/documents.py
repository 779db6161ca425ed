"""Which kind of marked-up document a file is, and its lines of text."""

import re
from xml.parsers import expat

from noisychannel.readers.layouts.alto import alto_lines
from noisychannel.readers.layouts.hocr import hocr_lines
from noisychannel.readers.layouts.markup_text import head_text
from noisychannel.readers.layouts.page import page_lines
from noisychannel.readers.lines import TextFile

_READERS = {"PAGE": page_lines, "ALTO": alto_lines, "hOCR": hocr_lines}
OTHER_MARKUP = ("XML", "HTML")
_SUFFIXES = {".xml": "XML", ".html": "HTML", ".htm": "HTML", ".xhtml": "HTML"}
_XML_ROOTS = {"pcgts": "PAGE", "alto": "ALTO"}
# A head that is this long may be only the start of its file.
_LONG_HEAD = 50_000

_COMMENTS = re.compile(r"(?:\s+|<!--.*?-->|<\?(?!xml\s)\w.*?\?>)*+", re.DOTALL)
_DECLARATION = re.compile(r"<\?xml\s[^<>]*>")
_DOCTYPE = re.compile(r"<!DOCTYPE\s+(?:[\w.-]+:)?(?P<name>[\w.-]+)", re.IGNORECASE)
_START_TAG = re.compile(r"<(?:[\w.-]+:)?(?P<name>[^\W\d][\w.-]*+)(?P<attributes>[^<>]*+)>?")
_NAMESPACE = re.compile(r"\sxmlns[:=]")
_TAG_FOLLOWS = re.compile(r"\s*<")
_PART_OF_HTML = re.compile(r"<(?:head|body)[\s>]|</html>", re.IGNORECASE)
_SIGN_OF_HOCR = re.compile(
    r"""<\w[^<>]{0,500}?\s(?:class|name)\s*=\s*["']?(?:[\w-]+\ +){0,9}
    (?:ocrx?_[a-z]|ocr-system|ocr-capabilities)""",
    re.VERBOSE | re.IGNORECASE,
)


def _after_comments(text: str) -> str:
    comments = _COMMENTS.match(text)
    return text[comments.end() :] if comments else text


def _is_one_tree(text: str) -> bool:
    """Whether it is well-formed XML with nested elements, unlike lines of ``<s> a cat </s>``."""
    closed: list[str] = []
    parser = expat.ParserCreate()
    parser.EndElementHandler = closed.append
    try:
        parser.Parse(text, len(text) < _LONG_HEAD)
    except expat.ExpatError:
        return False
    return len(set(closed)) > 1


def _declared_name(root: str, text: str) -> str:
    """The kind of a document that is known to be markup."""
    if root.lower() in _XML_ROOTS:
        return _XML_ROOTS[root.lower()]
    if root.lower() in ("html", "body", "div", "p", "span") and _SIGN_OF_HOCR.search(text):
        return "hOCR"
    return "HTML" if root.lower() == "html" else "XML"


def _undeclared_name(text: str) -> str | None:
    """The kind of a document that has no declaration, and so may be text with tags for tokens."""
    root = _START_TAG.match(text)
    if not root:
        return None
    name = _declared_name(root["name"], text)
    has_children = bool(_TAG_FOLLOWS.match(text, root.end()))
    if name == "hOCR" or _NAMESPACE.search(root["attributes"]):
        return name
    if name == "HTML":
        return name if _PART_OF_HTML.search(text) else None
    if name == "XML":
        return name if has_children and _is_one_tree(text) else None
    return name if has_children or "=" in root["attributes"] else None


def layout_name(file: TextFile) -> str | None:
    """PAGE, ALTO or hOCR; XML or HTML for other markup; None for plain text. Reads nothing more."""
    text = _after_comments(head_text(file))
    declaration = _DECLARATION.match(text)
    if declaration:
        text = _after_comments(text[declaration.end() :])
    doctype = _DOCTYPE.match(text)
    if not declaration and not doctype:
        by_suffix = _SUFFIXES.get(file.suffix) if _START_TAG.match(text) else None
        return _undeclared_name(text) or by_suffix
    root = doctype or _START_TAG.match(text)
    return _declared_name(root["name"] if root else "", text)


def layout_lines(file: TextFile) -> list[str]:
    """The lines of a PAGE, ALTO or hOCR file that are not blank, in reading order."""
    name = layout_name(file)
    if name not in _READERS:
        message = (
            f"this is {name or 'plain text'}, but not PAGE, ALTO or hOCR. Export it as one of "
            "those, or save its text without markup."
        )
        raise file.error(None, message)
    return [line for line in _READERS[name](file) if line.strip()]
