"""Online feedback optimisation, which needs no forecast: doi:10.1109/TPWRS.2025.3585607.

With u the devices' powers, V the measured voltages and S = ∂V/∂u from the model, each step is

    u⁺ = argmin  Φ(u⁺) + ‖u⁺ − u‖² / (2·α)    such that    low ≤ V + S·(u⁺ − u) ≤ high

within the devices' own limits. Φ is P3's objective, linearised at the last measured powers and
loads. That is a gradient step of length α, projected onto the limits. A bus with no meter takes the
model's voltage, corrected by the error at the meter that is electrically nearest.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from twin.model.controller import Controller, Decision, Measurement, Observation
from twin.model.device import StorageDevice
from twin.model.tariff import TARIFF_SERIES
from twin.model.view import View
from twin.network.phases.flow import PhaseFlow

from ..algorithms.opf import OptimalPowerFlow, setpoints_of
from ..conic.assembly import Array, Assembly
from ..conic.solvers import SolveError
from ..learning.phase_model import voltage_errors
from ..roles import is_curtailable, is_discrete, stores
from ..stages.droops import BAND_PU
from ..state import ModelCache, SystemState, last_output

_STEP_LENGTH = 10.0
"""α, in base powers for a gradient of the dearest price."""
_CAP_ROOM_PU = 0.1
_AVERAGED_HOURS = 24.0
_ROUNDS = 3


class OnlineFeedback(Controller):
    """Online feedback optimisation: projected steps on measured voltages, with no forecast."""

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._cache = ModelCache(view)
        self._mean_prices: dict[str, float] = {}

    def save_state(self) -> Any:
        """The running mean of each network's price, at which stored energy is valued."""
        return self._mean_prices

    def restore_state(self, state: Any) -> None:
        """Take up the running means."""
        self._mean_prices = state

    def decide(self, observation: Observation) -> Decision:
        """One projected step from the newest measurement. With none, every device holds."""
        held = {
            name: last_output(reading)
            for name, reading in observation.devices.items()
            if not self.view.devices[name].followed_series and observation.networks
        }
        measured = observation.recent[-1] if observation.recent else None
        if measured is None or len(measured.networks) < len(self.view.networks):
            return Decision({n: s for n, s in held.items() if not self._keeps_state(n)})
        try:
            return self._step(observation, measured)
        except SolveError as error:
            return Decision({}, "safe", str(error))

    def _keeps_state(self, name: str) -> bool:
        return bool(self.view.devices[name].initial_state())

    def _step(self, observation: Observation, measured: Measurement) -> Decision:
        now = SystemState.observed(self._cache, observation, 1)
        system = now.system
        system.correct(
            {
                name: flow.in_positions(measured.networks[name].positions)
                for name, flow in system.filed.networks.items()
                if isinstance(flow, PhaseFlow)
            }
        )
        series = {name: np.array([[value]]) for name, value in measured.series.items()}
        given = system.measured_injections(measured.devices)
        offsets = {
            name: self._offsets(now, name, series, given, measured) for name in system.networks
        }
        for network in self.view.networks.values():  # a tariff is known, and is no forecast
            for name in filter(None, (getattr(network, key) for key in TARIFF_SERIES)):
                series[name] = np.array([[observation.intraday[name]]])
        margin = BAND_PU * (self.view.control.voltage_margin_pu is None)
        margins = {name: np.full((2, 1), margin) for name in system.networks}
        now = replace(now, window=now.window.open_ended(), margins=margins, laws_catch_misses=True)
        last = {
            name: [last_output(measured.devices[name])]
            for name in now.responsive(lambda device: not device.has_local_law)
        }
        conditions = replace(now.weighted(now.conditions(series, last)), voltage_offsets=offsets)
        opf = OptimalPowerFlow(
            now.dispatch(now.responsive(), now.window), conditions, self._cache.method
        )
        self._note_prices(series)
        positions = self._positions(now, opf)
        for _ in range(_ROUNDS):
            opf.advance(lambda assembly: self._add_step_cost(opf, positions, assembly), damp=False)
        setpoints = {name: setpoints_of(name, [opf])[0] for name in opf.problem.free}
        available = now.injections(series, {})[0, 0]
        for name in now.responsive(is_curtailable):
            room_mw = _CAP_ROOM_PU * system.device_base_mw(name)
            if setpoints[name].p() > available[system.injections_of[name][0]] - room_mw / 1e3:
                setpoints[name] = replace(setpoints[name], p_mw=None)
        return Decision(
            setpoints,
            predicted_import_mw={
                name: float(flow.import_mw[0]) for name, flow in opf.flows.items()
            },
            predicted_vm_pu={
                name: system.networks[name].by_bus(np.sqrt(flow.squared[0]))
                for name, flow in opf.flows.items()
            },
        )

    def _positions(self, now: SystemState, opf: OptimalPowerFlow) -> dict[str, float]:
        """A tap or capacitor moves by one position, once its best lies a whole one away."""
        discrete = [name for name in now.responsive(is_discrete) if name in opf.problem.free]
        if not discrete:
            return {}
        relaxed = OptimalPowerFlow(opf.problem, opf.conditions, opf.method)
        relaxed.advance(damp=False)
        present = {name: now.states[name]["step"] for name in discrete}
        apart = {name: relaxed.values(name, 0, "step")[0, 0] - present[name] for name in discrete}
        return {
            name: present[name] + np.sign(gap) * (abs(gap) > 0.99) for name, gap in apart.items()
        }

    def _add_step_cost(
        self, opf: OptimalPowerFlow, positions: dict[str, float], assembly: Assembly
    ) -> None:
        """‖u⁺ − u‖² / (2·α), the chosen positions, and the worth of stored energy."""
        problem = opf.problem
        step_h = self.view.clock.step_h
        for k, injection in enumerate(problem.system.injections):
            if injection[:3] in problem.columns and injection.device not in positions:
                stiffness = step_h / (
                    _STEP_LENGTH * problem.system.device_base_mw(injection.device)
                )
                present = opf.conditions.injections[0, :, k : k + 1]
                columns = problem.columns[injection[:3]][None]
                assembly.add_curvature(columns, np.full((1, 1, 1), stiffness), present)
        for name, position in positions.items():
            columns = problem.columns[name, 0, "step"][None]
            assembly.equal_zero(columns, np.ones((1, 1)), np.array([-position]))
        for name in (name for name in problem.free if stores(self.view.devices[name])):
            device = self.view.devices[name]
            assert isinstance(device, StorageDevice)
            network = self.view.terminals[name][0].network
            worth = opf.conditions.cost_weights[network] * self._mean_prices[network]
            worth *= device.capacity_mwh * (device.electricity_per_mwh or 1.0)
            assembly.add_cost(problem.columns[name, 0, "soc"], np.array([-worth]))

    def _note_prices(self, series: dict[str, Array]) -> None:
        share = self.view.clock.step_h / _AVERAGED_HOURS
        prices = {
            name: float(self.view.tariff(name, series).import_price[0])
            for name in self.view.networks
        }
        means = prices | self._mean_prices
        self._mean_prices = {
            name: mean + share * (prices[name] - mean) for name, mean in means.items()
        }

    def _offsets(
        self,
        now: SystemState,
        name: str,
        series: dict[str, Array],
        given: Array,
        measured: Measurement,
    ) -> Array:
        """By node: the measured V² less the model's."""
        flow = now.system.networks[name]
        drivers = now.system.drivers(name, series)
        modelled = abs(flow.measured(drivers, given[None, now.system.span[name]])[0])
        if isinstance(flow, PhaseFlow):
            errors, _ = voltage_errors(now.system, name, flow, measured)
            return np.nan_to_num(modelled**2 * ((1 + errors) ** 2 - 1))
        read = measured.networks[name].vm_pu
        metered = {
            node: read[bus] for bus, node in flow.tables.node_of.items() if np.isfinite(read[bus])
        }
        nodes = np.array(list(metered))
        errors = np.nan_to_num(np.array(list(metered.values())) ** 2 - modelled[nodes] ** 2)
        impedance = abs(flow.impedances_from(np.arange(flow.tables.nodes)))
        own = impedance.diagonal()
        return errors[(own[nodes, None] + own - 2 * impedance[nodes]).argmin(axis=0)]
