"""Table III of Oommen and Kashyap's recognition paper.

The paper gives neither its word list, its G nor its confusion matrix. The assumptions made in
their place are printed with the results.
"""

import itertools
import math
import string

import numpy as np
from tables import print_paragraph, print_table

import noisychannel as nc

SEEDS = range(5)
KEYBOARD = ["qwertyuiop", "asdfghjkl", "zxcvbnm"]
DELETION = 1 / 20
# From the paper's Table I: insertions and substitutions for each word of 8.3 letters.
SETS = {"SA": (1.825, 0.750), "SB": (2.088, 0.801)}
PRINTED = {"LD": ("94.93", "93.76"), "GLD": ("96.00", "94.35"), "M*": ("97.66", "96.49")}


def keyboard_channel(insertions, substitutions):
    places = {
        key: (row, at + row / 2) for row, keys in enumerate(KEYBOARD) for at, key in enumerate(keys)
    }
    rate, S = substitutions / 8.3, {}
    for key, place in places.items():
        near = {other: math.dist(place, places[other]) ** -4 for other in places if other != key}
        S[key] = {other: rate * weight / sum(near.values()) for other, weight in near.items()}
        S[key] |= {key: 1 - rate - DELETION, "": DELETION}
    return nc.MStarChannel.from_probs(
        nc.Geometric(insertions), dict.fromkeys(string.ascii_lowercase, 1 / 26), S
    )


def accuracies(true, words, seed):
    generator = np.random.default_rng(seed)
    test, train = (
        list(zip(words * n, true.sample(words * n, generator), strict=True)) for n in (3, 15)
    )
    found = {}
    for name, channel in (("true", true), ("learned", nc.fit(train))):
        report = nc.evaluate(channel, test, words)
        found["LD", "none"] = report["baselines"]["levenshtein"]["top1"]
        found["GLD", name] = report["baselines"]["generalised_levenshtein"]["top1"]
        found["M*", name] = report["top1"]
    return found


def main():
    lexicon = nc.demo_data().lexicon
    common = sorted(lexicon, key=lexicon.get, reverse=True)
    words = list(itertools.islice((word for word in common if 7 <= len(word) <= 14), 342))
    runs = [
        [accuracies(keyboard_channel(*rates), words, seed) for seed in SEEDS]
        for rates in SETS.values()
    ]
    print_paragraph(f"""
        Percent correct on 1,026 noisy strings, as mean and standard deviation over {len(SEEDS)}
        seeds. The paper does not give its words, G or S. Assumed here: the 342 commonest words of 7
        to 14 letters in symspellpy's list, with equal priors; a geometric G with Table I's mean;
        and substitutions at Table I's rate that fall off as the fourth power of distance on a
        QWERTY keyboard. The learned channel sees 5,130 other pairs.
    """)
    rows = []
    for key in sorted(runs[0][0], key=lambda key: list(PRINTED).index(key[0])):
        cells = [[100 * run[key] for run in by_seed] for by_seed in runs]
        rows.append(
            [
                *key,
                *(f"{np.mean(c):.1f} ± {np.std(c, ddof=1):.1f}" for c in cells),
                *PRINTED[key[0]],
            ]
        )
    print_table(["method", "channel", "SA", "SB", "printed SA", "printed SB"], rows)


if __name__ == "__main__":
    main()
