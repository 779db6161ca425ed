"""Shortens the start and the end of each Python process under ``make test``.

The Makefile puts this folder on ``PYTHONPATH``. The tests pass without it, more slowly.
"""

import atexit
import gc
import sys
import types

# Torch, Lightning and Numba make a million lasting objects. By default the collector walks them
# again and again while they load, and takes them apart one by one at exit.
gc.set_threshold(50_000, 20, 100)
atexit.register(gc.freeze)

# If SciPy is installed, as it is for hmmlearn, Lightning's torchmetrics imports most of it just to
# make sure of this one name. The library does not depend on SciPy.
sys.modules["scipy.signal"] = types.ModuleType("scipy.signal")
sys.modules["scipy.signal"].hamming = None
