"""Words, case and hidden marks."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from noisychannel.text.case import Case, CaseRules, case_of
from noisychannel.text.orthography import Orthography
from noisychannel.text.tokens import Kind, Splitter


@given(st.text(st.sampled_from("aB1 \n\t-.'’é\u0301\u00ad/@👍ก") | st.characters(), max_size=30))
def test_tokens_cover_all_but_the_spaces_inside_lines(text):
    done = 0
    for token in Splitter("1").split(text):
        assert token.start >= done
        assert not text[done : token.start].strip()
        assert "\n" not in text[done : token.start]
        assert text[token.start : token.end] == token.text
        done = token.end
    assert done == len(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("“Don’t,” she said (twice).", ["Don’t", "she", "said", "twice"]),
        ("well-known...or—not", ["well", "known", "or", "not"]),
        ("a.b x_y f() C++ 3rd mp3 me@host.org #tag", []),
        ("govern-\n  ment Anglo-\nSaxon", ["govern-\n  ment", "Anglo", "Saxon"]),
        ("नमस्ते, दुनिया।", ["नमस्ते", "दुनिया"]),
    ],
)
def test_only_prose_is_words(text, words):
    assert [token.text for token in Splitter().split(text) if token.kind is Kind.WORD] == words


@pytest.mark.parametrize(
    ("word", "case"),
    [
        ("word", Case.LOWER),
        ("שלום", Case.LOWER),
        ("Ёлка", Case.CAPITALISED),
        ("I", Case.CAPITALISED),
        ("STRAßE", Case.UPPER),
        ("iPhone", Case.MIXED),
        ("McDonald", Case.MIXED),
    ],
)
def test_case_is_one_of_four_patterns(word, case):
    assert case_of(word) is case


@pytest.mark.parametrize(
    ("written", "clean", "rewritten"),
    [
        ("STRASE", "straße", "STRASSE"),
        ("ΟΔΟΟΣ", "οδος", "ΟΔΟΣ"),
        ("Couldn’tt", "couldn't", "Couldn’t"),
        ("caffe\u0301", "café", "cafe\u0301"),
        ("gover-\nmment", "government", "gover-\nnment"),
        ("soft\u00adwere", "software", "soft\u00adware"),
        ("Tthe", "the", "The"),
    ],
)
def test_a_correction_is_written_in_the_writers_way(written, clean, rewritten):
    orthography = Orthography(CaseRules(), "")
    assert orthography.rewrite(written, clean, case_of(orthography.reading(written))) == rewritten


def test_only_a_well_formed_ordinal_is_kept_from_a_channel_that_errs_in_digits():
    splitter = Splitter("0123456789")
    kinds = {
        token.text: token.kind for token in splitter.split("1st 22nd 113th 30th 3th 11st 8ath")
    }
    assert [text for text, kind in kinds.items() if kind is Kind.WORD] == ["3th", "11st", "8ath"]
