"""What ``evaluate`` and ``train --test`` add to the accuracies."""

import csv
import json
import math
import re
import shlex

import openpyxl
import pytest
from oracles import markov_prob
from samples import WORDS, Q, as_tsv, typo_pairs

import noisychannel as nc
from noisychannel.cli.arguments import parse
from noisychannel.cli.commands import COMMANDS
from noisychannel.cli.figures import described
from noisychannel.cli.main import main

# With equal priors, "a" is 8/11 sure to be "a", and "b" 7/9 sure to be "b".
TWO_LETTERS = nc.MarkovChannel.from_probs(
    0.0, Q, {"a": {"a": 0.8, "b": 0.2}, "b": {"a": 0.3, "b": 0.7}}
)


def test_the_plain_baseline_is_the_markov_channel_with_the_pairs_own_rates():
    pairs = [("abca", "abba", 2), ("cab", "cb", 1), ("", "x", 1), ("dd", "dd", 1)]
    figures = nc.evaluate(nc.MarkovChannel("abcdx"), pairs)
    # Of 13 clean symbols in 5 strings, 2 are substituted and 1 deleted; 1 is inserted.
    copy, substitute, delete = (count / 14.5 for count in (10.5, 2.5, 1.5))
    inserted = dict.fromkeys("abcdx", 1 / 5)
    fates = {
        u: {y: substitute / 5 + copy * (u == y) for y in inserted} | {"": delete} for u in "abcd"
    }
    nats = -sum(n * math.log(markov_prob(1.5 / 19.5, inserted, fates, u, y)) for u, y, n in pairs)
    assert figures["baseline_nats_per_symbol"] == pytest.approx(nats / 13)
    assert figures["nats_per_symbol"] == pytest.approx(figures["nats_per_pair"] * 5 / 13)


def test_pairs_without_a_clean_symbol_have_no_nats_per_symbol():
    figures = nc.evaluate(nc.MarkovChannel("a"), [("", "a")])
    assert (figures["nats_per_symbol"], figures["cer_before"]) == (None, 1)


def test_accuracy_is_split_by_edits_and_by_length():
    pairs = [("a", "a", 3), ("a", "b", 1), ("aab", "aab", 2), ("aab", "bba", 4)]
    figures = nc.evaluate(TWO_LETTERS, pairs, ["a", "b", "aab"])

    def rows(name):
        return [tuple(row.values()) for row in figures[name]]

    assert rows("by_edits") == [(0, 0, 5, 1, 1, 0, 0), (1, 1, 1, 0, 1, 1, 1), (3, 3, 4, 1, 1, 1, 0)]
    assert rows("by_length") == [(1, 1, 4, 0.75, 1, 0.25, 0.25), (3, 3, 6, 1, 1, 12 / 18, 0)]


def test_calibration_sets_the_posteriors_beside_the_share_that_is_right():
    true_to_channel = [("a", "a", 8), ("a", "b", 2), ("b", "a", 3), ("b", "b", 7)]
    figures = nc.evaluate(TWO_LETTERS, true_to_channel, ["a", "b"])
    (row,) = figures["calibration"]
    assert row == pytest.approx(
        {"from": 0.7, "to": 0.9, "count": 20, "confidence": 0.75, "right": 0.75}
    )
    assert figures["calibration_error"] == pytest.approx(0)
    always_wrong = nc.evaluate(TWO_LETTERS, [("b", "a")], ["a", "b"])
    assert always_wrong["calibration_error"] == pytest.approx(8 / 11)


def test_running_text_is_judged_by_its_changes_and_agrees_with_correct(typos):
    words = nc.fit_word_model(lexicon=nc.Lexicon(["the", "garden", "water", "mountain"]))
    pairs = [("The garden water", "The gardn watr"), ("the mountian", "the mountian")]
    figures = nc.evaluate(typos, pairs, words, error_rate=0.5, predictions=True)
    corrected = nc.Recognizer(typos, words, error_rate=0.5).correct([noisy for _, noisy in pairs])
    assert [row["corrected"] for row in figures["predictions"]] == corrected
    assert sum(row["count"] for row in figures["calibration"]) == 3
    assert sum(row["count"] * row["right"] for row in figures["calibration"]) == pytest.approx(2)


@pytest.mark.parametrize("kind", ["tsv", "csv", "xlsx"])
def test_predictions_have_a_row_for_each_pair(kind, run, write, tmp_path):
    TWO_LETTERS.save(model := tmp_path / "model")
    pairs = write("pairs.tsv", as_tsv([("a", "a"), ("a", "b"), ("=b", "ab")]))
    out = tmp_path / f"guesses.{kind}"
    status, printed, _ = run(
        "evaluate",
        model,
        pairs,
        "--lexicon",
        write("w.txt", "a\nb"),
        "--predictions",
        out,
        "--json",
    )
    if kind == "xlsx":
        header, *rows = openpyxl.load_workbook(out)["predictions"].values
    else:
        with out.open() as file:
            header, *rows = csv.reader(file, delimiter="\t" if kind == "tsv" else ",")
    _, wrong, unanswered = (dict(zip(header, row, strict=True)) for row in rows)
    assert (status, "predictions" in json.loads(printed)) == (0, False)
    assert (wrong["guess"], int(wrong["rank"]), int(wrong["edits_after"])) == ("b", 2, 1)
    assert float(wrong["posterior"]) == pytest.approx(7 / 9)
    assert float(wrong["log_prob"]) == pytest.approx(math.log(0.2))
    assert (unanswered["corrected"], unanswered["guess"] or None) == ("ab", None)
    assert unanswered["clean"] == ("'=b" if kind == "csv" else "=b")


def test_pairs_alone_give_error_rates_confusions_and_a_hint(trained, run, write, tmp_path):
    trained["mstar"].save(tmp_path / "model")
    out = run("evaluate", tmp_path / "model", write("p.tsv", as_tsv([("a mother", "a rnother")])))[
        1
    ]
    assert re.search(r"characters +25.00% +8 +1 +0 +1 +0\nwords +50.00% +2 +1 +0 +0 +0", out)
    assert re.search(r"split +m +rn +1 +1 +100.0%", out)
    assert ("nats per symbol" in out, "--lexicon" in out) == (True, True)


def test_no_clean_string_is_on_both_sides_of_a_split():
    pairs = [(case(clean), noisy) for clean, noisy in typo_pairs(500) for case in (str, str.upper)]
    train, test = nc.hold_out(pairs, 0.2, lowercase=True)
    trained, tested = ({word.lower() for word in side.clean} for side in (train, test))
    assert not trained & tested
    assert len(tested) == round(0.2 * len(trained | tested))
    assert sorted([*train, *test]) == sorted(pairs)
    assert nc.hold_out(pairs, 0.2, seed=1, lowercase=True)[1] != test


def test_train_with_a_test_share_learns_from_the_rest_and_evaluates(run, write, tmp_path):
    pairs = typo_pairs(200)
    train, test = nc.hold_out(pairs, 0.25)
    model, report = tmp_path / "model", tmp_path / "report.html"
    options = ["--lexicon", write("w.txt", "\n".join(WORDS)), "--report", report, "--json"]
    status, out, _ = run(
        "train", write("p.tsv", as_tsv(pairs)), "--out", model, "--test", 0.25, *options
    )
    channel = nc.load(model)
    assert (status, channel.settings["pairs"]) == (0, len(train))
    assert json.loads(out) == json.loads(json.dumps(nc.evaluate(channel, test, WORDS)))
    assert f"{len(test)} evaluated pairs" in report.read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train one.tsv --out new --test 0.5", "too few different clean strings"),
        ("train p.tsv --out new --test 1", "above 0 and below 1"),
        ("train p.tsv --out new --report r.html", "needs --test"),
        ("train p.tsv --out new.csv --test 0.5 --predictions new.csv", "named twice"),
        ("evaluate model p.tsv --predictions p.tsv", "would be overwritten"),
        ("evaluate model p.tsv --predictions out.txt", "ends in .tsv"),
        ("evaluate model p.tsv --report nowhere/r.html", "does not exist"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(
    words, message, run, write, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    TWO_LETTERS.save("model")
    write("one.tsv", as_tsv([("ab", "b"), ("ab", "a")]))
    write("p.tsv", as_tsv([("ab", "b"), ("ba", "a")]))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, err = run(*words.split())
    assert (status, message in err) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example_that_parses_and_no_lone_letter(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = capsys.readouterr().out
    examples = re.findall(r"(?m)^  noisychannel (.*)", text)
    assert examples
    assert {parse(shlex.split(example)).command for example in examples} == {command}
    explained = re.findall(r"\b([GQS])(?: \(| {3,})", text)
    assert set(re.findall(r"\b[A-Z]\b", text)) <= set(explained)


def test_the_report_is_suggested_only_to_someone_who_has_none(write, tmp_path, capsys):
    TWO_LETTERS.save(tmp_path / "model")
    words = ["evaluate", str(tmp_path / "model"), str(write("pairs.tsv", "ab\taa\nba\tba\n"))]
    assert main(words) == 0
    assert "--report" in capsys.readouterr().out
    assert main([*words, "--report", str(tmp_path / "report.html")]) == 0
    assert "--report" not in capsys.readouterr().out


def test_empty_clean_strings_have_no_error_rate_of_their_own(tmp_path):
    pairs = [("", "ab", 5), ("ab", "aa", 1)]
    figures = nc.evaluate(nc.MarkovChannel("ab"), pairs, ["ab"], report=tmp_path / "report.html")
    assert [group["cer_before"] for group in figures["by_length"]] == [None, 0.5]
    assert "1000.00%" not in "".join(described(figures, tokens=False))


def test_a_change_from_one_wrong_word_to_another_is_not_right(typos):
    words = nc.fit_word_model(lexicon=nc.Lexicon(["the", "garden"]))
    figures = nc.evaluate(typos, [("the gardens", "the gardn")], words, error_rate=0.5)
    assert [(row["count"], row["right"]) for row in figures["calibration"]] == [(1, 0)]


def test_the_error_rate_between_two_alphabets_comes_with_a_note(run, write, tmp_path):
    TWO_LETTERS.save(model := tmp_path / "model")
    printed = [run("evaluate", model, write("p.tsv", f"aa\t{y}\n"))[1] for y in ("bb", "ab")]
    assert ["Nearly every symbol differs" in out for out in printed] == [True, False]
