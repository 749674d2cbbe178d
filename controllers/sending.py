"""From an answer to a decision: nothing is sent before the devices' physics and the AC flow have
borne it out, and a way of solving that fails is followed by another."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from twin.model.controller import Decision, Status
from twin.model.setpoint import Setpoint
from twin.network import Flow

from .convex.assembly import Array
from .convex.solvers import SolveError
from .network.limits import broken_limits
from .problems.search import Search, setpoints_of
from .roles import is_curtailable
from .situation import Situation

_UNCURTAILED_MW = 1e-4


class Sender:
    """Decides the first step of a situation, with `fixed` devices on their given set-points."""

    def __init__(
        self, situation: Situation, series: Mapping[str, Array], fixed: Mapping[str, Setpoint]
    ) -> None:
        self._now = replace(situation, moments=situation.moments[:1])
        self._series = {name: values[:1, :1] for name, values in series.items()}
        self._fixed = {**fixed, **situation.unresponsive}

    def first_that_works(self, *ways: tuple[str, Callable[[], Decision]]) -> Decision:
        """Try each named way in turn, and last a safe set-point."""
        failures: list[str] = []
        for name, way in ways:
            try:
                return as_fallback(way(), failures)
            except SolveError as error:
                failures.append(f"{name}: {error}")
        return as_fallback(replace(self._safe(), status="safe"), failures)

    def checked(self, searches: Sequence[Search]) -> Decision:
        """The decision that solved searches stand for."""
        free = dict.fromkeys(name for search in searches for name in search.problem.free)
        setpoints = {**{name: setpoints_of(name, searches)[0] for name in free}, **self._fixed}
        for search in searches:
            setpoints |= self._caps(search)
        decision, _ = self._predicted(setpoints)
        planned = {name: flow for search in searches for name, flow in search.flows.items()}
        if decision.status != "ok" and not broken_limits(self._now.system, planned):
            raise SolveError(f"the answer fails on the AC flow ({decision.note})")
        return decision

    def _predicted(self, setpoints: Mapping[str, Setpoint]) -> tuple[Decision, dict[str, Flow]]:
        inlets = self._now.inlets(self._series, {name: [s] for name, s in setpoints.items()})
        flows = self._now.system.flows(self._series, inlets)
        imports = {name: float(flow.import_mw[0]) for name, flow in flows.items()}
        broken = broken_limits(self._now.system, flows)
        broken += [f"{name} has no power flow" for name, mw in imports.items() if np.isnan(mw)]
        status: Status = "limits_unmet" if broken else "ok"
        return Decision(setpoints, status, _joined(*broken), predicted_import_mw=imports), flows

    def _safe(self) -> Decision:
        """Free devices left alone, or generators also shut down, whichever passes limits less."""
        shut = dict.fromkeys(self._now.responsive(is_curtailable), Setpoint(p_mw=0.0))
        limits = self._now.conditions(self._series, {})

        def harm(option: tuple[Decision, dict[str, Flow]]) -> float:
            first = np.array([limits.first])
            each = [limits.limits[n].at(first).excess(flow) for n, flow in option[1].items()]
            return sum(np.nan_to_num(excess.clip(0), nan=1.0).sum() for excess in each)

        return min(map(self._predicted, [self._fixed, {**self._fixed, **shut}]), key=harm)[0]

    def _caps(self, search: Search) -> dict[str, Setpoint]:
        """For generators that need no curtailing, caps as high as the grid could take.

        A cap at the forecast would waste a surplus; no cap would let it break a limit.
        """
        caps, system = {}, self._now.system
        capped = set(self._now.responsive(is_curtailable)) & set(search.problem.free)
        available = self._now.inlets(self._series, {})[0, 0] if capped else np.empty(0)
        for name, network in search.attachments.items():
            if not capped or self._series[system.view.networks[name].export_price][0, 0] < 0:
                continue
            ports = {
                port: k
                for port, k in enumerate(system.span[name].start + network.free)
                if system.inlets[k].device in capped
                and system.inlets[k].quantity == "p_mw"
                and search.inlets[0, 0, k] > available[k] - _UNCURTAILED_MW
            }
            here = search.here[name]
            rise = here.squared[0, list(ports)].clip(0).sum(axis=0)
            loading = abs(here.loading[0, list(ports)]).sum(axis=0)
            room = -network.limits.excess(here.flow)[0, len(rise) :].clip(max=0)
            slopes = np.concatenate([rise, loading])
            headroom = (room[slopes > 1e-6] / slopes[slopes > 1e-6]).min(initial=np.inf)
            for k in ports.values():
                cap = float(available[k] + headroom) if np.isfinite(headroom) else None
                caps[system.inlets[k].device] = Setpoint(p_mw=cap)
        return caps


def as_fallback(decision: Decision, failures: Sequence[str]) -> Decision:
    """`decision`, marked with what failed before it, if anything did."""
    if not failures:
        return decision
    marked = replace(decision, note=_joined(decision.note, *failures))
    return marked if decision.status == "safe" else replace(marked, status="retried")


def _joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))
