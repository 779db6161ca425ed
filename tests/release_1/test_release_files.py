"""What release 1 read, exported and stored.

Expected values are closed forms, except those from ``recorded``, which release 1 gave.
"""

import csv
import gzip
import json
import math
import shutil

import numpy as np
import openpyxl
import pytest
import pytorch_lightning as pl
import safetensors.torch
from release_records import (
    MODELS,
    PAIRS,
    STORED,
    G,
    Q,
    S,
    close,
    given_markov,
    given_mstar,
    logs,
    recorded,
    scores,
)

import noisychannel as nc

# Each stored checkpoint is of one of these runs, stopped after two of its four epochs.
RUNS = {
    "em": lambda **options: nc.fit(PAIRS, "context", max_epochs=4, **options),
    "gradient": lambda **options: nc.fit(PAIRS, "mstar", "gradient", max_epochs=4, **options),
    "init": lambda **options: nc.fit(
        PAIRS, init=nc.load(STORED / "v1-markov.safetensors"), max_epochs=4, **options
    ),
}
PAIR_FILES = {
    "tsv": "the\tteh\n",
    "csv": "the,teh\n",
    "semicolon": "the;teh\n",
    "pipe": "the|teh\n",
    "jsonl": '{"clean": "the", "noisy": "teh"}\n',
    "json": '{"the": ["teh"]}',
    "arrow": "teh->the\n",
    "colon": "the: teh\n",
    "dollar": "$the\nteh\n",
}
ARPA = "\\data\\\nngram 1=3\n\n\\1-grams:\n-99\t<s>\n-1\ta\n-2\t</s>\n\n\\end\\\n"


class EpochCounter(pl.Callback):
    epochs = 0

    def on_train_epoch_start(self, trainer, module):
        self.epochs += 1


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_checkpoint_opens_as_a_channel(name):
    channel = nc.load(path=STORED / f"v1-checkpoint-{name}.safetensors")
    assert len(channel.history) == 2
    assert scores(channel) == recorded(f"checkpoint {name}", rel=1e-9)


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_checkpoint_resumes_and_ends_as_it_did(name, tmp_path):
    copy = shutil.copy(STORED / f"v1-checkpoint-{name}.safetensors", tmp_path)
    counter = EpochCounter()
    channel = RUNS[name](checkpoint=copy, trainer={"callbacks": [counter]})
    assert counter.epochs == 2
    assert [entry["train_nats"] for entry in channel.history] == recorded(f"whole history {name}")
    assert scores(channel) == recorded(f"whole run {name}")


def test_a_stored_checkpoint_is_refused_for_other_pairs(tmp_path):
    copy = shutil.copy(STORED / "v1-checkpoint-em.safetensors", tmp_path)
    with pytest.raises(nc.InputError, match="checkpoint"):
        nc.fit(PAIRS[1:], "context", max_epochs=4, checkpoint=copy)


@pytest.mark.parametrize("constructor", [nc.MStarChannel, nc.MarkovChannel])
def test_a_stored_state_dict_loads_strictly_into_a_new_channel(constructor):
    channel = constructor("abcde")
    state = safetensors.torch.load_file(STORED / f"v1-state-dict-{channel.kind}.safetensors")
    channel.load_state_dict(state, strict=True)
    assert scores(channel) == recorded(f"em {channel.kind}", rel=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_a_saved_channel_comes_back_whole(model, tmp_path):
    channel = nc.fit(PAIRS, model, max_epochs=1)
    channel.save(path=tmp_path / "model")
    loaded = nc.load(tmp_path / "model")
    assert scores(loaded) == scores(channel)
    assert loaded.settings == channel.settings
    assert loaded.history == channel.history
    assert loaded.interpolation_weights == channel.interpolation_weights


@pytest.mark.parametrize("reader", [nc.load, nc.read_automaton])
def test_a_saved_automaton_comes_back(reader, tmp_path):
    nc.fit_k_testable(["ab", "a"], 2).save(path=tmp_path / "lm")
    assert reader(tmp_path / "lm").log_prob(["ab"]).tolist() == logs(0.5)


@pytest.mark.filterwarnings("ignore::noisychannel.InputWarning")
@pytest.mark.parametrize("form", PAIR_FILES)
def test_each_form_of_pairs_is_read(form, write):
    path = write(f"pairs.{form}", PAIR_FILES[form])
    assert list(nc.read_pairs(path=path, form=form)) == [("the", "teh")]
    if form != "pipe":  # The one form that must be named.
        assert list(nc.read_pairs(path)) == [("the", "teh")]


def test_pairs_are_a_sequence_with_counts(write):
    content = gzip.compress(b"Typo,Correct,Count\nteh,the,3\nadn,and,1\n")
    pairs = nc.read_pairs(write("pairs.csv.gz", content))
    assert pairs == nc.Pairs(clean=["the", "and"], noisy=["teh", "adn"], counts=[3, 1])
    assert (pairs.clean, pairs.noisy, pairs.counts) == (["the", "and"], ["teh", "adn"], [3, 1])
    assert len(pairs) == 2
    assert pairs[1] == ("and", "adn")
    assert pairs[:1].counts == [3]


@pytest.mark.parametrize(
    ("header", "columns"),
    [("", "noisy,_,clean"), ("", ["noisy", "_", "clean"]), ("A,B,C\n", "clean=C,noisy=A")],
)
def test_columns_are_chosen_by_position_or_name(header, columns, write):
    path = write("pairs.csv", f"{header}teh,x,the\n")
    assert list(nc.read_pairs(path, columns=columns)) == [("the", "teh")]


def test_pairs_are_read_from_a_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["noisy", "clean"])
    workbook.active.append(["teh", "the"])
    workbook.save(tmp_path / "pairs.xlsx")
    assert list(nc.read_pairs(tmp_path / "pairs.xlsx")) == [("the", "teh")]


def test_pairs_are_read_from_parallel_files_in_any_encoding(write):
    clean = write("clean.txt", "мир\n".encode("cp1251"))
    noisy = write("noisy.txt", "мор\n".encode("cp1251"))
    assert list(nc.read_pairs(clean, noisy=noisy, encoding="cp1251")) == [("мир", "мор")]


def test_a_lexicon_is_read_and_its_duplicates_add_up(write):
    path = write("words.txt", "мир 2\nдом 1\nмир 3\n".encode("cp1251"))
    assert dict(nc.read_lexicon(path=path, encoding="cp1251")) == {"мир": 5, "дом": 1}


def test_a_grammar_is_read(write):
    path = write("rules.pcfg", "S -> 'мир' [1.0]".encode("cp1251"))
    assert nc.read_grammar(path=path, encoding="cp1251").rules[0].right == ("мир",)


def test_an_arpa_file_is_read(write):
    assert nc.read_automaton(write("lm.arpa", ARPA)).log_prob(["aa"]).tolist() == logs(1e-4)


def test_openfst_text_is_read_with_its_symbol_table(write):
    path = write("lm.txt", "0 1 1 0.5\n1 0.25\n")
    table = write("table.txt", "<eps> 0\né 1\n")
    automaton = nc.read_automaton(path=path, symbols=table, encoding="utf-8")
    assert automaton.log_prob(["é"]).tolist() == close([-0.75])


def test_the_demo_data_keeps_its_split():
    data = nc.demo_data()
    train, test, lexicon = data
    assert (len(data.train), len(data.test), len(data.lexicon)) == (47_738, 5_114, 82_769)
    assert {clean for clean, _ in train}.isdisjoint(clean for clean, _ in test)
    assert isinstance(lexicon, nc.Lexicon)


@pytest.mark.parametrize(
    ("table", "header", "first_row"),
    [
        ("S", ["clean", "a", "b", "<deleted>"], ["a", 0.7, 0.2, 0.1]),
        ("Q", ["inserted", "probability"], ["a", 0.25]),
        ("G", ["clean_length", 0, 1, 2], ["any", *G]),
    ],
)
def test_a_csv_export_holds_one_table(table, header, first_row, tmp_path):
    nc.export(channel=given_mstar(), path=tmp_path / "table", format="csv", table=table)
    lines = (tmp_path / "table").read_text("utf-8-sig").splitlines()
    rows = list(csv.reader(lines, quoting=csv.QUOTE_NONNUMERIC))
    assert rows[0] == header
    assert rows[1][0] == first_row[0]
    assert rows[1][1:] == close(first_row[1:])


def test_the_confusions_are_ranked(tmp_path):
    nc.export(given_mstar(), tmp_path / "table.csv", table="confusions")
    *_, last = csv.DictReader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines())
    assert [last[key] for key in ("rank", "clean", "noisy")] == ["4", "b", "a"]
    assert last["operation"] == "substitute"
    assert float(last["rate"]) == close(0.05)
    assert {"expected_count", "denominator", "denominator_is"} <= set(last)


def test_a_json_export_holds_all_the_tables(tmp_path):
    nc.export(given_mstar(), tmp_path / "tables.json")
    tables = json.loads((tmp_path / "tables.json").read_text("utf-8"))
    assert (tables["model"], tables["values"]) == ("mstar", "probabilities")
    assert tables["S"] == {"a": close(S["a"]), "b": close(S["b"])}
    assert tables["Q"] == close(Q)
    assert tables["G"] == {"any": close(G)}
    assert len(tables["confusions"]) == 4


def test_an_npz_export_holds_labelled_counts(tmp_path):
    channel = nc.fit(PAIRS, max_epochs=3)
    nc.export(channel, tmp_path / "tables.npz", counts=True)
    with np.load(tmp_path / "tables.npz") as arrays:
        assert arrays["clean"].tolist() == arrays["noisy"].tolist() == list("abcde")
        assert arrays["S"][0].tolist() == recorded("counts of a mstar")
        assert arrays["Q"].tolist() == recorded("counts of insertions mstar")
        assert len(arrays["G"]) == len(arrays["lengths"])


def test_an_xlsx_export_has_a_sheet_for_each_table(tmp_path):
    nc.export(given_mstar(), tmp_path / "tables.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert {"S", "Q", "G", "confusions"} <= set(workbook.sheetnames)
    assert [cell.value for cell in workbook["S"][2][1:]] == close([0.7, 0.2, 0.1])


@pytest.mark.parametrize(("kind", "mark"), [("png", b"PNG"), ("svg", b"<svg"), ("html", b"<html")])
def test_plots_and_the_report_are_written(kind, mark, tmp_path):
    nc.export(given_mstar(), tmp_path / f"plot.{kind}")
    assert mark in (tmp_path / f"plot.{kind}").read_bytes()[:1000]


@pytest.mark.parametrize("format", [None, "openfst"])
def test_an_openfst_export_has_the_channels_costs(format, tmp_path):
    nc.export(given_markov(), tmp_path / "channel.fst.txt", format)
    *arcs, final = map(str.split, (tmp_path / "channel.fst.txt").read_text().splitlines())
    probs = {(clean, noisy): math.exp(-float(cost)) for _, _, clean, noisy, cost in arcs}
    assert probs["a", "b"] == close(0.9 * 0.2)
    assert probs["a", "<eps>"] == close(0.9 * 0.1)
    assert probs["<eps>", "b"] == close(0.1 * 0.75)
    assert [-float(final[1])] == logs(0.9)
    for table in ("channel.isyms", "channel.osyms"):
        assert (tmp_path / table).read_text().split() == ["<eps>", "0", "a", "1", "b", "2"]


def test_a_weighted_levenshtein_export_has_ascii_costs(tmp_path):
    nc.export(given_markov(), tmp_path / "costs.npz", "weighted-levenshtein")
    with np.load(tmp_path / "costs.npz") as costs:
        assert [costs["substitute_costs"][ord("a"), ord("b")]] == logs(0.7 / 0.2)
        assert [costs["delete_costs"][ord("a")]] == logs(0.7 / 0.1)
        assert [-costs["insert_costs"][ord("b")]] == logs(0.1 * 0.75)


def test_an_ocr_stringdist_export_has_costs_from_noisy_to_clean(tmp_path):
    nc.export(given_markov(), tmp_path / "costs.json", "ocr-stringdist")
    costs = json.loads((tmp_path / "costs.json").read_text("utf-8"))
    substitutions = {(c["from"], c["to"]): c["cost"] for c in costs["substitution_costs"]}
    assert [substitutions["b", "a"]] == logs(0.7 / 0.2)
    assert [costs["insertion_costs"]["a"]] == logs(0.7 / 0.1)
    assert [-costs["deletion_costs"]["b"]] == logs(0.1 * 0.75)
