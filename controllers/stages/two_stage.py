"""What Schemes 1 to 4 share: a plan each midnight, and P3 in each step under what it hands over."""

import time
from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

from twin.model.controller import Controller, Decision, Observation, Plan
from twin.model.setpoint import Setpoint
from twin.model.view import View

from ..conic.solvers import SolveError
from ..formulations.method import Method
from ..roles import is_scheduled
from ..state import ModelCache, SystemState
from .closed_loop import ClosedLoop
from .day_ahead import PLAN_TOLERANCE
from .dispatcher import as_fallback
from .intraday import IntradayStage
from .scenarios import expected_series


class TwoStage(Controller):
    """Subclass this and write `plan`."""

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._cache = ModelCache(view)
        self._loop = ClosedLoop(self._cache, by_default=False)
        self._midnight: dict[str, Any] = {"day": None}
        self._plan: Plan | None = None
        self._failures: list[str] = []
        self._planless = False

    @abstractmethod
    def plan(self, state: SystemState, method: Method, /) -> Plan:
        """The day-ahead stage. It must depend on nothing else, since a resumed run repeats it."""

    def save_state(self) -> Any:
        """What was known at the day's start, from which its plan follows, and what is known now."""
        return self._midnight | {"loop": self._loop.save_state()}

    def restore_state(self, state: Any) -> None:
        """Take up a saved day. Its plan is made again."""
        self._midnight = dict(state)
        self._loop.restore_state(self._midnight.pop("loop", None))
        self._plan = None

    def decide(self, observation: Observation) -> Decision:
        """Plan if the day is new, then correct the plan for this step."""
        self._loop.observe(observation, partial(expected_series, self.view, observation))
        new_day = observation.day != self._midnight["day"]
        if new_day:
            states = {name: dict(reading.state) for name, reading in observation.devices.items()}
            self._midnight = {"day": observation.day, "states": states}
            self._midnight["peaks_mw"] = dict(observation.peak_import_mw)
            self._midnight["learned"] = self._loop.save_state()
            self._plan = None
        if self._plan is None:
            began = time.perf_counter()
            self._plan = replace(self._planned(), seconds=time.perf_counter() - began)
        now = self._loop.informed(SystemState.observed(self._cache, observation, 1))
        stage = IntradayStage(now, observation, self._plan)
        decision = self._loop.decision(now, stage.series, stage.free, stage.decision)
        if new_day or self._planless:
            decision = as_fallback(decision, self._failures)
        return replace(decision, plan=self._plan) if new_day else decision

    def _planned(self) -> Plan:
        self._failures = []
        self._planless = False
        state = SystemState.of_day(self._cache, self._midnight["day"], self._midnight["states"])
        learned = self._loop.save_state()
        self._loop.restore_state(self._midnight.get("learned"))
        state = self._loop.informed(replace(state, peaks_mw=self._midnight.get("peaks_mw", {})))
        self._loop.restore_state(learned)
        for method in (self._cache.method, self._cache.second_method):
            try:
                return self.plan(state, replace(method, tolerance=PLAN_TOLERANCE))
            except SolveError as error:
                self._failures.append(f"day-ahead: {error}")
        self._planless = True
        idle = [Setpoint()] * len(state.window)
        return Plan(dict.fromkeys(state.responsive(is_scheduled), idle))
