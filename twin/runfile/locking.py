"""The lock that a run file's writer holds, which the system releases however its process ends.

It is on a small file beside the run file. A lock on the run file itself would keep every reader out
on Windows, and HDF5's own tools on macOS.
"""

from contextlib import suppress
from pathlib import Path
from typing import Self

from twin.errors import InputError

_PATIENCE_S = 0.1
"""A reader holds the lock for a moment, to see if it is free."""


class WriterLock:
    """The right to write one run file. Use it as a context manager, or call `release`."""

    def __init__(self, path: Path) -> None:
        from filelock import FileLock, Timeout

        self._path = _lock_path(path)
        while True:
            self._lock = FileLock(self._path, thread_local=False)
            try:
                self._lock.acquire(_PATIENCE_S, poll_interval=0.02)
            except Timeout:
                raise InputError(
                    f"{path}: another run is writing it. Wait for it, or stop it first."
                ) from None
            if self._path.exists():  # or the last writer has just removed the file that we locked
                return
            self._lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        """Give the lock up, and remove its file."""
        if self._lock.is_locked:
            with suppress(OSError):  # Windows refuses, and the library removes it there
                self._path.unlink()
            self._lock.release()


def is_locked(path: Path) -> bool:
    """Whether a live process is writing the run file."""
    if not _lock_path(path).exists():
        return False
    from filelock import FileLock, Timeout

    try:
        with FileLock(_lock_path(path), timeout=_PATIENCE_S / 2):
            return False
    except Timeout:
        return True
    except OSError:  # someone else's folder, where only the file's own status can be had
        return True


def _lock_path(path: Path) -> Path:
    real = path.resolve()
    return real.with_name(f".{real.name[-200:]}.lock")
