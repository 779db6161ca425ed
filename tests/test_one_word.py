"""Correction where each line is one word of a lexicon."""

import pytest
from careful_text import ONE_WORD

import noisychannel as nc


@pytest.fixture(scope="module")
def lexicon():
    return nc.demo_data().lexicon


@pytest.mark.parametrize("is_open", [False, True])
def test_case_and_non_words_are_kept(typos, lexicon, is_open):
    answers = nc.Recognizer(typos, lexicon, open=is_open).correct(ONE_WORD)
    assert dict(zip(ONE_WORD, answers, strict=True)) == ONE_WORD


def test_only_an_open_lexicon_leaves_a_word_that_it_lacks(typos, lexicon):
    words = ["tensorflow", "seperate"]
    assert nc.Recognizer(typos, lexicon, open=True).correct(words) == ["tensorflow", "separate"]
    assert nc.Recognizer(typos, lexicon).correct(words)[0] in lexicon


@pytest.mark.parametrize("line", ["it is so", "we hope that you are well", "word " * 50])
def test_a_sentence_is_never_replaced_by_a_word(typos, lexicon, line):
    with pytest.warns(nc.InputWarning, match="--running-text"):
        assert nc.Recognizer(typos, lexicon).correct([line]) == [line]


def test_a_stray_space_and_a_listed_phrase_are_still_corrected(typos):
    recognizer = nc.Recognizer(typos, ["football", "New York", "McDonald"])
    noisy = ["foot ball", "New Yrok", "NEW YROK", "McDonlad", "mcdonlad"]
    assert recognizer.correct(noisy) == ["football", "New York", "NEW YORK", "McDonald", "McDonald"]


def test_recognize_stays_the_plain_rule(typos):
    [[best]] = nc.Recognizer(typos, ["receive", "jazz"]).recognize(["2024"])
    assert best.clean in ("receive", "jazz")


def test_a_change_is_the_whole_word_in_its_own_case(typos, lexicon):
    [[change], nothing] = nc.Recognizer(typos, lexicon).changes(["(Recieve)", "Paris"])
    assert (change[:3], nothing) == ((1, "Recieve", "Receive"), [])


def test_keep_protects_a_word(typos, lexicon):
    recognizer = nc.Recognizer(typos, lexicon, keep="^rec.*")
    noisy = ["recieve", list("recieve"), "rceieve"]
    assert recognizer.correct(noisy) == ["recieve", list("recieve"), "receive"]


def test_repeated_lexicons_are_merged(demo, run, write):
    lists = ["--lexicon", write("a.txt", "receive 5\n"), "--lexicon", write("b.txt", "separate\n")]
    model = demo.folder / "context.safetensors"
    out = run("correct", model, write("in.txt", "recieve\nseperate"), *lists)[1]
    assert out == "receive\nseparate\n"


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (["word"], {"error_rate": 0.1}, "--running-text"),
        (nc.Grammar("S -> 'a' [1.0]"), {"open": True}, "is for a lexicon"),
        (["word"], {"open": True, "error_rate": "high"}, "from 0 to 1"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(typos, source, options, cause):
    with pytest.raises(nc.InputError, match=cause):
        nc.Recognizer(typos, source, **options)


def test_entries_with_capitals_are_found_by_a_channel_that_knows_none(typos):
    recognizer = nc.Recognizer(typos, ["NASA", "iPhone", "the", "etc."])
    noisy = ["nasa", "nsaa", "Iphoen", "Teh", "etc.", "ect."]
    assert recognizer.correct(noisy) == ["nasa", "NASA", "iPhone", "The", "etc.", "etc."]


def test_a_word_with_one_stray_symbol_or_space_is_still_a_word(typos, lexicon):
    noisy = ["gar.en", "h3llo", "foot balll", "recie ve"]
    answers = nc.Recognizer(typos, lexicon).correct(noisy)
    assert answers == ["garden", "hello", "football", "receive"]


def test_a_channel_that_errs_in_digits_and_marks_leaves_numbers_and_punctuation():
    words = ["house", "hill", "loss", "so"]
    pairs = [(word, word.replace("l", "1").replace("o", "0").replace("e", ",")) for word in words]
    recognizer = nc.Recognizer(nc.fit(pairs * 10, "markov", max_epochs=3), words)
    noisy = ["1010", ",", "hi11,", "s0"]
    assert recognizer.correct(noisy) == ["1010", ",", "hill,", "so"]


@pytest.mark.parametrize(
    ("source", "noisy", "clean"),
    [
        (["90210", "10001"], "90211", "90210"),
        (["+-+-", "----"], "+-++", "+-+-"),
        (["john@example.org"], "jhon@example.org", "john@example.org"),
        (nc.Grammar("S -> 'a' [0.5] | '(' S ')' [0.5]"), "(a]", "(a)"),
        (nc.fit_k_testable(["abab", "ab"], 2), "abab!", "abab"),
    ],
)
def test_a_source_that_is_not_of_words_answers_with_its_own_strings(typos, source, noisy, clean):
    assert nc.Recognizer(typos, source).correct([noisy]) == [clean]


def test_the_lines_of_an_open_list_are_separate(typos, lexicon):
    lines = ["under-", "recieve", "```", "seperate"]
    answers = nc.Recognizer(typos, lexicon, open=True).correct(lines)
    assert answers == ["under-", "receive", "```", "separate"]


def test_suggestions_keep_case_and_non_words(demo, run, write):
    arguments = (
        write("in.txt", "RECIEVE\n2024\n"),
        "--lexicon",
        write("w.txt", "receive\nrelieve"),
    )
    out = run("correct", demo.folder / "context.safetensors", *arguments, "--top", 2)[1]
    suggested = [row.split("\t")[2] for row in out.splitlines()[1:]]
    assert suggested == ["RECEIVE", "RELIEVE", "2024"]


def test_a_plain_list_is_merged_at_the_median_count():
    counted = nc.Lexicon({"a": 10, "b": 200, "c": 3000})
    merged = nc.Lexicon.merge([counted, nc.Lexicon(["a", "d"]), nc.Lexicon({"b": 200, "e": 200})])
    assert dict(merged) == {"a": 210, "b": 400, "c": 3000, "d": 200, "e": 200}
