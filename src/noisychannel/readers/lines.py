"""Lines of text from any file: gzipped or not, in any encoding, with any line ends."""

import codecs
import contextlib
import gzip
import io
import itertools
import os
import re
import sys
import zlib
from collections.abc import Iterator

from noisychannel import limits
from noisychannel.atomic import PathLike
from noisychannel.errors import InputError, warn

_BLOCK_BYTES = 1 << 20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx or .csv",
    b"%PDF-": "a PDF, not text",
    b"\xfd7zXZ": "compressed with xz; only gzip is read",
    b"BZh91AY": "compressed with bzip2; only gzip is read",
    b"PK\x03\x04": "a zip archive or a workbook, not text",
}


class Source:
    """A file, or standard input for ``-``, to be read once."""

    def __init__(self, path: PathLike, encoding: str | None = None) -> None:
        self.path = os.fspath(path)
        self.name = "standard input" if self.path == "-" else self.path
        self.suffix = os.path.splitext(self.path.lower().removesuffix(".gz"))[1]
        try:
            b"".decode(encoding or "utf-8")
            self.encoding = encoding and codecs.lookup(encoding).name
        except LookupError as error:
            raise InputError(f"{encoding!r} is not the name of an encoding.") from error
        blocks = self._read()
        self.head = next(blocks, b"")
        self._blocks = itertools.chain([self.head], blocks)

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', line {line}'}: {message}")

    def _read(self) -> Iterator[bytes]:
        try:
            with contextlib.ExitStack() as stack:
                file = (
                    sys.stdin.buffer
                    if self.path == "-"
                    else stack.enter_context(open(self.path, "rb"))
                )
                stream = file if isinstance(file, io.BufferedReader) else io.BufferedReader(file)  # type: ignore[type-var]
                # From a pipe, pass on what has arrived, so that each line gets a prompt answer.
                read = (
                    gzip.GzipFile(fileobj=stream).read
                    if stream.peek(2)[:2] == b"\x1f\x8b"
                    else stream.read1
                )
                while block := read(_BLOCK_BYTES):
                    yield block
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise self.error(None, "the gzip data is damaged or cut short.") from error
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot read {self.name}: {getattr(error, 'strerror', error)}."
            ) from error

    def content(self) -> bytes:
        """The whole file, for formats that cannot be streamed."""
        content = bytearray()
        for block in self._blocks:
            content += block
            self.require_document(len(content))
        return bytes(content)

    def require_document(self, size: int) -> None:
        limits.require(
            size,
            limits.DOCUMENT_BYTES,
            f"{self.name} holds {{}} bytes or more",
            "Use TSV or JSON Lines.",
        )

    def _marked_encoding(self) -> str | None:
        for mark, encoding in _MARKS:
            if self.head.startswith(mark):
                return encoding
        for mark, what in _NOT_TEXT.items():
            if self.head.startswith(mark):
                raise self.error(None, f"this is {what}.")
        if self.head.startswith(codecs.BOM_UTF8):
            return "utf-8"
        even, odd = (self.head[start:4096:2].count(0) for start in (0, 1))
        if (
            self.encoding is None
            and max(even, odd) > 8 * min(even, odd) + min(len(self.head), 4096) / 5
        ):
            return "utf-16-le" if odd > even else "utf-16-be"
        return self.encoding

    def _legacy(self, block: bytes, line: int) -> str:
        """Windows-1252 if the bytes read well in it. Other code pages cannot be told apart."""
        import charset_normalizer

        high, in_runs = re.findall(rb"[\x80-\xff]", block), re.findall(rb"[\x80-\xff]{3,}", block)
        odd = re.findall(
            rb"[A-Za-z][\x80-\x89\x8b\x98\x99\x9b\xa1-\xac\xae-\xb3\xb5\xb6\xb8-\xbf][a-z]", block
        )
        undefined = re.search(rb"[\x81\x8d\x8f\x90\x9d]", block)
        if undefined or sum(map(len, in_runs)) > len(high) / 3 or len(odd) > len(high) / 5:
            guess = charset_normalizer.from_bytes(block[:200_000]).best()
            example = guess.encoding if guess else "cp1251"
            raise self.error(
                line,
                "this is not UTF-8 or Windows-1252. Name its encoding, as in --encoding "
                f"{example}.",
            )
        warn(
            f"{self.name} is not UTF-8, and was read as Windows-1252. If that is wrong, use "
            "--encoding."
        )
        return "cp1252"

    def _text(self) -> Iterator[str]:
        encoding = self._marked_encoding()
        decoder, line, all_ascii = codecs.getincrementaldecoder(encoding or "utf-8")(), 1, True
        for block in itertools.chain(self._blocks, [b""]):
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeDecodeError as error:
                before = error.object[: error.start]
                at = line + max(before.count(b"\n"), before.count(b"\r"))
                valid_later = (
                    len(re.findall(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]", error.object))
                    > 1
                )
                if encoding or not (all_ascii and before.isascii()) or valid_later:
                    raise self.error(
                        at,
                        f"this is not valid {encoding or 'utf-8'}. Mend the line, or name the "
                        "encoding with --encoding.",
                    ) from error
                encoding = self._legacy(bytes(error.object), at)
                decoder = codecs.getincrementaldecoder(encoding)()
                text = decoder.decode(error.object)
            except UnicodeError as error:
                raise self.error(None, f"this is not {encoding} ({error}).") from error
            if "\0" in text:
                at = line + text.count("\n", 0, text.index("\0"))
                raise self.error(
                    at, "this is not text. If it is, name its encoding with --encoding."
                )
            line, all_ascii = line + text.count("\n"), all_ascii and text.isascii()
            yield text

    def document(self) -> str:
        """The whole text, with no limit on a line's length."""
        parts, size = [], 0
        for text in self._text():
            parts.append(text)
            self.require_document(size := size + len(text))
        return "".join(parts).removeprefix("\ufeff")

    def blocks(self) -> Iterator[list[str]]:
        """Lists of lines without their ends. Only LF, CRLF and CR end a line."""
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        rest, count = "", 0
        for text in self._text():
            text = rest + newlines.decode(text)
            *lines, rest = (text if count else text.removeprefix("\ufeff")).split("\n")
            for line, size in ((1, len(lines[0]) if lines else 0), (len(lines) + 1, len(rest))):
                what = f"{self.name}, line {count + line}: it has {{}} characters or more"
                limits.require(size, limits.LINE_CHARACTERS, what)
            if lines:
                count += len(lines)
                yield lines
        if newlines.decode("", final=True) or rest:
            yield [rest]

    def lines(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self.blocks())
