"""The table inside a JSON file, as rows of text."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from twin.errors import InputError
from twin.limits import MAX_NESTING, MAX_SERIES_CELLS
from twin.readers.series.cells import Cells, Exact, cell_text, collect, too_many_cells
from twin.readers.series.table import quoted

_Records = list[dict[str, Any]]
_DECODER = json.JSONDecoder(parse_float=Exact, parse_int=Exact, strict=False)
_SPACE = re.compile(r"\s*")
_TIME_KEY = re.compile(r"\d{4}-?\d\d-?\d\d")  # an ISO date, or Unix time


def is_json(text: str) -> bool:
    """Whether a text starts as a JSON object, or as a list of objects, lists or numbers."""
    return bool(re.match(r'[\s\ufeff]*(\{\s*["}]|\[\s*([\[\]{]|-?[\d.]+\s*,))', text))


def json_cells(text: str, encoding: str, wanted: str | None) -> Cells:
    """The table at the dotted path `wanted`, or else the only sizeable one."""
    document = _parse(text.lstrip("\ufeff"))
    tables = dict(_tables(document, "", 0))
    if not tables:
        raise InputError("this JSON holds no list of records or of values; download it as CSV")
    path = _chosen_path(tables, wanted)
    records = tables[path]
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = ([cell_text(record.get(name)) for name in names] for record in records)
    cells = collect(enumerate(rows, 1))
    facts = _fields(document) if isinstance(document, dict) else {}
    return replace(
        cells,
        rows=[names, *cells.rows],
        lines=[0, *cells.lines],
        encoding=encoding,
        sheet=path or None,
        named=True,
        facts={name: cell_text(value) for name, value in facts.items()},
    )


def _parse(text: str) -> Any:
    """One JSON value, or a list of them where each line has its own."""
    if text.count(",") + 4 * (text.count("{") + text.count("[")) > MAX_SERIES_CELLS:
        raise too_many_cells()
    values = []
    text = text.strip()
    position = 0
    try:
        while position < len(text):
            value, end = _DECODER.raw_decode(text, position)
            values.append(value)
            space = _SPACE.match(text, end)
            position = space.end() if space else end
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: the JSON is damaged or cut short ({error.msg}); "
            "correct it, or download it again"
        ) from None
    except RecursionError:
        raise _too_deep() from None
    return values[0] if len(values) == 1 else values


def _too_deep() -> InputError:
    return InputError(f"the JSON is nested more than {MAX_NESTING} deep; download it as CSV")


def _chosen_path(tables: dict[str, _Records], wanted: str | None) -> str:
    if wanted is not None:
        if wanted not in tables:
            raise InputError(f"there is no table {wanted!r}; set `sheet` to {quoted([*tables])}")
        return wanted
    longest = max(len(records) for records in tables.values())
    sizeable = [path for path, records in tables.items() if len(records) >= min(longest, 23)]
    if len(sizeable) > 1:
        raise InputError(f"the JSON holds several tables; set `sheet` to one of {quoted(sizeable)}")
    return sizeable[0]


def _tables(value: Any, path: str, depth: int) -> Iterator[tuple[str, _Records]]:
    """Each table in a JSON value, with the dotted path that leads to it."""
    if depth > MAX_NESTING:
        raise _too_deep()
    records = _list_records(value) if isinstance(value, list) else _object_records(value)
    if any(records):
        yield path, records
    if len(records) >= 23:  # enough for a day, so its rows are not containers of other tables
        return
    for key, inner in enumerate(value) if isinstance(value, list) else value.items():
        if isinstance(inner, dict) or (isinstance(inner, list) and not _is_flat(inner)):
            yield from _tables(inner, f"{path}.{key}" if path else str(key), depth + 1)


def _list_records(items: list[Any]) -> _Records:
    """A list of records, of rows, or of bare values."""
    if all(isinstance(item, dict) for item in items):
        return [_fields(item) for item in items]
    if all(_is_flat(item) for item in items):
        header = (
            items[0]
            if all(type(cell) is str and not cell[:1].isdigit() for cell in items[0])
            else []
        )
        return [_named(row, header) for row in items[bool(header) :]]
    return [{"value": item} for item in items] if _is_flat(items) else []


def _object_records(value: dict[str, Any]) -> _Records:
    """An object keyed by time, an object of columns, or pandas' `split` form."""
    if _is_keyed_by_time(value):
        return [
            {"time": time, **(_fields(entry) if isinstance(entry, dict) else {"value": entry})}
            for time, entry in value.items()
        ]
    rows = value.get("data")
    if _is_flat(value.get("columns")) and isinstance(rows, list) and all(map(_is_flat, rows)):
        records = [_named(row, value["columns"]) for row in rows]
        if _is_flat(value.get("index")):
            for record, label in zip(records, value["index"], strict=False):
                record.setdefault("index", label)
        return records
    by_time: dict[str, dict[str, Any]] = {}
    for name, column in value.items():
        if _is_keyed_by_time(column) and _is_flat(list(column.values())):
            for time, entry in column.items():
                by_time.setdefault(time, {"time": time})[name] = entry
    return list(by_time.values()) or _column_records(value)


def _column_records(value: dict[str, Any]) -> _Records:
    """Lists of one length, side by side. A much shorter list is a remark, and no column."""
    lists = {name: column for name, column in value.items() if _is_flat(column)}
    longest = max(map(len, lists.values()), default=0)
    columns = {name: column for name, column in lists.items() if 2 * len(column) > longest}
    if longest >= 23 and any(len(column) != longest for column in columns.values()):
        raise InputError(f"the lists {quoted([*columns])} differ in length; give each every time")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=False)]


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)


def _is_keyed_by_time(value: Any) -> bool:
    return isinstance(value, dict) and len(value) > 1 and all(map(_TIME_KEY.match, value))


def _named(row: list[Any], header: list[Any]) -> dict[str, Any]:
    return {
        str(header[place]) if place < len(header) else f"column {place + 1}": cell
        for place, cell in enumerate(row)
    }


def _fields(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """A record's single values. Those of an inner object get dotted names."""
    if depth > MAX_NESTING:
        raise _too_deep()
    fields = {}
    for name, value in record.items():
        if isinstance(value, dict):
            fields.update(_fields(value, f"{prefix}{name[:100]}.", depth + 1))
        elif not isinstance(value, list):
            fields[prefix + name] = value
    return fields
