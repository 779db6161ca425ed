"""Bytes to text, in the encoding that a file marks, the user names or the bytes suggest."""

import codecs
import re

from noisychannel.errors import error_in_file, warn

ZIP_SIGNATURE = b"PK\x03\x04"

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx or .csv",
    b"%PDF-": "a PDF, not text",
    b"\xfd7zXZ": "compressed with xz; only gzip is read",
    b"BZh91AY": "compressed with bzip2; only gzip is read",
    ZIP_SIGNATURE: "a zip archive or a workbook, not text",
}
_BYTES_TO_SPOT_UTF16 = 4096
_BYTES_TO_GUESS_FROM = 200_000

# An accented Latin letter, or a dash or a curly quote.
_COMMON_UTF8 = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_HIGH_RUN = re.compile(rb"[\x80-\xff]{3,}")
_UNDEFINED_IN_1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")
_SIGN_INSIDE_A_WORD = re.compile(
    rb"[A-Za-z][\x80-\x89\x8b\x98\x99\x9b\xa1-\xac\xae-\xb3\xb5\xb6\xb8-\xbf][a-z]"
)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(head: bytes) -> str | None:
    """UTF-16 if many bytes are zero, nearly all on one side of their two-byte units."""
    sample = head[:_BYTES_TO_SPOT_UTF16]
    leading_zeros = sample[0::2].count(0)
    trailing_zeros = sample[1::2].count(0)
    margin = len(sample) / 5
    if trailing_zeros > 8 * leading_zeros + margin:
        return "utf-16-le"
    if leading_zeros > 8 * trailing_zeros + margin:
        return "utf-16-be"
    return None


def _reads_well_as_1252(block: bytes) -> bool:
    """Whether the bytes above ASCII look like the scattered accents of a Western language."""
    if _UNDEFINED_IN_1252.search(block):
        return False
    high = len(_HIGH_BYTE.findall(block))
    # Another script fills whole words. Another Latin code page has letters where 1252 has signs.
    in_runs = sum(len(run) for run in _HIGH_RUN.findall(block))
    inside_words = len(_SIGN_INSIDE_A_WORD.findall(block))
    return in_runs <= high / 3 and inside_words <= high / 5


def _likely_encoding(block: bytes) -> str:
    """Only good as an example in a message, since code pages cannot be told apart for sure."""
    import charset_normalizer

    guess = charset_normalizer.from_bytes(block[:_BYTES_TO_GUESS_FROM]).best()
    return guess.encoding if guess else "cp1251"


class BlockDecoder:
    """Decodes one file, a block at a time.

    A byte-order mark decides the encoding, and otherwise the user does. With neither, the file is
    UTF-16 if it looks so, and else UTF-8 until a block shows that it is Windows-1252.

    Args:
        name: the file's name, for messages.
        head: its first block.
        encoding: the one that the user named.
    """

    def __init__(self, name: str, head: bytes, encoding: str | None) -> None:
        for signature, what in _NOT_TEXT.items():
            if head.startswith(signature):
                raise error_in_file(name, None, f"this is {what}.")
        self._name = name
        self._encoding = _marked_encoding(head) or encoding or _unmarked_utf16(head)
        self._decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")()
        self._line = 1  # Where the next block begins.
        self._all_ascii = True

    def decode(self, block: bytes) -> str:
        """The text of the next block. An empty block is the end of the file."""
        try:
            text = self._decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            self._switch_to_1252(error)
            text = self._decoder.decode(error.object)
        except UnicodeError as error:
            message = f"this is not {self._encoding} ({error})."
            raise error_in_file(self._name, None, message) from error
        self._refuse_binary(text)
        self._line += text.count("\n")
        self._all_ascii = self._all_ascii and text.isascii()
        return text

    def _switch_to_1252(self, error: UnicodeDecodeError) -> None:
        """Go on in Windows-1252 after this failure, or refuse the file if that would be wrong."""
        block = bytes(error.object)
        before = block[: error.start]
        line = self._line + max(before.count(b"\n"), before.count(b"\r"))
        utf8_earlier = not (self._all_ascii and before.isascii())
        utf8_later = len(_COMMON_UTF8.findall(block)) > 1
        if self._encoding or utf8_earlier or utf8_later:
            message = (
                f"this is not valid {self._encoding or 'utf-8'}. Mend the line, or name the "
                "encoding with --encoding."
            )
            raise error_in_file(self._name, line, message) from error
        if not _reads_well_as_1252(block):
            message = (
                "this is not UTF-8 or Windows-1252. Name its encoding, as in --encoding "
                f"{_likely_encoding(block)}."
            )
            raise error_in_file(self._name, line, message) from error
        warn(
            f"{self._name} is not UTF-8, and was read as Windows-1252. If that is wrong, use "
            "--encoding."
        )
        self._encoding = "cp1252"
        self._decoder = codecs.getincrementaldecoder(self._encoding)()

    def _refuse_binary(self, text: str) -> None:
        if "\0" in text:
            line = self._line + text.count("\n", 0, text.index("\0"))
            message = "this is not text. If it is, name its encoding with --encoding."
            raise error_in_file(self._name, line, message)
