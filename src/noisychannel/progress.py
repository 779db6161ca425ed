"""Telling the user how far a long computation has come.

All work that may last is an ``Activity``, and activities nest. On a terminal, one line of standard
error shows the innermost that has lasted a while. A thread keeps its clock going, so work that
cannot count its steps is seen to be alive too. Quick work shows nothing.
"""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Self, TypeVar

_SILENT_SECONDS = 2.0
_SECONDS_BETWEEN_DRAWINGS = 0.2
_TICK_SECONDS = 0.25
# A log cannot take a line back, so it hears only of work with this long to go, and not often.
_LOGGED_SECONDS = 10.0
_SECONDS_BETWEEN_LINES = 30.0
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {remaining} left{postfix}"
_COUNTER = "{desc}: {n:,.0f} {unit}, {elapsed}{postfix}"
_CLOCK = "{desc}: {elapsed}{postfix}"
ERASE_LINE = "\r\x1b[K"

_Item = TypeVar("_Item")


def _on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (OSError, ValueError):
        return 80


class Activity:
    """A context manager around some work.

    Args:
        task: what is being done, such as "parsing 1,900 symbols".
        total: the amount of work, if it is known, in any unit that takes a steady time.
        unit: without a total, what ``advance`` counts, such as "lines".

    Attributes:
        note: shown after the bar.
    """

    def __init__(self, task: str, total: float = 0, unit: str = "") -> None:
        self.task = task
        self.note = ""
        self._total = total
        self._unit = unit
        self._done = 0.0
        self.began = time.monotonic()
        self._counting_since = self.began

    def begin(self) -> None:
        if _on_a_terminal():
            _line.add(self)
            _line.draw()

    def end(self) -> None:
        _line.remove(self)

    def __enter__(self) -> Self:
        self.begin()
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def advance(self, amount: float = 1) -> None:
        self._done += amount
        _line.draw()

    def described(self, now: float) -> str:
        from tqdm import tqdm  # Few calls get this far, so the others are spared the import.

        form = _BAR if self._total else _COUNTER if self._unit else _CLOCK
        return tqdm.format_meter(
            min(self._done, self._total or self._done),
            self._total,
            now - self._counting_since,
            ncols=_columns() - 1,
            prefix=self.task,
            unit=self._unit,
            bar_format=form,
            postfix=self.note,
        )


class _StatusLine:
    """The terminal's last line, and the activities that are under way, outermost first."""

    def __init__(self) -> None:
        self.hiders = 0
        self._activities: list[Activity] = []
        self._lock = threading.RLock()
        self._is_drawn = False
        self._is_ticking = False
        self._quiet_until = 0.0

    def add(self, activity: Activity) -> None:
        with self._lock:
            self._activities.append(activity)
            if not self._is_ticking:
                self._is_ticking = True
                threading.Thread(target=self._tick, name="noisychannel", daemon=True).start()

    def remove(self, activity: Activity) -> None:
        with self._lock:
            if activity in self._activities:
                # Its inner ones too: an exception may have left a generator of theirs unfinished.
                del self._activities[self._activities.index(activity) :]
                if not self._activities:
                    self.erase()

    def _tick(self) -> None:
        while True:
            time.sleep(_TICK_SECONDS)
            with self._lock:
                self.draw()
                if not self._activities:
                    self._is_ticking = False
                    return

    def _chosen(self, now: float) -> Activity | None:
        if self.hiders or not self._activities or now < self._quiet_until:
            return None
        if now - self._activities[0].began < _SILENT_SECONDS:
            return None
        # Inner work that comes and goes would make the line flicker.
        lasting = [one for one in self._activities if now - one.began >= _SILENT_SECONDS / 10]
        return lasting[-1]

    def draw(self) -> None:
        with self._lock:
            now = time.monotonic()
            activity = self._chosen(now)
            if activity is not None:
                self._is_drawn = False  # The write may come back here, to ``step_aside``.
                self._write(f"\r{activity.described(now)}\x1b[K")
                self._is_drawn = True
                self._quiet_until = now + _SECONDS_BETWEEN_DRAWINGS

    def erase(self, quiet_seconds: float = 0.0) -> None:
        with self._lock:
            if self._is_drawn:
                self._is_drawn = False
                self._write(ERASE_LINE)
            self._quiet_until = time.monotonic() + quiet_seconds

    @staticmethod
    def _write(text: str) -> None:
        with contextlib.suppress(OSError, ValueError):  # The terminal may have gone.
            sys.stderr.write(text)
            sys.stderr.flush()


_line = _StatusLine()


def _forget_activities() -> None:
    """A forked process has neither its parent's work nor the thread that may hold the lock."""
    global _line
    _line = _StatusLine()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_activities)


def step_aside() -> None:
    """Clear the line, before something else is written to the terminal."""
    _line.erase(quiet_seconds=_SECONDS_BETWEEN_DRAWINGS)


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """Inside this, no activity is shown."""
    line = _line
    line.erase()
    line.hiders += 1
    try:
        yield
    finally:
        line.hiders -= 1


def tracked(
    items: Iterable[_Item], task: str, unit: str = "", size: Callable[[_Item], int] | None = None
) -> Iterator[_Item]:
    """The items, as an activity. Each is one step, or ``size`` steps towards an unknown total."""
    total = len(items) if isinstance(items, Sized) and size is None else 0
    with Activity(task, total, unit) as activity:
        for item in items:
            yield item
            activity.advance(1 if size is None else size(item))


class ProgressNotice(Activity):
    """An activity that may take far longer than the user expects, so that a log hears of it too.

    Args:
        advice: a sentence that names a quicker way.
    """

    def __init__(self, task: str, total: float, advice: str) -> None:
        super().__init__(task, total)
        self._advice = advice
        self._silent_until = self.began + _SILENT_SECONDS

    def show(self, done: float) -> None:
        now = time.monotonic()
        if not done:  # The kernel may be compiling, which says nothing of its speed.
            self._counting_since = now
            self._silent_until = now + _SILENT_SECONDS
            return
        self.advance(done - self._done)
        if now < self._silent_until or sys.stderr is None or _on_a_terminal():
            return
        share = min(done / self._total, 1.0)
        seconds_left = (now - self._counting_since) * (1 - share) / share
        if seconds_left >= _LOGGED_SECONDS:
            self._silent_until = now + _SECONDS_BETWEEN_LINES
            state = f"{share:.0%} done, about {seconds_left:,.0f} s left"
            print(f"noisychannel: {self.task}: {state}. {self._advice}", file=sys.stderr)
