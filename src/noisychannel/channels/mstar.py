"""Oommen and Kashyap's channel, M*."""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import torch

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels import insertion_counts, sampling
from noisychannel.channels.base import Tallies
from noisychannel.channels.edits import Lookup
from noisychannel.channels.insertion_counts import Free, Geometric, InsertionCounts, Poisson
from noisychannel.channels.markov import MarkovChannel
from noisychannel.channels.memoryless import MemorylessChannel
from noisychannel.channels.smoothing import Confusions, Smoothing
from noisychannel.kernels.compiler import Ints
from noisychannel.model_file import Record
from noisychannel.parameters import checked_distribution
from noisychannel.trellis.w import insertion_weights

UNKNOWN_LENGTH = 8  # What a channel that has seen no strings takes as their typical length.


class MStarChannel(MemorylessChannel):
    """A channel with any distribution of the number of insertions.

    It draws that number from G and places the insertions uniformly, draws the inserted symbols
    from Q, and substitutes or deletes each clean symbol by S.

    Args:
        G: ``free`` (a softmax with a geometric tail), ``poisson`` or ``geometric``.
        by_length: whether G depends on the clean string's length.
    """

    kind, trellis = "mstar", "w"

    def __init__(
        self,
        clean_symbols: Iterable[str],
        noisy_symbols: Iterable[str] | None = None,
        *,
        G: str = "free",
        by_length: bool = True,
        tokens: bool = False,
        lowercase: bool = False,
    ) -> None:
        super().__init__(clean_symbols, noisy_symbols, tokens=tokens, lowercase=lowercase)
        self.G: InsertionCounts = insertion_counts.untrained(G, by_length)

    @classmethod
    def from_probs(
        cls, G: Sequence[float] | Poisson | Geometric, Q: Mapping[str, float], S: Confusions
    ) -> "MStarChannel":
        """A channel with exactly these values. In a row of S, ``""`` is deletion."""
        channel = cls._with_probs(Q, S)
        if isinstance(G, InsertionCounts):
            channel.G = copy.deepcopy(G)
        else:
            channel.G = Free(np.zeros(1), checked_distribution("G", G)[None])
        return channel

    def typical_length(self) -> int:
        """The mean clean length in training."""
        keys, values = self.tallies.get("lengths", (np.zeros((0, 3)), np.zeros(0)))
        return round(values @ keys[:, 1] / values.sum()) if len(values) else UNKNOWN_LENGTH

    def as_markov(self) -> MarkovChannel:
        """The same Q and S, and as many insertions on average in a string of the typical length."""
        markov = MarkovChannel([])
        for shared in ("tokenizer", "clean_alphabet", "noisy_alphabet"):
            setattr(markov, shared, getattr(self, shared))
        markov.Q, markov.S = copy.deepcopy((self.Q, self.S))
        markov.tallies = {name: tally for name, tally in self.tallies.items() if name == "edits"}
        length = self.typical_length()
        probs = self.G.probs(np.array([length]))[0]
        mean = float(probs @ np.arange(len(probs)))
        markov.set_insert(mean / (mean + length + 1))
        return markov

    def lookup(self, pairs: EncodedPairs) -> Lookup:
        lengths = pairs.clean.lengths
        occurs = np.bincount(lengths, minlength=0 if len(lengths) else 1) > 0
        distinct = np.flatnonzero(occurs)
        log_g = self.G.log_probs(distinct, int(pairs.noisy.lengths.max(initial=0)) + 1)
        end = insertion_weights(log_g, torch.from_numpy(distinct))
        return self._lookup(pairs, 1.0, 1.0, end, (np.cumsum(occurs) - 1)[lengths])

    def _draw_insertions(self, lengths: Ints, generator: np.random.Generator) -> Ints:
        distinct, rows = np.unique(lengths, return_inverse=True)
        counts = sampling.draw(self.G.probs(distinct), rows, generator)
        return sampling.place_insertions(counts, lengths, generator)

    def reestimate(
        self, tallies: Tallies, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        super().reestimate(tallies, smoothing, fixed)
        if "G" not in fixed:
            self.interpolation_weights["G"] = self.G.reestimate(tallies["lengths"], smoothing)

    def structure(self) -> dict[str, Any]:
        return {"G": self.G.name, "by_length": len(self.G.logits) > 1}

    def _restore(self, record: Record) -> None:
        super()._restore(record)
        self.G.restore(record)
