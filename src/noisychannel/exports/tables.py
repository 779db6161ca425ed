"""The tables that describe a channel, as rows of text and numbers under a header."""

import functools
from collections.abc import Callable

from noisychannel.channels.channel import Channel
from noisychannel.channels.confusion import DELETED
from noisychannel.display import Table
from noisychannel.errors import InputError
from noisychannel.exports.confusions import ranked_confusions
from noisychannel.exports.contexts import ContextEffect, context_effects
from noisychannel.exports.insertions import insertion_table
from noisychannel.exports.segments import Evidence, evidence_of
from noisychannel.survey.segments import Confusion

Rows = list[list[str | float]]  # The first is the header.

TABLES = ("S", "Q", "G", "confusions", "segments", "examples", "contexts")


def _distinct(symbol: str) -> str:
    """A token that spells the label of deletion gets an apostrophe."""
    return f"'{symbol}" if symbol.lstrip("'") == DELETED else symbol


def _ranked(confusions: list[Confusion]) -> Rows:
    rows: Rows = [["rank", *Confusion._fields]]
    for rank, confusion in enumerate(confusions, 1):
        rows.append([rank, *confusion])
    return rows


class ChannelTables:
    """Each of ``TABLES``, in probabilities or in expected counts."""

    def __init__(self, channel: Channel, counts: bool) -> None:
        self._channel = channel
        self._counts = counts

    def rows(self, name: str) -> Rows:
        makers: dict[str, Callable[[], Rows]] = {
            "S": self._substitutions,
            "Q": self._inserted_symbols,
            "G": self._insertion_numbers,
            "confusions": lambda: _ranked(ranked_confusions(self._channel, self._counts)),
            "segments": lambda: _ranked(self._evidence.survey.segments),
            "examples": self._examples,
            "contexts": self._contexts,
        }
        return makers[name]()

    def table(self, name: str) -> Table:
        header, *rows = self.rows(name)
        return Table(map(str, header), rows)

    @functools.cached_property
    def _evidence(self) -> Evidence:
        return evidence_of(self._channel)

    def _substitutions(self) -> Rows:
        matrix = self._channel.confusion_matrix(self._counts)
        rows: Rows = [["clean", *(_distinct(symbol) for symbol in matrix.noisy), DELETED]]
        for symbol, values in zip(matrix.clean, matrix.values.tolist(), strict=True):
            rows.append([symbol, *values])
        return rows

    def _inserted_symbols(self) -> Rows:
        matrix = self._channel.lazy_matrix(self._counts).only([])
        rows: Rows = [["inserted", "expected_count" if matrix.counts else "probability"]]
        for symbol, value in zip(matrix.noisy, matrix.inserted.tolist(), strict=True):
            rows.append([symbol, value])
        return rows

    def _insertion_numbers(self) -> Rows:
        insertions = insertion_table(self._channel, self._counts)
        rows: Rows = [["clean_length", *range(insertions.values.shape[1])]]
        for length, values in zip(insertions.lengths, insertions.values.tolist(), strict=True):
            rows.append([length, *values])
        return rows

    def _examples(self) -> Rows:
        join = self._channel.tokenizer.join
        rows: Rows = [["clean", "noisy", "clean_text", "noisy_text"]]
        for steps, focus in self._evidence.excerpts:
            texts = [join(filter(None, side)) for side in zip(*steps, strict=True)]
            rows.append([*steps[focus], *texts])
        return rows

    def _contexts(self) -> Rows:
        rows: Rows = [list(ContextEffect._fields)]
        rows += (list(effect) for effect in context_effects(self._channel))
        return rows


def table(channel: Channel, name: str = "segments", *, counts: bool = False) -> Table:
    """One of the tables that ``export`` writes. S is ``channel.confusion_matrix()``.

    Args:
        name: ``segments``, ``examples``, ``confusions``, ``contexts``, ``Q`` or ``G``.
        counts: the expected counts of training, in place of what the parameters say.
    """
    names = [one for one in TABLES if one != "S"]
    if name not in names:
        raise InputError(
            f"the table must be one of {', '.join(names)}, not {name!r}. For S, use "
            "channel.confusion_matrix()."
        )
    return ChannelTables(channel, counts).table(name)
