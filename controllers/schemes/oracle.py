"""The yardstick."""

from dataclasses import replace

from twin.model.controller import Observation
from twin.model.view import View

from ..stages.scenarios import Days
from .mpc import Predictive


class Oracle(Predictive):
    """A yardstick that cannot be deployed: plans each day knowing all that will happen."""

    needs_foresight = True

    def __init__(self, view: View) -> None:
        # With nothing unforeseen it needs no margin, and may use the limits in full.
        exact = {
            name: replace(forecast, exact_intraday=True, published=None)
            for name, forecast in view.forecasts.items()
        }
        control = view.control.model_copy(update={"voltage_margin_pu": None})
        super().__init__(replace(view, forecasts=exact, control=control))

    def expected(self, observation: Observation, steps: range) -> Days:
        """What will really happen."""
        assert observation.foresight is not None
        return {name: values[None, : len(steps)] for name, values in observation.foresight.items()}
