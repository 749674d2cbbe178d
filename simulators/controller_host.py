"""Runs the controller on what it may know. All that goes in or out is JSON-safe."""

import json
import math
import time
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from twin.model.controller import (
    Controller,
    DeviceReading,
    Measurement,
    NetworkReading,
    Observation,
)
from twin.model.forecast import Array, read_only
from twin.model.setpoint import State
from twin.model.view import View
from twin.model.voltage_quality import mean_of_phases
from twin.runfile.topology import branch_names

from .decisions import DecisionEncoder
from .plant.blame import BadAnswer, Json, blamed


class Observer:
    """Turns the forecasts and the meters' message into a controller's `Observation`."""

    def __init__(self, view: View, first_states: Mapping[str, State] | None = None) -> None:
        self._view = view
        self._first_states = first_states or {}
        self._substeps = view.clock.step_minutes // view.plant_step_minutes
        self._buses = {name: n.net.bus.index.tolist() for name, n in view.networks.items()}
        self._controls = {name: n.own_controls() for name, n in view.networks.items()}
        self._branches = {name: branch_names(n.net) for name, n in view.networks.items()}

    def observation(self, step: int, inputs: Json) -> Observation:
        """`inputs` has `intraday`, `measurement`, and `foresight` if the controller gets any."""
        message = inputs["measurement"]
        newest = message.get("newest") or {}
        latest = self._measurement(newest) if newest else self._before_any_measurement()
        earlier = [self._measurement(one) for one in message.get("earlier", ())]
        intraday = {name: inputs["intraday"][name] for name in self._view.forecasts}
        return Observation(
            step=step,
            day=self._view.clock.day_of(step),
            time=self._view.clock.local(step),
            intraday=MappingProxyType(intraday),
            devices=latest.devices,
            networks=latest.networks,
            age=self.age(step, message),
            link_up=newest.get("link_up", True),
            foresight=_arrays(inputs.get("foresight")),
            recent=(*earlier, latest) if message.get("fresh") else (),
            peak_import_mw=self._peaks(step, newest.get("peaks")),
        )

    def _peaks(self, step: int, read: Json | None) -> Mapping[str, float]:
        clock = self._view.clock
        if read and read["month"] == clock.month_of(clock.day_of(step)):
            return MappingProxyType(read["mw"])
        return MappingProxyType(dict.fromkeys(self._view.networks, 0.0))

    def age(self, step: int, message: Json) -> int:
        """The newest reading's age in control steps: 1 only if it is the last plant step's."""
        measured = (message.get("newest") or {}).get("step", -1)
        return step + 1 - (measured + 1) // self._substeps

    def _measurement(self, measured: Json) -> Measurement:
        devices = {name: _device(measured["devices"][name]) for name in self._view.devices}
        networks = {name: self._network(name, row) for name, row in measured["networks"].items()}
        # The readings that a run file of format 1 has saved hold no series.
        series = measured.get("series") or dict.fromkeys(self._view.forecasts, math.nan)
        return Measurement(
            measured["step"],
            MappingProxyType(devices),
            MappingProxyType(networks),
            MappingProxyType(series),
        )

    def _before_any_measurement(self) -> Measurement:
        devices = {}
        for name, device in self._view.devices.items():
            idle = (0.0,) * len(self._view.terminals[name])
            state = MappingProxyType(dict(self._first_states.get(name) or device.initial_state()))
            devices[name] = DeviceReading(idle, idle, state)
        nothing: Mapping[str, Any] = MappingProxyType({})
        return Measurement(-1, MappingProxyType(devices), nothing, nothing)

    def _network(self, name: str, row: Json) -> NetworkReading:
        vm_pu = row["vm_pu"]
        by_phase = {}
        if self._view.networks[name].phases == 3:
            phases = zip(vm_pu[0::3], vm_pu[1::3], vm_pu[2::3], strict=True)
            by_phase = dict(zip(self._buses[name], phases, strict=True))
            vm_pu = mean_of_phases(np.reshape(vm_pu, (1, -1, 3)))[0].tolist()
        return NetworkReading(
            MappingProxyType(dict(zip(self._buses[name], vm_pu, strict=True))),
            MappingProxyType(dict(zip(self._branches[name], row["loading_percent"], strict=True))),
            row["import_mw"],
            row["import_mvar"],
            tuple(row["opened"]),
            MappingProxyType(by_phase),
            MappingProxyType(dict(zip(self._controls[name], row.get("position", ()), strict=True))),
        )


class ControllerHost:
    """Holds one controller, times it, checks its answers, and names it when it fails."""

    def __init__(self, view: View, controller: type[Controller], state: str | None = None) -> None:
        self._observer = Observer(view)
        self._encoder = DecisionEncoder(view, controller.plans_ranges)
        self._label = f"The controller {view.control.scheme!r} ({controller.__name__})"
        with blamed(self._label):
            self._controller = controller(view)
            if state is not None:
                self._controller.restore_state(json.loads(state))

    def decide(self, step: int, inputs: Json) -> Json:
        """One control step's `setpoints`, the rest of its `decision`, and the `state` to save."""
        observation = self._observer.observation(step, inputs)
        with blamed(self._label, step):
            started = time.perf_counter()
            decision = self._controller.decide(observation)
            seconds = time.perf_counter() - started
            command = self._encoder.encode(decision, step, observation.age, seconds)
            state = _as_text(self._controller.save_state())
        return command | {"state": {"controller": state}}


def _device(row: Json) -> DeviceReading:
    state = MappingProxyType(row["state"])
    return DeviceReading(tuple(row["p_mw"]), tuple(row["q_mvar"]), state, row["status"])


def _arrays(lists: Json | None) -> Mapping[str, Array] | None:
    if lists is None:
        return None
    return MappingProxyType({name: read_only(values) for name, values in lists.items()})


def _as_text(state: Any) -> str:
    try:
        return json.dumps(state, separators=(",", ":"))
    except (TypeError, ValueError) as error:
        raise BadAnswer(f"`save_state` must return JSON-safe values: {error}") from None
