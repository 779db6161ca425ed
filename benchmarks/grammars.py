"""Parsing under a 1,000-rule grammar, beside NLTK."""

import math
import random
import sys
import tempfile

import nltk
import torch
from measure import best_seconds, in_process
from tables import print_paragraph

import noisychannel as nc

LONG = """
import math, random, sys, noisychannel as nc
symbols = random.Random(0).choices("abcde", k=200)
parse = nc.GrammarParser(nc.read_grammar(sys.argv[1])).parse([symbols])
assert 400 < parse[0][0].distance < math.inf
"""


def random_grammar(generator):
    """50 nonterminals, each with 17 binary rules and 3 terminal ones."""
    lines = []
    for left in range(50):
        sides = [f"N{code // 50} N{code % 50}" for code in generator.sample(range(2500), 17)]
        sides += map(repr, generator.sample("abcde", 3))
        weights = [0.1 + generator.random() for _ in sides]
        lines += [
            f"N{left} -> {side} [{weight / sum(weights):.12f}]"
            for side, weight in zip(sides, weights, strict=True)
        ]
    return "\n".join(lines)


def main(_):
    torch.set_num_threads(1)
    generator, found = random.Random(0), {}
    text, symbols = random_grammar(generator), generator.choices("abcde", k=25)
    ours, theirs = (
        nc.GrammarParser(nc.Grammar(text)),
        nltk.ViterbiParser(nltk.PCFG.fromstring(text), max_time=None),
    )
    seconds = best_seconds(
        {"ours": lambda: found.update(ours=ours.parse([symbols])[0][0].distance)}
    )
    seconds |= best_seconds(
        {"nltk": lambda: found.update(nltk=-math.log(next(theirs.parse(symbols)).prob()))}, 1
    )
    assert math.isclose(*found.values())
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(text)
        file.flush()
        long_seconds, megabytes = in_process(sys.executable, "-c", LONG, file.name)
    print_paragraph(f"""
        Under a random grammar of 1,000 rules, 25 symbols parse in {1000 * seconds["ours"]:.0f} ms
        on one thread: {seconds["nltk"] / seconds["ours"]:,.0f} times as fast as NLTK's
        `ViterbiParser`, with the same best score. A process that parses 200 symbols takes
        {long_seconds:.0f} s and {megabytes:,.0f} MB.
    """)
