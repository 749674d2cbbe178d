"""Scheme 1."""

import numpy as np

from twin.controller import Plan

from ..problems.search import Method
from ..situation import Situation
from ..two_stage import TwoStage, is_scheduled, scheduled


class Deterministic(TwoStage):
    """Scheme 1: capacitors and storage fixed a day ahead, on the forecast."""

    def plan(self, situation: Situation, method: Method) -> Plan:
        forecast = situation.system.forecast(situation.day)
        return scheduled(
            situation, situation.responsive(is_scheduled), forecast, np.ones(1), method
        )
