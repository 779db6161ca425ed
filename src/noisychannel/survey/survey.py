"""From pairs to all that can be counted in them, and that into and out of a model file."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import regex

from noisychannel.alphabet import Text, Tokenizer
from noisychannel.model_file import check
from noisychannel.pairs import Pairs
from noisychannel.survey import rewriting
from noisychannel.survey.error_rates import EditSplit, split_edits
from noisychannel.survey.runs import (
    AlignedPair,
    Symbols,
    gathered,
    unit_edits,
    with_doubled_symbol,
)
from noisychannel.survey.segments import Confusion, Excerpt, Segments

# Gives the operations of each pair's best alignment, or None for an impossible pair.
Aligner = Callable[[list[Text], list[Text]], Sequence[Sequence[str] | None]]

_JOINS_A_CLUSTER = regex.compile(r"[\p{M}\p{GCB=Extend}\p{GCB=ZWJ}\p{GCB=Regional_Indicator}]")
_CLUSTER = regex.compile(r"\X")
# A channel aligns far more slowly than unit costs do, so it gets a sample of the short pairs.
_SYMBOLS_FOR_A_CHANNEL = 200_000
_LONGEST_FOR_A_CHANNEL = 200
_ENOUGH_TO_TELL = 30  # Clean symbols. A few wrong words may have nothing in common by chance.
_SELDOM = 0.1  # Of the times that the clean side has a symbol.


class Survey(NamedTuple):
    """What goes wrong in some pairs. Each counts with its weight.

    Attributes:
        unchanged: the pairs with no error.
        segments: the commonest whole confusions, commonest first.
        is_sample: whether some counts were scaled up from a part of the pairs.
        has_two_alphabets: as in transliteration, where error rates say nothing.
    """

    pairs: float
    unchanged: float
    characters: EditSplit
    words: EditSplit
    segments: list[Confusion]
    is_sample: bool
    has_two_alphabets: bool

    @staticmethod
    def from_stored(fields: Any) -> "Survey":
        """From ``_asdict`` after JSON, inside ``model_file.reading``."""
        segments = [_stored_segment(Confusion(*row)) for row in fields["segments"]]
        pairs, unchanged = _counts(fields["pairs"], fields["unchanged"])
        check(pairs > 0, "the survey is of no pairs")
        characters = EditSplit(*_counts(*fields["characters"]))
        words = EditSplit(*_counts(*fields["words"]))
        return Survey(
            pairs=pairs,
            unchanged=unchanged,
            characters=characters,
            words=words,
            segments=segments,
            is_sample=bool(fields["is_sample"]),
            has_two_alphabets=bool(fields.get("has_two_alphabets")),
        )


def _counts(*values: Any) -> Any:
    usable = all(type(value) in (int, float) and 0 <= value < math.inf for value in values)
    check(usable, "the survey's counts are out of range")
    return values


def _stored_segment(segment: Confusion) -> Confusion:
    texts = (segment.operation, segment.clean, segment.noisy, segment.denominator_is)
    check(all(isinstance(text, str) for text in texts), "a segment is not text")
    _counts(segment.expected_count, segment.denominator, segment.rate)
    return segment


def _with_marks_attached(symbols: Symbols) -> Symbols:
    """Characters as a reader sees them: a combining mark stays with its base."""
    if isinstance(symbols, str) and not symbols.isascii() and _JOINS_A_CLUSTER.search(symbols):
        clusters: list[str] = _CLUSTER.findall(symbols)
        return clusters
    return symbols


def aligned_by_unit_costs(clean: Symbols, noisy: Symbols, weight: float = 1.0) -> AlignedPair:
    clean = _with_marks_attached(clean)
    noisy = _with_marks_attached(noisy)
    runs = [] if clean == noisy else gathered(unit_edits(clean, noisy), clean, noisy)
    for at, run in enumerate(runs):
        wider = with_doubled_symbol(run, clean, noisy)
        if at == 0 or wider.start >= runs[at - 1].end:
            runs[at] = wider
    return AlignedPair(clean, noisy, weight, runs)


class Surveyor:
    """Counts some pairs.

    Args:
        align: for pairs whose two sides have different alphabets.
        share: if the pairs are a sample, of the weight of all.
    """

    def __init__(
        self, pairs: Pairs, tokenizer: Tokenizer, align: Aligner, share: float = 1.0
    ) -> None:
        self._tokenizer = tokenizer
        self._pairs = [
            (tokenizer.split(clean), tokenizer.split(noisy), weight / share)
            for (clean, noisy), weight in zip(pairs, pairs.counts, strict=True)
            if weight > 0
        ]
        self._weight = sum(weight for _, _, weight in self._pairs)
        aligned = self._aligned_by_channel(align) if self._has_two_alphabets else []
        if not aligned:
            aligned = [aligned_by_unit_costs(*pair) for pair in self._pairs]
        self._is_sample = share < 1 or len(aligned) < len(self._pairs)
        scale = self._weight / sum(pair.weight for pair in aligned)
        self._segments = Segments(aligned, tokenizer, scale)

    @functools.cached_property
    def _has_two_alphabets(self) -> bool:
        """Whether most of the clean text is in symbols that the noisy side has seldom or never.

        Seldom is enough, since real pairs have a few strings that were left in the other alphabet.
        """
        in_clean = Counter(symbol for clean, _, _ in self._pairs for symbol in clean)
        in_noisy = Counter(symbol for _, noisy, _ in self._pairs for symbol in noisy)
        shared = sum(
            count for symbol, count in in_clean.items() if in_noisy[symbol] >= _SELDOM * count
        )
        return in_clean.total() >= _ENOUGH_TO_TELL and 2 * shared < in_clean.total()

    def _aligned_by_channel(self, align: Aligner) -> list[AlignedPair]:
        short = [pair for pair in self._pairs if max(map(len, pair[:2])) <= _LONGEST_FOR_A_CHANNEL]
        sample = short[:: sum(len(clean) for clean, _, _ in short) // _SYMBOLS_FOR_A_CHANNEL + 1]
        alignments = align([clean for clean, _, _ in sample], [noisy for _, noisy, _ in sample])
        aligned = [
            AlignedPair(clean, noisy, weight, rewriting.single_edits(clean, noisy, operations))
            for (clean, noisy, weight), operations in zip(sample, alignments, strict=True)
            if operations is not None
        ]
        return rewriting.with_gains_and_losses_joined(aligned)

    @functools.cached_property
    def survey(self) -> Survey:
        join = self._tokenizer.join
        texts = [(join(clean), join(noisy), weight) for clean, noisy, weight in self._pairs]
        return Survey(
            pairs=self._weight,
            unchanged=sum(weight for clean, noisy, weight in texts if clean == noisy),
            characters=split_edits(texts),
            words=split_edits(
                (clean.split(), noisy.split(), weight) for clean, noisy, weight in texts
            ),
            segments=self._segments.confusions(),
            is_sample=self._is_sample,
            has_two_alphabets=self._has_two_alphabets,
        )

    def excerpts(self, errors: int) -> list[Excerpt]:
        """Up to three examples of each of the commonest ``errors``."""
        return self._segments.excerpts(errors)
