"""Oommen and Kashyap's channel, M*."""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from torch import Tensor

from noisychannel.alphabet import EncodedPairs
from noisychannel.channels import insertion_counts, kinds, one_pair
from noisychannel.channels.counts import TrainingCounts
from noisychannel.channels.insertion_counts import Free, Geometric, InsertionCounts, Poisson
from noisychannel.channels.lookup import Lookup, make_index, w_endings
from noisychannel.channels.markov import MarkovChannel
from noisychannel.channels.memoryless import MemorylessChannel
from noisychannel.channels.records import Blueprint
from noisychannel.channels.scores import CleanBatch, EditScores
from noisychannel.channels.smoothing import Confusions, Smoothing
from noisychannel.kernels.compiler import Ints
from noisychannel.model_file import Record
from noisychannel.parameters import checked_distribution
from noisychannel.trellis.tables import LogTables


@kinds.built_in
class MStarChannel(MemorylessChannel):
    """A channel with any distribution of the number of insertions.

    It draws that number from G and places the insertions uniformly, draws the inserted symbols
    from Q, and substitutes or deletes each clean symbol by S. By the paper's Theorem IV::

        Pr[Y|U] = sum over i of h(i) W(i, N - M + i, M - i),       h(i) = G(i) / C(N + i, i)

    Args:
        G: ``free`` (a softmax with a geometric tail), ``poisson`` or ``geometric``.
        by_length: whether G depends on the clean string's length.
    """

    kind = "mstar"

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
        cls,
        G: Sequence[float] | Mapping[int, float] | Poisson | Geometric,
        Q: Mapping[str, float],
        S: Confusions,
    ) -> Self:
        """A channel with exactly these values. In a row of S, ``""`` is deletion."""
        channel = cls._with_probs(Q, S)
        if isinstance(G, InsertionCounts):
            channel.G = copy.deepcopy(G)
        else:
            listed = G
            if isinstance(G, Mapping):  # As ``probabilities`` gives it.
                listed = [G.get(count, 0.0) for count in range(max(G) + 1)]
            channel.G = Free(mean=np.zeros(1), probs=checked_distribution("G", listed)[None])
        return channel

    def as_markov(self) -> MarkovChannel:
        """The same Q and S, and as many insertions on average in a string of the typical length."""
        length = self.typical_text.mean_length
        (insertions,) = self.G.means([length])
        markov = MarkovChannel._with_tables_of(self)
        markov.set_insert(insertions / (insertions + length + 1))
        markov.inherit_counts(self)
        return markov

    def structure(self) -> dict[str, Any]:
        return {"G": self.G.name, "by_length": self.G.by_length}

    def edit_scores(self, clean: CleanBatch) -> EditScores:
        return self._q_and_s_scores(clean)._replace(G=self.G)

    def window_tables(self, symbols: tuple[str, ...], windows: Ints) -> LogTables:
        return self._q_and_s_tables(symbols, windows[:, 0])

    def log_insertion_weights(self, lengths: Ints, width: int) -> Tensor:
        return self.G.log_weights(lengths, width)

    def make_lookup(self, pairs: EncodedPairs) -> Lookup:
        """A row for each of the batch's symbols, so a clean symbol's id is also its row."""
        current, windows = self._symbol_windows(pairs)
        log_h, ends = w_endings(self.G, pairs)
        tables = self._q_and_s_tables(pairs.symbols, current)._replace(end=log_h)
        index = make_index(pairs, pairs.clean.ids, ends)
        return Lookup(tables, index, current, windows, rows_for_gaps=False, G=self.G)

    def _one_log_prob(self, clean: Sequence[str], noisy: Sequence[str]) -> float | None:
        return one_pair.without_context(self, (self, self.G), clean, noisy)

    def _expected_insertions(self, gaps: float, strings: float) -> float:
        text = self.typical_text
        if not len(text.lengths):
            return strings * float(self.G.means([text.mean_length])[0])
        return float(text.length_counts @ self.G.means(text.lengths))

    def reestimate(
        self, counts: TrainingCounts, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        super().reestimate(counts, smoothing, fixed)
        if "G" not in fixed and counts.lengths is not None:
            self.interpolation_weights["G"] = self.G.reestimate(counts.lengths, smoothing)

    @classmethod
    def _check_record(cls, record: Record, blueprint: Blueprint) -> None:
        super()._check_record(record, blueprint)
        insertion_counts.form_named(blueprint.structure["G"]).check_record(record)
