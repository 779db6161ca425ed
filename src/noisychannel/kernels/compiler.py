"""How kernels are compiled, cached and spread over threads."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import torch
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
# In a kernel, ``int`` keeps a constant or a narrow integer as it is. This makes it 64 bits.
whole = cast(Callable[[Any], int], np.int64)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Numba watches only the file that defines a kernel, and not the files that it inlines. So these
# files name the cache's folder, and a change to any of them leads to a new one.
_INLINED = (
    "actions.py",
    "automata.py",
    "band.py",
    "box.py",
    "checkpoints.py",
    "closures.py",
    "compiler.py",
    "costs.py",
    "groups.py",
    "keys.py",
    "numbers.py",
    "screen.py",
    "vectors.py",
    "wide.py",
    "word_trellis.py",
    "words.py",
)


def _make_writable(folder: Path) -> None:
    """Create the folder if need be. Raises ``OSError`` unless it can take a file."""
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for compiled code, or None."""
    here = Path(__file__).parent
    sources = b"".join((here / name).read_bytes() for name in _INLINED)
    digest = hashlib.sha256(sources).hexdigest()[:12]
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), here / "__pycache__", users_cache):
        if not root:
            continue
        folder = Path(root, f"noisychannel-{digest}")
        try:
            _make_writable(folder)
        except OSError:
            continue
        return folder
    return None


def _cached(function: _Function, **options: Any) -> _Function:
    """``numba.njit`` with its cache in ``cache_folder()``, and the caller's setting as it was."""
    folder = cache_folder()
    jit = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)
    callers_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return cast(_Function, jit(function))
    finally:
        numba.config.CACHE_DIR = callers_folder


def kernel(function: _Function) -> _Function:
    """Compile an entry point. It releases the interpreter lock, so threads run it in parallel."""
    return _cached(function)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that allocates nothing, and so is spared reference counting in its loops."""
    return _cached(function, _nrt=False)


def helper(function: _Function) -> _Function:
    """Compile a function that allocates nothing, to be inlined into kernels."""
    jit = numba.njit(
        forceinline=True,
        _nrt=False,
        fastmath={"contract"},
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )
    return cast(_Function, jit(function))


def view_helper(function: _Function) -> _Function:
    """A helper whose result is, or holds, an array that it was given or a part of one.

    A ``helper`` must never return one: it counts no references, so a kernel that does would free
    the array. This kind is inlined as source, and counts them as its caller does.
    """
    return cast(_Function, numba.njit(inline="always")(function))


def thread_count() -> int:
    """How many threads the kernels may use: as many as torch does."""
    return torch.get_num_threads()


def in_threads(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """``work`` for each item, in order, on as many threads as torch is set to use."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    # Torch sets a thread up on first use. After a fork that also replaces its thread pool, with no
    # lock, and a second thread finds an "Invalid thread pool". Asking for the count sets a thread
    # up while it holds the interpreter lock, so the threads take turns.
    with ThreadPoolExecutor(threads, initializer=thread_count) as pool:
        return list(pool.map(work, items))


def _keep_to_one_thread() -> None:
    """Make torch safe in a forked process, as its ``DataLoader`` does for its own workers.

    OpenMP's threads do not survive a fork. If the parent has used them, the child's first parallel
    tensor operation waits for them for ever.
    """
    torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_to_one_thread)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when a kernel is not in the cache."""

    given = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if self.given or not module.startswith("noisychannel."):
            return
        self.given = True
        later = "Later runs reuse them" if cache_folder() else "Set NUMBA_CACHE_DIR to keep them"
        print(f"noisychannel: compiling kernels for this CPU. {later}.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
