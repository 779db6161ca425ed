"""Pairs from two versions of a document whose lines do not correspond.

``line_letters`` takes away the layout, ``line_anchors`` finds places where the versions surely
agree, ``line_trellis`` aligns the letters between those, and ``line_spans`` cuts the result at the
clean line breaks. This module turns the spans back into text.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from noisychannel.readers.line_letters import (
    BREAK,
    SPACE,
    TIGHT,
    Integers,
    LetteredText,
    LetterSpan,
)
from noisychannel.readers.line_spans import SpanFinder

# In letters. A longer pair is cut up, sooner if it is not a whole line of each version.
_LONGEST_WHOLE_LINES = 10_000
_LONGEST_PAIR = 500
_PIECE = 100
_HYPHENS = frozenset("-\u00ad\u2010¬⸗")


class LineAlignment(NamedTuple):
    """Pairs in the order of the clean version, and what is in none of them.

    Attributes:
        lines: for each pair, the index of its clean line.
        unpaired_clean: characters in no pair. Blank lines and line breaks do not count, nor does a
            space or a hyphen that only stands for a line break.
        unpaired_noisy: the same for the noisy version.
    """

    clean: list[str]
    noisy: list[str]
    lines: list[int]
    unpaired_clean: int
    unpaired_noisy: int


class _PairWriter:
    """The text of spans.

    Args:
        partners: for each clean letter, the noisy joint at which its text starts.
    """

    def __init__(self, clean: LetteredText, noisy: LetteredText, partners: Integers) -> None:
        self._clean = clean
        self._noisy = noisy
        self._clean_joints = clean.letters.joints
        self._noisy_joints = noisy.letters.joints
        self._partners = partners

    def pieces(self, span: LetterSpan) -> Iterator[LetterSpan]:
        """The span in pieces of a sensible length, cut where both versions have spaces if any."""
        start, stop, noisy_start, noisy_stop = span
        while stop - start > 2 * _PIECE:
            places = np.arange(start + _PIECE // 2, start + 3 * _PIECE // 2)
            partners = self._partners[places]
            fitness = self._clean_joints[places] * self._noisy_joints[partners]
            cut = places[np.lexsort([abs(places - start - _PIECE), -fitness.astype(int)])[0]]
            if not noisy_start < self._partners[cut] < noisy_stop:
                break
            yield LetterSpan(start, int(cut), noisy_start, int(self._partners[cut]))
            start = int(cut)
            noisy_start = int(self._partners[cut])
        yield LetterSpan(start, stop, noisy_start, noisy_stop)

    def pair(self, span: LetterSpan) -> tuple[str, str]:
        """Space at an end is kept only where both versions have the end of a line."""
        starts = self._clean_joints[span.clean_start], self._noisy_joints[span.noisy_start]
        stops = self._clean_joints[span.clean_stop], self._noisy_joints[span.noisy_stop]
        indented = starts == (BREAK, BREAK)
        padded = stops == (BREAK, BREAK)
        clean_start = self._clean.start(span.clean_start, indented)
        clean = self._clean.text[clean_start : self._clean.stop(span.clean_stop, padded)]
        noisy = self._unwrapped(
            span,
            self._noisy.start(span.noisy_start, indented),
            self._noisy.stop(span.noisy_stop, padded),
        )
        if stops == (BREAK, TIGHT):
            return _without_added_hyphen(clean, noisy), noisy
        if stops == (TIGHT, BREAK):
            return clean, _without_added_hyphen(noisy, clean)
        return clean, noisy

    def _unwrapped(self, span: LetterSpan, start: int, stop: int) -> str:
        """The noisy text between two offsets, with what the clean line has at each line break."""
        inner = self._noisy_joints[span.noisy_start + 1 : span.noisy_stop]
        partners = self._partners[span.clean_start : span.clean_stop]
        parts = []
        for joint in span.noisy_start + 1 + np.flatnonzero(inner == BREAK):
            line = self._noisy.text[start : self._noisy.stops[joint]]
            first, past = span.clean_start + partners.searchsorted([joint, joint + 1])
            spaces = [at for at in range(first, past) if self._clean_joints[at] == SPACE]
            if spaces:
                space = self._clean.text[
                    self._clean.stops[spaces[0]] : self._clean.starts[spaces[0]]
                ]
                parts += [line, space]
            else:
                clean_stop = self._clean.stops[max(first, past - 1)]
                parts.append(_without_added_hyphen(line, self._clean.text[clean_stop - 1]))
            start = self._noisy.starts[joint]
        return "".join([*parts, self._noisy.text[start:stop]])


def _without_added_hyphen(broken: str, unbroken: str) -> str:
    """The end of a line inside a word, without a hyphen that the other version has no need of."""
    if len(broken) > 1 and broken[-1] in _HYPHENS and unbroken[-1] not in _HYPHENS:
        return broken[:-1]
    return broken


def _unpaired_characters(document: LetteredText, paired: list[tuple[int, int]]) -> int:
    """The size of the text outside these ranges of letters."""
    edges = [0, *itertools.chain.from_iterable(sorted(paired)), len(document.letters.codes)]
    joints = document.letters.joints
    count = 0
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        if first < last:
            start = document.start(first, with_margin=joints[first] == BREAK)
            stop = document.stop(last, with_margin=joints[last] == BREAK)
            count += sum(
                len(line) for line in document.text[start:stop].split("\n") if line.strip()
            )
    return count


def align_lines(clean: Sequence[str], noisy: Sequence[str]) -> LineAlignment:
    """Each clean line with the noisy text that belongs to it, in time about linear in their size.

    Lines may be split, merged, missing, added or in blocks of another order. A clean line gives
    several pairs if it is very long, or if text is missing or added in the middle of it. Unrelated
    documents give none.
    """
    clean_text = LetteredText(clean)
    noisy_text = LetteredText(noisy)
    spans: list[LetterSpan] = []
    pairs = []
    if len(clean_text.letters.codes) and len(noisy_text.letters.codes):
        finder = SpanFinder(clean_text.letters, noisy_text.letters)
        writer = _PairWriter(clean_text, noisy_text, finder.partners)
        for span in finder.spans():
            is_line_for_line = finder.is_whole_lines(span) and not finder.inner_breaks(span)
            longest = _LONGEST_WHOLE_LINES if is_line_for_line else _LONGEST_PAIR
            spans += writer.pieces(span) if span.size > longest else [span]
        pairs = [writer.pair(span) for span in spans]
    return LineAlignment(
        [clean_part for clean_part, _ in pairs],
        [noisy_part for _, noisy_part in pairs],
        [int(clean_text.lines[span.clean_start]) for span in spans],
        _unpaired_characters(clean_text, [(span.clean_start, span.clean_stop) for span in spans]),
        _unpaired_characters(noisy_text, [(span.noisy_start, span.noisy_stop) for span in spans]),
    )
