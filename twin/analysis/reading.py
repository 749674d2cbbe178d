"""Reading a run file as it stood at one moment, up to its last whole step."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twin.errors import InputError
from twin.runfile import RunFile, open_file
from twin.runfile.reader import as_damage

Array = NDArray[np.float64]

_SLICE_VALUES = 250_000


def members(file: RunFile, path: str) -> dict[str, Any]:
    """The groups under `path` by their true names, in the scenario's order."""
    return {str(group.attrs["name"]): group for group in file.h5.get(path, {}).values()}


def slices(steps: int, width: int) -> Iterator[slice]:
    """Runs of rows that are small enough to hold. There is one even if there are no rows."""
    size = max(_SLICE_VALUES // max(width, 1), 1)
    for first in range(0, max(steps, 1), size):
        yield slice(first, min(first + size, steps))


def texts(dataset: Any, rows: slice = slice(None)) -> list[str]:
    return [value.decode(errors="replace") for value in dataset[rows]]


def meanings(dataset: Any, rows: slice) -> NDArray[np.object_]:
    """A dataset of codes, spelled out."""
    return np.array(dataset.attrs["flag_meanings"].split(), object)[dataset[rows]]


def local_times(file: RunFile, seconds: Any = None) -> pd.DatetimeIndex:
    """UTC `seconds`, by default the start of each whole step, on the scenario's clock."""
    seconds = file.h5["time"][: file.steps_done] if seconds is None else seconds
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(str(file.h5.attrs["timezone"]))


def voltage_band(network: Any) -> tuple[Array, Array]:
    """Each bus's lowest and highest voltage. A file without these has one pair for a network."""
    if "bus_v_min_pu" in network:
        return network["bus_v_min_pu"][()], network["bus_v_max_pu"][()]
    every_bus = np.ones(len(network["bus"]))
    return every_bus * network.attrs["v_min_pu"], every_bus * network.attrs["v_max_pu"]


def by_node(values: Array) -> Array:
    """(step, bus) as it is, and (step, bus, phase) with a column for each bus and phase."""
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def settings_of(file: RunFile) -> dict[str, Any]:
    """The scenario's keys, as they were run."""
    return json.loads(file.h5["inputs/scenario"][()])["settings"]


def step_hours(file: RunFile) -> float:
    """The length of a plant step."""
    return file.plant_step_minutes / 60


def held(file: RunFile, dataset: Any) -> Any:
    """A dataset of `/control` with a row for each whole plant step."""
    return np.repeat(dataset[: file.control_steps_done], file.substeps, axis=0)


def states(device: Any) -> dict[str, Any]:
    """The dataset of each key of a device's state."""
    return {str(d.attrs["state_key"]): d for d in device.values() if "state_key" in d.attrs}


def bin_edges(span: Array, bins: int) -> Array:
    """(step, bins + 1), from the least and greatest error of each step."""
    return np.linspace(span[:, 0], span[:, 1], bins + 1, axis=1)


def row_extreme(pick: np.ufunc, values: Array) -> Array:
    """`np.fmin` or `np.fmax` along each row: NaN, with no warning, where a row has no number."""
    return pick.reduce(values, axis=1, initial=np.nan)


class Snapshot:
    """Which run a file held when it was opened, and how many of its steps."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._place = self.path.absolute()
        with open_file(self.path) as file, as_damage(self.path):
            self._status, self._steps_done = file.status, file.steps_done
            self._fingerprint = file.h5.attrs["fingerprint"]


@contextmanager
def opened(run: Snapshot) -> Iterator[RunFile]:
    """The run's file, cut to the steps that it had when the run was opened."""
    with open_file(run._place) as file, as_damage(run.path):
        if file.h5.attrs["fingerprint"] != run._fingerprint or file.steps_done < run._steps_done:
            raise InputError(f"{run.path}: another run has replaced it. Open it again.")
        yield replace(file, path=run.path, status=run._status, steps_done=run._steps_done)
