"""What correction does to the words of running text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import regex
from rapidfuzz.distance import Levenshtein

from noisychannel.kernels.compiler import Flags, Floats

_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*(?:'\p{L}[\p{L}\p{M}]*)*")


class WordOutcomes(NamedTuple):
    """Of the clean words that the input lacks, the share that the output has: ``fixed``.

    Of the other clean words, the share that the output has lost: ``broken``.
    """

    fixed: float
    broken: float


def plain_words(text: str) -> list[str]:
    """The runs of letters with inner apostrophes, in lower case."""
    words: list[str] = _WORD.findall(text.lower().replace("’", "'"))
    return words


def _present(clean: list[str], version: str) -> Flags:
    """For each clean word, whether the version has it, in their best alignment."""
    present = np.zeros(len(clean), bool)
    for start, _, size in Levenshtein.opcodes(clean, plain_words(version)).as_matching_blocks():
        present[start : start + size] = True
    return present


def word_outcomes(
    clean: Sequence[str], noisy: Sequence[str], corrected: Sequence[str], weights: Floats
) -> WordOutcomes:
    wrong = right = fixed = broken = 0.0
    for truth, before, after, weight in zip(clean, noisy, corrected, weights, strict=True):
        words = plain_words(truth)
        had = _present(words, before)
        has = _present(words, after)
        wrong += weight * np.count_nonzero(~had)
        right += weight * np.count_nonzero(had)
        fixed += weight * np.count_nonzero(~had & has)
        broken += weight * np.count_nonzero(had & ~has)
    return WordOutcomes(float(fixed / (wrong or 1)), float(broken / (right or 1)))
