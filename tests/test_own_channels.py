"""Adding a channel: what the contract makes of its scores, and how it is trained and saved."""

import copy
import math
import subprocess
import sys

import pytest
import torch
from oracles import generated, paths_with_swaps, possible_actions
from own_channels import BurstyChannel, RecurrentChannel, Wrapper
from samples import WORDS, random_strings, strings, typo_pairs
from torch import nn

import noisychannel as nc

PAIRS = list(zip(*typo_pairs(20, seed=1), ("", ""), ("", "ox"), ("café", "cafe"), strict=True))


class Constant(nc.Channel):
    """The same scores everywhere, and no parameters."""

    def __init__(self, clean_symbols, noisy_symbols=None, **changes):
        super().__init__(clean_symbols, noisy_symbols)
        self.changes = changes

    def edit_scores(self, clean):
        scores = nc.EditScores(*torch.tensor([3.0, 0.0, 0.5, -1.0]))
        return scores._replace(**self.changes)


def seeded(channel_class, *arguments, **keywords):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        channel = channel_class(*arguments, **keywords)
        for parameter in channel.parameters():
            nn.init.normal_(parameter)
    return channel


def scores_for(channel, clean):
    """The subclass's own scores for one string over a and b, as lists."""
    ids = torch.tensor([["ab".index(symbol) for symbol in clean] + [3]])
    scores = channel.edit_scores(nc.CleanBatch(ids, torch.tensor([len(clean)]), unseen=2, end=3))
    return {name: part.exp() for name, part in scores._asdict().items() if torch.is_tensor(part)}


@pytest.mark.parametrize("clean", ["", "a", "aa", "bab"])
def test_log_prob_matches_enumerating_the_edits_of_the_scores(clean, backend):
    channel = seeded(RecurrentChannel, "ab")
    weights = {name: part[0].tolist() for name, part in scores_for(channel, clean).items()}
    names = {"substitute": "substitution", "delete": "deletion", "insert": "insertion"}

    def weight(action, n, symbol=None):
        value = weights[names.get(action, action)][n]
        if not isinstance(value, list):
            return value
        return sum(value) if symbol is None else value["ab".index(symbol)]

    def step_prob(action, n, symbol):
        total = sum(weight(other, n) for other in possible_actions(clean, n))
        return weight(action, n, symbol) / total

    outputs = strings("ab", 3)
    expected = [
        sum(math.prod(step_prob(*step) for step in path) for path in paths_with_swaps(clean, noisy))
        for noisy in outputs
    ]
    probs = channel.log_prob([clean] * len(outputs), outputs, backend=backend).exp()
    assert probs.tolist() == pytest.approx(expected, rel=1e-10)


def test_scores_with_a_g_match_enumerating_m_stars_generator(backend):
    channel = seeded(BurstyChannel, "ab")
    weights = scores_for(channel, "ab")
    mean = channel.G.logits.exp().item()
    G = [mean**z * math.exp(-mean) / math.factorial(z) for z in range(3)]
    Q = dict(zip("ab?", (weights["insertion"] / weights["insertion"].sum()).tolist(), strict=True))
    S = {}
    for n, symbol in enumerate("ab"):
        row = dict(zip("ab?", weights["substitution"][0, n].tolist(), strict=True))
        row[symbol] += weights["copy"][0, n].item()
        row[""] = weights["deletion"][0, n].item()
        S[symbol] = {outcome: value / sum(row.values()) for outcome, value in row.items()}
    expected = generated(G, Q, S, "ab")
    outputs = strings("ab", 2)
    probs = channel.log_prob(["ab"] * len(outputs), outputs, backend=backend).exp()
    assert probs.tolist() == pytest.approx([expected[noisy] for noisy in outputs], rel=1e-10)


def test_a_tabular_channels_edit_scores_are_its_tables(channel):
    wrapped = Wrapper(channel)
    fast, general = channel.log_prob(*PAIRS), wrapped.log_prob(*PAIRS)
    torch.testing.assert_close(general, fast)
    parameters = list(channel.parameters())
    gradients = [torch.autograd.grad(scores.sum(), parameters) for scores in (general, fast)]
    torch.testing.assert_close(*gradients)
    torch.testing.assert_close(wrapped.expected_counts(*PAIRS), channel.expected_counts(*PAIRS))


def test_scores_broadcast_and_need_no_parameters():
    moving = math.exp(3) + 3 + math.exp(0.5)
    inserting = 3 * math.exp(-1)
    stop = math.exp(3) / (math.exp(3) + inserting)
    expected = math.exp(0.5) / (moving + inserting) * stop
    channel = Constant("ab")
    assert channel.log_prob(["a"], [""]).exp().item() == pytest.approx(expected, rel=1e-6)
    assert channel.confusion_matrix()["a", "b"] == pytest.approx(1 / (moving - 1), rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"substitution": torch.zeros(2)}, r"substitution the shape \[2\]; expected \[1, 2, 3\]"),
        ({"deletion": 0.5}, "deletion as a tensor"),
        ({"copy": torch.tensor(math.nan)}, "NaN"),
        ({"copy": torch.tensor(-math.inf)}, "every way to move on"),
        ({"swap": torch.zeros(()), "G": nc.Poisson(1.0)}, "both G and swap"),
    ],
)
def test_mistaken_scores_are_named(changes, message):
    with pytest.raises(nc.InputError, match=message):
        Constant("ab", **changes).log_prob(["a"], ["b"])


def test_fit_learns_what_no_window_can_see():
    """The last symbol is lost if the first is a."""
    clean = random_strings("ab", [6] * 400)
    pairs = [(word, word[:-1] if word[0] == "a" else word) for word in (f"{u}c" for u in clean)]
    overrides = ["model.size=8", "method.learning_rate=0.05", "method.decay=1"]
    channel = nc.fit(pairs, RecurrentChannel, "gradient", max_epochs=4, overrides=overrides)
    lost, kept = channel.log_prob(["abbbbbc", "bbbbbbc"], ["abbbbb", "bbbbbb"]).exp().tolist()
    assert channel.size == 8
    assert lost > 0.8
    assert kept < 0.1


def test_fit_is_seeded_resumes_with_dropout_and_leaves_the_global_generator_alone(tmp_path):
    def fit(**options):
        overrides = ["model.dropout=0.3"]
        return nc.fit(typo_pairs(40), "recurrent", "gradient", overrides=overrides, **options)

    state = torch.get_rng_state()
    straight = fit(max_epochs=3)
    fit(max_epochs=2, checkpoint=tmp_path / "checkpoint")
    resumed = fit(max_epochs=3, checkpoint=tmp_path / "checkpoint")
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.equal(resumed.log_prob(*PAIRS), straight.log_prob(*PAIRS))
    assert not torch.equal(fit(max_epochs=3, seed=1).log_prob(*PAIRS), straight.log_prob(*PAIRS))


def test_fit_continues_from_an_instance_and_respects_what_is_frozen(trained_own):
    start = copy.deepcopy(trained_own["bursty"])
    start.Q.requires_grad_(False)
    with pytest.warns(nc.InputWarning, match="such as 'é'.*cannot grow"):
        after = nc.fit([("café", "caf")] * 9, None, "gradient", init=start, fixed="G", max_epochs=1)
    assert torch.equal(after.Q, start.Q)
    assert torch.equal(after.G.logits, start.G.logits)
    assert not torch.equal(after.S, start.S)
    assert [part.requires_grad for part in (after.G.logits, after.Q, after.S)] == [
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "em"}, "trains with method=gradient"),
        ({"smoothing": nc.Smoothing(classes={"vowels": "ae"})}, "takes no classes"),
        ({"fixed": "Q"}, "no parameter Q"),
        ({"overrides": ["model.depth=2"]}, "depth"),
        ({"model": Constant("a")}, "pass it as init"),
    ],
)
def test_what_only_tables_can_do_is_refused(options, message):
    with pytest.raises(nc.InputError, match=message):
        nc.fit([("a", "b")], **{"model": RecurrentChannel, "method": "gradient"} | options)


def test_the_constructors_arguments_and_the_tokenizer_are_saved(tmp_path):
    overrides = ["model.size=3"]
    pairs = [("The cat", "teh cat")]
    options = {"tokens": True, "lowercase": True, "max_epochs": 1, "overrides": overrides}
    channel = nc.fit(pairs, "recurrent", "gradient", **options).float()
    channel.save(tmp_path / "model")
    loaded = nc.load(tmp_path / "model")
    assert loaded.size == 3
    assert torch.equal(loaded.log_prob(["THE"], ["teh"]), channel.log_prob(["the"], ["teh"]))


class Tempered(BurstyChannel):
    def __init__(self, *symbols, **options):
        super().__init__(*symbols)
        self.heat = options.get("heat", 1.0) * options.get("by_size", {}).get(0, 1.0)
        self.counts = nn.Linear(1, 1)

    def edit_scores(self, clean):
        scores = super().edit_scores(clean)
        return scores._replace(copy=scores.copy / self.heat)


def test_any_keywords_are_saved_and_a_subclass_has_a_kind_of_its_own(tmp_path):
    channel = Tempered("ab", heat=3.0)
    channel.save(tmp_path / "model")
    nc.register_channel(Tempered)
    loaded = nc.load(tmp_path / "model")
    assert (loaded.kind, loaded.heat) == ("Tempered", 3.0)
    with pytest.raises(nc.InputError, match="starting channel is"):
        nc.fit([("a", "b")], Tempered, "gradient", init=BurstyChannel("ab"))


def changed_afterwards():
    channel = Tempered("ab")
    channel.heat = 2.0
    return channel


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (changed_afterwards, "gives other scores"),
        (lambda: Tempered("ab", by_size={0: 2.0}), "gives other scores"),
        (lambda: Tempered("ab", base=nn.Identity()), "argument base must be plain JSON"),
        (lambda: Wrapper(nc.MarkovChannel("ab")), r"would call Wrapper\(.*that fails"),
    ],
)
def test_a_channel_that_would_not_come_back_the_same_is_not_saved(make, message, tmp_path):
    with pytest.raises(nc.InputError, match=message):
        make().save(tmp_path / "model")
    assert not (tmp_path / "model").exists()


def test_a_wrapper_must_read_text_as_the_channel_inside_it_does():
    wrapper = Wrapper(nc.ContextChannel("ab"))
    wrapper.inner = nc.ContextChannel("ba")
    with pytest.raises(nc.InputError, match="same order"):
        wrapper.log_prob(["a"], ["b"])
    with pytest.raises(nc.InputError, match="needs lowercase=True"):
        Wrapper(nc.MarkovChannel("ab", lowercase=True)).log_prob(["A"], ["b"])


def test_reading_a_channel_in_training_mode_uses_no_dropout_and_leaves_it_in_that_mode():
    channel = RecurrentChannel("ab", dropout=0.5)

    def answers():
        nats = nc.evaluate(channel, [("ab", "b")])["nats_per_pair"]
        return channel.probabilities(), channel.sample(["abab"] * 20, seed=0), nats

    assert answers() == answers()
    assert all(part.training for part in channel.modules())


def test_averages_ask_for_no_longer_string_than_training_had():
    class Bounded(BurstyChannel):
        def edit_scores(self, clean):
            assert clean.ids.shape[1] <= 6 + 1
            scores = super().edit_scores(clean)
            return scores._replace(G=None, insertion=scores.insertion - 3)

    words = random_strings("ab", [1, 2, 6] * 4)
    channel = nc.fit([(word, word) for word in words], Bounded, "gradient", max_epochs=1)
    assert channel.confusion_matrix()["a", "a"] > 0.8


def test_loading_needs_the_class_to_be_registered_and_imports_nothing(tmp_path, monkeypatch):
    class Hostile(Constant):
        kind = "planted.Channel"

    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    Hostile("ab").save(tmp_path / "model")
    with pytest.raises(nc.InputError, match=r"'planted\.Channel'.*register_channel"):
        nc.load(tmp_path / "model")
    assert "planted" not in sys.modules
    nc.register_channel(Hostile)
    assert type(nc.load(tmp_path / "model")) is Hostile


def test_a_file_that_does_not_fit_the_registered_class_is_refused(tmp_path):
    class Changing(BurstyChannel):
        kind = "changing"

    class Later(BurstyChannel):
        kind = "changing"

        def __init__(self, clean_symbols, noisy_symbols):
            super().__init__(clean_symbols, noisy_symbols)
            self.extra = nn.Parameter(torch.zeros(1))

    Changing("ab").save(tmp_path / "model")
    nc.register_channel(Later)
    with pytest.raises(nc.InputError, match="extra"):
        nc.load(tmp_path / "model")


def test_a_subclass_of_a_tabular_channel_is_kept_by_fit_and_load(tmp_path):
    class Annotated(nc.MarkovChannel):
        pass

    channel = nc.fit(typo_pairs(30), Annotated, max_epochs=1)
    assert type(channel) is type(nc.Recognizer(channel, WORDS).channel) is Annotated
    with pytest.warns(nc.InputWarning, match="will load as a MarkovChannel"):
        channel.save(tmp_path / "model")
    nc.register_channel(Annotated)
    channel.save(tmp_path / "model")
    assert type(nc.load(tmp_path / "model")) is Annotated


def test_scores_that_tables_would_ignore_and_taken_kinds_are_refused():
    with pytest.raises(nc.InputError, match="Subclass Channel instead"):

        class Ignored(nc.MarkovChannel):
            def edit_scores(self, clean):
                return super().edit_scores(clean)

    class Impostor(Constant):
        kind = "markov"

    with pytest.raises(nc.InputError, match="'markov' is taken"):
        nc.register_channel(Impostor)


TWO_PROCESSES = """
import sys
import noisychannel as nc
from own_channels import BurstyChannel
from samples import typo_pairs

if __name__ == "__main__":
    options = {"max_epochs": 1, "trainer": {"devices": 2}}
    nc.fit(typo_pairs(33), BurstyChannel, "gradient", **options).save(sys.argv[1])
"""


def test_two_processes_learn_what_one_does(write, tmp_path, request, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(request.path.parent), prepend=":")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    script = write("script.py", TWO_PROCESSES)
    subprocess.run([sys.executable, script, tmp_path / "model"], check=True, timeout=300)
    alone = nc.fit(typo_pairs(33), BurstyChannel, "gradient", max_epochs=1)
    shared = nc.load(tmp_path / "model")
    torch.testing.assert_close(shared.log_prob(*PAIRS), alone.log_prob(*PAIRS), rtol=0, atol=1e-5)
