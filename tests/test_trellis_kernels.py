"""The public trellises on the compiled kernels, and the state axis."""

import math

import numpy as np
import pytest
import torch
from samples import random_strings, typo_pairs

import noisychannel as nc
from noisychannel.kernels import schedule
from noisychannel.kernels.keys import find_views
from noisychannel.trellis import (
    LOG,
    MAX,
    Semiring,
    forward,
    forward_trellis,
    position_tables,
    w,
    w_trellis,
)

KINDS = {
    "plain": set(),
    "gaps, swaps and stops": {"gaps", "swap", "stop"},
    "states": {"states"},
    "states and all": {"states", "gaps", "swap", "stop"},
    "w": {"w"},
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def draw(kind, pairs, n, m, seed=0, ragged=True):
    """Random arguments, by name."""
    options = KINDS[kind]
    generator = torch.Generator().manual_seed(seed)
    states = (5,) if "states" in options else ()

    def normal(*shape):
        return torch.randn(pairs, *shape, *states, generator=generator, dtype=torch.float64)

    arguments = {
        "substitution": normal(n, m),
        "deletion": normal(n),
        "insertion": normal(n + 1, m) if "gaps" in options else normal(m),
    }
    if "swap" in options:
        arguments["swap"] = normal(n, m)
    if "stop" in options:
        arguments["stop"] = normal()
    if "w" in options:
        arguments["weights"] = normal(m + 2)
    if states:
        arguments["copies"] = torch.rand(pairs, n, m, generator=generator) < 0.5
    if ragged:
        arguments["clean_lengths"] = torch.randint(n + 1, (pairs,), generator=generator)
        arguments["noisy_lengths"] = torch.randint(m + 1, (pairs,), generator=generator)
    return arguments


def scores_of(arguments):
    return {name: part for name, part in arguments.items() if part.is_floating_point()}


def changed(arguments, change):
    return arguments | {name: change(part) for name, part in scores_of(arguments).items()}


def trellis(arguments, **options):
    return (w_trellis if "weights" in arguments else forward_trellis)(**arguments, **options)


def totals_and_gradients(arguments, backend):
    arguments = changed(arguments, lambda part: part.detach().requires_grad_())
    totals = trellis(arguments, backend=backend)
    upstream = torch.linspace(-1.5, 2, len(totals), dtype=totals.dtype)
    leaves = list(scores_of(arguments).values())
    return totals, torch.autograd.grad(totals, leaves, upstream, materialize_grads=True)


def assert_back_ends_agree(arguments, tolerance=1e-9):
    torch.testing.assert_close(
        totals_and_gradients(arguments, "numba"),
        totals_and_gradients(arguments, "torch"),
        rtol=tolerance,
        atol=tolerance,
        equal_nan=True,
    )


@pytest.fixture
def by_tensors(monkeypatch):
    """How many pairs each call of a tensor version was given."""
    sizes = []
    for module, name in ((forward, "tensor_forward"), (w, "tensor_w")):

        def spy(scores, semiring, recurrence=getattr(module, name)):  # noqa: B008
            sizes.append(len(scores.end))
            return recurrence(scores, semiring)

        monkeypatch.setattr(module, name, spy)
    return sizes


@pytest.fixture(scope="module")
def with_memory():
    return nc.fit(typo_pairs(200), "context", max_epochs=1, overrides=["model.memory=true"])


def sequence_scores(substitution, deletion, insertion, swap, stop, copies):
    """The score of every edit sequence of one pair with memory. The arguments are lists."""
    unedited, substituted, deleted, inserted, copying = range(5)

    def rest(n, m, state):
        clean_left = len(deletion) - n
        noisy_left = len(insertion[0]) - m
        if not clean_left and not noisy_left:
            return [stop[state]]
        edits = []
        if clean_left and noisy_left:
            after_copy = unedited if state == unedited else copying
            edits.append((substitution[n][m], 1, 1, after_copy if copies[n][m] else substituted))
        if clean_left:
            edits.append((deletion[n], 1, 0, deleted))
        if noisy_left:
            edits.append((insertion[n][m], 0, 1, inserted))
        if clean_left > 1 and noisy_left > 1:
            edits.append((swap[n][m], 2, 2, substituted))
        return [
            score[state] + later
            for score, down, right, following in edits
            for later in rest(n + down, m + right, following)
        ]

    return rest(0, 0, unedited)


class Cold(Semiring):
    """The sum at a temperature of a third."""

    def sum(self, scores, dim):
        return (3 * scores).logsumexp(dim) / 3

    def sum_by(self, scores, groups, count):
        raise NotImplementedError


@pytest.mark.parametrize(
    ("semiring", "way", "total"),
    [
        (LOG, "numba", lambda scores: math.log(sum(map(math.exp, scores)))),
        (LOG, "torch", lambda scores: math.log(sum(map(math.exp, scores)))),
        (MAX, "auto", max),
        (Cold(), "auto", lambda scores: math.log(sum(math.exp(3 * x) for x in scores)) / 3),
    ],
    ids=["compiled", "tensors", "max", "own"],
)
def test_the_state_axis_matches_enumerating_edit_sequences(semiring, way, total):
    for n, m in [(0, 0), (0, 2), (2, 0), (1, 1), (3, 3), (4, 4), (4, 2), (3, 4)]:
        arguments = draw("states and all", 4, n, m, ragged=False)
        expected = [
            total(sequence_scores(**{name: part[at].tolist() for name, part in arguments.items()}))
            for at in range(4)
        ]
        actual = trellis(arguments, semiring=semiring, backend=way)
        assert actual.tolist() == pytest.approx(expected, rel=1e-12, abs=1e-12)


@every_kind
@pytest.mark.parametrize(
    "settings",
    [{}, {"PLAIN_SYMBOLS": 0}, {"PLAIN_FLOOR": -8.0}, {"KEPT_CELLS": 1}],
    ids=["plain", "wide", "wide after underflow", "checkpoints"],
)
def test_kernels_agree_with_tensors_without_their_help(kind, settings, monkeypatch, by_tensors):
    for name, value in settings.items():
        monkeypatch.setattr(schedule, name, value)
    assert_back_ends_agree(draw(kind, 21, 18, 6))
    assert by_tensors == [21]


@every_kind
def test_empty_strings_and_batches(kind):
    for pairs, n, m in [
        (0, 2, 2),
        (1, 0, 0),
        (2, 0, 0),
        (1, 0, 2),
        (2, 0, 2),
        (2, 2, 0),
        (2, 1, 1),
    ]:
        assert_back_ends_agree(draw(kind, pairs, n, m, ragged=False))


@every_kind
@pytest.mark.parametrize(
    "change",
    [
        lambda part: part + 1e4,
        lambda part: part - 1e4,
        lambda part: part * 200,
        lambda part: part * 1e4,
        lambda part: part.masked_fill(part < 0, -math.inf),
        lambda part: part.masked_fill(part < 0, -1e6),
        lambda part: part.masked_fill(part > 2.5, 1e6),
        lambda part: part.masked_fill(part > 2.5, math.nan),
        lambda part: part.masked_fill(part > 2.5, math.inf),
    ],
    ids=["high", "low", "spread", "huge spread", "-inf", "masked", "huge", "nan", "inf"],
)
def test_scores_need_not_be_normalised(kind, change):
    assert_back_ends_agree(changed(draw(kind, 24, 4, 5), change), tolerance=1e-8)


def test_a_huge_score_on_no_path_costs_the_others_no_digits():
    substitution = torch.tensor([[[1e30, 3.0]]])
    total = forward_trellis(substitution, torch.tensor([[0.0]]), torch.tensor([[0.0, -math.inf]]))
    assert total.item() == 3


@every_kind
def test_padding_is_ignored_without_the_help_of_tensors(kind, by_tensors):
    arguments = draw(kind, 20, 4, 5)
    expected = totals_and_gradients(arguments, "numba")
    for junk in (math.nan, math.inf):
        for pair in range(20):
            n = arguments["clean_lengths"][pair]
            m = arguments["noisy_lengths"][pair]
            arguments["substitution"][pair, n:] = junk
            arguments["substitution"][pair, :, m:] = junk
            arguments["deletion"][pair, n:] = junk
            if "gaps" in KINDS[kind]:
                arguments["insertion"][pair, n + 1 :] = junk
                arguments["insertion"][pair, :, m:] = junk
                arguments["swap"][pair, max(n - 1, 0) :] = junk
                arguments["swap"][pair, :, max(m - 1, 0) :] = junk
            else:
                arguments["insertion"][pair, m:] = junk
            if kind == "w":
                arguments["weights"][pair, m + 1 :] = junk
        actual = totals_and_gradients(arguments, "numba")
        torch.testing.assert_close(actual, expected, rtol=0, atol=0)
    assert not by_tensors


@pytest.mark.parametrize("kind", ["plain", "w"])
def test_only_the_pair_that_underflow_spoils_goes_to_the_tensors(kind, by_tensors):
    arguments = draw(kind, 4, 3, 2, ragged=False)
    arguments["deletion"][1] = -2000  # It needs one.
    arguments["insertion"][2] = -2000  # It needs none.
    arguments["deletion"][3] = -math.inf
    assert_back_ends_agree(arguments)
    assert by_tensors == [1, 4]


def test_an_impossible_pair_has_no_gradient_even_under_an_infinite_loss(backend):
    arguments = draw("plain", 2, 3, 2, ragged=False)
    arguments["deletion"][0] = -math.inf
    substitution = arguments["substitution"].requires_grad_()
    trellis(arguments, backend=backend).square().sum().backward()
    assert not substitution.grad[0].any()
    assert substitution.grad[1].all()


@every_kind
def test_single_and_mixed_precision_and_any_strides(kind):
    arguments = draw(kind, 3, 4, 5)
    single = changed(arguments, torch.Tensor.float)
    assert_back_ends_agree(single, tolerance=1e-5)
    assert_back_ends_agree(single | {"deletion": arguments["deletion"]}, tolerance=1e-5)
    assert_back_ends_agree(changed(arguments, lambda part: part[:1].expand_as(part)))
    reversed_axes = {
        name: torch.from_numpy(np.asfortranarray(part.numpy())) for name, part in arguments.items()
    }
    assert_back_ends_agree(reversed_axes)
    torch.testing.assert_close(arguments, draw(kind, 3, 4, 5), rtol=0, atol=0)


@pytest.mark.parametrize("kind", ["gaps, swaps and stops", "w"])
def test_parts_and_threads_change_nothing(kind, monkeypatch, two_threads):
    arguments = draw(kind, 70, 8, 9)
    whole = totals_and_gradients(arguments, "numba")
    monkeypatch.setattr(position_tables, "_PART_ENTRIES", 1)
    monkeypatch.setattr(schedule, "_CELLS_WORTH_A_THREAD", 1)
    torch.testing.assert_close(totals_and_gradients(arguments, "numba"), whole, rtol=0, atol=1e-14)


def test_10000_steps_match_the_closed_form(by_tensors):
    """The one noisy symbol takes the place of one of n clean ones, or fills one of the gaps."""
    n = 10_000
    substitution = torch.full((1, n, 1), 2.0, dtype=torch.float64, requires_grad=True)
    deletion = substitution.new_full((1, n), -3.0)
    insertion = substitution.new_full((1, 1), 4.0)
    ways = n * math.exp(2 + 3) + (n + 1) * math.exp(4)
    for total in (
        forward_trellis(substitution, deletion, insertion),
        w_trellis(substitution, deletion, insertion, deletion.new_zeros(1, 2)),
    ):
        assert total.item() == pytest.approx(math.log(ways) - 3 * n, rel=1e-12)
        (posteriors,) = torch.autograd.grad(total, substitution)
        torch.testing.assert_close(posteriors, torch.full_like(posteriors, math.exp(5) / ways))
    assert not by_tensors


def test_the_number_of_paths_may_pass_the_range_of_a_double():
    n = 450
    paths = sum(math.comb(n, k) ** 2 * 2**k for k in range(n + 1))  # Delannoy's number.
    zeros = torch.zeros(1, n, n, dtype=torch.float64)
    total = forward_trellis(zeros, zeros[:, 0], zeros[:, 0], backend="numba")
    assert total.item() == pytest.approx(math.log(paths), rel=1e-12)


@pytest.mark.parametrize("kind", ["states and all", "w"])
def test_the_kernels_pass_gradcheck(kind):
    arguments = draw(kind, 2, 3, 3, ragged=False) | {"noisy_lengths": torch.tensor([3, 2])}
    scores = changed(scores_of(arguments), torch.Tensor.requires_grad_)

    def function(*parts):
        return trellis(arguments | dict(zip(scores, parts, strict=True)), backend="numba")

    parts = tuple(scores.values())
    assert torch.autograd.gradcheck(function, parts, fast_mode=True, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(function, parts, fast_mode=True)


def test_second_derivatives_count_a_tensor_that_is_given_twice_once():
    arguments = draw("plain", 2, 3, 3, ragged=False)
    arguments["deletion"][0] = -1e6
    arguments["substitution"][0, 1] = -1e6  # So the first pair goes to the tensors.

    def hessian(backend):
        def total(table):
            return trellis(arguments | {"substitution": table, "swap": table}, backend=backend)

        return torch.autograd.functional.hvp(
            lambda table: total(table).sum(),
            arguments["substitution"],
            torch.ones(2, 3, 3).double(),
        )

    torch.testing.assert_close(hessian("numba"), hessian("torch"))


@pytest.mark.parametrize("kind", ["states", "w"])
def test_transforms_and_other_dtypes_still_work(kind):
    arguments = draw(kind, 2, 2, 2, ragged=False)
    deletion = arguments["deletion"].requires_grad_()

    def total(deletion):
        return trellis(arguments | {"deletion": deletion}).sum()

    (gradient,) = torch.autograd.grad(total(deletion), deletion)
    torch.testing.assert_close(torch.func.grad(total)(deletion), gradient)
    torch.testing.assert_close(torch.vmap(total)(deletion[None])[0], total(deletion))
    scaled = torch.vmap(lambda factor: factor * total(deletion))(torch.ones(1))
    torch.testing.assert_close(scaled[0].double(), total(deletion), rtol=1e-6, atol=1e-6)
    assert trellis(changed(arguments, torch.Tensor.bfloat16)).dtype == torch.bfloat16


def test_insisting_on_the_kernels_names_what_they_cannot_do():
    arguments = draw("plain", 1, 1, 1)
    with pytest.raises(nc.InputError, match="only the semiring LOG"):
        trellis(arguments, semiring=MAX, backend="numba")
    with pytest.raises(nc.InputError, match=r"not torch\.float16"):
        trellis(changed(arguments, torch.Tensor.half), backend="numba")
    with pytest.raises(nc.InputError, match="backend must be"):
        trellis(arguments, semiring=MAX, backend="fast")


def test_keys_found_for_all_states_at_once_are_those_found_one_by_one(with_memory):
    pairs = with_memory.tokenizer.encode_pairs(["the", "?qz", ""], ["", "", ""])
    windows = with_memory.make_lookup(pairs).windows
    for part in (with_memory.G, with_memory.Q, with_memory.S):
        one_by_one = find_views(part._slots, part.chain.keys, part.chain.views, windows)
        np.testing.assert_array_equal(part._find_keys(windows), one_by_one)
        assert part._stems is not None


def test_a_channel_asked_for_tensors_runs_no_kernel(channel, monkeypatch):
    monkeypatch.setattr(schedule._Batch, "_dispatch", None)
    assert channel.log_prob(["the" * 9], ["teh" * 9], backend="torch").isfinite()


@pytest.mark.parametrize(
    "settings",
    [{}, {"PLAIN_SYMBOLS": 0}, {"KEPT_CELLS": 1}, {"KEPT_CELLS": 1, "PLAIN_FLOOR": -20.0}],
    ids=["plain", "wide", "checkpoints", "checkpoints, wide after underflow"],
)
def test_five_states_agree_with_tensors_in_bands(with_memory, settings, monkeypatch):
    monkeypatch.setattr(schedule, "UNBANDED_SYMBOLS", 0)
    for name, value in settings.items():
        monkeypatch.setattr(schedule, name, value)
    a, b = random_strings("abcdeghilmnoprstu", [17, 22])
    # The second and third leave the first band, which must widen.
    clean = [a + b, a + b, b + a, "the", ""]
    noisy = [a + b[1:], b + a, a + b, "teh", "a"]
    weights = np.linspace(0.5, 2, len(clean))
    compiled = with_memory.expected_counts(clean, noisy, weights, backend="numba")
    tensors = with_memory.expected_counts(clean, noisy, weights, backend="torch")
    torch.testing.assert_close(compiled, tensors, rtol=1e-9, atol=1e-9)
