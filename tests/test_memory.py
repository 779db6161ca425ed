"""Channels with memory, against an enumeration of edit sequences and against their own rules."""

import copy
import math
from collections import Counter

import numpy as np
import pytest
import torch
from oracles import paths_with_swaps, possible_actions, softmax
from samples import random_strings, strings

import noisychannel as nc
from noisychannel.recognition.running.piece_scores import PieceScores

STATES = ("unedited", "substituted", "deleted", "inserted", "copying")
SYMBOLS = "ab"


def state_after(state, action, is_itself):
    if action == "copy" or (action == "substitute" and is_itself):
        return "unedited" if state == "unedited" else "copying"
    return {"delete": "deleted", "insert": "inserted"}.get(action, "substituted")


def path_probs(channel, clean, noisy):
    """The probability of each edit sequence, by plain arithmetic on the channel's logits."""
    ids = [SYMBOLS.index(symbol) for symbol in clean] + [3]
    batch = nc.CleanBatch(torch.tensor([ids]), torch.tensor([len(clean)]), unseen=2, end=3)
    with torch.no_grad():
        scores = channel.edit_scores(batch)

    def choices(n, state):
        at = (0, n, STATES.index(state))
        logits = {("copy", ""): scores.copy[at], ("delete", ""): scores.deletion[at]}
        logits["swap", ""] = scores.swap[at]
        for column, symbol in enumerate("ab?"):
            logits["substitute", symbol] = scores.substitution[at][column]
            logits["insert", symbol] = scores.insertion[at][column]
        allowed = [edit for edit in logits if edit[0] in possible_actions(clean, n)]
        return dict(zip(allowed, softmax([float(logits[edit]) for edit in allowed]), strict=True))

    table = {(n, state): choices(n, state) for n in range(len(ids)) for state in STATES}
    probs = {}
    for path in paths_with_swaps(clean, noisy):
        state, prob = "unedited", 1.0
        for action, n, symbol in path:
            prob *= table[n, state][action, symbol]
            state = state_after(state, action, symbol == clean[n : n + 1])
        probs[tuple(path)] = prob
    return probs


def shaken(channel, scale):
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for values in channel.parameters():
            values += scale * torch.randn(values.shape, generator=generator, dtype=values.dtype)
    return channel


class ByState(nc.Channel):
    """A user's own channel, with a logit for every edit of each symbol in each state."""

    def __init__(self, clean_symbols, noisy_symbols=None):
        super().__init__(clean_symbols, noisy_symbols)
        self.logits = torch.nn.Parameter(torch.zeros(4, 5, 9, dtype=torch.float64))

    def edit_scores(self, clean):
        actions, substitution, insertion = self.logits[clean.ids].split(3, -1)
        copy, deletion, swap = actions.unbind(-1)
        return nc.EditScores(copy + 2, substitution, deletion, insertion - 1, swap, memory=True)


@pytest.fixture(scope="module")
def tables():
    clean = random_strings(SYMBOLS, [1, 2, 3, 4, 5] * 40)
    noisy = shaken(ByState(SYMBOLS), 1.0).sample(clean, seed=0)
    pairs = list(zip(clean, noisy, strict=True))
    return nc.fit(pairs, "context", max_epochs=2, overrides=["model.memory=true"])


@pytest.fixture(params=["tables", "neural", "own"])
def channel(request, tables):
    if request.param == "tables":
        return shaken(copy.deepcopy(tables), 1.0)
    if request.param == "own":
        return shaken(ByState(SYMBOLS), 1.0)
    torch.manual_seed(0)
    neural = nc.NeuralChannel(SYMBOLS, left=1, right=1, size=4)
    neural.tables.load_state_dict(tables.state_dict())
    return shaken(neural, 0.3)


PAIRS = [(clean, noisy) for clean in ("", "a", "ab", "aab", "bab") for noisy in strings("ab", 3)]


def test_log_prob_is_the_sum_over_all_edit_sequences(channel, backend):
    expected = [sum(path_probs(channel, *pair).values()) for pair in PAIRS]
    actual = channel.log_prob(*zip(*PAIRS, strict=True), backend=backend).exp()
    assert actual.tolist() == pytest.approx(expected, rel=1e-11)


def as_observed(path, clean):
    """A symbol that is substituted by itself cannot be told from a copy."""
    steps = [("copy" if a == "substitute" and y == clean[n] else a, n) for a, n, y in path]
    return tuple(steps[:-1])


def test_the_alignment_is_the_likeliest_sequence_with_its_posteriors(channel):
    for clean, noisy in PAIRS[::3]:
        observed = Counter()
        for path, prob in path_probs(channel, clean, noisy).items():
            observed[as_observed(path, clean)] += prob
        ((best, _),) = observed.most_common(1)
        edits = channel.align(clean, noisy)
        assert [edit.operation for edit in edits] == [action for action, _ in best]
        for edit, step in zip(edits, best, strict=True):
            if edit.operation in ("delete", "swap"):
                having = sum(prob for path, prob in observed.items() if step in path)
                assert edit.posterior == pytest.approx(having / observed.total())


def test_samples_have_the_enumerated_frequencies():
    channel = shaken(ByState(SYMBOLS), 1.0)
    with torch.no_grad():
        channel.logits[..., [5, 8]] = -50  # The unseen symbol, which samples cannot name.
    draws = 30_000
    seen = Counter(channel.sample(["bab"] * draws, seed=0))
    for noisy in strings("ab", 4):
        expected = draws * sum(path_probs(channel, "bab", noisy).values())
        assert abs(seen[noisy] - expected) < 4.5 * math.sqrt(expected) + 2


def test_gradients_pass_gradcheck(channel, backend):
    names = [name for name, _ in channel.named_parameters()]
    start = tuple(values.detach().clone().requires_grad_() for values in channel.parameters())

    class Scoring(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.channel = channel

        def forward(self):
            return self.channel.log_prob(["bab", "a"], ["abb", "ba"], backend=backend)

    def scores(*values):
        given = {f"channel.{name}": value for name, value in zip(names, values, strict=True)}
        return torch.func.functional_call(Scoring(), given, ())

    assert torch.autograd.gradcheck(scores, start, fast_mode=True)


@pytest.fixture(scope="module")
def rn_pairs():
    """Half of the m's become rn. Nothing else is ever inserted."""
    clean = random_strings("maeiors", [4, 5, 6, 7] * 150)
    return [(text, text.replace("m", "rn") if at % 2 else text) for at, text in enumerate(clean)]


def test_rn_for_m_is_learned_as_one_mistake(rn_pairs):
    remembering = nc.fit(rn_pairs, "context", overrides=["model.memory=true"], max_epochs=16)
    forgetting = nc.fit(rn_pairs, "context", max_epochs=8)
    outputs = ["same", "sarne", "sare", "sane", "samne", "sarme"]
    whole = remembering.log_prob(["same"] * 6, outputs).exp().tolist()
    assert whole[:2] == pytest.approx([0.5, 0.5], abs=0.12)
    assert sum(whole[2:]) < 0.02
    assert forgetting.log_prob(["same"] * 4, outputs[2:]).exp().sum() > 0.15


def test_a_deletion_and_an_insertion_never_stand_in_for_a_substitution(tables):
    assert tables.probabilities("ab", 1, "deleted").G["insert"] == 0
    assert tables.probabilities("ab", 1, "inserted").S["b"][""] == 0
    assert tables.probabilities("ab", 1, "substituted").G["insert"] > 0
    with pytest.raises(nc.InputError, match="must be one of unedited"):
        tables.probabilities("ab", 1, "swapped")


def test_the_confusion_matrix_has_the_rates_of_words_with_one_error_each():
    """Whether there has been an edit depends on the place in the word, which no window shows."""
    clean = random_strings("abc", [8] * 1500)
    pairs = [(text, text[: at % 8] + "x" + text[at % 8 + 1 :]) for at, text in enumerate(clean)]
    channel = nc.fit(pairs, "context", overrides=["model.memory=true"], max_epochs=4)
    assert channel.confusion_matrix()["a", "x"] == pytest.approx(1 / 8, abs=0.012)


def test_training_continues_with_new_symbols_and_the_old_counts(tables):
    more = nc.fit([("cdefg", "cdxfg")] * 3, init=tables, max_epochs=2)
    assert more.structure() == {"left": 1, "right": 1, "memory": True}
    assert more.align("cdefg", "cdxfg")[2][:3] == ("substitute", "e", "x")
    before, after = (each.log_prob(["abab"], ["aabb"]).item() for each in (tables, more))
    assert after == pytest.approx(before, abs=0.2)
    with pytest.raises(nc.InputError, match=r"model\.memory=True"):
        nc.fit([("a", "a")], init=tables, overrides=["model.memory=false"])


@pytest.mark.parametrize("smoothing", ["held_out", "add_k", "none"])
def test_each_smoothing_gives_a_channel_that_fits_its_pairs(rn_pairs, smoothing):
    options = {"max_epochs": 4, "overrides": ["model.memory=true", "model.left=0"]}
    channel = nc.fit(rn_pairs[:200], "context", smoothing=smoothing, **options)
    nats = [epoch["train_nats"] for epoch in channel.history]
    assert nats == sorted(nats, reverse=True)
    assert nats[-1] < nats[0] / 2


def test_a_file_without_memory_does_not_name_it():
    assert nc.ContextChannel("ab").structure() == {"left": 1, "right": 1}


def test_memory_is_refused_beside_a_count_of_insertions():
    class Both(ByState):
        def edit_scores(self, clean):
            return super().edit_scores(clean)._replace(G=nc.Poisson(0.1), swap=None)

    with pytest.raises(nc.InputError, match="both G and memory"):
        Both("ab").log_prob(["a"], ["a"])


@pytest.fixture(scope="module")
def always_wrong():
    """Each pair has exactly one error, as in a list of misspellings."""
    clean = random_strings("abcd", [5, 6] * 300)
    pairs = [
        (u, u[: at % 5] + "bcda"["abcd".index(u[at % 5])] + u[at % 5 + 1 :])
        for at, u in enumerate(clean)
    ]
    return nc.fit(pairs, "context", overrides=["model.memory=true"], max_epochs=4)


def test_correct_leaves_a_right_word_alone_although_the_channel_never_saw_one(always_wrong):
    recognizer = nc.Recognizer(always_wrong, ["abcda", "bbcda"])
    assert recognizer.recognize(["bbcda"])[0][0].clean == "abcda"  # The plain Bayes rule.
    assert recognizer.correct(["bbcda", "abdda"]) == ["bbcda", "abcda"]
    assert recognizer.changes(["bbcda"]) == [[]]


def test_running_text_takes_its_copies_from_the_markov_channel_only_then(always_wrong, rn_pairs):
    words = ["abcda", "ddcba"]
    markov = always_wrong.as_markov().log_prob(words, words).tolist()
    scores = PieceScores(always_wrong)
    assert scores.copies(words).tolist() == pytest.approx(markov)
    others = [text for text in strings("abcd", 5) if text != "abcda"]
    errors = np.exp(scores.errors(["abcda"] * len(others), others)).sum()
    assert errors + math.exp(markov[0]) == pytest.approx(1, abs=0.02)
    often_right = nc.fit(rn_pairs[:100], "context", overrides=["model.memory=true"], max_epochs=2)
    own = often_right.log_prob(["same"], ["same"]).tolist()
    assert PieceScores(often_right).copies(["same"]).tolist() == pytest.approx(own)


def test_training_sums_a_long_pair_in_a_band_that_widens_if_it_must(tables):
    (clean,) = random_strings(SYMBOLS, [300])
    (noisy,) = tables.sample([clean], seed=0)
    pairs = tables.tokenizer.encode_pairs([clean], [noisy])
    with torch.no_grad():
        banded = tables.encoded_log_prob(pairs, for_training=True).item()
        assert banded == pytest.approx(tables.encoded_log_prob(pairs).item(), abs=1e-6)
        # This one can only delete each a and insert b at the end, so it must stray far.
        strict = ByState(SYMBOLS)
        strict.logits.fill_(-math.inf)
        strict.logits[0, :, 1] = strict.logits[1:, :, 0] = strict.logits[3, :, 7] = 0
        far = strict.tokenizer.encode_pairs(["a" * 100], ["b" * 100])
        inserting = math.log(softmax([-1, 2])[0])
        expected = 100 * inserting + math.log(1 - math.exp(inserting))
        assert strict.encoded_log_prob(far, for_training=True).item() == pytest.approx(expected)
