"""Release 1's sources, parsers and recognition.

Expected values are closed forms, except those from ``recorded``, which release 1 gave.
"""

import math

import numpy as np
import pytest
from release_records import (
    MSTAR_A_TO_B,
    G,
    close,
    given_markov,
    given_mstar,
    logs,
    recorded,
)

import noisychannel as nc

# With a prior of 3 to 1, the words a and b beside the noisy string b.
COUNTS = {"a": 3, "b": 1}
JOINT_A = 0.75 * MSTAR_A_TO_B
JOINT_B = 0.25 * (0.5 * 0.75 + 0.125 * 0.2 * 0.75)
POSTERIOR_B = JOINT_B / (JOINT_A + JOINT_B)
RULES = "S -> 'a' [0.75] | 'b' [0.25]"
TREES = "S -> 'a' S S [0.3] | 'b' [0.7]"
LINES = ["the cat sat", "the dog sat", "a cat ran", "the dog ran", "a dog sat", "the cat ran"]
AT_THE_MEAN = 1 / math.sqrt(2 * math.pi)  # Of the standard normal density.


def a_or_b():
    arcs = [(0, "a", 1, 0.75), (0, "b", 1, 0.25)]
    return nc.Automaton.from_arcs(arcs=arcs, final={1: 1.0}, start=0)


def one_word(word):
    arcs = [(at, symbol, at + 1, 1.0) for at, symbol in enumerate(word)]
    return nc.Automaton.from_arcs(arcs, {len(word): 1.0})


def typist():
    """Copies nine symbols in ten, and loses or inserts a few."""
    symbols = sorted(set("".join(LINES)))
    other = 0.05 / (len(symbols) - 1)
    rows = {clean: dict.fromkeys(symbols, other) | {clean: 0.9, "": 0.05} for clean in symbols}
    return nc.MarkovChannel.from_probs(0.01, dict.fromkeys(symbols, 1 / len(symbols)), rows)


def strokes():
    p = {"up": {"line": 0.8, "curve": 0.2}, "flat": {"line": 1.0}}
    q = {"up": nc.Gaussian(mean=90, covariance=1.0), "flat": nc.Gaussian(0)}
    return nc.Deformation(p=p, q=q)


def test_a_lexicon_is_a_mapping_of_counts():
    lexicon = nc.Lexicon(words=["a", "b", "a", "a"])
    assert dict(lexicon) == COUNTS
    assert lexicon.probs().tolist() == close([0.75, 0.25])


def test_an_automaton_scores_its_paths():
    automaton = nc.Automaton.from_arcs([(1, "a", 1, 0.5), (1, "", 0, 0.5)], {0: 1.0}, start=1)
    assert automaton.log_prob(clean=["", "aa", "b"]).tolist() == logs(0.5, 0.125, 0)
    assert tuple(automaton.symbols) == ("a",)
    assert len(automaton) == 2


def test_merged_automata_have_labels_and_priors():
    classes = {"short": a_or_b(), "long": one_word("abab")}
    merged = nc.Automaton.merge(classes=classes, priors={"short": 0.2, "long": 0.8})
    assert merged.labels == ("short", "long")
    assert merged.log_prob(["a", "abab"]).tolist() == logs(0.2 * 0.75, 0.8)
    assert nc.AutomatonParser(given_markov(), merged).parse(["abab"])[0][0].label == "long"
    assert nc.Classifier(merged, given_markov()).classify(["a", "abab"]) == ["short", "long"]


def test_a_k_testable_machine_has_relative_frequencies():
    machine = nc.fit_k_testable(samples=["X y", "x"], k=2, tokens=True, lowercase=True)
    assert machine.log_prob(["x y", "x", "y"]).tolist() == logs(0.5, 0.5, 0)


@pytest.mark.parametrize("smoothing", ["deleted", "held_out"])
def test_an_ngram_learns_what_it_did(smoothing):
    ngram = nc.fit_ngram(texts=LINES, order=3, smoothing=smoothing)
    assert isinstance(ngram, nc.Automaton)
    assert ngram.log_prob(["a cat sat", "tac?"]).tolist() == recorded(f"ngram {smoothing}")
    assert list(ngram.interpolation_weights) == ["order 3", "order 2", "order 1"]


def test_a_relaxed_ngram_of_tokens_prefers_the_order_that_it_saw():
    ngram = nc.fit_ngram(LINES, 2, "relaxed", tokens=True, lowercase=True)
    seen, backwards = ngram.log_prob(["THE cat sat", "sat cat the"]).tolist()
    assert "cat" in ngram.symbols
    assert seen > backwards > -math.inf


def test_a_word_loop_prefers_common_words_to_rare_and_unknown_ones():
    loop = nc.word_loop(lexicon=nc.Lexicon({"Cat": 9, "act": 1}), unknown=0.01, lowercase=True)
    common, rare, unknown = loop.log_prob(["cat cat", "cat act", "cat tac"]).tolist()
    assert isinstance(loop, nc.Automaton)
    assert common > rare > unknown > -math.inf


def test_a_grammar_has_its_rules_as_written():
    grammar = nc.Grammar(text="S -> A 'b' [0.6] | [0.4]\nA -> 'a' [1.0]", name="rules")
    rules = [(rule.left, rule.right, rule.line) for rule in grammar.rules]
    assert rules == [("S", ("A", "b"), 1), ("S", (), 1), ("A", ("a",), 2)]
    assert str(grammar.rules[0]) == "S -> A 'b'"
    assert grammar.start == "S"
    assert grammar.logits[:2].softmax(-1).tolist() == close([0.6, 0.4])
    assert grammar.log_probs().tolist() == logs(0.6, 0.4, 1)
    assert nc.Grammar(str(grammar)).log_probs().tolist() == logs(0.6, 0.4, 1)


def test_a_grammars_name_is_in_its_errors():
    with pytest.raises(nc.InputError, match="dates"):
        nc.Grammar("S -> 'a' [0.5]", name="dates")


def test_a_grammars_samples_are_seeded_and_follow_the_rules():
    samples = nc.Grammar(RULES).sample(count=2000, seed=0)
    assert samples == nc.Grammar(RULES).sample(2000, 0)
    assert samples.count(["a"]) / 2000 == pytest.approx(0.75, abs=0.04)


def test_a_markov_source_scores_decodes_and_samples():
    transitions = [("dry", "s", "dry", 0.7), ("dry", None, "wet", 0.3), ("wet", "r", "dry", 1.0)]
    source = nc.MarkovSource(transitions=transitions, initial={"dry": 1.0}, final=["dry"])
    ((log_prob, path),) = source.viterbi(strings=[["s", "r"]])
    samples = source.sample(count=500, length=4, seed=0)
    assert source.log_prob(strings=[["s", "r"]]).tolist() == logs(0.7 * 0.3)
    assert [log_prob] == logs(0.7 * 0.3)
    assert [(t.source, t.output, t.target) for t in path] == [t[:3] for t in transitions]
    assert source.initial["dry"] == close(1)
    assert samples == source.sample(500, 4, 0)
    assert np.mean(np.array(samples) == "s") == pytest.approx(0.7, abs=0.04)


def alternating(**options):
    """Two states that take turns, each emitting a or b."""
    transitions = [(state, output, 1 - state, 0.5) for state in (0, 1) for output in "ab"]
    return nc.MarkovSource(transitions, {0: 1.0}, **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [1, 0, 0.5, 0.5]),
        ({"tied": [[0, 1]]}, [0.75, 0.25, 0.75, 0.25]),
        ({"fixed": [0]}, [0.5, 0.5, 0.5, 0.5]),
    ],
)
def test_a_markov_source_learns_relative_frequencies(options, expected):
    source = alternating(**options)
    assert source.fit(strings=[list("aaab")], max_epochs=1) == logs(0.5**4)
    assert [transition.prob for transition in source.transitions] == close(expected)


def test_a_markov_source_interpolates_as_it_did():
    source = alternating()
    source.fit([list("aaabaabbaaab" * 3)], smoothing="deleted", tyings=[{0: "x", 1: "x"}])
    assert [transition.prob for transition in source.transitions] == recorded("source")
    assert list(source.interpolation_weights) == ["state", "tying 1"]


def test_a_markov_source_can_emit_vectors():
    source = nc.MarkovSource([(0, nc.Gaussian([1, 2], [1, 4]), 0, 1.0)], {0: 1.0})
    assert source.log_prob([[[1.0, 2.0]]]).tolist() == logs(AT_THE_MEAN**2 / 2)


def test_a_deformation_multiplies_p_by_q():
    model = strokes()
    observed = [[nc.Primitive(symbol="curve", measurements=90.0)]]
    expected = 0.2 * AT_THE_MEAN
    assert model.log_prob(pure=[["up"]], observed=observed).tolist() == logs(expected)
    assert model.log_prob([["up"]], observed, G=G).tolist() == logs(G[0] * expected)
    edit_scores = model.scores(pure=[["up"]], observed=observed)
    assert nc.trellis.forward_trellis(*edit_scores).tolist() == logs(expected)
    assert model.probs(pure="up")["curve"] == close(0.2)
    assert np.ravel(model.density(pure="up", symbol="line").mean).tolist() == close([90])
    assert np.ravel(model.density("up", "line").covariance).tolist() == close([1])


def test_a_deformation_can_insert_delete_and_have_discrete_measurements():
    p = {"up": {"line": 0.9, "": 0.1}, "": {"line": 1.0}}
    q = {("up", "line"): {"thin": 0.6, "thick": 0.4}, "": {"thin": 1.0}}
    model = nc.Deformation(p, q, insert=0.2)
    log_probs = model.log_prob([["up"], [], ["up"]], [[], [("line", "thin")], [("line", "thick")]])
    assert log_probs.tolist() == logs(0.8**2 * 0.1, 0.2 * 0.8, 0.8**2 * 0.9 * 0.4)


@pytest.mark.parametrize(("deviations", "distance"), [(None, 8), ({"up": 2.0}, 2)])
def test_least_squares_costs_half_the_square_error(deviations, distance):
    model = nc.Deformation.least_squares(primitives={"up": ("line", 90.0)}, deviations=deviations)
    exact, off = model.log_prob([["up"], ["up"]], [[("line", 90.0)], [("line", 94.0)]]).tolist()
    assert exact - off == close(distance)


@pytest.mark.parametrize("method", ["em", "gradient"])
def test_a_deformation_learns_frequencies_and_means(method):
    model = strokes()
    observed = [[("line", 88.0)], [("line", 90.0)], [("curve", 91.0)], [("curve", 95.0)]]
    history = model.fit(pure=[["up"]] * 4, observed=observed, method=method, max_epochs=30)
    assert history[-1] > history[0]
    assert model.probs("up")["line"] == pytest.approx(0.5, abs=0.01)
    assert np.ravel(model.density("up", "line").mean)[0] == pytest.approx(91, abs=0.01)


def test_a_deformations_samples_are_seeded_primitives():
    (primitive,) = strokes().sample(pure=[["flat"]], seed=0)[0]
    assert isinstance(primitive, nc.Primitive)
    assert primitive.symbol == "line"
    assert abs(primitive.measurements[0]) < 5
    assert primitive.measurements == strokes().sample([["flat"]], 0)[0][0].measurements


@pytest.mark.parametrize("source", [COUNTS, nc.Lexicon(COUNTS), a_or_b(), nc.Grammar(RULES)])
def test_recognize_is_bayes_rule_for_every_source(source):
    recognizer = nc.Recognizer(channel=given_mstar(), source=source, beam=math.inf)
    (candidates,) = recognizer.recognize(noisy=["b"], k=2)
    assert isinstance(candidates[0], nc.Candidate)
    assert [candidate.clean for candidate in candidates] == ["b", "a"]
    assert [candidate.log_prob for candidate in candidates] == logs(JOINT_B, JOINT_A)
    assert [candidate.posterior for candidate in candidates] == close(
        [POSTERIOR_B, 1 - POSTERIOR_B]
    )


def test_the_prior_weight_is_a_power_of_the_prior():
    ((best,),) = nc.Recognizer(given_mstar(), COUNTS, prior_weight=2).recognize(["b"])
    assert best.clean == "a"
    assert [best.log_prob] == logs(0.75 * JOINT_A)


def test_n_best_limits_the_candidates():
    ((only,),) = nc.Recognizer(given_mstar(), a_or_b(), n_best=1).recognize(["a"], 2)
    assert only.posterior == close(1)


def test_correct_makes_the_changes_that_are_sure_enough():
    recognizer = nc.Recognizer(given_mstar(), {"a": 9, "b": 1})
    posterior = 3 * JOINT_A / (3 * JOINT_A + JOINT_B)
    ((change,), unchanged, unanswered) = recognizer.changes(noisy=["b", "a", "ababab"])
    assert recognizer.correct(noisy=["b", "", "ababab"]) == ["a", "", None]
    assert recognizer.correct(["b"], min_confidence=0.9) == ["b"]
    assert (change.start, change.noisy, change.clean) == (0, "b", "a")
    assert change.confidence == close(posterior)
    assert unchanged == []
    assert unanswered is None


def test_running_text_is_corrected_in_place():
    recognizer = nc.Recognizer(typist(), nc.fit_ngram(LINES, 4))
    ((change,),) = recognizer.changes(["the dg sat"])
    assert recognizer.correct(["the dg sat", "the cat ran"]) == ["the dog sat", "the cat ran"]
    assert (change.start, change.noisy, change.clean) == (5, "", "o")
    assert 0.5 < change.confidence <= 1


@pytest.mark.parametrize("closure", ["EV1", "EV1PQ", "EV2", "EV3", "EV3v2"])
def test_the_automaton_parser_gives_the_best_paths(closure):
    parser = nc.AutomatonParser(
        channel=given_markov(), automaton=a_or_b(), prior_weight=2, beam=math.inf, closure=closure
    )
    ((best, second),) = parser.parse(noisy=["b"], n=2)
    assert (best.clean, second.clean) == ("a", "b")
    assert [best.log_prob, best.source_log_prob] == logs(0.75**2 * 0.9**2 * 0.2, 0.75**2)
    assert best.edits == [("a", "b")]
    assert best.label is None


def test_the_grammar_parser_gives_the_bayes_distance():
    parser = nc.GrammarParser(grammar=nc.Grammar(RULES), model=given_markov(), prior_weight=2)
    ((best, second),) = parser.parse(inputs=["b"], n=2)
    expected = 0.75**2 * 0.9**2 * 0.2
    assert (best.clean, second.clean) == ("a", "b")
    assert [-best.distance] == logs(expected)
    assert best.tree == nc.Tree("S", [nc.Tree("a")])
    assert [str(rule) for rule in best.rules] == ["S -> 'a'"]
    assert (-parser.distance(inputs=["b"])).tolist() == logs(expected)


def test_the_grammar_parser_sums_over_derivations():
    parser = nc.GrammarParser(nc.Grammar("S -> S S [0.4] | 'a' [0.6]"))
    assert parser.log_prob(inputs=["aaa", "b"]).tolist() == logs(2 * 0.4**2 * 0.6**3, 0)


def test_the_grammar_parser_learns_the_rules():
    grammar = nc.Grammar(RULES)
    assert nc.GrammarParser(grammar).fit(inputs=["a", "b"], max_epochs=1) == logs(0.75 * 0.25)
    assert grammar.log_probs().tolist() == logs(0.5, 0.5)


def test_the_grammar_parser_can_learn_the_deformation_alone():
    grammar = nc.Grammar("S -> 'up' [0.75] | 'flat' [0.25]")
    model = strokes()
    inputs = [[("line", 89.0)], [("curve", 92.0)]]
    nc.GrammarParser(grammar, model).fit(inputs, rules=False, deformation=True, max_epochs=1)
    assert model.probs("up")["line"] == close(0.5)
    assert grammar.log_probs().tolist() == logs(0.75, 0.25)


def test_a_tree_iterates_over_its_nodes():
    tree = nc.Tree(label="a", children=[nc.Tree("b", [nc.Tree("c")]), nc.Tree("d")])
    assert [node.label for node in tree] == ["a", "b", "c", "d"]
    assert [child.label for child in tree.children] == ["b", "d"]
    assert str(tree) == "(a (b c) d)"


def test_the_tree_parser_corrects_labels():
    rows = {"a": {"a": 0.8, "b": 0.2}, "b": {"a": 0.1, "b": 0.9}}
    channel = nc.MarkovChannel.from_probs(0.0, {"a": 1.0}, rows)
    parser = nc.TreeParser(grammar=nc.Grammar(TREES), model=channel, prior_weight=2)
    tree = nc.Tree("a", [nc.Tree("b"), nc.Tree("a")])
    expected = (0.3 * 0.7 * 0.7) ** 2 * 0.8 * 0.9 * 0.1
    parse, unparsed = parser.parse(inputs=[tree, nc.Tree("a", [nc.Tree("b")])])
    assert str(parse.clean) == "(a b b)"
    assert [node.label for node in parse.tree] == ["S", "S", "S"]
    assert [rule.right for rule in parse.rules] == [("a", "S", "S"), ("b",), ("b",)]
    assert [-parse.distance] == logs(expected)
    assert unparsed is None
    assert (-parser.distance([tree])).tolist() == logs(expected)
    assert parser.log_prob([tree]).tolist() == logs(expected)


def test_the_tree_parser_learns_the_rules():
    grammar = nc.Grammar(TREES)
    nc.TreeParser(grammar).fit([nc.Tree("a", [nc.Tree("b"), nc.Tree("b")])], max_epochs=1)
    assert grammar.log_probs().tolist() == logs(1 / 3, 2 / 3)


def test_a_classifier_of_lexicons_is_bayes_rule():
    classes = {"A": ["a"], "B": nc.Lexicon(["b"])}
    classifier = nc.Classifier(classes=classes, model=given_mstar(), priors={"A": 0.75, "B": 0.25})
    assert classifier.labels == ("A", "B")
    assert classifier.posteriors(inputs=["b"])[0].tolist() == close([1 - POSTERIOR_B, POSTERIOR_B])
    assert classifier.classify(inputs=["a", "b", "ababab"]) == ["A", "B", None]


def test_each_class_can_have_its_own_kind_of_source_and_noise():
    classes = {"letter": nc.Grammar(RULES), "word": one_word("abab")}
    classifier = nc.Classifier(classes, {"letter": None, "word": given_markov()}, beam=20.0)
    assert classifier.classify(["a", "abb"]) == ["letter", "word"]


def test_evaluate_without_a_source_scores_the_possible_pairs():
    with pytest.warns(nc.InputWarning):
        report = nc.evaluate(channel=given_mstar(), pairs=[("a", "b", 3), ("a", "abab", 1)])
    assert report["pairs"] == 4
    assert report["impossible"] == 1
    assert [-report["nats_per_pair"]] == logs(MSTAR_A_TO_B)


def test_evaluate_with_a_lexicon_reports_accuracy_and_mistakes():
    report = nc.evaluate(given_mstar(), [("a", "a", 3), ("a", "b", 1)], source=COUNTS)
    rates = {"top1": 0.75, "top5": 1, "coverage": 1, "unanswered": 0}
    errors = dict.fromkeys(["cer_before", "cer_after", "wer_before", "wer_after"], 0.25)
    (mistake,) = report["worst_mistakes"]
    assert {key: report[key] for key in rates | errors} == close(rates | errors)
    assert report["top1_interval"] == recorded("top1 interval")
    assert report["top5_interval"] == recorded("top5 interval")
    assert (mistake["clean"], mistake["noisy"], mistake["guess"]) == ("a", "b", "b")
    assert [mistake["margin"]] == logs(JOINT_B / JOINT_A)
    assert report["baselines"]["levenshtein"]["top1"] == 0.75
    assert report["baselines"]["generalised_levenshtein"]["top1"] == 0.75


def test_evaluate_takes_the_recognizers_options():
    options = {"prior_weight": 2, "beam": math.inf, "min_confidence": 0.99, "baselines": False}
    report = nc.evaluate(given_mstar(), [("a", "b"), ("a", "a")], COUNTS, **options)
    assert report["top1"] == 1
    assert report["cer_after"] == 0.5
    assert "baselines" not in report
