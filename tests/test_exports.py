import csv
import html
import json
import math
import warnings
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import ocr_stringdist
import openpyxl
import pytest
import weighted_levenshtein
from oracles import markov_prob
from samples import G, Q, S, random_strings, typo_pairs

import noisychannel as nc

TOKENS = [
    "=1+1",
    "@x",
    "-2",
    "<b>",
    "$a$",
    " ",
    ",",
    "<eps>",
    "<deleted>",
    "未",
    "🙂",
    "\x01",
    "007",
]


@pytest.fixture(scope="module")
def awkward():
    pairs = [([a, b], [a, a]) for a in TOKENS for b in TOKENS]
    commonest_error = [(["<b>"], ["=1+1"], 3)]
    return nc.fit(pairs + commonest_error, "markov", max_epochs=2)


def exported(channel, path, *arguments, **options):
    nc.export(channel, path, *arguments, **options)
    return path


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))


@pytest.mark.parametrize("counts", [False, True])
def test_all_the_tables_hold_the_same_matrix(channel, counts, tmp_path):
    matrix = channel.confusion_matrix(counts)
    files = {
        kind: exported(channel, tmp_path / f"out.{kind}", counts=counts)
        for kind in ("csv", "xlsx", "json", "npz")
    }
    workbook, arrays, described = (
        openpyxl.load_workbook(files["xlsx"]),
        np.load(files["npz"]),
        json.loads(files["json"].read_text()),
    )
    for header, *rows in (read_csv(files["csv"]), workbook["S"].values):
        assert (list(header), tuple(row[0] for row in rows)) == (
            ["clean", *matrix.noisy, "<deleted>"],
            matrix.clean,
        )
        assert np.array([row[1:] for row in rows]) == pytest.approx(matrix.values)
    assert (described["S"], arrays["S"].tolist(), tuple(arrays["clean"])) == (
        matrix.to_dict(),
        matrix.values.tolist(),
        matrix.clean,
    )
    assert workbook.sheetnames == ["S", "Q", "G", "confusions", "segments", "examples", "contexts"]
    assert arrays["G"].sum() == pytest.approx(600 if counts else len(arrays["G"]), rel=1e-3)
    assert counts or [*matrix.values.sum(axis=1), arrays["Q"].sum()] == pytest.approx(
        [1] * (len(matrix.clean) + 1)
    )


def test_g_and_q_as_csv(tmp_path):
    channel = nc.MStarChannel.from_probs(G, Q, S)
    assert read_csv(exported(channel, tmp_path / "g.csv", table="G"))[1][1:] == pytest.approx(G)
    assert dict(read_csv(exported(channel, tmp_path / "q.csv", table="Q"))[1:]) == pytest.approx(Q)
    assert read_csv(exported(channel, tmp_path / "c.csv", table="confusions"))[1][
        -1
    ] == pytest.approx(0.2)


def test_the_ranked_table_states_its_denominator(channel, tmp_path):
    header, *rows = read_csv(exported(channel, tmp_path / "ranked.csv", table="confusions"))
    row = dict(zip(header, next(row for row in rows if row[2:4] == ["a", "e"]), strict=True))
    assert row["denominator"] == pytest.approx(
        sum(clean.count("a") for clean, _ in typo_pairs(600)), rel=1e-3
    )
    assert (row["rate"], row["denominator_is"]) == (
        pytest.approx(row["expected_count"] / row["denominator"]),
        "uses of the clean symbol",
    )
    assert [row[4] for row in rows] == sorted((row[4] for row in rows), reverse=True)


def test_symbols_stay_text_in_spreadsheets(awkward, tmp_path):
    header, *rows = read_csv(exported(awkward, tmp_path / "out.csv"))
    assert [row[0].removeprefix("'") for row in rows] == sorted(TOKENS)
    assert not any(label[0] in "=@-" for label in [*header, *(row[0] for row in rows)])
    assert header.count("<deleted>") == 1
    labels = openpyxl.load_workbook(exported(awkward, tmp_path / "out.xlsx"))["S"]["A"][1:]
    assert [(openpyxl.utils.escape.unescape(c.value), c.data_type) for c in labels] == [
        (token, "s") for token in sorted(TOKENS)
    ]


def test_symbols_stay_text_in_plots_and_the_report(awkward, tmp_path):
    with warnings.catch_warnings(action="error"):
        svg, page, _ = (
            exported(awkward, tmp_path / f"out.{kind}").read_bytes()
            for kind in ("svg", "html", "png")
        )
    assert {"=1+1", "<b>", "$a$", "␣", "未"} <= set(ElementTree.fromstring(svg).itertext())
    assert b"<b>" not in page
    assert html.escape("<b>").encode() in page
    assert "<b>" not in awkward.confusion_matrix()._repr_html_()


def test_a_large_alphabet_is_drawn_by_its_most_confused_symbols(tmp_path):
    clean = random_strings([chr(0x100 + at) for at in range(200)], [6] * 300)
    picture = matplotlib.image.imread(
        exported(nc.fit([(u, u[1:]) for u in clean], max_epochs=1), tmp_path / "out.png")
    )
    assert 150 * 15 < picture.shape[0] < 200 * 17


def total_weight(path, clean, noisy):
    """OpenFst's own sum over the paths of the transducer composed with both strings."""
    fst = pytest.importorskip("pywrapfst")
    symbols = fst.SymbolTable.read_text(str(path).replace(".fst.txt", ".isyms"))

    def compiled(text):
        compiler = fst.Compiler(arc_type="log64", isymbols=symbols, osymbols=symbols)
        compiler.write(text)
        return compiler.compile().arcsort()

    left, right = (
        compiled(
            "".join(f"{at} {at + 1} {s} {s}\n" for at, s in enumerate(side)) + f"{len(side)}\n"
        )
        for side in (clean, noisy)
    )
    paths = fst.compose(fst.compose(left, compiled(path.read_text("utf-8"))), right)
    return float(fst.shortestdistance(paths, delta=1e-14, reverse=True)[paths.start()])


def test_openfsts_total_weight_is_log_prob(trained, tmp_path):
    path = exported(trained["markov"], tmp_path / "channel.fst.txt")
    for clean, noisy in [*typo_pairs(5), ("", "ab"), ("ab", "")]:
        assert -total_weight(path, clean, noisy) == pytest.approx(
            trained["markov"].log_prob([clean], [noisy]).item(), rel=1e-7
        )


def test_awkward_symbols_in_openfst(awkward, tmp_path):
    weight = total_weight(
        exported(awkward, tmp_path / "c.fst.txt"), ["<space>", "<U+003C>eps>", "=1+1"], ["未", ","]
    )
    assert -weight == pytest.approx(
        awkward.log_prob([[" ", "<eps>", "=1+1"]], [["未", ","]]).item(), rel=1e-7
    )


def test_other_channels_are_labelled_approximate_in_openfst(trained, tmp_path):
    with pytest.warns(nc.InputWarning, match="approximate"):
        nc.export(trained["context"], tmp_path / "c.fst.txt")
    assert "<approximate>" in (tmp_path / "c.osyms").read_text()


@pytest.mark.parametrize(
    ("clean", "noisy"),
    [("ab", "ab"), ("aab", "bb"), ("b", "aba"), ("bb", "a"), ("a", "b"), ("b", "a")],
)
def test_cost_tables_give_the_generalised_distance_in_their_tools(clean, noisy, tmp_path):
    channel = nc.MarkovChannel.from_probs(0.1, Q, S)
    relative = {u: {y: p / row[u] / 0.9 for y, p in row.items()} for u, row in S.items()}
    expected = -math.log(markov_prob(0.1, Q, relative, clean, noisy, max) / 0.9)
    arrays = np.load(exported(channel, tmp_path / "costs.npz", "weighted-levenshtein"))
    described = json.loads(exported(channel, tmp_path / "costs.json", "ocr-stringdist").read_text())
    assert weighted_levenshtein.lev(clean, noisy, **arrays) == pytest.approx(expected)
    assert ocr_stringdist.WeightedLevenshtein.from_dict(described).distance(
        noisy, clean
    ) == pytest.approx(expected)
