import functools
import itertools
import logging
import math
import os
import random
import warnings

import pytest
import pytorch_lightning as pl
import torch
from samples import G, Q, S, as_tsv, random_strings, typo_pairs

import noisychannel as nc
from noisychannel.training import corpus

HELD_OUT = list(zip(*typo_pairs(50, seed=1), strict=True))


def assert_same_channel(left, right, tolerance=1e-9):
    torch.testing.assert_close(
        left.log_prob(*HELD_OUT), right.log_prob(*HELD_OUT), rtol=0, atol=tolerance
    )


@pytest.mark.parametrize(
    "choice",
    ["model=mstar", "model.G=poisson", "model.G=geometric", "model=markov", "model=context"],
)
def test_unsmoothed_em_raises_the_likelihood_at_every_step(choice):
    channel = nc.fit(
        typo_pairs(200), smoothing="none", max_epochs=10, overrides=[choice, "method.tolerance=0"]
    )
    nats = [entry["train_nats"] for entry in channel.history]
    assert len(nats) == 10
    assert all(after < before for before, after in itertools.pairwise(nats))


@pytest.mark.parametrize("method", ["em", "gradient"])
@pytest.mark.parametrize(
    "truth",
    [nc.MStarChannel.from_probs(G, Q, S), nc.MarkovChannel.from_probs(0.15, Q, S)],
    ids=["mstar", "markov"],
)
def test_a_known_channel_is_recovered_from_its_samples(truth, method):
    clean = random_strings("ab", [1, 2, 3] * 4000)
    pairs = list(zip(clean, truth.sample(clean, seed=0), strict=True))
    learned = nc.fit(
        pairs,
        truth.kind,
        method,
        "none",
        overrides=["model.by_length=false"] * (truth.kind == "mstar"),
    )
    assert learned.confusion_matrix().values == pytest.approx(
        truth.confusion_matrix().values, abs=0.03
    )
    assert learned.confusion_matrix().inserted == pytest.approx([0.25, 0.75], abs=0.03)
    if truth.kind == "mstar":
        assert learned.G.probs([2])[0, :3] == pytest.approx(G, abs=0.03)
    else:
        assert learned.insert == pytest.approx(0.15, abs=0.02)


def test_one_em_step_from_a_given_channel_normalises_its_expected_counts():
    start, pairs = nc.MStarChannel.from_probs(G, Q, S), [("ab", "ba"), ("aab", "b"), ("b", "abb")]
    counts = start.expected_counts(*zip(*pairs, strict=True))
    rows = torch.cat([counts.substitution[:2, :2], counts.deletion[:2, None]], 1)
    stepped = nc.fit(pairs, smoothing="none", init=start, max_epochs=1)
    assert stepped.confusion_matrix().values == pytest.approx(
        (rows / rows.sum(1, keepdim=True)).numpy()
    )
    assert stepped.history[0]["train_nats"] == pytest.approx(-float(counts.log_prob.mean()))
    assert start.confusion_matrix()["a", "b"] == pytest.approx(0.2)


def test_a_given_g_keeps_its_support_and_impossible_pairs_are_reported():
    with pytest.warns(nc.InputWarning, match="1 of 3 pairs were impossible"):
        channel = nc.fit(
            [("ab", "ba"), ("a", "aab"), ("a", "abab")], init=nc.MStarChannel.from_probs(G, Q, S)
        )
    assert channel.log_prob(["a"], ["abab"]) == -torch.inf


@pytest.mark.parametrize("method", ["em", "gradient"])
@pytest.mark.parametrize("fixed", ["G", "QS"])
def test_fixed_distributions_stay_and_the_others_move(channel, method, fixed):
    after = nc.fit(
        typo_pairs(100, seed=3), method=method, init=channel, fixed=fixed, max_epochs=1
    ).state_dict()
    moved = {
        name[0]
        for name, value in channel.state_dict().items()
        if not name.startswith("typical_") and not torch.equal(value, after[name])
    }
    assert moved == set("GQS") - set(fixed)


@pytest.mark.parametrize("smoothing", ["deleted", "held_out", "relaxed", "add_k", "none"])
@pytest.mark.parametrize("method", ["em", "gradient"])
def test_every_combination_improves_on_its_start(model, method, smoothing):
    channel = nc.fit(typo_pairs(100), model, method, smoothing, max_epochs=2)
    untrained = type(channel)(channel.clean_symbols, channel.noisy_symbols)
    nats = [nc.evaluate(c, typo_pairs(100))["nats_per_pair"] for c in (channel, untrained)]
    assert nats[0] < nats[1]
    assert all(not parameter.isnan().any() for parameter in channel.parameters())


@pytest.mark.parametrize("pairs", [[("", "")], [("a", "")], [("", "a")], [("a", "a")]])
@pytest.mark.parametrize("smoothing", ["deleted", "relaxed", "add_k", "none"])
def test_the_smallest_corpora_give_proper_channels(model, pairs, smoothing, tmp_path):
    nc.fit(pairs, model, smoothing=smoothing, max_epochs=2).save(tmp_path / "model")
    scores = nc.load(tmp_path / "model").log_prob([pairs[0][0], "xy"], [pairs[0][1], "xy"])
    assert scores[0] > -torch.inf
    assert (scores <= 1e-12).all()


def test_counts_are_the_same_as_repeating_pairs(model):
    pairs = typo_pairs(60)
    counted = [(*pair, 1 + at % 3) for at, pair in enumerate(pairs)]
    repeated = [pair[:2] for pair in counted for _ in range(pair[2])]
    assert_same_channel(
        *(nc.fit(data, model, smoothing="add_k", max_epochs=3) for data in (counted, repeated)),
        1e-3 if model == "context" else 1e-9,
    )


@pytest.mark.parametrize("weight", [1 / 300, 1e-6])
def test_relative_frequencies_give_the_channel_of_counts(model, weight):
    pairs = typo_pairs(300)
    counted = nc.fit(pairs, model, max_epochs=2)
    relative = nc.fit([(*pair, weight) for pair in pairs], model, max_epochs=2)
    assert_same_channel(relative, counted, 1e-6)


def test_gradient_descent_weighs_each_pair_by_its_count():
    start = nc.MarkovChannel.from_probs(0.0, {"a": 1.0}, {"a": {"a": 0.5, "b": 0.5}})
    pairs = [("a", "a", 4), ("a", "b", 1)] * 16
    channel = nc.fit(pairs, None, "gradient", "none", init=start, fixed="GQ", max_epochs=2)
    assert channel.confusion_matrix()["a", "b"] == pytest.approx(1 / 5, abs=0.05)


def total_count(channel):
    return channel.confusion_matrix(counts=True).values.sum()


def test_small_weights_among_other_pairs_count_for_less():
    channel = nc.fit([("aa", "aa", 1), ("bb", "bb", 0.25)], "markov", max_epochs=1)
    assert total_count(channel) == pytest.approx(2.5, abs=0.01)
    continued = nc.fit([("ab", "ab", 0.5)] * 4, init=channel, max_epochs=1)
    assert total_count(continued) == pytest.approx(6.5, abs=0.01)
    as_frequencies = nc.fit([("ab", "ab", 0.25)] * 4, init=channel, max_epochs=1)
    assert total_count(as_frequencies) == pytest.approx(10.5, abs=0.01)


def test_without_smoothing_the_validation_pairs_end_up_possible(model):
    rare = [(f"word{symbol}", f"word{symbol.upper()}") for symbol in "abcdefghijklmnopqrst"]
    pairs = [*typo_pairs(200), *rare]
    with warnings.catch_warnings():
        warnings.simplefilter("error", nc.InputWarning)
        channel = nc.fit(pairs, model, smoothing="none", validation=0.3, max_epochs=3)
    assert channel.history[-1]["impossible"] > 0
    assert channel.log_prob(*zip(*pairs, strict=True)).isfinite().all()


def test_relaxed_training_aligns_each_block_without_its_own_counts():
    words = [("aab", "ab"), ("ba", "bba")]
    pairs = [(*pair, 20) for pair in words]
    untrained = nc.MarkovChannel("ab")
    channel = nc.fit(pairs, smoothing="relaxed", init=untrained, max_epochs=2)
    assert len(set(channel.training_counts.edits.block.tolist())) == 2

    def nats_given_only(other, pair):
        taught = nc.fit([(*other, 20)], smoothing="relaxed", init=untrained, max_epochs=1)
        return -taught.log_prob([pair[0]], [pair[1]]).item()

    expected = (nats_given_only(*words) + nats_given_only(*reversed(words))) / 2
    assert channel.history[1]["train_nats"] == pytest.approx(expected, rel=1e-6)


def test_after_gradient_descent_from_a_trained_channel_the_parameters_and_counts_agree(model):
    old = nc.fit([("aa", "bb")] * 60, model, smoothing="none", max_epochs=5)
    new = nc.fit([("aa", "cc")] * 20, None, "gradient", "none", init=old, max_epochs=3)
    counts = new.confusion_matrix(counts=True)
    assert counts["a", "b"] / counts.values.sum() == pytest.approx(0.75, abs=0.05)
    assert new.confusion_matrix().values == pytest.approx(
        counts.values / counts.values.sum(), abs=0.01
    )


@pytest.mark.parametrize(
    ("kind", "override"),
    [
        ("context", "model.left=2"),
        ("context", "experiment=wide"),
        ("mstar", "model.G=poisson"),
        ("mstar", "model.by_length=false"),
        ("mstar", "experiment=paper"),
    ],
)
def test_a_structure_that_the_starting_channel_lacks_is_refused(trained, kind, override):
    with pytest.raises(nc.InputError, match="the starting channel has model"):
        nc.fit(typo_pairs(20), init=trained[kind], overrides=[override])


def test_a_starting_channel_keeps_its_structure_unless_the_default_is_asked_for():
    wide = nc.ContextChannel("ab", left=2)
    for overrides in ([], ["model.left=2"]):
        channel = nc.fit([("ab", "b")], init=wide, max_epochs=1, overrides=overrides)
        assert channel.settings["model"] == {"name": "context", "left": 2, "right": 1}
    with pytest.raises(nc.InputError, match=r"has model\.left=2"):
        nc.fit([("ab", "b")], init=wide, overrides=["model.left=1"])


def test_validation_stops_training_and_is_then_counted():
    pairs = typo_pairs(500)
    channel = nc.fit(pairs, validation=0.3)
    assert 2 < len(channel.history) < 50
    assert "validation_nats" in channel.history[-1]
    assert channel.confusion_matrix(counts=True).values.sum() == pytest.approx(
        sum(len(u) for u, _ in pairs), rel=1e-3
    )


def descend_on_unrelated_pairs(**options):
    """The history of a run in which each pair has a row of S to itself, and starts at a half."""
    rows = {symbol: {symbol: 0.5, "x": 0.5} for symbol in "abcdefghijkl"}
    start = nc.MarkovChannel.from_probs(0.0, {"x": 1.0}, rows)
    pairs = [(symbol, "x") for symbol in rows]
    return nc.fit(pairs, None, "gradient", "none", init=start, validation=0.5, **options).history


def test_gradient_descent_takes_no_step_on_the_validation_pairs():
    _, last = descend_on_unrelated_pairs(max_epochs=2)
    assert last["train_nats"] < math.log(2) - 0.1
    assert last["validation_nats"] == pytest.approx(math.log(2))


def test_training_stops_when_validation_stalls_though_the_training_nats_still_fall():
    history = descend_on_unrelated_pairs(max_epochs=6, overrides=["method.patience=2"])
    assert history[-1]["train_nats"] < 0.99 * history[-2]["train_nats"]
    assert len(history) == 3  # One epoch sets the mark, and two fail to beat it.


def test_a_seed_repeats_a_run_and_the_callers_state_is_kept():
    def state():
        return (
            torch.get_rng_state().tolist(),
            random.getstate(),
            torch.get_num_threads(),
            dict(os.environ),
            logging.getLogger().level,
        )

    nc.fit(typo_pairs(10), method="gradient", max_epochs=1)  # Importing Lightning sets variables.
    before = state()
    first, again, other = (
        nc.fit(typo_pairs(99), method="gradient", seed=seed, max_epochs=1) for seed in (1, 1, 2)
    )
    assert state() == before
    assert torch.equal(first.S, again.S)
    assert not torch.equal(first.S, other.S)


def test_continuing_with_new_symbols_keeps_what_was_learned(channel):
    continued = nc.fit(
        [(word, word.replace("é", "3")) for word in ("café", "été", "rosé", "blé")] * 5,
        init=channel,
    )
    matrix = continued.confusion_matrix()
    assert matrix["é", "3"] > 0.5
    assert matrix["a", "e"] == pytest.approx(channel.confusion_matrix()["a", "e"], abs=0.05)


def test_streaming_through_the_disk_gives_the_same_channel(model, write, monkeypatch):
    pairs = typo_pairs(400)
    in_memory = nc.fit(pairs, model, smoothing="none", max_epochs=2)
    monkeypatch.setattr(corpus, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(corpus, "_SYMBOLS_AT_ONCE", 1)
    monkeypatch.setattr("noisychannel.pairs._CHUNK_PAIRS", 150)
    streamed = nc.fit(write("pairs.tsv", as_tsv(pairs)), model, smoothing="none", max_epochs=2)
    assert streamed.history[-1]["train_nats"] == pytest.approx(
        in_memory.history[-1]["train_nats"], rel=1e-9
    )


class EpochCounter(pl.Callback):
    epochs = 0

    def on_train_epoch_end(self, *_):
        self.epochs += 1


@pytest.mark.parametrize(
    ("method", "smoothing"), [("em", "deleted"), ("em", "relaxed"), ("gradient", "none")]
)
def test_resuming_from_a_checkpoint_ends_with_the_same_channel(model, method, smoothing, tmp_path):
    # Relaxed smoothing fits every tying again for each block, so it gets a window with fewer.
    overrides = ["model.left=0"] if (model, smoothing) == ("context", "relaxed") else []
    fit = functools.partial(
        nc.fit, model=model, method=method, smoothing=smoothing, overrides=overrides
    )
    pairs = typo_pairs(100)
    fit(pairs, max_epochs=2, checkpoint=tmp_path / "checkpoint")
    counter = EpochCounter()
    trainer = {"callbacks": [counter]}
    resumed = fit(pairs, max_epochs=3, checkpoint=tmp_path / "checkpoint", trainer=trainer)
    assert counter.epochs == 2  # The last epoch of a run is not saved.
    straight = fit(pairs, max_epochs=3)
    assert resumed.history == straight.history
    assert_same_channel(resumed, straight, 0)
    with pytest.raises(nc.InputError, match="not a checkpoint of these pairs"):
        fit(typo_pairs(99), checkpoint=tmp_path / "checkpoint")


@pytest.mark.parametrize("name", ["init", "classes", "outside"])
def test_a_checkpoint_of_a_run_with_other_inputs_is_refused(name, tmp_path):
    def options(symbols):
        confusions = {"a": {symbols[1]: 0.5, "a": 0.5}}
        return {
            "init": {"init": nc.MarkovChannel.from_probs(0.1, {"a": 1.0}, confusions)},
            "classes": {"smoothing": nc.Smoothing(classes={"alike": symbols})},
            "outside": {"smoothing": nc.Smoothing(outside={"keys": confusions})},
        }[name]

    def fit(**given):
        return nc.fit(typo_pairs(30), "markov", max_epochs=2, checkpoint=tmp_path / "file", **given)

    first = fit(**options("ae"))
    assert_same_channel(fit(**options("ae")), first, 0)
    for other in (options("ao"), {}):
        with pytest.raises(nc.InputError, match=f"different {name}"):
            fit(**other)


def test_lightnings_logger_and_checkpoints_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nc.fit(typo_pairs(50), max_epochs=2)
    assert not list(tmp_path.iterdir())
    nc.fit(
        typo_pairs(50), max_epochs=2, overrides=["logger=csv", "trainer.enable_checkpointing=true"]
    )
    assert (
        torch.load(next(tmp_path.rglob("*.ckpt")), weights_only=True)["channel"]["kind"] == "mstar"
    )
    assert "train_nats" in next(tmp_path.rglob("metrics.csv")).read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "hmm"}, "model must be one of context, markov, mstar"),
        ({"overrides": ["smoothing.k=1"]}, "goes with smoothing=add_k"),
        ({"overrides": ["sead=1"]}, "Did you mean seed"),
        ({"overrides": ["trainer.max_epoch=1"]}, "max_epoch"),
        ({"overrides": ["model.G=zipf"]}, "G must be one of"),
        ({"max_epochs": -2}, "0 or more"),
        ({"fixed": ["T"]}, "some of G, Q and S"),
        ({"pairs": []}, "no pairs"),
        ({"pairs": ["ab"]}, r"a pair is \(clean, noisy\)"),
        ({"pairs": [("a", "b", -1)]}, "0 or more"),
    ],
)
def test_mistaken_settings_are_named(arguments, message):
    with pytest.raises(nc.InputError, match=message):
        nc.fit(**{"pairs": [("a", "b")]} | arguments)
