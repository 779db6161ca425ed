"""Where the forward planes of a trellis are kept, one for each clean position.

The backward pass needs the planes of the positions N, N-1, ... When they do not all fit, plane n
is stored by the lowest nonzero digit of n in some base. Later planes overwrite earlier ones, and
those are recomputed from the nearest that survives. In base 10, once plane 234 is done, what
survives for certain is 0, 100, 200, 210, 220, 230 and 231 to 234.
"""

import math
from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints, helper, view_helper, whole

SCORING_SLOTS = 2  # Without a backward pass, a plane and the one before it are enough.

_MOST_DIGITS = 3  # So each plane is recomputed at most twice.
_NO_BASE = 0  # The planes take turns in ``SCORING_SLOTS`` slots.


class Planes(NamedTuple):
    """The planes 0 to ``last``, in slots of ``size`` cells."""

    cells: Floats
    size: int
    last: int
    base: int


def fewest_slots(clean_length: Ints) -> Ints:
    """How many planes must fit for a backward pass over strings of each length."""
    base = np.cbrt(clean_length + 1).astype(np.int64) + 2
    slots: Ints = _MOST_DIGITS * base
    return slots


@helper
def _base(slots: int, last: int) -> int:
    """The base that numbers the planes up to ``last`` with as few digits as ``slots`` allow."""
    if slots > last:
        return last + 1
    two_digit_base = int(math.sqrt(last)) + 1
    if slots >= 2 * two_digit_base:
        return two_digit_base
    return slots // _MOST_DIGITS


@view_helper
def lay_planes(cells: Floats, size: int, last: int, for_backward_pass: bool) -> Planes:
    base = _base(len(cells) // size, last) if for_backward_pass else whole(_NO_BASE)
    return Planes(cells, size, last, base)


@helper
def keeps_all(planes: Planes) -> bool:
    """Whether each plane has a slot of its own."""
    return planes.base > planes.last


@helper
def _slot(n: int, base: int) -> int:
    if base == _NO_BASE:
        return n % SCORING_SLOTS
    if n < base:
        return n
    place = 0
    while n % base == 0:
        n //= base
        place += 1
    return place * base + n % base


@view_helper
def plane_at(planes: Planes, n: int) -> Floats:
    """The cells from the start of plane ``n`` on."""
    return planes.cells[_slot(n, planes.base) * planes.size :]


@helper
def first_lost(planes: Planes, n: int) -> int:
    """Before the backward pass steps from ``n + 1`` to ``n``, it recomputes from here to ``n``.

    If ``n + 1`` is a multiple of some power of the base, so many planes back lies one that
    survives. At the power 0 that is ``n`` itself, and nothing is recomputed.
    """
    if n == planes.last or n + 1 < planes.base:
        return n + 1
    power = 1
    while (n + 1) % (power * planes.base) == 0:
        power *= planes.base
    survivor = n + 1 - power
    return survivor + 1
