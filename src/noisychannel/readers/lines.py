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
from collections.abc import Callable, Iterable, Iterator
from typing import cast

from noisychannel import limits
from noisychannel.atomic import PathLike
from noisychannel.errors import InputError, error_in_file
from noisychannel.readers.decoding import BlockDecoder

_BLOCK_BYTES = 1 << 20
_GZIP_SIGNATURE = b"\x1f\x8b"
_DECODED_MARK = "\ufeff"
_STANDARD_INPUT = "-"
_ESCAPING_CODECS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
_LINE_END = re.compile(r"\r\n|\r|\n")


def _codec_name(encoding: str | None) -> str | None:
    if not encoding:
        return None
    try:
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError) as error:
        raise InputError(f"{encoding!r} is not the name of an encoding.") from error
    if not _is_for_text_files(name):
        raise InputError(
            f"{encoding!r} is not an encoding of text files. Give --encoding one such as utf-8 or "
            "cp1252, or leave it out."
        )
    return name


def _is_for_text_files(codec: str) -> bool:
    try:
        "".encode(codec)  # Python refuses the codecs from bytes to bytes and from text to text.
    except (LookupError, UnicodeError):
        return False
    return codec not in _ESCAPING_CODECS


@contextlib.contextmanager
def _opened(path: str) -> Iterator[io.BufferedReader]:
    """A stream that can be peeked at. Standard input is left open."""
    if path != _STANDARD_INPUT:
        with open(path, "rb") as stream:
            yield stream
    elif isinstance(sys.stdin.buffer, io.BufferedReader):
        yield sys.stdin.buffer
    else:
        yield io.BufferedReader(cast(io.RawIOBase, sys.stdin.buffer))


def _decompressed_blocks(stream: io.BufferedReader) -> Iterator[bytes]:
    read: Callable[[int], bytes]
    if stream.peek(len(_GZIP_SIGNATURE)).startswith(_GZIP_SIGNATURE):
        read = gzip.GzipFile(fileobj=stream).read
    else:
        # From a pipe, pass on what has arrived, so that each line gets a prompt answer.
        read = stream.read1
    while block := read(_BLOCK_BYTES):
        yield block


def filled_lines(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, after its number among all the lines."""
    for number, line in enumerate(lines, 1):
        stripped = line.strip()
        if stripped:
            yield number, stripped


class TextFile:
    """A file, or standard input for ``-``, to be read once by one of its methods.

    Attributes:
        name: what messages call it.
        suffix: its extension in lower case, under any ``.gz``.
        encoding: the one that the user named, if any.
        head: its first bytes after decompression, from which to tell its form before reading it.
    """

    def __init__(self, path: PathLike, encoding: str | None = None) -> None:
        self.path = os.fspath(path)
        self.name = "standard input" if self.path == _STANDARD_INPUT else self.path
        _, self.suffix = os.path.splitext(self.path.lower().removesuffix(".gz"))
        self.encoding = _codec_name(encoding)
        byte_blocks = self._read()
        self.head = next(byte_blocks, b"")
        self._byte_blocks = itertools.chain([self.head], byte_blocks)

    def error(self, line: int | None, message: str) -> InputError:
        """An error at a line of this file, or for None in the file as a whole."""
        return error_in_file(self.name, line, message)

    def require_document(self, size: int) -> None:
        """Refuse a size that is too much to hold in memory at once."""
        what = f"{self.name} holds {{}} bytes or more"
        limits.require(size, limits.DOCUMENT_BYTES, what, "Split it, or for pairs use TSV.")

    def content(self) -> bytes:
        """All the bytes, for formats that cannot be streamed."""
        content = bytearray()
        for block in self._byte_blocks:
            content += block
            self.require_document(len(content))
        return bytes(content)

    def document(self) -> str:
        """The whole text, with no limit on a line's length."""
        parts = []
        size = 0
        for text in self._decoded():
            parts.append(text)
            size += len(text)
            self.require_document(size)
        return "".join(parts).removeprefix(_DECODED_MARK)

    def blocks(self) -> Iterator[list[str]]:
        """Non-empty lists of lines without their ends. Only LF, CRLF and CR end a line."""
        return (lines for lines, _ in self._blocks(translate=True))

    def blocks_with_ends(self) -> Iterator[tuple[list[str], list[str]]]:
        """``blocks``, each with its lines' own ends. That of the very last line may be empty."""
        return self._blocks(translate=False)

    def _blocks(self, translate: bool) -> Iterator[tuple[list[str], list[str]]]:
        newlines = io.IncrementalNewlineDecoder(None, translate)
        unfinished = ""
        finished_count = 0
        for decoded in self._decoded():
            text = unfinished + newlines.decode(decoded)
            if finished_count == 0:
                text = text.removeprefix(_DECODED_MARK)
            *finished, unfinished = _LINE_END.split(text) if "\r" in text else text.split("\n")
            # Only a line that spans blocks can pass the limit, so the others are not measured.
            if finished:
                self._require_line(finished_count + 1, finished[0])
            finished_count += len(finished)
            self._require_line(finished_count + 1, unfinished)
            if finished:
                yield finished, [] if translate else _LINE_END.findall(text)
        # A CR at the very end was held back, in case an LF followed.
        held_back = newlines.decode("", final=True)
        if unfinished or held_back:
            yield [unfinished], [held_back]

    def lines(self) -> Iterator[str]:
        """The lines of ``blocks``, one at a time."""
        return itertools.chain.from_iterable(self.blocks())

    def _read(self) -> Iterator[bytes]:
        try:
            with _opened(self.path) as stream:
                yield from _decompressed_blocks(stream)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise self.error(None, "the gzip data is damaged or cut short.") from error
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot read {self.name}: {cause}.") from error

    def _decoded(self) -> Iterator[str]:
        decoder = BlockDecoder(self.name, self.head, self.encoding)
        for block in self._byte_blocks:
            yield decoder.decode(block)
        yield decoder.decode(b"")

    def _require_line(self, number: int, line: str) -> None:
        what = f"{self.name}, line {number}: it has {{}} characters or more"
        limits.require(len(line), limits.LINE_CHARACTERS, what)
