"""Model predictive control, to midnight or over a horizon past it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from twin.model.controller import Controller, Decision, Observation
from twin.model.model_checks import takes_unequal_steps
from twin.model.view import View
from twin.model.window import Window

from ..algorithms.multistart import multistart
from ..algorithms.opf import OptimalPowerFlow
from ..algorithms.rounding import Rounding
from ..formulations.method import Method
from ..roles import is_scheduled
from ..stages.closed_loop import ClosedLoop
from ..stages.dispatcher import Dispatcher
from ..stages.scenarios import Days, expected_series
from ..state import ModelCache, SystemState

_TOLERANCE = 1e-6
_FAR_STEPS = ((36.0, 240), (20.0, 180), (14.0, 120))
"""From so many hours ahead, a horizon's steps last so many minutes."""


class Predictive(Controller):
    """Plans every device ahead in each step, on the newest forecasts, prices and readings."""

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._cache = ModelCache(view)
        self._loop = ClosedLoop(self._cache, by_default=True)
        self._joins_steps = all(map(takes_unequal_steps, view.devices.values()))
        self._plan: dict[str, Any] | None = None
        """The last plan, to start from: its `day` and `steps`, and each step's answers."""

    def save_state(self) -> Any:
        """The last plan, and what has been learned."""
        return {"plan": self._plan, "loop": self._loop.save_state()}

    def restore_state(self, state: Any) -> None:
        """Take up a saved state. A run file of format 1 has only a list, which is not needed."""
        if isinstance(state, dict):
            self._plan = state["plan"]
            self._loop.restore_state(state["loop"])

    def expected(self, observation: Observation, steps: range) -> Days:
        """Each series over `steps`."""
        return expected_series(self.view, observation, steps)

    def decide(self, observation: Observation) -> Decision:
        """Solve P3 over the window, and send its first step."""
        self._loop.observe(observation, partial(self.expected, observation))
        steps = self.view.clock.ahead(observation.step, self.view.control.horizon_hours)
        window = Window.joined(self.view.clock, steps, self._minutes_at)
        if self.view.control.horizon_hours and steps.stop < self.view.clock.steps:
            window = window.open_ended()
        state = replace(SystemState.observed(self._cache, observation, 1), window=window)
        state = self._loop.informed(state)
        series = {name: window.means(v) for name, v in self.expected(observation, steps).items()}
        return self._loop.decision(state, series, state.responsive(), partial(self._decide, series))

    def _minutes_at(self, hours_ahead: float) -> int:
        """The length of the window's steps: they grow with the distance, so time does not."""
        step_minutes = self.view.clock.step_minutes
        if hours_ahead == 0 or not self._joins_steps:
            return step_minutes
        if hours_ahead < 0.5:
            return 30
        far = _FAR_STEPS if self.view.control.horizon_hours else ()
        return next((minutes for hours, minutes in far if hours_ahead >= hours), 60)

    def _decide(self, series: Days, state: SystemState, earlier: Decision | None) -> Decision:
        fixed = {}
        if earlier is not None:
            state = replace(state, window=state.window[:1])
            series = {name: values[:, :1] for name, values in series.items()}
            held = (name for name in state.responsive(is_scheduled) if name in earlier.setpoints)
            fixed = {name: replace(earlier.setpoints[name], law=None) for name in held}
        dispatcher = Dispatcher(state, series, fixed)

        def solve(method: Method) -> Decision:
            method = replace(method, tolerance=_TOLERANCE)
            conditions = state.conditions(series, {name: [one] for name, one in fixed.items()})
            free = tuple(name for name in state.responsive() if name not in fixed)
            given = state.dispatch(free, state.window), state.weighted(conditions), method
            plan, self._plan = self._plan, None if earlier is None else self._plan
            opf = OptimalPowerFlow(*given, self._start(state, plan)).run()
            if earlier is None:
                return self._planned(state, opf, plan, dispatcher)
            return replace(dispatcher.checked([opf]), iterations=opf.rounds)

        return dispatcher.first_that_works(
            (self.view.control.solver, partial(solve, self._cache.method)),
            ("the other solver", partial(solve, self._cache.second_method)),
        )

    def _start(self, state: SystemState, plan: dict[str, Any] | None) -> np.ndarray | None:
        rows = self._rows_of(plan, state.window)
        return None if plan is None or rows is None else np.array(plan["injections"])[None, rows]

    def _rows_of(self, plan: dict[str, Any] | None, window: Window) -> np.ndarray | None:
        """For each step of `window`, the plan's step that holds it. None if the plan is over."""
        if plan is None or window.first.day not in plan["days"]:
            return None
        return np.searchsorted(plan["steps"], window.steps, side="right") - 1

    def _planned(
        self,
        state: SystemState,
        opf: OptimalPowerFlow,
        plan: dict[str, Any] | None,
        dispatcher: Dispatcher,
    ) -> Decision:
        """Finish a solve over the whole window, and keep it as the plan."""
        rows = self._rows_of(plan, state.window)
        earlier = {}
        if plan is None or rows is None or plan["days"][0] < state.day:
            opf = multistart(state, opf)  # later steps of the day go on from what this finds
        else:
            earlier = {name: np.array(path)[rows] for name, path in plan["positions"].items()}
        rounding = Rounding(opf)
        rounding.by_effect(state, earlier)
        decision = dispatcher.checked([opf])
        decimals = 5 - round(np.log10(min(state.system.base_mw.values())))
        self._plan = {
            "days": list(state.window.days),
            "steps": state.window.steps.tolist(),
            "injections": opf.injections[0].round(max(decimals, 0)).tolist(),
            "positions": {name: path.tolist() for name, path in rounding.best.items()},
        }
        return replace(decision, iterations=opf.rounds)
