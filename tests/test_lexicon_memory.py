"""Lexicon search under channels with memory, and ``within``, against a scan of every word."""

import math

import numpy as np
import pytest
import torch
from samples import WORDS, random_strings, strings, typo_pairs

import noisychannel as nc
from noisychannel.recognition import word_bounds, word_index
from noisychannel.recognition.lexicon_search import LexiconSearch

LEXICON = [*WORDS, *random_strings("aehlrst", list(range(1, 9)) * 12), "", "café", "l" * 40]
QUERIES = [*(noisy for _, noisy in typo_pairs(12, seed=1)), "", "x", "gar.en", "café", "l" * 52]
SHORT_WORDS = strings("abc", 4)
SHORT_QUERIES = [*strings("abc", 2), *random_strings("abc", [3, 4, 5, 6] * 5), "abxc"]


def fit(pairs, *overrides, **settings):
    overrides = ["model.memory=true", *overrides]
    return nc.fit(pairs, "context", overrides=overrides, max_epochs=2, **settings)


@pytest.fixture(scope="module")
def remembering():
    return fit(typo_pairs(200))


@pytest.fixture(scope="module")
def in_every_state():
    clean, noisy = (random_strings("abc", [1, 2, 3, 4] * 40, seed) for seed in (0, 1))
    return fit(list(zip(clean, noisy, strict=True)))


def scrambled(channel, seed, spread):
    """A copy with random parameters, so that its states have nothing in common."""
    channel = channel.working_copy().requires_grad_(False)
    generator = torch.Generator().manual_seed(seed)
    for name, values in channel.named_parameters():
        values.copy_(spread * torch.randn(values.shape, generator=generator))
        if name.endswith("keep_logits"):
            values -= spread
    return channel


class Scan:
    """Every word's total for every query, ``[query, word]``, beside a search of the same words."""

    def __init__(self, channel, words, queries):
        self.words = list(dict.fromkeys(words))
        self.queries = queries
        counts = np.array([1 + (7 * at) % 50 for at in range(len(self.words))])
        lexicon = nc.Lexicon(dict(zip(self.words, counts.tolist(), strict=True)))
        self.search = LexiconSearch(channel, lexicon, 1.0)
        with torch.no_grad():
            scores = channel.log_prob(
                self.words * len(queries), [query for query in queries for _ in self.words]
            )
        self.totals = scores.numpy().reshape(len(queries), -1) + np.log(counts / counts.sum())

    def check(self, results, n, margin=math.inf, tolerance=1e-9):
        for totals, found in zip(self.totals, results, strict=True):
            wanted = totals[(totals >= totals.max() - margin) & (totals > -math.inf)]
            expected = pytest.approx(sorted(wanted, reverse=True)[:n], abs=tolerance)
            assert [h.source_score + h.channel_score for h in found.hypotheses] == expected
            assert [totals[self.words.index(h.clean)] for h in found.hypotheses] == expected

    def check_best_and_within(self):
        for n in (1, 5):
            self.check(self.search.best(self.queries, n), n)
        for n, margin in ((4, 3.0), (1000, 6.0)):
            self.check(self.search.within(self.queries, n, margin), n, margin, tolerance=1e-4)


def test_search_equals_a_scan_for_a_trained_channel(remembering):
    Scan(remembering, LEXICON, QUERIES).check_best_and_within()


def test_search_equals_a_scan_for_an_untrained_channel():
    Scan(nc.ContextChannel("aehlrst", memory=True), LEXICON, QUERIES).check_best_and_within()


def test_search_equals_a_scan_for_an_unsmoothed_channel():
    Scan(fit(typo_pairs(100), smoothing="none"), LEXICON, QUERIES).check_best_and_within()


def test_search_equals_a_scan_for_a_wide_channel():
    channel = fit(typo_pairs(100), "model.left=2", "model.right=2")
    Scan(channel, LEXICON, QUERIES).check_best_and_within()


def test_search_equals_a_scan_of_tokens():
    pairs = [(" ".join(clean), " ".join(noisy)) for clean, noisy in typo_pairs(100)]
    words, queries = ([" ".join(text) for text in texts if text] for texts in (LEXICON, QUERIES))
    Scan(fit(pairs, tokens=True), words, queries).check_best_and_within()


@pytest.mark.parametrize("spread", [1, 3, 8, 40])
def test_search_equals_a_scan_when_the_states_differ_wildly(in_every_state, spread):
    for seed in range(3):
        channel = scrambled(in_every_state, seed, spread)
        Scan(channel, SHORT_WORDS, SHORT_QUERIES).check_best_and_within()


def assert_found_at_its_own_score(channel, word, queries):
    """With one word and the floor at its score, every bound on the way has to hold."""
    scan = Scan(channel, [word], queries)
    totals = scan.totals[:, 0]
    assert scan.search.near(queries, 1, totals - 1e-9).totals == pytest.approx(totals, abs=1e-9)


@pytest.mark.parametrize("spread", [1, 3, 8])
def test_no_word_is_lost_at_a_floor_just_below_its_score(in_every_state, spread):
    for seed, word in enumerate(["", "a", "ab", "cb", "abc", "bba", "acab", "cabcb"]):
        channel = scrambled(in_every_state, seed, spread)
        assert_found_at_its_own_score(channel, word, strings("abc", 5)[1:])


def test_no_word_is_lost_when_a_first_edit_is_far_likelier_than_a_second():
    slips = ["xbcd", "axcd", "abxd", "abcx", "abcdx", "abxcd", "acd", "abc", "acbd"]
    channel = fit([("abcd", noisy) for noisy in slips] * 30, smoothing="none")
    assert_found_at_its_own_score(channel, "abcd", slips)


@pytest.mark.parametrize(("cells", "classes"), [(0, 24), (1500, 2), (10**6, 1), (10**6, 2)])
def test_search_equals_a_scan_when_rows_and_classes_are_shared(
    in_every_state, cells, classes, monkeypatch
):
    monkeypatch.setattr(word_bounds, "ROW_CELLS", cells)
    monkeypatch.setattr(word_index, "SCREEN_BYTES", 0)
    monkeypatch.setattr(word_index, "_FEWEST_CLASSES", classes)
    Scan(scrambled(in_every_state, 0, 3), SHORT_WORDS, SHORT_QUERIES).check_best_and_within()


def test_words_and_queries_at_the_limit_of_the_index_and_beyond(remembering):
    long = random_strings("aehlrst", [200, 201])
    queries = [long[0][:90] + long[0][91:], long[1], "abuot"]
    Scan(remembering, [*WORDS[:5], *long], queries).check_best_and_within()


def test_posteriors_and_near_words_agree_with_a_scan(remembering):
    scan = Scan(remembering, LEXICON, QUERIES)
    evidences = [found.log_evidence() for found in scan.search.best(QUERIES, 1)]
    assert evidences == pytest.approx(np.logaddexp.reduce(scan.totals, axis=1), abs=1e-9)
    near = scan.search.near(QUERIES, 3, np.full(len(QUERIES), -20.0))
    for query, totals, words in zip(QUERIES, scan.totals, near.words, strict=True):
        expected = sorted(totals[totals >= -20], reverse=True)[:3] if query else []
        assert [totals[scan.words.index(word)] for word in words] == pytest.approx(expected)


def test_within_equals_a_scan_without_memory(trained):
    for channel in trained.values():
        Scan(channel, LEXICON, QUERIES).check_best_and_within()
