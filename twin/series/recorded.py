"""A series on the scenario's steps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twin.clock import Clock
from twin.series.source import SeriesSource


@dataclass(frozen=True)
class Recorded:
    """What a file holds for each step of a run."""

    day_ahead: NDArray[np.float64]
    intraday: NDArray[np.float64] | None
    actual: NDArray[np.float64] | None
    past_errors: NDArray[np.float64]


def read_series(
    name: str, source: SeriesSource, clock: Clock, folder: Path, *, per_unit: bool, history: bool
) -> Recorded:
    """Read the series `name` for the steps of `clock`."""
    frame = pd.read_csv(folder / source.file) if isinstance(source.file, Path) else source.file
    zone = source.timezone or clock.timezone
    if frame.iloc[:, 0].dtype.kind in "if":
        slots = np.concatenate([clock.slots_of(day) for day in range(clock.days)])
        rows = slots * clock.step_minutes * len(frame) // 1440
    else:
        times = pd.DatetimeIndex(
            pd.to_datetime(frame.iloc[:, 0].str[:16], dayfirst="." in frame.iloc[0, 0])
        )
        frame = frame[~times.duplicated()]
        times = times[~times.duplicated()].tz_localize(
            zone, ambiguous=True, nonexistent="shift_backward"
        )
        first = pd.Timestamp(source.start, tz=zone).timestamp() if source.start else clock.times[0]
        rows = (
            np.searchsorted(times.asi8 // 10**9, clock.times - clock.times[0] + first, "right") - 1
        )

    def values(column: str) -> NDArray[np.float64]:
        return pd.to_numeric(frame[column], errors="coerce").to_numpy(float)[rows] * source.scale

    return Recorded(
        values(source.column or source.day_ahead or ""),
        values(source.intraday) if source.intraday else None,
        values(source.actual) if source.actual else None,
        np.empty((0, 1440 // clock.step_minutes)),
    )
