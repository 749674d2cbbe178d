"""The AC power flow of every network, with what the devices deliver."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from twin.model.grid import Network
from twin.model.plant_errors import TrueNetwork
from twin.network.conversion import Array, Complex, Index
from twin.scenario.resolved import Scenario

from .balanced import BalancedFeeder
from .blame import Json
from .by_phase import PhaseFeeder
from .faults import Faults
from .feeder import Feeder, Layout, Loading, Solved


class Grid:
    """A scenario's networks as they really are, with the branches that its events open.

    Arrays over terminals have each device's in turn, as `places` says.
    """

    def __init__(self, scenario: Scenario, faults: Faults, like: "Grid | None" = None) -> None:
        self._clock = scenario.plant_clock
        self._terminals = scenario.terminals
        self._faults = faults
        errors = scenario.plant_errors
        self._true: dict[str, TrueNetwork] = {
            name: like._true[name]
            if like and not errors.load_spread  # nothing else depends on the draw
            else errors.true_network(name, network)
            for name, network in scenario.networks.items()
        }
        self._feeders: dict[str, Feeder] = {
            name: like._feeders[name] if like else _feeder(name, true.network)
            for name, true in self._true.items()
        }
        self._without_supply = lru_cache(64)(self._find_without_supply)
        every = [(name, at) for name, own in scenario.terminals.items() for at in own]
        self.terminal_count = len(every)
        self.places = {
            device: [k for k, (name, _) in enumerate(every) if name == device]
            for device in scenario.devices
        }
        self.spans = {name: slice(own[0], own[-1] + 1) for name, own in self.places.items()}
        self._places_in = {
            name: np.flatnonzero([(at.network, at.table) == (name, "bus") for _, at in every])
            for name in scenario.networks
        }
        self._terminals_in = {n: [every[k][1] for k in own] for n, own in self._places_in.items()}
        self._taps_in = {
            network: [
                (name, at) for name, at in every if at.network == network and at.table != "bus"
            ]
            for network in scenario.networks
        }

    def disconnected_devices(self, plant_step: int) -> set[str]:
        """The devices with a dead terminal. A link stops as a whole, so it always balances."""
        devices: set[str] = set()
        for network in self._feeders:
            opened = self._faults.opened(network, plant_step)
            if opened:
                devices |= self._without_supply(network, opened)
        return devices

    def layouts(self, plant_step: int, taps: Mapping[str, float]) -> dict[str, Layout]:
        """Each network's open branches and taps, given the `taps` of the devices."""
        return {
            network: Layout(
                self._faults.opened(network, plant_step),
                tuple((at.element, taps[name]) for name, at in own),
            )
            for network, own in self._taps_in.items()
        }

    def loadings(
        self,
        plant_steps: range,
        layouts: Mapping[str, Layout],
        series: Mapping[str, Array],
        mva: Complex,
        shunt_mvar: Array,
    ) -> dict[str, Loading]:
        """Each network in some plant steps, with the (step, terminal) powers of the devices."""
        return {
            name: Loading(
                layouts[name],
                {**series, **self._true[name].own_values(self._clock, plant_steps, series)},
                self._terminals_in[name],
                mva.take(own, axis=1),
                shunt_mvar.take(own, axis=1),
            )
            for name, own in self._places_in.items()
        }

    def terminal_voltages(
        self, loadings: Mapping[str, Loading], steps: Index, mva: Complex, states: Json
    ) -> Array:
        """(step, terminal): the voltages in some of the steps, if the devices gave `mva`."""
        vm_pu = np.full(mva.shape, np.nan)
        for name, own in self._places_in.items():
            if len(own):
                loading = loadings[name].at(steps, mva[:, own])
                vm_pu[:, own] = self._feeders[name].terminal_voltages(loading, states.get(name))
        return vm_pu

    def solve(
        self, loadings: Mapping[str, Loading], states: Json
    ) -> tuple[dict[str, Solved], Array]:
        """Each network's power flows, and the (step, terminal) voltages."""
        solved = {
            name: feeder.solve(loadings[name], states.get(name))
            for name, feeder in self._feeders.items()
        }
        steps = len(next(iter(loadings.values())).mva)
        vm_pu = np.full((steps, self.terminal_count), np.nan)
        for name, own in self._places_in.items():
            vm_pu[:, own] = solved[name].terminal_vm_pu
        return solved, vm_pu

    def _find_without_supply(self, network: str, opened: tuple[str, ...]) -> set[str]:
        feeder = self._feeders[network]
        return {
            name
            for name, own in self._terminals.items()
            if any(at.network == network and not feeder.supplies(at, opened) for at in own)
        }


def _feeder(name: str, network: Network) -> Feeder:
    return PhaseFeeder(network) if network.phases == 3 else BalancedFeeder(network, name)
