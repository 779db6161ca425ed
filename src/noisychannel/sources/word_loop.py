"""A lexicon closed over spaces, for running text."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Alphabet, Strings, Tokenizer
from noisychannel.errors import InputError
from noisychannel.kernels.automata import EPSILON
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import number_rows
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.automaton_parts import Arcs, States
from noisychannel.sources.lexicon import Lexicon

# The states. The rest of the lexicon's trie is numbered after its root.
_GAP, _AFTER_WORD, _SPELLING, _ROOT = range(4)


class _Next(NamedTuple):
    """The probabilities of what comes next, outside a word."""

    word: float
    space: float
    punctuation: float
    stop: float


_FROM_GAP = _Next(word=0.9, space=0.05, punctuation=0.04, stop=0.01)
_FROM_WORD = _Next(word=0.0, space=0.8, punctuation=0.1, stop=0.1)
_SPELLING_ENDS = 0.15
_CAPITALISED = 0.1  # Of a capitalised word, relative to the word in lower case.
_FEWEST_UNKNOWN = 0.01


def _written_forms(lexicon: Lexicon, lowercase: bool) -> tuple[list[str], Floats]:
    """The possible words, then their capitalised forms; and the weight of each."""
    forms = [
        ("".join(word), prob)
        for word, prob in zip(lexicon, lexicon.probs(), strict=True)
        if word and prob
    ]
    if not lowercase:
        forms += [
            (form.capitalize(), prob * _CAPITALISED) for form, prob in forms if form.islower()
        ]
    return [form for form, _ in forms], np.array([prob for _, prob in forms])


def _arcs_between_words(space: int, punctuation: int, unknown: float) -> Arcs:
    return Arcs.listed(
        [
            (_GAP, EPSILON, _ROOT, _FROM_GAP.word * (1 - unknown)),
            (_GAP, EPSILON, _SPELLING, _FROM_GAP.word * unknown),
            (_GAP, space, _GAP, _FROM_GAP.space),
            (_GAP, punctuation, _GAP, _FROM_GAP.punctuation),
            (_AFTER_WORD, space, _GAP, _FROM_WORD.space),
            (_AFTER_WORD, punctuation, _GAP, _FROM_WORD.punctuation),
        ]
    )


def _spelling_arcs(words: Strings, space: int, punctuation: int) -> Arcs:
    """For a word outside the lexicon: any symbol but a space, about as often as words have it."""
    counts = np.bincount(words.ids, minlength=punctuation + 1) + 1.0
    counts[space] = 0
    probs = (1 - _SPELLING_ENDS) * counts / counts.sum()
    letters = [(_SPELLING, symbol, _SPELLING, prob) for symbol, prob in enumerate(probs)]
    return Arcs.listed([(_SPELLING, EPSILON, _AFTER_WORD, _SPELLING_ENDS), *letters])


def _symbols_at(words: Strings, chosen: Ints, position: int) -> Ints:
    """``[chosen]``, with ``EPSILON`` just past a word's end."""
    at = words.offsets[chosen] + position
    inside = at < words.offsets[chosen + 1]
    symbols = np.full(len(chosen), EPSILON)
    symbols[inside] = words.ids[at[inside]]
    return symbols


def _trie(words: Strings, weights: Floats) -> tuple[Arcs, int]:
    """The arcs from ``_ROOT`` through each word to ``_AFTER_WORD``, and the number of states.

    Each arc carries its prefix's share of its parent's weight, so that a beam sees priors early.
    The trie grows one position at a time, for all the words that are still going on.
    """
    active = np.arange(len(weights))
    state = np.full(len(active), _ROOT)
    state_weight = np.full(len(active), weights.sum())
    states = _ROOT + 1
    layers = []
    for position in range(words.lengths.max() + 1):
        symbols = _symbols_at(words, active, position)
        arc, distinct = number_rows(np.column_stack([state, symbols]))
        source, symbol = distinct.T
        leads_on = symbol != EPSILON
        new_states = int(np.count_nonzero(leads_on))
        target = np.full(len(symbol), _AFTER_WORD)
        target[leads_on] = np.arange(states, states + new_states)
        states += new_states
        shares = np.bincount(arc, weights[active] / state_weight)
        with np.errstate(divide="ignore"):  # Rounding can take a share to 0, or above 1.
            layers.append(Arcs(source, symbol, target, np.log(np.minimum(shares, 1.0))))

        arc_weight = np.bincount(arc, weights[active])
        going_on = symbols != EPSILON
        active = active[going_on]
        state = target[arc[going_on]]
        state_weight = arc_weight[arc[going_on]]
    return Arcs.concatenate(layers), states


class WordLoop(Automaton):
    """It remembers its lexicon, so that ``correct`` can go word by word."""

    lexicon: Lexicon
    unknown: float | None


def word_loop(
    lexicon: Lexicon | Iterable[str], unknown: float | None = None, *, lowercase: bool = False
) -> Automaton:
    """Words of characters, with spaces and punctuation between them.

    A lower-case word may also be capitalised. Punctuation is any symbol that no word has.

    Args:
        unknown: the probability of a word outside the lexicon, spelled letter by letter. By
            default the share of the counts that belongs to words seen once, and at least 0.01.
    """
    if not isinstance(lexicon, Lexicon):
        lexicon = Lexicon(lexicon)
    given = unknown
    if unknown is None:
        unknown = lexicon.unknown_share(_FEWEST_UNKNOWN)
    if not 0 <= unknown < 1:
        raise InputError(f"unknown must be at least 0 and below 1, not {unknown}.")
    tokenizer = Tokenizer(lowercase=lowercase)
    forms, weights = _written_forms(lexicon, lowercase)
    symbols, words = tokenizer.encode(forms)
    alphabet = Alphabet((*symbols, " "))
    space = alphabet.symbols.index(" ")
    punctuation = len(alphabet)  # The automaton's unknown symbol.

    between = _arcs_between_words(space, punctuation, unknown)
    spelling = _spelling_arcs(words, space, punctuation)
    trie, size = _trie(words, weights)
    states = States.stopping(size, {_GAP: _FROM_GAP.stop, _AFTER_WORD: _FROM_WORD.stop})
    arcs = Arcs.concatenate([between, spelling, trie])
    loop = WordLoop(alphabet.symbols, arcs, states, _GAP, tokenizer)
    loop.lexicon = lexicon
    loop.unknown = given
    return loop
