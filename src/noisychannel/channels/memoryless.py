"""Q and S, which M* and the Markov channel share."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from noisychannel.alphabet import Alphabet, EncodedPairs
from noisychannel.channels.base import Channel, Tallies, as_parameter, make_index
from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.channels.edits import (
    ACTION,
    COPY,
    DELETE,
    INSERT,
    NOISY,
    SUBSTITUTE,
    Lookup,
    as_counts,
)
from noisychannel.channels.smoothing import Confusions, Outside, Smoothing
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import Fixed, Tying, interpolate
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.model_file import Record
from noisychannel.parameters import checked_distribution
from noisychannel.trellis.operators import as_array
from noisychannel.trellis.tables import Tables

# After the noisy symbols, S has three more columns. OWN is a copy of a clean symbol that is not a
# noisy symbol, and the last is any other unseen symbol. Its last row is for unseen clean symbols.
OWN, DELETED = -3, -2
# An untrained channel copies, substitutes and deletes in this proportion.
UNTRAINED = (0.85, 0.1, 0.05)
_NEW_SYMBOLS_SHARE = 1e-3


def with_new_symbols(probs: Floats, old: int, new: int) -> Floats:
    """Distributions with ``new`` more columns after the first ``old``, paid for by the last."""
    if not new:
        return probs
    share = np.maximum(probs[..., -1:], _NEW_SYMBOLS_SHARE) / (new + 1)
    probs = np.concatenate([probs[..., :old], share.repeat(new, -1), probs[..., old:-1], share], -1)
    probs /= probs.sum(-1, keepdims=True)
    return probs


class MemorylessChannel(Channel):
    """A channel whose edits depend on one clean symbol.

    Attributes:
        Q: logits of the inserted symbol, ``[noisy + 1]``.
        S: logits of what a clean symbol becomes, ``[clean + 1, noisy + 3]``.
    """

    def __init__(
        self, clean_symbols: Iterable[str], noisy_symbols: Iterable[str] | None = None, **text: bool
    ) -> None:
        super().__init__(clean_symbols, noisy_symbols, **text)
        rows, columns = len(self.clean_alphabet) + 1, len(self.noisy_alphabet) + 1
        choice = np.tile(UNTRAINED, (rows, 1))
        choice[:-1][self._own()[:-1] == OWN] = UNTRAINED[1], UNTRAINED[0], UNTRAINED[2]
        self.Q = as_parameter(np.full(columns, 1 / columns))
        self.S = as_parameter(self._composed(choice, np.full((rows, columns), 1 / columns)))

    @classmethod
    def _with_probs(cls, Q: Mapping[str, float], S: Confusions, **structure: Any) -> Self:
        def composed(row: Mapping[str, Any]) -> dict[str, Any]:
            if not isinstance(row, Mapping) or not all(isinstance(key, str) for key in row):
                raise InputError("Q, S and the rows of S must be dictionaries keyed by symbols.")
            return {unicodedata.normalize("NFC", key): value for key, value in row.items()}

        Q, S = composed(Q), {symbol: composed(row) for symbol, row in composed(S).items()}
        noisy = sorted({*Q, *(symbol for row in S.values() for symbol in row if symbol)})
        channel = cls(sorted(S), noisy, tokens=any(len(s) > 1 for s in (*S, *noisy)), **structure)
        inserted, probs = np.zeros(channel.Q.shape), np.zeros(channel.S.shape)
        inserted[channel.noisy_alphabet.ids(Q)] = checked_distribution("Q", Q.values())
        for row, symbol in enumerate(channel.clean_symbols):
            columns = np.where(
                [not key for key in S[symbol]], DELETED, channel.noisy_alphabet.ids(S[symbol])
            )
            probs[row, columns.astype(int)] = checked_distribution(
                f"S[{symbol!r}]", S[symbol].values()
            )
        channel._tie_last_row(probs, np.ones(len(S)))
        channel.Q, channel.S = as_parameter(inserted), as_parameter(probs)
        return channel

    def _own(self) -> Ints:
        """The column of S in which each row is copied."""
        own = np.append(self.noisy_alphabet.ids(self.clean_symbols), UNSEEN)
        return np.where(own == UNSEEN, OWN, own)

    def _composed(self, choice: Floats, substitute: Floats) -> Floats:
        """S from the choice to copy, substitute or delete, and the substituted symbol."""
        rows, own = np.arange(len(choice)), self._own()
        substitute[rows[own >= 0], own[own >= 0]] = 0
        total = substitute.sum(axis=1)
        substitute *= (choice[:, SUBSTITUTE] / np.where(total > 0, total, 1))[:, None]
        probs = np.insert(substitute, [-1, -1], 0.0, axis=1)
        probs[rows, own], probs[:, DELETED] = choice[:, COPY], choice[:, DELETE]
        return _mostly_copying_unseen(probs)

    def _tie_last_row(self, probs: Floats, occupancy: Floats) -> None:
        """Make the unseen symbol's row the average of the others, with their copies as its own."""
        own, rows = self._own()[:-1], np.arange(len(occupancy))
        copies = probs[rows, own] * occupancy
        probs[-1] = np.maximum(
            occupancy @ probs[:-1] - np.bincount(own % probs.shape[1], copies, probs.shape[1]), 0
        )
        probs[-1, OWN] = copies.sum() or 1e-300
        _mostly_copying_unseen(probs)

    def _lookup(
        self,
        pairs: EncodedPairs,
        insert: Tensor | float,
        move: Tensor | float,
        end: Tensor,
        ends: Ints,
    ) -> Lookup:
        """Tables of Q times ``insert`` and S times ``move``."""
        clean_ids = self.clean_alphabet.ids(pairs.symbols)
        rows, columns = (
            torch.as_tensor(ids, dtype=torch.long, device=self.S.device)
            for ids in (clean_ids, self.noisy_alphabet.ids(pairs.symbols))
        )
        probs = self.S[rows].softmax(-1)
        substitution = probs.index_select(1, columns % probs.shape[1])
        copies = substitution.diagonal().where(columns != UNSEEN, 0.0) + probs[:, OWN]
        substitution.diagonal().copy_(copies)
        deletion, insertion = probs[:, DELETED] * move, self.Q.softmax(-1)[None, columns] * insert
        del probs
        tables = Tables(substitution * move, deletion, insertion, end.new_zeros(0), end)
        index = make_index(pairs, pairs.clean.ids, ends)
        return Lookup(tables, index, np.arange(len(rows)), clean_ids[:, None])

    def reestimate(
        self, tallies: Tallies, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        self.tallies = tallies
        edits = tallies["edits"]
        outside = smoothing.outside_tables(self.clean_alphabet, self.noisy_alphabet)
        insertions = edits.where(edits.keys[:, ACTION] == INSERT)
        if "Q" not in fixed:
            counts = as_counts(
                insertions, insertions.keys[:, 1], insertions.keys[:, NOISY], (1, len(self.Q))
            )
            given = [Fixed(part.name, part.insert) for part in outside]
            fitted = interpolate(
                counts, [Tying("counts", np.zeros(1, int)), *given], smoothing.method, k=smoothing.k
            )
            self.Q, self.interpolation_weights["Q"] = (
                as_parameter(fitted.probs()[0], self.Q),
                fitted.weights,
            )
        if "S" not in fixed:
            moves = edits.where(edits.keys[:, 1] != BOUNDARY)
            like, self.S = self.S.new_zeros(0), nn.Parameter()  # Large alphabets need the memory.
            probs = (
                self._interpolated(moves, smoothing, outside)
                if smoothing.interpolates
                else self._counted(moves, smoothing)
            )
            self.S = as_parameter(probs, like)

    def _counted(self, moves: Tally, smoothing: Smoothing) -> Floats:
        """S by relative frequencies, after adding k for add-k."""
        own, shape = self._own(), (len(self.clean_alphabet) + 1, len(self.noisy_alphabet) + 3)
        probs = np.zeros(shape)
        _, rows, actions, noisy = moves.keys.T
        columns = np.select([actions == COPY, actions == DELETE], [own[rows], DELETED], noisy)
        np.add.at(probs, (rows, columns), moves.values)
        occupancy = probs.sum(axis=1)
        probs += smoothing.k * (smoothing.method == "add_k")
        probs[own != OWN, OWN] = 0
        probs /= np.maximum(probs.sum(axis=1, keepdims=True), 1e-300)
        self._tie_last_row(probs, occupancy[:-1])
        self._copy_last_row(probs, np.flatnonzero(occupancy[:-1] == 0))
        return probs

    def _copy_last_row(self, probs: Floats, rows: Ints) -> None:
        probs[rows] = probs[-1]
        probs[rows, OWN] = 0
        probs[rows, self._own()[rows]] += probs[-1, OWN]

    def _interpolated(self, moves: Tally, smoothing: Smoothing, outside: list[Outside]) -> Floats:
        """S in two factors, so that the many copies do not set the weights for the few errors."""
        rows = len(self.clean_alphabet) + 1
        tyings = [Tying("symbol", np.arange(rows))]
        if smoothing.classes:
            tyings.append(Tying("class", smoothing.class_ids(self.clean_alphabet)))

        def fitted(name: str, edits: Tally, column: int, outcomes: int) -> Floats:
            counts = as_counts(edits, edits.keys[:, 1], edits.keys[:, column], (rows, outcomes))
            given = [Fixed(part.name, getattr(part, name)) for part in outside]
            result = interpolate(
                counts, [*tyings, *given, Tying("all", np.zeros(rows, int))], smoothing.method
            )
            self.interpolation_weights[f"S {name}"] = result.weights
            return result.probs()

        substitutions = moves.where(moves.keys[:, ACTION] == SUBSTITUTE)
        choice = fitted("choice", moves, ACTION, 3)
        return self._composed(choice, fitted("substitute", substitutions, NOISY, len(self.Q)))

    def grow(self, clean: Alphabet, noisy: Alphabet) -> None:
        old_rows, old_columns = len(self.clean_alphabet), len(self.noisy_alphabet)
        if (old_rows, old_columns) == (len(clean), len(noisy)):
            return
        self.clean_alphabet, self.noisy_alphabet = clean, noisy
        inserted, probs = (
            with_new_symbols(as_array(logits.softmax(-1)), old_columns, len(noisy) - old_columns)
            for logits in (self.Q, self.S)
        )
        probs = probs[np.minimum(np.arange(len(clean) + 1), old_rows)]
        copies, probs[:, OWN] = probs[:, OWN].copy(), 0
        probs[np.arange(len(probs)), self._own()] += copies
        self.Q, self.S = as_parameter(inserted, self.Q), as_parameter(probs, self.S)

    def _restore(self, record: Record) -> None:
        rows, columns = len(self.clean_alphabet), len(self.noisy_alphabet)
        self.Q = nn.Parameter(record.logits("Q", columns + 1))
        self.S = nn.Parameter(record.logits("S", rows + 1, columns + 3))

    def confusion_matrix(self, counts: bool = False) -> ConfusionMatrix:
        probs, own = as_array(self.S.softmax(-1))[:-1], self._own()[:-1]
        copied = [s for s, p in zip(self.clean_symbols, probs[:, OWN], strict=True) if p > 0.01]
        noisy = self.noisy_alphabet.extended(copied)
        values, inserted = np.zeros((len(probs), len(noisy) + 1)), np.zeros(len(noisy))
        if counts:
            if "edits" not in self.tallies:
                raise InputError("this channel was not trained, so it has no counts.")
            edits = self.tallies["edits"]
            moves = edits.where(
                (edits.keys[:, 1] >= 0)
                & ((edits.keys[:, NOISY] >= 0) | (edits.keys[:, ACTION] == DELETE))
            )
            np.add.at(values, (moves.keys[:, 1], moves.keys[:, NOISY]), moves.values)
            insertions = edits.where(
                (edits.keys[:, ACTION] == INSERT) & (edits.keys[:, NOISY] >= 0)
            )
            np.add.at(inserted, insertions.keys[:, NOISY], insertions.values)
        else:
            known = len(self.noisy_alphabet)
            values[:, :known], values[:, -1] = probs[:, :OWN], probs[:, DELETED]
            rows = self.clean_alphabet.ids(copied)
            values[rows, noisy.ids(copied)] += probs[rows, OWN] * (own[rows] == OWN)
            inserted[:known] = as_array(self.Q.softmax(-1))[:-1]
            values /= np.maximum(values.sum(axis=1, keepdims=True), 1e-300)
            inserted /= max(inserted.sum(), 1e-300)
        clean, labels = sorted(self.clean_symbols), sorted(noisy.symbols)
        columns = noisy.ids(labels)
        values = values[np.ix_(self.clean_alphabet.ids(clean), np.append(columns, -1))]
        return ConfusionMatrix(tuple(clean), tuple(labels), values, inserted[columns], counts)


def _mostly_copying_unseen(probs: Floats) -> Floats:
    """Normalise the rows, with an unseen symbol copied at least half of the time."""
    probs[-1, OWN] = max(probs[-1, OWN], probs[-1].sum() - probs[-1, OWN])
    probs /= probs.sum(axis=1, keepdims=True)
    return probs
