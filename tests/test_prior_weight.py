"""The prior weight that training chooses, and where it then applies."""

import json
import math
import random

import pytest
import torch
from own_channels import BurstyChannel
from samples import WORDS, as_tsv, strings, typo_pairs

import noisychannel as nc
from noisychannel.recognition import searches
from noisychannel.training import pipeline, weight_choice
from noisychannel.training.intended_use import IntendedUse
from noisychannel.training.memorised import has_memorised

LETTERS = "abcd"
KEPT = 0.85
CHANNEL = nc.MarkovChannel.from_probs(
    0.0,
    dict.fromkeys(LETTERS, 0.25),
    {u: {y: KEPT if y == u else (1 - KEPT) / 3 for y in LETTERS} for u in LETTERS},
)
LETTER_PROBS = dict(zip(LETTERS, (0.55, 0.25, 0.15, 0.05), strict=True))
CODES = {
    code: math.prod(LETTER_PROBS[letter] for letter in code)
    for code in strings(LETTERS, 4)
    if len(code) == 4
}


def garbled_codes(count, seed=0):
    clean = random.Random(seed).choices(list(CODES), CODES.values(), k=count)
    return nc.Pairs(clean, CHANNEL.sample(clean, seed), [1.0] * count)


def raised(probs, power):
    total = sum(prob**power for prob in probs.values())
    return {key: prob**power / total for key, prob in probs.items()}


def automaton(power):
    letters = raised(LETTER_PROBS, power).items()
    arcs = [(at, letter, at + 1, prob) for at in range(4) for letter, prob in letters]
    return nc.Automaton.from_arcs(arcs, {4: 1.0})


def grammar(power):
    letters = " | ".join(f"'{u}' [{p:.12f}]" for u, p in raised(LETTER_PROBS, power).items())
    return nc.Grammar(f"S -> L L L L [1.0]\nL -> {letters}")


def chosen(pairs, source, channel=CHANNEL):
    return weight_choice.choose_prior_weight(channel, pairs, IntendedUse(source))


def with_weight(channel, **settings):
    copy = channel.working_copy()
    copy.settings |= settings
    return copy


@pytest.mark.parametrize("make", [lambda power: raised(CODES, power), automaton, grammar])
def test_the_weight_undoes_a_power_on_the_true_source(make):
    assert chosen(garbled_codes(400), make(2)) == pytest.approx(0.5, abs=0.11)


def test_a_true_source_keeps_a_weight_near_1_and_a_timid_one_gets_more():
    pairs = garbled_codes(400)
    assert chosen(pairs, CODES) == pytest.approx(1, abs=0.16)
    assert chosen(pairs, raised(CODES, 0.5)) > 1.35


def test_a_list_without_counts_gets_1():
    assert chosen(garbled_codes(50), list(CODES)) == 1


def test_strings_that_the_source_lacks_do_not_move_the_weight():
    source = {code: prob for code, prob in raised(CODES, 2).items() if "d" not in code}
    pairs = garbled_codes(200)
    inside = nc.Pairs(*zip(*((u, y, 1.0) for u, y in pairs if u in source), strict=True))
    assert len(inside) < len(pairs)
    assert chosen(pairs, source) == chosen(inside, source)


def test_huge_counts_are_not_more_evidence():
    pairs = garbled_codes(30)
    source = raised(CODES, 2)
    heavy = nc.Pairs(pairs.clean, pairs.noisy, [1e6] * len(pairs))
    assert chosen(heavy, source) == chosen(pairs, source)


def sentences(count, seed):
    generator = random.Random(seed)
    return [" ".join(generator.choices(WORDS, k=6)) for _ in range(count)]


def with_a_typo_each(lines):
    return nc.Pairs(lines, [line[1] + line[0] + line[2:] for line in lines], [1.0] * len(lines))


@pytest.mark.parametrize(
    ("lines_mended", "expected"),
    [
        ({0.8: 20, 0.65: 30, 0.5: 25}, 0.65),
        ({1.2: 15}, 1.2),
        ({0.8: 2, 1.2: 1}, 1),  # That could be chance.
    ],
)
def test_running_text_gets_the_weight_that_clearly_leaves_the_fewest_errors(
    lines_mended, expected, trained, monkeypatch
):
    pairs = with_a_typo_each(sentences(40, seed=0))

    def correct(recognizer, noisy, min_confidence):
        mended = lines_mended.get(recognizer.prior_weight, 0)
        return pairs.clean[:mended] + noisy[mended:]

    monkeypatch.setattr(nc.Recognizer, "correct", correct)
    source = nc.fit_ngram(sentences(40, seed=1), 4)
    assert chosen(pairs, source, trained["markov"]) == expected


@pytest.mark.parametrize("learn", [nc.fit_word_model, lambda lines: nc.fit_ngram(lines, 5)])
def test_a_source_that_learned_from_the_validation_lines_is_found_out(learn, trained):
    pairs = with_a_typo_each(sentences(30, seed=0))
    others = sentences(60, seed=1)
    channel = trained["markov"]
    assert not has_memorised(learn(others), channel.tokenizer, pairs)
    with pytest.raises(weight_choice.NoEvidence, match="own clean strings"):
        chosen(pairs, learn(others + pairs.clean), channel)


def test_a_model_that_has_every_ngram_is_not_taken_to_have_memorised():
    assert not has_memorised(nc.fit_ngram(list(CODES), 2), CHANNEL.tokenizer, garbled_codes(50))


@pytest.mark.parametrize(
    ("pairs", "source", "validation", "reason"),
    [
        (typo_pairs(50), WORDS, None, "no validation pairs"),
        (typo_pairs(150), ["zebra"], 0.4, "only 0 of"),
        (typo_pairs(150), nc.word_loop(nc.Lexicon(WORDS)), 0.4, "single wrong words"),
    ],
)
def test_pairs_that_tell_nothing_leave_1_and_a_warning(pairs, source, validation, reason):
    with pytest.warns(nc.InputWarning, match=f"prior weight stays 1: .*{reason}"):
        channel = nc.fit(pairs, "markov", max_epochs=1, validation=validation, source=source)
    assert "prior_weight" not in channel.settings


@pytest.fixture
def judged(monkeypatch):
    """The channel and the pairs of each choice."""
    calls = []

    def choose(channel, pairs, use):
        calls.append((channel, pairs))
        return 0.5

    monkeypatch.setattr(pipeline, "choose_prior_weight", choose)
    return calls


@pytest.mark.parametrize(
    ("options", "resumed_with"),
    [
        ({"model": "markov"}, None),
        ({"model": "context", "method": "gradient"}, None),
        ({"model": BurstyChannel, "method": "gradient"}, None),
        ({"model": "markov", "max_epochs": 2}, {"max_steps": 1}),
    ],
    ids=["em", "gradient", "own", "resumed and cut short"],
)
@pytest.mark.filterwarnings("ignore:.*ended training inside")
def test_the_weight_is_chosen_with_a_channel_that_the_validation_pairs_have_not_touched(
    options, resumed_with, judged, tmp_path
):
    def train(pairs, name):
        all_options = {"max_epochs": 1, "validation": 0.3, "source": CODES} | options
        if resumed_with:
            nc.fit(pairs, **all_options, checkpoint=tmp_path / name)
            all_options |= {"checkpoint": tmp_path / name, "trainer": resumed_with}
        nc.fit(pairs, **all_options)
        return judged[-1]

    pairs = garbled_codes(16)
    first, held_out = train(pairs, "first")
    second, _ = train([(u, y[::-1] + "a" if u in held_out.clean else y) for u, y in pairs], "next")
    scores = [channel.log_prob(pairs.clean, pairs.noisy) for channel in (first, second)]
    torch.testing.assert_close(*scores, rtol=0, atol=1e-12)


def test_a_source_changes_nothing_but_the_weight(judged):
    pairs = garbled_codes(60)
    plain, weighted = (
        nc.fit(pairs, "markov", max_epochs=2, validation=0.3, source=source)
        for source in (None, iter(CODES))
    )
    assert (plain.prior_weight, weighted.prior_weight) == (1, 0.5)
    assert torch.equal(*(one.log_prob(pairs.clean, pairs.noisy) for one in (plain, weighted)))


def test_the_commands_choose_remember_use_and_override_the_weight(run, write, tmp_path):
    pairs = write("pairs.tsv", as_tsv(garbled_codes(1200)))
    counts = "".join(f"{code} {round(1e12 * p)}\n" for code, p in raised(CODES, 2).items())
    source = ("--lexicon", write("codes.txt", counts))
    model = tmp_path / "model"
    status, _, err = run(
        "train", pairs, "model=markov", *source, "trainer.max_epochs=2", "--out", model
    )
    weight = nc.load(model).prior_weight
    assert status == 0
    assert weight < 0.8
    assert f"prior weight {weight} for any lexicon" in err

    few = write("few.tsv", as_tsv(garbled_codes(20, seed=1)))
    for flags, used in [((), weight), (("--prior-weight", 1), 1)]:
        report = json.loads(run("evaluate", model, few, *source, *flags, "--json")[1])
        assert report["prior_weight"] == used
    top = ("correct", model, write("text.txt", "dcab\n"), *source, "--top", 2)
    assert run(*top) == run(*top, "--prior-weight", weight) != run(*top, "--prior-weight", 1)

    again = ("train", few, "--init", model, "--out", tmp_path / "next", "trainer.max_epochs=0")
    assert f"prior weight {weight} for any lexicon" in run(*again)[2]
    assert run(*again, "--prior-weight", 2)[2].endswith("prior weight 2\n")


def test_a_remembered_weight_is_the_default_for_its_own_kind_of_source():
    channel = with_weight(CHANNEL, prior_weight=0.5, prior_weight_for="lexicon")
    ((best,),) = nc.Recognizer(channel, CODES).recognize(["aaaa"])
    assert best.log_prob == pytest.approx(4 * (0.5 * math.log(0.55) + math.log(KEPT)))
    assert nc.Recognizer(channel, CODES, 1.0).prior_weight == 1
    assert nc.Recognizer(channel, automaton(1)).prior_weight == 1
    assert nc.Recognizer(channel, CODES, open=True).prior_weight == 1
    assert nc.Recognizer(with_weight(CHANNEL, prior_weight=0.5), automaton(1)).prior_weight == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": []}, "no words"),
        ({"source": automaton(1), "source_options": {"open": True}}, "a lexicon"),
        ({"source": nc.Grammar("S -> 'a' [1.0]"), "source_options": {"prior_weight": 0}}, "above"),
        ({"source": CODES, "source_options": {"min_confidence": 2}}, "from 0 to 1"),
        ({"source": CODES, "source_options": {"bean": 1}}, "takes prior_weight, beam"),
        ({"source_options": {"open": True}}, "--open needs a source"),
        ({"source_options": {"prior_weight": -1}}, "0 or more"),
        ({"overrides": ["+prior_weight=-1"]}, "--prior-weight"),
    ],
)
def test_a_bad_source_is_refused_before_training(options, message, monkeypatch):
    monkeypatch.delattr(pipeline.stages, "run_stages")
    with pytest.raises(nc.InputError, match=message):
        nc.fit(garbled_codes(5), **options)


def test_train_does_not_overwrite_its_source(run, write):
    words = write("words.txt", "\n".join(WORDS))
    pairs = write("pairs.tsv", as_tsv(typo_pairs(5)))
    assert "also an input" in run("train", pairs, "--lexicon", words, "--out", words)[2]


@pytest.mark.parametrize("weight", [-0.1, math.nan, math.inf, 10**400, "0.7", None, True, [1]])
def test_a_damaged_weight_is_refused_on_loading(weight, tmp_path):
    with_weight(CHANNEL, prior_weight=weight).save(tmp_path / "model")
    with pytest.raises(nc.InputError, match=r"damaged.*prior weight"):
        nc.load(tmp_path / "model")


def test_correcting_with_capitals_in_the_lexicon_builds_one_index(trained, monkeypatch):
    built = []
    build = searches.LexiconSearch
    monkeypatch.setattr(searches, "LexiconSearch", lambda *given: built.append(1) or build(*given))
    assert nc.Recognizer(trained["markov"], ["Paris", "water"]).correct(["pariss"]) == ["Paris"]
    assert len(built) == 1


def test_running_text_has_no_ranking_of_lines(trained):
    with pytest.raises(nc.InputError, match="no ranking"):
        nc.Recognizer(trained["markov"], WORDS, open=True).corrector().ranked(["watre"], 2)
