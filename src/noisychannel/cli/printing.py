"""What the commands print."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

Cells = Iterable[object]  # One row of output.

_BREAKS_A_ROW = re.compile(r"[\t\r\n]")


def _tsv_cell(value: object) -> str:
    text = str(value)
    if not _BREAKS_A_ROW.search(text):
        return text
    escaped = text.replace('"', '""')
    return f'"{escaped}"'


def print_rows(rows: Iterable[Cells]) -> None:
    """TSV. Only a cell that holds a tab or a line break is quoted."""
    print_lines("\t".join(map(_tsv_cell, row)) for row in rows)


def print_lines(lines: Iterable[str]) -> None:
    print_text("".join(f"{line}\n" for line in lines))


def print_text(text: str) -> None:
    """In one write, and flushed, because a program at the end of a pipe may be waiting."""
    sys.stdout.write(text)
    sys.stdout.flush()


def format_accuracy(report: Mapping[str, Any], k: int) -> str:
    """The top-``k`` accuracy in a report of ``evaluate``, with its interval."""
    accuracy = report[f"top{k}"]
    low, high = report[f"top{k}_interval"]
    return f"{accuracy:.1%} ({low:.1%} to {high:.1%})"


def baseline_title(name: str) -> str:
    """A baseline's key in a report, as words."""
    return name.replace("_", " ").replace("levenshtein", "Levenshtein")


def _format_error_rates(report: Mapping[str, Any], rate: str) -> str:
    before = report[f"{rate}_before"]
    after = report[f"{rate}_after"]
    return f"{before:.2%} before, {after:.2%} after"


def _report_figures(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The title and the value of each figure that the report has."""
    yield "pairs", f"{report['pairs']:,}"
    nats = report["nats_per_pair"]
    yield "nats per pair", "none is possible" if nats is None else f"{nats:.4f}"
    if "prior_weight" in report:
        yield "prior weight", f"{report['prior_weight']:g}"
    if "coverage" in report:
        yield "in the lexicon", f"{report['coverage']:.1%}"
    if "top1" in report:
        yield "top-1 (95% interval)", format_accuracy(report, 1)
        yield "top-5 (95% interval)", format_accuracy(report, 5)
        yield "character errors", _format_error_rates(report, "cer")
        yield "word errors", _format_error_rates(report, "wer")
    if "fixed" in report:
        yield "wrong words fixed", f"{report['fixed']:.1%}"
        yield "right words broken", f"{report['broken']:.2%}"
    for name, baseline in report.get("baselines", {}).items():
        yield f"top-1, {baseline_title(name)}", f"{baseline['top1']:.1%}"
    for name in ("impossible", "unanswered"):
        if report.get(name):
            yield name, f"{report[name]:,}"


def _format_mistake(mistake: Mapping[str, Any]) -> str:
    return "{margin:7.1f}  {noisy!r} became {guess!r}, not {clean!r}".format_map(mistake)


def print_report(report: Mapping[str, Any]) -> None:
    """A report of ``evaluate``, for people."""
    print_lines(f"{title:32}{value}" for title, value in _report_figures(report))
    if report.get("worst_mistakes"):
        print_lines(["", "worst mistakes, by how many nats the guess won:"])
        print_lines(_format_mistake(mistake) for mistake in report["worst_mistakes"])
