"""What every channel promises: the library's own, and two that only the tests define."""

import copy
import json
import math
import pickle
from collections import Counter

import pytest
import torch
from conftest import MODELS
from own_channels import OWN_MODELS, WITH_MEMORY, fit_any
from samples import WORDS, random_strings, strings, typo_pairs

import noisychannel as nc
from noisychannel.channels import lookup


@pytest.fixture(params=[*MODELS, *OWN_MODELS, *WITH_MEMORY])
def model(request):
    return request.param


@pytest.fixture(scope="module")
def trained_with_memory():
    return {model: fit_any(typo_pairs(600), model, max_epochs=3) for model in WITH_MEMORY}


@pytest.fixture
def channel(trained, trained_own, trained_with_memory, model):
    return (trained | trained_own | trained_with_memory)[model]


@pytest.fixture(scope="module")
def binary():
    """Channels over a and b, with swaps in the data and few insertions."""
    clean = random_strings("ab", [1, 2, 3, 4, 5, 6] * 100)
    slips = [
        lambda u: u,
        lambda u: u[1::-1] + u[2:],
        lambda u: u[1:],
        lambda u: u.replace("aa", "ab"),
        lambda u: u,
    ]
    pairs = [(u, slips[at % 5](u) + "a" * (at % 37 == 0)) for at, u in enumerate(clean)]
    models = (*MODELS, *OWN_MODELS, *WITH_MEMORY)
    return {model: fit_any(pairs, model, max_epochs=4) for model in models}


@pytest.mark.parametrize("clean", ["", "a", "aa", "ab", "aba"])
def test_probabilities_sum_to_one_over_all_outputs(binary, model, clean, backend):
    outputs = strings("ab?", len(clean) + 5)  # The question mark stands for every unseen symbol.
    with torch.no_grad():
        probs = binary[model].log_prob([clean] * len(outputs), outputs, backend=backend).exp()
    longest = sum(
        p for p, y in zip(probs.tolist(), outputs, strict=True) if len(y) == len(outputs[-1])
    )
    assert 1 - longest - 1e-12 <= float(probs.sum()) <= 1 + 1e-12
    assert longest < 1e-4


def test_samples_follow_log_prob(binary, model):
    channel, draws = binary[model], 40_000
    seen = Counter(channel.sample(["abab"] * draws, seed=0))
    probs = channel.log_prob(["abab"] * len(seen), list(seen)).exp().tolist()
    assert sum(probs) > 0.995
    for count, p in zip(seen.values(), probs, strict=True):
        assert abs(count - draws * p) < 4.5 * math.sqrt(draws * p) + 2


def test_sampling_is_seeded_and_leaves_the_global_generator_alone(channel):
    state = torch.get_rng_state()
    assert (
        channel.sample(["water"] * 50, seed=1)
        == channel.sample(["water"] * 50, seed=1)
        != channel.sample(["water"] * 50)
    )
    assert torch.equal(state, torch.get_rng_state())
    assert isinstance(channel.sample([list("water")])[0], list)


def test_each_score_and_gradient_in_a_mixed_batch_is_that_of_the_pair_alone(channel, backend):
    clean = ["", "the", "ox", "", *random_strings("aehrst", [200])]
    noisy = ["", "teh", "", "ox", *channel.sample(clean[-1:], seed=0)]
    scores = channel.log_prob(clean, noisy, backend=backend)
    for at, pair in enumerate(zip(clean, noisy, strict=True)):
        alone = channel.log_prob(*([text] for text in pair))[0]
        assert scores[at].item() == pytest.approx(alone.item(), abs=1e-9)
        gradients = (
            torch.autograd.grad(s, list(channel.parameters()), retain_graph=True)
            for s in (scores[at], alone)
        )
        torch.testing.assert_close(*gradients, rtol=1e-7, atol=1e-9)


def test_gradients_match_finite_differences(channel, backend):
    channel = copy.deepcopy(channel)

    def total():
        return channel.log_prob(["water", "é"], ["wetar", "éé"], backend=backend).sum()

    total().backward()
    for parameter in channel.parameters():
        at, values = parameter.grad.abs().argmax(), parameter.data.view(-1)
        with torch.no_grad():
            values[at] += 1e-6
            above = total()
            values[at] -= 2e-6
            assert float(parameter.grad.view(-1)[at]) == pytest.approx(
                float(above - total()) / 2e-6, abs=1e-6
            )
            values[at] += 1e-6


def test_scores_are_the_same_with_and_without_gradients(channel):
    pairs = list(zip(*typo_pairs(50, seed=1), strict=True))
    with torch.no_grad():
        plain = channel.log_prob(*pairs)
    torch.testing.assert_close(plain, channel.log_prob(*pairs), rtol=1e-12, atol=0)


def test_expected_counts_account_for_every_symbol(channel, backend):
    clean, noisy = zip(*typo_pairs(40, seed=1), ("é", "éü"), strict=True)
    counts = channel.expected_counts(clean, noisy, backend=backend)
    both = counts.substitution.sum() + 2 * counts.swap.sum()
    assert float(both + counts.deletion.sum()) == pytest.approx(len("".join(clean)))
    assert float(both + counts.insertion.sum()) == pytest.approx(len("".join(noisy)))


def test_alignments_spell_both_strings(channel):
    pairs = [*typo_pairs(40, seed=1), ("", ""), ("", "ox"), ("café", "cafe")]
    for (clean, noisy), edits in zip(
        pairs, channel.align_all(*zip(*pairs, strict=True)), strict=True
    ):
        assert ("".join(e.clean for e in edits), "".join(e.noisy for e in edits)) == (clean, noisy)
        assert all(0 < edit.posterior <= 1 for edit in edits)
    assert [edit[:3] for edit in channel.align("ox", "")] == [
        ("delete", "o", ""),
        ("delete", "x", ""),
    ]


def test_batches_that_are_cut_into_pieces_give_the_same_answers(channel, monkeypatch):
    pairs = list(zip(*typo_pairs(30, seed=1), strict=True))
    counts, aligned = channel.expected_counts(*pairs), channel.align_all(*pairs)
    monkeypatch.setattr(lookup, "TABLE_CELLS", 300)
    torch.testing.assert_close(channel.expected_counts(*pairs)[:5], counts[:5])
    assert [[e[:3] for e in edits] for edits in channel.align_all(*pairs)] == [
        [e[:3] for e in edits] for edits in aligned
    ]
    assert len(channel.sample(pairs[0])) == 30


@pytest.mark.parametrize("smoothing", ["deleted", "add_k"])
def test_an_unseen_symbol_is_finite_and_usually_copied(model, smoothing):
    channel = fit_any(typo_pairs(200), model, smoothing=smoothing, max_epochs=2)
    copied, replaced, noise = channel.log_prob(
        ["café", "café", "garden"], ["café", "cafü", "gar.en"]
    ).tolist()
    assert copied > replaced > -math.inf
    assert noise > -math.inf
    samples = channel.sample(["é"] * 300, seed=0)
    assert sum("é" in sample for sample in samples) > 120
    assert set("".join(samples)) <= {"é", *channel.noisy_symbols}


def test_composed_and_decomposed_accents_are_one_string(channel):
    scores = channel.log_prob(["na\u00efve", "nai\u0308ve"], ["nai\u0308ve", "na\u00efve"])
    assert scores[0] == scores[1]
    assert [edit.operation for edit in channel.align("nai\u0308ve", "na\u00efve")] == ["copy"] * 5


def test_other_scripts_and_different_alphabets(model):
    table = dict(zip("abcdeß未", "абцдеB🙂", strict=True))
    clean = random_strings(list(table), [2, 3, 4, 5] * 50)
    channel = fit_any(
        [(word, word.translate(str.maketrans(table))) for word in clean], model, max_epochs=8
    )
    matrix = channel.confusion_matrix()
    assert matrix.noisy == tuple(sorted(table.values()))
    assert all(matrix[symbol, image] > 0.9 for symbol, image in table.items())
    assert matrix.values.sum(axis=1) == pytest.approx(1)


def test_tokens_as_lists_or_split_on_spaces(model):
    channel = fit_any(
        [(["the", "cat"], ["teh", "cat"]), (["a", "cat"], ["cat"])] * 5, model, max_epochs=2
    )
    assert channel.clean_symbols == ("a", "cat", "the")
    assert channel.log_prob([["the", "cat"]], [["teh"]]) == channel.log_prob(["the  cat"], ["teh"])


def test_float32_and_empty_batches(channel, backend):
    single = copy.deepcopy(channel).float().log_prob(["water"], ["weter"], backend=backend)
    assert single.dtype == torch.float32
    assert single.item() == pytest.approx(channel.log_prob(["water"], ["weter"]).item(), rel=1e-5)
    assert channel.log_prob([], [], backend=backend).shape == (0,)
    assert channel.sample([]) == channel.align_all([], []) == []


def test_a_saved_channel_comes_back_as_its_own_class_with_the_same_answers(channel, tmp_path):
    channel.save(tmp_path / "model")
    loaded = nc.load(tmp_path / "model")
    pairs = list(zip(*typo_pairs(20, seed=1), ("é", "ü"), strict=True))
    assert type(loaded) is type(channel)
    assert torch.equal(loaded.log_prob(*pairs), channel.log_prob(*pairs))
    assert loaded.confusion_matrix().to_dict() == channel.confusion_matrix().to_dict()


def test_the_labelled_probabilities_at_each_position_multiply_to_log_prob(binary, model):
    """Deleting all of a string is the only way to the empty one."""
    channel = binary[model]
    states = ["unedited", "deleted", "deleted", "deleted"]
    places = [channel.probabilities("aba", *place) for place in enumerate(states)]
    deletions = math.prod(place.S[symbol][""] for place, symbol in zip(places, "aba", strict=False))
    if model in ("mstar", "bursty"):
        no_insertion = places[0].G[0]
    else:
        no_insertion = math.prod(place.G["move"] for place in places)
    expected = channel.log_prob(["aba"], [""]).exp().item()
    assert deletions * no_insertion == pytest.approx(expected, rel=0.02)  # Unseen symbols have 2%.
    assert places[3].S == {}


def test_the_average_probabilities_are_distributions_over_the_symbols_alone(channel):
    G, Q, S = channel.probabilities()
    assert list(S) == sorted(channel.clean_symbols)
    assert list(Q) == sorted(channel.noisy_symbols)
    assert all(set(row) == {*Q, ""} for row in S.values())
    assert [sum(row.values()) for row in (G, Q, *S.values())] == pytest.approx([1] * (len(S) + 2))


def test_the_confusion_matrix_and_the_nearest_markov_channel_match_samples(binary, model):
    """Each edit is as frequent as in what the channel makes of text like that of training."""
    channel = binary[model]
    # M*'s insertions are matched at the mean length, which is 3.5.
    clean = random_strings(
        "ab", [4] * 10_000 if model == "mstar" else [*range(1, 7)] * 2000, seed=1
    )
    counts = channel.expected_counts(clean, channel.sample(clean, seed=0))
    swaps = float(counts.swap.sum())  # In two letters, each swap turns one a into b.
    substitutions = float(counts.substitution[0, 1])
    uses = "".join(clean).count("a")
    matrix = channel.confusion_matrix()
    assert matrix["a", "b"] == pytest.approx((substitutions + swaps) / uses, abs=0.015)
    assert matrix["a", ""] == pytest.approx(float(counts.deletion[0]) / uses, abs=0.015)
    markov = channel.as_markov()
    insertions = float(counts.insertion.sum())
    gaps = len("".join(clean)) + len(clean)
    assert markov.insert == pytest.approx(insertions / (insertions + gaps), abs=0.004)
    assert markov.confusion_matrix().values == pytest.approx(matrix.values)


def test_nothing_but_the_counts_themselves_depends_on_the_stored_counts(channel, tmp_path):
    bare = copy.deepcopy(channel)
    bare.training_counts = None
    for each, name in ((channel, "whole.json"), (bare, "bare.json")):
        nc.export(each, tmp_path / name)
    assert (tmp_path / "bare.json").read_bytes() == (tmp_path / "whole.json").read_bytes()
    assert torch.equal(bare.as_markov().S, channel.as_markov().S)
    with pytest.raises(nc.InputError, match="no counts"):
        bare.confusion_matrix(counts=True)


def untrained_like(channel):
    return type(channel)("ab", **channel.structure())


@pytest.mark.parametrize("was_fitted", [False, True])
def test_matrices_exports_and_searches_follow_a_users_own_training(
    binary, model, was_fitted, tmp_path
):
    channel = copy.deepcopy(binary[model]) if was_fitted else untrained_like(binary[model])
    clean = strings("ab", 3)
    noisy = [text.replace("a", "b") for text in clean]
    optimizer = torch.optim.Adam(channel.parameters(), 0.2)
    for _ in range(80):
        optimizer.zero_grad()
        (-channel(clean, noisy).sum()).backward()
        optimizer.step()
    assert channel.log_prob(["a"], ["b"]).exp() > 0.9
    assert channel.confusion_matrix()["a", "b"] > 0.85
    nc.export(channel, tmp_path / "export.json")
    exported = json.loads((tmp_path / "export.json").read_text())
    assert exported["S"]["a"]["b"] > 0.85
    assert exported["confusions"][0]["rate"] > 0.3
    either = nc.Automaton.from_arcs([(0, "a", 1, 0.6), (0, "b", 1, 0.4)], {1: 1.0})
    assert nc.AutomatonParser(channel, either).parse(["b"])[0][0].clean == "a"


def one_word_sources(word):
    arcs = [(at, symbol, at + 1, 1.0) for at, symbol in enumerate(word)]
    return {
        "lexicon": [word],
        "grammar": nc.Grammar(f"S -> '{word}' [1.0]"),
        "automaton": nc.Automaton.from_arcs(arcs, {len(word): 1.0}),
    }


def test_every_kind_of_source_gives_the_channels_own_score(channel):
    expected = channel.log_prob(["letter"], ["leter"]).item()
    for source in one_word_sources("letter").values():
        ((best,),) = nc.Recognizer(channel, source).recognize(["leter"])
        assert (best.clean, best.log_prob) == ("letter", pytest.approx(expected))


def test_classes_with_the_same_language_are_equally_likely(channel):
    posteriors = nc.Classifier(one_word_sources("letter"), channel).posteriors(["leter"])
    assert posteriors.tolist() == [pytest.approx([1 / 3] * 3)]


def test_recognition_agrees_with_scoring_every_word(channel):
    queries = [noisy for _, noisy in typo_pairs(30, seed=1)]
    found = nc.Recognizer(channel, WORDS).recognize(queries)
    for query, (best,) in zip(queries, found, strict=True):
        scores = channel.log_prob(WORDS, [query] * len(WORDS)).detach()
        assert best.log_prob == pytest.approx(float(scores.max()) - math.log(len(WORDS)))
        assert best.posterior == pytest.approx(float(scores.softmax(0).max()), abs=0.02)


def test_a_channel_survives_pickling(channel):
    assert pickle.loads(pickle.dumps(channel)).log_prob(["the"], ["teh"]) == channel.log_prob(
        ["the"], ["teh"]
    )


@pytest.mark.parametrize(
    ("clean", "noisy", "message"),
    [
        ("ab", "ba", "list of strings"),
        (["a"], ["a", "b"], "1 clean strings and 2"),
        ([None], ["a"], "expected a string"),
        (["a" * 50_001], [""], "limit is 50,000"),
    ],
)
def test_mistaken_arguments_are_named(channel, clean, noisy, message):
    with pytest.raises(nc.InputError, match=message):
        channel.log_prob(clean, noisy)
