"""A channel is an ordinary module inside someone else's model, optimiser and checkpoint."""

import copy
import io
import math

import pytest
import torch
from own_channels import BurstyChannel, Wrapper
from pytorch_lightning.accelerators import MPSAccelerator
from samples import G, Q, S, typo_pairs
from torch import nn
from torch.autograd import forward_ad
from torch.func import functional_call
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

import noisychannel as nc

PAIRS = (["ab", "aba", "b", ""], ["ba", "ab", "b", ""])
TRAINING = [("ab", "ba"), ("aba", "ab"), ("b", "b"), ("bb", "bab"), ("", "")]

# Most of these hold probabilities of 0.
CHANNELS = {
    "listed G": lambda: nc.MStarChannel.from_probs([0.5, 0.0, 0.5], Q, S),
    "no insertions": lambda: nc.MStarChannel.from_probs(nc.Poisson(0.0), Q, S),
    "trained M*": lambda: nc.fit(TRAINING, max_epochs=2),
    "Markov": lambda: nc.MarkovChannel.from_probs(0.0, Q, S),
    "context": lambda: nc.fit(TRAINING, "context", max_epochs=2),
    "unsmoothed context": lambda: nc.fit(TRAINING, "context", smoothing="none", max_epochs=2),
    "wrapped context": lambda: Wrapper(nc.fit(TRAINING, "context", max_epochs=2)),
    "own": lambda: BurstyChannel("ab"),
}


@pytest.fixture(scope="module", params=CHANNELS)
def prototype(request):
    return CHANNELS[request.param]()


@pytest.fixture
def channel(prototype):
    return copy.deepcopy(prototype)


def untrained_like(channel):
    if isinstance(channel, Wrapper):
        return Wrapper(untrained_like(channel.inner))
    structure = {"G": channel.structure()["G"]} if channel.kind == "mstar" else {}
    return type(channel)(channel.clean_symbols, channel.noisy_symbols, **structure)


def gradients(channel):
    names, parameters = zip(*channel.named_parameters(), strict=True)
    found = torch.autograd.grad(channel(*PAIRS).sum(), parameters, materialize_grads=True)
    return dict(zip(names, found, strict=True))


def test_a_state_dict_inside_a_larger_model_gives_a_new_channel_the_same_answers(channel):
    file = io.BytesIO()
    torch.save(nn.ModuleDict({"noise": channel}).state_dict(), file)
    file.seek(0)
    fresh = untrained_like(channel)
    earlier_result = fresh(*PAIRS)
    optimizer = torch.optim.SGD(fresh.parameters(), 0.1)
    nn.ModuleDict({"noise": fresh}).load_state_dict(torch.load(file, weights_only=True))
    assert torch.equal(fresh(*PAIRS), channel(*PAIRS))
    assert fresh.confusion_matrix().to_dict() == channel.confusion_matrix().to_dict()

    (-fresh(*PAIRS).sum()).backward()
    optimizer.step()
    assert fresh(*PAIRS).sum() > channel(*PAIRS).sum()
    assert earlier_result.isfinite().all()


@pytest.mark.parametrize("other", [nc.ContextChannel("abc"), nc.ContextChannel("ab", left=2)])
def test_a_state_dict_for_other_symbols_or_windows_is_refused(other):
    state = nc.fit(TRAINING, "context", max_epochs=1).state_dict()
    before = other(*PAIRS)
    with pytest.raises(RuntimeError, match="size mismatch"):
        other.load_state_dict(state)
    assert torch.equal(other(*PAIRS), before)
    assert other.confusion_matrix()["a", "a"] > 0.8


@pytest.mark.parametrize("optimizer", [torch.optim.Adam, torch.optim.AdamW, torch.optim.SGD])
def test_weight_decay_keeps_parameters_finite_and_impossible_pairs_impossible(channel, optimizer):
    asked = ([*PAIRS[0], "a", "b"], [*PAIRS[1], "aaaaa", "x"])
    possible = channel(*asked).isfinite()
    steps = optimizer(channel.parameters(), lr=0.05, weight_decay=10.0)
    for _ in range(12):
        steps.zero_grad()
        (-channel(*PAIRS).sum()).backward()
        steps.step()
    assert all(values.isfinite().all() for values in channel.state_dict().values())
    assert torch.equal(channel(*asked).isfinite(), possible)


def test_a_value_that_is_written_over_a_zero_counts():
    channel = nc.MarkovChannel.from_probs(0.0, {"a": 1.0}, {"a": {"a": 1.0}, "b": {"b": 1.0}})
    assert channel(["a"], ["b"]) == -math.inf
    with torch.no_grad():
        channel.S[0, :2] = 0
    assert channel(["a"], ["b"]).item() == pytest.approx(math.log(0.5))


@pytest.mark.parametrize(
    "options", [{}, {"multi_avg_fn": get_ema_multi_avg_fn(0.999), "use_buffers": True}]
)
def test_an_average_of_equal_channels_is_that_channel(channel, options):
    averaged = AveragedModel(channel, **options)
    for _ in range(3):
        averaged.update_parameters(channel)
    torch.testing.assert_close(averaged(*PAIRS), channel(*PAIRS))


class Scaled(nn.Module):
    def __init__(self, channel):
        super().__init__()
        self.channel = channel

    def forward(self, scale, clean, noisy):
        return (scale.exp() * self.channel.log_prob(clean, noisy)).sum()


def test_torch_compile_gives_the_same_scores_and_gradients(channel):
    torch.compiler.reset()
    expected = gradients(channel)
    assert torch.equal(torch.compile(channel, backend="aot_eager")(*PAIRS), channel(*PAIRS))
    torch.compile(Scaled(channel), backend="aot_eager")(torch.zeros(()), *PAIRS).backward()
    torch.testing.assert_close({name: p.grad for name, p in channel.named_parameters()}, expected)


def test_torch_func_gives_the_gradients_of_autograd(channel):
    parameters = {name: values.detach() for name, values in channel.named_parameters()}
    found = torch.func.grad(lambda given: functional_call(channel, given, PAIRS).sum())(parameters)
    torch.testing.assert_close(found, gradients(channel))
    by_pair = torch.func.jacrev(lambda given: functional_call(channel, given, PAIRS))(parameters)
    torch.testing.assert_close({name: part.sum(0) for name, part in by_pair.items()}, found)


def test_torch_func_works_where_the_w_trellis_is_cut_short():
    channel = nc.MStarChannel.from_probs(nc.Geometric(1.0), Q, S)
    pair = (["ab" * 15], ["ab" * 14 + "b"])
    parameters = dict(channel.named_parameters())
    found = torch.func.grad(lambda given: functional_call(channel, given, pair).sum())(parameters)
    expected = torch.autograd.grad(channel(*pair).sum(), list(parameters.values()))
    torch.testing.assert_close(tuple(found.values()), expected)


@pytest.mark.parametrize("gradients_on", [False, True])
def test_forward_mode_gives_the_directional_derivative(channel, gradients_on):
    generator = torch.Generator().manual_seed(0)
    parameters = {name: values.detach() for name, values in channel.named_parameters()}
    direction = {
        name: torch.randn(values.shape, generator=generator, dtype=values.dtype)
        for name, values in parameters.items()
    }
    expected = sum((direction[name] * part).sum() for name, part in gradients(channel).items())
    with forward_ad.dual_level(), torch.set_grad_enabled(gradients_on):
        duals = {
            name: forward_ad.make_dual(parameters[name], direction[name]) for name in direction
        }
        scores = functional_call(channel, duals, PAIRS)
        torch.testing.assert_close(forward_ad.unpack_dual(scores).tangent.sum(), expected)
    _, tangents = torch.func.jvp(
        lambda given: functional_call(channel, given, PAIRS), (parameters,), (direction,)
    )
    torch.testing.assert_close(tangents.sum(), expected)


def test_the_kernels_refuse_a_tangent_rather_than_drop_it():
    channel = nc.MStarChannel.from_probs(G, Q, S)
    with forward_ad.dual_level():
        dual = forward_ad.make_dual(channel.Q.detach(), torch.ones_like(channel.Q))
        channel._parameters["Q"] = dual
        with pytest.raises(nc.InputError, match="forward-mode"):
            channel.log_prob(*PAIRS, backend="numba")


def test_a_tiny_probability_in_float32_has_finite_gradients(model, backend):
    channel = nc.fit(TRAINING, model, max_epochs=1).float()
    with torch.no_grad():
        for name, parameter in channel.named_parameters():
            if name.startswith("S"):
                parameter.view(-1)[1::2] -= 92  # About 1e-40.
    scores = channel.log_prob(["a", "b"], ["b", "a"], backend=backend)
    scores.sum().backward()
    assert scores.isfinite().all()
    assert all(parameter.grad.isfinite().all() for parameter in channel.parameters())


def test_a_pair_that_needs_a_tiny_probability_keeps_it_in_float32(backend):
    channel = nc.MarkovChannel.from_probs(0.0, {"a": 1.0}, {"a": {"a": 1.0, "b": 1e-50}}).float()
    score = channel.log_prob(["a"], ["b"], backend=backend)
    score.backward()
    assert score.item() == pytest.approx(math.log(1e-50))
    assert channel.S.grad[0, :2].tolist() == pytest.approx([-1, 1])


@pytest.mark.parametrize("mode", [torch.inference_mode, torch.no_grad])
@pytest.mark.parametrize("method", ["em", "gradient"])
def test_fit_works_with_gradients_switched_off(mode, method):
    def fit():
        start = nc.fit(typo_pairs(20), "markov", max_epochs=1)
        return nc.fit(typo_pairs(30), None, method, init=start, max_epochs=1)

    with mode():
        inside = fit()
    assert torch.equal(inside.S, fit().S)
    assert not inside.S.is_inference()


def test_apples_gpu_is_refused_because_it_has_no_doubles(monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(MPSAccelerator, "parse_devices", staticmethod(lambda _: [0]))
    devices = staticmethod(lambda _: [torch.device("mps", 0)])
    monkeypatch.setattr(MPSAccelerator, "get_parallel_devices", devices)
    with pytest.raises(nc.InputError, match=r"no float64.*trainer\.accelerator=cpu"):
        nc.fit(TRAINING, trainer={"accelerator": "gpu"})
