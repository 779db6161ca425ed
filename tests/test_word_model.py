import math
import random
from pathlib import Path

import pytest
from careful_text import WORDS_ARPA
from samples import WORDS, strings

import noisychannel as nc
from noisychannel.sources.word_training import word_model_of_automaton, word_model_of_pairs


def sentences(words, count=300):
    """Each word is usually followed by the next in the list."""
    generator = random.Random(0)
    lines = []
    for _ in range(count):
        at = generator.randrange(len(words))
        steps = generator.choices([1, 2, 3], [8, 1, 1], k=generator.randrange(1, 6))
        lines.append(" ".join(words[(at := at + step) % len(words)] for step in steps) + ".")
    return lines


def next_word_probs(model, context, words):
    """By the chain rule."""
    automaton = model.automaton
    before = automaton_prefix(automaton, context)
    return [math.exp(automaton_prefix(automaton, [*context, word]) - before) for word in words]


def automaton_prefix(automaton, words):
    """ln Pr of some first words, by following arcs and back-offs one at a time."""
    arcs = {
        (source, symbol): (target, log_prob)
        for source, symbol, target, log_prob in zip(*automaton.arcs, strict=True)
    }
    state = automaton.start
    total = 0.0
    for word in words:
        if word == "</s>":
            return total + automaton.states.final[state]
        known = word in automaton.symbols
        symbol = automaton.symbols.index(word) if known else automaton.unknown_id
        while (state, symbol) not in arcs:
            total += automaton.states.log_backoff[state]
            state = automaton.states.backoff[state]
        state, log_prob = arcs[state, symbol]
        total += log_prob
    return total


SMALL = ["a", "ab", "ba", "bb", "aab"]
MODELS = {
    "text": lambda: nc.fit_word_model(sentences(SMALL)),
    "text and lexicon": lambda: nc.fit_word_model(sentences(SMALL), 2, lexicon={"bab": 3, "a": 1}),
    "lexicon": lambda: nc.fit_word_model(lexicon=SMALL),
    "pairs": lambda: word_model_of_pairs(nc.Lexicon(SMALL), {("a", "ab"): 50, ("a", "bb"): 9}),
}


@pytest.mark.parametrize("context", [[], ["a"], ["a", "ab"], ["unknown", "bb"]])
@pytest.mark.parametrize("kind", MODELS)
def test_the_next_word_sums_to_one(kind, context):
    model = MODELS[kind]()
    outcomes = [*model.automaton.symbols, "unknown", "</s>"]
    assert sum(next_word_probs(model, context, outcomes)) == pytest.approx(1)


@pytest.mark.parametrize("kind", MODELS)
def test_a_text_scores_as_its_sentences_in_lower_case(kind):
    model = MODELS[kind]()
    parts = (["a", "ab", "ba", "</s>"], ["bb", "</s>"])
    expected = sum(automaton_prefix(model.automaton, part) for part in parts)
    assert model.log_prob(["A ab BA! Bb"]).item() == pytest.approx(expected)


def test_the_spellings_of_unknown_words_share_their_class():
    known = strings("ab", 4)[1::2]  # Those of four letters make compounds of eight.
    model = nc.fit_word_model(lexicon=known)
    # c stands for each of the 30 letters that the vocabulary is taken to lack.
    others = [word for word in strings("abc", 9) if word not in known]
    scores = zip(others, model.unknown_log_probs(others), strict=True)
    assert 0.9 < sum(30 ** word.count("c") * math.exp(score) for word, score in scores) <= 1.01


def test_an_unknown_word_that_is_spelled_like_the_others_is_likelier():
    like, unlike = nc.fit_word_model(lexicon=WORDS).log_prob(["thound", "dnuoht"])
    assert like > unlike > -math.inf


def test_a_lexicons_counts_rank_the_words_that_the_text_lacks():
    model = nc.fit_word_model(
        [*sentences(WORDS), "The zebra."], lexicon={"zebra": 1, "otter": 1000, "okapi": 10}
    )
    otter, okapi, unlisted = model.log_prob(["otter", "okapi", "okapo"])
    assert otter - okapi == pytest.approx(math.log(100), abs=0.5)
    assert okapi > unlisted


def test_context_lowers_the_held_out_perplexity():
    lines = sentences(WORDS, 1200)
    scores = [nc.fit_word_model(lines[200:], order).log_prob(lines[:200]).sum() for order in (1, 2)]
    assert scores[1] > 0.6 * scores[0]


def test_wrapping_a_text_does_not_change_its_model():
    lines = [line.capitalize() for line in sentences(WORDS)]
    wrapped = " ".join(lines).replace("e ", "e\n").replace("mother", "mo-\nther").split("\n")
    scores = [nc.fit_word_model(text).log_prob(lines[:20]).tolist() for text in (lines, wrapped)]
    assert scores[0] == pytest.approx(scores[1])


def test_a_name_is_corrected_with_its_capital(trained):
    model = nc.fit_word_model([f"We saw Manchester {word}." for word in WORDS])
    answer = nc.Recognizer(trained["markov"], model).correct(["we saw manchestr again"])
    assert answer == ["we saw Manchester again"]


def test_an_arpa_file_keeps_its_probabilities(write):
    model = word_model_of_automaton(nc.read_automaton(write("words.arpa", WORDS_ARPA)))
    listed, backed_off, unknown = (
        model.log_prob(["How are you?", "sure", "yow"]) / math.log(10)
    ).tolist()
    assert listed == pytest.approx(-0.2 - 0.05 - 0.05 - 0.2)
    assert backed_off == pytest.approx(-0.5 - 0.8 - 1.0 - 0.8)
    assert unknown > -20


def test_a_vocabulary_may_be_larger_than_an_alphabet(tmp_path):
    words = strings("abcdefgh", 5)[1:]
    nc.fit_word_model([" ".join(words[:100])], lexicon=words).save(tmp_path / "lm")
    assert len(nc.load(tmp_path / "lm")) == len(words) > 20_000


def test_the_command_writes_what_python_fits(run, write, tmp_path):
    lines = sentences(WORDS)
    lexicon = write("words.txt", "zebra 7\notter 2\n")
    text = write("text.txt", "\n".join(lines))
    status, _, err = run("train-lm", text, "--words", "--lexicon", lexicon, "--out", tmp_path / "m")
    assert (status, "order 3" in err) == (0, True)
    expected = nc.fit_word_model(lines, lexicon={"zebra": 7, "otter": 2})
    queries = [*lines[:5], "a zebra, an okapi"]
    assert nc.load(tmp_path / "m").log_prob(queries).equal(expected.log_prob(queries))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("12 34 ...", ["--words"], "no words"),
        ("a b", ["--words", "--tokens"], "--tokens"),
        ("a b", ["--lexicon", "text.txt"], "--words"),
    ],
)
def test_the_command_refuses_what_makes_no_word_model(
    run, write, monkeypatch, text, options, cause
):
    monkeypatch.chdir(write("text.txt", text).parent)
    status, _, err = run("train-lm", "text.txt", *options, "--out", "lm")
    assert (status, cause in err, Path("lm").exists()) == (2, True, False)
