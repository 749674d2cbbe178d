"""What an optimising controller makes of its view and an observation."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self, TypeVar

import numpy as np

from twin.model.clock import Moment, moments_of
from twin.model.controller import DeviceReading, Observation
from twin.model.setpoint import Setpoint, State
from twin.model.view import View
from twin.network import System
from twin.network.objective import Objective

from .convex.assembly import Array
from .convex.solvers import Solver
from .network.limits import limits_for
from .problems.problem import Conditions, Problem
from .problems.search import Method

P = TypeVar("P", bound=Problem)


class Workbench:
    """What is slow to build and worth keeping between steps. None of it is state."""

    def __init__(self, view: View) -> None:
        self.view, control = view, view.control
        self.method = Method(
            Solver(control.solver, control.time_limit_s), control.model == "distflow"
        )
        self.system = lru_cache(4)(lambda opened=(): System(view, dict(opened)))
        self.objective = Objective(view, self.system(()))
        self.limits = lru_cache(2)(limits_for)
        self.moments = lru_cache(2)(lambda day: moments_of(view.clock, day))
        self._problem = lru_cache(320)(lambda kind, *given, **named: kind(*given, **named))

    def problem(self, kind: Callable[..., P], *given: Hashable, **named: Hashable) -> P:
        """The problem of that kind with those arguments, compiled only once."""
        return self._problem(kind, *given, **named)

    def second_method(self) -> Method:
        return Method(self.method.solver.other())


@dataclass(frozen=True)
class Situation:
    """The grid and the devices as last heard of, over the steps to be decided."""

    bench: Workbench
    system: System
    moments: Sequence[Moment]
    states: Mapping[str, State]
    unresponsive: Mapping[str, Setpoint] = field(default_factory=dict)
    """The devices that are stuck or off, each with what it is taken to go on doing."""
    off: frozenset[str] = frozenset()
    link_up: bool = True

    @classmethod
    def of_day(cls, bench: Workbench, day: int, states: Mapping[str, State]) -> Self:
        """For a day-ahead plan, which takes any fault to be over."""
        return cls(bench, bench.system(()), bench.moments(day), states)

    @classmethod
    def observed(cls, bench: Workbench, observation: Observation, steps: int | None) -> Self:
        """From this step on, for `steps` steps or to midnight."""
        opened = tuple((n, tuple(r.opened)) for n, r in observation.networks.items() if r.opened)
        system, readings = bench.system(opened), observation.devices
        off = {n for n, r in readings.items() if r.status == "off" or not system.supplied(n)}
        unresponsive = {
            name: repeated(reading)
            for name, reading in readings.items()
            if name in off or reading.status != "ok"
        }
        day = bench.moments(observation.day)
        moments = day[observation.step - day[0].number :][:steps]
        states = {name: reading.state for name, reading in readings.items()}
        return cls(
            bench, system, moments, states, unresponsive, frozenset(off), observation.link_up
        )

    @property
    def day(self) -> int:
        return self.moments[0].day

    def responsive(self, kind: Callable[[Any], bool] = lambda device: True) -> tuple[str, ...]:
        """The names of the devices of one kind that follow their set-points."""
        devices = self.system.view.devices
        return tuple(
            n for n, device in devices.items() if n not in self.unresponsive and kind(device)
        )

    def inlets(
        self, series: Mapping[str, Array], setpoints: Mapping[str, Sequence[Setpoint]]
    ) -> Array:
        """What the devices would give if they were sent `setpoints`."""
        held = {
            name: [setpoint] * len(self.moments) for name, setpoint in self.unresponsive.items()
        }
        inlets = self.system.replay(self.moments, series, self.states, {**setpoints, **held})
        for k, inlet in enumerate(self.system.inlets):
            if inlet.device in self.off and inlet.quantity != "tap":
                inlets[..., k] = 0.0
        return inlets

    def conditions(
        self, series: Mapping[str, Array], setpoints: Mapping[str, Sequence[Setpoint]]
    ) -> Conditions:
        """Conditions that weigh money alone, with the devices starting from `setpoints`."""
        scale = max(self._dearest().values())
        return Conditions(
            moments=self.moments,
            series=series,
            states=self.states,
            inlets=self.inlets(series, setpoints),
            limits=self.bench.limits(self.system, self.day),
            first=self.moments[0].number - self.bench.moments(self.day)[0].number,
            cost_weights=dict.fromkeys(self.system.networks, 1 / scale if scale else 0.0),
        )

    def weighted(self, conditions: Conditions) -> Conditions:
        """`conditions` with the weights of equation (26), scaled so that a MWh costs at most 1."""
        weights, dearest = self.bench.objective.weights(self.day), self._dearest(conditions.series)
        # A MW moves the sum of V² over a feeder's buses by about 2.
        scale = max(weights.cost[n] * dearest[n] + 2 * weights.deviation[n] for n in dearest) or 1.0
        return replace(
            conditions,
            cost_weights={name: weight / scale for name, weight in weights.cost.items()},
            deviation_weights={name: weight / scale for name, weight in weights.deviation.items()},
        )

    def _dearest(self, newer: Mapping[str, Array] | None = None) -> dict[str, float]:
        sources = [self.system.forecast(self.day), *([newer] if newer else [])]
        return {
            name: max(
                float(np.abs(series[price]).max())
                for series in sources
                for price in (network.price, network.export_price)
            )
            for name, network in self.system.view.networks.items()
        }


def repeated(reading: DeviceReading) -> Setpoint:
    """The set-point that asks a device for what it last gave."""
    if len(reading.p_mw) == 1:
        return Setpoint(reading.p_mw[0], reading.q_mvar[0])
    return Setpoint(reading.p_mw, reading.q_mvar)
