"""Word models from text, from a lexicon, from counted pairs of words, and from ARPA files."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from noisychannel.alphabet import Strings, Tokenizer, as_batch
from noisychannel.errors import InputError
from noisychannel.estimation.components import Fixed
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.compiler import Floats
from noisychannel.kernels.keys import BOUNDARY
from noisychannel.sources import ngram
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.automaton_parts import Arcs
from noisychannel.sources.backoff_ngram import as_ngram, unigram_log_probs
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.spelling import Spelling
from noisychannel.sources.vocabulary import Vocabulary, usual_capitals
from noisychannel.sources.word_model import Capitals, WordModel, is_word, unknown_spellings
from noisychannel.sources.word_tokens import SENTENCE_BREAK, Named, named_tokens
from noisychannel.text.case import CaseRules
from noisychannel.text.tokens import Splitter

WORD_ORDER = 3

_LINES_AT_ONCE = 5000
_SENTENCE_ENDS = 0.05  # For each word, in a model that has seen no sentences.
_LEAST_UNKNOWN_SHARE = 0.03
_NEVER_UNKNOWN = 1e-12
_LOWEST_LOG_PROB = -500.0
_TOKENIZER = Tokenizer(tokens=True, lowercase=True)


def fit_word_model(
    texts: Iterable[str] = (),
    order: int = WORD_ORDER,
    *,
    lexicon: Mapping[Any, float] | Iterable[str] | None = None,
) -> WordModel:
    """An interpolated n-gram of words, with a spelling model for the words that it lacks.

    Args:
        texts: the lines of a text. They may be sentences, paragraphs or wrapped lines.
        lexicon: more words, with or without counts. Alone, it gives a model without context.
    """
    lines = as_batch(texts, "texts")
    if not all(isinstance(line, str) for line in lines):
        raise InputError("a word model learns from strings, which it splits into words itself.")
    listed = None if lexicon is None else Lexicon(lexicon)
    sample = [*lines[:_LINES_AT_ONCE], *("".join(word) for word in listed or ())]
    vocabulary = Vocabulary(CaseRules.for_text("".join(sample)))  # type: ignore[arg-type]
    sentences = _sentences(lines, vocabulary)  # type: ignore[arg-type]
    lexicon_probs = {} if listed is None else vocabulary.add_lexicon(listed)
    if not vocabulary.words():
        raise InputError("there are no words to learn from.")
    spelling = Spelling.of_words(vocabulary.words())
    by_spelling = _spelling_probs(spelling, vocabulary)
    by_lexicon = _lexicon_probs(lexicon_probs, by_spelling, bool(listed and listed.has_counts()))
    if len(sentences.ids):
        automaton = _interpolated(vocabulary, sentences, order, by_lexicon, by_spelling)
    else:
        assert listed is not None
        automaton = _from_pairs(
            vocabulary, by_lexicon, listed.unknown_share(_LEAST_UNKNOWN_SHARE), {}
        )
    return WordModel(automaton, spelling, vocabulary.capitals())


def _named(lines: list[str]) -> Iterator[Named]:
    splitter = Splitter()
    for start in range(0, len(lines), _LINES_AT_ONCE):
        yield from named_tokens(splitter.split("\n".join(lines[start : start + _LINES_AT_ONCE])))


def _sentences(lines: list[str], vocabulary: Vocabulary) -> Strings:
    """The text as ids. The vocabulary learns its words, and how they are written."""
    numbers: dict[Named, int] = {}
    by_number = np.fromiter(
        (numbers.setdefault(token, len(numbers)) for token in _named(lines)), np.int32
    )
    ids = np.empty(len(numbers), np.int32)
    for number, (token, uses) in enumerate(zip(numbers, np.bincount(by_number), strict=True)):
        if token.name == SENTENCE_BREAK:
            ids[number] = BOUNDARY
        elif token.is_word:
            ids[number] = vocabulary.id_of_word(token.name)
        else:
            ids[number] = vocabulary.id_of_class(token.name)
        if token.shows_case:
            vocabulary.note_case(token.name, float(uses))
    stream = ids[by_number]
    ends = np.flatnonzero(stream == BOUNDARY)
    return Strings.of(stream[stream != BOUNDARY], np.diff(ends, prepend=-1) - 1)


def _spelling_probs(spelling: Spelling, vocabulary: Vocabulary) -> Floats:
    """``[word]``, never 0."""
    return np.exp(np.maximum(spelling.log_probs(list(vocabulary.ids)), _LOWEST_LOG_PROB))


def _lexicon_probs(probs: dict[int, float], by_spelling: Floats, has_counts: bool) -> Floats:
    """``[word]``. A list without counts leans on spelling, by which short words are commoner."""
    table = np.zeros(len(by_spelling))
    table[list(probs)] = list(probs.values())
    if not probs:
        return table
    table /= table.sum()
    listed = table > 0
    if not has_counts:
        table[listed] = (table[listed] + by_spelling[listed] / by_spelling[listed].sum()) / 2
    return table


def _interpolated(
    vocabulary: Vocabulary, sentences: Strings, order: int, by_lexicon: Floats, by_spelling: Floats
) -> Automaton:
    """The chain is: each order of the text, then the lexicon, then spelling."""

    def component(name: str, words: Floats, unknown: float) -> Fixed:
        no_end = 0.0
        return Fixed(name, np.append(words, [unknown, no_end])[None])

    given = [component("lexicon", by_lexicon, 0.0)] if by_lexicon.any() else []
    last = component("spelling", by_spelling, unknown_spellings(np.log(by_spelling)))
    grams = ngram.grams_of(tuple(vocabulary.ids), sentences, order, _TOKENIZER)
    return ngram.interpolated(grams, "deleted", given=given, last=last)


def word_model_of_pairs(
    lexicon: Lexicon, pairs: Mapping[tuple[str, str], float], unknown: float | None = None
) -> WordModel:
    """A bigram from a list of the commonest pairs of words, with their counts. It may be empty.

    Args:
        unknown: the probability of a word outside the lexicon.
    """
    if unknown is None:
        unknown = lexicon.unknown_share(_LEAST_UNKNOWN_SHARE)
    vocabulary = Vocabulary(CaseRules.for_text("".join("".join(word) for word in lexicon)))
    lexicon_probs = vocabulary.add_lexicon(lexicon)
    if not vocabulary.words():
        raise InputError("the lexicon has no words of letters.")
    spelling = Spelling.of_words(vocabulary.words())
    by_spelling = _spelling_probs(spelling, vocabulary)
    by_lexicon = _lexicon_probs(lexicon_probs, by_spelling, lexicon.has_counts())
    ids = vocabulary.ids
    known = {(ids[a], ids[b]): count for (a, b), count in pairs.items() if a in ids and b in ids}
    automaton = _from_pairs(vocabulary, by_lexicon, max(unknown, _NEVER_UNKNOWN), known)
    return WordModel(automaton, spelling, vocabulary.capitals())


# A list of pairs stops at some count. For each pair in it, the pairs that it lacks are taken to add
# up to so many times that count; and a word with few pairs is taken to lack at least so many.
_UNLISTED_PER_PAIR = 3.0
_UNLISTED_PAIRS = 10.0


def _from_pairs(
    vocabulary: Vocabulary, words: Floats, unknown: float, pairs: dict[tuple[int, int], float]
) -> Automaton:
    """A unigram of ``words``, ``[word]``, under a bigram for each word that begins some pairs."""
    unigram = np.append(words * (1 - unknown), unknown) * (1 - _SENTENCE_ENDS)
    root_symbols = np.append(np.arange(len(unigram)), BOUNDARY)
    with np.errstate(divide="ignore"):
        events = [Tally.of(np.log(np.append(unigram, _SENTENCE_ENDS)), 0, root_symbols)]
    contexts = np.array([ngram.FORGOTTEN])
    keep = np.ones(1)
    if pairs:
        first, second = np.array(list(pairs)).T
        counts = np.array(list(pairs.values()), np.float64)
        firsts, row = np.unique(first, return_inverse=True)
        unlisted = counts.min() * (_UNLISTED_PER_PAIR * np.bincount(row) + _UNLISTED_PAIRS)
        totals = np.bincount(row, counts) + unlisted
        probs = (counts + unlisted[row] * unigram[second]) / totals[row]
        events.append(Tally.of(np.log(probs), row + 1, second))
        contexts = np.append(contexts, firsts)
        keep = np.append(keep, unlisted / totals)
    start = np.array([ngram.FORGOTTEN])
    return ngram.from_contexts(
        vocabulary.ids,
        contexts[:, None],
        np.log(keep),
        Tally.concatenate(events),
        start,
        _TOKENIZER,
    )


def word_model_of_automaton(automaton: Automaton) -> WordModel:
    """From an n-gram of words, such as an ARPA file's, which says little of unknown words."""
    if any("\n" in symbol for symbol in automaton.symbols):
        raise InputError("the language model has a word with a line break in it.")
    rules = CaseRules.for_text("".join(automaton.symbols))
    words = {rules.lower(symbol) for symbol in automaton.symbols if is_word(symbol)}
    if not words:
        raise InputError("the language model has no words.")
    capitals = Capitals(rules, usual_capitals(len(automaton.symbols)), _own_forms(automaton, rules))
    return WordModel(_with_unknown_words(automaton), Spelling.of_words(list(words)), capitals)


def _own_forms(automaton: Automaton, rules: CaseRules) -> dict[str, str]:
    """The words that a model in mixed case has only with a capital."""
    if "".join(filter(is_word, automaton.symbols)).isupper():
        return {}
    spellings = Counter(rules.lower(symbol) for symbol in automaton.symbols)
    only_once = (symbol for symbol in automaton.symbols if spellings[rules.lower(symbol)] == 1)
    capitalised = itertools.filterfalse(lambda symbol: symbol == rules.lower(symbol), only_once)
    return {rules.lower(symbol): symbol for symbol in capitalised}


def _with_unknown_words(automaton: Automaton) -> Automaton:
    """Toolkits give ``<unk>`` one rare word's probability, or none. Here it is a class.

    If it is too rare for that, its n-grams give way to one unigram. The others stay as the file has
    them, so the total may pass 1 by as much.
    """
    arrays = as_ngram(automaton)
    floor = math.log(_LEAST_UNKNOWN_SHARE)
    if unigram_log_probs(arrays, len(automaton.symbols))[automaton.unknown_id] >= floor:
        return automaton
    arcs = automaton.arcs
    known = arcs.take(np.flatnonzero(arcs.symbol != automaton.unknown_id))
    unknown = Arcs.listed([(arrays.root, automaton.unknown_id, arrays.root, _LEAST_UNKNOWN_SHARE)])
    opened = Arcs.concatenate([known, unknown])
    return Automaton(automaton.symbols, opened, automaton.states, automaton.start, _TOKENIZER)
