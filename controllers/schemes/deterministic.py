"""Scheme 1."""

from twin.model.controller import Plan

from ..formulations.method import Method
from ..roles import is_scheduled
from ..stages.day_ahead import day_ahead_schedules
from ..stages.two_stage import TwoStage
from ..state import SystemState


class Deterministic(TwoStage):
    """Scheme 1: capacitors and storage fixed a day ahead, on the forecast."""

    def plan(self, state: SystemState, method: Method) -> Plan:
        """P0 on the forecast alone."""
        forecast = state.system.forecast(state.day)
        return day_ahead_schedules(state, state.responsive(is_scheduled), forecast, [1.0], method)
