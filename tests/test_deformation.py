import math
from statistics import NormalDist

import pytest
import torch
from oracles import edit_sequences

import noisychannel as nc

TRIANGLES = """
S -> A D [{}] | A1 D1 [{}]
D -> B C [1.0]
A1 -> A A [1.0]
D1 -> B1 C1 [1.0]
B1 -> B B [1.0]
C1 -> C C [1.0]
A -> '1' [1.0]
B -> '2' [1.0]
C -> '3' [1.0]
"""
GRAMMARS = {
    "1": nc.Grammar(TRIANGLES.format(0.6, 0.4)),
    "2": nc.Grammar(TRIANGLES.format(0.8, 0.2)),
}
OBSERVED = list(zip("LCCLLC", [15, 15, 135, 135, 255, 255], strict=True))


def triangle_model(density, first_angle, curved, deviation, middle):
    """Three sides, 120 degrees apart. ``middle`` is the probability of each central bin."""
    p = {side: {"L": 1 - curved, "C": curved} for side in "123"}
    q = {side: density(first_angle + 120 * at, deviation, middle) for at, side in enumerate("123")}
    return nc.Deformation(p, q)


def triangle_models(density):
    return {
        "1": triangle_model(density, first_angle=30, curved=0.1, deviation=8, middle=0.49),
        "2": triangle_model(density, first_angle=0, curved=0.13, deviation=10, middle=0.48),
    }


def binned(angle, _, middle):
    return {
        angle + offset: middle if -20 <= offset < 20 else 0.5 - middle
        for offset in (-35, -15, 15, 35)
    }


@pytest.mark.parametrize(
    ("density", "distances", "decision"),
    [
        (lambda angle, deviation, _: nc.Gaussian(angle, deviation**2), [36.677, 34.227], "2"),
        (binned, [12.420, 12.552], "1"),
    ],
    ids=["continuous", "thresholded"],
)
def test_section_4_1_of_tsai_and_fu(density, distances, decision):
    models = triangle_models(density)
    parses = [
        nc.GrammarParser(GRAMMARS[label], models[label]).parse([OBSERVED])[0][0] for label in "12"
    ]
    assert [parse.distance for parse in parses] == pytest.approx(distances, abs=5e-4)
    assert parses[0].clean == list("112233")
    classifier = nc.Classifier(GRAMMARS, models)
    assert classifier.classify([OBSERVED]) == [decision]
    assert classifier.posteriors([OBSERVED])[0, 0].item() == pytest.approx(
        1 / (1 + math.exp(distances[0] - distances[1])), abs=1e-3
    )


def test_the_least_squares_criteria():
    primitives = {"s": ("L", [1.0, 2.0])}
    observed = [[("L", [2.0, 0.0])]]
    constant = 2 * math.log(2 * math.pi)
    plain = nc.Deformation.least_squares(primitives)
    normalised = nc.Deformation.least_squares(primitives, {"s": [0.5, 4.0]})
    assert -2 * plain.log_prob([["s"]], observed).item() - constant == pytest.approx(1 + 4)
    assert -2 * normalised.log_prob([["s"]], observed).item() - constant == pytest.approx(
        4 + 0.25 + 2 * math.log(2)
    )


P = {"s": {"L": 0.7, "C": 0.2, "": 0.1}, "t": {"L": 0.3, "C": 0.6, "": 0.1}, "": {"L": 1.0}}
MEANS = {"s": 0.0, "t": 4.0, "": 9.0}


def measured(insert=0.1, shift=0.0, p=P):
    return nc.Deformation(
        p, {s: nc.Gaussian(mean + shift, 1.0 + shift) for s, mean in MEANS.items()}, insert
    )


def test_measured_sequences_with_insertions_and_deletions_match_enumeration():
    observed = [("L", 0.5), ("L", 7.0), ("C", 3.0)]
    G = [0.5, 0.3, 0.2, 0.0]

    def edit_prob(kind, n, m):
        pure = "" if kind == "i" else "st"[n]
        if kind == "d":
            return P[pure][""]
        symbol, value = observed[m]
        return P[pure].get(symbol, 0) * NormalDist(MEANS[pure]).pdf(value)

    paths = []  # Each one's number of insertions, and its probability.
    for path in edit_sequences(2, 3):
        insertions = [kind for kind, _, _ in path].count("i")
        paths.append((insertions, math.prod(edit_prob(*edit) for edit in path)))
    markov = math.log(sum(p * 0.1**z * 0.9**3 for z, p in paths))
    assert measured().log_prob([["s", "t"]], [observed]).item() == pytest.approx(markov)
    assert measured().log_prob([["s", "t"]], [observed], G).exp().item() == pytest.approx(
        sum(p * G[z] / math.comb(2 + z, z) for z, p in paths)
    )
    assert nc.GrammarParser(nc.Grammar("S -> 's' 't' [1.0]"), measured()).log_prob(
        [observed]
    ).item() == pytest.approx(markov)


@pytest.mark.parametrize("method", ["em", "gradient"])
def test_a_known_deformation_is_recovered(method):
    pure = [["s", "t"], ["t", "s", "s"], ["t"]] * 250
    even = {"L": 0.4, "C": 0.4, "": 0.2}
    model = measured(0.3, 1.0, {"s": even, "t": even, "": {"L": 1.0}})
    history = model.fit(pure, measured().sample(pure, seed=0), method, max_epochs=10)
    assert history == sorted(history)
    assert model.probs("s") == pytest.approx(P["s"], abs=0.04)
    assert [model.density(s, "L").mean[0] for s in MEANS] == pytest.approx(
        list(MEANS.values()), abs=0.2
    )
    assert model.density("t", "C").covariance[0][0] == pytest.approx(1, abs=0.2)


def test_discrete_measurements_are_learned_as_relative_frequencies():
    model = nc.Deformation({"s": {"L": 1.0}}, {"s": {"short": 0.5, "long": 0.5}})
    model.fit([["s"]] * 4, [[("L", "short")]] * 3 + [[("L", "long")]])
    assert model.density("s", "L") == pytest.approx({"short": 0.75, "long": 0.25})
    assert (
        model.log_prob([["s"]] * 2, [[("L", "medium")], [("?", "long")]]).tolist()
        == [-math.inf] * 2
    )
    assert {
        primitive.measurements
        for sequence in model.sample([["s"]] * 40, seed=0)
        for primitive in sequence
    } == {"short", "long"}


def test_a_deformation_is_learned_through_a_grammar_without_labels():
    grammar = nc.Grammar("S -> 's' 't' [0.5] | 's' [0.5]")
    model = measured(0.1, 1.0)
    nc.GrammarParser(grammar, model).fit(
        measured().sample(grammar.sample(400, seed=0), seed=0), deformation=True, max_epochs=8
    )
    assert [model.density(s, "L").mean[0] for s in "st"] == pytest.approx([0, 4], abs=0.3)


def test_trees_with_measurements_pass_gradcheck():
    parser = nc.TreeParser(nc.Grammar("S -> 's' S S [0.3] | 't' [0.4] | 's' [0.3]"), measured())

    def total(values):
        return parser.log_prob(
            [nc.Tree(("L", values[0]), [nc.Tree(("C", values[1])), nc.Tree(("L", values[2]))])]
        )

    assert torch.autograd.gradcheck(
        total, torch.tensor([0.3, 2.0, 1.5], dtype=torch.float64, requires_grad=True)
    )
