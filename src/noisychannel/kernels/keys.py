"""Numbering of characters, rows of integers and windows of symbols, by hashing.

A *key* is a row of int32. A hash table is an array of *slots*, each of which is empty or holds the
number of a key; a collision goes on to the next slot. Strings lie end to end in ``ids``, cut by
``offsets``. Some indices are cast to unsigned, which spares them Numba's test for a negative one.
"""

import numpy as np

from noisychannel.kernels.compiler import Ints, helper, kernel, lean_kernel

UNSEEN = -1  # A symbol outside an alphabet. As an index, it reads a table's last entry.
BOUNDARY = -2  # What lies beyond either end of a string.

_EMPTY_SLOT = -1
_ABOVE_ZERO = 3  # Added to a value before it is hashed, so that even BOUNDARY is positive.
_FEWEST_SLOTS = 16
_FIRST_ROOM = 4096  # Keys, in a table that grows as it fills.
_MOST_DIRECT_SLOTS = 2**24
_BOUNDARY_DIGIT = 0  # In a packed window. A symbol's digit is its id plus 1.
_TERMINATOR = 0  # The code point after each string.


@helper
def mixed(state: np.uint64, value: int) -> np.uint64:
    """A hash's state after one more value."""
    state = (state + np.uint64(value + _ABOVE_ZERO)) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> np.uint64(29))


@helper
def probe(slots: Ints, keys: Ints, source: Ints, start: int) -> int:
    """The slot of the key at ``source[start:]``, or the empty one where it belongs."""
    width = keys.shape[1]
    state = np.uint64(0)
    for column in range(width):
        state = state * np.uint64(1_000_003) + np.uint64(source[start + column] + _ABOVE_ZERO)
    mask = len(slots) - 1
    at = int(np.int64(mixed(state, 0) >> np.uint64(8)) & mask)
    while slots[at] != _EMPTY_SLOT:
        differing_bits = 0
        for column in range(width):
            differing_bits |= keys[slots[at], column] ^ source[start + column]
        if not differing_bits:
            break
        at = (at + 1) & mask
    return at


def hash_table(keys: Ints, room: int) -> Ints:
    """Slots that lead to each of the distinct ``keys``, with space for ``room`` keys in all."""
    size = 1 << max(2 * room - 1, _FEWEST_SLOTS - 1).bit_length()
    slots = np.full(size, _EMPTY_SLOT, np.int32)
    _fill_slots(slots, keys, keys.ravel())
    return slots


@lean_kernel
def _fill_slots(slots: Ints, keys: Ints, flat: Ints) -> None:
    for row in range(len(keys)):
        slots[probe(slots, keys, flat, row * keys.shape[1])] = row


def _number(source: Ints, starts: Ints, width: int) -> tuple[Ints, Ints]:
    """An id for each key ``source[start : start + width]``, and the distinct keys."""
    ids = np.empty(len(starts), np.int32)
    keys = np.empty((len(starts), width), np.int32)
    room = min(len(starts), _FIRST_ROOM)
    count = 0
    done = 0
    while done < len(starts):
        slots = hash_table(keys[:count], room)
        more, count = _number_some(source, starts[done:], slots, keys[:room], count, ids[done:])
        done += more
        room *= 4
    return ids, keys[:count].copy()


@lean_kernel
def _number_some(
    source: Ints, starts: Ints, slots: Ints, keys: Ints, count: int, ids: Ints
) -> tuple[int, int]:
    """Until ``keys`` is full. Returns how many were numbered, and how many keys there are now."""
    done = 0
    while done < len(starts) and count < len(keys):
        at = probe(slots, keys, source, starts[done])
        if slots[at] == _EMPTY_SLOT:
            slots[at] = count
            for column in range(keys.shape[1]):
                keys[count, column] = source[starts[done] + column]
            count += 1
        ids[done] = slots[at]
        done += 1
    return done, count


def number_rows(rows: Ints) -> tuple[Ints, Ints]:
    """An id for each of the ``[row, column]``, in order of appearance, and the distinct rows."""
    width = rows.shape[1]
    flat = np.ascontiguousarray(rows, np.int32).ravel()
    return _number(flat, np.arange(len(rows)) * width, width)


@lean_kernel
def _number_packed_windows(
    ids: Ints,
    offsets: Ints,
    right: int,
    bits: int,
    slots: Ints,
    distinct: Ints,
    at_position: Ints,
    at_end: Ints,
) -> int:
    """``number_windows`` for windows that, at ``bits`` a symbol, can index the ``slots`` directly.

    The ``distinct`` windows come packed, with the leftmost symbol in the highest digit. Returns how
    many there are.
    """
    mask = len(slots) - 1
    count = 0
    for string in range(len(at_end)):
        start = offsets[string]
        end = offsets[string + 1]
        packed = 0  # All boundaries.
        for newest in range(start, end + right + 1):
            digit = ids[np.uint64(newest)] + 1 if newest < end else _BOUNDARY_DIGIT
            packed = ((packed << bits) | digit) & mask
            centre = newest - right
            if centre < start:
                continue
            if slots[np.uint64(packed)] == _EMPTY_SLOT:
                slots[packed] = count
                distinct[count] = packed
                count += 1
            if centre < end:
                at_position[np.uint64(centre)] = slots[np.uint64(packed)]
        at_end[string] = slots[packed]
    return count


def _unpacked(packed: Ints, width: int, bits: int) -> Ints:
    """The symbols of packed windows, ``[window, width]``."""
    shifts = bits * np.arange(width - 1, -1, -1, dtype=np.int32)
    digits = (packed[:, None] >> shifts) & (2**bits - 1)
    return np.where(digits == _BOUNDARY_DIGIT, BOUNDARY, digits - 1)


@kernel
def _padded(ids: Ints, offsets: Ints, left: int, right: int) -> tuple[Ints, Ints]:
    """The strings with boundaries between them, and where each window starts.

    The windows of all positions come first, then the one past each string's end.
    """
    strings = len(offsets) - 1
    gap = max(left, right + 1)
    padded = np.full(len(ids) + (strings + 1) * gap, BOUNDARY, np.int32)
    starts = np.empty(len(ids) + strings, np.int64)
    for string in range(strings):
        shift = (string + 1) * gap
        for position in range(offsets[string], offsets[string + 1]):
            padded[position + shift] = ids[position]
            starts[position] = position + shift - left
        starts[len(ids) + string] = offsets[string + 1] + shift - left
    return padded, starts


def number_windows(ids: Ints, offsets: Ints, left: int, right: int) -> tuple[Ints, Ints, Ints]:
    """Number the window around each position, and the one just past each string's end.

    Returns ``[position]``, ``[string]``, and the distinct windows, ``[window, left + 1 + right]``.
    """
    width = left + 1 + right
    largest_digit = int(ids.max(initial=0)) + 1
    bits = largest_digit.bit_length()
    if 2 ** (bits * width) <= min(4 * len(ids), _MOST_DIRECT_SLOTS):
        slots = np.full(2 ** (bits * width), _EMPTY_SLOT, np.int32)
        packed = np.empty_like(slots)
        numbers = (np.empty(len(ids), np.int32), np.empty(len(offsets) - 1, np.int32))
        count = _number_packed_windows(ids, offsets, right, bits, slots, packed, *numbers)
        return *numbers, _unpacked(packed[:count], width, bits)
    padded, starts = _padded(ids, offsets, left, right)
    both, windows = _number(padded, starts, width)
    return both[: len(ids)], both[len(ids) :], windows


@kernel
def find_views(slots: Ints, keys: Ints, views: Ints, windows: Ints) -> Ints:
    """The number of each window's key at each level, ``[window, level]``; -1 where there is none.

    A key is the level, then ``views[level, offset, symbol]`` for each symbol of the window.
    """
    found = np.empty((len(windows), len(views)), np.int32)
    key = np.empty(keys.shape[1], np.int32)
    for level in range(len(views)):
        key[0] = level
        for window in range(len(windows)):
            for offset in range(windows.shape[1]):
                key[offset + 1] = views[level, offset, windows[window, offset]]
            found[window, level] = slots[probe(slots, keys, key, 0)]
    return found


def split_characters(codes: Ints, strings: int) -> tuple[Ints, Ints, Ints]:
    """From code points with 0 after each string: symbol ids, offsets, and the codes that occur."""
    id_by_code = np.zeros(int(codes.max()) + 1, np.int32)
    _mark(codes, id_by_code)
    id_by_code[_TERMINATOR] = 0
    present = np.flatnonzero(id_by_code)
    id_by_code[present] = np.arange(len(present))
    ids = np.empty(len(codes), np.int32)
    offsets = np.zeros(strings + 1, np.int64)
    _translate(codes, id_by_code, ids, offsets)
    return ids[: offsets[-1]], offsets, present


@lean_kernel
def _mark(codes: Ints, marks: Ints) -> None:
    for code in codes:
        marks[code] = 1


@lean_kernel
def _translate(codes: Ints, id_by_code: Ints, ids: Ints, offsets: Ints) -> None:
    size = 0
    string = 0
    for code in codes:
        # Both are written every time, and overwritten if wrong, so that the loop needs no jump.
        ids[np.uint64(size)] = id_by_code[code]
        offsets[np.uint64(string + 1)] = size
        if code == _TERMINATOR:
            string += 1
        else:
            size += 1


@kernel
def take_strings(ids: Ints, offsets: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The ids and offsets of the ``chosen`` strings, in that order."""
    taken_offsets = np.empty(len(chosen) + 1, np.int64)
    taken_offsets[0] = 0
    for at, string in enumerate(chosen):
        taken_offsets[at + 1] = taken_offsets[at] + offsets[string + 1] - offsets[string]
    taken = np.empty(taken_offsets[len(chosen)], np.int32)
    for at, string in enumerate(chosen):
        for position in range(offsets[string + 1] - offsets[string]):
            taken[taken_offsets[at] + position] = ids[offsets[string] + position]
    return taken, taken_offsets


@kernel
def hash_strings(ids: Ints, offsets: Ints, symbol_hashes: Ints, seed: int) -> Ints:
    """A 31-bit hash of each string. Saved counts are in blocks made from it, so it is fixed."""
    hashes = np.empty(len(offsets) - 1, np.int64)
    for string in range(len(hashes)):
        state = mixed(np.uint64(0), seed)
        for position in range(offsets[string], offsets[string + 1]):
            state = mixed(state, symbol_hashes[ids[position]])
        hashes[string] = mixed(state, 0) >> np.uint64(64 - 31)
    return hashes
