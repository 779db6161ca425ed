"""Whether the lines of two versions of a text correspond, one for one."""

import itertools

from rapidfuzz.distance import Levenshtein

from noisychannel.readers.resemblance import first_unrelated

_LONGEST_LINE = 10_000  # A document that is one long line has no lines to correspond.
_MOVED_CHARACTERS = 3
# A speech recogniser moves a word into the next sentence now and then, and that is its error. So
# plain lines are aligned anew only if a share of their breaks has moved: less, for several.
_MOVED_BREAKS = 0.04
_SEVERAL = 3
_SEVERAL_MOVED_BREAKS = 0.008


def _moved_breaks(clean: list[str], noisy: list[str]) -> list[int]:
    """The lines after which some text has gone from one to the next."""
    surplus = [len(one) - len(other) for one, other in zip(noisy, clean, strict=False)]
    moved = []
    for at, (before, after) in enumerate(itertools.pairwise(surplus)):
        if before * after < 0 and min(abs(before), abs(after)) >= _MOVED_CHARACTERS:
            two = slice(at, at + 2)
            apart = sum(map(Levenshtein.distance, clean[two], noisy[two]))
            together = Levenshtein.distance(" ".join(clean[two]), " ".join(noisy[two]))
            if apart - together >= 2 * _MOVED_CHARACTERS:
                moved.append(at)
    return moved


def first_mismatch(clean: list[str], noisy: list[str], is_document: bool) -> int | None:
    """The index of the line from which the two do not correspond, or None if they all do.

    Args:
        is_document: whether they are known to be pages, in which no word may move at all.
    """
    common = min(len(clean), len(noisy))
    signs = [first_unrelated(clean[:common], noisy[:common])]
    moved = _moved_breaks(clean, noisy)
    least = _SEVERAL_MOVED_BREAKS if len(moved) >= _SEVERAL else _MOVED_BREAKS
    if is_document or len(moved) >= least * common:
        signs += moved[:1]
    if len(clean) != len(noisy):
        signs.append(max(common - 1, 0))
    longest = max(map(len, [*clean, *noisy]), default=0)
    if is_document and longest > _LONGEST_LINE:
        signs.append(0)
    return min((sign for sign in signs if sign is not None), default=None)
