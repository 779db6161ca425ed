"""Running text as lines: what ``correct`` and ``changes`` give for each."""

import bisect
import itertools
from collections.abc import Sequence

from rapidfuzz.distance import Postfix, Prefix

from noisychannel.alphabet import Text
from noisychannel.errors import InputError
from noisychannel.recognition.changes import Change
from noisychannel.recognition.corrector import Corrector
from noisychannel.recognition.running.reviser import Reviser, Revision, revised


def _as_string(line: Text) -> str:
    if isinstance(line, str):
        return line
    if not isinstance(line, Sequence) or not all(isinstance(symbol, str) for symbol in line):
        raise InputError(f"expected a string or a list of non-empty strings, not {line!r:.60}.")
    if any(len(symbol) != 1 for symbol in line):
        raise InputError(f"running text is a string or a list of characters, not {line!r:.60}.")
    return "".join(line)


def _as_change(line: str, revision: Revision) -> Change:
    """Without the start and the end that stay as they are."""
    noisy = line[revision.start : revision.end]
    head = Prefix.similarity(noisy, revision.clean)
    noisy = noisy[head:]
    clean = revision.clean[head:]
    tail = Postfix.similarity(noisy, clean)
    return Change(
        revision.start + head,
        noisy[: len(noisy) - tail],
        clean[: len(clean) - tail],
        revision.confidence,
    )


class RunningText(Corrector):
    """The lines are those of one text, so context and broken words carry across them."""

    def __init__(self, reviser: Reviser) -> None:
        self.reviser = reviser

    def possible_revisions(self, lines: list[str], least: float) -> list[list[Revision]]:
        """For each line, in order, all that have the confidence ``least``. They may overlap."""
        return [sorted(revisions) for revisions in self._revisions(lines, least)]

    def _revisions(self, lines: list[str], least: float | None = None) -> list[list[Revision]]:
        """For each line, with positions in it. One of a broken word is split between its lines."""
        by_line: list[list[Revision]] = [[] for _ in lines]
        if not lines:
            return by_line
        text = "\n".join(lines)
        starts = list(itertools.accumulate((len(line) + 1 for line in lines), initial=0))
        for revision in self.reviser.revisions(text, least):
            start = revision.start
            written = text[start : revision.end]
            for old, new in zip(written.split("\n"), revision.clean.split("\n"), strict=True):
                number = bisect.bisect_right(starts, start) - 1
                first = start - starts[number]
                by_line[number].append(Revision(first, first + len(old), new, revision.confidence))
                start += len(old) + 1
        return by_line

    def _correct(self, lines: Sequence[Text], min_confidence: float) -> list[Text | None]:
        strings = [_as_string(line) for line in lines]
        corrected: list[Text | None] = []
        for line, string, revisions in zip(lines, strings, self._revisions(strings), strict=True):
            sure = [revision for revision in revisions if revision.confidence >= min_confidence]
            if not sure:
                corrected.append(line)
            elif isinstance(line, str):
                corrected.append(revised(string, sure))
            else:
                corrected.append(list(revised(string, sure)))
        return corrected

    def changes(self, lines: Sequence[Text]) -> list[list[Change] | None]:
        """One for each corrected word, from its first edit to its last."""
        strings = [_as_string(line) for line in lines]
        listed: list[list[Change] | None] = []
        for string, revisions in zip(strings, self._revisions(strings), strict=True):
            changes = (_as_change(string, revision) for revision in revisions)
            listed.append([change for change in changes if change.noisy != change.clean])
        return listed
