"""Writes each control step to the run file, from nothing but that step's record."""

import time
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from twin.errors import RunError
from twin.model.controller import CONTROL_STATUSES
from twin.model.law import Law
from twin.model.tariff import TARIFF_SERIES
from twin.model.view import View
from twin.network.objective import Objective
from twin.runfile import group_name
from twin.runfile.names import DEVICE_STATUSES, state_datasets
from twin.runfile.writer import Writer
from twin.scenario.resolved import Scenario

from .plant.blame import Json

_DELIVERED = ("p_mw", "q_mvar", "curtailed_mw", "cost_per_h", "carbon_t_per_h")


class Recorder:
    """A listener to the loop. It writes a control step's plant steps as one block.

    `view` has the grids as their files give them, from which the objective's weights follow, so
    that these are the same under every scheme.
    """

    def __init__(self, scenario: Scenario, view: View) -> None:
        self._started = time.perf_counter()
        self._scenario = scenario
        self._objective = _objective_of(view)
        names = [*scenario.series, *scenario.networks, *scenario.devices]
        self._group = {name: group_name(name) for name in names}
        self._states = {n: state_datasets(d.initial_state()) for n, d in scenario.devices.items()}

    def write_to(self, writer: Writer) -> None:
        """Take the run file, whose wall time so far is carried on."""
        self._writer = writer
        self._started -= writer.seconds

    def record(self, step: int, record: Json) -> None:
        """Write control step `step`, and then count it as done, with the state that follows it."""
        try:
            self._plant_steps(self._scenario.plant_clock.within(step), record)
            self._decision(step, dict(record["decision"]))
            self._writer.commit(record["state"], time.perf_counter() - self._started)
        except OSError as error:
            reason = error.strerror or error
            raise RunError(
                f"{self._writer.path}: could not write step {step}: {reason}."
            ) from error

    def _plant_steps(self, rows: range, record: Json) -> None:
        actual = record["actual"]
        results = record["results"]
        for name in self._scenario.series:
            levels = {"actual": actual[name], "intraday": [record["intraday"][name]] * len(rows)}
            self._put(f"series/{self._group[name]}", rows.start, levels)
        for name, network in self._scenario.networks.items():
            columns = dict(results["networks"][name])
            for key in TARIFF_SERIES:
                if (series := getattr(network, key)) is not None:
                    columns[key] = actual[series]
            self._put(f"networks/{self._group[name]}", rows.start, columns)
        for name in self._scenario.devices:
            self._device(name, rows, results["devices"][name], record["setpoints"][name])

    def _device(self, name: str, rows: range, delivered: Json, asked: Json) -> None:
        columns = {key: delivered[key] for key in _DELIVERED}
        if asked.get("law"):
            laws = [Law(**law) for law in asked["law"]]
            added = np.array(
                [list(map(Law.at, laws, vm_pu)) for vm_pu in delivered["vm_pu"].tolist()]
            )
            added[np.isnan(delivered["vm_pu"])] = np.nan
            columns |= {"asked_law_p_mw": added[..., 0], "asked_law_q_mvar": added[..., 1]}
        columns["status"] = [DEVICE_STATUSES.index(status) for status in delivered["status"]]
        if self._scenario.terminals[name][0].table != "bus":
            columns["tap"] = delivered["tap"]
        for key, value in self._by_terminal(name, asked).items():
            columns[f"asked_{key}"] = [value] * len(rows)
        for key, dataset in self._states[name].items():
            columns[dataset] = [state[key] for state in delivered["state"]]
        self._put(f"devices/{self._group[name]}", rows.start, columns)

    def _by_terminal(self, name: str, setpoint: Json) -> Json:
        """A set-point whose missing powers are missing at each terminal."""
        nothing = [None] * len(self._scenario.terminals[name])
        powers = {key: setpoint[key] or nothing for key in ("p_mw", "q_mvar")}
        return powers | {"step": setpoint["step"]}

    def _decision(self, step: int, decision: Json) -> None:
        for name, applied in decision.pop("ranges").items():
            self._put(f"control/ranges/{self._group[name]}", step, applied)
        for name, expected in decision.pop("networks").items():
            self._put(f"control/networks/{self._group[name]}", step, expected)
        plan = decision.pop("plan")
        if plan:
            self._plan(plan)
        weights = self._objective.weights(self._scenario.clock.day_of(step))
        decision["cost_weight"] = [weights.cost[name] for name in self._scenario.networks]
        decision["deviation_weight"] = [weights.deviation[name] for name in self._scenario.networks]
        decision["status"] = CONTROL_STATUSES.index(decision["status"])
        self._put("control", step, decision)

    def _plan(self, plan: Json) -> None:
        first = self._scenario.clock.steps_of(plan["day"]).start
        self._put("plans", plan["day"], {key: plan[key] for key in ("seconds", "rounding_gap")})
        self._writer.put("plans/error_span_mw", first, plan["error_span_mw"])
        for name, schedule in plan["schedules"].items():
            columns = _columns([self._by_terminal(name, setpoint) for setpoint in schedule])
            self._put(f"plans/schedules/{self._group[name]}", first, columns)
        for name, ranges in plan["ranges"].items():
            self._put(f"plans/ranges/{self._group[name]}", first, ranges)

    def _put(self, group: str, first_row: int, values: Mapping[str, Any]) -> None:
        for dataset, value in values.items():
            path = f"{group}/{dataset}"
            if self._writer.has(path):  # a run that was begun in format 1 is finished in it
                self._writer.put(path, first_row, value)


@lru_cache(2)
def _objective_of(view: View) -> Objective:
    """Shared, since each copy of a loop has a recorder of its own."""
    return Objective(view)


def _columns(rows: Sequence[Json]) -> Json:
    """Rows that have the same keys, as one list for each key."""
    return {key: [row[key] for row in rows] for key in rows[0]}
