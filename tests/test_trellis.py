import math
from typing import NamedTuple

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracles import edit_sequences

import noisychannel as nc
from noisychannel.trellis import LOG, MAX, forward_trellis, insertion_weights, w_trellis

semirings = st.sampled_from([LOG, MAX])
sizes = st.integers(0, 3)


class RandomScores(NamedTuple):
    substitution: torch.Tensor
    deletion: torch.Tensor
    insertion: torch.Tensor
    weights: torch.Tensor


def scores(pairs, n, m, seed=0, **options):
    generator = torch.Generator().manual_seed(seed)

    def draw(*shape):
        return torch.randn(pairs, *shape, generator=generator, dtype=torch.float64, **options)

    return RandomScores(draw(n, m), draw(n), draw(m), draw(m + 1))


def forward_without_weights(substitution, deletion, insertion, weights, *lengths, backend):
    return forward_trellis(substitution, deletion, insertion, *lengths, backend=backend)


def total(semiring, values):
    values = torch.tensor([*values, -math.inf], dtype=torch.float64)
    return float(values.logsumexp(0) if semiring is LOG else values.max())


def path_score(path, substitution, deletion, insertion):
    """``insertion`` is ``[gap, noisy position]``."""
    score = 0.0
    for kind, n, m in path:
        if kind == "s":
            score += float(substitution[n, m])
        elif kind == "d":
            score += float(deletion[n])
        else:
            score += float(insertion[n, m])
    return score


@given(sizes, sizes, st.integers(0, 3), semirings)
def test_w_trellis_matches_enumerating_edit_sequences(n, m, most, semiring):
    substitution, deletion, insertion, weights = scores(1, n, m)
    at_every_gap = insertion.expand(n + 1, m)
    expected = []
    for path in edit_sequences(n, m):
        insertions = [kind for kind, _, _ in path].count("i")
        if insertions <= most:
            score = path_score(path, substitution[0], deletion[0], at_every_gap)
            expected.append(score + weights[0, insertions])
    actual = w_trellis(substitution, deletion, insertion, weights[:, : most + 1], semiring=semiring)
    assert float(actual) == pytest.approx(total(semiring, expected))


@given(sizes, sizes, semirings)
def test_forward_trellis_matches_enumerating_edit_sequences(n, m, semiring):
    substitution, deletion, _, _ = scores(1, n, m)
    by_gap = scores(1, n + 1, m, seed=1).substitution
    expected = [
        path_score(path, substitution[0], deletion[0], by_gap[0]) for path in edit_sequences(n, m)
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


@pytest.mark.parametrize("trellis", [w_trellis, forward_without_weights])
def test_first_and_second_derivatives(trellis, backend):
    def function(*parts):
        return trellis(*parts, torch.tensor([2, 1]), torch.tensor([2, 3]), backend=backend)

    parts = tuple(scores(2, 2, 3, requires_grad=True))
    assert torch.autograd.gradcheck(function, parts)
    assert torch.autograd.gradgradcheck(function, parts)


@pytest.mark.parametrize("semiring", [LOG, MAX])
def test_padding_and_impossible_pairs_reach_no_other_result_or_gradient(semiring):
    parts = scores(3, 4, 4)
    substitution, deletion, insertion, weights = parts
    substitution[0, 2:] = math.nan  # The first pair is padded,
    deletion[0, 2:] = math.nan
    insertion[0, 3:] = math.nan
    weights[1] = -math.inf  # the second is impossible, and the third is empty.
    for part in parts:
        part.requires_grad_()
    result = w_trellis(*parts, torch.tensor([2, 4, 0]), torch.tensor([3, 4, 0]), semiring=semiring)
    result.sum().backward()
    alone = w_trellis(
        substitution[:1, :2, :3],
        deletion[:1, :2],
        insertion[:1, :3],
        weights[:1],
        semiring=semiring,
    )
    assert result.tolist() == pytest.approx([alone.item(), -math.inf, weights[2, 0].item()])
    assert all(part.grad.isfinite().all() and not part.grad[1].any() for part in parts)


def test_it_follows_the_dtype_of_its_inputs():
    assert w_trellis(*(part.float() for part in scores(2, 3, 3))).dtype == torch.float32


def test_it_makes_no_tensor_on_the_default_device():
    substitution, deletion, insertion, weights = scores(2, 3, 3)
    with torch.device("meta"):
        assert w_trellis(substitution, deletion, insertion, weights).is_cpu
        assert forward_trellis(substitution, deletion, insertion, swap=substitution).is_cpu


def test_insertion_weights_divide_by_the_placements():
    weights = insertion_weights(torch.zeros(4, dtype=torch.float64), torch.tensor([0, 5]))
    assert weights.exp().flatten().tolist() == pytest.approx([1, 1, 1, 1, 1, 1 / 6, 1 / 21, 1 / 56])


def test_a_missing_axis_is_blamed_on_the_scores_that_lack_it():
    substitution, deletion, insertion, _ = scores(2, 3, 4)
    with pytest.raises(nc.InputError, match=r"substitution has shape .* expected \[pair"):
        forward_trellis(substitution[0], deletion[0], insertion[0])
    with pytest.raises(nc.InputError, match=r"deletion has shape .* axis of states"):
        forward_trellis(torch.zeros(2, 3, 4, 5), deletion, insertion)
    with pytest.raises(nc.InputError, match=r"insertion has shape .* axis of states"):
        forward_trellis(torch.zeros(2, 3, 4, 5), torch.zeros(2, 3, 5), insertion)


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
