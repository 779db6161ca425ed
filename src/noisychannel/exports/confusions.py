"""A channel's errors, commonest first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Tokenizer
from noisychannel.channels.channel import Channel
from noisychannel.channels.lazy_totals import LazyMatrix, LazyTotals
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import UNSEEN
from noisychannel.survey.segments import RANKED, Confusion

_RAREST = 1e-6  # An error that is expected less often than this in all the text is not listed.


class _Uses(NamedTuple):
    """How often each clean symbol occurs, ``[row]``."""

    in_totals: Floats  # An error's rate is its total over this.
    in_text: Floats  # Its expected count is its rate times this.


class _Cell(NamedTuple):
    value: float
    row: int
    column: int


def ranked_confusions(channel: Channel, counts: bool = False) -> list[Confusion]:
    """The errors that the parameters expect most often in text like that of training.

    With ``counts``, those that were expected in the training pairs themselves. For a channel that
    ``fit`` has not trained, the likeliest errors for one use of each symbol.
    """
    if not counts and not channel.typical_text.known:
        return _likeliest(channel.lazy_matrix())
    totals = channel.counted_totals() if counts else channel.lazy_totals()
    uses = totals.uses()
    in_text = uses.copy()
    if not counts:
        # The parameters' own uses differ a little, as they expect other swaps than there were.
        occurrences = channel.typical_text.symbol_counts[: len(channel.clean_symbols)]
        in_text[: len(occurrences)] = occurrences
    denominators = _Uses(uses, in_text)
    confusions = [
        *_changes(totals, denominators),
        *_insertions(totals, denominators),
        *_swaps(totals, denominators, channel.tokenizer),
    ]
    confusions.sort(key=lambda confusion: confusion.expected_count, reverse=True)
    return confusions[:RANKED]


def _confusion(
    operation: str, clean: str, noisy: str, rate: float, denominator: float, meaning: str
) -> Confusion:
    count = float(rate * denominator)
    return Confusion(operation, clean, noisy, count, float(denominator), meaning, float(rate))


def _largest(values: Floats, above: float) -> Ints:
    """The flat positions of the largest values, largest first. Rounding does not break ties."""
    kept = np.flatnonzero(values > above)
    rounded = values.ravel()[kept].astype(np.float32)
    return kept[np.argsort(-rounded, kind="stable")[:RANKED]]


def _with_largest(cells: list[_Cell], rows: Ints, part: Floats, above: float) -> list[_Cell]:
    """The largest among some cells and those of more rows. Ties go by their places."""
    at, columns = np.unravel_index(_largest(part, above), part.shape)
    joined = [*cells, *map(_Cell, part[at, columns], rows[at], columns)]
    return sorted(joined, key=lambda cell: (-np.float32(cell.value), cell.row, cell.column))[
        :RANKED
    ]


def _to_beat(cells: list[_Cell], least: float) -> float:
    return cells[-1].value if len(cells) == RANKED else least


def _likeliest(matrix: LazyMatrix) -> list[Confusion]:
    clean = matrix.clean
    outcomes = matrix.only([]).outcomes
    cells: list[_Cell] = []
    done = 0
    for part in matrix.parts():
        rows = done + np.arange(len(part.clean))
        cells = _with_largest(cells, rows, part.errors(), _to_beat(cells, 0))
        done += len(rows)
    confusions = []
    for rate, row, column in cells:
        operation = "substitute" if outcomes[column] else "delete"
        meaning = "one use of the clean symbol"
        confusions.append(_confusion(operation, clean[row], outcomes[column], rate, 1.0, meaning))
    return confusions


def _commonest_errors(totals: LazyTotals) -> list[_Cell]:
    """Rows are made in the order of their errors, until none can hold a cell that is wanted."""
    layout = totals.layout
    order = np.argsort(-totals.sums.errors[: layout.unseen_row], kind="stable")
    cells: list[_Cell] = []
    for rows, errors in totals.parts(order):
        if totals.sums.errors[rows[0]] <= _to_beat(cells, _RAREST):
            break
        errors[np.arange(len(rows)), layout.copies[rows]] = 0
        errors[:, [layout.own, layout.unseen]] = 0
        cells = _with_largest(cells, rows, errors, _to_beat(cells, _RAREST))
    return cells


def _changes(totals: LazyTotals, uses: _Uses) -> Iterator[Confusion]:
    """Substitutions and deletions."""
    layout = totals.layout
    for count, row, column in _commonest_errors(totals):
        deleted = column == layout.deleted
        yield _confusion(
            "delete" if deleted else "substitute",
            layout.clean.symbols[row],
            "" if deleted else layout.noisy.symbols[column],
            count / uses.in_totals[row],
            uses.in_text[row],
            "uses of the clean symbol",
        )


def _insertions(totals: LazyTotals, uses: _Uses) -> Iterator[Confusion]:
    layout = totals.layout
    counts = totals.insertions[layout.known]
    gaps_in_totals = uses.in_totals.sum() + totals.stops
    gaps = uses.in_text.sum() + totals.stops
    for column in _largest(counts, _RAREST):
        noisy = layout.noisy.symbols[column]
        yield _confusion(
            "insert", "", noisy, counts[column] / gaps_in_totals, gaps, "places to insert"
        )


def _swaps(totals: LazyTotals, uses: _Uses, tokenizer: Tokenizer) -> Iterator[Confusion]:
    swaps = totals.swaps
    named = (swaps.first != UNSEEN) & (swaps.second != UNSEEN)
    symbols = totals.layout.clean.symbols
    for at in _largest(np.where(named, swaps.counts, 0.0), _RAREST):
        couple = [symbols[swaps.first[at]], symbols[swaps.second[at]]]
        yield _confusion(
            "swap",
            tokenizer.join(couple),
            tokenizer.join(reversed(couple)),
            swaps.counts[at] / uses.in_totals[swaps.first[at]],
            uses.in_text[swaps.first[at]],
            "uses of the first clean symbol",
        )
