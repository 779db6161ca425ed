"""The compiled path against the tensor version, on both sides of each of its thresholds."""

import ast
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from samples import Q, S, random_strings, typo_pairs

import noisychannel as nc
from noisychannel.kernels import cache, schedule, truncation
from noisychannel.trellis import insertion_weights, operators, w_trellis
from noisychannel.trellis.tables import LogTables

LETTERS = "abcdeghilmnoprstu"
KERNELS = Path(cache.__file__).parent


def noisy_pairs(channel, lengths):
    clean = random_strings(LETTERS, lengths)
    return clean, channel.sample(clean, seed=0)


def assert_same_counts(left, right):
    for a, b in zip(left, right, strict=True):
        torch.testing.assert_close(a, b, rtol=1e-9, atol=1e-9)


def assert_back_ends_agree(channel, clean, noisy, weights=None):
    compiled = channel.expected_counts(clean, noisy, weights, backend="numba")
    tensors = channel.expected_counts(clean, noisy, weights, backend="torch")
    assert_same_counts(compiled, tensors)


def batch_of_logs(values):
    """The logarithms of one pair's scores, as a batch."""
    return torch.tensor([values], dtype=torch.float64).log()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"PLAIN_SYMBOLS": 40, "LARGE_PLANES": (math.inf, math.inf)},
        {"PLAIN_FLOOR": -20.0},
        {"KEPT_CELLS": 1},
        {"KEPT_CELLS": 9000, "PLAIN_SYMBOLS": 0, "LARGE_PLANES": (math.inf, math.inf)},
    ],
    ids=[
        "plain",
        "wide by length",
        "wide after underflow",
        "three levels of checkpoints",
        "wide checkpoints",
    ],
)
def test_kernels_agree_with_tensors(channel, settings, monkeypatch):
    for name, value in settings.items():
        monkeypatch.setattr(schedule, name, value)
    lengths = [*range(truncation.WHOLE + 4), *[5] * 40, 63, 64, 65]
    clean, noisy = noisy_pairs(channel, lengths)
    assert_back_ends_agree(channel, clean, noisy, np.linspace(0.0, 2.0, len(clean)))


@pytest.mark.parametrize("plain_symbols", [0, 1500])
def test_a_band_widens_for_a_pair_that_leaves_the_diagonal(channel, plain_symbols, monkeypatch):
    monkeypatch.setattr(schedule, "PLAIN_SYMBOLS", plain_symbols)
    a, b, c = random_strings(LETTERS, [25, 60, 25])
    clean = [a + b, b + c, a + b + c, b, "the"]
    noisy = [b + c, a + b, a + c, b[::-1], "teh"]
    assert_back_ends_agree(channel, clean, noisy)
    # Alone, a pair gains nothing from the bands of the other lanes.
    assert_back_ends_agree(channel, clean[:1], noisy[:1])


def test_threads_change_nothing_but_rounding(channel, two_threads):
    clean, noisy = zip(*typo_pairs(3000), strict=True)
    shared = channel.expected_counts(clean, noisy)
    torch.set_num_threads(1)
    alone = channel.expected_counts(clean, noisy)
    assert torch.equal(shared.log_prob, alone.log_prob)
    assert_same_counts(shared, alone)


def test_a_long_garbled_pair_is_finite_and_equal_on_both_back_ends(channel):
    clean, noisy = noisy_pairs(channel, [1000])
    with torch.no_grad():
        compiled = float(channel.log_prob(clean, noisy, backend="numba"))
        tensors = float(channel.log_prob(clean, noisy, backend="torch"))
    assert -math.inf < compiled < -300
    assert compiled == pytest.approx(tensors, rel=1e-11)


def test_a_page_of_7000_symbols_matches_the_closed_form():
    """Without deletions, and with only b inserted, a^n becomes a^n with some b in one way."""
    noisy = ("a" * 175 + "b") * 40
    copy = {"a": {"a": 0.5, "c": 0.5}}
    mstar = nc.MStarChannel.from_probs(nc.Poisson(30.0), {"b": 1.0}, copy)
    markov = nc.MarkovChannel.from_probs(0.01, {"b": 1.0}, copy)
    poisson = 40 * math.log(30) - 30 - math.lgamma(41) - math.log(math.comb(7040, 40))
    for channel, insertions in (
        (mstar, poisson),
        (markov, 40 * math.log(0.01) + 7001 * math.log(0.99)),
    ):
        counts = channel.expected_counts(["a" * 7000], [noisy])
        assert float(counts.log_prob) == pytest.approx(insertions + 7000 * math.log(0.5), rel=1e-12)
        assert float(counts.insertion.sum()) == pytest.approx(40)


@pytest.mark.parametrize("seed", range(3))
def test_stopping_early_is_within_1e_9_of_the_whole_trellis(seed, backend):
    channel = nc.MStarChannel.from_probs(nc.Geometric(6.0), Q, S)
    clean, unrelated = random_strings("ab", [70, 75], seed)
    for noisy in (channel.sample([clean], seed)[0], unrelated, clean[20:] + unrelated[:20]):
        log_g = batch_of_logs([(6 / 7) ** z / 7 for z in range(len(noisy) + 1)])
        whole = w_trellis(
            batch_of_logs([[S[u][y] for y in noisy] for u in clean]),
            batch_of_logs([S[u][""] for u in clean]),
            batch_of_logs([Q[y] for y in noisy]),
            insertion_weights(log_g, torch.tensor([len(clean)])),
            backend="torch",
        )
        assert channel.log_prob([clean], [noisy], backend=backend).item() == pytest.approx(
            float(whole), abs=1e-9
        )


def test_the_kernels_pass_gradcheck_in_the_tables(channel):
    pairs = channel.tokenizer.encode_pairs(["the", "", "he"], ["teh", "e", "h"])
    lookup = channel.make_lookup(pairs)
    logs = [table.detach().clamp(min=-9).requires_grad_() for table in lookup.tables]

    def log_prob(*tables):
        return operators.log_prob(lookup.trellis, LogTables(*tables), lookup.index, "numba")

    assert torch.autograd.gradcheck(log_prob, logs)
    assert torch.autograd.gradgradcheck(log_prob, logs, fast_mode=True)


def test_every_file_that_kernels_take_names_from_is_watched_for_changes():
    """Otherwise a change to that file would leave stale code in the cache."""
    imported = set()
    for source in KERNELS.glob("*.py"):
        text = source.read_text()
        if not any(mark in text for mark in ("@kernel", "@lean_kernel", "@helper", "@operation")):
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("noisychannel.kernels."):
                imported.add(node.module.removeprefix("noisychannel.kernels.") + ".py")
    assert "numbers.py" in imported
    assert imported <= set(cache._INLINED)


def test_compiled_code_goes_to_the_users_cache_when_the_package_cannot_hold_it(tmp_path):
    kernels = tmp_path / "kernels"
    kernels.mkdir()
    for source in KERNELS.glob("*.py"):
        (kernels / source.name).symlink_to(source)
    (kernels / "__pycache__").touch()  # Not even root can make a folder inside a file.
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, kernels.cache\nsys.modules['noisychannel.kernels.cache'] = kernels.cache\n"
        "from kernels.compiler import kernel\n@kernel\ndef f(): return 1\n"
        "f()\nprint(len(f.stats.cache_hits))"
    )
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    hits = [
        subprocess.check_output([sys.executable, script], env=environment, text=True)
        for _ in range(2)
    ]
    assert hits == ["0\n", "1\n"]
    assert list((tmp_path / "cache").rglob("*.nbc"))
