"""On a first ``train``, another core compiles the largest kernels while this one loads Lightning.

The two processes meet only in the cache, so nothing depends on the other one's success.
"""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence

from noisychannel.kernels.cache import announce_compiling, cache_folder


def _has_another_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return (cores or 1) > 1


def _is_first_run() -> bool:
    folder = cache_folder()
    return folder is not None and not any(folder.rglob("*_trellis.run-*"))


@contextlib.contextmanager
def compiling_meanwhile(overrides: Sequence[str]) -> Iterator[None]:
    """Around a ``train`` with these settings. What is not compiled by its end is given up."""
    # On Windows a process cannot wait for a kernel that another is compiling.
    is_of_use = sys.platform != "win32" and _has_another_core() and _is_first_run()
    with contextlib.ExitStack() as ending:
        if is_of_use and "RANK" not in os.environ:
            announce_compiling()
            command = [sys.executable, "-P", "-m", __name__, *overrides]
            nowhere = subprocess.DEVNULL
            with contextlib.suppress(OSError):
                other = ending.enter_context(
                    subprocess.Popen(command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
                )
                ending.callback(other.kill)
        yield


def _rehearse(overrides: Sequence[str]) -> None:
    """The trellis of the model that is being trained, and then its lexicon search."""
    import noisychannel as nc

    channel: nc.Channel = nc.MStarChannel("ab")
    if {"model=markov", "model=context", "model=neural"}.intersection(overrides):
        channel = nc.ContextChannel("ab", memory="model.memory=true" in overrides)
    channel.expected_counts([["a", "b"]], [["b"]])
    nc.Recognizer(channel, ["ab", "b"]).recognize(["a"])


def _end_with_the_command() -> None:
    """A signal gives the command no time to stop this process, but it does close the pipe."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_command, daemon=True).start()
    _rehearse(sys.argv[1:])
