"""A grid's buses and branches, in the order and with the names that a run file gives them."""

import json
from typing import Any

import numpy as np
import pandas as pd

from twin.model.grid import loading_limits_percent

_BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def branch_names(net: Any) -> list[str]:
    """Each line and transformer, as "TABLE:ID"."""
    return [f"{table}:{index}" for table in _BRANCH_ENDS for index in net[table].index]


def bus_columns(net: Any) -> dict[str, Any]:
    """What a run file says of each bus."""
    points = np.array([_point(geo) for geo in net.bus.get("geo", [None] * len(net.bus))])
    return {
        "name": ["" if pd.isna(name) else str(name) for name in net.bus["name"]],
        "vn_kv": net.bus.vn_kv.to_numpy(float),
        "slack": net.bus.index.isin(net.ext_grid.bus[net.ext_grid.in_service]).astype(np.int8),
        "x": points[:, 0],
        "y": points[:, 1],
    }


def branch_columns(net: Any) -> dict[str, Any]:
    """What a run file says of each branch, in the order of `branch_names`."""
    ends, opened = [], []
    for table, sides in _BRANCH_ENDS.items():
        rows = net[table]
        buses = rows[list(sides)].to_numpy(np.int64)
        ends.append(np.pad(buses, ((0, 0), (0, 3 - len(sides))), constant_values=-1))
        switches = net.switch[(net.switch.et == _SWITCH_KINDS[table]) & ~net.switch.closed]
        opened.append(~rows.in_service.to_numpy(bool) | rows.index.isin(switches.element))
    first, second, third = np.concatenate(ends).T
    is_open = np.concatenate(opened).astype(np.int8)
    limits = np.concatenate([loading_limits_percent(net[table]) for table in _BRANCH_ENDS])
    columns = {"from_bus": first, "to_bus": second, "third_bus": third}
    return columns | {"open": is_open, "max_loading_percent": limits}


def ties(net: Any) -> tuple[list[str], dict[str, Any]]:
    """The connections between buses that are not branches: their names and columns."""
    switch, impedance = net.switch[net.switch.et == "b"], net.impedance
    names = [*(f"switch:{i}" for i in switch.index), *(f"impedance:{i}" for i in impedance.index)]
    return names, {
        "from_bus": np.array([*switch.bus, *impedance.from_bus], np.int64),
        "to_bus": np.array([*switch.element, *impedance.to_bus], np.int64),
        "open": 1 - np.array([*switch.closed, *impedance.in_service], np.int8),
    }


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y = json.loads(geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan
