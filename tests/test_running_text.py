"""Correction of running text leaves alone what is right, with every source."""

import itertools
import json
import math
import pickle
import random
import re
from importlib import resources

import pytest
from careful_text import ENGLISH, OTHER_LANGUAGES, WORDS_ARPA, corrected, small_models
from hypothesis import given
from hypothesis import strategies as st

import noisychannel as nc
from noisychannel.recognition.running import reviser

SOURCES = ("lexicon", "words", "characters")


def english_sentences(count):
    """Walks through symspellpy's commonest pairs of words, with capitals and full stops."""
    listed = resources.files("symspellpy") / "frequency_bigramdictionary_en_243_342.txt"
    following = {}
    for line in listed.read_text("utf-8").splitlines():
        first, second, uses = line.split()
        words, totals = following.setdefault(first, ([], [0]))
        words.append(second)
        totals.append(totals[-1] + int(uses) ** 0.7)
    generator = random.Random(0)
    sentences = []
    for _ in range(count):
        sentence = [generator.choice(["the", "we", "it", "in", "she", "because", "see"])]
        for _ in range(generator.randrange(5, 15)):
            words, totals = following.get(sentence[-1], following["the"])
            sentence += generator.choices(words, cum_weights=totals[1:])
        sentences.append(" ".join(sentence).capitalize() + ".")
    return sentences


@pytest.fixture(scope="module")
def sentences():
    return english_sentences(12_000)


@pytest.fixture(scope="module")
def sources(demo, sentences):
    return {
        "lexicon": nc.word_loop(nc.Lexicon({**nc.demo_data().lexicon, "mp3": 10**8})),
        "words": nc.load(demo.folder / "english.safetensors"),
        "characters": nc.fit_ngram(sentences, 6),
    }


@pytest.fixture(scope="module")
def recognizers(typos, sources):
    return {name: nc.Recognizer(typos, source) for name, source in sources.items()}


@pytest.fixture(params=SOURCES)
def recognizer(request, recognizers):
    return recognizers[request.param]


@pytest.mark.parametrize("text", ENGLISH)
def test_a_short_text_gets_its_right_result(recognizer, text):
    assert corrected(recognizer, text) == ENGLISH[text]


def test_the_same_texts_get_them_as_one_document(recognizer):
    assert corrected(recognizer, "\n\n".join(ENGLISH)) == "\n\n".join(ENGLISH.values())


@pytest.mark.filterwarnings("ignore:a word model cannot correct a script")
@pytest.mark.parametrize("lowercase", [False, True])
@pytest.mark.parametrize("language", OTHER_LANGUAGES)
def test_case_marks_and_spacing_are_kept_in_other_languages(language, lowercase):
    words, expected = OTHER_LANGUAGES[language]
    channel, sources = small_models(words, lowercase)
    for name, source in sources.items():
        recognizer = nc.Recognizer(channel, source)
        assert {text: corrected(recognizer, text) for text in expected} == expected, name


@given(
    st.lists(
        st.text(st.characters(exclude_categories=["L", "Cs"]), max_size=12)
        | st.sampled_from(["the", "PEOPLE", "1st", "e\u0301", "\n"]).map(" {} ".format),
        max_size=8,
    )
)
def test_what_is_not_a_word_comes_back_unchanged(recognizers, parts):
    text = "".join(parts)
    for recognizer in recognizers.values():
        assert re.sub(r"[a-zA-Z]", "", corrected(recognizer, text)) == re.sub(r"[a-zA-Z]", "", text)


@pytest.mark.parametrize(
    ("noisy", "clean"),
    [
        ("it was a peace of cake", "it was a piece of cake"),
        ("we hope for peace in the world", "we hope for peace in the world"),
        ("we hope for peace inthe world", "we hope for peace in the world"),
        ("we hope for peace in the wor ld", "we hope for peace in the world"),
        ("it was a peace\nof cake", "it was a piece\nof cake"),
    ],
)
def test_context_mends_real_words_splits_and_joins(typos, sentences, noisy, clean):
    phrases = ["It was a piece of cake.", "We hope for peace in the world."]
    lines = [f"{line} {phrases[at % 2]}" for at, line in enumerate(sentences[:400])]
    assert corrected(nc.Recognizer(typos, nc.fit_word_model(lines)), noisy) == clean


def test_an_arpa_file_of_words_serves_a_channel_of_characters(demo, run, write):
    arguments = (write("in.txt", "How sre you?\n"), "--lm", write("words.arpa", WORDS_ARPA))
    assert run("correct", demo.folder / "context.safetensors", *arguments)[1] == "How are you?\n"


def test_a_tiny_arpa_file_in_mixed_case_is_enough(typos, write):
    arpa = WORDS_ARPA.replace("<s> how", "<s> How").replace("how are", "How are")
    arpa = arpa.replace("-0.8 well -0.2", "-0.9 How -0.3").replace("-1.5", "-0.3")
    arpa = arpa.replace("sure", "well")
    recognizer = nc.Recognizer(typos, nc.read_automaton(write("words.arpa", arpa)))
    assert recognizer.correct(["how sre you"]) == ["how are you"]
    assert recognizer.source.log_prob(["How are you"]).item() == pytest.approx(-0.5 * math.log(10))


@pytest.mark.parametrize("pattern", ["AB{}X", "AB-{}", "A{}", "84{}"])
def test_codes_are_corrected_by_a_channel_that_has_learned_their_errors(pattern):
    codes = [pattern.format(number) for number in range(100, 400, 3)]
    garbled = [code.replace("A", "4", 1) if "A" in code else f"3{code[1:]}" for code in codes]
    channel = nc.fit([*zip(codes, garbled, strict=True), *zip(codes, codes, strict=True)], "markov")
    for source in (nc.fit_ngram(codes, 4), nc.word_loop(nc.Lexicon(codes)), codes):
        assert nc.Recognizer(channel, source).correct(garbled[:20]) == codes[:20]
    assert all(map(str.__ne__, nc.garble(channel, codes[:20], 1, seed=0), codes))


def test_a_list_of_words_is_not_taken_for_a_line(recognizer):
    with pytest.raises(nc.InputError, match="list of characters"):
        recognizer.correct([["the", "goverment"]])


def test_a_channel_that_has_learned_errors_in_digits_corrects_them(sentences):
    pairs = [(line, line.replace("l", "1", at % 3)) for at, line in enumerate(sentences[:300])]
    scans = nc.fit([*pairs, *[("in 1990, 25 of", "in 1990, 25 of")] * 20], "markov", max_epochs=3)
    for source in (nc.fit_word_model(sentences[:2000]), nc.fit_ngram(sentences[:2000], 5)):
        answer = corrected(nc.Recognizer(scans, source), "The peop1e wi1l be there in 1925.")
        assert answer == "The people will be there in 1925."


def test_prose_never_has_one_number_changed_into_another(sentences):
    lines = [f"{line} It was 1856." for line in sentences[:300]]
    scans = nc.fit([(line, line.replace("6", "0")) for line in lines], "markov", max_epochs=3)
    recognizer = nc.Recognizer(scans, nc.fit_ngram([*lines, "0"], 5))
    assert recognizer.recognize([lines[0].replace("6", "0")])[0][0].clean == lines[0]
    assert recognizer.correct(["It was 1850."]) == ["It was 1850."]


def test_greek_capitals_gain_no_accents():
    words = ["ο", "δρόμος", "είναι", "μεγάλος"]
    plain = ["ο", "δρομος", "ειναι", "μεγαλος"]
    channel = nc.fit(list(zip(words, plain, strict=True)) * 9, "markov", max_epochs=3)
    text = ["Ο ΔΡΟΜΟΣ ΕΙΝΑΙ ΜΕΓΑΛΟΣ", "ο δρομος ειναι μεγαλος"]
    for source in (nc.fit_word_model(lexicon=words), nc.fit_ngram([" ".join(words)] * 9, 4)):
        assert nc.Recognizer(channel, source).correct(text) == [text[0], " ".join(words)]


@pytest.mark.parametrize("source", ["words", "characters"])
def test_the_fitted_error_rate_follows_the_texts_own(typos, recognizers, sentences, source):
    clean = sentences[:150]
    fitted = []
    for rate in (0.0, 0.05, 0.2):
        corrector = recognizers[source].corrector()
        corrector.correct(nc.garble(typos, clean, rate, seed=0))
        fitted.append(corrector.reviser.error_rate)
    assert fitted[0] < 0.005
    assert fitted[1:] == pytest.approx([0.05, 0.2], rel=0.4)


def test_a_given_error_rate_sets_how_much_is_changed(typos, sources, sentences):
    noisy = nc.garble(typos, sentences[:40], 0.1, seed=0)
    counts = []
    for rate in (0, 1e-4, 0.1):
        changes = nc.Recognizer(typos, sources["characters"], error_rate=rate).changes(noisy)
        counts.append(sum(map(len, changes)))
    assert 0 == counts[0] < counts[1] < counts[2]


def test_an_unknown_word_that_recurs_is_trusted(recognizers):
    line = "we have seen the gardin with all of them"
    [[once]] = recognizers["words"].changes([line])
    often = recognizers["words"].changes([line, *["The house of Gardin is here."] * 6])
    assert once.confidence > 0.9
    assert often[0] == []
    assert corrected(recognizers["words"], "The whitespace is here.") == "The white space is here."
    assert not any(recognizers["words"].changes(["The whitespace is here."] * 20))


def test_changes_make_the_correction_and_obey_a_threshold(typos, recognizer, sentences):
    noisy = nc.garble(typos, sentences[:30], 0.15, seed=1)
    changes = recognizer.changes(noisy)
    assert sum(map(len, changes)) > 20
    for least in (0.0, 0.9):
        expected = []
        for line, listed in zip(noisy, changes, strict=True):
            for start, old, new, confidence in reversed(listed):
                assert line[start:].startswith(old)
                if confidence >= least:
                    line = line[:start] + new + line[start + len(old) :]
            expected.append(line)
        assert recognizer.correct(noisy, least) == expected


def test_keep_and_fenced_code_are_never_changed(typos, sources):
    lines = ["the goverment {goverment} and", "```", "the goverment", "```", "the goverment"]
    expected = ["the government {goverment} and", *lines[1:4], "the government"]
    for source in sources.values():
        assert nc.Recognizer(typos, source, keep=r"\{.*?\}").correct(lines) == expected


@pytest.mark.parametrize(
    "block",
    [
        '```python title="x"\nrecieve\n```',
        "````\n```\nrecieve\n````",
        "> ``` {r}\n> recieve\n> ```",
        "~~~\nrecieve\n```\nrecieve\n~~~",
        "FAQ\n~~~",
    ],
)
def test_correction_goes_on_after_a_block_of_code_or_an_underline(recognizers, block):
    answer = corrected(recognizers["words"], f"{block}\nthe goverment")
    assert answer == f"{block}\nthe government"


@pytest.mark.parametrize(
    "markup", ["_{}_", "<p>{}</p>", "[the {}](http://example.org/recieve)", "{}[12]", "{}²"]
)
def test_a_word_inside_markup_is_corrected(recognizer, markup):
    assert corrected(recognizer, markup.format("goverment")) == markup.format("government")


@pytest.mark.parametrize("repeated", ["x-\n", " ", "`", "🇩🇪"])
def test_a_run_past_the_longest_string_comes_back(recognizer, repeated):
    text = f"a{repeated * (51_000 // len(repeated))}a"
    assert corrected(recognizer, text) == text


def test_a_corrector_carries_context_to_the_next_lines(typos, sentences):
    lines = [f"{line} It was a piece of cake, for peace." for line in sentences[:400]]
    recognizer = nc.Recognizer(typos, nc.fit_word_model(lines), error_rate=0.1)
    confidences = []
    for before in ("it was a", "for"):
        corrector = recognizer.corrector()
        corrector.correct([before])
        [changes] = corrector.changes(["peace of cake"])
        confidences.append(sum(change.confidence for change in changes))
    assert confidences[0] > max(0.9, confidences[1])


def test_half_a_word_at_the_end_of_what_has_arrived_is_left_alone(recognizer):
    corrector = recognizer.corrector()
    lines = ["the goverment of the pos-", "sible world"]
    answers = [corrector.correct([line])[0] for line in lines]
    assert answers == ["the government of the pos-", "sible world"]


@pytest.mark.parametrize("separator", ["\n", " "])
def test_a_text_that_is_cut_into_parts_is_corrected_in_each(recognizers, monkeypatch, separator):
    monkeypatch.setattr(reviser, "_PART_CHARACTERS", 150)
    text = separator.join(["The goverment has recieved it."] * 30)
    expected = separator.join(["The government has received it."] * 30)
    assert corrected(recognizers["words"], text) == expected


def test_recognize_is_the_plain_rule_with_a_word_model(typos, recognizers, sources):
    [candidates] = recognizers["words"].recognize(["the goverment said"], k=3)
    clean = [candidate.clean for candidate in candidates]
    scores = sources["words"].log_prob(clean) + typos.log_prob(clean, ["the goverment said"] * 3)
    assert clean[0] == "the government said"
    assert len(set(clean)) == 3
    assert [candidate.log_prob for candidate in candidates] == pytest.approx(scores.tolist())


def test_a_recognizer_that_has_worked_can_be_pickled():
    channel, sources = small_models(OTHER_LANGUAGES["German"][0])
    for source in sources.values():
        recognizer = nc.Recognizer(channel, source)
        assert recognizer.correct(["schöön"]) == ["schön"]
        assert pickle.loads(pickle.dumps(recognizer)).correct(["wiieder"]) == ["wieder"]


@pytest.fixture
def command(demo, run, write):
    def command(name, content, *options):
        model = demo.folder / "context.safetensors"
        source = ("--lm", demo.folder / "english.safetensors") if name != "garble" else ()
        return run(name, model, write("in.txt", content), *source, *options)

    return command


def test_the_command_keeps_each_lines_own_end(command):
    text = "\ufeffthe goverment\r\n\r\n  \nof the\rday"
    assert command("correct", text) == (0, text.replace("goverment", "government"), "")


def test_evaluate_counts_fixed_and_broken_words(command):
    pairs = [
        ("the government has received it", "the goverment has recieved it"),
        ("on the day", "in the day"),
        ("she wrote becuase here", "she wrote becuase here"),
    ]
    report = json.loads(command("evaluate", "\n".join(map("\t".join, pairs)), "--json")[1])
    assert (report["fixed"], report["broken"]) == pytest.approx((2 / 3, 1 / 9))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--keep", "("], "not a regular expression"),
        (["--error-rate", "2"], "--error-rate"),
        (["--top", "2", "--keep", "a"], "--changes"),
    ],
)
def test_a_bad_option_is_named(command, options, cause):
    status, out, err = command("correct", "text", *options)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize("rate", [0, 0.03, 0.3, 1])
def test_garble_gets_the_asked_share_of_words_wrong(command, sentences, rate):
    clean = sentences[:600]
    noisy = command("garble", "\n".join(clean), "--error-rate", rate, "--seed", 0)[1]
    words = itertools.chain.from_iterable(
        itertools.zip_longest(before.split(" "), after.split(" "))
        for before, after in zip(clean, noisy.splitlines(), strict=True)
    )
    wrong = [before != after for before, after in words]
    spread = (rate * (1 - rate) / len(wrong)) ** 0.5
    assert sum(wrong) / len(wrong) == pytest.approx(rate, abs=3 * spread + 1e-3)


def test_garble_keeps_case_and_what_the_channel_knows_nothing_of(typos):
    [noisy] = nc.garble(typos, ["PLEASE pay $3,300 at https://example.org/pay 👍"], 1, seed=0)
    assert re.fullmatch(r"[A-Z]+ [a-z]+ \$3,300 [a-z]* https://example\.org/pay 👍", noisy)
    assert not noisy.startswith("PLEASE ")
