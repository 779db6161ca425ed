"""The ``demo`` command: the three models on real misspellings, beside the baselines."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import noisychannel as nc
from noisychannel.atomic import check_writable
from noisychannel.cli.figures import baseline_title, format_accuracy
from noisychannel.cli.printing import print_lines
from noisychannel.errors import InputError
from noisychannel.readers.demo_data import demo_word_model

_MODEL_TITLES = {"mstar": "M*", "markov": "Markov", "context": "context"}
_MSTAR_EXPORTS = ("confusion.csv", "confusion.png", "report.html")
_WORD_MODEL = "english.safetensors"
_PARAGRAPH = [
    "Dear Ms. Okafor, we recieved your leter of 12/03 and the $3,300. IMPORTENT: the",
    "new adress is at https://example.org/faq, and we will definately meet at 3:30 p.m.",
]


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


def _show_running_text(channel: nc.Channel, out: Path | None) -> None:
    """Correct a paragraph with the last channel, and say how to do that to one's own file."""
    words = demo_word_model()
    corrected = nc.Recognizer(channel, words).correct(_PARAGRAPH)
    print_lines(["", "Running text, with the context channel and an English word model:", ""])
    print_lines(
        [*(f"  < {line}" for line in _PARAGRAPH), "", *(f"  > {line}" for line in corrected)]
    )
    if out is None:
        print_lines(["", "With --out DIR, the models are kept for your own files."])
        return
    words.save(out / _WORD_MODEL)
    # The command as it was called, since it may not be on the path.
    program = sys.argv[0] if Path(sys.argv[0]).name == "noisychannel" else "noisychannel"
    command = [
        program,
        "correct",
        out / "context.safetensors",
        "YOUR.txt",
        "--lm",
        out / _WORD_MODEL,
    ]
    print_lines(["", "To correct a file of your own:", "", f"  {shlex.join(map(str, command))}"])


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
        report = nc.evaluate(
            channel, data.test, data.lexicon, baselines=model == "mstar", calibration=False
        )
        _print_results(title, report)
        if out:
            _write_files(out, model, channel)
    if out:
        closing = (
            f"{out} has the three models, and M*'s confusion.csv, confusion.png and report.html."
        )
        print_lines(["", closing])
    _show_running_text(channel, out)
