"""The one way to open a run file for reading: finished or not, and whoever made it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, get_args

import h5py

from twin.errors import InputError
from twin.readers.allowlist import parse_checked
from twin.runfile.locking import is_locked
from twin.runfile.names import FORMAT_VERSION, RunStatus

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PARTS = ("time", "steps_done", "networks", "devices", "series", "control", "state", "inputs")


@dataclass(frozen=True)
class RunFile:
    """An open run file, as it stood when it was opened."""

    path: Path
    h5: h5py.File
    status: RunStatus
    """The true one: a run whose process died is interrupted, whatever the file says."""
    steps_done: int
    """Plant steps, which always make whole control steps."""

    @property
    def plant_step_minutes(self) -> int:
        """The length of a row along `time`. In format 1 it is the controller's step."""
        return int(self.h5.attrs.get("plant_step_minutes", self.h5.attrs["step_minutes"]))

    @property
    def substeps(self) -> int:
        """How many plant steps make a control step."""
        return int(self.h5.attrs["step_minutes"]) // self.plant_step_minutes

    @property
    def control_steps_done(self) -> int:
        """How many rows of `/control` are whole."""
        return self.steps_done // self.substeps


def is_run_file(source: object) -> bool:
    """Whether `source` is the path of an HDF5 file, which only a run file may be."""
    if not isinstance(source, str | os.PathLike):
        return False
    try:
        if not Path(source).is_file():
            return False
        with Path(source).open("rb") as raw:
            return raw.read(len(_SIGNATURE)) == _SIGNATURE
    except (OSError, ValueError):
        return False


@contextmanager
def open_file(path: str | os.PathLike[str]) -> Iterator[RunFile]:
    """Open a run file, or raise `InputError` with one line on what is wrong with it."""
    path = Path(path)
    with ExitStack() as stack:
        raw = stack.enter_context(_opened(path))
        # Probed first: a run that ends in between has by then written its last status.
        live = is_locked(path)
        with as_damage(path):
            # Through a Python file, HDF5 takes no lock and shares no cache with other handles.
            h5 = stack.enter_context(h5py.File(raw, "r"))
            _check_contained(h5, path, os.fstat(raw.fileno()).st_size)
            _check_format(h5, path)
            for grid in h5["inputs/grids"].values():
                parse_checked(grid["net"][()].decode(), str(path))
            done = int(h5["steps_done"][()])
            if not 0 <= done <= len(h5["time"]):
                raise ValueError(f"it counts {done} steps of {len(h5['time'])}")
            file = RunFile(path, h5, _status(h5, done, live), done)
            if file.plant_step_minutes < 1 or file.substeps < 1 or done % file.substeps:
                raise ValueError("its plant steps do not make whole control steps")
        yield file


@contextmanager
def as_damage(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in reading as a fault of the file."""
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        if "truncated file" in str(error):
            raise InputError(f"{path}: is cut short. Copy it again, or repeat the run.") from None
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: is damaged ({reason}). Repeat the run.") from error


def _opened(path: Path) -> IO[bytes]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file. Give a run file, which ends in .h5.")
        raw = path.open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if raw.read(len(_SIGNATURE)) != _SIGNATURE:
        raw.close()
        raise InputError(f"{path}: is not a run file. Those are HDF5, as `twin run` writes them.")
    return raw


def _check_format(h5: h5py.File, path: Path) -> None:
    found = h5.attrs.get("format_version")
    if "version_twin" in h5.attrs and found is not None and found > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {found}, and this twin reads up to {FORMAT_VERSION}. "
            "Upgrade sop-twin."
        )
    if "version_twin" not in h5.attrs or found is None or not all(part in h5 for part in _PARTS):
        raise InputError(f"{path}: is an HDF5 file, but not a run file written by twin.")


def _check_contained(h5: h5py.File, path: Path, size: int) -> None:
    """Refuse data that lies in other files, or that would unpack to more than this one holds."""
    links: list[tuple[bytes, int]] = []
    h5.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    for name, kind in links:
        shown = repr(name.decode(errors="replace")[:100])
        outside = InputError(f"{path}: refused, since {shown} points outside the file.")
        if kind != h5py.h5l.TYPE_HARD:
            raise outside
        item = h5py.h5o.open(h5.id, name)
        if isinstance(item, h5py.h5d.DatasetID):
            storage = item.get_create_plist()
            if storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL:
                raise outside
            if item.get_space().get_simple_extent_npoints() > size:
                _check_format(h5, path)
                raise InputError(f"{path}: refused, since {shown} is larger than the file itself.")


def _status(h5: h5py.File, done: int, live: bool) -> RunStatus:
    try:
        status = h5.attrs["status"]
    except OSError:  # caught in the instant in which it is rewritten
        status = "running"
    if status not in get_args(RunStatus):
        raise ValueError(f"its status is {status!r}")
    if status == "running" and not live:
        return "complete" if done == len(h5["time"]) else "interrupted"
    return status
