"""What a table's time columns say, before any time zone is applied."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.readers.series.numeric_times import plain_number
from twin.readers.series.source import FileKeys
from twin.readers.series.stamps import FOLDS, LEAP_YEAR, Stamp, parse_days, parse_stamp
from twin.readers.series.table import Table
from twin.readers.series.time_columns import (
    PERIOD,
    ROWS_A_YEAR,
    TimeColumns,
    column_stamps,
    has_clock_times,
    says,
    stated_clock,
)
from twin.readers.series.zones import (
    ABBREVIATIONS,
    DAY,
    SUMMER,
    header_clock,
    month_and_day,
    words_of,
    zone_of,
)

PERIODS_A_DAY = (24, 48, 96, 144, 288)


@dataclass
class WallTimes:
    """Each row's time as written, in seconds since 1970, or since midnight in a typical day."""

    days: NDArray[np.int64]
    seconds: NDArray[np.int64]
    folds: NDArray[np.int64]
    """0 or 1 where a row says which pass through a repeated hour it is in, and otherwise -1."""
    offsets: NDArray[np.int64] | None = None
    zone: str | None = None
    stamp: str | None = None
    """Set where the form leaves no choice, as with intervals and numbered periods."""
    periods: NDArray[np.int64] | None = None
    """The length of each row's period, where rows are numbered through the day."""
    on_change: bool = False
    """Whether each row is known to hold until the next."""
    typical_year: bool = False
    """Whether the rows have no year of their own. They are then given 2001, or a leap year."""
    date_order: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def wall(self) -> NDArray[np.int64]:
        """The date and the time of day together."""
        return self.days * DAY + self.seconds


def read_wall_times(table: Table, columns: TimeColumns, keys: FileKeys) -> WallTimes:
    """Join the date and the time of day of each row."""
    count = len(table.rows)
    conventions = table.cells.conventions
    times = WallTimes(np.zeros(count, np.int64), np.zeros(count, np.int64), np.full(count, -1))
    stamps = _date_stamps(table, columns.dates)
    if columns.dates:
        days = [stamp.day or "" for stamp in stamps]
        times.days, times.date_order, note = parse_days(
            days, keys.date_order, conventions.date_order
        )
        times.notes += [note] if note else []
        yearless = any(stamp.yearless for stamp in stamps)
        if conventions.typical_year or yearless or _mixes_years(times.days):
            _into_one_year(times)
    if not columns.dates and _is_undated_year(table, columns):
        _spread_over_year(times)
    elif columns.within_day and has_clock_times(table, columns.within_day[0]):
        stamps = column_stamps(table, columns.within_day[0])
    elif columns.within_day:
        _number_periods(table, columns.within_day, times, keys.stamp)
        stamps = [Stamp()] * count  # the offset of a date's midnight does not hold all day
    elif not columns.dates:
        _spread_over_day(times)
    times.seconds += np.array([s.seconds or 0 for s in stamps])
    times.folds = np.maximum(times.folds, [-1 if s.fold is None else s.fold for s in stamps])
    if 2 * sum(s.interval for s in stamps) > count:
        times.stamp = "start"
    elif times.periods is None:
        _mend_ends(times)
    _read_clock(table, stamps, times)
    if times.offsets is None and times.zone is None and conventions.offset is None:
        offset, times.zone = stated_clock(table, columns.used)
        # UTC in a heading is meant, but GMT+1 is often loose, so the key may overrule it.
        if offset == 0 or (offset and not keys.timezone):
            times.offsets = np.full(count, offset)
    return times


def repeat_flags(table: Table) -> NDArray[np.bool_] | None:
    """A yes-or-no column about daylight saving, if there is one."""
    for index, name in enumerate(table.names):
        if {"dst", "dstflag", "repeated"} & set(words_of(name)):
            cells = [cell.casefold() for cell in table.column(index)]
            if set(cells) <= {"y", "n", "yes", "no", "true", "false", "1", "0", ""}:
                return np.isin(cells, ["y", "yes", "true", "1"])
    return None


def _date_stamps(table: Table, dates: tuple[int, ...]) -> list[Stamp]:
    if len(dates) > 1:
        yearless = len(dates) == 2
        parts = zip(*([c.removesuffix(".0") for c in table.column(i)] for i in dates), strict=True)
        texts = [f"{LEAP_YEAR}-" * yearless + "-".join(fields) for fields in parts]
        parsed = {text: parse_stamp(text) for text in set(texts) if re.match(r"\d{4}-", text)}
        for text, line in zip(texts, table.lines, strict=True):
            if not parsed.get(text):
                raise InputError(
                    f"line {line}: {text[:60]!r} is not a year, month and day; "
                    "correct it, or list those columns in that order in `time_column`"
                )
        stamp_of = {
            text: stamp._replace(yearless=yearless) for text, stamp in parsed.items() if stamp
        }
        return [stamp_of[text] for text in texts]
    if not dates:
        return [Stamp()] * len(table.rows)
    stamps = column_stamps(table, dates[0])
    for stamp, line in zip(stamps, table.lines, strict=True):
        if stamp.day is None:
            raise InputError(f"line {line} has a time but no date; give every row its date")
    return stamps


def _read_clock(table: Table, stamps: list[Stamp], times: WallTimes) -> None:
    """Take the offsets or zone from the cells, or from a column of zones."""
    offsets = [stamp.offset for stamp in stamps]
    words = [stamp.zone for stamp in stamps]
    for index, name in enumerate(table.names):
        if re.search(r"time.?zone|zeitzone|^tz$|fuseau|时区", name, re.I) and not any(words):
            cells = table.column(index)
            if {cell.lower() for cell in cells} <= set(ABBREVIATIONS):
                words = [cell.lower() for cell in cells]
            elif len(set(cells)) == 1:
                offset, times.zone = header_clock(cells[0])
                offsets = [offset if own is None else own for own in offsets]
    named = {word for word in words if word}
    if named and zone_of(named) == "UTC" and not any(offsets):
        offsets = [0] * len(offsets)
    if any(offset is not None for offset in offsets):
        offsets = [
            0 if o is None and w in ("z", "utc") else o for o, w in zip(offsets, words, strict=True)
        ]
        if None in offsets:
            line = table.lines[offsets.index(None)]
            raise InputError(f"line {line} has no UTC offset, but other rows do; give all or none")
        times.offsets = np.array(offsets, dtype=np.int64)
    elif named:
        times.zone = zone_of(named)
        seasons = [-1 if word is None else int(word not in SUMMER) for word in words]
        times.folds = np.maximum(times.folds, seasons if named & SUMMER else -1)


def _mend_ends(times: WallTimes) -> None:
    """Two ways to write the end of an interval: 00:59:59 for 01:00, and 00:00 for 24:00."""
    seconds, days = times.seconds, times.days
    for short in (1, 60):
        if np.all((seconds + short) % 300 == 0):
            seconds += short
            times.stamp = "end"
    paces = np.sign(np.diff(seconds))
    if 2 * abs(paces.sum()) <= len(paces):
        return  # the rows are in no order
    order = np.arange(len(seconds))[:: np.sign(paces.sum())]
    earlier, later = order[:-1], order[1:]
    closing = (
        (seconds[later] == 0) & (seconds[earlier] >= DAY - 3600) & (days[later] == days[earlier])
    )
    if closing.any() and closing.sum() == np.sum(seconds == 0):
        seconds[later[closing]] = DAY


def _mixes_years(days: NDArray[np.int64]) -> bool:
    """Whether the months follow one another but come from different years, as in a TMY."""
    month, day = month_and_day(days)
    next_month = (np.diff(month) == 1) & (day[:-1] >= 28) & (day[1:] == 1)
    jumps = np.diff(days)[next_month]
    in_order = np.all(np.diff(32 * month + day)[:-1] >= 0)
    return bool(in_order and (np.any(jumps < -300) or np.sum(jumps > 300) > 1))


def _into_one_year(times: WallTimes) -> None:
    month, day = month_and_day(times.days)
    leap = np.any((month == 2) & (day == 29))
    months = np.datetime64(f"{LEAP_YEAR if leap else LEAP_YEAR + 1}-01") + (month - 1)
    if len(month) > 2 and (month[0], month[-2], month[-1]) == (1, 12, 1):
        months[-1] += 12  # the midnight that ends the year
    times.days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    times.typical_year = True


def _is_undated_year(table: Table, columns: TimeColumns) -> bool:
    """Whether there is a row for each step of a year, and any column of hours agrees."""
    if len(table.rows) not in ROWS_A_YEAR:
        return False
    if not columns.within_day:
        return True
    cells = table.column(columns.within_day[0])
    stamp = parse_stamp(cells[0])
    from_midnight = (stamp.seconds or 0) <= 3600 if stamp else plain_number(cells[0]) <= 1
    a_day = DAY // ROWS_A_YEAR[len(cells)]
    daily = cells[a_day:] == cells[:-a_day] and len(set(cells)) >= 24
    counts_on = np.all(np.diff([plain_number(cell) for cell in cells]) > 0)
    return bool(from_midnight and (daily or counts_on))


def _spread_over_year(times: WallTimes) -> None:
    count = len(times.seconds)
    elapsed = np.arange(count) * ROWS_A_YEAR[count]
    leap = elapsed[-1] > 365 * DAY
    new_year = np.datetime64(f"{LEAP_YEAR if leap else LEAP_YEAR + 1}-01-01")
    times.days = new_year.astype(np.int64) + elapsed // DAY
    times.seconds = elapsed % DAY
    times.stamp = "start"
    times.typical_year = True


def _spread_over_day(times: WallTimes) -> None:
    count = len(times.seconds)
    if count not in (*PERIODS_A_DAY, 1440):
        raise InputError(
            f"found no dates, and {count} rows are not one typical day (24, 48, 96, 144 or 288) "
            "or one year (such as 8760); add a column of dates and times, "
            "or name it in `time_column`"
        )
    times.seconds = np.arange(count) * (DAY // count)
    times.stamp = "start"


def _whole_numbers(table: Table, index: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """A column's counts, such as 7, 02B, H7 or H7Q3, and the fold that each marks."""
    numbers, folds = [], []
    for cell, line in zip(table.column(index), table.lines, strict=True):
        found = PERIOD.fullmatch(cell)
        if not found:
            raise InputError(
                f"line {line}: {cell[:60]!r} in column {table.names[index]!r} is not a time or a "
                "whole number; correct it, or set `time_column`"
            )
        numbers.append(4 * int(found[1]) - 4 + int(found[3]) if found[3] else int(found[1]))
        folds.append(FOLDS.get((found[2] or "").lower(), -1))
    return np.array(numbers, dtype=np.int64), np.array(folds, dtype=np.int64)


def _number_periods(
    table: Table, columns: tuple[int, ...], times: WallTimes, stamp: str | None
) -> None:
    name = table.names[columns[0]]
    hours = np.array([plain_number(cell) for cell in table.column(columns[0])])
    if np.any(hours % 1 > 0) and np.all(hours <= 24):
        times.seconds = _decimal_hours(hours)
        return
    numbers, times.folds = _whole_numbers(table, columns[0])
    distinct = np.unique(numbers)
    if says(name, "minute") and distinct[-1] <= 1440:
        times.seconds = 60 * numbers
        return
    if 100 <= distinct[-1] <= 2400 and np.all(distinct % 100 < 60) and np.all(distinct % 5 == 0):
        times.seconds = numbers // 100 * 3600 + numbers % 100 * 60  # 0930 is half past nine
        return
    hourly = len(columns) == 2 or (
        says(name, "hour") and (distinct[-1] <= 25 or not times.days.any())
    )
    from_one = _counts_from_one(name, distinct, stamp)
    places = numbers - from_one
    if hourly and places.max() > 24:
        raise InputError(
            f"column {name!r} counts to {distinct[-1]}, past the hours of a day; "
            "a file of several days needs dates"
        )
    lengths = np.full(len(places), 3600) if hourly else _period_lengths(name, times.days, places)
    times.seconds = places * lengths
    if len(columns) == 2:
        parts = _whole_numbers(table, columns[1])[0]
        if not says(table.names[columns[1]], "minute") and parts.max() <= 12:
            parts = parts - min(parts.min(), 1)
            lengths = lengths // (parts.max() + 1)
            times.seconds += parts * lengths
        elif parts.any():
            # An hour 24 with minutes is the last of hours counted from 1, and not midnight.
            counted = parts[numbers == 24].any()
            times.seconds = 3600 * (places if counted else numbers) + 60 * parts
            return
    if from_one or not (stamp == "end" or says(name, "end")):
        times.periods, times.stamp = lengths, "end" if from_one else "start"


def _decimal_hours(hours: NDArray[np.float64]) -> NDArray[np.int64]:
    """Half past nine as 9.5, or as 9.30: whichever gives even steps."""
    readings = [np.round(60 * hours), 60 * (hours // 1) + np.round(hours % 1 * 100)]
    for minutes in readings:
        if len(set(np.diff(np.unique(minutes)))) == 1:
            return 60 * minutes.astype(np.int64)
    raise InputError("the hours have fractions but no even step; write them like 09:30")


def _counts_from_one(name: str, distinct: NDArray[np.int64], stamp: str | None) -> bool:
    if distinct[0] == 0:
        return False
    if distinct[-1] >= 24 or (distinct[0] == 1 and len(distinct) == 23):
        return True
    if stamp:
        return stamp == "end"
    if says(name, "end", "period", "start"):
        return not says(name, "start")
    raise InputError(
        f"column {name!r} does not show whether hour 1 starts or ends at 01:00; "
        'set `stamp` to "start" or "end"'
    )


def _period_lengths(
    name: str, days: NDArray[np.int64], places: NDArray[np.int64]
) -> NDArray[np.int64]:
    """From how many periods whole days have. Markets move to shorter periods, and never back."""
    _, day_of = np.unique(days, return_inverse=True)
    counts = np.zeros(day_of.max() + 1, np.int64)
    np.maximum.at(counts, day_of, places + 1)
    whole = {n + change * n // 24: n for n in PERIODS_A_DAY for change in (-1, 0, 1)}
    usual = np.maximum.accumulate([whole.get(count, 0) for count in counts.tolist()])
    usual[usual == 0] = usual[np.argmax(usual > 0)]
    if np.any(counts > usual * 25 // 24):
        raise InputError(
            f"column {name!r} counts to {counts.max()}, which does not make a day of 24, 48, 96, "
            "144 or 288 periods; give whole days with their dates, or set `time_column`"
        )
    return DAY // usual[day_of]
