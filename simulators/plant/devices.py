"""The plant's devices: which set-point reaches each one, and what it then delivers."""

import cmath
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

from twin.model.clock import Moment, moments_of
from twin.model.device import Device
from twin.model.law import Law
from twin.model.response import Response
from twin.model.setpoint import Delivery, Setpoint
from twin.scenario.resolved import Scenario

from .blame import BadAnswer, Json, blamed, by_terminal, expect, is_plain, number
from .faults import Faults


class Instruction(NamedTuple):
    """All that one device goes by in one plant step, once the faults have acted."""

    status: str
    """One of ok, stuck and off."""
    setpoint: Setpoint
    moment: Moment


class Devices:
    """A scenario's devices.

    Each one's memory has its `state` and `tap`, its last `setpoint`, and `commands` on their way.
    """

    def __init__(self, scenario: Scenario, faults: Faults) -> None:
        clock = scenario.plant_clock
        self._scenario = scenario
        self._faults = faults
        self._channels = {name: faults.commands(name) for name in scenario.devices}
        self._hold_plant_steps = scenario.plant.hold_steps * clock.substeps
        self._moments_of_day = lru_cache(1)(lambda day: moments_of(clock, day))
        self._followed = {name: one.followed_series for name, one in scenario.devices.items()}
        self._has_own_law = {name: one.has_local_law for name, one in scenario.devices.items()}
        self._on_transformers = {
            n for n, own in scenario.terminals.items() if own[0].table != "bus"
        }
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
        plant_steps: range,
        setpoints: Json,
        series: Mapping[str, Sequence[float]],
        disconnected: Callable[[int], Collection[str]],
        memories: Json,
    ) -> tuple[dict[str, list[Instruction]], Json]:
        """Send `setpoints`, and find what each device goes by in each of some plant steps.

        Their memories of commands afterwards come second.
        """
        memories = {name: dict(memory) for name, memory in memories.items()}
        instructions: dict[str, list[Instruction]] = {name: [] for name in memories}
        sent = {name: decoded(setpoints[name]) for name in memories}
        for offset, plant_step in enumerate(plant_steps):
            off = self._faults.devices("trip", plant_step).union(disconnected(plant_step))
            stuck = self._faults.devices("stick", plant_step)
            link_up = self._faults.link_up(plant_step)
            now = self._moment(plant_step)
            for name, memory in memories.items():
                status = "off" if name in off else "stuck" if name in stuck else "ok"
                received, memory["commands"] = self._received(
                    name, plant_step, setpoints[name], memory
                )
                if status == "stuck":
                    received = memory["setpoint"] | {"step": None, "law": None}
                memory["setpoint"] = received = {} if status == "off" else received
                if name in self._between_networks and not link_up:
                    received = _without_transfer(received)
                setpoint = sent[name] if received is setpoints[name] else decoded(received)
                followed = self._followed[name]
                moment = now if followed is None else Moment(*now[:-1], series[followed][offset])
                instructions[name].append(Instruction(status, setpoint, moment))
        return instructions, memories

    def responds(self, name: str, instructions: Sequence[Instruction]) -> bool:
        """Whether a law moves the device in any of these steps."""
        if name in self._on_transformers:
            return False
        return self._has_own_law[name] or any(one.setpoint.law for one in instructions)

    def responses(
        self, name: str, instructions: Sequence[Instruction], memory: Json
    ) -> Callable[[int, Sequence[float]], list[complex]]:
        """The terminals' MVA in a step and at given voltages, always from the state in `memory`."""
        device = self._scenario.devices[name]
        label = self._label(name)
        state = MappingProxyType(memory["state"])
        with blamed(label, instructions[0].moment.number):
            each = [Response(device, one.setpoint, state, one.moment) for one in instructions]

        def mva(offset: int, vm_pu: Sequence[float]) -> list[complex]:
            if instructions[offset].status == "off":
                return [0j] * len(self._scenario.terminals[name])
            response = each[offset]
            try:
                powers = response.mva(response.at(vm_pu))
                if not cmath.isfinite(sum(powers)):
                    raise BadAnswer(f"its law gives {powers}, which must be finite")
            except Exception:
                with blamed(label, instructions[offset].moment.number):
                    raise
            return powers

        return mva

    def deliver(
        self,
        name: str,
        instructions: Sequence[Instruction],
        memory: Json,
        vm_pu: Sequence[Sequence[float]] | None = None,
    ) -> list[Json]:
        """A device's powers, tap and state after each step. Its laws act if `vm_pu` is given."""
        rows = []
        count = len(self._scenario.terminals[name])
        before = memory
        try:
            for offset, (status, setpoint, moment) in enumerate(instructions):
                if status == "off":
                    idle = Delivery(tap=before["tap"], state=before["state"])
                    before = _checked_delivery(idle, count)
                else:
                    voltages = None if vm_pu is None else vm_pu[offset]
                    before = self._simulate(name, setpoint, before["state"], moment, voltages)
                rows.append(before)
        except (Exception, SystemExit):
            with blamed(self._label(name), instructions[len(rows)].moment.number):
                raise
        return rows

    def _moment(self, plant_step: int) -> Moment:
        moments = self._moments_of_day(self._scenario.plant_clock.day_of(plant_step))
        return moments[plant_step - moments[0].number]

    def _initial_memory(self, name: str) -> Json:
        with blamed(self._label(name)):
            state = checked_state(self._scenario.devices[name].initial_state())
            tap = 0.0
            if name in self._on_transformers:
                tap = self._simulate(name, Setpoint(), state, self._moment(0))["tap"]
        return {"state": state, "tap": tap, "setpoint": {}, "commands": {}}

    def _received(self, name: str, plant_step: int, sent: Json, memory: Json) -> tuple[Json, Json]:
        """The set-point that the device has received, and the commands to keep for later steps."""
        channel = self._channels[name]
        newest, commands = channel.carry(plant_step, sent, memory["commands"])
        if newest is None or channel.silence(plant_step) > self._hold_plant_steps:
            return {}, commands
        return newest, commands

    def _simulate(
        self,
        name: str,
        setpoint: Setpoint,
        state: Json,
        moment: Moment,
        vm_pu: Sequence[float] | None = None,
    ) -> Json:
        row = simulated(self._scenario.devices[name], setpoint, state, moment, vm_pu)
        if name in self._on_transformers and any(row["p_mw"] + row["q_mvar"] + row["shunt_mvar"]):
            raise BadAnswer("it stands on a transformer, so it can give a tap but no power")
        return row

    def _label(self, name: str) -> str:
        return f"The device {name!r} ({type(self._scenario.devices[name]).__name__})"


def decoded(setpoint: Json) -> Setpoint:
    """A set-point from the JSON-safe form in which it travels."""
    laws = setpoint.get("law")
    return Setpoint(
        _as_given(setpoint.get("p_mw")),
        _as_given(setpoint.get("q_mvar")),
        setpoint.get("step"),
        tuple(Law(**law) for law in laws) if laws else None,
    )


def _without_transfer(setpoint: Json) -> Json:
    laws = [law | {"p_mw": []} for law in setpoint.get("law") or ()]
    return setpoint | {"p_mw": None, "law": laws}


def simulated(
    device: Device,
    asked: Setpoint,
    state: Json,
    moment: Moment,
    vm_pu: Sequence[float] | None = None,
) -> Json:
    """One step of a device's physics, checked and turned into JSON-safe values."""
    if vm_pu is None:
        delivery = device.simulate(asked, MappingProxyType(state), moment)
    else:
        delivery = Response(device, asked, MappingProxyType(state), moment).at(vm_pu)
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
    if type(state) is dict:
        for key, value in state.items():
            if type(key) is not str or not is_plain(value):
                break
        else:
            return dict(state)
    expect(state, Mapping, "its state")
    checked = {}
    for key, value in state.items():
        expect(key, str, "each key of its state")
        given = number(value, f"its state's {key!r}")
        checked[key] = int(given) if isinstance(value, int) else given
    return checked


def _checked_delivery(delivery: Delivery, terminals: int) -> Json:
    return {
        "p_mw": by_terminal(delivery.p_mw, terminals, "`p_mw`"),
        "q_mvar": by_terminal(delivery.q_mvar, terminals, "`q_mvar`"),
        "shunt_mvar": by_terminal(delivery.shunt_mvar, terminals, "`shunt_mvar`"),
        "tap": number(delivery.tap, "`tap`"),
        "curtailed_mw": number(delivery.curtailed_mw, "`curtailed_mw`"),
        "cost_per_h": number(delivery.cost_per_h, "`cost_per_h`"),
        "carbon_t_per_h": number(delivery.carbon_t_per_h, "`carbon_t_per_h`"),
        "state": checked_state(delivery.state),
    }


def _as_given(value: Any) -> Any:
    """One number for one terminal, and a tuple that the device cannot change for several."""
    if not isinstance(value, list):
        return value
    return value[0] if len(value) == 1 else tuple(value)
