"""The tables that describe a channel, as rows of text and numbers."""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.channels.base import Channel
from noisychannel.channels.confusion import DELETED, ConfusionMatrix
from noisychannel.channels.edits import ACTION, COPY, INSERT, NOISY, SWAP
from noisychannel.channels.insertion_counts import EDGES
from noisychannel.channels.mstar import UNKNOWN_LENGTH, MStarChannel
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.compiler import Floats
from noisychannel.kernels.keys import BOUNDARY

Table = list[list[str | float]]

_LEFT_OUT = 1e-9  # The tail of G that a table omits.
_OPERATIONS = ("copy", "substitute", "delete", "insert", "swap")
_RANKED = 1000


class InsertionCounts(NamedTuple):
    """G, ``[clean length, insertions]``, and the training pairs behind each row."""

    lengths: list[str]
    values: Floats
    pairs: Floats


class Confusion(NamedTuple):
    operation: str
    clean: str
    noisy: str
    expected_count: float
    denominator: float
    denominator_is: str
    rate: float


def _markov_insertions(channel: Channel) -> InsertionCounts:
    """The negative binomial, at the mean clean length in training."""
    markov, length, pairs = channel.as_markov(), UNKNOWN_LENGTH, 0.0
    if "edits" in markov.tallies:
        keys, values = markov.tallies["edits"]
        pairs = values[(keys[:, 1] == BOUNDARY) & (keys[:, ACTION] == COPY)].sum()
        length = round(values[keys[:, 1] != BOUNDARY].sum() / pairs) if pairs else length
    p = markov.insert
    mean, z = (length + 1) * p / (1 - p), np.arange(1, 1_000_000)
    z = z[: int(mean + (10 * math.sqrt(mean) + 25) / (1 - p))]
    probs = np.exp(
        (length + 1) * math.log1p(-p) + np.cumsum([0, *np.log((length + z) / z * max(p, 1e-300))])
    )
    return InsertionCounts(
        [str(length)], probs[None, : (probs.cumsum() <= 1 - _LEFT_OUT).sum() + 1], np.array([pairs])
    )


def insertion_counts(channel: Channel, counts: bool = False) -> InsertionCounts:
    """M*'s own G for the lengths seen in training, or the one that a Markov channel implies."""
    if not isinstance(channel, MStarChannel):
        table = _markov_insertions(channel)
        return table._replace(values=table.values * table.pairs[:, None]) if counts else table
    keys, values = channel.tallies.get("lengths", Tally.of(np.zeros(1), 0, UNKNOWN_LENGTH, 0))
    buckets, rows = np.unique(channel.G.buckets(keys[:, 1]), return_inverse=True)
    spans = zip(EDGES[buckets], np.append(EDGES[1:] - 1, EDGES[-1])[buckets], strict=True)
    labels = [str(low) if low == high else f"{low} to {high}" for low, high in spans]
    seen = np.zeros((len(buckets), keys[:, 2].max() + 1))
    np.add.at(seen, (rows, keys[:, 2]), values)
    probs = seen if counts else channel.G.probs(EDGES[buckets], _LEFT_OUT)
    return InsertionCounts(
        labels if len(channel.G.logits) > 1 else ["any"], probs, seen.sum(axis=1)
    )


def ranked_confusions(channel: Channel) -> list[Confusion]:
    """The commonest errors in training. For a channel that was given, the likeliest."""
    if "edits" not in channel.tallies:
        matrix = channel.confusion_matrix()
        errors, noisy = matrix.errors(), (*matrix.noisy, "")
        order = np.argsort(-errors, axis=None, kind="stable")[
            : min(_RANKED, np.count_nonzero(errors))
        ]
        return [
            Confusion(
                "substitute" if noisy[b] else "delete",
                matrix.clean[a],
                noisy[b],
                errors[a, b],
                1.0,
                "one use of the clean symbol",
                errors[a, b],
            )
            for a, b in zip(*np.divmod(order, len(noisy)), strict=True)
        ]
    keys, values = channel.tallies["edits"]
    own, action = keys[:, 1 + channel.window[0]], keys[:, ACTION]
    swaps, moves = action == SWAP, action != INSERT
    following = np.where(swaps, keys[:, 2 + channel.window[0]], BOUNDARY)
    # Shifted by two, so that the boundary and the unseen symbol have bins too.
    uses = np.bincount(
        np.append(own[moves], following[swaps]) + 2, np.append(values[moves], values[swaps])
    )
    errors_only = Tally.of(
        values, action, np.where(moves, own, BOUNDARY), following, keys[:, NOISY]
    ).where(action != COPY)
    keys, values = Tally.total([errors_only])
    clean, noisy, ranked = (*channel.clean_symbols, "", ""), (*channel.noisy_symbols, ""), []
    for at in np.argsort(-values, kind="stable")[:_RANKED]:
        (kind, first, second, emitted), join = keys[at], channel.tokenizer.join
        sides = (
            (join([clean[first], clean[second]]), join([clean[second], clean[first]]))
            if kind == SWAP
            else (clean[first], noisy[emitted])
        )
        total, meaning = (
            (uses.sum(), "places to insert")
            if kind == INSERT
            else (uses[first + 2], f"uses of the {'first ' * int(kind == SWAP)}clean symbol")
        )
        ranked.append(
            Confusion(
                _OPERATIONS[kind],
                sides[0],
                sides[1],
                float(values[at]),
                float(total),
                meaning,
                float(values[at] / total),
            )
        )
    return ranked


def _distinct(symbol: str) -> str:
    return f"'{symbol}" if symbol.lstrip("'") == DELETED else symbol


def matrix_table(matrix: ConfusionMatrix) -> Table:
    header: list[str | float] = ["clean", *map(_distinct, matrix.noisy), DELETED]
    return [
        header,
        *([symbol, *row] for symbol, row in zip(matrix.clean, matrix.values.tolist(), strict=True)),
    ]


def table(channel: Channel, matrix: ConfusionMatrix, name: str) -> Table:
    if name == "S":
        return matrix_table(matrix)
    if name == "Q":
        rows = zip(matrix.noisy, matrix.inserted.tolist(), strict=True)
        header: Table = [["inserted", "expected_count" if matrix.counts else "probability"]]
        return header + [[symbol, value] for symbol, value in rows]
    if name == "G":
        g = insertion_counts(channel, matrix.counts)
        header = [["clean_length", *range(g.values.shape[1])]]
        return header + [[n, *row] for n, row in zip(g.lengths, g.values.tolist(), strict=True)]
    header = [["rank", *Confusion._fields]]
    return header + [[rank, *row] for rank, row in enumerate(ranked_confusions(channel), 1)]
