"""Making noisy text at a chosen error rate, with the care that correction takes."""

from collections.abc import Iterable

import numpy as np

from noisychannel.alphabet import Text, as_batch
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError, warn
from noisychannel.recognition.care import Care
from noisychannel.recognition.running.error_rate import RateScale, checked_rate, error_probs
from noisychannel.recognition.running.piece_scores import PieceScores
from noisychannel.recognition.running.pieces import piece_starts
from noisychannel.recognition.running.reviser import Revision, revised
from noisychannel.text.case import CaseRules, case_of
from noisychannel.text.orthography import Orthography
from noisychannel.text.tokens import Kind, Splitter

# A word is drawn again until it comes out wrong, with twice as many draws each time.
_ROUNDS = 12
_DRAWS_AT_ONCE = 200_000


def _wrong_versions(
    channel: Channel, words: list[str], rate: float, generator: np.random.Generator
) -> dict[int, str]:
    """For the words that are to be wrong, by number, the channel's output given that it errs."""
    if not words or not rate:
        return {}
    log_copies = PieceScores(channel).copies(words)
    probs = error_probs(log_copies, RateScale(log_copies).log_factor(rate))
    waiting = np.flatnonzero(generator.random(len(words)) < probs).tolist()
    versions: dict[int, str] = {}
    for attempt in range(_ROUNDS):
        draws = max(1, min(2**attempt, _DRAWS_AT_ONCE // max(len(waiting), 1)))
        asked = [at for at in waiting for _ in range(draws)]
        for at, noisy in zip(
            asked, channel.sample([words[at] for at in asked], generator), strict=True
        ):
            if noisy != channel.tokenizer.normalise(words[at]) and "\n" not in noisy:
                versions.setdefault(at, str(noisy))
        waiting = [at for at in waiting if at not in versions]
    if waiting:
        warn(
            f"the channel hardly ever errs in {len(waiting):,} of the words, which were left right."
        )
    return versions


def _garble_tokens(
    channel: Channel, lines: list[Text], rate: float, generator: np.random.Generator
) -> list[Text]:
    by_line = [list(channel.tokenizer.split(line)) for line in lines]
    words = [token for tokens in by_line for token in tokens]
    versions = _wrong_versions(channel, words, rate, generator)
    garbled = []
    first = 0
    for line, tokens in zip(lines, by_line, strict=True):
        numbers = range(first, first + len(tokens))
        first += len(tokens)
        noisy = [new for at in numbers for new in versions.get(at, words[at]).split(" ") if new]
        changed = any(at in versions for at in numbers)
        garbled.append(channel.tokenizer.like(line, noisy) if changed else line)
    return garbled


def _garble_characters(
    channel: Channel, lines: list[str], rate: float, generator: np.random.Generator
) -> list[Text]:
    care = Care(channel)
    rules = CaseRules.for_text("".join(lines))
    orthography = Orthography(rules, care.known)
    splitter = Splitter(care.in_words)
    places = []
    words = []
    for number, line in enumerate(lines):
        for token in splitter.split(line, join_broken_words=False):
            if token.kind not in (Kind.WORD, Kind.NUMBER):
                continue
            starts = list(piece_starts(token))
            for start, end in zip(starts, [*starts[1:], token.end], strict=True):
                # A channel that loses spaces gets the one after the word too.
                end += " " in care.addable and line[end : end + 1] == " "
                reading = orthography.reading(line[start:end])
                reading = rules.lower(reading) if care.folds(reading) else reading
                if care.may_garble(reading):
                    places.append((number, start, end))
                    words.append(reading)
    revisions: list[list[Revision]] = [[] for _ in lines]
    for at, noisy in sorted(_wrong_versions(channel, words, rate, generator).items()):
        number, start, end = places[at]
        written = lines[number][start:end]
        case = case_of(written) if care.folds(written) else None
        revisions[number].append(Revision(start, end, orthography.rewrite(written, noisy, case), 1))
    return [revised(line, changes) for line, changes in zip(lines, revisions, strict=True)]


def garble(
    channel: Channel,
    clean: Iterable[Text],
    error_rate: float,
    seed: int | np.random.Generator | None = None,
) -> list[Text]:
    """Noisy versions of some lines, in which about this share of the words is wrong.

    Each wrong word is one of the channel's own errors. Case is kept, and numbers and marks are
    left alone unless the channel has learned errors in them. ``Channel.sample`` takes no such care.
    In a run of more than 24 letters, as of DNA, every 12 count as a word.
    """
    lines = as_batch(clean, "clean")
    rate = checked_rate(error_rate)
    if rate is None:
        raise InputError("garbling needs an error rate from 0 to 1.")
    generator = np.random.default_rng(seed)
    if channel.tokenizer.tokens:
        return _garble_tokens(channel, lines, rate, generator)
    garbled = _garble_characters(channel, ["".join(line) for line in lines], rate, generator)
    return [channel.tokenizer.like(line, noisy) for line, noisy in zip(lines, garbled, strict=True)]
