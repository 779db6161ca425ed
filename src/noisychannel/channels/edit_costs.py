"""A Markov channel as tables of costs, for the searches that take the best path."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from noisychannel.alphabet import EncodedPairs, Strings
from noisychannel.channels.base import Channel, clean_only
from noisychannel.channels.edits import Lookup
from noisychannel.channels.markov import MarkovChannel
from noisychannel.kernels.best_path import best_scores
from noisychannel.kernels.compiler import Floats
from noisychannel.trellis.operators import Backend, as_array, as_arrays
from noisychannel.trellis.tables import Tables


class Costs(NamedTuple):
    """Negative logarithms, over one list of symbols."""

    substitution: Floats  # [clean, noisy]
    deletion: Floats
    insertion: Floats
    stop: float


def symbol_tables(channel: MarkovChannel, symbols: Sequence[str]) -> Tables:
    """Log-probabilities whose rows and columns are ``symbols``."""
    nothing = Strings(np.zeros(0, np.int32), np.zeros(1, np.int64))
    return channel.lookup(clean_only(tuple(symbols), nothing)).tables.logs()


@torch.no_grad()
def costs(channel: MarkovChannel, symbols: Sequence[str]) -> Costs:
    substitution, deletion, insertion, _, end = (
        -as_array(table) for table in symbol_tables(channel, symbols)
    )
    return Costs(substitution, deletion, insertion[0], float(end[0, 0]))


class EditDistance(MarkovChannel):
    """The generalised Levenshtein distance of a channel, negated, in place of its probability.

    An edit costs ln of how much rarer it is than the clean symbol's likeliest fate, normally a
    copy, and an insertion costs -ln of its probability. Only the cheapest alignment counts.
    """

    @classmethod
    def of(cls, channel: Channel) -> "EditDistance":
        distance = cls([])
        markov = channel.as_markov()
        for shared in ("tokenizer", "clean_alphabet", "noisy_alphabet", "G", "Q", "S"):
            setattr(distance, shared, getattr(markov, shared))
        return distance

    def lookup(self, pairs: EncodedPairs) -> Lookup:
        lookup = super().lookup(pairs)
        rows = torch.as_tensor(lookup.windows[:, 0], dtype=torch.long, device=self.S.device)
        likeliest = self.S[rows].softmax(-1).amax(-1) * self.G.softmax(-1)[1]
        substitution, deletion, insertion, swap, end = lookup.tables
        tables = Tables(
            substitution / likeliest[:, None], deletion / likeliest, insertion, swap, end * 0
        )
        return lookup._replace(tables=tables)

    def score(self, pairs: EncodedPairs, backend: Backend = "auto") -> torch.Tensor:
        tables, index = self.lookup(pairs)[:2]
        return torch.from_numpy(best_scores(*as_arrays(tables.logs(), index)))
