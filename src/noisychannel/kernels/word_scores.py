"""A word's exact probability for a short query, so that the search needs no rescoring.

The vector kernels would take far longer to set up than to score the few words that a query finds.
"""

from typing import NamedTuple

from noisychannel.kernels.compiler import Floats, Ints, helper
from noisychannel.kernels.one_pair import w_sum
from noisychannel.kernels.screen import Screen
from noisychannel.kernels.word_trellis import WordRows, word_bound
from noisychannel.kernels.words import DELETION_COLUMN, SYMBOL_COLUMNS, Words

LONGEST_EXACT = 32  # Of a query. The W-trellis grows with its square.


class ExactWords(NamedTuple):
    """The lexicon with the channel's own probabilities.

    Attributes:
        words: with ``scores`` in doubles. Those have no rows if they could not be afforded.
        h: M*'s, ``[tier, insertion count]``. For other channels, None.
    """

    words: Words
    h: Floats | None


@helper
def is_exact_for(exact: ExactWords, noisy: Ints) -> bool:
    return len(exact.words.scores) > 0 and len(noisy) <= LONGEST_EXACT


@helper
def word_prob(
    words: Words,
    h: Floats | None,
    screen: Screen,
    noisy: Ints,
    word: int,
    tier: int,
    rows: WordRows,
    plane: Floats,
) -> float:
    """Pr[noisy | word], from the two parts of ``ExactWords``. The last two are working space."""
    if h is None:  # Only the branch that is taken is compiled.
        return word_bound(words, screen, noisy, word, tier, 0.0, rows)
    return w_sum(
        words.scores[:, SYMBOL_COLUMNS::2, 0],
        words.scores[:, DELETION_COLUMN, 0],
        words.scores[words.ends[word], SYMBOL_COLUMNS + 1 :: 2, 0],
        words.rows[words.offsets[word] : words.offsets[word + 1]],
        noisy,
        h[tier],
        plane,
    )
