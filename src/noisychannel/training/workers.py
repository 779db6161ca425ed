"""Running one job in several processes of this machine, which end together.

Lightning's launcher cannot be stopped while it starts its processes, leaves them running after
Ctrl-C, and waits for ever if they are interrupted. This module imports nothing slow, so a worker
can take a signal almost from its start.
"""

import multiprocessing
import multiprocessing.connection
import os
import pickle
import signal
import threading
import traceback
from collections.abc import Callable, Sequence
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import TypeVar, cast

from noisychannel import progress
from noisychannel.atomic import replacing
from noisychannel.errors import InputError
from noisychannel.training import signals

_Result = TypeVar("_Result")

_JOB = "job"
_RESULT = "result"
_FAILURE = "failure-{rank}"
_PLAIN_ERRORS = (InputError, OSError, MemoryError)  # The command reports these in one line.
# When a worker dies, the others fail for lack of it, and one of them may be seen to end first.
_SECONDS_TO_FIND_THE_CAUSE = 0.2


def _store(path: Path, value: object) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


def _fetch(path: Path) -> object:
    # This run wrote it, in a folder that only its user can open.
    with path.open("rb") as file:
        return pickle.load(file)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)


def _work(folder: Path, rank: int) -> None:
    with signals.exiting_on_signals():
        threading.Thread(target=_end_with_parent, daemon=True).start()
        try:
            job = cast(Callable[[int], object], _fetch(folder / _JOB))
            result = job(rank)
            if rank == 0:
                _store(folder / _RESULT, result)
        except Exception as error:
            described = RuntimeError(f"training process {rank} failed:\n{traceback.format_exc()}")
            failure = error if isinstance(error, _PLAIN_ERRORS) else described
            _store(folder / _FAILURE.format(rank=rank), failure)
            raise SystemExit(1) from error


def _wait_for_all_or_a_failure(processes: Sequence[BaseProcess]) -> None:
    running = {process.sentinel: process for process in processes}
    while running and not any(process.exitcode for process in processes):
        for sentinel in multiprocessing.connection.wait(list(running)):
            running.pop(cast(int, sentinel)).join()
    for process in running.values():
        process.join(_SECONDS_TO_FIND_THE_CAUSE / len(running))


def _cause(statuses: Sequence[int | None], folder: Path) -> BaseException:
    """Why the job failed. A status is negative after a fatal signal, and None while running."""
    for number in signals.STOP_SIGNALS:
        if -number in statuses or signals.signal_status(number) in statuses:
            return signals.exception_for(number)
    paths = sorted(folder.glob(_FAILURE.format(rank="*")))
    failures = [cast(Exception, _fetch(path)) for path in paths]
    for failure in failures:
        if isinstance(failure, _PLAIN_ERRORS):
            return failure
    for rank, status in enumerate(statuses):
        if status is not None and status < 0:
            return ChildProcessError(
                f"training process {rank} was killed by signal {-status}. If memory ran out, use "
                "fewer trainer.devices."
            )
    if failures:
        return failures[0]
    return ChildProcessError(
        "a training process ended early. A script that trains on several devices must do so under "
        '`if __name__ == "__main__":`.'
    )


def run_in_workers(job: Callable[[int], _Result], count: int, folder: Path) -> _Result:
    """Call ``job`` with each rank below ``count``, and return what it returns for rank 0.

    Args:
        folder: a private one, through which the job and its result pass.
    """
    try:
        _store(folder / _JOB, job)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"with several devices, the channel and the trainer's settings are pickled: {error}."
        ) from error
    context = multiprocessing.get_context("spawn")
    processes = [context.Process(target=_work, args=(folder, rank)) for rank in range(count)]
    try:
        for process in processes:
            process.start()
        with progress.hidden():  # The first worker shows its own.
            _wait_for_all_or_a_failure(processes)
        statuses = [process.exitcode for process in processes]
    finally:
        signals.end_processes([process for process in processes if process.is_alive()])
    if any(statuses) or not (folder / _RESULT).exists():
        raise _cause(statuses, folder)
    return cast(_Result, _fetch(folder / _RESULT))
