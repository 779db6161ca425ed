"""Training pairs, encoded once and kept in shards that move to disk when they are large."""

import pickle
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import EncodedPairs, Tokenizer
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import BLOCKS
from noisychannel.pairs import Pairs, joined

IN_MEMORY_BYTES = 200_000_000
_SYMBOLS_AT_ONCE = 8_000_000
_SAMPLE_SYMBOLS = 5000
_AUTO_VALIDATION, _AUTO_FROM_PAIRS = 0.05, 2000


class Shard(NamedTuple):
    """Pairs of one block. All the pairs of a clean string are in one block, on one side."""

    block: int
    validation: bool
    size: int
    content: EncodedPairs | Path

    def load(self) -> EncodedPairs:
        if isinstance(
            self.content, Path
        ):  # Written by this run, in a folder that only it can open.
            pairs: EncodedPairs = pickle.loads(self.content.read_bytes())
            return pairs
        return self.content


def _regrouped(chunks: Iterable[Pairs]) -> Iterator[Pairs]:
    waiting, size = [], 0
    for chunk in chunks:
        waiting.append(chunk)
        size += 2 * sum(map(len, chunk.clean)) + 2 * len(chunk)
        if size >= _SYMBOLS_AT_ONCE:
            yield joined(waiting)
            waiting, size = [], 0
    if waiting:
        yield joined(waiting)


class Corpus:
    """All the shards, and the symbols in them.

    Attributes:
        fingerprint: a checksum of the pairs, by which a checkpoint knows its data.
    """

    def __init__(
        self,
        chunks: Iterable[Pairs],
        tokenizer: Tokenizer,
        validation: float | str,
        seed: int,
        folder: Path,
    ) -> None:
        self.shards: list[Shard] = []
        self.clean_symbols: set[str] = set()
        self.noisy_symbols: set[str] = set()
        self.size, self.weight, self.fingerprint, stored = 0, 0.0, 0, 0
        for chunk in _regrouped(chunks):
            pairs = tokenizer.encode_pairs(chunk.clean, chunk.noisy, chunk.counts)
            if isinstance(validation, str):
                varied = len(np.unique(pairs.clean.hashes(pairs.symbols))) >= _AUTO_FROM_PAIRS / 4
                validation = _AUTO_VALIDATION * (varied and len(chunk) >= _AUTO_FROM_PAIRS)
            for shard, part in self._split(pairs, validation, seed):
                stored += sum(array.nbytes for array in (*part.clean, *part.noisy, part.weights))
                if stored > IN_MEMORY_BYTES:
                    shard = shard._replace(content=self._spill(part, folder))
                self.shards.append(shard)
        if not any(not shard.validation for shard in self.shards):
            raise InputError(
                "there are no pairs to train on"
                + (" outside the validation split." if self.shards else ".")
            )
        self.shards.sort(key=lambda shard: (shard.block, shard.validation))

    def _split(
        self, pairs: EncodedPairs, validation: float, seed: int
    ) -> Iterator[tuple[Shard, EncodedPairs]]:
        held_out = pairs.clean.hashes(pairs.symbols, seed + 1) < validation * 2**31
        group = np.where(
            pairs.weights > 0, pairs.clean.hashes(pairs.symbols) % BLOCKS * 2 + held_out, -1
        )
        for number in np.flatnonzero(np.bincount(group[group >= 0])).tolist():
            part = pairs.take(np.flatnonzero(group == number)).compact()
            self.clean_symbols.update(part.used(part.clean))
            self.noisy_symbols.update(part.used(part.noisy))
            self.size, self.weight = (
                self.size + len(part.weights),
                self.weight + float(part.weights.sum()),
            )
            for array in (
                part.clean.hashes(part.symbols),
                part.noisy.hashes(part.symbols),
                part.weights,
            ):
                self.fingerprint = zlib.crc32(array.data, self.fingerprint)
            yield Shard(number // 2, bool(number % 2), len(part.weights), part), part

    def sample(self) -> tuple[list[list[str]], list[list[str]]]:
        """Some short pairs with errors in them, from the first shard of each block."""
        clean, noisy = [], []
        for shard in {shard.block: shard for shard in reversed(self.shards)}.values():
            pairs = shard.load()
            sizes = pairs.clean.lengths + pairs.noisy.lengths
            differ = pairs.clean.hashes(pairs.symbols) != pairs.noisy.hashes(pairs.symbols)
            chosen = np.random.default_rng(0).permutation(
                np.flatnonzero(differ & (sizes <= _SAMPLE_SYMBOLS))
            )
            pairs = pairs.take(chosen[np.cumsum(sizes[chosen]) <= _SAMPLE_SYMBOLS])
            clean += pairs.clean.decode(pairs.symbols)
            noisy += pairs.noisy.decode(pairs.symbols)
        return clean, noisy

    def _spill(self, pairs: EncodedPairs, folder: Path) -> Path:
        path = folder / f"shard-{len(self.shards)}"
        try:
            path.write_bytes(pickle.dumps(pairs, pickle.HIGHEST_PROTOCOL))
        except OSError as error:
            raise InputError(
                f"cannot keep the encoded pairs in {folder.parent}: {error.strerror}. Set TMPDIR "
                "to a larger disk."
            ) from error
        return path
