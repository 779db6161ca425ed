"""The public contract's two types, and how scores by position become tables for a trellis."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from noisychannel.alphabet import Alphabet, EncodedPairs, Strings
from noisychannel.channels.counts import Window
from noisychannel.channels.insertion_counts import InsertionCounts
from noisychannel.channels.layout import by_symbol
from noisychannel.channels.lookup import Lookup, make_index, w_endings
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Flags, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.kernels.states import STATES
from noisychannel.trellis.semirings import LOG
from noisychannel.trellis.tables import LogTables, as_indices, padded_ids


class CleanBatch(NamedTuple):
    """Clean strings as integers. Each has one position more than symbols, for its end.

    Attributes:
        ids: ``[string, position]``. The channel's ``clean_symbols`` are numbered from 0. Then
            come ``unseen`` and ``end``, so an embedding needs ``len(clean_symbols) + 2`` rows.
        lengths: ``[string]``, the number of symbols, which is also the position of the end.
        unseen: the id of every symbol outside ``clean_symbols``.
        end: the id at the end of a string and in the padding after it.
        owner: the channel whose ids these are, so that one that it holds can refuse them.
    """

    ids: Tensor
    lengths: Tensor
    unseen: int
    end: int
    owner: Any = None


class EditScores(NamedTuple):
    """The logits of the edits at each clean position. -inf rules an edit out.

    One softmax over all the edits at a position makes them probabilities, so a channel sums to 1
    whatever its scores are. After an insertion the channel chooses again at the same position. At
    a string's end it can only insert or stop. A score may have any shape that broadcasts to the one
    given here. The ``noisy`` axis is ``noisy_symbols``, and then one entry for all others.

    Attributes:
        copy: ``[string, position]``, of emitting the clean symbol itself; at the end, of stopping.
        substitution: ``[string, position, noisy + 1]``, of emitting that symbol in its place.
        deletion: ``[string, position]``.
        insertion: ``[string, position, noisy + 1]``, of emitting that symbol before it.
        swap: ``[string, position]``, of exchanging it with the next, different symbol.
        G: a ``Poisson``, a ``Geometric`` or an M*'s ``G``, to insert as M* does. Then ``insertion``
            is ``[noisy + 1]`` and has a softmax of its own, and there are no swaps.
        memory: whether each score has an axis of five states after ``position``: no edit yet, just
            substituted or swapped, just deleted, just inserted, and copying after an edit.
    """

    copy: Tensor
    substitution: Tensor
    deletion: Tensor
    insertion: Tensor
    swap: Tensor | None = None
    G: InsertionCounts | None = None
    memory: bool = False

    @property
    def states(self) -> int:
        return STATES if self.memory else 1


class Positions:
    """Every position of some clean strings, their ends included, string after string.

    Attributes:
        current: ``[position]``, the symbol there among the batch's ``symbols``, or ``BOUNDARY``.
        following: likewise, the next symbol.
        ends: ``[string]``, the position of each end.
    """

    def __init__(self, symbols: tuple[str, ...], clean: Strings, alphabet: Alphabet) -> None:
        self.lengths = clean.lengths
        self._in_alphabet = by_symbol(alphabet.ids(symbols), boundary=BOUNDARY, unseen=UNSEEN)
        self._alphabet_size = len(alphabet)
        width = int(self.lengths.max(initial=0)) + 1
        strings = np.arange(len(self.lengths))
        self._padded = padded_ids(clean.ids, clean.offsets, strings, width, BOUNDARY)
        self._inside = np.arange(width) <= self.lengths[:, None]
        self.current = self._shifted(0)
        self.following = self._shifted(1)
        self.ends = np.cumsum(self.lengths + 1) - 1

    def _shifted(self, offset: int) -> Ints:
        """``[position]``, the symbol so far to the right; ``BOUNDARY`` outside the string."""
        margin = abs(offset)
        wide = np.pad(self._padded, ((0, 0), (margin, margin)), constant_values=BOUNDARY)
        start = margin + offset
        return wide[:, start : start + self._padded.shape[1]][self._inside]

    def windows(self, window: Window) -> Ints:
        """``[position, offset]``, in the channel's alphabet."""
        offsets = range(-window.left, window.right + 1)
        return self._in_alphabet[np.column_stack([self._shifted(offset) for offset in offsets])]

    def batch(self, device: torch.device, owner: object) -> CleanBatch:
        """For ``edit_scores``, with ids that an embedding can take in place of negative ones."""
        unseen = self._alphabet_size
        end = self._alphabet_size + 1
        public = by_symbol(np.arange(self._alphabet_size), boundary=end, unseen=unseen)
        ids = public[self._in_alphabet[self._padded]]
        return CleanBatch(
            ids=torch.as_tensor(ids, dtype=torch.long, device=device),
            lengths=torch.as_tensor(self.lengths, dtype=torch.long, device=device),
            unseen=unseen,
            end=end,
            owner=owner,
        )

    def unpadded(self, name: str, scores: Tensor, *inner: int) -> Tensor:
        """A user's ``[string, position, ...]`` as ``[position, ...]``, with its shape checked."""
        shape = (*self._padded.shape, *inner)
        whole = _broadcast(name, scores, shape)
        return whole[tuple(as_indices(axis, whole) for axis in np.nonzero(self._inside))]

    def of_symbols(self, strings: Ints) -> Ints:
        """The positions of the symbols of some strings, string after string."""
        lengths = self.lengths[strings]
        shifts = self.ends[strings] - np.cumsum(lengths)
        return np.asarray(np.arange(lengths.sum()) + shifts.repeat(lengths))

    def is_unseen(self) -> Flags:
        """``[position]``, whether its symbol is outside the channel's clean alphabet."""
        return np.asarray(self._in_alphabet[self.current] == UNSEEN)


def _broadcast(name: str, scores: Tensor, shape: tuple[int, ...]) -> Tensor:
    if not isinstance(scores, Tensor) or not scores.is_floating_point():
        raise InputError(f"edit_scores must give {name} as a tensor of floats.")
    try:
        return scores.expand(shape)
    except RuntimeError as error:
        raise InputError(
            f"edit_scores gave {name} the shape {list(scores.shape)}; expected {list(shape)}."
        ) from error


def rule_out(scores: Tensor, where: Flags) -> Tensor:
    """``[row, ...]`` with -inf in some rows, or at some of their entries."""
    mask = torch.as_tensor(where, device=scores.device)
    return scores.masked_fill(mask.view(*mask.shape, *[1] * (scores.dim() - mask.dim())), -math.inf)


def can_swap(current: Ints, following: Ints) -> Flags:
    """The last symbol has no partner, and a swap of equal symbols would be two copies."""
    return np.asarray((current != following) & (following != BOUNDARY))


def mostly_copying(copy: Tensor, others: Tensor, unseen: Flags) -> Tensor:
    """``copy``, raised to at least ``others`` at unseen symbols, of which nothing is known.

    Args:
        others: ln of the total weight of the edits that it competes with. All are ``[row]``.
    """
    return torch.maximum(copy, others).where(torch.as_tensor(unseen, device=copy.device), copy)


def _dtype(scores: EditScores) -> torch.dtype:
    """At least float32, in which a long string's sum of logarithms still means something."""
    doubles = any(isinstance(part, Tensor) and part.dtype == torch.float64 for part in scores)
    return torch.float64 if doubles else torch.float32


def normalised(scores: EditScores, positions: Positions, noisy_symbols: int) -> EditScores:
    """Log-probabilities by ``[position * state, ...]``, in which what cannot happen is ruled out.

    In each row, with e the exponential of a score, an edit has the probability e / total::

        moving on = e(copy) + sum over y of e(substitution y) + e(deletion) + e(swap)
        total     = moving on + sum over y of e(insertion y)

    With a G, the total is just moving on, and ``insertion`` becomes ln Q, ``[noisy + 1]``.

    Args:
        noisy_symbols: the size of the noisy alphabet.
    """
    if not isinstance(scores, EditScores):
        raise InputError(f"edit_scores must return EditScores, not {type(scores).__name__}.")
    if scores.G is not None and scores.swap is not None:
        raise InputError("edit_scores gave both G and swap, and the W-trellis has no swaps.")
    if scores.G is not None and scores.memory:
        raise InputError("edit_scores gave both G and memory, and the W-trellis has no states.")
    dtype = _dtype(scores)
    at_end = (positions.current == BOUNDARY).repeat(scores.states)
    swappable = can_swap(positions.current, positions.following).repeat(scores.states)
    state_axis = [STATES] if scores.memory else []

    def by_position(name: str, *outcomes: int) -> Tensor:
        unpadded = positions.unpadded(name, getattr(scores, name), *state_axis, *outcomes)
        return unpadded.reshape(len(at_end), *outcomes).to(dtype)

    substitution = rule_out(by_position("substitution", noisy_symbols + 1), at_end)
    deletion = rule_out(by_position("deletion"), at_end)
    swap = torch.full_like(deletion, -math.inf)
    if scores.swap is not None:
        swap = rule_out(by_position("swap"), ~swappable)
    changes = LOG.add(LOG.sum(substitution, -1), deletion, swap)
    copy = mostly_copying(by_position("copy"), changes, positions.is_unseen().repeat(scores.states))
    if scores.G is None:
        insertion = by_position("insertion", noisy_symbols + 1)
        moving_on = LOG.add(copy, changes)
        total = LOG.add(moving_on, LOG.sum(insertion, -1))
        insertion = insertion - total[:, None]
    else:
        shared = _broadcast("insertion", scores.insertion, (noisy_symbols + 1,))
        insertion = shared.to(dtype).log_softmax(-1)
        copy = copy.masked_fill(torch.as_tensor(at_end, device=copy.device), 0.0)
        moving_on = total = LOG.add(copy, changes)
    if not bool((moving_on.isfinite() & total.isfinite()).all()):
        raise InputError(
            "edit_scores gave NaN or +inf, or ruled out every way to move on from some position."
        )
    return EditScores(
        copy=copy - total,
        substitution=substitution - total[:, None],
        deletion=deletion - total,
        insertion=insertion,
        swap=None if scores.swap is None else swap - total,
        G=scores.G,
        memory=scores.memory,
    )


def with_copies(substitution: Tensor, copy: Tensor, current: Ints, noisy_ids: Ints) -> Tensor:
    """Add the copies to ``substitution``, ``[row, column]``, in place.

    A symbol can come out as itself by being copied, and also by being substituted with itself. The
    second way is closed to a symbol outside the noisy alphabet, which only a copy can name.

    Args:
        copy: ``[row]``.
        current: ``[row]``, the column of each row's clean symbol, or ``BOUNDARY``.
        noisy_ids: ``[column]``, in the noisy alphabet.
    """
    at_symbols = np.flatnonzero(current != BOUNDARY)
    rows = as_indices(at_symbols, copy)
    columns = as_indices(current[at_symbols], copy)
    by_chance = rule_out(substitution[rows, columns], noisy_ids[current[at_symbols]] == UNSEEN)
    return substitution.index_put_((rows, columns), LOG.add(by_chance, copy[rows]))


def lookup_by_position(
    edits: EditScores,
    positions: Positions,
    numbers: Ints,
    pairs: EncodedPairs,
    noisy: Alphabet,
    window: Window,
) -> Lookup:
    """Tables with a row for each position and state, from ``normalised`` scores.

    Args:
        numbers: ``[pair]``, which of the strings of ``positions`` is its clean one.
    """
    if window.memory and not edits.memory:
        raise InputError("the tables' scores have a state axis, so give EditScores memory=True.")
    noisy_ids = noisy.ids(pairs.symbols)
    columns = as_indices(noisy_ids, edits.copy)
    current = positions.current.repeat(edits.states)
    substitution = with_copies(edits.substitution[:, columns], edits.copy, current, noisy_ids)
    if edits.G is None:
        insertion = edits.insertion[:, columns]
        end = edits.copy[:, None]  # At the end of a string, the copy's score is for stopping.
        ends = positions.ends[numbers]
    else:
        insertion = edits.insertion[None, columns]
        log_h, ends = w_endings(edits.G, pairs)
        end = log_h.to(edits.copy)
    windows = positions.windows(window)
    # A channel may have memory although its counts are not kept by state.
    windows = window.in_each_state(windows).repeat(edits.states // window.states, axis=0)
    swap = edits.copy.new_zeros(0) if edits.swap is None else edits.swap
    return Lookup(
        tables=LogTables(substitution, edits.deletion, insertion, swap, end),
        index=make_index(pairs, positions.of_symbols(numbers), ends, edits.states),
        current=current,
        windows=windows,
        rows_for_gaps=edits.G is None,
        G=edits.G,
    )
