"""What memory and a network add to the context channel."""

import functools
import random
import time

import torch
from accuracy import data_set
from measure import best_seconds
from tables import print_paragraph, print_table

import noisychannel as nc

VARIANTS = {
    "context": ["model=context"],
    "memory": ["model=context", "model.memory=true"],
    "neural": ["model=neural"],
}
WITH_LEXICON = ("demo", "aspell", "phones", "names")
WITHOUT_LEXICON = {"nanopore": "tsv", "ocr-german": "tsv", "strands": "tsv.gz"}
FEW_PAIRS = 300


def nats(channel, test):
    return f"{nc.evaluate(channel, test)['nats_per_pair']:.2f}"


def top_1(recognizer, test):
    clean, noisy = zip(*test, strict=True)
    split = recognizer.channel.tokenizer.split
    right = sum(
        bool(found) and list(split(found[0].clean)) == list(split(truth))
        for truth, found in zip(clean, recognizer.recognize(noisy), strict=True)
    )
    return f"{right / len(clean):.1%}"


def load(name, data):
    if name in WITHOUT_LEXICON:
        parts = (data / name / f"{part}.{WITHOUT_LEXICON[name]}" for part in ("train", "dev"))
        return *map(nc.read_pairs, parts), None
    return nc.demo_data() if name == "demo" else data_set(data / name)


def measured(name, data):
    """A row of nats; and with a lexicon, a row for each model's recognition."""
    train, test, lexicon = load(name, data)
    few = random.Random(0).sample(list(train), FEW_PAIRS)
    fit = functools.partial(nc.fit, tokens=name == "phones")
    likelihoods = []
    recognition = []
    for label, overrides in VARIANTS.items():
        start = time.perf_counter()
        channel = fit(train, overrides=overrides, source=lexicon)
        seconds = time.perf_counter() - start
        likelihoods.append(nats(channel, test))
        if lexicon is not None:
            recognizer = nc.Recognizer(channel, lexicon)
            accuracy = [top_1(nc.Recognizer(channel, lexicon, 1), test), top_1(recognizer, test)]
            work = functools.partial(recognizer.recognize, [noisy for _, noisy in test])
            speed = len(test) / best_seconds({label: work}, 2)[label]
            figures = [f"{channel.prior_weight:g}", *accuracy, f"{seconds:.0f}", f"{speed:,.0f}"]
            recognition.append([name, label, *figures])
    from_few = [nats(fit(few, overrides=overrides), test) for overrides in VARIANTS.values()]
    return [name, *likelihoods, *from_few], recognition


def main(data):
    torch.set_num_threads(1)
    results = [measured(name, data) for name in (*WITH_LEXICON, *WITHOUT_LEXICON)]
    print_paragraph(f"""
        Nats per held-out pair with default settings, from all the training pairs and from
        {FEW_PAIRS} of them. Memory sees one clean symbol on either side, and the neural model's
        tables see two.
    """)
    from_few = [f"{label}, {FEW_PAIRS} pairs" for label in VARIANTS]
    print_table(["data", *VARIANTS, *from_few], [row for row, _ in results])
    print_paragraph("""
        Top-1 with the lexicons of the accuracy table, at the prior weight 1 and at the one that
        training chose. Times are on one thread, and training includes that choice.
    """)
    print_table(
        ["data", "model", "weight", "top-1 at 1", "top-1", "seconds to train", "words/s"],
        [row for _, rows in results for row in rows],
    )
