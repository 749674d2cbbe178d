"""Scheme 4: the strategy of Wang et al., doi:10.35833/MPCE.2022.000303."""

from dataclasses import replace

from twin.model.controller import Plan

from ..day_ahead import scheduled
from ..problems.search import Method
from ..ranges import Balancer, bin_of, binned, error_span
from ..roles import is_discrete
from ..scenarios import monte_carlo, typical_days
from ..situation import Situation
from ..two_stage import TwoStage


class Ranged(TwoStage):
    """Scheme 4: capacitors fixed a day ahead, and operating ranges for converters and storage."""

    plans_ranges = True

    def plan(self, situation: Situation, method: Method) -> Plan:
        scenarios, bins = monte_carlo(self.view, situation.day), self.view.control.bins
        days, odds = typical_days(self.view, situation.day, scenarios)
        plan = scheduled(situation, situation.responsive(is_discrete), days, odds, method)
        injection, samples = Balancer(situation, plan.schedules, method).samples(scenarios)
        forecast, span = error_span(situation)
        bins_of = bin_of(injection - forecast, span, bins)
        ranges = {name: binned(values, bins_of, bins) for name, values in samples.items()}
        return replace(plan, ranges=ranges, error_span_mw=span)
