"""P0, equations (1) to (8): one schedule for the shared devices, good over several scenarios."""

from collections.abc import Collection

import cvxpy as cp

from twin.network import System

from .problem import Problem

_TIE_BREAK = 1e-3


class ExpectedCost(Problem):
    """P0 of Schemes 1, 2 and 4: minimise Σ_s probability_s · Σ_t cost_s,t."""

    def __init__(
        self,
        system: System,
        free: Collection[str],
        steps: int,
        scenarios: int,
        shared: Collection[str],
    ) -> None:
        super().__init__(system, free, steps, scenarios=scenarios, shared=shared)
        self.minimise(
            self.over_scenarios(self.energy_cost() + self.device_costs()),
            self.demand_charges(),
            self.missed_goals(),
            subject_to=[
                self.power_flow(),
                self.network_limits(),
                self.device_models(),
                self.converter_balance(),
                self.switching_budgets(),
            ],
        )

    def over_scenarios(self, cost: cp.Expression) -> cp.Expression:
        """One number from the cost of each operating point, which holds its probability."""
        return cp.sum(cost)


class WorstCost(ExpectedCost):
    """P0 of Scheme 3: minimise Σ_t max_s cost_s,t, within limits in every scenario."""

    def over_scenarios(self, cost: cp.Expression) -> cp.Expression:
        """Each step takes its dearest scenario."""
        cost = cp.reshape(cost, (self.scenarios, self.steps), order="C")
        # Without a little weight, nothing would settle what the other devices do in cheap ones.
        return cp.sum(cp.max(cost, axis=0)) + _TIE_BREAK * cp.sum(cost) / self.scenarios
