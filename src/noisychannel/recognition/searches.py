"""The search for each kind of source."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from noisychannel.alphabet import Text
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError
from noisychannel.recognition.automaton_parser import AutomatonParser, Path
from noisychannel.recognition.grammar_parser import GrammarParser
from noisychannel.recognition.lexicon_search import LexiconSearch
from noisychannel.recognition.running.word_choices import WordProposer
from noisychannel.recognition.running.word_search import WordSearch
from noisychannel.recognition.search import Found, Hypothesis, Search
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.automaton_case import in_case_of
from noisychannel.sources.backoff_ngram import is_ngram
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.word_model import WordModel
from noisychannel.sources.word_training import word_model_of_automaton

Source = Lexicon | WordModel | Automaton | Grammar
SourceLike = Source | Mapping[Any, float] | Iterable[Text]


def as_source(source: SourceLike, channel: Channel | None) -> Source:
    """Words are a lexicon. To a channel of characters, an n-gram of words is a word model."""
    of_characters = channel is not None and not channel.tokenizer.tokens
    if isinstance(source, WordModel) and not of_characters:
        raise InputError(
            "a word model is for a channel of characters. For one of tokens, use train-lm --tokens."
        )
    if isinstance(source, Automaton) and of_characters and is_of_words(source):
        return word_model_of_automaton(source)
    if isinstance(source, Automaton) and channel is not None:
        return in_case_of(source, channel.tokenizer)
    return source if isinstance(source, Source) else Lexicon(source)


def is_of_words(automaton: Automaton) -> bool:
    """An n-gram that splits text at spaces, and mostly has more than a character between them."""
    longer = sum(len(symbol) > 1 for symbol in automaton.symbols)
    has_words = 2 * longer > len(automaton.symbols)
    # An ARPA file of single words has one state, and may not list the unknown word.
    predicts = is_ngram(automaton) or (len(automaton) == 1 and automaton.tokenizer is None)
    return has_words and predicts and " " not in automaton.symbols


def search_for(channel: Channel, source: Source, prior_weight: float, beam: float | None) -> Search:
    if isinstance(source, Lexicon):
        return LexiconSearch(channel, source, prior_weight)
    if isinstance(source, WordModel):
        return WordSearch(WordProposer(channel, source, prior_weight, isolated=False), prior_weight)
    if isinstance(source, Automaton):
        return AutomatonSearch(channel, source, prior_weight, beam)
    return GrammarSearch(channel, source, prior_weight)


def _found(paths: list[Path]) -> Found:
    return Found(
        [
            Hypothesis(path.clean, path.source_log_prob, path.log_prob - path.source_log_prob)
            for path in paths
        ]
    )


class AutomatonSearch(Search):
    """Ranks strings by their best path, and its best alignment in the nearest Markov channel."""

    def __init__(
        self, channel: Channel, automaton: Automaton, prior_weight: float, beam: float | None
    ) -> None:
        self._parser = AutomatonParser(channel, automaton, prior_weight, beam=beam)

    def best(self, noisy: Sequence[Text], n: int) -> list[Found]:
        return [_found(paths) for paths in self._parser.parse(noisy, n)]

    def best_by_class(self, noisy: Sequence[Text], n: int) -> list[list[Found]]:
        """In a merged automaton, ``[input][class]``. One beam serves all the classes."""
        by_input = self._parser.parse_by_class(noisy, n)
        return [[_found(paths) for paths in by_class] for by_class in by_input]


class GrammarSearch(Search):
    """Ranks strings by their best derivation and alignment in the nearest Markov channel.

    A string's source score is then summed over all its derivations.
    """

    def __init__(self, channel: Channel, grammar: Grammar, prior_weight: float) -> None:
        self._parser = GrammarParser(grammar, channel, prior_weight)
        self._prior_weight = prior_weight

    def best(self, noisy: Sequence[Text], n: int) -> list[Found]:
        by_input = self._parser.parse(noisy, n)
        log_priors = self._parser.prior([parse.clean for parses in by_input for parse in parses])
        source_scores = iter((self._prior_weight * log_priors).tolist())
        found = []
        for parses in by_input:
            hypotheses = []
            for parse in parses:
                source_score = next(source_scores)
                channel_score = -parse.distance - source_score
                hypotheses.append(Hypothesis(parse.clean, source_score, channel_score))
            found.append(Found(hypotheses))
        return found
