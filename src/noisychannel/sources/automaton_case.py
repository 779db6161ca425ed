"""An automaton from another tool's file, for a channel that knows only lower case."""

import numpy as np

from noisychannel import limits
from noisychannel.alphabet import Alphabet, Tokenizer
from noisychannel.kernels.automata import EPSILON
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.backoff_ngram import is_ngram
from noisychannel.sources.ngram_listing import listed_automaton, listing_of
from noisychannel.text.case import CaseRules


def _weight_of(automaton: Automaton, letters: str) -> float:
    """The summed probabilities of these letters' arcs, as a measure of how common they are."""
    ids = automaton.alphabet.ids(letter for letter in letters if letter in automaton.alphabet)
    log_probs = automaton.arcs.log_prob[np.isin(automaton.arcs.symbol, ids)]
    return float(np.exp(np.minimum(log_probs, 0.0)).sum())


def _lowered_symbols(automaton: Automaton, tokenizer: Tokenizer) -> list[str]:
    if tokenizer.tokens:
        return [tokenizer.normalise(symbol) for symbol in automaton.symbols]
    # In capitals, it is the dotted İ that gives Turkish away.
    rules = CaseRules.for_letters(
        {"ı": _weight_of(automaton, "ıİ"), "i": _weight_of(automaton, "iI")}
    )
    return [rules.lower(symbol) for symbol in automaton.symbols]


def in_case_of(automaton: Automaton, tokenizer: Tokenizer) -> Automaton:
    """In lower case if the tokenizer is. One with a tokenizer of its own is left as it is."""
    if automaton.tokenizer is not None or not tokenizer.lowercase:
        return automaton
    lowered = _lowered_symbols(automaton, tokenizer)
    if tuple(lowered) == automaton.symbols:
        return automaton
    alphabet = Alphabet(lowered, limits.VOCABULARY_WORDS)
    ids = np.append(alphabet.ids(lowered), len(alphabet))  # The last is the unknown symbol's.
    if len(alphabet) < len(lowered) and is_ngram(automaton):
        # An n-gram has one arc for a symbol, so those of its two cases must become one.
        return listed_automaton(listing_of(automaton), alphabet.symbols, enumerate(ids.tolist()))
    arcs = automaton.arcs
    arcs = arcs._replace(symbol=np.where(arcs.symbol == EPSILON, EPSILON, ids[arcs.symbol]))
    return Automaton(
        alphabet.symbols, arcs, automaton.states, automaton.start, labels=automaton.labels
    )
