"""Whether guesses that are 90% sure are right nine times in ten."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from noisychannel.display import Table
from noisychannel.evaluation.answers import Answers, with_changes
from noisychannel.evaluation.held_out import Figures, HeldOut, as_count
from noisychannel.progress import tracked
from noisychannel.recognition.changes import Change

_BOUNDS = (0.0, 0.5, 0.7, 0.9, 0.99, 1.0)
_MOST_GUESSES = 1000  # In a large lexicon, a posterior costs many times what its guess does.
_COLUMNS = ("from", "to", "count", "confidence", "right")


class _Claim(NamedTuple):
    confidence: float
    is_right: bool
    weight: float


def _guesses(held_out: HeldOut, answers: Answers) -> Iterator[_Claim]:
    """The best guesses of all the pairs, or of a fixed sample."""
    is_right = answers.is_within(1)
    answered = [at for at, found in enumerate(answers.ranked) if found]
    sample = np.random.default_rng(0).permutation(len(answered))[:_MOST_GUESSES]
    for at in tracked([answered[place] for place in sample], "finding posteriors"):
        yield _Claim(answers.ranked[at][0].posterior, is_right[at], held_out.weights[at])


def _changes(held_out: HeldOut, by_pair: list[list[Change]]) -> Iterator[_Claim]:
    """A change is right if it alone leaves fewer wrong words, so a half-mended word is not."""

    def words(text: str) -> list[str]:
        return held_out.tokenizer.normalise(text).split()

    for at, changes in enumerate(by_pair):
        noisy = held_out.inputs[at]
        clean = "".join(held_out.clean[at]).split()
        before = Levenshtein.distance(clean, words("".join(noisy)))
        for change in changes:
            after = Levenshtein.distance(clean, words(with_changes(noisy, [change])))
            yield _Claim(change.confidence, after < before, held_out.weights[at])


def calibration_figures(held_out: HeldOut, answers: Answers) -> Figures:
    """Of the changes in running text, and otherwise of each best guess."""
    if answers.changes is None:
        claims = list(_guesses(held_out, answers))
    else:
        claims = list(_changes(held_out, answers.changes))
    confidence, is_right, weights = np.array(claims, np.float64).reshape(-1, 3).T
    groups = np.digitize(confidence, _BOUNDS[1:-1])
    rows = []
    gaps = 0.0
    for group in np.unique(groups[weights > 0]):
        own = weights * (groups == group)
        sure, right = (float(own @ values / own.sum()) for values in (confidence, is_right))
        rows.append([_BOUNDS[group], _BOUNDS[group + 1], as_count(own.sum()), sure, right])
        gaps += own.sum() * abs(sure - right)
    error = float(gaps / weights.sum()) if rows else None
    return {"calibration": Table(_COLUMNS, rows), "calibration_error": error}
