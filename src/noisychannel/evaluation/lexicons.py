"""What only a lexicon can show: its coverage, the worst mistakes, and two edit distances."""

import math

from noisychannel.errors import warn
from noisychannel.evaluation.answers import Answers
from noisychannel.evaluation.held_out import Figures, HeldOut
from noisychannel.kernels.compiler import Floats
from noisychannel.progress import Activity
from noisychannel.recognition import baselines
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.sources.lexicon import Lexicon

_WORST = 10

_Priors = dict[tuple[str, ...], float]


def _priors(held_out: HeldOut, lexicon: Lexicon) -> _Priors:
    priors: _Priors = {}
    for word, prior in zip(lexicon, lexicon.probs().tolist(), strict=True):
        if prior:
            symbols = held_out.symbols(word)
            priors[symbols] = priors.get(symbols, 0.0) + prior
    return priors


def _coverage(held_out: HeldOut, priors: _Priors) -> float:
    coverage = held_out.share(clean in priors for clean in held_out.clean)
    backwards = held_out.share(noisy in priors for noisy in held_out.noisy)
    if backwards > coverage:
        warn(
            f"the lexicon has {backwards:.0%} of the noisy strings and {coverage:.0%} of the "
            "clean ones. The columns look swapped; see --columns."
        )
    return coverage


def _worst_mistakes(held_out: HeldOut, answers: Answers, true_scores: list[float]) -> list[Figures]:
    """The wrong guesses that beat the truth by the most. ``true_scores`` is ``[pair]``."""
    join = held_out.tokenizer.join
    mistakes: list[Figures] = [
        {
            "clean": join(held_out.clean[at]),
            "noisy": join(held_out.noisy[at]),
            "guess": join(held_out.symbols(answers.ranked[at][0].clean)),
            "margin": answers.ranked[at][0].log_prob - true_scores[at],
        }
        for at in answers.mistakes()
        if true_scores[at] > -math.inf
    ]
    return sorted(mistakes, key=lambda mistake: mistake["margin"], reverse=True)[:_WORST]


def lexicon_figures(
    held_out: HeldOut, answers: Answers, lexicon: Lexicon, prior_weight: float, log_probs: Floats
) -> Figures:
    """``log_probs`` are the channel's for the pairs themselves."""
    priors = _priors(held_out, lexicon)
    true_scores = [
        log_prob + prior_weight * math.log(priors[clean]) if clean in priors else -math.inf
        for clean, log_prob in zip(held_out.clean, log_probs.tolist(), strict=True)
    ]
    return {
        "coverage": _coverage(held_out, priors),
        "worst_mistakes": _worst_mistakes(held_out, answers, true_scores),
    }


def baseline_figures(held_out: HeldOut, recognizer: Recognizer, lexicon: Lexicon) -> Figures:
    weight = recognizer.prior_weight
    with Activity("recognising by edit distances"):
        plain = baselines.nearest_by_levenshtein(
            held_out.tokenizer, lexicon, held_out.inputs, use_prior=weight > 0
        )
        generalised = baselines.nearest_by_generalised_levenshtein(
            recognizer.channel, lexicon, held_out.inputs, weight
        )
    return {
        "levenshtein": {"top1": held_out.share(held_out.has_truth([word] for word in plain))},
        "generalised_levenshtein": {"top1": held_out.share(held_out.has_truth(generalised))},
    }
