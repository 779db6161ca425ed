import pytest
from samples import random_strings, typo_pairs

import noisychannel as nc


def test_it_learns_an_error_that_depends_on_a_neighbour():
    clean = random_strings("abc", [6] * 400)
    channel = nc.fit([(word, word.replace("ab", "ac")) for word in clean], "context")
    after_a, after_c = channel.log_prob(["aab", "acb"], ["aac", "acc"]).exp().tolist()
    assert after_a > 0.9
    assert after_c < 0.01


def test_a_wider_window_sees_two_symbols_away():
    pairs = [(word, word.replace("abc", "abb")) for word in random_strings("abc", [8] * 600)]
    narrow, wide = (nc.fit(pairs, "context", overrides=[f"model.left={left}"]) for left in (1, 2))
    assert (
        wide.log_prob(["abc"], ["abb"]).exp() > 0.9 > 0.6 > narrow.log_prob(["abc"], ["abb"]).exp()
    )


def test_it_learns_swaps_and_beats_the_memoryless_channels(trained):
    assert [edit[:3] for edit in trained["context"].align("water", "wtaer")][1] == (
        "swap",
        "at",
        "ta",
    )
    nats = {
        name: nc.evaluate(channel, typo_pairs(300, seed=1))["nats_per_pair"]
        for name, channel in trained.items()
    }
    assert nats["context"] < min(nats["mstar"], nats["markov"]) - 0.5


def test_equal_symbols_and_the_last_symbol_never_swap(trained):
    assert not trained["context"].expected_counts(["ll", "e"], ["ll", "e"]).swap.any()


def test_its_size_follows_the_contexts_seen():
    alphabet = [chr(0x4E00 + at) for at in range(1500)]
    clean = random_strings(alphabet, [10] * 300)
    channel = nc.fit([(word, word[:4] + word[5:]) for word in clean], "context", max_epochs=2)
    assert sum(part.numel() for part in channel.state_dict().values()) < 200 * len("".join(clean))


def test_its_nearest_markov_channel_has_the_same_error_rates(trained):
    nearest, markov = (trained[m].confusion_matrix(counts=True) for m in ("context", "markov"))
    assert nearest["a", "e"] == pytest.approx(markov["a", "e"], rel=0.15)
    assert nearest.values.sum() == pytest.approx(
        sum(len(clean) for clean, _ in typo_pairs(600)), rel=1e-3
    )
