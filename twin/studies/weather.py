"""Where draws from the error models are a poor stand-in for what was recorded."""

import warnings

import numpy as np

from twin.errors import InputWarning
from twin.model.forecast import draw_days
from twin.scenario import Scenario

_FAR_WIDER = 2.0
_DRAWS = 50
_MOST_DAYS = 60


def warn_about_draws(scenarios: list[Scenario]) -> None:
    """One warning of each kind, however many series and points it is true of."""
    ratios: dict[str, float] = {}
    kept: dict[str, None] = {}
    for scenario in scenarios:
        ratios |= {n: r for n, r in _width_ratios(scenario).items() if r > ratios.get(n, 0)}
        kept |= dict.fromkeys(_without_model(scenario))
    if wide := {name: ratio for name, ratio in ratios.items() if ratio > _FAR_WIDER}:
        each = (
            f"{n} ({f'{r:.1f} times' if np.isfinite(r) else 'whose model has none'})"
            for n, r in wide.items()
        )
        _warn(
            f"the recorded forecast errors are far wider than the model's for {', '.join(each)}, "
            'so the draws flatter every scheme. Widen `error`, use { model = "history" }, or '
            "leave out --runs."
        )
    if not all(any(s.forecast.error for s in one.series.values()) for one in scenarios):
        _warn("no series has an `error` model, so every draw has the same, recorded weather.")
    elif kept:
        _warn(
            f"there is no `error` model for {', '.join(kept)}, so every draw keeps the recorded "
            "values there, and the intervals leave that uncertainty out."
        )


def _warn(message: str) -> None:
    warnings.warn(f"--runs: {message}", InputWarning, stacklevel=2)


def _without_model(scenario: Scenario) -> list[str]:
    """Leaves out series that are known exactly: they have no uncertainty to miss."""
    return [
        name
        for name, series in scenario.series.items()
        if series.forecast.error is None
        and series.actual is not None
        and not np.array_equal(series.actual, series.forecast.day_ahead)
    ]


def _width_ratios(scenario: Scenario) -> dict[str, float]:
    """The root mean square of each series' recorded error, over that of its drawn error."""
    clock = scenario.plant_clock
    forecasts = {name: series.forecast for name, series in scenario.series.items()}
    actuals = {
        name: series.actual
        for name, series in scenario.series.items()
        if series.actual is not None and series.forecast.error is not None
    }
    recorded = dict.fromkeys(actuals, 0.0)
    drawn = dict.fromkeys(actuals, 0.0)
    for day in range(0, clock.days, 1 + clock.days // _MOST_DAYS) if actuals else ():
        steps = clock.steps_of(day)
        draws = draw_days(forecasts, clock, day, _DRAWS, "width")
        for name, actual in actuals.items():
            forecast = forecasts[name].over(steps)
            recorded[name] += np.sum((actual[steps.start : steps.stop] - forecast) ** 2)
            drawn[name] += np.sum((draws[name] - forecast) ** 2) / _DRAWS
    return {
        name: float(np.sqrt(recorded[name] / drawn[name])) if drawn[name] else np.inf
        for name in actuals
        if recorded[name]
    }
