"""Grammars are read as NLTK reads them."""

import random
import re
import warnings

import nltk
import pytest

import noisychannel as nc
from noisychannel.sources.grammar_notation import Terminal


def our_reading(text):
    with warnings.catch_warnings(action="ignore", category=nc.InputWarning):
        grammar = nc.Grammar(text)
    rules = [
        (rule.left, [(str(part), isinstance(part, Terminal)) for part in rule.right])
        for rule in grammar.rules
    ]
    return grammar.start, rules, grammar.log_probs().exp().tolist()


def nltks_reading(text):
    grammar = nltk.PCFG.fromstring(text)
    rules = [
        (str(rule.lhs()), [(str(part), isinstance(part, str)) for part in rule.rhs()])
        for rule in grammar.productions()
    ]
    probs = [rule.prob() for rule in grammar.productions()]
    return str(grammar.start()), rules, pytest.approx(probs)


@pytest.mark.parametrize(
    "text",
    [
        "S -> [0.25] 'a' S | [0.75] 'b'",
        "S -> 'a' [0.25] S | 'b' [.75]",
        "S -> 'a' | 'b' [1.0]",
        "S -> 'a'\nS -> 'b' [1.]",
        "S -> 'a' [1.0] |",
        "S -> 'a' [0.3] 'b' [1.0]",
        "S -> 'a''b'[0.5]|[0.5]",
        "S -> 'a' [0.5] \\\n | 'b' [0.5] \\\n\nT -> 'c' [1]",
        "S -> 'a   \\\n  b' [1]",
        "S -> '#' \"'\" '[1]' '|' [1]",
        "% start VP/NP\nS -> 'a' [1]\nVP/NP -> S^<x>-1 [1]\nS^<x>-1 -> S [1]",
        "S -> A->B [1]\nA->B -> 'a' [1]",
    ],
)
def test_a_grammar_is_read_as_nltk_reads_it(text):
    assert our_reading(text) == nltks_reading(text)


def test_random_notation_is_read_as_nltk_reads_it_or_refused_in_one_line():
    pieces = ["'a'", '"b c"', "[1.0]", "[0.5]", "[0.5]", "|", "|", "S", "\\\n", "\n", "\nS ->", "'"]
    generator = random.Random(0)
    agreed = 0
    for _ in range(1000):
        text = " ".join(["S -> 'a'", *generator.choices(pieces, k=generator.randint(1, 7))]) + "\n"
        try:
            expected = nltks_reading(text)
        except ValueError:
            expected = None
        refusal = ""
        try:
            actual = our_reading(text)
        except nc.InputError as error:
            refusal = str(error)
        assert "\n" not in refusal
        # NLTK also takes names that have no rules, and grammars that have no strings.
        if expected and not re.search("has no rules|derives no string", refusal):
            assert not refusal, text
            assert actual == expected, text
            agreed += 1
    assert agreed > 50


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> 'b' [1]\nS -> 'a'", "line 2: S -> 'a' has no probability, so it is never used"),
        ("S -> 'a' [0.5] 'b' [1]", "line 1: S -> 'a' 'b' has 2 probabilities"),
    ],
)
def test_a_rule_without_exactly_one_probability_gets_a_warning(text, message):
    with pytest.warns(nc.InputWarning, match=message):
        nc.Grammar(text)


def test_a_comment_does_not_swallow_the_alternative_on_the_next_line():
    _, _, probs = our_reading("S -> 'a' [0.25]  # rare\n  | 'b' [0.75]  # common")
    assert probs == pytest.approx([0.25, 0.75])
