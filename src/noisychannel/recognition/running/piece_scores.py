"""The channel's scores for words and other short pieces of a text."""

import numpy as np
import torch

from noisychannel.channels.channel import Channel
from noisychannel.kernels.compiler import Floats
from noisychannel.recognition.right_strings import judge_of_copies, log_copies
from noisychannel.recognition.running.error_rate import LOWEST_LOG_COPY, log_error
from noisychannel.trellis.tables import as_array


class PieceScores:
    """If another channel judges the copies, this one's errors share what that leaves."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._judge = judge_of_copies(channel)

    def copies(self, texts: list[str]) -> Floats:
        """ln Pr[text | text], ``[text]``, scoring each distinct one once."""
        distinct = list(dict.fromkeys(texts))
        if not distinct:
            return np.zeros(0)
        scores = log_copies(self._channel if self._judge is None else self._judge, distinct)
        by_text = dict(zip(distinct, np.maximum(scores, LOWEST_LOG_COPY).tolist(), strict=True))
        return np.array([by_text[text] for text in texts])

    @torch.no_grad()
    def errors(self, clean: list[str], noisy: list[str]) -> Floats:
        """ln Pr[noisy | clean], ``[pair]``, for pairs whose two sides differ."""
        if not clean:
            return np.zeros(0)
        scores = as_array(self._channel.log_prob(clean, noisy))
        if self._judge is None:
            return scores
        # This channel's own copies are so rare that its errors add up to 1.
        return scores + log_error(self.copies(clean))
