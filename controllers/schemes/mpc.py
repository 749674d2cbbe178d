"""Model predictive control with a horizon that shrinks towards midnight."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from twin.model.controller import Controller, Decision, Observation
from twin.model.view import View

from ..exploration import explored
from ..problems.dispatch import Dispatch
from ..problems.problem import Conditions
from ..problems.rounding import make_whole
from ..problems.search import Method, Search
from ..scenarios import Days
from ..sending import Sender
from ..situation import Situation, Workbench

_TOLERANCE = 1e-6
_GOOD_GAP = 2e-3


class Predictive(Controller):
    """Plans every device to midnight in each step, on the newest forecasts and prices."""

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._bench = Workbench(view)
        self._rest: list[list[float]] = []
        """The inlets that the last plan gave the steps after its first, to start from."""

    def save_state(self) -> Any:
        return self._rest

    def restore_state(self, state: Any) -> None:
        self._rest = state

    def expected(self, observation: Observation, steps: range) -> Days:
        """Each series over `steps`: the intraday forecast, whose error then fades."""
        expected, step_h = {}, self.view.clock.step_h
        for name, forecast in self.view.forecasts.items():
            now = observation.intraday[name]
            later = forecast.corrected(steps[1:], now - forecast.day_ahead[steps[0]], step_h)
            expected[name] = np.concatenate([[now], later])[None]
        return expected

    def decide(self, observation: Observation) -> Decision:
        situation = Situation.observed(self._bench, observation, None)
        steps = range(observation.step, observation.step + len(situation.moments))
        series = self.expected(observation, steps)
        conditions = situation.weighted(situation.conditions(series, {}))
        sender, (rest, self._rest) = Sender(situation, series, {}), (self._rest, [])
        solve = partial(self._solve, situation, conditions, sender)
        return sender.first_that_works(
            (self.view.control.solver, partial(solve, self._bench.method, rest)),
            ("the other solver", partial(solve, self._bench.second_method(), [])),
        )

    def _solve(
        self,
        situation: Situation,
        conditions: Conditions,
        sender: Sender,
        method: Method,
        rest: list[list[float]],
    ) -> Decision:
        coupling = "joint" if situation.link_up else "no transfer"
        free, steps = situation.responsive(), len(situation.moments)
        problem = self._bench.problem(Dispatch, situation.system, free, steps, coupling=coupling)
        start = np.array(rest)[None] if len(rest) == problem.steps else None
        search = Search(problem, conditions, replace(method, tolerance=_TOLERANCE), start).run()
        if start is None:  # later steps of the day go on from what this finds
            search = explored(situation, search)
        make_whole(search, _GOOD_GAP)
        decision = sender.checked([search])
        self._rest = search.inlets[0, 1:].round(5).tolist()
        return replace(decision, iterations=search.rounds)
