"""Bahl and Jelinek's channel."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
import torch
from torch import nn

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels.base import Tallies, as_parameter
from noisychannel.channels.edits import ACTION, INSERT, Lookup
from noisychannel.channels.insertion_counts import UNTRAINED_RATE
from noisychannel.channels.memoryless import MemorylessChannel
from noisychannel.channels.smoothing import Confusions, Smoothing
from noisychannel.errors import InputError
from noisychannel.model_file import Record, check


class MarkovChannel(MemorylessChannel):
    """A finite-state channel.

    Before each clean symbol, and after the last, it inserts a symbol from Q with one fixed
    probability, again and again. Then it substitutes or deletes by S. This equals M* with
    G(z) = C(N + z, z) p^z (1 - p)^(N + 1).

    Attributes:
        G: logits of inserting and of moving on, ``[2]``.
    """

    kind, trellis = "markov", "forward"

    def __init__(
        self,
        clean_symbols: Iterable[str],
        noisy_symbols: Iterable[str] | None = None,
        *,
        tokens: bool = False,
        lowercase: bool = False,
    ) -> None:
        super().__init__(clean_symbols, noisy_symbols, tokens=tokens, lowercase=lowercase)
        self.set_insert(UNTRAINED_RATE)

    @classmethod
    def from_probs(cls, insert: float, Q: Mapping[str, float], S: Confusions) -> "MarkovChannel":
        """A channel with exactly these values. In a row of S, ``""`` is deletion."""
        if not 0 <= insert < 1:
            raise InputError(f"insert must be at least 0 and below 1, not {insert}.")
        channel = cls._with_probs(Q, S)
        channel.set_insert(insert)
        return channel

    @property
    def insert(self) -> float:
        """The probability of inserting."""
        return float(self.G.detach().softmax(-1)[0])

    def set_insert(self, insert: float) -> None:
        self.G = as_parameter(np.array([insert, 1 - insert], np.float64), self.Q)

    def as_markov(self) -> "MarkovChannel":
        return self

    def lookup(self, pairs: EncodedPairs) -> Lookup:
        insert, move = self.G.softmax(-1)
        stop = self.G.log_softmax(-1)[1].view(1, 1)
        return self._lookup(pairs, insert, move, stop, np.zeros(len(pairs.weights), np.int32))

    def reestimate(
        self, tallies: Tallies, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        super().reestimate(tallies, smoothing, fixed)
        keys, values = tallies["edits"]
        if "G" not in fixed:
            extra = 0.5 * (smoothing.method != "none")
            self.set_insert(
                (values[keys[:, ACTION] == INSERT].sum() + extra) / (values.sum() + 2 * extra)
            )

    def _restore(self, record: Record) -> None:
        super()._restore(record)
        self.G = nn.Parameter(record.logits("G", 2))
        check(bool(self.G[1] > -torch.inf), "G never stops inserting")
