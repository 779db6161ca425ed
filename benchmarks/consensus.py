"""Recovering DNA strands from reads, and utterances from transcripts."""

import csv
import functools
import gzip
import re

import pyabpoa
import torch
from measure import best_seconds
from rapidfuzz.distance import Levenshtein
from tables import print_paragraph, print_table

import noisychannel as nc

LENGTH = 110
READS = (4, 6, 10)
VARIANTS = {
    "M*": [],
    "context": ["model=context"],
    "memory": ["model=context", "model.memory=true"],
}


def read(path):
    """Each group's clean string, and its copies."""
    with gzip.open(path, "rt", encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        truths = {row["group"]: row["clean"] for row in rows}
    return list(truths.values()), list(nc.read_groups(path).values())


def found(channel, groups, source=None, length=None):
    return [row["clean"] or "" for row in nc.consensus(channel, groups, source, length=length)]


def by_abpoa(groups):
    aligner = pyabpoa.msa_aligner()
    return [aligner.msa(reads, out_cons=True, out_msa=False).cons_seq[0] for reads in groups]


def exactly_right(method, truths, groups, reads):
    """Among the groups that have so many reads, from their first ones."""
    chosen = [at for at, group in enumerate(groups) if len(group) >= reads]
    guesses = method([groups[at][:reads] for at in chosen])
    right = sum(truths[at] == guess for at, guess in zip(chosen, guesses, strict=True))
    return f"{right / len(chosen):.1%}"


def strands(folder):
    truths, groups = read(folder / "dev.tsv.gz")
    train = folder / "train.tsv.gz"
    channels = {label: nc.fit(train, overrides=chosen) for label, chosen in VARIANTS.items()}
    channels["memory, from the groups alone"] = nc.fit(
        train, overrides=VARIANTS["memory"], unpaired=True
    )
    methods = {
        label: functools.partial(found, channel, length=LENGTH)
        for label, channel in channels.items()
    }
    methods["memory, without the length"] = functools.partial(found, channels["memory"])
    methods["pyabpoa"] = by_abpoa
    tens = [group[:10] for group in groups if len(group) >= 10]
    seconds = best_seconds(
        {label: functools.partial(one, tens) for label, one in methods.items()}, 3
    )
    rows = [
        [
            label,
            *(exactly_right(method, truths, groups, reads) for reads in READS),
            f"{len(tens) / seconds[label]:,.0f}",
            f"{seconds['pyabpoa'] / seconds[label]:.2f}",
        ]
        for label, method in methods.items()
    ]
    print_paragraph("""
        Dev strands that are recovered exactly from their first reads, given the length. Channels
        learn from the training set. Speed is in groups of ten reads, on one thread.
    """)
    print_table(["method", *(f"{n} reads" for n in READS), "groups/s", "times pyabpoa"], rows)

    full = [group for group in groups if len(group) >= 20]
    works = {
        n: functools.partial(methods["context"], [(group * 4)[:n] for group in full])
        for n in (10, 20, 80)
    }
    times = [f"{1000 * spent / len(full):.2f}" for spent in best_seconds(works, 3).values()]
    print_paragraph(f"""
        With the context model, a group of 10, 20 and 80 reads takes {times[0]}, {times[1]} and
        {times[2]} ms. The 80 are the 20 four times.
    """)


def word_errors(truths, guesses):
    """The mean over the utterances."""
    rates = [
        Levenshtein.distance(truth.split(), guess.split()) / len(truth.split())
        for truth, guess in zip(truths, guesses, strict=True)
    ]
    return f"{sum(rates) / len(rates):.2%}"


def transcripts(folder, english):
    truths, groups = read(folder / "dev.tsv.gz")
    train = folder / "train.tsv.gz"
    with gzip.open(english, "rt", encoding="utf-8") as file:
        text = [" ".join(re.findall(r"[a-z']+", line.lower())) for line in file]
    source = nc.fit_ngram([*read(train)[0], *filter(None, text[::4])], 6)
    sizes = [[group[:copies] for group in groups] for copies in (3, 7)]
    rows = [["the first copy", *[word_errors(truths, [group[0] for group in groups])] * 2]]
    for label in ("context", "memory"):
        channel = nc.fit(train, overrides=VARIANTS[label], max_epochs=5)
        for name, used in ((label, None), (f"{label}, 6-gram", source)):
            rows.append(
                [name, *(word_errors(truths, found(channel, some, used)) for some in sizes)]
            )
    print_paragraph("""
        Word errors in the dev transcripts, as a mean over utterances, with channels of characters
        after 5 epochs. The 6-gram is of the training references and a quarter of
        `english/text.txt.gz`. crowd-kit's ROVER, measured apart, has 9.38% and 6.39%.
    """)
    print_table(["method", "3 copies", "7 copies"], rows)


def main(data):
    torch.set_num_threads(1)
    strands(data / "strands")
    transcripts(data / "transcripts", data / "english" / "text.txt.gz")
