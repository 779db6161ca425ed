"""G as a table: the number of insertions in a string, by its clean length."""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.channels.channel import Channel
from noisychannel.channels.counts import LengthCounts
from noisychannel.channels.insertion_counts import LONGEST_IN_BUCKET, SHORTEST, InsertionCounts
from noisychannel.channels.markov import MarkovChannel
from noisychannel.channels.mstar import MStarChannel
from noisychannel.channels.typical import UNKNOWN_LENGTH, TypicalText
from noisychannel.kernels.compiler import Floats, Ints

_LEFT_OUT = 1e-9  # The tail of G that a table omits.
_MOST_INSERTIONS = 1_000_000


class InsertionTable(NamedTuple):
    lengths: list[str]  # [row], a clean length or a range of them
    values: Floats  # [row, insertions]
    pairs: Floats  # [row], how many training pairs had such a length


def insertion_table(channel: Channel, counts: bool = False) -> InsertionTable:
    """M*'s own G for the typical lengths, or the one that the nearest Markov channel implies."""
    if not isinstance(channel, MStarChannel):
        table = _negative_binomial(insertion_rate(channel), channel.typical_text)
        return table._replace(values=table.values * table.pairs[:, None]) if counts else table
    counted = channel.training_counts
    if counts and counted is not None and counted.lengths is not None:
        return _counted(channel.G, counted.lengths)
    return _from_parameters(channel.G, channel.typical_text)


def _labels(G: InsertionCounts, buckets: Ints) -> list[str]:
    if not G.by_length:
        return ["any"]
    spans = zip(SHORTEST[buckets], LONGEST_IN_BUCKET[buckets], strict=True)
    return [str(low) if low == high else f"{low} to {high}" for low, high in spans]


def _from_parameters(G: InsertionCounts, text: TypicalText) -> InsertionTable:
    lengths = text.lengths if len(text.lengths) else np.array([UNKNOWN_LENGTH])
    pairs = text.length_counts if len(text.lengths) else np.zeros(1)
    buckets, rows = np.unique(G.buckets(lengths), return_inverse=True)
    probs = G.probs(SHORTEST[buckets], _LEFT_OUT)
    return InsertionTable(_labels(G, buckets), probs, np.bincount(rows, pairs).astype(np.float64))


def _counted(G: InsertionCounts, counts: LengthCounts) -> InsertionTable:
    buckets, rows = np.unique(G.buckets(counts.length), return_inverse=True)
    table = np.zeros((len(buckets), counts.insertions.max() + 1))
    np.add.at(table, (rows, counts.insertions), counts.values)
    return InsertionTable(_labels(G, buckets), table, table.sum(axis=1))


def insertion_rate(channel: Channel) -> float:
    """The nearest Markov channel's p, without making its square table."""
    if isinstance(channel, MarkovChannel):
        return channel.insert
    totals = channel.lazy_totals()
    insertions = float(totals.insertions.sum())
    return insertions / (insertions + totals.gaps())


def _negative_binomial(p: float, text: TypicalText) -> InsertionTable:
    """G(z) = C(N + z, z) p^z (1 - p)^(N + 1), at the typical length N."""
    length = text.mean_length
    mean = (length + 1) * p / (1 - p)
    # Ten standard deviations past the mean, and more for the geometric tail of a small mean.
    enough = mean + (10 * math.sqrt(mean) + 25) / (1 - p)
    z = np.arange(1, min(int(enough) + 1, _MOST_INSERTIONS))
    with np.errstate(divide="ignore"):
        log_ratios = np.log((length + z) / z * p)  # G(z) / G(z - 1)
    probs = np.exp((length + 1) * math.log1p(-p) + np.cumsum([0, *log_ratios]))
    shown = np.count_nonzero(probs.cumsum() <= 1 - _LEFT_OUT) + 1
    pairs = text.length_counts.sum()
    return InsertionTable([str(length)], probs[None, :shown], np.array([pairs]))
