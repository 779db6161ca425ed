"""Hill climbing to the string that best explains a group of copies, under a Markov channel.

A draft's score is the sum over the copies of max(ln Pr[copy | draft], the copy's floor). Each round
scores many moves from one pair of tables for each copy, and makes the best set of them.
"""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, flag, helper, kernel, lean_kernel, whole
from noisychannel.kernels.copy_tables import (
    Copies,
    CopyTables,
    EditProbs,
    changed_log_prob,
    copy_tables,
)
from noisychannel.kernels.move_sets import Offers, best_set
from noisychannel.kernels.moves import SUGGESTING_COPIES, Hints, Moves, moves_to_try

ANY_LENGTH = -1

LEAST_GAIN = 1e-6
_MOST_ROUNDS = 40
_HOPELESS = 40.0  # No one move lifts a copy that is so many nats below its floor.
# Once a move that few copies suggested is so many nats below the rivals' margin, the other copies
# are not asked.
_GIVEN_UP = 4.0
_GAIN_OF_AN_EDIT = 6.0  # About what a copy gains if the draft takes on one of its edits.
# From so many copies, a move that none suggests can be needed only to reach a length.
_MANY_COPIES = 7


class Goal(NamedTuple):
    """What a climb looks for.

    Attributes:
        length: of the string, or ``ANY_LENGTH``.
        margin: a rival is a move that loses at most so many nats for each of its edits.
        stays: whether to leave the draft as it is, and only list its rivals.
    """

    length: int
    margin: float
    stays: bool


@helper
def _score(tables: CopyTables, floors: Floats) -> float:
    total = 0.0
    for copy in range(len(floors)):
        total += max(tables.log_probs[copy], floors[copy])
    return total


@helper
def _growth(moves: Moves, move: int) -> int:
    return int(moves.bounds[move + 1] - moves.bounds[move] - moves.ends[move] + moves.starts[move])


@helper
def _count_bits(bits: int) -> int:
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


@helper
def _edits(moves: Moves, move: int) -> int:
    return int(moves.ends[move] - moves.starts[move] + max(_growth(moves, move), 0))


@helper
def _gain(
    moves: Moves, move: int, least: float, copies: Copies, tables: CopyTables, probs: EditProbs
) -> float:
    """What a move adds to the score; or -inf once the sum so far is below ``least``.

    The copies that suggested it and are still to come are credited in advance.
    """
    span = (moves.starts[move], moves.ends[move])
    text = moves.texts[moves.bounds[move] : moves.bounds[move + 1]]
    gain = 0.0
    for copy in range(len(copies.floors)):
        floor = copies.floors[copy]
        if tables.log_probs[copy] > floor - _HOPELESS:
            after = changed_log_prob(tables, copy, span, text, copies.symbols[copy], probs)
            gain += max(after, floor) - max(tables.log_probs[copy], floor)
        voters_to_come = _count_bits(moves.voters[move] >> min(copy + 1, SUGGESTING_COPIES))
        if gain + voters_to_come * _edits(moves, move) * _GAIN_OF_AN_EDIT < least:
            return -math.inf
    return gain


@lean_kernel
def _fill_gains(
    moves: Moves, wanted: int, margin: float, copies: Copies, tables: CopyTables, probs: EditProbs
) -> None:
    """A move that brings the ``wanted`` growth may be needed however much it loses."""
    best_by_growth = 0.0  # A move may be worth its loss in order to make up for this one.
    for move in range(len(moves.gains)):
        growth = _growth(moves, move)
        least = -(margin + _GIVEN_UP) * math.sqrt(_edits(moves, move)) - best_by_growth
        if growth * wanted > 0 or _count_bits(moves.voters[move]) > 2:
            least = -math.inf
        moves.gains[move] = _gain(moves, move, least, copies, tables, probs)
        if growth and margin:
            best_by_growth = max(best_by_growth, moves.gains[move])


@helper
def _best_gain(moves: Moves, growth: int) -> float:
    best = -math.inf
    for move in range(len(moves.gains)):
        if _growth(moves, move) == growth:
            best = max(best, moves.gains[move])
    return best


@kernel
def _rivals(moves: Moves, wanted: int, goal: Goal) -> Ints:
    """The moves within the margin. With a given length, others must make up for a move's growth."""
    shrinking = _best_gain(moves, -1)
    growing = _best_gain(moves, 1)
    rivals = np.empty(len(moves.gains), np.int64)
    count = 0
    for move in range(len(moves.gains)):
        growth = _growth(moves, move)
        gain = moves.gains[move]
        if gain == -math.inf:
            continue
        if goal.length != ANY_LENGTH and growth:
            gain += abs(growth) * (shrinking if growth > 0 else growing)
        if gain > -goal.margin * math.sqrt(_edits(moves, move)) or growth * wanted > 0:
            rivals[count] = move
            count += 1
    return rivals[:count]


@kernel
def _improvement(moves: Moves, wanted: int, goal: Goal) -> Ints:
    """The best set of moves, which is empty if none helps."""
    rivals = _rivals(moves, wanted, goal)
    offers = Offers(
        starts=np.empty(len(rivals), np.int64),
        ends=np.empty(len(rivals), np.int64),
        growths=np.empty(len(rivals), np.int64),
        gains=np.empty(len(rivals)),
    )
    for at, move in enumerate(rivals):
        offers.starts[at] = moves.starts[move]
        offers.ends[at] = moves.ends[move]
        offers.growths[at] = 0 if goal.length == ANY_LENGTH else _growth(moves, move)
        offers.gains[at] = moves.gains[move] - LEAST_GAIN
    chosen = best_set(offers, wanted)
    for at in range(len(chosen)):
        chosen[at] = rivals[chosen[at]]
    return chosen


@kernel
def _changed(draft: Ints, moves: Moves, chosen: Ints) -> Ints:
    """``chosen`` are in order from the left."""
    length = len(draft)
    for move in chosen:
        length += _growth(moves, move)
    changed = np.empty(length, np.int32)
    written = 0
    kept_from = 0
    for move in chosen:
        for piece in (
            draft[kept_from : moves.starts[move]],
            moves.texts[moves.bounds[move] : moves.bounds[move + 1]],
        ):
            for symbol in piece:
                changed[written] = symbol
                written += 1
        kept_from = moves.ends[move]
    for at in range(kept_from, len(draft)):
        changed[written + at - kept_from] = draft[at]
    return changed


@helper
def _likeliest(moves: Moves, chosen: Ints) -> int:
    """Its place in ``chosen``."""
    best = 0
    for at in range(len(chosen)):
        if moves.gains[chosen[at]] > moves.gains[chosen[best]]:
            best = at
    return best


@helper
def _wanted_growth(draft: Ints, goal: Goal) -> int:
    return 0 if goal.length == ANY_LENGTH else goal.length - len(draft)


@kernel
def _climbed(
    draft: Ints,
    tables: CopyTables,
    copies: Copies,
    probs: EditProbs,
    hints: Hints,
    goal: Goal,
    tries_any_edit: bool,
) -> tuple[Ints, CopyTables, Moves]:
    """The draft at which no set of moves helps, with its tables and its scored moves."""
    rounds = 0 if goal.stays else _MOST_ROUNDS + abs(_wanted_growth(draft, goal))
    while True:
        wanted = _wanted_growth(draft, goal)
        is_thorough = tries_any_edit and (wanted != 0 or len(copies.floors) < _MANY_COPIES)
        moves = moves_to_try(draft, copies, tables, hints, is_thorough)
        _fill_gains(moves, wanted, goal.margin, copies, tables, probs)
        chosen = _improvement(moves, wanted, goal)
        rounds -= 1
        while rounds >= 0 and len(chosen):
            changed = _changed(draft, moves, chosen)
            new_tables = copy_tables(changed, copies, probs)
            nearer = abs(wanted) - abs(_wanted_growth(changed, goal))
            gain = _score(new_tables, copies.floors) - _score(tables, copies.floors)
            if nearer > 0 or (nearer == 0 and gain > LEAST_GAIN / 2):
                draft = changed
                tables = new_tables
                break
            # The moves were not independent, as in a long repeat. So try the best one alone.
            best = _likeliest(moves, chosen)
            chosen = chosen[best : best + (len(chosen) > 1)]
        if rounds < 0 or not len(chosen):
            return draft, tables, moves


@kernel
def climb(
    draft: Ints,
    noisy: Ints,
    offsets: Ints,
    floors: Floats,
    readings: Ints,
    probs: EditProbs,
    hints: Hints,
    goal: Goal,
) -> tuple[Ints, Ints, Floats, Ints, Floats, Ints]:
    """Improve a draft: by what the copies suggest, and then by any single edits too.

    Args:
        noisy: the copies end to end, cut by ``offsets``. The likeliest come first.
        floors: ``[copy]``.
        readings: for each noisy symbol, the clean one that it stands for.

    Returns:
        The draft; where each copy's guide enters each of its rows, ``[copy, gap]``; each
        copy's log-probability; and the rivals: their start, end and text's length, ``[rival, 3]``,
        their gains, and their texts end to end.
    """
    lengths = offsets[1:] - offsets[:-1]
    shape = (len(lengths), lengths.max() + 1)
    copies = Copies(np.zeros(shape, np.int32), np.zeros(shape, np.int32), lengths, floors)
    for copy, length in enumerate(lengths):
        for m in range(length):
            copies.symbols[copy, m + 1] = noisy[offsets[copy] + m]
            copies.readings[copy, m] = readings[noisy[offsets[copy] + m]]

    tables = copy_tables(draft, copies, probs)
    if not goal.stays:
        unbound = Goal(whole(ANY_LENGTH), 0.0, goal.stays)
        draft, tables, _ = _climbed(draft, tables, copies, probs, hints, unbound, flag(False))
    draft, tables, moves = _climbed(draft, tables, copies, probs, hints, goal, flag(True))

    rivals = _rivals(moves, _wanted_growth(draft, goal), goal)
    places = np.empty((len(rivals), 3), np.int64)
    gains = np.empty(len(rivals))
    texts = np.empty(moves.bounds[-1], np.int32)
    written = 0
    for at, move in enumerate(rivals):
        places[at, 0] = moves.starts[move]
        places[at, 1] = moves.ends[move]
        places[at, 2] = moves.bounds[move + 1] - moves.bounds[move]
        gains[at] = moves.gains[move]
        for symbol in moves.texts[moves.bounds[move] : moves.bounds[move + 1]]:
            texts[written] = symbol
            written += 1
    return draft, tables.enters, tables.log_probs, places, gains, texts[:written]
