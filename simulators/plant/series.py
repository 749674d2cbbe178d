"""Wind, load and prices: what really happens, and the forecast for the coming control step."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from twin.model.forecast import Array, draw_days
from twin.scenario.resolved import Scenario

from .blame import Json
from .faults import Faults


class SeriesPlayer:
    """Plays the series `names`. Each value follows from the step alone, so there is no state."""

    def __init__(self, scenario: Scenario, names: Sequence[str], foresight: bool = False) -> None:
        self._scenario = scenario
        self._clock = scenario.plant_clock
        self._names = names
        self._foresight = foresight
        self._faults = Faults(scenario)
        self._measurements = self._faults.measurements()
        self._drawn = {name for name in names if _is_drawn(scenario, name)}
        self._day = lru_cache(40 if foresight else 3)(self._whole_day)

    def play(self, step: int) -> Json:
        """The series in one control step.

        `actual` has each one's values in the plant steps, and `intraday` the forecast of their
        mean. `foresight`, if asked for, has the real mean of each control step in sight.
        """
        plant_steps = self._clock.within(step)
        ahead = self._until_midnight(plant_steps.start)
        actual = {name: values[: len(plant_steps)] for name, values in ahead.items()}
        measured = self._measurements.newest(plant_steps.start - 1)
        past = self._until_midnight(measured) if measured >= 0 else None
        intraday = {}
        for name, values in actual.items():
            expected = self._intraday(name, plant_steps, values, measured, past).tolist()
            intraday[name] = sum(expected) / len(expected)
        played: Json = {
            "actual": {name: values.tolist() for name, values in actual.items()},
            "intraday": intraday,
        }
        if self._foresight:
            days = [ahead, *map(self._day, self._later_days_in_sight(step))]
            played["foresight"] = {
                name: self._clock.means(np.concatenate([day[name] for day in days])).tolist()
                for name in ahead
            }
        return played

    def _later_days_in_sight(self, step: int) -> range:
        """Those that the horizon touches, and the rest of a month that has a demand charge."""
        scenario = self._scenario
        clock = scenario.clock
        today = clock.day_of(step)
        last = clock.day_of(clock.ahead(step, scenario.control.horizon_hours)[-1])
        if any(network.demand_charge for network in scenario.networks.values()):
            last = max(last, clock.days_of_month(today)[-1])
        return range(today + 1, last + 1)

    def _until_midnight(self, plant_step: int) -> dict[str, Array]:
        """The real values from `plant_step` to the end of its day."""
        day = self._clock.day_of(plant_step)
        passed = plant_step - self._clock.steps_of(day).start
        return {name: values[passed:] for name, values in self._day(day).items()}

    def _whole_day(self, day: int) -> dict[str, Array]:
        scenario = self._scenario
        steps = self._clock.steps_of(day)
        draws = {}
        if self._drawn:
            # All series together, so that `history` picks the same day in every player.
            forecasts = {name: series.forecast for name, series in scenario.series.items()}
            draws = draw_days(forecasts, self._clock, day, 1, scenario.seed, "plant", scenario.draw)
        values = {}
        for name in self._names:
            recorded = scenario.series[name].actual
            if recorded is None or name in self._drawn:
                values[name] = draws[name][0]
            else:
                values[name] = recorded[steps.start : steps.stop]
        return values

    def _intraday(
        self,
        name: str,
        plant_steps: range,
        actual: Array,
        measured: int,
        past: dict[str, Array] | None,
    ) -> Array:
        """The intraday forecast for `plant_steps`.

        Where the file has none, the error e of the newest measured plant step fades from then on:
        forecast(t) = day_ahead(t) + e · persistence^(hours since that step).
        """
        series = self._scenario.series[name]
        forecast = series.forecast
        if series.intraday is not None and name not in self._drawn:
            return series.intraday[plant_steps.start : plant_steps.stop]
        if forecast.exact_intraday:
            return actual
        if past is None:
            return forecast.over(plant_steps)
        seen = self._faults.measured_series(name, measured, past[name][0])
        error = seen - forecast.day_ahead[measured]
        since = range(measured + 1, plant_steps.stop)
        return forecast.corrected(since, error, self._clock.step_h)[-len(plant_steps) :]


def _is_drawn(scenario: Scenario, name: str) -> bool:
    """Whether what happens is drawn from the series' error model, and not read from its file."""
    series = scenario.series[name]
    return series.actual is None or (scenario.draw > 0 and series.forecast.error is not None)
