"""Which stretch of one version's letters belongs with which of the other's."""

import itertools
from collections.abc import Iterator

import numpy as np
from rapidfuzz.distance import OSA, Levenshtein

from noisychannel.readers.line_anchors import find_anchors
from noisychannel.readers.line_by_line import line_by_line
from noisychannel.readers.line_letters import BREAK, WALL, Letters, LetterSpan, stretches
from noisychannel.readers.line_trellis import (
    OTHER_BREAKS,
    SAME_BREAKS,
    UNPAIRED,
    Partners,
    find_partners,
)

# Texts are versions of each other up to this share of the error rate between unrelated ones.
_SHARE_OF_CHANCE = 0.64
_LEAST_TOLERANCE = 0.35
_SAMPLE_LETTERS = 2000
# With fewer letters than this, that rate cannot be measured, and is taken to be that of prose.
_SMALLEST_SAMPLE = 100
_CHANCE_IN_PROSE = 0.88
# A run of pairs that is not whole lines must have this many errors fewer than are tolerated.
# In a tiny document, it is a share of the letters.
_LEAST_MARGIN = 12
_LEAST_MARGIN_SHARE = 0.1
# Lines that are out of order have no neighbours to vouch for them.
_LEAST_MARGIN_OF_MOVED_LINES = 5
# A longer run has passed an anchor, and to count its errors could take quadratic time.
_CONVINCING_LETTERS = 1000
# Documents are unrelated unless this many letters are paired, or this share of the shorter one.
_RELATED_LETTERS = 300
_RELATED_SHARE = 0.3
# Another round follows one that paired this share of what was left, so the work stays linear.
_WORTHWHILE_SHARE = 0.05


def _tolerance(clean: str, noisy: str) -> float:
    """The highest error rate of related text. It is lower for DNA, which often agrees by chance."""
    size = min(len(clean), len(noisy), _SAMPLE_LETTERS)
    if size < _SMALLEST_SAMPLE:
        return _SHARE_OF_CHANCE * _CHANCE_IN_PROSE
    clean_sample = clean[:: len(clean) // size][:size]
    noisy_sample = noisy[:: len(noisy) // size][:size]
    chance = Levenshtein.normalized_distance(clean_sample, noisy_sample[::-1])
    return max(_SHARE_OF_CHANCE * min(chance, _CHANCE_IN_PROSE), _LEAST_TOLERANCE)


def _runs(spans: list[LetterSpan]) -> Iterator[list[LetterSpan]]:
    """Spans that follow each other with nothing between, in either version."""
    run: list[LetterSpan] = []
    for span in spans:
        if run and (run[-1].clean_stop, run[-1].noisy_stop) != (span.clean_start, span.noisy_start):
            yield run
            run = []
        run.append(span)
    if run:
        yield run


def _letter_count(letters: Letters) -> int:
    return int(np.count_nonzero(letters.codes != WALL))


class SpanFinder:
    """Pairs the letters of two documents, neither of them empty.

    A round pairs text that comes in the same order in both. Later rounds take what is left, and so
    find the columns and pages that come in another order.

    Attributes:
        partners: for each clean letter in a span, the noisy joint at which its text starts.
    """

    def __init__(self, clean: Letters, noisy: Letters) -> None:
        self._clean = clean
        self._noisy = noisy
        self._clean_text = clean.spelled()
        self._noisy_text = noisy.spelled()
        self._shorter = min(len(clean.codes), len(noisy.codes))
        self._tolerance = _tolerance(self._clean_text, self._noisy_text)
        self.partners = np.full(len(clean.codes), UNPAIRED)

    def spans(self) -> list[LetterSpan]:
        """In the order of the clean version."""
        spans: list[LetterSpan] = []
        clean = self._clean
        noisy = self._noisy
        while left := min(_letter_count(clean), _letter_count(noisy)):
            found = self._round(clean, noisy, is_first=not spans)
            spans += found
            if sum(span.size for span in found) < _WORTHWHILE_SHARE * left:
                break
            clean_starts, clean_stops, noisy_starts, noisy_stops = np.array(spans).T
            clean = self._clean.without(stretches(len(self._clean_text), clean_starts, clean_stops))
            noisy = self._noisy.without(stretches(len(self._noisy_text), noisy_starts, noisy_stops))
        if sum(span.size for span in spans) < min(_RELATED_LETTERS, _RELATED_SHARE * self._shorter):
            return []
        spans.sort()
        return line_by_line(self._clean, self._noisy, spans) or spans

    def _round(self, clean: Letters, noisy: Letters, is_first: bool) -> list[LetterSpan]:
        anchors = find_anchors(clean, noisy, self._tolerance)
        partners = find_partners(clean, noisy, anchors, self._tolerance, SAME_BREAKS)
        spans = self._cut(partners)
        if not self._breaks_mostly_meet(spans):
            partners = find_partners(clean, noisy, anchors, self._tolerance, OTHER_BREAKS)
            spans = self._cut(partners)
        runs = (run for run in _runs(spans) if self._is_convincing(run, is_first))
        spans = list(itertools.chain.from_iterable(runs))
        for start, stop, _, _ in spans:
            self.partners[start:stop] = partners.starts[start:stop]
        return spans

    def _cut(self, partners: Partners) -> list[LetterSpan]:
        """Cut at each clean line break and each skip. Text that faces nothing is in no span."""
        cuts = self._clean.joints == BREAK
        cuts[1:-1] |= partners.starts[1:] != partners.stops[:-1]
        joints = np.flatnonzero(cuts)
        starts = joints[:-1]
        stops = joints[1:]
        table = np.column_stack([starts, stops, partners.starts[starts], partners.stops[stops - 1]])
        spans = map(LetterSpan._make, table.tolist())
        return [span for span in spans if span.noisy_start < span.noisy_stop]

    def _breaks_mostly_meet(self, spans: list[LetterSpan]) -> bool:
        meeting = sum(map(self._ends_both_lines, spans))
        return 2 * meeting > len(spans) + sum(map(self.inner_breaks, spans))

    def inner_breaks(self, span: LetterSpan) -> int:
        """How many line breaks are inside its noisy text."""
        joints = self._noisy.joints[span.noisy_start + 1 : span.noisy_stop]
        return int(np.count_nonzero(joints == BREAK))

    def _ends_both_lines(self, span: LetterSpan) -> bool:
        joints = self._clean.joints[span.clean_stop], self._noisy.joints[span.noisy_stop]
        return joints == (BREAK, BREAK)

    def is_whole_lines(self, span: LetterSpan) -> bool:
        """Whether it starts and ends at a line break in both versions."""
        joints = self._clean.joints[span.clean_start], self._noisy.joints[span.noisy_start]
        return joints == (BREAK, BREAK) and self._ends_both_lines(span)

    def _errors(self, span: LetterSpan) -> int:
        clean = self._clean_text[span.clean_start : span.clean_stop]
        return OSA.distance(clean, self._noisy_text[span.noisy_start : span.noisy_stop])

    def _is_convincing(self, run: list[LetterSpan], is_first: bool) -> bool:
        """Whether it is more than the few like words that any two texts have."""
        if sum(span.size for span in run) > _CONVINCING_LETTERS:
            return True
        margin = sum(self._tolerance * span.size - self._errors(span) for span in run)
        if all(map(self.is_whole_lines, run)):
            return margin >= (0 if is_first else _LEAST_MARGIN_OF_MOVED_LINES)
        return margin >= min(_LEAST_MARGIN, _LEAST_MARGIN_SHARE * self._shorter)
