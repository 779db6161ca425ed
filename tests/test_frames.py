"""Frames, series and arrays stand wherever pairs, words or strings do."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import noisychannel as nc
from noisychannel.pairs import in_chunks, joined

pytestmark = pytest.mark.filterwarnings("error::noisychannel.InputWarning")

COLUMNS = {"id": [7, 8], "Typed": ["teh", "NA"], "Intended": ["the", "007"], "Freq": [3, 1]}
PAIRS = nc.Pairs(["the", "007"], ["teh", "NA"], [3, 1])
WORDS = ["the", "and", "the"]


@pytest.fixture(params=[pd.DataFrame, pl.DataFrame, pl.LazyFrame], ids=["pandas", "polars", "lazy"])
def frame(request):
    return request.param


@pytest.fixture
def mstar():
    return nc.MStarChannel("adehnt")


def pairs_of(table):
    return joined(in_chunks(table))


def test_a_frame_trains_and_evaluates_as_its_file_does(frame, tmp_path):
    path = tmp_path / "p.csv"
    pd.DataFrame(COLUMNS).to_csv(path)
    assert pairs_of(frame(COLUMNS)) == nc.read_pairs(path) == PAIRS
    channel = nc.fit(frame(COLUMNS), max_epochs=1)
    assert nc.evaluate(channel, frame(COLUMNS)) == nc.evaluate(nc.fit(path, max_epochs=1), PAIRS)


def test_columns_without_names_go_by_position():
    rows = [("the", "teh", 3), ("007", "NA", 1)]
    assert pairs_of(pd.DataFrame(rows)) == PAIRS
    assert pairs_of(pl.DataFrame(rows, orient="row")) == PAIRS
    assert pairs_of(np.array(rows)) == PAIRS
    assert pairs_of(pd.Series(rows)) == PAIRS


def test_counted_rows_are_counted_pairs():
    rows = {"noisy": ["teh"] * 3 + ["NA"], "clean": ["the"] * 3 + ["007"]}
    assert pairs_of(pd.DataFrame(rows).value_counts()) == PAIRS


@pytest.mark.parametrize("names", [("source", "target"), ("gt", "ocr", "hypothesis"), ("text",)])
def test_columns_that_give_no_roles_are_refused(frame, names):
    with pytest.raises(nc.InputError, match=rf"\({', '.join(names)}\) .* Rename"):
        pairs_of(frame({name: ["ab"] for name in names}))


def test_list_cells_are_tokens(frame):
    pairs = pairs_of(frame({"clean": [["t", "uː"]], "noisy": [["t"]]}))
    assert list(pairs) == [(["t", "uː"], ["t"])]
    assert dict(nc.Lexicon(frame({"word": [["t", "uː"]]}))) == {("t", "uː"): 1}


def test_array_cells_are_tokens():
    table = pd.DataFrame({"clean": [np.array(["t", "uː"])], "noisy": [np.array(["t"])]})
    assert list(pairs_of(table)) == [(["t", "uː"], ["t"])]


@pytest.mark.parametrize("cell", [None, np.nan, pd.NA, pd.NaT, 7, 1.5, b"a", ["a", None]], ids=repr)
def test_a_cell_that_is_not_text_is_named_by_its_row_and_column(mstar, cell):
    table = pd.DataFrame({"clean": ["a", "b"], "typo": ["a", cell]}, ["x", "y"], dtype=object)
    for use in (pairs_of, lambda table: mstar.log_prob(table["clean"], table["typo"])):
        with pytest.raises(nc.InputError, match="row 'y', column 'typo': "):
            use(table)


def test_a_null_and_a_bad_count_are_named_by_their_rows(frame):
    with pytest.raises(nc.InputError, match="row 1, column 'Typed': the value is missing"):
        pairs_of(frame(COLUMNS | {"Typed": ["teh", None]}))
    with pytest.raises(nc.InputError, match="row 1, column 'Freq': the count -1"):
        pairs_of(frame(COLUMNS | {"Freq": [3, -1]}))


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(WORDS, index=[5, 3, 1]),
        pd.Series(WORDS, dtype="category"),
        pd.Index(WORDS),
        pd.array(WORDS),
        pd.DataFrame({"text": WORDS}),
        pl.Series(WORDS),
        pl.DataFrame({"text": WORDS}),
        pl.LazyFrame({"text": WORDS}),
        np.array(WORDS),
        np.array(WORDS, object)[:, None],
    ],
    ids=lambda column: type(column).__name__,
)
def test_one_column_is_a_list_of_strings(mstar, column):
    assert mstar.log_prob(column, column).tolist() == mstar.log_prob(WORDS, WORDS).tolist()
    assert nc.Recognizer(mstar, column).correct(column) == WORDS
    assert dict(nc.Lexicon(column)) == {"the": 2, "and": 1}
    scores = [nc.fit_ngram(texts, 2).log_prob(texts).tolist() for texts in (column, WORDS)]
    assert scores[0] == scores[1]


def test_several_columns_are_not_a_list_of_strings(mstar, frame):
    with pytest.raises(nc.InputError, match="noisy must be one column of strings, but has 4: id"):
        nc.Recognizer(mstar, WORDS).correct(frame(COLUMNS))


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"rank": [1, 2], "Frequency": [2, 1], "Term": ["the", "and"]}),
        pd.DataFrame([("the", "2"), ("and", "1")]),
        pd.DataFrame({"word": ["the", "and"], "n": [2, 1]}).set_index("word"),
        pd.Series(WORDS).value_counts(),
        pd.Series({"the": 2, "and": 1}),
        pd.Series(WORDS, name="x").value_counts().reset_index(),
        pd.DataFrame({"x": WORDS}).value_counts(),
        pl.Series("x", WORDS).value_counts(),
        pl.DataFrame({"Wort": ["the", "and"], "Anzahl": [2, 1]}),
    ],
    ids=lambda table: type(table).__name__,
)
def test_a_table_of_words_and_counts_is_a_lexicon(table):
    assert dict(nc.Lexicon(table)) == {"the": 2, "and": 1}


def test_a_column_called_word_wins_over_a_lemma(frame):
    assert dict(nc.Lexicon(frame({"lemma": ["be"], "word": ["is"], "freq": [5]}))) == {"is": 5}


def test_counted_numbers_are_not_words():
    with pytest.raises(nc.InputError, match="row 0, column 'zip': 501 is not a string"):
        nc.Lexicon(pd.Series([501, 501, 7, 10001], name="zip").value_counts())


def test_a_lexicons_unnamed_numbers_are_not_left_out_silently(frame):
    with pytest.warns(nc.InputWarning, match=r"\(score\)"):
        assert dict(nc.Lexicon(frame({"word": ["the"], "score": [5]}))) == {"the": 1}
    with pytest.raises(nc.InputError, match="which one has the words"):
        nc.Lexicon(frame({"x": ["the"], "y": ["and"]}))


def test_the_source_imports_neither_library():
    for path in Path(nc.__file__).parent.rglob("*.py"):
        assert not re.search(r"(?m)^\s*(import|from) (pandas|polars)", path.read_text("utf-8"))
