"""Writes each step to the run file, from nothing but its inputs."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from twin.errors import RunError
from twin.runfile import group_name
from twin.runfile.names import CONTROL_STATUSES, DEVICE_STATUSES, state_datasets
from twin.runfile.writer import Writer
from twin.scenario.resolved import Scenario

from .base import Inputs, SteppedSimulator


class Recorder(SteppedSimulator):
    model = "Recorder"
    parameters = ("scenario", "writer", "after_step")
    attributes = ("actual", "intraday", "setpoints", "decision", "networks", "devices", "state")

    def set_up(
        self, scenario: Scenario, writer: Callable[[], Writer], after_step: Callable[[], None]
    ) -> None:
        """`writer` is called once all simulators are set up, so bad input leaves no file."""
        self._scenario, self._open, self._after_step = scenario, writer, after_step
        self._started = time.perf_counter()
        names = [*scenario.series, *scenario.networks, *scenario.devices]
        self._group = {name: group_name(name) for name in names}
        self._states = {n: state_datasets(d.initial_state()) for n, d in scenario.devices.items()}

    def setup_done(self) -> None:
        self._writer = self._open()
        self._started -= self._writer.seconds

    def advance(self, step: int, inputs: Inputs) -> dict[str, Any]:
        try:
            self._record(step, inputs)
            self._writer.commit(inputs["state"], time.perf_counter() - self._started)
        except OSError as error:
            reason = error.strerror or error
            raise RunError(
                f"{self._writer.path}: could not write step {step}: {reason}."
            ) from error
        self._after_step()
        return {}

    def _record(self, step: int, inputs: Inputs) -> None:
        actual = inputs["actual"]
        for name in self._scenario.series:
            levels = {"actual": actual[name], "intraday": inputs["intraday"][name]}
            self._put(f"series/{self._group[name]}", step, levels)
        for name, network in self._scenario.networks.items():
            prices = {"price": actual[network.price], "export_price": actual[network.export_price]}
            self._put(f"networks/{self._group[name]}", step, inputs["networks"][name] | prices)
        for name, row in inputs["devices"].items():
            self._device(name, step, row, inputs["setpoints"][name])
        self._decision(step, dict(inputs["decision"]))

    def _put(self, group: str, row: int, values: Mapping[str, Any]) -> None:
        for dataset, value in values.items():
            self._writer.put(f"{group}/{dataset}", row, value)

    def _device(self, name: str, step: int, row: Mapping[str, Any], asked: Any) -> None:
        values = {key: row[key] for key in ("p_mw", "q_mvar", "curtailed_mw")}
        values["status"] = DEVICE_STATUSES.index(row["status"])
        if self._scenario.terminals[name][0].table == "trafo":
            values["tap"] = row["tap"]
        values |= {f"asked_{key}": value for key, value in self._filled(name, asked).items()}
        values |= {dataset: row["state"][key] for key, dataset in self._states[name].items()}
        self._put(f"devices/{self._group[name]}", step, values)

    def _filled(self, name: str, setpoint: Mapping[str, Any]) -> dict[str, Any]:
        """A set-point whose missing powers are missing at each terminal."""
        nothing = [None] * len(self._scenario.terminals[name])
        return {**setpoint, **{key: setpoint[key] or nothing for key in ("p_mw", "q_mvar")}}

    def _decision(self, step: int, decision: dict[str, Any]) -> None:
        for name, applied in decision.pop("ranges").items():
            self._put(f"control/ranges/{self._group[name]}", step, applied)
        if plan := decision.pop("plan"):
            self._plan(plan)
        self._put(
            "control", step, decision | {"status": CONTROL_STATUSES.index(decision["status"])}
        )

    def _plan(self, plan: Mapping[str, Any]) -> None:
        first = self._scenario.clock.steps_of(plan["day"]).start
        self._put("plans", plan["day"], {key: plan[key] for key in ("seconds", "rounding_gap")})
        self._writer.put("plans/error_span_mw", first, plan["error_span_mw"])
        for name, schedule in plan["schedules"].items():
            for step, setpoint in enumerate(schedule, first):
                self._put(
                    f"plans/schedules/{self._group[name]}", step, self._filled(name, setpoint)
                )
        for name, ranges in plan["ranges"].items():
            self._put(f"plans/ranges/{self._group[name]}", first, ranges)
