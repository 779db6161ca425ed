"""Held-out likelihood against the size of the training set, for every smoothing method."""

import random
from pathlib import Path

from matplotlib.figure import Figure
from tables import print_paragraph, print_table

import noisychannel as nc

SIZES = (100, 300, 1000, 3000, 10_000, 47_738)
KS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
PLOT = Path(__file__).parents[1] / "docs" / "smoothing.png"


def main(_):
    train, test, _ = nc.demo_data()
    random.Random(0).shuffle(train)

    def report(size, smoothing):
        return nc.evaluate(
            nc.fit(train[:size], smoothing=smoothing, overrides=["examples=0"]), test
        )

    curves = {
        method: [report(size, method)["nats_per_pair"] for size in SIZES]
        for method in ("deleted", "held_out", "relaxed")
    }
    curves["add_k, best k"] = [
        min(report(size, nc.Smoothing("add_k", k))["nats_per_pair"] for k in KS) for size in SIZES
    ]
    unsmoothed = [report(size, "none") for size in SIZES]

    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    for method, nats in curves.items():
        axes.plot(SIZES, nats, marker="o", label=method)
    axes.plot(
        SIZES,
        [r["nats_per_pair"] for r in unsmoothed],
        "x:",
        color="grey",
        label="none, on the pairs that it allows",
    )
    axes.set(
        xscale="log", xlabel="training pairs", ylabel="held-out nats per pair", ylim=(6.8, 8.6)
    )
    axes.legend()
    figure.savefig(PLOT, dpi=110)

    print_paragraph("""
        M* on random subsets of the demo's training pairs, in nats per test pair. The k of add-k is
        the best of six on the test pairs themselves. Without smoothing some test pairs are
        impossible.
    """)
    rows = [[method, *(f"{value:.3f}" for value in nats)] for method, nats in curves.items()]
    print_table(
        ["pairs", *(f"{size:,}" for size in SIZES)],
        [*rows, ["none: impossible", *(f"{r['impossible'] / len(test):.1%}" for r in unsmoothed)]],
    )
    print("![Held-out nats against training pairs](smoothing.png)\n")
