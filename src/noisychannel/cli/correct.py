"""The ``correct`` command."""

from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple, cast

import noisychannel as nc
from noisychannel.cli.files import BATCH_LINES, chosen_source
from noisychannel.cli.printing import Cells, print_lines, print_rows
from noisychannel.errors import InputError, warn
from noisychannel.loading import load_channel
from noisychannel.readers.lines import TextFile
from noisychannel.recognition.rescoring import N_BEST
from noisychannel.recognition.searches import Source

_TOP_HEADER = ("noisy", "rank", "clean", "posterior")
_CHANGES_HEADER = ("line", "position", "noisy", "clean", "confidence")


class _LineBatch(NamedTuple):
    numbers: range  # In the file, from 1.
    lines: list[str]


def _line_batches(text: TextFile) -> Iterator[_LineBatch]:
    """Lines as they arrive, so that those from a pipe are answered without waiting for more."""
    first = 1
    for block in text.blocks():
        for start in range(0, len(block), BATCH_LINES):
            lines = block[start : start + BATCH_LINES]
            yield _LineBatch(range(first, first + len(lines)), lines)
            first += len(lines)


def _print_top(recognizer: nc.Recognizer, batch: _LineBatch, k: int) -> list[int]:
    """A row for each of a line's ``k`` best candidates. Blank lines get none."""
    numbered = zip(batch.numbers, batch.lines, strict=True)
    filled = {number: line for number, line in numbered if line.strip()}
    ranked = recognizer.recognize(list(filled.values()), k)
    rows: list[Cells] = []
    unanswered = []
    for (number, line), candidates in zip(filled.items(), ranked, strict=True):
        if not candidates:
            unanswered.append(number)
        for rank, candidate in enumerate(candidates, 1):
            rows.append((line, rank, candidate.clean, f"{candidate.posterior:.9g}"))
    print_rows(rows)
    return unanswered


def _print_changes(
    recognizer: nc.Recognizer, batch: _LineBatch, min_confidence: float
) -> list[int]:
    """A row for each change that is sure enough, with its position counted from 1."""
    rows: list[Cells] = []
    unanswered = []
    for number, changes in zip(batch.numbers, recognizer.changes(batch.lines), strict=True):
        if changes is None:
            unanswered.append(number)
            continue
        for change in changes:
            if change.confidence >= min_confidence:
                position = change.start + 1
                confidence = f"{change.confidence:.4f}"
                rows.append((number, position, change.noisy, change.clean, confidence))
    print_rows(rows)
    return unanswered


def _print_corrected(
    recognizer: nc.Recognizer, batch: _LineBatch, min_confidence: float
) -> list[int]:
    """A line for each line. One with no answer is printed as it came."""
    # Strings are corrected to strings, never to lists of tokens.
    answers = cast(list[str | None], recognizer.correct(batch.lines, min_confidence))
    printed = []
    unanswered = []
    for number, line, answer in zip(batch.numbers, batch.lines, answers, strict=True):
        if answer is None:
            unanswered.append(number)
            printed.append(line)
        else:
            printed.append(answer)
    print_lines(printed)
    return unanswered


def _print_header(options: Namespace) -> None:
    if options.top:
        print_rows([_TOP_HEADER])
    elif options.changes:
        print_rows([_CHANGES_HEADER])


def _print_answers(recognizer: nc.Recognizer, batch: _LineBatch, options: Namespace) -> list[int]:
    """Print in the chosen form, and return the numbers of the lines that have no answer."""
    if options.top:
        return _print_top(recognizer, batch, options.top)
    if options.changes:
        return _print_changes(recognizer, batch, options.min_confidence)
    return _print_corrected(recognizer, batch, options.min_confidence)


def _gives_single_words(source: Source, channel: nc.Channel) -> bool:
    if not isinstance(source, nc.Lexicon) or channel.tokenizer.tokens:
        return False
    return not any(" " in word for word in source)


def _are_mostly_sentences(lines: list[str]) -> bool:
    # One space may be a typo inside a word.
    sentences = [line for line in lines if line.strip().count(" ") > 1]
    return len(sentences) > len(lines) / 2


def _no_parse(text: TextFile, unanswered: list[int]) -> InputError:
    first, *others = unanswered
    which = f"this line and {len(others):,} more" if others else "this line"
    return text.error(
        first, f"no parse: nothing in the source can produce {which}, so it was not corrected."
    )


def correct(options: Namespace) -> None:
    channel = load_channel(options.model)
    source = chosen_source(options, channel)
    if source is None:
        raise InputError("correct needs a source of clean strings: --lexicon, --lm or --grammar.")
    recognizer = nc.Recognizer(
        channel,
        source,
        options.prior_weight,
        beam=options.beam,
        n_best=max(N_BEST, options.top or 0),
    )
    text = TextFile(options.text, options.encoding)
    _print_header(options)
    single_words = _gives_single_words(source, channel)
    unanswered: list[int] = []
    for batch in _line_batches(text):
        if single_words and _are_mostly_sentences(batch.lines):
            warn(
                "each line is taken as one word. For lines of text, add --running-text or use --lm."
            )
        unanswered += _print_answers(recognizer, batch, options)
    if unanswered:
        raise _no_parse(text, unanswered)
