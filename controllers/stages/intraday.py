"""The intraday stage: P3 for one step, with the plan's schedules fixed and its ranges applied."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from twin.model.controller import Decision, Observation, OperatingRange, Plan

from ..algorithms.admm import exchange
from ..algorithms.opf import OptimalPowerFlow
from ..formulations.method import Method
from ..problems.dispatch import Dispatch, ranged_quantity
from ..problems.problem import Coupling
from ..roles import links
from ..state import SystemState, last_output
from .dispatcher import Dispatcher
from .ranges import bin_of, net_injection

_ROUNDING_PU = 1e-9
_COUNTED_PU = 1e-6
"""How far outside its range a device must be for that to be recorded."""


class IntradayStage:
    """One step's correction of the day-ahead plan."""

    def __init__(self, now: SystemState, observation: Observation, plan: Plan) -> None:
        self._view = now.cache.view
        self._now = now
        self._at = observation.step - self._view.clock.steps_of(observation.day).start
        self.series = {name: np.array([[value]]) for name, value in observation.intraday.items()}
        self._fixed = {name: schedule[self._at] for name, schedule in plan.schedules.items()}
        self.free = tuple(name for name in now.responsive() if name not in self._fixed)
        self._starts = {  # from what each device last did, or else from its forecast
            name: [last_output(observation.devices[name])]
            for name in self.free
            if not self._view.devices[name].followed_series
        }
        self._starts |= {name: [setpoint] for name, setpoint in self._fixed.items()}
        self._ranges: dict[str, OperatingRange] = {}
        self._error_mw = float("nan")
        self._outside = False
        if plan.error_span_mw is not None:
            self._look_up_ranges(plan, plan.error_span_mw[self._at])

    def decision(self, now: SystemState, earlier: Decision | None = None) -> Decision:
        """By ADMM if the link is up, then centrally, then centrally with the other solver."""
        cache = now.cache
        self._conditions = now.weighted(now.conditions(self.series, self._starts))
        self._dispatcher = Dispatcher(now, self.series, self._fixed)
        ways = [("central", partial(self._central, m)) for m in (cache.method, cache.second_method)]
        if self._view.control.intraday == "admm" and self._now.link_up:
            ways.insert(0, ("ADMM", partial(self._by_admm, cache.method)))
        decision = self._dispatcher.first_that_works(*ways)
        return replace(
            decision, ranges=self._ranges, error_mw=self._error_mw, error_outside=self._outside
        )

    def _by_admm(self, method: Method) -> Decision:
        areas = [self._p3((name,), "open", method) for name in self._view.networks]
        rounds, primal, dual = exchange(areas, self._view.control.admm_rounds)
        return replace(
            self._checked(areas),
            iterations=rounds,
            primal_residual_mw=primal,
            dual_residual_mw=dual,
        )

    def _central(self, method: Method) -> Decision:
        return self._checked([self._p3(None, self._now.coupling, method).run()])

    def _p3(
        self, networks: tuple[str] | None, coupling: Coupling, method: Method
    ) -> OptimalPowerFlow:
        scope = {"ranged": tuple(self._ranges), "networks": networks, "coupling": coupling}
        problem = self._now.cache.problem(Dispatch, self._now.system, self.free, 1, **scope)
        bounded = replace(self._conditions, parameters=problem.bounded_by(self._ranges))
        return OptimalPowerFlow(problem, bounded, method)

    def _look_up_ranges(self, plan: Plan, span: np.ndarray) -> None:
        """Take the ranges of the bin in which this step's error of net injection lies."""
        now = self._now
        at = self._at
        system = now.cache.system(())
        forecast = system.forecast(now.day)
        both = {n: np.array([v[0], forecast[n][0, at : at + 1]]) for n, v in self.series.items()}
        injections = system.replay(now.moments, both, now.states, {})
        error = np.subtract(*net_injection(system, both, injections)[:, 0])
        rounding = _ROUNDING_PU * max(system.base_mw.values())
        self._error_mw = float(error)
        self._outside = not span[0] - rounding <= error <= span[1] + rounding
        for name, whole in plan.ranges.items():
            if name in self.free and (now.link_up or not links(self._view.devices[name])):
                which = bin_of(error, span, whole.low.shape[1])
                self._ranges[name] = OperatingRange(whole.low[at, which], whole.high[at, which])

    def _checked(self, solved: Sequence[OptimalPowerFlow]) -> Decision:
        excess = dict.fromkeys(self._ranges, 0.0)
        for name, bounds in self._ranges.items():
            quantity, terminals = ranged_quantity(self._view.devices[name])
            unit = 1.0 if quantity == "soc" else self._now.system.device_base_mw(name)
            for k in terminals:
                for opf in (opf for opf in solved if (name, k, quantity) in opf.problem.columns):
                    value = opf.values(name, k, quantity)[0, 0]
                    outside = float(max(bounds.low[k] - value, value - bounds.high[k]))
                    if outside > _COUNTED_PU * unit:
                        excess[name] = max(excess[name], outside)
        return replace(self._dispatcher.checked(solved), range_excess=excess)
