import itertools
import math
import sys
from collections import defaultdict

import nltk
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracles import log, markov_prob
from samples import Q, S, confusions, distributions, strings

import noisychannel as nc
from noisychannel.trellis import LOG, cyk

DATES = """
# Days and months.
Date -> Day ' ' Month [1.0]
Day -> Digit [0.3] | Tens Digit [0.7]
Tens -> '1' [0.5] | '2' [0.5]
Digit -> '1' [0.25] | '2' [0.25] | '3' [0.25] | '4' [0.25]
Month -> 'march' [0.5] | 'august' [0.49999] | 'may' [1e-05]
"""


@st.composite
def finite_grammars(draw):
    """Rules of any length, with unit and empty ones, that refer only to later nonterminals."""
    rules = {}
    for at, name in enumerate("ABC"):
        longest = 2 if name == "C" else 3
        sides = st.lists(st.sampled_from(["a", "b", *"ABC"[at + 1 :]]), max_size=longest).map(tuple)
        chosen = draw(st.lists(sides, min_size=1, max_size=2, unique=True))
        probs = [1.0] if len(chosen) == 1 else [0.7, 0.3]
        rules[name] = list(zip(chosen, probs, strict=True))
    return rules


def as_text(rules):
    return "\n".join(
        f"{left} -> {' '.join(s if s.isupper() else repr(s) for s in right)} [{p}]"
        for left in rules
        for right, p in rules[left]
    )


def derivations(rules, symbol):
    if symbol not in rules:
        return [(symbol, 1.0)]
    return [
        ("".join(text for text, _ in parts), prob * math.prod(p for _, p in parts))
        for right, prob in rules[symbol]
        for parts in itertools.product(*(derivations(rules, part) for part in right))
    ]


@given(
    finite_grammars(),
    st.sampled_from([0.0, 0.2]),
    distributions("ab"),
    confusions(),
    st.text("ab", max_size=4),
)
def test_error_correcting_parses_match_enumeration(rules, insert, Q, S, noisy):
    parser = nc.GrammarParser(nc.Grammar(as_text(rules)), nc.MarkovChannel.from_probs(insert, Q, S))
    total = 0.0
    best = defaultdict(float)
    for clean, prob in derivations(rules, "A"):
        total += prob * markov_prob(insert, Q, S, clean, noisy)
        best[clean] = max(best[clean], prob * markov_prob(insert, Q, S, clean, noisy, max))
    parses = parser.parse([noisy], 4)[0]
    assert parser.log_prob([noisy]).item() == pytest.approx(log(total))
    assert parser.distance([noisy]).item() == pytest.approx(-log(max(best.values())))
    assert [math.exp(-parse.distance) for parse in parses] == pytest.approx(
        sorted(filter(None, best.values()), reverse=True)[:4]
    )
    for parse in parses:
        assert math.exp(-parse.distance) == pytest.approx(best[parse.clean])
        assert "".join(node.label for node in parse.tree if node.label.islower()) == parse.clean
        assert [
            [child.label for child in node.children] for node in parse.tree if node.label.isupper()
        ] == [list(rule.right) for rule in parse.rules]


@given(finite_grammars())
def test_without_noise_the_total_is_the_strings_probability(rules):
    words = strings("ab", 3)
    totals = defaultdict(float)
    for clean, prob in derivations(rules, "A"):
        totals[clean] += prob
    probs = nc.GrammarParser(nc.Grammar(as_text(rules))).log_prob(words).exp()
    assert probs.tolist() == pytest.approx([totals[word] for word in words])


def test_cycles_of_unit_and_empty_rules_sum_to_their_closed_forms():
    units = nc.GrammarParser(nc.Grammar("S -> T [0.9] | 'a' [0.1]\nT -> S [0.5] | 'b' [0.5]"))
    assert units.log_prob(["a", "b"]).exp().tolist() == pytest.approx([0.1 / 0.55, 0.45 / 0.55])
    assert str(units.parse(["b"], 3)[0][0].tree) == "(S (T b))"
    empty = (1 - math.sqrt(1 - 4 * 0.3 * 0.5)) / 0.6
    doubling = nc.GrammarParser(nc.Grammar("S -> S S [0.3] | [0.5] | 'a' [0.2]"))
    assert doubling.log_prob(["", "a"]).exp().tolist() == pytest.approx(
        [empty, 0.2 / (1 - 0.6 * empty)]
    )


def test_a_recursive_grammar_under_a_channel_matches_a_long_enumeration():
    parser = nc.GrammarParser(
        nc.Grammar("S -> 'a' S 'b' [0.4] | [0.6]"), nc.MarkovChannel.from_probs(0.2, Q, S)
    )
    words = {"a" * n + "b" * n: 0.6 * 0.4**n for n in range(25)}
    assert parser.log_prob(["abb"]).item() == pytest.approx(
        log(sum(p * markov_prob(0.2, Q, S, u, "abb") for u, p in words.items()))
    )
    ranked = sorted(words, key=lambda u: -words[u] * markov_prob(0.2, Q, S, u, "abb", max))
    assert [parse.clean for parse in parser.parse(["abb"], 4)[0]] == ranked[:4]


def test_an_ambiguous_grammar_still_lists_distinct_strings():
    parser = nc.GrammarParser(
        nc.Grammar("S -> S S [0.4] | 'a' [0.3] | 'b' [0.3]"),
        nc.MarkovChannel.from_probs(0.05, Q, S),
    )
    assert len({parse.clean for parse in parser.parse(["abaabbab"], 10)[0]}) == 10


SENTENCES = """
S -> N V [0.8] | S 'and' S [0.2]
N -> 'we' [0.4] | 'fish' [0.45] | N P [0.15]
V -> 'fish' [0.3] | 'see' N [0.45] | V P [0.25]
P -> 'with' N [1.0]
"""
FORMULAE = """
E -> E 'plus' T [0.3] | T [0.7]
T -> T 'times' F [0.25] | F [0.75]
F -> '(' E ')' [0.1] | 'x' [0.9]
"""


@pytest.mark.parametrize("text", [SENTENCES, FORMULAE], ids=["sentences", "formulae"])
def test_parses_agree_with_nltk(text):
    ours = nc.Grammar(text)
    theirs = nltk.ViterbiParser(nltk.PCFG.fromstring(str(ours)))
    sentences = [sentence for sentence in ours.sample(30, seed=0) if len(sentence) < 12]
    for sentence, parses in zip(sentences, nc.GrammarParser(ours).parse(sentences), strict=True):
        tree = next(theirs.parse(sentence))
        assert math.exp(-parses[0].distance) == pytest.approx(tree.prob())
        assert sorted(map(str, parses[0].rules)) == sorted(map(str, tree.productions()))


@pytest.mark.parametrize("kept", [0, 10**9], ids=["checkpointed", "stored"])
def test_cyk_passes_gradcheck(kept, monkeypatch):
    monkeypatch.setattr(cyk, "_CELLS_KEPT_FOR_GRADIENTS", kept)
    # A -> A B | B, and B -> 'a' A | 'b' | nothing, where a, b, A and B are 0 to 3.
    rules = cyk.BinaryRules(
        parent=torch.tensor([2, 2, 3, 3, 3]),
        first=torch.tensor([2, 3, 0, 1, cyk.NO_SYMBOL]),
        second=torch.tensor([3, cyk.NO_SYMBOL, 2, cyk.NO_SYMBOL, cyk.NO_SYMBOL]),
        terminals=2,
        symbols=4,
    )
    generator = torch.Generator().manual_seed(0)
    parts = [
        (-2 - torch.rand(shape, generator=generator, dtype=torch.float64)).requires_grad_()
        for shape in (5, (1, 3, 2), 2)
    ]
    assert torch.autograd.gradcheck(
        lambda w, leaves, vanish: cyk.cyk(rules, w, [leaves], vanish, LOG)[-1][0, 0, 2],
        parts,
        fast_mode=True,
    )


def test_rules_are_re_estimated_from_strings():
    grammar = nc.Grammar("S -> 'a' S [0.5] | 'b' S [0.2] | [0.3]")
    history = nc.GrammarParser(grammar).fit(["aab", "a", ""])
    assert grammar.log_probs().exp().tolist() == pytest.approx([3 / 7, 1 / 7, 3 / 7])
    assert history[1] > history[0]


def test_rules_that_are_not_to_be_learned_stay():
    grammar = nc.Grammar("S -> 'a' [0.4] | 'b' [0.6]")
    nc.GrammarParser(grammar).fit(["a"], rules=False)
    assert grammar.log_probs().exp().tolist() == pytest.approx([0.4, 0.6])


def test_the_prior_weight_is_a_power_on_the_rules_and_is_not_part_of_the_prior():
    grammar = nc.Grammar("S -> 'a' [0.4] | 'b' [0.6]")
    parser = nc.GrammarParser(grammar, nc.MarkovChannel.from_probs(0.0, Q, S), prior_weight=2.0)
    weighted = 0.4**2 * S["a"]["a"] + 0.6**2 * S["b"]["a"]
    assert parser.log_prob(["a"]).exp().item() == pytest.approx(weighted)
    assert parser.prior(["a", "b"]).exp().tolist() == pytest.approx([0.4, 0.6])


def test_a_long_input_neither_underflows_nor_recurses():
    parser = nc.GrammarParser(nc.Grammar("S -> 'a' S [0.001] | 'b' [0.999]"))
    [[parse]] = parser.parse(["a" * 199 + "b"])
    assert parse.distance == pytest.approx(-199 * math.log(0.001) - math.log(0.999))


def test_recognition_spells_terminals_out_and_rescores_exactly(channel):
    found = nc.Recognizer(channel, nc.Grammar(DATES)).recognize(["12 mrach", "3august"], 3)
    assert [candidates[0].clean for candidates in found] == ["12 march", "3 august"]
    assert found[0][0].log_prob == pytest.approx(
        math.log(0.7 * 0.5 * 0.25 * 0.5) + channel.log_prob(["12 march"], ["12 mrach"]).item()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> 'a' [1.0]\nT 'b' [1.0]", "line 2: expected a rule"),
        ("\nS -> 'a' [0.5] | 'b' [0.4]", "line 2: the rules for S sum to 0.9"),
        ("S -> S 'a' [1.0]", "line 1: the start symbol S derives no string"),
        ("S -> 'a' [0.0] | S [1.0]", "derives no string"),
        ("S -> a [1.0]", "line 1: a has no rules"),
        ("S -> 'a'", "no probability"),
        ("S -> 'a [1.0]", "cannot read"),
        ("S -> 'a' [2]", "not a probability"),
        ("", "no rules"),
    ],
)
def test_a_faulty_grammar_is_named_with_its_line(write, text, message):
    with pytest.raises(nc.InputError, match=f"rules.pcfg, .*{message}"):
        nc.read_grammar(write("rules.pcfg", text))


def test_the_notation_has_comments_continuations_and_a_start():
    grammar = nc.Grammar(
        "%start T\nS->'#' [1]  # a comment\nT -> S \\\n S [.5]\n | \"it's\" [5e-1]"
    )
    assert nc.GrammarParser(nc.Grammar(str(grammar))).log_prob(
        ["# #", "it's"]
    ).exp().tolist() == pytest.approx([0.5, 0.5])


def test_an_input_too_large_for_a_chart_is_refused():
    with pytest.raises(nc.InputError, match="limit is"):
        nc.GrammarParser(nc.Grammar(DATES)).parse([["1"] * 3000])


TREE_RULES = {
    "S": [("a", "SS", 0.2), ("a", "ST", 0.1), ("b", "T", 0.3), ("b", "", 0.4)],
    "T": [("a", "", 0.6), ("b", "S", 0.25), ("a", "T", 0.15)],
}
TREES = nc.Grammar(
    "\n".join(
        f"{left} -> '{label}' {' '.join(below)} [{p}]"
        for left in TREE_RULES
        for label, below, p in TREE_RULES[left]
    )
)
trees = st.recursive(
    st.builds(nc.Tree, st.sampled_from("ab")),
    lambda below: st.builds(
        nc.Tree, st.sampled_from("ab"), st.lists(below, min_size=1, max_size=3)
    ),
    max_leaves=4,
)


def tree_derivations(name, tree):
    for label, below, prob in TREE_RULES[name]:
        if len(below) == len(tree.children):
            for parts in itertools.product(*map(tree_derivations, below, tree.children)):
                yield (
                    prob * S[label][tree.label] * math.prod(p for p, _ in parts),
                    nc.Tree(label, [pure for _, pure in parts]),
                )


@given(st.lists(trees, min_size=1, max_size=3))
def test_the_tree_parser_matches_enumeration(forest):
    parser = nc.TreeParser(TREES, nc.MarkovChannel.from_probs(0.1, Q, S))
    for tree, total, parse in zip(
        forest, parser.log_prob(forest).tolist(), parser.parse(forest), strict=True
    ):
        found = list(tree_derivations("S", tree))
        assert total == pytest.approx(log(sum(p for p, _ in found)))
        assert (parse is None) == (not found)
        if found:
            assert math.exp(-parse.distance) == pytest.approx(max(p for p, _ in found))
            assert parse.clean in [
                pure for p, pure in found if p == pytest.approx(math.exp(-parse.distance))
            ]


def test_a_tree_deeper_than_the_recursion_limit_is_parsed_and_learned_from():
    depth = 2 * sys.getrecursionlimit()
    tree = nc.Tree("b")
    for _ in range(depth):
        tree = nc.Tree("a", [tree])
    parser = nc.TreeParser(nc.Grammar("S -> 'a' S [0.5] | 'b' [0.5]"))
    parse = parser.parse([tree])[0]
    assert parse.clean == tree
    assert parse.distance == pytest.approx((depth + 1) * math.log(2))
    assert repr(parse.clean).startswith("(a (a ")
    parser.fit([tree], max_epochs=1)
    assert parser.grammar.log_probs().exp().tolist() == pytest.approx(
        [depth / (depth + 1), 1 / (depth + 1)]
    )


def test_one_classifier_takes_a_grammar_a_lexicon_and_an_automaton(channel):
    classes = {
        "date": nc.Grammar(DATES),
        "word": ["water", "garden"],
        "code": nc.fit_k_testable(["ststst", "stst"], 3),
    }
    classifier = nc.Classifier(classes, channel)
    assert classifier.classify(["2 mrch", "gardn", "ststs"]) == ["date", "word", "code"]
    assert nc.Classifier({"tree": TREES}).classify([nc.Tree("b"), nc.Tree("c")]) == ["tree", None]
