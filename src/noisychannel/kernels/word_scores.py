"""A word's exact probability for a short query, so that the search needs no rescoring.

The vector kernels would take far longer to set up than to score the few words that a query finds.
"""

from typing import NamedTuple

from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel
from noisychannel.kernels.screen import Screen
from noisychannel.kernels.word_trellis import WordRows, word_bound
from noisychannel.kernels.words import (
    DELETION_COLUMN,
    Words,
    insertion_column,
    substitution_column,
)

LONGEST_EXACT = 32  # Of a query. The W-trellis grows with its square.


class ExactWords(NamedTuple):
    """The lexicon with the channel's own probabilities.

    Attributes:
        words: with ``scores`` in doubles. Those have no rows if they could not be afforded.
        h: M*'s, ``[tier, insertion count]``. For other channels it has no rows.
    """

    words: Words
    h: Floats


@helper
def is_exact_for(exact: ExactWords, noisy: Ints) -> bool:
    return len(exact.words.scores) > 0 and len(noisy) <= LONGEST_EXACT


@helper
def _w_trellis(words: Words, noisy: Ints, word: int, h: Floats, plane: Floats) -> float:
    """Theorem III on one ``plane``, ``[noisy position, insertion count]``, and then Theorem IV."""
    length = words.offsets[word + 1] - words.offsets[word]
    inserting = words.scores[words.ends[word]]
    plane[: len(noisy) + 1, : len(noisy) + 1] = 0.0
    plane[0, 0] = 1.0
    for n in range(length + 1):
        if n:
            scores = words.scores[words.rows[words.offsets[word] + n - 1]]
            for m in range(len(noisy), -1, -1):
                substitution = scores[substitution_column(noisy[m - 1]), 0] if m else 0.0
                for i in range(m + 1):
                    substituted = plane[m - 1, i] * substitution if m else 0.0
                    plane[m, i] = plane[m, i] * scores[DELETION_COLUMN, 0] + substituted
        for m in range(1, len(noisy) + 1):
            insertion = inserting[insertion_column(noisy[m - 1]), 0]
            for i in range(1, m + 1):
                plane[m, i] += plane[m - 1, i - 1] * insertion
    total = 0.0
    for i in range(len(noisy) + 1):
        total += h[i] * plane[len(noisy), i]
    return total


@lean_kernel
def word_prob(
    exact: ExactWords,
    screen: Screen,
    noisy: Ints,
    word: int,
    tier: int,
    rows: WordRows,
    plane: Floats,
) -> float:
    """Pr[noisy | word]. ``rows`` and ``plane`` are working space."""
    if len(exact.h):
        return _w_trellis(exact.words, noisy, word, exact.h[tier], plane)
    return word_bound(exact.words, screen, noisy, word, tier, 0.0, rows)
