"""Markup as a tree of bounded size. Nothing outside the file is read, and no entity is defined."""

import re
from collections.abc import Callable, Collection, Mapping
from html.parser import HTMLParser
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from noisychannel import limits
from noisychannel.errors import InputError
from noisychannel.readers.layouts.markup_text import markup_text
from noisychannel.readers.lines import TextFile

_XML_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^<>]*>")
_OWN_ENTITY = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)[^\W\d][\w.-]*;")
_REMEDY = "Mend the file, or export it again."

_VOID_TAGS = {"area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "wbr"}
# HTML lets some end tags be left out: the start of each of these ends those listed.
_IMPLIED_ENDS = {
    "body": {"head"},
    "div": {"p"},
    "p": {"p"},
    "li": {"p", "li"},
    "td": {"p", "td", "th"},
    "th": {"p", "td", "th"},
    "tr": {"p", "td", "th", "tr"},
}
_ALWAYS_ENDED = {"div", "span"}


class _BoundedTree:
    """Builds a tree within the limits, without namespaces, and with only the wanted attributes."""

    def __init__(self, file: TextFile, wanted: Collection[str], line: Callable[[], int]) -> None:
        self.open_tags: list[str] = []
        self.builder = TreeBuilder()
        self._file = file
        self._wanted = wanted
        self._line = line
        self._count = 0

    def start(self, tag: str, attributes: Mapping[str, str | None]) -> None:
        self._count += 1
        if self._count > limits.MARKUP_ELEMENTS:
            message = f"it has over {limits.MARKUP_ELEMENTS:,} elements. Split it into pages."
            raise self._file.error(None, message)
        if len(self.open_tags) >= limits.MARKUP_DEPTH:
            message = f"elements are nested over {limits.MARKUP_DEPTH} deep. {_REMEDY}"
            raise self._file.error(self._line(), message)
        kept = {name: value or "" for name, value in attributes.items() if name in self._wanted}
        self.open_tags.append(tag.rpartition(":")[2])
        self.builder.start(self.open_tags[-1], kept)

    def end(self) -> None:
        self.builder.end(self.open_tags.pop())


def xml_tree(file: TextFile, wanted: Collection[str]) -> Element:
    """The root of an XML file, whose elements keep the ``wanted`` attributes."""
    # Expat refuses a declaration after a blank line, and the encoding is already dealt with.
    text = _XML_DECLARATION.sub(r"\1", markup_text(file))
    parser = expat.ParserCreate()
    tree = _BoundedTree(file, wanted, lambda: parser.CurrentLineNumber)

    def refuse_entity(line: int) -> NoReturn:
        message = "entities from a DOCTYPE are never expanded. Write their text in their place."
        raise file.error(line, message)

    def refuse_outside_entities(*_: object) -> None:
        # After a DOCTYPE, expat drops the entities that it does not know without a word.
        if used := _OWN_ENTITY.search(text):
            refuse_entity(text.count("\n", 0, used.start()) + 1)

    parser.buffer_text = True
    parser.specified_attributes = True
    parser.StartDoctypeDeclHandler = refuse_outside_entities
    parser.EntityDeclHandler = lambda *_: refuse_entity(parser.CurrentLineNumber)
    parser.StartElementHandler = tree.start
    parser.EndElementHandler = lambda _: tree.end()
    parser.CharacterDataHandler = tree.builder.data
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        message = f"the XML is damaged or cut short ({expat.ErrorString(error.code)}). {_REMEDY}"
        raise file.error(error.lineno, message) from error
    except UnicodeError as error:
        raise file.error(None, "this is not text. Name its encoding with --encoding.") from error
    return tree.builder.close()


class _HtmlParser(HTMLParser):
    def __init__(self, file: TextFile, wanted: Collection[str]) -> None:
        super().__init__()
        self.tree = _BoundedTree(file, wanted, lambda: self.getpos()[0])
        # A fragment may have several outermost elements. No end tag can close this one.
        self.tree.start("", {})

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        while self.tree.open_tags[-1] in _IMPLIED_ENDS.get(tag, ()):
            self.tree.end()
        self.tree.start(tag, dict(attrs))
        if tag in _VOID_TAGS:
            self.tree.end()

    def handle_endtag(self, tag: str) -> None:
        name = tag.rpartition(":")[2]
        if name and name in self.tree.open_tags:
            while self.tree.open_tags[-1] != name:
                self.tree.end()
            self.tree.end()

    def handle_data(self, data: str) -> None:
        self.tree.builder.data(data)

    def unknown_decl(self, data: str) -> None:
        if data.startswith("CDATA["):
            self.handle_data(data.removeprefix("CDATA["))


def html_tree(file: TextFile, wanted: Collection[str]) -> Element:
    """An element around all of an HTML or XHTML file. Elements keep the ``wanted`` attributes."""
    text = markup_text(file)
    parser = _HtmlParser(file, wanted)
    try:
        # Not followed by close(), which takes quadratic time over unfinished tags.
        parser.feed(text)
    except InputError:
        raise
    except (AssertionError, ValueError) as error:
        raise file.error(parser.getpos()[0], f"the HTML is damaged. {_REMEDY}") from error
    if parser.rawdata.strip() or _ALWAYS_ENDED.intersection(parser.tree.open_tags):
        raise file.error(parser.getpos()[0], f"the HTML is damaged or cut short. {_REMEDY}")
    while parser.tree.open_tags:
        parser.tree.end()
    return parser.tree.builder.close()
