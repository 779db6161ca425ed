"""From what any search finds to candidates with the channel's own scores, and posteriors."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch

from noisychannel.alphabet import Text
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError
from noisychannel.recognition.candidate import Candidate, Known
from noisychannel.recognition.long_inputs import segmented_log_probs
from noisychannel.recognition.search import Found, Hypothesis, Search

N_BEST = 16
# Exact scores take quadratic time, so a longer input is scored in segments.
LONGEST_WHOLE = 500
LINES_AT_ONCE = 512


class Rescorer:
    """Ranks strings by Bayes' rule, w ln Pr[U] + ln Pr[Y|U].

    Attributes:
        channel: a copy of the one given, so that later training does not change the answers.
        n_best: how many strings an inexact search is asked for.
    """

    def __init__(self, channel: Channel, n_best: int = N_BEST) -> None:
        if n_best < 1:
            raise InputError(f"n_best must be 1 or more, not {n_best}.")
        self.channel = channel.working_copy().requires_grad_(False).eval()
        self.n_best = n_best

    def candidates(self, search: Search, noisy: Sequence[Text], k: int) -> list[list[Candidate]]:
        """For each input, up to ``k`` candidates, best first."""
        if search.exact:
            return [exact_candidates(found) for found in search.best(noisy, k)]
        ranked = []
        for start in range(0, len(noisy), LINES_AT_ONCE):
            batch = noisy[start : start + LINES_AT_ONCE]
            rescored = self.rescored(batch, search.shortlist(batch, self.n_best, k))
            ranked += [candidates[:k] for candidates in rescored]
        return ranked

    @torch.no_grad()
    def rescored(self, noisy: Sequence[Text], results: Sequence[Found]) -> list[list[Candidate]]:
        """Each input's hypotheses, best first, with the channel's own scores."""
        split = self.channel.tokenizer.split
        short = [at for at, text in enumerate(noisy) if len(split(text)) <= LONGEST_WHOLE]
        clean = [hypothesis.clean for at in short for hypothesis in results[at].hypotheses]
        repeated = [noisy[at] for at in short for _ in results[at].hypotheses]
        scores = iter(self.channel.log_prob(clean, repeated).tolist())
        by_input = {at: [next(scores) for _ in results[at].hypotheses] for at in short}
        ranked = []
        for at, (hypotheses, log_evidence) in enumerate(results):
            if at not in by_input and hypotheses:
                strings = [split(hypothesis.clean) for hypothesis in hypotheses]
                by_input[at] = segmented_log_probs(self.channel, split(noisy[at]), strings).tolist()
            both = zip(hypotheses, by_input.get(at, []), strict=True)
            scored = [old._replace(channel_score=score) for old, score in both]
            if log_evidence is None:
                ranked.append(_ranked(scored))
            else:
                evidence = functools.partial(_mended_evidence, log_evidence, hypotheses, scored)
                ranked.append(_as_candidates(_best_first(scored), evidence))
        return ranked


def _total(hypothesis: Hypothesis) -> float:
    return hypothesis.source_score + hypothesis.channel_score


def _as_candidates(
    hypotheses: list[Hypothesis], log_evidence: Callable[[], float]
) -> list[Candidate]:
    return [
        Candidate(clean, source_score + channel_score, log_evidence)
        for clean, source_score, channel_score in hypotheses
    ]


def exact_candidates(found: Found) -> list[Candidate]:
    if found.log_evidence is None:
        return _ranked(found.hypotheses)
    return _as_candidates(found.hypotheses, found.log_evidence)


def _best_first(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Only the possible ones."""
    possible = [hypothesis for hypothesis in hypotheses if _total(hypothesis) > -math.inf]
    return sorted(possible, key=_total, reverse=True)


def _log_sum(hypotheses: list[Hypothesis]) -> float:
    totals = [_total(hypothesis) for hypothesis in hypotheses]
    return float(np.logaddexp.reduce(totals, initial=-math.inf))


def _ranked(hypotheses: list[Hypothesis]) -> list[Candidate]:
    """The possible ones, best first, with posteriors that are normalised over them."""
    possible = _best_first(hypotheses)
    return _as_candidates(possible, Known(_log_sum(possible)))


def _mended_evidence(
    log_evidence: Callable[[], float], searched: list[Hypothesis], rescored: list[Hypothesis]
) -> float:
    """The strings that were not rescored keep the share that the search gives them."""
    return _log_sum(rescored) + max(log_evidence() - _log_sum(searched), 0.0)
