"""Semirings and dynamic programmes as pure tensor functions: no symbols, no parameters."""

from noisychannel.trellis.forward import forward_trellis
from noisychannel.trellis.semirings import LOG, MAX, Semiring
from noisychannel.trellis.w import insertion_weights, w_trellis

__all__ = ["LOG", "MAX", "Semiring", "forward_trellis", "insertion_weights", "w_trellis"]
