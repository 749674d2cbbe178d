"""What Schemes 1 to 4 share: a plan each midnight, and P3 in each step under what it hands over."""

import time
from abc import abstractmethod
from dataclasses import replace
from typing import Any

from twin.model.controller import Controller, Decision, Observation, Plan
from twin.model.setpoint import Setpoint
from twin.model.view import View

from .convex.solvers import SolveError
from .day_ahead import PLAN_TOLERANCE
from .intraday import Correction
from .problems.search import Method
from .roles import is_scheduled
from .sending import as_fallback
from .situation import Situation, Workbench


class TwoStage(Controller):
    """Subclass this and write `plan`."""

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._bench = Workbench(view)
        self._midnight: dict[str, Any] = {"day": None}
        self._plan: Plan | None = None
        self._failures: list[str] = []
        self._planless = False

    @abstractmethod
    def plan(self, situation: Situation, method: Method) -> Plan:
        """The day-ahead stage. It must depend on nothing else, since a resumed run repeats it."""

    def save_state(self) -> Any:
        return self._midnight

    def restore_state(self, state: Any) -> None:
        self._midnight, self._plan = state, None

    def decide(self, observation: Observation) -> Decision:
        new_day = observation.day != self._midnight["day"]
        if new_day:
            states = {name: dict(reading.state) for name, reading in observation.devices.items()}
            self._midnight, self._plan = {"day": observation.day, "states": states}, None
        if self._plan is None:
            began = time.perf_counter()
            self._plan = replace(self._planned(), seconds=time.perf_counter() - began)
        decision = Correction(self._bench, observation, self._plan).decision()
        if new_day or self._planless:
            decision = as_fallback(decision, self._failures)
        return replace(decision, plan=self._plan) if new_day else decision

    def _planned(self) -> Plan:
        self._failures, self._planless = [], False
        situation = Situation.of_day(self._bench, self._midnight["day"], self._midnight["states"])
        for method in (self._bench.method, self._bench.second_method()):
            try:
                return self.plan(situation, replace(method, tolerance=PLAN_TOLERANCE))
            except SolveError as error:
                self._failures.append(f"day-ahead: {error}")
        self._planless, idle = True, [Setpoint()] * len(situation.moments)
        return Plan(dict.fromkeys(situation.responsive(is_scheduled), idle))
