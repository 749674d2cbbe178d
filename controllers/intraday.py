"""The intraday stage: P3 for one step, with the plan's schedules fixed and its ranges applied."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from twin.model.controller import Decision, Observation, OperatingRange, Plan

from .problems.admm import exchange
from .problems.dispatch import Dispatch, ranged_quantity
from .problems.problem import Coupling
from .problems.search import Method, Search
from .ranges import bin_of, net_injection
from .roles import links
from .sending import Sender
from .situation import Situation, Workbench, repeated


class Correction:
    def __init__(self, bench: Workbench, observation: Observation, plan: Plan) -> None:
        now = self._now = Situation.observed(bench, observation, 1)
        self._bench, self._view = bench, bench.view
        self._at = observation.step - bench.view.clock.steps_of(observation.day).start
        self._series = {name: np.array([[value]]) for name, value in observation.intraday.items()}
        fixed = {name: schedule[self._at] for name, schedule in plan.schedules.items()}
        self._free = tuple(name for name in now.responsive() if name not in fixed)
        starts = {  # from what each device last did, or else from its forecast
            name: [repeated(observation.devices[name])]
            for name in self._free
            if not self._view.devices[name].followed_series
        }
        starts |= {name: [setpoint] for name, setpoint in fixed.items()}
        self._conditions = now.weighted(now.conditions(self._series, starts))
        self._sender = Sender(now, self._series, fixed)
        self._ranges: dict[str, OperatingRange] = {}
        self._error_mw, self._outside = float("nan"), False
        if plan.error_span_mw is not None:
            self._look_up(plan, plan.error_span_mw[self._at])

    def decision(self) -> Decision:
        methods = self._bench.method, self._bench.second_method()
        ways = [("central", partial(self._central, method)) for method in methods]
        if self._view.control.intraday == "admm" and self._now.link_up:
            ways.insert(0, ("ADMM", partial(self._by_admm, methods[0])))
        decision = self._sender.first_that_works(*ways)
        return replace(
            decision, ranges=self._ranges, error_mw=self._error_mw, error_outside=self._outside
        )

    def _by_admm(self, method: Method) -> Decision:
        areas = [self._search((name,), "open", method) for name in self._view.networks]
        rounds, primal, dual = exchange(areas, self._view.control.admm_rounds)
        return replace(
            self._checked(areas),
            iterations=rounds,
            primal_residual_mw=primal,
            dual_residual_mw=dual,
        )

    def _central(self, method: Method) -> Decision:
        coupling: Coupling = "joint" if self._now.link_up else "no transfer"
        return self._checked([self._search(None, coupling, method).run()])

    def _search(self, networks: tuple[str] | None, coupling: Coupling, method: Method) -> Search:
        scope = {"ranged": tuple(self._ranges), "networks": networks, "coupling": coupling}
        problem = self._bench.problem(Dispatch, self._now.system, self._free, 1, **scope)
        bounded = replace(self._conditions, parameters=problem.bounded_by(self._ranges))
        return Search(problem, bounded, method)

    def _look_up(self, plan: Plan, span: np.ndarray) -> None:
        """Take the ranges for this step's forecast error."""
        now, at, system = self._now, self._at, self._bench.system(())
        forecast = system.forecast(now.day)
        both = {n: np.array([v[0], forecast[n][0, at : at + 1]]) for n, v in self._series.items()}
        inlets = system.replay(now.moments, both, now.states, {})
        error = np.subtract(*net_injection(system, both, inlets)[:, 0])
        self._error_mw, self._outside = float(error), not span[0] - 1e-9 <= error <= span[1] + 1e-9
        for name, whole in plan.ranges.items():
            if name in self._free and (now.link_up or not links(self._view.devices[name])):
                which = bin_of(error, span, whole.low.shape[1])
                self._ranges[name] = OperatingRange(whole.low[at, which], whole.high[at, which])

    def _checked(self, searches: Sequence[Search]) -> Decision:
        excess = dict.fromkeys(self._ranges, 0.0)
        for name, bounds in self._ranges.items():
            quantity, terminals = ranged_quantity(self._view.devices[name])
            for k in terminals:
                for search in (s for s in searches if (name, k, quantity) in s.problem.columns):
                    value = search.values(name, k, quantity)[0, 0]
                    outside = float(max(bounds.low[k] - value, value - bounds.high[k]))
                    excess[name] = max(excess[name], outside if outside > 1e-6 else 0.0)
        return replace(self._sender.checked(searches), range_excess=excess)
