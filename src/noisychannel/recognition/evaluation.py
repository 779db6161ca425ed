"""How well a channel explains and corrects held-out pairs."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein

from noisychannel.alphabet import Text, Tokenizer
from noisychannel.channels.channel import Channel
from noisychannel.channels.counts import count_scale
from noisychannel.errors import InputError, warn
from noisychannel.kernels.compiler import Floats
from noisychannel.pairs import Pairs, in_chunks, joined
from noisychannel.parameters import evaluation_mode
from noisychannel.recognition import baselines as edit_distances
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.protection import Keep
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.recognition.searches import SourceLike
from noisychannel.recognition.weighting import WEIGHT_NOT_GIVEN
from noisychannel.recognition.word_errors import word_outcomes
from noisychannel.sources.lexicon import Lexicon
from noisychannel.trellis.tables import as_array

Report = dict[str, Any]
Symbols = tuple[str, ...]

_WORST = 10
_Z_95 = 1.959964


def wilson_interval(rate: float, trials: float) -> list[float]:
    """At 95%: (p + a/2 ± sqrt(a p (1 - p) + a²/4)) / (1 + a), where a = z² / trials."""
    a = _Z_95**2 / trials
    centre = rate + a / 2
    spread = math.sqrt(a * max(rate * (1 - rate), 0.0) + a * a / 4)
    return [max((centre - spread) / (1 + a), 0.0), min((centre + spread) / (1 + a), 1.0)]


def _edit_rate(
    truths: Sequence[Sequence[str]], guesses: Sequence[Sequence[str]], weights: Floats
) -> float:
    """Unit edits for each symbol of the truth."""
    errors = [Levenshtein.distance(*both) for both in zip(truths, guesses, strict=True)]
    symbols = weights @ [len(truth) for truth in truths]
    return float(weights @ errors / (symbols or 1.0))


class _HeldOut:
    """The pairs as the channel reads them."""

    def __init__(self, tokenizer: Tokenizer, pairs: Pairs, weights: Floats) -> None:
        self.tokenizer = tokenizer
        self.inputs = pairs.noisy
        self.weights = weights
        self.clean = [self.symbols(text) for text in pairs.clean]
        self.noisy = [self.symbols(text) for text in pairs.noisy]

    def symbols(self, text: Text) -> Symbols:
        return tuple(self.tokenizer.split(text))

    def share(self, flags: Iterable[bool]) -> float:
        return float(self.weights @ list(flags) / self.weights.sum())

    def accuracy(self, guesses: Iterable[Iterable[Text]]) -> float:
        """The share of pairs whose clean string is among their guesses."""
        return self.share(
            any(self.symbols(guess) == clean for guess in found)
            for clean, found in zip(self.clean, guesses, strict=True)
        )

    def mistakes(self, ranked: list[list[Candidate]]) -> list[int]:
        """The pairs whose best candidate is a wrong one."""
        return [
            at
            for at, candidates in enumerate(ranked)
            if candidates and self.symbols(candidates[0].clean) != self.clean[at]
        ]

    def error_rates(self, corrected: Sequence[Text | None]) -> Report:
        """An input without a correction counts as it stands."""

        def words(strings: Iterable[Symbols]) -> list[list[str]]:
            return [self.tokenizer.join(symbols).split() for symbols in strings]

        after = [
            noisy if text is None else self.symbols(text)
            for noisy, text in zip(self.noisy, corrected, strict=True)
        ]
        return {
            "cer_before": _edit_rate(self.clean, self.noisy, self.weights),
            "cer_after": _edit_rate(self.clean, after, self.weights),
            "wer_before": _edit_rate(words(self.clean), words(self.noisy), self.weights),
            "wer_after": _edit_rate(words(self.clean), words(after), self.weights),
        }

    def word_outcomes(self, corrected: Sequence[Text | None]) -> Report:
        """For running text, in which every line has an answer."""
        clean = ["".join(symbols) for symbols in self.clean]
        noisy = ["".join(symbols) for symbols in self.noisy]
        after = ["".join(self.symbols(text or "")) for text in corrected]
        return word_outcomes(clean, noisy, after, self.weights)._asdict()


def _likelihood_report(log_probs: Floats, weights: Floats) -> Report:
    total = float(weights.sum())
    counted = (log_probs > -math.inf) & (weights > 0)
    nats = None
    if counted.any():
        nats = -float(np.average(log_probs[counted], weights=weights[counted]))
    impossible = int(np.count_nonzero(log_probs == -math.inf))
    if impossible:
        warn(
            f"{impossible:,} pairs are impossible under the channel, and are left out of the nats "
            "per pair."
        )
    pairs = round(total) if math.isclose(total, round(total)) else total
    return {"pairs": pairs, "nats_per_pair": nats, "impossible": impossible}


def _top_five(held_out: _HeldOut, recognizer: Recognizer) -> list[list[Candidate]]:
    """In a lexicon the runners-up cost far more than the winner, so only mistakes get them."""
    if not isinstance(recognizer.source, Lexicon):
        return recognizer.recognize(held_out.inputs, 5)
    ranked = recognizer.recognize(held_out.inputs)
    wrong = held_out.mistakes(ranked)
    deeper = recognizer.recognize([held_out.inputs[at] for at in wrong], 5)
    for at, candidates in zip(wrong, deeper, strict=True):
        ranked[at] = candidates
    return ranked


def _with_empty_inputs_answered(
    corrected: list[Text | None], ranked: list[list[Candidate]]
) -> list[Text | None]:
    """``correct`` keeps a blank line, but in a pair it is a string that lost all its symbols."""
    return [
        candidates[0].clean if candidates and not text else text
        for text, candidates in zip(corrected, ranked, strict=True)
    ]


def _accuracy_report(held_out: _HeldOut, ranked: list[list[Candidate]]) -> Report:
    report: Report = {}
    for k in (1, 5):
        rate = held_out.accuracy([best.clean for best in candidates[:k]] for candidates in ranked)
        report[f"top{k}"] = rate
        report[f"top{k}_interval"] = wilson_interval(rate, float(held_out.weights.sum()))
    report["unanswered"] = sum(not candidates for candidates in ranked)
    return report


def _priors(held_out: _HeldOut, lexicon: Lexicon) -> dict[Symbols, float]:
    priors: dict[Symbols, float] = {}
    for word, prior in zip(lexicon, lexicon.probs().tolist(), strict=True):
        if prior:
            symbols = held_out.symbols(word)
            priors[symbols] = priors.get(symbols, 0.0) + prior
    return priors


def _coverage(held_out: _HeldOut, priors: dict[Symbols, float]) -> float:
    coverage = held_out.share(clean in priors for clean in held_out.clean)
    backwards = held_out.share(noisy in priors for noisy in held_out.noisy)
    if backwards > coverage:
        warn(
            f"the lexicon has {backwards:.0%} of the noisy strings and {coverage:.0%} of the "
            "clean ones. The columns look swapped; see --columns."
        )
    return coverage


def _worst_mistakes(
    held_out: _HeldOut, ranked: list[list[Candidate]], true_scores: list[float]
) -> list[Report]:
    """The wrong guesses that beat the truth by the most. ``true_scores`` is ``[pair]``."""
    join = held_out.tokenizer.join
    mistakes: list[Report] = [
        {
            "clean": join(held_out.clean[at]),
            "noisy": join(held_out.noisy[at]),
            "guess": join(held_out.symbols(ranked[at][0].clean)),
            "margin": ranked[at][0].log_prob - true_scores[at],
        }
        for at in held_out.mistakes(ranked)
        if true_scores[at] > -math.inf
    ]
    return sorted(mistakes, key=lambda mistake: mistake["margin"], reverse=True)[:_WORST]


def _lexicon_report(
    held_out: _HeldOut,
    lexicon: Lexicon,
    prior_weight: float,
    ranked: list[list[Candidate]],
    log_probs: Floats,
) -> Report:
    priors = _priors(held_out, lexicon)
    true_scores = [
        log_prob + prior_weight * math.log(priors[clean]) if clean in priors else -math.inf
        for clean, log_prob in zip(held_out.clean, log_probs.tolist(), strict=True)
    ]
    return {
        "coverage": _coverage(held_out, priors),
        "worst_mistakes": _worst_mistakes(held_out, ranked, true_scores),
    }


def _baselines(held_out: _HeldOut, recognizer: Recognizer, lexicon: Lexicon) -> Report:
    weight = recognizer.prior_weight
    plain = edit_distances.nearest_by_levenshtein(
        held_out.tokenizer, lexicon, held_out.inputs, use_prior=weight > 0
    )
    generalised = edit_distances.nearest_by_generalised_levenshtein(
        recognizer.channel, lexicon, held_out.inputs, weight
    )
    return {
        "levenshtein": {"top1": held_out.accuracy([word] for word in plain)},
        "generalised_levenshtein": {"top1": held_out.accuracy(generalised)},
    }


@torch.no_grad()
def evaluate(
    channel: Channel,
    pairs: Iterable[Sequence[Any]],
    source: SourceLike | None = None,
    prior_weight: float | None = WEIGHT_NOT_GIVEN,
    *,
    beam: float | None = None,
    min_confidence: float = 0.0,
    baselines: bool = True,
    error_rate: float | str = "auto",
    keep: Keep = None,
    open: bool = False,
) -> Report:
    """The figures that ``noisychannel evaluate --json`` prints. ``docs/cli.md`` lists them.

    ``pairs`` may be a frame. A pair's count is its weight. The other arguments are as for
    ``Recognizer``.
    """
    whole = joined(in_chunks(pairs))
    encoded = channel.tokenizer.encode_pairs(whole.clean, whole.noisy, whole.counts)
    given = encoded.weights
    if not given.any():
        raise InputError("there are no pairs to evaluate.")
    weights = given * count_scale(
        int(np.count_nonzero(given)), float(given.sum()), float(given.max())
    )
    with evaluation_mode(channel):
        log_probs = as_array(channel.encoded_log_prob(encoded))
    report = _likelihood_report(log_probs, weights)
    if source is None:
        return report

    held_out = _HeldOut(channel.tokenizer, whole, weights)
    recognizer = Recognizer(
        channel, source, prior_weight, beam=beam, error_rate=error_rate, keep=keep, open=open
    )
    weight = recognizer.prior_weight
    report["prior_weight"] = float(weight)
    ranked = _top_five(held_out, recognizer)
    report |= _accuracy_report(held_out, ranked)
    corrected = recognizer.correct(whole.noisy, min_confidence)
    if not min_confidence and not recognizer.reads_running_text:
        corrected = _with_empty_inputs_answered(corrected, ranked)
    report |= held_out.error_rates(corrected)
    if recognizer.reads_running_text:
        report |= held_out.word_outcomes(corrected)
    if isinstance(recognizer.source, Lexicon):
        report |= _lexicon_report(held_out, recognizer.source, weight, ranked, log_probs)
        if baselines:
            report["baselines"] = _baselines(held_out, recognizer, recognizer.source)
    return report
