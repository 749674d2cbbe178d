"""The plant's devices: which set-point reaches each one, and what it then delivers."""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

from twin.model.clock import Moment, moments_of
from twin.model.device import Device
from twin.model.setpoint import Delivery, Setpoint
from twin.scenario.resolved import Scenario

from .blame import BadAnswer, Json, blamed, expect, numbers
from .faults import Faults


class Instruction(NamedTuple):
    """All that one device goes by in one plant step, once the faults have acted."""

    status: str
    """One of ok, stuck and off."""
    setpoint: Json
    """What it tries to deliver."""
    moment: Moment
    memory: Json
    """Its `state` and `tap` before the step, its last `setpoint`, and `commands` on their way."""


class Devices:
    """A scenario's devices. Their state has an `Instruction.memory` for each."""

    def __init__(self, scenario: Scenario, faults: Faults) -> None:
        clock = scenario.plant_clock
        self._scenario = scenario
        self._faults = faults
        self._channels = {name: faults.commands(name) for name in scenario.devices}
        self._hold_plant_steps = scenario.plant.hold_steps * clock.substeps
        self._moments_of_day = lru_cache(1)(lambda day: moments_of(clock, day))
        self._between_networks = {
            name
            for name, terminals in scenario.terminals.items()
            if len({terminal.network for terminal in terminals}) > 1
        }

    def initial_state(self) -> Json:
        """Each device's memory at the start of a run."""
        return {name: self._initial_memory(name) for name in self._scenario.devices}

    def instructions(
        self,
        plant_step: int,
        setpoints: Json,
        series: Mapping[str, float],
        disconnected: Collection[str],
        state: Json,
    ) -> dict[str, Instruction]:
        """Send `setpoints` to the devices, and find what each one goes by in this plant step."""
        off = self._faults.devices("trip", plant_step).union(disconnected)
        stuck = self._faults.devices("stick", plant_step)
        link_up = self._faults.link_up(plant_step)
        now = self._moment(plant_step)
        instructions = {}
        for name, before in state.items():
            status = "ok"
            setpoint, commands = self._received(name, plant_step, setpoints[name], before)
            if name in off:
                status = "off"
                setpoint = {}
            elif name in stuck:
                status = "stuck"
                setpoint = before["setpoint"] | {"step": None}
            memory = before | {"setpoint": setpoint, "commands": commands}
            if name in self._between_networks and not link_up:
                setpoint = setpoint | {"p_mw": None}
            followed = self._scenario.devices[name].followed_series
            moment = now if followed is None else now._replace(series=series[followed])
            instructions[name] = Instruction(status, setpoint, moment, memory)
        return instructions

    def deliver(self, instructions: Mapping[str, Instruction]) -> Json:
        """Each device's powers, tap, status and state at the end of the plant step."""
        delivered = {}
        for name, (status, setpoint, moment, memory) in instructions.items():
            if status == "off":
                idle = Delivery(tap=memory["tap"], state=memory["state"])
                row = _checked_delivery(idle, len(self._scenario.terminals[name]))
            else:
                with blamed(self._label(name), moment.number):
                    row = self._simulate(name, setpoint, memory["state"], moment)
            delivered[name] = row | {"status": status}
        return delivered

    def next_state(self, instructions: Mapping[str, Instruction], delivered: Json) -> Json:
        """Each device's memory once it has `delivered`."""
        return {
            name: instructions[name].memory | {"state": row["state"], "tap": row["tap"]}
            for name, row in delivered.items()
        }

    def _moment(self, plant_step: int) -> Moment:
        moments = self._moments_of_day(self._scenario.plant_clock.day_of(plant_step))
        return moments[plant_step - moments[0].number]

    def _initial_memory(self, name: str) -> Json:
        with blamed(self._label(name)):
            state = checked_state(self._scenario.devices[name].initial_state())
            tap = 0.0
            if self._on_transformer(name):
                tap = self._simulate(name, {}, state, self._moment(0))["tap"]
        return {"state": state, "tap": tap, "setpoint": {}, "commands": {}}

    def _received(self, name: str, plant_step: int, sent: Json, memory: Json) -> tuple[Json, Json]:
        """The set-point that the device has received, and the commands to keep for later steps."""
        channel = self._channels[name]
        newest, commands = channel.carry(plant_step, sent, memory["commands"])
        if newest is None or channel.silence(plant_step) > self._hold_plant_steps:
            return {}, commands
        return newest, commands

    def _simulate(self, name: str, setpoint: Json, state: Json, moment: Moment) -> Json:
        row = simulated(self._scenario.devices[name], setpoint, state, moment)
        powers = (row[key] for key in ("p_mw", "q_mvar", "shunt_mvar"))
        if self._on_transformer(name) and any(map(any, powers)):
            raise BadAnswer("it stands on a transformer, so it can give a tap but no power")
        return row

    def _on_transformer(self, name: str) -> bool:
        return self._scenario.terminals[name][0].table != "bus"

    def _label(self, name: str) -> str:
        return f"The device {name!r} ({type(self._scenario.devices[name]).__name__})"


def simulated(device: Device, setpoint: Json, state: Json, moment: Moment) -> Json:
    """One step of a device's physics, checked and turned into JSON-safe values."""
    asked = Setpoint(*(_as_given(setpoint.get(key)) for key in ("p_mw", "q_mvar", "step")))
    delivery = device.simulate(asked, MappingProxyType(state), moment)
    expect(delivery, Delivery, "what `simulate` returns")
    row = _checked_delivery(delivery, len(device.terminals))
    if row["state"].keys() != state.keys():
        raise BadAnswer(
            f"its state has the keys {list(row['state'])}, and must keep those of "
            f"`initial_state`, {list(state)}"
        )
    return row


def checked_state(state: Any) -> dict[str, float]:
    """A device's state as a new dictionary of plain, finite numbers."""
    expect(state, Mapping, "its state")
    checked = {}
    for key, value in state.items():
        expect(key, str, "each key of its state")
        number = _plain(value, (), f"its state's {key!r}")
        checked[key] = int(number) if isinstance(value, int) else number
    return checked


def _checked_delivery(delivery: Delivery, terminals: int) -> Json:
    row = {}
    for key in ("p_mw", "q_mvar", "shunt_mvar"):
        row[key] = _plain(getattr(delivery, key), (terminals,), f"`{key}`")
    for key in ("tap", "curtailed_mw"):
        row[key] = _plain(getattr(delivery, key), (), f"`{key}`")
    row["state"] = checked_state(delivery.state)
    return row


def _plain(value: Any, shape: tuple[int, ...], what: str) -> Any:
    """A finite float, or a list of them. Most values are floats, on which numpy is slow."""
    if type(value) is float and math.isfinite(value):
        return [value] * shape[0] if shape else value
    return numbers(value, shape, what).tolist()


def _as_given(value: Any) -> Any:
    """One number for one terminal, and a tuple that the device cannot change for several."""
    if not isinstance(value, list):
        return value
    return value[0] if len(value) == 1 else tuple(value)
