"""The characters of a marked-up file, which may declare its own encoding."""

import re

from noisychannel.readers.decoding import BlockDecoder
from noisychannel.readers.lines import TextFile

_BYTE_ORDER_MARK = "\ufeff"
_BYTES_TO_DECLARE_IN = 4096
_DECLARED_ENCODING = re.compile(
    rb"""<(?:\?xml\s[^<>]*?encoding|meta\s[^<>]*?charset)\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE
)
# Markup starts with ASCII, so the zero bytes among the first four show how wide a character is.
_WIDE_STARTS = {
    rb"\xff\xfe\0\0|[^\0]\0\0\0": "utf-32-le",
    rb"\0\0": "utf-32-be",
    rb"\xff\xfe|[^\0]\0": "utf-16-le",
    rb"\xfe\xff|\0": "utf-16-be",
}


def _wide_encoding(head: bytes) -> str | None:
    return next((name for start, name in _WIDE_STARTS.items() if re.match(start, head)), None)


def head_text(file: TextFile) -> str:
    """The start of any file. Its ASCII is right, which is enough to recognise tags."""
    encoding = _wide_encoding(file.head) or "utf-8"
    return file.head.decode(encoding, "replace").removeprefix(_BYTE_ORDER_MARK)


def _is_plainly_utf8(content: bytes) -> bool:
    try:
        return not content.decode().isascii()
    except UnicodeDecodeError:
        return False


def _declared_encoding(file: TextFile, content: bytes) -> str | None:
    """The code page that the file names, unless an editor has since saved it as Unicode."""
    declared = _DECLARED_ENCODING.search(content[:_BYTES_TO_DECLARE_IN])
    if not declared:
        return None
    name = declared[1].decode()
    if name.lower().startswith(("utf", "unicode")) or _is_plainly_utf8(content):
        return None
    try:
        b"<".decode(name)
    except (LookupError, UnicodeError) as error:
        message = f"it declares the unknown encoding {name}. Name the right one with --encoding."
        raise file.error(None, message) from error
    return name


def markup_text(file: TextFile) -> str:
    """The whole file. A byte-order mark decides its encoding, then the user, then the file."""
    content = file.content()
    encoding = file.encoding or _wide_encoding(content) or _declared_encoding(file, content)
    decoder = BlockDecoder(file.name, content, encoding)
    return (decoder.decode(content) + decoder.decode(b"")).removeprefix(_BYTE_ORDER_MARK)
