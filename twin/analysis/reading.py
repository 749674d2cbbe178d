"""Small readers of an open run file, each of which stops at the last whole step."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twin.runfile import RunFile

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


def step_hours(file: RunFile) -> float:
    return float(file.h5.attrs["step_minutes"]) / 60


def states(device: Any) -> dict[str, Any]:
    """The dataset of each key of a device's state."""
    return {str(d.attrs["state_key"]): d for d in device.values() if "state_key" in d.attrs}


def bin_edges(span: Array, bins: int) -> Array:
    """(step, bins + 1), from the least and greatest error of each step."""
    return np.linspace(span[:, 0], span[:, 1], bins + 1, axis=1)


def row_extreme(pick: np.ufunc, values: Array) -> Array:
    """`np.fmin` or `np.fmax` along each row: NaN, with no warning, where a row has no number."""
    return pick.reduce(values, axis=1, initial=np.nan)
