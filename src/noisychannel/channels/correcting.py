"""A channel that corrects interpolated tables, as a network does safely on little data."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from noisychannel.channels.channel import Channel
from noisychannel.channels.context import ContextChannel
from noisychannel.channels.counts import Window
from noisychannel.channels.records import Blueprint, check_typical_text
from noisychannel.channels.totals import EditTotals, Swaps
from noisychannel.kernels.compiler import Floats
from noisychannel.kernels.keys import BOUNDARY
from noisychannel.model_file import Record

_NEGLIGIBLE = 1e-30  # Added to both sides of a ratio, which is then 1 where both are 0.
_TABLES = "tables."


class CorrectingChannel(Channel):
    """A channel whose ``edit_scores`` adds to those of ``self.tables``.

    ``fit`` estimates the tables by EM, and then trains the other parameters with the tables fixed.
    A lexicon is searched with the tables, and this channel scores the best words.

    Args:
        left: how many clean symbols the tables see before the current one.
        right: how many after.

    Attributes:
        tables: a context channel with memory, so that its scores have a state axis.
    """

    def __init__(
        self,
        clean_symbols: Iterable[str],
        noisy_symbols: Iterable[str] | None = None,
        *,
        left: int = 2,
        right: int = 2,
        tokens: bool = False,
        lowercase: bool = False,
    ) -> None:
        super().__init__(clean_symbols, noisy_symbols, tokens=tokens, lowercase=lowercase)
        self.tables = ContextChannel(
            self.clean_symbols, self.noisy_symbols, left=left, right=right, memory=True
        )
        self.tables.tokenizer = self.tokenizer
        self.counted_window = self.tables.counted_window
        self.set_typical_text(self.tables.typical_text)

    def nearest_tables(self) -> ContextChannel:
        self.tables.tokenizer = self.tokenizer  # Ours may have been set after construction.
        return self.tables

    def take_tables(self, tables: ContextChannel) -> None:
        """Use newly estimated tables, whose record of training becomes this channel's."""
        counts = tables.training_counts
        tables.training_counts = None
        self.tables = tables
        self.training_counts = counts
        self.interpolation_weights = dict(tables.interpolation_weights)
        self.set_typical_text(tables.typical_text)

    def edit_totals(self) -> EditTotals:
        """The tables' own totals, each times what the correction does to it in made-up strings.

        The tables know the training text's windows, so this is nearer than those strings alone.
        """
        tables = self.nearest_tables()
        known = tables.edit_totals()
        corrected = super().edit_totals()
        uncorrected = Channel.edit_totals(tables)
        swaps = known.swaps.counts * _ratio(
            corrected.swaps.counts.sum(keepdims=True), uncorrected.swaps.counts.sum(keepdims=True)
        )
        return known._replace(
            fates=known.fates * _ratio(corrected.fates, uncorrected.fates),
            insertions=known.insertions * _ratio(corrected.insertions, uncorrected.insertions),
            swaps=Swaps(known.swaps.first, known.swaps.second, swaps),
        )

    @classmethod
    def from_record(cls, record: Record) -> Self:
        channel = super().from_record(record)
        channel.tables.tokenizer = channel.tokenizer  # A subclass need not pass its options on.
        return channel

    @classmethod
    def _check_record(cls, record: Record, blueprint: Blueprint) -> None:
        inner = {
            name.removeprefix(_TABLES): values
            for name, values in record.tensors.items()
            if name.startswith(_TABLES)
        }
        of_tables = record._replace(tensors=inner)
        ContextChannel._check_record(of_tables, blueprint._replace(structure={"memory": True}))
        windows = record.integers("typical_windows", BOUNDARY, len(blueprint.clean), None, None)
        check_typical_text(of_tables, blueprint, Window(left=0, right=windows.shape[1] - 1))


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray((above + _NEGLIGIBLE) / (below + _NEGLIGIBLE))
