"""The part of an E-step that guesses the clean strings, where there are only noisy ones.

Each way gives weighted pairs, in which the trellis then counts the edits as in any others.
"""

import math
import random
import zlib
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator

from rapidfuzz.distance import Levenshtein

from noisychannel.alphabet import Text, Tokenizer
from noisychannel.channels.channel import Channel
from noisychannel.groups import NoisyItem
from noisychannel.pairs import CountedPair
from noisychannel.recognition.consensus.finder import Consensus, ConsensusFinder
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.recognition.running.lines import RunningText
from noisychannel.recognition.running.reviser import Revision, revised
from noisychannel.training.intended_use import IntendedUse

_CANDIDATES = 6
_CANDIDATES_WITHIN = 4.0  # nats of the best word of a lexicon
# A string that is further than this from its best candidate, for each symbol, is taken to be one
# that the source lacks. Learning from it would teach the channel to explain anything.
_MOST_EDITS = 0.5
_VERSIONS = 8  # Of each piece of running text.
_LEAST_CONFIDENCE = 0.1
_PIECE_CHARACTERS = 120


def _is_near(clean: Text, noisy: Text, tokenizer: Tokenizer) -> bool:
    both = (tokenizer.split(clean), tokenizer.split(noisy))
    return Levenshtein.distance(*both) <= max(_MOST_EDITS * max(map(len, both)), 1)


class Inference(ABC):
    """For one channel, as it is now."""

    @abstractmethod
    def pairs(self, items: list[NoisyItem]) -> Iterator[CountedPair]:
        """Each guess at a clean string, its noisy one, and its posterior times the weight."""


class FromCandidates(Inference):
    """Each noisy string is one string of the source."""

    def __init__(self, recognizer: Recognizer) -> None:
        self._tokenizer = recognizer.channel.tokenizer
        self._recognizer = recognizer

    def pairs(self, items: list[NoisyItem]) -> Iterator[CountedPair]:
        weights: dict[Text, float] = defaultdict(float)
        for (text,), weight in items:
            weights[text if isinstance(text, str) else tuple(text)] += weight
        found = self._recognizer.likeliest(list(weights), _CANDIDATES, _CANDIDATES_WITHIN)
        for (text, weight), candidates in zip(weights.items(), found, strict=True):
            if candidates and _is_near(candidates[0].clean, text, self._tokenizer):
                odds = [math.exp(one.log_prob - candidates[0].log_prob) for one in candidates]
                for candidate, share in zip(candidates, odds, strict=True):
                    yield candidate.clean, text, weight * share / sum(odds)


def _pieces(line: str, revisions: list[Revision]) -> Iterator[tuple[str, list[Revision]]]:
    """A long line is cut at spaces that no revision touches, so that its versions stay few."""
    start = 0
    while len(line) - start > 2 * _PIECE_CHARACTERS:
        end = line.find(" ", start + _PIECE_CHARACTERS)
        while end > 0 and any(one.start <= end + 1 and end <= one.end for one in revisions):
            end = line.find(" ", end + 1)
        if end < 0:
            break
        inside = [one for one in revisions if one.end <= end]
        revisions = revisions[len(inside) :]
        yield line[start : end + 1], [one.shifted(-start) for one in inside]
        start = end + 1
    yield line[start:], [one.shifted(-start) for one in revisions]


def _versions(piece: str, revisions: list[Revision]) -> Counter[str]:
    """Clean texts, among which each revision has about the share that is its confidence."""
    by_start: dict[int, list[Revision]] = defaultdict(list)
    for revision in revisions:
        by_start[revision.start].append(revision)
    # The draws are evenly spaced, and the same in every epoch, so they add little noise.
    generator = random.Random(zlib.crc32(piece.encode(errors="surrogatepass")))
    chosen: list[list[Revision]] = [[] for _ in range(_VERSIONS)]
    for rivals in by_start.values():
        offset = generator.random()
        for version, made in enumerate(chosen):
            draw = (offset + version / _VERSIONS) % 1
            for revision in rivals:
                if 0 <= draw < revision.confidence and not (made and made[-1].end > revision.start):
                    made.append(revision)
                draw -= revision.confidence
    return Counter(revised(piece, made) for made in chosen)


class FromRunningText(Inference):
    """The noisy strings are the lines of a text, of which most words may be right.

    The posteriors are those of correction. So the error rate is fitted, the vocabulary is open, and
    a word that recurs is trusted: all of which keep the source's gaps from passing for errors.
    """

    def __init__(self, recognizer: Recognizer) -> None:
        self._recognizer = recognizer

    def pairs(self, items: list[NoisyItem]) -> Iterator[CountedPair]:
        corrector = self._recognizer.corrector()
        assert isinstance(corrector, RunningText)
        lines = ["".join(item.copies[0]) for item in items]
        by_line = corrector.possible_revisions(lines, _LEAST_CONFIDENCE)
        for line, item, revisions in zip(lines, items, by_line, strict=True):
            for piece, inside in _pieces(line, revisions) if line else ():
                for clean, count in _versions(piece, inside).items():
                    yield clean, piece, item.weight * count / _VERSIONS


class FromConsensus(Inference):
    """Several copies leave little doubt, so their consensus stands for the posterior."""

    def __init__(self, channel: Channel, use: IntendedUse) -> None:
        self._finder = ConsensusFinder(channel, use.source, use.prior_weight, None, use.beam)
        self._tokenizer = channel.tokenizer
        self._has_source = use.source is not None

    def _shows_errors(self, answer: Consensus) -> bool:
        """A source may lack the string. Without one, a lone copy would pass for a flawless one."""
        if self._has_source:
            return any(_is_near(answer.clean, copy, self._tokenizer) for copy in answer.members)
        return len(answer.members) > 1

    def pairs(self, items: list[NoisyItem]) -> Iterator[CountedPair]:
        answers = self._finder.answers([item.copies for item in items])
        for item, answer in zip(items, answers, strict=True):
            if answer is not None and self._shows_errors(answer):
                yield from ((answer.clean, copy, item.weight) for copy in answer.members)


def inference_for(channel: Channel, use: IntendedUse, has_groups: bool) -> Inference:
    if has_groups:
        return FromConsensus(channel, use)
    recognizer = use.recognizer(channel, use.prior_weight)
    return (
        FromRunningText(recognizer) if recognizer.reads_running_text else FromCandidates(recognizer)
    )
