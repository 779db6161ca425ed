"""How kernels are compiled and cached."""

import functools
import hashlib
import os
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from noisychannel.kernels.threads import in_threads as in_threads
from noisychannel.kernels.threads import thread_count as thread_count

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
# In a kernel, ``int`` keeps a constant or a narrow integer as it is. This makes it 64 bits.
whole = cast(Callable[[Any], int], np.int64)
# Likewise, this keeps a kernel from being compiled once for True and once for False.
flag = cast(Callable[[bool], bool], np.bool_)

_Function = TypeVar("_Function", bound=Callable[..., Any])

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
    "copy_tables.py",
    "costs.py",
    "forward_cells.py",
    "groups.py",
    "guides.py",
    "keys.py",
    "move_sets.py",
    "moves.py",
    "numbers.py",
    "quartets.py",
    "screen.py",
    "states.py",
    "threads.py",
    "vectors.py",
    "wide.py",
    "word_scores.py",
    "word_trellis.py",
    "words.py",
)


def _make_writable(folder: Path) -> None:
    """Create the folder if need be. Raises ``OSError`` unless it can take a file."""
    folder.mkdir(parents=True, exist_ok=True)
    # On Windows, ``tempfile`` takes a denial for a clash of names, and tries billions of others.
    probe = folder / f"{secrets.token_hex(8)}.probe"
    probe.touch(exist_ok=False)
    probe.unlink()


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
    # Nothing calls a kernel from C, and a wrapper for that would hold a second copy of its code.
    jit = numba.njit(
        cache=folder is not None, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    callers_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return cast(_Function, jit(function))
    finally:
        numba.config.CACHE_DIR = callers_folder


class _KernelWithResult:
    """A kernel that lets the exception of a signal's handler through as it is.

    Numba runs a little Python to hand back an array. A signal that came during the kernel is
    handled there, and Numba buries what the handler raises under a ``SystemError``.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self._numba_type_ = numba.typeof(compiled)  # So that other kernels can call it.
        functools.update_wrapper(self, compiled.py_func)

    def __getattr__(self, name: str) -> Any:
        """Numba's own attributes, such as ``stats`` and ``inspect_asm``."""
        return getattr(self._compiled, name)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._compiled(*arguments, **keywords)
        except SystemError as error:
            raised: BaseException = error
            while isinstance(raised, SystemError) and raised.__cause__ is not None:
                raised = raised.__cause__
            raise raised from None


def kernel(function: _Function) -> _Function:
    """Compile an entry point. It releases the interpreter lock, so threads run it in parallel.

    One that returns a named tuple must be kept off the main thread: if a signal's handler raises
    while Numba builds the tuple, the process crashes.
    """
    return cast(_Function, _KernelWithResult(_cached(function)))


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
