"""The tables that describe a channel, as rows of text and numbers under a header."""

from noisychannel.channels.channel import Channel
from noisychannel.channels.confusion import DELETED, ConfusionMatrix
from noisychannel.exports.confusions import Confusion, ranked_confusions
from noisychannel.exports.insertions import insertion_table

Table = list[list[str | float]]

TABLES = ("S", "Q", "G", "confusions")


def _distinct(symbol: str) -> str:
    """A token that spells the label of deletion gets an apostrophe."""
    return f"'{symbol}" if symbol.lstrip("'") == DELETED else symbol


def _substitutions(matrix: ConfusionMatrix) -> Table:
    rows: Table = [["clean", *(_distinct(symbol) for symbol in matrix.noisy), DELETED]]
    for symbol, values in zip(matrix.clean, matrix.values.tolist(), strict=True):
        rows.append([symbol, *values])
    return rows


def _inserted_symbols(matrix: ConfusionMatrix) -> Table:
    rows: Table = [["inserted", "expected_count" if matrix.counts else "probability"]]
    for symbol, value in zip(matrix.noisy, matrix.inserted.tolist(), strict=True):
        rows.append([symbol, value])
    return rows


def _insertion_numbers(channel: Channel, counts: bool) -> Table:
    insertions = insertion_table(channel, counts)
    rows: Table = [["clean_length", *range(insertions.values.shape[1])]]
    for length, values in zip(insertions.lengths, insertions.values.tolist(), strict=True):
        rows.append([length, *values])
    return rows


def _confusions(channel: Channel, counts: bool) -> Table:
    rows: Table = [["rank", *Confusion._fields]]
    for rank, confusion in enumerate(ranked_confusions(channel, counts), 1):
        rows.append([rank, *confusion])
    return rows


def table(channel: Channel, name: str, counts: bool) -> Table:
    """One of ``TABLES``, in probabilities or in expected counts."""
    if name == "S":
        return _substitutions(channel.confusion_matrix(counts))
    if name == "Q":
        return _inserted_symbols(channel.lazy_matrix(counts).only([]))
    if name == "G":
        return _insertion_numbers(channel, counts)
    return _confusions(channel, counts)
