"""All the networks and devices of a view, as one vector of injections and a power flow for each."""

import copy
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import TypeGuard

import numpy as np

from twin.errors import RunError, located
from twin.model.clock import Moment
from twin.model.controller import DeviceReading
from twin.model.device import Device, DiscreteDevice, GeneratorDevice
from twin.model.setpoint import Delivery, Setpoint, State
from twin.model.view import View
from twin.network.flow import Flow, Injection, PowerFlow, Quantity
from twin.network.law_flow import LawFlow, PhaseLawFlow
from twin.network.phases.flow import PhaseFlow
from twin.network.phases.tables import PhaseTables
from twin.network.tables import Array, tables_of

_AT_A_BUS: tuple[Quantity, ...] = ("p_mw", "q_mvar", "shunt_mvar")
_ANY_TAP = range(-20, 21)


class System:
    """Series are (batch, point) arrays by name, and injections one (batch, point,
    injection) array."""

    def __init__(
        self,
        view: View,
        opened: Mapping[str, Collection[str]] | None = None,
        off: Collection[str] = (),
    ) -> None:
        """The devices in `off` follow no law of their own."""
        self.view = view
        self.injections: list[Injection] = []
        self.networks: dict[str, PowerFlow] = {}
        self.span: dict[str, slice] = {}
        """Each network's part of the injections."""
        for name in view.networks:
            self.networks[name] = power_flow_of(view, name, (opened or {}).get(name, ()), off)
            injections = self.networks[name].injections
            self.span[name] = slice(len(self.injections), len(self.injections) + len(injections))
            self.injections += injections
        self.injections_of = {
            name: [k for k, injection in enumerate(self.injections) if injection.device == name]
            for name in view.devices
        }
        self._bands: dict[str, tuple[Array, Array]] = {}
        self.filed = copy.copy(self)
        """The system as the grids' files have it, whatever `correct` does."""
        self.filed.filed = self.filed

    def correct(self, flows: Mapping[str, PowerFlow]) -> None:
        """Take corrected models of some networks, in place of the files'."""
        self.networks = {**self.filed.networks, **flows}

    @cached_property
    def usual_price(self) -> float:
        """The first day's largest price, by which costs are scaled."""
        forecast = self.forecast(0)
        return max(self.view.tariff(name, forecast).dearest for name in self.networks) or 1.0

    @cached_property
    def base_mw(self) -> dict[str, float]:
        """Each network's base power: a power of ten near a quarter of its size.

        Its size is its own peak load or its largest device. Every tolerance on a power is a share
        of the base, so a grid a thousand times smaller is solved in just the same way.
        """
        peaks = {
            name: abs(f.day_ahead).max(keepdims=True) for name, f in self.view.forecasts.items()
        }
        bases = {}
        for name, network in self.filed.networks.items():
            own = abs(np.sum(network.own_injection(self.drivers(name, peaks)), axis=0)).sum()
            ratings = [
                _rating(self.view.devices[injection.device]) for injection in network.injections
            ]
            size = max([own, *ratings]) or 4.0
            bases[name] = 10.0 ** round(np.log10(size / 4))
        return bases

    def device_base_mw(self, device: str) -> float:
        """The least base power of the networks that a device stands in."""
        return min(self.base_mw[at.network] for at in self.view.terminals[device])

    def voltage_band(self, network: str) -> tuple[Array, Array]:
        """Each node's lowest and highest voltage in pu: the tightest limits of the
        buses it joins."""
        if network not in self._bands:
            flow = self.networks[network]
            buses, nodes = flow.bus_nodes.T
            bus_low, bus_high = self.view.networks[network].voltage_band(buses)
            low_pu = np.zeros(flow.tables.nodes)
            high_pu = np.full(flow.tables.nodes, 2.0)
            np.maximum.at(low_pu, nodes, bus_low)
            np.minimum.at(high_pu, nodes, bus_high)
            self._bands[network] = low_pu, high_pu
        return self._bands[network]

    def supplied(self, device: str) -> bool:
        """Whether every terminal of a device has a supply."""
        return all(
            t.index in tables.node_of if t.table == "bus" else t.element in tables.taps
            for t in self.view.terminals[device]
            for tables in [self.networks[t.network].tables]
        )

    def replay(
        self,
        moments: Sequence[Moment],
        series: Mapping[str, Array],
        states: Mapping[str, State],
        setpoints: Mapping[str, Sequence[Setpoint]],
    ) -> Array:
        """The injections that the devices' own physics gives. Without set-points,
        one is uncontrolled.

        The points are one or more runs through `moments`, each from `states`.
        """
        batch, points = next(iter(series.values())).shape
        injections = np.zeros((batch * points // len(moments), len(moments), len(self.injections)))
        idle = np.zeros((1, len(moments)))
        for name, device in self.view.devices.items():
            asked = setpoints.get(name) or [Setpoint()] * len(moments)
            followed = device.followed_series
            courses = series[followed].reshape(-1, len(moments)) if followed else idle
            if name not in setpoints and _plain_generator(device):  # the bulk of a Monte Carlo run
                injections[..., self.injections_of[name][0]] = device.available_mw(courses)
                continue
            try:
                deliveries = _simulated(device, states[name], asked, moments, courses)
                for k in self.injections_of[name]:
                    values = _delivered(deliveries, self.injections[k])
                    injections[..., k] = values.reshape(-1, len(moments))
            except Exception as error:
                raise _blamed(name, device, error) from error
        return injections.reshape(batch, points, -1)

    def measured_injections(self, readings: Mapping[str, DeviceReading]) -> Array:
        """What the devices gave, by their meters. A shunt's Q · V² counts as reactive power."""
        given = np.zeros(len(self.injections))
        for k, injection in enumerate(self.injections):
            reading = readings[injection.device]
            if injection.quantity == "tap":
                given[k] = reading.state.get("step", np.nan)
            elif injection.quantity != "shunt_mvar":
                given[k] = getattr(reading, injection.quantity)[injection.terminal]
        return given

    def drivers(self, network: str, series: Mapping[str, Array]) -> Array:
        """(batch × point, series): the values that a network's own elements follow."""
        names, size = self.networks[network].tables.series, next(iter(series.values())).size
        return np.array([series[name].ravel() for name in names]).reshape(len(names), size).T

    def flows(self, series: Mapping[str, Array], injections: Array) -> dict[str, Flow]:
        """Each network's AC flow, with batch and point as one axis."""
        flat = injections.reshape(injections.shape[0] * injections.shape[1], -1)
        return {
            name: network.solve(self.drivers(name, series), flat[:, self.span[name]])
            for name, network in self.networks.items()
        }

    def forecast(self, day: int) -> dict[str, Array]:
        """One day's day-ahead forecasts, as a batch of one."""
        steps = self.view.clock.steps_of(day)
        return {name: forecast.over(steps)[None] for name, forecast in self.view.forecasts.items()}

    def initial_states(self) -> dict[str, State]:
        """Each device's state at the start of a run."""
        return {name: device.initial_state() for name, device in self.view.devices.items()}


def power_flow_of(
    view: View, name: str, opened: Collection[str] = (), off: Collection[str] = ()
) -> PowerFlow:
    """The model of one network and its devices. Those in `off` follow no law of their own."""
    injections = [
        Injection(device, k, quantity, terminal.index, terminal.table, terminal.phase)
        for device, terminals in view.terminals.items()
        for k, terminal in enumerate(terminals)
        if terminal.network == name
        for quantity in (_AT_A_BUS if terminal.table == "bus" else ("tap",))
    ]
    devices = {one.device: view.devices[one.device] for one in injections}
    tapped = {
        one.element: _positions(devices[one.device]) for one in injections if one.quantity == "tap"
    }
    following = {
        n: device for n, device in devices.items() if device.has_local_law and n not in off
    }
    network = view.networks[name]
    if network.phases == 3:
        first = {n: float(forecast.day_ahead[0]) for n, forecast in view.forecasts.items()}
        by_phase = PhaseTables(network, opened, tapped, first)
        if following:
            return PhaseLawFlow(by_phase, injections, following)
        return PhaseFlow(by_phase, injections)
    tables = tables_of(network, opened, tapped)
    return LawFlow(tables, injections, following) if following else PowerFlow(tables, injections)


def _positions(device: Device) -> Sequence[int]:
    return device.positions if isinstance(device, DiscreteDevice) else _ANY_TAP


def _rating(device: Device) -> float:
    """The largest of a device's parameters whose name says that it is a power."""
    powers = [v for key, v in vars(device).items() if key.endswith(("_mw", "_mva", "_mvar"))]
    return max((abs(power) for power in powers if isinstance(power, int | float)), default=0.0)


def _plain_generator(device: Device) -> TypeGuard[GeneratorDevice]:
    return type(device).simulate is GeneratorDevice.simulate


def _simulated(
    device: Device,
    first: State,
    asked: Sequence[Setpoint],
    moments: Sequence[Moment],
    courses: Array,
) -> list[Delivery]:
    """One run for each course of the device's series."""
    deliveries = []
    for course in courses.tolist():
        state = first
        for setpoint, moment, value in zip(asked, moments, course, strict=True):
            deliveries.append(device.simulate(setpoint, state, Moment(*moment[:-1], value)))
            state = deliveries[-1].state
    return deliveries


def _delivered(deliveries: Sequence[Delivery], injection: Injection) -> Array:
    values = list(map(attrgetter(injection.quantity), deliveries))
    try:
        table = np.array(values, dtype=float)
    except ValueError:  # one number in some steps, and one for each terminal in others
        table = np.array(np.broadcast_arrays(*values), dtype=float)
    if not np.isfinite(table).all():
        raise ValueError(f"`{injection.quantity}` must be finite")
    return table if table.ndim == 1 else table[:, injection.terminal]


def _blamed(name: str, device: Device, error: Exception) -> RunError:
    where = f"({located(error, __file__)})"
    if where.startswith(f"({Path(__file__).name},"):
        where = "in what `simulate` returns"
    return RunError(
        f"The device {name!r} ({type(device).__name__}) failed when tried on the forecast: "
        f"{type(error).__name__}: {error} {where}"
    )
