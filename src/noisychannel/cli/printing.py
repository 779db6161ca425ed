"""What the commands print."""

import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any


def _cell(value: object) -> str:
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if re.search(r"[\t\r\n]", text) else text


def print_rows(rows: Iterable[Iterable[object]]) -> None:
    """TSV. Only a cell that holds a tab or a line break is quoted."""
    print_lines("\t".join(map(_cell, row)) for row in rows)


def print_lines(lines: Iterable[str]) -> None:
    sys.stdout.write("".join(f"{line}\n" for line in lines))
    sys.stdout.flush()


def accuracy(report: Mapping[str, Any], k: int) -> str:
    low, high = report[f"top{k}_interval"]
    return f"{report[f'top{k}']:.1%} ({low:.1%} to {high:.1%})"


def print_report(report: Mapping[str, Any]) -> None:
    nats = report["nats_per_pair"]
    rows = {
        "pairs": f"{report['pairs']:,}",
        "nats per pair": "none is possible" if nats is None else f"{nats:.4f}",
    }
    if "coverage" in report:
        rows["in the lexicon"] = f"{report['coverage']:.1%}"
    if "top1" in report:
        rows |= {f"top-{k} (95% interval)": accuracy(report, k) for k in (1, 5)}
        for name, rate in (("character", "cer"), ("word", "wer")):
            rows[f"{name} errors"] = (
                f"{report[f'{rate}_before']:.2%} before, {report[f'{rate}_after']:.2%} after"
            )
    for name, baseline in report.get("baselines", {}).items():
        rows[f"top-1, {name.replace('_', ' ').replace('lev', 'Lev')}"] = f"{baseline['top1']:.1%}"
    rows |= {name: f"{report[name]:,}" for name in ("impossible", "unanswered") if report.get(name)}
    print_lines(f"{name:32}{value}" for name, value in rows.items())
    if report.get("worst_mistakes"):
        print_lines(["", "worst mistakes, by how many nats the guess won:"])
        print_lines(
            f"{m['margin']:7.1f}  {m['noisy']!r} became {m['guess']!r}, not {m['clean']!r}"
            for m in report["worst_mistakes"]
        )
