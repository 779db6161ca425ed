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


def _say(message: object, *_: Any, **__: Any) -> None:
    print(f"noisychannel: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _run(words: Sequence[str]) -> None:
    options = arguments.parse(words)
    if options.command is None:
        print(f"noisychannel {importlib.metadata.version('noisychannel')}")
        return
    from noisychannel.cli import commands

    getattr(commands, options.command.replace("-", "_"))(options)


def main(words: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _say
            _run(sys.argv[1:] if words is None else words)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has what it wanted. Python must not try to flush to it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        _say(error)
        return 2
    except MemoryError:
        _say("there is not enough memory for this input.")
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
