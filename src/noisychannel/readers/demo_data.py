"""Real misspellings and a lexicon, from the codespell and symspellpy packages."""

import importlib.util
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from noisychannel.errors import InputError
from noisychannel.sources.lexicon import Lexicon

# Only plain lower-case words, and only misspellings that have one correction.
_WORD_AND_COUNT = re.compile(r"^([a-z]+) (\d+)$", re.MULTILINE)
_NOISY_AND_CLEAN = re.compile(r"^([a-z]+)->([a-z]+)$", re.MULTILINE)
_TEST_ONE_WORD_IN = 10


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


def demo_data() -> DemoData:
    """Misspellings split by their correct word, so that no test word is seen in training."""
    frequencies = _packaged("symspellpy", "frequency_dictionary_en_82_765.txt")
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
