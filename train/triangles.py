"""Section 4.1 of Tsai and Fu's report: continuous measurements against thresholded ones."""

import math

from tables import print_paragraph, print_table

import noisychannel as nc

RULES = """
S -> A D [{}] | A1 D1 [{}]
D -> B C [1.0]
A1 -> A A [1.0]
D1 -> B1 C1 [1.0]
B1 -> B B [1.0]
C1 -> C C [1.0]
A -> '0' [1.0]
B -> '1' [1.0]
C -> '2' [1.0]
"""
# The small triangle's probability, the first side's direction, the probability of a curved side,
# the direction's deviation, and the probability of each of the two inner 20-degree intervals.
CLASSES = {"1": (0.6, 30, 0.1, 8, 0.49), "2": (0.8, 0, 0.13, 10, 0.48)}
EXAMPLE = list(zip("LCCLLC", [15, 15, 135, 135, 255, 255], strict=True))
PRINTED = {"continuous": "36.68, 34.19", "thresholded": "12.44, 12.53"}
SAMPLES = 20_000


def deformation(label, thresholded):
    _, first, curved, deviation, inner = CLASSES[label]
    q = {}
    for side in range(3):
        angle = first + 120 * side
        # The report's intervals lie differently for each class, so each is two steps of 10 degrees.
        steps = {
            angle // 10 + at: (inner if -2 <= at < 2 else 0.5 - inner) / 2 for at in range(-4, 4)
        }
        q[str(side)] = steps if thresholded else nc.Gaussian(angle, deviation**2)
    return nc.Deformation({side: {"L": 1 - curved, "C": curved} for side in q}, q)


def main():
    grammars = {
        label: nc.Grammar(RULES.format(p, round(1 - p, 1))) for label, (p, *_) in CLASSES.items()
    }
    truth, triangles = [], []
    for seed, (label, grammar) in enumerate(grammars.items()):
        drawn = deformation(label, False).sample(grammar.sample(SAMPLES // 2, seed), seed)
        triangles += [[(symbol, angle) for symbol, (angle,) in triangle] for triangle in drawn]
        truth += [label] * len(drawn)
    rows = []
    for name in PRINTED:
        thresholded = name == "thresholded"
        example, *inputs = (
            [(s, int(a // 10) if thresholded else a) for s, a in t] for t in [EXAMPLE, *triangles]
        )
        models = {label: deformation(label, thresholded) for label in CLASSES}
        halving = len(example) * math.log(2) * thresholded
        distances = (
            nc.GrammarParser(grammars[c], models[c]).distance([example]).item() - halving
            for c in CLASSES
        )
        decision, *guesses = nc.Classifier(grammars, models).classify([example, *inputs])
        errors = sum(guess != label for guess, label in zip(guesses, truth, strict=True))
        rows.append(
            [
                name,
                ", ".join(f"{d:.3f}" for d in distances),
                PRINTED[name],
                decision,
                f"{errors / SAMPLES:.2%}",
            ]
        )
    print_paragraph(f"""
        The report's example, whose terms it rounds before adding, and the error rate on {SAMPLES:,}
        sampled triangles. The report's bins are two of those here, so each thresholded distance is
        given less ln 2 for each primitive. That changes no decision.
    """)
    print_table(
        ["measurements", "distances to classes 1, 2", "printed", "decision", "errors"], rows
    )


if __name__ == "__main__":
    main()
