"""Tables with a row for each day and a column for each hour or period."""

import re

from twin.errors import InputError
from twin.readers.series.stamps import parse_stamp
from twin.readers.series.table import Table
from twin.readers.series.time_columns import find_time_columns, has_clock_times

_PERIOD = re.compile(r"(?:h|he|hr|hour|hora|ora|period|sp|p|t)?[ _]?(\d{1,4}[abx]?)", re.I)


def unfold_days(table: Table) -> Table:
    """Give each period a row, with its number in a column `value`. Other tables are unchanged."""
    labels = {i: label for i, name in enumerate(table.names) if (label := _label(name))}
    if len(labels) < 23 or not _has_only_dates(table):
        return table
    lead = min(labels)
    rows, lines = [], []
    for row, line in zip(table.rows, table.lines, strict=True):
        for index, label in labels.items():
            if index < len(row) and row[index]:
                rows.append([*row[:lead], label, row[index]])
                lines.append(line)
    if not rows:
        return table
    added = ["hour" if len(labels) <= 26 else "period", "value"]
    headings = table.headings[:lead] + [[name] for name in added]
    return Table(table.cells, table.names[:lead] + added, headings, table.header_line, rows, lines)


def _label(name: str) -> str | None:
    if found := _PERIOD.fullmatch(name):
        return found[1]
    stamp = parse_stamp(name)
    return name if stamp and stamp.day is None else None


def _has_only_dates(table: Table) -> bool:
    """Numbered columns beside full times are separate series, such as one for each bus."""
    try:
        columns = find_time_columns(table, None)
    except InputError:
        return False
    if not columns.dates or any(not _label(table.names[i]) for i in columns.within_day):
        return False
    return not has_clock_times(table, columns.dates[0])
