"""The AC power flow of every network."""

import math
from collections.abc import Mapping
from typing import Any

from twin.scenario.resolved import Scenario

from .base import Inputs, SteppedSimulator
from .plant.faults import Faults
from .plant.feeder import Feeder, Injection, Layout
from .plant.newton import Problem, solve


class GridSimulator(SteppedSimulator):
    """Takes `actual` series values and what devices `delivered`, and keeps no state.

    It gives each of the `networks`' results, and the `devices` with their shunts' real output.
    """

    model = "Grid"
    parameters = ("scenario",)
    attributes = ("actual", "delivered", "networks", "devices")

    def set_up(self, scenario: Scenario) -> None:
        self._terminals, self._faults = scenario.terminals, Faults(scenario)
        self._feeders = {
            name: Feeder(network, scenario.plant.impedance_factor)
            for name, network in scenario.networks.items()
        }

    def advance(self, step: int, inputs: Inputs) -> dict[str, Any]:
        series, delivered = inputs.get("actual", {}), inputs.get("delivered", {})
        problems = [self._problem(name, step, series, delivered) for name in self._feeders]
        networks = {
            name: self._feeders[name].results(problem, voltages, series)
            for name, problem, voltages in zip(
                self._feeders, problems, solve(problems), strict=True
            )
        }
        devices = {name: self._with_shunts(name, row, networks) for name, row in delivered.items()}
        return {"networks": networks, "devices": devices}

    def _problem(
        self, network: str, step: int, series: Mapping[str, float], delivered: Mapping[str, Any]
    ) -> Problem:
        injections, taps = [], []
        for name, row in delivered.items():
            for k, terminal in enumerate(self._terminals[name]):
                if terminal.network == network and terminal.table == "trafo":
                    taps.append((terminal.index, row["tap"]))
                elif terminal.network == network:
                    mva = complex(row["p_mw"][k], row["q_mvar"][k])
                    injections.append(Injection(terminal.index, mva, row["shunt_mvar"][k]))
        layout = Layout(self._faults.opened(network, step), tuple(taps))
        return self._feeders[network].problem(layout, series, injections)

    def _with_shunts(
        self, name: str, row: Mapping[str, Any], networks: Mapping[str, Any]
    ) -> dict[str, Any]:
        q_mvar = list(row["q_mvar"])
        for k, terminal in enumerate(self._terminals[name]):
            if shunt_mvar := row["shunt_mvar"][k]:
                bus = self._feeders[terminal.network].row_of[terminal.index]
                vm_pu = networks[terminal.network]["vm_pu"][bus]
                q_mvar[k] += shunt_mvar * (1.0 if math.isnan(vm_pu) else vm_pu**2)
        return {key: row[key] for key in row if key != "shunt_mvar"} | {"q_mvar": q_mvar}
