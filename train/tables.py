"""Markdown tables, in which the experiments and the benchmarks print their results."""


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
