"""What Schemes 1 to 4 share: a plan each midnight, and P3 in each step under what it hands over."""

import time
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from twin.controller import Controller, Decision, Observation, OperatingRange, Plan, Status
from twin.device import Device, Setpoint
from twin.view import View

from .convex.assembly import Array
from .convex.solvers import SolveError
from .problems.admm import exchange
from .problems.dispatch import Dispatch, ranged_quantity
from .problems.problem import Conditions, Coupling, Problem
from .problems.rounding import make_whole
from .problems.schedule import ExpectedCost
from .problems.search import Method, Search, setpoints_of
from .ranges import bin_of, net_injection
from .roles import is_discrete, links, stores
from .scenarios import Days, end_to_end
from .sending import Sender
from .situation import Situation, Workbench

PLAN_TOLERANCE = 1e-6
_GOOD_GAP = 1e-4


class TwoStage(Controller):
    """Subclass this and write `plan`."""

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._bench = Workbench(view)
        self._midnight: dict[str, Any] = {"day": None}
        self._plan: Plan | None = None
        self._trouble = ""

    @abstractmethod
    def plan(self, situation: Situation, method: Method) -> Plan:
        """The day-ahead stage. It must depend on nothing else, since a resumed run repeats it."""

    def save_state(self) -> Any:
        return self._midnight

    def restore_state(self, state: Any) -> None:
        self._midnight, self._plan = state, None

    def decide(self, observation: Observation) -> Decision:
        new_day = observation.day != self._midnight["day"]
        if new_day:
            states = {name: dict(reading.state) for name, reading in observation.devices.items()}
            self._midnight, self._plan = {"day": observation.day, "states": states}, None
        if self._plan is None:
            self._plan = self._planned()
        decision = replace(
            self._corrected(observation, self._plan), plan=self._plan if new_day else None
        )
        if self._trouble and (new_day or self._plan.rounding_gap is None):
            status: Status = "safe" if decision.status == "safe" else "retried"
            note = "; ".join(filter(None, [self._trouble, decision.note]))
            return replace(decision, status=status, note=note)
        return decision

    def _planned(self) -> Plan:
        began, self._trouble = time.perf_counter(), ""
        situation = Situation.of_day(self._bench, self._midnight["day"], self._midnight["states"])
        for method in (self._bench.method, self._bench.second_method()):
            try:
                plan = self.plan(situation, replace(method, tolerance=PLAN_TOLERANCE))
                break
            except SolveError as error:
                self._trouble = f"day-ahead: {error}"
        else:
            idle = [Setpoint()] * len(situation.moments)
            plan = Plan(dict.fromkeys(situation.responsive(is_scheduled), idle))
        return replace(plan, seconds=time.perf_counter() - began)

    def _corrected(self, observation: Observation, plan: Plan) -> Decision:
        """The intraday stage."""
        now, control = Situation.observed(self._bench, observation, 1), self.view.control
        at = observation.step - self.view.clock.steps_of(observation.day).start
        series = {name: np.array([[value]]) for name, value in observation.intraday.items()}
        fixed = {name: schedule[at] for name, schedule in plan.schedules.items()}
        free = tuple(name for name in now.responsive() if name not in fixed)
        lookup = self._looked_up(now, series, plan, at, free)
        # Each device starts from what it last did.
        starts = {
            n: [Setpoint(r.p_mw, r.q_mvar)] for n, r in observation.devices.items() if n in free
        }
        starts = {n: s for n, s in starts.items() if not self.view.devices[n].followed_series}
        conditions = now.weighted(
            now.conditions(series, starts | {n: [s] for n, s in fixed.items()})
        )
        sender = Sender(now, series, fixed)

        def search(networks: tuple[str] | None, coupling: Coupling, method: Method) -> Search:
            scope = {"ranged": tuple(lookup.ranges), "networks": networks, "coupling": coupling}
            problem = self._bench.problem(Dispatch, now.system, free, 1, **scope)
            bounded = replace(conditions, parameters=problem.bounded_by(lookup.ranges))
            return Search(problem, bounded, method)

        def finished(searches: Sequence[Search]) -> Decision:
            decision = sender.checked(searches)
            return replace(decision, range_excess=self._excess(searches, lookup.ranges))

        def by_admm() -> Decision:
            areas = [search((name,), "open", self._bench.method) for name in self.view.networks]
            rounds, primal, dual = exchange(areas, control.admm_rounds)
            return replace(
                finished(areas), iterations=rounds, primal_residual_mw=primal, dual_residual_mw=dual
            )

        def central(method: Method) -> Callable[[], Decision]:
            return lambda: finished(
                [search(None, "joint" if now.link_up else "no transfer", method).run()]
            )

        ways = [("ADMM", by_admm)] if control.intraday == "admm" and now.link_up else []
        ways += [("central", central(m)) for m in (self._bench.method, self._bench.second_method())]
        return replace(
            sender.first_that_works(*ways),
            ranges=lookup.ranges,
            error_mw=lookup.error_mw,
            error_outside=lookup.error_outside,
        )

    def _looked_up(
        self, now: Situation, series: Days, plan: Plan, at: int, free: Sequence[str]
    ) -> Decision:
        """The ranges for this step's forecast error."""
        if plan.error_span_mw is None:
            return Decision({})
        system, forecast = self._bench.system(()), now.system.forecast(now.day)
        both = {n: np.array([v[0], forecast[n][0, at : at + 1]]) for n, v in series.items()}
        inlets = system.replay(now.moments, both, now.states, {})
        error = np.subtract(*net_injection(system, both, inlets)[:, 0])
        span = plan.error_span_mw[at]
        which = bin_of(error, span, self.view.control.bins)
        ranges = {
            name: OperatingRange(whole.low[at, which], whole.high[at, which])
            for name, whole in plan.ranges.items()
            if name in free and (now.link_up or not links(self.view.devices[name]))
        }
        outside = not span[0] - 1e-9 <= error <= span[1] + 1e-9
        return Decision({}, ranges=ranges, error_mw=float(error), error_outside=outside)

    def _excess(
        self, searches: Sequence[Search], ranges: Mapping[str, OperatingRange]
    ) -> dict[str, float]:
        excess = dict.fromkeys(ranges, 0.0)
        for name, bounds in ranges.items():
            quantity, terminals = ranged_quantity(self.view.devices[name])
            for k in terminals:
                for search in (s for s in searches if (name, k, quantity) in s.problem.columns):
                    value = search.values(name, k, quantity)[0, 0]
                    outside = float(max(bounds.low[k] - value, value - bounds.high[k]))
                    excess[name] = max(excess[name], outside if outside > 1e-6 else 0.0)
        return excess


def is_scheduled(device: Device) -> bool:
    """Whether Schemes 1 to 3 fix a device a day ahead."""
    return is_discrete(device) or stores(device)


def scheduled(
    situation: Situation, shared: tuple[str, ...], days: Days, odds: Array, method: Method
) -> Plan:
    """The schedules of the devices `shared` that cost least on average over `days`."""
    if not shared:
        return Plan(rounding_gap=0.0)
    conditions = replace(situation.conditions(end_to_end(days), {}), odds=odds.tolist())
    return plan_of(solved(ExpectedCost, situation, shared, conditions, method), shared)


def solved(
    kind: Callable[..., Problem],
    situation: Situation,
    shared: tuple[str, ...],
    conditions: Conditions,
    method: Method,
) -> Search:
    arguments = situation.responsive(), len(situation.moments), len(conditions.odds), shared
    problem = situation.bench.problem(kind, situation.system, *arguments)
    return Search(problem, conditions, method).run()


def plan_of(search: Search, shared: Sequence[str]) -> Plan:
    """The schedules in a solved search, once its steps are whole."""
    gap = make_whole(search, _GOOD_GAP)
    free = [name for name in shared if name in search.problem.free]
    return Plan({name: setpoints_of(name, [search]) for name in free}, rounding_gap=gap)
