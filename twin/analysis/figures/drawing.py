"""Buses, branches and devices as tables of places, with their values at some steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from twin.analysis.figures.layout import map_layout, tree_layout
from twin.analysis.figures.style import FULL_WIDTH, on_common_band, packed
from twin.analysis.figures.subject import Subject, worst_phase
from twin.analysis.reading import texts, voltage_band
from twin.analysis.tables import events

_MOST_FOR_DIAGRAM = 50
"""A network this small reads better as a one-line diagram, even if it has coordinates."""
_ROW, _HEAD, _FOOT, _SIDE, _MAP, _TALLEST = 50, 62, 34, 30, 620, 800
MAP_WIDTH = _MAP + 2 * _SIDE
_MOST_LEVELS = 4
LINE, FLIP = 12, 0.85
"""The height of a label, and the `x` beyond which it lies to the left of its device."""
ROLES = {"links": "converter", "stores_energy": "storage", "generator": "generator"}
ROLES |= {"discrete": "switched"}


@dataclass(frozen=True)
class Drawing:
    """`x` runs from 0 to 1 across, and `y` is in pixels from the top."""

    headings: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    devices: pd.DataFrame
    height: float
    to_scale: bool


def draw(subject: Subject, steps: Any) -> Drawing:
    """The chosen networks, one under the other, with their values at `steps`."""
    headings, buses, branches, top, mapped = [], [], [], 24.0, list[bool]()
    for name, group in subject.networks.items():
        index = pd.Index(group["bus"][()])
        joins = pd.DataFrame(_joins(subject, name, steps), columns=_JOIN_COLUMNS)
        ends = np.array([index.get_indexer(joins[end]) for end in ("from", "to")])
        x, y, is_map = _places(group, ends.T[~joins["open"].to_numpy(bool)])
        y = y + top + _HEAD
        headings.append({"name": name, "y": top, "end": y.max() + _FOOT})
        buses.append(_buses(name, group, steps).assign(x=x, y=y, spaced=_spaced(x, y, is_map)))
        branches.append(joins.assign(x=x[ends[0]], y=y[ends[0]], x2=x[ends[1]], y2=y[ends[1]]))
        top, mapped = y.max() + _FOOT, [*mapped, is_map]
    all_buses, bands = pd.concat(buses), pd.DataFrame(headings)
    lines = pd.concat([part for part in branches if len(part)] or branches)
    devices = _devices(subject, all_buses, bands, steps)
    return Drawing(bands, all_buses, lines.astype({"open": int}), devices, top, any(mapped))


def _places(group: Any, edges: Any) -> tuple[Any, Any, bool]:
    points = np.column_stack([group["bus_x"][()], group["bus_y"][()]])
    usable = np.isfinite(points).all() and len(np.unique(points, axis=0)) > len(points) / 4
    if usable and len(points) > _MOST_FOR_DIAGRAM:
        x, y = _MAP * map_layout(points).T
        return 0.5 + (x - x.max() / 2) / MAP_WIDTH, y, True
    roots = np.flatnonzero(group["bus_slack"][()]).tolist()
    column, row = tree_layout(len(points), edges.tolist(), roots).T
    side = _SIDE / FULL_WIDTH
    x = side + (1 - 2.6 * side) * column / max(column.max(), 1)
    return x, row * min(_ROW, _TALLEST / max(row.max(), 1)), False


def _spaced(x: Any, y: Any, is_map: bool) -> float:
    """The share of the width that lies between neighbours, or 0 if there is no room for labels."""
    if is_map or np.diff(np.unique(y)).min(initial=_ROW) < _ROW / 2:
        return 0.0
    return float(np.diff(np.unique(x)).min(initial=1))


def _buses(name: str, group: Any, steps: Any) -> pd.DataFrame:
    low, high = voltage_band(group)
    vm_pu = worst_phase(group, steps, (low + high) / 2)
    return pd.DataFrame(
        {
            "network": name,
            "bus": group["bus"][()],
            "name": texts(group["bus_name"]),
            "slack": group["bus_slack"][()],
            "low": low,
            "high": high,
            "packed": packed(vm_pu.T, 5),
            "shades": packed(on_common_band(vm_pu, low, high).T, 5),
        }
    )


_JOIN_COLUMNS = ["branch", "from", "to", "open", "packed"]


def _joins(subject: Subject, name: str, steps: Any) -> Iterator[tuple[Any, ...]]:
    """Branches and ties. A loading of -1 marks one that an event has opened."""
    group = subject.networks[name]
    names = texts(group["branch"])
    loading = group["loading_percent"][steps].T if names else np.empty((0, len(steps)))
    for event in events(subject.file).query("type == 'open'").to_dict("records"):
        hit = [f"{name}:{branch}" == event["target"] for branch in names]
        loading[np.ix_(hit, (event["first_step"] <= steps) & (steps < event["end_step"]))] = -1
    keys = ("from_bus", "to_bus", "third_bus", "open")
    columns = [names, *(group[f"branch_{key}"][()] for key in keys), packed(loading, 1)]
    for branch, first, second, third, is_open, values in zip(*columns, strict=True):
        for other in (second, third) if third >= 0 else (second,):
            yield branch, first, other, is_open, values
    if "tie" in group:
        ties = [texts(group["tie"]), *(group[f"tie_{key}"][()] for key in (*keys[:2], "open"))]
        yield from ((*tie, "") for tie in zip(*ties, strict=True))


def _devices(
    subject: Subject, buses: pd.DataFrame, bands: pd.DataFrame, steps: Any
) -> pd.DataFrame:
    """A row for each terminal. `level` stacks those that would overlap."""
    places = {(row["network"], row["bus"]): row for row in buses.to_dict("records")}
    foot, rows = dict(zip(bands["name"], bands["end"], strict=True)), []
    for name, group in subject.devices.items():
        at = [places[terminal] for terminal in _terminal_buses(subject, group)]
        chosen = [place for place, _ in subject.terminals(name)]
        hub_x, hub_y = (np.mean([place[axis] for place in at]) for axis in "xy")
        if len({place["network"] for place in at}) > 1:
            hub_y = min(foot[place["network"]] for place in at)
        role = next((role for trait, role in ROLES.items() if group.attrs[trait]), "other")
        p_mw, q_mvar = (packed(group[key][steps].T[chosen], 3) for key in ("p_mw", "q_mvar"))
        rows += [
            (name, group.attrs["type"], role, place["x"], place["y"], hub_x, hub_y, p, q)
            for place, p, q in zip(at, p_mw, q_mvar, strict=True)
        ]
    columns = ["device", "type", "role", "x", "y", "hub_x", "hub_y", "p", "q"]
    table = pd.DataFrame(rows, columns=columns)
    letters = table["device"].str.len().to_numpy(float)
    with_power = letters + 9 * (table["role"] == ROLES["links"]).to_numpy()
    return table.assign(
        level=_levels(table, (6.5 * with_power + 18) / 720),
        narrow_level=_levels(table, (5.5 * letters + 16) / 330),
    )


def _levels(table: pd.DataFrame, widths: Any) -> list[int]:
    """How many lines up each label goes, to be clear of those before it."""
    x, y, levels = table["x"].to_numpy(), table["y"].to_numpy(), list[int]()
    left = np.where(x > FLIP, x - widths, x)
    for k in range(len(table)):
        near = (left[:k] < left[k] + widths[k]) & (left[k] < left[:k] + widths[:k])
        taken = (y[:k] - LINE * np.array(levels))[near]
        free = (n for n in range(_MOST_LEVELS) if (abs(taken - y[k] + LINE * n) > LINE - 2).all())
        levels.append(next(free, 0))
    return levels


def _terminal_buses(subject: Subject, device: Any) -> Iterator[tuple[str, int]]:
    """A device on a transformer is drawn at its low-voltage bus."""
    parts = texts(device["terminal_network"]), texts(device["terminal_table"])
    for network, table, index in zip(*parts, device["terminal_index"][()], strict=True):
        group = subject.networks.get(network)
        if group is None:
            continue
        if table != "bus":
            index = group["branch_to_bus"][texts(group["branch"]).index(f"{table}:{index}")]
        yield network, int(index)
