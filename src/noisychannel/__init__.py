"""Learn how strings get garbled from pairs of clean and noisy strings, and undo it."""

import importlib.util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from noisychannel._api import *  # noqa: F403

# Names are imported on first use, so that ``noisychannel --help`` does not wait for torch.
if not TYPE_CHECKING:

    def __getattr__(name):
        if name.isidentifier() and importlib.util.find_spec(f"{__name__}.{name}"):
            return importlib.import_module(f"{__name__}.{name}")
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name[0].isalpha() or name == "__all__":
            api = importlib.import_module(f"{__name__}._api")
            if name in ("__all__", *api.__all__):
                return getattr(api, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return [*__getattr__("__all__"), "estimation", "trellis"]
