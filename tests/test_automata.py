import math
import string
from collections import Counter

import networkx
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import log, markov_prob
from samples import WORDS, Q, S, confusions, distributions, random_strings, strings, typo_pairs

import noisychannel as nc

CLOSURES = ["EV1", "EV1PQ", "EV2", "EV3", "EV3v2"]
SENTENCES = [" ".join(WORDS[(7 * at + 3 * k * k) % 30] for k in range(5)) for at in range(60)]

states, probs = st.integers(0, 3), st.sampled_from([0.1, 0.25, 0.45])
machines = st.tuples(
    st.lists(
        st.tuples(states, st.sampled_from(["a", "b", ""]), states, probs), min_size=3, max_size=10
    ),
    st.dictionaries(states, probs, min_size=1),
)


def shortest_path(arcs, final, insert, Q, S, noisy):
    """Dijkstra over the automaton composed with the channel and the input."""
    graph = networkx.MultiDiGraph()
    graph.add_nodes_from([(0, 0), "end"])

    def edge(source, target, prob):
        if prob:
            graph.add_edge(source, target, weight=-math.log(prob))

    for m in range(len(noisy) + 1):
        for state in range(4) if m < len(noisy) else ():
            edge((state, m), (state, m + 1), insert * Q[noisy[m]])
        for source, symbol, target, prob in arcs:
            edge((source, m), (target, m), prob * ((1 - insert) * S[symbol][""] if symbol else 1))
            if symbol and m < len(noisy):
                edge((source, m), (target, m + 1), prob * (1 - insert) * S[symbol][noisy[m]])
    for state, prob in final.items():
        edge((state, len(noisy)), "end", prob * (1 - insert))
    return -networkx.single_source_dijkstra_path_length(graph, (0, 0)).get("end", math.inf)


@settings(max_examples=100)
@given(machines, distributions("ab"), confusions(), st.text("ab", max_size=5))
def test_all_closures_equal_a_shortest_path_through_the_composition(machine, Q, S, noisy):
    channel, automaton = nc.MarkovChannel.from_probs(0.2, Q, S), nc.Automaton.from_arcs(*machine)
    expected = shortest_path(*machine, 0.2, Q, S, noisy)
    for closure in CLOSURES:
        paths = nc.AutomatonParser(channel, automaton, beam=math.inf, closure=closure).parse(
            [noisy]
        )[0]
        assert max((path.log_prob for path in paths), default=-math.inf) == pytest.approx(expected)
        for path in paths:
            assert ["".join(side) for side in zip(("", ""), *path.edits, strict=True)] == [
                path.clean,
                noisy,
            ]


@given(machines, st.text("ab", max_size=3), st.sampled_from(CLOSURES))
def test_n_best_lists_equal_enumeration(machine, noisy, closure):
    def prior(clean):
        return shortest_path(
            *machine, 0.0, Q, {u: {"a": 0, "b": 0, "": 0, u: 1} for u in "ab"}, clean
        )

    scores = sorted(
        (prior(u) + log(markov_prob(0.2, Q, S, u, noisy, max)) for u in strings("ab", 6)),
        reverse=True,
    )
    parser = nc.AutomatonParser(
        nc.MarkovChannel.from_probs(0.2, Q, S), nc.Automaton.from_arcs(*machine), closure=closure
    )
    paths = [path for path in parser.parse([noisy], 4)[0] if len(path.clean) <= 6]
    assert [path.log_prob for path in paths] == pytest.approx(scores[: len(paths)])
    assert [path.source_log_prob for path in paths] == pytest.approx(
        [prior(path.clean) for path in paths]
    )
    assert len({path.clean for path in paths}) == len(paths) >= (scores[0] > -math.inf)


@pytest.mark.parametrize("closure", CLOSURES)
def test_backoff_arcs_are_searched_exactly(closure):
    model = nc.fit_ngram(random_strings("ab", [2, 3, 4] * 8), 4)
    candidates = strings("ab", 8)
    priors = model.log_prob(candidates).tolist()
    parser = nc.AutomatonParser(
        nc.MarkovChannel.from_probs(0.2, Q, S), model, 0.7, beam=math.inf, closure=closure
    )
    for noisy in ("", "bbb", "abaab"):
        scores = sorted(
            0.7 * p + log(markov_prob(0.2, Q, S, u, noisy, max))
            for p, u in zip(priors, candidates, strict=True)
        )
        assert [path.log_prob for path in parser.parse([noisy], 3)[0]] == pytest.approx(
            scores[:-4:-1]
        )


def test_states_with_many_arcs_are_searched_as_those_with_few(trained):
    model = nc.fit_ngram(
        [*SENTENCES, *random_strings("abcdefghijklmnopqrstuvwxyz ", [300] * 20)], 3
    )
    parser = nc.AutomatonParser(trained["markov"], model, beam=math.inf)
    for path in parser.parse(["teh wter"], 30)[0]:
        assert path.source_log_prob == pytest.approx(model.log_prob([path.clean]).item())


@pytest.mark.parametrize("closure", CLOSURES)
@pytest.mark.parametrize("beam", [None, 16.0])
def test_a_beam_finds_what_the_full_search_finds(trained, closure, beam):
    noisy, model = trained["markov"].sample(SENTENCES[:8], seed=0), nc.fit_ngram(SENTENCES, 5)
    full, pruned = (
        nc.AutomatonParser(trained["markov"], model, beam=b, closure=closure).parse(noisy)
        for b in (math.inf, beam)
    )
    assert sum(a[0].clean == b[0].clean for a, b in zip(full, pruned, strict=True)) >= 7


def test_a_beam_that_loses_every_parse_is_widened():
    automaton = nc.fit_k_testable(["aaaaabbbbb"], 11)
    assert (
        nc.AutomatonParser(nc.MarkovChannel.from_probs(0.2, Q, S), automaton, beam=0.5)
        .parse(["a"])[0][0]
        .clean
        == "aaaaabbbbb"
    )


def test_a_k_testable_machine_has_relative_frequencies():
    samples = ["abba", "ab", "bab", ""]
    padded = [f"^^{sample}$" for sample in samples]
    grams = Counter(
        text[at : at + size] for text in padded for size in (2, 3) for at in range(len(text) - 2)
    )

    def prob(text):
        return math.prod(
            grams[text[at : at + 3]] / max(grams[text[at : at + 2]], 1)
            for at in range(len(text) - 2)
        )

    words = strings("ab", 6)
    assert nc.fit_k_testable(samples, 3).log_prob(words).exp().tolist() == pytest.approx(
        [prob(f"^^{w}$") for w in words]
    )


@pytest.mark.parametrize("smoothing", ["deleted", "held_out", "relaxed"])
@pytest.mark.parametrize("order", [1, 3])
def test_an_ngram_sums_to_one(order, smoothing):
    model = nc.fit_ngram(random_strings("ab", [0, 0, 0, 1, 0, 0, 2] * 30), order, smoothing)
    assert 0.999 < float(model.log_prob(strings("ab?", 7)).exp().sum()) <= 1 + 1e-12


def test_higher_orders_predict_held_out_text_better():
    words = [clean for clean, _ in nc.demo_data().train[::10]]
    held_out = sorted({clean for clean, _ in nc.demo_data().test})[::5]
    nats = [-float(nc.fit_ngram(words, order).log_prob(held_out).mean()) for order in (1, 2, 4)]
    assert nats == sorted(nats, reverse=True)


def test_recognition_rescores_exactly_with_every_channel(channel):
    model = nc.fit_ngram(SENTENCES, 5)
    recognizer, noisy = (
        nc.Recognizer(channel, model, 0.9),
        SENTENCES[3].replace(" ", "", 1).replace("a", "e", 1),
    )
    found = recognizer.recognize([noisy], 16)[0]
    cleans = [candidate.clean for candidate in found]
    exact = 0.9 * model.log_prob(cleans) + channel.log_prob(cleans, [noisy] * len(cleans))
    assert cleans[0] == SENTENCES[3]
    assert [c.log_prob for c in found] == pytest.approx(exact.tolist())
    assert [c.posterior for c in found] == pytest.approx(exact.softmax(0).tolist())
    assert recognizer.recognize([noisy])[0][0].posterior == found[0].posterior


@pytest.mark.parametrize(
    "source",
    [nc.fit_ngram(SENTENCES, 5), nc.word_loop(nc.Lexicon(WORDS))],
    ids=["n-gram", "word loop"],
)
def test_running_text_keeps_blank_lines_and_unknown_symbols(trained, source, two_threads):
    lines = ["abuot children", "", "about §未 country", "  "] * 3
    assert (
        nc.Recognizer(trained["context"], source).correct(lines)
        == ["about children", "", "about §未 country", "  "] * 3
    )


def test_a_word_loop_splits_words_and_lets_names_through(trained):
    recognizer = nc.Recognizer(trained["context"], nc.word_loop(nc.Lexicon(WORDS)))
    assert recognizer.correct(["Mother wuold never follow Tolstoy,", "littlegarden"]) == [
        "Mother would never follow Tolstoy,",
        "little garden",
    ]


def test_changes_have_confidences_that_a_threshold_obeys(trained):
    recognizer, line = (
        nc.Recognizer(trained["markov"], nc.fit_ngram(SENTENCES, 5)),
        "chldren betwen abot",
    )
    changes = recognizer.changes([line])[0]
    assert [change[:3] for change in changes] == [(2, "", "i"), (13, "", "e"), (18, "", "u")]
    unsure = min(changes, key=lambda change: change.confidence)
    assert 0.5 < unsure.confidence < 1
    assert recognizer.correct([line], unsure.confidence) == ["children between about"]
    assert len(recognizer.correct([line], unsure.confidence + 1e-12)[0]) == len(line) + 2


def test_a_model_that_ignores_case_keeps_the_texts_own():
    channel = nc.fit(typo_pairs(300), lowercase=True, max_epochs=3)
    assert nc.Recognizer(channel, nc.fit_ngram(SENTENCES, 5, lowercase=True)).correct(
        ["ABOUT Chldren"]
    ) == ["ABOUT Children"]
    with pytest.raises(nc.InputError, match="same --tokens and --lowercase"):
        nc.Recognizer(channel, nc.fit_ngram(SENTENCES, 2))


def test_a_long_line_outgrows_the_first_lattice(trained):
    line = " ".join(SENTENCES * 2)
    assert nc.Recognizer(trained["mstar"], nc.fit_ngram([line], 6)).correct(
        [line.replace("children", "chldren")]
    ) == [line]


def test_a_merged_automaton_classifies_as_its_parts_do(trained):
    classes = {"early": nc.fit_k_testable(WORDS[:30], 4), "late": nc.fit_ngram(WORDS[30:], 3)}
    priors, noisy = {"early": 1, "late": 3}, ["abuot", "wrold", "countyr", "yuong"]
    merged = nc.Automaton.merge(classes, priors)
    apart, together = (
        nc.Classifier(classes, trained["markov"], priors),
        nc.Classifier(merged, trained["markov"]),
    )
    torch.testing.assert_close(apart.posteriors(noisy), together.posteriors(noisy))
    labels = [
        paths[0].label
        for paths in nc.AutomatonParser(trained["markov"], merged, beam=math.inf).parse(noisy)
    ]
    assert together.classify(noisy) == labels == ["early", "late", "early", "late"]


ARPA = """
\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-99 <s> -0.3
-0.5 a -0.2
-0.6 b 0.1
-0.9 <space>
-0.7 </s>

\\2-grams:
-0.1 <s> a
-0.4 a b
-0.25 b </s>

\\end\\
"""


def test_an_arpa_file_backs_off_as_the_format_says(write):
    scores = nc.read_automaton(write("lm.arpa", ARPA)).log_prob(
        ["ab", "ba", "", "a b", "c"]
    ) / math.log(10)
    expected = [
        -0.1 - 0.4 - 0.25,
        -0.3 - 0.6 + 0.1 - 0.5 - 0.2 - 0.7,
        -0.3 - 0.7,
        -0.1 - 0.2 - 0.9 - 0.6 - 0.25,
        -math.inf,
    ]
    assert scores.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "arcs",
    [
        "5 1 a 0.5\n1 5 <eps> 1\n1 1 b\n",
        "5 1 a a 0.5\n1 5 <eps> <eps> 1\n1 1 b b\n",
        "5 1 1 0.5\n1 5 0 1\n1 1 2\n",
    ],
)
def test_openfst_text_as_an_acceptor_a_transducer_or_numbers(write, arcs):
    write("source.syms", "<eps> 0\na 1\nb 2\n")
    scores = nc.read_automaton(write("source.fst.txt", arcs + "1 0.25\n")).log_prob(
        ["abb", "aba", "b"]
    )
    assert scores.tolist() == pytest.approx([-0.75, -2.25, -math.inf])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARPA[:-8], "cut short"),
        (ARPA.replace("-0.4 a b", "x a b"), "line 15: 'x' is not a weight"),
        ("0 1 a b 0.5\n1\n", "line 1: the arc's two labels differ"),
        ("0 1 a\n", "no final state"),
        ("0 0 a -1\n0\n", "cycle whose probability is above 1"),
        ("0 1 7\n1\n", "symbol table"),
        ("just some text\n", "line 1: expected a model"),
    ],
)
def test_a_faulty_language_model_is_named(write, text, message):
    with pytest.raises(nc.InputError, match=message):
        nc.read_automaton(write("lm.txt", text))


@pytest.mark.parametrize("letters", ["abc", string.ascii_letters], ids=["few arcs", "many arcs"])
def test_a_state_never_backs_off_for_a_symbol_that_it_has(write, letters):
    """Backing off would be the likelier path here, which it never is in an interpolated model."""
    unigrams = [f"-2 {letter}" for letter in letters]
    bigrams = [f"-3 <s> {letter}" for letter in letters]
    lines = ["\\data\\", "\\1-grams:", "-99 <s> 0", "-0.5 </s>", *unigrams, "\\2-grams:", *bigrams]
    model = nc.read_automaton(write("lm.arpa", "\n".join([*lines, "\\end\\"])))
    paths = nc.AutomatonParser(nc.MarkovChannel.from_probs(0.2, Q, S), model).parse(["a"], 5)[0]
    priors = {path.clean: path.source_log_prob for path in paths}
    assert priors["a"] == pytest.approx((-3 - 0.5) * math.log(10))


def test_a_merged_class_takes_the_symbols_of_others_as_unknown():
    classes = {"open": nc.fit_ngram(["ab", "ba"], 2), "closed": nc.fit_k_testable(["c"], 2)}
    merged = nc.Automaton.merge(classes, {"open": 1, "closed": 3})
    expected = math.log(1 / 4) + classes["open"].log_prob(["a?b"]).item()
    assert merged.log_prob(["acb", "a?b"]).tolist() == pytest.approx([expected, expected])


def test_a_path_that_edits_an_unseen_symbol_has_the_channels_own_probability(trained, write):
    channel = trained["markov"]
    model = nc.read_automaton(write("lm.fst.txt", "0 1 <unk> 0.5\n0 2\n1\n"))
    copied, inserted = nc.AutomatonParser(channel, model).parse(["§"], 2)[0]
    assert copied.edits == [("§", "§")]
    assert inserted.edits == [("", "§")]
    assert inserted.source_log_prob == pytest.approx(-2)
    assert inserted.log_prob == pytest.approx(-2 + channel.log_prob([""], ["§"]).item())


def test_a_states_least_cost_is_that_of_its_cheapest_arc_after_any_backoffs():
    automaton = nc.fit_ngram(["the cat", "the hat", "a tea", "the the the"] * 3, 4)
    graph = automaton.graph(0.7)

    def least(state):
        own = graph.arcs["cost"][graph.starts[state] : graph.starts[state + 1]].min(
            initial=math.inf
        )
        backoff = graph.backoffs[state]
        return own if backoff < 0 else min(own, graph.backoff_costs[state] + least(backoff))

    assert graph.least_costs.tolist() == pytest.approx(list(map(least, range(len(automaton)))))


def test_clean_strings_are_those_of_the_parses_near_the_best(trained):
    parser = nc.AutomatonParser(trained["markov"], nc.fit_ngram(["the water", "the later"], 3))
    (paths,) = parser.parse(["teh wter"], 16)
    near = [path.clean for path in paths if path.log_prob >= paths[0].log_prob - 3]
    assert 1 < len(near) < len(paths)
    assert parser.clean_strings(["teh wter"], 16, 3.0) == [near]
