"""What the names of a table's columns mean, in a file or in a frame.

What a column holds is its *role*: ``clean``, ``noisy`` or ``count``. The first two are the *sides*.
A name is looked up by its *key*: its words run together, without case, accents or filler.
"""

import re
import unicodedata
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from rapidfuzz.distance import Indel

from noisychannel import column_words

SIDES = ("clean", "noisy")

_LONGEST_NAME = 60
_INNER_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_NUMBERED_NAME = re.compile(rf"({'|'.join(column_words.BEFORE_A_NUMBER)}|)([0-9]+)")
_INDEX_NAMES = ("", "unnamed: 0")  # As pandas writes its index, and as it reads that back.
# ``reference, refrence`` is a pair, although its first cell could name a column. So a name that
# leaves any doubt counts only if it is less like its partner than this.
_LIKENESS_OF_TWO_NAMES = 0.7


class Columns(NamedTuple):
    """Positions in a row, from 0."""

    clean: int
    noisy: int
    counts: int | None

    @property
    def cells_needed(self) -> int:
        """The length of the shortest row that has them all."""
        return max(self.clean, self.noisy, self.counts or 0) + 1

    def shifted(self, by: int) -> "Columns":
        counts = None if self.counts is None else self.counts + by
        return Columns(self.clean + by, self.noisy + by, counts)


class LexiconColumns(NamedTuple):
    """Positions in a row, from 0."""

    word: int
    counts: int | None


class NoisyColumns(NamedTuple):
    """Positions in a row, from 0."""

    noisy: int
    group: int | None
    counts: int | None


def likeness(first: str, second: str) -> float:
    """From 0 to 1: the share of their characters that two cells have in common, in order."""
    return Indel.normalized_similarity(first.lower(), second.lower())


def name_words(name: str) -> list[str]:
    """In lower case and without accents. A cell that is too long to be a name has none."""
    if len(name) > _LONGEST_NAME:
        return []
    decomposed = unicodedata.normalize("NFD", _INNER_CAPITAL.sub(" ", name).casefold())
    bare = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", bare)


def _keys(name: str, filler: Container[str]) -> set[str]:
    """With the filler and without it, and each also without a plural's s."""
    words = name_words(name)
    spellings = {"".join(words), "".join(word for word in words if word not in filler)}
    return spellings | {spelling.removesuffix("s") for spelling in spellings}


def _keys_of(names: str) -> frozenset[str]:
    return frozenset("".join(name_words(name)) for name in names.split())


_USUAL = {role: _keys_of(names) for role, names in column_words.USUAL.items()}
_KNOWN = {role: _USUAL[role] | _keys_of(names) for role, names in column_words.OTHER.items()}
_USUAL_VAGUE = _keys_of(column_words.USUAL_VAGUE)
_VAGUE = _USUAL_VAGUE | _keys_of(column_words.OTHER_VAGUE)
_USUAL_FILLER = _keys_of(column_words.USUAL_FILLER)
_FILLER = _USUAL_FILLER | _keys_of(column_words.OTHER_FILLER)
_WORD = _keys_of(column_words.WORD)
_ENTRY = _WORD | _keys_of(column_words.ENTRY)
_GROUP = _keys_of(column_words.GROUP)
_COPY = _keys_of(column_words.COPY)
_BESIDE_A_WORD = _keys_of("lemma name")  # Often another column than that of the words.
_OF_A_SIDE = _KNOWN["clean"] | _KNOWN["noisy"] | _VAGUE | _WORD


def _is_among(name: str, keys: frozenset[str]) -> bool:
    words = name_words(name)
    if _FILLER.issuperset(words) and not keys.isdisjoint(words):  # As in ``input text``.
        return True
    return not keys.isdisjoint(_keys(name, _FILLER))


def usual_role(name: str) -> str | None:
    """The role of one of the commonest English names, such as ``Ground truth``."""
    keys = _keys(name, _USUAL_FILLER)
    return next((role for role, usual in _USUAL.items() if keys & usual), None)


def role_of(name: str) -> str | None:
    """The role of any name that is known to have one."""
    return next((role for role, known in _KNOWN.items() if _is_among(name, known)), None)


def names_a_side(name: str) -> bool:
    """Whether a column of strings goes by this name, even if it does not say which side."""
    return _is_among(name, _OF_A_SIDE)


def is_generic(name: str) -> bool:
    """Whether any column could go by this name, such as ``text`` or ``column``."""
    return names_a_side(name) or name in _FILLER or name in column_words.BEFORE_A_NUMBER


def are_unlike_names(first: str, second: str) -> bool:
    """Whether two names differ by more than a misspelling would, apart from their filler."""
    shared = _FILLER.intersection(name_words(first), name_words(second))
    first_own, second_own = (
        "".join(word for word in name_words(name) if word not in shared) for name in (first, second)
    )
    return likeness(first_own, second_own) < _LIKENESS_OF_TWO_NAMES


def _first_found(*choices: list[int]) -> list[int]:
    return next((positions for positions in choices if positions), [])


def _among(names: Sequence[str], keys: frozenset[str]) -> list[int]:
    return [at for at, name in enumerate(names) if _is_among(name, keys)]


def _named(role: str, names: Sequence[str]) -> list[int]:
    """The columns with the plainest names for a role. Its own name is the plainest of all."""
    own = [at for at, name in enumerate(names) if name.strip().lower() == role]
    usual = [at for at, name in enumerate(names) if usual_role(name) == role]
    return _first_found(own, usual, _among(names, _KNOWN[role]))


def _partner(known: int, names: Sequence[str], tiers: Iterable[frozenset[str]]) -> list[int]:
    """The one vague name that can take the side that is left, as in ``Original, OCR``."""
    by_tier = ([at for at in _among(names, keys) if at != known] for keys in tiers)
    found = _first_found(*by_tier)
    return found if len(found) == 1 and are_unlike_names(names[known], names[found[0]]) else []


def _by_shared_word(side: str, names: Sequence[str]) -> dict[str, int]:
    """For ``clean_address``, its position under ``address``."""
    found = {}
    for at, words in enumerate(map(name_words, names)):
        if len(words) == 2:
            for own, shared in (words, words[::-1]):
                if own in _USUAL[side] - _WORD:
                    found[shared] = at
    return found


def _sides_by_shared_word(names: Sequence[str]) -> tuple[list[int], list[int]]:
    clean = _by_shared_word("clean", names)
    noisy = _by_shared_word("noisy", names)
    shared = [word for word in clean if word in noisy]
    return [clean[word] for word in shared], [noisy[word] for word in shared]


def _sides(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The columns that could be the clean one, and those that could be the noisy one."""
    keys = ["".join(name_words(name)) for name in names]
    if keys[:2] == ["replace", "with"]:  # In ``Find, Replace`` the same word is the clean side.
        return [1], [0]
    clean = _named("clean", names)
    noisy = _named("noisy", names)
    if clean and noisy:
        return clean, noisy
    if len(noisy) == 1:
        clean = _partner(noisy[0], names, [_WORD, _USUAL_VAGUE, _VAGUE])
    elif clean:
        # A word is clean beside its misspelling, but noisy beside its correction.
        words = _among(names, _WORD)
        corrections = [at for at in _among(names, _KNOWN["clean"]) if at not in words]
        clean = _first_found([at for at in clean if at not in words], corrections, clean)
        noisy = _partner(clean[0], names, [_WORD, _USUAL_VAGUE, _VAGUE])
    return (clean, noisy) if clean and noisy else _sides_by_shared_word(names)


def pair_columns(names: Sequence[str]) -> Columns | None:
    """None unless the names give both sides. Raises ValueError if they give one twice."""
    clean, noisy = _sides(names)
    if not clean or not noisy:
        return None
    for side, found in zip(SIDES, (clean, noisy), strict=True):
        if len(found) > 1:
            raise ValueError(f"more than one column could be the {side} one.")
    return Columns(clean[0], noisy[0], count_column(names))


def count_column(names: Sequence[str]) -> int | None:
    usual = [at for at, name in enumerate(names) if usual_role(name) == "count"]
    return next(iter(usual or _among(names, _KNOWN["count"])), None)


def lexicon_columns(names: Sequence[str]) -> LexiconColumns | None:
    """None unless a name is that of a lexicon's words. There may be no column of counts."""
    counts = count_column(names)
    # ``word count`` names the counts, although ``word`` is in it.
    entries = [at for at in _among(names, _ENTRY) if at != counts]
    words = _first_found(
        [at for at in entries if names[at].strip().lower() == "word"],
        [at for at in entries if _is_among(names[at], _WORD)],
        [at for at in entries if not _is_among(names[at], _BESIDE_A_WORD)],
        entries,
    )
    return LexiconColumns(words[0], counts) if words else None


def noisy_columns(names: Sequence[str]) -> NoisyColumns | None:
    """None unless just one name is that of noisy strings. A clean column is passed over."""
    noisy = _first_found(_named("noisy", names), _among(names, _COPY))
    if len(noisy) != 1:
        return None
    return NoisyColumns(noisy[0], next(iter(_among(names, _GROUP)), None), count_column(names))


def index_width(names: Sequence[str]) -> int:
    """1 if the first column is a frame's index, which has no name, and otherwise 0."""
    return int(len(names) > 2 and names[0].strip().lower() in _INDEX_NAMES)


def are_numbered(names: Sequence[str]) -> bool:
    """Whether a program made the names up, as ``0, 1`` or ``Column1, Column2``."""
    matches = [_NUMBERED_NAME.fullmatch("".join(name_words(name))) for name in names]
    parts = [match.groups() for match in matches if match]
    if not parts or len(parts) < len(names):
        return False
    stem, first = parts[0]
    start = 1 if stem and first == "1" else 0
    return parts == [(stem, str(start + at)) for at in range(len(names))]
