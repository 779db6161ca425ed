"""What the benchmarks share."""

import functools
import subprocess
import sys
import time
from pathlib import Path

import torch

COMMAND = str(Path(sys.executable).with_name("noisychannel"))
MODELS = {"mstar": "M*", "markov": "Markov", "context": "context"}

# A child inherits its parent's peak, so a small process stands between this one and the command.
_PEAK = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000)
"""


def best_seconds(works, rounds=5, clock=time.process_time):
    """The least time for each named piece of work. They take turns, so noise falls on all alike."""
    times = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            start = clock()
            work()
            times[name].append(clock() - start)
    return {name: min(seconds) for name, seconds in times.items()}


def thread_gains(works, rounds):
    """How many times faster each piece of work is on two threads than on one, taking turns."""

    def on(threads, work):
        torch.set_num_threads(threads)
        work()

    turns = {
        (name, n): functools.partial(on, n, work) for name, work in works.items() for n in (2, 1)
    }
    seconds = best_seconds(turns, rounds, time.perf_counter)
    return {name: f"{seconds[name, 1] / seconds[name, 2]:.2f}" for name in works}


def in_process(*words):
    """A command's wall-clock seconds and its peak memory in megabytes."""
    output = subprocess.check_output([sys.executable, "-c", _PEAK, *map(str, words)], text=True)
    return tuple(map(float, output.split()))
