"""Letting h5py change a file that we hold open, and learning truly when that fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import h5py


class _Deferring:
    """Keeps a write's error until HDF5 is done. h5py overlooks short writes and garbles errors."""

    def __init__(self, raw: IO[bytes]) -> None:
        self._raw = raw
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)

    def write(self, data: Any) -> None:
        left = memoryview(data)
        while len(left) and not self.error:
            left = left[self._tried(self._raw.write, left) :]

    def truncate(self, size: int) -> None:
        self._tried(self._raw.truncate, size)

    def _tried(self, action: Callable[[Any], int], argument: Any) -> int:
        try:
            return action(argument)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextmanager
def editing(raw: IO[bytes], mode: str) -> Iterator[h5py.File]:
    """`raw` as an HDF5 file. A write that fails raises when the block ends."""
    file = _Deferring(raw)
    try:
        with h5py.File(file, mode) as h5:
            yield h5
    finally:
        if file.error:
            raise file.error
