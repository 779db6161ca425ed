"""What training leaves alone in a Markov source: its states and transitions, and their ties.

These are the structure and the tied states of section 1 of Jelinek and Mercer's paper.
"""

import graphlib
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from noisychannel.errors import InputError, warn
from noisychannel.estimation.chain import NO_CLASS
from noisychannel.estimation.components import Tying
from noisychannel.estimation.gaussians import Gaussian
from noisychannel.kernels.compiler import Floats
from noisychannel.parameters import checked_distribution

NULL_OUTPUT = -1


class Transition(NamedTuple):
    """``output`` is a symbol, a ``Gaussian``, or None for a null transition."""

    source: Hashable
    output: str | Gaussian | None
    target: Hashable
    prob: float


class SourceStructure:
    """States, outputs and transitions, each numbered in the order of its first mention.

    Attributes:
        leaving: for each state, the transitions that start there.
        outputs: the distinct symbols, or the distinct Gaussians.
        source_of: the paper's L(t), ``[transition]``.
        target_of: R(t).
        output_of: A(t), or ``NULL_OUTPUT``.
        emitting: the transitions that are not null.
        null_layers: the others, grouped so that only earlier layers enter a transition's source.
    """

    def __init__(self, transitions: list[Transition], initial: Iterable[Hashable]) -> None:
        self.transitions = transitions
        self.leaving: dict[Hashable, list[int]] = {state: [] for state in initial}
        for number, transition in enumerate(transitions):
            self.leaving.setdefault(transition.source, []).append(number)
            self.leaving.setdefault(transition.target, [])
        self.states = list(self.leaving)
        state_ids = {state: number for number, state in enumerate(self.states)}
        self.source_of = np.array([state_ids[t.source] for t in transitions], np.int64)
        self.target_of = np.array([state_ids[t.target] for t in transitions], np.int64)

        self.outputs = list(dict.fromkeys(t.output for t in transitions if t.output is not None))
        output_ids: dict[str | Gaussian | None, int] = {None: NULL_OUTPUT}
        output_ids.update((output, number) for number, output in enumerate(self.outputs))
        self.output_of = np.array([output_ids[t.output] for t in transitions], np.int64)
        self.emitting = [at for at, t in enumerate(transitions) if t.output is not None]
        self.null_layers = self._null_layers()

    def checked_states(self, name: str, given: Iterable[Hashable]) -> list[Hashable]:
        """A caller's states as a list. ``name`` says whose they are, if they are refused."""
        # A string would be read as one state for each character.
        is_one_state = isinstance(given, str) and len(given) != 1 and given in self.leaving
        if is_one_state or not isinstance(given, Iterable):
            raise InputError(f"{name} must be a list of states, not {given!r}.")
        states = list(given)
        for state in states:
            if state not in self.leaving:
                raise InputError(f"{state!r} is not a state of the source.")
        return states

    def warn_of_lone_states(self, final: Collection[Hashable]) -> None:
        """A state that only ``initial`` names is most likely a misspelling of another."""
        joined = {state for t in self.transitions for state in (t.source, t.target)}
        for state in self.states:
            if state not in joined and state not in final:
                warn(f"the initial state {state!r} is in no transition, so it emits nothing.")

    def listed_probs(self, state: Hashable) -> Floats:
        """q_s as it was given, which must satisfy equation 1."""
        probs = (self.transitions[at].prob for at in self.leaving[state])
        return checked_distribution(f"state {state!r}", probs)

    def walk(
        self,
        state: Hashable,
        length: int,
        thresholds: Mapping[Hashable, Floats],
        generator: np.random.Generator,
    ) -> list[int]:
        """The outputs, by number, of a random path from ``state``: at most ``length`` of them.

        Args:
            thresholds: each state's cumulative probabilities, without the last, which is 1.
        """
        outputs: list[int] = []
        while len(outputs) < length and self.leaving[state]:
            chosen = thresholds[state].searchsorted(generator.random(), "right")
            taken = self.leaving[state][chosen]
            if self.transitions[taken].output is not None:
                outputs.append(self.output_of[taken])
            state = self.transitions[taken].target
        return outputs

    def _null_layers(self) -> list[list[int]]:
        """The null transitions that leave the paper's sets S_1, S_2, ..., after equation 15."""
        sorter = graphlib.TopologicalSorter[Hashable]()
        for transition in self.transitions:
            if transition.output is None:
                sorter.add(transition.target, transition.source)
        try:
            sorter.prepare()
        except graphlib.CycleError as error:
            _, cycle = error.args
            path = " -> ".join(repr(state) for state in cycle)
            raise InputError(f"null transitions form a cycle: {path}.") from error
        layers = []
        while sorter.is_active():
            states = sorter.get_ready()
            leaving = [at for state in states for at in self.leaving[state]]
            nulls = [at for at in leaving if self.transitions[at].output is None]
            if nulls:
                layers.append(nulls)
            sorter.done(*states)
        return layers


class TiedRows:
    """The distributions q_s as a table, with one row for each set of tied states.

    A state's transitions take the columns in the order in which they were listed.

    Attributes:
        row_of: for each state that has transitions.
        cell_of: each transition's place in the flattened table, ``[transition]``. Those that
            share a cell are one of the tied subsets of equation 16.
        is_cell: whether a transition has that place, ``[row, column]``.
        listed_probs: those of each row's first state, ``[row, column]``.
        is_fixed: ``[row]``.
    """

    def __init__(
        self, structure: SourceStructure, tied: list[list[Hashable]], fixed: list[Hashable]
    ) -> None:
        leaders = _leaders(structure, tied)
        leader_rows = {leader: row for row, leader in enumerate(dict.fromkeys(leaders.values()))}
        self.row_of = {state: leader_rows[leader] for state, leader in leaders.items()}

        columns = max(len(leaving) for leaving in structure.leaving.values())
        self.listed_probs = np.zeros((len(leader_rows), columns))
        self.is_cell = np.zeros((len(leader_rows), columns), bool)
        for leader, row in leader_rows.items():
            probs = structure.listed_probs(leader)
            self.listed_probs[row, : len(probs)] = probs
            self.is_cell[row, : len(probs)] = True

        self.cell_of = np.zeros(len(structure.transitions), np.int64)
        for state, row in self.row_of.items():
            for column, transition in enumerate(structure.leaving[state]):
                self.cell_of[transition] = row * columns + column

        self.is_fixed = np.zeros(len(leader_rows), bool)
        for state in fixed:
            if state in leaders:
                _check_fixed_keeps_its_probs(structure, state, leaders[state])
                self.is_fixed[self.row_of[state]] = True

    def tyings(self, given: Sequence[Mapping[Hashable, Hashable]]) -> list[Tying]:
        """The components to interpolate: each row alone, then a caller's classes of states."""
        tyings = [Tying("state", np.arange(len(self.is_fixed)))]
        for number, classes in enumerate(given, 1):
            tyings.append(self._tying(f"tying {number}", classes))
        return tyings

    def _tying(self, name: str, classes: Mapping[Hashable, Hashable]) -> Tying:
        class_ids = {label: at for at, label in enumerate(dict.fromkeys(classes.values()))}
        by_row = np.full(len(self.is_fixed), NO_CLASS)
        for state, label in classes.items():
            if state not in self.row_of:
                raise InputError(f"{state!r} is not a state with transitions.")
            row = self.row_of[state]
            if by_row[row] not in (NO_CLASS, class_ids[label]):
                raise InputError(
                    f"{name} puts {state!r} in another class than a state that is tied to it. "
                    "Give tied states one class."
                )
            by_row[row] = class_ids[label]
        return Tying(name, by_row)


def _leaders(structure: SourceStructure, tied: list[list[Hashable]]) -> dict[Hashable, Hashable]:
    """For each state that has transitions, the first-named state of those tied to it.

    Being tied is an equivalence relation, so groups that share a state become one.
    """
    partners: dict[Hashable, list[Hashable]] = {}
    for group in tied:
        sizes = {len(structure.leaving[state]) for state in group}
        if len(sizes) != 1 or 0 in sizes:
            raise InputError(f"the tied states {group} need equally many transitions, 1 or more.")
        first, *others = group
        partners.setdefault(first, []).extend(others)
        for state in others:
            partners.setdefault(state, []).append(first)

    leaders: dict[Hashable, Hashable] = {}
    for leader in partners:
        reached = [leader]
        while reached:
            state = reached.pop()
            if state not in leaders:
                leaders[state] = leader
                reached.extend(partners[state])
    with_transitions = [state for state, leaving in structure.leaving.items() if leaving]
    return {state: leaders.get(state, state) for state in with_transitions}


def _check_fixed_keeps_its_probs(
    structure: SourceStructure, state: Hashable, leader: Hashable
) -> None:
    if not np.allclose(structure.listed_probs(state), structure.listed_probs(leader), atol=0):
        raise InputError(
            f"{state!r} is fixed, but is tied to {leader!r}, whose probabilities differ. Give "
            f"them the same ones, or name {state!r} first in tied."
        )
