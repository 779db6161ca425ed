"""Text to integer arrays and back."""

import itertools
import unicodedata
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from noisychannel import limits
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import UNSEEN, hash_strings, split_characters, take_strings

Text = str | Sequence[str]


def as_batch(texts: Iterable[Text], name: str) -> list[Text]:
    if isinstance(texts, str):
        raise InputError(
            f"{name} must be a list of strings; for one string, write [{texts[:20]!r}]."
        )
    return texts if isinstance(texts, list) else list(texts)


class Alphabet:
    """Symbols numbered from 0. Any other symbol is ``UNSEEN``."""

    def __init__(self, symbols: Iterable[str]) -> None:
        self.symbols = tuple(dict.fromkeys(symbols))
        limits.require(len(self.symbols), limits.ALPHABET_SYMBOLS, "the alphabet has {} symbols")
        for symbol in self.symbols:
            if not isinstance(symbol, str) or not symbol:
                raise InputError(f"a symbol must be a non-empty string, not {symbol!r}.")
        self._ids = {symbol: number for number, symbol in enumerate(self.symbols)}

    def __len__(self) -> int:
        return len(self.symbols)

    def __contains__(self, symbol: object) -> bool:
        return symbol in self._ids

    def ids(self, symbols: Iterable[str]) -> Ints:
        return np.array([self._ids.get(symbol, UNSEEN) for symbol in symbols], np.int32)

    def extended(self, symbols: Iterable[str]) -> "Alphabet":
        """With new symbols at the end, so that the old ones keep their ids."""
        return Alphabet(self.symbols + tuple(sorted(symbols)))


class Strings(NamedTuple):
    """Strings end to end: number s is ``ids[offsets[s] : offsets[s + 1]]``."""

    ids: Ints  # int32
    offsets: Ints  # int64

    @staticmethod
    def of(ids: Ints, lengths: Ints) -> "Strings":
        return Strings(
            ids.astype(np.int32), np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
        )

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    def take(self, chosen: Ints) -> "Strings":
        return Strings(*take_strings(self.ids, self.offsets, chosen.astype(np.int64, copy=False)))

    def renumbered(self, ids: Ints) -> "Strings":
        return Strings(ids.astype(np.int32)[self.ids], self.offsets)

    def hashes(self, symbols: Sequence[str], seed: int = 0) -> Ints:
        """For each string, a number that depends on its symbols and not on their ids."""
        codes = [zlib.crc32(symbol.encode(errors="surrogatepass")) for symbol in symbols]
        return hash_strings(self.ids, self.offsets, np.array(codes, np.int64), seed)

    def decode(self, symbols: Sequence[str]) -> list[list[str]]:
        flat = np.array(symbols, object)[self.ids].tolist()
        return [flat[start:end] for start, end in itertools.pairwise(self.offsets.tolist())]


class EncodedPairs(NamedTuple):
    """Pairs whose two sides share one list of symbols, which belongs to no model."""

    symbols: tuple[str, ...]
    clean: Strings
    noisy: Strings
    weights: Floats

    def take(self, chosen: Ints) -> "EncodedPairs":
        clean, noisy = self.clean.take(chosen), self.noisy.take(chosen)
        return EncodedPairs(self.symbols, clean, noisy, self.weights[chosen])

    def used(self, side: Strings) -> list[str]:
        return [self.symbols[at] for at in np.flatnonzero(np.bincount(side.ids))]

    def compact(self) -> "EncodedPairs":
        """Without the symbols that do not occur."""
        used = np.zeros(len(self.symbols), bool)
        used[self.clean.ids] = used[self.noisy.ids] = used[0] = True
        ids, symbols = np.cumsum(used) - 1, tuple(itertools.compress(self.symbols, used))
        return EncodedPairs(
            symbols, self.clean.renumbered(ids), self.noisy.renumbered(ids), self.weights
        )


@dataclass(frozen=True)
class Tokenizer:
    """How text becomes symbols. A list is already tokens. Unicode is composed (NFC)."""

    tokens: bool = False  # Split strings on spaces, not into characters.
    lowercase: bool = False

    def normalise(self, text: str) -> str:
        return unicodedata.normalize("NFC", text.lower() if self.lowercase else text)

    def split(self, text: Text) -> Sequence[str]:
        if isinstance(text, str):
            text = self.normalise(text)
            return [token for token in text.split(" ") if token] if self.tokens else text
        if not isinstance(text, Sequence) or not all(isinstance(t, str) and t for t in text):
            raise InputError(f"expected a string or a list of non-empty strings, not {text!r:.60}.")
        return [self.normalise(token) for token in text]

    def join(self, symbols: Iterable[str]) -> str:
        return (" " if self.tokens else "").join(symbols)

    def like(self, model: Text, symbols: Iterable[str]) -> Text:
        """``symbols`` as a string if ``model`` is one, and otherwise as a list."""
        return self.join(symbols) if isinstance(model, str) else list(symbols)

    def encode(self, *batches: Sequence[Text]) -> tuple[tuple[str, ...], Strings]:
        """The symbols that occur, sorted and never none, and the texts as their ids."""
        symbols, strings = self._encode_characters(batches) or self._encode_symbols(batches)
        longest = int(strings.lengths.max(initial=0))
        limits.require(longest, limits.STRING_SYMBOLS, "a string has {} symbols", "Split it up.")
        return symbols or (" ",), strings

    def encode_pairs(
        self, clean: Iterable[Text], noisy: Iterable[Text], weights: Iterable[float] | None = None
    ) -> EncodedPairs:
        clean, noisy = as_batch(clean, "clean"), as_batch(noisy, "noisy")
        count = len(clean)
        if len(noisy) != count:
            raise InputError(f"there are {count} clean strings and {len(noisy)} noisy ones.")
        values = np.ones(count) if weights is None else np.fromiter(weights, np.float64)
        if len(values) != count or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("there must be one finite count of 0 or more for each pair.")
        symbols, (ids, offsets) = self.encode(clean, noisy)
        limits.require(len(symbols), limits.ALPHABET_SYMBOLS, "the pairs have {} different symbols")
        middle = offsets[count]
        sides = (
            Strings(ids[:middle], offsets[: count + 1]),
            Strings(ids[middle:], offsets[count:] - middle),
        )
        return EncodedPairs(symbols, *sides, values)

    def _encode_characters(
        self, batches: Sequence[Sequence[Text]]
    ) -> tuple[tuple[str, ...], Strings] | None:
        """All the texts at once, if they are strings of characters."""
        if self.tokens:
            return None
        try:
            joined = ["\0".join(texts) for texts in batches]  # type: ignore[arg-type]
        except TypeError:
            return None
        whole, count = self.normalise("\0".join([*joined, ""])), sum(map(len, batches))
        if whole.isascii():
            codes: Ints = np.frombuffer(whole.encode(), np.uint8)
        else:
            codes = np.frombuffer(whole.encode("utf-32-le", "surrogatepass"), np.int32)
        if len(codes) - np.count_nonzero(codes) != count:
            return None
        ids, offsets, present = split_characters(codes, count)
        return tuple(map(chr, present)), Strings(ids, offsets)

    def _encode_symbols(self, batches: Sequence[Sequence[Text]]) -> tuple[tuple[str, ...], Strings]:
        split = [self.split(text) for texts in batches for text in texts]
        flat = list(itertools.chain.from_iterable(split))
        symbols = tuple(sorted(set(flat)))
        numbers = {symbol: number for number, symbol in enumerate(symbols)}
        ids = np.fromiter(map(numbers.__getitem__, flat), np.int32, len(flat))
        return symbols, Strings.of(ids, np.fromiter(map(len, split), np.int64, len(split)))
