"""Whether an n-gram has learned from the very strings on which it is to be judged."""

import numpy as np

from noisychannel.alphabet import Strings, Text, Tokenizer
from noisychannel.kernels.lattice import RESET, spell_each
from noisychannel.pairs import Pairs
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.backoff_ngram import as_ngram
from noisychannel.sources.word_model import WordModel

_FAMILIAR_IF_MEMORISED = 0.97
_FAMILIAR_BY_CHANCE = 0.5


def has_memorised(source: Automaton | WordModel, tokenizer: Tokenizer, pairs: Pairs) -> bool:
    """Whether it has every n-gram of nearly all the clean strings.

    A model of a low order has every n-gram of any string, so it must also lack some wrong ones.
    """
    wrong = [noisy for clean, noisy in pairs if clean != noisy]
    if not wrong or _familiar_share(source, tokenizer, wrong) > _FAMILIAR_BY_CHANCE:
        return False
    return _familiar_share(source, tokenizer, pairs.clean) >= _FAMILIAR_IF_MEMORISED


def _ids(source: Automaton | WordModel, tokenizer: Tokenizer, text: Text) -> list[int]:
    without_arc = source.unknown_id + 1
    if isinstance(source, Automaton):
        return list(source.alphabet.ids(tokenizer.split(text), without_arc))
    # Plain words are enough to tell, so all else only breaks the context.
    words = source.capitals.rules.lower("".join(text)).split()
    return [source.ids.get(word, without_arc) if word.isalpha() else RESET for word in words]


def _familiar_share(
    source: Automaton | WordModel, tokenizer: Tokenizer, texts: list[Text]
) -> float:
    """The share of the texts that the n-gram spells without backing off."""
    ngram = source.ngram if isinstance(source, WordModel) else as_ngram(source)
    charging_for_backoff = ngram._replace(
        log_probs=np.zeros_like(ngram.log_probs), log_backoffs=np.full_like(ngram.log_backoffs, -1)
    )
    by_text = [_ids(source, tokenizer, text) for text in texts]
    flat = np.array([number for ids in by_text for number in ids])
    strings = Strings.of(flat, np.array([len(ids) for ids in by_text]))
    starts = np.full(len(texts), ngram.root, np.int64)
    _, scores = spell_each(charging_for_backoff, starts, strings.ids, strings.offsets)
    return float(np.mean(scores == 0))
