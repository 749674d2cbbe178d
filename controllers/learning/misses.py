"""How far each series strays, within a control step, from the value that was planned with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.model.controller import Observation
from twin.model.forecast import Forecast
from twin.model.view import View

from ..conic.assembly import Array

_KEPT_STEPS = 168
_PAST_DAYS = 14
_QUANTILES = (0.6, 0.92, 1.0)
"""Of the largest miss of a control step: a usual one, a large one, and the worst yet seen."""
_DEVIATIONS = np.array([0.7, 1.6, 3.0])
"""The same for a series that has only an error model."""
PROBABILITIES = np.array([0.2, 0.04, 0.01])
"""About the share of plant steps that each of these stands for, in one direction."""
_NEGLIGIBLE = 1e-9


class MissLearner:
    """Keeps the lowest and highest miss of each recent control step, for each series of power."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._substeps = view.clock.step_minutes // view.plant_step_minutes
        used = {device.followed_series for device in view.devices.values()}
        used |= {f.profile for network in view.networks.values() for f in network.followers}
        self._before_the_run = {
            name: self._past_misses(forecast)
            for name, forecast in view.forecasts.items()
            if name in used
        }
        self.restore_state(None)

    def save_state(self) -> Any:
        """The misses, and what the last step was planned with."""
        return self._state

    def restore_state(self, state: Any) -> None:
        """Take up a saved state, or with None that of a run's start."""
        self._state: dict[str, Any] = state or {"step": None, "planned": {}, "misses": {}}

    def observe(self, observation: Observation, planned: Mapping[str, float]) -> None:
        """Note the last step's misses, and the values that this step is `planned` with."""
        state = self._state
        own = [
            one for one in observation.recent if one.plant_step // self._substeps == state["step"]
        ]
        misses = dict(state["misses"])
        for name, expected in state["planned"].items() if own else ():
            missed = [one.series.get(name, expected) - expected for one in own]
            if name in misses or max(map(abs, missed)) > _NEGLIGIBLE:
                extremes = [round(min(missed), 5), round(max(missed), 5)]
                misses[name] = [*misses.get(name, ()), extremes][-_KEPT_STEPS:]
        planned = {name: float(planned[name]) for name in self._before_the_run}
        self._state = {"step": observation.step, "planned": planned, "misses": misses}

    def sizes(self, step: int) -> dict[str, Array]:
        """For each series that misses: (2, size), how far it may fall and how far it may rise."""
        clock = self._view.clock
        day = clock.day_of(step)
        found = {}
        for name, past in self._before_the_run.items():
            forecast = self._view.forecasts[name]
            seen = np.concatenate([past, np.reshape(self._state["misses"].get(name, ()), (-1, 2))])
            sizes = np.zeros((2, len(_QUANTILES)))
            if len(seen):
                sizes = np.quantile(np.nan_to_num(seen) * [-1, 1], _QUANTILES, axis=0).T.clip(0)
            if not len(past):
                surprise = forecast.surprise(clock, day)[step - clock.steps_of(day).start]
                sizes = np.maximum(sizes, _DEVIATIONS * surprise)
            inside = forecast.plant_day_ahead[step * self._substeps :][: self._substeps]
            sizes = np.maximum(sizes, np.ptp(inside) / 2)
            if sizes.max() > _NEGLIGIBLE:
                found[name] = sizes
        return found

    def _past_misses(self, forecast: Forecast) -> Array:
        """(control step, 2), had the days before the run been forecast as the run's are."""
        errors = forecast.plant_past_errors[-_PAST_DAYS:].ravel()
        by_step = errors.reshape(-1, self._substeps)
        if forecast.exact_intraday:
            expected = by_step.mean(axis=1)
        else:
            expected = forecast.persistence**self._view.clock.step_h * np.roll(by_step[:, -1], 1)
        misses = (by_step - expected[:, None])[1:]
        misses = misses[np.isfinite(misses).all(axis=1)]
        return np.column_stack([misses.min(axis=1), misses.max(axis=1)])
