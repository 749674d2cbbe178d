"""Sizing a new device over typical days, for `twin site`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from twin.errors import RunError
from twin.model.view import View

from ..algorithms.opf import OptimalPowerFlow
from ..conic.assembly import Array
from ..conic.solvers import SolveError
from ..problems.sizing import Sizing
from ..state import ModelCache, SystemState

_TOLERANCE = 1e-7
_DAYS_A_YEAR = 365


class Sizer:
    """One site, whose device `new` is in the view at its largest size.

    A limit that the present devices cannot hold is only kept from getting worse, so that money
    alone sets the size.
    """

    def __init__(self, view: View, new: str, days: Sequence[int], shares: Array) -> None:
        cache = ModelCache(view)
        system = cache.system(())
        state = SystemState.of_day(cache, days[0], system.initial_states())
        each = [system.forecast(day) for day in days]
        series = {name: np.hstack([day[name] for day in each]) for name in view.forecasts}
        conditions = replace(state.conditions(series, {}), probabilities=list(shares))
        self._conditions = conditions
        self._weight = next(iter(conditions.cost_weights.values()))
        self._daily_charges = {
            n: one.demand_charge * 12 / _DAYS_A_YEAR for n, one in view.networks.items()
        }
        self._problem = Sizing(system, state.responsive(), len(state.window), len(days), new)
        self._methods = [
            replace(one, tolerance=_TOLERANCE) for one in (cache.method, cache.second_method)
        ]
        if set(state.responsive()) == {new}:
            flows = system.flows(series, conditions.injections)
        else:
            flows = self._solved(0.0, 0.0, 0.0).flows
        limits = {}
        for name, flow in flows.items():
            own = conditions.limits[name].at(np.arange(len(flow.squared)) % len(state.window))
            limits[name] = replace(
                own,
                low=np.fmin(own.low, flow.squared),
                high=np.fmax(own.high, flow.squared),
                loading=np.fmax(own.loading, abs(flow.loading)),
            )
        self._conditions = replace(conditions, limits=limits)

    def solve(self, annual_cost: float, least: float, most: float) -> tuple[float, float]:
        """The best share of the largest size within these bounds, and a year's bill with it.

        `annual_cost` is that of the largest size, and is not in the bill.
        """
        opf = self._solved(annual_cost, least, most)
        peaks_mw = {name: max(flow.import_mw.max(), 0) for name, flow in opf.flows.items()}
        charges = sum(self._daily_charges[name] * peak_mw for name, peak_mw in peaks_mw.items())
        share = float(opf.x[self._problem.program.columns(self._problem.share)][0])
        return share, float(opf.money().sum() / self._weight + charges) * _DAYS_A_YEAR

    def _solved(self, annual_cost: float, least: float, most: float) -> OptimalPowerFlow:
        problem = self._problem
        parameters = {
            problem.price_of_size.id: np.array([self._weight * annual_cost / _DAYS_A_YEAR]),
            problem.share_bounds.id: np.array([least, most]),
        }
        for name, price in problem.prices_of_peaks.items():
            parameters[price.id] = np.array([self._weight * self._daily_charges[name]])
        conditions = replace(self._conditions, parameters=parameters)
        for method in self._methods:
            try:
                return OptimalPowerFlow(problem, conditions, method).run()
            except SolveError as error:
                failure = error
        raise RunError(f"The sizing found no answer: {failure}")
