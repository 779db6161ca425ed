"""How well a channel explains and corrects held-out pairs."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from noisychannel.alphabet import Alphabet, Strings, Text
from noisychannel.channels.base import Channel
from noisychannel.channels.edit_costs import EditDistance
from noisychannel.errors import InputError, warn
from noisychannel.kernels.compiler import Floats, thread_count
from noisychannel.pairs import in_chunks, joined
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.lexicon_search import LexiconSearch, distinct_words
from noisychannel.recognition.recognizer import Recognizer, SourceLike
from noisychannel.sources.lexicon import Lexicon

Report = dict[str, Any]
Symbols = Sequence[str]

_WORST = 10
_DISTANCES_AT_ONCE = 20_000_000


def wilson_interval(rate: float, trials: float) -> list[float]:
    """At 95%."""
    z2 = 1.959964**2 / trials
    centre, spread = rate + z2 / 2, math.sqrt(z2 * max(rate * (1 - rate), 0.0) + z2 * z2 / 4)
    return [max((centre - spread) / (1 + z2), 0.0), min((centre + spread) / (1 + z2), 1.0)]


def error_rate(truths: Sequence[Symbols], guesses: Sequence[Symbols], weights: Floats) -> float:
    """Unit edits for each symbol of the truth."""
    errors = [
        Levenshtein.distance(truth, guess) for truth, guess in zip(truths, guesses, strict=True)
    ]
    return float(weights @ errors / (weights @ list(map(len, truths)) or 1.0))


def nearest_by_levenshtein(
    channel: Channel, lexicon: Lexicon, noisy: Sequence[Text], use_prior: bool
) -> list[Text]:
    """The word with the fewest unit edits. Ties go to the higher prior, then to the first."""
    words, _, symbols, strings = distinct_words(
        channel, lexicon if use_prior else Lexicon(list(lexicon))
    )
    names, queries = channel.tokenizer.encode(noisy)
    queries = queries.renumbered(Alphabet(symbols).ids(names) % (len(symbols) + 1))

    def as_text(strings: Strings) -> list[str]:
        return [
            "".join(word) for word in strings.decode([chr(at) for at in range(len(symbols) + 1)])
        ]

    choices, asked, step = (
        as_text(strings),
        as_text(queries),
        max(64, _DISTANCES_AT_ONCE // len(words)),
    )
    dtype = np.uint8 if max(strings.lengths.max(), queries.lengths.max()) < 255 else np.int32
    tables = (
        process.cdist(
            asked[at : at + step],
            choices,
            scorer=Levenshtein.distance,
            dtype=dtype,
            workers=thread_count(),
        )
        for at in range(0, len(asked), step)
    )
    return [words[best] for table in tables for best in table.argmin(axis=1)]


class _Truth:
    """The pairs as the channel reads them."""

    def __init__(
        self, channel: Channel, clean: list[Text], noisy: list[Text], weights: Floats
    ) -> None:
        self.split, self.join, self.texts, self.weights = (
            channel.tokenizer.split,
            channel.tokenizer.join,
            noisy,
            weights,
        )
        self.clean, self.noisy = list(map(self.split, clean)), list(map(self.split, noisy))

    def share(self, flags: Iterable[bool]) -> float:
        return float(self.weights @ list(flags) / self.weights.sum())

    def accuracy(self, guesses: Iterable[Iterable[Text]]) -> float:
        """The share of pairs whose clean string is among their guesses."""
        both = zip(self.clean, guesses, strict=True)
        return self.share(
            any(list(self.split(guess)) == list(clean) for guess in found) for clean, found in both
        )

    def error_rates(self, corrected: Sequence[Text]) -> Report:
        def words(strings: Iterable[Symbols]) -> list[Symbols]:
            return [self.join(symbols).split() for symbols in strings]

        versions = {"before": self.noisy, "after": list(map(self.split, corrected))}
        rates = {
            f"cer_{name}": error_rate(self.clean, version, self.weights)
            for name, version in versions.items()
        }
        return rates | {
            f"wer_{name}": error_rate(words(self.clean), words(version), self.weights)
            for name, version in versions.items()
        }


def _top_five(truth: _Truth, recognizer: Recognizer) -> list[list[Candidate]]:
    """In a lexicon the runners-up cost ten times the winner, so only mistakes get them."""
    if not isinstance(recognizer.source, Lexicon):
        return recognizer.recognize(truth.texts, 5)
    found = recognizer.recognize(truth.texts)
    wrong = [
        at
        for at, best in enumerate(found)
        if best and list(truth.split(best[0].clean)) != list(truth.clean[at])
    ]
    for at, five in zip(
        wrong, recognizer.recognize([truth.texts[at] for at in wrong], 5), strict=True
    ):
        found[at] = five
    return found


def _lexicon_report(
    truth: _Truth,
    recognizer: Recognizer,
    lexicon: Lexicon,
    found: list[list[Candidate]],
    log_probs: Floats,
) -> Report:
    priors: dict[tuple[str, ...], float] = {}
    for word, prior in zip(lexicon, lexicon.probs().tolist(), strict=True):
        if prior:
            key = tuple(truth.split(word))
            priors[key] = priors.get(key, 0.0) + prior
    coverage, backwards = (
        truth.share(tuple(text) in priors for text in side) for side in (truth.clean, truth.noisy)
    )
    if backwards > coverage:
        warn(
            f"the lexicon has {backwards:.0%} of the noisy strings and {coverage:.0%} of the "
            "clean ones. The columns look swapped; see --columns."
        )
    mistakes: list[Report] = [
        {
            "clean": truth.join(clean),
            "noisy": truth.join(noisy),
            "guess": truth.join(truth.split(best[0].clean)),
            "margin": best[0].log_prob
            - float(log_prob)
            - recognizer.prior_weight * math.log(priors[tuple(clean)]),
        }
        for clean, noisy, best, log_prob in zip(
            truth.clean, truth.noisy, found, log_probs, strict=True
        )
        if best
        and tuple(clean) in priors
        and log_prob > -math.inf
        and list(truth.split(best[0].clean)) != list(clean)
    ]
    return {
        "coverage": coverage,
        "worst_mistakes": sorted(mistakes, key=lambda m: -m["margin"])[:_WORST],
    }


def _baselines(truth: _Truth, recognizer: Recognizer, lexicon: Lexicon) -> Report:
    channel, weight = recognizer.channel, recognizer.prior_weight
    plain = nearest_by_levenshtein(channel, lexicon, truth.texts, weight > 0)
    weighted = LexiconSearch(EditDistance.of(channel), lexicon, weight)(truth.texts, 1)
    return {
        "levenshtein": {"top1": truth.accuracy([word] for word in plain)},
        "generalised_levenshtein": {
            "top1": truth.accuracy([best.clean for best in found] for found in weighted)
        },
    }


@torch.no_grad()
def evaluate(
    channel: Channel,
    pairs: Iterable[Sequence[Any]],
    source: SourceLike | None = None,
    prior_weight: float = 1.0,
    *,
    beam: float | None = None,
    min_confidence: float = 0.0,
    baselines: bool = True,
) -> Report:
    """The figures that ``noisychannel evaluate --json`` prints. ``docs/cli.md`` lists them.

    A pair's count is its weight. The other arguments are as for ``Recognizer``.
    """
    held_out = joined(in_chunks(pairs))
    encoded = channel.tokenizer.encode_pairs(held_out.clean, held_out.noisy, held_out.counts)
    weights, total = encoded.weights, float(encoded.weights.sum())
    if not total:
        raise InputError("there are no pairs to evaluate.")
    log_probs = channel.score(encoded).double().cpu().numpy()
    possible = (log_probs > -math.inf) & (weights > 0)
    report: Report = {
        "pairs": round(total) if math.isclose(total, round(total)) else total,
        "nats_per_pair": -float(np.average(log_probs[possible], weights=weights[possible]))
        if possible.any()
        else None,
        "impossible": int(np.count_nonzero(log_probs == -math.inf)),
    }
    if report["impossible"]:
        warn(
            f"{report['impossible']:,} pairs are impossible under the channel, and are left out "
            "of the nats per pair."
        )
    if source is None:
        return report

    truth = _Truth(channel, held_out.clean, held_out.noisy, weights)
    recognizer = Recognizer(channel, source, prior_weight, beam=beam)
    found = _top_five(truth, recognizer)
    for k in (1, 5):
        report[f"top{k}"] = truth.accuracy(
            [best.clean for best in candidates[:k]] for candidates in found
        )
        report[f"top{k}_interval"] = wilson_interval(report[f"top{k}"], total)
    report["unanswered"] = sum(not candidates for candidates in found)
    corrected = (
        recognizer.correct(held_out.noisy, min_confidence)
        if min_confidence
        else [c[0].clean if c else None for c in found]
    )
    report |= truth.error_rates(
        [
            noisy if text is None else text
            for noisy, text in zip(held_out.noisy, corrected, strict=True)
        ]
    )
    if isinstance(recognizer.source, Lexicon):
        report |= _lexicon_report(truth, recognizer, recognizer.source, found, log_probs)
        if baselines:
            report["baselines"] = _baselines(truth, recognizer, recognizer.source)
    return report
