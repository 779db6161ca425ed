"""Every call that release 1 accepted still binds. ``signatures.json`` is recorded from it."""

import inspect
import json
import operator

import pytest
from release_records import HERE, given_mstar

import noisychannel as nc

TABLE = json.loads((HERE / "signatures.json").read_text("utf-8"))
SIGNATURES = TABLE["signatures"]
# In the table, these stand for the defaults that have no literal.
NAMED_DEFAULTS = {"LOG": nc.trellis.LOG}
SOME_DEFAULT = "..."


def parameters_of(name):
    if name == "G.probs":
        return inspect.signature(given_mstar().G.probs).parameters
    found = inspect.signature(operator.attrgetter(name)(nc)).parameters
    return {key: parameter for key, parameter in found.items() if key != "self"}


def names_in(signature):
    return [part.partition("=")[0] for part in signature.split(", ") if part]


def defaults_in(signature):
    return dict(part.split("=") for part in signature.split(", ") if "=" in part)


@pytest.mark.parametrize("module", ["", "trellis", "estimation"])
def test_every_name_is_still_exported(module):
    namespace = getattr(nc, module) if module else nc
    for name in TABLE["names"][module].split():
        assert name in namespace.__all__
        assert hasattr(namespace, name)


@pytest.mark.parametrize("name", SIGNATURES)
def test_parameters_keep_their_names_positions_and_defaults(name):
    now = parameters_of(name)
    by_position = [key for key, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    by_name = {key for key, p in now.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    required = {key for key in by_name if now[key].default is inspect.Parameter.empty}

    were_positional = names_in(SIGNATURES[name].partition("*")[0])
    were_named = set(names_in(SIGNATURES[name])) - {"*"}
    defaults = defaults_in(SIGNATURES[name])

    assert by_position[: len(were_positional)] == were_positional
    assert were_named <= by_name
    assert required <= were_named - set(defaults)
    for key, default in defaults.items():
        if default in NAMED_DEFAULTS:
            assert now[key].default is NAMED_DEFAULTS[default]
        elif default != SOME_DEFAULT:
            assert repr(now[key].default) == default


def test_errors_and_warnings_keep_their_base_classes():
    assert issubclass(nc.InputError, ValueError)
    assert issubclass(nc.InputWarning, UserWarning)
