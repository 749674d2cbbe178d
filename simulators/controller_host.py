"""Runs the controller on what it may know. All that goes in or out is JSON-safe."""

import json
import time
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any

import numpy as np

from twin.model.controller import Controller, DeviceReading, NetworkReading, Observation
from twin.model.forecast import Array
from twin.model.view import View
from twin.network.objective import Objective
from twin.runfile.topology import branch_names

from .base import Inputs, SteppedSimulator
from .plant.blame import BadAnswer, blamed
from .plant.decisions import DecisionEncoder


class ControllerHost(SteppedSimulator):
    """Takes `intraday` forecasts and a `measurement`, and gives `setpoints` and the `decision`."""

    model = "Controller"
    parameters = ("view", "controller", "state")
    attributes = ("intraday", "foresight", "measurement", "setpoints", "decision", "state")

    def set_up(self, view: View, controller: type[Controller], state: str | None = None) -> None:
        self._view, self._encoder = view, DecisionEncoder(view, controller.plans_ranges)
        self._label = f"The controller {view.control.scheme!r} ({controller.__name__})"
        self._weights = lru_cache(1)(Objective(view).weights)
        self._buses = {name: n.net.bus.index.tolist() for name, n in view.networks.items()}
        self._branches = {name: branch_names(n.net) for name, n in view.networks.items()}
        with blamed(self._label):
            self._controller = controller(view)
            if state is not None:
                self._controller.restore_state(json.loads(state))

    def advance(self, step: int, inputs: Inputs) -> dict[str, Any]:
        observation = self._observation(step, inputs)
        weights = self._weights(observation.day)
        with blamed(self._label, step):
            started = time.perf_counter()
            decision = self._controller.decide(observation)
            seconds = time.perf_counter() - started
            setpoints = self._encoder.setpoints(decision)
            report = self._encoder.report(decision, step)
            state = _as_text(self._controller.save_state())
        report |= {
            "solve_s": max(seconds - (decision.plan.seconds if decision.plan else 0), 0.0),
            "measurement_age": observation.age,
            "cost_weight": [float(weights.cost[name]) for name in self._buses],
            "deviation_weight": [float(weights.deviation[name]) for name in self._buses],
        }
        return {"setpoints": setpoints, "decision": report, "state": {"controller": state}}

    def _observation(self, step: int, inputs: Inputs) -> Observation:
        measured, clock = inputs["measurement"], self._view.clock
        foresight = {name: _frozen(values) for name, values in inputs.get("foresight", {}).items()}
        networks = measured.get("networks", {})
        return Observation(
            step=step,
            day=clock.day_of(step),
            time=clock.local(step),
            intraday=MappingProxyType({n: inputs["intraday"][n] for n in self._view.forecasts}),
            devices=MappingProxyType({n: self._device(n, measured) for n in self._view.devices}),
            networks=MappingProxyType({n: self._network(n, row) for n, row in networks.items()}),
            age=step - measured.get("step", -1),
            link_up=measured.get("link_up", True),
            foresight=MappingProxyType(foresight) if "foresight" in inputs else None,
        )

    def _device(self, name: str, measured: Mapping[str, Any]) -> DeviceReading:
        if not measured:
            idle = (0.0,) * len(self._view.terminals[name])
            state = dict(self._view.devices[name].initial_state())
            return DeviceReading(idle, idle, MappingProxyType(state))
        row = measured["devices"][name]
        return DeviceReading(
            tuple(row["p_mw"]), tuple(row["q_mvar"]), MappingProxyType(row["state"]), row["status"]
        )

    def _network(self, name: str, row: Mapping[str, Any]) -> NetworkReading:
        return NetworkReading(
            MappingProxyType(dict(zip(self._buses[name], row["vm_pu"], strict=True))),
            MappingProxyType(dict(zip(self._branches[name], row["loading_percent"], strict=True))),
            row["import_mw"],
            row["import_mvar"],
            tuple(row["opened"]),
        )


def _frozen(values: list[float]) -> Array:
    array = np.array(values)
    array.flags.writeable = False
    return array


def _as_text(state: Any) -> str:
    try:
        return json.dumps(state, separators=(",", ":"))
    except (TypeError, ValueError) as error:
        raise BadAnswer(f"`save_state` must return JSON-safe values: {error}") from None
