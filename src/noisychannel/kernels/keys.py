"""Numbering of characters, rows of integers and windows of symbols, by hashing."""

import numpy as np

from noisychannel.kernels.compiler import Ints, helper, kernel

UNSEEN = -1  # A symbol outside an alphabet. As an index, it reads a table's last entry.
BOUNDARY = -2  # What lies beyond either end of a string.


@helper
def mixed(state: np.uint64, value: int) -> np.uint64:
    state = (state + np.uint64(value + 3)) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> np.uint64(29))


@helper
def _probe(slots: Ints, keys: Ints, source: Ints, start: int) -> int:
    """The slot of the key at ``source[start:]``, or the empty one where it belongs."""
    width, state = keys.shape[1], np.uint64(0)
    for column in range(width):
        state = state * np.uint64(1_000_003) + np.uint64(source[start + column] + 3)
    at = int(np.int64(mixed(state, 0) >> np.uint64(8)) & (len(slots) - 1))
    while slots[at] >= 0:
        differ = 0
        for column in range(width):
            differ |= keys[slots[at], column] ^ source[start + column]
        if not differ:
            break
        at = (at + 1) & (len(slots) - 1)
    return at


@kernel
def hash_table(keys: Ints, room: int) -> Ints:
    """Slots that lead to each of the distinct ``keys``, with space for ``room`` keys in all."""
    size = 16
    while size < 2 * room:
        size *= 2
    slots, flat = np.full(size, -1, np.int32), keys.ravel()
    for row in range(len(keys)):
        slots[_probe(slots, keys, flat, row * keys.shape[1])] = row
    return slots


@kernel
def _number(source: Ints, starts: Ints, width: int) -> tuple[Ints, Ints]:
    """An id for each key ``source[start : start + width]``, and the distinct keys."""
    ids, keys = np.empty(len(starts), np.int32), np.empty((len(starts), width), np.int32)
    count, room = 0, min(len(starts), 4096)
    slots = hash_table(keys[:0], room)
    done = 0
    while done < len(starts):
        while done < len(starts) and count < room:
            at = _probe(slots, keys, source, starts[done])
            if slots[at] < 0:
                slots[at] = count
                for column in range(width):
                    keys[count, column] = source[starts[done] + column]
                count += 1
            ids[done] = slots[at]
            done += 1
        if done < len(starts):
            room *= 4
            slots = hash_table(keys[:count], room)
    return ids, keys[:count].copy()


def number_rows(rows: Ints) -> tuple[Ints, Ints]:
    """An id for each of the ``[row, column]``, in order of appearance, and the distinct rows."""
    flat = np.ascontiguousarray(rows, np.int32).ravel()
    return _number(flat, np.arange(len(rows)) * rows.shape[1], rows.shape[1])


@kernel
def _number_few_windows(
    ids: Ints, offsets: Ints, left: int, right: int, bits: int
) -> tuple[Ints, Ints, Ints]:
    """For windows that, at ``bits`` a symbol, are small enough to index a table directly."""
    width, strings = left + 1 + right, len(offsets) - 1
    inside, ends = np.empty(len(ids), np.int32), np.empty(strings, np.int32)
    numbers, keys, count = (
        np.full(1 << bits * width, -1, np.int32),
        np.empty(1 << bits * width, np.int32),
        0,
    )
    for string in range(strings):
        start, end, key = offsets[string], offsets[string + 1], 0
        for ahead in range(start, end + right + 1):
            key = (key << bits | (ids[np.uint64(ahead)] + 1 if ahead < end else 0)) & (
                len(numbers) - 1
            )
            if ahead - right < start:
                continue
            if numbers[np.uint64(key)] < 0:
                numbers[key], keys[count], count = count, key, count + 1
            if ahead - right < end:
                inside[np.uint64(ahead - right)] = numbers[np.uint64(key)]
        ends[string] = numbers[key]
    windows = np.empty((count, width), np.int32)
    for number in range(count):
        for offset in range(width):
            digit = keys[number] >> bits * (width - 1 - offset) & ((1 << bits) - 1)
            windows[number, offset] = digit - 1 if digit else BOUNDARY
    return inside, ends, windows


@kernel
def _padded(ids: Ints, offsets: Ints, left: int, right: int) -> tuple[Ints, Ints]:
    """The strings with boundaries between them, and where each window starts."""
    strings, gap = len(offsets) - 1, max(left, right + 1)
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
    bits, width = (int(ids.max(initial=0)) + 1).bit_length(), left + 1 + right
    if 2 ** (bits * width) <= min(4 * len(ids), 2**24):
        return _number_few_windows(ids, offsets, left, right, bits)
    numbers, windows = _number(*_padded(ids, offsets, left, right), width)
    return numbers[: len(ids)], numbers[len(ids) :], windows


@kernel
def find_views(slots: Ints, keys: Ints, views: Ints, windows: Ints) -> Ints:
    """Each window's key at each level, ``[window, level]``; -1 where there is none.

    A key is the level, then ``views[level, offset, symbol]`` for each symbol of the window.
    """
    found = np.empty((len(windows), len(views)), np.int32)
    key = np.empty(keys.shape[1], np.int32)
    for level in range(len(views)):
        key[0] = level
        for window in range(len(windows)):
            for offset in range(windows.shape[1]):
                key[offset + 1] = views[level, offset, windows[window, offset]]
            found[window, level] = slots[_probe(slots, keys, key, 0)]
    return found


@kernel
def split_characters(codes: Ints, strings: int) -> tuple[Ints, Ints, Ints]:
    """From code points with 0 after each string: symbol ids, offsets, and the codes that occur."""
    numbers = np.zeros(np.int64(codes.max()) + 1, np.int32)
    for code in codes:
        numbers[code] = 1
    numbers[0] = 0
    present = np.flatnonzero(numbers)
    for number, code in enumerate(present):
        numbers[code] = number
    ids, offsets = np.empty(len(codes), np.int32), np.zeros(strings + 1, np.int64)
    size = string = np.uint64(0)
    for code in codes:
        ids[size] = numbers[code]
        offsets[string + np.uint64(1)] = size
        size += np.uint64(code != 0)
        string += np.uint64(code == 0)
    return ids[:size], offsets, present


@kernel
def take_strings(ids: Ints, offsets: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    kept = np.zeros(len(chosen) + 1, np.int64)
    for at, string in enumerate(chosen):
        kept[at + 1] = kept[at] + offsets[string + 1] - offsets[string]
    taken = np.empty(kept[-1], np.int32)
    for at, string in enumerate(chosen):
        for position in range(kept[at + 1] - kept[at]):
            taken[kept[at] + position] = ids[offsets[string] + position]
    return taken, kept


@kernel
def hash_strings(ids: Ints, offsets: Ints, symbol_hashes: Ints, seed: int) -> Ints:
    """A 31-bit hash of each string. Saved counts are in blocks made from it, so it is fixed."""
    hashes = np.empty(len(offsets) - 1, np.int64)
    for string in range(len(hashes)):
        state = mixed(np.uint64(0), seed)
        for position in range(offsets[string], offsets[string + 1]):
            state = mixed(state, symbol_hashes[ids[position]])
        hashes[string] = mixed(state, 0) >> np.uint64(33)
    return hashes
