"""Writing a file so that it is either whole or as it was."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from noisychannel.errors import InputError

PathLike = str | os.PathLike[str]

_scratch_files: set[Path] = set()


def remove_scratch_files() -> None:
    """Abandon the writes that are under way, for a process that exits without unwinding."""
    for scratch in list(_scratch_files):
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    """A new, empty file from which ``path`` can be replaced. It lasts as long as the block."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder.")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only.")
    scratch = path.with_name(f".{secrets.token_hex(6)}.partial")
    _scratch_files.add(scratch)  # Before it exists, since a signal can come at any moment.
    try:
        with _naming_failures(path):
            scratch.touch(exist_ok=False)
        yield scratch
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
        _scratch_files.discard(scratch)


def is_stream(path: PathLike) -> bool:
    """Whether this is a device or a pipe, which can be written to but not replaced."""
    return Path(path).is_char_device() or Path(path).is_fifo()


def _behind_links(path: PathLike) -> Path:
    """The file to replace, so that a symbolic link to it stays a link."""
    return Path(os.path.realpath(path))


def _move_into_place(scratch: Path, target: Path) -> None:
    # The content must reach the disk before the name does, or a crash could leave an empty file.
    with scratch.open("rb+") as written:
        os.fsync(written.fileno())
    if target.exists():
        shutil.copymode(target, scratch)
    scratch.replace(target)


@contextlib.contextmanager
def _naming_failures(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has what it wanted, which is not the user's mistake.
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from error


def check_writable(path: PathLike) -> None:
    """Refuse, before any long work, a path that ``replacing`` would refuse after it."""
    if not is_stream(path):
        with _scratch(_behind_links(path)):
            pass


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A file to fill, which takes the place of ``path`` if the block succeeds."""
    if is_stream(path):
        with _naming_failures(path):
            yield Path(path)
        return
    target = _behind_links(path)
    with _scratch(target) as scratch, _naming_failures(path):
        yield scratch
        _move_into_place(scratch, target)
