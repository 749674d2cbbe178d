"""Model predictive control with a horizon that shrinks towards midnight."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from twin.model.controller import Controller, Decision, Observation
from twin.model.view import View

from ..algorithms.multistart import multistart
from ..algorithms.opf import OptimalPowerFlow
from ..algorithms.rounding import choose_positions
from ..formulations.method import Method
from ..problems.conditions import Conditions
from ..problems.dispatch import Dispatch
from ..stages.dispatcher import Dispatcher
from ..stages.scenarios import Days
from ..state import ModelCache, SystemState

_TOLERANCE = 1e-6
_GOOD_GAP = 2e-3


class Predictive(Controller):
    """Plans every device to midnight in each step, on the newest forecasts and prices."""

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._cache = ModelCache(view)
        self._rest: list[list[float]] = []
        """The injections that the last plan gave the steps after its first, to start from."""

    def save_state(self) -> Any:
        """The rest of the last plan."""
        return self._rest

    def restore_state(self, state: Any) -> None:
        """Take up the rest of a plan."""
        self._rest = state

    def expected(self, observation: Observation, steps: range) -> Days:
        """Each series over `steps`: the intraday forecast, whose error then fades."""
        expected = {}
        step_h = self.view.clock.step_h
        for name, forecast in self.view.forecasts.items():
            now = observation.intraday[name]
            later = forecast.corrected(steps[1:], now - forecast.day_ahead[steps[0]], step_h)
            expected[name] = np.concatenate([[now], later])[None]
        return expected

    def decide(self, observation: Observation) -> Decision:
        """Solve P3 over the window, and send its first step."""
        state = SystemState.observed(self._cache, observation, None)
        steps = range(observation.step, observation.step + len(state.window))
        series = self.expected(observation, steps)
        conditions = state.weighted(state.conditions(series, {}))
        dispatcher = Dispatcher(state, series, {})
        rest = self._rest
        self._rest = []
        solve = partial(self._solve, state, conditions, dispatcher)
        return dispatcher.first_that_works(
            (self.view.control.solver, partial(solve, self._cache.method, rest)),
            ("the other solver", partial(solve, self._cache.second_method, [])),
        )

    def _solve(
        self,
        state: SystemState,
        conditions: Conditions,
        dispatcher: Dispatcher,
        method: Method,
        rest: list[list[float]],
    ) -> Decision:
        arguments = state.system, state.responsive(), len(state.window)
        problem = self._cache.problem(Dispatch, *arguments, coupling=state.coupling)
        start = np.array(rest)[None] if len(rest) == problem.steps else None
        method = replace(method, tolerance=_TOLERANCE)
        opf = OptimalPowerFlow(problem, conditions, method, start).run()
        if start is None:  # later steps of the day go on from what this finds
            opf = multistart(state, opf)
        choose_positions(opf, _GOOD_GAP)
        decision = dispatcher.checked([opf])
        decimals = 5 - round(np.log10(min(state.system.base_mw.values())))
        self._rest = opf.injections[0, 1:].round(max(decimals, 0)).tolist()
        return replace(decision, iterations=opf.rounds)
