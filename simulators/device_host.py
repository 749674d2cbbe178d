"""Runs each device's physics on the set-point that reaches it."""

from functools import lru_cache
from typing import Any

from twin.model.clock import Moment, moments_of
from twin.model.grid import Terminal
from twin.model.setpoint import Delivery
from twin.scenario.resolved import Scenario

from .base import Inputs, SteppedSimulator
from .plant.blame import BadAnswer, blamed
from .plant.deliveries import checked_state, row_of, simulated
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
        self._cut_off = lru_cache(64)(self._without_supply)
        self._memory = state or {name: self._at_start(name) for name in scenario.devices}

    def advance(self, step: int, inputs: Inputs) -> Json:
        off, stuck = self._off(step), self._faults.devices("stick", step)
        delivered, memory = {}, {}
        for name, before in self._memory.items():
            setpoint, commands = self._heard(name, step, inputs.get("setpoints", {}).get(name, {}))
            status = "off" if name in off else "stuck" if name in stuck else "ok"
            if status == "off":
                setpoint = {}
                idle = Delivery(tap=before["tap"], state=before["state"])
                row = row_of(idle, len(self._scenario.terminals[name]))
            else:
                if status == "stuck":
                    setpoint = {**before["setpoint"], "step": None}
                moment = self._moment(name, step, inputs)
                allowed = self._allowed(name, step, setpoint)
                with blamed(self._label(name), step):
                    row = self._simulate(name, allowed, before["state"], moment)
            delivered[name] = {**row, "status": status}
            memory[name] = {
                "state": row["state"],
                "tap": row["tap"],
                "setpoint": setpoint,
                "commands": commands,
            }
        self._memory = memory
        return {"delivered": delivered, "state": {"devices": memory}}

    def _moment(self, name: str, step: int, inputs: Inputs) -> Moment:
        moments = self._moments(self._scenario.clock.day_of(step))
        moment, series = (
            moments[step - moments[0].number],
            self._scenario.devices[name].followed_series,
        )
        return moment if series is None else moment._replace(series=inputs["actual"][series])

    def _at_start(self, name: str) -> Json:
        with blamed(self._label(name)):
            state = checked_state(self._scenario.devices[name].initial_state())
            tap = 0.0
            if self._scenario.terminals[name][0].table == "trafo":
                tap = self._simulate(name, {}, state, self._moments(0)[0])["tap"]
        return {"state": state, "tap": tap, "setpoint": {}, "commands": {}}

    def _off(self, step: int) -> set[str]:
        off = self._faults.devices("trip", step)
        for network in self._scenario.networks:
            if opened := self._faults.opened(network, step):
                off |= self._cut_off(network, opened)
        return off

    def _without_supply(self, network: str, opened: tuple[str, ...]) -> set[str]:
        """The devices with a dead terminal. A link stops as a whole, so it always balances."""
        trafos = self._scenario.networks[network].net.trafo
        buses = Feeder(self._scenario.networks[network]).dead_buses(opened)
        dead = {Terminal(network, "bus", bus) for bus in buses} | {
            Terminal(network, "trafo", trafo)
            for trafo, bus in trafos.lv_bus.items()
            if bus in buses or f"trafo:{trafo}" in opened
        }
        return {name for name, own in self._scenario.terminals.items() if dead.intersection(own)}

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
        row = simulated(self._scenario.devices[name], setpoint, state, moment)
        powered = any(any(row[key]) for key in ("p_mw", "q_mvar", "shunt_mvar"))
        if powered and self._scenario.terminals[name][0].table == "trafo":
            raise BadAnswer("it stands on a transformer, so it can give a tap but no power")
        return row

    def _label(self, name: str) -> str:
        return f"The device {name!r} ({type(self._scenario.devices[name]).__name__})"
