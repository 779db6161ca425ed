"""Documents whose lines all correspond, so that what a line lacks is an error like any other."""

import bisect
import itertools

import numpy as np

from noisychannel.readers.line_letters import BREAK, Letters, LetterSpan

# So many lines in a row may be garbled beyond recognition. More are other text.
_GARBLED_LINES = 2
# A line of more letters is a paragraph, from which printed lines may be missing.
_PRINTED_LINE = 200
# Errors on both sides of a line break now and then look as if it had moved by a few letters.
_STRAY_LETTERS = 3
_STRAY_SHARE = 0.005


def _parts_of_lines(
    lines: list[LetterSpan], spans: list[LetterSpan]
) -> dict[LetterSpan, list[LetterSpan]] | None:
    """The spans within each pair of lines, or None if spans cross from one to another."""
    parts: dict[LetterSpan, list[LetterSpan]] = {line: [] for line in lines}
    starts = [line.clean_start for line in lines]
    strays = 0
    for span in spans:
        line = lines[bisect.bisect(starts, span.clean_start) - 1]
        outside = max(line.noisy_start - span.noisy_start, span.noisy_stop - line.noisy_stop)
        if outside > (_STRAY_LETTERS if line.size <= _PRINTED_LINE else 0):
            return None
        strays += outside > 0
        parts[line].append(span)
    return parts if strays <= _STRAY_SHARE * len(lines) else None


def line_by_line(clean: Letters, noisy: Letters, spans: list[LetterSpan]) -> list[LetterSpan]:
    """The spans widened to whole lines, or none unless each joins two lines of the same number."""
    clean_breaks = np.flatnonzero(clean.joints == BREAK).tolist()
    noisy_breaks = np.flatnonzero(noisy.joints == BREAK).tolist()
    if len(clean_breaks) != len(noisy_breaks):
        return []
    ranges = zip(itertools.pairwise(clean_breaks), itertools.pairwise(noisy_breaks), strict=True)
    lines = [LetterSpan(*clean_range, *noisy_range) for clean_range, noisy_range in ranges]
    parts = _parts_of_lines(lines, spans)
    if parts is None:
        return []
    widened = []
    for is_paired, group in itertools.groupby(lines, lambda line: bool(parts[line])):
        run = list(group)
        if is_paired or len(run) <= _GARBLED_LINES:
            for line in run:
                widened += [line] if line.size <= _PRINTED_LINE else parts[line]
    return widened
