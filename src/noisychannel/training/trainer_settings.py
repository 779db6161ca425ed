"""Which arguments of Lightning's Trainer a run takes. Checking them does not import Lightning."""

import datetime
import difflib
import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from noisychannel.errors import InputError, warn

NO_LIMIT = -1
# Strategies that mean one process for each device, and whether they allow unused parameters.
DDP_NAMES = {
    f"{name}{suffix}": suffix.endswith("true")
    for name in ("ddp", "ddp_spawn", "ddp_fork", "ddp_notebook")
    for suffix in ("", "_find_unused_parameters_false", "_find_unused_parameters_true")
} | {"auto": False, "single_device": False}
FULL_PRECISIONS = ("32-true", "64-true", "32", "64")
_MIXED_PRECISIONS = ("16-mixed", "bf16-mixed", "16", "bf16")


class _Values(NamedTuple):
    allows: Callable[[Any], bool]
    description: str


class _Unsupported(NamedTuple):
    harmless: tuple[Any, ...]  # The values that ask for nothing.
    reason: str


def _whole(low: int) -> _Values:
    return _Values(
        lambda value: type(value) is int and value >= low, f"a whole number, {low} or more"
    )


def _limit(low: int) -> _Values:
    whole = _whole(low)
    return _Values(
        lambda value: whole.allows(value) or (type(value) is int and value == NO_LIMIT),
        f"{whole.description}, or {NO_LIMIT} for no limit",
    )


def _is_duration(value: Any) -> bool:
    if isinstance(value, str):
        return re.fullmatch(r"\d+:\d\d:\d\d:\d\d", value.strip()) is not None
    return isinstance(value, dict | datetime.timedelta)


def _is_strategy(value: Any) -> bool:
    return value in DDP_NAMES if isinstance(value, str) else not isinstance(value, int | float)


_SWITCH = _Values(lambda value: value in (True, False), "true or false")
_LEFT_TO_LIGHTNING = _Values(lambda _: True, "")

SUPPORTED = {
    "max_epochs": _limit(0),
    "max_steps": _limit(1),
    "max_time": _Values(_is_duration, "DD:HH:MM:SS, such as 00:01:30:00, or like {minutes:90}"),
    "min_epochs": _whole(0),
    "min_steps": _whole(0),
    "accelerator": _LEFT_TO_LIGHTNING,
    "devices": _LEFT_TO_LIGHTNING,
    "num_nodes": _whole(1),
    "strategy": _Values(_is_strategy, "auto, ddp or ddp_find_unused_parameters_true"),
    "precision": _Values(
        lambda value: str(value) in FULL_PRECISIONS,
        "32-true or 64-true, since fewer bits lose small probabilities",
    ),
    "plugins": _LEFT_TO_LIGHTNING,
    "callbacks": _LEFT_TO_LIGHTNING,
    "logger": _LEFT_TO_LIGHTNING,
    "profiler": _LEFT_TO_LIGHTNING,
    "log_every_n_steps": _whole(0),
    "default_root_dir": _Values(lambda value: isinstance(value, str | os.PathLike), "a folder"),
    "enable_checkpointing": _SWITCH,
    "enable_progress_bar": _SWITCH,
    "enable_model_summary": _SWITCH,
    "enable_autolog_hparams": _SWITCH,
    "deterministic": _Values(lambda value: value in (True, False, "warn"), "true, false or warn"),
    "benchmark": _SWITCH,
    "detect_anomaly": _SWITCH,
    "barebones": _SWITCH,
    "accumulate_grad_batches": _whole(1),
    "gradient_clip_val": _Values(
        lambda value: type(value) in (int, float) and 0 <= value < math.inf, "a number, 0 or more"
    ),
    "gradient_clip_algorithm": _Values(lambda value: value in ("norm", "value"), "norm or value"),
}
# They are about loops and data loaders that a run does not have.
WITHOUT_EFFECT = (
    "num_sanity_val_steps",
    "limit_test_batches",
    "limit_predict_batches",
    "inference_mode",
    "use_distributed_sampler",
    "reload_dataloaders_every_n_epochs",
    "limit_val_batches",
    "val_check_interval",
    "check_val_every_n_epoch",
)

_PART_OF_THE_PAIRS = (
    "would learn from a part of the pairs. For a quick run, use trainer.max_epochs=1 or fewer pairs"
)
_NO_GRADIENTS = "goes with method=gradient, since EM has no gradients"
UNSUPPORTED = {
    "fast_dev_run": _Unsupported((False, 0), _PART_OF_THE_PAIRS),
    "overfit_batches": _Unsupported((0, 0.0), _PART_OF_THE_PAIRS),
    "model_registry": _Unsupported((), "is not supported. Upload the model's file instead"),
}
# A run gives a whole model without these, so they only get a warning.
IGNORED = {
    "limit_train_batches": _Unsupported((1.0,), "each epoch uses all the pairs"),
    "sync_batchnorm": _Unsupported((False,), "each process keeps its own statistics"),
}
_UNSUPPORTED_WITH_EM = {
    "accumulate_grad_batches": _Unsupported((1,), _NO_GRADIENTS),
    "gradient_clip_val": _Unsupported((0, 0.0), _NO_GRADIENTS),
}


def _is_among(value: Any, others: tuple[Any, ...]) -> bool:
    """Types count: to Lightning, 1 is one batch and 1.0 is all of them."""
    return any(type(value) is type(other) and value == other for other in others)


def _check_known(name: str) -> None:
    known = [*SUPPORTED, *WITHOUT_EFFECT, *IGNORED, *UNSUPPORTED]
    if name not in known:
        close = difflib.get_close_matches(str(name), known, 1)
        hint = f" Did you mean trainer.{close[0]}?" if close else ""
        raise InputError(f"there is no setting trainer.{name}.{hint}")


def _is_mixed_precision(name: str, value: Any) -> bool:
    return name == "precision" and str(value) in _MIXED_PRECISIONS


def check(options: Mapping[str, Any], method: str) -> None:
    """Refuse what would fail inside Lightning, or spoil the model. None is unset."""
    if options.get("max_epochs") is None:
        raise InputError(f"trainer.max_epochs must be {SUPPORTED['max_epochs'].description}.")
    unsupported = UNSUPPORTED | (_UNSUPPORTED_WITH_EM if method == "em" else {})
    for name, value in options.items():
        _check_known(name)
        if value is None:
            continue
        if _is_mixed_precision(name, value):
            warn(f"trainer.{name}={value} has no effect: a channel trains in its own precision.")
            continue
        if name in IGNORED and not _is_among(value, IGNORED[name].harmless):
            warn(f"trainer.{name}={value} has no effect: {IGNORED[name].reason}.")
        if name in unsupported and not _is_among(value, unsupported[name].harmless):
            raise InputError(f"trainer.{name}={value} {unsupported[name].reason}.")
        if name in SUPPORTED and not SUPPORTED[name].allows(value):
            raise InputError(
                f"trainer.{name} cannot be {value!r}. It must be {SUPPORTED[name].description}."
            )


def passed_on(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the checked options that Lightning needs to see."""
    return {
        name: value
        for name, value in options.items()
        if name in SUPPORTED and value is not None and not _is_mixed_precision(name, value)
    }
