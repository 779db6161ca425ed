"""The three models on real misspellings, beside the baselines."""

from argparse import Namespace
from pathlib import Path

import noisychannel as nc
from noisychannel.atomic import check_writable
from noisychannel.cli.printing import accuracy, print_lines
from noisychannel.errors import InputError

_MODELS = {"mstar": "M*", "markov": "Markov", "context": "context"}
_ROW = "{:26}{:25}{:8}{}"


def demo(options: Namespace) -> None:
    out = Path(options.out) if options.out else None
    train, test, lexicon = nc.demo_data()
    if out:
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {out}: {error.strerror}.") from error
        check_writable(out / "mstar.safetensors")
    print_lines(
        [
            f"Learning from {len(train):,} misspellings, then recognising {len(test):,} others "
            f"among {len(lexicon):,} words.",
            "",
        ]
    )
    print_lines([_ROW.format("", "top-1 (95% interval)", "top-5", "nats per pair")])
    for model, name in _MODELS.items():
        channel = nc.fit(train, model)
        report = nc.evaluate(channel, test, lexicon, baselines=model == "mstar")
        for baseline, result in report.get("baselines", {}).items():
            print_lines(
                [f"{baseline.replace('_', ' ').replace('lev', 'Lev'):26}{result['top1']:.1%}"]
            )
        print_lines(
            [
                _ROW.format(
                    name,
                    accuracy(report, 1),
                    f"{report['top5']:.1%}",
                    f"{report['nats_per_pair']:.3f}",
                )
            ]
        )
        if out:
            channel.save(out / f"{model}.safetensors")
        if out and model == "mstar":
            for file in ("confusion.csv", "confusion.png", "report.html"):
                nc.export(channel, out / file)
    if out:
        print_lines(
            [
                "",
                f"{out} has the three models, and M*'s confusion.csv, confusion.png and "
                "report.html.",
            ]
        )
