"""Setting some pairs aside for a test."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from noisychannel.alphabet import Text, Tokenizer
from noisychannel.errors import InputError
from noisychannel.pairs import Pairs, in_chunks, joined

_DRAW_BYTES = 8


class Holdout:
    """Holds out a share of the different clean strings, each with all its pairs.

    A hash of the string decides, so pairs can be streamed. The first chunk sets the threshold,
    which makes the share exact for pairs that fit in one.

    Attributes:
        test: the pairs that have been held out so far.
    """

    def __init__(self, share: float, seed: int, tokenizer: Tokenizer) -> None:
        if not 0 < share < 1:
            raise InputError(f"the share to hold out must be above 0 and below 1, not {share}.")
        self._share = share
        self._seed = seed
        self._tokenizer = tokenizer
        self._threshold: float | None = None
        self.test = Pairs()

    def _draw(self, clean: Text) -> float:
        """From 0 to 1, and the same for all strings that the channel reads alike."""
        key = "\0".join([str(self._seed), *self._tokenizer.split(clean)])
        digest = hashlib.blake2b(key.encode(errors="surrogatepass"), digest_size=_DRAW_BYTES)
        return int.from_bytes(digest.digest()) / float(256**_DRAW_BYTES)

    def _first_threshold(self, draws: list[float]) -> float:
        distinct = sorted(set(draws))
        if len(distinct) < 2:
            return self._share
        return distinct[min(max(round(self._share * len(distinct)), 1), len(distinct) - 1)]

    def training(self, chunks: Iterable[Pairs]) -> Iterator[Pairs]:
        """The chunks without the pairs that are held out."""
        kept = 0
        for chunk in chunks:
            draws = [self._draw(clean) for clean in chunk.clean]
            if self._threshold is None:
                self._threshold = self._first_threshold(draws)
            training = Pairs()
            for (clean, noisy), count, draw in zip(chunk, chunk.counts, draws, strict=True):
                side = self.test if draw < self._threshold else training
                side.clean.append(clean)
                side.noisy.append(noisy)
                side.counts.append(count)
            kept += len(training)
            if training:
                yield training
        if not kept or not self.test:
            raise InputError("there are too few different clean strings to hold some out.")


def hold_out(
    pairs: Iterable[Sequence[Any]],
    share: float,
    seed: int = 0,
    *,
    tokens: bool = False,
    lowercase: bool = False,
) -> tuple[Pairs, Pairs]:
    """Pairs for training and for a test, as ``train --test`` splits them.

    No clean string is in both.

    Args:
        pairs: as for ``evaluate``.
        share: of the different clean strings, for the test.
        tokens: as for ``fit``, and so is ``lowercase``. They say which strings are the same.
    """
    split = Holdout(share, seed, Tokenizer(tokens, lowercase))
    return joined(split.training(in_chunks(pairs))), split.test
