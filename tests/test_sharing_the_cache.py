"""Processes that start from an empty cache share the work of filling it."""

import os
import subprocess
import sys

import pytest

from noisychannel.cli import head_start
from noisychannel.kernels import cache
from noisychannel.trellis import operators

pytestmark = pytest.mark.skipif(os.name != "posix", reason="kernels are claimed only on POSIX")

HOLDER = """
import sys
from noisychannel.kernels.cache import claimed
with claimed("held"):
    print(flush=True)
    sys.stdin.readline()
"""


def test_a_kernel_that_another_process_has_claimed_is_waited_for(monkeypatch):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    waits = []
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as holder:

        def let_go(seconds):
            waits.append(seconds)
            holder.stdin.close()
            holder.wait()

        holder.stdout.readline()
        monkeypatch.setattr(cache, "time", type("Clock", (), {"sleep": let_go, "monotonic": float}))
        with cache.claimed("another"):
            assert not waits
        with cache.claimed("held"):
            assert len(waits) == 1


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The processes that are started, when the cache is ``tmp_path``."""
    processes = []
    popen = subprocess.Popen

    def recording(*arguments, **keywords):
        processes.append(popen(*arguments, **keywords))
        return processes[-1]

    monkeypatch.setattr(head_start, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(head_start, "_has_another_core", lambda: True)
    monkeypatch.setattr(subprocess, "Popen", recording)
    return processes


def test_only_a_first_run_gets_a_second_process_and_that_ends_with_it(started, tmp_path):
    with pytest.raises(KeyboardInterrupt), head_start.compiling_meanwhile([]):
        raise KeyboardInterrupt
    assert started[0].returncode is not None
    (tmp_path / "w_trellis.run-1.nbi").touch()
    with head_start.compiling_meanwhile([]):
        assert len(started) == 1


@pytest.mark.parametrize("overrides", [[], ["model=context", "model.memory=true"]])
def test_the_rehearsal_runs_the_trellis_of_the_model(overrides, monkeypatch):

    trellises = []
    run = operators.run_compiled

    def recording(trellis, tables, index, *rest):
        trellises.append((trellis, index.states))
        return run(trellis, tables, index, *rest)

    monkeypatch.setattr(operators, "run_compiled", recording)
    head_start._rehearse(overrides)
    assert trellises[0] == (("forward", 5) if overrides else ("w", 1))
