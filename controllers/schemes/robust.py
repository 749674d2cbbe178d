"""Scheme 3.

With the schedules fixed, the steps are independent and each is convex in the errors, so the worst
case takes a corner of the error's box in each step. The corners that matter are found by
column-and-constraint generation.
"""

import numpy as np

from twin.errors import InputError
from twin.model.controller import Plan
from twin.model.view import View

from ..algorithms.opf import OptimalPowerFlow
from ..conic.assembly import Array
from ..formulations.method import Method
from ..problems.schedule import ExpectedCost, WorstCost
from ..roles import is_scheduled
from ..stages.day_ahead import day_ahead_schedules
from ..stages.ranges import net_injection
from ..stages.scenarios import Days, corners, uncertain_series
from ..stages.two_stage import TwoStage
from ..state import SystemState

_MOST_SERIES = 10
_CORNERS_AT_ONCE = 8
_WORSE_PU = 1e-4


class Robust(TwoStage):
    """Scheme 3: capacitors and storage fixed a day ahead, at the least worst-case cost."""

    def __init__(self, view: View) -> None:
        if (count := len(uncertain_series(view))) > _MOST_SERIES:
            raise InputError(
                f"control.scheme: Scheme 3 would try {2**count} corners for {count} uncertain "
                f"series; give at most {_MOST_SERIES} series an `error`, or use another scheme"
            )
        super().__init__(view)

    def plan(self, state: SystemState, method: Method) -> Plan:
        """P0 on the corners found so far, until no other corner is dearer or riskier."""
        shared = state.responsive(is_scheduled)
        if not shared:
            return Plan()
        box = corners(self.view, state.day)
        steps = np.arange(len(state.window))
        net_mw = net_injection(state.system, box, state.injections(box, {}))
        chosen = np.unique([net_mw.argmin(axis=0), net_mw.argmax(axis=0)], axis=0)
        while True:  # `chosen` is (scenario, step), and each round adds a scenario
            days = {name: values[chosen, steps] for name, values in box.items()}
            plan = day_ahead_schedules(state, shared, days, [1.0] * len(chosen), method, WorstCost)
            if all(len(set(column)) == len(net_mw) for column in chosen.T):
                return plan
            cost, penalty = _outcomes(state, plan, box, method)
            dearer = cost - cost[chosen, steps].max(axis=0)
            riskier = penalty - penalty[chosen, steps].max(axis=0)
            worse_mw = np.maximum(dearer, riskier) / self.view.clock.step_h
            if worse_mw.max() <= _WORSE_PU * max(state.system.base_mw.values()):
                return plan
            chosen = np.vstack([chosen, worse_mw.argmax(axis=0)])


def _outcomes(state: SystemState, plan: Plan, box: Days, method: Method) -> tuple[Array, Array]:
    """(corner, step): the cost under `plan`, and the penalty for limits that cannot be kept."""
    free = tuple(name for name in state.responsive() if name not in plan.schedules)
    problem = state.cache.problem(ExpectedCost, state.system, free, len(state.window), 1, ())
    costs = []
    penalties = []
    for first in range(0, len(next(iter(box.values()))), _CORNERS_AT_ONCE):
        some = {name: values[first : first + _CORNERS_AT_ONCE] for name, values in box.items()}
        opf = OptimalPowerFlow(problem, state.conditions(some, plan.schedules), method).run()
        costs.append(opf.money())
        penalties.append(opf.limit_cost())
    return np.concatenate(costs), np.concatenate(penalties)
