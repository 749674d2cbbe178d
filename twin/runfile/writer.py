"""Writing a run file so that it is whole at every instant.

h5py lays the file out. After that each dataset is a fixed stretch of bytes, and a row is written
straight to its place: HDF5 holds nothing in memory that a kill or a full disk could lose.
"""

import io
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import h5py
import numpy as np

from twin.errors import InputError
from twin.model.controller import Controller
from twin.plugins import Plugins
from twin.runfile.datasets import state_slots
from twin.runfile.editing import editing
from twin.runfile.layout import bytes_needed, lay_out
from twin.runfile.locking import WriterLock
from twin.runfile.names import RunStatus
from twin.runfile.reader import as_damage
from twin.scenario.resolved import Scenario


class _Place(NamedTuple):
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    row_bytes: int


class Writer:
    """The only writer of one run file. Use it as a context manager."""

    def __init__(self, path: Path, raw: IO[bytes], lock: WriterLock | None) -> None:
        """With no `lock`, the file is `raw` alone, in memory."""
        self.path = path
        self._raw = raw
        self._lock = lock
        self._places = _places(raw)
        self.steps_done = int(self._read("steps_done")[0])
        self.seconds = float(self._read("seconds")[0])
        self._substeps = self._places["time"].shape[0] // self._places["control/status"].shape[0]

    @property
    def control_steps_done(self) -> int:
        """How many control steps are whole. `steps_done` counts their plant steps."""
        return self.steps_done // self._substeps

    @classmethod
    def create(
        cls,
        path: Path,
        scenario: Scenario,
        controller: type[Controller],
        plugins: Plugins,
        force: bool,
    ) -> Self:
        """Lay a new file out under another name, so that it appears whole."""
        with _as_unwritable(path), ExitStack() as stack:
            path.parent.mkdir(parents=True, exist_ok=True)
            replaces = path.exists()
            lock = stack.enter_context(
                _claim_to_replace(path, force) if replaces else WriterLock(path)
            )
            _check_room(path, bytes_needed(scenario, controller))
            with _draft(path) as draft:
                with io.FileIO(draft, "x+") as raw, editing(raw, "w") as h5:
                    lay_out(h5, scenario, controller, plugins)
                _publish(draft, path.resolve(), replaces)
            writer = cls(path, stack.enter_context(io.FileIO(path, "r+")), lock)
            stack.pop_all()
        return writer

    @classmethod
    def in_memory(cls, scenario: Scenario, plugins: Plugins, contents: bytes = b"") -> Self:
        """A run file that is on no disk, and keeps no state: new, or going on from `contents`."""
        raw = io.BytesIO(contents)
        if not contents:
            with h5py.File(raw, "w") as h5:
                lay_out(h5, scenario, Controller, plugins)  # type: ignore[type-abstract]
        return cls(Path(scenario.name), raw, None)

    @classmethod
    def reopen(cls, path: Path) -> Self:
        """Take over a file that `open_file` has accepted."""
        with ExitStack() as stack:
            with _as_unwritable(path):
                lock = stack.enter_context(WriterLock(path))
                raw = stack.enter_context(io.FileIO(path, "r+"))
            with as_damage(path):
                writer = cls(path, raw, lock)
            stack.pop_all()
        return writer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._raw.close()
        if self._lock:
            self._lock.release()

    def contents(self) -> bytes:
        """The whole file as it stands."""
        self._raw.seek(0)
        return self._raw.read()

    def has(self, dataset: str) -> bool:
        """Whether there is such a dataset. A file that an earlier twin began may lack one."""
        return dataset in self._places

    def put(self, dataset: str, row: int, values: Any) -> None:
        """Write one row, or several from `row` on. None is written as NaN."""
        place = self._places[dataset]
        if isinstance(values, str):
            values = values.encode(errors="replace")[: place.row_bytes]
            values = values.decode(errors="ignore").encode()
        data = np.asarray(values, place.dtype).tobytes()
        if data:
            rows, rest = divmod(len(data), place.row_bytes)
            if rest or row + rows > (place.shape or (1,))[0]:
                raise ValueError(f"{dataset} has no room for {len(data)} bytes at row {row}")
            self._write(data, place.offset + row * place.row_bytes)

    def commit(self, state: Any, seconds: float) -> None:
        """Count the control step that was just filled, and keep the state that follows it."""
        data = json.dumps(state, separators=(",", ":")).encode() if self._lock else b"{}"
        done = self.steps_done + self._substeps
        if len(data) > self._places["state/json"].row_bytes:
            self._enlarge_state(2 * len(data))
        self._put_state(data, (self.control_steps_done + 1) % 2)
        self.put("seconds", 0, seconds)
        self.put("steps_done", 0, done)
        self.steps_done, self.seconds = done, seconds

    def saved_state(self) -> dict[str, Any]:
        """What was committed last, or nothing before the first step."""
        with as_damage(self.path):
            return dict(json.loads(self._state_bytes())) if self.steps_done else {}

    def take_up(self) -> Self:
        """Mark a reopened file as running again."""
        self.mark("running")
        return self

    def mark(self, status: RunStatus, failure: str = "") -> None:
        """Record how the run stands, and force the file to the disk."""
        self.put("failure", 0, failure)
        with editing(self._raw, "r+") as h5:
            h5.attrs.modify("status", status)
        os.fsync(self._raw.fileno())

    def _write(self, data: bytes, offset: int) -> None:
        self._raw.seek(offset)
        while data:
            data = data[self._raw.write(data) :]

    def _read(self, dataset: str, row: int = 0) -> Any:
        place = self._places[dataset]
        self._raw.seek(place.offset + row * place.row_bytes)
        return np.frombuffer(self._raw.read(place.row_bytes), place.dtype)

    def _state_bytes(self) -> bytes:
        slot = self.control_steps_done % 2
        return self._read("state/json", slot)[: self._read("state/length", slot)[0]].tobytes()

    def _put_state(self, data: bytes, slot: int) -> None:
        place = self._places["state/json"]
        self._write(data, place.offset + slot * place.row_bytes)
        self.put("state/length", slot, len(data))

    def _enlarge_state(self, size: int) -> None:
        """Changing the structure in place could be cut short, so a changed copy takes over."""
        with _draft(self.path) as draft:
            with io.FileIO(draft, "x+") as raw:
                self._raw.seek(0)
                shutil.copyfileobj(self._raw, raw)
                self._move_state(raw, size)
            self._raw.close()  # Windows replaces no file that is open
            try:
                draft.replace(self.path.resolve())
            except PermissionError:  # a reader has it open there, so the risk must be taken
                with io.FileIO(self.path, "r+") as raw:
                    self._move_state(raw, size)
            finally:
                self._raw = io.FileIO(self.path, "r+")
        self._places = _places(self._raw)

    def _move_state(self, raw: io.FileIO, size: int) -> None:
        state = Writer(self.path, raw, None)._state_bytes()
        with editing(raw, "r+") as h5:
            del h5["state"]
            state_slots(h5, size)
        Writer(self.path, raw, None)._put_state(state, self.control_steps_done % 2)


def check_writable(path: Path, force: bool) -> None:
    """Refuse now what `Writer.create` would refuse only after the simulators are set up."""
    with _as_unwritable(path):
        if path.exists():
            _claim_to_replace(path, force).release()


@contextmanager
def _as_unwritable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None


def _places(raw: IO[bytes]) -> dict[str, _Place]:
    places = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and (item.id.get_offset() or not item.size):
            row_bytes = item.dtype.itemsize * math.prod(item.shape[1:])
            places[name] = _Place(item.id.get_offset() or 0, item.dtype, item.shape, row_bytes)

    with h5py.File(raw, "r") as h5:
        h5.visititems(note)
    return places


def _claim_to_replace(path: Path, force: bool) -> WriterLock:
    if not path.is_file():
        raise InputError(f"{path}: is not a file. Give --out the name of one, such as run.h5.")
    io.FileIO(path, "r+").close()  # a file that may not be written is not replaced either
    lock = WriterLock(path)
    if not force:
        lock.release()
        raise _exists(path)
    return lock


def _exists(path: Path) -> InputError:
    return InputError(f"{path}: exists. Choose another --out, or add --force to replace it.")


def _check_room(path: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path}: needs about {needed / 1e6:,.0f} MB, and its disk has {free / 1e6:,.0f} MB "
            "free. Make room, or choose another --out."
        )


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """A free name beside `path`, which is gone afterwards."""
    draft = path.resolve().with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _publish(draft: Path, path: Path, replaces: bool) -> None:
    if not replaces:
        # Unlike a rename, a link fails if another run got there first. Some disks have no links.
        with suppress(OSError):
            path.hardlink_to(draft)
            return
        if path.exists():
            raise _exists(path)
    draft.replace(path)
