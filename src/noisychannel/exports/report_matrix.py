"""The part of a confusion matrix that the report shows, cell by cell."""

from typing import NamedTuple

import numpy as np

from noisychannel.channels.channel import Channel
from noisychannel.channels.confusion import ConfusionMatrix, largest_in_order
from noisychannel.channels.totals import normalise_rows
from noisychannel.exports.colour_scale import SEEN, ColourScale
from noisychannel.exports.insertions import insertion_rate
from noisychannel.exports.segments import symbol_uses
from noisychannel.kernels.compiler import Floats, Ints

SHADES = 8
_WHOLE_UP_TO = 32  # A larger alphabet's matrix is mostly empty, so only its dense part is drawn.
_DRAWN_OF_MORE = 24
_LISTED_SYMBOLS = 200
_LISTED_OUTCOMES = 5
_MOST_CELLS = 4_000_000


class Cell(NamedTuple):
    """``clean`` becomes ``noisy``. The one is empty for an insertion, the other for a deletion."""

    clean: str
    noisy: str
    probability: float
    seen: float | None  # The count in the training pairs, if there were any.
    shade: int

    @property
    def kind(self) -> str:
        if self.clean == self.noisy:
            return "copy"
        if not self.probability:
            return "never"
        return "smoothed" if self.seen is not None and self.seen < SEEN else "counted"


class MatrixRow(NamedTuple):
    clean: str
    uses: float
    error_rate: float
    cells: list[Cell]


class MatrixView(NamedTuple):
    """What the report shows.

    Attributes:
        drawn: the rows of the heat map, whose last cells are deletions.
        inserted: its last row, with the probability at each place to insert.
        listed: more rows, each with only its likeliest errors.
        error_share: of all substitutions and deletions, the share that is drawn.
    """

    drawn: list[MatrixRow]
    inserted: list[Cell]
    listed: list[MatrixRow]
    scale: ColourScale
    error_share: float
    is_cut: bool
    has_counts: bool


def _drawn_columns(expected_errors: Floats) -> Ints:
    """The noisy symbols with the most errors, among which is each row's likeliest."""
    by_symbol = expected_errors[:, :-1]
    if by_symbol.shape[1] <= _WHOLE_UP_TO:
        return np.arange(by_symbol.shape[1])
    totals = by_symbol.sum(axis=0)
    totals[by_symbol.argmax(axis=1)] += totals.max()
    return largest_in_order(totals, _DRAWN_OF_MORE)


class _Rows:
    """The clean symbols with the most errors in the typical text, in alphabetical order."""

    def __init__(self, channel: Channel, counts: bool) -> None:
        by_symbol = symbol_uses(channel)
        matrix = channel.lazy_matrix(counts)
        uses = np.array([by_symbol[symbol] for symbol in matrix.clean])
        errors = matrix.error_totals() * (1 if counts else uses)
        affordable = max(_MOST_CELLS // (len(channel.noisy_symbols) + 1), _WHOLE_UP_TO)
        chosen = largest_in_order(errors, min(_LISTED_SYMBOLS, affordable))
        self.all_errors = float(errors.sum())
        self.uses = uses[chosen]
        self.matrix = matrix.only(np.array(matrix.clean, object)[chosen].tolist())
        normalise_rows(self.matrix.values)
        normalise_rows(self.matrix.inserted)
        self.errors = self.matrix.errors()
        self.expected_errors = self.errors * self.uses[:, None]
        self.scale = ColourScale.of(self.errors, self.uses)
        self.counted: ConfusionMatrix | None = None
        if channel.training_counts is not None:
            self.counted = channel.lazy_matrix(counts=True).only(self.matrix.clean)

    def row(self, row: int, columns: Ints) -> MatrixRow:
        clean = self.matrix.clean[row]
        outcomes = self.matrix.outcomes
        probabilities = self.matrix.values[row, columns]
        cells = []
        for column, probability, shade in zip(
            columns, probabilities, self.scale.shades(probabilities, SHADES), strict=True
        ):
            count = None if self.counted is None else float(self.counted.values[row, column])
            cells.append(Cell(clean, outcomes[column], float(probability), count, int(shade)))
        return MatrixRow(clean, float(self.uses[row]), float(self.errors[row].sum()), cells)

    def likeliest_errors(self, row: int) -> Ints:
        likeliest = np.argsort(-self.errors[row], kind="stable")[:_LISTED_OUTCOMES]
        return np.asarray(likeliest[self.errors[row, likeliest] > 0])

    def inserted(self, columns: Ints, rate: float) -> list[Cell]:
        probabilities = rate * self.matrix.inserted
        shades = self.scale.shades(probabilities, SHADES)
        cells = []
        for at in columns:
            count = None if self.counted is None else float(self.counted.inserted[at])
            cells.append(
                Cell("", self.matrix.noisy[at], float(probabilities[at]), count, int(shades[at]))
            )
        return cells


def matrix_view(channel: Channel, counts: bool) -> MatrixView:
    """With ``counts``, the probabilities are the training pairs' relative frequencies."""
    rows = _Rows(channel, counts)
    by_row = rows.expected_errors.sum(axis=1)
    drawn = largest_in_order(
        by_row, _WHOLE_UP_TO if len(by_row) <= _WHOLE_UP_TO else _DRAWN_OF_MORE
    )
    symbols = _drawn_columns(rows.expected_errors[drawn])
    columns = np.append(symbols, len(rows.matrix.noisy))
    drawn_errors = float(rows.expected_errors[np.ix_(drawn, columns)].sum())
    most_errors_first = np.argsort(-by_row, kind="stable").tolist()
    return MatrixView(
        drawn=[rows.row(row, columns) for row in drawn],
        inserted=rows.inserted(symbols, insertion_rate(channel)),
        listed=[rows.row(row, rows.likeliest_errors(row)) for row in most_errors_first],
        scale=rows.scale,
        error_share=min(drawn_errors / (rows.all_errors or 1), 1.0),
        is_cut=len(drawn) < len(channel.clean_symbols) or len(symbols) < len(rows.matrix.noisy),
        has_counts=rows.counted is not None,
    )
