"""A series that is written in the scenario: a number, or values by clock time and weekday."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.model.clock import Clock, minutes_after_midnight

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MINUTES_A_DAY = 1440
_EXAMPLE = '{ "00:00" = 60, "07:00" = 120 }'


def written_on_steps(values: Any, clock: Clock) -> NDArray[np.float64]:
    """The mean of the written values over each step, by the scenario's wall clock."""
    by_slot = week_by_minute(values).reshape(7, -1, clock.step_minutes)
    # Measured from the step's first minute, so that a value that holds stays exactly as written.
    means = by_slot[..., 0] + (by_slot - by_slot[..., :1]).mean(axis=-1)
    steps_a_day = [len(clock.steps_of(day)) for day in range(clock.days)]
    weekdays = (clock.start.weekday() + np.arange(clock.days)) % 7
    return means[np.repeat(weekdays, steps_a_day), clock.slots]


def week_by_minute(values: Any) -> NDArray[np.float64]:
    """(weekday, minute) from Monday. A ValueError says what is wrong with `values`."""
    by_weekday = isinstance(values, Mapping) and any(str(key)[:1].isalpha() for key in values)
    if not by_weekday:
        return np.tile(_day_by_minute(values), (7, 1))
    days = {}
    for key, day in values.items():
        for weekday in _weekdays(str(key)):
            if weekday in days:
                raise ValueError(f"{_WEEKDAYS[weekday].title()} is given twice; keep one")
            days[weekday] = _day_by_minute(day)
    missing = [name[:3] for weekday, name in enumerate(_WEEKDAYS) if weekday not in days]
    if missing:
        raise ValueError(f"has no values for {', '.join(missing)}; give every day of the week")
    return np.array([days[weekday] for weekday in range(7)])


def _weekdays(key: str) -> list[int]:
    """The days, from Monday as 0, of a name such as "sat" or a range such as "mon-fri"."""
    names = [name for day in _WEEKDAYS for name in (day[:3], day)]
    ends = re.split(r"\s*[-–]\s*", key.strip().casefold())
    if len(ends) > 2 or not set(ends) <= set(names):
        raise ValueError(
            f"{key[:40]!r} is not a weekday; write one such as sat, or a range such as mon-fri, "
            "with the clock times in a table inside it"
        )
    first = names.index(ends[0]) // 2
    last = names.index(ends[-1]) // 2
    return [(first + later) % 7 for later in range((last - first) % 7 + 1)]


def _day_by_minute(day: Any) -> NDArray[np.float64]:
    """A number holds all day. In a table, each value holds until the next clock time."""
    table = day if isinstance(day, Mapping) else {"00:00": day}
    changes = {minutes_after_midnight(time): value for time, value in table.items()}
    if len(changes) < len(table):
        raise ValueError("gives one clock time twice; keep one")
    if 0 not in changes:
        raise ValueError(f'has no value for "00:00"; start each day there, as in {_EXAMPLE}')
    minutes = np.empty(_MINUTES_A_DAY)
    for minute in sorted(changes):
        value = changes[minute]
        if type(value) not in (int, float) or not math.isfinite(value) or abs(value) > 1e100:
            raise ValueError(f"holds {value!r:.40}; write a number, or a table such as {_EXAMPLE}")
        minutes[minute:] = value
    return minutes
