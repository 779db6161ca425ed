"""Pairs from two files whose strings have ids: transcripts, or references and reads."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from rapidfuzz.distance import Levenshtein

from noisychannel.errors import InputError, warn
from noisychannel.pairs import Pairs
from noisychannel.readers.entries.entry import Entry, EntryFormat
from noisychannel.readers.entries.entry_file import PLAIN
from noisychannel.readers.lines import TextFile
from noisychannel.readers.places import PlacedPairs

_MOST_EDITS_IN_CODE = 2


def _keyed(file: TextFile, entries: Iterable[Entry]) -> Iterator[tuple[str, Entry]]:
    for entry in entries:
        if entry.key is not None:
            yield entry.key, entry
        elif entry.text:
            raise file.error(entry.number, "this line has no id. For plain text, use --form lines.")


def _references(file: TextFile, entries: Iterable[Entry]) -> dict[str, Entry]:
    by_key: dict[str, Entry] = {}
    for key, entry in _keyed(file, entries):
        first = by_key.setdefault(key, entry)
        if first.text != entry.text:
            raise file.error(
                entry.number,
                f"{key!r:.60} is also on line {first.number}, with another string. If the lines "
                "have no ids, use --form lines.",
            )
    return by_key


def _versions(file: TextFile, entries: Iterable[Entry], keys: set[str]) -> dict[str, list[Entry]]:
    """By key. One that is not among ``keys`` may be in another case, as it may for sclite."""
    by_folded = {key.lower(): key for key in keys}
    versions: dict[str, list[Entry]] = defaultdict(list)
    for key, entry in _keyed(file, entries):
        if key not in keys and len(by_folded) == len(keys):
            key = by_folded.get(key.lower(), key)
        # Only the place is needed of a read's lines, which may be most of the memory.
        versions[key].append(entry._replace(lines=entry.lines[:1]))
    return versions


def _warn_of_missing(file: TextFile, other: TextFile, missing: list[Entry], total: int) -> None:
    if missing:
        warn(
            f"{file.name}: {len(missing):,} of {total:,} ids are missing from {other.name}, and "
            f"were left out. The first is {missing[0].key!r:.60}, on line {missing[0].number}."
        )


def joined_on_keys(
    clean_file: TextFile, clean: Iterable[Entry], noisy_file: TextFile, noisy: Iterable[Entry]
) -> PlacedPairs:
    """In the clean file's order. Each of an id's noisy strings makes a pair."""
    references = _references(clean_file, clean)
    versions = _versions(noisy_file, noisy, set(references))
    if references.keys().isdisjoint(versions):
        raise InputError(
            f"{clean_file.name} and {noisy_file.name} have no id in common: their first are "
            f"{next(iter(references), '')!r:.40} and {next(iter(versions), '')!r:.40}. Give each "
            "noisy string its clean one's id, or for plain lines use --form lines."
        )
    unanswered = [entry for key, entry in references.items() if key not in versions]
    unasked = [entries[0] for key, entries in versions.items() if key not in references]
    _warn_of_missing(clean_file, noisy_file, unanswered, len(references))
    _warn_of_missing(noisy_file, clean_file, unasked, len(versions))

    matched = [(entry, one) for key, entry in references.items() for one in versions.get(key, ())]
    pairs = Pairs(
        [entry.text for entry, _ in matched], [one.text for _, one in matched], [1.0] * len(matched)
    )
    return PlacedPairs(pairs, clean_file.name, [entry.number for entry, _ in matched])


def check_both_have_keys(
    clean: TextFile, clean_format: EntryFormat, noisy: TextFile, noisy_format: EntryFormat
) -> None:
    if clean_format is PLAIN:
        raise _one_without_keys(noisy, noisy_format, clean)
    if noisy_format is PLAIN:
        raise _one_without_keys(clean, clean_format, noisy)


def _one_without_keys(keyed: TextFile, its_format: EntryFormat, other: TextFile) -> InputError:
    return InputError(
        f"{keyed.name} is {its_format.title}, but the lines of {other.name} have no ids to join "
        "on. Give both ids, or say what they are with --form."
    )


def _keys(entries: Sequence[Entry]) -> list[str]:
    return [entry.key.lower() for entry in entries if entry.key is not None]


def share_keys(clean: Sequence[Entry], noisy: Sequence[Entry]) -> bool:
    """Whether most of the smaller side's keys are on the other."""
    left = set(_keys(clean))
    right = set(_keys(noisy))
    return 2 * len(left & right) > min(len(left), len(right))


def _shape(key: str) -> str:
    return re.sub(r"[0-9]+", "0", re.sub(r"[^\W\d_]+", "a", key))


def are_garbled_codes(clean: Sequence[Entry], noisy: Sequence[Entry]) -> bool:
    """Whether the supposed ids are in step, and some have come out in a shape that no id has."""
    left = _keys(clean)
    right = _keys(noisy)
    if len(left) != len(right):
        return False
    if any(edits > _MOST_EDITS_IN_CODE for edits in map(Levenshtein.distance, left, right)):
        return False
    return not set(map(_shape, left)).issuperset(map(_shape, right))
