"""Bahl and Jelinek's channel."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels import kinds, one_pair
from noisychannel.channels.channel import Channel
from noisychannel.channels.counts import TrainingCounts
from noisychannel.channels.insertion_counts import UNTRAINED_RATE
from noisychannel.channels.layout import by_symbol
from noisychannel.channels.lookup import Lookup, make_index
from noisychannel.channels.memoryless import MemorylessChannel
from noisychannel.channels.records import Blueprint
from noisychannel.channels.scores import CleanBatch, EditScores
from noisychannel.channels.smoothing import Confusions, Smoothing
from noisychannel.channels.totals import normalise_rows
from noisychannel.errors import InputError
from noisychannel.kernels.actions import INSERT
from noisychannel.kernels.compiler import Ints
from noisychannel.kernels.keys import UNSEEN
from noisychannel.model_file import Record, check
from noisychannel.trellis.tables import LogTables


@kinds.built_in
class MarkovChannel(MemorylessChannel):
    """A finite-state channel.

    Before each clean symbol, and after the last, it inserts a symbol from Q with probability p,
    again and again. Then it substitutes or deletes by S, or stops::

        insert y: p Q(y)        turn u into y or nothing: (1 - p) S(y | u)        stop: 1 - p

    This equals M* with G(z) = C(N + z, z) p^z (1 - p)^(N + 1).

    Attributes:
        G: logits of inserting and of moving on, ``[2]``.
    """

    kind = "markov"
    G: nn.Parameter

    def __init__(
        self,
        clean_symbols: Iterable[str],
        noisy_symbols: Iterable[str] | None = None,
        *,
        tokens: bool = False,
        lowercase: bool = False,
    ) -> None:
        super().__init__(clean_symbols, noisy_symbols, tokens=tokens, lowercase=lowercase)
        self.set_insert(UNTRAINED_RATE)

    @classmethod
    def from_probs(cls, insert: float, Q: Mapping[str, float], S: Confusions) -> Self:
        """A channel with exactly these values. In a row of S, ``""`` is deletion."""
        if not 0 <= insert < 1:
            raise InputError(f"insert must be at least 0 and below 1, not {insert}.")
        channel = cls._with_probs(Q, S)
        channel.set_insert(insert)
        return channel

    @classmethod
    def nearest_to(cls, channel: Channel) -> Self:
        """The maximum-likelihood Markov channel for the edits that ``channel`` expects."""
        totals = channel.edit_totals().without_swaps()
        insertions = float(totals.insertions.sum())
        markov = cls(channel.clean_symbols, channel.noisy_symbols)
        markov.tokenizer = channel.tokenizer
        markov.set_insert(insertions / (insertions + totals.gaps()))
        markov.set_probs("S", normalise_rows(totals.fates))
        if insertions:
            markov.set_probs("Q", totals.insertions / insertions)
        markov.set_typical_text(channel.typical_text.without_context())
        markov.inherit_counts(channel)
        return markov

    def inherit_counts(self, channel: Channel) -> None:
        """Take over a channel's record of training, so that training can continue from here."""
        if channel.training_counts is not None:
            known = self.noisy_alphabet.ids(self.clean_symbols)
            as_noisy = by_symbol(known, boundary=UNSEEN, unseen=UNSEEN)
            edits = channel.training_counts.edits.without_context(as_noisy)
            self.training_counts = TrainingCounts(edits)

    @property
    def insert(self) -> float:
        """p, the probability of inserting."""
        insert, _ = self.masked("G").detach().softmax(-1)
        return float(insert)

    def set_insert(self, insert: float) -> None:
        self.set_probs("G", np.array([insert, 1 - insert], np.float64))

    def as_markov(self) -> "MarkovChannel":
        return self

    def structure(self) -> dict[str, Any]:
        return {}

    def _log_g(self) -> tuple[Tensor, Tensor]:
        """ln p and ln(1 - p)."""
        insert, move = self.masked("G").log_softmax(-1)
        return insert, move

    def edit_scores(self, clean: CleanBatch) -> EditScores:
        scores = self._q_and_s_scores(clean)
        insert, move = self._log_g()
        return EditScores(
            copy=scores.copy + move,
            substitution=scores.substitution + move,
            deletion=scores.deletion + move,
            insertion=scores.insertion + insert,
        )

    def window_tables(self, symbols: tuple[str, ...], windows: Ints) -> LogTables:
        tables = self._q_and_s_tables(symbols, windows[:, 0])
        insert, move = self._log_g()
        return tables._replace(
            substitution=tables.substitution + move,
            deletion=tables.deletion + move,
            insertion=tables.insertion + insert,
            end=tables.end + move,
        )

    def make_lookup(self, pairs: EncodedPairs) -> Lookup:
        current, windows = self._symbol_windows(pairs)
        tables = self.window_tables(pairs.symbols, current[:, None])
        index = make_index(pairs, pairs.clean.ids, np.zeros(len(pairs.weights), np.int32))
        return Lookup(tables, index, current, windows, rows_for_gaps=False)

    def _one_log_prob(self, clean: Sequence[str], noisy: Sequence[str]) -> float | None:
        return one_pair.without_context(self, (self,), clean, noisy)

    def _expected_insertions(self, gaps: float, strings: float) -> float:
        insert, move = self._log_g()
        return gaps * float((insert - move).exp())

    def reestimate(
        self, counts: TrainingCounts, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        super().reestimate(counts, smoothing, fixed)
        if "G" not in fixed:
            # p is the insertions' share of all choices, of which each other one moves on or stops.
            edits = counts.edits
            prior = 0.0 if smoothing.method == "none" else 0.5
            insertions = edits.values[edits.action == INSERT].sum()
            self.set_insert((insertions + prior) / (edits.values.sum() + 2 * prior))

    @classmethod
    def _check_record(cls, record: Record, blueprint: Blueprint) -> None:
        super()._check_record(record, blueprint)
        _, move = record.logits("G", 2)
        check(bool(move > -torch.inf), "G never stops inserting")
