"""The files that a script names: found whatever their letter case, and read by us alone."""

import math
import re
from pathlib import Path, PureWindowsPath

import numpy as np

from twin.limits import MAX_FILE_BYTES
from twin.readers.grids.opendss.syntax import Word, words_of
from twin.readers.wide_text import wide_encoding

_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}


class Files:
    """Reads the files of one feeder. Together they obey the limit on a file's size."""

    def __init__(self) -> None:
        self._bytes_left = MAX_FILE_BYTES

    def text(self, path: Path) -> str:
        """Only names and comments depend on the code page."""
        data = self._data(path)
        try:
            return data.decode(wide_encoding(data) or "utf-8-sig").lstrip("\ufeff")
        except UnicodeDecodeError:
            return data.decode("cp1252", "replace")

    def columns(self, path: Path, kind: str, count: int) -> list[list[float]]:
        """The first `count` columns of a shape's "csvfile", "sngfile" or "dblfile"."""
        if kind not in _BINARY:
            return [self._column(path, k, False) for k in range(count)]
        data = self._data(path)
        size = np.dtype(_BINARY[kind]).itemsize
        values = np.frombuffer(data, _BINARY[kind], len(data) // size // count * count)
        return values.reshape(-1, count).T.tolist()

    def array(self, value: str, folder: Path | None) -> list[float]:
        """The numbers that a value such as "file=load.csv, col=2, header=yes" stands for."""
        first, *options = words_of(value) or [Word("", "")]
        if first.name not in ("file", *_BINARY):
            raise ValueError(f"cannot read {value[:40]!r}. Write a list of numbers, or (file=NAME)")
        path = found(first.value, folder)
        if first.name in _BINARY:
            return self.columns(path, first.name, 1)[0]
        given = {word.name[:3]: word.value.lower() for word in options}
        has_header = given.get("hea", "no").startswith(("y", "t"))
        return self._column(path, max(int(given.get("col", 1)) - 1, 0), has_header)

    def coordinates(self, path: Path) -> dict[str, tuple[float, float]]:
        """By bus, from lines of a name and two numbers."""
        points = {}
        for line in self.text(path).splitlines():
            try:
                bus, x, y = (word.value for word in words_of(line)[:3])
                if math.isfinite(float(x) + float(y)):
                    points[bus.lower()] = float(x), float(y)
            except ValueError:
                continue
        return points

    def _column(self, path: Path, column: int, has_header: bool) -> list[float]:
        values = []
        for number, line in enumerate(self.text(path).splitlines(), start=1):
            if line.strip() and (number > 1 or not has_header):
                try:
                    values.append(float(re.split(r"\s*,\s*|\s+", line.strip())[column]))
                except (ValueError, IndexError):
                    raise ValueError(
                        f"line {number} of {path.name} has no number in column {column + 1}. "
                        "Correct it"
                    ) from None
        return values

    def _data(self, path: Path) -> bytes:
        try:
            self._bytes_left -= max(path.stat().st_size, 4096)
            if self._bytes_left < 0:
                raise ValueError(
                    f"the feeder's files pass the limit of {MAX_FILE_BYTES // 2**20} MB. "
                    "Cut out the part to study"
                )
            return path.read_bytes()
        except OSError as error:
            raise ValueError(f"{path} cannot be read ({error.strerror})") from None


def found(name: str, folder: Path | None, is_folder: bool = False) -> Path:
    """The file that Windows would open. An absent absolute path is sought by its last parts."""
    if folder is None:
        raise ValueError("a saved feeder cannot name other files")
    windows = PureWindowsPath(name.strip())
    parts = windows.parts[1:] if windows.anchor else windows.parts
    tries = [(folder, parts)]
    if windows.anchor:
        tries = [(Path(windows.anchor.replace("\\", "/")), parts)]
        tries += [(folder, parts[k:]) for k in range(len(parts) + 1)]
    for start, rest in tries:
        try:
            path = _in_any_case(start, rest)
            if path.is_dir() if is_folder else path.is_file():
                return path
        except OSError:
            continue
    raise ValueError(f"there is no {name[:200]!r} in {folder}. Put it there, or correct its name")


def _in_any_case(path: Path, parts: tuple[str, ...]) -> Path:
    for part in parts:
        alike = [path / part]
        if not alike[0].exists() and path.is_dir():
            alike = [one for one in path.iterdir() if one.name.lower() == part.lower()] or alike
        if len(alike) > 1:
            raise ValueError(f"{path} has several files named like {part!r}. Keep one")
        path = alike[0]
    return path
