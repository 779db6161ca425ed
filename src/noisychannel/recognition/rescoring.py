"""Recognition with an automaton or a grammar: parse, then score the n best strings exactly."""

import math
from collections.abc import Sequence

import numpy as np
import torch

from noisychannel.alphabet import Text
from noisychannel.channels.base import Channel
from noisychannel.recognition.candidate import Candidate, Known

N_BEST = 16
# Exact scores take quadratic time, so a longer input keeps the parser's own.
LONGEST_RESCORED = 500

Hypothesis = tuple[Text, float, float]  # The clean string, its prior's score, the parser's total.


@torch.no_grad()
def rescored(
    channel: Channel, noisy: Sequence[Text], hypotheses: Sequence[Sequence[Hypothesis]]
) -> list[list[Candidate]]:
    """Each input's hypotheses, best first, with posteriors that are normalised over them."""
    short = [len(channel.tokenizer.split(text)) <= LONGEST_RESCORED for text in noisy]
    pairs = [
        (clean, text)
        for text, found, exact in zip(noisy, hypotheses, short, strict=True)
        if exact
        for clean, _, _ in found
    ]
    scores = iter(
        channel.log_prob([clean for clean, _ in pairs], [text for _, text in pairs]).tolist()
    )
    results = []
    for found, exact in zip(hypotheses, short, strict=True):
        totals = [prior + next(scores) if exact else total for _, prior, total in found]
        evidence = Known(float(np.logaddexp.reduce(totals, initial=-math.inf)))
        candidates = [
            Candidate(clean, total, evidence)
            for (clean, _, _), total in zip(found, totals, strict=True)
            if total > -math.inf
        ]
        results.append(sorted(candidates, key=lambda candidate: -candidate.log_prob))
    return results
