"""G, Q and S with labels, for people to read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Alphabet
from noisychannel.channels.insertion_counts import InsertionCounts
from noisychannel.channels.lazy_totals import LazyTotals
from noisychannel.channels.scores import EditScores
from noisychannel.channels.totals import EditTotals, normalise_rows
from noisychannel.kernels.compiler import Floats
from noisychannel.trellis.tables import as_probs


class Probabilities(NamedTuple):
    """A channel's three distributions. Unseen symbols are left out, and the rest sum to 1.

    Attributes:
        G: for M*, ``{number of insertions: p}``. For the other channels, the choice at a position:
            ``insert`` and choose again, ``move`` on by S, or ``swap`` two symbols.
        Q: ``{inserted symbol: p}``.
        S: ``{clean symbol: {noisy symbol: p}}``, with copies, and with ``""`` for deletion.
    """

    G: dict[int, float] | dict[str, float]
    Q: dict[str, float]
    S: dict[str, dict[str, float]]


def _labelled(labels: Sequence[str], weights: Floats) -> dict[str, float]:
    return dict(zip(labels, normalise_rows(weights.copy()).tolist(), strict=True))


def insertion_numbers(G: InsertionCounts, length: int) -> dict[int, float]:
    (probs,) = G.probs([length])
    return dict(enumerate(probs.tolist()))


def _choices(insert: float, move: float, swap: float) -> dict[str, float]:
    weights = {"insert": insert, "move": move}
    if swap:
        weights["swap"] = swap
    return _labelled(list(weights), np.array(list(weights.values())))


def on_average(totals: EditTotals) -> Probabilities:
    """Over all positions. G counts a string's stopping as moving on."""
    choices = _choices(
        insert=totals.insertions.sum(),
        move=totals.fates.sum() + totals.stops,
        swap=totals.swaps.counts.sum(),
    )
    # Swaps are in G here, so S must not count them again as substitutions.
    moves = totals._replace(swaps=totals.swaps.none())
    matrix = moves.confusion_matrix(LazyTotals.of(totals).copied_outside(), counts=False)
    return Probabilities(choices, _labelled(matrix.noisy, matrix.inserted), matrix.to_dict())


def at_position(
    edits: EditScores, clean: Sequence[str], position: int, state: int, noisy: Alphabet
) -> Probabilities:
    """From the ``normalised`` scores of one clean string. At its end, S is empty."""
    known = slice(0, len(noisy))
    row = position * edits.states + state if edits.memory else position
    copy = float(as_probs(edits.copy)[row])
    substitution = as_probs(edits.substitution[row])
    deletion = float(as_probs(edits.deletion)[row])
    G: dict[int, float] | dict[str, float]
    if edits.G is None:
        insertion = as_probs(edits.insertion[row])
        swap = 0.0 if edits.swap is None else float(as_probs(edits.swap)[row])
        G = _choices(insertion.sum(), copy + substitution.sum() + deletion, swap)
    else:
        insertion = as_probs(edits.insertion)
        G = insertion_numbers(edits.G, len(clean))
    S = {}
    if position < len(clean):
        symbol = clean[position]
        fates = dict(zip(noisy.symbols, substitution[known], strict=True))
        fates[symbol] = fates.get(symbol, 0.0) + copy
        fates[""] = deletion
        S[symbol] = _labelled(list(fates), np.array(list(fates.values())))
    return Probabilities(G, _labelled(noisy.symbols, insertion[known]), S)
