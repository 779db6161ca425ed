"""Upper bounds on a tabular channel's probabilities, in the form of ``kernels.word_search``."""

from typing import NamedTuple, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from noisychannel.alphabet import Strings
from noisychannel.channels.lookup import TABLE_CELLS
from noisychannel.channels.tabular import TabularChannel
from noisychannel.kernels import word_search
from noisychannel.kernels.compiler import Flags, Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, number_rows, number_windows
from noisychannel.kernels.words import DELETION_COLUMN, LONGEST, SWAP_COLUMN, SYMBOL_COLUMNS
from noisychannel.trellis.tables import LogTables, as_array, as_probs

Singles = NDArray[np.float32]
_Scores = TypeVar("_Scores", Singles, Floats)

# Past this size, windows share rows. That loosens the bounds, and changes no result.
ROW_CELLS = 24_000_000
EXACT_CELLS = 4_000_000

_ROUNDING = 2e-7  # More than a float32 can lose.
_SMALLEST_SINGLE = 1e-37
_STEEPEST_SLOPE = -3.0  # nats an insertion
_LIKELY_SURPLUS = 4  # More insertions than a word's length plus this do not shape the envelope.
_LOWEST_LOG_SCALE = -230.0  # A bound may be raised, and this keeps products of it above 0.
_HIGHEST_LOG_SCALE = 700.0


class Rows(NamedTuple):
    """Rows of scores for some words. At a word's end, stopping takes the place of deletion."""

    scores: Singles  # [row, column, state]
    at_position: Ints  # [position]
    at_end: Ints  # [word]
    crossings: Ints  # As in ``Words``.
    know_following: bool  # Whether a row that can swap is for only one following symbol.
    are_tight: bool  # Whether they are the channel's probabilities, but for rounding.
    exact: Floats  # Like ``scores``, without the rounding. It has no rows if it would be large.


def substitutions_of(scores: _Scores) -> _Scores:
    """A view of the rows' substitutions, ``[row, symbol, state]``."""
    return scores[:, SYMBOL_COLUMNS::2]


def insertions_of(scores: _Scores) -> _Scores:
    return scores[:, SYMBOL_COLUMNS + 1 :: 2]


def empty_rows(rows: int, symbols: int, states: int) -> Singles:
    return np.zeros((rows, SYMBOL_COLUMNS + 2 * symbols, states), np.float32)


def _rounded_up(probs: Floats) -> Singles:
    singles = np.maximum((probs * (1 + _ROUNDING)).astype(np.float32), _SMALLEST_SINGLE)
    return np.where(probs > 0, singles, 0)


def _packed(tables: LogTables, ended: Flags, states: int) -> Floats:
    """The tables as rows of scores. ``ended`` is ``[window]``."""

    def by_state(logs: Tensor) -> Floats:
        """From ``[window * state, ...]`` to ``[window, ..., state]``."""
        return np.moveaxis(as_probs(logs).reshape(-1, states, *logs.shape[1:]), 1, -1)

    scores = empty_rows(len(ended), tables.substitution.shape[1], states).astype(np.float64)
    substitutions_of(scores)[:] = by_state(tables.substitution)
    insertions_of(scores)[:] = by_state(tables.insertion)
    stop = by_state(tables.end[:, 0])
    scores[:, DELETION_COLUMN] = np.where(ended[:, None], stop, by_state(tables.deletion))
    if len(tables.swap):
        scores[:, SWAP_COLUMN] = by_state(tables.swap)
    return scores


def _shared_rows(windows: Ints, centre: int, most_rows: int) -> Ints:
    """A row for each window: one of its own if they fit, or else that of its middle part."""
    left = centre
    right = windows.shape[1] - 1 - centre
    while True:
        rows, distinct = number_rows(windows[:, centre - left : centre + right + 1])
        if len(distinct) <= most_rows or left == right == 0:
            return rows
        if right > left:
            right -= 1
        else:
            left -= 1


def _crossings(scores: Singles, rows: Ints, onward: Ints, symbols: int) -> tuple[Ints, bool]:
    """``Words.crossings``, and whether the windows that share a row agree on theirs.

    Args:
        onward: ``[window, offset]``, from the current symbol on.
    """
    if not scores[:, SWAP_COLUMN].any():
        return np.zeros(0, np.int32), True
    by_window = onward[:, 1] * symbols + onward[:, 0]
    crossings = np.empty(len(scores), np.int32)
    crossings[rows] = by_window
    return crossings, bool((crossings[rows] == by_window).all())


@torch.no_grad()
def bounding_rows(channel: TabularChannel, symbols: tuple[str, ...], words: Strings) -> Rows:
    """At each position, scores that are at least the channel's probabilities there."""
    window = channel.counted_window
    at_position, at_end, windows = number_windows(*words, window.left, window.right)
    centre = window.left
    row_width = empty_rows(1, len(symbols), window.states).size
    # With memory, shared rows slow the search far more, so they get twice the room.
    rows = _shared_rows(windows, centre, ROW_CELLS * (1 + window.memory) // row_width)
    scores = empty_rows(int(rows.max()) + 1, len(symbols), window.states)
    are_tight = len(scores) == len(windows)
    is_exact = channel.sums_alignments and are_tight and scores.size <= EXACT_CELLS
    exact = np.empty(scores.shape if is_exact else (0, *scores.shape[1:]))
    step = max(1, TABLE_CELLS // (4 * row_width))
    for start in range(0, len(windows), step):
        part = slice(start, start + step)
        tables = channel.window_tables(symbols, windows[part])
        probs = _packed(tables, windows[part, centre] == BOUNDARY, window.states)
        if is_exact:
            exact[rows[part]] = probs
        packed = _rounded_up(probs)
        are_tight &= not (packed == np.float32(_SMALLEST_SINGLE)).any()
        word_search.raise_rows(
            scores.reshape(-1, row_width), rows[part], packed.reshape(-1, row_width)
        )
    crossings, know_following = _crossings(scores, rows, windows[:, centre:], len(symbols))
    return Rows(
        scores, rows[at_position], rows[at_end], crossings, know_following, are_tight, exact
    )


class Envelope(NamedTuple):
    """t and c such that M*'s h(i) <= c t^i, so that the forward trellis can bound the W-trellis.

    Attributes:
        tilts: t, ``[word length]``, a factor for each insertion.
        scales: c, ``[query length, word length]``, over the numbers of insertions that they allow.
        slack: the n-th best score is expected to be at least this share of the n-th best bound.
        h: ``[word length, i]``; None if there is none, so that nothing is lost.
    """

    tilts: Floats
    scales: Floats
    slack: float
    h: Floats | None


@torch.no_grad()
def envelope(channel: TabularChannel, lengths: Ints) -> Envelope:
    """For words of these lengths."""
    weights = channel.log_insertion_weights(lengths, LONGEST + 1)
    if weights is None:
        scales = np.ones((LONGEST + 1, len(lengths)))
        return Envelope(np.ones(len(lengths)), scales, slack=0.999, h=None)
    log_h = as_array(weights)  # [word length, i]
    i = np.arange(LONGEST + 1)
    # Any t is right. The shallowest chord of ln h over the likely counts keeps c near h's peak.
    peak = np.nan_to_num(log_h.max(axis=1, keepdims=True), neginf=0.0)
    chords = (log_h[:, 1:] - peak) / i[1:]
    likely = i[1:] <= lengths[:, None] + _LIKELY_SURPLUS
    slope = np.where(likely, chords, _STEEPEST_SLOPE).max(axis=1).clip(_STEEPEST_SLOPE, 0.0)

    query_length = i[:, None, None]
    feasible = (i >= query_length - lengths[:, None]) & (i <= query_length)
    log_scales = np.where(feasible, log_h - slope[:, None] * i, -np.inf).max(axis=2)
    scales = np.exp(log_scales.clip(_LOWEST_LOG_SCALE, _HIGHEST_LOG_SCALE)) * (1 + 1e-6)
    scales = np.where(log_scales > -np.inf, scales, 0.0)
    return Envelope(np.exp(slope), scales, slack=0.5, h=np.exp(log_h))
