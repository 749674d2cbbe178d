"""The steps of a run, in UTC and on the local calendar."""

import math
import re
from bisect import bisect_right
from calendar import monthrange
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray


def minutes_after_midnight(clock_time: object) -> int:
    """The minutes since midnight of a clock time such as "13:00". A ValueError for any other."""
    found = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", str(clock_time).strip())
    if not found:
        raise ValueError(
            f'{str(clock_time)[:40]!r} is not a clock time; write one from "00:00" to "23:59"'
        )
    return 60 * int(found[1]) + int(found[2])


def clock_time(given: object) -> str:
    """A clock time in its one spelling, "HH:MM"."""
    return "{:02}:{:02}".format(*divmod(minutes_after_midnight(given), 60))


@dataclass(frozen=True)
class Clock:
    """Equal steps over whole local calendar days, which last 23, 24 or 25 hours."""

    start: date
    days: int
    step_minutes: int
    timezone: str

    @property
    def step_h(self) -> float:
        """A step's length in hours."""
        return self.step_minutes / 60

    @property
    def steps(self) -> int:
        """How many steps the run has."""
        return self._day_starts[-1]

    @cached_property
    def times(self) -> NDArray[np.int64]:
        """The start of each step, in UTC seconds."""
        return self._first_second + 60 * self.step_minutes * np.arange(self.steps, dtype=np.int64)

    def local(self, step: int) -> datetime:
        """When a step starts, on the scenario's clock. `steps` gives the end of the run."""
        seconds = self._first_second + 60 * self.step_minutes * int(step)
        return datetime.fromtimestamp(seconds, UTC).astimezone(ZoneInfo(self.timezone))

    def day_of(self, step: int) -> int:
        """The local day of a step, counted from 0."""
        return bisect_right(self._day_starts, step) - 1

    def steps_of(self, day: int) -> range:
        """The steps that start on a local day."""
        return range(self._day_starts[day], self._day_starts[day + 1])

    def ahead(self, step: int, hours: float | None) -> range:
        """The steps from `step` on for so many hours, or with None to midnight, within the run."""
        if hours is None:
            return range(step, self.steps_of(self.day_of(step)).stop)
        return range(step, min(step + math.ceil(hours / self.step_h - 1e-9), self.steps))

    def month_of(self, day: int) -> int:
        """The calendar month of a day, counted from the run's first."""
        today = self.start + timedelta(day)
        return 12 * (today.year - self.start.year) + today.month - self.start.month

    def days_of_month(self, day: int) -> range:
        """The days of the run that lie in the same calendar month as `day`."""
        today = self.start + timedelta(day)
        first = day - today.day + 1
        return range(max(first, 0), min(first + monthrange(today.year, today.month)[1], self.days))

    def share_of_month(self, day: int) -> float:
        """How much of that day's calendar month the run covers, by days."""
        today = self.start + timedelta(day)
        return len(self.days_of_month(day)) / monthrange(today.year, today.month)[1]

    def slots_of(self, day: int) -> NDArray[np.int64]:
        """Each step's place in an ordinary 24-hour day, by the wall clock."""
        minutes = [60 * t.hour + t.minute for t in map(self.local, self.steps_of(day))]
        return np.array(minutes, dtype=np.int64) // self.step_minutes

    @cached_property
    def slots(self) -> NDArray[np.int64]:
        """`slots_of` for every step of the run."""
        return np.concatenate([self.slots_of(day) for day in range(self.days)])

    def divided(self, plant_step_minutes: int) -> "PlantClock":
        """The clock of a plant whose step divides this clock's."""
        substeps = self.step_minutes // plant_step_minutes
        return PlantClock(self.start, self.days, plant_step_minutes, self.timezone, substeps)

    def _midnight(self, day: int) -> int:
        midnight = datetime.combine(self.start + timedelta(day), time(), ZoneInfo(self.timezone))
        return int(midnight.timestamp())

    @cached_property
    def _first_second(self) -> int:
        return self._midnight(0)

    @cached_property
    def _day_starts(self) -> list[int]:
        return self._first_steps(self.step_minutes).tolist()

    def _first_steps(self, minutes: int) -> NDArray[np.int64]:
        """The first step of this length that starts at or after each midnight."""
        midnights = np.array([self._midnight(day) for day in range(self.days + 1)])
        return -((midnights[0] - midnights) // (60 * minutes))


@dataclass(frozen=True)
class PlantClock(Clock):
    """The plant's steps, of which `substeps` make one of the controller's."""

    substeps: int

    def within(self, control_step: int) -> range:
        """The plant steps of a control step."""
        return range(control_step * self.substeps, (control_step + 1) * self.substeps)

    def means(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean over each control step of `values`, whose last axis is plant steps."""
        *leading, plant_steps = values.shape
        return values.reshape(*leading, plant_steps // self.substeps, self.substeps).mean(axis=-1)

    @cached_property
    def _day_starts(self) -> list[int]:
        # Where the clocks change by half an hour, a day still holds whole control steps.
        return (self.substeps * self._first_steps(self.substeps * self.step_minutes)).tolist()


def hidden_swings(swings: Mapping[str, float], plant_step_minutes: int) -> Iterator[str]:
    """A sentence if series stray by over a tenth of their rating from their plant steps' means."""
    named = [f"{name} by up to {swing:.2f} pu" for name, swing in swings.items() if swing > 0.1]
    if named:
        yield (
            f"The data is finer than the plant's step of {plant_step_minutes} minutes, and strays "
            f"from the means that the plant plays: {', '.join(named)}. Real voltages and loadings "
            "swing further than this run's. To see how far, set a shorter "
            "`time.plant_step_minutes`."
        )


class Moment(NamedTuple):
    """One step, as a device sees it."""

    number: int
    """Steps since the run began: plant steps in the plant, and control steps in a model."""
    day: int
    """Days since the run began."""
    time: datetime
    """The step's start, on the local clock."""
    step_h: float
    ends_day: bool
    series: float = 0.0
    """The value of the device's series, if it follows one."""


def moments_of(clock: Clock, day: int) -> list[Moment]:
    """The steps of one day."""
    steps = clock.steps_of(day)
    return [Moment(n, day, clock.local(n), clock.step_h, n == steps[-1]) for n in steps]
