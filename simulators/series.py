"""Wind, load and prices: what really happens, and the forecast for the coming step."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from twin.model.forecast import Array, draw_days
from twin.scenario.resolved import Scenario

from .base import Inputs, SteppedSimulator
from .plant.faults import Faults


class SeriesSimulator(SteppedSimulator):
    """Plays the series `names`. Each value follows from the step alone, so it keeps no state."""

    model = "Series"
    parameters = ("scenario", "names")
    attributes = ("actual", "intraday", "foresight")

    def set_up(self, scenario: Scenario, names: Sequence[str]) -> None:
        self._scenario, self._names = scenario, names
        self._faults = Faults(scenario)
        self._measurements = self._faults.measurements()
        self._drawn = {
            name
            for name in names
            if (series := scenario.series[name]).actual is None
            or (scenario.draw > 0 and series.forecast.error is not None)
        }
        self._day = lru_cache(3)(self._whole_day)

    def advance(self, step: int, inputs: Inputs) -> dict[str, Any]:
        ahead, measured = self._from(step), self._measurements.newest(step - 1)
        past = self._from(measured) if measured >= 0 else None
        return {
            "actual": {name: float(values[0]) for name, values in ahead.items()},
            "intraday": {
                name: float(self._intraday(name, step, values[0], measured, past))
                for name, values in ahead.items()
            },
            "foresight": {name: values.tolist() for name, values in ahead.items()},
        }

    def _from(self, step: int) -> dict[str, Array]:
        """The real values from `step` to midnight."""
        day = self._scenario.clock.day_of(step)
        passed = step - self._scenario.clock.steps_of(day).start
        return {name: values[passed:] for name, values in self._day(day).items()}

    def _whole_day(self, day: int) -> dict[str, Array]:
        scenario, steps = self._scenario, self._scenario.clock.steps_of(day)
        days = {
            name: actual[steps.start : steps.stop]
            for name in self._names
            if (actual := scenario.series[name].actual) is not None
        }
        if self._drawn:
            # All series together, so that `history` picks the same day in every simulator.
            forecasts = {name: series.forecast for name, series in scenario.series.items()}
            key = (scenario.seed, "plant", scenario.draw)
            draws = draw_days(forecasts, scenario.clock, day, 1, *key)
            days |= {name: draws[name][0] for name in self._drawn}
        return {name: days[name] for name in self._names}

    def _intraday(
        self, name: str, step: int, actual: float, measured: int, past: dict[str, Array] | None
    ) -> float:
        series = self._scenario.series[name]
        forecast = series.forecast
        if series.intraday is not None and name not in self._drawn:
            return series.intraday[step]
        if forecast.exact_intraday:
            return actual
        if past is None:
            return forecast.day_ahead[step]
        seen = past[name][0]
        if noise := self._scenario.plant.power_noise:
            seen *= 1 + noise * self._faults.noise(measured, "series", name).normal()
        error, since = seen - forecast.day_ahead[measured], range(measured + 1, step + 1)
        return forecast.corrected(since, error, self._scenario.clock.step_h)[-1]
