"""How a series file was read."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from twin.errors import InputError
from twin.readers.series.columns import column_values, quantity_shown, read_column
from twin.readers.series.loading import load
from twin.readers.series.resampling import Curve
from twin.readers.series.source import FileKeys, file_label
from twin.readers.series.table import Table
from twin.readers.series.timeline import Timeline
from twin.readers.series.typical_years import in_years
from twin.readers.series.units import unit_of
from twin.readers.series.zones import DAY, EPOCH, offset_text


class _InspectionKeys(FileKeys):
    column: str | None = None
    day: date | None = None


def inspect_series(path: Path, **keys: Any) -> dict[str, Any]:
    """Describe a series file, in values that JSON can hold.

    `keys` are those of `FileKeys`, with `column` to describe only that one, and `day` to add
    figures for one day of the file.
    """
    try:
        given = _InspectionKeys(file=path, **{k: v for k, v in keys.items() if v is not None})
    except ValidationError as error:
        problems = (f"{path}: `{item['loc'][0]}`: {item['msg']}" for item in error.errors())
        raise InputError(*problems) from None
    try:
        return _describe(given)
    except InputError as error:
        raise InputError(*(f"{file_label(given.file)}: {p}" for p in error.problems)) from None


def _describe(keys: _InspectionKeys) -> dict[str, Any]:
    table, line = load(keys, Path(), None, [keys.column] if keys.column else [])
    notes = list(line.notes)
    if (
        keys.column is not None
        and not np.isnan(column_values(table, table.find(keys.column), keys.decimal)).all()
    ):
        column = read_column(keys, Path(), None, keys.column)
        line = column.line
        notes = list(column.notes)
    problems: list[str] = []
    in_day = None if keys.day is None else _rows_of(line, keys.day)
    others = [i for i in range(len(table.names)) if i not in line.columns.used]
    columns = {}
    marks = set()
    for index in others if keys.column is None else [table.find(keys.column)]:
        try:
            values = column_values(table, index, keys.decimal)
        except InputError as error:
            problems += error.problems
            continue
        if keys.column is not None or not np.isnan(values).all():
            columns[table.names[index]] = _column(line, values, in_day)
            marks.add(table.numbers(index, keys.decimal)[1])
            if keys.column is None and keys.quantity is None:
                unit = unit_of(table, index)
                quantity_shown(table.names[index], values[line.rows], line, unit, notes)
    if not columns:
        raise InputError(*problems or ["no column beside the times holds numbers"])
    return {
        "file": file_label(keys.file),
        **_layout(table, line),
        "decimal": " and ".join(sorted(mark for mark in marks if mark)) or None,
        **_times(line),
        **({} if keys.day is None else {"day": keys.day.isoformat()}),
        "columns": columns,
        "warnings": notes + problems,
    }


def _layout(table: Table, line: Timeline) -> dict[str, Any]:
    return {
        "provider": table.cells.conventions.provider,
        "sheet": table.cells.sheet,
        "encoding": table.cells.encoding,
        "separator": table.cells.separator,
        "header_row": table.header_line,
        "rows": len(line.rows),
        "time_columns": [table.names[i] for i in line.columns.used],
    }


def _times(line: Timeline) -> dict[str, Any]:
    from_scenario = line.zone_origin == "default" or (
        line.zone_origin == "provider" and line.on_standard_time
    )
    zone = None if from_scenario else line.zone
    if line.offsets is not None:
        zone = " and ".join(map(offset_text, np.unique(line.offsets).tolist()))
    origins = {"key": "the timezone key", "file": "the file", "provider": "the file's format"}
    origin = origins.get(line.zone_origin, "a guess from its clock changes")
    return {
        "typical_day": line.calendar == "day",
        "typical_year": line.calendar == "year",
        "logged_on_change": line.on_change,
        "date_order": line.date_order,
        "step_minutes": line.step / 60 if line.step % 60 else line.step // 60,
        "stamp": line.stamp,
        "timezone": zone,
        "timezone_from": "the scenario" if from_scenario else origin,
        "first": line.text(line.starts[0]),
        "last": line.text(line.starts[-1]),
    }


def _rows_of(line: Timeline, day: date) -> NDArray[np.int64]:
    if line.calendar == "day":
        return line.rows
    if 1900 < day.year < 2200:
        if line.calendar == "year":
            line = in_years(line, range(day.year - 1, day.year + 2))
        start, end = line.to_utc(((day - EPOCH.date()).days + np.arange(2)) * DAY)
        rows = line.rows[(start <= line.starts) & (line.starts < end)]
        if len(rows):
            return rows
    raise InputError(
        f"no row is for {day}; choose a `day` from {line.text(line.starts[0])[:10]} "
        f"to {line.text(line.starts[-1])[:10]}"
    )


def _column(
    line: Timeline, values: NDArray[np.float64], in_day: NDArray[np.int64] | None
) -> dict[str, Any]:
    known = _known(values[line.rows])
    facts = {
        "count": len(known),
        "gaps": len(Curve.of(line, values[line.rows]).gaps()),
        **_spread(known),
    }
    if in_day is not None:
        known = _known(values[in_day])
        first, last = known[[0, -1]].tolist() if len(known) else (None, None)
        facts["day"] = {"periods_with_value": len(known), "first": first, "last": last}
        facts["day"] |= _spread(known)
    return facts


def _known(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return values[~np.isnan(values)]


def _spread(known: NDArray[np.float64]) -> dict[str, Any]:
    if not len(known):
        return dict.fromkeys(("min", "mean", "max"))
    return {"min": float(known.min()), "mean": float(known.mean()), "max": float(known.max())}
