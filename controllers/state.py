"""What an optimising controller makes of its view and an observation."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self, TypeVar

from twin.model.clock import Moment, moments_of
from twin.model.controller import DeviceReading, Observation
from twin.model.setpoint import Setpoint, State
from twin.model.view import View
from twin.model.window import Window
from twin.network import System
from twin.network.objective import Objective

from .conic.assembly import Array
from .conic.solvers import Solver
from .formulations.limits import Limits, limits_for
from .formulations.method import Method
from .problems.conditions import Conditions
from .problems.dispatch import Dispatch
from .problems.problem import Coupling, Problem

P = TypeVar("P", bound=Problem)


class ModelCache:
    """The network models and compiled problems, which are slow to build. None of it is state."""

    def __init__(self, view: View) -> None:
        control = view.control
        self.view = view
        self.method = Method(Solver(control.solver, control.time_limit_s), control.model)
        self.second_method = Method(self.method.solver.other())
        self.system = lru_cache(4)(lambda opened=(), *off: System(view, dict(opened), off))
        self.objective = Objective(view, self.system(()).filed)
        self.day = lru_cache(2)(lambda day: Window(tuple(moments_of(view.clock, day))))
        self._limits = lru_cache(64)(limits_for)
        self._problem = lru_cache(320)(lambda kind, *given, **named: kind(*given, **named))

    def problem(self, kind: Callable[..., P], *given: Hashable, **named: Hashable) -> P:
        """The problem of that kind with those arguments, compiled only once."""
        return self._problem(kind, *given, **named)

    def limits(
        self, system: System, window: Window, voltage_margins: bool = True
    ) -> dict[str, Limits]:
        """Each network's limits, with their margins, in each step of `window`."""
        days = [self._limits(system.filed, day, voltage_margins) for day in window.days]
        steps = window.steps - self.view.clock.steps_of(window.first.day).start
        return {name: Limits.joined([day[name] for day in days]).at(steps) for name in days[0]}


@dataclass(frozen=True)
class SystemState:
    """The grids and the devices as last heard of, and the window of steps to be decided."""

    cache: ModelCache
    system: System
    window: Window
    states: Mapping[str, State]
    unresponsive: Mapping[str, Setpoint] = field(default_factory=dict)
    """The devices that are stuck or off, each with what it is taken to go on doing."""
    off: frozenset[str] = frozenset()
    link_up: bool = True
    peaks_mw: Mapping[str, float] = field(default_factory=dict)
    """By network: the import up to which this month's demand charge is paid anyway."""
    margins: Mapping[str, Array] = field(default_factory=dict)
    """By network, as (2, node): what is kept clear of the lower and the upper voltage limit."""
    laws_catch_misses: bool = False
    """If true, `margins` take the place of the margins for what the forecasts miss."""

    @classmethod
    def of_day(cls, cache: ModelCache, day: int, states: Mapping[str, State]) -> Self:
        """For a day-ahead plan, which takes any fault to be over."""
        return cls(cache, cache.system(()), cache.day(day), states)

    @classmethod
    def observed(cls, cache: ModelCache, observation: Observation, steps: int | None) -> Self:
        """From this step on, for `steps` steps or to midnight."""
        opened = tuple((n, tuple(r.opened)) for n, r in observation.networks.items() if r.opened)
        system = cache.system(opened)
        readings = observation.devices
        off = {n for n, r in readings.items() if r.status == "off" or not system.supplied(n)}
        if silenced := sorted(name for name in off if cache.view.devices[name].has_local_law):
            system = cache.system(opened, *silenced)
        unresponsive = {
            name: last_output(reading)
            for name, reading in readings.items()
            if name in off or reading.status != "ok"
        }
        day = cache.day(observation.day)
        window = day[observation.step - day.first.number :][:steps]
        states = {name: reading.state for name, reading in readings.items()}
        return cls(
            cache,
            system,
            window,
            states,
            unresponsive,
            frozenset(off),
            observation.link_up,
            observation.peak_import_mw,
        )

    @property
    def moments(self) -> Sequence[Moment]:
        """The window's steps."""
        return self.window.moments

    @property
    def day(self) -> int:
        """The day of the window's first step."""
        return self.window.first.day

    @property
    def coupling(self) -> Coupling:
        """What links can do in one problem over all networks."""
        return "joint" if self.link_up else "no transfer"

    def responsive(self, kind: Callable[[Any], bool] = lambda device: True) -> tuple[str, ...]:
        """The names of the devices of one kind that follow their set-points."""
        devices = self.system.view.devices
        return tuple(n for n in devices if n not in self.unresponsive and kind(devices[n]))

    def dispatch(self, free: tuple[str, ...], window: Window) -> Dispatch:
        """P3 for the devices `free`, over a window like this one."""
        scope = {"coupling": self.coupling, "span": window.span}
        return self.cache.problem(Dispatch, self.system, free, len(window), **scope)

    def limits(self) -> dict[str, Limits]:
        """Each network's limits in each step, with all margins."""
        limits = self.cache.limits(self.system, self.window, not self.laws_catch_misses)
        return limits | {name: limits[name].tightened(*own) for name, own in self.margins.items()}

    def injections(
        self, series: Mapping[str, Array], setpoints: Mapping[str, Sequence[Setpoint]]
    ) -> Array:
        """(batch, point, injection): what the devices would give if they were sent `setpoints`."""
        held = {name: [setpoint] * len(self.window) for name, setpoint in self.unresponsive.items()}
        injections = self.system.replay(self.moments, series, self.states, {**setpoints, **held})
        for k, injection in enumerate(self.system.injections):
            if injection.device in self.off and injection.quantity != "tap":
                injections[..., k] = 0.0
        return injections

    def conditions(
        self, series: Mapping[str, Array], setpoints: Mapping[str, Sequence[Setpoint]]
    ) -> Conditions:
        """Conditions that weigh money alone, with the devices starting from `setpoints`."""
        scale = max(self._dearest().values()) or self.system.usual_price
        return Conditions(
            window=self.window,
            series=series,
            states=self.states,
            injections=self.injections(series, setpoints),
            limits=self.limits(),
            peaks_mw=self.peaks_mw,
            cost_weights=dict.fromkeys(self.system.networks, 1 / scale),
        )

    def weighted(self, conditions: Conditions) -> Conditions:
        """`conditions` with the weights of equation (26), scaled so that a MWh costs at most 1."""
        weights = self.cache.objective.weights(self.day)
        # The base power moves the sum of V² over a feeder's buses by about 2.
        per_mwh = [
            weights.cost[name] * price + 2 * weights.deviation[name] / self.system.base_mw[name]
            for name, price in self._dearest(conditions.series).items()
        ]
        scale = max(per_mwh) or 1.0
        return replace(
            conditions,
            cost_weights={name: weight / scale for name, weight in weights.cost.items()},
            deviation_weights={name: weight / scale for name, weight in weights.deviation.items()},
        )

    def _dearest(self, *newer: Mapping[str, Array]) -> dict[str, float]:
        """Each network's largest price in the day's forecast, and in any newer ones."""
        forecasts = [self.system.forecast(self.day), *newer]
        return {
            name: max(self.system.view.tariff(name, series).dearest for series in forecasts)
            for name in self.system.networks
        }


def last_output(reading: DeviceReading) -> Setpoint:
    """The set-point that asks a device for what it last gave."""
    if len(reading.p_mw) == 1:
        return Setpoint(reading.p_mw[0], reading.q_mvar[0])
    return Setpoint(reading.p_mw, reading.q_mvar)
