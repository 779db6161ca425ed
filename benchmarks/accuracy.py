"""Held-out likelihood and accuracy of each model on each data set."""

from measure import MODELS
from tables import print_paragraph, print_table

import noisychannel as nc

SETS = ("aspell", "nanopore", "phones", "names")
VARIANTS = {label: [f"model={name}"] for name, label in MODELS.items()} | {
    "context, wide": ["experiment=wide"]
}


def data_set(folder):
    train, test = (nc.read_pairs(folder / f"{part}.tsv") for part in ("train", "dev"))
    words = folder / "words.txt"
    return (
        train,
        test,
        nc.read_lexicon(words) if words.exists() else sorted({*train.clean, *test.clean}),
    )


def main(data):
    print_paragraph("""
        Nats per held-out pair, then top-1. The demo has word counts as its prior, and aspell its
        word list with case kept. The others are recognised among all their own clean strings. Wide
        is two symbols on either side.
    """)
    rows = []
    for name in ("demo", *SETS):
        train, test, lexicon = nc.demo_data() if name == "demo" else data_set(data / name)
        channels = [
            nc.fit(train, tokens=name == "phones", overrides=chosen) for chosen in VARIANTS.values()
        ]
        reports = [
            nc.evaluate(channel, test, lexicon, baselines=channel is channels[0], calibration=False)
            for channel in channels
        ]
        baselines = (f"{baseline['top1']:.1%}" for baseline in reports[0]["baselines"].values())
        rows.append(
            [
                name,
                f"{len(train):,} + {len(test):,}",
                *baselines,
                *(f"{r['nats_per_pair']:.2f}, {r['top1']:.1%}" for r in reports),
            ]
        )
    print_table(["data", "pairs", "Levenshtein", "generalised", *VARIANTS], rows)
