"""The interval of UTC that each row of a table covers."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.readers.series.cells import Conventions
from twin.readers.series.clock_changes import (
    WrongClockError,
    counted_from_midnight,
    fixed_zone,
    localise,
)
from twin.readers.series.numerals import is_number
from twin.readers.series.row_lengths import commonest, held_lengths, logged_on_change, row_lengths
from twin.readers.series.source import FileKeys
from twin.readers.series.table import Table, quoted
from twin.readers.series.time_columns import TimeColumns, find_time_columns, says
from twin.readers.series.wall_clock import WallTimes, read_wall_times
from twin.readers.series.zones import (
    COMMON_ZONES,
    DAY,
    Times,
    offset_text,
    standard_offset,
    to_wall,
    wall_offsets,
    wall_text,
)

_STATUS_NAME = re.compile(r"qualit|status|flag|valid|comment|remark|source", re.I)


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
    """Where the clock is from: "key", "file", "provider", "clock changes" or "default"."""
    date_order: str | None
    notes: tuple[str, ...]
    calendar: Literal["dated", "day", "year"]
    """Whether the rows have dates of their own, or are a typical day or a typical year."""
    on_change: bool
    """Whether each row holds until the next, however long that is."""
    stamp_assumed: bool = False
    """Whether times were read as starts only because nothing said otherwise."""
    on_standard_time: bool = False
    """Whether a typical year's times are still on the standard time of `zone`, and not in UTC."""

    @cached_property
    def step(self) -> int:
        """The usual length of a row, in seconds."""
        lengths = self.ends - self.starts
        return int(np.median(lengths)) if self.on_change else commonest(lengths)

    def to_utc(self, wall: Times) -> Times:
        """From the file's clock to the times of `starts` and `ends`."""
        if self.calendar == "day":
            return wall
        if self.offsets is None:
            return wall - wall_offsets(wall, self.zone)[0]
        shown = np.maximum.accumulate(self.starts + self.offsets)
        return wall - self.offsets[np.searchsorted(shown, wall).clip(max=len(shown) - 1)]

    def to_wall(self, utc: Times) -> Times:
        """From the times of `starts` and `ends` to the file's clock."""
        if self.calendar == "day" or (self.calendar == "year" and self.on_standard_time):
            return utc
        if self.offsets is None:
            return to_wall(utc, self.zone)
        return utc + self.offsets[(np.searchsorted(self.starts, utc, "right") - 1).clip(min=0)]

    def text(self, utc: int) -> str:
        """A time as the file's clock shows it, without the parts that a typical period lacks."""
        shown = wall_text(self.to_wall(np.array([utc]))[0])
        return {"dated": shown, "year": shown[5:], "day": shown[-5:]}[self.calendar]


def build_timeline(table: Table, keys: FileKeys, scenario_zone: str | None) -> Timeline:
    """Place the rows in time. With no scenario, an unnamed clock is judged by its changes."""
    conventions = table.cells.conventions
    columns = find_time_columns(table, keys.time_column or conventions.time_columns)
    times = read_wall_times(table, columns, keys)
    times.on_change = conventions.on_change or keys.gaps == "hold"
    if conventions.provider and not (columns.used or times.typical_year):
        raise InputError(
            f"a file from {conventions.provider} has a column of times, but this one has none; "
            "download it again, or name that column in `time_column`"
        )
    zone, origin = _clock(conventions, times, keys, scenario_zone)
    stamp = times.stamp or keys.stamp or conventions.stamp
    stamp = stamp or _stamp_shown(table, columns, times, scenario_zone)
    if stamp == "middle":
        stamp = _move_to_starts(times, exactly=keys.stamp == "middle")
    line = _on_its_clock(table, columns, times, stamp or "start", zone, origin, keys, scenario_zone)
    if line.on_change:
        _refuse_mixed_tags(table, line, keys)
    return replace(line, stamp_assumed=stamp is None and not line.on_change)


def _clock(
    conventions: Conventions, times: WallTimes, keys: FileKeys, scenario_zone: str | None
) -> tuple[str, str]:
    """The zone of the times and where it is from. A provider's fixed offset goes into `times`."""
    stated = conventions.offset if times.offsets is None else None
    if keys.timezone:
        if stated is None:
            named = times.zone
            fits = not named or standard_offset(named, 2024) == standard_offset(keys.timezone, 2024)
        else:
            named = offset_text(stated)
            fits = bool(np.all(wall_offsets(times.wall, keys.timezone)[0] == stated))
            fits |= times.typical_year and standard_offset(keys.timezone, 2024) == stated
        if not fits:
            times.notes.append(
                f"the file names {named}, but was read in `timezone` = {keys.timezone}"
            )
        return keys.timezone, "key"
    if conventions.clock_doubt:
        times.notes.append(conventions.clock_doubt)
    if stated is not None:
        times.offsets = np.full(len(times.days), stated)
    if conventions.offset is not None or (conventions.typical_year and not times.zone):
        return scenario_zone or "UTC", "provider"
    if times.zone:
        return times.zone, "file"
    return scenario_zone or "UTC", "default"


def _on_its_clock(
    table: Table,
    columns: TimeColumns,
    times: WallTimes,
    stamp: str,
    zone: str,
    origin: str,
    keys: FileKeys,
    scenario_zone: str | None,
) -> Timeline:
    """Place the rows by their offsets if they have any, and otherwise by the rules of a zone."""
    typical_day = not columns.dates and not times.typical_year
    if times.offsets is not None and typical_day:
        if times.offsets[0] % 3600 == 0 and not keys.timezone:
            zone = fixed_zone(times.offsets[0])
            origin = "file"
        times.offsets = None
    if times.offsets is not None or typical_day or times.typical_year:
        line = _place(table, columns, times, stamp, "UTC", "key")
        offsets = None if keys.timezone else _own_offsets(table, line, times, keys)
        if times.offsets is not None and origin == "default":
            origin = "file"
        standard = times.typical_year and times.offsets is None
        return replace(
            line, zone=zone, offsets=offsets, zone_origin=origin, on_standard_time=standard
        )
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


def _stamp_shown(
    table: Table, columns: TimeColumns, times: WallTimes, scenario_zone: str | None
) -> str | None:
    """The part of its interval that a time marks, if the header or the times show it."""
    name = " ".join(table.names[i] for i in columns.within_day or columns.dates)
    if says(name, "start"):
        return "start"
    if says(name, "end") or (times.seconds.max() == DAY and times.seconds.min() > 0):
        return "end"
    wall = np.unique(times.wall)
    if len(wall) < 3:
        return None
    usual = commonest(np.diff(wall))
    if 300 <= usual <= 3600 and np.all(2 * (wall % usual) == usual):
        # Whole hours in India are half hours in UTC.
        zone_offset = standard_offset(scenario_zone or "UTC", 2024)
        if times.offsets is None or (zone_offset - times.offsets[0]) % usual == 0:
            times.notes.append(
                f"times such as {wall_text(wall[0])[-5:]} lie halfway through a step of "
                f"{usual // 60} minutes, so each was read as the middle of its interval; "
                "set `stamp` to confirm or change that"
            )
            return "middle"
    step = int(wall[1] - wall[0])
    if step < DAY and wall[0] % DAY == step and wall[-1] % DAY == 0:
        if step >= 3600 and times.offsets is not None:
            return None  # as likely whole days of a neighbouring zone
        times.notes.append(
            f"the times run from {wall_text(wall[0])} to {wall_text(wall[-1])}, so each was read "
            "as the end of its interval; set `stamp` to confirm or change that"
        )
        return "end"
    return None


def _move_to_starts(times: WallTimes, exactly: bool) -> str:
    """Move times from inside their intervals to the starts, and say which stamp they had.

    They go back by half a step if `exactly`, and otherwise to the last whole step of the clock.
    """
    distinct, place = np.unique(times.wall, return_inverse=True)
    lengths = row_lengths(distinct)[place]
    shift = lengths // 2 if exactly else times.seconds % commonest(lengths)
    times.seconds = times.seconds - shift
    return "middle" if shift.any() else "start"


def _refuse_mixed_tags(table: Table, line: Timeline, keys: FileKeys) -> None:
    """Rows of several tags seldom share a time, so without this they would pass for one series."""
    chosen = {table.find(name) for name in keys.where}
    for index, name in enumerate(table.names):
        if index in chosen or index in line.columns.used or _STATUS_NAME.search(name):
            continue
        cells = table.column(index)
        tags = [cells[row] for row in line.rows if cells[row]]
        distinct = list(dict.fromkeys(tags))
        named_as_tag = re.search(r"tag|entity|sensor|point|channel|\bid\b", name, re.I)
        if 3 * len(distinct) > len(tags) or (any(map(is_number, distinct)) and not named_as_tag):
            continue
        if sum(one != other for one, other in pairwise(tags)) > 2 * len(distinct):
            raise InputError(f"the rows are of several series; {_choice_of_rows(name, distinct)}")


def _choice_of_rows(name: str, values: list[str]) -> str:
    return (
        f'choose one series with `where = {{ "{name}" = "{values[0]}" }}` '
        f"(the column has {quoted(values, 6)})"
    )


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
        lengths = row_lengths(distinct)[place]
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
        notes = [*times.notes, *notes]
        on_change = lengths is None and (times.on_change or logged_on_change(starts, notes))
        if on_change:
            ends = starts + held_lengths(starts)
        else:
            ends = starts + (row_lengths(starts) if lengths is None else lengths[rows])
        ends[:-1] = np.minimum(ends[:-1], starts[1:])
        return Timeline(
            columns=columns,
            rows=rows,
            starts=starts,
            ends=ends,
            stamp=stamp,
            zone=zone,
            offsets=None,
            zone_origin=origin,
            date_order=times.date_order,
            notes=tuple(notes),
            calendar="year" if times.typical_year else "dated" if columns.dates else "day",
            on_change=on_change,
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
        if table.rows[one] != table.rows[other] and not _within_a_second(
            table, columns, one, other
        ):
            when = wall_text(wall[one])[0 if columns.dates else -5 :]
            raise WrongClockError(
                f"lines {table.lines[one]} and {table.lines[other]} are both for {when}; "
                + _remedy(table, columns, table.rows[one], table.rows[other], len(again))
            )
    return np.delete(rows, again)


def _within_a_second(table: Table, columns: TimeColumns, one: int, other: int) -> bool:
    """Whether two rows' times differ only in fractions of a second. The later row then counts."""
    texts = [" ".join(table.take([row]).column(i)[0] for i in columns.used) for row in (one, other)]
    return texts[0] != texts[1] and all(re.search(r":\d\d[.,]\d", text) for text in texts)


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
            return _choice_of_rows(table.names[index], list(dict.fromkeys([one[index], *values])))
    return "name the columns of the date and the time in `time_column`, or pick rows with `where`"
