"""Long computations answer signals, tell of their progress, or are refused by name."""

import io
import os
import signal
import subprocess
import sys
import tempfile
import threading

import pytest
import torch
from samples import Q, S

import noisychannel as nc
from noisychannel import limits, progress
from noisychannel.kernels import cache, schedule, threads

# Left alone, each long call would take minutes. The time limit only turns that into a failure.
INTERRUPTED = """
import contextlib, faulthandler, math, os, signal, threading
import numpy as np
import torch
import noisychannel as nc
from noisychannel.kernels import schedule

schedule.PLAIN_SYMBOLS = 0  # So that the short calls compile the kernels that the long ones use.
signal.signal(signal.SIGINT, signal.default_int_handler)
Q = {"a": 0.5, "b": 0.5}
S = {"a": {"a": 0.8, "b": 0.1, "": 0.1}, "b": {"a": 0.1, "b": 0.8, "": 0.1}}
mstar = nc.MStarChannel.from_probs(nc.Geometric(0.5), Q, S)
markov = nc.MarkovChannel.from_probs(0.1, Q, S)
mstar.log_prob(["a"], ["b"])  # Too small to leave the lanes, where a very garbled pair ends too.
grammar = nc.GrammarParser(nc.Grammar("S -> S S [0.4] | 'a' [0.3] | 'b' [0.3]"), markov)
words = [format(number, "010b").replace("0", "a").replace("1", "b") for number in range(1024)]
automaton = nc.AutomatonParser(markov, nc.fit_k_testable(words, 10), beam=math.inf)
calls = [
    (lambda n: mstar.log_prob(["a" * n] * 100, ["b" * n] * 100).tolist(), 1500),
    (lambda n: markov.expected_counts(["a" * n] * 200, ["b" * n] * 200)[0].tolist(), 9000),
    (lambda n: grammar.distance(["a" * n]).tolist(), 1900),
]

def interrupt_soon(number):
    faulthandler.dump_traceback_later(30, exit=True)
    threading.Timer(0.15, os.kill, (os.getpid(), number)).start()

for count in (1, 2):
    torch.set_num_threads(count)
    for call, length in calls:
        before = call(12)
        try:
            interrupt_soon(signal.SIGINT)
            call(length)
            raise AssertionError("the call was not interrupted")
        except KeyboardInterrupt:
            pass
        for thread in set(threading.enumerate()) - {threading.current_thread()}:
            thread.join()
        faulthandler.cancel_dump_traceback_later()
        assert call(12) == before

# Numba hands back this kernel's arrays through Python, where a waiting signal is handled.
_, strings = markov.tokenizer.encode(["a" * 1000])
strings.take(np.zeros(1, np.int64))
with contextlib.suppress(KeyboardInterrupt):
    interrupt_soon(signal.SIGINT)
    while True:
        strings.take(np.zeros(5000, np.int64))
faulthandler.cancel_dump_traceback_later()

# The automaton's kernel cannot be told to stop, so the process must exit while it runs.
automaton.parse(["ab"])
signal.signal(signal.SIGTERM, lambda *_: exit(143))
interrupt_soon(signal.SIGTERM)
automaton.parse(["b" * 1000] * 10_000)
"""


@pytest.mark.skipif(os.name != "posix", reason="a process can signal itself only on POSIX")
def test_signals_end_long_calls_and_leave_the_library_usable():
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", INTERRUPTED]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 128 + signal.SIGTERM, done.stderr


def test_the_first_failure_in_threads_is_raised_in_the_caller():
    def invert(number):
        return 1 / number

    assert threads.in_threads(invert, [1, 2, 4]) == [1, 0.5, 0.25]
    with pytest.raises(ZeroDivisionError):
        threads.in_threads(invert, [1, 0, "a"])


def test_only_a_long_kernel_costs_a_thread():
    assert threads.interruptibly(threading.current_thread, 100) is threading.current_thread()
    assert threads.interruptibly(threading.current_thread, 10**9).daemon


def test_a_backward_pass_through_tensors_gives_python_a_turn():
    markov = nc.MarkovChannel.from_probs(0.1, Q, S)
    log_prob = markov.log_prob(["ab" * 10], ["ba" * 10], backend="torch").sum()
    called = []
    sys.setprofile(lambda frame, *_: called.append(frame.f_globals["__name__"]))
    try:
        log_prob.backward()
    finally:
        sys.setprofile(None)
    assert "noisychannel.trellis.signals" in called


@pytest.mark.parametrize("model", ["mstar", "markov"])
def test_a_trellis_reports_exactly_the_effort_that_was_expected(trained, model, monkeypatch):
    shares = []

    def watch_at_the_end(work, items, watch):
        threads.in_threads(work, items)
        watch()

    monkeypatch.setattr(schedule, "BRIEF_CELLS", 0)
    monkeypatch.setattr(schedule, "in_threads", watch_at_the_end)
    monkeypatch.setattr(
        progress.ProgressNotice, "show", lambda notice, done: shares.append(done / notice._total)
    )
    trained[model].expected_counts(["the" * 20, "a"], ["teh" * 20, "e"])
    assert set(shares) == {1}


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "expected"), [(Terminal, "parsing 5 symbols:  14%|"), (io.StringIO, "14% done")]
)
def test_only_a_slow_parse_shows_its_progress(stream, expected, monkeypatch):
    parser = nc.GrammarParser(nc.Grammar("S -> S S [0.4] | 'a' [0.6]"))
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 1e9)
    parser.distance(["aaaaa"])
    assert not sys.stderr.getvalue()
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_DRAWINGS", 0)
    monkeypatch.setattr(progress, "_LOGGED_SECONDS", 0)
    parser.distance(["aaaaa"])
    assert expected in sys.stderr.getvalue()


@pytest.mark.parametrize("method", ["log_prob", "expected_counts", "align_all"])
def test_an_oversized_pair_is_quoted_with_the_way_out(trained, method, monkeypatch):
    monkeypatch.setattr(limits, "W_TRELLIS_CELLS", 1000)
    message = r"^'(the){10}\.\.\.' and '(a){30}\.\.\.': .*model=markov"
    with pytest.raises(nc.InputError, match=message), torch.no_grad():
        getattr(trained["mstar"], method)(["at", "the" * 40, "a"], ["et", "a" * 120, "a"])


def test_an_input_too_long_for_a_grammar_is_quoted():
    parser = nc.GrammarParser(nc.Grammar("S -> 'to' S [0.5] | 'be' [0.5]"))
    with pytest.raises(nc.InputError, match=r"the input 'be to to .*\.\.\.' has 2,001 symbols"):
        parser.parse(["to be", "be" + " to" * 2000])


def test_an_unwritable_cache_folder_is_passed_over_without_tempfile(tmp_path, monkeypatch):
    open_file = os.open

    def denying(path, *arguments, **keywords):
        if "denied" in str(path):
            raise PermissionError
        return open_file(path, *arguments, **keywords)

    monkeypatch.setattr(os, "open", denying)
    monkeypatch.delattr(tempfile, "TemporaryFile")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "denied"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "second"))
    folder = cache.cache_folder.__wrapped__()
    assert folder.is_dir()
    assert "denied" not in str(folder)
