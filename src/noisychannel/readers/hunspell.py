"""Hunspell dictionaries as lists of words. Compounds are not made.

After a line that counts them, the ``.dic`` file has one stem a line::

    stem[/flags]    [morphological fields]
"""

import codecs
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from noisychannel import limits
from noisychannel.errors import warn
from noisychannel.readers.delimited import Row
from noisychannel.readers.fields import split_rows
from noisychannel.readers.hunspell_affixes import AffixFile
from noisychannel.readers.hunspell_forms import Morphology
from noisychannel.readers.lexicon_lookalikes import KEEP_WHOLE_LINES
from noisychannel.readers.lines import TextFile, filled_lines

_DICTIONARY_EXTENSION = ".dic"
_AFFIX_EXTENSIONS = (".aff", ".AFF", ".aff.gz")

_UTF8 = "utf-8"
_DEFAULT_ENCODING = "iso8859-1"
_PYTHON_ENCODINGS = {"microsoft-cp1251": "cp1251", "tis620-2533": "tis-620"}
_SET = re.compile(rb"(?:^|\xef\xbb\xbf|[\r\n])[ \t]*SET[ \t]+(?P<encoding>[!-~]+)")
_UNDECODED = re.compile("[\ud800-\udfff]")
_LINE_END = re.compile(r"\r\n|\r|\n")

_SIZE_LINE = re.compile(r"(?P<size>[0-9]{1,18})(?:\s+#.*)?")
_COMMENT_STARTS = ("#", "\t", "/ ")
_AFTER_ENTRY = re.compile(r"\t| (?:\S\S:|#)")  # Morphological fields, or a comment.
_FLAGS_SLASH = re.compile(r"(?<=[^\\])/")
_FLAGGED_WORD = re.compile(r"(?P<stem>[^\W\d][^/\s]*)/(?P<flags>[^/\s]+)")
_LEAST_FLAGGED_SHARE = 0.25
_SIZE_TOLERANCE = 2  # As a factor. The size need only be approximate.


class _Entry(NamedTuple):
    line: int
    stem: str
    flags: str  # As they are written.


def _entries(lines: Sequence[str]) -> Iterator[_Entry]:
    is_first = True
    for number, line in filled_lines(lines):
        if lines[number - 1].startswith(_COMMENT_STARTS):
            continue
        entry, *_ = _AFTER_ENTRY.split(line, maxsplit=1)
        stem, *rest = _FLAGS_SLASH.split(entry, maxsplit=1)
        flags, _, _ = "".join(rest).partition(" ")
        if not (is_first and entry.split()[0].isdigit()):
            yield _Entry(number, stem.strip().replace("\\/", "/"), flags)
        is_first = False


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _encoding_of(file: TextFile, content: bytes, declared: str | None) -> str:
    """A byte-order mark decides, then the user, and then ``SET`` unless it is plainly wrong."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if content.startswith(codecs.BOM_UTF8):
        return _UTF8
    if file.encoding:
        return file.encoding
    if declared == _UTF8 or content.isascii() or not _is_utf8(content):
        return declared or _DEFAULT_ENCODING
    if declared:
        warn(f"{file.name} was read as UTF-8, which it seems to be, although SET says {declared}.")
    return _UTF8


def _declared_encoding(file: TextFile, content: bytes) -> str | None:
    """Python's name for the encoding that the affix file sets."""
    match = _SET.search(content)
    if match is None or file.encoding:
        return None
    name = match["encoding"].decode().lower()
    try:
        return codecs.lookup(_PYTHON_ENCODINGS.get(name, name)).name
    except LookupError as error:
        raise file.error(
            None, f"the encoding {name!r:.30} is not known. Convert both files, and SET UTF-8."
        ) from error


def _decoded_lines(file: TextFile, content: bytes, encoding: str) -> list[str]:
    """Flags and comments are often not in the encoding, so such bytes are kept, as surrogates."""
    try:
        text = content.decode(encoding, "surrogateescape")
    except (UnicodeError, LookupError) as error:
        raise file.error(None, f"this is not {encoding}. Name it with --encoding.") from error
    if "\0" in text:
        raise file.error(None, "this is not text. If it is, name its encoding with --encoding.")
    return _LINE_END.split(text.removeprefix("\ufeff"))


def _require_decoded(file: TextFile, line: int, text: str) -> None:
    if _UNDECODED.search(text):
        raise file.error(
            line, "this is not in the encoding that SET names. Name the right one with --encoding."
        )


def _require_decoded_affixes(file: TextFile, rows: Iterable[Row]) -> None:
    for line, cells in rows:
        if cells[0] in ("PFX", "SFX"):
            letters, _, _ = "".join(cells[2:4]).partition("/")
            _require_decoded(file, line, letters)


def _expanded(file: TextFile, entries: Iterable[_Entry], rules: AffixFile) -> list[str]:
    """As in Hunspell, a stem's first entry decides whether it is forbidden, before any affix."""
    morphology = Morphology(rules)
    allowed: dict[str, bool] = {}
    allowed_stems: dict[str, bool] = {}
    made = 0
    for line, stem, written_flags in entries:
        _require_decoded(file, line, stem)
        flags = rules.flags(written_flags, file, line)
        for form in morphology.forms(rules.without_ignored(stem), flags):
            made += 1
            if made > limits.HUNSPELL_FORMS:
                raise file.error(
                    line,
                    f"by here its affixes make more than {limits.HUNSPELL_FORMS:,} forms, which is "
                    "the limit. Use a list of the words in a text, or move the .aff file away to "
                    "read only the stems.",
                )
            if morphology.stands_alone(form):
                is_allowed = rules.forbidden not in form.flags
                allowed[form.text] = is_allowed and allowed.get(form.text, True)
                if not form.affixes:
                    allowed_stems.setdefault(form.text, is_allowed)
    allowed.update(allowed_stems)
    return [rules.as_written(word) for word, is_allowed in allowed.items() if word and is_allowed]


def affix_file_beside(file: TextFile) -> str | None:
    """The path of a ``.dic`` file's ``.aff``, if there is one."""
    if file.suffix != _DICTIONARY_EXTENSION:
        return None
    stem = file.path[: file.path.lower().rindex(_DICTIONARY_EXTENSION)]
    return next(filter(os.path.isfile, (stem + end for end in _AFFIX_EXTENSIONS)), None)


def dictionary_words(file: TextFile, affix_path: str) -> list[str]:
    """Each stem, and each form that its affixes make."""
    affix_file = TextFile(affix_path, file.encoding)
    content = affix_file.content()
    declared = _declared_encoding(affix_file, content)
    encoding = _encoding_of(affix_file, content, declared)
    rows = list(split_rows(_decoded_lines(affix_file, content, encoding)))
    _require_decoded_affixes(affix_file, rows)
    rules = AffixFile(affix_file, rows, is_utf8=encoding == _UTF8)

    content = file.content()
    entries = list(_entries(_decoded_lines(file, content, _encoding_of(file, content, declared))))
    words = _expanded(file, entries, rules)
    if not (rules.prefixes or rules.suffixes) and any(entry.flags for entry in entries):
        warn(f"{affix_file.name} has no affix rules, so only the stems of {file.name} were read.")
    return words


def _has_evident_flags(line: str) -> bool:
    """``house/SM`` or ``ev/12,7``, but not ``and/or``, ``TCP/IP`` or ``Input/Output``."""
    match = _FLAGGED_WORD.match(line)
    if match is None or match["stem"].isupper():
        return False
    flags = match["flags"]
    return not flags[1:].islower() and not flags.islower()


def is_dictionary(file: TextFile, lines: Sequence[str]) -> bool:
    """It takes two of: the extension, a first line that counts the others, and stems with flags."""
    filled = [line for _, line in filled_lines(lines)]
    size_line = _SIZE_LINE.fullmatch(filled[0]) if filled else None
    least_flagged = _LEAST_FLAGGED_SHARE * len(filled)
    if file.suffix == _DICTIONARY_EXTENSION:
        return size_line is not None or sum(map(_has_evident_flags, filled)) > least_flagged
    if size_line is None:
        return False
    size, stems = int(size_line["size"]), len(filled) - 1
    if stems / _SIZE_TOLERANCE <= size <= stems * _SIZE_TOLERANCE:
        return sum(bool(_FLAGGED_WORD.match(line)) for line in filled) > least_flagged
    if sum(map(_has_evident_flags, filled)) > least_flagged:
        warn(
            f"{file.name} may be a Hunspell dictionary, but each line was read as an entry. If it "
            f"is one, give it the extension .dic. {KEEP_WHOLE_LINES}"
        )
    return False


def dictionary_stems(file: TextFile, lines: Sequence[str]) -> list[str]:
    """For a dictionary without its affix file."""
    entries = list(_entries(lines))
    if any(entry.flags for entry in entries):
        warn(
            f"{file.name} is a Hunspell dictionary with no .aff file beside it, so its flags were "
            "dropped and only its stems were read. Keep NAME.dic and NAME.aff together. "
            f"{KEEP_WHOLE_LINES}"
        )
    else:
        warn(
            f"{file.name} was read as a Hunspell dictionary, whose first line is not a word. "
            f"{KEEP_WHOLE_LINES}"
        )
    return [entry.stem for entry in entries]
