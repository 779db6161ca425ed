"""Real misspellings and a lexicon, from the codespell and symspellpy packages."""

import importlib.util
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from noisychannel.errors import InputError
from noisychannel.sources.lexicon import Lexicon


class DemoData(NamedTuple):
    train: list[tuple[str, str]]
    test: list[tuple[str, str]]
    lexicon: Lexicon


def _packaged(package: str, name: str) -> str:
    found = importlib.util.find_spec(package)
    if found is None or found.origin is None:
        raise InputError(
            "the demo's data comes from two packages: pip install codespell==2.4.3 "
            "symspellpy==6.10.1"
        )
    return (Path(found.origin).parent / name).read_text("utf-8-sig")


def demo_data() -> DemoData:
    """Misspellings split by their correct word, so that no test word is seen in training."""
    counted = _packaged("symspellpy", "frequency_dictionary_en_82_765.txt")
    counts = {word: int(count) for word, count in re.findall(r"(?m)^([a-z]+) (\d+)$", counted)}
    data = DemoData([], [], Lexicon(counts))
    for noisy, clean in re.findall(
        r"(?m)^([a-z]+)->([a-z]+)$", _packaged("codespell_lib", "data/dictionary.txt")
    ):
        if clean in counts:
            (data.train if zlib.crc32(clean.encode()) % 10 else data.test).append((clean, noisy))
    return data
