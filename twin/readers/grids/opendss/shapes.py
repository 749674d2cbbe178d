"""The load shapes that a feeder's loads and generators follow, as series on a run's steps."""

from collections import defaultdict
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from twin.model.grid import Follower
from twin.readers.grids.model import Shape
from twin.readers.grids.opendss.engine import Engine


def own_shapes(engine: Engine, net: pandapowerNet) -> tuple[dict[str, Shape], tuple[Follower, ...]]:
    """Each element follows its yearly shape, or else its daily one, or else its duty cycle."""
    shapes: dict[str, Shape] = {}
    groups = defaultdict(list)
    if engine.circuit.LoadShapes.Count == 1:  # only the engine's own "default"
        return {}, ()
    for table in ("load", "sgen"):
        for row in net[table].itertuples():
            names = (engine.value(row.opendss, key) for key in ("yearly", "daily", "duty"))
            name = next(filter(None, names), None)
            if name is None or row.opendss.startswith("storage."):
                continue
            if table == "load" and engine.value(row.opendss, "status").lower() == "fixed":
                continue
            for column, (label, shape) in _followed(engine, name, row).items():
                shapes[label] = shape
                groups[table, column, label].append(row.Index)
    followers = (Follower(t, c, np.array(ids), label) for (t, c, label), ids in groups.items())
    return shapes, tuple(followers)


def _followed(engine: Engine, name: str, row: Any) -> dict[str, tuple[str, Shape]]:
    """By column: the shape's label and multipliers. A shape in kW becomes a share of the row's."""
    given = engine.circuit.LoadShapes
    given.Name = name
    hours = None if given.HrInterval else np.array(given.TimeArray)
    followed: dict[str, tuple[str, Shape]] = {}
    for column, values in (("p_mw", given.Pmult), ("q_mvar", given.Qmult)):
        if column == "q_mvar" and (len(values) < given.Npts or not np.any(values)):
            followed[column] = followed["p_mw"]
            continue
        label = name if column == "p_mw" else f"{name} reactive"
        if given.UseActual:
            label += f" of {row.opendss}"
            values = values / (1e3 * getattr(row, column) or np.inf)
        followed[column] = label, Shape(np.array(values), given.HrInterval, hours)
    return followed
