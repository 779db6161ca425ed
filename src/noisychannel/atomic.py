"""Writing a file so that it is either whole or as it was."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from noisychannel.errors import InputError

PathLike = str | os.PathLike[str]


def _scratch(path: Path) -> Path:
    """A new, empty file from which ``path`` can be replaced."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder.")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only.")
    scratch = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        scratch.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from error
    return scratch


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def check_writable(path: PathLike) -> None:
    if not _is_stream(Path(path)):
        _scratch(Path(os.path.realpath(path))).unlink()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A file to fill, which takes the place of ``path`` if the block succeeds."""
    target = Path(os.path.realpath(path))
    scratch = None if _is_stream(Path(path)) else _scratch(target)
    try:
        yield scratch or Path(path)
        if scratch:
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from error
    finally:
        if scratch:
            scratch.unlink(missing_ok=True)
