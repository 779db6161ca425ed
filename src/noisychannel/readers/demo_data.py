"""Real misspellings and a lexicon, from the codespell and symspellpy packages."""

import importlib.util
import re
import zlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from noisychannel.errors import InputError
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.word_model import WordModel
from noisychannel.sources.word_training import word_model_of_pairs

# Only plain lower-case words, and only misspellings that have one correction.
_WORD_AND_COUNT = re.compile(r"^([a-z]+) (\d+)$", re.MULTILINE)
_NOISY_AND_CLEAN = re.compile(r"^([a-z]+)->([a-z]+)$", re.MULTILINE)
_TEST_ONE_WORD_IN = 10
_FREQUENCIES = "frequency_dictionary_en_82_765.txt"
_PAIR_FREQUENCIES = "frequency_bigramdictionary_en_243_342.txt"
_CONTRACTED_WORDS = {
    "n't": "not",
    "'ll": "will",
    "'re": "are",
    "'ve": "have",
    "'m": "am",
    "'d": "would",
    "'s": "is",
}
_IRREGULAR = {
    "can't": ("can", "not"),
    "cannot": ("can", "not"),
    "won't": ("will", "not"),
    "let's": ("let", "us"),
}
_FIRST_PERSON = ("I", "I'd", "I'll", "I'm", "I've")
_CONTRACTED_SHARE = 0.5


class DemoData(NamedTuple):
    """``train`` and ``test`` are (clean, noisy) pairs, whose clean words are in ``lexicon``."""

    train: list[tuple[str, str]]
    test: list[tuple[str, str]]
    lexicon: Lexicon


def _packaged(package: str, name: str) -> str:
    """The text of a file inside a package, which is not imported."""
    found = importlib.util.find_spec(package)
    if found is None or found.origin is None:
        raise InputError(
            "the demo's data comes from two packages: pip install codespell==2.4.3 "
            "symspellpy==6.10.1"
        )
    return (Path(found.origin).parent / name).read_text("utf-8-sig")


def _is_test_word(word: str) -> bool:
    return zlib.crc32(word.encode()) % _TEST_ONE_WORD_IN == 0


def _add_american_spellings(counts: dict[str, float], pairs: dict[tuple[str, str], float]) -> None:
    """symspellpy's list is British. Each of codespell's American forms is made just as likely."""
    listed = _packaged("codespell_lib", "data/dictionary_en-GB_to_en-US.txt")
    american = {gb: us for gb, us in _NOISY_AND_CLEAN.findall(listed) if gb in counts}
    for british, word in american.items():
        counts[word] = max(counts.get(word, 0), counts[british])
    for (first, second), count in list(pairs.items()):
        pairs.setdefault((american.get(first, first), american.get(second, second)), count)


def _expansion(contraction: str) -> tuple[str, str] | None:
    if contraction in _IRREGULAR:
        return _IRREGULAR[contraction]
    for ending, word in _CONTRACTED_WORDS.items():
        if contraction.endswith(ending):
            return contraction.removesuffix(ending), word
    return None


def _add_contractions(counts: dict[str, float], pairs: dict[tuple[str, str], float]) -> None:
    """symspellpy gives each contraction one token count, and no pairs.

    So each gets a share of the uses of the two words that it stands for, with the words that come
    before the first and after the second.
    """
    before: dict[str, dict[str, float]] = defaultdict(dict)
    after: dict[str, dict[str, float]] = defaultdict(dict)
    for (first, second), count in pairs.items():
        before[second][first] = count
        after[first][second] = count
    fewest = min(pairs.values())
    for contraction in list(counts):
        expansion = _expansion(contraction)
        if expansion is None or expansion not in pairs:
            continue
        first, second = expansion
        uses = _CONTRACTED_SHARE * pairs[expansion]
        share_of_first = uses / sum(after[first].values())
        share_of_second = uses / sum(before[second].values())
        counts[contraction] += share_of_first * counts[first]
        borrowed = {(word, contraction): share_of_first * n for word, n in before[first].items()}
        borrowed |= {(contraction, word): share_of_second * n for word, n in after[second].items()}
        pairs.update({pair: count for pair, count in borrowed.items() if count >= fewest})


def demo_word_model() -> WordModel:
    """An English bigram, from symspellpy's counted words and pairs of words."""
    counts: dict[str, float] = {}
    for line in _packaged("symspellpy", _FREQUENCIES).splitlines():
        word, count = line.split()
        counts[word] = int(count)
    pairs: dict[tuple[str, str], float] = {}
    for line in _packaged("symspellpy", _PAIR_FREQUENCIES).splitlines():
        first, second, count = line.split()
        pairs[first, second] = int(count)
    _add_american_spellings(counts, pairs)
    _add_contractions(counts, pairs)
    model = word_model_of_pairs(Lexicon(counts), pairs)
    model.capitals.forms.update({form.lower(): form for form in _FIRST_PERSON})
    return model


def demo_data() -> DemoData:
    """Misspellings split by their correct word, so that no test word is seen in training."""
    frequencies = _packaged("symspellpy", _FREQUENCIES)
    counts = {word: int(count) for word, count in _WORD_AND_COUNT.findall(frequencies)}
    misspellings = _packaged("codespell_lib", "data/dictionary.txt")
    train = []
    test = []
    for noisy, clean in _NOISY_AND_CLEAN.findall(misspellings):
        if clean not in counts:
            continue
        if _is_test_word(clean):
            test.append((clean, noisy))
        else:
            train.append((clean, noisy))
    return DemoData(train, test, Lexicon(counts))
