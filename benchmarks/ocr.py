"""Correcting German and English OCR."""

import functools
import math
import re
import textwrap
import tracemalloc

import torch
from measure import MODELS, best_seconds
from rapidfuzz.distance import Levenshtein
from tables import print_paragraph, print_table

import noisychannel as nc

EPOCHS = 4  # With memory, each takes over a minute on the English passages.


def error_rate(truths, guesses):
    return sum(map(Levenshtein.distance, truths, guesses)) / sum(map(len, truths))


def growth_with_text(recognizer, lines):
    rows = []
    for label, texts in (
        ("lines", [lines[:50], lines[:50] * 10]),
        ("one line", [[" ".join(lines[:50] * n)] for n in (1, 10)]),
    ):
        for text in texts:
            seconds = best_seconds({label: functools.partial(recognizer.correct, text)}, 3)[label]
            tracemalloc.start()
            recognizer.correct(text)
            rows.append(
                [
                    label,
                    f"{sum(map(len, text)):,}",
                    f"{seconds:.2f}",
                    f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}",
                ]
            )
            tracemalloc.stop()
    print_table(["text", "characters", "seconds", "MB allocated"], rows)


def growth_with_states(channel, text, line):
    rows = []
    for order in (3, 4, 5, 6, 7):
        machine = nc.fit_k_testable(text, order)
        parser = nc.AutomatonParser(channel, machine, beam=math.inf)
        seconds = best_seconds({order: functools.partial(parser.parse, [line])}, 3)[order] / len(
            line
        )
        rows.append(
            [f"{len(machine):,}", f"{seconds * 1e3:.2f}", f"{seconds * 1e9 / len(machine):.0f}"]
        )
    print_table(["states", "milliseconds a character", "nanoseconds a character and state"], rows)


def measured(label, recognizer, test):
    """A row of the table."""
    corrected = recognizer.correct(test.noisy)
    seconds = best_seconds({label: functools.partial(recognizer.correct, test.noisy)}, 2)[label]
    return [
        label,
        *error_rates(test.clean, corrected),
        f"{error_rate(test.clean, recognizer.correct(test.noisy, 0.9)):.2%}",
        f"{error_rate(test.clean, recognizer.correct(test.clean)):.2%}",
        f"{sum(map(len, test.noisy)) / seconds:,.0f}",
    ]


def error_rates(truths, guesses):
    """Of characters, and of the words between spaces."""
    in_words = error_rate([line.split() for line in truths], [line.split() for line in guesses])
    return [f"{error_rate(truths, guesses):.2%}", f"{in_words:.1%}"]


def print_results(recognizers, test):
    rows = [["untouched", *error_rates(test.clean, test.noisy), "", "", ""]]
    rows += [measured(label, recognizer, test) for label, recognizer in recognizers.items()]
    print_table(
        [
            "channel, source",
            "character errors",
            "word errors",
            "character errors at confidence 0.9",
            "characters changed in clean text",
            "characters/s a core",
        ],
        rows,
    )


def wrapped_error_rate(recognizer, test, columns):
    """Lines are broken at single spaces, which are put back before the comparison."""
    passages = []
    for passage in test.noisy:
        lines = textwrap.wrap(
            passage, columns, break_long_words=False, break_on_hyphens=False, drop_whitespace=False
        )
        passages.append(re.sub(r" \0|\0 ", "\n", "\0".join(lines)).replace("\0", ""))
    corrected = recognizer.correct(passages)
    return error_rate(test.clean, [passage.replace("\n", " ") for passage in corrected])


def german(folder):
    train, test = (nc.read_pairs(folder / f"{part}.tsv") for part in ("train", "dev"))
    text = (folder / "text.txt").read_text("utf-8").splitlines()
    channels = {label: nc.fit(train, name) for name, label in MODELS.items()}
    ngram = nc.fit_ngram(text, 6)
    recognizers = {
        f"{label}, 6-gram": nc.Recognizer(channel, ngram) for label, channel in channels.items()
    }
    recognizers["context, 6-gram, beam 6"] = nc.Recognizer(channels["context"], ngram, beam=6)
    remembering = nc.fit(train, "context", overrides=["model.memory=true"])
    recognizers["memory, 6-gram"] = nc.Recognizer(remembering, ngram)
    for label, source in {
        "word trigram": nc.fit_word_model(text),
        "the text's words, without counts": nc.word_loop(nc.Lexicon(set(" ".join(text).split()))),
    }.items():
        recognizers[f"context, {label}"] = nc.Recognizer(channels["context"], source)
    print_paragraph(f"""
        With the default settings. German: {len(test)} lines from books outside the training set,
        with sources from {len(text):,} clean lines. Speed is of a second pass, in which a word
        model has met every word.
    """)
    print_results(recognizers, test)
    print_paragraph("Growth with the text, for M* and the 6-gram:")
    growth_with_text(recognizers["M*, 6-gram"], test.noisy)
    print_paragraph("Growth with the states of a k-testable machine, without a beam:")
    growth_with_states(channels["Markov"], text, test.noisy[0][:30])


def english(folder):
    train, test = (nc.read_pairs(folder / f"{part}.tsv.gz") for part in ("train", "dev"))
    channel = nc.fit(train, "context")
    sources = {
        "6-gram": nc.fit_ngram(train.clean, 6),
        "8-gram": nc.fit_ngram(train.clean, 8),
        "word trigram": nc.fit_word_model(train.clean),
    }
    recognizers = {
        f"context, {label}": nc.Recognizer(channel, source) for label, source in sources.items()
    }
    remembering = nc.fit(train, "context", overrides=["model.memory=true"], max_epochs=EPOCHS)
    recognizers["memory, 8-gram"] = nc.Recognizer(remembering, sources["8-gram"])
    wrapped = [f"{wrapped_error_rate(one, test, 40):.2%}" for one in recognizers.values()]
    print_paragraph(f"""
        English: {len(test)} passages of newspapers and books, with sources from the clean side of
        the {len(train):,} training passages. Memory trains for {EPOCHS} epochs. Wrapped at 40
        columns, the four leave
        {", ".join(wrapped[:-1])} and {wrapped[-1]} character errors.
    """)
    print_results(recognizers, test)


def main(data):
    torch.set_num_threads(1)
    german(data / "ocr-german")
    english(data / "ocr-english")
