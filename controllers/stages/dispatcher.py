"""From a solved problem to set-points.

Nothing is sent before the devices' physics and the AC flow have borne it out, and a way of solving
that fails is followed by another.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from twin.model.controller import Decision, Status
from twin.model.law import Law
from twin.model.setpoint import Setpoint
from twin.network import Flow

from ..algorithms.opf import OptimalPowerFlow, setpoints_of
from ..conic.assembly import Array
from ..conic.solvers import SolveError
from ..formulations.limits import broken_limits
from ..roles import is_curtailable
from ..state import SystemState

_UNCURTAILED_PU = 1e-4
_LEAST_SLOPE_PU = 1e-6
_BINDING_PU = 2e-4


class Dispatcher:
    """Decides the first step of a window, with the `fixed` devices on their given set-points."""

    def __init__(
        self, state: SystemState, series: Mapping[str, Array], fixed: Mapping[str, Setpoint]
    ) -> None:
        self._now = replace(state, window=state.window[:1])
        self._series = {name: values[:1, :1] for name, values in series.items()}
        self._fixed = {**fixed, **state.unresponsive}

    def first_that_works(self, *ways: tuple[str, Callable[[], Decision]]) -> Decision:
        """Try each named way in turn, and last a safe set-point."""
        failures: list[str] = []
        for name, way in ways:
            try:
                return as_fallback(way(), failures)
            except SolveError as error:
                failures.append(f"{name}: {error}")
        return as_fallback(replace(self._safe(), status="safe"), failures)

    def checked(self, solved: Sequence[OptimalPowerFlow]) -> Decision:
        """The decision that solved problems stand for. Raises if it fails on the AC flow."""
        free = dict.fromkeys(name for opf in solved for name in opf.problem.free)
        setpoints = {name: setpoints_of(name, solved)[0] for name in free} | self._fixed
        for opf in solved:
            setpoints |= self._with_headroom(opf, setpoints)
        decision, _ = self._predicted(setpoints)
        planned = {name: flow for opf in solved for name, flow in opf.flows.items()}
        if decision.status != "ok" and not broken_limits(self._now.system, planned, self._series):
            raise SolveError(f"the answer fails on the AC flow ({decision.note})")
        return decision

    def _predicted(self, setpoints: Mapping[str, Setpoint]) -> tuple[Decision, dict[str, Flow]]:
        injections = self._now.injections(
            self._series, {name: [s] for name, s in setpoints.items()}
        )
        flows = self._now.system.flows(self._series, injections)
        imports = {name: float(flow.import_mw[0]) for name, flow in flows.items()}
        broken = broken_limits(self._now.system, flows, self._series)
        broken += [f"{name} has no power flow" for name, mw in imports.items() if np.isnan(mw)]
        status: Status = "limits_unmet" if broken else "ok"
        networks = self._now.system.networks
        voltages = {name: networks[name].by_bus(flow.voltage[0]) for name, flow in flows.items()}
        decision = Decision(setpoints, status, _joined(*broken))
        return replace(decision, predicted_import_mw=imports, predicted_vm_pu=voltages), flows

    def _safe(self) -> Decision:
        """Free devices left alone, or generators also shut down, whichever passes limits less."""
        shut = dict.fromkeys(self._now.responsive(is_curtailable), Setpoint(p_mw=0.0))
        limits = self._now.limits()

        def harm(option: tuple[Decision, dict[str, Flow]]) -> float:
            each = [limits[name].excess(flow) for name, flow in option[1].items()]
            return sum(np.nan_to_num(excess.clip(0), nan=1.0).sum() for excess in each)

        return min(map(self._predicted, [self._fixed, {**self._fixed, **shut}]), key=harm)[0]

    def _with_headroom(
        self, opf: OptimalPowerFlow, setpoints: Mapping[str, Setpoint]
    ) -> dict[str, Setpoint]:
        """For generators that need no curtailing, caps as high as the grid could take.

        A cap at the forecast would waste a surplus; no cap would let it break a limit. Where local
        laws look after the voltages, only loadings and the export limit set the cap. A generator
        that is curtailed for a voltage then keeps its plan, with the headroom as a flat law.
        """
        system = self._now.system
        by_law = self._now.laws_catch_misses
        capped = set(self._now.responsive(is_curtailable)) & set(opf.problem.free)
        if not capped:
            return {}
        caps = {}
        available = self._now.injections(self._series, {})[0, 0]
        planned = opf.injections[0, 0]
        for name, network in opf.networks.items():
            tariff = system.view.tariff(name, self._series)
            point = opf.points[name]
            nodes = point.flow.squared.shape[1]
            room = -network.limits.excess(point.flow)[0, nodes:].clip(max=0)
            left_to_law = by_law and room[:nodes].min() < _BINDING_PU
            raised = {
                control: k
                for control, k in enumerate(system.span[name].start + network.controlled)
                if system.injections[k].device in capped
                and system.injections[k].quantity == "p_mw"
                and tariff.export_price[0] + self._compensation(system.injections[k].device) >= 0
                and (left_to_law or planned[k] > available[k] - _UNCURTAILED_PU * network.base_mw)
            }
            # headroom = min over the upper limits of (room left) / (slope, if all rise together)
            rise = point.squared[0, list(raised)].clip(0).sum(axis=0) * (not by_law)
            loading = abs(point.loading[0, list(raised)]).sum(axis=0)
            slopes = np.concatenate([rise, loading, [len(raised)]])
            room = np.append(room, np.maximum(tariff.export_limit_mw + point.flow.import_mw[0], 0))
            felt = slopes * network.base_mw > _LEAST_SLOPE_PU
            headroom = (room[felt] / slopes[felt]).min(initial=np.inf)
            for k in raised.values():
                device = system.injections[k].device
                if planned[k] > available[k] - _UNCURTAILED_PU * network.base_mw:
                    cap = float(available[k] + headroom) if np.isfinite(headroom) else None
                    caps[device] = replace(setpoints[device], p_mw=cap)
                else:
                    more_mw = min(headroom, vars(system.view.devices[device])["rated_mw"])
                    caps[device] = replace(setpoints[device], law=Law(p_mw=[(1.0, more_mw)]))
        return caps

    def _compensation(self, generator: str) -> float:
        return vars(self._now.system.view.devices[generator])["curtailment_cost"]


def as_fallback(decision: Decision, failures: Sequence[str]) -> Decision:
    """`decision`, marked with what failed before it, if anything did."""
    if not failures:
        return decision
    marked = replace(decision, note=_joined(decision.note, *failures))
    return marked if decision.status == "safe" else replace(marked, status="retried")


def _joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))
