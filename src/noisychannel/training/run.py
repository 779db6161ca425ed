"""The state of one training run, apart from Lightning: EM's two steps, and when to stop."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from noisychannel.channels.channel import Channel
from noisychannel.channels.context import ContextChannel
from noisychannel.channels.counts import TrainingCounts
from noisychannel.channels.expectation import BlockCounter, expectation
from noisychannel.channels.smoothing import Smoothing
from noisychannel.channels.tabular import TabularChannel
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats
from noisychannel.pairs import Pairs
from noisychannel.training.checkpoint import Checkpoint, Progress
from noisychannel.training.config import Settings
from noisychannel.training.corpus import Corpus, Shard
from noisychannel.training.trainer_settings import NO_LIMIT

# A shard's smaller counts are dropped, which keeps the counts of contexts sparse. Without
# smoothing a dropped count is an impossible edit, so far fewer are.
_CUTOFF = 1e-4
_UNSMOOTHED_CUTOFF = 1e-12
_UNMERGED_ENTRIES = 2_000_000


@dataclasses.dataclass
class Findings:
    """What a pass over some pairs has found.

    Attributes:
        nats: the weighted sum of -ln Pr[Y|U] over the possible pairs.
        weight: of those pairs.
        impossible: the number of the other pairs.
        counts: parts that are yet to be added up.
        log_prior: the weighted sum of ln Pr[U], where the clean strings were guessed in a lexicon.
    """

    nats: float = 0.0
    weight: float = 0.0
    impossible: int = 0
    counts: list[TrainingCounts] = dataclasses.field(default_factory=list)
    log_prior: float = 0.0

    def add_scores(self, log_probs: Floats, weights: Floats) -> None:
        possible = log_probs != -math.inf
        self.nats -= float((log_probs[possible] * weights[possible]).sum())
        self.weight += float(weights[possible].sum())
        self.impossible += int(np.count_nonzero(~possible))

    def add_counts(self, counts: TrainingCounts) -> None:
        """Parts are merged once they outgrow the sum so far, so memory and time stay linear."""
        self.counts.append(counts)
        merged, *fresh = self.counts
        if sum(part.entries for part in fresh) > max(merged.entries, _UNMERGED_ENTRIES):
            self.counts = [TrainingCounts.total(self.counts)]

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            nats=self.nats + other.nats,
            weight=self.weight + other.weight,
            impossible=self.impossible + other.impossible,
            counts=self.counts + other.counts,
            log_prior=self.log_prior + other.log_prior,
        )


class Run:
    """A channel in training. Its ``history`` says how far the run has come.

    Args:
        chooses_weight: whether the validation pairs will also choose a prior weight.
        starting_channel: aligns the validation pairs that an unsmoothed estimate rules out. By
            default it is ``channel`` as it is now.

    Attributes:
        inherited: the counts that the starting channel brought, which every M-step adds.
        cut_short: whether a limit has ended the run inside an epoch.
        tables_by_block: for a correction, the tables that have not seen each block.
        before_validation: if it chooses a weight, the channel as it would be without the last
            estimate's validation pairs. None while the channel has not learned from them.
    """

    def __init__(
        self,
        channel: Channel,
        corpus: Corpus,
        settings: Settings,
        smoothing: Smoothing,
        checkpoint: Checkpoint | None,
        chooses_weight: bool = False,
        starting_channel: Channel | None = None,
    ) -> None:
        self.channel = channel
        self.corpus = corpus
        self.settings = settings
        self.smoothing = smoothing
        self.checkpoint = checkpoint
        self.fixed = set(settings["fixed"])
        self.inherited = channel.training_counts
        self.optimizer_state: dict[str, Tensor] = {}
        self.cut_short = False
        self.chooses_weight = chooses_weight and bool(corpus.validation_shards)
        self.before_validation: Channel | None = None
        self.tables_by_block: list[ContextChannel] = []
        self._cutoff = self._choose_cutoff()
        self._starting_channel: Channel | None = None
        if smoothing.method == "none" and corpus.validation_shards:
            self._starting_channel = starting_channel or channel.working_copy()
        channel.history = []

    def _choose_cutoff(self) -> float:
        """The count up to which a shard's entries are dropped. It shrinks with light weights."""
        has_context = self.channel.counted_window.width > 1
        if not has_context and not self.smoothing.interpolates:
            return 0.0
        cutoff = _UNSMOOTHED_CUTOFF if self.smoothing.method == "none" else _CUTOFF
        return cutoff * min(1.0, self.corpus.weight / self.corpus.size)

    @property
    def tabular(self) -> TabularChannel:
        assert isinstance(self.channel, TabularChannel)
        return self.channel

    @torch.no_grad()
    def e_step(self, shard: Shard, findings: Findings, channel: Channel | None = None) -> None:
        """Add a shard's scores and expected counts, under the run's channel unless one is given."""
        if channel is None:
            channel = self.channel
        counter = BlockCounter(
            channel.table_layout, channel.counted_window, shard.block, self._cutoff
        )
        for pairs, lookup in channel.lookups(shard.load()):
            expected = expectation(pairs, lookup.for_training(), "auto")
            findings.add_scores(expected.log_probs, pairs.weights)
            findings.add_counts(counter.count(expected))

    def count(self, shards: Iterable[Shard]) -> Findings:
        """The E-step over some shards."""
        findings = Findings()
        for shard in shards:
            self.e_step(shard, findings)
        return findings

    def m_step(self, findings: Findings, smoothing: Smoothing | None = None) -> None:
        """Re-estimate the channel from the counts that were found and those that it inherited."""
        self._estimate(self.channel, self._with_inherited(findings), smoothing or self.smoothing)

    def _with_inherited(self, findings: Findings) -> TrainingCounts:
        inherited = [] if self.inherited is None else [self.inherited]
        return TrainingCounts.total([*inherited, *findings.counts])

    def estimate_without_validation(self, training: Findings) -> None:
        """Make ``before_validation``, by an M-step on a copy of the channel."""
        self.before_validation = self.channel.working_copy()
        self._estimate(self.before_validation, self._with_inherited(training), self.smoothing)

    def last_m_step(self, training: Findings, validation: Findings) -> None:
        """Once the validation pairs have said when to stop, they are training data too."""
        if self.chooses_weight:
            self.estimate_without_validation(training)
        self.m_step(training + self._with_impossible_pairs(validation))

    def add_validation_pairs(self) -> None:
        """Make a last estimate from a checkpoint's channel, whose counts lack those pairs."""
        if not self.corpus.validation_shards:
            return
        assert self.channel.training_counts is not None
        if self.chooses_weight:
            self.before_validation = self.channel.working_copy()
        validation = self._with_impossible_pairs(self.count(self.corpus.validation_shards))
        counts = TrainingCounts.total([self.channel.training_counts, *validation.counts])
        self._estimate(self.channel, counts, self.smoothing)

    def _estimate(self, channel: Channel, counts: TrainingCounts, smoothing: Smoothing) -> None:
        assert isinstance(channel, TabularChannel)
        channel.reestimate(counts, smoothing, self.fixed)
        channel.remember_counts(counts, self.corpus.longest)

    def leave_out_block(self, block: int) -> None:
        """Jelinek and Mercer's equations 27-28: estimate from what the other blocks have taught."""
        assert self.channel.training_counts is not None
        others = self.channel.training_counts.without_block(block)
        self.tabular.reestimate(others, self.smoothing, self.fixed)

    @torch.no_grad()
    def _with_impossible_pairs(self, validation: Findings) -> Findings:
        """The validation pairs' findings, with counts for those that the channel could not align.

        An unsmoothed estimate rules out each edit that only validation pairs have. Those pairs are
        aligned by the starting channel, so that the last M-step still learns from them.
        """
        if self._starting_channel is None or not validation.impossible:
            return validation
        rescued = Findings()
        for shard in self.corpus.validation_shards:
            pairs = shard.load()
            impossible = (self.channel.encoded_log_prob(pairs) == -math.inf).cpu().numpy()
            if impossible.any():
                part = shard._replace(content=pairs.take(np.flatnonzero(impossible)), scale=1.0)
                self.e_step(part, rescued, self._starting_channel)
        return dataclasses.replace(validation, impossible=0) + rescued

    def record_epoch(self, training: Findings, validation: Findings) -> dict[str, float]:
        """Add to the history, and return the new entry."""
        if not training.weight and self.channel.history:
            raise InputError(
                "training has diverged, and every pair is now impossible. Lower "
                "method.learning_rate."
            )
        if not training.weight:
            raise InputError("every training pair is impossible under the starting channel.")
        entry = {
            "epoch": len(self.channel.history) + 1,
            "train_nats": training.nats / training.weight,
        }
        if validation.weight:
            entry["validation_nats"] = validation.nats / validation.weight
        entry["impossible"] = training.impossible + validation.impossible
        if validation.impossible:
            entry["validation_impossible"] = validation.impossible
        self.channel.history.append(entry)
        return entry

    def out_of_epochs(self) -> bool:
        limits = [self.settings["trainer"]["max_epochs"], self.settings["method"].get("epochs")]
        epochs = len(self.channel.history)
        return any(limit not in (None, NO_LIMIT) and epochs >= limit for limit in limits)

    def converged(self) -> bool:
        """Whether the last few epochs have improved too little."""
        history = self.channel.history
        tolerance = self.settings["method"]["tolerance"]
        patience = self.settings["method"]["patience"]
        # Nats are a mean over the possible pairs, so they compare only if those are as many.
        comparable = [
            entry for entry in history if entry["impossible"] == history[-1]["impossible"]
        ]
        nats = [entry.get("validation_nats", entry["train_nats"]) for entry in comparable]
        if not tolerance or len(nats) <= patience:
            return False
        best_before = min(nats[:-patience])
        to_beat = best_before - tolerance * abs(best_before) - 1e-12
        return bool(min(nats[-patience:]) > to_beat)

    @torch.no_grad()
    def pairs_left_out(self) -> int:
        """How many pairs added nothing to some estimate because they were impossible."""
        history = self.channel.history
        training = max(
            (entry["impossible"] - entry.get("validation_impossible", 0) for entry in history),
            default=0,
        )
        validation = history[-1].get("validation_impossible", 0) if history else 0
        if validation and self._starting_channel is not None:
            # The last M-step has made up for most.
            shards = self.corpus.validation_shards
            scores = torch.cat([self.channel.encoded_log_prob(shard.load()) for shard in shards])
            validation = int((scores == -math.inf).sum())
        return int(training + validation)

    def surveyed_pairs(self) -> tuple[Pairs, float]:
        """The pairs, or a sample of very many, and their share of the weight."""
        sample = self.corpus.sample(self.channel.tokenizer)
        is_whole = len(sample) == self.corpus.size
        return sample, 1.0 if is_whole else sum(sample.counts) / self.corpus.weight

    def save_checkpoint(self) -> None:
        if self.checkpoint is not None:
            self.checkpoint.save(Progress(self.channel, self.optimizer_state))

    def resume(self) -> bool:
        """Take up from the checkpoint, if there is one."""
        progress = None if self.checkpoint is None else self.checkpoint.load(type(self.channel))
        if progress is None:
            return False
        frozen = {
            name for name, values in self.channel.named_parameters() if not values.requires_grad
        }
        for name, values in progress.channel.named_parameters():
            values.requires_grad_(name not in frozen)
        self.channel = progress.channel
        self.optimizer_state = progress.optimizer_state
        return True
