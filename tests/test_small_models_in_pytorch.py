"""Grammars, Markov sources and deformations with zeros in them, under PyTorch's own tools."""

import copy
import math
import pickle
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import pytest
import torch
from samples import Q, S
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

import noisychannel as nc


class Case(NamedTuple):
    """A kind of model that is built from one probability, p, and scores three examples.

    The first has probability p times ``factor``, the second 1 - p times it, and the last is
    impossible unless a structural zero is lost.
    """

    build: Callable
    score: Callable
    fit: Callable  # On the first example three times and the second once.
    release_1_state: Callable
    factor: float = 1.0


def logs(*probs):
    return torch.tensor(probs, dtype=torch.float64).log()


def grammar(p):
    return nc.Grammar(f"S -> 'a' [{p}] | 'b' [{1 - p}] | 'c' [0]")


def source(p, **options):
    transitions = [(0, "a", 1, p), (0, "b", 1, 1 - p), (0, "c", 1, 0.0), (1, "c", 0, 1.0)]
    return nc.MarkovSource(transitions, {0: 1.0}, **options)


def gaussian_deformation(p):
    return nc.Deformation({"s": {"a": p, "b": 1 - p, "c": 0.0}}, {"s": nc.Gaussian(0.0)})


def discrete_deformation(p):
    return nc.Deformation({"s": {"t": 1.0}}, {"s": {"a": p, "b": 1 - p, "c": 0.0}})


def measured(symbols):
    points = [[(symbol, (-1.0) ** at)] for at, symbol in enumerate(symbols)]
    return [["s"]] * len(symbols), points


def valued(values):
    return [["s"]] * len(values), [[("t", value)] for value in values]


CASES = {
    "grammar": Case(
        build=grammar,
        score=lambda model: nc.GrammarParser(model).log_prob(list("abc")),
        fit=lambda model: nc.GrammarParser(model).fit(list("aaab")),
        release_1_state=lambda p: {"logits": logs(p, 1 - p, 0)},
    ),
    "tree grammar": Case(
        build=grammar,
        score=lambda model: nc.TreeParser(model).log_prob([nc.Tree(label) for label in "abc"]),
        fit=lambda model: nc.TreeParser(model).fit([nc.Tree(label) for label in "aaab"]),
        release_1_state=lambda p: {"logits": logs(p, 1 - p, 0)},
    ),
    "source": Case(
        build=source,
        score=lambda model: model.log_prob(list("abc")),
        fit=lambda model: model.fit(list("aaab")),
        release_1_state=lambda p: {
            "logits": logs([p, 1 - p, 0], [1, 0, 0]),
            "initial_logits": logs(1, 0),
        },
    ),
    "gaussian deformation": Case(
        build=gaussian_deformation,
        score=lambda model: model.log_prob(*measured("abc")),
        fit=lambda model: model.fit(*measured("aaab")),
        release_1_state=lambda p: {
            "logits": logs([p, 1 - p, 0, 0], [0, 0, 0, 1]),
            "insert_logits": logs(0, 1),
            "gaussians.means": torch.zeros(1, 1),
            "gaussians.scales": torch.zeros(1, 1, 1),
        },
        factor=NormalDist().pdf(1.0),
    ),
    "discrete deformation": Case(
        build=discrete_deformation,
        score=lambda model: model.log_prob(*valued("abc")),
        fit=lambda model: model.fit(*valued("aaab"), "gradient"),
        release_1_state=lambda p: {
            "logits": logs([1, 0], [0, 1]),
            "insert_logits": logs(0, 1),
            "value_logits": logs([p, 1 - p, 0]),
        },
    ),
}
MODES = [torch.no_grad, torch.inference_mode]


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def assert_scores(case, model, p, tolerance=1e-9):
    first, second, impossible = case.score(model).tolist()
    expected = [math.log(p * case.factor), math.log((1 - p) * case.factor)]
    assert [first, second] == pytest.approx(expected, abs=tolerance)
    assert impossible == -math.inf


def take_steps(optimizer, log_prob, steps=1):
    for _ in range(steps):
        optimizer.zero_grad()
        (-log_prob()).backward()
        optimizer.step()


def assert_finite(tensors):
    assert all(tensor.isfinite().all() for tensor in tensors)


@pytest.mark.parametrize("optimizer", [torch.optim.Adam, torch.optim.AdamW, torch.optim.SGD])
def test_a_step_with_weight_decay_learns_and_stays_finite(case, optimizer):
    model = case.build(0.25)
    before = case.score(model)[0].item()
    chosen = optimizer(model.parameters(), lr=0.01, weight_decay=1e-4)
    take_steps(chosen, lambda: case.score(model)[0])
    assert_finite(model.parameters())
    assert case.score(model)[0] > before


def test_decay_to_nothing_leaves_structural_zeros_impossible(case):
    model = case.build(0.25)
    optimizer = torch.optim.SGD(model.parameters(), lr=1.0, weight_decay=0.5)
    take_steps(optimizer, lambda: 0 * case.score(model)[0], steps=45)
    assert_scores(case, model, 0.5)


@pytest.mark.parametrize(
    "options", [{}, {"use_buffers": True}, {"multi_avg_fn": get_ema_multi_avg_fn(0.5)}]
)
def test_an_averaged_model_has_the_mean_of_the_logits(case, options):
    averaged = AveragedModel(case.build(0.2), **options)
    averaged.update_parameters(case.build(0.2))
    averaged.update_parameters(case.build(0.8))
    assert_scores(case, averaged.module, 0.5)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_has_the_same_scores_and_trains_alone(case, duplicate):
    model = case.build(0.25)
    twin = duplicate(model)
    assert_scores(case, twin, 0.25)
    case.fit(twin)
    assert_scores(case, model, 0.25)


def test_a_state_dict_brings_its_probabilities_and_its_zeros(case, tmp_path):
    torch.save(case.build(0.25).state_dict(), tmp_path / "state.pt")
    model = case.build(1.0)
    model.load_state_dict(torch.load(tmp_path / "state.pt"))
    assert_scores(case, model, 0.25)
    model.load_state_dict(case.build(1.0).state_dict())
    assert case.score(model)[1] == -math.inf


def test_a_state_dict_of_release_1_loads_as_finite_parameters(case):
    model = case.build(1.0)
    model.load_state_dict(case.release_1_state(0.25))
    assert_finite(model.parameters())
    assert_scores(case, model, 0.25)


def test_a_probability_of_1e_40_has_finite_gradients_in_float32(case):
    model = case.build(1e-40).float()
    assert_scores(case, model, 1e-40, tolerance=1e-4)
    gradients = torch.autograd.grad(case.score(model)[0], list(model.parameters()))
    assert_finite(gradients)
    assert max(gradient.max() for gradient in gradients) == pytest.approx(1)


def test_an_insertion_count_too_rare_for_float32_keeps_its_score():
    model = nc.Deformation({"s": {"t": 1.0}, "": {"t": 1.0}}, {"s": {0: 1.0}, "": {0: 1.0}})
    G = torch.tensor([1.0, 1e-50], dtype=torch.float64, requires_grad=True)
    score = model.float().log_prob([["s"]], [[("t", 0), ("t", 0)]], G)
    assert score.item() == pytest.approx(math.log(1e-50))
    assert torch.autograd.grad(score, G)[0].tolist() == pytest.approx([0, 1e50], rel=1e-5)


def test_a_source_in_float32_can_be_sampled():
    model = nc.MarkovSource([(s, "a", s, 1.0) for s in range(3)], {0: 0.1, 1: 0.2, 2: 0.7})
    assert model.float().sample(2, length=1, seed=0) == [["a"], ["a"]]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("built_inside", [False, True])
def test_fit_works_where_gradients_are_off_and_leaves_a_trainable_model(case, mode, built_inside):
    model = case.build(0.25)
    with mode():
        if built_inside:
            model = case.build(0.25)
        case.fit(model)
        assert not torch.is_grad_enabled()
    assert_scores(case, model, 0.75, tolerance=1e-3)
    take_steps(torch.optim.SGD(model.parameters(), lr=0.01), lambda: case.score(model)[0])
    assert_finite(model.parameters())


def test_a_model_that_was_copied_under_inference_mode_can_be_fitted_there(case):
    with torch.inference_mode():
        model = copy.deepcopy(case.build(0.25))
        case.fit(model)
        assert_scores(case, model, 0.75, tolerance=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_a_parser_learns_through_either_kind_of_noise_where_gradients_are_off(mode):
    with mode():
        deformation = discrete_deformation(0.25)
        _, observed = valued("aaab")
        nc.GrammarParser(nc.Grammar("S -> 's' [1.0]"), deformation).fit(observed, deformation=True)
        rules = nc.Grammar("S -> 'a' [0.5] | 'b' [0.5]")
        channel = nc.MarkovChannel.from_probs(0.0, Q, S)
        nc.GrammarParser(rules, channel).fit(["a"], max_epochs=1)
    assert deformation.density("s", "t") == pytest.approx({"a": 0.75, "b": 0.25, "c": 0})
    assert rules.log_probs().exp().tolist() == pytest.approx([0.7 / 0.75, 0.05 / 0.75])


@pytest.mark.parametrize("mode", MODES)
def test_viterbi_works_where_gradients_are_off(mode):
    with mode():
        [(score, path)] = source(0.25).viterbi(["ac"])
    assert score == pytest.approx(math.log(0.25))
    assert [transition.output for transition in path] == ["a", "c"]


def test_an_optimiser_made_before_em_still_trains_the_model(case):
    model = case.build(0.25)
    optimizer = torch.optim.SGD(model.parameters(), lr=0.1)
    case.fit(model)
    before = case.score(model)[0].item()
    take_steps(optimizer, lambda: case.score(model)[0])
    assert case.score(model)[0] > before


def test_weight_decay_leaves_a_fixed_state_alone_in_the_model_and_in_its_state_dict():
    model = source(0.25, fixed=[0])
    optimizer = torch.optim.SGD(model.parameters(), lr=0.1, weight_decay=1.0)
    take_steps(optimizer, lambda: model.log_prob(["ac"]).sum(), steps=3)
    assert_scores(CASES["source"], model, 0.25)
    assert_finite(model.state_dict().values())
    for loaded in (source(0.5), source(0.5, fixed=[0])):
        loaded.load_state_dict(model.state_dict())
        assert_scores(CASES["source"], loaded, 0.25)
