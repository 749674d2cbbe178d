"""The interval of UTC that each row of a table covers."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.readers.series.clock_changes import (
    WrongClockError,
    counted_from_midnight,
    fixed_zone,
    localise,
)
from twin.readers.series.numerals import is_number
from twin.readers.series.source import FileKeys
from twin.readers.series.table import Table, quoted
from twin.readers.series.time_columns import TimeColumns, find_time_columns, says
from twin.readers.series.wall_clock import WallTimes, read_wall_times
from twin.readers.series.zones import COMMON_ZONES, DAY, Times, to_wall, wall_offsets, wall_text


@dataclass(frozen=True)
class Timeline:
    """Rows in order of time, without repeats. A typical day's times count from its midnight."""

    columns: TimeColumns
    rows: Times
    starts: Times
    ends: Times
    stamp: str
    zone: str
    """The clock of the file's days, unless `offsets` gives it."""
    offsets: Times | None
    zone_origin: str
    date_order: str | None
    notes: tuple[str, ...]

    @property
    def step(self) -> int:
        return _commonest(self.ends - self.starts)

    def to_utc(self, wall: Times) -> Times:
        if self.offsets is None:
            return wall - wall_offsets(wall, self.zone)[0]
        shown = np.maximum.accumulate(self.starts + self.offsets)
        return wall - self.offsets[np.searchsorted(shown, wall).clip(max=len(shown) - 1)]

    def text(self, utc: int) -> str:
        """A time as the file's clock shows it."""
        if not self.columns.dates:
            return wall_text(utc)[-5:]
        if self.offsets is None:
            return wall_text(to_wall(np.array([utc]), self.zone)[0])
        row = max(int(np.searchsorted(self.starts, utc, "right")) - 1, 0)
        return wall_text(utc + self.offsets[row])


def build_timeline(table: Table, keys: FileKeys, scenario_zone: str | None) -> Timeline:
    """Place the rows in time. With no scenario, an unnamed clock is judged by its changes."""
    columns = find_time_columns(table, keys.time_column)
    times = read_wall_times(table, columns, keys)
    stamp = times.stamp or keys.stamp or _stamp_shown(table, columns, times)
    zone = keys.timezone or times.zone or scenario_zone or "UTC"
    origin = "key" if keys.timezone else "file" if times.zone else "default"
    if keys.timezone and times.zone and _winter_offset(zone) != _winter_offset(times.zone):
        times.notes.append(f"the file names {times.zone}, but was read in `timezone` = {zone}")
    if times.offsets is not None and not columns.dates:
        if times.offsets[0] % 3600 == 0 and not keys.timezone:
            zone, origin = fixed_zone(times.offsets[0]), "file"
        times.offsets = None
    if times.offsets is not None or not columns.dates:
        line = _place(table, columns, times, stamp, "UTC", "key")
        offsets = None if keys.timezone else _own_offsets(table, line, times, keys)
        in_file = times.offsets is not None and not keys.timezone
        return replace(line, zone=zone, offsets=offsets, zone_origin="file" if in_file else origin)
    unknown = origin == "default" and scenario_zone is None
    try:
        line = _place(table, columns, times, stamp, zone, origin)
    except WrongClockError as error:
        fitting = _fitting_clock(table, columns, times, stamp)
        if fitting is None:
            raise
        if unknown:
            return fitting
        raise InputError(
            f"the file's clock changes fit {fitting.zone} but not {zone}; set `timezone` to the "
            f"clock that it was written in ({error.problems[0].partition(';')[0]})"
        ) from None
    if unknown and _holes(line):
        fitting = _fitting_clock(table, columns, times, stamp)
        if fitting and _holes(fitting) < _holes(line):
            return fitting
    return line


def _winter_offset(zone: str) -> int:
    return int(
        wall_offsets(np.array([19723, 19905]) * DAY, zone)[0].min()
    )  # 2024, January and July


def _fitting_clock(
    table: Table, columns: TimeColumns, times: WallTimes, stamp: str
) -> Timeline | None:
    wall = times.wall
    if 10 * len(np.unique(wall)) < 9 * len(wall):
        return None  # far more repeats than any clock explains
    lines = []
    for zone in COMMON_ZONES:
        if not np.ptp(wall_offsets(wall, zone)[0]):
            continue
        try:
            lines.append(_place(table, columns, times, stamp, zone, "clock changes"))
        except WrongClockError:
            continue
    return min(lines, key=_holes, default=None)


def _holes(line: Timeline) -> int:
    return int(np.sum(line.starts[1:] > line.ends[:-1]))


def _own_offsets(table: Table, line: Timeline, times: WallTimes, keys: FileKeys) -> Times | None:
    """The file's local clock. UTC alone is only a way to store times, and names no place."""
    if times.offsets is None:
        return None
    if times.offsets.any():
        return times.offsets[line.rows]
    if line.columns.local is None:
        return None
    try:
        local = read_wall_times(table, TimeColumns((line.columns.local,)), keys)
    except InputError:
        return None  # the times themselves do not depend on it
    offsets = (local.wall - times.wall)[line.rows]
    return offsets if np.ptp(offsets) <= 3600 and np.abs(offsets).max() <= 14 * 3600 else None


def _stamp_shown(table: Table, columns: TimeColumns, times: WallTimes) -> str:
    name = " ".join(table.names[i] for i in columns.within_day or columns.dates)
    if says(name, "start"):
        return "start"
    if says(name, "end") or (times.seconds.max() == DAY and times.seconds.min() > 0):
        return "end"
    wall = np.unique(times.wall)
    if len(wall) < 3:
        return "start"
    step = int(wall[1] - wall[0])
    if step < DAY and wall[0] % DAY == step and wall[-1] % DAY == 0:
        if step >= 3600 and times.offsets is not None:
            return "start"  # as likely whole days of a neighbouring zone
        times.notes.append(
            f"the times run from {wall_text(wall[0])} to {wall_text(wall[-1])}, so each was read "
            "as the end of its interval; set `stamp` to confirm or change that"
        )
        return "end"
    return "start"


def _place(
    table: Table, columns: TimeColumns, times: WallTimes, stamp: str, zone: str, origin: str
) -> Timeline:
    """Try each way in which files label the hours around a clock change."""
    wall, folds, lengths = times.wall, times.folds, times.periods
    if times.offsets is not None:
        wall = wall - times.offsets
    none = np.zeros_like(wall)
    if lengths is not None:
        wall, folds = counted_from_midnight(times, wall, lengths, zone)
    elif stamp == "end":
        distinct, place = np.unique(-wall, return_inverse=True)
        lengths = _lengths(distinct)[place]
        wall = wall - lengths
    failure = None
    # The interval before the clocks change ends at 02:00 by the old clock, or 03:00 by the new.
    for shift in [none] if lengths is None or stamp == "start" else [none, lengths]:
        try:
            utc, kept, notes = localise(table, wall + shift, folds, zone, origin)
            rows = _in_order(table, columns, utc - shift, kept, wall)
        except WrongClockError as error:
            failure = failure or error
            continue
        starts = (utc - shift)[rows]
        ends = starts + (_lengths(starts) if lengths is None else lengths[rows])
        ends[:-1] = np.minimum(ends[:-1], starts[1:])
        notes = [*times.notes, *notes]
        return Timeline(
            columns, rows, starts, ends, stamp, zone, None, origin, times.date_order, tuple(notes)
        )
    assert failure is not None
    raise failure


def _in_order(
    table: Table, columns: TimeColumns, utc: Times, kept: NDArray[np.bool_], wall: Times
) -> Times:
    """The rows by time. A row given twice counts once, but two that differ are an error."""
    rows = np.flatnonzero(kept)
    if not len(rows):
        raise WrongClockError("every row lies in an hour that the clocks skip; set `timezone`")
    rows = rows[np.argsort(utc[rows], kind="stable")]
    again = np.flatnonzero(np.diff(utc[rows]) == 0)
    for one, other in zip(rows[again], rows[again + 1], strict=True):
        if table.rows[one] != table.rows[other]:
            when = wall_text(wall[one])[0 if columns.dates else -5 :]
            raise WrongClockError(
                f"lines {table.lines[one]} and {table.lines[other]} are both for {when}; "
                + _remedy(table, columns, table.rows[one], table.rows[other], len(again))
            )
    return np.delete(rows, again + 1)


def _remedy(
    table: Table, columns: TimeColumns, one: list[str], other: list[str], repeats: int
) -> str:
    if 4 * repeats < len(table.rows):
        return "remove one, or set `timezone` if the clocks change then"
    differing = [
        i
        for i, (a, b) in enumerate(zip(one, other, strict=False))
        if a != b and i not in columns.used and i < len(table.names)
    ]
    for index in sorted(differing, key=lambda i: is_number(one[i])):
        values = list(dict.fromkeys(table.column(index)))
        if not is_number(one[index]) or 10 * len(values) < len(table.rows):
            return (
                f'choose one series with `where = {{ "{table.names[index]}" = "{one[index]}" }}` '
                f"(the column has {quoted(values, 6)})"
            )
    return "name the columns of the date and the time in `time_column`, or pick rows with `where`"


def _commonest(values: Times) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _lengths(starts: Times) -> Times:
    """How long each row lasts. The step may change along a file, and a missing row is no step."""
    paces = np.diff(starts)
    if not len(paces):
        raise InputError("the table has only one time, so its step is unknown; give more rows")
    step = _commonest(paces)
    if step > DAY + 3600:
        raise InputError(
            f"the rows are {step / DAY:.0f} days apart, and a series needs at least one a day; "
            "check `date_order` and `time_column`"
        )
    firsts = np.flatnonzero(np.diff(paces, prepend=-1))
    runs = np.diff(firsts, append=len(paces))
    lasting = np.repeat(runs, runs) * paces >= DAY - 2 * 3600
    steady = (paces == step) | (lasting & (paces <= max(step, 3600)))
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(paces)), -1))
    usual = paces[np.where(latest < 0, steady.argmax(), latest)]
    # Loggers drift by seconds, and a step of hours stretches over a clock change.
    slack = np.where(usual > 3 * 3600, 3600, usual // 10)
    return np.append(np.where(paces <= usual + slack, paces, usual), usual[-1])
