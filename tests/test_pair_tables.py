"""Headers, titles, totals, drawn tables, lists of misspellings, and each pair's place."""

import json
import random
import warnings

import openpyxl
import pytest

import noisychannel as nc
from noisychannel.readers import lines
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.pair_files import file_pairs

pytestmark = pytest.mark.filterwarnings("error::noisychannel.InputWarning")

TYPOS = [("because", "becuase"), ("the", "teh"), ("which", "whcih")]
BACKWARDS = [(noisy, clean) for clean, noisy in TYPOS]
NAMES = [("anna", "анна"), ("boris", "борис"), ("vera", "вера")]


def table(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def placed(path, columns=None, form=None):
    return list(file_pairs(lines.TextFile(path), ColumnChoice(columns), form))


@pytest.fixture
def read(write):
    """The pairs of one file's text, and only the warnings that the file's own reader gives."""

    def read(text, columns=None, name="p.txt", form=None):
        return [pair for chunk in placed(write(name, text), columns, form) for pair in chunk.pairs]

    return read


@pytest.mark.parametrize(
    ("noisy", "clean"),
    [
        ("typed", "intended"),
        ("Find", "Replace"),
        ("word", "suggestion"),
        ("word", "correction"),
        ("misspelling", "word"),
        ("actual", "expected"),
        ("predicted", "actual"),
        ("y_pred", "y_true"),
        ("input_text", "corrected_text"),
        ("noisyAddress", "cleanAddress"),
        ("Falsche Schreibweise", "Richtige Schreibweise"),
        ("falsch", "richtig"),
        ("Wort", "Korrektur"),
        ("mot erroné", "mot corrigé"),
        ("INCORRECTO", "CORRECTO"),
        ("sbagliato", "corretto"),
        ("fout", "goed"),
        ("błąd", "poprawnie"),
        ("Ошибка", "Правильно"),
    ],
)
def test_a_header_gives_the_roles_in_either_order(read, noisy, clean):
    assert read(table([(noisy, clean), *BACKWARDS], ";")) == TYPOS
    assert read(table([(clean, noisy), *TYPOS], "\t")) == TYPOS


def test_replace_is_the_noisy_side_before_with(read):
    assert read(table([("Replace", "With"), *BACKWARDS])) == TYPOS


def test_a_usual_name_wins_over_a_rarer_one(read):
    assert read("suggestion,typo,correct\ntea,teh,the\n") == [("the", "teh")]
    assert read("label,ocr,text\nx,teh,the\n") == [("the", "teh")]


def test_rarer_names_in_the_option_are_names_and_not_positions(read):
    assert read(table([("falsch", "richtig"), *BACKWARDS]), "richtig,falsch") == TYPOS


@pytest.mark.parametrize("header", ["0,1", "column_1,column_2", "V1,V2", "_c0,_c1"])
def test_numbered_columns_go_by_position_with_or_without_an_index(read, header):
    assert read(f"{header}\n" + table(TYPOS)) == TYPOS
    indexed = f",{header}\n" + table((at, *pair) for at, pair in enumerate(TYPOS))
    assert read(indexed) == TYPOS
    assert read(indexed, "noisy,clean") == BACKWARDS
    assert read(indexed, "_,noisy,clean") == BACKWARDS


def test_a_third_numbered_column_holds_counts(write):
    assert nc.read_pairs(write("p.csv", ",0,1,2\n0,the,teh,5\n")).counts == [5]


def test_a_delimiter_may_end_each_row(write):
    assert nc.read_pairs(write("p.csv", ",0,1,2,\n0,the,teh,5,\n")).counts == [5]
    assert nc.read_pairs(write("p.csv", "the,teh,5,\n")).counts == [5]


def test_zero_and_one_above_digits_stay_a_pair_with_a_warning(read):
    with pytest.warns(nc.InputWarning, match="--columns"):
        assert read("0,1\n8,3\n5,6\n")[0] == ("0", "1")


@pytest.mark.parametrize(
    "header", ["source,target", "Input,Output", "before,after", "old,new", "Eingabe,Ausgabe"]
)
def test_a_header_that_gives_no_roles_is_refused_until_they_are_chosen(read, header):
    text = f"Title,\n{header}\n" + table(BACKWARDS)
    with pytest.raises(nc.InputError, match=r"line 2: the header .* --columns"):
        read(text)
    assert read(text, "noisy,clean") == TYPOS


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        (("a", "b"), TYPOS),
        (("text_1", "text_2"), TYPOS),
        (("teacher", "pupil"), TYPOS),
        (("Manual", "Machine"), TYPOS),
        (("what they meant", "what they typed"), TYPOS),
        (("strand", "read"), [("ACGTACGTACGTACGT", "ACGTACGTACGTACG")]),
        (("latin", "cyrillic"), NAMES),
        (("printed", "scanner"), [("123", "128"), ("40", "46")]),
    ],
)
def test_an_unknown_header_is_not_data_without_a_warning(read, header, rows):
    for text, name in [(table([header, *rows]), "p.csv"), (json.dumps([header, *rows]), "p.json")]:
        with pytest.warns(nc.InputWarning, match=r" 1: this looks like a header.*--columns"):
            assert read(text, name=name) == [header, *rows]
        assert read(text, "clean={},noisy={}".format(*header), name) == rows


@pytest.mark.parametrize(
    "rows",
    [
        [("word", "wrod"), *TYPOS],
        [("word", "words"), *TYPOS],
        [("Paris", "Parris"), *TYPOS],
        [("The", "Teh"), *TYPOS],
        [("typed", "tpyed"), *TYPOS],
        [("errato", "эррато"), *NAMES],
        [("a", "b"), ("m", "n"), ("l", "I")],
        [("未来", "末来"), ("已经", "己经"), ("土地", "士地")],
    ],
)
def test_a_real_first_pair_is_data_without_a_warning(read, rows):
    assert read(table(rows)) == rows


@pytest.mark.parametrize("title", ["My typos,\n", "Typos\n", "Typos,\n,\n", "Typos,\n2024,\n"])
def test_a_title_above_pairs_without_a_header_is_skipped_with_a_warning(read, title):
    with pytest.warns(nc.InputWarning, match="looks like a title"):
        assert read(title + table(TYPOS)) == TYPOS


def test_a_title_above_counted_pairs_is_skipped(write):
    with pytest.warns(nc.InputWarning, match="line 1: 'Typos' looks like a title"):
        assert nc.read_pairs(write("p.tsv", "Typos\t\t\nthe\tteh\t4\n")).counts == [4]


def test_a_first_pair_that_lost_its_symbols_like_others_is_no_title(read):
    rows = [("ox", ""), ("the", "teh"), ("a", "")]
    assert read(table(rows)) == rows


def test_only_a_label_beside_the_sum_of_the_counts_is_a_total(read):
    rows = "the,teh,4\nto,tal,3\nsum,,2\n"
    pairs = [("the", "teh"), ("to", "tal"), ("sum", "")]
    assert read(rows) == pairs
    with pytest.warns(nc.InputWarning, match="line 4: this looks like a total"):
        assert read(rows + "Summe,,9\n") == pairs
    with pytest.warns(nc.InputWarning, match="line 4: 'Total' was read as a pair"):
        assert read(rows + "Total,,99\n") == [*pairs, ("Total", "")]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 32)
    monkeypatch.setattr("noisychannel.readers.pair_files._SAMPLE_LINES", 4)


def test_a_total_counts_the_rows_past_the_sample(read, small_blocks):
    with pytest.warns(nc.InputWarning, match="looks like a total"):
        assert len(read("the\tteh\t2\n" * 40 + "Total\t\t80\n")) == 40


@pytest.mark.parametrize(
    "text",
    [
        "| typo | correct |\n|------|:-------:|\n| a\\|b |  ab     |\n| x, y |         |\n",
        "typo | correct\n--- | ---\na\\|b | ab\nx, y |\n",
        "# Typos\n\nFrom May, June.\n\n|typo|**correct**|\n|-|-|\n|`a\\|b`|ab\n|x, y||\n",
        "|    | 0  | 1    |\n|---:|:---|:--|\n|  0 | ab | a\\|b |\n|  1 |    | x, y |\n",
        "| | |\n|--|--|\n| ab | a\\|b |\n| | x, y |\n",
        "| ab | a\\|b |\n|    | x, y |\n",
        "correct | typo\nab      | a\\|b\n        | x, y\n",
    ],
)
def test_a_markdown_table_is_read_without_its_drawing(read, text):
    assert read(text) == read(text, form="pipe") == [("ab", "a|b"), ("", "x, y")]


def test_the_row_above_a_markdown_rule_is_never_a_pair(read):
    text = "| pupil | teacher |\n|---|---|\n| teh | the |\n"
    with pytest.raises(nc.InputError, match=r"line 1: the header .*--columns"):
        read(text)
    assert read(text, "noisy,clean") == [("the", "teh")]


def test_later_markdown_tables_must_have_the_same_header(read):
    first = "| clean | noisy |\n|---|---|\n| the | teh |\n"
    with pytest.warns(nc.InputWarning, match="line 5: lines outside the table"):
        assert read(f"{first}\nMore:\n{first}") == [("the", "teh")] * 2
    with pytest.raises(nc.InputError, match="line 6: this is not part of the table"):
        read(f"{first}\n| noisy | clean |\n|---|---|\n| teh | the |\n")


@pytest.mark.parametrize(
    "text",
    [
        "+-------+-------+\n| clean | noisy |\n+=======+=======+\n| the   | teh   |\n",
        "| clean | noisy |\n|-------+-------|\n| the   | teh   |\n",
        " clean | noisy\n-------+------\n the   | teh\n(1 row)\n",
        "shape: (1, 2)\n┌───────┬───────┐\n│ clean ┆ noisy │\n",
        "clean  noisy\n-----  -----\na, b   a b\n",
        "\\begin{tabular}{ll}\na, b & a b \\\\\n",
    ],
)
def test_other_drawn_tables_are_refused(read, text):
    with pytest.raises(nc.InputError, match=r"p.txt, line \d: this table is laid out for display"):
        read(text)


def test_hyphens_are_a_rule_only_right_below_a_header(read):
    assert read("clean,noisy\n-----,-----\nthe,teh\n---,---\n") == [("the", "teh"), ("---", "---")]


@pytest.mark.parametrize(
    ("line", "corrections"),
    [
        ("clas->class, disabled because of a name clash", ["class"]),
        ("clas->class, clash, reserved word", ["class", "clash"]),
        ("clas->class, keyword", ["class"]),
        ("alot->allot, a lot", ["allot", "a lot"]),
        ("achive->achieve, archive", ["achieve", "archive"]),
        ("thn->then, so,", ["then", "so"]),
    ],
)
def test_a_reason_after_an_arrow_is_no_correction(write, line, corrections):
    pairs = nc.read_pairs(write("p.txt", line))
    assert pairs.clean == corrections
    assert sum(pairs.counts) == 1


def test_a_list_of_arrows_may_have_a_header(read):
    assert read("correct->typo\nthe->teh\n") == [("the", "teh")]


def test_columns_turn_a_list_of_colons_round(read):
    assert read("teh: the\n", "noisy,clean") == [("the", "teh")]


def test_a_dollar_list_has_underscores_for_spaces_and_unknown_targets(write):
    with pytest.warns(nc.InputWarning, match=r"under \$\? .*\(2\)"):
        pairs = nc.read_pairs(write("p.dat", "$?\nxq 1\nzz\n$a_lot\nalot 3\n$into\nin_to\n"))
    assert pairs == nc.Pairs(["a lot", "into"], ["alot", "in to"], [3, 1])


@pytest.mark.parametrize(
    "document",
    [
        [["typed", "intended"], ["teh", "the"]],
        [{"0": "the", "1": "teh"}],
        {"columns": ["noisy", "clean"], "index": [0], "data": [["teh", "the"]]},
        {"noisy": {"0": "teh"}, "clean": {"0": "the"}},
        {"word": ["teh"], "suggestion": ["the"]},
    ],
)
def test_json_has_the_headers_of_a_table(read, document):
    assert read(json.dumps(document), name="p.json") == [("the", "teh")]


def test_json_keys_above_their_misspellings_are_not_names(read):
    document = json.dumps({"right": ["rihgt"], "before": ["befor"]})
    assert read(document, name="p.json") == [("right", "rihgt"), ("before", "befor")]
    document = json.dumps({"good": "god", "find": "fnid"})
    assert read(document, "clean,noisy", "p.json") == [("good", "god"), ("find", "fnid")]


@pytest.mark.parametrize("codec", ["base64", "hex", "zlib", "rot13", "undefined", "punycode"])
def test_a_codec_that_is_not_for_text_is_refused(write, codec):
    with pytest.raises(nc.InputError, match=f"'{codec}' is not an encoding of text files"):
        nc.read_pairs(write("p.tsv", "the\tteh\n"), encoding=codec)


@pytest.mark.parametrize(
    ("text", "numbers", "unit", "by_position"),
    [
        ("the\tteh\n\nand\tadn\n", [1, 3], "line", True),
        ("Title\nclean\tnoisy\nthe\tteh\n", [3], "line", False),
        ('clean,noisy\n"a\nb",ab\nthe,teh\n', [2, 4], "line", False),
        ("sep=;\n0;1\nthe;teh\n", [3], "line", True),
        ("Text\n\n|clean|noisy|\n|-|-|\n|the|teh|\n", [5], "line", False),
        ("\nachive->achieve, archive\nteh->the\n", [2, 2, 3], "line", False),
        ("the: teh hte\nand: adn\n", [1, 1, 2], "line", True),
        ("$the\nteh\n$and\nadn\n", [2, 4], "line", False),
        ('["the", "teh"]\n\n["and", "adn"]\n', [1, 3], "line", True),
        ('\n{"clean": "the", "noisy": "teh"}\n', [2], "line", False),
        ('[["clean", "noisy"], ["the", "teh"], ["and", "adn"]]', [1, 2], "pair", False),
    ],
)
def test_each_pair_has_its_place(write, text, numbers, unit, by_position):
    (chunk,) = placed(write("p.txt", text))
    assert list(chunk.numbers) == numbers
    assert (chunk.unit, chunk.roles_by_position) == (unit, by_position)
    assert not placed(write("p.txt", text), "clean,noisy")[0].roles_by_position


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_places_hold_across_blocks_and_chunks(write, small_blocks, monkeypatch, delimiter):
    monkeypatch.setattr("noisychannel.pairs._CHUNK_PAIRS", 3)
    rows = [(line, line) if line % 17 else () for line in range(1, 60)]
    chunks = placed(write("p.txt", table(rows, delimiter)))
    numbers = [number for chunk in chunks for number in chunk.numbers]
    assert numbers == [int(clean) for chunk in chunks for clean in chunk.pairs.clean]
    assert len(numbers) == 56
    assert all(chunk.roles_by_position for chunk in chunks)


def test_a_workbooks_places_are_its_rows(tmp_path):
    workbook = openpyxl.Workbook()
    for row in [("clean", "noisy"), (), ("the", "teh")]:
        workbook.active.append(row)
    workbook.save(tmp_path / "p.xlsx")
    assert placed(tmp_path / "p.xlsx")[0].place(0).endswith("p.xlsx, row 3")


PIECES = [
    *("\n", "\n", "\n", "|", "|", " | ", "\\|", "---", "|---|---|\n", ":", "+", "`", " ", "\t"),
    *(",", ",", "0", "1", "0,1\n", "a", "b", "the", "clean", "noisy", "word", "source", "Total"),
    *("->", "$", "?", "_", '["a","b"]', '["0","1"]', '{"0":"a"}', "[", "]"),
]


def test_any_table_gives_pairs_or_one_line_that_names_the_file(write):
    generator = random.Random(0)
    for _ in range(400):
        text = "".join(generator.choices(PIECES, k=generator.randrange(14)))
        columns = generator.choice([None, None, "noisy,clean", "_,clean,noisy", "clean=a,noisy=b"])
        message = "p.txt"
        with warnings.catch_warnings(action="ignore"):
            try:
                assert len(nc.read_pairs(write("p.txt", text), columns=columns)) > 0
            except nc.InputError as error:
                message = str(error)
        assert "p.txt" in message
        assert "\n" not in message
