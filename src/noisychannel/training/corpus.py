"""Training pairs, encoded once and kept in shards that move to disk when they are large."""

import itertools
import pickle
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import EncodedPairs, Text, Tokenizer
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import BLOCKS
from noisychannel.groups import NoisyItem, NoisyStrings
from noisychannel.pairs import CountedPair, Pairs, in_chunks, joined

IN_MEMORY_BYTES = 200_000_000
_SYMBOLS_AT_ONCE = 8_000_000
_MOST_SURVEYED_PAIRS = 100_000
_MOST_SURVEYED_SYMBOLS = 2_000_000
_NOISY_SYMBOLS_IN_A_SHARD = 200_000
_HASH_RANGE = 2**31
# ``validation=auto`` holds out this share, given so many pairs and different clean strings.
_AUTO_SHARE = 0.05
_AUTO_FROM_PAIRS = 2000
_AUTO_FROM_STRINGS = 500
_SPARED_PAIRS = 500  # With a ``Spare``, it holds out more, up to about so many pairs.
_MOST_VALIDATION_PAIRS = 20_000  # That are ever decoded.


class Spare(NamedTuple):
    """What ``validation=auto`` may hold out of few pairs, for a choice that cannot do without."""

    share: float = 0.0
    from_strings: int = 0  # With fewer different clean strings, they would tell nothing.


class Shard(NamedTuple):
    """Pairs of one block, either for training or for validation.

    Both choices go by the clean string, so its pairs are never separated by them. Noisy strings
    alone are kept as pairs with an empty clean side.
    """

    block: int
    validation: bool
    size: int
    content: EncodedPairs | Path
    scale: float = 1.0  # The factor for the stored weights.
    group_sizes: list[int] | None = None  # If the pairs are runs of copies of one string.

    def load(self) -> EncodedPairs:
        pairs: EncodedPairs
        if isinstance(self.content, Path):
            # This run wrote it, in a folder that only its user can open.
            pairs = pickle.loads(self.content.read_bytes())
        else:
            pairs = self.content
        return pairs if self.scale == 1 else pairs._replace(weights=pairs.weights * self.scale)

    def noisy_items(self, tokenizer: Tokenizer) -> list[NoisyItem]:
        pairs = self.load()
        texts = [_as_text(one, tokenizer) for one in pairs.noisy.decode(pairs.symbols)]
        bounds = itertools.accumulate(self.group_sizes or [1] * self.size, initial=0)
        return [
            NoisyItem(texts[start:end], float(pairs.weights[start]))
            for start, end in itertools.pairwise(bounds)
        ]


def _regrouped(chunks: Iterable[Pairs]) -> Iterator[Pairs]:
    """In chunks that are large enough to give shards of a useful size."""
    waiting = []
    symbols = 0
    for chunk in chunks:
        waiting.append(chunk)
        symbols += 2 * (sum(len(clean) for clean in chunk.clean) + len(chunk))
        if symbols >= _SYMBOLS_AT_ONCE:
            yield joined(waiting)
            waiting = []
            symbols = 0
    if waiting:
        yield joined(waiting)


def _automatic_share(pairs: EncodedPairs, spare: Spare) -> float:
    strings = len(np.unique(pairs.clean.hashes(pairs.symbols)))
    enough = len(pairs.weights) >= _AUTO_FROM_PAIRS and strings >= _AUTO_FROM_STRINGS
    for_stopping = _AUTO_SHARE if enough else 0.0
    if not strings or strings < spare.from_strings:
        return for_stopping
    for_choosing = max(_SPARED_PAIRS / len(pairs.weights), _AUTO_SHARE)
    return max(for_stopping, min(for_choosing, spare.share))


def _as_text(symbols: list[str], tokenizer: Tokenizer) -> Text:
    """Tokens stay a list, since one may have a space in it."""
    return symbols if tokenizer.tokens else tokenizer.join(symbols)


def _decoded(
    shards: list[Shard], share: float, tokenizer: Tokenizer, generator: np.random.Generator
) -> list[CountedPair]:
    """Each pair with the probability ``share``, as text."""
    sample: list[CountedPair] = []
    for shard in shards:
        pairs = shard.load()
        pairs = pairs.take(np.flatnonzero(generator.random(shard.size) < share))
        clean = [_as_text(one, tokenizer) for one in pairs.clean.decode(pairs.symbols)]
        noisy = [_as_text(one, tokenizer) for one in pairs.noisy.decode(pairs.symbols)]
        sample += zip(clean, noisy, pairs.weights.tolist(), strict=True)
    return sample


class Corpus:
    """All the shards, and the symbols in them. Pairs of weight 0 are dropped.

    Args:
        folder: for the shards that do not fit in memory.

    Attributes:
        size: the number of pairs.
        symbols: the number of their clean symbols.
        weight: the sum of their weights.
        longest: the length of the longest clean string.
        fingerprint: a checksum of the pairs, by which a checkpoint knows its data.
    """

    def __init__(self, folder: Path) -> None:
        self.shards: list[Shard] = []
        self.clean_symbols: set[str] = set()
        self.noisy_symbols: set[str] = set()
        self.size = 0
        self.symbols = 0
        self.weight = 0.0
        self.largest_weight = 0.0
        self.longest = 0
        self.fingerprint = 0
        self._bytes = 0
        self._folder = folder

    def add_pairs(
        self,
        chunks: Iterable[Pairs],
        tokenizer: Tokenizer,
        validation: float | str,
        seed: int,
        spare: Spare,
    ) -> None:
        """``validation`` is the share of clean strings to hold out, or ``auto``."""
        for chunk in _regrouped(chunks):
            pairs = tokenizer.encode_pairs(chunk.clean, chunk.noisy, chunk.counts)
            if isinstance(validation, str):
                validation = _automatic_share(pairs, spare)
            self._add_chunk(pairs, validation, seed)
        if not self.shards:
            raise InputError("there are no pairs to train on.")
        if not self.training_shards:
            raise InputError("there are no pairs to train on outside the validation split.")
        self.shards.sort(key=lambda shard: (shard.block, shard.validation))

    def add_noisy(self, strings: NoisyStrings, tokenizer: Tokenizer) -> None:
        """A block is a stretch of them, since lines of running text depend on their neighbours."""
        items = [item for item in strings.items() if item.weight > 0 and any(item.copies)]
        if not items:
            raise InputError("there are no noisy strings to train on.")
        symbols = sum(len(copy) for item in items for copy in item.copies)
        shards = BLOCKS * (symbols // (BLOCKS * _NOISY_SYMBOLS_IN_A_SHARD) + 1)
        for number in range(shards):
            own = items[number * len(items) // shards : (number + 1) * len(items) // shards]
            copies = [copy for item in own for copy in item.copies]
            weights = [item.weight for item in own for _ in item.copies]
            sizes = None if strings.names is None else [len(item.copies) for item in own]
            if copies:
                pairs = tokenizer.encode_pairs([""] * len(copies), copies, weights)
                self._add_shard(pairs, number * BLOCKS // shards, validation=False)
                self.shards[-1] = self.shards[-1]._replace(group_sizes=sizes)
                self.fingerprint = zlib.crc32(repr(sizes).encode(), self.fingerprint)
                # The noisy side stands in for what is known of the clean one.
                self.symbols += len(pairs.noisy.ids)
                self.longest = max(self.longest, int(pairs.noisy.lengths.max()))
        self.clean_symbols |= self.noisy_symbols

    @property
    def training_shards(self) -> list[Shard]:
        return [shard for shard in self.shards if not shard.validation]

    @property
    def validation_shards(self) -> list[Shard]:
        return [shard for shard in self.shards if shard.validation]

    def rescale(self, factor: float) -> None:
        """Multiply every weight."""
        self.shards = [shard._replace(scale=shard.scale * factor) for shard in self.shards]
        self.weight *= factor
        self.largest_weight *= factor

    def _add_chunk(self, pairs: EncodedPairs, validation: float, seed: int) -> None:
        blocks = pairs.clean.hashes(pairs.symbols) % BLOCKS
        held_out = pairs.clean.hashes(pairs.symbols, seed + 1) < validation * _HASH_RANGE
        for block in range(BLOCKS):
            in_block = (blocks == block) & (pairs.weights > 0)
            for for_validation in (False, True):
                chosen = np.flatnonzero(in_block & (held_out == for_validation))
                if len(chosen):
                    self._add_shard(pairs.take(chosen).compact(), block, for_validation)

    def _add_shard(self, pairs: EncodedPairs, block: int, validation: bool) -> None:
        self.clean_symbols.update(pairs.used(pairs.clean))
        self.noisy_symbols.update(pairs.used(pairs.noisy))
        self.size += len(pairs.weights)
        self.symbols += len(pairs.clean.ids)
        self.weight += float(pairs.weights.sum())
        self.largest_weight = max(self.largest_weight, float(pairs.weights.max()))
        self.longest = max(self.longest, int(pairs.clean.lengths.max()))
        hashes = [side.hashes(pairs.symbols) for side in (pairs.clean, pairs.noisy)]
        for array in (*hashes, pairs.weights):
            self.fingerprint = zlib.crc32(array.data, self.fingerprint)
        self._bytes += sum(array.nbytes for array in (*pairs.clean, *pairs.noisy, pairs.weights))
        content = self._spill(pairs) if self._bytes > IN_MEMORY_BYTES else pairs
        self.shards.append(Shard(block, validation, len(pairs.weights), content))

    def _spill(self, pairs: EncodedPairs) -> Path:
        path = self._folder / f"shard-{len(self.shards)}"
        try:
            path.write_bytes(pickle.dumps(pairs, pickle.HIGHEST_PROTOCOL))
        except OSError as error:
            raise InputError(
                f"cannot keep the encoded pairs in {self._folder.parent}: {error.strerror}. Set "
                "TMPDIR to a larger disk."
            ) from error
        return path

    def validation_sample(self, tokenizer: Tokenizer) -> Pairs:
        """The validation pairs, or a sample of very many, in an order that is random but fixed."""
        generator = np.random.default_rng(0)
        shards = self.validation_shards
        share = _MOST_VALIDATION_PAIRS / max(sum(shard.size for shard in shards), 1)
        sample = _decoded(shards, share, tokenizer, generator)
        return joined(in_chunks(sample[at] for at in generator.permutation(len(sample))))

    def sample(self, tokenizer: Tokenizer) -> Pairs:
        """All the pairs, or a fixed sample of very many."""
        share = min(_MOST_SURVEYED_PAIRS / self.size, _MOST_SURVEYED_SYMBOLS / (self.symbols or 1))
        return joined(in_chunks(_decoded(self.shards, share, tokenizer, np.random.default_rng(0))))
