"""A run of EM on noisy strings alone, in which the clean ones are hidden like the alignments."""

import itertools

import numpy as np

from noisychannel.channels.channel import Channel
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import BLOCKS
from noisychannel.pairs import CountedPair, Pairs, in_chunks, joined
from noisychannel.recognition.weighting import LEXICON, remember_weight
from noisychannel.recognition.word_list import WordList
from noisychannel.sources.lexicon import Lexicon
from noisychannel.training.checkpoint import Checkpoint
from noisychannel.training.config import Settings
from noisychannel.training.corpus import Corpus, Shard
from noisychannel.training.inference import Inference, inference_for
from noisychannel.training.intended_use import IntendedUse
from noisychannel.training.run import Findings, Run

_FOLDS = 2
# A starting channel's counts weigh no more than the new text, or else than so many symbols.
# Otherwise a large model could not be adapted with a small text.
_LEAST_INHERITED_SYMBOLS = 50_000
_PRIOR_WEIGHTS = np.arange(20, 5, -1) / 20
_SURVEYED_SYMBOLS = 500_000
_LEAST_CHANGE = 1e-3  # In nats. On clean text they tend to 0, by an even fraction each epoch.


class _PriorWeights:
    """The M-step for w, if the clean strings are drawn from a lexicon in proportion to Pr[U]^w."""

    def __init__(self, lexicon: Lexicon, channel: Channel) -> None:
        self._split = channel.tokenizer.split
        listed = WordList.of(lexicon, channel.tokenizer)
        log_priors = np.log(listed.priors)
        words = map(tuple, listed.strings.decode(listed.symbols))
        self._log_priors = dict(zip(words, log_priors.tolist(), strict=True))
        self._log_totals = np.array([np.logaddexp.reduce(w * log_priors) for w in _PRIOR_WEIGHTS])

    def log_prior(self, pairs: list[CountedPair]) -> float:
        """The weighted sum of ln Pr[U]."""
        return sum(count * self._log_priors[tuple(self._split(clean))] for clean, _, count in pairs)

    def likeliest(self, findings: Findings) -> float:
        """Of equally likely weights, the highest."""
        likelihoods = _PRIOR_WEIGHTS * findings.log_prior / findings.weight - self._log_totals
        return float(_PRIOR_WEIGHTS[likelihoods.round(9).argmax()])


class UnpairedRun(Run):
    """Its shards hold noisy strings, and each E-step first guesses their clean ones.

    A channel with contexts can learn a wrong guess by heart, and is then surer of it in the next
    epoch. So the guesses for each half of the text are made with the counts of the other half.
    """

    def __init__(
        self,
        channel: Channel,
        corpus: Corpus,
        settings: Settings,
        smoothing: Smoothing,
        checkpoint: Checkpoint | None,
        use: IntendedUse,
    ) -> None:
        super().__init__(channel, corpus, settings, smoothing, checkpoint)
        self._use = use
        self._inferences: dict[int, Inference] = {}  # By fold, for the present estimate.
        self._weights = None
        if isinstance(use.source, Lexicon) and use.needs_weight and not use.open:
            self._weights = _PriorWeights(use.source, channel)
        if self.inherited is not None:
            allowed = max(corpus.symbols, _LEAST_INHERITED_SYMBOLS)
            self.inherited = self.inherited.scaled(
                min(1, allowed / self.inherited.edits.values.sum())
            )

    def _is_folded(self) -> bool:
        has_blocks = len({shard.block for shard in self.corpus.shards}) == BLOCKS
        return has_blocks and self.channel.counted_window.width > 1 and bool(self.channel.history)

    def _without_fold(self, fold: int) -> Channel:
        counts = self.channel.training_counts
        assert counts is not None
        for block in range(fold, BLOCKS, _FOLDS):
            counts = counts.without_block(block)
        channel = self.channel.working_copy()
        self._estimate(channel, counts, self.smoothing)
        return channel

    def _inferred(self, shard: Shard) -> list[CountedPair]:
        fold = shard.block % _FOLDS if self._is_folded() else 0
        if fold not in self._inferences:
            channel = self._without_fold(fold) if self._is_folded() else self.channel
            self._inferences[fold] = inference_for(
                channel, self._use, shard.group_sizes is not None
            )
        return list(self._inferences[fold].pairs(shard.noisy_items(self.channel.tokenizer)))

    def e_step(self, shard: Shard, findings: Findings, channel: Channel | None = None) -> None:
        pairs = self._inferred(shard)
        if not pairs:
            return
        clean, noisy, counts = zip(*pairs, strict=True)
        encoded = self.channel.tokenizer.encode_pairs(clean, noisy, counts)
        super().e_step(shard._replace(content=encoded, scale=1.0), findings, channel)
        if self._weights is not None:
            findings.log_prior += self._weights.log_prior(pairs)

    def m_step(self, findings: Findings, smoothing: Smoothing | None = None) -> None:
        super().m_step(findings, smoothing)
        self._inferences = {}
        if self._weights is not None:
            remember_weight(self.channel, self._weights.likeliest(findings), LEXICON)

    def record_epoch(self, training: Findings, validation: Findings) -> dict[str, float]:
        if not training.weight and self._use.source is None:
            raise InputError("no group has two copies that are alike, so nothing can be learned.")
        if not training.weight:
            raise InputError(
                "no noisy string is near a string of the source, so nothing can be learned."
            )
        return super().record_epoch(training, validation)

    def converged(self) -> bool:
        """Whether the guesses have settled. Their nats may rise, as more errors are found."""
        method = self.settings["method"]
        nats = [entry["train_nats"] for entry in self.channel.history][-method["patience"] - 1 :]
        if not method["tolerance"] or len(nats) <= method["patience"]:
            return False
        most = max(method["tolerance"] * nats[-1], _LEAST_CHANGE)
        return all(abs(before - after) <= most for before, after in itertools.pairwise(nats))

    def pairs_left_out(self) -> int:
        return 0  # An impossible guess is never made.

    def surveyed_pairs(self) -> tuple[Pairs, float]:
        """The last estimate's guesses for some of the shards."""
        step = self.corpus.symbols // _SURVEYED_SYMBOLS + 1
        shards = self.corpus.shards[::step]
        pairs = joined(in_chunks(pair for shard in shards for pair in self._inferred(shard)))
        return pairs, sum(shard.size for shard in shards) / self.corpus.size
