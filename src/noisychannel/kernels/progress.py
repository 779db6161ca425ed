"""Telling the user how far a long computation has come."""

import sys
import time
from typing import Any, Self

_SILENT_SECONDS = 2.0
# A log cannot take a line back, so it hears only of work with this long to go, and not often.
_LOGGED_SECONDS = 10.0
_SECONDS_BETWEEN_LINES = 30.0
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {remaining} left"


class ProgressNotice:
    """On standard error, a bar for a terminal and otherwise a line at times. Quick work has none.

    Args:
        task: what is being done, such as "parsing 1,900 symbols".
        total: the amount of work, in any unit that takes a steady time.
        advice: a sentence that names a quicker way.
    """

    def __init__(self, task: str, total: float, advice: str) -> None:
        self._task = task
        self._total = total
        self._advice = advice
        self._start = time.monotonic()
        self._silent_until = self._start + _SILENT_SECONDS
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, done: float) -> None:
        now = time.monotonic()
        if not done:  # The kernel may be compiling, which says nothing of its speed.
            self._start = now
            return
        if now < self._silent_until or sys.stderr is None:
            return
        share = min(done / self._total, 1.0)
        if sys.stderr.isatty():
            self._draw(share)
            return
        seconds_left = (now - self._start) * (1 - share) / share
        if seconds_left >= _LOGGED_SECONDS:
            self._silent_until = now + _SECONDS_BETWEEN_LINES
            state = f"{share:.0%} done, about {seconds_left:,.0f} s left"
            print(f"noisychannel: {self._task}: {state}. {self._advice}", file=sys.stderr)

    def _draw(self, share: float) -> None:
        if self._bar is None:
            from tqdm import tqdm  # Few calls get this far, so the others are spared the import.

            self._bar = tqdm(desc=self._task, total=1, initial=share, leave=False, bar_format=_BAR)
        self._bar.update(share - self._bar.n)
