"""The ``correct`` command."""

import codecs
from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple, cast

import noisychannel as nc
from noisychannel.alphabet import Text
from noisychannel.cli.files import BATCH_LINES, care_options, chosen_source
from noisychannel.cli.printing import Cells, print_rows, print_text
from noisychannel.errors import InputError
from noisychannel.loading import load_channel
from noisychannel.readers.lines import TextFile
from noisychannel.recognition.corrector import Corrector
from noisychannel.recognition.rescoring import N_BEST
from noisychannel.recognition.whole_lines import WholeLines

_TOP_HEADER = ("noisy", "rank", "clean", "posterior")
_CHANGES_HEADER = ("line", "position", "noisy", "clean", "confidence")


class _LineBatch(NamedTuple):
    numbers: range  # In the file, from 1.
    lines: list[str]
    ends: list[str]  # What ended each line.


def _line_batches(text: TextFile) -> Iterator[_LineBatch]:
    """Lines as they arrive, so that those from a pipe are answered without waiting for more."""
    first = 1
    for block, ends in text.blocks_with_ends():
        for start in range(0, len(block), BATCH_LINES):
            lines = block[start : start + BATCH_LINES]
            numbers = range(first, first + len(lines))
            yield _LineBatch(numbers, lines, ends[start : start + BATCH_LINES])
            first += len(lines)


def _takes_care_in_ranking(recognizer: nc.Recognizer) -> bool:
    return isinstance(recognizer.source, nc.Lexicon) and not recognizer.reads_running_text


def _ranked(recognizer: nc.Recognizer, lines: list[str], k: int) -> list[list[tuple[Text, float]]]:
    """Single words are suggested as they are corrected. Other lines get the plain rule."""
    if _takes_care_in_ranking(recognizer):
        return cast(WholeLines, recognizer.corrector()).ranked(lines, k)
    found = recognizer.recognize(lines, k)
    return [[(one.clean, one.posterior) for one in candidates] for candidates in found]


def _print_top(recognizer: nc.Recognizer, batch: _LineBatch, k: int) -> list[int]:
    """A row for each of a line's ``k`` best candidates. Blank lines get none."""
    numbered = zip(batch.numbers, batch.lines, strict=True)
    filled = {number: line for number, line in numbered if line.strip()}
    ranked = _ranked(recognizer, list(filled.values()), k)
    rows: list[Cells] = []
    unanswered = []
    for (number, line), candidates in zip(filled.items(), ranked, strict=True):
        if not candidates:
            unanswered.append(number)
        for rank, (clean, posterior) in enumerate(candidates, 1):
            rows.append((line, rank, clean, f"{posterior:.9g}"))
    print_rows(rows)
    return unanswered


def _print_changes(corrector: Corrector, batch: _LineBatch, min_confidence: float) -> list[int]:
    """A row for each change that is sure enough, with its position counted from 1."""
    rows: list[Cells] = []
    unanswered = []
    for number, changes in zip(batch.numbers, corrector.changes(batch.lines), strict=True):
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
    corrector: Corrector, batch: _LineBatch, min_confidence: float, last_end: str
) -> list[int]:
    """A line for each line, with its own end or ``last_end``. One with no answer is unchanged."""
    # Strings are corrected to strings, never to lists of tokens.
    answers = cast(list[str | None], corrector.correct(batch.lines, min_confidence))
    printed = []
    unanswered = []
    for number, line, answer in zip(batch.numbers, batch.lines, answers, strict=True):
        if answer is None:
            unanswered.append(number)
            printed.append(line)
        else:
            printed.append(answer)
    print_text(
        "".join(line + (end or last_end) for line, end in zip(printed, batch.ends, strict=True))
    )
    return unanswered


def _print_header(options: Namespace) -> None:
    if options.top:
        print_rows([_TOP_HEADER])
    elif options.changes:
        print_rows([_CHANGES_HEADER])


def _print_answers(
    recognizer: nc.Recognizer, corrector: Corrector, batch: _LineBatch, options: Namespace
) -> list[int]:
    """Print in the chosen form, and return the numbers of the lines that have no answer."""
    if options.top:
        return _print_top(recognizer, batch, options.top)
    if options.changes:
        return _print_changes(corrector, batch, options.min_confidence)
    # A text comes back as it was, but a program that reads a list of answers needs each one ended.
    last_end = "" if recognizer.reads_running_text and not options.open else "\n"
    return _print_corrected(corrector, batch, options.min_confidence, last_end)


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
        n_best=max(N_BEST, options.top or 0),
        **care_options(options),
    )
    asks_for_care = options.keep or options.error_rate != "auto"
    if options.top and asks_for_care and not _takes_care_in_ranking(recognizer):
        raise InputError(
            "with this source, --top ranks whole lines by the plain rule, without --keep or "
            "--error-rate. Use --changes to see the corrections and their confidences."
        )
    text = TextFile(options.text, options.encoding)
    _print_header(options)
    gives_text = recognizer.reads_running_text and not (options.top or options.changes)
    if gives_text and text.head.startswith(codecs.BOM_UTF8):
        print_text(codecs.BOM_UTF8.decode())
    corrector = recognizer.corrector()
    unanswered: list[int] = []
    for batch in _line_batches(text):
        unanswered += _print_answers(recognizer, corrector, batch, options)
    if unanswered:
        raise _no_parse(text, unanswered)
