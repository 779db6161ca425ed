"""The neighbouring clean symbols that most raise an error's rate, by a channel's parameters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from noisychannel.channels.channel import Channel
from noisychannel.channels.context import ContextChannel
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.exports.confusions import ranked_confusions
from noisychannel.kernels.actions import DELETE, INSERT, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY
from noisychannel.survey.segments import Confusion
from noisychannel.trellis.tables import as_probs

_ERRORS = 200  # The commonest so many are looked into,
_INSERTIONS = 30  # and of insertions, each of which takes a pass over all the windows.
_LISTED = 200
_LEAST_FACTOR = 1.5
_LEAST_COUNT = 2.0


class ContextEffect(NamedTuple):
    """An error beside one clean symbol. ``expected_count`` is ``rate`` times ``denominator``.

    Attributes:
        where: ``after`` or ``before`` the ``neighbour``; or ``at the start`` or ``at the end``.
        overall_rate: the error's rate in all contexts, which this one multiplies by ``factor``.
    """

    operation: str
    clean: str
    noisy: str
    where: str
    neighbour: str
    expected_count: float
    denominator: float
    rate: float
    overall_rate: float
    factor: float

    @property
    def gain(self) -> float:
        """The nats that a Poisson count gains from having a rate of its own in this context."""
        return float(self.expected_count * (np.log(self.factor) - 1 + 1 / self.factor))


class _Occasions(NamedTuple):
    """The windows, in each state, where one error can happen."""

    windows: Ints  # [row, offset]
    chances: Floats  # [row]
    errors: Floats  # [row], expected


class _TypicalErrors:
    def __init__(self, channel: ContextChannel) -> None:
        choices = channel.typical_choices()
        self._channel = channel
        self._window = channel.counted_window
        self._windows = self._window.in_each_state(choices.windows)
        self._actions = choices.expected_actions()
        # Each visit ends with one move. Each insertion brings another chance to insert.
        self._visits = self._actions.sum(axis=1) - self._actions[:, INSERT]

    def _occasions(self, error: Confusion) -> _Occasions:
        channel = self._channel
        clean = [error.clean] if error.operation != "swap" else channel.tokenizer.split(error.clean)
        possible = np.ones(len(self._windows), bool)
        for offset, number in enumerate(channel.clean_alphabet.ids(clean) if error.clean else []):
            possible &= self._windows[:, self._window.left + offset] == number
        windows = self._windows[possible]
        action = {"substitute": SUBSTITUTE, "insert": INSERT, "delete": DELETE, "swap": SWAP}
        errors = self._actions[possible, action[error.operation]]
        if error.operation in ("substitute", "insert"):
            symbols = channel.S if error.operation == "substitute" else channel.Q
            errors = (
                errors * as_probs(symbols(windows, channel.noisy_alphabet.ids([error.noisy])))[:, 0]
            )
        chances = self._actions.sum(axis=1) if error.operation == "insert" else self._visits
        return _Occasions(windows, chances[possible], errors)

    def effects(self, error: Confusion) -> Iterator[ContextEffect]:
        windows, chances, errors = self._occasions(error)
        if not errors.sum() > 0:
            return
        overall = float(errors.sum() / chances.sum())
        consumed = {"insert": 0, "swap": 2}.get(error.operation, 1)
        sides = (("after", "at the start", -1), ("before", "at the end", consumed))
        for beside, at_boundary, offset in sides:
            if not -self._window.left <= offset <= self._window.right:
                continue
            neighbours, groups = np.unique(
                windows[:, self._window.left + offset], return_inverse=True
            )
            counts = np.bincount(groups, errors)
            uses = np.bincount(groups, chances)
            is_raised = (counts >= _LEAST_COUNT) & (counts >= _LEAST_FACTOR * overall * uses)
            for at in np.flatnonzero(is_raised & (uses > 0)):
                is_boundary = neighbours[at] == BOUNDARY
                rate = float(counts[at] / uses[at])
                yield ContextEffect(
                    operation=error.operation,
                    clean=error.clean,
                    noisy=error.noisy,
                    where=at_boundary if is_boundary else beside,
                    neighbour="" if is_boundary else self._channel.clean_symbols[neighbours[at]],
                    expected_count=float(counts[at]),
                    denominator=float(uses[at]),
                    rate=rate,
                    overall_rate=overall,
                    factor=rate / overall,
                )


def has_contexts(channel: Channel) -> bool:
    return isinstance(channel, ContextChannel | CorrectingChannel)


@torch.no_grad()
def context_effects(channel: Channel) -> list[ContextEffect]:
    """Those that explain the most first. A network's are those of its tables."""
    if not has_contexts(channel) or not channel.typical_text.known:
        return []
    tables = channel.nearest_tables()
    assert isinstance(tables, ContextChannel)
    errors = ranked_confusions(tables)[:_ERRORS]
    insertions = [error for error in errors if error.operation == "insert"]
    others = [error for error in errors if error.operation != "insert"]
    typical = _TypicalErrors(tables)
    effects = [one for error in others + insertions[:_INSERTIONS] for one in typical.effects(error)]
    return sorted(effects, key=lambda effect: effect.gain, reverse=True)[:_LISTED]
