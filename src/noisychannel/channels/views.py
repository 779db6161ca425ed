"""The tyings of the context channel: ways to look at a window that hide some of it."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Alphabet
from noisychannel.channels.counts import Window
from noisychannel.channels.layout import by_symbol
from noisychannel.channels.smoothing import Smoothing
from noisychannel.estimation.chain import NO_CLASS
from noisychannel.estimation.components import Fixed, Tying
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN, number_rows
from noisychannel.kernels.states import STATES

HIDDEN = -3  # What a view shows of a symbol that it ignores.


def view_size(window: Window, alphabet: Alphabet) -> int:
    """How many values a view tells apart: the symbols, and with memory at least the states."""
    return max(len(alphabet), STATES) if window.memory else len(alphabet)


class View(NamedTuple):
    """One level of the chain: windows that look the same through it share a distribution.

    Attributes:
        shown: ``[offset, symbol + 2]``, what is seen of a symbol, ``BOUNDARY`` and ``UNSEEN``.
        given: ``[symbol, outcome]``, for a level that is not counted. It shows only the centre.
        centre: the offset of the current symbol.
    """

    name: str
    shown: Ints
    centre: int
    given: Floats | None = None

    def _keys(self, level: int, windows: Ints) -> Ints:
        seen = self.shown[np.arange(windows.shape[1]), windows]
        return np.column_stack([np.full(len(windows), level, np.int32), seen])

    def as_component(self, level: int, windows: Ints) -> tuple[Tying | Fixed, Ints]:
        """For interpolating rows that are ``windows``; and the key of each of its classes."""
        if self.given is None:
            classes, keys = number_rows(self._keys(level, windows))
            return Tying(self.name, classes), keys
        centres = windows[:, self.centre]
        classes = np.where(centres < 0, NO_CLASS, centres)
        each_symbol = np.arange(len(self.given))[:, None].repeat(windows.shape[1], axis=1)
        return Fixed(self.name, self.given, classes), self._keys(level, each_symbol)


class Viewer(NamedTuple):
    """Makes the views of one channel. Offsets count from the current symbol."""

    window: Window
    alphabet: Alphabet

    def _showing(self, name: str, by_offset: dict[int, Ints]) -> View:
        size = view_size(self.window, self.alphabet)
        shown = np.full((self.window.width, size + 2), HIDDEN, np.int32)
        known = len(self.alphabet)
        looks_like = [*range(known), *[UNSEEN] * (size - known), BOUNDARY, UNSEEN]
        for offset, seen in by_offset.items():
            shown[self.window.left + offset] = seen[looks_like]
        return View(name, shown, self.window.left)

    def with_state(self, view: View) -> View:
        """The same, but showing the state too."""
        shown = view.shown.copy()
        shown[-1, :STATES] = np.arange(STATES)
        return view._replace(name=f"{view.name}, state", shown=shown)

    def _itself(self) -> Ints:
        return by_symbol(np.arange(len(self.alphabet)), boundary=BOUNDARY, unseen=UNSEEN)

    def symbols(self, name: str, offsets: Iterable[int]) -> View:
        return self._showing(name, dict.fromkeys(offsets, self._itself()))

    def given(self, name: str, probs: Floats) -> View:
        """An outside distribution for each clean symbol, ``[symbol + 1, outcome]``."""
        return self.symbols(name, [0])._replace(given=probs[: len(self.alphabet)])

    def symbol_or_end(self, name: str) -> View:
        """Shows only whether the string has ended."""
        alike = by_symbol(np.zeros(len(self.alphabet), np.int32), boundary=BOUNDARY, unseen=0)
        return self._showing(name, {0: alike})

    def shrinking(self) -> list[View]:
        """The window, then narrower ones that stay balanced, down to the current symbol.

        Each side is at most one symbol shorter than the other side, or than its own full length.
        Of two that are equally wide, the one that sees further to the right comes first.
        """
        left, right, _ = self.window
        spans = [
            Window(before, after)
            for before, after in itertools.product(range(left + 1), range(right + 1))
            if after >= min(before, right) - 1 and before >= min(after, left) - 1
        ]
        spans.sort(key=lambda span: (span.width, span.right), reverse=True)
        return [
            self.symbols(f"symbols {-before} to {after}", range(-before, after + 1))
            for before, after, _ in spans
        ]

    def chain(self, smoothing: Smoothing) -> list[View]:
        """The counted levels: the window shrinking, any classes, then each neighbour alone."""
        *wider, centre = self.shrinking()
        if smoothing.method == "add_k":
            return wider[:1]  # The whole window alone.
        if smoothing.method == "none":
            return [*wider, centre]
        neighbours = [1, -1] if self.window.left else [1]
        alone = [self.symbols(f"symbol {offset}", [offset]) for offset in neighbours]
        if not smoothing.classes:
            return [*wider, centre, *alone]
        ids = smoothing.class_ids(self.alphabet)
        classes = by_symbol(ids[: len(self.alphabet)], boundary=BOUNDARY, unseen=ids[UNSEEN])
        beside = dict.fromkeys(neighbours, classes)
        return [
            *wider,
            self._showing("symbol between classes", {**beside, 0: self._itself()}),
            centre,
            self._showing("classes", {**beside, 0: classes}),
            self._showing("class", {0: classes}),
            *alone,
        ]
