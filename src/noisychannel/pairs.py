"""Pairs of clean and noisy strings, with their counts."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

from noisychannel import frames
from noisychannel.alphabet import Text, as_batch
from noisychannel.errors import InputError

CountedPair = tuple[Text, Text, float]  # Clean, noisy and count, as a user may also give them.

_CHUNK_PAIRS = 50_000
_CHUNK_SYMBOLS = 1_000_000


class Pairs(Sequence[tuple[Text, Text]]):
    """A sequence of (clean, noisy), with a count for each that training and evaluation use."""

    def __init__(
        self, clean: Iterable[Text] = (), noisy: Iterable[Text] = (), counts: Iterable[float] = ()
    ) -> None:
        self.clean = list(as_batch(clean, "clean"))
        self.noisy = list(as_batch(noisy, "noisy"))
        self.counts = list(counts)

    def __len__(self) -> int:
        return len(self.clean)

    def __iter__(self) -> Iterator[tuple[Text, Text]]:
        return zip(self.clean, self.noisy, strict=True)

    @overload
    def __getitem__(self, at: int) -> tuple[Text, Text]: ...
    @overload
    def __getitem__(self, at: slice) -> "Pairs": ...
    def __getitem__(self, at: int | slice) -> "tuple[Text, Text] | Pairs":
        if isinstance(at, slice):
            return Pairs(self.clean[at], self.noisy[at], self.counts[at])
        return self.clean[at], self.noisy[at]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pairs) and vars(self) == vars(other)

    def __repr__(self) -> str:
        return f"Pairs({len(self):,} pairs)"


def joined(chunks: Iterable[Pairs]) -> Pairs:
    """All the chunks' pairs, in order."""
    whole = Pairs()
    for chunk in chunks:
        whole.clean += chunk.clean
        whole.noisy += chunk.noisy
        whole.counts += chunk.counts
    return whole


def _counted(pair: Sequence[Any]) -> CountedPair:
    """With a count of 1 if it has none. Raises TypeError or ValueError if it is not a pair."""
    if isinstance(pair, (str, dict)):
        raise TypeError("it would be unpacked into its characters or its keys")
    clean, noisy, *rest = pair
    if not rest:
        return clean, noisy, 1.0
    (count,) = rest
    return clean, noisy, float(count)


def in_chunks(pairs: Iterable[Sequence[Any]]) -> Iterator[Pairs]:
    """A frame, or any (clean, noisy) or (clean, noisy, count) items, in bounded chunks."""
    if isinstance(pairs, Pairs):
        for start in range(0, len(pairs), _CHUNK_PAIRS):
            yield pairs[start : start + _CHUNK_PAIRS]
        return
    if frames.is_table(pairs):
        pairs = frames.table_pairs(pairs)
    chunk = Pairs()
    symbols = 0
    for row, pair in enumerate(pairs):
        try:
            clean, noisy, count = _counted(pair)
            symbols += len(clean) + len(noisy)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"a pair is (clean, noisy) or (clean, noisy, count), not {pair!r:.80} (row {row})."
            ) from error
        chunk.clean.append(clean)
        chunk.noisy.append(noisy)
        chunk.counts.append(count)
        if len(chunk.clean) >= _CHUNK_PAIRS or symbols >= _CHUNK_SYMBOLS:
            yield chunk
            chunk = Pairs()
            symbols = 0
    if chunk:
        yield chunk
