"""How kernels are compiled."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from noisychannel.kernels.cache import announce_compiling, cache_folder, claimed
from noisychannel.kernels.inlining import HELPER_COMPILER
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
        compiled = jit(function)
    finally:
        numba.config.CACHE_DIR = callers_folder
    load_or_compile = compiled.compile

    def compile_once(signature: Any) -> Any:
        with claimed(f"{function.__module__}.{function.__name__}"):
            return load_or_compile(signature)

    compiled.compile = compile_once
    return cast(_Function, compiled)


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


def for_types_of(compiled: _Function, *arguments: Any) -> _Function:
    """A ``lean_kernel`` for arguments of exactly these types, which it then does not check.

    Checking takes a sixth of a microsecond an array, which counts in a very short call.
    """
    return cast(_Function, cast(Any, compiled).compile(tuple(map(numba.typeof, arguments))))


def _inlined(function: _Function, fastmath: set[str]) -> _Function:
    jit = numba.njit(
        forceinline=True,
        _nrt=False,
        fastmath=fastmath,
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        pipeline_class=HELPER_COMPILER,
    )
    return cast(_Function, jit(function))


def helper(function: _Function) -> _Function:
    """Compile a function that allocates nothing, to be inlined into kernels."""
    return _inlined(function, {"contract"})


@helper
def unsigned(index: int) -> int:
    """An index below 2^32, which is then spared Numba's test for a negative one."""
    return whole(np.uint32(index))


def summing_helper(function: _Function) -> _Function:
    """A helper whose sums may be taken in any order, so that its loops can use vectors."""
    return _inlined(function, {"contract", "reassoc"})


def view_helper(function: _Function) -> _Function:
    """A helper whose result is, or holds, an array that it was given or a part of one.

    A ``helper`` must never return one: it counts no references, so a kernel that does would free
    the array. This kind is inlined as source, and counts them as its caller does.
    """
    return cast(_Function, numba.njit(inline="always")(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("noisychannel."):
            announce_compiling()

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
