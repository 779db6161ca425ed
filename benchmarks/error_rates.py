"""Error rates and their split, beside jiwer's."""

import jiwer
from tables import print_paragraph, print_table

import noisychannel as nc

EDITS = ("substitutions", "deletions", "insertions")
PEERS = {"characters": jiwer.process_characters, "words": jiwer.process_words}


def main(data):
    rows = []
    for name in ("speech", "ocr-english"):
        pairs = nc.read_pairs(data / name / "dev.tsv.gz")
        # jiwer strips the ends of a string, and we take it as it is.
        clean, noisy = ([text.strip() for text in side] for side in (pairs.clean, pairs.noisy))
        channel = nc.MarkovChannel("a", tokens=name == "speech")
        figures = nc.evaluate(channel, zip(clean, noisy, strict=True))
        for unit, process in PEERS.items():
            theirs = process(clean, noisy)
            rate = theirs.cer if unit == "characters" else theirs.wer
            ours = figures[unit]
            counts = [f"{ours[edit]:,} / {getattr(theirs, edit):,}" for edit in EDITS]
            rows.append([name, unit, f"{ours['rate']:.3%} / {rate:.3%}", *counts])
    print_paragraph("`evaluate` / jiwer, on the dev sets with the ends of each string stripped.")
    print_table(["data", "unit", "errors", *EDITS], rows)
