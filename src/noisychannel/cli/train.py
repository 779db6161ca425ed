"""The commands that learn a model: ``train`` and ``train-lm``."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator

import torch

import noisychannel as nc
from noisychannel.alphabet import Tokenizer
from noisychannel.channels.quoting import quoted_start
from noisychannel.cli import evaluate
from noisychannel.cli.files import (
    care_options,
    check_destination,
    chosen_lexicon,
    chosen_pairs,
    chosen_source,
    source_paths,
)
from noisychannel.cli.texts import chosen_lines
from noisychannel.errors import InputError
from noisychannel.groups import NoisyStrings
from noisychannel.holding_out import Holdout
from noisychannel.loading import load_channel
from noisychannel.pairs import Pairs
from noisychannel.progress import Activity
from noisychannel.readers.classes import read_classes
from noisychannel.readers.noisy import read_noisy
from noisychannel.readers.pairs import PairStream
from noisychannel.readers.review import require_length
from noisychannel.sources.word_training import WORD_ORDER
from noisychannel.training import config, pipeline
from noisychannel.training.intended_use import IntendedUse

_CHARACTER_ORDER = 6


def _smoothing_components(options: Namespace, tokenizer: Tokenizer) -> nc.Smoothing:
    """From ``--classes`` and ``--outside``."""
    classes = read_classes(options.classes, tokenizer) if options.classes else {}
    outside = {os.path.basename(path): load_channel(path) for path in options.outside}
    return nc.Smoothing(classes=classes, outside=outside)


def _intended_use(options: Namespace, tokenizer: Tokenizer) -> IntendedUse:
    given = {"prior_weight": options.prior_weight, "min_confidence": options.min_confidence}
    return IntendedUse.of(chosen_source(options, tokenizer), given | care_options(options))


def _is_first_process() -> bool:
    """With several devices, each process runs the whole command, and only one may write."""
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        return torch.distributed.get_rank() == 0
    return True


def _training_summary(channel: nc.Channel) -> str:
    is_unpaired = channel.settings.get("unpaired")
    data = "noisy strings" if is_unpaired else "pairs"
    size = f"{channel.settings['pairs']:,} {data}"
    epochs = len(channel.history)
    summary = f"model={channel.kind}, {size}, {epochs} {'epoch' if epochs == 1 else 'epochs'}"
    if channel.history:
        last_epoch = channel.history[-1]
        summary += f", {last_epoch['train_nats']:.3f} nats a {'string' if is_unpaired else 'pair'}"
    if "prior_weight" in channel.settings:
        summary += f", prior weight {channel.prior_weight:g}"
    if "prior_weight_for" in channel.settings:
        summary += f" for any {channel.settings['prior_weight_for']}"
    return summary


def _announced(pairs: PairStream) -> Iterator[Pairs]:
    """The pairs, and then a word on what they were, which comes before the first epoch."""
    yield from pairs
    if os.environ.get("RANK", "0") == "0":  # Under torchrun, each process reads them.
        print(*pairs.review.summary(), sep="\n", file=sys.stderr, flush=True)


def _pairs(options: Namespace, tokenizer: Tokenizer, holdout: Holdout | None) -> Iterator[Pairs]:
    pairs = _announced(chosen_pairs(options, tokenizer))
    return pairs if holdout is None else holdout.training(pairs)


def _noisy_strings(options: Namespace, tokenizer: Tokenizer) -> NoisyStrings:
    if options.noisy or options.test is not None:
        raise InputError("--unpaired has no clean side, so it takes neither --noisy nor --test.")
    how = {name: getattr(options, name) for name in ("columns", "encoding", "form")}
    strings = read_noisy(options.pairs, tokenizer=tokenizer, **how)
    if strings.texts and os.environ.get("RANK", "0") == "0":
        groups = "" if strings.names is None else f" in {len(set(strings.names)):,} groups"
        count = f"{len(strings.texts):,} noisy strings{groups}"
        print(
            f"{options.pairs}: {count}. First: {quoted_start(strings.texts[0])}.", file=sys.stderr
        )
    return strings


def _check_overrides(overrides: list[str]) -> None:
    for word in overrides:
        if "=" not in word and os.path.exists(word):
            raise InputError(
                f"{word} is one file too many. Put a pattern in quotes, as in 'lines/*.gt.txt', "
                "and name the noisy side with --noisy."
            )


def _check_test_options(options: Namespace) -> None:
    asked = [name for name in ("report", "predictions", "json") if getattr(options, name)]
    if asked and options.test is None:
        raise InputError(f"--{asked[0]} is about held-out pairs, so it needs --test SHARE.")


def train(options: Namespace) -> None:
    _check_overrides(options.overrides)
    _check_test_options(options)
    inputs = (options.pairs, options.noisy, options.classes, *source_paths(options))
    check_destination(options.out, *inputs)
    evaluate.check_destinations(options, options.out, options.init, options.checkpoint, *inputs)
    tokenizer = Tokenizer(options.tokens, options.lowercase)
    init = load_channel(options.init) if options.init else None
    settings = config.compose(options.overrides, init, unpaired=options.unpaired)
    in_use = tokenizer if init is None else init.tokenizer
    components = _smoothing_components(options, in_use)
    use = _intended_use(options, in_use)
    holdout = None if options.test is None else Holdout(options.test, settings["seed"], in_use)
    data = _noisy_strings(options, in_use) if options.unpaired else _pairs(options, in_use, holdout)
    channel = pipeline.train(
        data, settings, tokenizer, components, init, options.checkpoint, use=use
    )
    if _is_first_process():
        channel.save(options.out)
        print(f"{options.out}: {_training_summary(channel)}", file=sys.stderr)
        if holdout is not None:
            evaluate.print_evaluation(channel, holdout.test, use.source, options)


def _word_model(options: Namespace, lines: list[str], order: int) -> nc.WordModel:
    if options.tokens:
        raise InputError("--words is for a channel of characters, and --tokens for one of tokens.")
    return nc.fit_word_model(lines, order, lexicon=chosen_lexicon(options))


def _ngram(options: Namespace, lines: list[str], order: int) -> nc.Automaton:
    if options.lexicon:
        raise InputError("--lexicon goes with --words.")
    filled = [line for line in lines if line.strip()]
    return nc.fit_ngram(filled, order, tokens=options.tokens, lowercase=options.lowercase)


def train_lm(options: Namespace) -> None:
    check_destination(options.out, options.text, *options.lexicon)
    # With a lexicon the text is optional, so a terminal is not waited for.
    only_lexicon = options.lexicon and options.text == "-" and sys.stdin.isatty()
    entries = [] if only_lexicon else chosen_lines(options)
    lines = [entry.text for entry in entries]
    if not options.words:
        for entry in entries:
            place = f"{options.text}, line {entry.number}"
            require_length(entry.text, Tokenizer(options.tokens), place)
    order = options.order or (WORD_ORDER if options.words or options.tokens else _CHARACTER_ORDER)
    with Activity(f"learning from {len(lines):,} lines"):
        model = (_word_model if options.words else _ngram)(options, lines, order)
    model.save(options.out)
    filled = sum(bool(line.strip()) for line in lines)
    size = f"{len(model):,} {'words' if options.words else 'states'}"
    print(
        f"{options.out}: order {order if filled else 1}, {filled:,} lines, {size}", file=sys.stderr
    )
