"""What `twin inspect` says of a feeder beyond its outline: phases, controls and OpenDSS's flow."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from twin.readers.grids.opendss.engine import Engine
from twin.readers.grids.opendss.script import saved_script

_DEAD_PU = 1e-3


def inspect_feeder(script: str, net: pandapowerNet) -> dict[str, Any]:
    """JSON-safe values.

    The power flow is that of the feeder as saved, with its controls at rest.
    """
    engine = saved_script(script).compiled()
    try:
        engine.do("set tolerance=1e-8 maxiterations=200 maxcontroliter=100", "solve")
        converged = bool(engine.circuit.Solution.Converged)
    except engine.Error:
        converged = False
    counts = net.bus.opendss_phases.str.len().value_counts()
    return {
        "buses_by_phases": {str(phases): int(counts.get(phases, 0)) for phases in (1, 2, 3)},
        "regulators": [*_regulators(engine, net)],
        "capacitors": [*_capacitors(net)],
        "named_buses": [
            {"id": int(bus.Index), "name": bus.name, "phases": bus.opendss_phases}
            for bus in net.bus.itertuples()
        ],
        "converged": converged,
        **(_flow(engine, net) if converged else {}),
    }


def _regulators(engine: Engine, net: pandapowerNet) -> Iterator[dict[str, Any]]:
    id_of = {name: int(index) for index, name in net.trafo["name"].items()}
    for control in engine.circuit.RegControls:
        name = control.Transformer.lower()
        row = {"id": id_of.get(name), "name": name, "tap_pos": control.TapNumber}
        row |= {"target_v": control.ForwardVreg, "band_v": control.ForwardBand}
        element = engine.element(f"transformer.{name}")
        phases = element.NodeOrder[: element.NumPhases]
        buses = [bus.partition(".")[0] for bus in element.BusNames]
        yield row | {"buses": buses, "phases": "".join(map(str, phases))}


def _capacitors(net: pandapowerNet) -> Iterator[dict[str, Any]]:
    for shunt in net.shunt[net.shunt.q_mvar < 0].itertuples():
        yield {
            "name": shunt.name,
            "bus": net.bus["name"][shunt.bus],
            "phases": shunt.opendss_phases,
            "rated_mvar": -shunt.q_mvar,
            "switches_itself": bool(shunt.opendss_controls),
        }


def _flow(engine: Engine, net: pandapowerNet) -> dict[str, Any]:
    circuit = engine.circuit
    nodes = pd.Series(circuit.AllNodeNames).str.lower().str.rpartition(".")
    id_of = dict(zip(net.bus.opendss, net.bus.index, strict=True))
    vm_pu = pd.Series(circuit.AllBusVmagPu, nodes[0].map(id_of))[np.array(nodes[2].astype(int) < 4)]
    live = vm_pu[vm_pu > _DEAD_PU]
    loss_kw = float(circuit.Losses[0]) / 1e3
    line_loss_kw = float(circuit.LineLosses[0])
    return {
        "loss_kw": loss_kw,
        "line_loss_kw": line_loss_kw,
        "trafo_loss_kw": round(loss_kw - line_loss_kw, 6),
        "v_min_pu": float(live.min()),
        "v_min_bus": int(live.idxmin()),
        "unsupplied_buses": net.bus.index.difference(live.index).tolist(),
    }
