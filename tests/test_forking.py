"""Workers that are forked from a process which has used two threads."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork"
)

# The time limit only turns a hang into a failure.
IN_WORKERS = """
import multiprocessing

def in_workers(work, pools):
    answers = []
    for _ in range(pools):
        with multiprocessing.get_context("fork").Pool(2) as pool:
            answers += pool.map_async(work, range(2)).get(timeout=120)
    return answers
"""

AFTER_FIT = """
import torch
from samples import WORDS, typo_pairs

import noisychannel as nc

torch.set_num_threads(2)
clean, noisy = zip(*typo_pairs(200))
channel = nc.fit(list(zip(clean, noisy)), "context", max_epochs=2)
grammar = nc.Grammar("S -> 'a' S [0.25] | 't' S [0.25] | 'e' [0.5]")
tasks = [
    (nc.Recognizer(channel, WORDS), noisy),
    (nc.Recognizer(channel, nc.fit_ngram(WORDS, 2), n_best=2), noisy[:40]),
    (nc.Recognizer(channel, grammar, n_best=2), ["ate", "tae", "tea"]),
]

def work(_):
    scores = [channel.log_prob(clean, noisy, backend=name) for name in ("numba", "torch")]
    corrected = [recognizer.correct(texts) for recognizer, texts in tasks]
    return corrected, torch.cat(scores).tolist()

corrected, scores = work(0)
for their_corrected, their_scores in in_workers(work, pools=2):
    assert their_corrected == corrected
    torch.testing.assert_close(their_scores, scores)
assert torch.get_num_threads() == 2
"""

# The workers import the package themselves, so they still have the parent's four threads.
IMPORTED_AFTER_THE_FORK = """
import threading

import numba
import torch

torch.set_num_threads(4)
scores = torch.zeros(2, 2).softmax(-1)

def work(_):
    from noisychannel.kernels.compiler import in_threads

    together = threading.Barrier(4)

    def first_use_of_torch(_):
        together.wait()
        return scores.softmax(-1).tolist()

    return in_threads(first_use_of_torch, range(4))

assert in_workers(work, pools=8) == [[scores.tolist()] * 4] * 16
"""


def run_script(script):
    paths = [str(Path(__file__).parent), *sys.path]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, "-c", IN_WORKERS + script]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_forked_workers_correct_and_score_as_their_parent_does():
    run_script(AFTER_FIT)


def test_threads_that_start_together_in_a_forked_worker_can_all_use_torch():
    run_script(IMPORTED_AFTER_THE_FORK)
