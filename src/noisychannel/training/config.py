"""Settings, composed by Hydra from ``conf/`` and checked."""

import copy
import difflib
import functools
import importlib.resources
import json
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, cast

from noisychannel.channels import kinds
from noisychannel.channels.channel import Channel
from noisychannel.channels.context import ContextChannel
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.errors import InputError
from noisychannel.training import trainer_settings

Settings = dict[str, Any]


class _Range(NamedTuple):
    kind: type
    low: float
    high: float = math.inf

    def allows(self, value: Any) -> bool:
        return type(value) in (self.kind, int) and self.low <= value <= self.high

    def __str__(self) -> str:
        what = "a whole number" if self.kind is int else "a number"
        if self.high > 1e9:
            return f"{what}, {self.low} or more"
        return f"{what}, from {self.low} to {self.high}"


_GROUPS = ("model", "method", "smoothing", "logger", "experiment")
_REQUIRED = ("model", "method", "smoothing", "trainer")
_NUMBERS = {
    "method.tolerance": _Range(float, 0, 1),
    "method.patience": _Range(int, 1),
    "method.learning_rate": _Range(float, 1e-12, 100),
    "method.decay": _Range(float, 1e-12, 1),
    "method.weight_decay": _Range(float, 0, 100),
    "method.epochs": _Range(int, 1),
    "method.table_epochs": _Range(int, 1),
    "method.batch_size": _Range(int, 1),
    "seed": _Range(int, 0, 2**62),
    "examples": _Range(int, 0),
    "validation": _Range(float, 0, 0.9),
}
# Settings that exist only with one choice of their group.
_GOES_WITH = {
    "smoothing.k": "smoothing=add_k",
    "model.G": "model=mstar",
    "model.by_length": "model=mstar",
    "model.left": "model=context",
    "model.right": "model=context",
    "model.memory": "model=context. The neural model always has memory",
    "model.size": "model=neural",
    "model.dropout": "model=neural",
    "method.epochs": "model=neural",
    "method.table_epochs": "model=neural",
    "method.weight_decay": "model=neural",
    "method.learning_rate": "method=gradient",
    "method.decay": "method=gradient. The neural model's rate falls over method.epochs",
    "method.batch_size": "method=gradient",
}
# A user's own channel has no file in conf/, so it borrows one that sets nothing but the name.
_BARE_MODEL = "model=markov"
_CORRECTION = "method=correction"
_UNPAIRED = "method=unpaired"


def _options(group: str) -> list[str]:
    folder = importlib.resources.files("noisychannel_conf") / group
    return sorted(file.name.removesuffix(".yaml") for file in folder.iterdir())


def compose(
    overrides: Iterable[str],
    init: Channel | None = None,
    given: type[Channel] | None = None,
    unpaired: bool = False,
) -> Settings:
    """The settings for overrides such as ``model=context`` and ``trainer.max_epochs=5``.

    Args:
        init: a channel to continue from. The model's settings are its own.
        given: the model to use unless the overrides choose one.
        unpaired: whether there will be only noisy strings.
    """
    given = given or (None if init is None else type(init))
    kind = None if given is None else given.kind
    overrides = [*([f"model={kind}"] if kind else []), *overrides]
    models = [text.removeprefix("model=") for text in overrides if text.startswith("model=")]
    own_kinds = {*kinds.registered(), kind} - {None, *_options("model")}
    is_own = bool(models) and models[-1] in own_kinds
    chosen = given if models[-1:] == [kind] else kinds.registered().get("".join(models[-1:]))
    overrides = _for_noisy_strings(overrides) if unpaired else _with_method_of(chosen, overrides)
    settings = _run_hydra([_prepared(override, own_kinds, is_own) for override in overrides])
    if is_own:
        settings["model"]["name"] = models[-1]
    if init is not None and isinstance(settings.get("model"), dict):
        _check_continues(settings["model"], overrides, init)
        settings["model"] = init.structure() | {"name": init.kind}
    return settings | ({"unpaired": True} if unpaired else {})


def _for_noisy_strings(overrides: list[str]) -> list[str]:
    methods = {text for text in overrides if text.startswith("method=")}
    if methods - {"method=em", _UNPAIRED}:
        raise InputError(
            f"--unpaired trains by EM, so leave out {max(methods - {'method=em', _UNPAIRED})}."
        )
    return [_UNPAIRED, *(text for text in overrides if text not in methods)]


def _with_method_of(channel_class: type[Channel] | None, overrides: list[str]) -> list[str]:
    """A channel that corrects tables has a method of its own, which no other can use."""
    if _UNPAIRED in overrides:
        raise InputError(f"{_UNPAIRED} is chosen by --unpaired.")
    if channel_class is None or not issubclass(channel_class, CorrectingChannel):
        if _CORRECTION in overrides:
            raise InputError(f"{_CORRECTION} goes with model=neural.")
        return overrides
    if "method=em" in overrides:
        raise InputError("a network cannot be trained by EM alone. Leave out method=em.")
    return [_CORRECTION, *(text for text in overrides if text != "method=gradient")]


def _prepared(override: str, own_kinds: set[str | None], is_own: bool) -> str:
    """An override as Hydra needs it."""
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise InputError(f"{override!r} is not an override such as model=context.")
    if key.lstrip("+").startswith("prior_weight"):
        raise InputError("the prior weight is not an override. Give it as --prior-weight W.")
    if key == "model" and value in own_kinds:
        return _BARE_MODEL
    if key in _GROUPS and value not in (*_options(key), "null"):
        raise InputError(f"{key} must be one of {', '.join(_options(key))}, not {value!r}.")
    # These take arguments that the defaults do not list.
    if key.startswith("trainer.") or (is_own and key.startswith("model.")):
        return f"++{override}"
    return override


def _run_hydra(overrides: list[str]) -> Settings:
    """Composing takes longer than a small fit, so results are kept, unless they interpolate."""
    if any("${" in override for override in overrides):
        return _composed.__wrapped__(tuple(overrides))
    return copy.deepcopy(_composed(tuple(overrides)))


@functools.lru_cache
def _composed(overrides: tuple[str, ...]) -> Settings:
    """Leaves any Hydra that the caller is running under as it was."""
    import hydra
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().hydra = None
    try:
        with hydra.initialize_config_module("noisychannel_conf", version_base="1.3"):
            composed = OmegaConf.to_container(hydra.compose("config", [*overrides]), resolve=True)
    except (hydra.errors.HydraException, OmegaConfBaseException) as error:
        raise InputError(_explained(str(error))) from error
    finally:
        GlobalHydra.instance().hydra = callers
    return cast(Settings, composed)


def _explained(message: str) -> str:
    unknown = re.match(r"Could not override '(.*?)'", message)
    if unknown is None:
        return f"cannot use the overrides: {message.splitlines()[0]}"
    name = unknown[1]
    if name in _GOES_WITH:
        return f"{name} goes with {_GOES_WITH[name]}."
    known = [*_GROUPS, *_NUMBERS, *_GOES_WITH, "fixed", "trainer.max_epochs"]
    close = difflib.get_close_matches(name, known, 1)
    hint = f" Did you mean {close[0]}?" if close else ""
    return f"there is no setting {name}.{hint}"


def _check_continues(model: Settings, overrides: Sequence[str], init: Channel) -> None:
    """Refuse a setting of the model that was asked for, and that ``init`` does not have."""
    if model["name"] != init.kind:
        raise InputError(
            f"the starting channel is model={init.kind}, so it cannot continue as {model['name']}."
        )
    named = {override.partition("=")[0].lstrip("+") for override in overrides}
    defaults = model
    if "experiment" in named and init.kind in _options("model"):
        defaults = _run_hydra([f"model={init.kind}"])["model"]
    structure = json.loads(json.dumps(init.structure(), default=repr)) | {"name": init.kind}
    if isinstance(init, ContextChannel):
        structure["memory"] = init.counted_window.memory  # Its files name it only if it is on.
    for key, value in model.items():
        asked_for = f"model.{key}" in named or value != defaults.get(key)
        if asked_for and value != structure.get(key):
            raise InputError(
                f"the starting channel has model.{key}={structure.get(key)}, so it cannot continue "
                f"with model.{key}={value}. Train a new one, with the old as an outside component."
            )


def check(settings: Settings) -> None:
    for group in _REQUIRED:
        if not isinstance(settings.get(group), dict):
            raise InputError(f"{group} must be chosen.")
    for name, allowed in _NUMBERS.items():
        group, _, key = name.rpartition(".")
        values = settings[group] if group else settings
        if key not in values or (name == "validation" and values[key] == "auto"):
            continue
        if not allowed.allows(values[key]):
            raise InputError(f"{name} must be {allowed}, not {values[key]!r}.")
    trainer_settings.check(settings["trainer"], settings["method"]["name"])
    if (settings["trainer"].get("min_epochs") or 0) > settings["method"].get("epochs", math.inf):
        raise InputError(
            "trainer.min_epochs is above method.epochs, after which nothing is learned."
        )
    fixed = settings["fixed"]
    if not isinstance(fixed, str | list | tuple) or not {str(name) for name in fixed} <= set("GQS"):
        raise InputError(f"fixed must be some of G, Q and S, such as [G,Q], not {fixed!r}.")
