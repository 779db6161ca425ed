"""M*'s trellis on only the likely cells, against the tensor version and the whole trellis."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from samples import Q, S, confusions, distributions, fractions, random_strings

import noisychannel as nc
from noisychannel.kernels import long_pairs, schedule

ALWAYS = (-1, -1)
NEVER = (math.inf, math.inf)


def counts_with(planes, channel, clean, noisy, backend="numba"):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedule, "LARGE_PLANES", planes)
        weights = np.linspace(2.0, 0.0, len(clean))
        return channel.expected_counts(clean, noisy, weights, backend=backend)


def assert_same(left, right):
    for one, other in zip(left, right, strict=True):
        torch.testing.assert_close(one, other, rtol=1e-10, atol=1e-9)


@pytest.fixture
def left_over(monkeypatch):
    """The pairs that went back to the lanes."""
    pairs = []
    run = long_pairs.run

    def recording(*arguments):
        undone = run(*arguments)
        pairs.extend(undone)
        return undone

    monkeypatch.setattr(long_pairs, "run", recording)
    return pairs


@given(
    st.builds(nc.MStarChannel.from_probs, fractions(4), distributions("ab"), confusions()),
    st.lists(st.tuples(st.text("ab", max_size=7), st.text("ab", max_size=7)), min_size=1),
)
def test_channels_with_zeros_and_extremes_agree_with_tensors(channel, pairs):
    clean, noisy = zip(*pairs, strict=True)
    expected = counts_with(NEVER, channel, clean, noisy, "torch")
    assert_same(counts_with(ALWAYS, channel, clean, noisy), expected)


@pytest.mark.parametrize("G", [nc.Geometric(8.0), nc.Poisson(1.0), nc.Poisson(60.0)])
def test_long_pairs_need_no_other_kernel_and_lose_nothing(G, left_over, two_threads):
    channel = nc.MStarChannel.from_probs(G, Q, S)
    a, b, c = random_strings("ab", [60, 150, 60])
    clean = [b, a + b, a + b + c, b, "a" * 150, b]
    noisy = [channel.sample([b], seed=0)[0], b + c, a + c, a + b + c, "a" * 140, b[::-1]]
    assert_same(
        counts_with(ALWAYS, channel, clean, noisy), counts_with(NEVER, channel, clean, noisy)
    )
    assert not left_over


def test_a_block_that_costs_more_than_a_double_can_hold_is_followed(left_over):
    rarely = {"a": {"a": 1 - 1e-9, "": 1e-9}, "b": {"b": 1 - 1e-9, "": 1e-9}}
    channel = nc.MStarChannel.from_probs(nc.Poisson(1.0), Q, rarely)
    a, b, c = random_strings("ab", [40, 60, 40])
    counts = counts_with(ALWAYS, channel, [a + b + c], [a + c])
    assert counts.log_prob.item() < -1000
    assert_same(counts, counts_with(NEVER, channel, [a + b + c], [a + c], "torch"))
    assert not left_over


@pytest.mark.parametrize("room", ["MOST_CELLS", "MOST_NODES", "MOST_ONWARD"])
@pytest.mark.parametrize("size", [30, 2000])
def test_a_pair_without_room_is_counted_once_by_the_lanes(room, size, left_over, monkeypatch):
    monkeypatch.setattr(long_pairs, room, size)
    channel = nc.MStarChannel.from_probs(nc.Geometric(8.0), Q, S)
    clean = random_strings("ab", [150, 2, 100])
    noisy = channel.sample(clean, seed=0)
    assert_same(
        counts_with(ALWAYS, channel, clean, noisy), counts_with(NEVER, channel, clean, noisy)
    )
    assert left_over


def test_an_alignment_has_the_same_posteriors(monkeypatch):
    channel = nc.MStarChannel.from_probs(nc.Geometric(8.0), Q, S)
    (clean,) = random_strings("ab", [80])
    noisy = clean[:30] + "bbb" + clean[30:] + "aa"
    posteriors = []
    for planes in (ALWAYS, NEVER):
        monkeypatch.setattr(schedule, "LARGE_PLANES", planes)
        posteriors.append([edit.posterior for edit in channel.align(clean, noisy)])
    assert posteriors[0] == pytest.approx(posteriors[1], abs=1e-10)


def test_a_loss_has_the_same_gradients(monkeypatch):
    """Its weights on the pairs are negative, as those of an E-step never are."""
    channel = nc.MStarChannel.from_probs(nc.Geometric(8.0), Q, S)
    clean = random_strings("ab", [80, 60])
    noisy = channel.sample(clean, seed=0)
    gradients = []
    for planes in (ALWAYS, NEVER):
        monkeypatch.setattr(schedule, "LARGE_PLANES", planes)
        loss = -channel.log_prob(clean, noisy).sum()
        gradients.append(torch.autograd.grad(loss, list(channel.parameters())))
    assert_same(*gradients)
