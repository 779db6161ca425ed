"""The inputs of these tests, and what release 1 made of them.

``recorded.json``, ``signatures.json`` and the stored files were written by release 1. They are
never regenerated, so the inputs here must not change either.
"""

import json
import math
from pathlib import Path

import pytest

import noisychannel as nc

HERE = Path(__file__).parent
STORED = HERE.parent / "stored"
MODELS = ("mstar", "markov", "context")

G = [0.5, 0.125, 0.375]
INSERT = 0.1
Q = {"a": 0.25, "b": 0.75}
S = {"a": {"a": 0.7, "b": 0.2, "": 0.1}, "b": {"a": 0.05, "b": 0.75, "": 0.2}}

# Pr[b|a]: a is substituted, or it is deleted and b is inserted on either side of it.
MSTAR_A_TO_B = 0.5 * 0.2 + 0.125 * 0.1 * 0.75
MARKOV_A_TO_B = 0.9**2 * (0.2 + 2 * 0.1 * 0.1 * 0.75)

WORDS = ["bad", "bead", "cab", "cede", "dab", "dace", "deed", "ace", "abed", "decade", "ebb", "bed"]


def _slips(word):
    """The word unchanged, with e for a, with a letter lost, with one doubled, and with a swap."""
    return [word, word.replace("a", "e"), word[:-1], word[0] + word, word[1] + word[0] + word[2:]]


PAIRS = [(word, noisy) for word in WORDS for noisy in _slips(word)]
# The last two have a noisy and a clean symbol that training never saw.
PROBES = [
    ("bead", "bed"),
    ("cab", "acb"),
    ("ace", "aece"),
    ("", "a"),
    ("bad", "bxd"),
    ("zed", "ed"),
]


def given_mstar():
    return nc.MStarChannel.from_probs(G, Q, S)


def given_markov():
    return nc.MarkovChannel.from_probs(INSERT, Q, S)


def scores(channel):
    clean = [clean for clean, _ in PROBES]
    noisy = [noisy for _, noisy in PROBES]
    return channel.log_prob(clean, noisy).tolist()


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-12)


def logs(*probs):
    return close([math.log(prob) if prob else -math.inf for prob in probs])


def recorded(name, rel=1e-6, abs=1e-9):
    """What release 1 gave."""
    values = json.loads((HERE / "recorded.json").read_text("utf-8"))
    return pytest.approx(values[name], rel=rel, abs=abs)
