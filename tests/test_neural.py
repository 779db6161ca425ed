"""The neural channel's training and search. The contract suite covers its scores."""

import copy
import math
import random

import pytest
import torch
from samples import random_strings

import noisychannel as nc
from noisychannel import model_file
from noisychannel.recognition import lexicon_search
from noisychannel.training import correction_epochs

SMALL = ["model.left=1", "model.right=1", "model.size=16", "method.table_epochs=2", "examples=0"]


def far_sighted_pairs(count, seed):
    """An a becomes x if there is a c three symbols on, which the tables cannot see."""
    pairs = []
    for text in random_strings("abc", [7] * count, seed=seed):
        ahead = zip(text, text[3:] + "...", strict=True)
        noisy = ("x" if couple == ("a", "c") else couple[0] for couple in ahead)
        pairs.append((text, "".join(noisy)))
    return pairs


def nats(channel, pairs):
    with torch.no_grad():
        return -channel.log_prob(*zip(*pairs, strict=True)).mean().item()


def fit_neural(pairs, *overrides, **options):
    return nc.fit(pairs, "neural", overrides=[*SMALL, *overrides], **options)


class Normalising(nc.CorrectingChannel):
    """A user's own correction, whose running statistics are state but not parameters."""

    def __init__(self, clean_symbols, noisy_symbols=None):
        super().__init__(clean_symbols, noisy_symbols, left=0, right=1)
        self.norm = torch.nn.BatchNorm1d(1, dtype=torch.float64)

    def edit_scores(self, clean):
        scores = self.tables.edit_scores(clean)
        offsets = self.norm(clean.ids.double().reshape(-1, 1)).view(*clean.ids.shape, 1)
        return scores._replace(copy=scores.copy + offsets)


@pytest.fixture(scope="module")
def neural():
    return fit_neural(far_sighted_pairs(600, 0), "method.learning_rate=0.03", "method.epochs=3")


def test_an_untrained_network_leaves_the_tables_as_they_are(neural):
    fresh = nc.NeuralChannel(neural.clean_symbols, neural.noisy_symbols, left=1, right=1)
    fresh.tables.load_state_dict(neural.tables.state_dict())
    pairs = [*far_sighted_pairs(20, 1), ("", "a"), ("ab", "ba")]
    assert nats(fresh, pairs) == pytest.approx(nats(neural.tables, pairs), rel=1e-12)


def test_the_network_learns_what_the_tables_cannot_see(neural):
    unseen = far_sighted_pairs(200, 1)
    assert nats(neural.tables, unseen) > 0.7
    assert nats(neural, unseen) < 0.25
    assert not neural.training
    assert all(values.requires_grad for values in neural.parameters())


@pytest.mark.filterwarnings("ignore:.*were impossible")
@pytest.mark.parametrize("rate", [0.3, 3])  # The second makes probabilities underflow.
def test_a_network_that_does_harm_is_dropped(rate):
    pairs = far_sighted_pairs(100, 0)
    channel = fit_neural(pairs, f"method.learning_rate={rate}", max_epochs=1)
    (epoch,) = channel.history
    assert epoch["impossible"] or epoch["validation_nats"] > 1.5 * nats(channel, pairs)
    assert nats(channel, pairs) == pytest.approx(nats(channel.tables, pairs), rel=1e-12)


def test_the_network_sees_each_pair_with_tables_that_have_not_seen_it(monkeypatch):
    """Each string has a symbol of its own, which tables that saw it turn into x for certain."""
    pairs = [(chr(0x4E00 + at) + "a", "xa" if at % 2 else "ya") for at in range(60)] * 5
    seen = []
    step = correction_epochs.GradientDescent.training_step

    def spy(module, batch):
        with torch.no_grad():
            seen.extend(module.channel.tables.encoded_log_prob(batch).exp().tolist())
        return step(module, batch)

    monkeypatch.setattr(correction_epochs.GradientDescent, "training_step", spy)
    channel = fit_neural(pairs, smoothing="add_k", validation=0, max_epochs=1)
    assert len(seen) == len(pairs)
    assert max(seen) < channel.tables.log_prob(*zip(*pairs, strict=True)).exp().min() / 3


def test_too_few_strings_to_validate_give_the_tables_alone():
    with pytest.warns(nc.InputWarning, match="only the tables are trained"):
        channel = fit_neural([("the", "teh"), ("and", "adn")])
    assert channel.history == []
    assert channel.align("the", "teh")[1].operation == "swap"


def test_a_resumed_run_ends_with_the_same_model(tmp_path):
    pairs = far_sighted_pairs(40, 0)
    whole = fit_neural(pairs, max_epochs=2, checkpoint=tmp_path / "run")
    resumed = fit_neural(pairs, max_epochs=2, checkpoint=tmp_path / "run")
    assert resumed.history == whole.history
    assert nats(resumed, pairs) == nats(whole, pairs)


def test_training_continues_from_a_saved_model_with_its_counts(neural, tmp_path):
    neural.save(tmp_path / "neural")
    start = nc.load(tmp_path / "neural")
    pairs = far_sighted_pairs(40, 2)
    more = nc.fit(pairs, init=start, max_epochs=1, overrides=SMALL)
    assert nats(more, far_sighted_pairs(200, 1)) < 0.25
    old, new = (each.confusion_matrix(counts=True).values.sum() for each in (start, more))
    assert new - old == pytest.approx(40 * 7, rel=0.01)


def test_the_tables_read_text_as_their_channel_does():
    channel = nc.NeuralChannel(["ab", "c"], size=4, tokens=True, lowercase=True)
    own = Normalising(["ab", "c"])
    own.tokenizer = channel.tokenizer
    loaded = Normalising.from_record(own.to_record())
    for tables in (channel.tables, loaded.tables):
        assert nats(tables, [("AB c", "ab")]) == nats(tables, [(["ab", "c"], ["ab"])])


@pytest.mark.filterwarnings("ignore:.*were impossible")
def test_unsmoothed_tables_take_in_edits_that_only_validation_pairs_have():
    pairs = [(chr(0x4E00 + at), chr(0x5E00 + at)) for at in range(30)]
    channel = fit_neural(pairs, smoothing="none", validation=0.3, max_epochs=0)
    assert nats(channel, pairs) < math.inf


def test_the_best_epoch_is_kept_with_its_running_statistics():
    start = Normalising("abc", "abcx")
    with torch.no_grad():
        start.norm.running_var.fill_(1e12)  # No correction, until a step has changed this.
        start.norm.weight.fill_(1e3)
    start.norm.momentum = 1.0
    overrides = ["method.table_epochs=1", "examples=0"]
    channel = nc.fit(far_sighted_pairs(20, 0), init=start, max_epochs=1, overrides=overrides)
    torch.testing.assert_close(channel.norm.state_dict(), start.norm.state_dict())


def test_steps_that_help_are_kept_if_a_limit_ends_the_first_epoch():
    pairs = far_sighted_pairs(200, 0)
    channel = fit_neural(pairs, "method.learning_rate=0.03", trainer={"max_steps": 25})
    assert channel.history == []
    unseen = far_sighted_pairs(100, 1)
    assert nats(channel, unseen) < nats(channel.tables, unseen) - 0.01


@pytest.mark.filterwarnings("ignore:.*were impossible")
def test_a_resumed_run_remembers_that_the_start_validated_best(tmp_path):
    pairs = far_sighted_pairs(40, 0)
    for _ in range(2):
        channel = fit_neural(
            pairs, "method.learning_rate=1", max_epochs=2, checkpoint=tmp_path / "run"
        )
        assert not channel.network.output.weight.any()


@pytest.mark.parametrize(("neighbour", "symbol"), [(0, "b"), (1, "c"), (2, "a")])
def test_the_network_can_favour_a_neighbour_whatever_it_is(neighbour, symbol):
    channel = nc.NeuralChannel("abcd", size=4)
    network = channel.network
    with torch.no_grad():
        *_, insertion_of = network.output.bias.split(network.widths)
        insertion_of[neighbour] = 20
    assert channel.probabilities("dbcad", 2).Q[symbol] == pytest.approx(1)


def test_two_processes_take_the_same_steps_as_one():
    pairs = far_sighted_pairs(60, 0)
    one, two = (
        fit_neural(pairs, "model.dropout=0", max_epochs=1, trainer={"devices": devices})
        for devices in (1, 2)
    )
    assert two.history[0] == pytest.approx(one.history[0], rel=1e-3)
    assert nats(two, pairs) == pytest.approx(nats(one, pairs), rel=1e-3)


def test_the_confusion_matrix_has_the_rate_of_the_training_text(neural):
    pairs = far_sighted_pairs(600, 0)
    rate = sum(noisy.count("x") for _, noisy in pairs) / sum(text.count("a") for text, _ in pairs)
    assert neural.confusion_matrix()["a", "x"] == pytest.approx(rate, abs=0.03)


@pytest.mark.parametrize("summed_whole", [0, 5000])
def test_lexicon_search_agrees_with_scoring_every_word(neural, summed_whole, monkeypatch):
    monkeypatch.setattr(lexicon_search, "SUMMED_WHOLE", summed_whole)
    words = sorted(set(random_strings("abc", [7] * 300, seed=3)))
    queries = neural.sample(random.Random(0).sample(words, 12), seed=0)
    recognizer = nc.Recognizer(neural, words)
    for query, (best,) in zip(queries, recognizer.recognize(queries), strict=True):
        with torch.no_grad():
            scores = neural.log_prob(words, [query] * len(words))
        assert best.clean == words[scores.argmax()]
        assert best.log_prob == pytest.approx(scores.max().item() - math.log(len(words)))
        assert best.posterior == pytest.approx(scores.softmax(0).max().item(), abs=0.02)
    assert [len(found) for found in recognizer.recognize(queries, k=5)] == [5] * 12


def test_damaged_tables_in_a_file_are_refused(neural, tmp_path):
    record = copy.deepcopy(neural).to_record()
    record.tensors["tables.S.outcomes"][0] = 99
    model_file.write(tmp_path / "damaged", record)
    with pytest.raises(nc.InputError, match=r"S\.outcomes"):
        nc.load(tmp_path / "damaged")


@pytest.mark.parametrize(
    ("model", "override", "message"),
    [
        ("neural", "method=em", "Leave out method=em"),
        ("neural", "fixed=[G]", "none can be fixed"),
        ("neural", "model.size=0", "size must be"),
        ("neural", "model.dropout=1", "dropout must be"),
        ("context", "method=correction", "goes with model=neural"),
        ("context", "model.memory=maybe", "true or false"),
        ("mstar", "model.memory=true", "goes with model=context"),
    ],
)
def test_settings_that_do_not_fit_are_refused(model, override, message):
    with pytest.raises(nc.InputError, match=message):
        nc.fit([("a", "b")], model, overrides=[override])
