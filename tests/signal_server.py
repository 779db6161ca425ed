"""Runs each case of test_signals.py in a process of its own, forked from one that is warmed up.

A case is a line of JSON on standard input, and the answer is the child's exit status. The child
sends the signal itself, at a chosen moment, so that no test depends on timing.
"""

import atexit
import ctypes
import gc
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from pathlib import Path

from samples import as_tsv, typo_pairs

import noisychannel as nc
from noisychannel import atomic
from noisychannel.cli import main
from noisychannel.training import corpus, run, workers

SETTINGS = ["model=markov", "smoothing=add_k", "method.tolerance=0"]
SECONDS_BEFORE_GIVING_UP = 60


def before(owner, name, action, call=1):
    """Do something before the given call of a function."""
    original = getattr(owner, name)
    calls = []

    def wrapped(*arguments, **keywords):
        calls.append(None)
        if len(calls) == call:
            action()
        return original(*arguments, **keywords)

    setattr(owner, name, wrapped)


def stay_in_compiled_code(send):
    """Locking a mutex twice never returns, and no signal interrupts it."""
    library = ctypes.CDLL(None)
    mutex = ctypes.create_string_buffer(128)
    library.pthread_mutex_lock(mutex)
    threading.Timer(0.05, send).start()
    library.pthread_mutex_lock(mutex)


def in_a_callback_from_c(send):
    """As the compiler has. Python cannot raise out of one."""
    ctypes.CFUNCTYPE(None)(send)()


def turned_into_another_error(send):
    try:
        send()
    except BaseException as error:
        raise ImportError("as a library does that is interrupted while it loads") from error


def arrange(moment, send):
    def send_and_wait():
        send()
        time.sleep(SECONDS_BEFORE_GIVING_UP)

    moments = {
        "reading": (corpus.Corpus, "_add_shard", send, 3),
        "epoch 1": (run.Run, "e_step", send, 2),
        "epoch 3": (run.Run, "record_epoch", send, 3),
        "saving": (atomic, "_move_into_place", send, 1),
        "saving again": (atomic, "_move_into_place", send, 2),
        "worker saving again": (atomic, "_move_into_place", send_and_wait, 3),
        "workers starting": (workers, "_wait_for_all_or_a_failure", send, 1),
        "compiled code": (run.Run, "e_step", lambda: stay_in_compiled_code(send), 1),
        "callback": (run.Run, "e_step", lambda: in_a_callback_from_c(send), 1),
        "import": (run.Run, "e_step", lambda: turned_into_another_error(send), 1),
        "loading": (nc.model_file, "reading", send, 1),
    }
    before(*moments[moment])


def fork_the_workers():
    """They would take seconds to import Lightning. Each forgets what a spawned one never had."""
    forking = multiprocessing.get_context("fork")
    multiprocessing.get_context = lambda _: forking

    def forget():
        atexit._clear()
        signal.set_wakeup_fd(-1)
        for number in workers.signals.STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)

    before(workers, "_work", forget)


def call_fit(case):
    """Prints what came of it, and whether the handlers are as they were."""
    if case.get("own_handler"):
        signal.signal(case["signal"], lambda *_: print("handled"))
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    try:
        channel = nc.fit("pairs.tsv", overrides=case["overrides"])
        print(len(channel.history), "epochs")
    except KeyboardInterrupt:
        print("KeyboardInterrupt")
    finally:
        assert handlers == [signal.getsignal(number) for number in signal.valid_signals()]
        assert not multiprocessing.active_children()
    return 0


def child(case):
    os.setsid()
    signal.alarm(SECONDS_BEFORE_GIVING_UP)
    os.chdir(case["folder"])
    os.environ.update(case.get("environment", {}))
    for descriptor, name in ((1, "../out"), (2, "../err")):
        os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), descriptor)
    if "unread" in case:
        reading, writing = os.pipe()
        os.close(reading)
        os.dup2(writing, case["unread"])
    tempfile.tempdir = case["folder"]
    corpus.IN_MEMORY_BYTES = 0
    if case.get("moment") != "workers starting":
        fork_the_workers()
    if "moment" in case:
        process = os.getpid()
        targets = {"process": lambda: process, "group": lambda: -process, "worker": os.getpid}
        target = targets[case.get("target", "process")]
        arrange(case["moment"], lambda: os.kill(target(), case["signal"]))
    if "words" not in case:
        return call_fit(case)
    sys.argv[1:] = case["words"]
    return main.main()


def serve():
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)  # Whatever the tests were started with.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pairs.tsv").write_text(as_tsv(typo_pairs(8)))
        words = ["train", f"{folder}/pairs.tsv", "--out", f"{folder}/model", *SETTINGS]
        assert main.main([*words, "trainer.max_epochs=4"]) == 0
    for line in sys.stdin:
        process = os.fork()
        if not process:
            try:
                status = child(json.loads(line))
            except SystemExit as ending:
                status = ending.code or 0
            sys.stdout.flush()
            os._exit(status)
        print(os.waitstatus_to_exitcode(os.waitpid(process, 0)[1]), flush=True)


if __name__ == "__main__":
    gc.disable()  # It slows the imports, and makes each child copy the whole heap.
    del sys.modules["__main__"].__file__  # Or a spawned worker would import all this first.
    serve()
    os._exit(0)  # Unloading torch takes a second.
