"""Markdown, in which the experiments and the benchmarks print their results."""

import textwrap


def print_paragraph(text):
    print(textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False), end="\n\n")


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
