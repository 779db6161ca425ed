"""The Markov channel with each choice conditioned on the neighbouring clean symbols."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import torch

from noisychannel.alphabet import Alphabet, EncodedPairs
from noisychannel.channels.backoff import HIDDEN, Backoff, View
from noisychannel.channels.base import TABLE_CELLS, Channel, Tallies, halves, make_index
from noisychannel.channels.edits import (
    ACTION,
    ACTIONS,
    BLOCK,
    COPY,
    DELETE,
    INSERT,
    NOISY,
    SUBSTITUTE,
    SWAP,
    Lookup,
    as_counts,
)
from noisychannel.channels.markov import MarkovChannel
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import Fixed, Tying
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.compiler import Ints, in_threads
from noisychannel.kernels.keys import BOUNDARY, UNSEEN, number_rows, number_windows
from noisychannel.model_file import Record
from noisychannel.trellis.semirings import safe_log
from noisychannel.trellis.tables import Tables

_WIDEST = 4
_THREADED_ENTRIES = 1_000_000


class ContextChannel(Channel):
    """A channel that sees neighbouring clean symbols, and can swap two of them.

    At each clean position it chooses an action: insert and stay, or copy, substitute, delete or
    swap with the next symbol, and move on. At the end it inserts or stops.

    Args:
        left: how many clean symbols it sees before the current one.
        right: how many after; at least 1, since a swap depends on the next.

    Attributes:
        G: the action, given the window of clean symbols.
        Q: the inserted symbol, given the window.
        S: the substituted symbol, given the window.
    """

    kind, trellis = "context", "forward"

    def __init__(
        self,
        clean_symbols: Iterable[str],
        noisy_symbols: Iterable[str] | None = None,
        *,
        left: int = 1,
        right: int = 1,
        tokens: bool = False,
        lowercase: bool = False,
    ) -> None:
        super().__init__(clean_symbols, noisy_symbols, tokens=tokens, lowercase=lowercase)
        if left not in range(_WIDEST + 1) or right not in range(1, _WIDEST + 1):
            raise InputError(
                f"left must be 0 to {_WIDEST} and right 1 to {_WIDEST}, not {left} and {right}."
            )
        self.window = (int(left), int(right))
        sizes, outcomes = (
            (sum(self.window) + 1, len(self.clean_alphabet)),
            len(self.noisy_alphabet) + 1,
        )
        actions = np.array([0.8, 0.1, 0.045, 0.045, 0.01])
        if 2 * sum(symbol in self.noisy_alphabet for symbol in self.clean_symbols) < sizes[1]:
            actions[[COPY, SUBSTITUTE]] = actions[[SUBSTITUTE, COPY]]
        self.G = Backoff(actions, *sizes)
        self.Q, self.S = (Backoff(np.full(outcomes, 1 / outcomes), *sizes) for _ in "QS")

    def structure(self) -> dict[str, Any]:
        return dict(zip(("left", "right"), self.window, strict=True))

    def lookup(self, pairs: EncodedPairs) -> Lookup:
        return self._lookup(pairs, *number_windows(*pairs.clean, *self.window))

    def _pieces(self, pairs: EncodedPairs) -> Iterator[tuple[EncodedPairs, Lookup]]:
        rows, ends, windows = number_windows(*pairs.clean, *self.window)
        if len(ends) <= 1 or len(windows) * len(pairs.symbols) <= TABLE_CELLS:
            yield pairs, self._lookup(pairs, rows, ends, windows)
        else:
            for half in halves(pairs):
                yield from self._pieces(half.compact())

    def _lookup(self, pairs: EncodedPairs, rows: Ints, ends: Ints, windows: Ints) -> Lookup:
        index, known = make_index(pairs, rows, ends), self._in_alphabet(pairs.symbols, windows)
        return Lookup(self.tables(pairs.symbols, windows), index, windows[:, self.window[0]], known)

    def _in_alphabet(self, symbols: tuple[str, ...], windows: Ints) -> Ints:
        ids = np.append(self.clean_alphabet.ids(symbols), np.array([BOUNDARY, UNSEEN], np.int32))
        return ids[windows]

    def tables(self, symbols: tuple[str, ...], windows: Ints) -> Tables:
        """A row for each window of ``symbols``."""
        own, following = windows[:, self.window[0]], windows[:, self.window[0] + 1]
        known = self._in_alphabet(symbols, windows)
        noisy, device = self.noisy_alphabet.ids(symbols), self.G.base.device
        allowed = np.ones((len(windows), ACTIONS), bool)
        allowed[:, SWAP] = (own != following) & (following != BOUNDARY)
        allowed[:, SUBSTITUTE] = allowed[:, DELETE] = own != BOUNDARY
        actions = self.G(known, np.arange(ACTIONS)) * torch.as_tensor(allowed, device=device)
        copy, others = actions[:, COPY], actions[:, COPY + 1 :]
        unseen = torch.as_tensor(known[:, self.window[0]] == UNSEEN, device=device)
        # Unsmoothed estimates can leave a window that was never seen with no action but inserting.
        stuck = actions.sum(-1) == actions[:, INSERT]
        copy = torch.maximum(copy, others.sum(-1) + stuck).where(unseen | stuck, copy)
        total = copy + others.sum(-1)
        copy, (substitute, delete, insert, swap) = copy / total, (others / total[:, None]).T

        substitution = self.S(known, noisy) * substitute[:, None]
        at = np.flatnonzero(own != BOUNDARY)
        rows, columns = (
            torch.as_tensor(ids, dtype=torch.long, device=device) for ids in (at, own[at])
        )
        by_chance = substitution[rows, columns] * torch.as_tensor(
            noisy[own[at]] != UNSEEN, device=device
        )
        substitution.index_put_((rows, columns), by_chance + copy[rows])
        return Tables(
            substitution,
            delete,
            self.Q(known, noisy) * insert[:, None],
            swap,
            safe_log(copy)[:, None],
        )

    def _view(
        self,
        name: str,
        symbols: Iterable[int],
        classes: Iterable[int] = (),
        ids: Ints | None = None,
    ) -> View:
        """Shows the symbols at some offsets, and their classes at others."""
        shown = np.full((sum(self.window) + 1, len(self.clean_alphabet) + 2), HIDDEN, np.int32)
        for offset in symbols:
            shown[self.window[0] + offset] = [*range(len(self.clean_alphabet)), BOUNDARY, UNSEEN]
        for offset in classes:
            assert ids is not None
            shown[self.window[0] + offset] = [*ids[:-1], BOUNDARY, ids[-1]]
        return View(name, shown)

    def _views(self, smoothing: Smoothing) -> list[View]:
        """The tyings: the window shrinking to the current symbol, then each neighbour alone."""
        left, right = self.window
        spans = [
            (before, after)
            for before, after in itertools.product(range(left + 1), range(right + 1))
            if min(before, right) - 1 <= after and min(after, left) - 1 <= before
        ]
        spans.sort(key=lambda span: (-sum(span), -span[1]))
        views = [self._view(f"symbols {-a} to {b}", range(-a, b + 1)) for a, b in spans]
        if not smoothing.interpolates:
            return views[:1] if smoothing.method == "add_k" else views
        near = [1, -1] if left else [1]
        if smoothing.classes:
            ids = smoothing.class_ids(self.clean_alphabet)
            views.insert(-1, self._view("symbol between classes", [0], near, ids))
            views += [self._view("classes", [], [0, *near], ids), self._view("class", [], [0], ids)]
        return views + [self._view(f"symbol {offset}", [offset]) for offset in near]

    def reestimate(
        self, tallies: Tallies, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        self.tallies, names = tallies, [name for name in "QSG" if name not in fixed]
        # Side by side they take half the time and twice the memory.
        each = in_threads if len(tallies["edits"].values) < _THREADED_ENTRIES else map
        weights = each(lambda name: self._reestimate(name, smoothing), names)
        self.interpolation_weights |= zip(names, weights, strict=True)

    def _reestimate(self, name: str, smoothing: Smoothing) -> dict[str, list[tuple[float, float]]]:
        edits, table = self.tallies["edits"], getattr(self, name)
        if name == "G":
            edits = Tally.total([Tally(edits.keys[:, :NOISY], edits.values)])
        else:
            edits = edits.where(edits.keys[:, ACTION] == (INSERT if name == "Q" else SUBSTITUTE))
        # The first row, all boundaries, is there in case nothing else is.
        seen = np.insert(edits.keys[:, 1 : sum(self.window) + 2], 0, BOUNDARY, axis=0)
        rows, windows = number_rows(seen)
        views, shared = self._views(smoothing), list[Tying | Fixed]()
        for given in smoothing.outside_tables(self.clean_alphabet, self.noisy_alphabet):
            if name == "Q":
                shared.append(Fixed(given.name, given.insert))
            else:
                choice = np.pad(given.choice, ((0, 0), (0, ACTIONS - given.choice.shape[1])))
                probs = given.substitute if name == "S" else choice
                views.append(self._view(given.name, [0])._replace(fixed=probs))
        if smoothing.method != "add_k" and name == "G":
            views.append(
                self._view("all", [], [0], np.zeros(len(self.clean_alphabet) + 1, np.int32))
            )
        elif smoothing.method != "add_k":
            shared.append(Tying("all", np.zeros(len(windows), np.int32)))
        counts = as_counts(edits, rows[1:], edits.keys[:, -1], (len(windows), len(table.base)))
        return Backoff.reestimate(table, counts, windows, views, shared, smoothing)

    def as_markov(self) -> MarkovChannel:
        """The Markov channel of the same training counts, with a swap as two substitutions."""
        markov = MarkovChannel(self.clean_symbols, self.noisy_symbols)
        markov.tokenizer = self.tokenizer
        if "edits" in self.tallies:
            keys, values = self.tallies["edits"]
            own, following = keys[:, 1 + self.window[0]], keys[:, 2 + self.window[0]]
            block, action, swaps = keys[:, BLOCK], keys[:, ACTION], keys[:, ACTION] == SWAP
            as_noisy = np.append(self.noisy_alphabet.ids(self.clean_symbols), [UNSEEN, UNSEEN])
            parts = [
                Tally.of(
                    values, block, np.where(action == INSERT, BOUNDARY, own), action, keys[:, NOISY]
                ).where(~swaps),
                Tally.of(values, block, own, SUBSTITUTE, as_noisy[following]).where(swaps),
                Tally.of(values, block, following, SUBSTITUTE, as_noisy[own]).where(swaps),
            ]
            markov.reestimate({"edits": Tally.total(parts)}, Smoothing())
        return markov

    def grow(self, clean: Alphabet, noisy: Alphabet) -> None:
        self.clean_alphabet, self.noisy_alphabet = clean, noisy
        for table, outcomes in (
            (self.G, ACTIONS),
            (self.Q, len(noisy) + 1),
            (self.S, len(noisy) + 1),
        ):
            table.grow(len(clean), outcomes)

    def _restore(self, record: Record) -> None:
        for name in "GQS":
            outcomes = ACTIONS if name == "G" else len(self.noisy_alphabet) + 1
            getattr(self, name).restore(record, name, len(self.clean_alphabet), outcomes)
