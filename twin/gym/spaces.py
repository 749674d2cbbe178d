"""Set-points and observations as flat vectors, built from what each device shows of itself."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.model.clock import Moment, moments_of
from twin.model.controller import Observation
from twin.model.device import Device, DiscreteDevice
from twin.model.grid import Terminal
from twin.model.reach import reach
from twin.model.setpoint import Setpoint
from twin.model.view import View

Array = NDArray[np.float64]

LARGEST = 5.0
"""Observations are about −1 to 1 in ordinary operation, and are clipped at this."""
_HOURS_AHEAD = (1, 2, 4, 8)
_POWERS = ("p_mw", "q_mvar")


class _Control(NamedTuple):
    """One entry of an action."""

    device: str
    terminal: int
    key: str
    low: float
    high: float


class Actions:
    """Each entry runs from −1, the least that a device can do, to 1, the most."""

    def __init__(self, view: View) -> None:
        self._counts = {name: len(own) for name, own in view.terminals.items()}
        self.controls = [one for name in view.devices for one in _controls(view, name)]
        if not self.controls:
            raise InputError("The scenario has no device that a policy could move. Add one.")
        self.names = [_named(c.device, c.terminal, c.key, self._counts) for c in self.controls]
        self._low, self._high = np.array([one[3:] for one in self.controls]).T

    def setpoints(self, action: Any) -> dict[str, Setpoint]:
        """The set-points that an action stands for."""
        action = np.asarray(action, dtype=float)
        if action.shape != self._low.shape or not np.isfinite(action).all():
            raise InputError(
                f"An action is a finite number for each of {self.names}, not {action}."
            )
        values = self._low + (action.clip(-1, 1) + 1) / 2 * (self._high - self._low)
        keys: dict[str, dict[str, Any]] = {}
        for (device, terminal, key, *_), value in zip(self.controls, values.tolist(), strict=True):
            own = keys.setdefault(device, {})
            if key == "step":
                own[key] = round(value)
            else:
                own.setdefault(key, [0.0] * self._counts[device])[terminal] = value
        return {device: Setpoint(**own) for device, own in keys.items()}

    def action(self, setpoints: Mapping[str, Setpoint]) -> Array:
        """The action nearest to some set-points. A power that they leave out counts as zero."""
        values = []
        for device, terminal, key, low, _ in self.controls:
            one = setpoints.get(device, Setpoint())
            powers = {"p_mw": one.p(terminal), "q_mvar": one.q(terminal)}
            values.append(powers.get(key, low if one.step is None else one.step))
        return (2 * (np.array(values) - self._low) / (self._high - self._low) - 1).clip(-1, 1)


class Observations:
    """The clock, the forecasts, and the last readings. What has no reading is 0."""

    def __init__(self, view: View) -> None:
        self._view = view
        counts = {name: len(own) for name, own in view.terminals.items()}
        self._ahead = np.array([round(hours / view.clock.step_h) for hours in _HOURS_AHEAD])
        entries = [("time:sin", 0.0, 1.0), ("time:cos", 0.0, 1.0)]
        for name, forecast in view.forecasts.items():
            # Later days' values may not be published yet, so they must not set the scale.
            size = float(abs(forecast.over(view.clock.steps_of(0))).max()) or 1.0
            size = size if forecast.kind == "any" else 1.0
            entries += [
                (f"{name}:{when}", 0.0, size) for when in ("now", *(f"+{h}h" for h in _HOURS_AHEAD))
            ]
        self._nodes = {}
        for name, network in view.networks.items():
            terminals = [at for own in view.terminals.values() for at in own if at.network == name]
            phases = network.net.bus.get("opendss_phases", {})
            self._nodes[name] = nodes = [
                (bus, int(phase))
                for bus in network.net.bus.index[network.has_meter(terminals)].tolist()
                for phase in phases.get(bus, "0")
            ]
            bands = zip(nodes, *network.voltage_band(bus for bus, _ in nodes), strict=True)
            entries += [
                (
                    f"{Terminal(name, 'bus', *node)}:vm_pu",
                    (low + high) / 2,
                    max(high - low, 0.02) / 2,
                )
                for node, low, high in bands
            ]
            size = float(network.net.load.p_mw.abs().sum()) or 1.0
            entries += [
                (f"{name}:{key}", 0.0, size)
                for key in ("import_mw", "import_mvar", "peak_import_mw")
            ]
        self._state_keys = {}
        for name, device in view.devices.items():
            powers, states = _tried(view, name)
            size = float(abs(powers).max()) or 1.0
            entries += [
                (_named(name, k, key, counts), 0.0, size)
                for key in _POWERS
                for k in range(counts[name])
            ]
            scales = dict(_state_scales(device, states))
            self._state_keys[name] = list(scales)
            entries += [(f"{name}:{key}", *scale) for key, scale in scales.items()]
        self.names = [name for name, *_ in entries]
        self._centres, self._sizes = np.array([entry[1:] for entry in entries]).T

    def vector(self, observation: Observation) -> NDArray[np.float32]:
        """One observation, in the order of `names`."""
        view = self._view
        angle = 2 * math.pi * (observation.time.hour + observation.time.minute / 60) / 24
        values = [math.sin(angle), math.cos(angle)]
        step = min(observation.step, view.clock.steps - 1)
        ahead = np.minimum(step + self._ahead, view.clock.steps - 1)
        for name, forecast in view.forecasts.items():
            values.append(observation.intraday[name])
            values += forecast.known_at(view.clock, step).day_ahead[ahead].tolist()
        for name, nodes in self._nodes.items():
            read = observation.networks.get(name)
            if read is None:
                values += [math.nan] * (len(nodes) + 3)
            else:
                if read.phase_vm_pu:
                    values += starmap(read.voltage_at, nodes)
                else:
                    values += [read.vm_pu[bus] for bus, _ in nodes]
                values += read.import_mw, read.import_mvar, observation.peak_import_mw[name]
        for name, keys in self._state_keys.items():
            reading = observation.devices[name]
            state = reading.state
            if (
                "day" in state
                and isinstance(view.devices[name], DiscreteDevice)
                and state["day"] != observation.day
            ):
                state = {**state, "moves": 0}
            values += *reading.p_mw, *reading.q_mvar, *(state[key] for key in keys)
        scaled = (np.array(values) - self._centres) / self._sizes
        scaled[np.isnan(scaled)] = 0.0
        return scaled.clip(-LARGEST, LARGEST).astype(np.float32)


def _named(device: str, terminal: int, key: str, counts: Mapping[str, int]) -> str:
    return (
        f"{device}:{terminal}:{key}" if counts[device] > 1 and key != "step" else f"{device}:{key}"
    )


def _controls(view: View, name: str) -> Iterator[_Control]:
    device = view.devices[name]
    if isinstance(device, DiscreteDevice):
        if len(device.positions) > 1:
            yield _Control(name, 0, "step", device.positions[0], device.positions[-1])
        return
    powers, _ = _tried(view, name)
    moves = np.asarray((powers[:, :, 0] > powers[:, :, 1]).any(axis=0))
    if device.has_dc_link:
        moves[-1, 0] = False  # the last terminal balances the others
    for column, key in enumerate(_POWERS):
        for terminal in np.flatnonzero(moves[:, column]).tolist():
            own = powers[:, terminal, :, column]
            yield _Control(name, terminal, key, float(own.min()), float(own.max()))


def _tried(view: View, name: str) -> tuple[Array, list[Any]]:
    """A device's `reach` in each step of the first day when left alone, and its states there."""
    device = view.devices[name]
    states = [device.initial_state()]
    found = []
    for moment in moments_of(view.clock, 0):
        moment = Moment(*moment[:-1], 1.0)
        # In a short step, what a store holds does not hide its rating.
        found += [reach(device, states[-1], now) for now in (moment, moment._replace(step_h=1e-3))]
        states.append(device.simulate(Setpoint(), states[-1], moment).state)
    return np.array(found), states


def _state_scales(
    device: Device, states: Sequence[Any]
) -> Iterator[tuple[str, tuple[float, float]]]:
    """Each key of its state, with a centre and a size."""
    known: dict[str, tuple[float, float] | None] = {"soc": (0.5, 0.5)}
    if isinstance(device, DiscreteDevice):
        first, last = device.positions[0], device.positions[-1]
        known["step"] = (first + last) / 2, max(last - first, 1) / 2
        known |= {"moves": (0.0, max(device.daily_moves, 1)), "day": None}
    for key in states[0]:
        scale = known.get(key, (0.0, max(abs(state[key]) for state in states) or 1.0))
        if scale:
            yield key, scale
