"""A lexicon as the search kernels read it."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from noisychannel.kernels.compiler import Floats, Ints, helper, whole

# A row of scores: these two, then substitution and insertion for each symbol.
DELETION_COLUMN, SWAP_COLUMN, SYMBOL_COLUMNS = range(3)
# The longest word and query, which keeps the screen's sums inside 16 bits.
LONGEST = 200


class Words(NamedTuple):
    """Words by length, then by falling prior. A *tier* is the words of one length."""

    symbols: Ints  # [position]
    rows: Ints  # [position]
    offsets: Ints  # [word + 1]
    ends: Ints  # [word], the row at the end, whose deletion is stopping
    priors: Floats  # [word]
    starts: Ints  # [tier + 1], the first word of each
    tilts: Floats  # [tier], a factor for each insertion
    scores: NDArray[Any]  # float32 [row, column, state], at least the channel's probabilities
    classes: Ints  # [symbol], its row in the screen
    # [row], what a swap there emits, as first * symbols + second. Empty if there are no swaps.
    crossings: Ints


@helper
def length_of(words: Words, word: int) -> int:
    return whole(words.offsets[word + 1] - words.offsets[word])


@helper
def among(state: int, states: int) -> int:
    """A state's number among 1 or ``STATES`` states. Without memory, they are all the same one."""
    return state if states > 1 else 0


@helper
def substitution_column(symbol: int) -> int:
    return SYMBOL_COLUMNS + 2 * symbol


@helper
def insertion_column(symbol: int) -> int:
    return SYMBOL_COLUMNS + 2 * symbol + 1
