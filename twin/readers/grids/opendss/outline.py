"""An OpenDSS circuit's outline as a pandapower net: what there is, and where it is connected.

The outline gives each bus and element an id and a name, so that scenarios, events and reports treat
every grid alike. It is never solved, and its impedances mean nothing. The column `opendss` has each
row's name in the engine, `opendss_phases` has the phases of a bus or shunt, as in "13", and
`opendss_controls` names the controls that move a transformer or capacitor.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.readers.grids.opendss.engine import Engine
from twin.readers.grids.tables import check_size, empty_net
from twin.readers.grids.validation import listed

_DEFAULT_AMPS = (400.0, 600.0)
"""What OpenDSS gives a line whose file says nothing of its rating."""
_PLAUSIBLE_PU = (0.7, 1.3)
_DEAD_PU = 0.05
Row = dict[str, Any]


def outline(engine: Engine, points: Mapping[str, Sequence[float]], origin: str) -> pandapowerNet:
    """The outline of the circuit that `engine` holds. `points` are the buses' coordinates."""
    engine.do("makebuslist")
    circuit = engine.circuit
    check_size(circuit.NumBuses, origin)
    net = empty_net()
    net.name = circuit.Name
    net.f_hz = circuit.Solution.Frequency
    ids = dict(zip(circuit.AllBusNames, _ids(circuit.AllBusNames), strict=True))
    rows = _Rows(engine, ids)
    _add(pp.create_buses, net, "bus", [*rows.buses(points, origin)], list(ids.values()))
    for name in circuit.AllElementNames:
        rows.take(name.lower())
    for source in rows.tables["ext_grid"]:
        pp.create_ext_grid(net, **source)
    for table, create in (
        ("line", pp.create_lines_from_parameters),
        ("trafo", pp.create_transformers_from_parameters),
        ("trafo3w", pp.create_transformers3w_from_parameters),
        ("load", pp.create_loads),
        ("sgen", pp.create_sgens),
        ("shunt", pp.create_shunts),
    ):
        _add(create, net, table, rows.tables[table], _ids([r["name"] for r in rows.tables[table]]))
    return net


def check_voltage_bases(engine: Engine, origin: str) -> None:
    """Refuse bases that are so far from the voltages at no load that per unit would mislead."""
    engine.do("set controlmode=off loadmult=0 genmult=0", "solve")
    vm_pu = pd.Series(engine.circuit.AllBusVmagPu, engine.circuit.AllNodeNames)
    highest = vm_pu.groupby(lambda node: node.rpartition(".")[0]).max()
    wrong = highest[(highest > _DEAD_PU) & ~highest.between(*_PLAUSIBLE_PU)]
    if len(wrong) > len(highest) / 2 or (wrong > 2).any():
        raise InputError(
            f"{origin}: bus {listed(wrong.index)} is at {wrong.iloc[0]:.2f} pu with no load. Add "
            "its line-to-line kV to `Set VoltageBases`."
        )


def _ids(names: Sequence[str]) -> list[int]:
    """A name that is a number is its own id, and the others follow the largest such."""
    numbers = [int(n) if n.isdecimal() and len(n) < 10 and str(int(n)) == n else -1 for n in names]
    others = iter(range(max(numbers, default=-1) + 1, 2**31))
    return [number if number >= 0 else next(others) for number in numbers]


def _add(create: Any, net: pandapowerNet, table: str, rows: list[Row], ids: list[int]) -> None:
    if not rows:
        return
    columns = pd.DataFrame(rows, ids)
    own = [key for key in columns if key.startswith("opendss") or key in ("geo", "rated")]
    counted = {"nr_buses": len(rows)} if table == "bus" else {}
    given = {key: values.to_numpy() for key, values in columns.drop(columns=own).items()}
    create(net, index=ids, **counted, **given)
    for key in own:
        net[table][key] = columns[key]


class _Rows:
    """The rows of each table, gathered element by element."""

    def __init__(self, engine: Engine, ids: Mapping[str, int]) -> None:
        self._engine = engine
        self._circuit = engine.circuit
        self._ids = ids
        self._kv: dict[int, float] = {}
        self._controls: dict[str, list[str]] = defaultdict(list)
        for one in self._circuit.RegControls:
            self._controls[f"transformer.{one.Transformer}".lower()].append(
                f"regcontrol.{one.Name}"
            )
        for one in self._circuit.CapControls:
            self._controls[f"capacitor.{one.Capacitor}".lower()].append(f"capcontrol.{one.Name}")
        names = ("ext_grid", "line", "trafo", "trafo3w", "load", "sgen", "shunt")
        self.tables: dict[str, list[Row]] = {name: [] for name in names}

    def buses(self, points: Mapping[str, Sequence[float]], origin: str) -> Iterator[Row]:
        unbased = []
        for name, index in self._ids.items():
            self._circuit.SetActiveBus(name)
            bus = self._circuit.ActiveBus
            unbased += [name] * (bus.kVBase <= 0)
            self._kv[index] = float(f"{bus.kVBase * math.sqrt(3):.9g}")
            point = {"coordinates": points.get(name), "type": "Point"}
            yield {
                "name": name,
                "vn_kv": self._kv[index],
                "geo": json.dumps(point) if name in points else None,
                "opendss": name,
                "opendss_phases": "".join(str(node) for node in sorted(bus.Nodes) if 0 < node < 4),
            }
        if unbased:
            raise InputError(
                f"{origin}: bus {listed(unbased)} has no base voltage. After the last element, add "
                "`Set VoltageBases=[...]` with each line-to-line kV, and then `CalcVoltageBases`."
            )

    def take(self, name: str) -> None:
        kind, _, short = name.partition(".")
        element = self._engine.element(name)
        if kind not in _TAKEN:
            return
        buses = [self._ids.get(bus.lower().partition(".")[0]) for bus in element.BusNames]
        if None in buses:  # it is disabled, and alone on its bus
            return
        ends = list(dict.fromkeys(buses))
        phases = range(1, element.NumPhases + 1)
        is_open = any(
            element.IsOpen(k + 1, 0) and all(element.IsOpen(k + 1, phase) for phase in phases)
            for k in range(min(len(buses), 2))
        )
        row = {"name": short, "opendss": name, "in_service": element.Enabled and not is_open}
        if kind == "transformer" or (kind in ("capacitor", "reactor", "fault") and len(ends) == 1):
            row["opendss_controls"] = " ".join(self._controls[name])
        if kind == "vsource":
            self.tables["ext_grid"].append(row | {"bus": ends[0]})
        elif kind == "load":
            self.tables["load"].append(row | {"buses": ends[0]} | self._load(short))
        elif kind in ("generator", "pvsystem", "storage"):
            self.tables["sgen"].append(row | {"buses": ends[0]} | self._generator(name, kind))
        elif len(ends) == 1:
            mvar = self._capacitor_mvar(short) if kind == "capacitor" else 0.0
            nodes = element.BusNames[0].split(".")[1:] or "123"
            row["opendss_phases"] = "".join(nodes[: len(phases)])
            self.tables["shunt"].append(row | {"buses": ends[0], "q_mvar": -mvar})
        elif kind == "transformer":
            self._transformer(row, ends)
        else:
            row["name"] = short if kind == "line" else name
            self.tables["line"].append(row | _line(element, kind, ends))

    def _load(self, name: str) -> Row:
        loads = self._circuit.Loads
        loads.Name = name
        is_fixed = int(loads.Status) != 0
        return {
            "p_mw": loads.kW / 1e3,
            "q_mvar": loads.kvar / 1e3,
            "scaling": 1.0 if is_fixed else self._circuit.Solution.LoadMult,
            "opendss_fixed": is_fixed,
        }

    def _generator(self, name: str, kind: str) -> Row:
        kw = float(self._engine.value(name, "pmpp" if kind == "pvsystem" else "kw"))
        if kind == "pvsystem":
            kw *= float(self._engine.value(name, "irradiance"))
        return {"p_mw": kw / 1e3, "q_mvar": float(self._engine.value(name, "kvar")) / 1e3}

    def _capacitor_mvar(self, name: str) -> float:
        self._circuit.Capacitors.Name = name
        return self._circuit.Capacitors.kvar / 1e3

    def _transformer(self, row: Row, ends: list[Any]) -> None:
        transformers = self._circuit.Transformers
        transformers.Name = row["name"]
        transformers.Wdg = 1
        mva = transformers.kVA / 1e3
        sides = ("hv", "lv") if len(ends) == 2 else ("hv", "mv", "lv")
        for side, bus in zip(sides, ends, strict=False):
            row |= {f"{side}_buses": bus, f"vn_{side}_kv": self._kv[bus]}
        row |= {"pfe_kw": 0.0, "i0_percent": 0.0}
        if len(ends) > 2:
            for side in sides:
                row |= {f"sn_{side}_mva": mva, f"vk_{side}_percent": 1.0, f"vkr_{side}_percent": 0}
            self.tables["trafo3w"].append(row)
            return
        winding = tapped_winding(self._engine, row["opendss"])
        transformers.Name = row["name"]
        transformers.Wdg = winding
        step = (transformers.MaxTap - transformers.MinTap) / max(transformers.NumTaps, 1) or np.nan
        taps = {"tap_min": transformers.MinTap, "tap_max": transformers.MaxTap}
        taps["tap_pos"] = transformers.Tap
        row |= {key: np.round((ratio - 1) / step) for key, ratio in taps.items()}
        row |= {"tap_side": "hv" if winding == 1 else "lv", "tap_changer_type": "Ratio"}
        row |= {"tap_neutral": 0, "tap_step_percent": 100 * step}
        self.tables["trafo"].append(row | {"sn_mva": mva, "vk_percent": 1.0, "vkr_percent": 0.0})


_TAKEN = (
    *("vsource", "load", "generator", "pvsystem", "storage"),
    *("line", "reactor", "capacitor", "fault", "transformer", "autotrans"),
)


def tapped_winding(engine: Engine, transformer: str) -> int:
    """The winding whose tap a regulator control moves, and otherwise the second."""
    for control in engine.circuit.RegControls:
        if f"transformer.{control.Transformer.lower()}" == transformer:
            return control.TapWinding
    return 2


def _line(element: Any, kind: str, ends: list[Any]) -> Row:
    is_rated = kind == "line" and (element.NormalAmps, element.EmergAmps) != _DEFAULT_AMPS
    return {
        "from_buses": ends[0],
        "to_buses": ends[1],
        "max_i_ka": element.NormalAmps / 1e3 if is_rated else np.nan,
        **dict.fromkeys(("length_km", "r_ohm_per_km", "x_ohm_per_km"), 1.0),
        "c_nf_per_km": 0.0,
    }
