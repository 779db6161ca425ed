"""An evaluation pair by pair: the table of predictions, and the worst pairs for the report."""

import math
from typing import Any

import numpy as np

from noisychannel.alphabet import Text
from noisychannel.display import Table
from noisychannel.evaluation.answers import RANKS, Answers
from noisychannel.evaluation.held_out import HeldOut, as_count
from noisychannel.kernels.compiler import Floats
from noisychannel.progress import tracked
from noisychannel.survey.segments import steps_of
from noisychannel.survey.survey import aligned_by_unit_costs

_WORST_PAIRS = 10
_SHOWN_STEPS = 400


def _recognition_columns(held_out: HeldOut, answers: Answers) -> dict[str, list[Any]]:
    join = held_out.tokenizer.join
    within = np.array([answers.is_within(k) for k in range(1, RANKS + 1)])  # [k, pair]
    best = [found[0] if found else None for found in answers.ranked]
    return {
        "corrected": [_as_written(held_out, text) for text in answers.corrected],
        "edits_after": held_out.distances(answers.corrected_symbols).astype(int).tolist(),
        "guess": [one and join(held_out.symbols(one.clean)) for one in best],
        "posterior": [one and one.posterior for one in tracked(best, "finding posteriors")],
        "rank": [int(flags.argmax()) + 1 if flags.any() else None for flags in within.T],
    }


def _as_written(held_out: HeldOut, text: Text) -> str:
    return text if isinstance(text, str) else held_out.tokenizer.join(text)


def predictions_table(held_out: HeldOut, log_probs: Floats, answers: Answers | None) -> Table:
    columns: dict[str, list[Any]] = {
        "clean": [_as_written(held_out, text) for text in held_out.truths],
        "noisy": [_as_written(held_out, text) for text in held_out.inputs],
        "count": [as_count(weight) for weight in held_out.encoded.weights.tolist()],
        "log_prob": [score if score > -math.inf else None for score in log_probs.tolist()],
        "edits": held_out.edits.astype(int).tolist(),
    }
    if answers is not None:
        columns |= _recognition_columns(held_out, answers)
    return Table(columns, zip(*columns.values(), strict=True))


def _shown_steps(held_out: HeldOut, at: int) -> list[tuple[str, str]]:
    split = held_out.tokenizer.split
    pair = aligned_by_unit_costs(split(held_out.truths[at]), split(held_out.inputs[at]))
    steps = list(steps_of(pair, held_out.tokenizer))
    return steps if len(steps) <= _SHOWN_STEPS else [*steps[:_SHOWN_STEPS], ("…", "…")]


def worst_pairs(
    held_out: HeldOut, log_probs: Floats, has_two_alphabets: bool
) -> list[tuple[int, list[tuple[str, str]]]]:
    """The number and the first steps of those with the most edits.

    Between two alphabets those are just the longest, so there the nats for each symbol decide.
    """
    badness = -log_probs / (held_out.lengths + 1) if has_two_alphabets else held_out.edits
    wrong = np.flatnonzero((held_out.edits > 0) & (held_out.weights > 0))
    worst = wrong[np.argsort(-badness[wrong], kind="stable")[:_WORST_PAIRS]]
    return [(at + 1, _shown_steps(held_out, at)) for at in worst.tolist()]
