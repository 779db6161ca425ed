import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracles import edit_sequences

import noisychannel as nc
from noisychannel.trellis import LOG, MAX, forward_trellis, insertion_weights, w_trellis

semirings = st.sampled_from([LOG, MAX])
sizes = st.integers(0, 3)


def scores(pairs, n, m, seed=0, **options):
    generator = torch.Generator().manual_seed(seed)
    shapes = [(pairs, n, m), (pairs, n), (pairs, m), (pairs, m + 1)]
    return [torch.randn(s, generator=generator, dtype=torch.float64, **options) for s in shapes]


def total(semiring, values):
    values = torch.tensor([*values, -math.inf], dtype=torch.float64)
    return float(values.logsumexp(0) if semiring is LOG else values.max())


def path_score(path, substitution, deletion, insertion):
    lookup = {"s": lambda n, m: substitution[n, m], "d": lambda n, m: deletion[n], "i": insertion}
    return sum(float(lookup[kind](n, m)) for kind, n, m in path)


@given(sizes, sizes, st.integers(0, 3), semirings)
def test_w_trellis_matches_enumerating_edit_sequences(n, m, most, semiring):
    substitution, deletion, insertion, weights = scores(1, n, m)
    expected = [
        path_score(path, substitution[0], deletion[0], lambda _, at: insertion[0, at])
        + weights[0, count]
        for path in edit_sequences(n, m)
        if (count := sum(kind == "i" for kind, _, _ in path)) <= most
    ]
    actual = w_trellis(substitution, deletion, insertion, weights[:, : most + 1], semiring=semiring)
    assert float(actual) == pytest.approx(total(semiring, expected))


@given(sizes, sizes, semirings)
def test_forward_trellis_matches_enumerating_edit_sequences(n, m, semiring):
    substitution, deletion, _, _ = scores(1, n, m)
    by_gap = scores(1, n + 1, m, seed=1)[0]
    expected = [
        path_score(p, substitution[0], deletion[0], lambda *at: by_gap[0][at])
        for p in edit_sequences(n, m)
    ]
    actual = forward_trellis(substitution, deletion, by_gap, semiring=semiring)
    assert float(actual) == pytest.approx(total(semiring, expected))


def test_a_swap_is_one_more_path():
    substitution, deletion, insertion, _ = (part * 0 for part in scores(1, 2, 2))
    paths = forward_trellis(substitution, deletion, insertion, swap=substitution).exp()
    assert float(paths) == pytest.approx(13 + 1)


@pytest.mark.parametrize(("n", "m"), [(0, 0), (1, 2), (4, 3), (7, 9)])
def test_zero_scores_count_the_edit_sequences_of_lemma_0(n, m):
    f = math.factorial
    expected = sum(
        f(n + k) // (f(k) * f(m - k) * f(n - m + k)) for k in range(max(0, m - n), m + 1)
    )
    assert float(w_trellis(*(part * 0 for part in scores(1, n, m))).exp()) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "trellis", [w_trellis, lambda *parts: forward_trellis(*parts[:3], *parts[4:])]
)
def test_first_and_second_derivatives(trellis):
    def function(*parts):
        return trellis(*parts, torch.tensor([2, 1]), torch.tensor([2, 3]))

    parts = scores(2, 2, 3, requires_grad=True)
    assert torch.autograd.gradcheck(function, parts)
    assert torch.autograd.gradgradcheck(function, parts)


@pytest.mark.parametrize("semiring", [LOG, MAX])
def test_padding_and_impossible_pairs_reach_no_other_result_or_gradient(semiring):
    parts = scores(3, 4, 4)
    parts[0][0, 2:], parts[1][0, 2:], parts[2][0, 3:], parts[3][1] = (
        math.nan,
        math.nan,
        math.nan,
        -math.inf,
    )
    parts = [part.requires_grad_() for part in parts]
    result = w_trellis(*parts, torch.tensor([2, 4, 0]), torch.tensor([3, 4, 0]), semiring=semiring)
    result.sum().backward()
    alone = w_trellis(
        parts[0][:1, :2, :3], parts[1][:1, :2], parts[2][:1, :3], parts[3][:1], semiring=semiring
    )
    assert result.tolist() == pytest.approx([alone.item(), -math.inf, parts[3][2, 0].item()])
    assert all(part.grad.isfinite().all() and not part.grad[1].any() for part in parts)


def test_it_follows_the_dtype_of_its_inputs():
    assert w_trellis(*(part.float() for part in scores(2, 3, 3))).dtype == torch.float32


def test_it_makes_no_tensor_on_the_default_device():
    parts = scores(2, 3, 3)
    with torch.device("meta"):
        assert w_trellis(*parts).is_cpu
        assert forward_trellis(*parts[:3], swap=parts[0]).is_cpu


def test_insertion_weights_divide_by_the_placements():
    weights = insertion_weights(torch.zeros(4, dtype=torch.float64), torch.tensor([0, 5]))
    assert weights.exp().flatten().tolist() == pytest.approx([1, 1, 1, 1, 1, 1 / 6, 1 / 21, 1 / 56])


def test_wrong_shapes_and_lengths_are_named():
    substitution, deletion, insertion, weights = scores(2, 3, 4)
    with pytest.raises(nc.InputError, match="substitution has shape"):
        w_trellis(substitution.mT, deletion, insertion, weights)
    with pytest.raises(nc.InputError, match="clean_lengths"):
        w_trellis(substitution, deletion, insertion, weights, torch.tensor([1, 4]))


@pytest.mark.parametrize("semiring", [LOG, MAX])
def test_sum_by_is_a_sum_within_each_group(semiring):
    values = torch.tensor(
        [0.5, -math.inf, 2.0, -1.0, -math.inf], dtype=torch.float64, requires_grad=True
    )
    sums = semiring.sum_by(values, torch.tensor([0, 1, 0, 3, 3]), 4)
    sums.sum().backward()
    assert sums.tolist() == pytest.approx([total(semiring, [0.5, 2.0]), -math.inf, -math.inf, -1.0])
    assert float(values.grad.sum()) == pytest.approx(2)
