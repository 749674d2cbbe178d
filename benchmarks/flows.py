"""Batched power flows of `ieee33` against power-grid-model, with each load varied on its own."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from power_grid_model import CalculationMethod, PowerGridModel, initialize_array

from twin.model.grid import Network
from twin.network.flow import Injection, PowerFlow
from twin.network.tables import tables_of
from twin.readers.grids.named import ieee33

from .measuring import Row, faster, in_turn, seconds

_POINTS = 10_000
_TOLERANCE_PU = 1e-8


def _filled(kind: str, component: str, shape: Any, **columns: Any) -> Any:
    rows = initialize_array(kind, component, shape)
    for name, values in columns.items():
        rows[name] = values
    return rows


def _theirs(net: Any) -> PowerGridModel:
    line = net.line[net.line.in_service]
    ends = {"from_node": line.from_bus, "to_node": line.to_bus, "from_status": 1, "to_status": 1}
    ohm = {"r1": line.r_ohm_per_km * line.length_km, "x1": line.x_ohm_per_km * line.length_km}
    loads = {"node": net.load.bus, "status": 1, "type": 0, "p_specified": 0, "q_specified": 0}
    parts = {
        "node": (net.bus.index, {"u_rated": 1e3 * net.bus.vn_kv}),
        "line": (100 + line.index, ends | ohm | {"c1": 0, "tan1": 0}),
        "sym_load": (200 + net.load.index, loads),
        "source": ([300], {"node": net.ext_grid.bus, "status": 1, "u_ref": 1, "sk": 1e30}),
    }
    return PowerGridModel(
        {n: _filled("input", n, len(ids), id=ids, **own) for n, (ids, own) in parts.items()}
    )


def batched() -> Iterator[Row]:
    net = ieee33()
    factors = np.random.default_rng(0).uniform(0.5, 1.5, (_POINTS, len(net.load)))
    p_mw = factors * net.load.p_mw.to_numpy()
    q_mvar = factors * net.load.q_mvar.to_numpy()
    powers = {"id": 200 + net.load.index, "p_specified": 1e6 * p_mw, "q_specified": 1e6 * q_mvar}
    theirs = partial(
        _theirs(net).calculate_power_flow,
        error_tolerance=_TOLERANCE_PU,
        update_data={"sym_load": _filled("update", "sym_load", p_mw.shape, **powers)},
        output_component_types={"node": ["u_pu", "u_angle"]},
        threading=-1,
    )
    injections = [
        Injection("", 0, kind, bus) for kind in ("p_mw", "q_mvar") for bus in net.load.bus
    ]
    net.load["scaling"] = 0.0
    flow = PowerFlow(tables_of(Network(net, (), "", "", 0.9, 1.1), (), {}), injections)
    given = -np.hstack([p_mw, q_mvar])
    ours = partial(flow.solve, np.empty((_POINTS, 0)), given, None, _TOLERANCE_PU)
    nodes = [flow.tables.node_of[bus] for bus in net.bus.index]
    gap = abs(abs(ours().voltage[:, nodes]) - theirs()["node"]["u_pu"]).max()
    methods = CalculationMethod.iterative_current, CalculationMethod.newton_raphson
    each = [ours, *(partial(theirs, calculation_method=method) for method in methods)]
    mine, *others = (s / _POINTS for s in in_turn(7, *(partial(seconds, one) for one in each)))
    work = f"one of 10,000 flows of `ieee33` (they agree to {gap:.0e} pu)"
    yield faster(work, mine, "power-grid-model's faster method", min(others), 2)
