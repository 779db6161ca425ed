"""A channel in the forms that OpenFst, weighted-levenshtein and ocr-stringdist read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from noisychannel.channels.base import Channel
from noisychannel.channels.edit_costs import Costs, EditDistance, costs
from noisychannel.errors import InputError, warn
from noisychannel.kernels.compiler import Floats
from noisychannel.readers.symbol_names import escape

_IMPOSSIBLE_COST = 1000.0


def _symbols(channel: Channel) -> list[str]:
    return sorted({*channel.clean_symbols, *channel.noisy_symbols})


def openfst(channel: Channel) -> tuple[str, str]:
    """A one-state transducer from clean to noisy, and the symbol table for both of its sides."""
    symbols = _symbols(channel)
    table, names = costs(channel.as_markov(), symbols), list(map(escape, symbols))
    noisy = [at for at, symbol in enumerate(symbols) if symbol in channel.noisy_alphabet]
    arcs = [("<eps>", names[b], table.insertion[b]) for b in noisy]
    for a, symbol in enumerate(symbols):
        if symbol in channel.clean_alphabet:
            arcs += [(names[a], names[b], table.substitution[a, b]) for b in sorted({a, *noisy})]
            arcs.append((names[a], "<eps>", table.deletion[a]))
    lines = [
        f"0\t0\t{clean}\t{made}\t{cost + 0.0:.17g}\n"
        for clean, made, cost in arcs
        if cost < math.inf
    ]
    if channel.kind != "markov":
        warn(
            "this transducer is approximate: it is the nearest Markov channel. Train "
            "model=markov for an exact one."
        )
        names.append("<approximate>")  # The text format has no comments.
    return "".join(lines) + f"0\t{table.stop + 0.0:.17g}\n", "".join(
        f"{name}\t{at}\n" for at, name in enumerate(["<eps>", *names])
    )


def _edit_costs(channel: Channel, symbols: Sequence[str]) -> Costs:
    table = costs(EditDistance.of(channel), symbols)
    np.fill_diagonal(table.substitution, 0.0)
    return Costs._make([*(np.clip(part, 0.0, _IMPOSSIBLE_COST) for part in table[:3]), 0.0])


def weighted_levenshtein(channel: Channel) -> dict[str, Floats]:
    """Keywords for ``lev(clean, noisy, ...)``."""
    foreign = [symbol for symbol in _symbols(channel) if len(symbol) > 1 or not symbol.isascii()]
    if len(foreign) == len(_symbols(channel)):
        raise InputError(
            "weighted-levenshtein takes single ASCII characters, and this channel has none."
        )
    if foreign:
        warn(
            f"weighted-levenshtein takes single ASCII characters, so {len(foreign)} symbols such "
            f"as {foreign[0]!r} were left out."
        )
    table = _edit_costs(channel, [chr(code) for code in range(128)])
    return {
        "substitute_costs": table.substitution,
        "delete_costs": table.deletion,
        "insert_costs": table.insertion,
    }


def ocr_stringdist(channel: Channel) -> dict[str, Any]:
    """For ``WeightedLevenshtein.from_dict``. It edits noisy into clean, so edits are reversed."""
    symbols = [*_symbols(channel), "\0unseen", "\0other"]
    table, known = _edit_costs(channel, symbols), range(len(symbols) - 2)
    return {
        "substitution_costs": [
            {"from": symbols[b], "to": symbols[a], "cost": table.substitution[a, b]}
            for a in known
            for b in known
            if a != b
        ],
        "insertion_costs": {symbols[a]: table.deletion[a] for a in known},
        "deletion_costs": {symbols[b]: table.insertion[b] for b in known},
        "symmetric_substitution": False,
        "default_substitution_cost": table.substitution[-2, -1],
        "default_insertion_cost": table.deletion[-1],
        "default_deletion_cost": table.insertion[-1],
    }
