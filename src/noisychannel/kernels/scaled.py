"""Single numbers that cannot underflow: ``mantissa * BASE ** power``.

The mantissa is 0, or from 1 to ``BASE``. The base is so large that neighbouring cells of a trellis
seldom differ in their powers. So these cost little more than doubles, and far less than logarithms.
"""

import math
from typing import NamedTuple

from noisychannel.kernels.compiler import helper

BASE = 2.0**300
POWER_OF_ZERO = -1e18


class Scaled(NamedTuple):
    mantissa: float
    power: float


@helper
def times(number: Scaled, factor: float) -> Scaled:
    """For a factor from 0 to ``BASE``."""
    mantissa = number.mantissa * factor
    power = number.power
    if mantissa == 0:
        return Scaled(0.0, POWER_OF_ZERO)
    while mantissa < 1:
        mantissa *= BASE
        power -= 1
    return Scaled(mantissa, power) if mantissa <= BASE else Scaled(mantissa / BASE, power + 1)


@helper
def _at_power(number: Scaled, power: float) -> float:
    """The mantissa for a power that is at least its own; 0 if rounding would lose it anyway."""
    if number.power == power:
        return number.mantissa
    return number.mantissa / BASE if number.power == power - 1 else 0.0


@helper
def sum_of(first: Scaled, second: Scaled, third: Scaled) -> Scaled:
    power = max(first.power, second.power, third.power)
    mantissa = _at_power(first, power) + _at_power(second, power) + _at_power(third, power)
    return Scaled(mantissa, power) if mantissa <= BASE else Scaled(mantissa / BASE, power + 1)


@helper
def quotient(part: Scaled, total: Scaled) -> float:
    """As a double, for a ``part`` that is at most ``total``."""
    ratio = part.mantissa / total.mantissa
    return ratio if part.power == total.power else ratio * BASE ** (part.power - total.power)


@helper
def log_of(number: Scaled) -> float:
    return math.log(number.mantissa) + number.power * math.log(BASE)
