"""Rows of text, which is what every kind of file becomes first."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from twin.errors import InputError
from twin.limits import MAX_FILE_BYTES, MAX_SERIES_CELLS


class Exact(str):
    """A cell that was stored as a number, so that its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Conventions:
    """What a provider's format lays down, though its table does not show it."""

    provider: str | None = None
    offset: int | None = None
    """The seconds by which the file's clock is ahead of UTC, all year."""
    time_columns: tuple[str, ...] | None = None
    date_order: str | None = None
    """The order of a date such as 06/12/2024."""
    stamp: str | None = None
    """Which part of its interval a time marks: "end", or "middle" for anywhere inside it."""
    ending_columns: frozenset[str] = frozenset()
    """Columns whose values are for the interval before their time, unlike the others."""
    typical_year: bool = False
    on_change: bool = False
    """Whether a row is written only when the value changes."""
    blank_power_is_zero: bool = False
    no_data: float | None = None
    """The number that stands for a missing value."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each column whose name lacks it or misleads, by its name in lower case."""
    clock_doubt: str | None = None
    """A warning to give unless the user has set `timezone`."""


@dataclass(frozen=True)
class Cells:
    """The rows that are not empty, and the line or row number of each."""

    rows: list[list[str]]
    lines: list[int]
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    named: bool = False
    """Whether the first row is known to be the header, and all the others to be data."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """The single values that a JSON file holds beside its table."""
    conventions: Conventions = field(default_factory=Conventions)


def collect(numbered: Iterable[tuple[int, list[str]]]) -> Cells:
    """Keep the rows that are not empty, and stop at the limit on a table's size."""
    rows = []
    lines = []
    count = 0
    for line, row in numbered:
        count += len(row) + 4  # a row costs about as much memory as four cells
        if count > MAX_SERIES_CELLS:
            raise too_many_cells()
        if any(row):
            rows.append(row)
            lines.append(line)
    return Cells(rows, lines)


def frame_cells(frame: pd.DataFrame | pd.Series) -> Cells:
    """A pandas object's header and rows. An index other than row numbers is a column."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else str(frame.name))
    header = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns: list[Any] = [frame.iloc[:, i] for i in range(frame.shape[1])]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        counts_rows = index.dtype.kind in "iu" and (
            index.empty or (index.name is None and index.max() < 10**7)
        )
        if not counts_rows and index.name not in header:
            header.insert(0, str(index.name or ""))
            columns.insert(0, index)
    columns = list(map(_with_far_times_as_text, columns))
    rows = [[cell_text(value) for value in row] for row in zip(*columns, strict=True)]
    return Cells([header, *rows], list(range(len(rows) + 1)), named=True)


def _with_far_times_as_text(column: Any) -> Any:
    """pandas can end the process when it puts a time beyond Python's years into a zone."""
    if not isinstance(column.dtype, pd.DatetimeTZDtype):
        return column
    utc = pd.DatetimeIndex(column).tz_convert(None).to_numpy()
    years = utc[~np.isnat(utc)].astype("datetime64[Y]").astype(np.int64) + 1970
    if np.all((years > 1) & (years < 9999)):
        return column
    return np.datetime_as_string(utc, "s", "UTC").tolist()


def cell_text(value: object) -> str:
    """A typed value of a workbook, a JSON file or a pandas object, as text."""
    if isinstance(value, Exact):
        return value
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime) and value.year <= 1900:  # how Excel stores the time 24:00
        value = value.replace(tzinfo=None) - datetime(1899, 12, 31)
    if isinstance(value, time):
        value = datetime.combine(date.min, value, None) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Real) and not isinstance(value, bool):
        return Exact(str(value).removesuffix(".0")) if math.isfinite(value) else ""
    return str(value)


def too_large(verb: str, size: int) -> InputError:
    """The error for a file that holds, or unpacks to, more bytes than the limit."""
    return InputError(
        f"the file {verb} {size / 2**20:,.0f} MB, and the limit is {MAX_FILE_BYTES // 2**20} MB; "
        "keep only the columns and dates that you need"
    )


def too_many_cells() -> InputError:
    """The error for a table with more cells than the limit."""
    return InputError(
        f"the table passes the limit of {MAX_SERIES_CELLS:,} cells; "
        "keep only the columns and dates that you need"
    )
