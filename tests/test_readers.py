import csv
import gzip
import io
import json
import warnings
from collections import Counter

import openpyxl
import pytest

import noisychannel as nc
from noisychannel.readers import lines

PAIRS = [
    ("naïve", "naive"),
    ("NA", "null"),
    ("nan", "007"),
    ("1e5", "#tag"),
    ("New  York", "new york"),
    ("Straße", "StraBe"),
    ('"', "''"),
    ("a,b", "a;b"),
]
ROWS = [("clean", "noisy"), *PAIRS]
TYPOS = [("because", "becuase"), ("the", "teh"), ("the", "hte")]


def tsv(rows, end="\n"):
    return "".join("\t".join(map(str, row)) + end for row in rows)


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def xlsx(*sheets):
    workbook = openpyxl.Workbook()
    for rows in sheets:
        sheet = workbook.create_sheet()
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


OBJECTS = [{"id": 1, "Typo": noisy, "Correct": clean} for clean, noisy in PAIRS]
FORMS = {
    "plain.tsv": tsv(ROWS),
    "no header.tsv": tsv(PAIRS),
    "no extension": written(PAIRS),
    "crlf.tsv": tsv(ROWS, "\r\n"),
    "cr.tsv": tsv(ROWS, "\r"),
    "no final newline.tsv": tsv(ROWS)[:-1],
    "empty rows.tsv": tsv([[], *ROWS[:3], [], ["", ""], *ROWS[3:], []]),
    "bom.tsv": tsv(ROWS).encode("utf-8-sig"),
    "utf-16.tsv": tsv(ROWS, "\r\n").encode("utf-16"),
    "utf-16 without a mark.tsv": tsv(ROWS).encode("utf-16-be"),
    "windows.csv": written(ROWS).encode("cp1252"),
    "comma.csv": written(ROWS),
    "semicolon.csv": written(ROWS, delimiter=";"),
    "declared.csv": "sep=;\n" + written(PAIRS, delimiter=";"),
    "all quoted.csv": written(ROWS, quoting=csv.QUOTE_ALL),
    "all quoted.tsv": written(ROWS, delimiter="\t", quoting=csv.QUOTE_ALL),
    "from a csv writer.tsv": written(ROWS, delimiter="\t"),
    "other names.tsv": tsv(
        [("OCR", "page", "Ground Truth"), *((noisy, 7, clean) for clean, noisy in PAIRS)]
    ),
    "title.csv": written([["Mistakes, 2024"], [], ("REFERENCE", "hypothesis"), *PAIRS]),
    "one side named.tsv": tsv([("Original", "OCR"), *PAIRS]),
    "joined.tsv": tsv([*ROWS[:4], ROWS[0], *ROWS[4:]]),
    "lines.jsonl": "".join(json.dumps(item) + "\n" for item in OBJECTS),
    "lines.txt": "".join(json.dumps(pair) + "\n" for pair in PAIRS),
    "lines.json": "".join(json.dumps(item) + "\n" for item in OBJECTS),
    "objects.json": json.dumps(OBJECTS, indent=1),
    "arrays.json": json.dumps(PAIRS),
    "wrapped.json": json.dumps({"version": 1, "pairs": OBJECTS}),
    "columns.json": json.dumps({"noisy": [y for _, y in PAIRS], "clean": [u for u, _ in PAIRS]}),
    "book.xlsx": xlsx([["Notes"]], [[None, "Title"], [], *((None, *row) for row in ROWS)]),
    "run=1, (final)/données #2.tsv": tsv(ROWS),
    "${x}.tsv": tsv(ROWS),
}


@pytest.mark.filterwarnings("ignore::noisychannel.InputWarning")
@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_pairs(write, name, zipped):
    path = write(name, FORMS[name])
    if zipped:
        path = write(name + ".gz", gzip.compress(path.read_bytes()))
    assert list(nc.read_pairs(path)) == PAIRS


@pytest.mark.parametrize(
    "name",
    [
        "crlf.tsv",
        "cr.tsv",
        "utf-16.tsv",
        "comma.csv",
        "empty rows.tsv",
        "joined.tsv",
        "windows.csv",
    ],
)
@pytest.mark.parametrize("size", [5, 11, 32])
def test_block_boundaries_change_nothing(write, name, size, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", size)
    monkeypatch.setattr("noisychannel.readers.pair_files._SAMPLE_LINES", 4)
    with warnings.catch_warnings(action="ignore"):
        assert list(nc.read_pairs(write(name, FORMS[name]))) == PAIRS


@pytest.fixture
def small_blocks(monkeypatch):
    """Most of a short file then lies past the sample, where a large file's rows do."""
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 32)
    monkeypatch.setattr("noisychannel.readers.pair_files._SAMPLE_LINES", 4)


def test_rows_past_the_sample_keep_their_counts_and_roles(write, small_blocks):
    counts = list(range(2, 42))
    rows = [(count, f"teh{count}", f"the{count}") for count in counts]
    pairs = nc.read_pairs(write("p.tsv", tsv([("count", "noisy", "clean"), *rows])))
    assert pairs.counts == counts
    assert pairs.clean == [f"the{count}" for count in counts]
    assert pairs.noisy == [f"teh{count}" for count in counts]


def test_a_fault_past_the_sample_is_reported_at_its_line(write, small_blocks):
    path = write("p.tsv", "the\tteh\n" * 40 + "alone\n")
    with pytest.raises(nc.InputError, match="line 41: expected 2 columns"):
        nc.read_pairs(path)


def test_the_lines_inside_a_quoted_cell_count_towards_a_faults_line(write):
    path = write("p.csv", 'clean,noisy\n"two\nlines",b\nc,d,e\n')
    with pytest.raises(nc.InputError, match="line 4: expected 2 columns"):
        nc.read_pairs(path)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("expected", [["a", "b"], ["a", ""], [""]])
def test_the_last_line_is_read_even_if_it_is_empty(write, expected, end):
    path = write("text.txt", "".join(line + end for line in expected))
    assert list(lines.TextFile(path).lines()) == expected


@pytest.mark.parametrize(
    ("text", "columns"), [("teh->the\n", "noisy,clean"), ("the->teh\n", "clean,noisy")]
)
def test_columns_say_which_way_an_arrow_points(write, text, columns):
    assert list(nc.read_pairs(write("typos.txt", text), columns=columns)) == [("the", "teh")]


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("becuase->because\nteh -> the\n\nhte->the\n", [1, 1, 1]),
        ("because: becuase\nthe: teh*3 hte\n", [1, 3, 1]),
        ("because: becuase\nthe: teh, hte*2\n", [1, 1, 2]),
        ("$because\nbecuase\n$the\nteh\nhte 4\n", [1, 1, 4]),
        ('{"because": ["becuase"],\n"the": ["teh", "hte"]}', [1, 1, 1]),
        ("because\tbecuase\t1,234\nthe\tteh\t1e6\nthe\thte\t2\n", [1234, 1e6, 2]),
        ("Freq;wrong;right\n0,5;becuase;because\n1.200;teh;the\n2;hte;the\n", [0.5, 1200, 2]),
        ("clean, noisy\nbecause, becuase\nthe, teh\nthe, hte\n", [1, 1, 1]),
    ],
)
def test_lists_and_counts(write, text, counts):
    name = "typos.json" if text.startswith("{") else "typos.txt"
    pairs = nc.read_pairs(write(name, text))
    assert list(pairs) == TYPOS
    assert pairs.counts == counts


def test_several_corrections_share_a_count(write):
    pairs = nc.read_pairs(write("typos.txt", "achive->achieve, archive,\nteh->the\n"))
    assert pairs.clean == ["achieve", "archive", "the"]
    assert pairs.counts == [0.5, 0.5, 1]


def test_two_parallel_files(write):
    clean = write("clean.txt", "because\nthe\nthe\n\n")
    assert list(nc.read_pairs(clean, write("noisy.txt", "becuase\nteh\nhte"))) == TYPOS
    with pytest.raises(nc.InputError, match=r"clean.txt, line 3: .*short.txt has ended"):
        nc.read_pairs(clean, write("short.txt", "becuase\nteh\n"))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", "noisy,_,clean"),
        ("source\tid\ttarget\n", "noisy,_,clean"),
        ("x\tid\ty\n", "clean=Y,noisy=x"),
        ("x\tid\ty\n", ["y", "x"]),
    ],
)
def test_columns_by_position_or_by_name(write, header, columns):
    rows = [(noisy, "-", clean) for clean, noisy in TYPOS]
    path = write("p.tsv", header + tsv(rows))
    assert list(nc.read_pairs(path, columns=columns)) == TYPOS


@pytest.mark.parametrize(
    "pairs",
    [
        [('"Hello"', "Hello"), ("said", '"said')],
        [('"', "x"), ('"', '"'), ('""', "y")],
        [("reference", "refrence"), ("correct", "corect")],
        [(" a ", "a\u2028b\x0b"), ("a->b", "c: d"), ("$x", "{}")],
    ],
)
def test_a_tsv_is_not_tidied(write, pairs):
    assert list(nc.read_pairs(write("p.tsv", tsv(pairs)))) == pairs


def test_empty_strings_are_pairs_and_are_counted(write):
    pairs = [("ox", ""), ("", "ox"), ("", "")]
    with pytest.warns(nc.InputWarning, match="empty in 2 of 3 pairs"):
        assert list(nc.read_pairs(write("p.tsv", tsv([ROWS[0], *pairs])))) == pairs


def test_numbers_and_formulas_come_as_they_were_typed(write):
    workbook = write("p.xlsx", xlsx([[100, 10.5], ["=1+1", True]]))
    assert list(nc.read_pairs(workbook)) == [("100", "10.5"), ("=1+1", "TRUE")]
    document = write("p.json", '[[1e5, 1.50], [["a"], ["b"]]]')
    assert list(nc.read_pairs(document)) == [("1e5", "1.50"), (["a"], ["b"])]


def test_a_spreadsheets_total_is_left_out(write):
    pairs = write("p.csv", "clean,noisy,count\na,b,2\nc,d,3\nTotal,,5\n")
    with pytest.warns(nc.InputWarning, match="total"):
        assert list(nc.read_pairs(pairs)) == [("a", "b"), ("c", "d")]
    words = write("w.csv", "a,2\nc,3\nTotal,5\n")
    with pytest.warns(nc.InputWarning, match="total"):
        assert dict(nc.read_lexicon(words)) == {"a": 2, "c": 3}


RUSSIAN = tsv([("ёлка", "елка"), ("привет", "превет")]).encode("cp1251")


def test_another_code_page_must_be_named(write):
    assert nc.read_pairs(write("p.tsv", RUSSIAN), encoding="cp1251")[0] == ("ёлка", "елка")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.csv", "clean,noisy\na,b\nc,d,e\n", "p.csv, line 3: expected 2 columns, found 3. Quote"),
        ("p.tsv", "a\tb\nc\nd\te\n", "line 2: expected 2 columns, found 1"),
        ("p.tsv", "source\ttarget\na\tb\n", "line 1: the header .* --columns"),
        ("p.tsv", "gt\tocr\thypothesis\na\tb\tc\n", "more than one column could be the noisy"),
        ("p.tsv", "a\tb\tc\n", "3 columns, and no header .* --columns"),
        ("p.csv", "a,b;c\nd;e,f\n", "--form csv or --form semicolon"),
        ("p.csv", 'clean,noisy\n"a,b\n', "line 2: a quoted cell"),
        ("p.csv", "clean,noisy,count\na,b,many\n", "line 2: the count 'many'"),
        ("p.csv", "clean,noisy,count\na,b,1.234\n", "could be 1234 or 1.2340"),
        ("p.tsv", RUSSIAN, "line 1: .*--encoding"),
        ("p.tsv", "é\te\n".encode() + b"a\t\xff\n", "line 2: this is not valid utf-8"),
        ("p.tsv", b"some text\tmore\0\n", "not text"),
        ("p.tsv.gz", gzip.compress(b"a\tb\n" * 99)[:-9], "cut short"),
        ("p.tsv", "clean\tnoisy\n", "no pairs"),
        ("p.txt", "one\ntwo\n", "expected a clean and a noisy string"),
        ("p.jsonl", '{"clean": "a", "noisy": null}\n', "line 1: .*must each be a string"),
        ("p.json", '{"teh": "the"}', "--columns"),
        ("p.xlsx", b"PK\x03\x04 and no more", "damaged"),
        ("p.xls", b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (
            "p.xlsx",
            xlsx([["MARCH1", openpyxl.utils.datetime.from_excel(45000)]]),
            "line 1: .*into a date",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_doubtful_file_is_refused_with_the_cause(write, name, content, message):
    with pytest.raises(nc.InputError, match=message):
        nc.read_pairs(write(name, content))


WORDS = {"naïve": 1234, "new york": 1e6, "NA": 5, "007": 1}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("space.txt", "naïve 1,234\nnew york 1e6\nNA 2\n\n007 1\nNA 3"),
        (
            "tab.tsv",
            "word\tcount\r\nnaïve\t1 234\r\nnew york\t1000000\r\nNA\t5\r\n007\t1\r\n".encode(
                "utf-16"
            ),
        ),
        ("comma.txt", 'naïve,"1,234"\n"new york",1e6\nNA,5\n007, 1\n'),
        ("semicolon.csv", "naïve;1.234\nnew york;1.000.000\nNA;5\n007;1\n"),
        ("header.txt", "word count\nnaïve 1234\nnew york 1000000\nNA 5\n007 1\n"),
        (
            "columns.csv",
            "Words\nid,Frequency,Term\n1,1234,naïve\n2,1e6,new york\n3,5,NA\n4,1,007\n",
        ),
        ("words.json", json.dumps(WORDS)),
        ("words.xlsx", xlsx(WORDS.items())),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_every_form_gives_the_same_lexicon(write, name, content):
    assert dict(nc.read_lexicon(write(name, content))) == WORDS


def test_a_plain_word_list_keeps_its_numbers_and_spaces(write):
    words = ["word", "catch 22", "#tag", "1e5", "new york", '"', "word"]
    lexicon = nc.read_lexicon(write("words.txt", "\n".join(words)))
    assert dict(lexicon) == Counter(words)


def test_the_output_of_uniq_is_a_lexicon(write):
    lexicon = nc.read_lexicon(write("counted.txt", "     12 the\n      3 new york\n"))
    assert dict(lexicon) == {"the": 12, "new york": 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a 1\nb 2\nc\n", "line 3: expected a word and its count"),
        ("a\t-1\n", "line 1"),
        ("\n", "no words"),
    ],
)
def test_a_doubtful_lexicon_is_refused(write, content, message):
    with pytest.raises(nc.InputError, match=message):
        nc.read_lexicon(write("words.txt", content))


@pytest.mark.parametrize(
    ("clean", "flags", "is_suggested"),
    [("tʃ æ t", [], True), ("tʃ æ t", ["--tokens"], False), ("a cat sits", [], False)],
)
def test_train_suggests_tokens_for_phones_between_spaces(clean, flags, is_suggested, run, write):
    pairs = write("pairs.tsv", f"clean\tnoisy\n{clean}\t{clean[:-2]}\n")
    status, _, said = run("train", pairs, "--out", pairs.with_name("model"), *flags)
    assert (status, "use --tokens" in said) == (0, is_suggested)
