"""A step's set-points and laws, tried on the model under the misses that have been learned."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.model.response import Response
from twin.model.setpoint import Setpoint
from twin.network import Flow
from twin.network.steady_state import steady_state
from twin.network.tables import Complex, Index

from ..conic.assembly import Array
from ..learning.misses import PROBABILITIES
from ..penalties import VOLTAGE_PENALTY
from ..roles import is_curtailable, stores
from ..state import SystemState

_TOLERANCE_PU = 1e-5
_COUNTED_PU = 1e-4
_DIVERGED_PU = 0.1


class Outcome(NamedTuple):
    """What the laws make of the misses."""

    cost: float
    """The expected objective of the step, with the penalty for voltages beyond their limits."""
    excess_pu: dict[str, Array]
    """By network, as (2, node): the furthest that voltages pass the lower and the upper limit."""
    curtailing: set[str]
    """The networks in which a law curtails more than was planned, in a miss that is not rare."""


class Stress:
    """The misses of one step. All series miss together, towards less injection and towards more."""

    def __init__(
        self, now: SystemState, series: Mapping[str, Array], sizes: Mapping[str, Array]
    ) -> None:
        self._now = now
        self._series = series
        self._sizes = sizes
        self._probabilities = np.concatenate([[1 - 2 * PROBABILITIES.sum()], *[PROBABILITIES] * 2])
        self._together = {
            name: values.repeat(len(self._probabilities), 0) for name, values in series.items()
        }
        for name, (falls, rises) in sizes.items():
            is_load = now.system.view.forecasts[name].kind == "load"
            misses = np.concatenate([[0], *([rises, -falls] if is_load else [-falls, rises])])
            self._together[name] = self._missed(name, misses)

    def disturbances(self, setpoints: Mapping[str, Setpoint]) -> dict[str, Array]:
        """By network, as (miss, node): how each series' worst fall and rise move the voltages."""
        series = {
            name: values.repeat(1 + 2 * len(self._sizes), 0)
            for name, values in self._series.items()
        }
        for k, (name, (falls, rises)) in enumerate(self._sizes.items()):
            series[name][1 + 2 * k : 3 + 2 * k] = self._missed(
                name, np.array([-falls[-1], rises[-1]])
            )
        flows = self._now.system.flows(series, self._injections(series, setpoints))
        changes = {
            name: abs(flow.voltage[1:]) - abs(flow.voltage[0]) for name, flow in flows.items()
        }
        return {name: np.nan_to_num(change) for name, change in changes.items()}

    def outcome(self, setpoints: Mapping[str, Setpoint]) -> Outcome:
        """The steady state of laws and flow in each miss, summed up."""
        now = self._now
        system = now.system
        series = self._together
        unmoved = self._injections(series, setpoints)[:, 0]
        injections, running_costs = self._settled(setpoints, unmoved)
        flows = system.flows(series, injections[:, None])
        weights = now.weighted(now.conditions(self._series, {}))
        costs = np.zeros(len(injections))
        excess = {}
        curtailing = set()
        for name, flow in flows.items():
            tariff = system.view.tariff(name, series)
            own = [k for k, one in enumerate(system.injections) if self._is_p_in(name, k)]
            storing = [k for k in own if stores(system.view.devices[system.injections[k].device])]
            capped = [
                k for k in own if is_curtailable(system.view.devices[system.injections[k].device])
            ]
            # What a law takes from storage must be bought back.
            money = tariff.cost(flow.import_mw + (injections - unmoved)[:, storing].sum(axis=1))
            deviation = abs(flow.squared - 1) @ system.networks[name].buses_at
            beyond = self._beyond_limits(name, flow)
            costs += np.nan_to_num(weights.cost_weights[name] * (money + running_costs[name]))
            costs += np.nan_to_num(weights.deviation_weights[name] * deviation)
            costs += 2 * VOLTAGE_PENALTY * system.base_mw[name] * beyond.sum(axis=(0, 2))
            excess[name] = beyond.max(axis=1)
            lost_mw = (unmoved - injections)[:, capped].sum(axis=1)
            likely = self._probabilities > PROBABILITIES[-1]
            if lost_mw[0] < 1e-3 * system.base_mw[name] < lost_mw[likely].max() / 50:
                curtailing.add(name)
        return Outcome(float(self._probabilities @ costs), excess, curtailing)

    def _is_p_in(self, network: str, k: int) -> bool:
        system = self._now.system
        span = system.span[network]
        return span.start <= k < span.stop and system.injections[k].quantity == "p_mw"

    def _beyond_limits(self, name: str, flow: Flow) -> Array:
        """(2, miss, node)."""
        low_pu, high_pu = self._now.system.voltage_band(name)
        vm_pu = abs(flow.voltage)
        below = np.nan_to_num(low_pu - vm_pu, nan=_DIVERGED_PU)
        beyond = np.stack([below, np.nan_to_num(vm_pu - high_pu)])
        return np.where(beyond > _COUNTED_PU, beyond, 0.0)

    def _settled(
        self, setpoints: Mapping[str, Setpoint], unmoved: Array
    ) -> tuple[Array, dict[str, Array]]:
        """(miss, injection) with the laws acting, and by network what those devices then cost."""
        now = self._now
        system = now.system
        acting = [name for name, setpoint in setpoints.items() if setpoint.law]
        costs = {name: np.zeros(len(unmoved)) for name in system.networks}
        if not acting:
            return unmoved, costs
        terminals = [
            (number, k)
            for number, name in enumerate(acting)
            for k in system.injections_of[name]
            if system.injections[k].quantity == "p_mw"
        ]
        owners, places = np.array(terminals).T
        parts = [slice(*np.searchsorted(owners, [k, k + 1])) for k in range(len(acting))]
        responses = [
            [self._response(n, setpoints[n], miss) for n in acting] for miss in range(len(unmoved))
        ]
        drivers = {name: system.drivers(name, self._together) for name in system.networks}

        def given(mva: Complex, rows: Index) -> Array:
            injections = unmoved[rows]
            injections[:, places] = mva.real
            injections[:, places + 1] = mva.imag
            return injections

        def laws(vm_pu: Array, rows: Index) -> Complex:
            return np.array(
                [
                    [
                        s
                        for one, part in zip(responses[row], parts, strict=True)
                        for s in one.mva(one.at(vm[part]))
                    ]
                    for row, vm in zip(rows.tolist(), vm_pu.tolist(), strict=True)
                ]
            )

        def flow(mva: Complex, rows: Index) -> Array:
            injections = given(mva, rows)
            vm_pu = np.empty(mva.shape)
            for name, network in system.networks.items():
                span = system.span[name]
                own = (span.start <= places) & (places < span.stop)
                if own.any():
                    solved = network.solve(
                        drivers[name][rows], injections[:, span], None, _TOLERANCE_PU / 100
                    )
                    vm_pu[:, own] = network.terminal_voltages(
                        solved.voltage, places[own] - span.start
                    )
            return vm_pu

        start = unmoved[:, places] + 1j * unmoved[:, places + 1]
        found = steady_state(laws, flow, start, owners.tolist(), _TOLERANCE_PU)
        for miss, vm_pu in enumerate(found.vm_pu.tolist()):
            for name, response, part in zip(acting, responses[miss], parts, strict=True):
                costs[system.view.terminals[name][0].network][miss] += response.at(
                    vm_pu[part]
                ).cost_per_h
        return given(found.mva, np.arange(len(unmoved))), costs

    def _response(self, name: str, setpoint: Setpoint, miss: int) -> Response:
        """The model's flow has the device's own law, so only the one that is sent acts here."""
        device = self._now.system.view.devices[name]
        moment = self._now.window.first
        if device.followed_series:
            moment = moment._replace(series=float(self._together[device.followed_series][miss, 0]))
        return Response(device, setpoint, self._now.states[name], moment, own_law=False)

    def _injections(self, series: Mapping[str, Array], setpoints: Mapping[str, Setpoint]) -> Array:
        return self._now.injections(series, {name: [one] for name, one in setpoints.items()})

    def _missed(self, name: str, misses: Array) -> Array:
        step = self._now.window.first.number
        values = self._series[name][0] + misses[:, None]
        return self._now.system.view.forecasts[name].clipped(values, range(step, step + 1))
