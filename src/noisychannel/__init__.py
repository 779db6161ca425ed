"""Learn how strings get garbled from pairs of clean and noisy strings, and undo it."""

import importlib.util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from noisychannel._api import *  # noqa: F403
else:
    # Names are imported on first use, so that ``noisychannel --help`` does not wait for torch.
    # A type checker must not see this function, or it would accept any misspelt name.
    def __getattr__(name: str) -> object:
        submodule = f"{__name__}.{name}"
        if name.isidentifier() and importlib.util.find_spec(submodule):
            return importlib.import_module(submodule)
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        # Tools probe modules for names such as ``__wrapped__``, which is no reason to load torch.
        if name == "__all__" or not name.startswith("_"):
            api = importlib.import_module(f"{__name__}._api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "estimation", "trellis"]
