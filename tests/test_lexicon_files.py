"""A lexicon's other columns are never part of its words, and other files are not taken for one."""

import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import noisychannel as nc

COUNTS = {"the": 23135, "of": 900, "new york": 12}
ONCE = dict.fromkeys(COUNTS, 1)


def table(row, header="", ranks=(1, 2, 3)):
    rows = zip(ranks, COUNTS.items(), strict=True)
    return header + "".join(
        row.format(r=rank, w=word, c=count) + "\n" for rank, (word, count) in rows
    )


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.fixture
def read(write):
    return lambda content, name="words.txt": dict(nc.read_lexicon(write(name, content)))


@pytest.mark.parametrize(
    "content",
    [
        table("{r}\t{w}\t{c}"),
        table("{r}\t{w}\t{c:,}", ranks=(101, 101, 250)),
        table("{r},{w},{c}", ranks=(0, 1, 2)),
        table("{r}, {w}, {c}"),
        table("{r};{w};{c};;"),
        table("{r} {w} {c}"),
        table("  {r}. {w}   {c}"),
        table("{w}\t{c}\t{r}"),
        table("{w}\t{r}\t{c}"),
        table("{r}\t{c}\t{w}"),
        table("{c},{w}"),
        table("{w}\t{c}\t0.{r}5"),
        table("{r}\t{w}\t{c}", "Rank\tWord\tFrequency\n"),
        table("{r} {w} {c}", "rank word count\n"),
        table("{w},noun,{c}", "word,pos,count\n"),
    ],
)
def test_ranks_and_shares_are_neither_words_nor_counts(read, content):
    assert read(content) == COUNTS


def test_a_workbook_may_have_ranks(read):
    rows = [(rank, *entry) for rank, entry in enumerate(COUNTS.items(), 1)]
    assert read(workbook(rows), "words.xlsx") == COUNTS


@pytest.mark.parametrize(
    "content", ["the 23135 0.5\nof 900 0.02", "1 the 23135 0.5\n2 of 900 0.02"]
)
def test_columns_may_be_split_by_spaces(read, content):
    assert read(content) == {"the": 23135, "of": 900}


def test_an_unknown_header_above_ranks_is_left_out_with_a_warning(read):
    with pytest.warns(nc.InputWarning, match="above line 2 was taken for a header"):
        assert read(table("{r}\t{w}\t{c}", "Platz\tVokabel\tTreffer\n")) == COUNTS


@pytest.mark.parametrize("row", ["{r}\t{w}", "{r},{w}", "{r} {w}", "{r}. {w}"])
def test_ranks_alone_are_not_counts(read, row):
    with pytest.warns(nc.InputWarning, match="taken for ranks"):
        assert read(table(row)) == ONCE


def test_a_long_run_of_ids_after_the_words_is_not_counts(read):
    with pytest.warns(nc.InputWarning, match="taken for ranks"):
        lexicon = read("".join(f"{word} {at}\n" for at, word in enumerate("abcdefghij")))
    assert lexicon == dict.fromkeys("abcdefghij", 1)


@pytest.mark.parametrize(
    "content",
    [
        table("{r},{w}", "Top words\nrank,word\n"),
        table("{r},{w}", ",word\n"),
        table("{r} {w}", "Rank Word\n"),
    ],
)
def test_a_header_need_not_name_a_count(read, content):
    assert read(content) == ONCE


@pytest.mark.parametrize("row", ["{w}\tnoun\t{c}", "{w}\tAH0 B\t"])
def test_other_columns_under_a_header_are_left_out_with_a_warning(read, row):
    with pytest.warns(nc.InputWarning, match="only the column 'word'"):
        assert read(table(row, "word\tpos\tzipf\n")) == ONCE


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("words.csv", "word\nthe\nof\n"),
        ("words.xlsx", workbook([["Term"], ["the"], ["of"]])),
        ("words.txt", "Word\na\nb\nc\nof\nthe\n"),
    ],
    ids=["csv", "xlsx", "sorted"],
)
def test_the_header_of_one_column_is_no_word(read, name, content):
    with pytest.warns(nc.InputWarning, match="taken for a header"):
        assert list(read(content, name)) in (["the", "of"], ["a", "b", "c", "of", "the"])


def test_a_first_word_that_may_be_a_header_is_kept_with_a_warning(read):
    with pytest.warns(nc.InputWarning, match="If it is a header"):
        assert list(read("word\nthe\nof\n")) == ["word", "the", "of"]


@pytest.mark.parametrize(
    "content",
    [
        ";;; A notice\nREAD  R IY1 D\nREAD(1)  R EH1 D\nTHE  DH AH0\n",
        "read R IY1 D\nread(2) R EH1 D # past\nthe DH AH0\n",
        "read 1.0 r iy d\nread 0.5 r eh d\nthe 1.0 dh ah\n",
        "read\tɹ iː d\nread\tɹ ɛ d\nthe\tð i ː\n",
    ],
)
def test_a_pronunciation_dictionary_gives_its_words(read, content):
    with pytest.warns(nc.InputWarning, match="pronunciation dictionary"):
        lexicon = read(content, "cmu.dic")
    assert {word.lower(): count for word, count in lexicon.items()} == {"read": 1, "the": 1}


@pytest.mark.parametrize(
    "entries",
    [
        ["word", "work", "world"],
        ["K AE1 T", "DH AH0", "S T R IY1 T"],
        ["k a t a", "t a k i", "sh i t a"],
        ["vitamin B", "plan D"],
        ["give it a go", "as far as possible", "to be or not to be"],
        ["Smith, John", "Okafor, Ada", "Lee, Min"],
        ["12, High Street", "3, Mill Lane"],
        ["1,2-dichloroethane", "1,3-butadiene"],
        ["<s>", "<unk>", "a", "</s>"],
        [">", ">=", "a"],
        ["@ada", "bob", "+1"],
        ["$HOME", "PATH", "$5"],
        ["[", "]", "{", "}"],
        ["a->b", "c", "d"],
        ["100", "km/h", "m/s", "kg", "mg/l", "m"],
        ["không có gì lạ", "người ta đi ra", "chúng ta là ai"],
    ],
    ids=lambda entries: entries[0],
)
def test_a_list_that_only_resembles_another_form_is_read_as_it_is(read, entries):
    assert list(read("\n".join(entries))) == entries


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a 1\nb 2\nc 3\n", {"a": 1, "b": 2, "c": 3}),
        ("name,12\nword,3\n", {"name": 12, "word": 3}),
        ("the,23,135\nof,13,151\n", {"the": 23135, "of": 13151}),
        ("the 23,135\nof 13,151\n", {"the": 23135, "of": 13151}),
        ("Smith, John,5\nLee, Min,2\n", {"Smith, John": 5, "Lee, Min": 2}),
        ("1 a\n1 b\n1 c\n2 d\n5 e\n", {"a": 1, "b": 1, "c": 1, "d": 2, "e": 5}),
        ("1 a\n2 b\n3 c\n1 d\n", {"a": 1, "b": 2, "c": 3, "d": 1}),
        ("have a 50\nis a 30\n", {"have a": 50, "is a": 30}),
        ("1990\t5\n2001\t3\n", {"1990": 5, "2001": 3}),
    ],
)
def test_counts_that_only_resemble_other_columns_are_counts(read, content, expected):
    assert read(content) == expected


@pytest.mark.parametrize("content", ["the,DET\nof,ADP\n", "the teh\nreceive recieve\n"])
def test_lines_that_may_have_columns_are_read_whole_with_a_warning(read, content):
    with pytest.warns(nc.InputWarning, match="may"):
        assert list(read(content)) == content.splitlines()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?>\n<words/>\n', "XML"),
        ("<words>\n  <w>the</w>\n</words>\n", "XML"),
        ('<lexicon lang="en">\n<w form="the"/>\n</lexicon>\n', "XML"),
        ('<words>\n<w form="the"/>\n</words>\n', "XML"),
        ("k æ t s\tk a t s\nd ɔ ɡ z\td ɒ ɡ z\n", "pairs"),
        (">one\nACGT\n>two\nGGCA\n", "FASTA"),
        ("@one\nACGT\n+\nIIII\n", "FASTQ"),
        ('{"word": "the"}\n{"word": "of"}\n', "JSON"),
        ('["the", "of"]', "JSON"),
        ("\\data\\\nngram 1=1\n", "ARPA"),
        ("SET UTF-8\nSFX S Y 1\nSFX S 0 s .\n", "affix file"),
        (b"\xd6\xfd\xb2\x7e\x06\0\0\0vector", "binary OpenFst"),
        ("the\tteh\nreceive\trecieve\n", "pairs"),
        ("the,teh\nreceive,recieve\n", "pairs"),
        ("the;teh;3\nreceive;recieve;1\n", "pairs"),
        ("clean,noisy\nAnna,Анна\n", "pairs"),
        ("teh->the\nrecieve->receive\n", "pairs"),
        ("the: teh\nreceive: recieve\n", "pairs"),
        ("$the\nteh\n$receive\nrecieve\n", "pairs"),
        ("the\tDET\t9\nof\tADP\t5\n", "which has the words"),
        ("1\t\t90\n2\t\t50\n", "which has the words"),
        ("the\t90\t30\nof\t50\t20\n", "could be the counts"),
    ],
)
def test_another_kind_of_file_is_refused_for_what_it_is(read, content, message):
    with pytest.raises(nc.InputError, match=f"words.txt.*{message}"):
        read(content)


@pytest.mark.parametrize("row", ["{}\t{}", "{},{}", "{} {}", "{}. {}"])
@pytest.mark.parametrize(
    "ranks",
    [[1, 2, 2, 4, 5], [*range(1, 500), *range(501, 1001)], range(1001, 2001), [1, 2, 4]],
    ids=["tie", "deleted row", "offset", "gap"],
)
def test_ranks_may_have_a_tie_a_gap_or_an_offset(read, row, ranks):
    words = [f"w{at}x" for at in range(len(ranks))]
    with pytest.warns(nc.InputWarning, match="taken for ranks"):
        assert read("\n".join(map(row.format, ranks, words))) == dict.fromkeys(words, 1)


@pytest.mark.parametrize(
    "header", ["lemma,word,freq", "name,Word,count", "term,word,count", "lemma,token,count"]
)
def test_the_plainest_name_for_the_words_wins(read, header):
    assert read(f"{header}\nbe,is,5\nbe,was,3\n") == {"is": 5, "was": 3}


@pytest.mark.parametrize(
    "content",
    [
        "的 500 uj\n人 30 n\n",
        "的 DET 500\n人 NOUN 30\n",
        "的 500 DT\n人 30 NN\n",
        "1 的 det 500\n2 人 noun 30\n",
    ],
)
def test_tags_between_spaces_are_left_out_with_a_warning(read, content):
    with pytest.warns(nc.InputWarning, match="tags, such as .* were left out"):
        assert read(content) == {"的": 500, "人": 30}


def test_unknown_tags_are_left_out_only_under_a_header(read):
    content = "the AT0 500\nof PRF 30\n"
    with pytest.warns(nc.InputWarning, match="may have a column of tags"):
        assert read(content) == {"the AT0": 500, "of PRF": 30}
    assert read("word tag count\n" + content) == {"the": 500, "of": 30}


def test_silence_and_noise_do_not_hide_a_small_kaldi_lexicon(read):
    with pytest.warns(nc.InputWarning, match="pronunciation dictionary"):
        lexicon = read("!SIL SIL\n<UNK> SPN\nabout AH0 B AW1 T\nhouse HH AW1 S\n")
    assert list(lexicon) == ["!SIL", "<UNK>", "about", "house"]


def test_words_with_slashes_in_a_dic_file_have_no_flags(read):
    entries = ["house", "TCP/IP", "and/or", "cat"]
    assert list(read("\n".join(entries), "words.dic")) == entries


def test_a_few_names_that_resemble_pairs_are_read_whole(read):
    entries = ["Johnson, John", "Peterson, Peter"]
    with pytest.warns(nc.InputWarning, match="may hold pairs"):
        assert list(read("\n".join(entries))) == entries


@pytest.mark.filterwarnings("error::noisychannel.InputWarning")
@pytest.mark.parametrize(
    "entries",
    [
        ["2", "house/SM", "cat/S"],
        ["about AH0 B AW1 T", "house HH AW1 S"],
        ["the, teh", "receive, recieve"],
        ["the 500 DET", "of 30 ADP"],
    ],
    ids=["Hunspell", "pronunciations", "pairs", "tags"],
)
def test_a_tab_and_a_count_keep_lines_whole_as_the_messages_say(read, entries):
    with pytest.raises((nc.InputError, nc.InputWarning), match="end each with a tab and a count"):
        read("\n".join(entries), "words.dic")
    assert list(read("".join(f"{entry}\t1\n" for entry in entries), "words.dic")) == entries


CELLS = ["", "a", "word", "count", "rank", "1", "2", "3.", "0.5", "²", '"', "AH0 B", ";;;", "a/B"]


@pytest.mark.filterwarnings("ignore::noisychannel.InputWarning")
@settings(max_examples=150)
@given(
    rows=st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), max_size=4),
    delimiter=st.sampled_from(["\t", ",", ", ", " ", "|"]),
    name=st.sampled_from(["w.txt", "w.csv", "w.dic"]),
)
def test_any_table_gives_words_or_one_line_that_names_the_file(read, rows, delimiter, name):
    try:
        outcome = read("\n".join(map(delimiter.join, rows)), name)
    except nc.InputError as error:
        outcome = error
    assert name in str(outcome) if isinstance(outcome, nc.InputError) else all(outcome)


@pytest.mark.parametrize("preamble", ["# My words\n", "#\n# Made in 2020\n#\n\n", "// a list\n"])
@pytest.mark.parametrize(
    ("body", "counts"),
    [
        ("cat\n#tag\n", {"cat": 1, "#tag": 1}),
        ("cat 5\n# 3\n", {"cat": 5, "#": 3}),
        ("word\tcount\ncat\t5\ndog\t3\n", {"cat": 5, "dog": 3}),
    ],
)
def test_comments_above_a_list_are_not_words(preamble, body, counts, write):
    with pytest.warns(nc.InputWarning, match="comments up to line"):
        assert dict(nc.read_lexicon(write("words.txt", preamble + body))) == counts


@pytest.mark.parametrize(
    ("content", "counts"),
    [
        ("personal_ws-1.1 en 2 utf-8\ncat\ndog\n", {"cat": 1, "dog": 1}),
        ("#\n#tag\ncat\n", {"#": 1, "#tag": 1, "cat": 1}),
        ("# 7\ncat 5\n", {"#": 7, "cat": 5}),
        ("# of items\t7\ncat\t5\n", {"# of items": 7, "cat": 5}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_aspells_header_is_no_word_and_a_hash_may_be_one(content, counts, write):
    assert dict(nc.read_lexicon(write("words.pws", content))) == counts
