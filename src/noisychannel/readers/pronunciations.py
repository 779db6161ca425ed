"""The words of a pronunciation dictionary, such as cmudict or a lexicon for Kaldi.

word[(variant)]    [probabilities]    phones    [# comment]
"""

import re
import statistics
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_COMMENT_START = ";;;"
_ENTRY = re.compile(
    r"(?P<word>[^\t]+?(?=(?:\(\d+\))?\t)|\S+?)"  # ``new york`` before a tab, or else ``read``
    r"(?:\(\d+\))?"  # ``(2)``
    r"(?:\s+(?:\d+\.\d+|\[\S*\]))*"  # `` 0.5``, or HTK's `` [read]``
    r"\s+(?P<phones>\S.*?)"  # `` R EH1 D``
    r"(?:\s#.*)?"  # `` # past``
)
_FILLER_WORD = re.compile(r"!\w+|<\w+>|\[\w+\]")  # Kaldi's ``!SIL``, ``<UNK>`` and ``[noise]``.
_ARPABET = re.compile(
    r"(?:A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HW])[012]?|[CDHJSTZ]H|NG|[BDFGKLMNPRSTVWYZ]",
    re.IGNORECASE,
)
_LEAST_SHARE = 0.8  # Of the lines, that must have each mark of a pronunciation.
_LONGEST_PHONE = 3
# With other phones than ARPAbet's, only their number and size tell them from a phrase's words.
_LEAST_MEAN_PHONES = 3
_MOST_MEAN_PHONE_LENGTH = 2
_LEAST_SHARE_OF_SINGLE_LETTERS = 0.4  # Most consonants are so, and few words of any language.


class _Pronounced(NamedTuple):
    word: str
    phones: list[str]


def _entries(lines: Iterable[str]) -> list[_Pronounced]:
    """A line that is no entry is all word."""
    entries = []
    for line in map(str.strip, lines):
        if line and not line.startswith(_COMMENT_START):
            match = _ENTRY.fullmatch(line)
            word, phones = match.group("word", "phones") if match else (line, "")
            entries.append(_Pronounced(word, phones.split()))
    return entries


def _size(phone: str) -> int:
    """Without the marks of stress, tone, length and the like."""
    return sum(unicodedata.category(mark) not in ("Mn", "Lm", "Nd") for mark in phone)


def _is_mostly(facts: Iterable[bool]) -> bool:
    return statistics.fmean(facts) >= _LEAST_SHARE


def _has_phones(entry: _Pronounced) -> bool:
    if not entry.phones or entry.phones[-1][0].isdigit():  # That is a count.
        return False
    return all(_size(phone) <= _LONGEST_PHONE for phone in entry.phones)


def _is_filler(entry: _Pronounced) -> bool:
    """Silence or noise, whose one phone is in no alphabet of phones."""
    return len(entry.phones) == 1 and _FILLER_WORD.fullmatch(entry.word) is not None


def is_pronunciations(sample: Sequence[str]) -> bool:
    """Whether the lines are words with their phones, and not phrases or bare strings of phones."""
    entries = [entry for entry in _entries(sample) if not _is_filler(entry)]
    if not entries or not _is_mostly(map(_has_phones, entries)):
        return False
    if not _is_mostly(" " not in entry.word for entry in entries):  # Phones on both sides.
        return False
    phones = [phone for entry in entries for phone in entry.phones]
    mean_phones = len(phones) / len(entries)
    if mean_phones > 1 and all(map(_ARPABET.fullmatch, phones)):
        return statistics.fmean(not _ARPABET.fullmatch(entry.word) for entry in entries) > 0.5
    return (
        mean_phones >= _LEAST_MEAN_PHONES
        and statistics.fmean(map(_size, phones)) <= _MOST_MEAN_PHONE_LENGTH
        and statistics.fmean(_size(phone) <= 1 for phone in phones)
        >= _LEAST_SHARE_OF_SINGLE_LETTERS
        and statistics.fmean(_size(entry.word) for entry in entries) > _LONGEST_PHONE
    )


def pronounced_words(lines: Sequence[str]) -> list[str]:
    return [entry.word for entry in _entries(lines)]
