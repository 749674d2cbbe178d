"""Runs each device's physics on the set-point that reaches it."""

from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any

from twin.device import Delivery, Moment, Setpoint, moments_of
from twin.scenario.resolved import Scenario

from .base import Inputs, SteppedSimulator
from .plant.blame import BadAnswer, blamed, expect, numbers
from .plant.faults import Faults
from .plant.feeder import Feeder

Json = dict[str, Any]


class DeviceHost(SteppedSimulator):
    """Takes `setpoints` and `actual` series values, and gives what each device `delivered`."""

    model = "Devices"
    parameters = ("scenario", "state")
    attributes = ("setpoints", "actual", "delivered", "state")

    def set_up(self, scenario: Scenario, state: Json | None = None) -> None:
        self._scenario, self._faults = scenario, Faults(scenario)
        self._channels = {name: self._faults.commands(name) for name in scenario.devices}
        self._moments = lru_cache(1)(lambda day: moments_of(scenario.clock, day))
        self._feeders = {name: Feeder(network) for name, network in scenario.networks.items()}
        self._dead = lru_cache(64)(
            lambda network, opened: self._feeders[network].dead_buses(opened)
        )
        self._memory = state or {name: self._at_start(name) for name in scenario.devices}

    def advance(self, step: int, inputs: Inputs) -> Json:
        moments = self._moments(self._scenario.clock.day_of(step))
        moment, off = moments[step - moments[0].number], self._off(step)
        stuck = self._faults.devices("stick", step)
        delivered, memory = {}, {}
        for name, device in self._scenario.devices.items():
            before = self._memory[name]
            setpoint, commands = self._heard(name, step, inputs.get("setpoints", {}).get(name, {}))
            status = "off" if name in off else "stuck" if name in stuck else "ok"
            if status == "off":
                setpoint, row = (
                    {},
                    self._row(name, Delivery(tap=before["tap"], state=before["state"])),
                )
            else:
                if status == "stuck":
                    setpoint = {**before["setpoint"], "step": None}
                followed = device.followed_series
                now = (
                    moment
                    if followed is None
                    else moment._replace(series=inputs["actual"][followed])
                )
                with blamed(self._label(name), step):
                    row = self._simulate(
                        name, self._allowed(name, step, setpoint), before["state"], now
                    )
            delivered[name] = {**row, "status": status}
            memory[name] = {
                "state": row["state"],
                "tap": row["tap"],
                "setpoint": setpoint,
                "commands": commands,
            }
        self._memory = memory
        return {"delivered": delivered, "state": {"devices": memory}}

    def _at_start(self, name: str) -> Json:
        with blamed(self._label(name)):
            state = _checked_state(self._scenario.devices[name].initial_state())
            tap = 0.0
            if self._scenario.terminals[name][0].table == "trafo":
                tap = self._simulate(name, {}, state, self._moments(0)[0])["tap"]
        return {"state": state, "tap": tap, "setpoint": {}, "commands": {}}

    def _off(self, step: int) -> set[str]:
        """The devices that have tripped, or that have a terminal on a bus with no supply."""
        dead = {name: self._dead(name, self._faults.opened(name, step)) for name in self._feeders}
        return self._faults.devices("trip", step) | {
            name
            for name, terminals in self._scenario.terminals.items()
            if any(t.table == "bus" and t.index in dead[t.network] for t in terminals)
        }

    def _heard(self, name: str, step: int, sent: Json) -> tuple[Json, Json]:
        """The set-point that the device goes by, and the commands to keep for later steps."""
        channel = self._channels[name]
        newest, kept = channel.carry(step, sent, self._memory[name]["commands"])
        holds = newest is not None and channel.silence(step) <= self._scenario.plant.hold_steps
        return newest if holds else {}, kept

    def _allowed(self, name: str, step: int, setpoint: Json) -> Json:
        networks = {terminal.network for terminal in self._scenario.terminals[name]}
        if len(networks) > 1 and not self._faults.link_up(step):
            return {**setpoint, "p_mw": None}
        return setpoint

    def _simulate(self, name: str, setpoint: Json, state: Json, moment: Moment) -> Json:
        asked = Setpoint(*(_as_given(setpoint.get(key)) for key in ("p_mw", "q_mvar", "step")))
        delivery = self._scenario.devices[name].simulate(asked, MappingProxyType(state), moment)
        expect(delivery, Delivery, "what `simulate` returns")
        row = self._row(name, delivery)
        if row["state"].keys() != state.keys():
            raise BadAnswer(
                f"its state has the keys {list(row['state'])}, and must keep those of "
                f"`initial_state`, {list(state)}"
            )
        return row

    def _row(self, name: str, delivery: Delivery) -> Json:
        each = (len(self._scenario.terminals[name]),)
        shapes = {"p_mw": each, "q_mvar": each, "shunt_mvar": each, "tap": (), "curtailed_mw": ()}
        row = {k: numbers(getattr(delivery, k), s, f"`{k}`").tolist() for k, s in shapes.items()}
        powered = any(any(row[key]) for key in ("p_mw", "q_mvar", "shunt_mvar"))
        if powered and self._scenario.terminals[name][0].table == "trafo":
            raise BadAnswer("it stands on a transformer, so it can give a tap but no power")
        return {**row, "state": _checked_state(delivery.state)}

    def _label(self, name: str) -> str:
        return f"The device {name!r} ({type(self._scenario.devices[name]).__name__})"


def _as_given(value: Any) -> Any:
    """One number for one terminal, and a tuple that the device cannot change for several."""
    if not isinstance(value, list):
        return value
    return value[0] if len(value) == 1 else tuple(value)


def _checked_state(state: Any) -> dict[str, float]:
    expect(state, Mapping, "its state")
    checked = {}
    for key, value in state.items():
        expect(key, str, "each key of its state")
        number = float(numbers(value, (), f"its state's {key!r}"))
        checked[key] = int(number) if isinstance(value, int) else number
    return checked
