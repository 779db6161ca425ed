import itertools
import math
from collections import Counter

import numpy as np
import pytest
import torch
from hmmlearn import hmm
from oracles import log
from samples import Q, S, strings

import noisychannel as nc

TRANSITIONS = [
    (0, "a", 0, 0.2),
    (0, "b", 1, 0.5),
    (0, None, 1, 0.3),
    (1, "a", 0, 0.35),
    (1, None, 2, 0.4),
    (1, "b", 2, 0.25),
    (2, "b", 0, 0.9),
    (2, "a", 2, 0.1),
]
INITIAL = {0: 0.7, 1: 0.3}


def paths(state, rest, final):
    """The probability of every path that emits ``rest``."""
    if not rest and (final is None or state in final):
        yield 1.0
    if not rest and final is None:
        return  # The path ends with its last output.
    for source, output, target, prob in TRANSITIONS:
        if source != state:
            continue
        if output is None:
            yield from (prob * p for p in paths(target, rest, final))
        elif rest.startswith(output):
            yield from (prob * p for p in paths(target, rest[1:], final))


@pytest.mark.parametrize("final", [None, [2], [0, 1]])
def test_the_trellis_and_viterbi_match_enumerating_paths(final):
    source = nc.MarkovSource(TRANSITIONS, INITIAL, final=final)
    outputs = strings("ab", 4)
    for output, total, (best, path) in zip(
        outputs, source.log_prob(outputs).tolist(), source.viterbi(outputs), strict=True
    ):
        probs = [start * p for state, start in INITIAL.items() for p in paths(state, output, final)]
        assert (total, best) == pytest.approx((log(sum(probs)), log(max(probs, default=0))))
        if path:
            assert "".join(t.output or "" for t in path) == output
            assert all(a.target == b.source for a, b in itertools.pairwise(path))
            assert math.log(
                INITIAL[path[0].source] * math.prod(t.prob for t in path)
            ) == pytest.approx(best)


def test_samples_follow_log_prob():
    source = nc.MarkovSource(TRANSITIONS, INITIAL)
    seen = Counter(map("".join, source.sample(5000, 2, seed=0)))
    assert [count / 5000 for count in seen.values()] == pytest.approx(
        source.log_prob(list(seen)).exp().tolist(), abs=0.025
    )


def test_the_markov_channel_is_the_source_built_for_one_clean_string():
    clean = "aba"
    transitions = [(len(clean), None, "end", 0.8)]
    for n in range(len(clean) + 1):
        transitions += [(n, y, n, 0.2 * p) for y, p in Q.items()]
    for n, u in enumerate(clean):
        transitions += [(n, y or None, n + 1, 0.8 * p) for y, p in S[u].items()]
    outputs = strings("ab", 5)
    torch.testing.assert_close(
        nc.MarkovSource(transitions, {0: 1.0}, final=["end"]).log_prob(outputs),
        nc.MarkovChannel.from_probs(0.2, Q, S).log_prob([clean] * len(outputs), outputs),
    )


def as_source(model, outputs):
    """An HMM: a state chooses its output, and then by a null transition the next state."""
    moves = [(("emitted", i), None, j, p) for (i, j), p in np.ndenumerate(model.transmat_)]
    return nc.MarkovSource(
        [*((i, o, ("emitted", i), p) for i, o, p in outputs), *moves],
        dict(enumerate(model.startprob_)),
    )


def two_states(kind, **options):
    model = kind(2, init_params="", n_iter=4, tol=-math.inf, random_state=0, **options)
    model.startprob_ = np.array([0.6, 0.4])
    model.transmat_ = np.array([[0.8, 0.2], [0.3, 0.7]])
    return model


def test_it_agrees_with_hmmlearn_on_symbols():
    model = two_states(hmm.CategoricalHMM)
    model.emissionprob_ = np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])
    source = as_source(
        model, [(i, "abc"[y], p) for (i, y), p in np.ndenumerate(model.emissionprob_)]
    )
    observed = model.sample(120)[0]
    text = "".join("abc"[y] for y in observed[:, 0])
    assert source.viterbi([text])[0][0] == pytest.approx(model.decode(observed)[0])
    history = source.fit([text[:50], text[50:]], max_epochs=4)
    assert history == pytest.approx(list(model.fit(observed, [50, 70]).monitor_.history))
    assert [t.prob for t in source.transitions] == pytest.approx(
        [*model.emissionprob_.flat, *model.transmat_.flat]
    )


def test_it_agrees_with_hmmlearn_on_gaussian_vectors():
    model = two_states(hmm.GaussianHMM, covariance_type="full", covars_prior=0.0)
    model.means_ = np.array([[0.0, 1.0], [3.0, -1.0]])
    model.covars_ = np.array([[[1.0, 0.4], [0.4, 2.0]], np.eye(2)])
    observed = model.sample(150)[0]
    source = as_source(
        model, [(i, nc.Gaussian(model.means_[i], model.covars_[i]), 1.0) for i in range(2)]
    )
    assert source.fit([observed], max_epochs=4) == pytest.approx(
        list(model.fit(observed).monitor_.history)
    )
    assert np.array(source.transitions[0].output.covariance) == pytest.approx(
        model.covars_[0], abs=1e-6
    )
    assert np.mean(source.sample(1, 3000, seed=0)[0], axis=0) == pytest.approx(
        observed.mean(axis=0), abs=0.4
    )


def test_tied_states_pool_their_counts_and_fixed_ones_stay():
    transitions = [(s, y, (s + 1) % 3, 0.5) for s in range(3) for y in "ab"]
    source = nc.MarkovSource(transitions, {0: 1.0}, tied=[[0, 1]], fixed=[2])
    source.fit(["aaa", "aba"])
    assert [t.prob for t in source.transitions] == pytest.approx([0.75, 0.25, 0.75, 0.25, 0.5, 0.5])


def ring(states, **options):
    """Each state emits a or b, and moves to the next."""
    transitions = [(s, y, (s + 1) % states, 0.5) for s in range(states) for y in "ab"]
    return nc.MarkovSource(transitions, {0: 1.0}, **options)


def probs_of_a(source):
    return [t.prob for t in source.transitions if t.output == "a"]


@pytest.mark.parametrize(
    "tied",
    [
        [[0, 1], [2, 0], [3, 2]],
        [[0, 1], [1, 2], [2, 3]],
        [[0, 1], [2, 3], [3, 1]],
        [[3, 2, 1, 0], [0, 1], [2, 2]],
    ],
)
def test_tied_groups_that_overlap_are_one_group(tied):
    source = ring(5, tied=tied)
    source.fit(["abbba", "aabba"])
    assert probs_of_a(source) == pytest.approx([3 / 8] * 4 + [1])


UNEVEN = [("x", "a", "y", 0.9), ("x", "b", "y", 0.1), ("y", "a", "xy", 0.2), ("y", "b", "xy", 0.8)]
UNEVEN_END = [("xy", "a", "x", 0.3), ("xy", "b", "x", 0.7)]


def test_merged_groups_start_from_the_state_that_is_named_first():
    source = nc.MarkovSource(UNEVEN + UNEVEN_END, {"x": 1.0}, tied=[["y", "x"], ["xy", "x"]])
    assert probs_of_a(source) == pytest.approx([0.2] * 3)


def test_fixing_one_state_fixes_those_tied_to_it():
    source = ring(4, tied=[[0, 1], [2, 0]], fixed=[1])
    source.fit(["aaaa"])
    assert probs_of_a(source) == pytest.approx([0.5, 0.5, 0.5, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tied": [["x", "y"], ["y", "xy"]]}, "equally many transitions"),
        ({"tied": [["x", "y"]], "fixed": ["y"]}, "'y' is fixed, but is tied to 'x'"),
        ({"tied": ["xy"]}, "each group in tied must be a list of states"),
        ({"tied": [0, 1]}, "each group in tied must be a list of states"),
        ({"final": "xy"}, "final must be a list of states"),
        ({"fixed": "xy"}, "fixed must be a list of states"),
        ({"final": ["z"]}, "'z' is not a state"),
    ],
)
def test_states_that_cannot_be_taken_as_they_are_named_are_refused(options, message):
    with pytest.raises(nc.InputError, match=message):
        nc.MarkovSource(UNEVEN, {"x": 1.0}, **options)


def test_states_may_be_named_by_iterators():
    source = ring(3, final=iter([0]), fixed=iter([2]), tied=iter([iter([0, 1])]))
    source.fit(["aaa", "aba"])
    assert probs_of_a(source) == pytest.approx([0.75, 0.75, 0.5])
    assert source.log_prob(["aaa", "aa"]).exp().tolist() == pytest.approx([0.75 * 0.75 * 0.5, 0])


def test_a_tying_that_parts_tied_states_is_refused():
    with pytest.raises(nc.InputError, match="tying 1 puts 1 in another class"):
        ring(3, tied=[[0, 1]]).fit(["aba"], "deleted", tyings=[{0: "p", 1: "q", 2: "q"}])


def test_an_initial_state_in_no_transition_is_named():
    with pytest.warns(nc.InputWarning, match="'X' is in no transition"):
        nc.MarkovSource(UNEVEN, {"X": 1.0})


def test_null_transitions_after_the_last_output_are_counted():
    source = nc.MarkovSource([(0, "a", 0, 0.5), (0, None, "end", 0.5)], {0: 1.0}, final=["end"])
    source.fit(["aaaa", "aa"])
    assert [t.prob for t in source.transitions] == pytest.approx([6 / 8, 2 / 8])


def test_smoothing_adds_no_state_to_those_that_can_begin_a_string():
    source = ring(3)
    source.fit(["aab", "aba"], "deleted", max_epochs=2)
    assert source.initial == {0: 1, 1: 0, 2: 0}


def test_interpolation_leaves_no_transition_impossible():
    transitions = [(s, y, (s + 1) % 6, 1 / 3) for s in range(6) for y in "abc"]
    plain = nc.MarkovSource(transitions, {0: 1.0})
    smoothed = nc.MarkovSource(transitions, {0: 1.0})
    plain.fit(["aabaaa", "abaaab"] * 2)
    smoothed.fit(["aabaaa", "abaaab"] * 2, "deleted", tyings=[dict.fromkeys(range(6), "all")])
    assert plain.log_prob(["b"]) == -math.inf
    assert smoothed.log_prob(["b"]) > smoothed.log_prob(["c"]) > -math.inf
    assert list(smoothed.interpolation_weights) == ["state", "tying 1"]


def test_gradients_match_finite_differences():
    source = nc.MarkovSource(TRANSITIONS, INITIAL)
    gradient = torch.autograd.grad(source.log_prob(["abba", "b"]).sum(), source.logits)[0][0, 2]
    with torch.no_grad():
        before = source.log_prob(["abba", "b"]).sum()
        source.logits[0, 2] += 1e-7
        assert float(gradient) == pytest.approx(
            float(source.log_prob(["abba", "b"]).sum() - before) / 1e-7, abs=1e-5
        )


def test_a_cycle_of_null_transitions_is_named():
    with pytest.raises(nc.InputError, match=r"null transitions form a cycle: '.' -> '.' -> '.'"):
        nc.MarkovSource(
            [("x", None, "y", 1.0), ("y", None, "x", 0.5), ("y", "a", "y", 0.5)], {"x": 1.0}
        )
