"""Pairs whose clean and noisy sides are in different files."""

import gzip
import random
import re
import warnings

import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts_of_pairs import (
    alto,
    fasta,
    fastq,
    hocr,
    kaldi,
    named,
    noisy_reads,
    noisy_sentences,
    plain,
    trn,
)
from samples import as_tsv, typo_pairs

import noisychannel as nc

pytestmark = pytest.mark.filterwarnings("error::noisychannel.InputWarning")

SENTENCES = noisy_sentences(60)
READS = noisy_reads(12)


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sides(pairs):
    return named([clean for clean, _ in pairs]), named([noisy for _, noisy in pairs])


def shuffled(entries):
    return random.Random(0).sample(entries, len(entries))


@pytest.mark.parametrize(
    ("pairs", "as_clean", "as_noisy"),
    [
        (SENTENCES, kaldi, kaldi),
        (SENTENCES, trn, trn),
        (SENTENCES, kaldi, trn),
        (READS, fasta, fasta),
        (READS, fasta, fastq),
        (READS, fastq, lambda entries: fastq(entries, width=25)),
    ],
)
def test_strings_are_joined_on_their_ids_in_any_order(
    write, run, trained, pairs, as_clean, as_noisy
):
    clean, noisy = sides(pairs)
    write("a", as_clean(clean).replace("\n", "\r\n"))
    write("b.gz", gzip.compress(as_noisy(shuffled(noisy)).encode()))
    assert list(nc.read_pairs("a", "b.gz")) == pairs

    trained["markov"].save("model")
    write("table.tsv", as_tsv(pairs))
    for command in ("score", "align", "evaluate"):
        assert run(command, "model", "a", "--noisy", "b.gz") == run(command, "model", "table.tsv")


def test_missing_ids_are_reported_and_each_version_is_a_pair(write):
    write("ref", "u1 the cat\nu2 a dog\nu3 no answer\nu4 nothing heard\n")
    write("hyp", "u4\nu2 a dug\nu9 stray\nu1 the cut\nu2 a dig\n")
    with pytest.warns(nc.InputWarning) as caught:
        pairs = nc.read_pairs("ref", "hyp")
    assert list(pairs) == [
        ("the cat", "the cut"),
        ("a dog", "a dug"),
        ("a dog", "a dig"),
        ("nothing heard", ""),
    ]
    assert re.search(r"ref: 1 of 4 ids .* 'u3', on line 3", str(caught[0].message))
    assert re.search(r"hyp: 1 of 4 ids .* 'u9', on line 3", str(caught[1].message))


@pytest.mark.parametrize(
    ("clean", "noisy", "message"),
    [
        ("u1 a\nu2 b\nu1 c\n", "u1 a\nu2 b\n", "a, line 3: 'u1' is also on line 1"),
        (">x\nAC\n", ">y\nAC\n", "no id in common"),
        (">x\nAC\n", "AC\n", "a is FASTA, but the lines of b have no ids"),
        ("utt1 the cat\nutt2 a dog\n", "the cut\na dug\n", "a is a Kaldi text file, but"),
        (">x\nAC\n", "@x\nAC\n+\nII\n@y\nAC\n+\nI\n", "b, line 5: .* not as many qualities"),
        (">x\nAC\n", "@x\nAC\n+\nII\n@y\nAC\n", "b, line 5: .* cut short"),
        (">x\nAC\n>\nAC\n", ">x\nAC\n", "a, line 3: the record has no name"),
    ],
)
def test_files_that_cannot_be_joined_are_refused_at_the_place(write, clean, noisy, message):
    with pytest.raises(nc.InputError, match=message):
        nc.read_pairs(write("a", clean).name, write("b", noisy).name)


@pytest.mark.parametrize(
    ("clean", "noisy", "expected"),
    [
        ("u1 3 4\nu2 5 6\n", "u2 5 5\nu1 3\n", [("3 4", "3"), ("5 6", "5 5")]),
        ("/w/1.wav a\n/w/2.wav b\n", "/w/2.wav\n/w/1.wav\n", [("a", ""), ("b", "")]),
        ("a (SW_1)\nb (SW_2)\n", "d (sw_2)\nc (sw_1)\n", [("a", "c"), ("b", "d")]),
        ("1 a\n2 b\n3 c\n", "3 f\n1 d\n2 e\n", [("a", "d"), ("b", "e"), ("c", "f")]),
    ],
)
def test_ids_may_have_many_shapes(write, clean, noisy, expected):
    with warnings.catch_warnings(action="ignore"):
        assert list(nc.read_pairs(write("a", clean), write("b", noisy))) == expected


def test_one_other_id_in_files_of_one_length_is_a_missing_one(write):
    with pytest.warns(nc.InputWarning, match="1 of 3 ids are missing"):
        pairs = nc.read_pairs(write("a", "u1 a\nu2 b\nu3 c"), write("b", "u1 a\nu2 d\nu4 e"))
    assert list(pairs) == [("a", "a"), ("b", "d")]


@pytest.mark.parametrize(
    "text",
    [
        "12 High St\n48 Mill Lane\n12 Church Rd",
        "Alien (1979)\nBrazil (1985)\nHeat (1995)",
        "SW1A 1AA\nEC1A 1BB\nW1A 0AX",
        "1st of May it was",
        "utt_1 alone",
    ],
)
def test_ordinary_lines_keep_their_first_and_last_words(write, text):
    assert nc.read_pairs(write("a", text), write("b", text)).clean == text.split("\n")


def test_a_table_of_ids_and_their_text_is_warned_of(write):
    with pytest.warns(nc.InputWarning, match="looks like an id and its text"):
        nc.read_pairs(write("text.tsv", "utt1\tthe cat\nutt2\ta dog\n"))


def test_a_form_feed_at_the_end_is_no_line_and_an_empty_last_line_is_one(write):
    files = {"1.gt": "the cat\n", "1": "the cot\n\f", "2.gt": "a dog\n", "2": " \n\f"}
    files |= {"3.gt": "one\ntwo\n", "3": "one\n\n"}
    for name, text in files.items():
        write(f"d/{name}.txt", text)
    with pytest.warns(nc.InputWarning, match="empty in 2 of 4"):
        assert nc.read_pairs("d").noisy == ["the cot", "", "one", ""]


def test_lines_that_start_with_a_garbled_code_are_still_parallel(write):
    pairs = [("AB12 bolt", "4B12 bolt"), ("AB13 nut", "AB13 mut"), ("AB14 pin", "AB14 pin")]
    for name, side in zip("ab", sides(pairs), strict=True):
        write(name, plain(side))
    with pytest.warns(nc.InputWarning, match="seem to have ids"):
        assert list(nc.read_pairs("a", "b")) == pairs
    assert list(nc.read_pairs("a", "b", form="lines")) == pairs


@pytest.mark.parametrize("as_side", [fasta, fastq, alto, hocr])
def test_a_file_with_one_side_is_not_taken_for_a_table(write, as_side):
    with pytest.raises(nc.InputError, match=r"one side only.*--noisy"):
        nc.read_pairs(write("side", as_side(named(["ACGT"]))))


@pytest.mark.parametrize(
    ("clean_name", "noisy_name", "arguments"),
    [
        ("d/{}.gt.txt", "d/{}.txt", ["d"]),
        ("d/{}.gt.txt", "d/{}.ocr.txt", ["d"]),
        ("d/book/{}.bin.gt.txt", "d/book/{}.bin.tesseract.txt", ["d"]),
        ("d/line_{}_gt.txt", "d/line_{}_ocr.txt", ["d"]),
        ("d/gt_{}.txt", "d/ocr_{}.txt", ["d"]),
        ("d/gt/{}.txt", "d/engine/{}.txt", ["d"]),
        ("d/{}.gt.txt", "d/{}.txt", ["d/*.gt.txt"]),
        ("d/{}.gt.txt", "d/{}.txt", ["d/*.gt.txt", "d/*.txt"]),
        ("d [1]/{}.txt", "e/{}.pred.txt", ["d [1]", "e"]),
        ("GT/GT_{}.txt", "OCR-TESS/OCR-TESS_{}.txt", ["GT", "OCR-TESS"]),
        ("d/gold_rush_{}.gt.txt", "d/gold_rush_{}.txt", ["d"]),
        ("d/x/page.{}.txt", "e/x/page.{}.txt", ["d/**/*.txt", "e/**/*.txt"]),
    ],
)
def test_line_files_are_paired_by_name_in_natural_order(write, clean_name, noisy_name, arguments):
    for number, (clean, noisy) in enumerate(SENTENCES[:12]):
        write(clean_name.format(number), f"{clean}\n")
        write(noisy_name.format(number), noisy)
        write(f"d/{number}.png", b"\x89PNG\0")
    for name in ("README", "LICENSE", "mets.xml"):
        write(f"d/book/{name}", "<mets/>")
    assert list(nc.read_pairs(*arguments)) == SENTENCES[:12]


def test_a_file_without_a_partner_is_reported_and_never_matched_to_another(write):
    for name, text in {"a.gt": "one", "a": "", "a_1": "two", "a.2": "three", "b.gt": "x"}.items():
        write(f"d/{name}.txt", text)
    with pytest.warns(nc.InputWarning) as caught:
        assert list(nc.read_pairs("d")) == [("one", "")]
    assert re.search(r"b.gt.txt has no noisy file.*: 1\.", str(caught[0].message))
    assert re.search(r"has no clean file.*: 2\.", str(caught[1].message))


@pytest.mark.parametrize(
    ("names", "arguments", "message"),
    [
        (["a.gt.txt", "a.one.txt", "a.two.txt"], ["d"], "could both be the noisy side"),
        (["a.txt", "b.txt"], ["d"], "no clean file has a noisy one"),
        (["a.png"], ["d"], "no text, PAGE"),
        (["a.txt"], ["d/*.tsv"], "no file matches"),
        (["a.txt"], ["d", "d/a.txt"], "only one is a folder"),
    ],
)
def test_a_folder_in_doubt_is_refused(write, names, arguments, message):
    for name in names:
        write(f"d/{name}", "text")
    with pytest.raises(nc.InputError, match=message):
        nc.read_pairs(*arguments)


def test_a_pattern_of_tables_reads_them_all(write):
    write("d/clean_1.tsv", as_tsv(SENTENCES[:5]))
    write("d/clean_2.tsv", as_tsv(SENTENCES[5:]))
    assert list(nc.read_pairs("d/*.tsv")) == SENTENCES


def test_an_unquoted_pattern_is_explained(write, run):
    paths = [write(name, "text") for name in ("1.gt.txt", "2.gt.txt")]
    status, _, err = run("train", *paths, "--out", "model")
    assert (status, "in quotes" in err) == (2, True)


@pytest.mark.parametrize(("as_clean", "as_noisy"), [(alto, hocr), (plain, alto), (hocr, plain)])
def test_layouts_and_plain_text_pair_in_any_combination(write, as_clean, as_noisy):
    clean, noisy = sides(SENTENCES)
    write("d/page.gt.xml", as_clean(clean))
    write("d/page.ocr.xml", as_noisy(noisy))
    assert list(nc.read_pairs("d")) == SENTENCES
    assert list(nc.read_pairs("d", form="lines")) == SENTENCES


@pytest.mark.parametrize("padding", [[], [("", "one more line at the very end of it")]])
def test_a_lost_line_is_named_and_the_rest_are_aligned(write, padding):
    clean, noisy = sides(SENTENCES)
    write("a", plain(clean))
    write("b", plain(noisy[:20] + noisy[21:] + padding))
    lost = len(SENTENCES[20][0]) / sum(len(line) for line, _ in SENTENCES)
    with pytest.warns(nc.InputWarning, match=f"a, line 21: .* left {lost:.1%} of the clean"):
        assert list(nc.read_pairs("a", "b")) == SENTENCES[:20] + SENTENCES[21:]


def test_moved_line_breaks_are_put_back_unless_the_form_is_lines(write):
    clean, noisy = sides(SENTENCES)
    lines = [line for _, line in noisy]
    for at in (7, 30, 50):
        lines[at], moved = lines[at].rsplit(" ", 1)
        lines[at + 1] = f"{moved} {lines[at + 1]}"
    write("a", plain(clean))
    write("b", "\n".join(lines))
    with pytest.warns(nc.InputWarning, match="a, line 8: "):
        assert list(nc.read_pairs("a", "b")) == SENTENCES
    assert nc.read_pairs("a", "b", form="lines").noisy == lines


@pytest.mark.parametrize("order", [list, sorted])
def test_a_list_that_has_slipped_is_warned_of_at_its_line(write, order):
    pairs = order(dict(typo_pairs(300)).items())
    clean = [word for word, _ in pairs]
    noisy = [word for _, word in pairs]
    write("a", "\n".join(clean))
    write("b", "\n".join([*noisy[:30], *noisy[31:], "word"]))
    with pytest.warns(nc.InputWarning, match="a, line 31: from here the pairs do not resemble"):
        nc.read_pairs("a", "b")


@pytest.mark.parametrize("pairs", [SENTENCES, noisy_reads(60), list(dict(typo_pairs(400)).items())])
def test_an_unrelated_run_in_a_table_is_warned_of(write, pairs):
    assert list(nc.read_pairs(write("p.tsv", as_tsv(pairs)))) == pairs
    strays = [(pairs[at][0], pairs[at - 13][1]) for at in range(30, 55)]
    with pytest.warns(nc.InputWarning, match=r"p.tsv, line 3[1-5]: from here"):
        nc.read_pairs(write("p.tsv", as_tsv([*pairs[:30], *strays, *pairs[55:]])))


def test_a_frame_that_has_slipped_is_warned_of():
    clean, noisy = zip(*SENTENCES, strict=True)
    frame = pandas.DataFrame({"clean": clean[:-1], "noisy": noisy[:9] + noisy[10:]})
    with pytest.warns(nc.InputWarning, match="the frame, row 9: from here"):
        nc.fit(frame, "markov", max_epochs=1)


def test_transliteration_and_copies_of_one_string_get_no_warning(write):
    cyrillic = {ord("a") + at: 0x430 + at for at in range(26)}
    names = [(clean, noisy.translate(cyrillic)) for clean, noisy in SENTENCES]
    copies = [(READS[0][0], READS[0][0][at : at + 40]) for at in range(30)]
    for pairs in (names, copies):
        for name, side in zip("ab", sides(pairs), strict=True):
            write(name, plain(side))
        assert list(nc.read_pairs("a", "b")) == pairs


@pytest.mark.parametrize(("header", "lines"), [("clean\tnoisy\n", 2), ("", 3)])
def test_train_first_says_what_it_read(write, run, header, lines):
    write("p.tsv", f"{header}house\thouze\nmouse\tmouse\n")
    err = run("train", "p.tsv", "--out", "m", "model=markov", "trainer.max_epochs=1")[2]
    first, *others = err.splitlines()
    assert first == (
        "p.tsv: 2 pairs, with 10.0% of the symbols wrong. First: clean 'house', noisy 'houze'."
    )
    assert (1 + len(others), "No header" in err) == (lines, not header)


def test_a_string_past_the_limit_is_named_by_its_line(write, run, trained):
    trained["markov"].save("model")
    write("p.tsv", as_tsv([*SENTENCES[:2], ("a" * 50_001, "a")]))
    for words in (["train", "p.tsv", "--out", "m"], ["score", "model", "p.tsv"]):
        status, _, err = run(*words)
        assert (status, "p.tsv, line 4: a string has 50,001 symbols" in err) == (2, True)
    with pytest.raises(nc.InputError, match="line 4"):
        nc.fit("p.tsv")


PIECES = [
    "\n",
    "\n",
    "\r\n",
    " ",
    ">",
    "@",
    "+",
    ";",
    ";;",
    "u1",
    "u2",
    "(u1)",
    "AC",
    "II",
    "é",
    "\t",
]
PIECES += [">u1\nAC\n", "@u1\nAC\n+\nII\n", "u1 a\n", "a (u1)\n"]
files = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)


@settings(max_examples=250)
@given(files, files, st.sampled_from([None, None, "kaldi", "trn", "fasta", "fastq", "document"]))
def test_any_two_files_give_pairs_or_one_line_that_names_one(write, clean, noisy, form):
    with warnings.catch_warnings(action="ignore"):
        try:
            outcome = len(nc.read_pairs(write("a.in", clean), write("b.in", noisy), form=form))
        except nc.InputError as error:
            outcome = str(error)
    if isinstance(outcome, str):
        assert re.fullmatch(r".*[ab]\.in.*", outcome)
    else:
        assert outcome > 0


def test_train_shows_where_a_long_first_pair_differs(write, run):
    start = "It was a bright cold day in April, and the clocks were "
    write("p.tsv", f"clean\tnoisy\n{start}striking\t{start}strikmg\n")
    err = run("train", "p.tsv", "--out", "m", "model=markov", "trainer.max_epochs=1")[2]
    assert "clean '…he clocks were striking', noisy '…he clocks were strikmg'" in err
