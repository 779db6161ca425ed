"""The E-step, beside its peers and beside what the core can do."""

import functools
import importlib.util
import math
import platform
import random
import subprocess
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
import torch
from maxwell import sed
from measure import MODELS, best_seconds, thread_gains
from tables import print_paragraph, print_table

import noisychannel as nc
from noisychannel.kernels import numbers
from noisychannel.kernels.numbers import load, store

FLOPS_PER_CELL = 5 + 11  # Forward and backward.


def maxwell(pairs):
    model = sed.StochasticEditDistance.build_sed(
        *({*"".join(side)} for side in zip(*pairs, strict=True))
    )
    return lambda: [model.e_step(*pair, model.gammas) for pair in pairs]


def phonetisaurus_rate(pairs):
    """One-to-one alignment. Its loading and writing are cancelled by running 1 and 5 iterations."""
    package, machine = (
        Path(importlib.util.find_spec("phonetisaurus").origin).parent,
        platform.machine(),
    )
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("".join(f"{clean}\t{' '.join(noisy)}\n" for clean, noisy in pairs))
        file.flush()
        words = [
            package / "bin" / machine / "phonetisaurus-align",
            f"--input={file.name}",
            "--ofile=/dev/null",
            "--seq1_max=1",
            "--seq2_max=1",
            "--thresh=0",
        ]
        options = {
            "env": {"LD_LIBRARY_PATH": package / "lib" / machine},
            "capture_output": True,
            "check": True,
        }
        runs = {
            count: functools.partial(subprocess.run, [*words, f"--iter={count}"], **options)
            for count in (1, 5)
        }
        seconds = best_seconds(runs, 3, time.perf_counter)
    return 4 * len(pairs) / (seconds[5] - seconds[1])


@numba.njit
def multiply_adds(cells, rounds):
    a, b, c, d, e, f, factor = (
        load(cells, 0),
        load(cells, 1),
        load(cells, 2),
        load(cells, 3),
        load(cells, 4),
        load(cells, 5),
        load(cells, 6),
    )
    for _ in range(rounds):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
        d, e, f = d * factor + factor, e * factor + factor, f * factor + factor
    store(cells, 0, a + b + c + d + e + f)


def peak_flops():
    cells = numbers.buffer(7, wide=False)
    cells[:] = 0.5
    return (
        10**7
        * 6
        * numbers.PLAIN_LANES
        * 2
        / best_seconds({"peak": lambda: multiply_adds(cells, 10**7)})["peak"]
    )


@numba.njit
def scalar_e_step(clean, noisy, S, Q, h, counts):
    """The W-trellis up to 24 insertions as plain loops. The last column of S is deletion."""
    N, M, most = len(clean), len(noisy), len(h) - 1
    alpha = np.zeros((N + 2, most + 2, max(most + N - M, 0) + 2))
    beta, alpha[0, 0, 0] = np.zeros_like(alpha), 1.0
    for n in range(N + 1):
        for i in range(most + 1):
            for e in range(max(0, n + i - M), min(n, most + N - M) + 1):
                m = n + i - e
                if m < M:
                    alpha[n, i + 1, e] += alpha[n, i, e] * Q[noisy[m]]
                if n < N:
                    alpha[n + 1, i, e + 1] += alpha[n, i, e] * S[clean[n], -1]
                if n < N and m < M:
                    alpha[n + 1, i, e] += alpha[n, i, e] * S[clean[n], noisy[m]]
    total = 0.0
    for i in range(max(0, M - N), most + 1):
        total += h[i] * alpha[N, i, N - M + i]
    for n in range(N, -1, -1):
        for i in range(most, -1, -1):
            for e in range(max(0, n + i - M), min(n, most + N - M) + 1):
                m = n + i - e
                inserted = Q[noisy[m]] * beta[n, i + 1, e] if m < M else 0.0
                deleted = S[clean[n], -1] * beta[n + 1, i, e + 1] if n < N else 0.0
                replaced = S[clean[n], noisy[m]] * beta[n + 1, i, e] if n < N and m < M else 0.0
                beta[n, i, e] = h[i] / total if n == N and m == M else inserted + deleted + replaced
                if m < M:
                    counts[-1, noisy[m]] += alpha[n, i, e] * inserted
                if n < N:
                    counts[clean[n], -1] += alpha[n, i, e] * deleted
                if n < N and m < M:
                    counts[clean[n], noisy[m]] += alpha[n, i, e] * replaced


def words():
    train = nc.demo_data().train
    sides, few = list(map(list, zip(*train, strict=True))), train[::100]
    channels = {label: nc.fit(train, name) for name, label in MODELS.items()}
    channels["context with memory"] = nc.fit(train, "context", overrides=["model.memory=true"])
    works = {
        label: functools.partial(channel.expected_counts, *sides)
        for label, channel in channels.items()
    }
    gains = thread_gains(works, 15)
    torch.set_num_threads(1)
    alone = best_seconds(works, 15)
    slow = {
        "M*, tensor version": lambda: channels["M*"].expected_counts(
            *zip(*few, strict=True), backend="torch"
        ),
        "maxwell": maxwell(few),
    }
    rates = {name: len(train) / seconds for name, seconds in alone.items()}
    rates |= {name: len(few) / seconds for name, seconds in best_seconds(slow, 3).items()}
    rates["phonetisaurus-align"] = phonetisaurus_rate(train[::10])
    print_paragraph("""
        `expected_counts` on the demo's training pairs, from Python strings, on one thread. The
        slower ones get an even sample. Both peers use a two-dimensional lattice.
    """)
    rows = [
        [
            name,
            f"{rate:,.0f}",
            *(f"{rate / rates[peer]:,.1f}" for peer in ("maxwell", "phonetisaurus-align")),
            gains.get(name, ""),
        ]
        for name, rate in rates.items()
    ]
    print_table(
        ["E-step", "pairs/s", "times maxwell", "times phonetisaurus", "gain from 2 threads"], rows
    )
    print_paragraph(f"""
        With memory, the context model takes {alone["context with memory"] / alone["context"]:.1f}
        times as long as without.
    """)
    cells = sum(
        (len(u) - s + 1) * (len(y) - s + 1)
        for u, y in train
        for s in range(min(len(u), len(y)) + 1)
    )
    flops, peak = cells * FLOPS_PER_CELL / alone["M*"], peak_flops()
    print(
        f"M*'s cells take {flops / 1e9:.1f} GFLOP/s of that time: {flops / peak:.0%} of the "
        f"core's measured fused multiply-add peak,\n{peak / 1e9:.0f} GFLOP/s in doubles.\n"
    )


def reads(data):
    pairs = nc.read_pairs(data / "nanopore" / "train.tsv")
    channels = {label: nc.fit(pairs, name) for name, label in MODELS.items()}
    matrix, few = channels["M*"].confusion_matrix(), pairs[::10]
    h = channels["M*"].G.probs([128])[0, :25] / [float(math.comb(128 + i, i)) for i in range(25)]
    encoded = [
        [np.array([matrix.noisy.index(base) for base in side]) for side in pair] for pair in few
    ]
    works = {
        label: functools.partial(channel.expected_counts, pairs.clean, pairs.noisy)
        for label, channel in channels.items()
    }
    works["scalar"] = lambda: [
        scalar_e_step(*pair, matrix.values, matrix.inserted, h, np.zeros((5, 5)))
        for pair in encoded
    ]
    seconds = best_seconds(works)
    scalar, kept = len(few) / seconds["scalar"], int(works["M*"]().log_prob.isfinite().sum())
    print_paragraph(f"""
        On {len(pairs):,} nanopore reads, M* does {len(pairs) / seconds["M*"]:,.0f} a second and
        scores {kept:,}: {len(pairs) / seconds["M*"] / scalar:.1f} times a scalar compiled loop up
        to 24 insertions ({scalar:,.0f} a second). Milliseconds a pair for sampled reads whose
        lengths vary by a fifth:
    """)
    rows, generator = [], random.Random(0)
    for length in (32, 128, 512, 2048):
        clean = [
            "".join(generator.choices("ACGT", k=round(length * generator.uniform(0.9, 1.1))))
            for _ in range(32_768 // length)
        ]
        noisy = channels["Markov"].sample(clean, seed=0)
        seconds = best_seconds(
            {
                label: functools.partial(c.expected_counts, clean, noisy)
                for label, c in channels.items()
            },
            3,
        )
        rows.append(
            [f"{length:,}", *(f"{1000 * spent / len(clean):.3g}" for spent in seconds.values())]
        )
    print_table(["length", *channels], rows)


def passages(data):
    pairs = nc.read_pairs(data / "ocr-english" / "train.tsv.gz")
    seconds = best_seconds(
        {
            name: functools.partial(nc.fit, pairs, name, max_epochs=1)
            for name in ("mstar", "markov")
        },
        2,
    )
    print_paragraph(f"""
        Training for one epoch on `ocr-english` takes {seconds["mstar"]:.0f} s with M*:
        {seconds["mstar"] / seconds["markov"]:.1f} times as long as with the Markov channel.
    """)


def main(data):
    words()
    reads(data)
    passages(data)
