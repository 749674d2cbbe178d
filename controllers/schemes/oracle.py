"""The yardstick."""

from dataclasses import replace

import numpy as np

from twin.model.controller import Observation
from twin.model.forecast import Forecast
from twin.model.plant_errors import PlantErrors
from twin.model.view import View
from twin.network.objective import Objective

from ..stages.scenarios import Days
from .mpc import Predictive


class Oracle(Predictive):
    """A yardstick that cannot be deployed: knows the true grids, and all that will happen."""

    needs_foresight = True

    def __init__(self, view: View) -> None:
        errors = view.true_plant or PlantErrors()
        self._plant_clock = view.clock.divided(view.plant_step_minutes)
        self._true = {name: errors.true_network(name, one) for name, one in view.networks.items()}
        # With nothing unforeseen it needs no margin, and may use the limits in full.
        exact = {
            name: replace(forecast, exact_intraday=True, published=None)
            for name, forecast in view.forecasts.items()
        }
        constant = Forecast(np.ones(self._plant_clock.steps)).by_control_step(self._plant_clock)
        for true in self._true.values():
            exact |= {
                own: exact[base] if base else constant for own, (base, _) in true.own_series.items()
            }
        control = view.control.model_copy(update={"voltage_margin_pu": None, "feedback": False})
        networks = {name: true.network for name, true in self._true.items()}
        super().__init__(replace(view, networks=networks, forecasts=exact, control=control))
        if errors != PlantErrors(seed=errors.seed, draw=errors.draw):
            self._cache.objective = Objective(
                view
            )  # it is judged by the same weights as the others

    def expected(self, observation: Observation, steps: range) -> Days:
        """What will really happen, as the mean over each control step."""
        assert observation.foresight is not None
        clock = self._plant_clock
        series = {name: values[: len(steps)] for name, values in observation.foresight.items()}
        plant_steps = range(steps.start * clock.substeps, steps.stop * clock.substeps)
        held = {name: values.repeat(clock.substeps) for name, values in series.items()}
        for true in self._true.values():
            own = true.own_values(clock, plant_steps, held)
            series |= {name: clock.means(values) for name, values in own.items()}
        return {name: values[None] for name, values in series.items()}
