import numpy as np
import pytest
from samples import typo_pairs

import noisychannel as nc
from noisychannel.estimation import Counts, Fixed, Tying, interpolate


def mixed_counts(size, seed=0, rows=30, outcomes=400):
    """Rows that each lie between a shared distribution and their own."""
    generator = np.random.default_rng(seed)
    shared = generator.dirichlet([1.0] * outcomes)
    truth = 0.6 * shared + 0.4 * generator.dirichlet([0.1] * outcomes, rows)
    return generator.multinomial(size, truth, (10, rows)).astype(float), truth


def tyings(rows):
    return [Tying("own", np.arange(rows)), Tying("all", np.zeros(rows, int))]


def normalised(counts):
    return counts / counts.sum(-1, keepdims=True)


@pytest.mark.parametrize(("method", "blocks"), [("deleted", range(10)), ("held_out", [0])])
def test_the_weights_are_where_the_papers_em_converges(method, blocks):
    counts, _ = mixed_counts(55)
    if method == "held_out":
        split = np.stack([counts[::5].sum(0), counts.sum(0) - counts[::5].sum(0)])
    else:
        split = counts
    retained = (split.sum(0) - split)[blocks]
    parts = np.stack(
        np.broadcast_arrays(
            normalised(retained), normalised(retained.sum(1, keepdims=True)), 1 / 400
        )
    )
    weights = np.full(3, 1 / 3)
    for _ in range(300):
        joint = weights[:, None, None, None] * parts
        weights = normalised((joint / joint.sum(0) * split[blocks]).sum((1, 2, 3)))
    total = counts.sum(0)
    expected = (
        weights[0] * normalised(total) + weights[1] * normalised(total.sum(0)) + weights[2] / 400
    )
    fitted = interpolate(Counts.from_dense(counts), tyings(30), method)
    assert [w for n, w in fitted.weights["own"] if n <= 550][-1] == pytest.approx(
        weights[0], abs=0.005
    )
    assert np.abs(fitted.probs() - expected).sum(1).max() < 0.02


@pytest.mark.parametrize("method", ["deleted", "held_out"])
def test_interpolation_is_nearer_the_truth_than_add_k_at_any_k(method):
    counts, truth = mixed_counts(10)

    def cross_entropy(method, k=0.1):
        probs = interpolate(Counts.from_dense(counts), tyings(30), method, k=k).probs()
        assert probs.sum(1) == pytest.approx(1)
        return -(truth * np.log(probs)).sum()

    assert cross_entropy(method) < min(cross_entropy("add_k", k) for k in (0.03, 0.1, 0.3, 1.0))


def test_add_k_and_none_are_their_formulas_and_an_unseen_row_is_tied():
    counts = Counts.from_dense([[[3, 1, 0], [0, 0, 0], [0, 2, 2]]])
    assert interpolate(counts, tyings(3), "none").probs() == pytest.approx(
        np.array([[6, 2, 0], [3, 3, 2], [0, 4, 4]]) / 8
    )
    assert interpolate(counts, tyings(3), "add_k", k=1).probs()[0] == pytest.approx(
        [4 / 7, 2 / 7, 1 / 7]
    )


def test_rows_seen_more_often_are_trusted_more():
    counts = np.concatenate([mixed_counts(size)[0] for size in (1, 200)], axis=1)
    weights = interpolate(Counts.from_dense(counts), tyings(60)).weights["own"]
    rare, common = ([w for n, w in weights if n <= seen][-1] for seen in (10, 2000))
    assert rare < 0.25 < 0.6 < common


def test_a_fixed_component_is_trusted_as_far_as_it_is_right():
    counts, truth = mixed_counts(3)
    parts = [Fixed("wrong", truth[::-1, ::-1]), Fixed("right", truth), *tyings(30)]
    weights = interpolate(Counts.from_dense(counts), parts).weights
    assert weights["wrong"][0][1] < 0.05 < 0.9 < weights["right"][0][1]


def test_relaxed_components_complement_each_other():
    """What all rows share moves out of their own estimates, unlike with fixed interpolation."""
    counts = np.random.default_rng(0).multinomial(
        8, 0.5 * np.eye(40, 41) + 0.5 * np.eye(41)[-1], (10, 40)
    )
    own = {}
    for method in ("deleted", "relaxed"):
        level = interpolate(Counts.from_dense(counts), tyings(40), method).levels[0]
        own[method] = level.mass[level.outcomes == 40].sum() / level.mass.sum()
    assert own["relaxed"] < own["deleted"]


def papers_relaxed_estimate(counts, rounds):
    """The steps of Jelinek and Mercer's section 6, for a row's own, a tied and a uniform state."""
    blocks, _, outcomes = counts.shape
    weights = np.full((3, blocks, 1, 1), 1 / 3)
    own = tied = uniform = np.full(counts.shape, 1 / outcomes)
    for _ in range(rounds):
        joint = weights * np.stack(np.broadcast_arrays(own, tied, uniform))
        explained = counts * joint / joint.sum(0)  # [state, block, row, outcome]
        others = np.maximum(explained.sum(1, keepdims=True) - explained, 0)
        own = normalised(others[0])
        tied = normalised(others[1].sum(1, keepdims=True))
        weights = others.sum((2, 3), keepdims=True) / others.sum((0, 2, 3), keepdims=True)
    total = explained.sum(1)
    weights = normalised(total.sum((1, 2)))
    own = normalised(total[0])
    tied = normalised(total[1].sum(0))
    return weights[0] * own + weights[1] * tied + weights[2] / outcomes


def test_relaxed_smoothing_reaches_the_papers_fixed_point():
    counts, _ = mixed_counts(55)
    expected = papers_relaxed_estimate(counts, 200)
    fitted = interpolate(Counts.from_dense(counts), tyings(30), "relaxed")
    assert np.abs(fitted.probs() - expected).sum(1).max() < 0.01


@pytest.mark.filterwarnings("error::noisychannel.InputWarning")
def test_relaxed_smoothing_converges_on_sparse_windows():
    """Here the classes' shares of the counts cross the edges of the weights' buckets."""
    channel = nc.fit(nc.demo_data().train[::200], "context", smoothing="relaxed", max_epochs=1)
    assert channel.log_prob(["jazz"], ["quiz"]).isfinite().all()


def test_a_row_that_relaxation_leaves_no_counts_passes_everything_on():
    counts = np.zeros((10, 2, 4))
    counts[:, 0] = [5, 2, 1, 0]
    counts[3, 1] = [0, 0, 4, 0]
    fitted = interpolate(Counts.from_dense(counts), tyings(2), "relaxed")
    assert fitted.levels[0].keep[1] == 1
    assert fitted.probs()[1].sum() == pytest.approx(1)


def test_a_negative_block_is_refused():
    counts = Counts.from_dense(np.ones((2, 1, 2)))
    with pytest.raises(nc.InputError, match="numbered from 0"):
        interpolate(counts._replace(block=counts.block - 9), tyings(1))


@pytest.mark.parametrize("size", [100, 300])
def test_on_few_real_typos_deleted_interpolation_beats_the_best_add_k(size):
    train, test, _ = nc.demo_data()
    pairs = train[:: len(train) // size][:size]

    def nats(smoothing):
        return nc.evaluate(nc.fit(pairs, smoothing=smoothing, max_epochs=6), test)["nats_per_pair"]

    assert nats("deleted") < min(nats(nc.Smoothing("add_k", k)) for k in (0.01, 0.03, 0.1, 0.3))


def test_classes_carry_what_one_symbol_taught_to_the_others(model):
    pairs = [(f"{v}{c}{d}", f"x{c}{d}") for v in "aeio" for c in "bcdfg" for d in "bcdfg"] + [
        ("ub", "ub")
    ]
    plain, classed = (
        nc.fit(pairs, model, smoothing=nc.Smoothing(classes=c)) for c in ({}, {"vowels": "aeiou"})
    )
    assert classed.log_prob(["ub"], ["xb"]) > plain.log_prob(["ub"], ["xb"]) + 0.3


def test_an_earlier_model_and_a_keyboard_help_a_tiny_corpus(model, trained):
    outside = {"earlier": trained["mstar"], "keyboard": {"a": {"e": 1.0}}}
    plain, helped = (
        nc.fit(typo_pairs(15, seed=2), model, smoothing=nc.Smoothing(outside=o))
        for o in ({}, outside)
    )
    nats = [
        nc.evaluate(channel, typo_pairs(300, seed=1))["nats_per_pair"]
        for channel in (plain, helped)
    ]
    assert nats[1] < nats[0] - 0.05
    assert any("keyboard" in weights for weights in helped.interpolation_weights.values())
