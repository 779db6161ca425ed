"""Each setting of Lightning's Trainer works or is refused, and no limit spoils a model."""

import inspect
import os
import re
import warnings
from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities import rank_zero_only
from samples import typo_pairs

import noisychannel as nc
from noisychannel.training import cluster, trainer_settings

PAIRS = typo_pairs(16)


def fit(*overrides, **options):
    options = {"model": "markov", "smoothing": "add_k", "max_epochs": 2} | options
    return nc.fit(PAIRS, overrides=["examples=0", *overrides], **options)


@pytest.fixture(scope="module")
def plain():
    return fit()


def assert_same(channel, other):
    assert channel.history == other.history
    sides = list(zip(*PAIRS, strict=True))
    assert torch.equal(channel.log_prob(*sides), other.log_prob(*sides))


def assert_has_counted_every_pair(channel):
    symbols = sum(len(clean) for clean, _ in PAIRS)
    assert channel.confusion_matrix(counts=True).values.sum() == pytest.approx(symbols, rel=1e-3)


class StopAfter(pl.Callback):
    """As ``max_time`` does, but at a known step of an epoch."""

    def __init__(self, epoch, step):
        self.place = (epoch, step)

    def on_train_batch_end(self, trainer, module, outputs, batch, step):
        trainer.should_stop |= (trainer.current_epoch + 1, step + 1) == self.place


class StepCounter(pl.Callback):
    def on_train_end(self, trainer, module):
        self.steps = trainer.global_step


@pytest.mark.parametrize(("model", "smoothing"), [("mstar", "none"), ("markov", "relaxed")])
def test_em_stopped_inside_an_epoch_gives_the_last_whole_epochs_model(model, smoothing):
    options = {"model": model, "smoothing": smoothing, "validation": 0.2}
    with pytest.warns(nc.InputWarning, match="inside epoch 3. The model is epoch 2's"):
        stopped = fit(max_epochs=9, trainer={"callbacks": [StopAfter(3, 2)]}, **options)
    assert_same(stopped, fit(**options))


@pytest.mark.parametrize("beyond", [0, 1])
def test_max_steps_gives_a_model_with_the_validation_pairs_in_it(beyond):
    counter = StepCounter()
    whole = fit(validation=0.2, trainer={"callbacks": counter})
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", nc.InputWarning)
        stopped = fit(f"trainer.max_steps={counter.steps + beyond}", validation=0.2, max_epochs=-1)
    assert_same(stopped, whole)
    assert sum("trainer.max_steps" in str(one.message) for one in said) == beyond


@pytest.mark.parametrize(
    "overrides",
    [
        ["trainer.max_steps=1"],
        ["trainer.max_time=00:00:00:00"],
        ["trainer.max_steps=1", "method=gradient"],
    ],
)
def test_a_limit_inside_the_first_epoch_is_refused(overrides):
    with pytest.raises(nc.InputError, match=r"trainer\.max_\w+ ended training inside the first"):
        fit(*overrides, smoothing="none")


def test_gradient_descent_cut_short_still_estimates_from_every_pair():
    assert_has_counted_every_pair(fit("trainer.max_steps=1", method="gradient"))


@pytest.mark.filterwarnings("ignore:.*inside epoch")
def test_a_limit_leaves_a_checkpoint_of_whole_epochs(tmp_path):
    options = {"validation": 0.2, "max_epochs": 3}
    saved = options | {"checkpoint": tmp_path / "saved"}
    fit(trainer={"callbacks": [StopAfter(2, 2)]}, **saved)
    no_further = fit("trainer.max_steps=2", **saved)
    assert len(no_further.history) == 1
    assert_has_counted_every_pair(no_further)
    assert_same(fit(**saved), fit(**options))


def test_without_a_limit_on_epochs_training_ends_when_it_converges():
    unlimited = fit("method.tolerance=0.1", max_epochs=-1)
    assert 2 < len(unlimited.history) < 50
    assert_same(unlimited, fit("method.tolerance=0.1", max_epochs=50))


@pytest.mark.parametrize("least", ["trainer.min_epochs=4", "trainer.min_steps=35"])
def test_a_minimum_outlasts_convergence_and_ends_with_a_whole_epoch(least):
    longer = fit("method.tolerance=0.9", least, validation=0.2, max_epochs=9)
    assert len(longer.history) >= 4
    assert_same(longer, fit("method.tolerance=0", validation=0.2, max_epochs=len(longer.history)))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("precision", "16-true", "32-true or 64-true"),
        ("precision", "bf16-true", "32-true or 64-true"),
        ("plugins", pl.plugins.HalfPrecision(), "32-true or 64-true"),
        ("gradient_clip_val", 1.0, "goes with method=gradient"),
        ("accumulate_grad_batches", 2, "goes with method=gradient"),
        ("overfit_batches", 0.5, "a part of the pairs"),
        ("fast_dev_run", True, "a part of the pairs"),
        ("max_steps", 0, "1 or more, or -1"),
        ("max_epochs", None, "0 or more, or -1"),
        ("max_time", 60, "DD:HH:MM:SS"),
        ("max_time", {"moons": 1}, "moons"),
        ("strategy", "fsdp", "auto, ddp"),
        ("strategy", pl.strategies.DDPStrategy(start_method="spawn"), "without start_method"),
        ("logger", "csv", "must be a Logger"),
        ("callbacks", [pl.callbacks.EarlyStopping("val_loss")], "train_nats"),
        ("devices", 0, "devices"),
        ("max_step", 5, "Did you mean trainer.max_steps"),
    ],
)
def test_settings_that_cannot_work_are_refused_in_one_line(name, value, message):
    with pytest.raises(nc.InputError, match=message) as refusal:
        fit(trainer={name: value})
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "options",
    [
        {"precision": "64-true", "deterministic": True, "benchmark": False, "detect_anomaly": True},
        {"strategy": "ddp", "devices": "auto", "barebones": True, "max_steps": -1},
        {"limit_train_batches": 1.0, "num_sanity_val_steps": 0, "gradient_clip_val": None},
    ],
)
def test_harmless_settings_change_neither_the_model_nor_the_caller(options, plain):
    assert_same(fit(trainer=options), plain)
    assert not torch.are_deterministic_algorithms_enabled()


@pytest.mark.parametrize("setting", ["gradient_clip_val=1e-12", "accumulate_grad_batches=99"])
def test_gradient_descent_obeys_its_own_settings(setting, plain):
    # Either keeps the channel where it starts for the whole epoch, and the first E-step is there.
    (held_back,) = fit(f"trainer.{setting}", method="gradient", max_epochs=1).history
    assert held_back["train_nats"] == pytest.approx(plain.history[0]["train_nats"], abs=1e-3)


def test_every_argument_of_the_trainer_is_decided_and_documented():
    arguments = set(inspect.signature(pl.Trainer).parameters)
    tables = trainer_settings
    taken = {*tables.SUPPORTED, *tables.WITHOUT_EFFECT, *tables.IGNORED}
    assert arguments == {*taken, *tables.UNSUPPORTED}
    page = (Path(__file__).parents[1] / "docs" / "training.md").read_text("utf-8")
    assert arguments <= set(re.findall(r"`(\w+)", page))


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "x", "PL_TRAINER_MAX_STEPS": "1"},
        {"SLURM_NTASKS": "1", "SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "4"},
        {"TORCHELASTIC_RUN_ID": "x", "RANK": "3", "LOCAL_RANK": "3", "WORLD_SIZE": "4"},
        {
            "LSB_JOBID": "1",
            "LSB_DJOB_RANKFILE": "missing",
            "JSM_NAMESPACE_LOCAL_RANK": "1",
            "JSM_NAMESPACE_SIZE": "2",
        },
    ],
)
def test_one_process_trains_and_logs_whatever_a_cluster_has_left_around(
    variables, plain, write, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write("hpc_ckpt_1.ckpt", "another job's")
    monkeypatch.setattr(rank_zero_only, "rank", 3)  # As Lightning reads it on import.
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    before = dict(os.environ)
    assert_same(fit("logger=csv"), plain)
    assert len(list(tmp_path.rglob("metrics.csv"))) == 1
    assert (dict(os.environ), rank_zero_only.rank) == (before, 3)


@pytest.mark.parametrize(
    ("variables", "launched"),
    [
        ({"SLURM_NTASKS": "2", "SLURM_PROCID": "0"}, False),
        ({"SLURM_NTASKS": "2", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}, True),
        ({"LOCAL_RANK": "0"}, False),
        ({"LOCAL_RANK": "0", "MASTER_PORT": "1", "WORLD_SIZE": "2"}, True),
    ],
)
def test_only_a_launcher_with_several_processes_replaces_the_workers(
    variables, launched, monkeypatch
):
    monkeypatch.setattr(os, "environ", variables)
    assert cluster.started_by_launcher({"devices": 2}) == launched


def test_settings_that_cannot_change_a_whole_model_are_passed_over():
    pairs = typo_pairs(60)
    settings = {
        "precision": "bf16-mixed",
        "limit_train_batches": 1,
        "strategy": "single_device",
        "val_check_interval": 100,
        "gradient_clip_algorithm": "norm",
    }
    with pytest.warns(nc.InputWarning, match="has no effect") as caught:
        channel = nc.fit(pairs, "markov", max_epochs=2, trainer=settings)
    assert len(caught) == 2
    assert channel.history == nc.fit(pairs, "markov", max_epochs=2).history
