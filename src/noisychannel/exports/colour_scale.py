"""The range of a heat map's colours."""

from typing import NamedTuple

import numpy as np

from noisychannel.kernels.compiler import Floats, Ints

SEEN = 0.5  # The least expected count of an error that is taken to have happened.

_COMMON_SHARE = 0.98  # The symbols that make up so much of the text set the scale.
_PALEST_QUANTILE = 0.25
_NARROWEST = 10.0
_WIDEST = 1e4


class ColourScale(NamedTuple):
    """It is logarithmic, since one symbol may be wrong a thousand times as often as another."""

    low: float
    high: float

    @staticmethod
    def of(errors: Floats, uses: Floats) -> "ColourScale":
        """A rare symbol's rates are loose estimates and often extreme, so they do not count.

        Args:
            errors: ``[clean, outcome]``, with 0 for copies.
            uses: ``[clean]``.
        """
        common = errors[uses >= _least_common(uses)]
        positive = common[common > 0] if common.any() else errors[errors > 0]
        if not len(positive):
            return ColourScale(1 / _NARROWEST, 1.0)
        high = float(positive.max())
        low = np.clip(np.quantile(positive, _PALEST_QUANTILE), high / _WIDEST, high / _NARROWEST)
        return ColourScale(float(low), high)

    def bounds(self, shades: int) -> Floats:
        """``[shades + 1]``."""
        return np.geomspace(self.low, self.high, shades + 1)

    def shades(self, values: Floats, shades: int) -> Ints:
        """From 0 to ``shades - 1``. Values beyond the scale get its ends."""
        return np.digitize(values, self.bounds(shades)[1:-1])


def _least_common(uses: Floats) -> float:
    """The uses of the rarest symbol that is needed to make up nearly all the text."""
    falling = np.sort(uses)[::-1]
    needed = falling[falling.cumsum() - falling < _COMMON_SHARE * falling.sum()]
    return float(needed.min(initial=np.inf))
