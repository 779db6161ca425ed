"""Release 1's commands, flags and overrides.

Expected values are closed forms or the library's, except those from ``recorded``, which release 1
gave.
"""

import functools
import importlib.util
import io
import json
import operator
import shutil
from pathlib import Path

import pytest
from release_records import (
    MSTAR_A_TO_B,
    PAIRS,
    STORED,
    WORDS,
    close,
    given_mstar,
    logs,
    recorded,
    scores,
)

import noisychannel as nc

# Overrides whose channels are recorded.
OVERRIDES = [
    "model=mstar model.G=free method=em smoothing=deleted validation=auto",
    "model=markov trainer.accelerator=cpu trainer.devices=1 trainer.num_nodes=1",
    "model=context model.left=2 model.right=1",
    "model.G=poisson",
    "model.G=geometric model.by_length=false",
    "experiment=paper",
    "experiment=wide",
    "smoothing=held_out",
    "smoothing=add_k smoothing.k=0.5",
    "fixed=[G,Q]",
    "validation=0.3 seed=2",
    "method=gradient method.learning_rate=0.05 method.decay=0.5 method.batch_size=1",
]
# Each flag that reads pairs, with the one pair (a, b).
PAIR_FLAGS = [
    "backwards.txt --columns noisy,clean --form pipe",
    "a.txt --noisy b.txt",
    "ebcdic.tsv --encoding cp037",
]
SOURCES = ["--lexicon ab.txt", "--lm ab.fst.txt --beam inf", "--grammar ab.pcfg"]


@pytest.fixture(autouse=True)
def files(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("pairs.tsv", "clean\tnoisy\n" + "".join(f"{clean}\t{noisy}\n" for clean, noisy in PAIRS))
    write("a.txt", "a\n")
    write("b.txt", "b\n")
    write("backwards.txt", "b|a\n")
    write("ebcdic.tsv", "clean\tnoisy\na\tb\n".encode("cp037"))
    write("ebcdic.txt", "b\n".encode("cp037"))
    # Three sources in which a is nine times as likely as b.
    write("ab.txt", "a 9\nb 1\n")
    write("ab.fst.txt", "0 1 a 0.10536051565782628\n0 1 b 2.3025850929940455\n1\n")
    write("ab.pcfg", "S -> 'a' [0.9] | 'b' [0.1]")
    given_mstar().save("given")


@pytest.fixture
def output(run):
    """The standard output of a command line that must succeed."""

    def output(command):
        status, out, err = run(*command.split())
        assert status == 0, err
        return out

    return output


@pytest.fixture
def train(output):
    def train(arguments):
        epochs = "" if "max_epochs" in arguments else "trainer.max_epochs=2"
        assert output(f"train {arguments} --out model {epochs}") == ""
        return nc.load("model")

    return train


def rows(out):
    return [line.split("\t") for line in out.splitlines()]


def posterior_of_a():
    """Given the noisy string b."""
    joint_a = 0.9 * MSTAR_A_TO_B
    joint_b = 0.1 * (0.5 * 0.75 + 0.125 * 0.2 * 0.75)
    return joint_a / (joint_a + joint_b)


def test_the_version_is_printed(output):
    assert nc.__version__ in output("--version")


def test_the_demo_takes_a_folder(run):
    """The demo itself is too slow for this suite, and runs with the manual's examples."""
    status, _, err = run("demo", "--out", "a.txt/demo")
    assert status == 2
    assert "folder" in err


@pytest.mark.parametrize("overrides", OVERRIDES)
def test_overrides_train_what_they_did(overrides, train):
    assert scores(train(f"pairs.tsv {overrides}")) == recorded(overrides, rel=1e-5)


@pytest.mark.parametrize(
    ("override", "path", "value"),
    [
        ("smoothing=relaxed", ["smoothing", "name"], "relaxed"),
        ("smoothing=none", ["smoothing", "name"], "none"),
        ("examples=0", ["examples"], 0),
    ],
)
def test_overrides_are_kept_in_the_settings(override, path, value, train):
    settings = train(f"pairs.tsv {override}").settings
    assert functools.reduce(operator.getitem, path, settings) == value


def test_tolerance_and_patience_stop_training(train):
    channel = train("pairs.tsv trainer.max_epochs=20 method.tolerance=0.9 method.patience=3")
    assert len(channel.history) == 4


def test_the_csv_logger_writes_the_nats(train):
    train("pairs.tsv logger=csv")
    (metrics,) = Path("logs").rglob("metrics.csv")
    assert "train_nats" in metrics.read_text()


def test_the_tensorboard_logger_runs_or_asks_for_its_package(run):
    installed = any(importlib.util.find_spec(name) for name in ("tensorboard", "tensorboardX"))
    status, _, err = run("train", "pairs.tsv", "--out", "model", "logger=tensorboard")
    assert status == (0 if installed else 2)
    assert installed or "install" in err.lower()


@pytest.mark.parametrize("pairs", PAIR_FLAGS)
def test_train_reads_pairs_as_the_flags_say(pairs, train):
    channel = train(pairs)
    assert channel.clean_symbols == ("a",)
    assert channel.noisy_symbols == ("b",)


def test_train_remembers_tokens_and_lowercase(train, write):
    write("tokens.tsv", "clean\tnoisy\nKA TI\tka\n")
    channel = train("tokens.tsv --tokens --lowercase")
    assert channel.clean_symbols == ("ka", "ti")
    assert channel.log_prob(["KA TI"], ["KA"]) == channel.log_prob([["ka", "ti"]], [["ka"]])


def test_train_continues_with_classes_and_outside_models(train, write):
    write("classes.txt", "a e\nb d\n")
    shutil.copy(STORED / "v1-markov.safetensors", "old")
    channel = train("pairs.tsv --init old --classes classes.txt --outside given --outside old")
    assert list(channel.interpolation_weights["S choice"])[1:4] == ["class", "given", "old"]
    assert scores(channel) == recorded("continued")


def test_train_writes_a_checkpoint_after_each_epoch_but_the_last(train):
    first = train("pairs.tsv --checkpoint checkpoint")
    assert len(nc.load("checkpoint").history) == 1
    assert scores(train("pairs.tsv --checkpoint checkpoint")) == close(scores(first))


def test_train_accepts_a_stored_checkpoint(train):
    shutil.copy(STORED / "v1-checkpoint-em.safetensors", "checkpoint")
    channel = train("pairs.tsv --checkpoint checkpoint model=context trainer.max_epochs=4")
    assert scores(channel) == recorded("whole run em")


def test_train_lm_saves_an_ngram(output, write):
    lines = ["É b", "é c", "b c"]
    write("text.txt", "\n".join(lines).encode("cp850"))
    output("train-lm text.txt --order 2 --out lm --tokens --lowercase --encoding cp850")
    expected = nc.fit_ngram(lines, 2, tokens=True, lowercase=True).log_prob(lines).tolist()
    assert nc.load("lm").log_prob(lines).tolist() == close(expected)


@pytest.mark.parametrize("pairs", PAIR_FLAGS)
def test_score_prints_log_prob(pairs, output):
    header, row = rows(output(f"score given {pairs}"))
    assert header == ["clean", "noisy", "log_prob"]
    assert row[:2] == ["a", "b"]
    assert [float(row[2])] == logs(MSTAR_A_TO_B)


@pytest.mark.parametrize("pairs", PAIR_FLAGS)
def test_align_prints_the_edits(pairs, output):
    assert rows(output(f"align given {pairs}")) == [
        ["pair", "operation", "clean", "noisy", "posterior"],
        ["1", "substitute", "a", "b", f"{0.5 * 0.2 / MSTAR_A_TO_B:.4f}"],
    ]


@pytest.mark.parametrize("pairs", PAIR_FLAGS)
def test_evaluate_prints_the_nats(pairs, output):
    report = json.loads(output(f"evaluate given {pairs} --json"))
    assert [-report["nats_per_pair"]] == logs(MSTAR_A_TO_B)
    assert f"{report['nats_per_pair']:.3f}" in output(f"evaluate given {pairs}")


@pytest.mark.parametrize("source", SOURCES)
def test_evaluate_takes_each_source_and_a_prior_weight(source, output):
    command = f"evaluate given a.txt --noisy b.txt --json {source}"
    assert json.loads(output(command))["top1"] == 1
    assert json.loads(output(f"{command} --prior-weight 0.1"))["top1"] == 0
    assert json.loads(output(f"{command} --min-confidence 0.99"))["cer_after"] == 1


@pytest.mark.parametrize("source", SOURCES)
def test_correct_top_lists_posteriors(source, output):
    header, first, second = rows(output(f"correct given b.txt {source} --top 2"))
    assert header == ["noisy", "rank", "clean", "posterior"]
    assert first[:3] == ["b", "1", "a"]
    assert second[:3] == ["b", "2", "b"]
    assert float(first[3]) == close(posterior_of_a())


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("b.txt --lexicon ab.txt", "a\n"),
        ("b.txt --grammar ab.pcfg", "a\n"),
        ("b.txt --lexicon ab.txt --prior-weight 0", "b\n"),
        ("b.txt --lexicon ab.txt --min-confidence 0.9", "b\n"),
        ("ebcdic.txt --lexicon ab.txt --encoding cp037", "a\n"),
    ],
)
def test_correct_prints_the_best_string(arguments, expected, output):
    assert output(f"correct given {arguments}") == expected


def test_correct_changes_counts_from_one(output):
    assert rows(output("correct given b.txt --lexicon ab.txt --changes")) == [
        ["line", "position", "noisy", "clean", "confidence"],
        ["1", "1", "b", "a", f"{posterior_of_a():.4f}"],
    ]


@pytest.mark.parametrize("source", ["--lexicon words.txt --running-text", "--lm lm --beam 20"])
def test_a_plain_typo_in_running_text_is_corrected(source, output, write):
    lines = [f"{first} {second}" for first in WORDS for second in WORDS]
    nc.fit([*PAIRS, *zip(lines, lines, strict=True)], max_epochs=2).save("model")
    write("words.txt", "".join(f"{word} 100\n" for word in WORDS))
    write("text.txt", "\n".join(lines))
    write("scan.txt", "bad decede\n\ncab bead\n")
    write("scan.tsv", "clean\tnoisy\nbad decade\tbad decede\n")
    output("train-lm text.txt --order 5 --out lm")
    report = json.loads(output(f"evaluate model scan.tsv --json {source}"))
    assert output(f"correct model scan.txt {source}") == "bad decade\n\ncab bead\n"
    assert (report["wer_before"], report["wer_after"]) == (0.5, 0)


@pytest.mark.parametrize("text", ["", "-"])
def test_a_dash_or_no_text_is_standard_input(text, output, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(b"b\n\nb\n"))))
    assert output(f"correct given {text} --lexicon ab.txt") == "a\n\na\n"


def test_a_line_with_no_parse_is_kept_and_the_status_is_2(run, write):
    text = write("text.txt", "ababab\nb\n")
    assert run("correct", "given", text, "--lexicon", "ab.txt")[:2] == (2, "ababab\na\n")


def test_garble_is_seeded_and_keeps_blank_lines(output, write):
    write("text.txt", ("\n" + "a\n" * 2000).encode("cp037"))
    command = "garble given text.txt --encoding cp037 --seed"
    blank, *lines = output(f"{command} 1").splitlines()
    assert blank == ""
    assert lines.count("b") / 2000 == pytest.approx(MSTAR_A_TO_B, abs=0.03)
    assert output(f"{command} 1") == output(f"{command} 1") != output(f"{command} 2")


def test_export_writes_what_the_function_does(train, output):
    channel = train("pairs.tsv")
    nc.export(channel, "expected.csv", counts=True, table="Q")
    output("export model --out table --format csv --counts --table Q")
    assert Path("table").read_bytes() == Path("expected.csv").read_bytes()


def test_a_mistake_gets_one_line_and_status_2(run):
    status, out, err = run("score", "given", "missing.tsv")
    assert (status, out) == (2, "")
    assert len(err.splitlines()) == 1
