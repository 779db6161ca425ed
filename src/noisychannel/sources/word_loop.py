"""A lexicon closed over spaces, for running text."""

import math

import numpy as np

from noisychannel.alphabet import Alphabet, Tokenizer
from noisychannel.errors import InputError
from noisychannel.kernels.automata import EPSILON
from noisychannel.kernels.keys import number_rows
from noisychannel.sources.automaton import Arcs, Automaton, States
from noisychannel.sources.lexicon import Lexicon

_GAP, _AFTER_WORD, _SPELLING, _ROOT = range(4)
_CAPITALISED = 0.1


def word_loop(
    lexicon: Lexicon, unknown: float | None = None, *, lowercase: bool = False
) -> Automaton:
    """Words of characters, with spaces and punctuation between them.

    A lower-case word may also be capitalised. Punctuation is any symbol that no word has.

    Args:
        unknown: the probability of a word outside the lexicon, spelled letter by letter. By
            default the share of the counts that belongs to words seen once, and at least 0.01.
    """
    if unknown is None:
        counts = np.array(list(lexicon.values()))
        once = (counts == 1).sum() / counts.sum() if (counts > 1).any() else 0.0
        unknown = float(np.clip(once, 0.01, 0.3))
    if not 0 <= unknown < 1:
        raise InputError(f"unknown must be at least 0 and below 1, not {unknown}.")
    tokenizer = Tokenizer(lowercase=lowercase)
    entries = [
        ("".join(word), p) for word, p in zip(lexicon, lexicon.probs(), strict=True) if word and p
    ]
    entries += [
        (word.capitalize(), p * _CAPITALISED)
        for word, p in entries
        if word.islower() and not lowercase
    ]
    symbols, words = tokenizer.encode([word for word, _ in entries])
    alphabet, lengths = Alphabet((*symbols, " ")), words.lengths
    space, other, mass = int(alphabet.ids(" ")[0]), len(alphabet), np.array([p for _, p in entries])

    letters = np.bincount(words.ids, minlength=other + 1) + 1.0
    letters[space] = 0
    listed = [
        (_GAP, EPSILON, _ROOT, 0.9 * (1 - unknown)),
        (_GAP, EPSILON, _SPELLING, 0.9 * unknown),
        (_GAP, space, _GAP, 0.05),
        (_GAP, other, _GAP, 0.04),
        (_AFTER_WORD, space, _GAP, 0.8),
        (_AFTER_WORD, other, _GAP, 0.1),
        (_SPELLING, EPSILON, _AFTER_WORD, 0.15),
        *(
            (_SPELLING, symbol, _SPELLING, p)
            for symbol, p in enumerate(0.85 * letters / letters.sum())
        ),
    ]
    parts = [Arcs(*map(np.array, zip(*listed, strict=True)))]
    # The trie's arcs carry each prefix's share of its parent, so that a beam sees priors early.
    active, node, below, size = (
        np.arange(len(mass)),
        np.full(len(mass), _ROOT),
        np.full(len(mass), mass.sum()),
        _ROOT + 1,
    )
    for position in range(lengths.max() + 1):
        ended, shares = lengths[active] == position, mass[active] / below
        symbol = np.where(
            ended, EPSILON, words.ids[np.where(ended, 0, words.offsets[active] + position)]
        )
        arc, keys = number_rows(np.column_stack([node, symbol]))
        target = np.where(
            keys[:, 1] == EPSILON, _AFTER_WORD, size + np.cumsum(keys[:, 1] != EPSILON) - 1
        )
        parts.append(
            Arcs(keys[:, 0], keys[:, 1], target, np.minimum(np.bincount(arc, shares), 1.0))
        )
        node, below = target[arc][~ended], np.bincount(arc, mass[active])[arc][~ended]
        active, size = active[~ended], size + int((keys[:, 1] != EPSILON).sum())
    arcs, final = Arcs(*map(np.concatenate, zip(*parts, strict=True))), np.full(size, -math.inf)
    final[[_GAP, _AFTER_WORD]] = np.log([0.01, 0.1])
    with np.errstate(divide="ignore"):
        return Automaton(
            alphabet.symbols,
            arcs._replace(log_prob=np.log(arcs.log_prob)),
            States.plain(final),
            _GAP,
            tokenizer,
        )
