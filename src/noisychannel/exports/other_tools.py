"""A channel in the forms that OpenFst, weighted-levenshtein and ocr-stringdist read."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from noisychannel.channels.channel import Channel
from noisychannel.channels.edit_costs import Costs, EditDistance, costs
from noisychannel.channels.markov import MarkovChannel
from noisychannel.errors import InputError, warn
from noisychannel.kernels.compiler import Floats
from noisychannel.readers.symbol_names import escape

_IMPOSSIBLE_COST = 1000.0
_EPSILON = "<eps>"
_ASCII = 128


class _Arc(NamedTuple):
    clean: str
    noisy: str
    cost: float


def _symbols(channel: Channel) -> list[str]:
    return sorted({*channel.clean_symbols, *channel.noisy_symbols})


def _arcs(channel: Channel, symbols: list[str], table: Costs) -> Iterator[_Arc]:
    names = [escape(symbol) for symbol in symbols]
    emitted = [at for at, symbol in enumerate(symbols) if symbol in channel.noisy_alphabet]
    for noisy in emitted:
        yield _Arc(_EPSILON, names[noisy], table.insertion[noisy])
    for clean, symbol in enumerate(symbols):
        if symbol in channel.clean_alphabet:
            for noisy in sorted({clean, *emitted}):
                yield _Arc(names[clean], names[noisy], table.substitution[clean, noisy])
            yield _Arc(names[clean], _EPSILON, table.deletion[clean])


def _weight(cost: float) -> str:
    return f"{cost + 0.0:.17g}"  # Adding 0 turns -0 into 0.


def openfst(channel: Channel) -> tuple[str, str]:
    """A one-state transducer from clean to noisy, and the symbol table for both of its sides."""
    symbols = _symbols(channel)
    table = costs(channel, symbols)
    lines = [
        f"0\t0\t{arc.clean}\t{arc.noisy}\t{_weight(arc.cost)}\n"
        for arc in _arcs(channel, symbols, table)
        if arc.cost < math.inf
    ]
    lines.append(f"0\t{_weight(table.stop)}\n")
    names = [_EPSILON, *(escape(symbol) for symbol in symbols)]
    if not isinstance(channel, MarkovChannel):
        warn(
            "this transducer is approximate: it is the nearest Markov channel. Train "
            "model=markov for an exact one."
        )
        names.append("<approximate>")  # The text format has no comments.
    return "".join(lines), "".join(f"{name}\t{number}\n" for number, name in enumerate(names))


def _require_characters(channel: Channel, tool: str) -> None:
    if channel.tokenizer.tokens or any(len(symbol) > 1 for symbol in _symbols(channel)):
        raise InputError(
            f"{tool} compares characters, and this is a channel of tokens, so its distances would "
            "be wrong. Use --format openfst, or a table such as csv."
        )


def _edit_costs(channel: Channel, symbols: Sequence[str]) -> Costs:
    """The generalised Levenshtein costs, finite, and with a match at 0 as these tools force."""
    table = costs(EditDistance.of(channel), symbols)
    np.fill_diagonal(table.substitution, 0.0)
    return Costs(
        substitution=table.substitution.clip(0.0, _IMPOSSIBLE_COST),
        deletion=table.deletion.clip(0.0, _IMPOSSIBLE_COST),
        insertion=table.insertion.clip(0.0, _IMPOSSIBLE_COST),
        stop=0.0,
    )


def weighted_levenshtein(channel: Channel) -> dict[str, Floats]:
    """Keywords for ``lev(clean, noisy, ...)``."""
    _require_characters(channel, "weighted-levenshtein")
    symbols = _symbols(channel)
    foreign = [symbol for symbol in symbols if not symbol.isascii()]
    if len(foreign) == len(symbols):
        raise InputError(
            "weighted-levenshtein takes single ASCII characters, and this channel has none."
        )
    if foreign:
        warn(
            f"weighted-levenshtein takes single ASCII characters, so {len(foreign)} symbols such "
            f"as {foreign[0]!r} were left out."
        )
    table = _edit_costs(channel, [chr(code) for code in range(_ASCII)])
    return {
        "substitute_costs": table.substitution,
        "delete_costs": table.deletion,
        "insert_costs": table.insertion,
    }


def ocr_stringdist(channel: Channel) -> dict[str, Any]:
    """For ``WeightedLevenshtein.from_dict``. It edits noisy into clean, so edits are reversed."""
    _require_characters(channel, "ocr-stringdist")
    known = dict(enumerate(_symbols(channel)))
    # Two different unseen symbols give the default costs.
    unseen = len(known)
    other = len(known) + 1
    table = _edit_costs(channel, [*known.values(), "\0unseen", "\0other"])
    return {
        "substitution_costs": [
            {"from": known[noisy], "to": known[clean], "cost": table.substitution[clean, noisy]}
            for clean in known
            for noisy in known
            if clean != noisy
        ],
        "insertion_costs": {symbol: table.deletion[at] for at, symbol in known.items()},
        "deletion_costs": {symbol: table.insertion[at] for at, symbol in known.items()},
        "symmetric_substitution": False,
        "default_substitution_cost": table.substitution[unseen, other],
        "default_insertion_cost": table.deletion[other],
        "default_deletion_cost": table.insertion[other],
    }
