"""M-steps and interpolation: counts in, distributions out."""

from noisychannel.estimation.components import Counts, Fixed, Tying
from noisychannel.estimation.interpolation import Interpolation, interpolate

__all__ = ["Counts", "Fixed", "Interpolation", "Tying", "interpolate"]
