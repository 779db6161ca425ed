import math
from collections import Counter

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracles import edit_sequences, generated, log, markov_prob
from samples import G, Q, S, confusions, distributions, fractions, random_strings, strings

import noisychannel as nc

short = st.text("ab", max_size=3)


@given(fractions(3), distributions("ab"), confusions(), short)
def test_log_prob_matches_enumerating_the_generator(backend, G, Q, S, clean):
    expected, outputs = generated(G, Q, S, clean), strings("ab", len(clean) + 3)
    probs = (
        nc.MStarChannel.from_probs(G, Q, S)
        .log_prob([clean] * len(outputs), outputs, backend=backend)
        .exp()
    )
    assert probs.tolist() == pytest.approx([float(expected[y]) for y in outputs], rel=1e-12, abs=0)
    assert probs.sum().item() == pytest.approx(1, rel=1e-12)


def test_known_values(backend):
    table = {
        ("", ""): 1 / 2,
        ("", "b"): 3 / 32,
        ("a", ""): 1 / 20,
        ("ab", "ab"): 1319 / 4800,
        ("ab", "ba"): 61 / 4800,
        ("aba", "bb"): 167 / 8000,
        ("a", "bab"): 15 / 256,
        ("a", "abab"): 0,
    }
    probs = (
        nc.MStarChannel.from_probs(G, Q, S)
        .log_prob(*zip(*table, strict=True), backend=backend)
        .exp()
    )
    assert probs.tolist() == pytest.approx(list(table.values()), rel=1e-13, abs=0)


@given(st.sampled_from([0.0, 0.3]), distributions("ab"), confusions(), short, short)
def test_the_markov_channel_matches_its_recursion(backend, insert, Q, S, clean, noisy):
    channel = nc.MarkovChannel.from_probs(insert, Q, S)
    assert channel.log_prob([clean], [noisy], backend=backend).item() == pytest.approx(
        log(markov_prob(insert, Q, S, clean, noisy))
    )


@pytest.mark.parametrize("length", [0, 3, 40])
def test_the_markov_channel_is_m_star_with_a_negative_binomial(length, backend):
    markov = nc.MarkovChannel.from_probs(0.2, Q, S)
    binomial = [math.comb(length + z, z) * 0.2**z * 0.8 ** (length + 1) for z in range(200)]
    clean = random_strings("ab", [length] * 10)
    noisy = markov.sample(clean, seed=0)
    torch.testing.assert_close(
        nc.MStarChannel.from_probs(binomial, Q, S).log_prob(clean, noisy, backend=backend),
        markov.log_prob(clean, noisy, backend=backend),
        rtol=0,
        atol=1e-10,
    )


def weighted_paths(clean, noisy):
    for path in edit_sequences(len(clean), len(noisy)):
        z = sum(kind == "i" for kind, _, _ in path)
        steps = [
            Q[noisy[m]] if kind == "i" else S[clean[n]][noisy[m] if kind == "s" else ""]
            for kind, n, m in path
        ]
        yield path, z, math.prod(steps) * [*G, 0, 0][z] / math.comb(len(clean) + z, z)


def test_expected_counts_match_enumerating_the_alignments(backend):
    expected, paths = Counter(), list(weighted_paths("aab", "bab"))
    for path, z, prob in paths:
        for key in [
            z,
            *(
                ("aab"[n] if kind != "i" else "", "bab"[m] if kind != "d" else "")
                for kind, n, m in path
            ),
        ]:
            expected[key] += prob / sum(p for _, _, p in paths)
    counts = nc.MStarChannel.from_probs(G, Q, S).expected_counts(["aab"], ["bab"], backend=backend)
    assert counts.substitution[:2, :2].flatten().tolist() == pytest.approx(
        [expected[u, y] for u in "ab" for y in "ab"]
    )
    assert counts.deletion.tolist() == pytest.approx([expected["a", ""], expected["b", ""], 0])
    assert counts.insertion.tolist() == pytest.approx([expected["", "a"], expected["", "b"], 0])
    assert counts.insertion_count.tolist() == pytest.approx([expected[z] for z in range(4)])


@pytest.mark.parametrize(
    ("clean", "noisy"), [("ab", "ba"), ("aba", "bb"), ("a", "bab"), ("ab", "abab")]
)
def test_align_gives_a_best_path_and_its_posteriors(clean, noisy):
    paths = list(weighted_paths(clean, noisy))
    edits = nc.MStarChannel.from_probs(G, Q, S).align(clean, noisy)
    n, m, path = 0, 0, []
    for edit in edits:
        path.append(("i" if not edit.clean else "s" if edit.noisy else "d", n, m))

        def agrees(step, edit=edit, n=n, m=m):
            if not edit.clean:
                return step[0] == "i" and step[2] == m
            return (
                step[0] != "i"
                and step[1] == n
                and (noisy[step[2]] if step[0] == "s" else "") == edit.noisy
            )

        mass = sum(prob for other, _, prob in paths if any(map(agrees, other)))
        assert edit.posterior == pytest.approx(mass / sum(prob for _, _, prob in paths))
        n, m = n + len(edit.clean), m + len(edit.noisy)
    assert [prob for other, _, prob in paths if other == path] == pytest.approx(
        [max(p for _, _, p in paths)]
    )


def test_an_impossible_pair_has_no_gradient_and_spares_its_neighbours(backend):
    channel = nc.MStarChannel.from_probs(G, Q, S)
    both, alone = (
        channel.log_prob(["a", "ab"], ["abab", "b"], backend=backend),
        channel.log_prob(["ab"], ["b"]),
    )
    assert both[0] == -math.inf
    gradients = [
        torch.autograd.grad(scores.sum(), list(channel.parameters())) for scores in (both, alone)
    ]
    torch.testing.assert_close(*gradients)
    with pytest.raises(nc.InputError, match="cannot turn"):
        channel.align("a", "abab")


@pytest.mark.parametrize(
    ("form", "pmf"),
    [
        (nc.Poisson(1.5), lambda z: 1.5**z * math.exp(-1.5) / math.factorial(z)),
        (nc.Geometric(1.5), lambda z: 0.4 * 0.6**z),
    ],
)
def test_parametric_insertion_counts(form, pmf):
    probs = (
        nc.MStarChannel.from_probs(form, {"a": 1.0}, S)
        .log_prob([""] * 50, ["a" * z for z in range(50)])
        .exp()
    )
    assert probs.tolist() == pytest.approx([pmf(z) for z in range(50)], rel=1e-10)


def test_a_learned_g_has_a_tail_and_depends_on_the_length():
    channel = nc.fit([("a" * n, "a" * n + "b" * (n // 10)) for n in range(5, 90)] * 3, max_epochs=3)
    assert channel.log_prob([""], ["b" * 100]).isfinite().all()
    short, long = (channel.sample(["a" * n] * 200, seed=0) for n in (6, 80))
    assert "".join(long).count("b") > 5 * "".join(short).count("b")
    assert channel.G.probs([80]).sum() == pytest.approx(1)


def test_the_confusion_matrix_gives_back_the_values():
    matrix = nc.MStarChannel.from_probs(G, Q, S).confusion_matrix()
    assert all(matrix.to_dict()[symbol] == pytest.approx(S[symbol]) for symbol in S)
    assert (matrix["b", ""], *matrix.inserted) == pytest.approx((0.2, 0.25, 0.75))


def test_the_labelled_probabilities_are_those_given_and_make_the_same_channel():
    channel = nc.MStarChannel.from_probs(G, Q, S)
    probabilities = channel.probabilities()
    assert pytest.approx(dict(enumerate(G))) == probabilities.G
    assert pytest.approx(Q) == probabilities.Q
    assert {symbol: pytest.approx(row) for symbol, row in S.items()} == probabilities.S
    again = nc.MStarChannel.from_probs(*probabilities)
    torch.testing.assert_close(again.log_prob(["ab"], ["b"]), channel.log_prob(["ab"], ["b"]))
    markov = nc.MarkovChannel.from_probs(0.2, Q, S).probabilities()
    assert pytest.approx({"insert": 0.2, "move": 0.8}) == markov.G


def test_unseen_noisy_symbols_are_one_class():
    """Each gets the class's whole probability, so one of them stands for all in a sum."""
    channel = nc.MarkovChannel("ab")
    known, one, another = channel.log_prob([""] * 3, ["a", "x", "y"]).exp().tolist()
    assert one == another == pytest.approx(known) == pytest.approx(0.05 / 3 * 0.95)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.5, 0.4], Q, S), "G sums to 0.9"),
        ((G, {"a": -1, "b": 2}, S), "Q has a value"),
        ((G, Q, {"a": {"a": 0.5}}), r"S\['a'\] sums"),
    ],
)
def test_from_probs_names_what_is_wrong(arguments, message):
    with pytest.raises(nc.InputError, match=message):
        nc.MStarChannel.from_probs(*arguments)
