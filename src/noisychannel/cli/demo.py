"""The ``demo`` command: the three models on real misspellings, beside the baselines."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import noisychannel as nc
from noisychannel.atomic import check_writable
from noisychannel.cli.printing import baseline_title, format_accuracy, print_lines
from noisychannel.errors import InputError

_MODEL_TITLES = {"mstar": "M*", "markov": "Markov", "context": "context"}
_MSTAR_EXPORTS = ("confusion.csv", "confusion.png", "report.html")


def _make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}.") from error
    check_writable(out / "mstar.safetensors")


def _print_row(title: str, top1: str, top5: str = "", nats: str = "") -> None:
    print_lines([f"{title:26}{top1:25}{top5:8}{nats}".rstrip()])


def _print_results(title: str, report: Mapping[str, Any]) -> None:
    for name, baseline in report.get("baselines", {}).items():
        _print_row(baseline_title(name), f"{baseline['top1']:.1%}")
    _print_row(
        title,
        top1=format_accuracy(report, 1),
        top5=f"{report['top5']:.1%}",
        nats=f"{report['nats_per_pair']:.3f}",
    )


def _write_files(out: Path, model: str, channel: nc.Channel) -> None:
    channel.save(out / f"{model}.safetensors")
    if model == "mstar":
        for name in _MSTAR_EXPORTS:
            nc.export(channel, out / name)


def demo(options: Namespace) -> None:
    data = nc.demo_data()
    out = Path(options.out) if options.out else None
    if out:
        _make_folder(out)
    opening = (
        f"Learning from {len(data.train):,} misspellings, then recognising {len(data.test):,} "
        f"others among {len(data.lexicon):,} words."
    )
    print_lines([opening, ""])
    _print_row("", "top-1 (95% interval)", "top-5", "nats per pair")
    for model, title in _MODEL_TITLES.items():
        channel = nc.fit(data.train, model)
        # The baselines are shown once, above the first model.
        report = nc.evaluate(channel, data.test, data.lexicon, baselines=model == "mstar")
        _print_results(title, report)
        if out:
            _write_files(out, model, channel)
    if out:
        closing = (
            f"{out} has the three models, and M*'s confusion.csv, confusion.png and report.html."
        )
        print_lines(["", closing])
