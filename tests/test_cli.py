import json
import os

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


def rows(out):
    return [line.split("\t") for line in out.splitlines()]


def test_train_evaluate_and_export(files, run, model):
    before = set(os.listdir())
    assert run(
        "train", "pairs.tsv", "--out", "${x} =1.bin", f"model={model}", "trainer.max_epochs=3"
    )[:2] == (0, "")
    status, out, _ = run("evaluate", "${x} =1.bin", "pairs.tsv", "--lexicon", "words.txt", "--json")
    report = json.loads(out)
    assert (status, report["pairs"], report["coverage"]) == (0, 120, 1)
    assert report["top5"] >= report["top1"] >= report["baselines"]["levenshtein"]["top1"] > 0.8
    assert report["cer_after"] < report["cer_before"]
    assert run("export", "${x} =1.bin", "--out", "matrix.csv")[0] == 0
    assert set(os.listdir()) - before == {"${x} =1.bin", "matrix.csv"}


def test_the_plain_report_has_the_figures(files, run):
    out = run("evaluate", "model", "pairs.tsv", "--lexicon", "words.txt")[1]
    assert all(
        name in out for name in ("nats per pair", "top-1 (95% interval)", "generalised Levenshtein")
    )
    assert "top-1" not in run("evaluate", "model", "pairs.tsv")[1]


def test_the_model_remembers_tokens_and_lowercase(files, run, write):
    write("tokens.tsv", "K AE T\tk a t\nD O G\td o\n")
    run(
        "train",
        "tokens.tsv",
        "--tokens",
        "--lowercase",
        "--out",
        "tokens",
        "smoothing=add_k",
        "smoothing.k=0.01",
    )
    assert (
        run(
            "correct",
            "tokens",
            write("in.txt", "K A T\n"),
            "--lexicon",
            write("w.txt", "k ae t\nd o g\n"),
        )[1]
        == "k ae t\n"
    )


def test_training_continues_with_classes_and_an_outside_model(files, run, write):
    arguments = [
        "--init",
        "model",
        "--classes",
        write("classes.txt", "aeiou\nb d\n"),
        "--outside",
        "given",
    ]
    assert run("train", "pairs.tsv", *arguments, "--out", "model", "trainer.max_epochs=1")[0] == 0
    assert list(nc.load("model").interpolation_weights["S choice"]) == [
        "symbol",
        "class",
        "given",
        "all",
    ]


def test_score_and_align(files, run, write):
    pairs = write("few.csv", 'noisy,clean\nba,ab\nabab,a\n"a\tb",\n')
    header, first, second, third = run("score", "given", pairs)[1].splitlines()
    assert (header, second, third) == ("clean\tnoisy\tlog_prob", "a\tabab\t-inf", '\t"a\tb"\t-inf')
    assert float(first.split("\t")[2]) == nc.load("given").log_prob(["ab"], ["ba"]).item()
    _, out, err = run("align", "given", pairs)
    assert ["".join(column) for column in zip(*rows(out)[1:], strict=True)][2:4] == ["ab", "ba"]
    assert "pair 2 is impossible" in err


def test_correct_with_a_lexicon(files, run, write):
    text = write("in.txt", "watre\n\ngardn\n")
    assert run("correct", "model", "--lexicon", "words.txt", text) == (0, "water\n\ngarden\n", "")
    header, *ranked = rows(run("correct", "model", text, "--lexicon", "words.txt", "--top", 2)[1])
    assert header == ["noisy", "rank", "clean", "posterior"]
    assert [row[:2] for row in ranked] == [
        ["watre", "1"],
        ["watre", "2"],
        ["gardn", "1"],
        ["gardn", "2"],
    ]
    assert 1 >= float(ranked[0][3]) + float(ranked[1][3]) > 0.9
    assert (
        run("correct", "model", text, "--lexicon", "words.txt", "--min-confidence", 1)[1]
        == "watre\n\ngardn\n"
    )


def test_correct_running_text(files, run, write):
    assert run("train-lm", "text.txt", "--order", 5, "--out", "lm")[0] == 0
    text = write("in.txt", "about aftr again\n\nbegan being\n")
    for source in (
        ["--lm", "lm"],
        ["--lm", "lm", "--beam", "inf"],
        ["--lexicon", "words.txt", "--running-text"],
    ):
        assert run("correct", "model", text, *source) == (
            0,
            "about after again\n\nbegan being\n",
            "",
        )
    assert rows(run("correct", "model", text, "--lm", "lm", "--changes")[1])[1][:4] == [
        "1",
        "10",
        "",
        "e",
    ]
    report = json.loads(
        run(
            "evaluate", "model", write("p.tsv", "about after\tabout aftr\n"), "--lm", "lm", "--json"
        )[1]
    )
    assert [report[key] for key in ("cer_before", "cer_after", "wer_before", "wer_after")] == [
        1 / 11,
        0,
        0.5,
        0,
    ]


def test_correct_and_evaluate_with_a_grammar(files, run, write):
    assert (
        run("correct", "model", write("in.txt", "gardnwatr\n"), "--grammar", "rules.pcfg")[1]
        == "gardenwater\n"
    )
    assert (
        json.loads(
            run(
                "evaluate",
                "model",
                write("p.tsv", "water\twatr\n"),
                "--grammar",
                "rules.pcfg",
                "--json",
            )[1]
        )["top1"]
        == 1
    )


@pytest.mark.parametrize(
    "source", [("--lexicon", "a\n"), ("--lm", "0 1 a\n1\n"), ("--grammar", "S -> 'a' [1.0]")]
)
def test_a_line_with_no_parse_is_kept_and_reported(files, run, write, source):
    status, out, err = run(
        "correct",
        "given",
        write("in.txt", "b\nababab\n"),
        source[0],
        write("source.txt", source[1]),
    )
    assert (status, out) == (2, "a\nababab\n")
    assert "line 2: no parse" in err


@pytest.mark.parametrize("lexicon_encoding", ["utf-8", "cp1251"])
def test_an_encoding_does_not_garble_a_unicode_lexicon(files, run, write, lexicon_encoding):
    text, words = (
        write("in.txt", "привт".encode("cp1251")),
        write("w.txt", "привет\nёлка".encode(lexicon_encoding)),
    )
    assert (
        run("correct", "model", text, "--lexicon", words, "--encoding", "cp1251")[1] == "привет\n"
    )


def test_garble_is_seeded(files, run):
    first, again, other = (
        run("garble", "model", "words.txt", "--seed", seed)[1] for seed in (1, 1, 2)
    )
    assert first == again != other
    assert len(first.splitlines()) == len(WORDS)


@pytest.mark.parametrize(
    ("command", "message"),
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
def test_a_mistake_gets_one_line_and_status_2_and_damages_nothing(
    files, run, tmp_path, command, message
):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(*command.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
