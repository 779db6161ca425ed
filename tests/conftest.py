import contextlib
import io
import os
from pathlib import Path
from typing import NamedTuple

import filelock
import hypothesis
import pytest
import torch
from own_channels import OWN_MODELS, fit_any
from samples import typo_pairs

import noisychannel as nc
from noisychannel.cli.main import main

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")
# The tests run in two processes. Those about threads ask for more.
torch.set_num_threads(1)


@pytest.fixture(params=["torch", "numba"])
def backend(request):
    return request.param


@pytest.fixture(scope="session")
def trained():
    """One channel of each kind. Tests must not change them."""
    return {model: nc.fit(typo_pairs(600), model, max_epochs=4) for model in MODELS}


@pytest.fixture(scope="session")
def trained_own():
    """Likewise, the channels that only the tests define."""
    return {model: fit_any(typo_pairs(600), model, max_epochs=3) for model in OWN_MODELS}


class Demo(NamedTuple):
    folder: Path
    printed: str


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """What the ``demo`` command writes. It runs once for all the test processes."""
    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent
    printed = shared / "demo.txt"
    with filelock.FileLock(shared / "demo.lock"):
        if not printed.exists():
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert main(["demo", "--out", str(shared / "demo")]) == 0
            printed.write_text(out.getvalue(), "utf-8")
    return Demo(shared / "demo", printed.read_text("utf-8"))


@pytest.fixture(scope="session")
def typos(demo):
    """The demo's context channel."""
    return nc.load(demo.folder / "context.safetensors")


MODELS = ("mstar", "markov", "context")


@pytest.fixture(params=MODELS)
def model(request):
    return request.param


@pytest.fixture
def channel(trained, model):
    return trained[model]


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def run(capsys):
    """The command, in this process: its status, standard output and standard error."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return (
            status,
            out,
            "".join(line for line in err.splitlines(True) if "compiling" not in line),
        )

    return run
