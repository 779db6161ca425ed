"""Pairs of clean and noisy strings, with their counts."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

from noisychannel.alphabet import Text
from noisychannel.errors import InputError

_CHUNK_PAIRS, _CHUNK_SYMBOLS = 50_000, 1_000_000


class Pairs(Sequence[tuple[Text, Text]]):
    """A sequence of (clean, noisy), with a count for each that training and evaluation use."""

    def __init__(
        self, clean: Iterable[Text] = (), noisy: Iterable[Text] = (), counts: Iterable[float] = ()
    ) -> None:
        self.clean, self.noisy, self.counts = list(clean), list(noisy), list(counts)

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
    whole = Pairs()
    for chunk in chunks:
        whole.clean += chunk.clean
        whole.noisy += chunk.noisy
        whole.counts += chunk.counts
    return whole


def in_chunks(pairs: Iterable[Sequence[Any]]) -> Iterator[Pairs]:
    """Any (clean, noisy) or (clean, noisy, count) items, a bounded number at a time."""
    if isinstance(pairs, Pairs):
        yield from (pairs[at : at + _CHUNK_PAIRS] for at in range(0, len(pairs), _CHUNK_PAIRS))
        return
    chunk, size = Pairs(), 0
    for pair in pairs:
        try:
            clean, noisy, *count = () if isinstance(pair, str | dict) else pair
            (weight,) = map(float, count or [1.0])
            size += len(clean) + len(noisy)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"a pair is (clean, noisy) or (clean, noisy, count), not {pair!r:.80}."
            ) from error
        chunk.clean.append(clean)
        chunk.noisy.append(noisy)
        chunk.counts.append(weight)
        if len(chunk.clean) >= _CHUNK_PAIRS or size >= _CHUNK_SYMBOLS:
            yield chunk
            chunk, size = Pairs(), 0
    if chunk:
        yield chunk
