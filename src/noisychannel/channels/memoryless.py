"""Q and S, which M* and the Markov channel share."""

import unicodedata
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from noisychannel.alphabet import Alphabet, EncodedPairs
from noisychannel.channels import substitutions
from noisychannel.channels.counts import EditCounts, TrainingCounts, Window
from noisychannel.channels.layout import Layout, by_symbol, with_new_symbols
from noisychannel.channels.lookup import Lookup, check_symbols
from noisychannel.channels.records import Blueprint
from noisychannel.channels.scores import CleanBatch, EditScores, rule_out, with_copies
from noisychannel.channels.smoothing import Confusions, OutsideTables, Smoothing
from noisychannel.channels.tabular import TabularChannel
from noisychannel.channels.totals import EditTotals, Swaps
from noisychannel.errors import InputError
from noisychannel.estimation.components import Fixed, Tying
from noisychannel.estimation.interpolation import interpolate
from noisychannel.kernels.actions import INSERT
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.model_file import Record
from noisychannel.parameters import checked_distribution
from noisychannel.trellis.tables import LogTables, as_array, as_indices

# What ``edit_totals`` expects of a channel that never inserts, so that its Q still shows.
_FEWEST_INSERTIONS = 1e-200


def _composed_keys(row: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(row, Mapping) or not all(isinstance(key, str) for key in row):
        raise InputError("Q, S and the rows of S must be dictionaries keyed by symbols.")
    return {unicodedata.normalize("NFC", key): value for key, value in row.items()}


class MemorylessChannel(TabularChannel):
    """A channel whose edits depend on one clean symbol.

    Attributes:
        Q: logits of the inserted symbol, ``[noisy + 1]``; the last is any unseen one.
        S: logits of what a clean symbol becomes, ``[clean + 1, noisy + 3]``, as ``Layout`` says.
    """

    counted_window = Window(left=0, right=0)
    Q: nn.Parameter
    S: nn.Parameter

    def __init__(
        self, clean_symbols: Iterable[str], noisy_symbols: Iterable[str] | None = None, **text: bool
    ) -> None:
        super().__init__(clean_symbols, noisy_symbols, **text)
        outcomes = len(self.noisy_alphabet) + 1
        self.set_probs("Q", np.full(outcomes, 1 / outcomes))
        self.set_probs("S", substitutions.untrained(self.table_layout))

    @classmethod
    def _with_probs(cls, Q: Mapping[str, float], S: Confusions) -> Self:
        """A channel with a user's Q and S, over the symbols that they name."""
        Q = _composed_keys(Q)
        S = {symbol: _composed_keys(row) for symbol, row in _composed_keys(S).items()}
        noisy = sorted({*Q, *(symbol for row in S.values() for symbol in row if symbol)})
        channel = cls(sorted(S), noisy, tokens=any(len(symbol) > 1 for symbol in (*S, *noisy)))
        layout = channel.table_layout

        inserted = np.zeros(len(noisy) + 1)
        inserted[layout.noisy.ids(Q)] = checked_distribution("Q", Q.values())
        probs = np.zeros(layout.shape)
        for row, symbol in enumerate(channel.clean_symbols):
            columns = layout.noisy.ids(S[symbol], unseen=layout.deleted)  # Only "" is unseen.
            probs[row, columns] = checked_distribution(f"S[{symbol!r}]", S[symbol].values())
        substitutions.average_into_unseen_row(probs, np.ones(len(S)), layout)
        channel.set_probs("Q", inserted)
        channel.set_probs("S", probs)
        return channel

    @classmethod
    def _with_tables_of(cls, other: "MemorylessChannel") -> Self:
        """A channel with a copy of another's Q and S, and with its idea of text."""
        channel = cls(other.clean_symbols, other.noisy_symbols).to(other.S)
        channel.tokenizer = other.tokenizer
        channel.set_typical_text(other.typical_text)
        for name in ("Q", "S"):
            channel.set_logits(name, other.masked(name).clone())
        return channel

    def _log_q(self) -> Tensor:
        return self.masked("Q").log_softmax(-1)

    def _log_s(self, rows: Ints | None = None) -> Tensor:
        return self.masked("S", rows).log_softmax(-1)

    def _q_and_s_scores(self, clean: CleanBatch) -> EditScores:
        """The scores by position without G: S for the clean symbols, and Q for insertions."""
        self._check_ids(clean)
        layout = self.table_layout
        rows = clean.ids.clamp(max=layout.unseen_row)  # The end borrows the unseen symbol's row.
        log_s = self._log_s()[rows]  # [string, position, layout]
        copy_columns = as_indices(layout.copies, log_s)[rows, None]
        errors = log_s.scatter(-1, copy_columns, -torch.inf)
        copy = log_s.gather(-1, copy_columns).squeeze(-1)
        return EditScores(
            copy=copy.where(clean.ids != clean.end, 0.0),  # S has no part in stopping.
            substitution=errors[..., as_indices(layout.emitted(), log_s)],
            deletion=log_s[..., layout.deleted],
            insertion=self._log_q(),
        )

    def _q_and_s_tables(self, symbols: tuple[str, ...], current: Ints) -> LogTables:
        """ln S and ln Q, with a column for each of ``symbols``. ``end`` is 0, for G to fill in.

        Args:
            current: ``[row]``, each row's clean symbol among ``symbols``, or ``BOUNDARY``.
        """
        layout = self.table_layout
        noisy_ids = layout.noisy.ids(symbols)
        unseen = layout.unseen_row
        rows_of_symbols = layout.rows(layout.clean.ids(symbols))
        # S has no row for the boundary, which borrows one that is then ruled out.
        rows = by_symbol(rows_of_symbols, boundary=unseen, unseen=unseen)
        log_s = self._log_s(rows[current])  # [row, column of the layout]
        if (current == BOUNDARY).any():
            log_s = rule_out(log_s, current == BOUNDARY)
        substitution = log_s.index_select(1, as_indices(layout.columns(noisy_ids), log_s))
        # S holds most copies in the symbol's noisy column already; ``layout.own`` has the rest.
        return LogTables(
            substitution=with_copies(substitution, log_s[:, layout.own], current, noisy_ids),
            deletion=log_s[:, layout.deleted].clone(),
            insertion=self._log_q()[None, as_indices(noisy_ids, log_s)],
            swap=log_s.new_zeros(0),
            end=log_s.new_zeros(1, 1),
        )

    def _symbol_windows(self, pairs: EncodedPairs) -> tuple[Ints, Ints]:
        """A row for each of the batch's symbols: its column, and its window in the alphabet."""
        return np.arange(len(pairs.symbols)), self.clean_alphabet.ids(pairs.symbols)[:, None]

    def lookups(self, pairs: EncodedPairs) -> Iterator[tuple[EncodedPairs, Lookup]]:
        """The tables do not grow with the number of pairs, so one lookup serves them all."""
        check_symbols(pairs)
        yield pairs, self.make_lookup(pairs)

    @abstractmethod
    def _expected_insertions(self, gaps: float, strings: float) -> float:
        """In the typical text, which has so many gaps and strings."""

    @torch.no_grad()
    def edit_totals(self) -> EditTotals:
        layout = self.table_layout
        visits = self.typical_text.visits(self.counted_window, len(layout.clean))
        fates = self._probs("S")
        fates[: layout.unseen_row] *= visits[: layout.unseen_row, None]
        fates[layout.unseen_row] *= visits[UNSEEN]
        strings = float(visits[BOUNDARY])
        expected = self._expected_insertions(gaps=float(visits.sum()), strings=strings)
        insertions = max(expected, _FEWEST_INSERTIONS) * self._probs("Q")
        return EditTotals(layout, fates, insertions, Swaps.none(), strings)

    def _probs(self, name: str) -> Floats:
        return as_array(self.masked(name).detach().softmax(-1))

    def reestimate(
        self, counts: TrainingCounts, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        edits = counts.edits
        outside = smoothing.outside_tables(self.clean_alphabet, self.noisy_alphabet)
        if "Q" not in fixed:
            self._reestimate_q(edits.where(edits.action == INSERT), smoothing, outside)
        if "S" not in fixed:  # Insertions and stops are counted at the boundary.
            self._reestimate_s(edits.where(edits.clean != BOUNDARY), smoothing, outside)

    def _reestimate_q(
        self, insertions: EditCounts, smoothing: Smoothing, outside: list[OutsideTables]
    ) -> None:
        only_row = np.zeros(len(insertions.values), np.int32)
        counts = insertions.of_noisy(only_row, 1, len(self.noisy_alphabet))
        chain: list[Tying | Fixed] = [Tying("counts", np.zeros(1, int))]
        chain += [Fixed(table.name, table.insert) for table in outside]
        fitted = interpolate(counts, chain, smoothing.method, k=smoothing.k)
        (probs,) = fitted.probs()
        self.set_probs("Q", probs)
        self.interpolation_weights["Q"] = fitted.weights

    def _reestimate_s(
        self, moves: EditCounts, smoothing: Smoothing, outside: list[OutsideTables]
    ) -> None:
        if smoothing.interpolates:
            estimate = substitutions.interpolated(moves, self.table_layout, smoothing, outside)
        else:
            estimate = substitutions.counted(moves, self.table_layout, smoothing)
        self.set_probs("S", estimate.probs)
        self.interpolation_weights |= estimate.weights

    def grow(self, clean: Alphabet, noisy: Alphabet) -> None:
        old = self.table_layout
        new = Layout(clean, noisy)
        if new.shape == old.shape:
            return
        inserted = with_new_symbols(self._probs("Q"), len(old.noisy), len(noisy) - len(old.noisy))
        probs = substitutions.grown(self._probs("S"), old, new)
        self.clean_alphabet = clean
        self.noisy_alphabet = noisy
        self.set_probs("Q", inserted)
        self.set_probs("S", probs)

    @classmethod
    def _check_record(cls, record: Record, blueprint: Blueprint) -> None:
        record.logits("Q", len(blueprint.noisy) + 1)
        record.logits("S", *Layout(blueprint.clean, blueprint.noisy).shape)
