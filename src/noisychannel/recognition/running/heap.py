"""Keeping a large vocabulary's heap from costing time and memory."""

import contextlib
import ctypes
import gc
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event


class _AroundCompiling(event.Listener):  # type: ignore[misc]
    """Compiling a kernel leaves cycles by the hundred megabytes, so it needs the collector."""

    def on_start(self, compilation: Any) -> None:
        gc.enable()

    def on_end(self, compilation: Any) -> None:
        release_freed_memory()


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes tuples by the hundred thousand, in no cycle, and then drops them.

    Meanwhile they would set off Python's garbage collector, which walks the whole heap in vain.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        with event.install_listener("numba:compile", _AroundCompiling()):
            yield
    finally:
        gc.enable()


def release_freed_memory() -> None:
    """Give the system the pages of freed arrays, which glibc keeps while others lie above them.

    Loading a large model leaves as much of those as the model itself takes.
    """
    if sys.platform == "linux":
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # Only glibc has it.
        if trim is not None:
            trim(ctypes.c_size_t(0))
