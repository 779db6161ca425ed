"""A lexicon laid out for ``kernels.word_search``, with scores that bound a channel's."""

from collections.abc import Iterator

import numpy as np
import torch

from noisychannel.alphabet import Strings
from noisychannel.channels.base import TABLE_CELLS, Channel, clean_only
from noisychannel.channels.context import ContextChannel
from noisychannel.channels.mstar import MStarChannel
from noisychannel.kernels import word_search
from noisychannel.kernels.compiler import Floats, Ints, in_threads
from noisychannel.kernels.costs import BLOCK
from noisychannel.kernels.keys import number_rows, number_windows
from noisychannel.kernels.word_search import (
    DELETION_COLUMN,
    LONGEST,
    PLACES,
    SWAP_COLUMN,
    SYMBOL_COLUMNS,
    Screen,
    Words,
)
from noisychannel.trellis.operators import as_array
from noisychannel.trellis.tables import Tables
from noisychannel.trellis.w import insertion_weights

# Past these sizes, windows share rows and symbols share a row of the screen. That loosens the
# bounds, and changes no result.
ROW_CELLS = 24_000_000
SCREEN_BYTES = 100_000_000


def _rounded_up(values: torch.Tensor) -> np.ndarray:
    probs = as_array(values)
    return np.where(probs > 0, np.maximum(probs * (1 + 2e-7), 1e-37), 0).astype(np.float32)


def _packed(tables: Tables) -> np.ndarray:
    scores = np.zeros(
        (len(tables.deletion), SYMBOL_COLUMNS + 2 * tables.substitution.shape[1]), np.float32
    )
    scores[:, SYMBOL_COLUMNS::2], scores[:, SYMBOL_COLUMNS + 1 :: 2] = map(
        _rounded_up, (tables.substitution, tables.insertion)
    )
    scores[:, DELETION_COLUMN] = _rounded_up(tables.deletion)
    scores[: len(tables.swap), SWAP_COLUMN] = _rounded_up(tables.swap)
    return scores


def _symbol_rows(
    channel: Channel, symbols: tuple[str, ...], words: Strings
) -> tuple[np.ndarray, Ints, Ints]:
    """Rows of scores, with the row at each position and at each word's end."""
    tables = channel.lookup(clean_only(symbols, words.take(np.arange(1)))).tables
    scores = _packed(tables)
    end = np.zeros_like(scores[:1])
    end[0, SYMBOL_COLUMNS + 1 :: 2] = scores[0, SYMBOL_COLUMNS + 1 :: 2]
    end[0, DELETION_COLUMN] = 1.0 if channel.trellis == "w" else _rounded_up(tables.end[0].exp())[0]
    return (
        np.concatenate([scores, end]),
        words.ids,
        np.full(len(words.lengths), len(scores), np.int32),
    )


def _window_rows(
    channel: ContextChannel, symbols: tuple[str, ...], words: Strings
) -> tuple[np.ndarray, Ints, Ints]:
    at_position, at_end, windows = number_windows(*words, *channel.window)
    centre, width = channel.window[0], SYMBOL_COLUMNS + 2 * len(symbols)
    left, right = channel.window
    while True:
        narrow, narrowed = number_rows(windows[:, centre - left : centre + right + 1])
        if len(narrowed) * width <= ROW_CELLS or left == right == 0:
            break
        left, right = (left, right - 1) if right > left else (left - 1, right)
    scores, step = np.zeros((len(narrowed), width), np.float32), max(1, TABLE_CELLS // (4 * width))
    for start in range(0, len(windows), step):
        part = windows[start : start + step]
        tables = channel.tables(symbols, part)
        ended = torch.as_tensor(part[:, centre] < 0, device=tables.end.device)
        tables = tables._replace(deletion=tables.end[:, 0].exp().where(ended, tables.deletion))
        word_search.raise_rows(scores, narrow[start : start + step], _packed(tables))
    return scores, narrow[at_position], narrow[at_end]


def _envelope(channel: Channel, lengths: Ints) -> tuple[Floats, Floats]:
    """t, ``[length]``, and c, ``[query length, length]``, such that M*'s h(i) <= c t^i."""
    if not isinstance(channel, MStarChannel):
        return np.ones(len(lengths)), np.ones((LONGEST + 1, len(lengths)))
    log_g = channel.G.log_probs(lengths, LONGEST + 1).double()
    log_h, i = as_array(insertion_weights(log_g, torch.from_numpy(lengths))), np.arange(LONGEST + 1)
    # Any t is right. The steepest chord of ln h over the likely counts keeps c near h(0).
    chords = (log_h[:, 1:] - log_h.max(axis=1, keepdims=True)) / i[1:]
    slope = np.where(i[1:] <= lengths[:, None] + 4, chords, -3.0).max(axis=1).clip(-3.0, 0.0)
    tilted, fewest = log_h - slope[:, None] * i, i[:, None, None] - lengths[:, None]
    feasible = (i >= fewest) & (i <= i[:, None, None])
    log_scale = np.where(feasible, tilted, -np.inf).max(axis=2)
    return np.exp(slope), np.exp(log_scale) * (1 + 1e-6)


class WordIndex:
    """Finds the words that may score above a threshold. Words come best prior first."""

    @torch.no_grad()
    def __init__(
        self, channel: Channel, symbols: tuple[str, ...], words: Strings, priors: Floats
    ) -> None:
        self.order = np.argsort(words.lengths, kind="stable")
        words = words.take(self.order)
        if isinstance(channel, ContextChannel):
            scores, rows, ends = _window_rows(channel, symbols, words)
        else:
            scores, rows, ends = _symbol_rows(channel, symbols, words)
        lengths, starts = np.unique(words.lengths, return_index=True)
        tilts, self.scales = _envelope(channel, lengths)
        # The k-th bound may be this much above the k-th score; M*'s envelope is not exact.
        self.slack = 0.5 if channel.trellis == "w" else 0.999

        by_frequency = np.argsort(-np.bincount(words.ids, minlength=len(symbols)), kind="stable")
        most = np.clip(SCREEN_BYTES // (2 * PLACES * len(priors)), 24, 96)
        classes = (np.argsort(by_frequency) % most).astype(np.int32)
        by_class = np.zeros((len(scores), SYMBOL_COLUMNS + 2 * (classes.max() + 1)), np.float32)
        by_class[:, :SYMBOL_COLUMNS] = scores[:, :SYMBOL_COLUMNS]
        for symbol, group in enumerate(SYMBOL_COLUMNS + 2 * classes):
            merged = by_class[:, group : group + 2]
            np.maximum(merged, scores[:, SYMBOL_COLUMNS + 2 * symbol :][:, :2], out=merged)

        priors, starts = np.maximum(priors[self.order], 1e-100), np.append(starts, len(priors))
        self.words = Words(
            words.ids, rows, words.offsets, ends, priors, starts, tilts, scores, classes
        )
        shape = (2, PLACES, classes.max() + 1, len(priors) + BLOCK)
        self.screen = Screen(
            np.zeros(shape, np.int8), np.zeros(shape[3], np.int16), np.empty((2, len(lengths)))
        )

        def fill(side: int) -> None:
            word_search.fill_screen(
                self.words, by_class, self.screen, np.empty((PLACES + 1, shape[2])), side
            )

        in_threads(fill, (0, 1))

    def search(
        self, queries: Strings, thresholds: Floats, k: int, most: int
    ) -> Iterator[tuple[Ints, Ints]]:
        """(queries, words) in parts of about ``most``, with no query split between parts.

        With ``k`` above 0, ``thresholds`` are raised as far as still leaves ``k`` words.
        """
        done = 0
        while done < len(thresholds):
            rest = (queries.ids, queries.offsets[done:], thresholds[done:])
            ends, words = word_search.search(
                self.words, self.screen, self.scales, *rest, k, self.slack, most
            )
            yield np.repeat(done + np.arange(len(ends) - 1), np.diff(ends)), self.order[words]
            done += len(ends) - 1
