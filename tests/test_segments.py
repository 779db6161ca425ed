"""Whole confusions, error rates and contexts."""

import csv
import json
import random
from collections import Counter
from pathlib import Path

import jiwer
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein
from samples import WORDS, G, Q, S, typo_pairs

import noisychannel as nc
from noisychannel import model_file
from noisychannel.survey.survey import aligned_by_unit_costs
from noisychannel.training import corpus

ANY = nc.MarkovChannel("ab")
ANY_TOKENS = nc.MarkovChannel("ab", tokens=True)


def segments(pairs, channel=ANY):
    return nc.evaluate(channel, pairs)["segments"]


def named(rows):
    return [(row["operation"], row["clean"], row["noisy"]) for row in rows]


@pytest.mark.parametrize(
    ("clean", "noisy", "expected"),
    [
        ("came", "carne", [("split", "m", "rn")]),
        ("damn it", "darnn it", [("split", "m", "rn")]),
        ("a photo", "a foto", [("merge", "ph", "f")]),
        ("receive", "recieve", [("swap", "ei", "ie")]),
        ("until", "untill", [("double", "l", "ll")]),
        ("really", "realy", [("undouble", "ll", "l")]),
        ("fuͤr", "für", [("substitute", "uͤ", "ü")]),
        ("fuͤr", "fur", [("substitute", "uͤ", "u")]),
        ("fur", "fuͤr", [("substitute", "u", "uͤ")]),
        ("ab👍🏽", "ab👍", [("substitute", "👍🏽", "👍")]),
        ("a cat sat", "acat sat!", [("insert", "", "!"), ("delete", " ", "")]),
        ("through", "thrxyzh", [("rewrite", "oug", "xyz")]),
        ("garden", "gxrdyn", [("substitute", "a", "x"), ("substitute", "e", "y")]),
    ],
)
def test_neighbouring_edits_are_one_confusion(clean, noisy, expected):
    assert named(segments([(clean, noisy)])) == expected


def test_tokens_make_segments_too():
    pairs = [("we are gonna go", "we are going to go"), ("the the end", "the end")]
    assert set(named(segments(pairs, ANY_TOKENS))) == {
        ("split", "gonna", "going to"),
        ("undouble", "the the", "the"),
    }


def test_a_denominator_counts_the_weighted_uses_of_the_clean_side():
    pairs = [("graph", "graf", 3), ("phosphor", "phosphor", 2), ("up", "up!", 1), ("hat", "hat", 5)]
    ph, inserted = segments(pairs)
    assert (ph["expected_count"], ph["denominator"], ph["rate"]) == (3, 7, 3 / 7)
    assert inserted["denominator"] == 3 * 6 + 2 * 9 + 3 + 5 * 4


def test_a_base_letter_is_not_counted_inside_its_marked_form():
    (row,) = segments([("uͤ und um", "uͤ nnd um")])
    assert (row["clean"], row["denominator"]) == ("u", 2)


@given(st.text("abc", max_size=12), st.text("abc", max_size=12))
def test_the_runs_turn_the_clean_string_into_the_noisy_one_at_the_least_cost(clean, noisy):
    rebuilt = clean
    cost = 0
    for run in reversed(aligned_by_unit_costs(clean, noisy).runs):
        new = noisy[run.noisy_start : run.noisy_end]
        cost += Levenshtein.distance(clean[run.start : run.end], new)
        rebuilt = rebuilt[: run.start] + new + rebuilt[run.end :]
    assert (rebuilt, cost) == (noisy, Levenshtein.distance(clean, noisy))


@pytest.mark.parametrize("left_as_it_was", [[], [("shxakomt", "shxakomt")]])
def test_between_two_alphabets_the_channel_aligns(left_as_it_was):
    spelled = {"sh": "ш", "x": "кс", "s": "с", "a": "а", "k": "к", "o": "о", "m": "м", "t": "т"}
    generator = random.Random(0)
    words = [generator.choices(list(spelled), k=4) for _ in range(400)]
    pairs = [("".join(word), "".join(spelled[part] for part in word)) for word in words]
    rows = nc.table(nc.fit(pairs + left_as_it_was, "context", max_epochs=10))
    assert {(row["clean"], row["noisy"]) for row in rows[:8]} == set(spelled.items())


@pytest.mark.parametrize("channel", [ANY, ANY_TOKENS], ids=["characters", "tokens"])
def test_error_rates_and_their_split_are_jiwers(channel):
    generator = random.Random(0)
    clean = [" ".join(generator.choices(WORDS[:9], k=8)) for _ in range(40)]
    noisy = [" ".join(generator.choices(WORDS[:9], k=generator.randint(5, 10))) for _ in clean]
    figures = nc.evaluate(channel, zip(clean, noisy, strict=True))
    by_words = jiwer.process_words(clean, noisy)
    by_characters = jiwer.process_characters(clean, noisy)
    for ours, theirs in ((figures["words"], by_words), (figures["characters"], by_characters)):
        for name in ("substitutions", "deletions", "insertions"):
            assert ours[name] == getattr(theirs, name) > 0
    assert figures["wer_before"] == figures["words"]["rate"] == pytest.approx(by_words.wer)
    assert figures["characters"]["rate"] == pytest.approx(by_characters.cer)


def test_swaps_are_counted_however_they_were_aligned():
    pairs = [("receive", "recieve", 2), ("the", "hte", 1), ("form", "fxym", 1), ("a b", "b a", 1)]
    figures = nc.evaluate(ANY, pairs)
    assert (figures["characters"]["swaps"], figures["words"]["swaps"]) == (3, 1)


def ocr_pairs():
    return [(word, word.replace("m", "rn")) for word in WORDS] + typo_pairs(20)


def test_every_export_has_the_segments_of_training(model, tmp_path):
    nc.fit(ocr_pairs(), model, max_epochs=1).save(tmp_path / "model")
    channel = nc.load(tmp_path / "model")
    count = sum(word.count("m") for word in WORDS)
    for kind in ("json", "xlsx", "npz", "svg"):
        nc.export(channel, tmp_path / f"out.{kind}")
    nc.export(channel, tmp_path / "out.csv", table="segments")

    described = json.loads((tmp_path / "out.json").read_text())
    first = described["segments"][0]
    assert (first["clean"], first["noisy"], first["expected_count"]) == ("m", "rn", count)
    assert first.keys() == described["confusions"][0].keys()
    example = described["examples"][0]
    assert (
        example["noisy_text"] == example["clean_text"].replace("m", "rn") != example["clean_text"]
    )
    with (tmp_path / "out.csv").open() as file:
        assert list(csv.reader(file))[1][:4] == ["1", "split", "m", "rn"]
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx")["segments"]
    assert list(sheet.values)[1][2:5] == ("m", "rn", count)
    arrays = np.load(tmp_path / "out.npz")
    assert (*arrays["segments"][0], arrays["segment_counts"][0]) == ("m", "rn", count)
    assert f"m → rn ({count})" in (tmp_path / "out.svg").read_text("utf-8")


def test_a_large_corpus_is_sampled_and_its_counts_scaled(monkeypatch):
    monkeypatch.setattr(corpus, "_MOST_SURVEYED_PAIRS", 500)
    channel = nc.fit([("am", "arn")] * 1000 + [("at", "at")] * 1000, "markov", max_epochs=1)
    (row,) = nc.table(channel)
    assert channel.training_survey.is_sample
    assert channel.training_survey.pairs == pytest.approx(2000)
    assert (row["expected_count"], row["rate"]) == (pytest.approx(1000, rel=0.15), pytest.approx(1))


def test_without_a_record_of_pairs_the_segments_are_simulated():
    fates = {"a": {"a": 0.9, "b": 0.1}, "b": {"b": 1.0}}
    first = nc.table(nc.MarkovChannel.from_probs(0.0, Q, fates))[0]
    # The others of the 10% are beside another error, and so in longer segments.
    assert (first["clean"], first["noisy"]) == ("a", "b")
    assert first["rate"] == pytest.approx(0.1 * 0.95**2, abs=0.01)
    assert nc.table(nc.MStarChannel.from_probs(G, Q, S), "examples")


@pytest.mark.parametrize(
    "damage", [{"pairs": 0}, {"words": [1, 2]}, {"segments": [["a", 1, "", 1, 1, "", 1]]}]
)
def test_a_damaged_survey_is_refused(trained, damage, tmp_path):
    record = trained["markov"].to_record()
    record.fields["survey"] |= damage
    model_file.write(tmp_path / "model", record)
    with pytest.raises(nc.InputError, match="damaged"):
        nc.load(tmp_path / "model")


@pytest.mark.parametrize("memory", [False, True])
def test_a_planted_context_leads_the_list_with_its_rate(memory):
    generator = random.Random(0)
    clean = ["".join(generator.choices("cdet", k=8)) for _ in range(1500)]

    def garbled(word):
        rates = [0.5 if before == "c" else 0.02 for before in f" {word}"]
        wrong = [
            u == "e" and generator.random() < rate for u, rate in zip(word, rates, strict=False)
        ]
        return "".join("i" if is_wrong else u for u, is_wrong in zip(word, wrong, strict=True))

    pairs = [(word, garbled(word)) for word in clean]
    channel = nc.fit(pairs, "context", overrides=[f"model.memory={memory}"], max_epochs=3)
    first = nc.table(channel, "contexts")[0]
    uses = Counter(word[at : at + 2] for word in clean for at in range(7))["ce"]
    overall = sum(noisy.count("i") for _, noisy in pairs) / "".join(clean).count("e")
    assert [first[key] for key in ("clean", "noisy", "where", "neighbour")] == [
        "e",
        "i",
        "after",
        "c",
    ]
    assert first["denominator"] == pytest.approx(uses, rel=0.02)
    assert first["rate"] == pytest.approx(0.5, abs=0.05)
    assert first["overall_rate"] == pytest.approx(overall, rel=0.05)


def test_the_demos_swaps_and_doubled_letters_are_named(demo):
    rows = named(nc.table(nc.load(demo.folder / "mstar.safetensors"))[:80])
    assert {("double", "l", "ll"), ("undouble", "ss", "s"), ("swap", "ti", "it")} <= set(rows)


def test_simulated_segments_say_so():
    channel = nc.load(Path(__file__).parent / "stored" / "v1-context.safetensors")
    rows = nc.table(channel)
    assert {row["denominator_is"].rpartition(", ")[2] for row in rows} == {"simulated"}


def test_a_sample_that_the_channel_aligns_is_scaled_up(monkeypatch):
    monkeypatch.setattr("noisychannel.survey.survey._SYMBOLS_FOR_A_CHANNEL", 10)
    channel = nc.MarkovChannel.from_probs(0.0, {"б": 1.0}, {"b": {"б": 1.0}})
    (row,) = segments([("bb", "бб")] * 30, channel)
    assert (row["expected_count"], row["denominator"]) == pytest.approx((60, 60))
