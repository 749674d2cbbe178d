"""pandapower's JSON format, read as data and written without rounding."""

import json
import re
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.readers.allowlist import parse_checked
from twin.readers.grids.plain import plain_net
from twin.readers.grids.tables import (
    OBJECT_TABLES,
    SETTINGS,
    as_input_error,
    assemble,
    filled_tables,
    place_buses,
    table_names,
)

_DTYPES = re.compile(r"bool|boolean|string|(u?int|U?Int)(8|16|32|64)|[fF]loat(32|64)")


def grid_to_json(net: pandapowerNet) -> str:
    """A net from `read_grid` as pandapower JSON. Unlike `to_json`, it keeps a float's last bit."""
    content = {key: net[key] for key in (*SETTINGS, "version", "format_version")}
    content |= {name: _encoded(table) for name, table in filled_tables(net).items()}
    return json.dumps(
        {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}
    )


def grid_from_json(text: str, origin: str) -> pandapowerNet:
    """The inverse of `grid_to_json`, safe on anyone's text. `origin` names it in errors."""
    return plain_net(net_from_json(text, origin), origin)


def net_from_json(text: str, origin: str) -> pandapowerNet:
    """The grid in a text that `pandapower.to_json` wrote. Nothing that it names is imported."""
    with as_input_error(origin, "not a pandapower grid as pandapower.to_json writes them"):
        content = _unwrapped(parse_checked(text, origin))
        if not isinstance(content, dict):
            raise InputError(f"{origin}: is JSON, but not a pandapower grid.")
        # Before version 1.6 the scalars had a table of their own.
        scalars = {**content, **content.get("parameters", {}).get("parameter", {})}
        tables = {name: _table(content[name]) for name in table_names() if content.get(name)}
        settings = {key: _scalar(value) for key, value in scalars.items()}
        options = settings.get("user_pf_options") or {}
        settings["user_pf_options"] = {key: _scalar(value) for key, value in options.items()}
        net = assemble(tables, settings, origin)
        net.update({name: _table(content[name]) for name in OBJECT_TABLES if content.get(name)})
        if content.get("bus_geodata"):
            place_buses(net, _table(content["bus_geodata"]))
        if isinstance(content.get("profiles"), dict):
            net["profiles"] = {kind: _table(t) for kind, t in content["profiles"].items()}
    return net


def _encoded(table: pd.DataFrame) -> dict[str, Any]:
    rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    split = {"columns": list(table.columns), "index": table.index.tolist(), "data": rows}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(split, separators=(",", ":"), default=lambda number: number.item()),
        "orient": "split",
        "dtype": {column: str(dtype) for column, dtype in table.dtypes.items()},
    }


def _unwrapped(value: Any) -> Any:
    return value["_object"] if isinstance(value, dict) and "_class" in value else value


def _scalar(value: Any) -> Any:
    """numpy's numbers are saved as objects, some with the number as text."""
    if isinstance(value, dict) and re.match("float|u?int", str(value.get("_class"))):
        return float(value["_object"])
    if isinstance(value, dict) and re.match("bool", str(value.get("_class"))):
        return str(value["_object"]).lower() == "true"
    return _unwrapped(value)


def _table(saved: dict[str, Any]) -> pd.DataFrame:
    content = _unwrapped(saved)
    if set(content) == {"columns", "index", "data"}:
        table = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    elif content.get("type") == "FeatureCollection":
        features = content["features"]
        table = pd.DataFrame([f["properties"] for f in features], [f["id"] for f in features])
    else:
        table = pd.DataFrame(content, dtype=object)
    if all(isinstance(label, str) and label.isdecimal() for label in table.index):
        table.index = table.index.astype("int64")  # the older forms write ids as text
    dtypes = saved.get("dtype") if "_class" in saved else None
    columns = {name: _typed(table[name], (dtypes or {}).get(name)) for name in table.columns}
    return pd.DataFrame(columns, index=table.index)


def _typed(column: pd.Series, dtype: str | None) -> pd.Series:
    """The saved type, unless it would change a value: as a bool, the text "false" is true."""
    if dtype == "object":
        return column
    inferred = column.infer_objects()
    if dtype is None or not _DTYPES.fullmatch(dtype):
        return inferred
    try:
        typed = column.astype(dtype)
    except (ValueError, TypeError, OverflowError):
        return inferred
    given = column.notna()
    same = (typed.notna() == given).all() and (typed[given] == column[given]).all()
    return typed if same else inferred
