"""Amengual and Vidal's first experiment: distorted sentences about simple scenes."""

import math
import time

import torch
from rapidfuzz.distance import Levenshtein
from tables import print_paragraph, print_table

import noisychannel as nc

SCENES = nc.Grammar("""
Scene -> Thing 'is' Place [0.35] | Things 'are' Place [0.25] | Thing 'touches' Objects [0.1]
Scene -> Things 'touch' Objects [0.1] | Thing 'is' 'added' Place [0.1]
Scene -> 'the' Figure 'which' 'is' Place 'is' 'removed' [0.1]
Things -> Thing 'and' Thing [1.0]
Objects -> Thing [0.7] | Things [0.3]
Thing -> 'a' Figure [1.0]
Figure -> Shape [0.25] | Size Shape [0.25] | Shade Shape [0.25] | Size Shade Shape [0.25]
Shape -> 'circle' [0.34] | 'square' [0.33] | 'triangle' [0.33]
Size -> 'small' [0.34] | 'medium' [0.33] | 'large' [0.33]
Shade -> 'light' [0.5] | 'dark' [0.5]
Place -> Relation Objects [0.7] | 'far' Relation Objects [0.3]
Relation -> 'above' [0.25] | 'below' [0.25] | 'to' 'the' Side 'of' [0.5]
Side -> 'left' [0.5] | 'right' [0.5]
""")
RATES = (0.01, 0.05, 0.10)
CLOSURES = ("EV1", "EV1PQ", "EV2", "EV3", "EV3v2")
TIMED_SENTENCES = 5


def distortion(words, rate):
    """Insertions, substitutions and deletions in equal shares."""
    S = {
        u: dict.fromkeys(words, rate / 3 / (len(words) - 1)) | {u: 1 - 2 * rate / 3, "": rate / 3}
        for u in words
    }
    return nc.MarkovChannel.from_probs(rate / 3, dict.fromkeys(words, 1 / len(words)), S)


def word_errors(truths, guesses):
    return f"{sum(map(Levenshtein.distance, truths, guesses)) / sum(map(len, truths)):.2%}"


def parsed(channel, automaton, noisy, **options):
    """The corrected sentences, and the microseconds for each word."""
    parser = nc.AutomatonParser(channel, automaton, **options)
    parser.parse(noisy[:1])
    start = time.process_time()
    corrected = [paths[0].clean for paths in parser.parse(noisy)]
    return corrected, f"{(time.process_time() - start) * 1e6 / sum(map(len, noisy)):,.0f}"


def perplexity(automaton, sentences):
    """Of the sentences that the automaton accepts, and their share."""
    scores = [
        (score, len(s) + 1)
        for score, s in zip(automaton.log_prob(sentences).tolist(), sentences, strict=True)
        if score > -math.inf
    ]
    total, length = map(sum, zip(*scores, strict=True))
    return f"{math.exp(-total / length):.2f}", f"{len(scores) / len(sentences):.1%}"


def main():
    torch.set_num_threads(1)
    train, test = SCENES.sample(50_000, seed=0), SCENES.sample(1000, seed=1)
    words = sorted({word for sentence in train for word in sentence})
    noisy = {rate: distortion(words, rate).sample(test, seed=2) for rate in RATES}
    channels = {
        rate: nc.fit(
            zip(train[:5000], distortion(words, rate).sample(train[:5000], seed=3), strict=True),
            "markov",
        )
        for rate in RATES
    }
    machines = {k: nc.fit_k_testable(train, k) for k in range(2, 11)}
    print_paragraph(f"""
        A grammar of {len(words)} words gives 50,000 sentences for the k-testable machines and 1,000
        for testing. The channel is learned from 5,000 distorted sentences. Word errors, with a beam
        of 20:
    """)
    rows = [["none", "", "", "", *(word_errors(test, noisy[rate]) for rate in RATES)]]
    for k, machine in machines.items():
        errors = (
            word_errors(test, parsed(channels[r], machine, noisy[r], beam=20)[0]) for r in RATES
        )
        rows.append([k, f"{len(machine):,}", *perplexity(machine, test), *errors])
    print_table(
        ["k", "states", "perplexity", "accepted", *(f"{rate:.0%} distortion" for rate in RATES)],
        rows,
    )

    print_paragraph("""
        Microseconds a word against the states, without a beam. EV1 is quadratic, and is left out of
        the largest.
    """)
    channel, inputs, rows = channels[0.10], noisy[0.10], []
    for machine in [*(machines[k] for k in (4, 6, 8, 10)), nc.fit_k_testable(train, 11)]:
        skipped = ["EV1"] * (len(machine) > 20_000)
        times = (
            ""
            if c in skipped
            else parsed(channel, machine, inputs[:TIMED_SENTENCES], beam=math.inf, closure=c)[1]
            for c in CLOSURES
        )
        rows.append([f"{len(machine):,}", *times])
    print_table(["states", *CLOSURES], rows)

    print_paragraph("""
        Microseconds a word against the beam, at k = 6 and 10% distortion, on 300 sentences.
    """)
    rows = []
    for beam in (5, 10, 20, 40, None):
        runs = [parsed(channel, machines[6], inputs[:300], beam=beam, closure=c) for c in CLOSURES]
        rows.append(
            [beam or "default", word_errors(test[:300], runs[2][0]), *(spent for _, spent in runs)]
        )
    print_table(["beam", "word errors", *CLOSURES], rows)


if __name__ == "__main__":
    main()
