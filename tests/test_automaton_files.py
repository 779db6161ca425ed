"""ARPA and OpenFst files as other tools write them."""

import itertools
import math
import random

import pytest

import noisychannel as nc


def arpa(probs, backoffs=None):
    """From probabilities and weights by n-gram, which are not yet logarithms."""
    lines = ["\\data\\"]
    for order in range(1, 5):
        lines.append(f"\\{order}-grams:")
        for gram, prob in probs.items():
            if len(gram.split()) == order:
                lines.append(
                    f"{math.log10(prob)} {gram} {math.log10((backoffs or {}).get(gram, 1))}"
                )
    return "\n".join([*lines, "\\end\\", ""])


def by_the_format(probs, backoffs, text):
    def prob(gram):
        listed = probs.get(" ".join(gram))
        return listed or backoffs.get(" ".join(gram[:-1]), 1) * prob(gram[1:])

    names = ["<s>", *text, "</s>"]
    return math.prod(prob(names[:end][-4:]) for end in range(2, len(names) + 1))


def probs_of(automaton, *texts):
    return pytest.approx(automaton.log_prob(texts).exp().tolist())


@pytest.fixture
def read(write):
    return lambda content: nc.read_automaton(write("lm.txt", content))


PLAIN = {"<s>": 1e-99, "a": 0.5, "b": 0.3, "</s>": 0.2}


def test_any_text_may_come_before_the_data_mark(read):
    preamble = "A notice.\n" * 200 + "It starts at \\data\\\n\\1-grams:\np word weight\n\\end\\\n"
    assert probs_of(read(preamble + arpa(PLAIN)), "ab") == [0.5 * 0.3 * 0.2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("iARPA\n\n" + arpa(PLAIN), "line 1: .*iARPA.*compile-lm"),
        ("qARPA 2 256 256\n" + arpa(PLAIN), "line 1: .*qARPA.*compile-lm"),
        (b"blmt 2 4 3\n\0", "binary IRSTLM.*compile-lm"),
        (b"mmap lm http://kheafield.com/code format version 5\n\0", "binary KenLM"),
        (b"\xd6\xfd\xb2\x7e\x06\0\0\0vector\x08\0\0\0standard", "binary OpenFst.*fstprint"),
    ],
    ids=["iARPA", "qARPA", "IRSTLM", "KenLM", "OpenFst"],
)
def test_another_tools_own_format_is_refused_by_name(read, content, message):
    with pytest.raises(nc.InputError, match=message):
        read(content)


@pytest.mark.parametrize("seed", range(5))
def test_an_ngram_is_used_without_its_prefix_or_its_suffix(read, seed):
    chance = random.Random(seed)
    texts = ["".join(text) for size in range(5) for text in itertools.product("ab", repeat=size)]
    grams = {
        " ".join(["<s>", *text, "</s>"][start : start + order])
        for text in texts
        for order in (2, 3, 4)
        for start in range(len(text) + 1)
    }
    probs = PLAIN | {gram: chance.uniform(0.1, 0.6) for gram in chance.sample(sorted(grams), 15)}
    backoffs = {gram: chance.uniform(0.3, 1.1) for gram in probs}
    expected = [by_the_format(probs, backoffs, text) for text in texts]
    assert probs_of(read(arpa(probs, backoffs)), *texts) == expected


@pytest.mark.parametrize(
    ("first", "second", "symbol"),
    [("<unk>", "<UNK>", "?"), ("é", "e\u0301", "é"), ("<space>", "▁", " ")],
)
def test_two_names_of_a_symbol_add_up_and_their_histories_are_averaged(read, first, second, symbol):
    probs = {"a": 0.4, first: 0.1, second: 0.3, "</s>": 0.2, f"a {first}": 0.55, f"{second} a": 0.7}
    model = read(arpa(probs, {"a": 0.5, second: 0.5}))
    after_a = 0.55 + 0.5 * 0.3
    then_a = 1 / 4 * 0.4 + 3 / 4 * 0.7
    then_end = 1 / 4 * 0.2 + 3 / 4 * 0.5 * 0.2
    expected = [0.4 * then_end, 0.4 * after_a * then_a * 0.5 * 0.2]
    assert probs_of(model, symbol, f"a{symbol}a") == expected


def lowercase_channel(symbols, tokens=False):
    return nc.MarkovChannel(symbols, tokens=tokens, lowercase=True)


@pytest.mark.parametrize("tokens", [False, True])
@pytest.mark.parametrize("ends", [("<s>", "</s>"), ("<S>", "</S>")])
def test_a_model_in_capitals_is_folded_for_a_lowercase_channel(read, tokens, ends):
    start, end = ends
    model = read(arpa({start: 1e-99, "A": 0.5, "B": 0.3, end: 0.2, f"{start} A": 0.9, "A B": 0.8}))
    channel = lowercase_channel("ab", tokens)
    text = ["a", "b"] if tokens else "ab"
    assert probs_of(nc.Recognizer(channel, model).source, text) == [0.9 * 0.8 * 0.2]
    paths = nc.AutomatonParser(channel, model).parse([text], 20)[0]
    assert text in [path.clean for path in paths]


def test_both_cases_of_a_letter_are_merged_for_a_lowercase_channel(read):
    probs = {"<s>": 1e-99, "a": 0.3, "A": 0.1, "b": 0.4, "</s>": 0.2, "<s> A": 0.55, "A b": 0.7}
    source = nc.Recognizer(lowercase_channel("ab"), read(arpa(probs, {"<s>": 0.5}))).source
    assert probs_of(source, "ab") == [(0.55 + 0.5 * 0.3) * (3 / 4 * 0.4 + 1 / 4 * 0.7) * 0.2]


def test_turkish_capitals_keep_their_dots(read):
    source = nc.Recognizer(lowercase_channel("iı"), read("0 1 İ\n1 2 I\n2\n")).source
    assert probs_of(source, "iı", "ii") == [1, 0]


@pytest.mark.parametrize("others", [0, 30], ids=["few arcs", "many arcs"])
@pytest.mark.parametrize("beam", [5.0, math.inf])
def test_a_search_ends_when_backing_off_gives_a_probability_above_1(read, others, beam):
    probs = PLAIN | {chr(0x3B1 + at): 1e-9 for at in range(others)} | {"a b": 0.9}
    model = read(arpa(probs, {"<s>": 8.0, "a": 8.0, "b": 8.0}))
    channel = nc.MarkovChannel.from_probs(
        0.01, {"a": 0.5, "b": 0.5}, {"a": {"a": 0.9, "": 0.1}, "b": {"b": 0.9, "": 0.1}}
    )
    paths = nc.AutomatonParser(channel, model, 5.0, beam=beam).parse(["aa"], 3)[0]
    assert paths[0].clean == "aa"
    assert paths[0].source_log_prob == pytest.approx(5 * math.log(4 * 4 * 1.6))


DIGITS = "<eps> 0\n" + "".join(f"{digit} {digit + 1}\n" for digit in range(10))


@pytest.mark.filterwarnings("ignore:.*gives '-' the number 0")
@pytest.mark.parametrize(
    ("table", "arcs", "text"),
    [
        (DIGITS, "0 1 2\n1 2 10\n", "19"),
        (DIGITS, "0 1 2\n1 2 <eps>\n", "2"),
        (DIGITS, "0 1 <U+0032>\n1 2 3\n", "23"),
        ("<eps> 0\n<U+0031> 2\n<U+0032> 3\n", "0 1 2\n1 2 3\n", "12"),
        ("<eps> 0\n7 1\n8 2\n", "0 1 7\n1 2 8\n", "78"),
        ("<eps> 0\n1 1\n2 2\n", "0 1 1\n1 2 2\n", "12"),
        ("<blank> 0\na 1\n", "0 1 0\n1 2 1\n", "a"),
        ("<blank> 0\na 1\n", "0 1 <blank>\n1 2 a\n", "a"),
        ("- 0\n1 2\n2 3\n", "0 1 -\n1 2 2\n", "2"),
    ],
)
def test_the_symbol_table_says_what_a_label_is(read, write, table, arcs, text):
    write("lm.syms", table)
    assert probs_of(read(arcs + "2\n"), text) == [1]


def test_labels_that_fit_as_numbers_and_as_symbols_are_refused(read, write):
    write("lm.syms", DIGITS)
    with pytest.raises(nc.InputError, match="label 2 could be the symbol 2 or the number of '1'"):
        read("0 1 2\n1 2 3\n2\n")


def test_a_letter_with_the_number_0_is_empty_with_a_warning(read, write):
    write("lm.syms", "a 0\nb 1\n")
    with pytest.warns(nc.InputWarning, match="gives 'a' the number 0"):
        assert probs_of(read("0 1 a\n1 2 b\n2\n"), "b") == [1]


@pytest.mark.parametrize("name", ["the", "<space>", "é"])
def test_any_name_of_0_that_is_unlike_an_epsilon_gets_a_warning(read, write, name):
    write("lm.syms", f"{name} 0\nb 1\n")
    with pytest.warns(nc.InputWarning, match=f"gives '{name}' the number 0"):
        assert probs_of(read(f"0 1 {name}\n1 2 b\n2\n"), "b") == [1]


@pytest.mark.filterwarnings("error::noisychannel.InputWarning")
@pytest.mark.parametrize("line", ["# a comment", "  2", "x -1"])
def test_named_labels_need_only_the_tables_name_for_0(read, write, line):
    write("lm.syms", f"{line}\nEPS 0\na 1\n")
    assert probs_of(read("0 1 EPS\n1 2 a\n2\n"), "a") == [1]


def test_the_arc_whose_labels_differ_is_the_one_reported(read):
    with pytest.raises(nc.InputError, match="line 3: the arc's two labels differ"):
        read("0 1 a a\n1 2 b b\n2 3 #0 <eps>\n3\n")


def test_fewer_ngrams_than_the_header_says_get_a_warning(read):
    header = "\\data\\\nngram 1=4\nngram  2=  3\n"
    with pytest.warns(nc.InputWarning, match="header says: 1 of 3 2-grams"):
        read(arpa(PLAIN | {"a b": 0.5}).replace("\\data\\\n", header))


def test_a_probability_above_1_is_taken_as_1_with_a_warning(read):
    with pytest.warns(nc.InputWarning, match=r"\+2.4 for 'a'"):
        assert probs_of(read(arpa(PLAIN | {"a": 10**2.4})), "a") == [0.2]
