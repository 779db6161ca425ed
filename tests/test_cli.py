import json
import os
from typing import NamedTuple

import pytest
from samples import WORDS, G, Q, S, as_tsv, typo_pairs

import noisychannel as nc

TEXT = "".join(f"{' '.join(WORDS[at : at + 4])}\n" for at in range(40))


@pytest.fixture
def files(write, trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("pairs.tsv", as_tsv(typo_pairs(120, seed=1)))
    write("words.txt", "\n".join(WORDS))
    write("text.txt", TEXT)
    write("rules.pcfg", "S -> 'water' [0.5] | 'garden' S [0.5]")
    trained["mstar"].save("model")
    nc.MStarChannel.from_probs(G, Q, S).save("given")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(files, run):
    """Runs a line of words among ``files``. A word with a space in it is given after the line."""

    def command(line, *words):
        return Outcome(*run(*line.split(), *words))

    return command


def table(out):
    """Printed TSV, as a dictionary for each row."""
    header, *rows = (line.split("\t") for line in out.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_train_evaluate_and_export(command, model):
    before = set(os.listdir())
    name = "${x} =1.bin"
    trained = command("train pairs.tsv --out", name, f"model={model}", "trainer.max_epochs=3")
    assert trained.status == 0
    assert trained.out == ""

    evaluated = command("evaluate", name, "pairs.tsv", "--lexicon", "words.txt", "--json")
    report = json.loads(evaluated.out)
    assert evaluated.status == 0
    assert report["pairs"] == 120
    assert report["coverage"] == 1
    assert report["top5"] >= report["top1"] >= report["baselines"]["levenshtein"]["top1"] > 0.8
    assert report["cer_after"] < report["cer_before"]

    assert command("export", name, "--out", "matrix.csv").status == 0
    assert set(os.listdir()) - before == {name, "matrix.csv"}


def test_the_plain_report_has_the_figures(command):
    out = command("evaluate model pairs.tsv --lexicon words.txt").out
    for title in ("nats per pair", "top-1 (95% interval)", "generalised Levenshtein"):
        assert title in out
    assert "top-1" not in command("evaluate model pairs.tsv").out


def test_the_model_remembers_tokens_and_lowercase(command, write):
    write("tokens.tsv", "K AE T\tk a t\nD O G\td o\n")
    write("in.txt", "K A T\n")
    write("w.txt", "k ae t\nd o g\n")
    command("train tokens.tsv --tokens --lowercase --out tokens smoothing=add_k smoothing.k=0.01")
    assert command("correct tokens in.txt --lexicon w.txt").out == "k ae t\n"


def test_training_continues_with_classes_and_an_outside_model(command, write):
    write("classes.txt", "aeiou\nb d\n")
    continued = command(
        "train pairs.tsv --init model --classes classes.txt --outside given --out model "
        "trainer.max_epochs=1"
    )
    assert continued.status == 0
    components = nc.load("model").interpolation_weights["S choice"]
    assert list(components) == ["symbol", "class", "given", "all"]


def test_score_and_align(command, write):
    write("few.csv", 'noisy,clean\nba,ab\nabab,a\n"a\tb",\n')
    header, possible, *impossible = command("score given few.csv").out.splitlines()
    assert header == "clean\tnoisy\tlog_prob"
    assert impossible == ["a\tabab\t-inf", '\t"a\tb"\t-inf']
    _, _, log_prob = possible.split("\t")
    assert float(log_prob) == nc.load("given").log_prob(["ab"], ["ba"]).item()

    aligned = command("align given few.csv")
    edits = table(aligned.out)
    assert "".join(edit["clean"] for edit in edits) == "ab"
    assert "".join(edit["noisy"] for edit in edits) == "ba"
    assert "pair 2 is impossible" in aligned.err


def test_correct_with_a_lexicon(command, write):
    write("in.txt", "watre\n\ngardn\n")
    correct = "correct model --lexicon words.txt in.txt"
    assert command(correct) == Outcome(0, "water\n\ngarden\n", "")
    assert command(f"{correct} --min-confidence 1").out == "watre\n\ngardn\n"

    ranked = table(command(f"{correct} --top 2").out)
    best, second, *_ = ranked
    assert list(best) == ["noisy", "rank", "clean", "posterior"]
    assert [row["noisy"] for row in ranked] == ["watre", "watre", "gardn", "gardn"]
    assert [row["rank"] for row in ranked] == ["1", "2", "1", "2"]
    assert 1 >= float(best["posterior"]) + float(second["posterior"]) > 0.9


def test_correct_running_text(command, write):
    assert command("train-lm text.txt --order 5 --out lm").status == 0
    write("in.txt", "about aftr again\n\nbegan being\n")
    for source in ("--lm lm", "--lm lm --beam inf", "--lexicon words.txt --running-text"):
        corrected = command(f"correct model in.txt {source}")
        assert corrected == Outcome(0, "about after again\n\nbegan being\n", "")

    change, *_ = table(command("correct model in.txt --lm lm --changes").out)
    del change["confidence"]
    assert change == {"line": "1", "position": "10", "noisy": "", "clean": "e"}

    write("p.tsv", "about after\tabout aftr\n")
    report = json.loads(command("evaluate model p.tsv --lm lm --json").out)
    expected = {"cer_before": 1 / 11, "cer_after": 0, "wer_before": 0.5, "wer_after": 0}
    assert {key: report[key] for key in expected} == expected


def test_correct_and_evaluate_with_a_grammar(command, write):
    write("in.txt", "gardnwatr\n")
    assert command("correct model in.txt --grammar rules.pcfg").out == "gardenwater\n"
    write("p.tsv", "water\twatr\n")
    report = json.loads(command("evaluate model p.tsv --grammar rules.pcfg --json").out)
    assert report["top1"] == 1


@pytest.mark.parametrize(
    ("option", "source"),
    [("--lexicon", "a\n"), ("--lm", "0 1 a\n1\n"), ("--grammar", "S -> 'a' [1.0]")],
)
def test_a_line_with_no_parse_is_kept_and_reported(command, write, option, source):
    write("in.txt", "b\nababab\n")
    write("source.txt", source)
    corrected = command(f"correct given in.txt {option} source.txt")
    assert corrected.status == 2
    assert corrected.out == "a\nababab\n"
    assert "line 2: no parse" in corrected.err


@pytest.mark.parametrize("output", ["", "--top 2", "--changes"])
def test_lines_with_no_parse_are_counted_across_batches(command, write, monkeypatch, output):
    monkeypatch.setattr("noisychannel.cli.correct.BATCH_LINES", 2)
    write("in.txt", "b\na\n\nababab\nb\nababab\n")
    write("source.txt", "a\n")
    corrected = command(f"correct given in.txt --lexicon source.txt {output}")
    assert "line 4: no parse" in corrected.err
    assert "this line and 1 more" in corrected.err


@pytest.mark.parametrize("lexicon_encoding", ["utf-8", "cp1251"])
def test_an_encoding_does_not_garble_a_unicode_lexicon(command, write, lexicon_encoding):
    write("in.txt", "привт".encode("cp1251"))
    write("w.txt", "привет\nёлка".encode(lexicon_encoding))
    assert command("correct model in.txt --lexicon w.txt --encoding cp1251").out == "привет\n"


def test_garble_is_seeded(command):
    garbled = command("garble model words.txt --seed 1").out
    assert command("garble model words.txt --seed 1").out == garbled
    assert command("garble model words.txt --seed 2").out != garbled
    assert len(garbled.splitlines()) == len(WORDS)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "choose a command"),
        ("train pairs.tsv", "--out"),
        ("train missing.tsv --out model", "cannot read missing.tsv"),
        ("train words.txt --out model", "expected a clean and a noisy"),
        ("train pairs.tsv --out no/model", "does not exist"),
        ("train pairs.tsv --out .", "is a folder"),
        ("train pairs.tsv --out pairs.tsv", "also an input"),
        ("train pairs.tsv --out model model=hmm", "model must be one of"),
        ("train pairs.tsv --out model seed=x", "seed must be a whole number"),
        ("train pairs.tsv --out model seed=[", "cannot use the overrides"),
        ("train pairs.tsv --out model trainer.accelerator=abacus", "trainer:"),
        ("train pairs.tsv --out model extra.tsv", "not an override"),
        ("train pairs.tsv --out model --init given model=context", "cannot continue as context"),
        ("train pairs.tsv --out model --encoding klingon", "not the name of an encoding"),
        ("train-lm text.txt --order 0 --out model", "1 or more"),
        ("evaluate pairs.tsv model", "not a noisychannel model"),
        ("evaluate model pairs.tsv --lm model", "is a channel"),
        ("correct model text.txt", "needs a source"),
        ("correct model text.txt --lexicon words.txt --lm model", "only one"),
        ("export model --out matrix.docx", "--format"),
        ("export given --out matrix.csv --counts", "no counts"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2_and_damages_nothing(command, tmp_path, line, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    refused = command(line)
    assert refused.status == 2
    assert refused.out == ""
    assert refused.err.count("\n") == 1
    assert message in refused.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
