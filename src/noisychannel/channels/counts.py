"""The expected counts of training, by block: what an E-step gives and an M-step takes.

Symbols are ids in the channel's alphabets. Each kind of count is a sparse ``Tally``, whose columns
have names here and are stored in model files in the same order.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from noisychannel.estimation.components import Counts
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.actions import ACTIONS, INSERT, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.kernels.states import STATES


class Window(NamedTuple):
    """How many clean symbols are seen on either side of the current one.

    With ``memory``, a window has one more entry after its symbols: the channel's state.
    """

    left: int
    right: int
    memory: bool = False

    @property
    def symbols(self) -> int:
        return self.left + 1 + self.right

    @property
    def width(self) -> int:
        return self.symbols + self.memory

    @property
    def states(self) -> int:
        return STATES if self.memory else 1

    def in_each_state(self, windows: Ints) -> Ints:
        """From ``[window, symbol]`` to ``[window * state, width]``."""
        if not self.memory:
            return windows
        states = np.tile(np.arange(STATES, dtype=windows.dtype), len(windows))
        return np.column_stack([windows.repeat(STATES, axis=0), states])


@dataclass(frozen=True)
class _BlockCounts:
    """Counts whose keys begin with the block."""

    tally: Tally

    @property
    def values(self) -> Floats:
        return self.tally.values

    @property
    def block(self) -> Ints:
        return self.tally.keys[:, 0]


@dataclass(frozen=True)
class EditCounts(_BlockCounts):
    """How often each edit was expected in each window. Each column is ``[entry]``.

    Stopping is a copy of the boundary. An edit that emits no single symbol has ``UNSEEN`` as its
    noisy symbol. Where insertions do not depend on the place, their window is all boundaries.
    """

    tally: Tally  # The keys are: block, each symbol of the window, action, noisy symbol.
    window: Window

    @staticmethod
    def of(
        values: Floats,
        window: Window,
        *,
        block: Ints | int,
        windows: Ints,
        action: Ints | int,
        noisy: Ints | int = UNSEEN,
    ) -> "EditCounts":
        return EditCounts(Tally.of(values, block, windows, action, noisy), window)

    @property
    def windows(self) -> Ints:
        """``[entry, offset]``."""
        return self.tally.keys[:, 1 : 1 + self.window.width]

    @property
    def state(self) -> Ints:
        """Only with memory."""
        return self.windows[:, self.window.symbols]

    @property
    def action(self) -> Ints:
        return self.tally.keys[:, 1 + self.window.width]

    @property
    def noisy(self) -> Ints:
        return self.tally.keys[:, 2 + self.window.width]

    @property
    def clean(self) -> Ints:
        """The symbol at the window's centre."""
        return self.windows[:, self.window.left]

    @property
    def following(self) -> Ints:
        """The symbol after it, which the window of a channel with swaps includes."""
        return self.windows[:, self.window.left + 1]

    def where(self, kept: Flags) -> "EditCounts":
        return EditCounts(self.tally.where(kept), self.window)

    def without_noisy(self) -> "EditCounts":
        """Summed over the noisy symbols."""
        merged = Tally.of(self.values, self.block, self.windows, self.action, UNSEEN)
        return EditCounts(Tally.total([merged]), self.window)

    def without_context(self, as_noisy: Ints) -> "EditCounts":
        """As a memoryless channel would have them, with each swap as two substitutions.

        Args:
            as_noisy: each clean symbol in the noisy alphabet, in a table that windows can index.
        """

        def part(edits: EditCounts, clean: Ints, action: Ints | int, noisy: Ints) -> Tally:
            return Tally.of(edits.values, edits.block, clean, action, noisy)

        plain = self.where(self.action != SWAP)
        clean = np.where(plain.action == INSERT, BOUNDARY, plain.clean)
        parts = [part(plain, clean, plain.action, plain.noisy)]
        swaps = self.where(self.action == SWAP)
        if len(swaps.values):
            parts.append(part(swaps, swaps.clean, SUBSTITUTE, as_noisy[swaps.following]))
            parts.append(part(swaps, swaps.following, SUBSTITUTE, as_noisy[swaps.clean]))
        return EditCounts(Tally.total(parts), Window(left=0, right=0))

    def of_actions(self, rows: Ints, row_count: int, actions: int = ACTIONS) -> Counts:
        """For interpolation, with the action as the outcome. ``rows`` is ``[entry]``."""
        return Counts(self.block, rows, self.action, self.values, (row_count, actions))

    def of_noisy(self, rows: Ints, row_count: int, noisy_symbols: int) -> Counts:
        """For interpolation, with the noisy symbol as the outcome, and the unseen one last."""
        outcomes = np.where(self.noisy == UNSEEN, noisy_symbols, self.noisy)
        return Counts(self.block, rows, outcomes, self.values, (row_count, noisy_symbols + 1))


@dataclass(frozen=True)
class LengthCounts(_BlockCounts):
    """How often each number of insertions was expected at each clean length, for M*'s G."""

    tally: Tally  # The keys are: block, clean length, insertions.

    @property
    def length(self) -> Ints:
        return self.tally.keys[:, 1]

    @property
    def insertions(self) -> Ints:
        return self.tally.keys[:, 2]

    def where(self, kept: Flags) -> "LengthCounts":
        return LengthCounts(self.tally.where(kept))


@dataclass(frozen=True)
class TrainingCounts:
    """All the counts of some pairs. They add up across shards, processes and runs."""

    edits: EditCounts
    lengths: LengthCounts | None = None  # Only from the W-trellis.

    @staticmethod
    def total(parts: Iterable["TrainingCounts"]) -> "TrainingCounts":
        """The sum of one or more, with one entry for each key."""
        parts = list(parts)
        edits = EditCounts(Tally.total(part.edits.tally for part in parts), parts[0].edits.window)
        lengths = [part.lengths.tally for part in parts if part.lengths is not None]
        return TrainingCounts(edits, LengthCounts(Tally.total(lengths)) if lengths else None)

    def without_block(self, block: int) -> "TrainingCounts":
        edits = self.edits.where(self.edits.block != block)
        if self.lengths is None:
            return TrainingCounts(edits)
        return TrainingCounts(edits, self.lengths.where(self.lengths.block != block))

    def scaled(self, factor: float) -> "TrainingCounts":
        def times(tally: Tally) -> Tally:
            return Tally(tally.keys, tally.values * factor)

        lengths = self.lengths and LengthCounts(times(self.lengths.tally))
        return TrainingCounts(EditCounts(times(self.edits.tally), self.edits.window), lengths)

    @property
    def entries(self) -> int:
        return len(self.edits.values)


def count_scale(pairs: int, total: float, largest: float) -> float:
    """The factor that turns the weights of some pairs into counts.

    Smoothing and intervals depend on how much data there is. If no weight reaches 1 they must be
    relative frequencies, which do not say that, so the average pair is made to count once.
    """
    return pairs / total if largest < 1 else 1.0
