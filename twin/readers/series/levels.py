"""One level of a series (day-ahead, intraday or actual) on the steps of a run."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.model.clock import Clock
from twin.readers.series.columns import Column, curve_of, read_column
from twin.readers.series.resampling import LONGEST_FILLED_GAP, Curve
from twin.readers.series.source import LevelSource
from twin.readers.series.timeline import Timeline
from twin.readers.series.typical_years import has_leap_day, in_years
from twin.readers.series.zones import (
    DAY,
    EPOCH,
    Times,
    month_and_day,
    offset_text,
    seasonal_offsets,
    to_wall,
    wall_offsets,
)

_NO_DATA_CODES = (-999, -9999, -99999)


@dataclass(frozen=True)
class Level:
    """A column as a curve over time, before the series' own `normalise` and `scale`."""

    source: LevelSource
    column: Column
    line: Timeline
    curve: Curve
    """Before the level's own `normalise` and `scale` too, which make `factor`."""
    factor: float
    interval: int
    """The seconds that an energy is given for."""

    @property
    def peak(self) -> float:
        """The greatest value in the whole file."""
        return float(np.nanmax(self.curve.values * self.factor, initial=0))

    def on_steps(self, clock: Clock, notes: list[str]) -> NDArray[np.float64]:
        """The mean over each step of the run, with short gaps filled."""
        starts = _step_starts(self.source, self.line, clock)
        length = 60 * clock.step_minutes
        _check_coverage(self.curve, self.line, starts, length)
        if self.line.on_change and self.source.gaps is None:
            notes += _long_holds(self.curve, self.line, starts, length, self.column.name)
        means = _means(self.curve, self.line, starts, length, self.column.name, notes)
        return means * self.factor

    def as_recorded(self, clock: Clock) -> NDArray[np.float64]:
        """The mean over each step of the run, with NaN where the file has a gap."""
        starts = _step_starts(self.source, self.line, clock)
        return self.curve.means(starts, 60 * clock.step_minutes) * self.factor

    def swing(self, clock: Clock) -> float:
        """The furthest that a value lies from the mean over its step of the run."""
        starts = _step_starts(self.source, self.line, clock)
        return self.curve.swing(starts, 60 * clock.step_minutes) * abs(self.factor)

    def before_the_run(self, clock: Clock, days: int) -> NDArray[np.float64]:
        """(day, step) by the wall clock for the days before the run, with NaN in gaps."""
        length = 60 * clock.step_minutes
        start = self.source.start
        wall = _midnight(start or clock.start) + np.arange(-days * DAY, 0, length)
        starts = self.line.to_utc(wall) if start else wall - wall_offsets(wall, clock.timezone)[0]
        return self.curve.means(starts, length).reshape(days, -1) * self.factor

    def refuse_early_end(self, clock: Clock) -> None:
        """A run needs to know what happened, and a file for planning holds that only until now."""
        if self.line.calendar == "day":
            return
        last_value = int(self.line.ends[~np.isnan(self.column.values[self.line.rows])][-1])
        run_end = int(_step_starts(self.source, self.line, clock).max()) + 60 * clock.step_minutes
        if run_end - last_value > (DAY if self.source.gaps else LONGEST_FILLED_GAP):
            raise InputError(
                f"column {self.column.name!r} stops at {self.line.text(last_value)}, but the run "
                f"lasts until {self.line.text(run_end)} and needs to know what happened; simulate "
                "earlier days, or replace this column by an `error` to draw the values from"
            )


def read_level(
    source: LevelSource, clock: Clock, folder: Path, forecast: Level | None, notes: list[str]
) -> Level:
    """Read one level. `forecast` is the day-ahead level, if this is another."""
    column = read_column(source, folder, clock.timezone, source.column)
    notes += column.notes
    line = _for_the_run(column.line, source, clock, notes)
    interval = _energy_interval(line, int(_step_starts(source, line, clock)[0]))
    # Forecast and outcome are compared, so their energies must be for intervals of one length.
    if forecast and source.scale == forecast.source.scale:
        beside_a_power = (
            forecast.column.quantity == "power" and forecast.column.line is not column.line
        )
        interval = 3600 if beside_a_power else forecast.interval
    curve = curve_of(column, line, interval, source.gaps)
    level = Level(source, column, line, curve, 1.0, interval)
    return replace(level, factor=source.scale / (peak_of([level]) if source.normalise else 1.0))


def peak_of(levels: Iterable[Level]) -> float:
    """What `normalise` divides by."""
    peak = max(level.peak for level in levels)
    if peak <= 0:
        raise InputError(
            "no value is above zero, so there is no peak; replace `normalise` by `scale`"
        )
    return peak


def _energy_interval(line: Timeline, start: int) -> int:
    """The file's step where the run starts, or an hour if it has no step."""
    if line.on_change:
        return 3600
    row = max(int(np.searchsorted(line.starts, start, "right")) - 1, 0)
    length = int(np.median((line.ends - line.starts)[row : row + 5]))
    return line.step if abs(length / line.step - 1) < 0.11 else length


def _for_the_run(line: Timeline, source: LevelSource, clock: Clock, notes: list[str]) -> Timeline:
    """The timeline with a typical year put on the run's calendar, and the clock of `start` set."""
    first_day = source.start or clock.start
    _midnight(first_day)
    local_offsets = seasonal_offsets(clock.timezone, first_day.year)
    local = line.offsets is None or line.offsets[0] in local_offsets
    if line.calendar == "year":
        notes += _typical_year_notes(line, source, clock, local)
        last_year = first_day.year + clock.days // 365 + 1
        line = in_years(line, range(first_day.year - 1, last_year + 1))
    # A provider's clock has no summer time, but the site's does, and `start` is a day there.
    if line.zone_origin == "provider" and local:
        return replace(line, offsets=None)
    return line


def _typical_year_notes(
    line: Timeline, source: LevelSource, clock: Clock, local: bool
) -> list[str]:
    notes = []
    first = _midnight(source.start or clock.start) // DAY
    days = first + np.arange(clock.days)
    month, day = month_and_day(days)
    if np.any((month == 2) & (day == 29)) and not has_leap_day(line):
        notes.append("the typical year has no 29 February, so its 28 February plays that day")
    if not local and source.start is None and line.offsets is not None:
        notes.append(
            f"the typical year is on {offset_text(int(line.offsets[0]))}, so its noon is not noon "
            f"in {clock.timezone}; set `time.timezone` to the site's, or set the series' `start` "
            "to play it by its own clock"
        )
    whole_year = line.ends[-1] - line.starts[0] > 300 * DAY
    if line.on_standard_time and line.zone_origin == "default" and not whole_year:
        offsets = wall_offsets(days * DAY + DAY // 2, line.zone)[0]
        if offsets.max() > min(seasonal_offsets(line.zone, clock.start.year)):
            notes.append(
                f"the dates have no year, so the times were read as standard time in {line.zone}; "
                "set `timezone` to confirm that, or add the year if they follow summer time"
            )
    return notes


def _midnight(day: date) -> int:
    if not 1900 < day.year < 2200:
        raise InputError(f"{day} is outside the years 1901 to 2199; check `start`")
    return (day - EPOCH.date()).days * DAY


def _step_starts(source: LevelSource, line: Timeline, clock: Clock) -> Times:
    """Where each step of the run starts, on the file's timeline."""
    if line.calendar == "day":
        return to_wall(clock.times, line.zone) % DAY
    if source.start is None:
        return clock.times
    if line.zone_origin == "provider" and line.offsets is None:
        # The sun must keep its hour even if only one of the two calendars has a clock change.
        days_later = _midnight(source.start) - _midnight(clock.start)
        return line.to_utc(to_wall(clock.times, line.zone) + days_later)
    return clock.times - clock.times[0] + line.to_utc(np.array([_midnight(source.start)]))


def _check_coverage(curve: Curve, line: Timeline, starts: Times, length: int) -> None:
    first = int(starts.min())
    last = int(starts.max()) + length
    if curve.edges[0] <= first and last <= curve.edges[-1]:
        return
    has = f"{line.text(curve.edges[0])} to {line.text(curve.edges[-1])}"
    if line.calendar == "day":
        raise InputError(
            f"a file without dates is one typical day, but this one runs from {has}; "
            "give the whole day, or check `stamp`"
        )
    nearly = max(curve.edges[0] - first, last - curve.edges[-1]) < DAY
    raise InputError(
        f"the run needs {line.text(first)} to {line.text(last)}, but the file has {has}; "
        + ("check `timezone`, `stamp` and `gaps`, or " if nearly else "")
        + "set the series' `start` to the day of the file that plays the first day, "
        "or change `time.start` or `time.days`"
    )


def _means(
    curve: Curve, line: Timeline, starts: Times, length: int, name: str, notes: list[str]
) -> NDArray[np.float64]:
    """The mean over each step, with short gaps filled."""
    first = starts.min()
    last = starts.max() + length
    gaps = [(start, end) for start, end in curve.gaps() if start < last and end > first]
    long = [(start, end) for start, end in gaps if end - start > LONGEST_FILLED_GAP]
    other_fills = 'set `gaps = "zero"` if no value means zero, or "hold" if it means no change'
    if long:
        raise InputError(
            f"column {name!r} has no values {_spans(line, long)}; only gaps of up to "
            f"{LONGEST_FILLED_GAP // 3600} hours are filled, so complete the file, "
            f"simulate other days, or {other_fills}"
        )
    if gaps:
        notes.append(
            f"column {name!r} has no values {_spans(line, gaps)}; filled by interpolation"
            + (f"; {other_fills}" if len(gaps) > 3 else "")
        )
    used = curve.values[(curve.edges[:-1] < last) & (curve.edges[1:] > first)]
    codes = used[np.isin(used, _NO_DATA_CODES)]
    if len(codes):
        notes.append(
            f"column {name!r} holds {codes[0]:g}, which was used as a value; "
            "if it stands for no data, empty those cells"
        )
    return (curve.filled(line.step) if gaps else curve).means(starts, length)


def _long_holds(curve: Curve, line: Timeline, starts: Times, length: int, name: str) -> list[str]:
    """A logger that is silent for hours may have stopped, unless the value is zero."""
    in_run = (curve.edges[:-1] < starts.max() + length) & (curve.edges[1:] > starts.min())
    silent = np.diff(curve.edges) > max(LONGEST_FILLED_GAP, 10 * line.step)
    pieces = np.flatnonzero(in_run & silent & (np.abs(curve.values) > 0))
    if not len(pieces):
        return []
    spans = [(int(curve.edges[i]), int(curve.edges[i + 1])) for i in pieces]
    return [
        f"column {name!r} has no row {_spans(line, spans)}, so its last value was held; "
        'set `gaps = "hold"` to confirm that'
    ]


def _spans(line: Timeline, gaps: list[tuple[int, int]]) -> str:
    shown = ", ".join(f"from {line.text(start)} to {line.text(end)}" for start, end in gaps[:3])
    return shown + (f" and in {len(gaps) - 3} more gaps" if len(gaps) > 3 else "")
