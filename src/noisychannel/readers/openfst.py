"""Acceptors in OpenFst's text format.

Each line is an arc or a final state, and the first state that is named is the start::

    state    next state    label    [the label again]    [-ln p]
    state    [-ln p]
"""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from noisychannel.atomic import PathLike
from noisychannel.errors import InputError, warn
from noisychannel.kernels.automata import EPSILON
from noisychannel.readers.binary_models import refuse_binary_model
from noisychannel.readers.delimited import Row
from noisychannel.readers.fields import read_weight, spaced_rows
from noisychannel.readers.lines import TextFile
from noisychannel.readers.symbol_names import number_names
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.automaton_parts import Arcs, States

_EPSILON_NAME = "<eps>"
_EPSILON_NAMES = (_EPSILON_NAME, "<epsilon>")
_EPSILON_LABEL = "0"
# Other tools' names for no symbol, such as ``<blank>``, ``EPS``, ``ε`` and HFST's ``@0@``.
_LIKE_EPSILON = re.compile(r"[\W_]*(?:eps|epsilon)[\W_]*|<(?:blank|blk|e)>|[εϵ]|@0@", re.IGNORECASE)
_TABLE_EXTENSIONS = (".syms", ".isyms")


def _is_arc(row: Row) -> bool:
    return len(row.cells) > 2


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _arcs_have_two_labels(rows: Sequence[Row]) -> bool:
    """Whether the file is written as a transducer. A fourth field may be a label or a weight."""
    after_states = [row.cells[2:] for row in rows if _is_arc(row)]
    if any(len(fields) == 1 for fields in after_states):
        return False
    if any(len(fields) == 3 for fields in after_states):
        return True
    if any(first == second and not _is_number(second) for first, second, *_ in after_states):
        return True
    return all(first == second for first, second, *_ in after_states)


class _Acceptor:
    """The lines of a file, with the states numbered in the order in which they appear.

    ``origins``, ``labels``, ``targets`` and ``log_probs`` are each ``[arc]``.
    """

    def __init__(self, file: TextFile, rows: Sequence[Row]) -> None:
        self._file = file
        self._labels_per_arc = 2 if _arcs_have_two_labels(rows) else 1
        self.states: dict[str, int] = {}
        self.final_log_probs: dict[int, float] = {}
        self.origins: list[int] = []
        self.labels: list[str] = []
        self.targets: list[int] = []
        self.log_probs: list[float] = []
        for row in rows:
            if _is_arc(row):
                self._add_arc(row)
            else:
                self._add_final(row)

    def _add_arc(self, row: Row) -> None:
        origin, target, *rest = row.cells
        labels = rest[: self._labels_per_arc]
        weight = rest[self._labels_per_arc :]
        self.origins.append(self._state(row.line, origin))
        self.targets.append(self._state(row.line, target))
        if len(weight) > 1:
            raise self._not_openfst(row.line)
        if len(set(labels)) > 1:
            raise self._file.error(
                row.line, "the arc's two labels differ, and a source must be an acceptor."
            )
        self.labels.append(labels[0])
        self.log_probs.append(self._log_prob(row.line, weight))

    def _add_final(self, row: Row) -> None:
        name, *weight = row.cells
        state = self._state(row.line, name)
        self.final_log_probs[state] = self._log_prob(row.line, weight)

    def _state(self, line: int, name: str) -> int:
        """The state's number, which is the next one if the name is new."""
        if not name.isdigit():
            raise self._not_openfst(line)
        return self.states.setdefault(name, len(self.states))

    def _log_prob(self, line: int, weight: Sequence[str]) -> float:
        """From the line's one weight, or from none."""
        if not weight:
            return 0.0
        return read_weight(self._file, line, weight[0], nats_per_unit=-1.0)

    def _not_openfst(self, line: int) -> InputError:
        # This format is the last resort, so the file may be meant as any other.
        return self._file.error(
            line,
            "expected a model from train-lm, an ARPA file, or OpenFst text: state, next state, "
            "symbol, weight.",
        )


def _table_beside(path: str) -> str | None:
    stem, _ = os.path.splitext(path.removesuffix(".gz").removesuffix(".txt"))
    for extension in _TABLE_EXTENSIONS:
        if os.path.isfile(stem + extension):
            return stem + extension
    return None


def _read_symbol_table(table: TextFile) -> dict[str, str]:
    """The number of each name."""
    refuse_binary_model(table)
    numbers = {}
    for line, fields in spaced_rows(table):
        name, *rest = fields
        if len(rest) != 1 or not rest[0].isdigit():
            raise table.error(line, "expected a symbol and its number.")
        numbers[name] = rest[0]
    return numbers


def _names_of_zero(table: TextFile) -> set[str]:
    """All that named labels need of a table, so nothing else in it can be a fault."""
    try:
        refuse_binary_model(table)
        return {name for _, (name, *rest) in spaced_rows(table) if rest == [_EPSILON_LABEL]}
    except InputError as error:
        warn(f"the labels are names, so they were read without the symbol table: {error}")
        return set()


def _numbered_names(file: TextFile, labels: list[str], table: Mapping[str, str]) -> list[str]:
    """Labels that are all digits may be the table's numbers, or its names."""
    name_of = {number: name for name, number in table.items()}
    used = set(labels)
    are_names = used <= table.keys()
    if used <= name_of.keys():
        in_doubt = sorted(label for label in used if are_names and name_of[label] != label)
        if in_doubt:
            label = in_doubt[0]
            raise file.error(
                None,
                f"by its symbol table, the label {label} could be the symbol {label} or the number "
                f"of {name_of[label]!r:.30}. Spell the digits that are symbols as <U+0030> to "
                "<U+0039>: in the table if the labels are numbers, and otherwise on the arcs.",
            )
        return [name_of[label] for label in labels]
    if are_names:
        return labels
    raise file.error(
        None,
        "its labels are all numbers. Put a symbol table that lists them beside it, with the "
        "extension .syms.",
    )


def _label_names(file: TextFile, labels: list[str], symbols: PathLike | None) -> list[str]:
    """The labels as names. Whatever name the symbol table gives to 0 is empty."""
    path = symbols or _table_beside(file.path)
    table = TextFile(path, file.encoding) if path else None
    if all(label.isdigit() for label in labels):
        numbers = _read_symbol_table(table) if table else {}
        labels = _numbered_names(file, labels, numbers)
        empty = {name for name in set(labels) if numbers[name] == _EPSILON_LABEL}
    else:
        empty = _names_of_zero(table).intersection(labels) if table else set()
    for name in sorted(empty):
        if not _LIKE_EPSILON.fullmatch(name):
            warn(
                f"{path} gives {name!r:.30} the number 0, so its arcs are empty. If it is a "
                f"symbol, number it from 1, and otherwise call it {_EPSILON_NAME}."
            )
    return [_EPSILON_NAME if name in empty else name for name in labels]


def read_openfst(file: TextFile, rows: Iterable[Row], symbols: PathLike | None) -> Automaton:
    """The automaton in all the rows of ``file``.

    Args:
        symbols: the symbol table; by default, one that lies beside the file.
    """
    acceptor = _Acceptor(file, list(rows))
    if not acceptor.final_log_probs:
        raise file.error(None, "the automaton has no final state, so it produces nothing.")
    names = _label_names(file, acceptor.labels, symbols)
    alphabet, ids = number_names(names, reserved=dict.fromkeys(_EPSILON_NAMES, EPSILON))
    arcs = Arcs(
        source=np.array(acceptor.origins, int),
        symbol=np.array([ids[name] for name in names], int),
        target=np.array(acceptor.targets, int),
        log_prob=np.array(acceptor.log_probs),
    )
    final = np.full(len(acceptor.states), -math.inf)
    for state, log_prob in acceptor.final_log_probs.items():
        final[state] = log_prob
    return Automaton(alphabet.symbols, arcs, States.plain(final), start=0)
