"""Pairs from two versions of a document: what they teach a channel, and how long they take."""

import functools
import json
import random
import tempfile
from pathlib import Path

from measure import MODELS, best_seconds
from tables import print_paragraph, print_table

import noisychannel as nc

MOVED_BREAKS = 0.02
DROPPED_LINES = 0.01
CHANNELS = ("markov", "context")
BOOKS = (300, 3000)
LINES_IN_A_PAGE = 40


def disturbed(lines, rng):
    """With some line breaks moved by up to three words either way, and then some lines dropped."""
    lines = list(lines)
    for at in rng.sample(range(len(lines) - 1), round(MOVED_BREAKS * len(lines))):
        words = f"{lines[at]} {lines[at + 1]}".split(" ")
        cut = max(0, lines[at].count(" ") + 1 + rng.choice([-3, -2, -1, 1, 2, 3]))
        lines[at : at + 2] = " ".join(words[:cut]), " ".join(words[cut:])
    dropped = set(rng.sample(range(len(lines)), round(DROPPED_LINES * len(lines))))
    return [line for at, line in enumerate(lines) if at not in dropped]


def read_documents(clean, noisy):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("clean.txt", "noisy.txt")]
        for path, lines in zip(paths, (clean, noisy), strict=True):
            path.write_text("\n".join(lines) + "\n", "utf-8")
        return nc.read_pairs(*paths)


def held_out_nats(folder):
    train, test = (nc.read_pairs(folder / f"{part}.tsv") for part in ("train", "dev"))
    rng = random.Random(0)
    versions = {
        "true pairs": train,
        "clean side disturbed": read_documents(disturbed(train.clean, rng), train.noisy),
        "noisy side disturbed": read_documents(train.clean, disturbed(train.noisy, rng)),
    }
    nats = {}
    for name, pairs in versions.items():
        for model in CHANNELS:
            channel = nc.fit(pairs, overrides=[f"model={model}"])
            nats[name, model] = nc.evaluate(channel, test)["nats_per_pair"]
    rows = []
    for name, pairs in versions.items():
        row = [name, f"{len(pairs):,}"]
        for model in CHANNELS:
            change = nats[name, model] / nats["true pairs", model] - 1
            row += [f"{nats[name, model]:.3f}", f"{change:+.2%}"]
        rows.append(row)
    print_paragraph(f"""
        Channels trained on `ocr-german`, in nats per held-out line. A disturbed side has
        {MOVED_BREAKS:.0%} of its line breaks moved and {DROPPED_LINES:.0%} of its lines dropped,
        and the two sides are read as documents.
    """)
    columns = (column for model in CHANNELS for column in (MODELS[model], "change"))
    print_table(["trained on", "pairs", *columns], rows)


def book_times(folder):
    records = map(json.loads, (folder / "pages.jsonl").read_text("utf-8").splitlines())
    lines = [
        pair
        for page in records
        for pair in zip(page["clean"].split("\n"), page["noisy"].split("\n"), strict=True)
    ]
    rng = random.Random(0)
    rows = []
    for pages in BOOKS:
        clean, noisy = zip(*rng.choices(lines, k=pages * LINES_IN_A_PAGE), strict=True)
        work = functools.partial(read_documents, clean, disturbed(noisy, rng))
        seconds = best_seconds({"reading": work}, rounds=2)["reading"]
        rows.append([f"{pages:,}", f"{sum(map(len, clean)):,}", f"{seconds:.1f}"])
    print_paragraph(f"""
        The time to read and align a book whose noisy side is disturbed in the same way. Each page
        has {LINES_IN_A_PAGE} lines, drawn at random from those of `pages.jsonl`.
    """)
    print_table(["pages", "characters", "seconds"], rows)


def main(data):
    held_out_nats(data / "ocr-german")
    book_times(data / "ocr-german")
