"""A channel's tables for one batch: what every trellis, alignment and sampler starts from."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from noisychannel import limits
from noisychannel.alphabet import EncodedPairs, Strings
from noisychannel.channels.insertion_counts import InsertionCounts
from noisychannel.channels.quoting import quoted_start
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Ints
from noisychannel.kernels.groups import Index
from noisychannel.kernels.truncation import OversizedPairError
from noisychannel.trellis.tables import LogTables, Trellis

# The most cells in a table that is made for one batch and has a row for each window or position.
TABLE_CELLS = 4_000_000


@dataclass(frozen=True)
class Lookup:
    """Tables whose columns are the batch's own symbols, and where each pair reads them.

    Unseen symbols have been dealt with, so no trellis knows of them. With memory, each state has a
    row of its own.

    Attributes:
        current: ``[row]``, the column of the row's clean symbol, or ``BOUNDARY`` at a string's end.
        windows: ``[row, offset]``, the clean symbols about each row, in the channel's alphabet.
        rows_for_gaps: whether inserting, swapping and stopping are by row too. Then the end of a
            string has a row of its own.
        G: the number of insertions, for the W-trellis; None for the forward trellis.
    """

    tables: LogTables
    index: Index
    current: Ints
    windows: Ints
    rows_for_gaps: bool
    G: InsertionCounts | None = None

    def for_training(self) -> "Lookup":
        return replace(self, index=self.index._replace(is_for_training=True))

    @property
    def trellis(self) -> Trellis:
        return "forward" if self.G is None else "w"


def make_index(pairs: EncodedPairs, rows: Ints, ends: Ints, states: int = 1) -> Index:
    """Where the pairs read the tables. A noisy symbol's id is already its column.

    Args:
        rows: ``[clean position]``, with the strings end to end.
        ends: ``[pair]``, the row of the table ``end``. With ``rows_for_gaps`` it is also the row
            for insertions after the last symbol.
        states: how many rows of the tables each of those stands for.
    """
    if states > 1:
        rows = rows * states
        ends = ends * states
    return Index(
        rows=rows.astype(np.int32, copy=False),
        clean=pairs.clean.ids,
        clean_offsets=pairs.clean.offsets,
        noisy=pairs.noisy.ids,
        noisy_offsets=pairs.noisy.offsets,
        ends=ends.astype(np.int32, copy=False),
        states=states,
    )


@contextlib.contextmanager
def naming_oversized(pairs: EncodedPairs) -> Iterator[None]:
    """Around a trellis for ``pairs``, so that a refusal says which of them it is about."""
    try:
        yield
    except OversizedPairError as error:
        pair = pairs.take(np.array([error.pair]))
        (clean,) = pair.clean.decode(pair.symbols)
        (noisy,) = pair.noisy.decode(pair.symbols)
        raise InputError(f"{quoted_start(clean)} and {quoted_start(noisy)}: {error}") from None


def distinct_lengths(clean: Strings) -> tuple[Ints, Ints]:
    """The lengths that occur, ascending, and the place of each string's among them, ``[string]``.

    An empty batch gets the length 0, so that its table of ln h has a row.
    """
    lengths = clean.lengths
    if not len(lengths):
        return np.zeros(1, np.int64), lengths
    occurs = np.bincount(lengths) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[lengths]


def w_endings(G: InsertionCounts, pairs: EncodedPairs) -> tuple[Tensor, Ints]:
    """ln h(i), ``[distinct clean length, insertion count]``, and the row of each pair."""
    lengths, ends = distinct_lengths(pairs.clean)
    most_insertions = int(pairs.noisy.lengths.max(initial=0))
    return G.log_weights(lengths, most_insertions + 1), ends


def clean_only(symbols: tuple[str, ...], clean: Strings) -> EncodedPairs:
    """Clean strings paired with empty ones, for looking up their rows."""
    nothing = Strings(clean.ids[:0], np.zeros_like(clean.offsets))
    return EncodedPairs(symbols, clean, nothing, np.ones(len(clean.offsets) - 1))


def no_pairs(symbols: tuple[str, ...]) -> EncodedPairs:
    """An empty batch, for the tables of a channel that has a row for each symbol."""
    return clean_only(symbols, Strings(np.zeros(0, np.int32), np.zeros(1, np.int64)))


def check_symbols(pairs: EncodedPairs) -> None:
    """For pairs that share one table."""
    limits.require(
        len(pairs.symbols), limits.ALPHABET_SYMBOLS, "the pairs have {} different symbols"
    )


def halves(pairs: EncodedPairs) -> list[EncodedPairs]:
    return [pairs.take(half) for half in np.array_split(np.arange(len(pairs.weights)), 2)]


def affordable(cells: int) -> bool:
    return cells <= TABLE_CELLS


def in_parts(
    pairs: EncodedPairs, cells: Callable[[EncodedPairs], int], *, compact: bool
) -> Iterator[EncodedPairs]:
    """The pairs in order, in parts whose tables have an affordable number of ``cells``.

    Args:
        compact: whether a part may drop the symbols that it does not use.
    """
    if len(pairs.weights) <= 1 or affordable(cells(pairs)):
        yield pairs
        return
    for half in halves(pairs):
        yield from in_parts(half.compact() if compact else half, cells, compact=compact)
