"""A Markov channel as tables of costs, for the searches that take the best path."""

from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import numpy as np
import torch
from torch import Tensor

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels.channel import Channel
from noisychannel.channels.lookup import no_pairs
from noisychannel.channels.markov import MarkovChannel
from noisychannel.kernels.best_path import best_scores
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY
from noisychannel.trellis.operators import Backend, log_arrays
from noisychannel.trellis.tables import LogTables


class Costs(NamedTuple):
    """Negative logarithms, over one list of symbols."""

    substitution: Floats  # [clean, noisy]
    deletion: Floats  # [clean]
    insertion: Floats  # [noisy]
    stop: float


def symbol_tables(channel: Channel, symbols: Sequence[str]) -> LogTables:
    """The nearest Markov channel's tables, whose rows and columns are ``symbols``."""
    return channel.as_markov().make_lookup(no_pairs(tuple(symbols))).tables


@torch.no_grad()
def costs(channel: Channel, symbols: Sequence[str]) -> Costs:
    logs = log_arrays(symbol_tables(channel, symbols))
    (insertion,) = logs.insertion
    return Costs(-logs.substitution, -logs.deletion, -insertion, -logs.end.item())


class EditDistance(MarkovChannel):
    """The generalised Levenshtein distance of a channel, negated, in place of its probability.

    Only the cheapest alignment counts. With p the probability of inserting, the costs are::

        u becomes y or nothing: ln(max over v of S(v | u)) - ln S(y | u)       insert y: -ln p Q(y)

    So a symbol's likeliest outcome, which is normally its copy, costs 0.
    """

    @classmethod
    def of(cls, channel: Channel) -> Self:
        markov = cast(MarkovChannel, channel.as_markov())
        distance = cls._with_tables_of(markov)
        distance.set_logits("G", markov.masked("G").clone())
        return distance

    def window_tables(self, symbols: tuple[str, ...], windows: Ints) -> LogTables:
        current = windows[:, 0]
        tables = self._q_and_s_tables(symbols, current)
        clean_ids = self.clean_alphabet.ids(symbols)[np.where(current == BOUNDARY, 0, current)]
        likeliest = self._log_s(self.table_layout.rows(clean_ids)).amax(-1)
        insert, _ = self._log_g()
        return tables._replace(
            substitution=tables.substitution - likeliest[:, None],
            deletion=tables.deletion - likeliest,
            insertion=tables.insertion + insert,
        )

    def encoded_log_prob(
        self, pairs: EncodedPairs, backend: Backend = "auto", *, for_training: bool = False
    ) -> Tensor:
        lookup = self.make_lookup(pairs)
        return torch.from_numpy(best_scores(log_arrays(lookup.tables), lookup.index))
