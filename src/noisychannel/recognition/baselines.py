"""The two edit distances beside which a channel's accuracy on a lexicon is shown."""

from collections.abc import Sequence

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from noisychannel.alphabet import Alphabet, Strings, Text, Tokenizer
from noisychannel.channels.channel import Channel
from noisychannel.channels.edit_costs import EditDistance
from noisychannel.kernels.compiler import thread_count
from noisychannel.recognition.lexicon_search import LexiconSearch
from noisychannel.recognition.word_list import WordList
from noisychannel.sources.lexicon import Lexicon

_DISTANCES_AT_ONCE = 20_000_000
_FEWEST_QUERIES = 64


def _as_characters(strings: Strings, symbols: int) -> list[str]:
    """With one character for each symbol, which RapidFuzz compares fastest."""
    return ["".join(word) for word in strings.decode([chr(code) for code in range(symbols)])]


def nearest_by_levenshtein(
    tokenizer: Tokenizer, lexicon: Lexicon, noisy: Sequence[Text], use_prior: bool
) -> list[Text]:
    """The word with the fewest unit edits. Ties go to the higher prior, then to the first."""
    listed = WordList.of(lexicon if use_prior else Lexicon(list(lexicon)), tokenizer)
    other = len(listed.symbols)
    symbols, queries = tokenizer.encode(noisy)
    queries = queries.renumbered(Alphabet(listed.symbols).ids(symbols, unseen=other))
    choices = _as_characters(listed.strings, other + 1)
    asked = _as_characters(queries, other + 1)
    longest = max(listed.strings.lengths.max(), queries.lengths.max())
    step = max(_FEWEST_QUERIES, _DISTANCES_AT_ONCE // len(choices))
    nearest = []
    for start in range(0, len(asked), step):
        distances = process.cdist(
            asked[start : start + step],
            choices,
            scorer=Levenshtein.distance,
            dtype=np.uint8 if longest < np.iinfo(np.uint8).max else np.int32,
            workers=thread_count(),
        )
        nearest += [listed.words[best] for best in distances.argmin(axis=1)]
    return nearest


def nearest_by_generalised_levenshtein(
    channel: Channel, lexicon: Lexicon, noisy: Sequence[Text], prior_weight: float
) -> list[list[Text]]:
    """For each input, the word with the lowest cost of edits and prior, if it has any."""
    search = LexiconSearch(EditDistance.of(channel), lexicon, prior_weight)
    return [[best.clean for best in found.hypotheses] for found in search.best(noisy, 1)]
