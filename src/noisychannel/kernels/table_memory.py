"""How the trellis kernels' tables lie in memory."""

import itertools

import numpy as np

from noisychannel.kernels.groups import Index, Tables


def zero_tables(like: Tables) -> Tables:
    """In one block, for which NumPy asks the system for large pages if it is a few megabytes."""
    bounds = [0, *itertools.accumulate(table.size for table in like)]
    block = np.zeros(bounds[-1])
    return Tables._make(
        block[start:stop].reshape(table.shape)
        for table, (start, stop) in zip(like, itertools.pairwise(bounds), strict=True)
    )


def _regrouped(tables: Tables, index: Index, run: tuple[int, int]) -> Tables:
    """The tables that have columns with each ``run`` of entries transposed, in the same shapes."""
    if index.states == 1 or not tables.substitution.size:
        return tables
    with_columns = ("substitution", "insertion", *(["swap"] if index.own_rows else []))
    regrouped = zero_tables(tables)
    for name, old, new in zip(Tables._fields, tables, regrouped, strict=True):
        if name in with_columns:
            new.reshape(-1, *reversed(run))[:] = old.reshape(-1, *run).swapaxes(1, 2)
        else:
            new[:] = old
    return regrouped


def states_last(tables: Tables, index: Index) -> Tables:
    """From ``[window, state, column]`` to ``[window, column, state]``, for ``quartets``."""
    return _regrouped(tables, index, (index.states, tables.substitution.shape[1]))


def columns_last(tables: Tables, index: Index) -> Tables:
    """The way back from ``states_last``."""
    return _regrouped(tables, index, (tables.substitution.shape[1], index.states))
