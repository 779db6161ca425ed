"""Real signals to real processes, which signal_server.py runs."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import torch
from samples import as_tsv, typo_pairs
from signal_server import SETTINGS

import noisychannel as nc

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has torch")

PAIRS = typo_pairs(20)
FOREVER = [*SETTINGS, "trainer.max_epochs=-1"]
TRAIN = ["train", "pairs.tsv", "--out", "model"]
TWO = "trainer.devices=2"


class Ending(NamedTuple):
    status: int
    out: str
    last_line: str
    files: set[str]  # Beside the pairs. The temporary folder is the same one.


@pytest.fixture(scope="module")
def server():
    script = Path(__file__).with_name("signal_server.py")
    with subprocess.Popen(
        [sys.executable, script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    ) as process:
        yield process


@pytest.fixture
def folder(write):
    return write("work/pairs.tsv", as_tsv(PAIRS)).parent


@pytest.fixture
def ending(server, folder):
    def ending(**case):
        print(json.dumps(case | {"folder": str(folder)}), file=server.stdin, flush=True)
        status = int(server.stdout.readline())
        out, err = ((folder.parent / name).read_text() for name in ("out", "err"))
        assert "Traceback" not in err, err
        files = {name for name in os.listdir(folder) if not name.startswith("torchinductor")}
        return Ending(status, out, ["", *err.splitlines()][-1], files - {"pairs.tsv"})

    return ending


def assert_is_the_model_of(path, epochs):
    straight = nc.fit(PAIRS, overrides=SETTINGS, max_epochs=epochs)
    assert len(nc.load(path).history) == epochs
    torch.testing.assert_close(nc.load(path).S, straight.S, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "status", "moment"),
    [
        ("SIGTERM", 143, "saving"),
        ("SIGINT", 130, "epoch 3"),
        ("SIGINT", 130, "compiled code"),
        ("SIGHUP", 129, "reading"),
    ],
)
def test_a_signal_ends_train_with_its_status_and_leaves_nothing(
    name, status, moment, ending, folder
):
    (folder / "model").write_text("the old one")
    words = [*TRAIN, *SETTINGS, "trainer.max_epochs=4"]
    ended = ending(words=words, signal=signal.Signals[name], moment=moment)
    assert (ended.status, ended.files) == (status, {"model"})
    assert ended.last_line.startswith(f"noisychannel: stopped by {name}. There is no checkpoint.")
    assert (folder / "model").read_text() == "the old one"


def test_a_signal_before_the_first_checkpoint_promises_no_resuming(ending):
    words = [*TRAIN, "--checkpoint", "saved", *SETTINGS, "trainer.max_epochs=4"]
    ended = ending(words=words, signal=signal.SIGTERM, moment="saving")
    assert (ended.status, ended.files) == (143, set())
    assert "no epoch to resume from" in ended.last_line


@pytest.mark.parametrize(
    ("devices", "moment", "target", "number"),
    [
        (1, "saving again", "process", signal.SIGTERM),
        (2, "worker saving again", "group", signal.SIGINT),
    ],
)
def test_a_run_stopped_while_it_writes_a_checkpoint_resumes_from_the_one_before(
    devices, moment, target, number, ending, folder, run, monkeypatch
):
    words = [*TRAIN, "--checkpoint", "saved", *SETTINGS, "trainer.max_epochs=4"]
    stop = {"signal": number, "moment": moment, "target": target}
    ended = ending(words=[*words, f"trainer.devices={devices}"], **stop)
    assert (ended.status, ended.files) == (128 + number, {"saved"})
    assert ended.last_line.endswith("from the checkpoint saved, run the same command again.")
    assert len(nc.load(folder / "saved").history) == 1
    monkeypatch.chdir(folder)
    assert run(*words)[0] == 0
    assert_is_the_model_of(folder / "model", 4)


def test_a_signal_ends_workers_that_are_still_starting(ending):
    ended = ending(words=[*TRAIN, *FOREVER, TWO], signal=signal.SIGTERM, moment="workers starting")
    assert (ended.status, ended.files) == (143, set())


def test_a_killed_worker_is_reported_in_one_line(ending):
    stop = {"signal": signal.SIGKILL, "moment": "epoch 3", "target": "worker"}
    ended = ending(words=[*TRAIN, *FOREVER, TWO], **stop)
    assert (ended.status, ended.files) == (2, set())
    assert "was killed by signal 9" in ended.last_line


@pytest.mark.parametrize(
    ("words", "moment"),
    [
        (["score", "old", "pairs.tsv"], "loading"),
        (["train-lm", "pairs.tsv", "--out", "lm", "--order", "1"], "saving"),
    ],
)
def test_sigterm_ends_the_other_commands_with_143(words, moment, ending, folder):
    nc.fit(PAIRS, overrides=SETTINGS, max_epochs=1).save(folder / "old")
    ended = ending(words=words, signal=signal.SIGTERM, moment=moment)
    assert ended == (143, "", "noisychannel: stopped by SIGTERM.", {"old"})


@pytest.mark.parametrize("moment", ["epoch 3", "callback", "import"])
def test_ctrl_c_raises_keyboard_interrupt_from_fit_and_the_handlers_stay(moment, ending):
    ended = ending(overrides=FOREVER, signal=signal.SIGINT, moment=moment)
    assert ended == (0, "KeyboardInterrupt\n", "", set())


@pytest.mark.parametrize(("moment", "devices"), [("reading", 1), ("epoch 3", 2)])
def test_sigterm_inside_fit_ends_the_caller_with_143(moment, devices, ending):
    overrides = [*FOREVER, f"trainer.devices={devices}"]
    ended = ending(overrides=overrides, signal=signal.SIGTERM, moment=moment)
    assert (ended.status, ended.out, ended.files) == (143, "", set())


def test_a_caller_that_handles_sigterm_itself_gets_the_whole_model(ending):
    overrides = [*SETTINGS, "trainer.max_epochs=4"]
    ended = ending(overrides=overrides, signal=signal.SIGTERM, moment="epoch 1", own_handler=True)
    assert ended == (0, "handled\n4 epochs\n", "", set())


def test_train_writes_its_model_though_nobody_reads_its_warnings(ending, folder):
    words = [*TRAIN, *SETTINGS, "trainer.max_steps=9"]
    assert ending(words=words, unread=2).status == 0
    assert_is_the_model_of(folder / "model", 1)


def test_two_processes_in_a_batch_script_stop_at_the_last_whole_epoch(ending, folder):
    script = {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "x", "SLURM_PROCID": "0", "NODE_RANK": "1"}
    ended = ending(words=[*TRAIN, *FOREVER, TWO, "trainer.max_steps=11"], environment=script)
    assert (ended.status, ended.files) == (0, {"model"})
    assert_is_the_model_of(folder / "model", 2)


def test_a_closed_pipe_is_no_success_while_files_are_still_to_be_written(ending):
    assert ending(words=["demo", "--out", "models"], unread=1).status == 141
