"""The Markov channel with each choice conditioned on the neighbouring clean symbols."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from noisychannel import limits
from noisychannel.alphabet import Alphabet, EncodedPairs
from noisychannel.channels import kinds, one_pair
from noisychannel.channels.backoff import Backoff
from noisychannel.channels.context_estimates import ContextEstimates
from noisychannel.channels.context_totals import TypicalChoices
from noisychannel.channels.counts import TrainingCounts, Window
from noisychannel.channels.layout import by_symbol
from noisychannel.channels.lazy_totals import LazyTotals
from noisychannel.channels.lookup import Lookup, affordable, check_symbols, halves, make_index
from noisychannel.channels.markov import MarkovChannel
from noisychannel.channels.records import Blueprint
from noisychannel.channels.scores import (
    CleanBatch,
    EditScores,
    can_swap,
    mostly_copying,
    rule_out,
    with_copies,
)
from noisychannel.channels.smoothing import Smoothing
from noisychannel.channels.tabular import TabularChannel
from noisychannel.channels.totals import EditTotals
from noisychannel.channels.typical import TypicalText
from noisychannel.channels.views import view_size
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import ChainWeights
from noisychannel.kernels.actions import ACTIONS, COPY, DELETE, INSERT, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Flags, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN, number_rows, number_windows
from noisychannel.kernels.states import DELETED, INSERTED, STATES, in_each_state
from noisychannel.kernels.threads import in_threads
from noisychannel.model_file import Record, check
from noisychannel.trellis.semirings import LOG
from noisychannel.trellis.tables import LogTables, as_indices, as_probs

_WIDEST = 4
_TILTS = "typical_tilts"
# Copy, substitute, delete, insert and swap before training: where at least half of the clean
# symbols are noisy symbols too, and where not.
_UNTRAINED_ACTIONS = (0.8, 0.1, 0.045, 0.045, 0.01)
_UNTRAINED_FOREIGN_ACTIONS = (0.1, 0.8, 0.045, 0.045, 0.01)
# With fewer counts than this, G, Q and S are estimated side by side, which doubles the memory.
_THREADED_ENTRIES = 1_000_000
# Words seldom recur, so a table grows with the square of its pairs, and small parts are quicker.
_MANY_SYMBOLS = 200
_SMALLER_PARTS = 8


@kinds.built_in
class ContextChannel(TabularChannel):
    """A channel that sees neighbouring clean symbols, and can swap two of them.

    At each clean position it chooses an action by G: insert a symbol from Q and stay, or copy,
    substitute by S, delete or swap with the next symbol, and move on. At the end it inserts or
    stops. With w the window of clean symbols there::

        insert y: G(insert | w) Q(y | w)          substitute y: G(substitute | w) S(y | w)

    Smoothing gives the clean symbol u itself a little of S, so u comes out with the probability
    G(copy | w) + G(substitute | w) S(u | w). The E-step counts all of that as copying.

    With memory, w also holds the state: whether there has been an edit, and what the last action
    was. Then one edit can make the next likely, as when ``m`` becomes ``r`` and ``n`` is inserted.
    An insertion never follows a deletion at once, nor a deletion an insertion.

    Args:
        left: how many clean symbols it sees before the current one.
        right: how many after; at least 1, since a swap depends on the next.
        memory: whether its choices depend on the state.

    Attributes:
        G: the action, given the window.
        Q: the inserted symbol, given the window.
        S: the substituted symbol, given the window.
    """

    kind = "context"
    _alphabet_limit = (limits.CONTEXT_SYMBOLS, "")

    def __init__(
        self,
        clean_symbols: Iterable[str],
        noisy_symbols: Iterable[str] | None = None,
        *,
        left: int = 1,
        right: int = 1,
        memory: bool = False,
        tokens: bool = False,
        lowercase: bool = False,
    ) -> None:
        super().__init__(clean_symbols, noisy_symbols, tokens=tokens, lowercase=lowercase)
        if left not in range(_WIDEST + 1) or right not in range(1, _WIDEST + 1):
            raise InputError(
                f"left must be 0 to {_WIDEST} and right 1 to {_WIDEST}, not {left} and {right}."
            )
        if memory not in (True, False):
            raise InputError(f"memory must be true or false, not {memory!r}.")
        self.counted_window = Window(int(left), int(right), bool(memory))
        self.set_typical_text(TypicalText.unknown(self.counted_window))
        width = self.counted_window.width
        symbols = view_size(self.counted_window, self.clean_alphabet)
        outcomes = len(self.noisy_alphabet) + 1
        shared = sum(symbol in self.noisy_alphabet for symbol in self.clean_symbols)
        is_familiar = 2 * shared >= len(self.clean_alphabet)
        actions = _UNTRAINED_ACTIONS if is_familiar else _UNTRAINED_FOREIGN_ACTIONS
        self.G = Backoff(np.array(actions), width, symbols)
        self.Q = Backoff(np.full(outcomes, 1 / outcomes), width, symbols)
        self.S = Backoff(np.full(outcomes, 1 / outcomes), width, symbols)

    def structure(self) -> dict[str, Any]:
        """``memory`` is named only if it is on, so that release 1 opens the other files."""
        left, right, memory = self.counted_window
        return {"left": left, "right": right} | ({"memory": True} if memory else {})

    def as_markov(self) -> MarkovChannel:
        return cast(MarkovChannel, super().as_markov())

    # Scores. Windows are ``[window, offset]``, in two numberings. ``windows`` has the batch's ids,
    # which tell unseen symbols apart. ``in_alphabet`` has the clean alphabet's, for G, Q and S,
    # and has each window once in each state.

    def _log_actions(self, in_alphabet: Ints, swappable: Flags) -> Tensor:
        """ln G, ``[window, action]``, renormalised over the actions possible in each window.

        At the end of a string, ``COPY`` is stopping.
        """
        current = in_alphabet[:, self.counted_window.left]
        impossible = np.zeros((len(in_alphabet), ACTIONS), bool)
        impossible[:, SWAP] = ~swappable
        impossible[:, SUBSTITUTE] = current == BOUNDARY
        impossible[:, DELETE] = current == BOUNDARY
        if self.counted_window.memory:
            # Either would be a substitution in disguise, and EM would hide substitutions there.
            state = in_alphabet[:, -1]
            impossible[:, INSERT] = state == DELETED
            impossible[:, DELETE] |= state == INSERTED
        logs = rule_out(self.G(in_alphabet, np.arange(ACTIONS)), impossible)
        copy, errors = torch.split(logs, [1, ACTIONS - 1], dim=1)  # ``COPY`` is the first action.
        copy = _copying_if_stuck(copy.squeeze(1), logs)
        if (current == UNSEEN).any():
            copy = mostly_copying(copy, LOG.sum(errors, 1), current == UNSEEN)
        return torch.column_stack([copy, errors]).log_softmax(1)

    def _window_scores(self, in_alphabet: Ints, swappable: Flags, noisy_ids: Ints) -> EditScores:
        """Log-probabilities by window, with a column for each of ``noisy_ids``."""
        actions = self._log_actions(in_alphabet, swappable)
        return EditScores(
            copy=actions[:, COPY],
            substitution=self.S(in_alphabet, noisy_ids) + actions[:, SUBSTITUTE, None],
            deletion=actions[:, DELETE],
            insertion=self.Q(in_alphabet, noisy_ids) + actions[:, INSERT, None],
            swap=actions[:, SWAP],
        )

    def edit_scores(self, clean: CleanBatch) -> EditScores:
        self._check_ids(clean)
        left, right, memory = self.counted_window
        ids = np.array(clean.ids.tolist(), np.int32)
        ids = np.select([ids == clean.end, ids == clean.unseen], [BOUNDARY, UNSEEN], ids)
        padded = np.pad(ids, ((0, 0), (left, right)), constant_values=BOUNDARY)
        each = np.lib.stride_tricks.sliding_window_view(padded, left + 1 + right, axis=1)
        rows, in_alphabet = number_rows(each.reshape(ids.size, -1))
        in_alphabet = self.counted_window.in_each_state(in_alphabet)
        # Two unseen symbols may differ. If they do not, the contract rules their swap out.
        swappable = can_swap(in_alphabet[:, left], in_alphabet[:, left + 1])
        swappable |= (in_alphabet[:, left] == UNSEEN) & (in_alphabet[:, left + 1] == UNSEEN)
        scores = self._window_scores(
            in_alphabet, swappable, np.arange(len(self.noisy_alphabet) + 1)
        )
        rows = rows.reshape(ids.shape)
        at = as_indices(in_each_state(rows * STATES, STATES) if memory else rows, scores.copy)
        assert scores.swap is not None
        return EditScores(
            copy=scores.copy[at],
            substitution=scores.substitution[at],
            deletion=scores.deletion[at],
            insertion=scores.insertion[at],
            swap=scores.swap[at],
            memory=memory,
        )

    def _to_alphabet(self, symbols: tuple[str, ...], windows: Ints) -> Ints:
        """The windows in each state, renumbered from ``symbols`` to the clean alphabet."""
        ids = by_symbol(self.clean_alphabet.ids(symbols), boundary=BOUNDARY, unseen=UNSEEN)
        return self.counted_window.in_each_state(ids[windows])

    def _at_offset(self, windows: Ints, offset: int) -> Ints:
        """``[window * state]``, the symbol so far to the right of the current one."""
        return windows[:, self.counted_window.left + offset].repeat(self.counted_window.states)

    def _tables(self, symbols: tuple[str, ...], windows: Ints, in_alphabet: Ints) -> LogTables:
        current = self._at_offset(windows, 0)
        following = self._at_offset(windows, 1)
        noisy_ids = self.noisy_alphabet.ids(symbols)
        scores = self._window_scores(in_alphabet, can_swap(current, following), noisy_ids)
        assert scores.swap is not None
        return LogTables(
            substitution=with_copies(scores.substitution, scores.copy, current, noisy_ids),
            deletion=scores.deletion,
            insertion=scores.insertion,
            swap=scores.swap,
            end=scores.copy[:, None],
        )

    def window_tables(self, symbols: tuple[str, ...], windows: Ints) -> LogTables:
        return self._tables(symbols, windows, self._to_alphabet(symbols, windows))

    def _lookup(self, pairs: EncodedPairs, rows: Ints, ends: Ints, windows: Ints) -> Lookup:
        """From ``number_windows``: the window at each clean position and end, and the windows."""
        in_alphabet = self._to_alphabet(pairs.symbols, windows)
        return Lookup(
            tables=self._tables(pairs.symbols, windows, in_alphabet),
            index=make_index(pairs, rows, ends, self.counted_window.states),
            current=self._at_offset(windows, 0),
            windows=in_alphabet,
            rows_for_gaps=True,
        )

    def make_lookup(self, pairs: EncodedPairs) -> Lookup:
        left, right, _ = self.counted_window
        return self._lookup(pairs, *number_windows(*pairs.clean, left, right))

    def lookups(self, pairs: EncodedPairs) -> Iterator[tuple[EncodedPairs, Lookup]]:
        window = self.counted_window
        rows, ends, windows = number_windows(*pairs.clean, window.left, window.right)
        cells = len(windows) * window.states * len(pairs.symbols)
        if len(pairs.symbols) > _MANY_SYMBOLS:
            cells *= _SMALLER_PARTS
        if len(ends) <= 1 or affordable(cells):
            check_symbols(pairs)
            yield pairs, self._lookup(pairs, rows, ends, windows)
            return
        for half in halves(pairs):
            yield from self.lookups(half.compact())

    def _one_log_prob(self, clean: Sequence[str], noisy: Sequence[str]) -> float | None:
        return one_pair.with_context(self, (self.G, self.Q, self.S), clean, noisy)

    def edit_totals(self) -> EditTotals:
        return self.lazy_totals().whole()

    @torch.no_grad()
    def typical_choices(self) -> TypicalChoices:
        window = self.counted_window
        typical, visits = self.typical_text.weighted_windows(window, len(self.clean_alphabet))
        swappable = can_swap(self._at_offset(typical, 0), self._at_offset(typical, 1))
        actions = as_probs(self._log_actions(window.in_each_state(typical), swappable))
        return TypicalChoices(window, typical, visits, actions, self.constants.get(_TILTS))

    def lazy_totals(self) -> LazyTotals:
        return self.typical_choices().totals(self.Q, self.S, self.table_layout)

    def set_typical_text(self, text: TypicalText) -> None:
        super().set_typical_text(text)
        if self.counted_window.memory:
            self.constants[_TILTS] = np.ones((0, STATES))

    def remember_counts(self, counts: TrainingCounts, longest: int = 0) -> None:
        super().remember_counts(counts, longest)
        if self.counted_window.memory:
            windows = len(self.typical_text.windows)
            self.constants[_TILTS] = self.typical_choices().tilts(counts.edits)[:windows]

    # The M-step.

    def reestimate(
        self, counts: TrainingCounts, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        estimates = ContextEstimates(counts.edits, smoothing, self.table_layout)
        steps = {"Q": estimates.fit_q, "S": estimates.fit_s, "G": estimates.fit_g}
        names = [name for name in steps if name not in fixed]

        def step(name: str) -> ChainWeights:
            return steps[name](getattr(self, name))

        if counts.entries < _THREADED_ENTRIES:
            weights = in_threads(step, names, brief=True)
        else:
            weights = [step(name) for name in names]
        self.interpolation_weights |= zip(names, weights, strict=True)

    def grow(self, clean: Alphabet, noisy: Alphabet) -> None:
        self.clean_alphabet = clean
        self.noisy_alphabet = noisy
        symbols = view_size(self.counted_window, clean)
        self.G.grow(symbols, ACTIONS)
        self.Q.grow(symbols, len(noisy) + 1)
        self.S.grow(symbols, len(noisy) + 1)

    @classmethod
    def _check_record(cls, record: Record, blueprint: Blueprint) -> None:
        Backoff.check_record(record, "G", ACTIONS)
        Backoff.check_record(record, "Q", len(blueprint.noisy) + 1)
        Backoff.check_record(record, "S", len(blueprint.noisy) + 1)
        if blueprint.structure.get("memory"):
            check("typical_windows" in record.tensors, "typical_windows is missing")
            tilts = record.floats(_TILTS, None, STATES)
            fits = len(tilts) <= len(record.floats("typical_window_counts", None))
            positive = bool(((tilts > 0) & tilts.isfinite()).all())
            check(fits and positive, f"{_TILTS} is out of range")


def _copying_if_stuck(copy: Tensor, logs: Tensor) -> Tensor:
    """``copy``, made the likeliest action wherever no action of ``logs`` moves on.

    Unsmoothed estimates can leave a window that was never seen with no action but inserting, or
    with others that vanish beside it in a double. There the copy gets the weight 1 + G(insert).

    Args:
        copy: ``[window]``.
        logs: ln G, ``[window, action]``.
    """
    insert = logs[:, INSERT]
    moving_on = logs.detach()[:, [COPY, SUBSTITUTE, DELETE, SWAP]].amax(1)
    stuck = moving_on <= insert + math.log(torch.finfo(torch.float64).eps)
    return torch.nn.functional.softplus(insert).where(stuck, copy)
