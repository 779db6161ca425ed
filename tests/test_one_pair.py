"""The short cut for one pair without gradients, against the tensor version."""

import copy
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from samples import G, Q, S, confusions, distributions, fractions, markov_channels, typo_pairs
from torch.nn.utils import parametrize, prune

import noisychannel as nc

PAIRS = [*typo_pairs(30, seed=3), ("", ""), ("the", ""), ("", "ee"), ("teeth", "etteh")]


@torch.no_grad()
def assert_agrees(channel, pairs):
    for clean, noisy in pairs:
        expected = channel.log_prob([clean], [noisy], backend="torch")
        torch.testing.assert_close(
            channel.log_prob([clean], [noisy]), expected, rtol=1e-12, atol=1e-14
        )


@pytest.mark.parametrize("model", ["mstar", "markov", "context"])
def test_an_ordinary_pair_takes_the_short_cut(trained, model, monkeypatch):
    channel = trained[model]
    with torch.no_grad():
        expected = channel.log_prob(*zip(*PAIRS, strict=True), backend="torch").tolist()
        monkeypatch.delattr(nc.Channel, "encoded_log_prob")
        scores = [channel.log_prob([clean], [noisy]).item() for clean, noisy in PAIRS]
    assert scores == pytest.approx(expected, rel=1e-12)


def test_unseen_symbols_and_long_strings_are_scored_as_ever(channel):
    assert_agrees(channel, [("thé", "the"), ("the", "thé"), ("é", "é"), ("the" * 11, "the" * 10)])


@given(
    markov_channels()
    | st.builds(nc.MStarChannel.from_probs, fractions(4), distributions("ab"), confusions()),
    st.text("ab", max_size=5),
    st.text("ab", max_size=5),
)
def test_channels_with_zeros_and_extremes(channel, clean, noisy):
    with torch.no_grad():
        expected = channel.log_prob([clean], [noisy], backend="torch")
        torch.testing.assert_close(channel.log_prob([clean], [noisy]), expected)


@pytest.mark.parametrize("model", ["mstar", "markov", "context"])
@pytest.mark.parametrize("smoothing", ["none", "deleted"])
def test_two_alphabets_and_wide_windows(model, smoothing):
    pairs = [(clean, noisy.replace("e", "E").replace("a", "@")) for clean, noisy in typo_pairs(80)]
    wide = ["model.left=2", "model.right=2"] if model == "context" else []
    channel = nc.fit(pairs, model, smoothing=smoothing, overrides=wide, max_epochs=2)
    assert_agrees(channel, [*pairs[:9], ("the", "the"), ("tEa", "tE@"), ("at", "t@")])


def test_a_parameter_that_changes_unannounced_is_noticed(channel):
    channel = copy.deepcopy(channel)
    for parameter in channel.parameters():
        assert_agrees(channel, PAIRS[:2])
        parameter.data.mul_(0.5)  # As weight decay does, this also raises what is ruled out.
        assert_agrees(channel, PAIRS[:2])
    channel.float()
    with torch.no_grad():
        assert channel.log_prob(["the"], ["teh"]).dtype == torch.float32


def test_a_rewritten_parameter_and_a_subclass_keep_their_own_scores():
    parametrized, pruned = (nc.MStarChannel.from_probs(G, Q, S) for _ in range(2))
    assert_agrees(parametrized, [("ab", "b")])
    parametrize.register_parametrization(parametrized.G, "logits", torch.nn.Tanh())
    prune.l1_unstructured(pruned, "S", 0.7)
    distance = nc.channels.edit_costs.EditDistance.of(nc.MarkovChannel.from_probs(0.1, Q, S))
    for channel in (parametrized, pruned, distance):
        assert_agrees(channel, [("ab", "b")])


def test_a_probability_too_small_for_a_double_is_still_found():
    channel = nc.MarkovChannel.from_probs(0.0, Q, {"a": {"a": 1.0, "b": 1e-20}})
    with torch.no_grad():
        assert channel.log_prob(["a" * 20], ["b" * 20]).item() == pytest.approx(-400 * math.log(10))


def test_one_pair_still_has_gradients(channel):
    assert channel.log_prob(["the"], ["teh"]).requires_grad


def test_a_buffer_in_the_place_of_a_parameter_is_followed():
    channel = nc.MarkovChannel.from_probs(0.1, Q, S)
    logits = channel.S.detach()
    del channel.S
    channel.register_buffer("S", logits)
    assert_agrees(channel, [("ab", "b")])
    logits.mul_(0.5)
    assert_agrees(channel, [("ab", "b")])


def test_a_mask_that_changes_alone_is_noticed():
    channel = nc.MarkovChannel.from_probs(0.0, Q, {"a": {"a": 1.0}})
    channel.S.data.clamp_(min=-150.0)
    assert_agrees(channel, [("a", "a")])
    state = channel.state_dict()
    state["S_ruled_out"][:] = False
    channel.load_state_dict(state)
    with torch.no_grad():
        assert channel.log_prob(["a"], ["b"]).item() == pytest.approx(-150)
