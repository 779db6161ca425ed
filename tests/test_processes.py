"""The command in processes of its own."""

import gzip
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
from samples import WORDS, as_tsv, typo_pairs

import noisychannel as nc

ROOT = Path(__file__).parents[1]
COMMAND = [str(Path(sys.executable).with_name("noisychannel"))]
PAIRS = typo_pairs(301)
HELD_OUT = list(zip(*typo_pairs(50, seed=1), strict=True))


@pytest.fixture(autouse=True)
def folder(write, tmp_path, monkeypatch, trained):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    write("pairs.tsv", as_tsv(PAIRS))
    write("words.txt", "\n".join(WORDS))
    trained["context"].save("model")


def call(*words, **options):
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == 0, done.stderr
    return done


def assert_same_scores(path, channel, tolerance):
    torch.testing.assert_close(
        nc.load(path).log_prob(*HELD_OUT), channel.log_prob(*HELD_OUT), rtol=0, atol=tolerance
    )


@pytest.mark.parametrize(
    ("words", "absent"),
    [(["--help"], "torch"), (["score", "model", "pairs.tsv"], "pytorch_lightning")],
)
def test_commands_import_only_what_they_need(words, absent):
    imported = {
        line.split("|")[-1].strip()
        for line in call(
            sys.executable, "-X", "importtime", "-m", "noisychannel", *words
        ).stderr.splitlines()
    }
    assert "noisychannel.cli.main" in imported
    assert not {absent, "hydra", "matplotlib", "torch._dynamo"} & imported


def test_a_new_process_scores_bit_for_bit(trained):
    lines = call(*COMMAND, "score", "model", "-", input=as_tsv(PAIRS)).stdout.splitlines()[1:]
    with torch.no_grad():
        assert [float(line.split("\t")[2]) for line in lines] == trained["context"].log_prob(
            *zip(*PAIRS, strict=True)
        ).tolist()


def test_correct_answers_each_line_as_it_comes_and_ends_quietly_when_unread():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [*COMMAND, "correct", "model", "--lexicon", "words.txt"], text=True, bufsize=1, **pipes
    ) as process:
        process.stdin.write("watre\n")
        assert process.stdout.readline() == "water\n"
        process.stdout.close()
        process.stdin.write("gardn\n" * 100)
        process.stdin.close()
        assert process.wait(timeout=60) == 0
        assert [line for line in process.stderr if "compiling" not in line] == []


@pytest.mark.parametrize(
    ("model", "method", "smoothing"),
    [("context", "em", "deleted"), ("markov", "gradient", "none")],
)
def test_two_processes_learn_what_one_does(model, method, smoothing):
    overrides = [
        f"model={model}",
        f"method={method}",
        f"smoothing={smoothing}",
        "trainer.max_epochs=3",
        "validation=0.15",
    ]
    done = call(
        *COMMAND,
        "train",
        "-",
        "--out",
        "shared",
        *overrides,
        "trainer.devices=2",
        input=as_tsv(PAIRS),
    )
    assert (done.stdout, sorted(os.listdir())) == (
        "",
        ["model", "pairs.tsv", "shared", "words.txt"],
    )
    assert_same_scores(
        "shared", nc.fit(PAIRS, overrides=overrides), 1e-9 if method == "em" else 1e-6
    )


def test_the_hydra_entry_point_sweeps_on_two_processes():
    overrides = [
        "data.train=pairs.tsv",
        "data.test=pairs.tsv",
        "data.lexicon=words.txt",
        "trainer.max_epochs=2",
        "logger=csv",
    ]
    call(
        sys.executable,
        ROOT / "train" / "train.py",
        "--multirun",
        *overrides,
        "smoothing=add_k",
        "smoothing.k=0.1,1",
        "trainer.devices=2",
    )
    models = sorted(Path("multirun").rglob("model.safetensors"))
    assert (
        len(models)
        == len(list(Path("multirun").rglob("report.json")))
        == len(list(Path("multirun").rglob("metrics.csv")))
        == 2
    )
    assert_same_scores(
        models[1], nc.fit(PAIRS, smoothing=nc.Smoothing("add_k", 1), max_epochs=2), 1e-9
    )


def test_a_killed_run_resumes_and_ends_with_the_same_model():
    overrides = ["trainer.max_epochs=25", "method.tolerance=0"]
    words = [
        *COMMAND,
        "train",
        "pairs.tsv",
        "--out",
        "resumed",
        "--checkpoint",
        "checkpoint",
        *overrides,
    ]
    with subprocess.Popen(words) as process:
        while process.poll() is None and not os.path.exists("checkpoint"):
            time.sleep(0.005)
        process.kill()
    assert not os.path.exists("resumed")
    assert 0 < len(nc.load("checkpoint").history) < 25
    call(*words)
    assert_same_scores("resumed", nc.fit(PAIRS, overrides=overrides), 1e-12)


CAPPED = """
import resource, sys
from noisychannel.cli import commands, main
main.main(["score", "model", "pairs.tsv"])
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 400_000_000,) * 2)
sys.exit(sum(main.main(line.split()) != 2 for line in sys.stdin))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_inputs_past_the_limits_are_refused_under_a_memory_cap(write):
    write("bomb.gz", gzip.compress(b"a" * 10_000_000) * 300)
    write("long.tsv", f"{'a' * 60_000}\tb\n")
    write("wide.tsv", "".join(f"{chr(0x4E00 + at)}\ta\n" for at in range(20_500)))
    write("large.pcfg", "".join(f"N{at} -> 'a' [1.0]\n" for at in range(5001)))
    write("small.pcfg", "S -> 'a' S [0.5] | [0.5]")
    write("long.txt", "a" * 40_000)
    commands = [
        *(f"train {name} --out refused" for name in ("bomb.gz", "long.tsv", "wide.tsv")),
        *(
            f"correct model long.txt --grammar {name}"
            for name in ("large.pcfg", "small.pcfg", "bomb.gz")
        ),
    ]
    assert call(sys.executable, "-c", CAPPED, input="\n".join(commands)).stderr.count(
        "the limit is"
    ) == len(commands)


def installed_files(site):
    paths = [path for path in site.glob("noisychannel*/**/*") if path.is_file()]
    own = [path for path in paths if not path.relative_to(site).parts[0].endswith(".dist-info")]
    return {path.relative_to(site): path.read_bytes() for path in own}


def test_a_copy_installed_from_a_wheel_or_from_git_trains_evaluates_and_exports(
    tmp_path, monkeypatch
):
    source = tmp_path / "source"
    for name in ("src", "conf"):
        shutil.copytree(
            ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    committer = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], [*committer, "commit", "-m", "test"]):
        call("git", *words, cwd=source)
    pip = [sys.executable, "-m", "pip"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    call(*pip, "wheel", *offline, "--wheel-dir", "dist", source)
    site = tmp_path / "from-wheel"
    packages = {site: next(Path("dist").glob("*.whl")), "from-git": f"git+{source.as_uri()}"}
    for target, package in packages.items():
        call(*pip, "install", *offline, "--no-compile", "--target", target, package)
    assert installed_files(site) == installed_files(Path("from-git"))
    modules = {path.relative_to(source / "src") for path in source.glob("src/**/*.py")}
    assert modules <= set(installed_files(site))
    script = (
        "import noisychannel_conf as conf; from noisychannel.cli import main as m\n"
        f"assert all(module.__file__.startswith({str(site)!r}) for module in (m, conf))\n"
        "commands = ['train pairs.tsv --out new model=markov examples=0',\n"
        "'evaluate new pairs.tsv', 'export new --out report.html']\n"
        "assert [m.main(command.split()) for command in commands] == [0, 0, 0]"
    )
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    monkeypatch.setenv("NUMBA_OPT", "0")  # The copy compiles its own kernels, for one small run.
    assert "nats per pair" in call(sys.executable, "-c", script).stdout
    assert "<h1>" in Path("report.html").read_text("utf-8")
