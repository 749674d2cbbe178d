"""The hour that the clocks skip and the hour that they repeat, however a file marks them."""

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.readers.series.numerals import is_number
from twin.readers.series.table import Table
from twin.readers.series.wall_clock import WallTimes, repeat_flags
from twin.readers.series.zones import DAY, Times, to_wall, wall_offsets, wall_text


class WrongClockError(InputError):
    """Rows that repeat a time, or hold one that the clock skips."""


def counted_from_midnight(
    times: WallTimes, wall: Times, lengths: Times, zone: str
) -> tuple[Times, Times]:
    """Wall times and folds for days numbered 1 to 23 or 1 to 25, rather than by the clock."""
    wall, folds = wall.copy(), times.folds.copy()
    days = np.unique(times.days)
    at_start, at_end = (wall_offsets(edge * DAY, zone)[0] for edge in (days, days + 1))
    changes = at_start != at_end
    for day, first, last in zip(days[changes], at_start[changes], at_end[changes], strict=True):
        rows = np.flatnonzero(times.days == day)
        seconds = times.seconds[rows]
        reach = (seconds + lengths[rows]).max()
        before, after = wall_offsets(wall[rows], zone)
        extra = np.flatnonzero(seconds >= DAY)
        if first > last and len(extra) and extra[0] > 0 and extra[-1] < len(rows) - 1:
            # CAISO calls the repeated hour 25, and lists it where it happens.
            wall[rows[extra]] += seconds[before > after].min(initial=DAY) - DAY
            folds[rows] = seconds >= DAY
        elif reach > DAY if first > last else reach < DAY and np.any(before < after):
            utc = wall[rows] - first
            wall[rows] = to_wall(utc, zone)
            folds[rows] = wall[rows] - utc == last
    if times.stamp == "end" and np.any(
        (times.seconds >= DAY) & ~np.isin(times.days, days[changes])
    ):
        raise WrongClockError(
            f"a day has a 25th hour, but the clocks of {zone} do not change on it; "
            "set `timezone` to the file's own clock"
        )
    return wall, folds


def localise(
    table: Table, wall: Times, folds: Times, zone: str, origin: str
) -> tuple[Times, NDArray[np.bool_], list[str]]:
    """UTC for each row, whether the row is kept, and warnings."""
    before, after = wall_offsets(wall, zone)
    skipped, notes = before < after, []
    for row in np.flatnonzero(skipped):
        if _holds_values(table, int(row)):
            problem = (
                f"line {table.lines[row]} has values for {wall_text(wall[row])}, "
                f"which the clocks of {zone} skip"
            )
            # With the hour before it absent, the row is that hour under another label.
            if origin != "key" or wall[row] - 3600 not in wall:
                raise WrongClockError(
                    f"{problem}; set `timezone` to the file's own clock, such as "
                    f'"{fixed_zone(before[row])}", or to "{zone}" to leave such rows out'
                )
            notes = [f"{problem}, so that hour was left out; check `timezone`"]
    repeated = before > after
    second = np.zeros(len(wall), bool)
    if repeated.any():
        second = _second_passes(table, wall, folds, repeated)
    return wall - np.where(second, after, before), ~skipped, notes


def fixed_zone(offset: int) -> str:
    """The zone that stays `offset` seconds from UTC, or UTC if that is no whole hour."""
    return f"Etc/GMT{-offset // 3600:+}" if offset and offset % 3600 == 0 else "UTC"


def _holds_values(table: Table, row: int) -> bool:
    """A placeholder for the skipped hour has fewer numbers than the rows around it."""
    around = (table.rows[i] for i in range(max(row - 15, 0), min(row + 16, len(table.rows))))
    usual = np.median([sum(map(is_number, cells)) for cells in around])
    return bool(sum(map(is_number, table.rows[row])) >= max(usual, 1))


def _second_passes(
    table: Table, wall: Times, folds: Times, repeated: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Which rows lie in the second pass through a repeated hour: as marked, or by their order."""
    flags = repeat_flags(table)
    if flags is not None and flags.any():
        # A flag marks either all of summer, or only the second pass.
        in_summer = np.sum(flags & ~repeated) > np.sum(flags & repeated)
        return repeated & (flags != in_summer)
    paces = np.sign(np.diff(wall))
    rows = np.flatnonzero(repeated)[:: -1 if paces.sum() < 0 else 1]
    second = np.zeros(len(wall), bool)
    for day in np.unique(wall[rows] // DAY):
        hour = rows[wall[rows] // DAY == day]
        if np.any(folds[hour] >= 0):
            unmarked_pass = 0 if np.any(folds[hour] == 1) else 1
            second[hour] = np.where(folds[hour] >= 0, folds[hour], unmarked_pass)
            continue
        seen: set[int] = set()
        for row in hour:
            second[row] = wall[row] in seen or wall[row] < max(seen, default=wall[row])
            seen.add(int(wall[row]))
        if second[hour].any() and abs(paces.sum()) < 0.5 * np.count_nonzero(paces):
            raise InputError(
                f"{wall_text(wall[hour[0]])} happens twice, and the rows are in no order that "
                "tells which is which; sort them by time, or give UTC offsets"
            )
    return second
