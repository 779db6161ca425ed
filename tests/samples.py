"""Small channels and data that several test files use."""

import itertools
import random
from fractions import Fraction

from hypothesis import strategies as st

import noisychannel as nc

G = [0.5, 0.125, 0.375]
Q = {"a": 0.25, "b": 0.75}
S = {"a": {"a": 0.7, "b": 0.2, "": 0.1}, "b": {"a": 0.05, "b": 0.75, "": 0.2}}

_TEXT = """about after again along answer before began being below between carry change children
country different earth enough every example family father follow garden great group happen head
house important large learn letter light little mother mountain never night number often other
paper people picture place plant point question really right river school second sentence should
small sound spell start story study thing think thought three together under until water where
while without world would write young"""
WORDS = _TEXT.split()


def typo_pairs(count, seed=0):
    """Words with one slip each: a becomes e, or a letter is lost, doubled or swapped."""
    generator, pairs = random.Random(seed), []
    for word in generator.choices(WORDS, k=count):
        at = generator.randrange(len(word) - 1)
        slips = [
            word.replace("a", "e", 1),
            word[:at] + word[at + 1 :],
            word[: at + 1] + word[at:],
            word[:at] + word[at + 1] + word[at] + word[at + 2 :],
        ]
        pairs.append((word, generator.choice(slips)))
    return pairs


def as_tsv(pairs):
    return "".join(f"{clean}\t{noisy}\n" for clean, noisy in [("clean", "noisy"), *pairs])


def strings(alphabet, longest):
    sizes = range(longest + 1)
    return ["".join(word) for n in sizes for word in itertools.product(alphabet, repeat=n)]


def random_strings(alphabet, lengths, seed=0):
    generator = random.Random(seed)
    return ["".join(generator.choices(alphabet, k=length)) for length in lengths]


def fractions(size):
    """Exact distributions, with zeros among them."""
    weights = st.lists(st.integers(0, 4), min_size=size, max_size=size).filter(any)
    return weights.map(lambda values: [Fraction(value, sum(values)) for value in values])


def distributions(keys):
    return fractions(len(keys)).map(lambda values: dict(zip(keys, values, strict=True)))


def confusions(alphabet="ab"):
    return st.fixed_dictionaries({symbol: distributions([*alphabet, ""]) for symbol in alphabet})


def markov_channels(alphabet="ab"):
    inserts = st.sampled_from([0.0, 0.1, 0.4])
    return st.builds(
        nc.MarkovChannel.from_probs, inserts, distributions(alphabet), confusions(alphabet)
    )
