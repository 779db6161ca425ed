"""The ``evaluate`` command, and the evaluation that ends ``train --test``."""

import json
import os
from argparse import Namespace

import noisychannel as nc
from noisychannel.atomic import replacing
from noisychannel.cli.figures import described
from noisychannel.cli.files import (
    care_options,
    check_destination,
    chosen_pairs,
    chosen_source,
    source_paths,
)
from noisychannel.cli.printing import print_lines, tsv_text
from noisychannel.display import Table
from noisychannel.errors import InputError, warn
from noisychannel.exports import spreadsheets
from noisychannel.exports.tables import Rows
from noisychannel.loading import load_channel
from noisychannel.pairs import Pairs, joined
from noisychannel.progress import tracked
from noisychannel.recognition.searches import SourceLike
from noisychannel.training.intended_use import IntendedUse

_TABLE_EXTENSIONS = (".tsv", ".csv", ".xlsx")


def _extension(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def check_destinations(options: Namespace, *others: str | None) -> None:
    """Before any work. ``others`` are the files that the command reads, or also writes."""
    if options.predictions and _extension(options.predictions) not in _TABLE_EXTENSIONS:
        raise InputError(f"--predictions names a file that ends in {', '.join(_TABLE_EXTENSIONS)}.")
    if options.report and _extension(options.report) not in (".html", ".htm"):
        raise InputError("--report names a file that ends in .html.")
    for path in filter(None, (options.report, options.predictions)):
        if os.path.abspath(path) in [os.path.abspath(other) for other in others if other]:
            raise InputError(f"{path} is named twice, and would be overwritten.")
        check_destination(path, *others)


def _write_table(table: Table, path: str) -> None:
    rows: Rows = [list(table.columns)]
    rows += (["" if cell is None else cell for cell in row.values()] for row in table)
    if _extension(path) == ".xlsx":
        content = spreadsheets.as_xlsx({"predictions": rows})
    elif _extension(path) == ".csv":
        content = spreadsheets.as_csv(rows)
    else:
        content = tsv_text(rows).encode(errors="backslashreplace")
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def print_evaluation(
    channel: nc.Channel, pairs: Pairs, source: SourceLike | None, options: Namespace
) -> None:
    figures = nc.evaluate(
        channel,
        pairs,
        source,
        options.prior_weight,
        min_confidence=options.min_confidence,
        predictions=bool(options.predictions),
        report=options.report,
        **care_options(options),
    )
    if options.predictions:
        _write_table(figures.pop("predictions"), options.predictions)
    if options.json:
        print_lines([json.dumps(figures, ensure_ascii=False)])
    else:
        print_lines(described(figures, channel.tokenizer.tokens, bool(options.report)))


def evaluate(options: Namespace) -> None:
    check_destinations(options, options.model, options.pairs, options.noisy, *source_paths(options))
    channel = load_channel(options.model)
    source = chosen_source(options, channel.tokenizer)
    unused = [
        name
        for name, default in IntendedUse.defaults().items()
        if getattr(options, name) != default
    ]
    if source is None and unused:
        warn(f"--{unused[0].replace('_', '-')} does nothing without --lexicon, --lm or --grammar.")
    pairs = joined(tracked(chosen_pairs(options, channel.tokenizer), "reading", "pairs", len))
    print_evaluation(channel, pairs, source, options)
