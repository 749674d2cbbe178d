"""The weights of cost and voltage deviation in equation (26): the same for every scheme."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.model.clock import moments_of
from twin.model.view import View
from twin.network import System

_LEAST_HOURS = 0.01
"""A day's cost counts as at least that of the base power for so long, at the dearest price."""
_LEAST_DEVIATION = 1e-3


@dataclass(frozen=True)
class Weights:
    """By network: what a unit of money, and of |V² − 1| for an hour, adds to the objective."""

    cost: Mapping[str, float]
    deviation: Mapping[str, float]


class Objective:
    """Normalises each day by its own uncontrolled day-ahead forecast."""

    def __init__(self, view: View, system: System | None = None) -> None:
        self._view = view
        self._system = system or System(view)
        self._latest: tuple[int, Weights] | None = None

    def weights(self, day: int) -> Weights:
        """The weights of one day."""
        if self._latest is None or self._latest[0] != day:
            self._latest = day, self._weigh(day)
        return self._latest[1]

    def _weigh(self, day: int) -> Weights:
        view = self._view
        system = self._system
        series = system.forecast(day)
        step_h = view.clock.step_h
        injections = system.replay(moments_of(view.clock, day), series, system.initial_states(), {})
        costs: dict[str, float] = {}
        deviations: dict[str, float] = {}
        floors: dict[str, float] = {}
        for name, flow in system.flows(series, injections).items():
            tariff = view.tariff(name, series)
            costs[name] = np.nansum(np.abs(tariff.cost(flow.import_mw))) * step_h
            floors[name] = _LEAST_HOURS * system.base_mw[name] * (tariff.dearest or 1.0)
            buses = system.networks[name].buses_at
            deviations[name] = np.nansum(np.abs(flow.squared - 1) @ buses) * step_h
        return Weights(
            self._shares(view.control.cost_weight, costs, floors),
            self._shares(
                1 - view.control.cost_weight, deviations, dict.fromkeys(floors, _LEAST_DEVIATION)
            ),
        )

    def _shares(
        self, weight: float, sums: dict[str, float], floors: dict[str, float]
    ) -> dict[str, float]:
        if self._view.control.normalise == "system":
            sums = dict.fromkeys(sums, sum(sums.values()))
            floors = dict.fromkeys(floors, max(floors.values()))
        return {name: weight / max(float(total), floors[name]) for name, total in sums.items()}
