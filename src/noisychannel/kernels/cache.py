"""Where compiled kernels are kept, and how processes share the work of filling that place."""

import contextlib
import functools
import hashlib
import os
import secrets
import sys
import time
from collections.abc import Iterator
from pathlib import Path

# Numba watches only the file that defines a kernel, and not the files that it inlines. So these
# files name the cache's folder, and a change to any of them leads to a new one.
_INLINED = (
    "actions.py",
    "automata.py",
    "band.py",
    "box.py",
    "cache.py",
    "checkpoints.py",
    "closures.py",
    "compiler.py",
    "copy_tables.py",
    "costs.py",
    "forward_cells.py",
    "groups.py",
    "guides.py",
    "inlining.py",
    "keys.py",
    "move_sets.py",
    "moves.py",
    "numbers.py",
    "one_pair.py",
    "quartets.py",
    "scaled.py",
    "screen.py",
    "sieve.py",
    "singles.py",
    "states.py",
    "threads.py",
    "vectors.py",
    "wide.py",
    "word_scores.py",
    "word_trellis.py",
    "words.py",
)
# A process that holds a kernel for longer than this may have been suspended.
_LONGEST_WAIT_SECONDS = 60.0
_POLLING_SECONDS = 0.05


def _make_writable(folder: Path) -> None:
    """Create the folder if need be. Raises ``OSError`` unless it can take a file."""
    folder.mkdir(parents=True, exist_ok=True)
    # On Windows, ``tempfile`` takes a denial for a clash of names, and tries billions of others.
    probe = folder / f"{secrets.token_hex(8)}.probe"
    probe.touch(exist_ok=False)
    probe.unlink()


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for compiled code, or None."""
    here = Path(__file__).parent
    sources = b"".join((here / name).read_bytes() for name in _INLINED)
    digest = hashlib.sha256(sources).hexdigest()[:12]
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), here / "__pycache__", users_cache):
        if not root:
            continue
        folder = Path(root, f"noisychannel-{digest}")
        try:
            _make_writable(folder)
        except OSError:
            continue
        return folder
    return None


@functools.cache
def announce_compiling() -> None:
    """Explain the wait, once."""
    later = "Later runs reuse them" if cache_folder() else "Set NUMBA_CACHE_DIR to keep them"
    print(f"noisychannel: compiling kernels for this CPU. {later}.", file=sys.stderr)


@contextlib.contextmanager
def claimed(kernel: str) -> Iterator[None]:
    """Wait while another process compiles a kernel, so that this one finds it in the cache.

    It only saves work. So where files cannot be locked, nothing waits.
    """
    with contextlib.ExitStack() as held:
        folder = cache_folder()
        if folder is not None and sys.platform != "win32":
            with contextlib.suppress(OSError):
                _lock(held.enter_context(open(folder / f"{kernel}.lock", "a")).fileno())
        yield


def _lock(descriptor: int) -> None:
    import fcntl  # Windows has none.

    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    while time.monotonic() < deadline:
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(_POLLING_SECONDS)
        else:
            return
