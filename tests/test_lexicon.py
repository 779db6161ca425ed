import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracles import log, markov_prob
from own_channels import fit_any
from rapidfuzz.distance import Levenshtein
from samples import (
    WORDS,
    G,
    Q,
    S,
    confusions,
    distributions,
    fractions,
    markov_channels,
    random_strings,
    strings,
    typo_pairs,
)

import noisychannel as nc
from noisychannel.kernels import word_search
from noisychannel.recognition import lexicon_search, word_bounds, word_index

COUNTS = {
    word: 1 + (7 * at) % 50
    for at, word in enumerate(
        [*WORDS, *random_strings("aehlrst", list(range(1, 12)) * 40), "", "café", "l" * 40]
    )
}
QUERIES = [
    *(noisy for _, noisy in typo_pairs(40, seed=1)),
    "",
    "x",
    "gar.en",
    "cafe",
    "café",
    "zzzzqqqqzzzzqqqq",
    "l" * 33,
]


def full_scan(channel, counts, query, weight=1.0):
    priors = torch.tensor(list(counts.values()), dtype=torch.float64)
    with torch.no_grad():
        return (
            channel.log_prob(list(counts), [query] * len(counts))
            + weight * (priors / priors.sum()).log()
        )


def assert_equals_full_scan(channel, counts, queries, k, weight=1.0):
    for query, found in zip(
        queries, nc.Recognizer(channel, counts, weight).recognize(queries, k), strict=True
    ):
        scores = full_scan(channel, counts, query, weight)
        best = [
            score for score in scores.sort(descending=True).values[:k].tolist() if score > -math.inf
        ]
        assert [c.log_prob for c in found] == pytest.approx(best, abs=1e-9)
        assert [float(scores[list(counts).index(c.clean)]) for c in found] == pytest.approx(
            best, abs=1e-9
        )


@pytest.mark.parametrize(("k", "weight"), [(1, 1.0), (7, 1.0), (3, 0.0), (2, 4.0)])
def test_search_equals_a_full_scan(channel, k, weight):
    assert_equals_full_scan(channel, COUNTS, QUERIES, k, weight)


@given(
    markov_channels()
    | st.builds(nc.MStarChannel.from_probs, fractions(4), distributions("ab"), confusions()),
    st.integers(1, 5),
)
def test_search_is_exact_for_channels_with_zeros_and_extremes(channel, k):
    counts = {word: 1 + len(word) % 3 for word in [*strings("ab", 4), "a" * 30]}
    assert_equals_full_scan(channel, counts, ["", "a", "ba", "abba", "bbbbbbb", "a" * 12], k)


@pytest.mark.parametrize("insertions", [60, 110, 150, 190])
def test_search_is_exact_when_g_forces_many_insertions(insertions):
    letters = "abcdefghij"
    channel = nc.MStarChannel.from_probs(
        [0.0] * insertions + [1.0],
        dict.fromkeys(letters, 0.1),
        {letter: {letter: 0.5, "": 0.5} for letter in letters},
    )
    queries = [(letters * 20)[:length] for length in (insertions, insertions + 1, insertions + 9)]
    for k in (1, 2):
        assert_equals_full_scan(channel, {"a": 1, letters * 2: 1}, queries, k)


def test_search_is_exact_for_a_context_channel_that_mostly_swaps_and_deletes():
    clean = random_strings("abc", [2, 3, 4, 5] * 60)
    channel = nc.fit(
        [(u, (u[1::-1] + u[2:], u[:-2] + u[:-3:-1], u[2:])[at % 3]) for at, u in enumerate(clean)],
        "context",
    )
    assert_equals_full_scan(channel, dict.fromkeys(strings("abc", 5), 1), strings("abc", 4), 2)


@pytest.mark.parametrize("cells", [0, 8000])
def test_search_is_exact_when_the_index_must_be_coarse(trained, cells, monkeypatch):
    monkeypatch.setattr(word_bounds, "ROW_CELLS", cells)
    monkeypatch.setattr(word_index, "SCREEN_BYTES", 0)
    monkeypatch.setattr(lexicon_search, "_PAIRS_AT_ONCE", 50)
    monkeypatch.setattr(word_search, "MOST_FOUND", 50)
    assert_equals_full_scan(trained["context"], COUNTS, QUERIES, 3)


def test_words_and_queries_beyond_the_index_are_scanned(channel):
    long = random_strings("aehlrst", [199, 200, 201, 260])
    assert_equals_full_scan(
        channel, dict.fromkeys([*WORDS[:5], *long], 1), [*channel.sample(long, seed=0), "abuot"], 2
    )


@pytest.mark.parametrize(("summed_whole", "tolerance"), [(5000, 1e-9), (0, 1e-4)])
def test_posteriors_are_over_the_lexicon_whatever_k(channel, summed_whole, tolerance, monkeypatch):
    monkeypatch.setattr(lexicon_search, "SUMMED_WHOLE", summed_whole)
    recognizer = nc.Recognizer(channel, COUNTS)
    for query, one, five in zip(
        QUERIES, *(recognizer.recognize(QUERIES, k) for k in (1, 5)), strict=True
    ):
        assert one[0].posterior == five[0].posterior
        assert [c.posterior for c in five] == pytest.approx(
            full_scan(channel, COUNTS, query).softmax(0).topk(5).values.tolist(), abs=tolerance
        )
    assert pickle.loads(pickle.dumps(five[0])).posterior == five[0].posterior


def test_threads_keep_the_order(channel, two_threads):
    queries = [noisy for _, noisy in typo_pairs(200)]
    recognizer = nc.Recognizer(channel, WORDS)
    assert recognizer.recognize(queries)[90:110] == recognizer.recognize(queries[90:110])


def test_unseen_symbols_are_ranked_by_the_others_and_come_out_whole(channel):
    assert nc.Recognizer(channel, COUNTS).correct(["gar.en", "caffé", "", "  "]) == [
        "garden",
        "café",
        "",
        "  ",
    ]


def test_spellings_that_the_channel_reads_alike_are_one_word():
    channel = nc.fit(typo_pairs(50), lowercase=True, max_epochs=1)
    found = nc.Recognizer(channel, {"Water": 3, "water": 1, "later": 4, "never": 0}).recognize(
        ["WATER"], 5
    )[0]
    assert [c.clean for c in found] == ["Water", "later"]
    assert found[0].log_prob == pytest.approx(
        math.log(0.5) + channel.log_prob(["water"], ["water"]).item()
    )


def test_words_of_tokens():
    channel = nc.fit([("k æ t", "k a t"), ("d ɒ g", "d ɒ")], tokens=True)
    recognizer = nc.Recognizer(channel, [["k", "æ", "t"], "d ɒ g"])
    assert recognizer.correct(["k a t", ["d", "ɒ"]]) == ["k æ t", ["d", "ɒ", "g"]]


def test_no_candidates_where_every_word_is_impossible():
    assert nc.Recognizer(nc.MStarChannel.from_probs(G, Q, S), ["a"]).recognize(["abab"]) == [[]]


def test_evaluation_matches_plain_loops():
    channel, counts = (
        nc.MarkovChannel.from_probs(0.1, Q, S),
        {word: 1.1**at for at, word in enumerate(strings("ab", 4)[3:])},
    )
    clean = [*counts, *counts, "aaaaaa"]
    pairs = list(zip(clean, channel.sample(clean, seed=0), strict=True))
    report = nc.evaluate(channel, pairs, counts)
    relative = {u: {y: p / max(row.values()) / 0.9 for y, p in row.items()} for u, row in S.items()}

    def ranked(score):
        return [
            sorted(counts, key=lambda word, noisy=noisy: score(word, noisy), reverse=True)
            for _, noisy in pairs
        ]

    def accuracy(rankings, k=1):
        return np.mean([u in words[:k] for u, words in zip(clean, rankings, strict=True)])

    bayes = ranked(lambda u, y: counts[u] * markov_prob(0.1, Q, S, u, y))
    assert (report["pairs"], report["coverage"]) == pytest.approx((len(pairs), 1 - 1 / len(pairs)))
    assert (report["top1"], report["top5"]) == pytest.approx((accuracy(bayes), accuracy(bayes, 5)))
    assert report["nats_per_pair"] == pytest.approx(
        -np.mean([log(markov_prob(0.1, Q, S, *pair)) for pair in pairs])
    )
    assert report["cer_after"] == pytest.approx(
        sum(Levenshtein.distance(u, w[0]) for u, w in zip(clean, bayes, strict=True))
        / len("".join(clean))
    )
    assert report["baselines"] == {
        "levenshtein": {
            "top1": pytest.approx(
                accuracy(ranked(lambda u, y: (-Levenshtein.distance(u, y), counts[u])))
            )
        },
        "generalised_levenshtein": {
            "top1": pytest.approx(
                accuracy(ranked(lambda u, y: counts[u] * markov_prob(0.1, Q, relative, u, y, max)))
            )
        },
    }
    assert report["top1_interval"][0] < report["top1"] < report["top1_interval"][1]
    assert report["worst_mistakes"][0]["margin"] >= report["worst_mistakes"][-1]["margin"] > 0


def test_evaluation_weighs_nats_and_error_rates_by_the_counts():
    pairs = [("ab", "ab", 5), ("ab", "b", 2), ("bba", "ab", 1)]
    report = nc.evaluate(nc.MarkovChannel.from_probs(0.1, Q, S), pairs, ["ab"], baselines=False)
    nats = sum(-count * log(markov_prob(0.1, Q, S, u, y)) for u, y, count in pairs)
    assert report["nats_per_pair"] == pytest.approx(nats / 8)
    # Every input becomes ab, which is two edits from bba. There are 17 clean symbols.
    assert (report["cer_before"], report["cer_after"]) == pytest.approx((4 / 17, 2 / 17))


def test_relative_frequencies_give_the_report_of_counts(trained):
    pairs = typo_pairs(40, seed=1)
    counted = nc.evaluate(trained["mstar"], pairs, WORDS)
    relative = nc.evaluate(trained["mstar"], [(*pair, 1 / 40) for pair in pairs], WORDS)
    assert relative["pairs"] == 40
    assert relative["top1_interval"] == pytest.approx(counted["top1_interval"])


def test_swapped_columns_get_a_warning(trained):
    with pytest.warns(nc.InputWarning, match="look swapped"):
        nc.evaluate(trained["mstar"], [pair[::-1] for pair in typo_pairs(30)], WORDS)


@pytest.mark.parametrize("model", ["mstar", "markov", "context", "memory"])
def test_one_word_a_call_gives_what_the_tensor_trellis_does(model, trained):
    channel = trained.get(model) or fit_any(typo_pairs(200), model, max_epochs=2)
    counts = {word: 1 + at % 7 for at, word in enumerate(WORDS)}
    log_priors = torch.tensor(list(counts.values())).double().log() - math.log(sum(counts.values()))
    recognizer = nc.Recognizer(channel, counts)
    for query in ["mountian", "e", "thé", "motherfather", "a" * 33, ""]:
        totals = (
            channel.log_prob(WORDS, [query] * len(WORDS), backend="torch").detach() + log_priors
        )
        (found,) = recognizer.recognize([query], 3)
        assert [one.log_prob for one in found] == pytest.approx(
            totals.topk(3).values.tolist(), rel=1e-12
        )
        assert found[0].clean == WORDS[totals.argmax()]
        assert found[0].posterior == pytest.approx(totals.softmax(0).max().item(), rel=1e-9)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_long_query_changes_no_other_answer_in_its_batch(dtype):
    channel = fit_any(typo_pairs(200), "markov", max_epochs=2).to(dtype)
    recognizer = nc.Recognizer(channel, WORDS)
    queries = ["mountian", "e", "thé", "motherfather"]
    alone = [recognizer.recognize([query], 5)[0] for query in queries]
    assert recognizer.recognize([*queries, "a" * 33], 5)[:-1] == alone


@pytest.mark.parametrize("k", [math.inf, 2.5, np.int64(2)])
def test_one_word_a_call_takes_the_same_k_as_a_batch(k, trained):
    recognizer = nc.Recognizer(trained["mstar"], WORDS)
    assert recognizer.recognize(["mountian"], k) == recognizer.recognize(["mountian"] * 25, k)[:1]


def test_a_subclass_that_lowers_the_scores_is_searched_by_its_own():
    class Shortening(nc.MarkovChannel):
        def encoded_log_prob(self, pairs, backend="auto"):
            return super().encoded_log_prob(pairs, backend) - torch.tensor(3 * pairs.clean.lengths)

    counts = dict.fromkeys(strings("ab", 3), 1)
    assert_equals_full_scan(Shortening.from_probs(0.1, Q, S), counts, ["ab", "bab"], 3)
