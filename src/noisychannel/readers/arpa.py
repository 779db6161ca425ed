r"""Back-off n-grams in the ARPA format.

After ``\data\``, a section ``\N-grams:`` has a line for each n-gram of N symbols::

    log10 Pr[last symbol | the others]    the symbols    [log10 back-off weight]

An n-gram that is not listed has its history's back-off weight, times its probability after that
history without the oldest symbol.
"""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from noisychannel.estimation.tally import Tally
from noisychannel.kernels.keys import BOUNDARY
from noisychannel.readers.delimited import Row
from noisychannel.readers.fields import read_weight
from noisychannel.readers.lines import TextFile
from noisychannel.readers.symbol_names import number_names
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.ngram import FORGOTTEN, from_contexts

_Gram = tuple[str, ...]  # The names of its symbols, oldest first.

_START_NAME = "<s>"
_END_NAME = "</s>"
_SECTION = re.compile(r"\\(?P<order>[1-9][0-9]?)-grams:")
_LN_10 = math.log(10)


class _Listing(NamedTuple):
    """The natural logarithms that a file lists. Both have every n-gram, in the file's order."""

    log_probs: dict[_Gram, float]
    log_backoffs: dict[_Gram, float]


def is_arpa(first_rows: Sequence[Row]) -> bool:
    return any(row.cells == ["\\data\\"] for row in first_rows)


def _add_gram(listing: _Listing, file: TextFile, row: Row, order: int) -> None:
    written_prob, *rest = row.cells
    gram = tuple(rest[:order])
    written_backoff = rest[order:]
    if len(gram) < order or len(written_backoff) > 1:
        raise file.error(
            row.line, f"expected a log-probability, {order} symbols and an optional backoff."
        )
    log_prob = read_weight(file, row.line, written_prob, _LN_10)
    listing.log_probs[gram] = min(log_prob, 0.0)  # Rounding can leave a certainty above 1.
    if written_backoff:
        listing.log_backoffs[gram] = read_weight(file, row.line, written_backoff[0], _LN_10)
    else:
        listing.log_backoffs[gram] = 0.0


def _read_listing(file: TextFile, rows: Iterable[Row]) -> _Listing:
    listing = _Listing(log_probs={}, log_backoffs={})
    order = None  # Until the first section, the lines only count the n-grams.
    for row in rows:
        if row.cells == ["\\end\\"]:
            return listing
        section = _SECTION.fullmatch(row.cells[0])
        if section:
            order = int(section["order"])
        elif order is not None:
            _add_gram(listing, file, row, order)
    raise file.error(None, "the ARPA file has no \\end\\, so it may be cut short.")


def _number_histories(grams: Mapping[_Gram, float], width: int) -> dict[_Gram, int]:
    """A state for each history of up to ``width`` symbols, with 0 for the empty one.

    The histories are the listed n-grams and their prefixes, except those that have ended.
    """
    listed = (gram for gram in grams if len(gram) <= width)
    prefixes = (gram[:size] for gram in grams for size in range(len(gram)))
    distinct = dict.fromkeys(itertools.chain([()], listed, prefixes))
    histories = [history for history in distinct if _END_NAME not in history]
    return {history: state for state, history in enumerate(histories)}


def _padded_ids(history: _Gram, ids: Mapping[str, int], width: int) -> list[int]:
    """A history as ``from_contexts`` takes it, ``[position]``."""
    return [FORGOTTEN] * (width - len(history)) + [ids[name] for name in history]


def _listed_events(
    log_probs: Mapping[_Gram, float], states: Mapping[_Gram, int], ids: Mapping[str, int]
) -> Tally:
    """The log-probabilities by (state, next symbol). Nothing emits the start or follows the end."""
    keys = []
    values = []
    for gram, log_prob in log_probs.items():
        history = gram[:-1]
        name = gram[-1]
        if name != _START_NAME and history in states:
            keys.append((states[history], ids[name]))
            values.append(log_prob)
    return Tally(np.array(keys, np.int32), np.array(values))


def read_arpa(file: TextFile, rows: Iterable[Row]) -> Automaton:
    """The automaton with a state for each history, from all the rows of ``file``."""
    log_probs, log_backoffs = _read_listing(file, rows)
    if (_END_NAME,) not in log_probs:
        raise file.error(None, "the ARPA file has no </s>, so no string can end.")
    names = itertools.chain.from_iterable(log_probs)
    alphabet, ids = number_names(names, reserved={_START_NAME: BOUNDARY, _END_NAME: BOUNDARY})

    width = max(map(len, log_probs)) - 1
    states = _number_histories(log_probs, width)
    padded = [_padded_ids(history, ids, width) for history in states]
    contexts = np.array(padded, np.int32).reshape(len(states), width)
    if len(np.unique(contexts, axis=0)) < len(contexts):
        raise file.error(None, "it has two names for one symbol.")

    log_backoff = np.array([log_backoffs.get(history, 0.0) for history in states])
    events = _listed_events(log_probs, states, ids)
    first_history = (_START_NAME,) if width else ()
    start = np.array(_padded_ids(first_history, ids, width), np.int32)
    return from_contexts(alphabet.symbols, contexts, log_backoff, events, start, None)
