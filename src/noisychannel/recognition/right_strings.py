"""Leaving right strings alone, with a channel that has never seen one.

A channel with memory that learns from a list of misspellings finds that there is always an edit.
To it, a word that stands as it is must be some other word. That is true of the list, but not of
the text that people correct. There a Markov channel, which cannot count edits, says how likely a
string is to come out unchanged.
"""

import math

import numpy as np
import torch

from noisychannel.channels.channel import Channel
from noisychannel.kernels.compiler import Floats
from noisychannel.trellis.tables import as_array

_SAMPLED_STRINGS = 40
_FAR_RARER = math.log(0.2)


@torch.no_grad()
def log_copies(channel: Channel, strings: list[str] | list[list[str]]) -> Floats:
    """ln Pr[string | string], ``[string]``."""
    return as_array(channel.log_prob(strings, strings))


def judge_of_copies(channel: Channel) -> Channel | None:
    """The Markov channel, if this one copies typical strings far more rarely; otherwise None."""
    if not channel.clean_symbols or not channel.has_memory():
        return None
    markov = channel.nearest_tables().as_markov()
    typical = channel.typical_text.strings(channel.counted_window, len(channel.clean_symbols))
    sample = typical.take(np.arange(min(_SAMPLED_STRINGS, len(typical.lengths))))
    strings = sample.decode((*channel.clean_symbols, channel.clean_symbols[0]))  # For unseen ones.
    far_rarer = log_copies(channel, strings) < log_copies(markov, strings) + _FAR_RARER
    return markov if 2 * far_rarer.sum() > len(strings) else None
