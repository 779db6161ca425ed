"""How often recognition and correction are right: in all, and by the kind of pair."""

import math

import numpy as np

from noisychannel.display import Table
from noisychannel.evaluation.answers import RANKS, Answers
from noisychannel.evaluation.held_out import Figures, HeldOut, as_count
from noisychannel.evaluation.word_errors import word_outcomes
from noisychannel.kernels.compiler import Floats, Ints

_Z_95 = 1.959964
_MOST_EDITS_IN_GROUP = np.array([0, 1, 2, *(2**power for power in range(2, 17))])
_LENGTH_GROUPS = 5
_GROUP_COLUMNS = ("from", "to", "pairs", "top1", "top5", "cer_before", "cer_after")


def wilson_interval(rate: float, trials: float) -> list[float]:
    """At 95%: (p + a/2 ± sqrt(a p (1 - p) + a²/4)) / (1 + a), where a = z² / trials."""
    a = _Z_95**2 / trials
    centre = rate + a / 2
    spread = math.sqrt(a * max(rate * (1 - rate), 0.0) + a * a / 4)
    return [max((centre - spread) / (1 + a), 0.0), min((centre + spread) / (1 + a), 1.0)]


class _Outcomes:
    """Each array is ``[pair]``."""

    def __init__(self, held_out: HeldOut, answers: Answers) -> None:
        self._held_out = held_out
        self.within = {k: np.array(answers.is_within(k)) for k in (1, RANKS)}
        self._edits_after = held_out.distances(answers.corrected_symbols)

    def grouped(self, values: Floats | Ints, highest: Floats | Ints) -> Table:
        """A row for each range of ``values`` that has pairs. ``highest`` has their upper ends.

        Empty clean strings alone have no error rate.
        """
        held_out = self._held_out
        groups = np.where(held_out.weights > 0, np.searchsorted(highest, values), -1)
        rows = []
        for group in np.unique(groups[groups >= 0]):
            members = groups == group
            weights = held_out.weights * members
            symbols = weights @ held_out.lengths
            span = (int(values[members].min()), int(values[members].max()))
            right = [float(weights @ flags / weights.sum()) for flags in self.within.values()]
            rates = [
                float(weights @ edits / symbols) if symbols else None
                for edits in (held_out.edits, self._edits_after)
            ]
            rows.append([*span, as_count(weights.sum()), *right, *rates])
        return Table(_GROUP_COLUMNS, rows)


def accuracy_figures(held_out: HeldOut, answers: Answers) -> Figures:
    outcomes = _Outcomes(held_out, answers)
    figures: Figures = {}
    for k, flags in outcomes.within.items():
        rate = held_out.share(flags)
        figures[f"top{k}"] = rate
        figures[f"top{k}_interval"] = wilson_interval(rate, float(held_out.weights.sum()))
    figures["unanswered"] = sum(not candidates for candidates in answers.ranked)
    figures["cer_after"], figures["wer_after"] = held_out.error_rates(answers.corrected_symbols)
    if answers.changes is not None:
        versions = (held_out.clean, held_out.noisy, answers.corrected_symbols)
        clean, noisy, corrected = (list(map("".join, version)) for version in versions)
        figures |= word_outcomes(clean, noisy, corrected, held_out.weights)._asdict()
    quantiles = np.arange(1, _LENGTH_GROUPS) / _LENGTH_GROUPS
    longest = np.quantile(held_out.lengths, quantiles, method="lower")
    figures["by_edits"] = outcomes.grouped(held_out.edits, _MOST_EDITS_IN_GROUP)
    figures["by_length"] = outcomes.grouped(held_out.lengths, longest)
    return figures
