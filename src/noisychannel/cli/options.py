"""The options that several commands share."""

import argparse
import math
from argparse import ArgumentParser
from collections.abc import Callable
from typing import Any


def number(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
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
    return text if text == "auto" else float(number(float, 0, 1)(text))


def add_lexicon(parser: Any, purpose: str) -> None:
    parser.add_argument(
        "--lexicon",
        metavar="WORDS",
        action="append",
        default=[],
        help=f"{purpose}; may be repeated",
    )


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a channel from train")


def add_encoding(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--encoding", metavar="NAME", help="of the text (default: UTF-8, UTF-16 or Windows-1252)"
    )


def add_pairs(parser: ArgumentParser) -> None:
    parser.add_argument(
        "pairs",
        metavar="PAIRS",
        help="a table, JSON or a list of misspellings; a folder of *.gt.txt files and their OCR; "
        "or the clean side, with --noisy. - is standard input",
    )
    parser.add_argument(
        "--columns",
        metavar="ROLES",
        help="noisy,clean by position, or clean=NAME,noisy=NAME (default: by the header, or else "
        "clean,noisy)",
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
        help="tsv, csv, semicolon, pipe, json, jsonl, arrow, colon or dollar; with --noisy: lines, "
        "document, kaldi, trn, fasta or fastq (default: as the file looks)",
    )
    add_encoding(parser)


def add_text(parser: ArgumentParser) -> None:
    parser.add_argument(
        "text",
        metavar="TEXT",
        nargs="?",
        default="-",
        help="lines of text, or Kaldi, trn, FASTA or FASTQ (default: standard input)",
    )
    parser.add_argument(
        "--form", metavar="NAME", help="lines, kaldi, trn, fasta or fastq (default: as it looks)"
    )
    add_encoding(parser)


def add_symbols(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--tokens", action="store_true", help="split on spaces (default: into characters)"
    )
    parser.add_argument("--lowercase", action="store_true", help="ignore case")


def add_source(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("source of clean strings")
    add_lexicon(group, "a file with one word a line, with or without a count")
    group.add_argument(
        "--lm", metavar="FILE", help="a language model: from train-lm, or ARPA or OpenFst text"
    )
    group.add_argument("--grammar", metavar="FILE", help="probabilistic rules in NLTK's notation")
    group.add_argument(
        "--running-text", action="store_true", help="with --lexicon: a line is many words"
    )
    group.add_argument(
        "--prior-weight",
        type=number(float, 0),
        metavar="WEIGHT",
        help="how much the source counts (default: what train chose, or else 1)",
    )
    group.add_argument(
        "--beam",
        type=number(float, 0.1),
        metavar="NATS",
        help="with --lm: drop paths whose log-probability is this far below the best; inf is exact "
        "(default: adapts)",
    )


def add_care(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("care for the text")
    group.add_argument(
        "--error-rate",
        type=_rate_or_auto,
        default="auto",
        metavar="SHARE",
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
        type=number(float, 0, 1),
        default=0.0,
        metavar="SHARE",
        help="make only the changes that are this sure, from 0 to 1 (default: 0)",
    )


def add_findings(parser: ArgumentParser, title: str) -> None:
    group = parser.add_argument_group(title)
    group.add_argument("--json", action="store_true", help="print one JSON object (default: text)")
    group.add_argument(
        "--report", metavar="FILE", help="write an HTML page of the confusions, with examples"
    )
    group.add_argument(
        "--predictions", metavar="FILE", help="write a row for each pair, as .tsv, .csv or .xlsx"
    )
