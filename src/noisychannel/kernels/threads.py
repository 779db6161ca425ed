"""Work on other threads, which leaves the caller free to answer Ctrl-C and other signals.

Python runs a signal's handler only in the main thread, and only between its own instructions. So a
long kernel runs in a daemon thread while the caller waits. If a handler raises, the caller
*dismisses* its workers and leaves. They stop at their next look at ``dismissal``. A kernel that
never looks runs to its end in the background, and keeps no process from exiting.
"""

import os
import queue
import threading
import time
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

# A kernel fills so many cells of a trellis in a few tenths of a second at most. Starting a thread
# costs under a hundredth of that.
BRIEF_CELLS = 10_000_000

_WAKING_SECONDS = 0.1  # A signal does not end a wait on Windows, or if another thread receives it.
_PARTING_SECONDS = 0.3

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class _Dismissed(BaseException):
    """Unwinds a worker whose result nobody waits for."""


class _ThisThread(threading.local):
    is_worker = False
    dismissal = np.zeros(1, np.bool_)


_this_thread = _ThisThread()


def thread_count() -> int:
    """How many threads the kernels may use: as many as torch does."""
    return torch.get_num_threads()


def dismissal() -> NDArray[np.bool_]:
    """``[1]``, set once this thread's work is not wanted. An array, so that a kernel can watch."""
    return _this_thread.dismissal


def stop_if_dismissed() -> None:
    if _this_thread.dismissal[0]:
        raise _Dismissed


class _Crew(Generic[_Item, _Result]):
    """Daemon threads that take the items in turn."""

    def __init__(self, work: Callable[[_Item], _Result], items: Sequence[_Item]) -> None:
        self._work = work
        self._items = items
        self._untaken = iter(range(len(items)))
        self._taking = threading.Lock()
        self._results: dict[int, _Result] = {}
        self._failures: dict[int, BaseException] = {}
        self._working = 0
        self._finished: queue.SimpleQueue[threading.Thread] = queue.SimpleQueue()
        # A worker's own crew is dismissed with it.
        self._dismissal = dismissal() if _this_thread.is_worker else np.zeros(1, np.bool_)

    def run(self, threads: int, watch: Callable[[], None] | None) -> list[_Result]:
        try:
            for _ in range(threads):
                threading.Thread(target=self._take_items, name="noisychannel", daemon=True).start()
                self._working += 1
            while self._working:
                if not self._wait_for_one(_WAKING_SECONDS) and watch:
                    stop_if_dismissed()
                    watch()
        except BaseException:
            self._dismiss()
            raise
        stop_if_dismissed()
        if self._failures:
            raise self._failures[min(self._failures)]
        return [self._results[at] for at in range(len(self._items))]

    def _wait_for_one(self, seconds: float) -> bool:
        """Whether a worker finished in this time."""
        try:
            worker = self._finished.get(timeout=seconds)
        except queue.Empty:
            return False
        self._working -= 1
        worker.join()
        return True

    def _dismiss(self) -> None:
        """Give the workers a moment to stop: one that is in torch when Python exits can abort."""
        self._dismissal[0] = True
        deadline = time.monotonic() + _PARTING_SECONDS
        while self._working and self._wait_for_one(max(deadline - time.monotonic(), 0)):
            pass

    def _take_items(self) -> None:
        _this_thread.is_worker = True
        _this_thread.dismissal = self._dismissal
        # Torch sets a thread up on first use. After a fork that also replaces its thread pool, with
        # no lock, and a second thread finds an "Invalid thread pool". Asking for the count sets a
        # thread up while it holds the interpreter lock, so the threads take turns.
        thread_count()
        while not self._failures and not self._dismissal[0]:
            with self._taking:
                at = next(self._untaken, None)
            if at is None:
                break
            try:
                self._results[at] = self._work(self._items[at])
            except BaseException as failure:
                self._failures[at] = failure
        self._finished.put(threading.current_thread())


def in_threads(
    work: Callable[[_Item], _Result],
    items: Sequence[_Item],
    *,
    brief: bool = False,
    watch: Callable[[], None] | None = None,
) -> list[_Result]:
    """``work`` for each item, in order, on as many threads as torch is set to use.

    Args:
        brief: whether ``work`` never stays long in one kernel. Where one thread is enough, the
            caller's own then does it.
        watch: called again and again while the caller waits.
    """
    threads = min(thread_count(), len(items))
    if threads > 1 or not brief:
        return _Crew(work, items).run(threads, watch)
    results = [work(item) for item in items]
    stop_if_dismissed()  # A kernel that saw the dismissal has left its results unfinished.
    return results


def interruptibly(call: Callable[[], _Result], cells: float) -> _Result:
    """Call a kernel that fills about so many cells, so that it holds up no signal for long."""
    (result,) = in_threads(lambda _: call(), [None], brief=cells <= BRIEF_CELLS)
    return result


def _keep_to_one_thread() -> None:
    """Make torch safe in a forked process, as its ``DataLoader`` does for its own workers.

    OpenMP's threads do not survive a fork. If the parent has used them, the child's first parallel
    tensor operation waits for them for ever.
    """
    torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_to_one_thread)
