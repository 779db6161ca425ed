"""A copy's alignment with a draft at unit costs, which guides the band of its trellis.

It is Ukkonen's method: for d = 0, 1, 2, ... edits, how far along each diagonal can a path get? That
takes about d² steps beyond reading the strings, so it is cheap for a copy that is like the draft.
"""

from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Ints, helper, kernel

_MOST_EDITS = (32, 256, 2048)  # Tried in turn. Past the last, the guide is a straight line.
_UNREACHED = -2


class Guide(NamedTuple):
    """A path through the trellis. In each gap of the draft, it inserts ``copy[enters:leaves]``."""

    enters: Ints  # [gap]
    leaves: Ints  # [gap]


@helper
def _reach(fronts: Ints, edits: int, diagonal: int) -> int:
    """The most symbols of the draft that so many edits get through, on the diagonal m - n."""
    if abs(diagonal) > edits:
        return _UNREACHED
    return int(fronts[edits * (edits + 1) + diagonal])


@helper
def _last_edit(fronts: Ints, edits: int, diagonal: int, draft: Ints, copy: Ints) -> tuple[int, int]:
    """The n at which the best path's last edit ends, and the diagonal from which that comes."""
    best = _UNREACHED
    source = diagonal
    for before in (diagonal, diagonal + 1, diagonal - 1):  # Substitution, deletion, insertion.
        reached = _reach(fronts, edits - 1, before)
        n = reached + (before >= diagonal)
        if reached >= 0 and best < n <= len(draft) and n + diagonal <= len(copy):
            best = n
            source = before
    return best, source


@helper
def _fill_fronts(fronts: Ints, most: int, draft: Ints, copy: Ints) -> int:
    """Returns the distance, or -1 if it is above ``most``."""
    for edits in range(most + 1):
        for diagonal in range(-edits, edits + 1):
            n = _last_edit(fronts, edits, diagonal, draft, copy)[0] if edits else 0
            while 0 <= n < min(len(draft), len(copy) - diagonal) and draft[n] == copy[n + diagonal]:
                n += 1
            fronts[edits * (edits + 1) + diagonal] = n
        if _reach(fronts, edits, len(copy) - len(draft)) == len(draft):
            return edits
    return -1


@helper
def _trace_back(fronts: Ints, distance: int, draft: Ints, copy: Ints, guide: Guide) -> None:
    diagonal = len(copy) - len(draft)
    guide.leaves[:] = 0
    for edits in range(distance, -1, -1):
        first, before = _last_edit(fronts, edits, diagonal, draft, copy) if edits else (0, 0)
        for n in range(first, _reach(fronts, edits, diagonal) + 1):
            guide.enters[n] = n + diagonal
            guide.leaves[n] = max(guide.leaves[n], n + diagonal)
        diagonal = before


@kernel
def find_guide(draft: Ints, copy: Ints, guide: Guide) -> None:
    """Fill ``guide``."""
    for most in _MOST_EDITS:
        fronts = np.empty((most + 1) ** 2, np.int32)
        distance = _fill_fronts(fronts, most, draft, copy)
        if distance >= 0:
            _trace_back(fronts, distance, draft, copy, guide)
            return
    gaps = len(draft) + 1
    for n in range(gaps):
        guide.enters[n] = n * len(copy) // gaps
        guide.leaves[n] = (n + 1) * len(copy) // gaps
