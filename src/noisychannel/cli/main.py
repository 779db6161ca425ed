"""The entry point, which turns a user's mistake or a signal into one line and a status."""

import atexit
import contextlib
import functools
import gc
import importlib.metadata
import io
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, TextIO, cast

from noisychannel import progress
from noisychannel.atomic import is_stream
from noisychannel.cli import arguments
from noisychannel.cli.head_start import compiling_meanwhile
from noisychannel.errors import InputError, InputWarning
from noisychannel.training import signals

_STATUS_SUCCESS = 0
_STATUS_MISTAKE = 2
_STATUS_BROKEN_PIPE = 141  # As a shell reports SIGPIPE.
_STANDARD_ERROR = 2


def _say(message: object) -> None:
    one_line = " ".join(str(message).splitlines())
    print(f"noisychannel: {one_line}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Without the category and the line of code, which mean nothing to a command's user."""
    _say(message)


def _discard_further_output(stream: TextIO) -> None:
    """Or Python would flush to the closed pipe again at exit, and complain."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, stream.fileno())


class _Remarks:
    """Standard error, whose reader may leave without ending the work."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        progress.step_aside()
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            _discard_further_output(self._stream)
        return len(text)


def _how_to_resume(checkpoint: str | None) -> str:
    if not checkpoint:
        return "There is no checkpoint. With --checkpoint FILE, the same command can resume a run."
    if os.path.exists(checkpoint):
        return f"To resume from the checkpoint {checkpoint}, run the same command again."
    return (
        f"The checkpoint {checkpoint} has no epoch to resume from yet, so the same command starts "
        "again."
    )


def _stop_line(options: Namespace, number: int) -> str | None:
    stopped = f"stopped by {signal.Signals(number).name}."
    if options.command == "train":
        return f"{stopped} {_how_to_resume(options.checkpoint)}"
    return None if number == signal.SIGINT else stopped  # Who presses Ctrl-C knows.


def _announce_exit(options: Namespace, number: int) -> None:
    """Past ``sys.stderr``, which the signal may have caught in the middle of a write."""
    line = _stop_line(options, number)
    erase_bar = progress.ERASE_LINE if os.isatty(_STANDARD_ERROR) else ""
    os.write(_STANDARD_ERROR, os.fsencode(erase_bar + (f"noisychannel: {line}\n" if line else "")))


def _stopped(options: Namespace, number: int) -> int:
    line = _stop_line(options, number)
    if line is not None:
        _say(line)
    return signals.signal_status(number)


def _owes_files(options: Namespace) -> bool:
    out = getattr(options, "out", None)
    return out is not None and out != "-" and not is_stream(out)


def _reads_typing(options: Namespace) -> bool:
    """Whether the user types the input, over which a progress bar would be drawn."""
    inputs = [getattr(options, name, None) for name in ("text", "pairs", "groups")]
    only_lexicon = options.command == "train-lm" and options.lexicon
    return "-" in inputs and not only_lexicon and sys.stdin is not None and sys.stdin.isatty()


def _run(options: Namespace, owns_process: bool) -> None:
    if options.command is None:  # The parser allows that only with --version.
        print(f"noisychannel {importlib.metadata.version('noisychannel')}")
        return
    with contextlib.ExitStack() as surroundings:
        if owns_process and options.command == "train":
            surroundings.enter_context(compiling_meanwhile(options.overrides))
        activity = progress.Activity(options.command)
        surroundings.enter_context(progress.hidden() if _reads_typing(options) else activity)
        # Imported here, so that --help and a mistyped option do not wait for torch.
        from noisychannel.cli.commands import COMMANDS

        COMMANDS[options.command](options)


def _status_of(words: Sequence[str], owns_process: bool) -> int:
    options = Namespace(command=None)
    try:
        options = arguments.parse(words)
        exiting = signals.exiting_on_signals(functools.partial(_announce_exit, options))
        with exiting if owns_process else signals.raising_on_signals():
            _run(options, owns_process)
            sys.stdout.flush()
    except BrokenPipeError:
        _discard_further_output(sys.stdout)  # The reader, such as ``head``, has what it wanted.
        return _STATUS_BROKEN_PIPE if _owes_files(options) else _STATUS_SUCCESS
    except (InputError, OSError) as error:
        _say(error)
        return _STATUS_MISTAKE
    except MemoryError:
        _say("there is not enough memory for this input.")
        return _STATUS_MISTAKE
    except KeyboardInterrupt:
        return _stopped(options, signal.SIGINT)
    except signals.Terminated as ending:
        return _stopped(options, ending.number)
    return _STATUS_SUCCESS


def _collect_garbage_seldom() -> None:
    """Torch, Lightning and Numba make a million lasting objects.

    By default the collector walks them again and again while they load, and takes them apart one
    by one at exit.
    """
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status.

    Without ``words`` it is the process's own, and a signal ends the process on the spot.
    """
    if words is None:
        _collect_garbage_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    remarks = sys.stderr and cast(TextIO, _Remarks(sys.stderr))  # None if it was closed.
    with warnings.catch_warnings(), contextlib.redirect_stderr(remarks):
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = _show_warning
        return _status_of(sys.argv[1:] if words is None else words, owns_process=words is None)
