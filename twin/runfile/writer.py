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
from typing import Any, NamedTuple, Self

import h5py
import numpy as np

from twin.errors import InputError
from twin.model.controller import Controller
from twin.plugins import Plugins
from twin.runfile.datasets import state_slots
from twin.runfile.editing import editing
from twin.runfile.layout import bytes_needed, lay_out
from twin.runfile.locking import lock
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

    def __init__(self, path: Path, raw: io.FileIO) -> None:
        self.path, self._raw = path, raw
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
        with _as_unwritable(path), ExitStack() as stack:
            replaces = path.exists()
            if replaces:
                stack.enter_context(_claim_to_replace(path, force))
            path.parent.mkdir(parents=True, exist_ok=True)
            _check_room(path, bytes_needed(scenario, controller))
            with _draft(path) as (draft, raw):
                with editing(raw, "w") as h5:
                    lay_out(h5, scenario, controller, plugins)
                writer = cls(path, raw)
                _publish(draft, path.resolve(), replaces)
            return writer

    @classmethod
    def reopen(cls, path: Path) -> Self:
        """Take over a file that `open_file` has accepted."""
        with _as_unwritable(path):
            raw = _claim(path)
        with ExitStack() as stack, as_damage(path):
            stack.enter_context(raw)
            writer = cls(path, raw)
            stack.pop_all()
        return writer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._raw.close()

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
        data, done = (
            json.dumps(state, separators=(",", ":")).encode(),
            self.steps_done + self._substeps,
        )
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
        self.put("failure", 0, failure)
        with editing(self._raw, "r+") as h5:
            h5.attrs.modify("status", status)
        os.fsync(self._raw.fileno())

    def _write(self, data: bytes, offset: int) -> None:
        while data:
            written = os.pwrite(self._raw.fileno(), data, offset)
            data, offset = data[written:], offset + written

    def _read(self, dataset: str, row: int = 0) -> Any:
        place = self._places[dataset]
        data = os.pread(self._raw.fileno(), place.row_bytes, place.offset + row * place.row_bytes)
        return np.frombuffer(data, place.dtype)

    def _state_bytes(self) -> bytes:
        slot = self.control_steps_done % 2
        return self._read("state/json", slot)[: self._read("state/length", slot)[0]].tobytes()

    def _put_state(self, data: bytes, slot: int) -> None:
        place = self._places["state/json"]
        self._write(data, place.offset + slot * place.row_bytes)
        self.put("state/length", slot, len(data))

    def _enlarge_state(self, size: int) -> None:
        """Changing the structure in place could be cut short, so a changed copy takes over."""
        with _draft(self.path) as (draft, raw):
            self._raw.seek(0)
            shutil.copyfileobj(self._raw, raw)
            with editing(raw, "r+") as h5:
                del h5["state"]
                state_slots(h5, size)
            larger = Writer(self.path, raw)
            larger._put_state(self._state_bytes(), self.control_steps_done % 2)
            _publish(draft, self.path.resolve(), replaces=True)
        self._raw.close()
        self._raw, self._places = raw, larger._places


def check_writable(path: Path, force: bool) -> None:
    """Refuse now what `Writer.create` would refuse only after the simulators are set up."""
    with _as_unwritable(path):
        if path.exists():
            _claim_to_replace(path, force).close()


@contextmanager
def _as_unwritable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None


def _places(raw: io.FileIO) -> dict[str, _Place]:
    places = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and (item.id.get_offset() or not item.size):
            row_bytes = item.dtype.itemsize * math.prod(item.shape[1:])
            places[name] = _Place(item.id.get_offset() or 0, item.dtype, item.shape, row_bytes)

    with h5py.File(raw, "r") as h5:
        h5.visititems(note)
    return places


def _claim(path: Path) -> io.FileIO:
    raw = io.FileIO(path, "r+")
    # The lock is worth nothing if another writer has meanwhile put a new file in this one's place.
    if not (lock(raw) and os.path.samestat(os.fstat(raw.fileno()), path.stat())):
        raw.close()
        raise InputError(f"{path}: another run is writing it. Wait for it, or stop it first.")
    return raw


def _claim_to_replace(path: Path, force: bool) -> io.FileIO:
    if not path.is_file():
        raise InputError(f"{path}: is not a file. Give --out the name of one, such as run.h5.")
    raw = _claim(path)
    if not force:
        raw.close()
        raise _exists(path)
    return raw


def _exists(path: Path) -> InputError:
    return InputError(f"{path}: exists. Choose another --out, or add --force to replace it.")


def _check_room(path: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path}: needs about {needed / 1e6:,.0f} MB, and its disk has {free / 1e6:,.0f} MB "
            "free. Make room, or choose another --out."
        )


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, io.FileIO]]:
    """A new, locked file beside `path`. It stays open unless the work fails."""
    draft = path.resolve().with_name(f".{uuid.uuid4().hex}.part")
    with ExitStack() as stack:
        raw = stack.enter_context(io.FileIO(draft, "x+"))
        try:
            lock(raw)
            yield draft, raw
        finally:
            draft.unlink(missing_ok=True)
        stack.pop_all()


def _publish(draft: Path, path: Path, replaces: bool) -> None:
    if not replaces:
        # Unlike a rename, a link fails if another run got there first. Some disks have no links.
        with suppress(OSError):
            path.hardlink_to(draft)
            return
        if path.exists():
            raise _exists(path)
    draft.replace(path)
