"""Release 1's channels, training and building blocks.

Expected values are closed forms, except those from ``recorded``, which release 1 gave.
"""

import functools
import math

import numpy as np
import pytest
import torch
from release_records import (
    INSERT,
    MARKOV_A_TO_B,
    MODELS,
    MSTAR_A_TO_B,
    PAIRS,
    G,
    Q,
    S,
    close,
    given_markov,
    given_mstar,
    logs,
    recorded,
    scores,
)

import noisychannel as nc

CLASSES = {"mstar": nc.MStarChannel, "markov": nc.MarkovChannel, "context": nc.ContextChannel}
GIVEN = [given_mstar, given_markov]


@functools.cache
def fitted(model):
    return nc.fit(PAIRS, model, max_epochs=3)


@pytest.mark.parametrize("model", MODELS)
def test_a_constructor_gives_an_untrained_channel(model):
    channel = CLASSES[model](clean_symbols="abcde", noisy_symbols="abcdef")
    assert isinstance(channel, nc.Channel)
    assert isinstance(channel, torch.nn.Module)
    assert channel.kind == model
    assert channel.clean_symbols == tuple("abcde")
    assert channel.noisy_symbols == tuple("abcdef")
    assert channel.history == []
    assert scores(channel) == recorded(f"untrained {model}")


@pytest.mark.parametrize("model", MODELS)
def test_a_channel_can_split_on_spaces_and_ignore_case(model):
    channel = CLASSES[model](["ka", "ti"], tokens=True, lowercase=True)
    expected = CLASSES[model]("ab").log_prob(["ab"], ["b"]).item()
    assert channel.log_prob(["KA ti"], ["Ti"]).item() == close(expected)
    assert channel.log_prob([["ka", "ti"]], [["ti"]]).item() == close(expected)


@pytest.mark.parametrize("family", ["free", "poisson", "geometric"])
def test_mstar_can_have_one_g_for_all_lengths(family):
    short, long = nc.MStarChannel("ab", G=family, by_length=False).G.probs(np.array([1, 40]))
    assert short == close(long)
    assert short[:3].tolist() == recorded(f"untrained G {family}")


@pytest.mark.parametrize("backend", ["auto", "torch", "numba"])
def test_log_prob_sums_over_the_alignments(backend):
    mstar = given_mstar().log_prob(clean=["a", "a", "a"], noisy=["b", "", "abab"], backend=backend)
    markov = given_markov().log_prob(["a", "a"], ["b", ""], backend=backend)
    assert mstar.tolist() == logs(MSTAR_A_TO_B, 0.5 * 0.1, 0)
    assert markov.tolist() == logs(MARKOV_A_TO_B, 0.9**2 * 0.1)


def test_calling_a_channel_gives_log_prob():
    assert given_mstar()(["a"], ["b"]).tolist() == logs(MSTAR_A_TO_B)


@pytest.mark.parametrize(
    ("insertions", "expected"),
    [
        (G, G),
        (nc.Poisson(mean=2.0), [math.exp(-2), 2 * math.exp(-2), 2 * math.exp(-2)]),
        (nc.Geometric(mean=1.0), [1 / 2, 1 / 4, 1 / 8]),
    ],
)
def test_g_is_a_list_a_poisson_or_a_geometric(insertions, expected):
    channel = nc.MStarChannel.from_probs(G=insertions, Q=Q, S=S)
    assert channel.G.probs(lengths=np.array([3]))[0, :3].tolist() == close(expected)
    assert channel.log_prob([""], ["ab"]).tolist() == logs(expected[2] * 0.25 * 0.75)


@pytest.mark.parametrize("given", GIVEN)
def test_the_softmax_of_q_and_s_gives_their_probabilities(given):
    channel = given()
    # Columns: a, b, the unseen clean symbol itself, deletion, any unseen symbol.
    # Rows: a, b, an unseen clean symbol.
    rows = [[0.7, 0.2, 0, 0.1, 0], [0.05, 0.75, 0, 0.2, 0], [0.025, 0.1, 0.725, 0.15, 0]]
    assert channel.S.softmax(-1).detach().numpy() == close(np.array(rows))
    assert channel.Q.softmax(-1).tolist() == close([0.25, 0.75, 0])


def test_the_markov_channels_g_is_inserting_and_moving_on():
    channel = nc.MarkovChannel.from_probs(insert=INSERT, Q=Q, S=S)
    assert channel.G.softmax(-1).tolist() == close([0.1, 0.9])
    assert channel.insert == close(0.1)


@pytest.mark.parametrize("model", ["mstar", "markov"])
def test_q_and_s_are_parameters_shaped_by_the_alphabets(model):
    channel = CLASSES[model]("ab", "wxyz")
    assert isinstance(channel.Q, torch.nn.Parameter)
    assert isinstance(channel.S, torch.nn.Parameter)
    assert channel.Q.shape == (5,)
    assert channel.S.shape == (3, 7)


@pytest.mark.parametrize("model", ["mstar", "markov"])
def test_trained_q_and_s_keep_their_meaning(model):
    channel = fitted(model)
    assert channel.Q.softmax(-1).tolist() == recorded(f"Q {model}")
    assert channel.S.softmax(-1)[0].tolist() == recorded(f"first row of S {model}")
    assert channel.S.softmax(-1)[-1].tolist() == recorded(f"last row of S {model}")


def test_a_trained_g_has_a_row_for_each_length():
    probs = fitted("mstar").G.probs(np.array([3, 6]))
    assert probs.sum(axis=1) == close(np.ones(2))
    assert probs[:, :3].ravel().tolist() == recorded("G mstar")


def test_the_gradient_of_s_is_the_count_less_its_expectation(backend):
    channel = given_mstar()
    channel.log_prob(["a"], [""], backend=backend).sum().backward()
    assert channel.S.grad[0].tolist() == close([-0.7, -0.2, 0, 1 - 0.1, 0])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("part", "GQS")
def test_gradients_reach_each_distribution(model, part):
    channel = CLASSES[model]("ab")
    channel.log_prob(["ab"], ["bba"]).sum().backward()
    values = getattr(channel, part)
    parameters = [values] if isinstance(values, torch.Tensor) else values.parameters()
    assert any(p.grad is not None and p.grad.any() for p in parameters)


def test_expected_counts_are_weighted_posteriors(backend):
    counts = given_mstar().expected_counts(clean=["a"], noisy=["b"], weights=[2], backend=backend)
    substituted = 2 * 0.5 * 0.2 / MSTAR_A_TO_B
    deleted = 2 - substituted
    assert isinstance(counts, nc.ExpectedCounts)
    assert counts.log_prob.tolist() == logs(MSTAR_A_TO_B)
    assert counts.substitution.shape == (3, 3)
    assert counts.substitution[0].tolist() == close([0, substituted, 0])
    assert counts.deletion.tolist() == close([deleted, 0, 0])
    assert counts.insertion.tolist() == close([0, deleted, 0])
    assert counts.swap.tolist() == [0, 0, 0]
    assert counts.insertion_count[:2].tolist() == close([substituted, deleted])


def test_the_context_channel_counts_and_aligns_swaps():
    counts = fitted("context").expected_counts(["cab"], ["acb"])
    edits = fitted("context").align("cab", "acb")
    assert counts.swap.tolist() == recorded("swaps")
    assert counts.insertion_count is None
    assert [edit[:3] for edit in edits] == [("swap", "ca", "ac"), ("copy", "b", "b")]


def test_align_gives_the_likeliest_edits_with_posteriors():
    (edit,) = given_mstar().align(clean="a", noisy="b")
    assert isinstance(edit, nc.Edit)
    assert (edit.operation, edit.clean, edit.noisy) == ("substitute", "a", "b")
    assert edit.posterior == close(0.5 * 0.2 / MSTAR_A_TO_B)


def test_align_all_gives_none_for_an_impossible_pair():
    aligned = given_mstar().align_all(clean=["a", "", "a"], noisy=["", "b", "abab"])
    assert aligned == [[("delete", "a", "", close(1))], [("insert", "", "b", close(1))], None]


@pytest.mark.parametrize("model", MODELS)
def test_samples_are_seeded_and_follow_log_prob(model):
    channel = fitted(model)
    samples = channel.sample(clean=["bad"] * 4000, seed=1)
    expected = channel.log_prob(["bad"], ["bad"]).exp().item()
    assert samples == channel.sample(["bad"] * 4000, np.random.default_rng(1))
    assert samples.count("bad") / 4000 == pytest.approx(expected, abs=0.03)
    assert isinstance(channel.sample([["b", "a"]], 1)[0], list)


@pytest.mark.parametrize("given", GIVEN)
def test_the_confusion_matrix_holds_s_and_q(given):
    matrix = given().confusion_matrix()
    assert isinstance(matrix, nc.ConfusionMatrix)
    assert matrix.clean == ("a", "b")
    assert matrix.noisy == ("a", "b")
    assert matrix.values == close(np.array([[0.7, 0.2, 0.1], [0.05, 0.75, 0.2]]))
    assert matrix.inserted.tolist() == close([0.25, 0.75])
    assert matrix["a", "b"] == close(0.2)
    assert matrix["b", ""] == close(0.2)
    assert matrix.to_dict() == {"a": close(S["a"]), "b": close(S["b"])}


@pytest.mark.parametrize("model", MODELS)
def test_the_confusion_matrix_can_hold_the_counts_of_training(model):
    matrix = fitted(model).confusion_matrix(counts=True)
    assert matrix.values[0].tolist() == recorded(f"counts of a {model}")
    assert matrix.inserted.tolist() == recorded(f"counts of insertions {model}")


def test_the_context_channels_summaries_stay_near_those_of_release_1():
    channel = fitted("context")
    markov = channel.as_markov()
    assert isinstance(markov, nc.MarkovChannel)
    assert markov.insert == recorded("context insert", abs=0.02)
    assert markov.confusion_matrix().values[0].tolist() == recorded("context row", abs=0.08)
    assert channel.confusion_matrix().values[0].tolist() == recorded("context row", abs=0.08)


def test_as_markov_keeps_s_and_the_mean_number_of_insertions():
    markov = given_mstar().as_markov()
    mean = 0.125 + 2 * 0.375
    gaps = 9  # Around the 8 symbols that an untrained channel takes as typical.
    assert markov.insert == close(mean / (mean + gaps))
    assert markov.confusion_matrix().to_dict()["a"] == close(S["a"])
    assert given_markov().as_markov().insert == close(INSERT)


def test_a_mistake_in_the_input_is_an_input_error():
    with pytest.raises(nc.InputError):
        nc.MarkovChannel.from_probs(1.5, Q, S)


@pytest.mark.parametrize("model", MODELS)
def test_em_learns_what_it_did(model):
    channel = fitted(model)
    assert isinstance(channel, CLASSES[model])
    assert scores(channel) == recorded(f"em {model}")
    assert [entry["epoch"] for entry in channel.history] == [1, 2, 3]
    assert [entry["impossible"] for entry in channel.history] == [0, 0, 0]
    assert [entry["train_nats"] for entry in channel.history] == recorded(f"history {model}")
    assert channel.settings["model"]["name"] == model
    assert channel.settings["pairs"] == len(PAIRS)


@pytest.mark.parametrize("model", MODELS)
def test_gradient_descent_learns_what_it_did(model):
    channel = nc.fit(pairs=PAIRS, model=model, method="gradient", seed=3, max_epochs=1)
    assert scores(channel) == recorded(f"gradient {model}", rel=1e-4)


@pytest.mark.parametrize(
    ("name", "smoothing"),
    [("held_out", "held_out"), ("add_k", "add_k"), ("k=2", nc.Smoothing(method="add_k", k=2))],
)
def test_each_smoothing_learns_what_it_did(name, smoothing):
    channel = nc.fit(PAIRS, smoothing=smoothing, max_epochs=2)
    assert scores(channel) == recorded(f"smoothing {name}")


def test_relaxed_smoothing_learns_the_commonest_error():
    row = nc.fit(PAIRS, smoothing="relaxed", max_epochs=2).confusion_matrix().to_dict()["a"]
    assert row["a"] > row["e"] > row["c"] > 0


def test_no_smoothing_gives_relative_frequencies_of_the_counts():
    start = nc.MStarChannel.from_probs([1.0], Q, S)
    pairs = [("a", "a", 6), ("a", "b", 3), ("a", "", 1), ("b", "b", 1)]
    channel = nc.fit(pairs, smoothing="none", init=start, max_epochs=1)
    assert channel.confusion_matrix().values[0].tolist() == close([0.6, 0.3, 0.1])


def test_classes_and_outside_distributions_get_interpolation_weights():
    outside = {"keys": {"a": {"e": 1}}, "earlier": fitted("markov")}
    smoothing = nc.Smoothing(classes={"vowels": "ae"}, outside=outside)
    channel = nc.fit(PAIRS, smoothing=smoothing, max_epochs=2)
    weights = channel.interpolation_weights["S substitute"]
    assert list(weights) == ["symbol", "class", "keys", "earlier", "all"]
    assert np.ravel(weights["keys"]).tolist() == recorded("weights of keys")
    assert scores(channel) == recorded("classes and outside")


def test_fixed_distributions_keep_their_starting_values():
    start = given_markov()
    channel = nc.fit([("ab", "bb"), ("ba", "b")], init=start, fixed=["G", "Q"], max_epochs=1)
    assert channel.insert == close(INSERT)
    assert channel.confusion_matrix().inserted.tolist() == close([0.25, 0.75])
    assert channel.confusion_matrix()["a", "a"] < 0.5
    assert start.confusion_matrix()["a", "a"] == close(0.7)


@pytest.mark.parametrize("model", MODELS)
def test_init_adds_new_symbols_and_counts_to_the_old(model):
    channel = nc.fit([("fed", "fd"), ("fad", "fed")], init=fitted(model), max_epochs=1)
    assert channel.clean_symbols == tuple("abcdef")
    assert scores(channel) == recorded(f"init {model}")


def test_the_seed_chooses_the_validation_pairs():
    channel = nc.fit(PAIRS, validation=0.3, seed=1, max_epochs=2)
    assert [entry["validation_nats"] for entry in channel.history] == recorded("validation")


def test_fit_takes_a_file_of_tokens_in_any_case(write):
    path = write("pairs.tsv", "clean\tnoisy\nKA TI\tka\nti\tTI\n")
    assert nc.fit(path, tokens=True, lowercase=True, max_epochs=1).clean_symbols == ("ka", "ti")


def test_fit_takes_overrides_and_arguments_for_the_trainer():
    overrides = ["model.left=0", "model.right=2"]
    channel = nc.fit(PAIRS, "context", trainer={"max_epochs": 2}, overrides=overrides)
    assert len(channel.history) == 2
    assert scores(channel) == recorded("window")


def test_the_context_channel_takes_the_size_of_its_window():
    start = nc.ContextChannel("abcde", left=0, right=2)
    channel = nc.fit(PAIRS, init=start, max_epochs=2)
    assert scores(channel) == recorded("window")


def edit_scores():
    """For one clean and one noisy symbol: substitution 0.2, deletion 0.1 and insertion 0.75."""
    values = {"substitution": [[[0.2]]], "deletion": [[0.1]], "insertion": [[0.75]]}
    return {name: torch.tensor(v, dtype=torch.float64).log() for name, v in values.items()}


def weights_for_one_symbol():
    log_g = torch.tensor(G, dtype=torch.float64).log()
    return nc.trellis.insertion_weights(log_g=log_g, clean_lengths=torch.tensor([1]))


def test_insertion_weights_share_g_among_the_placements():
    assert weights_for_one_symbol()[0].tolist() == logs(0.5, 0.125 / 2, 0.375 / 3)


def test_the_w_trellis_sums_or_maximises_up_to_the_lengths():
    trellis = functools.partial(
        nc.trellis.w_trellis, **edit_scores(), weights=weights_for_one_symbol()
    )
    lengths = {"clean_lengths": torch.tensor([1]), "noisy_lengths": torch.tensor([0])}
    assert trellis(semiring=nc.trellis.LOG).tolist() == logs(MSTAR_A_TO_B)
    assert trellis(semiring=nc.trellis.MAX).tolist() == logs(0.5 * 0.2)
    assert trellis(**lengths).tolist() == logs(0.5 * 0.1)


def test_the_forward_trellis_sums_or_maximises_up_to_the_lengths():
    trellis = functools.partial(nc.trellis.forward_trellis, **edit_scores())
    lengths = {"clean_lengths": torch.tensor([0]), "noisy_lengths": torch.tensor([1])}
    assert trellis().tolist() == logs(0.2 + 2 * 0.1 * 0.75)
    assert trellis(semiring=nc.trellis.MAX).tolist() == logs(0.2)
    assert trellis(**lengths).tolist() == logs(0.75)


def test_a_swap_is_one_more_path_through_the_forward_trellis():
    table = torch.zeros(1, 2, 2, dtype=torch.float64)
    row = torch.zeros(1, 2, dtype=torch.float64)
    delannoy = 13
    assert nc.trellis.forward_trellis(table, row, row).tolist() == logs(delannoy)
    assert nc.trellis.forward_trellis(table, row, row, swap=table).tolist() == logs(delannoy + 1)


def test_a_users_semiring_drives_the_trellises():
    class Best(nc.trellis.Semiring):
        def sum(self, scores, dim):
            return scores.amax(dim)

        def sum_by(self, scores, groups, count):
            return nc.trellis.MAX.sum_by(scores, groups, count)

    forward = nc.trellis.forward_trellis(**edit_scores(), semiring=Best())
    w = nc.trellis.w_trellis(**edit_scores(), weights=weights_for_one_symbol(), semiring=Best())
    assert forward.tolist() == logs(0.2)
    assert w.tolist() == logs(0.5 * 0.2)


def interpolated(method, **options):
    """Two rows, whose counts over all the blocks are 6, 2, 0 and 0, 1, 3."""
    counts = nc.estimation.Counts(
        block=np.array([0, 1, 4, 2, 3, 0, 4]),
        row=np.array([0, 0, 0, 0, 1, 1, 1]),
        outcome=np.array([0, 0, 0, 1, 1, 2, 2]),
        value=np.array([2.0, 3.0, 1.0, 2.0, 1.0, 2.0, 1.0]),
        shape=(2, 3),
    )
    components = [
        nc.estimation.Tying(name="row", classes=np.arange(2)),
        nc.estimation.Fixed(name="given", probs=np.array([[1.0, 2, 1]]), classes=np.zeros(2, int)),
    ]
    return nc.estimation.interpolate(counts=counts, components=components, method=method, **options)


def test_interpolation_without_weights_gives_relative_frequencies():
    assert interpolated("none").probs()[0].tolist() == close([6 / 8, 2 / 8, 0])
    assert interpolated("add_k", k=1).probs()[0].tolist() == close([7 / 11, 3 / 11, 1 / 11])


@pytest.mark.parametrize("method", ["deleted", "held_out"])
def test_interpolation_fits_the_weights_that_it_did(method):
    result = interpolated(method, last=nc.estimation.Fixed("last", np.array([[1.0, 1, 2]])))
    assert isinstance(result, nc.estimation.Interpolation)
    assert result.probs().ravel().tolist() == recorded(f"interpolated {method}")
    assert np.ravel(result.weights["row"]).tolist() == recorded(f"weights {method}")


def test_relaxed_interpolation_gives_distributions_that_follow_the_counts():
    probs = interpolated("relaxed").probs()
    assert probs.sum(axis=1) == close(np.ones(2))
    assert probs[0, 0] > probs[1, 0]
