"""The command line's grammar. It imports nothing heavy, so that ``--help`` is quick."""

import argparse
import math
from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

from noisychannel.errors import InputError

_OVERRIDES_HELP = """overrides:
  model=mstar|markov|context|neural     model.G=free|poisson|geometric
  model.left=1 model.right=1     model.memory=true
  method=em|gradient             smoothing=deleted|held_out|relaxed|add_k|none     smoothing.k=0.1
  seed=0   validation=0.05   fixed=[G,Q]   trainer.max_epochs=20   trainer.devices=2   logger=csv
"""


class _RaisingParser(ArgumentParser):
    """Raises a mistake for ``main`` to report in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _number(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    """An argument's type: an ``int`` or a ``float`` from ``low`` to ``high``, inclusive."""
    what = "a whole number" if kind is int else "a number"
    if high == math.inf:
        expected = f"expected {what}, {low} or more"
    else:
        expected = f"expected {what} from {low} to {high}"

    def parse_number(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(expected) from error
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(expected)
        return value

    return parse_number


def _rate_or_auto(text: str) -> float | str:
    return text if text == "auto" else float(_number(float, 0, 1)(text))


def _add_lexicon(parser: Any, purpose: str) -> None:
    parser.add_argument(
        "--lexicon",
        metavar="WORDS",
        action="append",
        default=[],
        help=f"{purpose}; may be repeated",
    )


def _add_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a channel from train")


def _add_encoding(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--encoding", metavar="NAME", help="if the text is not UTF-8, UTF-16 or Windows-1252"
    )


def _add_pairs(parser: ArgumentParser) -> None:
    parser.add_argument(
        "pairs",
        metavar="PAIRS",
        help="a table, JSON or a list of misspellings; a folder of *.gt.txt files and their OCR; "
        "or the clean side, with --noisy. - is standard input",
    )
    parser.add_argument(
        "--columns", metavar="ROLES", help="noisy,clean by position, or clean=NAME,noisy=NAME"
    )
    parser.add_argument(
        "--noisy",
        metavar="PATH",
        help="the noisy side: lines, Kaldi, trn, FASTA, FASTQ, PAGE, ALTO or hOCR; or a folder or "
        "a quoted pattern of those",
    )
    parser.add_argument(
        "--form",
        metavar="NAME",
        help="if in doubt: tsv, csv, semicolon, pipe, json, jsonl, arrow, colon or dollar; with "
        "--noisy: lines, document, kaldi, trn, fasta or fastq",
    )
    _add_encoding(parser)


def _add_text(parser: ArgumentParser) -> None:
    parser.add_argument(
        "text",
        metavar="TEXT",
        nargs="?",
        default="-",
        help="lines of text, or Kaldi, trn, FASTA or FASTQ (default: standard input)",
    )
    parser.add_argument(
        "--form", metavar="NAME", help="if in doubt: lines, kaldi, trn, fasta or fastq"
    )
    _add_encoding(parser)


def _add_symbols(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--tokens", action="store_true", help="split on spaces, not into characters"
    )
    parser.add_argument("--lowercase", action="store_true", help="ignore case")


def _add_source(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("source of clean strings")
    _add_lexicon(group, "one word a line, with or without a count")
    group.add_argument("--lm", metavar="LM", help="from train-lm, or an ARPA or OpenFst text file")
    group.add_argument("--grammar", metavar="PCFG", help="in NLTK's notation")
    group.add_argument(
        "--running-text", action="store_true", help="with --lexicon: a line is many words"
    )
    group.add_argument(
        "--prior-weight",
        type=_number(float, 0),
        metavar="W",
        help="how much the source counts (default: what train chose, or else 1)",
    )
    group.add_argument(
        "--beam",
        type=_number(float, 0.1),
        metavar="NATS",
        help="search width for --lm; inf is exact (default: adapts)",
    )
    group = parser.add_argument_group("care for the text")
    group.add_argument(
        "--error-rate",
        type=_rate_or_auto,
        default="auto",
        metavar="P",
        help="the share of a running text's words that are wrong (default: auto, which fits it)",
    )
    group.add_argument(
        "--keep",
        metavar="REGEX",
        action="append",
        help="never change what this matches; may be repeated",
    )
    group.add_argument(
        "--open", action="store_true", help="with --lexicon: a word that it lacks may be right"
    )
    group.add_argument(
        "--min-confidence",
        type=_number(float, 0, 1),
        default=0.0,
        metavar="P",
        help="make only the changes that are this sure",
    )


def _demo_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="write the models and confusion matrices here")


def _train_arguments(parser: ArgumentParser) -> None:
    parser.epilog = _OVERRIDES_HELP
    _add_pairs(parser)
    parser.add_argument("overrides", metavar="OVERRIDE", nargs="*", default=[], help="see below")
    parser.add_argument("--out", metavar="MODEL", required=True, help="the model file to write")
    _add_symbols(parser)
    parser.add_argument("--init", metavar="MODEL", help="continue from this channel")
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="save after each epoch, and resume if it exists"
    )
    parser.add_argument(
        "--classes", metavar="FILE", help="symbols that behave alike, one class a line"
    )
    parser.add_argument(
        "--outside",
        metavar="MODEL",
        action="append",
        default=[],
        help="a channel to interpolate with",
    )
    _add_source(parser)


def _train_lm_arguments(parser: ArgumentParser) -> None:
    _add_text(parser)
    parser.add_argument(
        "--words", action="store_true", help="learn a word model, for a channel of characters"
    )
    _add_lexicon(parser, "with --words: more words and their counts")
    parser.add_argument(
        "--order",
        type=_number(int, 1),
        metavar="K",
        help="the length of an n-gram (default: 6 characters, or 3 words or tokens)",
    )
    parser.add_argument("--out", metavar="LM", required=True, help="the model file to write")
    _add_symbols(parser)


def _evaluate_arguments(parser: ArgumentParser) -> None:
    _add_model(parser)
    _add_pairs(parser)
    _add_source(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _correct_arguments(parser: ArgumentParser) -> None:
    _add_model(parser)
    _add_text(parser)
    _add_source(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument(
        "--top", type=_number(int, 1), metavar="K", help="list the K best, with posteriors"
    )
    output.add_argument(
        "--changes", action="store_true", help="list each change, with its confidence"
    )


def _score_and_align_arguments(parser: ArgumentParser) -> None:
    _add_model(parser)
    _add_pairs(parser)


def _garble_arguments(parser: ArgumentParser) -> None:
    _add_model(parser)
    _add_text(parser)
    parser.add_argument("--seed", type=_number(int, 0), metavar="N", help="for repeatable output")
    parser.add_argument(
        "--error-rate",
        type=_number(float, 0, 1),
        metavar="P",
        help="the share of words to get wrong (default: every symbol goes through the channel)",
    )


def _export_arguments(parser: ArgumentParser) -> None:
    _add_model(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        required=True,
        help=".csv, .xlsx, .json, .npz, .png, .svg, .html or .fst.txt; - is standard output",
    )
    parser.add_argument(
        "--format",
        metavar="NAME",
        help="one of those, or openfst, weighted-levenshtein or ocr-stringdist",
    )
    parser.add_argument("--counts", action="store_true", help="expected counts, not probabilities")
    parser.add_argument(
        "--table", default="S", metavar="NAME", help="for CSV: S (default), Q, G or confusions"
    )


class _Usage(NamedTuple):
    summary: str
    add_arguments: Callable[[ArgumentParser], None]


# In the order of ``--help``. ``commands.COMMANDS`` has the function that runs each.
_USAGES = {
    "demo": _Usage("train and compare the three models on real typos", _demo_arguments),
    "train": _Usage(
        "learn a channel from pairs, and with a source its prior weight", _train_arguments
    ),
    "train-lm": _Usage(
        "learn a word model or a character n-gram from clean text", _train_lm_arguments
    ),
    "evaluate": _Usage("measure a channel on held-out pairs", _evaluate_arguments),
    "correct": _Usage("correct a text, or a word on each line", _correct_arguments),
    "score": _Usage("print ln Pr[noisy | clean] for each pair", _score_and_align_arguments),
    "align": _Usage("print the likeliest edits of each pair", _score_and_align_arguments),
    "garble": _Usage("pass each line through the channel", _garble_arguments),
    "export": _Usage(
        "write the confusion matrix, a plot, a report, or a file for another tool",
        _export_arguments,
    ),
}


def _parsers() -> tuple[ArgumentParser, dict[str, ArgumentParser]]:
    """The program's parser, and that of each command."""
    top = _RaisingParser(
        prog="noisychannel",
        description="Learn how strings get garbled, from clean and noisy pairs, and undo it.",
    )
    top.add_argument("--version", action="store_true", help="print the version")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")
    for name, usage in _USAGES.items():
        parser = commands.add_parser(
            name,
            help=usage.summary,
            description=usage.summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        usage.add_arguments(parser)
    return top, dict(commands.choices)


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The options in a command line. Their ``command`` is None for ``--version``."""
    top, commands = _parsers()
    if words and words[0] in commands:
        command, *rest = words
        # Intermixed, so that overrides and TEXT may follow the options. argparse offers that only
        # to a parser without subcommands, so the command's own is called directly.
        return commands[command].parse_intermixed_args(rest, argparse.Namespace(command=command))
    options = top.parse_args(words)
    if not options.version:
        top.error(f"choose a command: {', '.join(commands)}")
    return options
