"""Settings, composed by Hydra from ``conf/`` and checked."""

import difflib
import math
import re
from collections.abc import Iterable
from typing import Any, cast

from noisychannel.errors import InputError

Settings = dict[str, Any]

_GROUPS = ("model", "method", "smoothing", "logger", "experiment")
_NUMBERS: dict[str, tuple[type, float, float]] = {
    "method.tolerance": (float, 0, 1),
    "method.patience": (int, 1, math.inf),
    "method.learning_rate": (float, 1e-12, 100),
    "method.decay": (float, 1e-12, 1),
    "method.batch_size": (int, 1, math.inf),
    "trainer.max_epochs": (int, 0, math.inf),
    "seed": (int, 0, 2**62),
    "examples": (int, 0, math.inf),
    "validation": (float, 0, 0.9),
}


def _options(group: str) -> list[str]:
    import importlib.resources

    folder = importlib.resources.files("noisychannel_conf") / group
    return sorted(file.name.removesuffix(".yaml") for file in folder.iterdir())


def compose(overrides: Iterable[str]) -> Settings:
    """The settings for overrides such as ``model=context`` and ``trainer.max_epochs=5``."""
    import hydra
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    prepared = []
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals and not key.startswith("~"):
            raise InputError(f"{override!r} is not an override such as model=context.")
        if key in _GROUPS and value not in (*_options(key), "null"):
            raise InputError(f"{key} must be one of {', '.join(_options(key))}, not {value!r}.")
        # The Trainer has more arguments than are worth listing in the defaults.
        prepared.append(f"++{override}" if key.startswith("trainer.") else override)
    shared = GlobalHydra.instance()
    callers, shared.hydra = shared.hydra, None
    try:
        with hydra.initialize_config_module("noisychannel_conf", version_base="1.3"):
            composed = OmegaConf.to_container(hydra.compose("config", prepared), resolve=True)
    except (hydra.errors.HydraException, OmegaConfBaseException) as error:
        raise InputError(_explained(str(error))) from error
    finally:
        GlobalHydra.instance().hydra = callers
    return cast(Settings, composed)


def _explained(message: str) -> str:
    if not (unknown := re.match(r"Could not override '(.*?)'", message)):
        return f"cannot use the overrides: {message.splitlines()[0]}"
    needs = {
        "smoothing.k": "smoothing=add_k",
        "model.G": "model=mstar",
        "model.by_length": "model=mstar",
    }
    needs |= dict.fromkeys(("model.left", "model.right"), "model=context")
    needs |= {
        f"method.{key}": "method=gradient" for key in ("learning_rate", "decay", "batch_size")
    }
    if unknown[1] in needs:
        return f"{unknown[1]} goes with {needs[unknown[1]]}."
    close = difflib.get_close_matches(unknown[1], [*_GROUPS, *_NUMBERS, *needs, "fixed"], 1)
    return f"there is no setting {unknown[1]}." + "".join(
        f" Did you mean {name}?" for name in close
    )


def check(settings: Settings) -> None:
    for group in (*_GROUPS[:3], "trainer"):
        if not isinstance(settings.get(group), dict):
            raise InputError(f"{group} must be chosen.")
    for name, (kind, low, high) in _NUMBERS.items():
        group, _, key = name.rpartition(".")
        value = (settings[group] if group else settings).get(key, low)
        if (name, value) != ("validation", "auto") and not (
            type(value) in (kind, int) and low <= value <= high
        ):
            what = "a whole number" if kind is int else "a number"
            span = f"{low} or more" if high > 1e9 else f"from {low} to {high}"
            raise InputError(f"{name} must be {what}, {span}, not {value!r}.")
    fixed = settings["fixed"]
    if not isinstance(fixed, str | list | tuple) or not set(map(str, fixed)) <= set("GQS"):
        raise InputError(f"fixed must be some of G, Q and S, such as [G,Q], not {fixed!r}.")
