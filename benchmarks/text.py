"""Correcting OCR lines with a character 6-gram."""

import functools
import math
import tracemalloc

import torch
from measure import MODELS, best_seconds
from rapidfuzz.distance import Levenshtein
from tables import print_paragraph, print_table

import noisychannel as nc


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


def main(data):
    folder = data / "ocr-german"
    train, test = (nc.read_pairs(folder / f"{part}.tsv") for part in ("train", "dev"))
    text = (folder / "text.txt").read_text("utf-8").splitlines()
    channels, source, rows = (
        {label: nc.fit(train, name) for name, label in MODELS.items()},
        nc.fit_ngram(text, 6),
        [],
    )
    torch.set_num_threads(1)
    for label, channel in channels.items():
        recognizer, report = nc.Recognizer(channel, source), nc.evaluate(channel, test, source)
        seconds = best_seconds({label: functools.partial(recognizer.correct, test.noisy)}, 3)[label]
        changed = [
            f"{error_rate(test.clean, recognizer.correct(test.clean, least)):.2%}"
            for least in (0.0, 0.9)
        ]
        careful = nc.evaluate(channel, test, source, min_confidence=0.9)["cer_after"]
        fall = 1 - report["cer_after"] / report["cer_before"]
        rows.append(
            [
                label,
                f"{report['cer_after']:.2%} (-{fall:.0%})",
                f"{report['wer_after']:.1%}",
                changed[0],
                f"{sum(map(len, test.noisy)) / seconds:,.0f}",
                f"{careful:.2%}, {changed[1]}",
            ]
        )
    print_paragraph(f"""
        German OCR with the default settings: {len(test)} lines from books outside the training set,
        with {report["cer_before"]:.2%} character errors and {report["wer_before"]:.1%} word errors,
        and a 6-gram from {len(text):,} lines. The last column is character errors and clean text
        changed with `--min-confidence 0.9`.
    """)
    print_table(
        [
            "channel",
            "character errors",
            "word errors",
            "clean text changed",
            "characters/s a core",
            "when sure",
        ],
        rows,
    )
    print_paragraph("Growth with the text:")
    growth_with_text(nc.Recognizer(channels["M*"], source), test.noisy)
    print_paragraph("Growth with the states of a k-testable machine, without a beam:")
    growth_with_states(channels["Markov"], text, test.noisy[0][:30])
