"""Scheme 4: the strategy of Wang et al., doi:10.35833/MPCE.2022.000303."""

from dataclasses import replace

from twin.model.controller import Plan

from ..formulations.method import Method
from ..roles import is_fixed_ahead
from ..stages.day_ahead import day_ahead_schedules
from ..stages.ranges import Balancer, bin_of, binned, error_span
from ..stages.scenarios import monte_carlo, typical_days
from ..stages.two_stage import TwoStage
from ..state import SystemState


class Ranged(TwoStage):
    """Scheme 4: capacitors fixed a day ahead, and operating ranges for converters and storage."""

    plans_ranges = True

    def plan(self, state: SystemState, method: Method) -> Plan:
        """P0 on typical days for the discrete devices, then P1 and P2 on every scenario."""
        scenarios = monte_carlo(self.view, state.day)
        days, probabilities = typical_days(self.view, state.day, scenarios)
        shared = state.responsive(is_fixed_ahead)
        plan = day_ahead_schedules(state, shared, days, probabilities, method)
        injection, samples = Balancer(state, plan.schedules, method).samples(scenarios)
        forecast, span = error_span(state)
        bins = self.view.control.bins
        bins_of = bin_of(injection - forecast, span, bins)
        ranges = {name: binned(values, bins_of, bins) for name, values in samples.items()}
        return replace(plan, ranges=ranges, error_span_mw=span)
