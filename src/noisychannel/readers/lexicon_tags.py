"""Parts of speech in a list that is split by spaces: ``the DET 500``, or jieba's ``的 318825 uj``.

``new york 12`` has the same shape, so a column is left out only if it holds well-known tags.
"""

import re
from collections import Counter
from collections.abc import Sequence

from noisychannel.errors import warn
from noisychannel.readers.lexicon_columns import is_number, names_word_and_count
from noisychannel.readers.lexicon_lookalikes import KEEP_WHOLE_LINES
from noisychannel.readers.lines import TextFile

_UNIVERSAL_TAG = re.compile(
    "ADJ|ADP|ADV|ART|AUX|[CS]?CONJ|DET|INTJ|NOUN|NUM|PART|PREP|PRON|PROPN|PRT|PUNCT|SYM|VERB",
    re.IGNORECASE,
)
_PENN_TAG = re.compile(
    r"CC|CD|[PW]?DT|EX|FW|IN|JJ[RS]?|MD|NNP?S?|POS|(?:PRP|WP)\$?|RB[RS]?|RP|TO|UH|VB[DGNPZ]?|WRB"
)
_JIEBA_TAG = re.compile("[a-z]{1,2}|nrt|nrfg|eng")
_JIEBA_NOUN_VERB_OR_PARTICLE = ("n", "v", "u")  # Without any, it may be ``Main Street 12 a``.
_ANY_TAG = re.compile(r"[A-Z][A-Z0-9$]{1,5}")
_SAMPLED_LINES = 2000
_LEAST_SHARE = 0.9

_Column = Sequence[str]


def _is_known_tag(cell: str) -> bool:
    return bool(_UNIVERSAL_TAG.fullmatch(cell) or _PENN_TAG.fullmatch(cell))


def _is_mostly(facts: Sequence[object]) -> bool:
    return sum(map(bool, facts)) >= _LEAST_SHARE * len(facts)


def _columns(lines: Sequence[str]) -> list[_Column]:
    """Empty unless nearly all lines have the same three fields or more, and there is no header."""
    sample = [line for line in lines[:_SAMPLED_LINES] if line.strip()]
    if len(sample) < 2 or any("\t" in line for line in sample):
        return []
    rows = [line.split() for line in sample]
    [(width, _)] = Counter(map(len, rows)).most_common(1)
    if width < 3 or names_word_and_count(rows[0]):
        return []
    if not _is_mostly([len(cells) == width for cells in rows]):
        return []
    return list(zip(*(cells for cells in rows if len(cells) == width), strict=True))


def _are_tags(cells: _Column, words: _Column, follow_count: bool) -> bool:
    if follow_count and _is_mostly([_JIEBA_TAG.fullmatch(cell) for cell in cells]):
        return any(cell.startswith(_JIEBA_NOUN_VERB_OR_PARTICLE) for cell in cells)
    if all(map(str.isupper, words)) and len(set(cells)) == 1:  # As in ``GO TO 5``, ``UP TO 3``.
        return False
    return _is_mostly([_is_known_tag(cell) for cell in cells])


def _may_be_tags(cells: _Column, words: _Column) -> bool:
    """Short codes in capitals, beside words that are not in capitals."""
    are_codes = _is_mostly([_ANY_TAG.fullmatch(cell) for cell in cells])
    return are_codes and not all(map(str.isupper, words))


def _without_tag(line: str, from_end: int, width: int) -> str:
    """A line with more fields has a phrase for its word. One with fewer has no tag."""
    fields = line.split()
    if len(fields) < width:
        return line
    del fields[-from_end]
    return " ".join(fields)


def without_tags(file: TextFile, lines: list[str]) -> list[str]:
    """The lines without their tags, if they have words, then tags, and otherwise only numbers."""
    columns = _columns(lines)
    texts = [at for at, cells in enumerate(columns) if not all(map(is_number, cells))]
    if len(texts) != 2:
        return lines
    word, tag = texts
    found = f"{columns[tag][0]!r:.30} after {columns[word][0]!r:.30}"
    if _are_tags(columns[tag], columns[word], follow_count=tag > word + 1):
        warn(f"{file.name}: tags, such as {found}, were left out. {KEEP_WHOLE_LINES}")
        return [_without_tag(line, len(columns) - tag, len(columns)) for line in lines]
    if tag > word + 1 or _may_be_tags(columns[tag], columns[word]):
        warn(
            f"{file.name} may have a column of tags, such as {found}, which was read as part of "
            "the entries. To leave it out, add a header that names each column, with 'word' and "
            f"'count' among the names. {KEEP_WHOLE_LINES}"
        )
    return lines
