"""How a grid was read, for `twin inspect`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from twin.readers.grids.elements import GENERATORS, LOADS, POWER_COLUMNS, total_mw
from twin.readers.grids.opendss.inspection import inspect_feeder
from twin.readers.grids.sources import Source, read_source, solved
from twin.readers.grids.tables import filled_tables
from twin.readers.grids.validation import SWITCHED_TABLES

_FLOW_KEYS = (
    "loss_kw",
    "line_loss_kw",
    "trafo_loss_kw",
    "v_min_pu",
    "v_min_bus",
    "unsupplied_buses",
)


def inspect_grid(source: Source) -> dict[str, Any]:
    """What a grid holds, and its power flow as saved, as JSON-safe values."""
    reading = read_source(source, Path())
    net = reading.grid.net
    profiles = reading.grid.profiles
    script = reading.grid.opendss_script
    flow = None if script else solved(reading)
    found = {
        "format": reading.format,
        "buses": len(net.bus),
        "elements": {name: len(t) for name, t in filled_tables(net).items() if name != "bus"},
        "slack_buses": net.ext_grid.bus[net.ext_grid.in_service].tolist(),
        "loops": _loops(net),
        "open_switches": list(_open_switches(net)),
        "open_lines": [
            {"id": int(line.Index), "buses": [int(line.from_bus), int(line.to_bus)]}
            for line in net.line[~net.line.in_service].itertuples()
        ],
        "unrated_lines": int(net.line.max_i_ka.isna().sum()),
        "transformers": [_transformer(i, row) for i, row in net.trafo.iterrows()],
        "generators": [*_generators(net)],
        "named_buses": [
            {"id": int(bus), "name": str(name)}
            for bus, name in net.bus["name"].dropna().items()
            if str(name) not in ("", str(bus))
        ],
        "profiles": [*(reading.grid.shapes or ())] if profiles is None else list(profiles.columns),
        "statements": list(reading.statements),
        "converged": flow is not None,
        "load_mw": _number(total_mw(net, LOADS)),
        **(dict.fromkeys(_FLOW_KEYS) if flow is None else _flow(flow)),
    }
    if script:  # its outline has the phases of a bank as branches side by side
        found |= {"loops": _loops(net, nx.Graph), **inspect_feeder(script, net)}
        for line in found["open_lines"]:
            line["name"] = net.line["name"][line["id"]]
            line["bus_names"] = net.bus["name"][line["buses"]].tolist()
    return found


def _generators(net: pandapowerNet) -> Iterator[dict[str, Any]]:
    for table in GENERATORS:
        for index, row in net[table].iterrows():
            p_mw = sum(row[column] for column in POWER_COLUMNS[table] if column.endswith("_mw"))
            yield {"id": f"{table}:{index}", "name": row["name"], "bus": int(row.bus), "p_mw": p_mw}


def _loops(net: pandapowerNet, kind: Any = nx.MultiGraph) -> int:
    """Independent loops. A path from one slack to another is one, closed by the grid above."""
    graph = create_nxgraph(net, include_switches=False, include_trafo3ws=False)
    opened = net.switch[~net.switch.closed & (net.switch.et == "t3")]
    for trafo in net.trafo3w[net.trafo3w.in_service].itertuples():
        cut = set(opened.bus[opened.element == trafo.Index])
        ends = [b for b in (trafo.hv_bus, trafo.mv_bus, trafo.lv_bus) if b not in cut]
        graph.add_edges_from((("star", trafo.Index), bus) for bus in ends if bus in graph)
    # Buses joined by closed switches, and all the slacks, are each one electrical node.
    nodes = nx.utils.UnionFind()
    nodes.union(*net.ext_grid.bus[net.ext_grid.in_service])
    for switch in net.switch[net.switch.closed & (net.switch.et == "b")].itertuples():
        nodes.union(switch.bus, switch.element)
    fused = kind([(nodes[a], nodes[b]) for a, b in graph.edges()])
    return int(fused.number_of_edges() - len(fused) + nx.number_connected_components(fused))


def _open_switches(net: pandapowerNet) -> Iterator[dict[str, Any]]:
    for switch in net.switch[~net.switch.closed].itertuples():
        table = SWITCHED_TABLES[switch.et]
        ends = [switch.element]
        if table != "bus":
            ends = net[table].filter(regex="^(from|to|hv|mv|lv)_bus$").loc[switch.element].tolist()
        far = next((bus for bus in ends if bus != switch.bus), switch.bus)
        yield {
            "id": int(switch.Index),
            "buses": [int(switch.bus), int(far)],
            "on": "buses" if table == "bus" else f"{table}:{switch.element}",
        }


def _transformer(index: int, trafo: pd.Series) -> dict[str, Any]:
    taps = ("tap_pos", "tap_min", "tap_max", "tap_step_percent")
    return {
        "id": int(index),
        "buses": [int(trafo.hv_bus), int(trafo.lv_bus)],
        "rated_mva": _number(trafo.sn_mva * trafo.parallel) if trafo.rated else None,
        **{key: _number(trafo.get(key)) for key in taps},
        "tap_changer_type": trafo.get("tap_changer_type"),
    }


def _flow(net: pandapowerNet) -> dict[str, Any]:
    line, trafo, trafo3w, impedance = (
        1e3 * net[f"res_{name}"].pl_mw.sum() for name in ("line", "trafo", "trafo3w", "impedance")
    )
    voltage = net.res_bus.vm_pu
    figures = (
        _number(line + trafo + trafo3w + impedance),
        _number(line),
        _number(trafo),
        _number(voltage.min()),
        int(voltage.idxmin()) if voltage.notna().any() else None,
        voltage.index[voltage.isna() & net.bus.in_service].tolist(),
    )
    return dict(zip(_FLOW_KEYS, figures, strict=True))


def _number(value: Any) -> float | None:
    return None if pd.isna(value) or not np.isfinite(value) else float(value)
