"""A channel's errors, commonest first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Tokenizer
from noisychannel.channels.channel import Channel
from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.channels.totals import EditTotals
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import UNSEEN

_RANKED = 1000
_RAREST = 1e-6  # An error that is expected less often than this in all the text is not listed.


class Confusion(NamedTuple):
    """One error. ``expected_count`` is ``rate`` times ``denominator``, its chances to happen."""

    operation: str
    clean: str
    noisy: str
    expected_count: float
    denominator: float
    denominator_is: str
    rate: float


def ranked_confusions(channel: Channel, counts: bool = False) -> list[Confusion]:
    """The errors that the parameters expect most often in text like that of training.

    With ``counts``, those that were expected in the training pairs themselves. For a channel that
    ``fit`` has not trained, the likeliest errors for one use of each symbol.
    """
    if not counts and not channel.typical_text.known:
        return _likeliest(channel.confusion_matrix())
    totals = channel.counted_totals() if counts else channel.edit_totals()
    uses = totals.uses()
    if not counts:
        # The parameters' own uses differ a little, as they expect other swaps than there were.
        occurrences = channel.typical_text.symbol_counts[: len(channel.clean_symbols)]
        uses[: len(occurrences)] = occurrences
    confusions = [
        *_changes(totals, uses),
        *_insertions(totals, uses.sum() + totals.stops),
        *_swaps(totals, uses, channel.tokenizer),
    ]
    confusions.sort(key=lambda confusion: confusion.expected_count, reverse=True)
    return confusions[:_RANKED]


def _confusion(
    operation: str, clean: str, noisy: str, rate: float, denominator: float, meaning: str
) -> Confusion:
    count = float(rate * denominator)
    return Confusion(operation, clean, noisy, count, float(denominator), meaning, float(rate))


def _largest(values: Floats, above: float) -> Ints:
    """The flat positions of the largest values, largest first. Rounding does not break ties."""
    kept = np.flatnonzero(values > above)
    rounded = values.ravel()[kept].astype(np.float32)
    return kept[np.argsort(-rounded, kind="stable")[:_RANKED]]


def _likeliest(matrix: ConfusionMatrix) -> list[Confusion]:
    errors = matrix.errors()
    confusions = []
    for row, column in zip(*np.unravel_index(_largest(errors, 0), errors.shape), strict=True):
        noisy = matrix.outcomes[column]
        operation = "substitute" if noisy else "delete"
        meaning = "one use of the clean symbol"
        confusions.append(
            _confusion(operation, matrix.clean[row], noisy, errors[row, column], 1.0, meaning)
        )
    return confusions


def _changes(totals: EditTotals, uses: Floats) -> Iterator[Confusion]:
    """Substitutions and deletions, at their rates in ``totals``, over ``uses``, ``[row]``."""
    layout = totals.layout
    errors = totals.fates.copy()
    errors[np.arange(len(errors)), layout.copies] = 0
    errors[:, [layout.own, layout.unseen]] = 0
    errors[layout.unseen_row] = 0
    uses_in_totals = totals.uses()
    for row, column in zip(*np.unravel_index(_largest(errors, _RAREST), errors.shape), strict=True):
        deleted = column == layout.deleted
        yield _confusion(
            "delete" if deleted else "substitute",
            layout.clean.symbols[row],
            "" if deleted else layout.noisy.symbols[column],
            errors[row, column] / uses_in_totals[row],
            uses[row],
            "uses of the clean symbol",
        )


def _insertions(totals: EditTotals, gaps: float) -> Iterator[Confusion]:
    layout = totals.layout
    counts = totals.insertions[layout.known]
    gaps_in_totals = totals.gaps()
    for column in _largest(counts, _RAREST):
        noisy = layout.noisy.symbols[column]
        yield _confusion(
            "insert", "", noisy, counts[column] / gaps_in_totals, gaps, "places to insert"
        )


def _swaps(totals: EditTotals, uses: Floats, tokenizer: Tokenizer) -> Iterator[Confusion]:
    swaps = totals.swaps
    named = (swaps.first != UNSEEN) & (swaps.second != UNSEEN)
    symbols = totals.layout.clean.symbols
    uses_in_totals = totals.uses()
    for at in _largest(np.where(named, swaps.counts, 0.0), _RAREST):
        couple = [symbols[swaps.first[at]], symbols[swaps.second[at]]]
        yield _confusion(
            "swap",
            tokenizer.join(couple),
            tokenizer.join(reversed(couple)),
            swaps.counts[at] / uses_in_totals[swaps.first[at]],
            uses[swaps.first[at]],
            "uses of the first clean symbol",
        )
