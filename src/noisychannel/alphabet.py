"""Text to integer arrays and back."""

import itertools
import unicodedata
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from noisychannel import frames, limits
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import UNSEEN, hash_strings, split_characters, take_strings

Text = str | Sequence[str]  # A string, or a sequence of tokens.

_TERMINATOR = "\0"  # Ends each text in the input of ``split_characters``.
_JOINED_AT_ONCE = 2048  # ``join`` reads its strings twice, and so many stay in the CPU's cache.


def as_batch(texts: Iterable[Text], name: str) -> list[Text]:
    """As a list. A lone string is refused, as it would pass for a batch of its characters.

    A series, an array or a frame of one column gives its cells.
    """
    if isinstance(texts, list):
        return texts
    if isinstance(texts, str):
        raise InputError(
            f"{name} must be a list of strings; for one string, write [{texts[:20]!r}]."
        )
    return frames.table_texts(texts, name) if frames.is_table(texts) else list(texts)


class Alphabet:
    """Symbols numbered from 0. Any other symbol is ``UNSEEN``."""

    def __init__(
        self, symbols: Iterable[str], most: int = limits.ALPHABET_SYMBOLS, remedy: str = ""
    ) -> None:
        self.symbols = tuple(dict.fromkeys(symbols))
        self._limit = (most, remedy)
        limits.require(len(self.symbols), most, "the alphabet has {} symbols", remedy)
        for symbol in self.symbols:
            if not isinstance(symbol, str) or not symbol:
                raise InputError(f"a symbol must be a non-empty string, not {symbol!r}.")
        self._ids = {symbol: number for number, symbol in enumerate(self.symbols)}

    def __len__(self) -> int:
        return len(self.symbols)

    def __contains__(self, symbol: object) -> bool:
        return symbol in self._ids

    def numbers(self, symbols: Iterable[str], unseen: int = UNSEEN) -> list[int]:
        """The number of each symbol, or ``unseen`` if it has none."""
        return list(map(self._ids.get, symbols, itertools.repeat(unseen)))

    def ids(self, symbols: Iterable[str], unseen: int = UNSEEN) -> Ints:
        """``numbers`` as an array, ``[symbol]``."""
        return np.array(self.numbers(symbols, unseen), np.int32)

    def extended(self, symbols: Iterable[str]) -> "Alphabet":
        """With new symbols at the end, so that the old ones keep their ids."""
        return Alphabet(self.symbols + tuple(sorted(symbols)), *self._limit)


class Strings(NamedTuple):
    """Strings end to end: number s is ``ids[offsets[s] : offsets[s + 1]]``."""

    ids: Ints  # int32, [position]
    offsets: Ints  # int64, [string + 1]

    @staticmethod
    def of(ids: Ints, lengths: Ints) -> "Strings":
        """From the ids end to end, ``[position]``, and the lengths, ``[string]``."""
        ends = np.cumsum(lengths, dtype=np.int64)
        return Strings(ids.astype(np.int32), np.concatenate([[0], ends]))

    @property
    def lengths(self) -> Ints:
        """``[string]``."""
        return np.diff(self.offsets)

    def take(self, chosen: Ints) -> "Strings":
        """The strings with these numbers, in this order."""
        ids, offsets = take_strings(self.ids, self.offsets, chosen.astype(np.int64, copy=False))
        return Strings(ids, offsets)

    def distinct(self) -> tuple["Strings", Ints]:
        """Each string once, in order of appearance; and the number of each among those."""
        seen: dict[bytes, int] = {}
        bounds = itertools.pairwise(self.offsets.tolist())
        keys = (self.ids[start:end].tobytes() for start, end in bounds)
        numbers = [seen.setdefault(key, len(seen)) for key in keys]
        _, firsts = np.unique(numbers, return_index=True)
        return self.take(firsts), np.array(numbers, np.int64)

    def renumbered(self, ids: Ints) -> "Strings":
        """With each id i replaced by ``ids[i]``."""
        return Strings(ids.astype(np.int32)[self.ids], self.offsets)

    def hashes(self, symbols: Sequence[str], seed: int = 0) -> Ints:
        """For each string, a number that depends on its symbols and not on their ids."""
        codes = [zlib.crc32(symbol.encode(errors="surrogatepass")) for symbol in symbols]
        return hash_strings(self.ids, self.offsets, np.array(codes, np.int64), seed)

    def decode(self, symbols: Sequence[str]) -> list[list[str]]:
        """Each string as a list of symbols, where id i is ``symbols[i]``."""
        flat = np.array(symbols, object)[self.ids].tolist()
        return [flat[start:end] for start, end in itertools.pairwise(self.offsets.tolist())]


class EncodedPairs(NamedTuple):
    """Pairs whose two sides share one list of symbols, which belongs to no model."""

    symbols: tuple[str, ...]
    clean: Strings
    noisy: Strings
    weights: Floats  # [pair]

    def take(self, chosen: Ints) -> "EncodedPairs":
        """The pairs with these numbers, in this order."""
        clean = self.clean.take(chosen)
        noisy = self.noisy.take(chosen)
        return EncodedPairs(self.symbols, clean, noisy, self.weights[chosen])

    def used(self, side: Strings) -> list[str]:
        """The symbols that occur in ``side``, which is ``clean`` or ``noisy``."""
        occurrences = np.bincount(side.ids)
        return [self.symbols[number] for number in np.flatnonzero(occurrences)]

    def compact(self) -> "EncodedPairs":
        """Without the symbols that do not occur."""
        kept = np.zeros(len(self.symbols), bool)
        kept[self.clean.ids] = True
        kept[self.noisy.ids] = True
        kept[0] = True  # As in ``Tokenizer.encode``, there is always a symbol.
        new_ids = np.cumsum(kept) - 1
        return EncodedPairs(
            symbols=tuple(itertools.compress(self.symbols, kept)),
            clean=self.clean.renumbered(new_ids),
            noisy=self.noisy.renumbered(new_ids),
            weights=self.weights,
        )


def _split_at(strings: Strings, count: int) -> tuple[Strings, Strings]:
    """The first ``count`` strings and the rest, without copying their ids."""
    middle = strings.offsets[count]
    first = Strings(strings.ids[:middle], strings.offsets[: count + 1])
    rest = Strings(strings.ids[middle:], strings.offsets[count:] - middle)
    return first, rest


def _pair_weights(weights: Iterable[float] | None, count: int) -> Floats:
    """``[pair]``, and all 1 if none are given."""
    if weights is None:
        return np.ones(count)
    values = np.fromiter(weights, np.float64)
    usable = np.isfinite(values) & (values >= 0)
    if len(values) != count or not usable.all():
        raise InputError("there must be one finite count of 0 or more for each pair.")
    return values


def _code_points(text: str) -> Ints:
    """``[character]``: bytes where that is enough, which is quicker, and otherwise int32."""
    if text.isascii():
        return np.frombuffer(text.encode(), np.uint8)
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.int32)


@dataclass(frozen=True)
class Tokenizer:
    """How text becomes symbols. A list is already tokens. Unicode is composed (NFC)."""

    tokens: bool = False  # Split strings on spaces, not into characters.
    lowercase: bool = False

    def normalise(self, text: str) -> str:
        if self.lowercase:
            text = text.lower()
        return unicodedata.normalize("NFC", text)

    def split(self, text: Text) -> Sequence[str]:
        """The normalised symbols of one text."""
        if isinstance(text, str):
            text = self.normalise(text)
            if self.tokens:
                return [token for token in text.split(" ") if token]
            return text
        if isinstance(text, Sequence) and all(isinstance(token, str) and token for token in text):
            return [self.normalise(token) for token in text]
        raise InputError(f"expected a string or a list of non-empty strings, not {text!r:.60}.")

    def join(self, symbols: Iterable[str]) -> str:
        """The string that ``split`` would turn into these symbols."""
        separator = " " if self.tokens else ""
        return separator.join(symbols)

    def like(self, model: Text, symbols: Iterable[str]) -> Text:
        """``symbols`` as a string if ``model`` is one, and otherwise as a list."""
        return self.join(symbols) if isinstance(model, str) else list(symbols)

    def encode(self, *batches: Sequence[Text]) -> tuple[tuple[str, ...], Strings]:
        """The symbols that occur, sorted, and the texts of all the batches as their ids.

        If no symbol occurs, a space stands in, so that no table has an empty axis.
        """
        symbols, strings = self._encode_characters(batches) or self._encode_symbols(batches)
        longest = int(strings.lengths.max(initial=0))
        limits.require(longest, limits.STRING_SYMBOLS, "a string has {} symbols", "Split it up.")
        return symbols or (" ",), strings

    def encode_pairs(
        self, clean: Iterable[Text], noisy: Iterable[Text], weights: Iterable[float] | None = None
    ) -> EncodedPairs:
        """Both sides under one list of symbols. Without ``weights``, each pair counts once."""
        clean = as_batch(clean, "clean")
        noisy = as_batch(noisy, "noisy")
        count = len(clean)
        if len(noisy) != count:
            raise InputError(f"there are {count} clean strings and {len(noisy)} noisy ones.")
        pair_weights = _pair_weights(weights, count)
        symbols, strings = self.encode(clean, noisy)
        clean_strings, noisy_strings = _split_at(strings, count)
        return EncodedPairs(symbols, clean_strings, noisy_strings, pair_weights)

    def _encode_characters(
        self, batches: Sequence[Sequence[Text]]
    ) -> tuple[tuple[str, ...], Strings] | None:
        """The quick way, with no Python loop over the texts. None unless all are characters."""
        if self.tokens:
            return None
        try:
            joined = [
                _TERMINATOR.join(texts[start : start + _JOINED_AT_ONCE])  # type: ignore[arg-type]
                for texts in batches
                for start in range(0, len(texts), _JOINED_AT_ONCE)
            ]
        except TypeError:  # Some text is not a string.
            return None
        whole = _TERMINATOR.join([*joined, ""])  # The empty string terminates the last text.
        codes = _code_points(self.normalise(whole))
        count = sum(len(texts) for texts in batches)
        terminators = len(codes) - np.count_nonzero(codes)
        # A text may hold the terminator itself, or there may be no text.
        if terminators != count or not count:
            return None
        ids, offsets, present = split_characters(codes, count)
        return tuple(map(chr, present)), Strings(ids, offsets)

    def _encode_symbols(self, batches: Sequence[Sequence[Text]]) -> tuple[tuple[str, ...], Strings]:
        """The general way, one text at a time."""
        split = [self.split(text) for texts in batches for text in texts]
        flat = list(itertools.chain.from_iterable(split))
        symbols = tuple(sorted(set(flat)))
        numbers = {symbol: number for number, symbol in enumerate(symbols)}
        ids = np.fromiter(map(numbers.__getitem__, flat), np.int32, len(flat))
        lengths = np.fromiter(map(len, split), np.int64, len(split))
        return symbols, Strings.of(ids, lengths)
