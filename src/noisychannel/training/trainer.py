"""Lightning's Trainer, set up for a run, in this process or in several."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hydra
import pytorch_lightning as pl
import torch
from lightning_fabric.plugins.environments.cluster_environment import ClusterEnvironment
from lightning_fabric.plugins.environments.lightning import (
    LightningEnvironment,
    find_free_network_port,
)
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.accelerators import MPSAccelerator
from pytorch_lightning.loggers import Logger
from pytorch_lightning.profilers import Profiler
from pytorch_lightning.strategies import DDPStrategy, SingleDeviceStrategy, Strategy

from noisychannel import model_file
from noisychannel.errors import InputError
from noisychannel.progress import Activity
from noisychannel.training import cluster, trainer_settings
from noisychannel.training.correction_epochs import CorrectionDescent
from noisychannel.training.epochs import ExpectationMaximisation, GradientDescent
from noisychannel.training.isolation import callers_state_kept, fit_undisturbed
from noisychannel.training.run import Run
from noisychannel.training.workers import run_in_workers

# The Trainer's arguments that settings may describe by a ``_target_`` for Hydra to construct, and
# what they must then be. Lightning checks the plugins.
_CONSTRUCTED: dict[str, tuple[type, ...]] = {
    "logger": (Logger, bool),
    "callbacks": (pl.Callback,),
    "strategy": (Strategy, str),
    "profiler": (Profiler, str),
    "plugins": (object,),
}
_NO_SUCH_METRIC = "Early stopping conditioned on metric"
# The files in which workers leave a run's channels.
_RESULT = "result.safetensors"
_BEFORE_VALIDATION = "before-validation.safetensors"


class _ProgressBar(pl.Callback):
    """Each epoch as an activity. Lightning's own bar writes to standard output."""

    def __init__(self) -> None:
        self._epoch = Activity("epoch")

    def on_train_epoch_start(self, trainer: pl.Trainer, module: Any) -> None:
        history = module.run.channel.history
        self._epoch.end()  # Only now, so that it covers the M-step.
        self._epoch = Activity(f"epoch {len(history) + 1}", trainer.num_training_batches)
        if history:
            self._epoch.note = f"{history[-1]['train_nats']:.3f} nats a pair"
        if trainer.is_global_zero:
            self._epoch.begin()

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self._epoch.advance()

    def on_train_end(self, *_: Any, **__: Any) -> None:
        self._epoch.end()

    def on_exception(self, *_: Any, **__: Any) -> None:
        self._epoch.end()


def _refusal(error: Exception) -> InputError:
    return InputError(f"trainer: {' '.join(str(error).split())}")


@contextlib.contextmanager
def _refusing_bad_options() -> Iterator[None]:
    """While a Trainer is being built, any error comes from its options."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise _refusal(error) from error


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _constructed(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_constructed(name, part) for part in value]
    built = hydra.utils.instantiate(value) if isinstance(value, dict) else value
    if not isinstance(built, _CONSTRUCTED[name]):
        raise InputError(
            f"trainer.{name} must be a {_CONSTRUCTED[name][0].__name__} of Lightning's, or "
            f"{{_target_:CLASS}} for one, not {value!r}."
        )
    return built


def _trainer_options(run: Run, *, distributed: bool, launched: bool) -> dict[str, Any]:
    options = trainer_settings.passed_on(run.settings["trainer"])
    for name in ("max_epochs", "min_epochs"):
        if options.get(name, 0) > 0:  # Lightning counts from this start, and we from the first.
            options[name] = max(0, options[name] - len(run.channel.history))
    for name in _CONSTRUCTED.keys() & options.keys():
        options[name] = _constructed(name, options[name])
    strategy = options.get("strategy", "auto")
    if isinstance(strategy, str):
        unused = trainer_settings.DDP_NAMES[strategy]
        ddp = DDPStrategy(broadcast_buffers=False, find_unused_parameters=unused)
        options["strategy"] = ddp if distributed else "auto"
    options["plugins"] = _listed(options.get("plugins", []))
    if not launched and not any(isinstance(one, ClusterEnvironment) for one in options["plugins"]):
        options["plugins"].append(LightningEnvironment())  # Or Lightning would detect a cluster.
    options["callbacks"] = _listed(options.get("callbacks", []))
    if options.get("enable_progress_bar"):
        options["callbacks"].append(_ProgressBar())
    return options | {"enable_progress_bar": False, "use_distributed_sampler": False}


def _check_trainer(trainer: pl.Trainer, run: Run) -> None:
    """Refuse what objects among the options, or the machine, have brought in."""
    has_doubles = any(values.dtype == torch.float64 for values in run.channel.parameters())
    if has_doubles and isinstance(trainer.accelerator, MPSAccelerator):
        raise InputError(
            "Apple's GPU (MPS) has no float64, in which this channel trains. Use "
            "trainer.accelerator=cpu, which has the compiled kernels."
        )
    if trainer.precision not in trainer_settings.FULL_PRECISIONS:
        raise InputError(f"trainer: the precision is {trainer.precision}. Use 32-true or 64-true.")
    strategy = trainer.strategy
    if isinstance(strategy, DDPStrategy) and strategy._start_method == "popen":
        assert strategy.cluster_environment is not None
        strategy.cluster_environment.validate_settings(trainer.num_devices, trainer.num_nodes)
    elif not isinstance(strategy, SingleDeviceStrategy):
        raise InputError(
            "trainer.strategy must be for a single device, or a DDPStrategy without start_method."
        )


def _fit_here(run: Run, *, distributed: bool = False, launched: bool = False) -> None:
    """Do this process's share of the epochs."""
    with _refusing_bad_options():
        options = _trainer_options(run, distributed=distributed, launched=launched)
        trainer = pl.Trainer(**options)
        _check_trainer(trainer, run)
    if run.settings["method"]["name"] == "em":
        # Any callback may stop the run inside an epoch.
        has_callbacks = any(not isinstance(one, _ProgressBar) for one in options["callbacks"])
        has_limit = has_callbacks or "max_time" in options or "max_steps" in options
        module: pl.LightningModule = ExpectationMaximisation(run, has_limit)
    elif run.settings["method"]["name"] == "correction":
        module = CorrectionDescent(run)
    else:
        module = GradientDescent(run)
    try:
        fit_undisturbed(trainer, module)
    except MisconfigurationException as error:
        raise _refusal(error) from error
    except RuntimeError as error:
        if str(error).startswith(_NO_SUCH_METRIC):
            raise _refusal(error) from error
        raise


def _fit_as_worker(run: Run, port: int, threads: int, folder: Path, rank: int) -> bool:
    """Rank 0 leaves the channels in ``folder``. Returns whether a limit cut an epoch short."""
    cluster.become_worker(rank, port)
    if "OMP_NUM_THREADS" not in os.environ:
        torch.set_num_threads(threads)
    with callers_state_kept():
        _fit_here(run, distributed=True)
    if rank == 0:
        model_file.write(folder / _RESULT, run.channel.to_record())
        if run.before_validation is not None:
            model_file.write(folder / _BEFORE_VALIDATION, run.before_validation.to_record())
    return run.cut_short


def _fit_in_workers(run: Run, count: int, folder: Path) -> None:
    """The workers get the encoded pairs. Lightning's default would run the command again."""
    run.channel.check_saveable()
    threads = max(1, torch.get_num_threads() // count)
    job = functools.partial(_fit_as_worker, run, find_free_network_port(), threads, folder)
    run.cut_short = run_in_workers(job, count, folder)
    with model_file.reading(folder / _RESULT) as record:
        run.channel = type(run.channel).from_record(record)
    if (folder / _BEFORE_VALIDATION).exists():
        with model_file.reading(folder / _BEFORE_VALIDATION) as record:
            run.before_validation = type(run.channel).from_record(record)


def _device_count(options: dict[str, Any]) -> int:
    """What ``devices`` comes to on this machine, where it may be ``auto`` or a list."""
    hardware = {name: options[name] for name in ("accelerator", "devices") if name in options}
    with _refusing_bad_options():
        return pl.Trainer(**hardware, plugins=[LightningEnvironment()], barebones=True).num_devices


def check_hardware(options: dict[str, Any]) -> None:
    """Refuse an accelerator or devices that this machine lacks."""
    with callers_state_kept():
        _device_count(options)


def run_epochs(run: Run, folder: Path) -> None:
    """Run the remaining epochs, and leave the run's channel on the CPU, ready for use."""
    trainable = {name for name, values in run.channel.named_parameters() if values.requires_grad}
    options = trainer_settings.passed_on(run.settings["trainer"])
    with callers_state_kept():
        if cluster.started_by_launcher(options):
            _fit_here(run, distributed=True, launched=True)
        elif options.get("devices") != 1 and (count := _device_count(options)) > 1:
            _fit_in_workers(run, count, folder)
        else:
            _fit_here(run)
    for name, values in run.channel.named_parameters():
        values.requires_grad_(name in trainable)
    run.channel.zero_grad()
    run.channel.cpu().eval()
