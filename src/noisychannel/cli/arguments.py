"""The command line's grammar. It imports nothing heavy, so that ``--help`` is quick."""

import argparse
from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

from noisychannel.cli.options import (
    add_care,
    add_encoding,
    add_findings,
    add_lexicon,
    add_model,
    add_pairs,
    add_source,
    add_symbols,
    add_text,
    number,
)
from noisychannel.errors import InputError

_OVERRIDES_HELP = """overrides, shown with their defaults:
  model=mstar            or markov; context, which sees the neighbouring symbols; or neural
  model.memory=false     with model=context: whether one error may lead to the next
  model.left=1           and model.right=1: the neighbours that model=context sees
  model.G=free           with model=mstar, how many symbols are inserted: or poisson, geometric
  method=em              expectation-maximisation; or gradient
  smoothing=deleted      or held_out, relaxed, none; or add_k, which adds smoothing.k to each count
  validation=auto        the share of the clean strings that decides when to stop
  fixed=[]               any of G (how many insertions), Q (which symbols are inserted) and S (what
                         each symbol becomes) that keep their starting values, such as [G,Q]
  seed=0   trainer.max_epochs=50   trainer.devices=1

"""
_TABLES_HELP = """tables:
  S            what each clean symbol becomes: the confusion matrix
  Q            which symbols are inserted
  G            how many symbols are inserted into a string
  confusions   single edits, commonest first
  segments     whole confusions, such as m to rn, counted in the training pairs
  examples     of the commonest segments
  contexts     the neighbours that most raise an error's rate, for context and neural models

"""
_COMPILE_HELP = """The code goes to NUMBA_CACHE_DIR, else beside the package, else to your cache
folder. It is for this kind of CPU, and another compiles again.

"""


class _RaisingParser(ArgumentParser):
    """Raises a mistake for ``main`` to report in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _demo_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="FOLDER", help="for the models and reports (default: write none)"
    )


def _train_arguments(parser: ArgumentParser) -> None:
    add_pairs(parser)
    parser.add_argument("overrides", metavar="OVERRIDE", nargs="*", default=[], help="see below")
    parser.add_argument("--out", metavar="MODEL", required=True, help="the model file to write")
    add_symbols(parser)
    parser.add_argument(
        "--unpaired",
        action="store_true",
        help="PAIRS has only noisy strings: a text or a list, with a source to infer the clean "
        "ones from; or groups of copies, as for consensus",
    )
    parser.add_argument(
        "--init", metavar="MODEL", help="continue from this channel (default: a new one)"
    )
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
        help="another channel to smooth with; may be repeated",
    )
    parser.add_argument(
        "--test",
        type=number(float, 0, 1),
        metavar="SHARE",
        help="hold out this share of the clean strings, and evaluate on them (default: none)",
    )
    add_source(parser)
    add_care(parser)
    add_findings(parser, "with --test")


def _train_lm_arguments(parser: ArgumentParser) -> None:
    add_text(parser)
    parser.add_argument(
        "--words", action="store_true", help="learn a word model, for a channel of characters"
    )
    add_lexicon(parser, "with --words: more words and their counts")
    parser.add_argument(
        "--order",
        type=number(int, 1),
        metavar="LENGTH",
        help="the length of an n-gram (default: 6 characters, or 3 words or tokens)",
    )
    parser.add_argument("--out", metavar="FILE", required=True, help="the model file to write")
    add_symbols(parser)


def _evaluate_arguments(parser: ArgumentParser) -> None:
    add_model(parser)
    add_pairs(parser)
    add_source(parser)
    add_care(parser)
    add_findings(parser, "output")


def _correct_arguments(parser: ArgumentParser) -> None:
    add_model(parser)
    add_text(parser)
    add_source(parser)
    add_care(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument(
        "--top",
        type=number(int, 1),
        metavar="COUNT",
        help="list so many of the best, with their probabilities",
    )
    output.add_argument(
        "--changes", action="store_true", help="list each change, with its confidence"
    )


def _consensus_arguments(parser: ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "groups",
        metavar="GROUPS",
        help="a table with the columns group and noisy; or a FASTA or FASTQ file for each group, "
        "as a folder or a quoted pattern. - is standard input",
    )
    parser.add_argument(
        "--length",
        type=number(int, 0),
        metavar="SYMBOLS",
        help="of every clean string (default: any)",
    )
    parser.add_argument(
        "--columns",
        metavar="ROLES",
        help="group,noisy by position, or group=NAME,noisy=NAME (default: by the header)",
    )
    parser.add_argument(
        "--form",
        metavar="NAME",
        help="tsv, csv, semicolon, pipe, json, jsonl, fasta or fastq (default: as the file looks)",
    )
    add_encoding(parser)
    add_source(parser)


def _score_and_align_arguments(parser: ArgumentParser) -> None:
    add_model(parser)
    add_pairs(parser)


def _garble_arguments(parser: ArgumentParser) -> None:
    add_model(parser)
    add_text(parser)
    parser.add_argument(
        "--seed",
        type=number(int, 0),
        metavar="NUMBER",
        help="for repeatable output (default: random)",
    )
    parser.add_argument(
        "--error-rate",
        type=number(float, 0, 1),
        metavar="SHARE",
        help="the share of words to get wrong (default: every symbol goes through the channel)",
    )


def _export_arguments(parser: ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        required=True,
        help=".csv, .xlsx, .json, .npz, .png, .svg, .html or .fst.txt; - is standard output",
    )
    parser.add_argument(
        "--format",
        metavar="NAME",
        help="one of those, or openfst, weighted-levenshtein or ocr-stringdist (default: by the "
        "extension)",
    )
    parser.add_argument(
        "--counts", action="store_true", help="the counts of training (default: probabilities)"
    )
    parser.add_argument(
        "--table", default="S", metavar="NAME", help="for CSV, one of those below (default: S)"
    )


class _Usage(NamedTuple):
    summary: str
    add_arguments: Callable[[ArgumentParser], None]
    examples: list[str]  # What follows the command's name.
    glossary: str = ""

    def epilog(self, name: str) -> str:
        lines = (f"  noisychannel {name} {example}".rstrip() for example in self.examples)
        return "\n".join([f"{self.glossary}example:", *lines])


# In the order of ``--help``. ``commands.COMMANDS`` has the function that runs each.
_USAGES = {
    "demo": _Usage("train and compare three models on real typos", _demo_arguments, ["--out demo"]),
    "train": _Usage(
        "learn a channel from pairs, or from noisy strings alone",
        _train_arguments,
        [
            "pairs.tsv --out model.safetensors model=context --lexicon words.txt",
            "pairs.tsv --out model.safetensors --test 0.2 --report report.html",
            "scan.txt --unpaired --lm lm.safetensors --out model.safetensors",
        ],
        _OVERRIDES_HELP,
    ),
    "train-lm": _Usage(
        "learn a word model or a character n-gram from clean text",
        _train_lm_arguments,
        ["clean.txt --words --out lm.safetensors"],
    ),
    "evaluate": _Usage(
        "measure the errors in some pairs, and how well a channel explains and corrects them",
        _evaluate_arguments,
        [
            "model.safetensors pairs.tsv --report report.html",
            "model.safetensors pairs.tsv --lexicon words.txt --predictions guesses.csv",
        ],
    ),
    "correct": _Usage(
        "correct a text, or a word on each line",
        _correct_arguments,
        [
            "model.safetensors letter.txt --lm lm.safetensors",
            "model.safetensors typos.txt --lexicon words.txt --top 3",
        ],
    ),
    "consensus": _Usage(
        "recover each string from several noisy copies of it",
        _consensus_arguments,
        ["model.safetensors reads.tsv --length 110", "model.safetensors 'clusters/*.fasta'"],
    ),
    "score": _Usage(
        "print each pair's log-probability: of the noisy string, given the clean one",
        _score_and_align_arguments,
        ["model.safetensors pairs.tsv"],
    ),
    "align": _Usage(
        "print the likeliest edits of each pair",
        _score_and_align_arguments,
        ["model.safetensors pairs.tsv"],
    ),
    "garble": _Usage(
        "pass each line through the channel",
        _garble_arguments,
        ["model.safetensors clean.txt --error-rate 0.05 --seed 1"],
    ),
    "export": _Usage(
        "write the confusion matrix, a plot, a report, or a file for another tool",
        _export_arguments,
        [
            "model.safetensors --out report.html",
            "model.safetensors --out confusions.csv --table segments",
        ],
        _TABLES_HELP,
    ),
    "compile": _Usage(
        "compile all the kernels now, as for a container image, so that no later run waits",
        lambda _: None,
        [""],
        _COMPILE_HELP,
    ),
}


def _parsers() -> tuple[ArgumentParser, dict[str, ArgumentParser]]:
    """The program's parser, and that of each command."""
    top = _RaisingParser(
        prog="noisychannel",
        description="Learn how strings get garbled, from clean and noisy pairs, and undo it.",
        epilog=f"example:\n  noisychannel train {_USAGES['train'].examples[1]}\n\n"
        "noisychannel COMMAND --help has each command's options and defaults.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="store_true", help="print the version")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")
    for name, usage in _USAGES.items():
        parser = commands.add_parser(
            name,
            help=usage.summary,
            description=usage.summary,
            epilog=usage.epilog(name),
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
