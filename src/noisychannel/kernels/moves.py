"""The changes to a draft that are worth scoring."""

from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, helper, kernel, lean_kernel, whole
from noisychannel.kernels.copy_tables import Copies, CopyTables

NO_SYMBOL = -1
# A copy suggests its differences from the draft in pieces of four sizes: each edit, each run of
# edits, runs that lie close together, and the edits of one word.
_EDITS, _RUNS, _CLUSTERS, _WORDS = range(4)
_COPIES_WITHIN_A_CLUSTER = 3
SUGGESTING_COPIES = 8  # More would make the time quadratic in the copies.
_LONGEST_MOVE = 80
_HASH_FACTOR = 1_000_003


class Moves(NamedTuple):
    """Move k puts ``texts[bounds[k] : bounds[k + 1]]`` in the place of ``draft[start:end]``."""

    starts: Ints  # [move]
    ends: Ints  # [move]
    bounds: Ints  # [move + 1]
    texts: Ints
    voters: Ints  # [move], a bit for each copy that suggested it
    gains: Floats  # [move], for the caller to fill


class Hints(NamedTuple):
    """What to try where no copy suggests anything. Rows are padded with ``NO_SYMBOL``."""

    explanations: Ints  # [noisy symbol, rank], the clean symbols that it likeliest came from
    often_lost: Ints  # [rank], the clean symbols that are deleted most
    separator: int  # The symbol between words, or ``NO_SYMBOL``.


class _Collection(NamedTuple):
    moves: Moves
    size: Ints  # [1], the moves so far
    # An open hash table of the moves so far, in which the key 0 is an empty slot.
    keys: Ints
    numbers: Ints


@helper
def _number_of(found: _Collection, start: int, end: int, text: Ints) -> int:
    """A new move gets the next number."""
    key = (start + 1) * _HASH_FACTOR + end
    for symbol in text:
        key = key * _HASH_FACTOR + symbol + 1
    key = 2 * key + 1
    slot = (key * _HASH_FACTOR >> 20) & (len(found.keys) - 1)
    while found.keys[slot] != key and found.keys[slot] != 0:
        slot = (slot + 1) & (len(found.keys) - 1)
    if found.keys[slot] == 0:
        found.keys[slot] = key
        found.numbers[slot] = found.size[0]
    return int(found.numbers[slot])


@lean_kernel
def _add(found: _Collection, draft: Ints, start: int, end: int, text: Ints, voter: int) -> None:
    """Add a move in its one standard form: as short as it can be, and as far to the left."""
    first = 0
    stop = len(text)
    while start < end and first < stop and draft[end - 1] == text[stop - 1]:
        end -= 1
        stop -= 1
    while start < end and first < stop and draft[start] == text[first]:
        start += 1
        first += 1
    size = stop - first
    if not 0 < max(size, end - start) <= _LONGEST_MOVE:
        return
    moves = found.moves
    move = found.size[0]
    kept = moves.texts[moves.bounds[move] : moves.bounds[move] + size]
    shift = 0
    while start > 0 and (size == 0 or start == end):
        last = draft[end - 1] if size == 0 else text[first + (size - 1 - shift) % size]
        if draft[start - 1] != last:
            break
        start -= 1
        end -= 1
        shift += 1
    for at in range(size):
        kept[at] = text[first + (at - shift) % size]
    number = _number_of(found, start, end, kept)
    if number < move:
        moves.voters[number] |= voter
    else:
        moves.starts[move] = start
        moves.ends[move] = end
        moves.bounds[move + 1] = moves.bounds[move] + size
        moves.voters[move] = voter
        found.size[0] += 1


@helper
def _ends_a_piece(size: int, copied: int, symbol: int, hints: Hints) -> bool:
    """After so many copies in a row, of which ``symbol`` is the last."""
    if size == _WORDS:
        return symbol == hints.separator
    return copied > (_COPIES_WITHIN_A_CLUSTER if size == _CLUSTERS else 0)


@lean_kernel
def _add_suggestions(
    found: _Collection, draft: Ints, reading: Ints, tables: CopyTables, copy: int, hints: Hints
) -> None:
    """The differences of one copy, given its guide."""
    vote = whole(1 << copy)
    enters = tables.enters[copy]
    leaves = tables.leaves[copy]
    for n in range(len(draft) + 1):
        for m in range(enters[n], leaves[n]):
            _add(found, draft, n, n, reading[m : m + 1], vote)
        if n < len(draft) and (enters[n + 1] == leaves[n] or reading[leaves[n]] != draft[n]):
            _add(found, draft, n, n + 1, reading[leaves[n] : enters[n + 1]], vote)
    for size in range(_RUNS, _WORDS + (hints.separator != NO_SYMBOL)):
        start = 0
        copied = 0
        differs = False
        for n in range(len(draft) + 1):
            is_last = n == len(draft)
            is_copy = not is_last and enters[n + 1] > leaves[n] and reading[leaves[n]] == draft[n]
            if leaves[n] > enters[n] or not (is_copy or is_last):
                differs = True
                copied = 0
            copied += is_copy
            if is_last or (is_copy and _ends_a_piece(size, copied, draft[n], hints)):
                if differs:
                    _add(found, draft, start, n, reading[enters[start] : leaves[n]], vote)
                start = n + 1
                differs = False


@lean_kernel
def _add_single_edits(found: _Collection, draft: Ints, emitted: Ints, hints: Hints) -> None:
    """At each place. ``emitted`` is the noisy symbol that one copy has there, ``[position]``."""
    unasked = whole(0)
    for n in range(len(draft) + 1):
        for at in range(len(hints.often_lost)):
            _add(found, draft, n, n, hints.often_lost[at : at + 1], unasked)
        if n < len(draft):
            _add(found, draft, n, n + 1, draft[:0], unasked)
            _add(found, draft, n, n, draft[n : n + 1], unasked)
            explanations = hints.explanations[emitted[n]]
            for at in range(len(explanations)):
                if explanations[at] != NO_SYMBOL:
                    _add(found, draft, n, n + 1, explanations[at : at + 1], unasked)


@kernel
def moves_to_try(
    draft: Ints, copies: Copies, tables: CopyTables, hints: Hints, is_thorough: bool
) -> Moves:
    """What the first copies suggest; and then, if ``is_thorough``, single edits everywhere."""
    suggesting = min(len(copies.lengths), SUGGESTING_COPIES)
    gaps = len(draft) + 1
    singles = gaps * (len(hints.often_lost) + hints.explanations.shape[1] + 2) * is_thorough
    most = singles + (_WORDS + 1) * (suggesting * gaps + copies.lengths[:suggesting].sum())
    moves = Moves(
        starts=np.empty(most, np.int32),
        ends=np.empty(most, np.int32),
        bounds=np.empty(most + 1, np.int32),
        texts=np.empty(most, np.int32),
        voters=np.empty(most, np.int32),
        gains=np.empty(most),
    )
    moves.bounds[0] = 0
    slots = 2
    while slots <= most:
        slots *= 2
    found = _Collection(
        moves, np.zeros(1, np.int64), np.zeros(slots, np.int64), np.empty(slots, np.int32)
    )
    for copy in range(suggesting):
        reading = copies.readings[copy, : copies.lengths[copy]]
        _add_suggestions(found, draft, reading, tables, copy, hints)
    if is_thorough:
        emitted = np.empty(len(draft), np.int32)
        for n in range(len(draft)):
            emitted[n] = copies.symbols[0, tables.enters[0, n + 1]]
        _add_single_edits(found, draft, emitted, hints)
    count = found.size[0]
    return Moves(
        moves.starts[:count],
        moves.ends[:count],
        moves.bounds[: count + 1],
        moves.texts,
        moves.voters[:count],
        moves.gains[:count],
    )
