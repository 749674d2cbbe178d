"""Tables with a row for each day and a column for each hour or period."""

import re
from dataclasses import replace

from twin.errors import InputError
from twin.readers.series.numerals import is_number
from twin.readers.series.stamps import dates_in, parse_stamp
from twin.readers.series.table import Table, quoted
from twin.readers.series.time_columns import ROWS_A_YEAR, find_time_columns, has_clock_times, says
from twin.readers.series.wall_clock import PERIODS_A_DAY

_HOUR_WORDS = r"h|he|hh|hr|hour|hour[ _]?ending|hora|ora|stunde|heure|period|interval|sp"
_PERIOD = re.compile(
    rf"(?:(?P<word>{_HOUR_WORDS})|p|t|qh|kwh)?[ _]?(?P<number>\d{{1,4}}[abx]?)(?: ?\(?kwh\)?)?",
    re.I,
)


def unfold_days(table: Table) -> Table:
    """Give each period a row, with its number in a column `value`. Other tables are unchanged.

    The day is in a column, or else in the title. With neither, the row is a typical day.
    """
    labels = _period_labels(table)
    if len(labels) < 23:
        return table
    first = min(labels)
    lead = replace(table, names=table.names[:first], headings=table.headings[:first])
    try:
        columns = find_time_columns(lead, None)
    except InputError:
        return table
    # Numbered columns beside times of day are separate series, such as one for each bus.
    if columns.within_day or (columns.dates and has_clock_times(lead, columns.dates[0])):
        return table
    if not columns.dates and _has_a_row_for_each_step(table, labels):
        return table
    day = [] if columns.dates else _day_in_title(table)
    rows = []
    lines = []
    for row, line in zip(table.rows, table.lines, strict=True):
        for index, label in labels.items():
            if index < len(row) and row[index]:
                rows.append([*row[:first], *day, label, row[index]])
                lines.append(line)
    if not rows:
        return table
    added = [*["date"] * len(day), "hour" if len(labels) <= 26 else "period", "value"]
    headings = lead.headings + [[name] for name in added]
    return replace(table, names=lead.names + added, headings=headings, rows=rows, lines=lines)


def _period_labels(table: Table) -> dict[int, str]:
    """The period that each column is for. A column of flags beside the values is for none."""
    labels = {}
    for index, name in enumerate(table.names):
        # A flag may have its value's name, which then gets the column's place added.
        name = re.sub(r" column \d+$", "", name)
        found = _PERIOD.fullmatch(name)
        stamp = parse_stamp(name)
        if found or (stamp and stamp.day is None):
            cells = table.sample(index)
            if not cells or any(map(is_number, cells)):
                labels[index] = found["number"] if found else name
    return labels


def _has_a_row_for_each_step(table: Table, labels: dict[int, str]) -> bool:
    """Whether the rows make a typical day or year, under names that need not mean hours."""
    found = _PERIOD.fullmatch(table.names[min(labels)])
    count = len(table.rows)
    return bool(found and not found["word"]) and (count in (*PERIODS_A_DAY, 1440, *ROWS_A_YEAR))


def _day_in_title(table: Table) -> list[str]:
    """The title's one date, if any, leaving out the date on which the file was made."""
    lines = [line for line in table.title.splitlines() if not says(line[:200], "aside")]
    dates = list(dict.fromkeys(date for line in lines for date in dates_in(line)))
    if len(dates) > 1:
        raise InputError(
            f"the rows have no date, and the title has several ({quoted(dates, 4)}); "
            "keep only the day that the values are for, or add a column of dates"
        )
    return dates
