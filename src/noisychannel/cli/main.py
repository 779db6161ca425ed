"""The entry point, which turns a user's mistake into one line and status 2."""

import importlib.metadata
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from noisychannel.cli import arguments
from noisychannel.errors import InputError, InputWarning

_STATUS_SUCCESS = 0
_STATUS_MISTAKE = 2
_STATUS_INTERRUPTED = 130  # As a shell reports SIGINT.


def _say(message: object) -> None:
    one_line = " ".join(str(message).splitlines())
    print(f"noisychannel: {one_line}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Without the category and the line of code, which mean nothing to a command's user."""
    _say(message)


def _discard_further_output() -> None:
    """Or Python would flush to the closed pipe again at exit, and complain."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())


def _run(words: Sequence[str]) -> None:
    options = arguments.parse(words)
    if options.command is None:  # The parser allows that only with --version.
        print(f"noisychannel {importlib.metadata.version('noisychannel')}")
        return
    # Imported here, so that --help and a mistyped option do not wait for torch.
    from noisychannel.cli.commands import COMMANDS

    COMMANDS[options.command](options)


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status."""
    if words is None:
        words = sys.argv[1:]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            _run(words)
            sys.stdout.flush()
    except BrokenPipeError:
        _discard_further_output()  # The reader, such as ``head``, has what it wanted.
    except (InputError, OSError) as error:
        _say(error)
        return _STATUS_MISTAKE
    except MemoryError:
        _say("there is not enough memory for this input.")
        return _STATUS_MISTAKE
    except KeyboardInterrupt:
        return _STATUS_INTERRUPTED
    return _STATUS_SUCCESS
