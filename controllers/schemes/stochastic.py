"""Scheme 2."""

from twin.model.controller import Plan

from ..formulations.method import Method
from ..roles import is_scheduled
from ..stages.day_ahead import day_ahead_schedules
from ..stages.scenarios import monte_carlo, typical_days
from ..stages.two_stage import TwoStage
from ..state import SystemState


class Stochastic(TwoStage):
    """Scheme 2: capacitors and storage fixed a day ahead, at the least expected cost."""

    def plan(self, state: SystemState, method: Method) -> Plan:
        """P0 on typical days."""
        scenarios = monte_carlo(self.view, state.day)
        days, probabilities = typical_days(self.view, state.day, scenarios)
        shared = state.responsive(is_scheduled)
        return day_ahead_schedules(state, shared, days, probabilities, method)
