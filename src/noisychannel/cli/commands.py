"""One function for each command."""

import contextlib
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import TypeVar, cast

import numpy as np
import torch

import noisychannel as nc
from noisychannel.alphabet import Text, Tokenizer
from noisychannel.atomic import check_writable
from noisychannel.channels.base import Channel
from noisychannel.cli.demo import demo as demo
from noisychannel.cli.printing import print_lines, print_report, print_rows
from noisychannel.errors import InputError, InputWarning, warn
from noisychannel.loading import load_channel
from noisychannel.pairs import Pairs, joined
from noisychannel.readers.classes import read_classes
from noisychannel.readers.lines import Source
from noisychannel.readers.pairs import stream_pairs
from noisychannel.recognition import recognizer as recognition
from noisychannel.recognition.rescoring import N_BEST
from noisychannel.training import config, fit

_LINES_AT_ONCE = 2048
_Read = TypeVar("_Read")


def _pairs(options: Namespace) -> Iterator[Pairs]:
    return stream_pairs(
        options.pairs,
        options.noisy,
        columns=options.columns,
        encoding=options.encoding,
        form=options.form,
    )


def _check_destination(out: str, *inputs: str | None) -> None:
    check_writable(out)
    for path in inputs:
        if path and os.path.isfile(path) and os.path.exists(out) and os.path.samefile(path, out):
            raise InputError(f"{out} is also an input, and would be overwritten.")


def _read(reader: Callable[..., _Read], path: str, encoding: str | None) -> _Read:
    """``--encoding`` is for the main input, and for a source only if that is not Unicode."""
    if encoding:
        with contextlib.suppress(InputError, InputWarning), warnings.catch_warnings():
            warnings.filterwarnings("error", ".*Windows-1252", InputWarning)
            return reader(path)
    return reader(path, encoding=encoding)


def _source(options: Namespace, channel: Channel) -> recognition.Source | None:
    if sum(path is not None for path in (options.lexicon, options.lm, options.grammar)) > 1:
        raise InputError("choose only one of --lexicon, --lm and --grammar.")
    if options.running_text and (options.lexicon is None or channel.tokenizer.tokens):
        raise InputError("--running-text needs --lexicon, and a channel of characters.")
    if options.lexicon is not None:
        lexicon = _read(nc.read_lexicon, options.lexicon, options.encoding)
        return (
            nc.word_loop(lexicon, lowercase=channel.tokenizer.lowercase)
            if options.running_text
            else lexicon
        )
    if options.lm is not None:
        return _read(nc.read_automaton, options.lm, options.encoding)
    return (
        None
        if options.grammar is None
        else _read(nc.read_grammar, options.grammar, options.encoding)
    )


def _shown(channel: Channel, text: Text) -> str:
    return text if isinstance(text, str) else channel.tokenizer.join(text)


def train(options: Namespace) -> None:
    _check_destination(options.out, options.pairs, options.noisy, options.classes)
    init = load_channel(options.init) if options.init else None
    settings = config.compose([*([f"model={init.kind}"] if init else []), *options.overrides])
    tokenizer = Tokenizer(options.tokens, options.lowercase)
    components = nc.Smoothing(
        classes=read_classes(options.classes, init.tokenizer if init else tokenizer)
        if options.classes
        else {},
        outside={os.path.basename(path): load_channel(path) for path in options.outside},
    )
    channel = fit.train(_pairs(options), settings, tokenizer, components, init, options.checkpoint)
    if not (
        torch.distributed.is_available()
        and torch.distributed.is_initialized()
        and torch.distributed.get_rank()
    ):
        channel.save(options.out)
        nats = "".join(f", {entry['train_nats']:.3f} nats a pair" for entry in channel.history[-1:])
        print(
            f"{options.out}: model={channel.kind}, {channel.settings['pairs']:,} pairs, "
            f"{len(channel.history)} epochs{nats}",
            file=sys.stderr,
        )


def train_lm(options: Namespace) -> None:
    _check_destination(options.out, options.text)
    lines = [line for line in Source(options.text, options.encoding).lines() if line.strip()]
    model = nc.fit_ngram(lines, options.order, tokens=options.tokens, lowercase=options.lowercase)
    model.save(options.out)
    print(
        f"{options.out}: order {options.order}, {len(lines):,} lines, {len(model):,} states",
        file=sys.stderr,
    )


def evaluate(options: Namespace) -> None:
    channel = load_channel(options.model)
    source = _source(options, channel)
    report = nc.evaluate(
        channel,
        joined(_pairs(options)),
        source,
        options.prior_weight,
        beam=options.beam,
        min_confidence=options.min_confidence,
    )
    if options.json:
        print(json.dumps(report, ensure_ascii=False))
    else:
        print_report(report)


def _batches(text: Source) -> Iterator[tuple[int, list[str]]]:
    """Lines as they arrive, with the number of the first."""
    first = 1
    for block in text.blocks():
        for at in range(0, len(block), _LINES_AT_ONCE):
            yield first + at, block[at : at + _LINES_AT_ONCE]
        first += len(block)


def _print_corrections(
    recognizer: nc.Recognizer, lines: list[str], first: int, options: Namespace
) -> list[bool]:
    """Returns whether each line has an answer."""
    if options.top:
        found = iter(recognizer.recognize([line for line in lines if line.strip()], options.top))
        ranked = [next(found) if line.strip() else None for line in lines]
        print_rows(
            (line, rank, c.clean, f"{c.posterior:.9g}")
            for line, best in zip(lines, ranked, strict=True)
            for rank, c in enumerate(best or (), 1)
        )
        return [best != [] for best in ranked]
    if options.changes:
        listed = recognizer.changes(lines)
        sure = (
            (line, c)
            for line, changes in enumerate(listed, first)
            for c in changes or ()
            if c.confidence >= options.min_confidence
        )
        print_rows((line, c.start + 1, c.noisy, c.clean, f"{c.confidence:.4f}") for line, c in sure)
        return [changes is not None for changes in listed]
    corrected = cast(list[str | None], recognizer.correct(lines, options.min_confidence))
    print_lines(line if text is None else text for line, text in zip(lines, corrected, strict=True))
    return [text is not None for text in corrected]


def correct(options: Namespace) -> None:
    channel = load_channel(options.model)
    if (source := _source(options, channel)) is None:
        raise InputError("correct needs a source of clean strings: --lexicon, --lm or --grammar.")
    recognizer = nc.Recognizer(
        channel,
        source,
        options.prior_weight,
        beam=options.beam,
        n_best=max(N_BEST, options.top or 0),
    )
    text, failed = Source(options.text, options.encoding), []
    if options.top or options.changes:
        print_rows(
            [
                ("noisy", "rank", "clean", "posterior")
                if options.top
                else ("line", "position", "noisy", "clean", "confidence")
            ]
        )
    one_word_a_line = (
        isinstance(source, nc.Lexicon)
        and not channel.tokenizer.tokens
        and not any(" " in word for word in source)
    )
    for first, lines in _batches(text):
        if one_word_a_line and 2 * sum(line.strip().count(" ") > 1 for line in lines) > len(lines):
            warn(
                "each line is taken as one word. For lines of text, add --running-text or use --lm."
            )
        answered = _print_corrections(recognizer, lines, first, options)
        failed += [line for line, found in enumerate(answered, first) if not found]
    if failed:
        others = f" and {len(failed) - 1:,} more" * (len(failed) > 1)
        raise text.error(
            failed[0],
            f"no parse: nothing in the source can produce this line{others}, so it was not "
            "corrected.",
        )


@torch.no_grad()
def score(options: Namespace) -> None:
    channel = load_channel(options.model)
    for at, pairs in enumerate(_pairs(options)):
        scores = channel.log_prob(pairs.clean, pairs.noisy).tolist()
        print_rows([("clean", "noisy", "log_prob")] * (at == 0))
        print_rows(
            (_shown(channel, clean), _shown(channel, noisy), value)
            for (clean, noisy), value in zip(pairs, scores, strict=True)
        )


def align(options: Namespace) -> None:
    channel, first = load_channel(options.model), 1
    for pairs in _pairs(options):
        aligned = channel.align_all(pairs.clean, pairs.noisy)
        print_rows([("pair", "operation", "clean", "noisy", "posterior")] * (first == 1))
        for number, edits in enumerate(aligned, first):
            if edits is None:
                warn(f"pair {number} is impossible under the channel, so it has no alignment.")
        print_rows(
            (number, *edit[:3], f"{edit.posterior:.4f}")
            for number, edits in enumerate(aligned, first)
            for edit in edits or ()
        )
        first += len(pairs)


def garble(options: Namespace) -> None:
    channel, generator = load_channel(options.model), np.random.default_rng(options.seed)
    # Whole batches, so that a seed gives the same output from a pipe as from a file.
    lines = list(Source(options.text, options.encoding).lines())
    for at in range(0, len(lines), _LINES_AT_ONCE):
        batch = lines[at : at + _LINES_AT_ONCE]
        # A channel that was trained on pages can emit line breaks.
        noisy = (" ".join(str(text).split("\n")) for text in channel.sample(batch, generator))
        print_lines(text if line else line for line, text in zip(batch, noisy, strict=True))


def export(options: Namespace) -> None:
    _check_destination(options.out, options.model)
    nc.export(
        load_channel(options.model),
        options.out,
        options.format,
        counts=options.counts,
        table=options.table,
    )
