"""Pairs from two files whose strings have ids: transcripts, or references and reads."""

from collections import defaultdict
from collections.abc import Iterable

from rapidfuzz.distance import Levenshtein

from noisychannel.errors import InputError, warn
from noisychannel.pairs import Pairs
from noisychannel.readers.entries.entry import Entry, Line
from noisychannel.readers.entries.entry_file import PLAIN, EntryFile
from noisychannel.readers.lines import TextFile
from noisychannel.readers.places import PlacedPairs


def _references(file: TextFile, entries: Iterable[Entry]) -> dict[str, Entry]:
    by_key: dict[str, Entry] = {}
    for entry in entries:
        if entry.key is None:
            continue
        first = by_key.setdefault(entry.key, entry)
        if first.text != entry.text:
            raise file.error(
                entry.number,
                f"{entry.key!r:.60} is also on line {first.number}, with another string. If the "
                "lines have no ids, use --form lines.",
            )
    return by_key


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
    versions: dict[str, list[Entry]] = defaultdict(list)
    for entry in noisy:
        if entry.key is not None:
            # Only the place is needed of a read's lines, which may be most of the memory.
            versions[entry.key].append(entry._replace(lines=entry.lines[:1]))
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


def check_both_have_keys(clean: EntryFile, noisy: EntryFile) -> None:
    for keyed, other in ((clean, noisy), (noisy, clean)):
        if other.format is PLAIN:
            raise InputError(
                f"{keyed.file.name} is {keyed.format.title}, but the lines of {other.file.name} "
                f"have no ids to join on. Give both ids, or say what they are with --form."
            )


def are_garbled_codes(clean: list[Line], noisy: list[Line], at_end: bool) -> bool:
    """Whether the supposed ids are in step, and some have come out as no id at all."""
    place = -1 if at_end else 0
    left = [line.text.split()[place] for line in clean if line.text.strip()]
    right = [line.text.split()[place] for line in noisy if line.text.strip()]
    if len(left) != len(right):
        return False
    changed = [(one, other) for one, other in zip(left, right, strict=True) if one != other]
    if not changed or not set(left).isdisjoint(other for _, other in changed):
        return False
    return all(2 * Levenshtein.distance(one, other) <= len(one) + 1 for one, other in changed)
