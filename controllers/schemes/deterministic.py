"""Scheme 1."""

from twin.model.controller import Plan

from ..day_ahead import scheduled
from ..problems.search import Method
from ..roles import is_scheduled
from ..situation import Situation
from ..two_stage import TwoStage


class Deterministic(TwoStage):
    """Scheme 1: capacitors and storage fixed a day ahead, on the forecast."""

    def plan(self, situation: Situation, method: Method) -> Plan:
        forecast = situation.system.forecast(situation.day)
        return scheduled(situation, situation.responsive(is_scheduled), forecast, [1.0], method)
