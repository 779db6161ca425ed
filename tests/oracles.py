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


def paths_with_swaps(clean, noisy, most_insertions=math.inf, n=0, m=0):
    """Every way to turn one into the other, as (action, clean position, noisy symbol) steps.

    The last step is to stop, which is a copy at the end.
    """
    if n == len(clean) and m == len(noisy):
        yield [("copy", n, "")]
    steps = []
    if n < len(clean):
        steps.append(("delete", "", 1, 0))
    if m < len(noisy) and most_insertions > 0:
        steps.append(("insert", noisy[m], 0, 1))
    if n < len(clean) and m < len(noisy):
        steps.append(("substitute", noisy[m], 1, 1))
        if clean[n] == noisy[m]:
            steps.append(("copy", "", 1, 1))
    couple = clean[n : n + 2]
    if len(set(couple)) == 2 and couple[::-1] == noisy[m : m + 2]:
        steps.append(("swap", "", 2, 2))
    for action, symbol, down, right in steps:
        left = most_insertions - (action == "insert")
        for rest in paths_with_swaps(clean, noisy, left, n + down, m + right):
            yield [(action, n, symbol), *rest]


def possible_actions(clean, n):
    if n == len(clean):
        return ["copy", "insert"]
    swap = ["swap"] if len(set(clean[n : n + 2])) == 2 else []
    return ["copy", "substitute", "delete", "insert", *swap]


def softmax(logits):
    total = sum(math.exp(logit) for logit in logits)
    return [math.exp(logit) / total for logit in logits]
