"""Scheme 2."""

from twin.model.controller import Plan

from ..day_ahead import scheduled
from ..problems.search import Method
from ..roles import is_scheduled
from ..scenarios import monte_carlo, typical_days
from ..situation import Situation
from ..two_stage import TwoStage


class Stochastic(TwoStage):
    """Scheme 2: capacitors and storage fixed a day ahead, at the least expected cost."""

    def plan(self, situation: Situation, method: Method) -> Plan:
        days, odds = typical_days(self.view, situation.day, monte_carlo(self.view, situation.day))
        return scheduled(situation, situation.responsive(is_scheduled), days, odds, method)
