"""A case's day as Scheme 4 meets it once the capacitors are scheduled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from twin.model.setpoint import Setpoint
from twin.model.view import View
from twin.scenario import load_scenario
from twin.scenario.builtin import builtin_scenarios
from twin_controllers.formulations.method import Method
from twin_controllers.roles import is_discrete
from twin_controllers.stages.day_ahead import PLAN_TOLERANCE, day_ahead_schedules
from twin_controllers.stages.scenarios import Days, monte_carlo, typical_days
from twin_controllers.state import ModelCache, SystemState

# The IEEE 33-bus feeder draws 210 A at its nominal load. Lines 1 to 5 carry more than half of that,
# up to the last fork, and get a trunk conductor. The rest get one half as large.
TRUNK_LINES = 5
TRUNK_A = 400
LATERAL_A = 200


@dataclass(frozen=True)
class DayAhead:
    """A case's day-ahead stage, with its Monte Carlo scenarios."""

    state: SystemState
    method: Method
    scenarios: Days
    schedules: Mapping[str, Sequence[Setpoint]]

    @classmethod
    def of(cls, case: str, count: int) -> Self:
        """The day of a built-in case, with `count` Monte Carlo scenarios."""
        view = View.of(load_scenario(builtin_scenarios()[case], set={"control.scenarios": count}))
        if case == "case1":
            for lines in (network.net.line for network in view.networks.values()):
                lines["max_i_ka"] = np.where(lines.index <= TRUNK_LINES, TRUNK_A, LATERAL_A) / 1e3
        cache = ModelCache(view)
        state = SystemState.of_day(cache, 0, cache.system(()).initial_states())
        method = replace(cache.method, tolerance=PLAN_TOLERANCE)
        scenarios = monte_carlo(view, 0)
        days, probabilities = typical_days(view, 0, scenarios)
        plan = day_ahead_schedules(
            state, state.responsive(is_discrete), days, probabilities, method
        )
        return cls(state, method, scenarios, plan.schedules)

    @property
    def count(self) -> int:
        """The number of Monte Carlo scenarios."""
        return len(next(iter(self.scenarios.values())))

    @property
    def mean(self) -> Days:
        """The mean of the scenarios, as one day."""
        return {name: values.mean(axis=0, keepdims=True) for name, values in self.scenarios.items()}

    def batches(self, size: int) -> Iterator[Days]:
        """The scenarios, `size` at a time."""
        for first in range(0, self.count, size):
            yield {name: values[first : first + size] for name, values in self.scenarios.items()}
