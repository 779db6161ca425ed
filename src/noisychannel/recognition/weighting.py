"""Which prior weight applies: the caller's, or the one that the channel remembers."""

import math

from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError
from noisychannel.recognition.searches import Source
from noisychannel.sources.backoff_ngram import is_ngram
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.word_loop import WordLoop
from noisychannel.sources.word_model import WordModel

# The kinds of source. Model files hold these words, so they are part of the format.
LEXICON = "lexicon"
OPEN_LEXICON = "open lexicon"
WORD_MODEL = "word model"
NGRAM = "n-gram"
AUTOMATON = "automaton"
GRAMMAR = "grammar"
WEIGHT_SETTINGS = ("prior_weight", "prior_weight_for")  # Where a channel remembers its weight.


class _NotGiven(float):
    """A default of 1 that can be told from a 1 that the caller passed."""


WEIGHT_NOT_GIVEN: float = _NotGiven(1.0)


def source_kind(source: Source, channel: Channel, is_open: bool) -> str:
    if isinstance(source, Lexicon):
        return OPEN_LEXICON if is_open else LEXICON
    if isinstance(source, Grammar):
        return GRAMMAR
    if isinstance(source, WordModel):
        return WORD_MODEL
    if isinstance(source, WordLoop):
        is_prose = source.lexicon.is_of_words() and not channel.tokenizer.tokens
        return WORD_MODEL if is_prose else AUTOMATON
    return NGRAM if is_ngram(source) else AUTOMATON


def checked_weight(weight: float) -> float:
    if not 0 <= weight < math.inf:
        raise InputError(f"the prior weight must be 0 or more, not {weight}.")
    return weight


def weight_to_use(given: float | None, channel: Channel, kind: str) -> float:
    """The given weight, or else the channel's if that is for this kind of source, or else 1.

    A weight makes up for the faults of one kind of source, and can harm another.
    """
    if given is not None and not isinstance(given, _NotGiven):
        return checked_weight(given)
    return channel.prior_weight if channel.settings.get("prior_weight_for", kind) == kind else 1.0


def remember_weight(channel: Channel, weight: float, kind: str | None) -> None:
    """Without a kind, it is for any source."""
    channel.settings["prior_weight"] = float(weight)
    channel.settings.pop("prior_weight_for", None)
    if kind is not None:
        channel.settings["prior_weight_for"] = kind
