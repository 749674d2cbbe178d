"""Scheme 3.

With the schedules fixed, the steps are independent and each is convex in the errors, so the worst
case takes a corner of the error's box in each step. The corners that matter are found by
column-and-constraint generation.
"""

import numpy as np

from twin.errors import InputError
from twin.model.controller import Plan
from twin.model.view import View

from ..convex.assembly import Array
from ..day_ahead import scheduled
from ..problems.schedule import ExpectedCost, WorstCost
from ..problems.search import Method, Search
from ..ranges import net_injection
from ..roles import is_scheduled
from ..scenarios import Days, corners, uncertain_series
from ..situation import Situation
from ..two_stage import TwoStage

_MOST_SERIES = 10
_CORNERS_AT_ONCE = 8
_WORSE = 1e-4


class Robust(TwoStage):
    """Scheme 3: capacitors and storage fixed a day ahead, at the least worst-case cost."""

    def __init__(self, view: View) -> None:
        if (count := len(uncertain_series(view))) > _MOST_SERIES:
            raise InputError(
                f"control.scheme: Scheme 3 would try {2**count} corners for {count} uncertain "
                f"series; give at most {_MOST_SERIES} series an `error`, or use another scheme"
            )
        super().__init__(view)

    def plan(self, situation: Situation, method: Method) -> Plan:
        shared = situation.responsive(is_scheduled)
        if not shared:
            return Plan()
        box, steps = corners(self.view, situation.day), np.arange(len(situation.moments))
        injection = net_injection(situation.system, box, situation.inlets(box, {}))
        chosen = np.unique([injection.argmin(axis=0), injection.argmax(axis=0)], axis=0)
        while True:  # (case, step): each round adds a corner that some step did not have
            cases = {name: values[chosen, steps] for name, values in box.items()}
            plan = scheduled(situation, shared, cases, [1.0] * len(chosen), method, WorstCost)
            if all(len(set(column)) == len(injection) for column in chosen.T):
                return plan
            cost, penalty = _outcomes(situation, plan, box, method)
            dearer = cost - cost[chosen, steps].max(axis=0)
            riskier = penalty - penalty[chosen, steps].max(axis=0)
            worse = np.maximum(dearer, riskier) / self.view.clock.step_h
            if worse.max() <= _WORSE:
                return plan
            chosen = np.vstack([chosen, worse.argmax(axis=0)])


def _outcomes(situation: Situation, plan: Plan, box: Days, method: Method) -> tuple[Array, Array]:
    """(corner, step): the cost under `plan`, and the penalty for limits that cannot be kept."""
    free = tuple(name for name in situation.responsive() if name not in plan.schedules)
    arguments = situation.system, free, len(situation.moments), 1, ()
    problem, costs, penalties = situation.bench.problem(ExpectedCost, *arguments), [], []
    for first in range(0, len(next(iter(box.values()))), _CORNERS_AT_ONCE):
        some = {name: values[first : first + _CORNERS_AT_ONCE] for name, values in box.items()}
        search = Search(problem, situation.conditions(some, plan.schedules), method).run()
        costs.append(search.money())
        penalties.append(search.limit_cost())
    return np.concatenate(costs), np.concatenate(penalties)
