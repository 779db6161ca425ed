"""Channels whose symbols are words."""

import tempfile
from pathlib import Path

import numpy as np
from measure import COMMAND, in_process
from tables import print_paragraph, print_table

WORDS = 100_000
LINE = 20


def made_up_pairs(path):
    """Every word once, and four times as many with Zipf's frequencies."""
    generator = np.random.default_rng(0)
    frequencies = 1 / np.arange(1, WORDS + 1)
    drawn = generator.choice(WORDS, 4 * WORDS, p=frequencies / frequencies.sum())
    clean = generator.permutation(np.concatenate([np.arange(WORDS), drawn])).reshape(-1, LINE)
    fates = generator.choice(["copy", "substitute", "delete"], clean.shape, p=[0.91, 0.06, 0.03])
    noisy = np.where(fates == "substitute", (clean + 1) % WORDS, clean)

    def spelled(words):
        return " ".join(f"w{word}" for word in words)

    with path.open("w") as file:
        for said, heard, kept in zip(clean, noisy, fates != "delete", strict=True):
            file.write(f"{spelled(said)}\t{spelled(heard[kept])}\n")
    return path


def main(data):
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model = folder / "model"
        sets = {
            "`speech`": (data / "speech" / "train.tsv.gz", []),
            f"{WORDS:,} words": (made_up_pairs(folder / "pairs.tsv"), ["trainer.max_epochs=2"]),
        }
        for label, (pairs, overrides) in sets.items():
            commands = [
                ["train", pairs, "--tokens", "--out", model, "model=context", *overrides],
                ["export", model, "--out", folder / "out.csv", "--table", "confusions"],
                ["export", model, "--out", folder / "out.html"],
            ]
            costs = [in_process(COMMAND, *command) for command in commands]
            rows.append([label, *(f"{spent:.0f} s, {peak:,.0f} MB" for spent, peak in costs)])
    print_paragraph(f"""
        Whole commands with the context model, on both cores. The {WORDS:,} are made up, in lines of
        {LINE} with 9% errors, and train for two epochs.
    """)
    print_table(["data", "training", "the table of confusions", "the report"], rows)
