"""Years with no year of their own, which play in any year by month and day."""

from calendar import isleap
from dataclasses import replace

import numpy as np

from twin.readers.series.timeline import Timeline
from twin.readers.series.zones import DAY, Times, month_and_day, standard_offset


def has_leap_day(line: Timeline) -> bool:
    """Whether a typical year has rows for 29 February."""
    month, day = month_and_day(_local_days(line))
    return bool(np.any((month == 2) & (day == 29)))


def in_years(line: Timeline, years: range) -> Timeline:
    """A typical year's rows, repeated on the calendar of each of these years.

    28 February stands in for a 29 February that the file lacks.
    """
    days = _local_days(line)
    month, day = month_and_day(days)
    stand_ins = np.flatnonzero((month == 2) & (day == 28) & (not has_leap_day(line)))
    picks = []
    shifts = []
    for year in years:
        first_of_month = (np.datetime64(f"{year}-01") + (month - 1)).astype("datetime64[D]")
        shift = (first_of_month.astype(np.int64) + day - 1 - days) * DAY
        if line.on_standard_time:
            shift -= standard_offset(line.zone, year)
        existing = np.flatnonzero((month != 2) | (day != 29) | isleap(year))
        picks.append(existing)
        shifts.append(shift[existing])
        if isleap(year):
            picks.append(stand_ins)
            shifts.append(shift[stand_ins] + DAY)
    pick = np.concatenate(picks)
    starts, order = np.unique(line.starts[pick] + np.concatenate(shifts), return_index=True)
    pick = pick[order]
    ends = starts + (line.ends - line.starts)[pick]
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    offsets = None if line.offsets is None else line.offsets[pick]
    return replace(
        line, rows=line.rows[pick], starts=starts, ends=ends, offsets=offsets, calendar="dated"
    )


def _local_days(line: Timeline) -> Times:
    return (line.starts + (0 if line.offsets is None else line.offsets)) // DAY
