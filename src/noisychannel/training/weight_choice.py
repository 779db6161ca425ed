"""Choosing the prior weight on validation pairs."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein

from noisychannel.alphabet import Text, Tokenizer
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats
from noisychannel.pairs import Pairs
from noisychannel.recognition.lexicon_search import LexiconSearch
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.recognition.rescoring import N_BEST
from noisychannel.recognition.search import Found
from noisychannel.recognition.searches import Source, as_source, search_for
from noisychannel.recognition.weighting import NGRAM, OPEN_LEXICON, WORD_MODEL, source_kind
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.word_model import WordModel
from noisychannel.training.intended_use import IntendedUse
from noisychannel.training.memorised import has_memorised
from noisychannel.trellis.tables import as_array

# How much of the validation pairs is used, in characters of the noisy side.
_RANKED_CHARACTERS = 20_000
_CORRECTED_CHARACTERS = 100_000
_FEWEST_PAIRS = 20
_RIVALS_WITHIN = 10.0  # nats

# A posterior is in proportion to (Pr[U]^w Pr[Y|U])^t. The sharpness t changes no ranking. It is
# fitted beside w, or w would be bent to make up for a channel that is too sure of itself.
_WEIGHTS = np.arange(4, 51) / 20
_SHARPNESSES = np.geomspace(0.25, 2, 13)
# Before any evidence, ln w is normal around 0 with this deviation.
_DEVIATION = 0.25

# Each weight that is judged by its errors costs a pass over the text, so there are few.
_LOWER_WEIGHTS = (0.8, 0.65, 0.5)
_HIGHER_WEIGHTS = (1.2, 1.5, 2.0)
# A weight replaces 1 only if it leaves fewer errors by so many standard deviations.
_SIGNIFICANCE = 1.5
_MISSPELLINGS_IN_LIST = 0.5
_LONGEST_WORD = 30


class NoEvidence(Exception):
    """The validation pairs cannot tell which weight is best. The message says why."""


@torch.no_grad()
def choose_prior_weight(channel: Channel, pairs: Pairs, use: IntendedUse) -> float:
    """The weight at which the source serves the channel best, or near 1 if that is unclear.

    Args:
        channel: one that has not learned from the pairs.
        pairs: in random order, since only the first may be used.

    Raises:
        NoEvidence: if the pairs cannot tell anything.
    """
    if not pairs:
        raise NoEvidence("there are no validation pairs (give more pairs, or validation=0.2)")
    assert use.source is not None
    channel = channel.working_copy().eval()
    source = as_source(use.source, channel)
    kind = source_kind(source, channel, use.open)
    try:
        if kind in (OPEN_LEXICON, WORD_MODEL, NGRAM):
            plain = use.recognizer(channel, 1.0)
            return _by_errors_left(plain, _first(pairs, _CORRECTED_CHARACTERS), use)
        pairs = _first(pairs, _RANKED_CHARACTERS)
        return _by_posterior(channel, pairs, _rivals(channel, source, pairs.noisy, use.beam))
    except InputError as error:  # A string past a search's limits must not cost the trained model.
        raise NoEvidence(f"in the validation pairs, {str(error).rstrip('.')}") from error


def _first(pairs: Pairs, characters: int) -> Pairs:
    """The first pairs, with counts that add up to their effective number (Kish's)."""
    sizes = np.cumsum([len("".join(noisy)) + 1 for noisy in pairs.noisy])
    first = pairs[: max(int(np.searchsorted(sizes, characters)), _FEWEST_PAIRS)]
    counts = np.array(first.counts) / max(first.counts)
    return Pairs(first.clean, first.noisy, (counts * counts.sum() / (counts @ counts)).tolist())


def _rivals(
    channel: Channel, source: Source, noisy: list[Text], beam: float | None
) -> Iterable[Found]:
    """The n best at the weight 1. In a lexicon, those far behind would take most of the time."""
    search = search_for(channel, source, 1.0, beam)
    if isinstance(search, LexiconSearch):
        return search.within(noisy, N_BEST, _RIVALS_WITHIN)
    return search.best(noisy, N_BEST)


def _by_posterior(channel: Channel, pairs: Pairs, rivals: Iterable[Found]) -> float:
    """The weight that makes the true strings likeliest among the n best, which are found once.

    A pair counts only if its clean string is among them, so one that the source lacks does not.
    """
    split = channel.tokenizer.split
    weighed = 0
    # ``[sharpness, weight]``
    log_posterior = np.tile(-0.5 * (np.log(_WEIGHTS) / _DEVIATION) ** 2, (len(_SHARPNESSES), 1))
    ranked = [found.hypotheses for found in rivals]
    clean = [candidate.clean for candidates in ranked for candidate in candidates]
    noisy = [text for text, candidates in zip(pairs.noisy, ranked, strict=True) for _ in candidates]
    ends = np.cumsum([len(candidates) for candidates in ranked])
    by_pair = np.split(as_array(channel.log_prob(clean, noisy)), ends[:-1])
    for truth, count, candidates, channel_scores in zip(
        pairs.clean, pairs.counts, ranked, by_pair, strict=True
    ):
        strings = [tuple(split(candidate.clean)) for candidate in candidates]
        is_possible = dict(zip(strings, channel_scores > -math.inf, strict=True))
        if is_possible.get(tuple(split(truth))):
            source_scores = np.array([one.source_score for one in candidates])
            posteriors = _log_posteriors(source_scores, channel_scores)
            log_posterior += count * posteriors[..., strings.index(tuple(split(truth)))]
            weighed += 1
    if weighed < _FEWEST_PAIRS:
        raise NoEvidence(
            f"the source proposes the clean string of only {weighed:,} of {len(pairs):,} "
            f"validation pairs, and {_FEWEST_PAIRS} are needed"
        )
    return float(_WEIGHTS[log_posterior.max(axis=0).argmax()])


def _log_posteriors(source_scores: Floats, channel_scores: Floats) -> Floats:
    """``[sharpness, weight, candidate]``, from scores that are ``[candidate]``."""
    totals = _WEIGHTS[:, None] * source_scores + channel_scores
    return as_array(torch.from_numpy(_SHARPNESSES[:, None, None] * totals).log_softmax(-1))


def _by_errors_left(plain: Recognizer, pairs: Pairs, use: IntendedUse) -> float:
    """The weight at which ``correct`` leaves the fewest errors, if it clearly beats 1.

    In running text ``correct`` does more than rank, and a long line is seldom among its n best.
    """
    _check_is_fair(plain, pairs)

    def errors_left(recognizer: Recognizer) -> Floats:
        corrected = recognizer.correct(pairs.noisy, use.min_confidence)
        return _errors(plain.channel.tokenizer, pairs, corrected)

    at_one = errors_left(plain)
    assured_gains = {1.0: 0.0}
    for weights in (_LOWER_WEIGHTS, _HIGHER_WEIGHTS):
        last_gain = 0.0
        for weight in weights:
            gains = at_one - errors_left(use.recognizer(plain.channel, weight))
            if gains.sum() <= last_gain:
                break
            last_gain = gains.sum()
            # If the weight made no difference, each pair's gain could as well have been a loss.
            assured_gains[weight] = last_gain - _SIGNIFICANCE * math.sqrt(gains @ gains)
    return max(assured_gains, key=assured_gains.__getitem__)


def _errors(tokenizer: Tokenizer, pairs: Pairs, corrected: Sequence[Text | None]) -> Floats:
    """Wrong symbols plus wrong words, times the count, ``[pair]``."""
    errors = []
    for (clean, noisy), answer in zip(pairs, corrected, strict=True):
        symbols = [tokenizer.split(text) for text in (clean, noisy if answer is None else answer)]
        words = [tokenizer.join(text).split() for text in symbols]
        errors.append(Levenshtein.distance(*symbols) + Levenshtein.distance(*words))
    return np.asarray(np.multiply(errors, pairs.counts), np.float64)


def _check_is_fair(plain: Recognizer, pairs: Pairs) -> None:
    """Both faults hide the right words that a high weight would break."""
    source = plain.source
    is_for_prose = not isinstance(source, Automaton) or " " in source.alphabet
    misspellings = sum(
        clean != noisy and " " not in clean and len(clean) <= _LONGEST_WORD
        for clean, noisy in pairs
    )
    if is_for_prose and misspellings > _MISSPELLINGS_IN_LIST * len(pairs):
        raise NoEvidence(
            "the pairs are single wrong words, which tell nothing of text that is partly right"
        )
    if isinstance(source, Automaton | WordModel) and has_memorised(
        source, plain.channel.tokenizer, pairs
    ):
        raise NoEvidence(
            "the source seems to have learned from the pairs' own clean strings, and would look "
            "better than it is (choose with one that has not)"
        )
