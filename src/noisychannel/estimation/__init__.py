"""M-steps and interpolation: counts in, distributions out."""

from noisychannel.estimation.interpolation import Counts, Fixed, Interpolation, Tying, interpolate

__all__ = ["Counts", "Fixed", "Interpolation", "Tying", "interpolate"]
