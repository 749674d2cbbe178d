"""The AC power flow of every network, with what the devices deliver."""

import math
from collections.abc import Mapping
from functools import lru_cache

from twin.model.grid import Terminal
from twin.scenario.resolved import Scenario

from .blame import Json
from .faults import Faults
from .feeder import Feeder, Injection, Layout
from .newton import Problem, solve


class Grid:
    """A scenario's networks as they really are, with the branches that its events open."""

    def __init__(self, scenario: Scenario, faults: Faults) -> None:
        self._terminals = scenario.terminals
        self._faults = faults
        self._feeders = {
            name: Feeder(network, scenario.plant.impedance_factor, name)
            for name, network in scenario.networks.items()
        }
        self._without_supply = lru_cache(64)(self._find_without_supply)

    def disconnected_devices(self, plant_step: int) -> set[str]:
        """The devices with a dead terminal. A link stops as a whole, so it always balances."""
        devices: set[str] = set()
        for network in self._feeders:
            opened = self._faults.opened(network, plant_step)
            if opened:
                devices |= self._without_supply(network, opened)
        return devices

    def solve(self, plant_step: int, series: Mapping[str, float], delivered: Json) -> Json:
        """Each network's voltages, loadings, import and losses in one plant step."""
        problems = [self._problem(name, plant_step, series, delivered) for name in self._feeders]
        solved = zip(self._feeders, problems, solve(problems), strict=True)
        return {
            name: self._feeders[name].results(problem, voltages, series)
            for name, problem, voltages in solved
        }

    def with_shunts(self, delivered: Json, networks: Json) -> Json:
        """What the devices delivered, with each shunt's Q · V² added to its reactive power."""
        devices = {}
        for name, row in delivered.items():
            q_mvar = list(row["q_mvar"])
            for k, terminal in enumerate(self._terminals[name]):
                if row["shunt_mvar"][k]:
                    vm_pu = self.voltage_at(terminal, networks)
                    q_mvar[k] += row["shunt_mvar"][k] * (1.0 if math.isnan(vm_pu) else vm_pu**2)
            devices[name] = row | {"q_mvar": q_mvar}
            del devices[name]["shunt_mvar"]
        return devices

    def voltage_at(self, terminal: Terminal, networks: Json) -> float:
        """The voltage in pu at a terminal's bus: NaN if it is cut off or the flow diverged."""
        bus = self._feeders[terminal.network].row_of[terminal.index]
        return networks[terminal.network]["vm_pu"][bus]

    def _problem(
        self, network: str, plant_step: int, series: Mapping[str, float], delivered: Json
    ) -> Problem:
        injections = []
        taps = []
        for name, row in delivered.items():
            for k, terminal in enumerate(self._terminals[name]):
                if terminal.network == network and terminal.table != "bus":
                    taps.append((terminal.element, row["tap"]))
                elif terminal.network == network:
                    mva = complex(row["p_mw"][k], row["q_mvar"][k])
                    injections.append(Injection(terminal.index, mva, row["shunt_mvar"][k]))
        layout = Layout(self._faults.opened(network, plant_step), tuple(taps))
        return self._feeders[network].problem(layout, series, injections)

    def _find_without_supply(self, network: str, opened: tuple[str, ...]) -> set[str]:
        feeder = self._feeders[network]
        return {
            name
            for name, own in self._terminals.items()
            if any(at.network == network and not feeder.supplies(at, opened) for at in own)
        }
