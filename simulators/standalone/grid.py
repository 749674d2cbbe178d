"""One grid's AC power flow, with an entity for each bus, line and transformer."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from twin.errors import InputError
from twin.model.grid import Follower, Network, Terminal
from twin.readers.grids import read_grid
from twin.runfile.topology import branch_names
from twin.scenario.taps import make_tap_act

from ..plant.balanced import BalancedFeeder
from ..plant.feeder import Layout, Loading
from .base import EntitySimulator, Values, model

_POWERS = {"P_gen[MW]": 1, "Q_gen[MVar]": 1j, "P_load[MW]": -1, "Q_load[MVar]": -1j}
_SHUNT = "Q_shunt[MVar]"
_TOTALS = {"P[MW]": "import_mw", "Q[MVar]": "import_mvar", "P_loss[MW]": "loss_mw"}


class Grid(EntitySimulator):
    """Its entities are `Grid` and, by the ids in the grid's file, `Bus-ID`, `Line-ID` and so on."""

    inputs = (*_POWERS, _SHUNT, "load_factor", "tap")
    models: ClassVar[dict[str, Any]] = {
        "Grid": model(["load_factor", *_TOTALS, "converged"], ["grid"]),
        "Bus": model([*_POWERS, _SHUNT, "Vm[pu]", "Va[deg]"]),
        "Line": model(["loading[%]"]),
        "Trafo": model(["tap", "loading[%]"]),
        "Trafo3w": model(["loading[%]"]),
    }

    def add(self, grid: Any) -> dict[str, Any]:
        """Read the grid, and describe it with its buses and branches as children."""
        if hasattr(self, "_network"):
            raise InputError(f"{self._sid}: has its grid. Start another simulator for a second.")
        read = read_grid(grid, Path())
        if read.opendss_script:
            raise InputError(
                f"{self._sid}: solves balanced grids only, and {grid} is an OpenDSS feeder. Put it "
                "in a scenario, and couple your simulators to that."
            )
        net = read.net
        loads = net.load.index.to_numpy()
        followers = tuple(Follower("load", column, loads, "load") for column in ("p_mw", "q_mvar"))
        self._network = Network(net, followers, "", "", 0.0, 2.0)  # the flow needs no prices
        self._feeder = BalancedFeeder(self._network)
        self._tapped = set[int]()
        self._buses = {f"Bus-{bus}": int(bus) for bus in net.bus.index}
        self._branches = [name.replace(":", "-").capitalize() for name in branch_names(net)]
        children = [
            {"eid": e, "type": e.partition("-")[0]} for e in [*self._buses, *self._branches]
        ]
        return {"eid": "Grid", "type": "Grid", "children": children}

    def advance(self, step: int, inputs: Values) -> Values:
        """Solve the power flow with the powers and taps that are connected."""
        series = {"load": np.array([inputs.get("Grid", {}).get("load_factor", 1.0)])}
        given = {eid: values for eid, values in inputs.items() if eid in self._buses}
        mva = [
            sum(unit * one.get(key, 0.0) for key, unit in _POWERS.items()) for one in given.values()
        ]
        loading = Loading(
            Layout(taps=self._taps(inputs)),
            series,
            [Terminal("", "bus", self._buses[eid]) for eid in given],
            np.array([mva], dtype=complex),
            np.array([[one.get(_SHUNT, 0.0) for one in given.values()]]),
        )
        row = {key: steps[0].tolist() for key, steps in self._feeder.solve(loading).columns.items()}
        voltages = zip(self._buses, row["vm_pu"], row["va_degree"], strict=True)
        loadings = zip(self._branches, row["loading_percent"], strict=True)
        return {
            "Grid": {name: row[key] for name, key in _TOTALS.items()}
            | {"converged": row["converged"]},
            **{eid: {"Vm[pu]": vm_pu, "Va[deg]": degrees} for eid, vm_pu, degrees in voltages},
            **{eid: {"loading[%]": percent} for eid, percent in loadings},
        }

    def _taps(self, inputs: Values) -> tuple[tuple[str, float], ...]:
        taps = {int(e.partition("-")[2]): one["tap"] for e, one in inputs.items() if "tap" in one}
        for trafo in taps.keys() - self._tapped:
            try:
                make_tap_act(self._network.net, trafo)
            except InputError as error:
                raise InputError(f"{self._sid}.Trafo-{trafo}: {error}") from None
            self._feeder = BalancedFeeder(self._network)
            self._tapped.add(trafo)
        return tuple((f"trafo:{trafo}", tap) for trafo, tap in taps.items())
