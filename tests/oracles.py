"""Slow, plain answers that share no code with the library."""

import functools
import itertools
import math
from collections import defaultdict


def generated(G, Q, S, clean):
    """Every output of Oommen and Kashyap's generation algorithm, with its probability."""
    outputs = defaultdict(int)
    for z, count_prob in enumerate(G):
        placements = list(itertools.combinations(range(len(clean) + z), z))
        for inserted in placements:
            symbols = iter(clean)
            rows = [Q if at in inserted else S[next(symbols)] for at in range(len(clean) + z)]
            for choices in itertools.product(*(row.items() for row in rows)):
                prob = count_prob * math.prod(p for _, p in choices) / len(placements)
                outputs["".join(symbol for symbol, _ in choices)] += prob
    return outputs


def edit_sequences(n, m):
    """Every path from (0, 0) to (n, m), as (kind, clean position, noisy position) steps."""
    if n == m == 0:
        yield []
    for kind, down, right in (("s", 1, 1), ("d", 1, 0), ("i", 0, 1)):
        if n >= down and m >= right:
            for path in edit_sequences(n - down, m - right):
                yield [*path, (kind, n - down, m - right)]


def markov_prob(insert, Q, S, clean, noisy, combine=sum):
    """Bahl and Jelinek's channel by recursion. With ``max``, its best alignment."""

    @functools.cache
    def rest(n, m):
        terms = [(1 - insert) * (n == len(clean) and m == len(noisy))]
        if m < len(noisy):
            terms.append(insert * Q.get(noisy[m], 0) * rest(n, m + 1))
        if n < len(clean):
            terms.append((1 - insert) * S[clean[n]].get("", 0) * rest(n + 1, m))
        if n < len(clean) and m < len(noisy):
            terms.append((1 - insert) * S[clean[n]].get(noisy[m], 0) * rest(n + 1, m + 1))
        return combine(terms)

    return float(rest(0, 0))


def log(prob):
    return math.log(prob) if prob else -math.inf
