"""The command line's grammar. It imports nothing heavy, so that ``--help`` is quick."""

import argparse
import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from noisychannel.errors import InputError

_OVERRIDES = """overrides:
  model=mstar|markov|context     model.G=free|poisson|geometric     model.left=1 model.right=1
  method=em|gradient             smoothing=deleted|held_out|relaxed|add_k|none     smoothing.k=0.1
  seed=0   validation=0.05   fixed=[G,Q]   trainer.max_epochs=20   trainer.devices=2   logger=csv
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _number(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        what = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(
            f"expected {what}, {low} or more"
            if high == math.inf
            else f"expected {what} from {low} to {high}"
        )

    return parse


def _add_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--encoding", metavar="NAME", help="if the text is not UTF-8, UTF-16 or Windows-1252"
    )


def _add_pairs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pairs",
        metavar="PAIRS",
        help="TSV, CSV, xlsx, JSON or a list of misspellings; - is standard input",
    )
    parser.add_argument(
        "--columns", metavar="ROLES", help="noisy,clean by position, or clean=NAME,noisy=NAME"
    )
    parser.add_argument(
        "--noisy", metavar="FILE", help="noisy lines that are parallel to the clean lines in PAIRS"
    )
    parser.add_argument(
        "--form",
        metavar="NAME",
        help="tsv, csv, semicolon, pipe, json, jsonl, arrow, colon or dollar, if in doubt",
    )
    _add_encoding(parser)


def _add_text(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "text",
        metavar="TEXT",
        nargs="?",
        default="-",
        help="one string a line (default: standard input)",
    )
    _add_encoding(parser)


def _add_symbols(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tokens", action="store_true", help="split on spaces, not into characters"
    )
    parser.add_argument("--lowercase", action="store_true", help="ignore case")


def _add_source(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("source of clean strings")
    group.add_argument(
        "--lexicon", metavar="WORDS", help="one word a line, with or without a count"
    )
    group.add_argument("--lm", metavar="LM", help="from train-lm, or an ARPA or OpenFst text file")
    group.add_argument("--grammar", metavar="PCFG", help="in NLTK's notation")
    group.add_argument(
        "--running-text", action="store_true", help="with --lexicon: a line is many words"
    )
    group.add_argument(
        "--prior-weight",
        type=_number(float, 0),
        default=1.0,
        metavar="W",
        help="how much the source counts (default: 1)",
    )
    group.add_argument(
        "--beam",
        type=_number(float, 0.1),
        metavar="NATS",
        help="search width for --lm; inf is exact (default: adapts)",
    )
    group.add_argument(
        "--min-confidence",
        type=_number(float, 0, 1),
        default=0.0,
        metavar="P",
        help="make only the changes that are this sure",
    )


def _commands() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    top = _Parser(
        prog="noisychannel",
        description="Learn how strings get garbled, from clean and noisy pairs, and undo it.",
    )
    top.add_argument("--version", action="store_true", help="print the version")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(
        name: str, summary: str, model: bool = True, epilog: str | None = None
    ) -> argparse.ArgumentParser:
        parser = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if model:
            parser.add_argument("model", metavar="MODEL", help="a channel from train")
        return parser

    parser = command("demo", "train and compare the three models on real typos", model=False)
    parser.add_argument("--out", metavar="DIR", help="write the models and confusion matrices here")

    parser = command("train", "learn a channel from pairs", model=False, epilog=_OVERRIDES)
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

    parser = command("train-lm", "learn an interpolated n-gram from clean text", model=False)
    _add_text(parser)
    parser.add_argument(
        "--order", type=_number(int, 1), metavar="K", required=True, help="6 suits characters"
    )
    parser.add_argument("--out", metavar="LM", required=True, help="the model file to write")
    _add_symbols(parser)

    parser = command("evaluate", "measure a channel on held-out pairs")
    _add_pairs(parser)
    _add_source(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")

    parser = command("correct", "correct each line")
    _add_text(parser)
    _add_source(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument(
        "--top", type=_number(int, 1), metavar="K", help="list the K best, with posteriors"
    )
    output.add_argument(
        "--changes", action="store_true", help="list each change, with its confidence"
    )

    _add_pairs(command("score", "print ln Pr[noisy | clean] for each pair"))
    _add_pairs(command("align", "print the likeliest edits of each pair"))

    parser = command("garble", "pass each line through the channel")
    _add_text(parser)
    parser.add_argument("--seed", type=_number(int, 0), metavar="N", help="for repeatable output")

    parser = command(
        "export", "write the confusion matrix, a plot, a report, or a file for another tool"
    )
    parser.add_argument(
        "--out",
        metavar="FILE",
        required=True,
        help=".csv, .xlsx, .json, .npz, .png, .svg, .html or .fst.txt",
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
    return top, dict(commands.choices)


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    top, commands = _commands()
    if arguments and arguments[0] in commands:
        # Intermixed, so that overrides and TEXT may follow the options.
        return commands[arguments[0]].parse_intermixed_args(
            arguments[1:], argparse.Namespace(command=arguments[0])
        )
    options = top.parse_args(arguments)
    if not options.version:
        top.error(f"choose a command: {', '.join(commands)}")
    return options
