"""A scenario as it really happens, for batched flows: true grids, and real series by plant step."""

from dataclasses import replace

import numpy as np

from twin.model.clock import moments_of
from twin.model.forecast import Forecast, draw_days
from twin.model.view import View
from twin.network.system import System
from twin.network.tables import Array
from twin.scenario.resolved import Scenario


def real_series(scenario: Scenario) -> dict[str, Array]:
    """Each series in each plant step: as recorded, or else as a run draws it."""
    clock = scenario.plant_clock
    forecasts = {name: series.forecast for name, series in scenario.series.items()}
    recorded = {name: one.actual for name, one in scenario.series.items() if one.actual is not None}
    drawn = [name for name in forecasts if name not in recorded]
    days = [
        draw_days(forecasts, clock, day, 1, scenario.seed, "plant", scenario.draw)
        for day in range(clock.days if drawn else 0)
    ]
    return recorded | {name: np.concatenate([day[name][0] for day in days]) for name in drawn}


def hindsight(scenario: Scenario, by_plant_step: bool = True) -> View:
    """A view whose grids are the true ones, and whose forecasts are what happens."""
    plant_clock = scenario.plant_clock
    series = real_series(scenario)
    networks = {}
    for name, network in scenario.networks.items():
        true = scenario.plant_errors.true_network(name, network)
        networks[name] = true.network
        series |= true.own_values(plant_clock, range(plant_clock.steps), series)
    clock = plant_clock if by_plant_step else scenario.clock
    forecasts = {
        name: Forecast(values).by_control_step(
            replace(plant_clock, substeps=1) if by_plant_step else plant_clock
        )
        for name, values in series.items()
    }
    return replace(View.of(scenario), clock=clock, networks=networks, forecasts=forecasts)


def uncontrolled(system: System) -> tuple[dict[str, Array], Array]:
    """The (1, step) series of a system's whole period, and what its devices give
    when left alone."""
    view = system.view
    moments = [moment for day in range(view.clock.days) for moment in moments_of(view.clock, day)]
    series = {name: forecast.day_ahead[None] for name, forecast in view.forecasts.items()}
    return series, system.replay(moments, series, system.initial_states(), {})
