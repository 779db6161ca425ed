import math
from collections import defaultdict

import pytest
import torch
from oracles import paths_with_swaps, possible_actions, softmax
from samples import random_strings, strings, typo_pairs

import noisychannel as nc

ACTIONS = ["copy", "substitute", "delete", "insert", "swap"]


def window_at(clean, n):
    return f"##{clean}##"[n + 1 : n + 4]


def path_prob(clean, path, G, Q, S):
    """G, Q and S take a window, and give ``{action or symbol: weight}``."""
    prob = 1.0
    for action, n, symbol in path:
        window = window_at(clean, n)
        prob *= G(window)[action] / sum(G(window)[other] for other in possible_actions(clean, n))
        if symbol:
            prob *= (Q if action == "insert" else S)(window)[symbol]
    return prob


def stored_chain(channel, name, outcomes):
    """One of G, Q and S, worked out from the ``state_dict`` as the format describes it."""
    state = {
        key.removeprefix(f"{name}."): values.tolist()
        for key, values in channel.state_dict().items()
        if key.startswith(f"{name}.")
    }
    ids = {symbol: at for at, symbol in enumerate(channel.clean_symbols)} | {"#": -2}

    def distribution(window):
        probs = dict.fromkeys(outcomes, 0.0)
        reaching = 1.0
        for level, view in enumerate(state["views"]):
            key = [level, *(shown[ids[symbol]] for shown, symbol in zip(view, window, strict=True))]
            if key in state["keys"]:
                at = state["keys"].index(key)
                entries = slice(state["starts"][at], state["starts"][at + 1])
                *shares, keep = softmax([*state["logits"][entries], state["keep_logits"][at]])
                for outcome, share in zip(state["outcomes"][entries], shares, strict=True):
                    probs[outcomes[outcome]] += reaching * share
                reaching *= keep
        for outcome, share in zip(outcomes, softmax(state["base"]), strict=True):
            probs[outcome] += reaching * share
        return probs

    return distribution


@pytest.mark.parametrize("differentiable", [False, True])
def test_log_prob_matches_enumerating_the_edits(backend, differentiable):
    pairs = [("abb", "bab"), ("aab", "ab"), ("ba", "baa"), ("bab", "bbb"), ("a", "a")]
    channel = nc.fit(pairs * 3, "context", max_epochs=3)
    outcomes = [*channel.noisy_symbols, "unseen"]
    G = stored_chain(channel, "G", ACTIONS)
    Q = stored_chain(channel, "Q", outcomes)
    S = stored_chain(channel, "S", outcomes)
    asked = [(clean, noisy) for clean in ["", "b", "aa", "aba"] for noisy in strings("ab", 2)]
    expected = [
        sum(path_prob(clean, path, G, Q, S) for path in paths_with_swaps(clean, noisy))
        for clean, noisy in asked
    ]
    with torch.set_grad_enabled(differentiable):
        probs = channel.log_prob(*zip(*asked, strict=True), backend=backend).exp()
    assert probs.tolist() == pytest.approx(expected, rel=1e-10)


def test_one_unsmoothed_em_step_matches_counting_over_all_the_alignments():
    pairs = [("abb", "bab"), ("aab", "ab"), ("ba", "baa"), ("bab", "bbb")]

    def untrained_g(_):
        return dict(zip(ACTIONS, [0.8, 0.1, 0.045, 0.045, 0.01], strict=True))

    def uniform(_):
        return {"a": 1 / 3, "b": 1 / 3}

    counts = {name: defaultdict(lambda: defaultdict(float)) for name in "GQS"}
    for clean, noisy in pairs:
        paths = list(paths_with_swaps(clean, noisy))
        probs = [path_prob(clean, path, untrained_g, uniform, uniform) for path in paths]
        for path, prob in zip(paths, probs, strict=True):
            for action, n, symbol in path:
                # The trellis cannot tell a symbol's substitution by itself from its copy.
                action = "copy" if action == "substitute" and symbol == clean[n] else action
                window = window_at(clean, n)
                counts["G"][window][action] += prob / sum(probs)
                if action in ("insert", "substitute"):
                    counts["Q" if action == "insert" else "S"][window][symbol] += prob / sum(probs)

    def frequencies(name):
        def of(window):
            total = sum(counts[name][window].values())
            return defaultdict(float, {key: n / total for key, n in counts[name][window].items()})

        return of

    expected = [
        sum(path_prob(u, path, *map(frequencies, "GQS")) for path in paths_with_swaps(u, y))
        for u, y in pairs
    ]
    channel = nc.fit(pairs, "context", smoothing="none", max_epochs=1)
    log_probs = channel.log_prob(*zip(*pairs, strict=True))
    assert log_probs.tolist() == pytest.approx([math.log(prob) for prob in expected], rel=1e-9)


def test_gradient_descent_itself_lowers_the_nats():
    """Without smoothing no M-step follows, so any gain after the first epoch is Adam's."""
    overrides = ["method.tolerance=0"]
    channel = nc.fit(
        typo_pairs(200), "context", "gradient", "none", max_epochs=4, overrides=overrides
    )
    first, *_, last = (entry["train_nats"] for entry in channel.history)
    assert last < first - 0.1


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
