"""Stopping on a signal: soon, with the signal's status, and with nothing left behind.

A library call unwinds with an exception, since its caller may want to go on. A process of our own
exits on the spot, which also works inside compiled code and in the middle of an import.
"""

import _thread
import atexit
import contextlib
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.process import BaseProcess
from typing import Any

from noisychannel import atomic

# Windows has only the first two. The last comes at a limit on processor time.
STOP_SIGNALS = [
    signal.Signals[name]
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU")
    if hasattr(signal, name)
]
_STATUS_BASE = 128
_SECONDS_FOR_THE_MAIN_THREAD = 0.3
_SECONDS_FOR_CHILDREN = 1.0
_SECONDS_BEFORE_RETRY = 0.1


def signal_status(number: int) -> int:
    """The exit status by which a shell reports a signal."""
    return _STATUS_BASE + number


class Terminated(SystemExit):
    """What ``KeyboardInterrupt`` is for Ctrl-C, for the other signals that ask for a stop."""

    def __init__(self, number: int) -> None:
        super().__init__(signal_status(number))
        self.number = number


def exception_for(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else Terminated(number)


def end_processes(processes: Sequence[BaseProcess]) -> None:
    """Ask them to end, and kill those that do not."""
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _SECONDS_FOR_CHILDREN
    for process in processes:
        process.join(max(0.0, deadline - time.monotonic()))
        process.kill()
        process.join()


def _unclaimed_signals() -> list[signal.Signals]:
    """Those that the caller neither handles nor ignores. Only the main thread can take any."""
    if threading.current_thread() is not threading.main_thread():
        return []
    defaults = (signal.SIG_DFL, signal.default_int_handler)
    return [number for number in STOP_SIGNALS if signal.getsignal(number) in defaults]


@contextlib.contextmanager
def _handling(numbers: Sequence[int], handler: Callable[..., None]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for number in numbers:
            stack.callback(signal.signal, number, signal.getsignal(number))
            signal.signal(number, handler)
        yield


class _Raiser:
    """A handler that raises once, so that a second signal cannot cut the cleaning up short."""

    def __init__(self) -> None:
        self.received: int | None = None
        self.raised: BaseException | None = None
        self.armed = True
        self.callers_hook = sys.unraisablehook
        self._retry: threading.Timer | None = None

    def __call__(self, number: int, _: object) -> None:
        self.received = self.received or number
        if self.armed:
            self.armed = False
            self.raised = exception_for(self.received)
            raise self.raised

    def on_unraisable(self, unraisable: Any) -> None:
        """Python drops an exception in a finaliser or a callback from C, as the compiler has."""
        if self.raised is None or unraisable.exc_value is not self.raised:
            self.callers_hook(unraisable)
            return
        self._retry = threading.Timer(_SECONDS_BEFORE_RETRY, self._raise_again)
        self._retry.start()

    def _raise_again(self) -> None:
        assert self.received is not None
        self.armed = True
        _thread.interrupt_main(signal.Signals(self.received))

    def disarm(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
            self._retry.join()
        self.armed = False


@contextlib.contextmanager
def raising_on_signals() -> Iterator[None]:
    """After a signal, the block ends in ``KeyboardInterrupt`` or ``Terminated``.

    That holds even if code inside it swallows the exception, or turns it into another.
    """
    numbers = _unclaimed_signals()
    if not numbers:
        yield
        return
    raiser = _Raiser()
    try:
        sys.unraisablehook = raiser.on_unraisable
        with _handling(numbers, raiser):
            try:
                yield
            finally:
                raiser.disarm()
    finally:
        sys.unraisablehook = raiser.callers_hook
        if raiser.received is not None:
            raise raiser.raised or exception_for(raiser.received) from None


class _Exit:
    """A handler that cleans up and ends the process, from whichever thread gets there first."""

    def __init__(self, announce: Callable[[int], None]) -> None:
        self._announce = announce
        self._turn = threading.RLock()
        self._begun = False

    def __call__(self, number: int, _: object = None) -> None:
        with self._turn:
            if self._begun:
                return  # A second signal has interrupted this very call.
            self._begun = True
            try:
                end_processes(multiprocessing.active_children())
                atomic.remove_scratch_files()
                atexit._run_exitfuncs()  # They remove temporary folders, ours among them.
                self._announce(number)
            finally:
                os._exit(signal_status(number))

    def watch(self, arrivals: socket.socket, numbers: Sequence[int]) -> None:
        """Python runs handlers only in the main thread, and not while that is in compiled code."""
        with arrivals:
            while arrived := arrivals.recv(1):
                if arrived[0] in numbers:
                    time.sleep(_SECONDS_FOR_THE_MAIN_THREAD)
                    self(arrived[0])


@contextlib.contextmanager
def exiting_on_signals(announce: Callable[[int], None] = lambda _: None) -> Iterator[None]:
    """A signal during the block ends the process, after ``announce`` is called with its number."""
    numbers = _unclaimed_signals()
    if not numbers:
        yield
        return
    handler = _Exit(announce)
    arrivals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    threading.Thread(target=handler.watch, args=(arrivals, numbers), daemon=True).start()
    with wakeup, _handling(numbers, handler):
        callers_wakeup = signal.set_wakeup_fd(wakeup.fileno())
        try:
            yield
        finally:
            signal.set_wakeup_fd(callers_wakeup)
