"""A controller's answer, checked and turned into JSON-safe values."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from twin.model.controller import CONTROL_STATUSES, Decision, Learned, OperatingRange, Plan
from twin.model.device import StorageDevice
from twin.model.law import Law
from twin.model.setpoint import Setpoint
from twin.model.view import View

from .plant.blame import BadAnswer, Json, by_terminal, expect, number, numbers

_LEFT_ALONE = Setpoint()


class DecisionEncoder:
    """Checks each `Decision` against the scenario, and raises `BadAnswer` where it does not fit."""

    def __init__(self, view: View, plans_ranges: bool) -> None:
        self._clock = view.clock
        self._networks = list(view.networks)
        self._buses = {name: one.net.bus.index.tolist() for name, one in view.networks.items()}
        self._bins = view.control.bins if plans_ranges else None
        self._terminals = {name: len(terminals) for name, terminals in view.terminals.items()}
        self._ranged = [
            name
            for name, device in view.devices.items()
            if isinstance(device, StorageDevice) or device.has_dc_link
        ]

    def encode(self, decision: Decision, step: int, age: int, seconds: float = 0.0) -> Json:
        """The `setpoints` for the plant, and the rest of the `decision` for the record.

        `age` is that of the readings behind it, and `seconds` is how long it took.
        """
        setpoints = self._setpoints(decision)
        report = self._report(decision, step)
        planning_s = decision.plan.seconds if decision.plan else 0.0
        report["solve_s"] = max(seconds - planning_s, 0.0)
        report["measurement_age"] = age
        return {"setpoints": setpoints, "decision": report}

    def _setpoints(self, decision: Decision) -> Json:
        """One for every device, with None for what is left to the device."""
        expect(decision, Decision, "what `decide` returns")
        _check_names(decision.setpoints, self._terminals, "`setpoints`", "device")
        return {
            name: self._setpoint(name, decision.setpoints.get(name, _LEFT_ALONE))
            for name in self._terminals
        }

    def _report(self, decision: Decision, step: int) -> Json:
        """All of a decision but its set-points."""
        if decision.status not in CONTROL_STATUSES:
            raise BadAnswer(f"`status` is {decision.status!r}, not one of {CONTROL_STATUSES}")
        predicted = decision.predicted_import_mw
        excess = decision.range_excess
        _check_names(predicted, self._networks, "`predicted_import_mw`", "network")
        _check_names(excess, self._ranged, "`range_excess`", "storage device or link")
        applied = self._ranges(decision.ranges, ())
        return {
            "status": decision.status,
            "note": str(decision.note),
            "iterations": int(number(decision.iterations, "`iterations`")),
            "error_outside": bool(decision.error_outside),
            **{
                key: _number(getattr(decision, key), key)
                for key in ("primal_residual_mw", "dual_residual_mw", "error_mw")
            },
            "predicted_import_mw": [
                _number(predicted.get(name), "predicted_import_mw") for name in self._networks
            ],
            "ranges": {
                name: applied.get(name, dict.fromkeys(["low", "high"], self._nothing(name)))
                | {"excess": _number(excess.get(name), "range_excess")}
                for name in self._ranged
            },
            "networks": self._beliefs(decision),
            "plan": None if decision.plan is None else self._plan(decision.plan, step),
        }

    def _beliefs(self, decision: Decision) -> Json:
        """By network: the voltages that the controller expects, and what it has learned."""
        _check_names(decision.predicted_vm_pu, self._networks, "`predicted_vm_pu`", "network")
        _check_names(decision.learned, self._networks, "`learned`", "network")
        beliefs: Json = {name: {} for name in {**decision.predicted_vm_pu, **decision.learned}}
        for name, by_bus in decision.predicted_vm_pu.items():
            expect(by_bus, Mapping, f"`predicted_vm_pu` of {name!r}")
            buses = self._buses[name]
            vm_pu = [by_bus.get(bus, np.nan) for bus in buses]
            checked = numbers(vm_pu, (len(buses),), "`predicted_vm_pu`", finite=False)
            beliefs[name]["predicted_vm_pu"] = checked.tolist()
        for name, learned in decision.learned.items():
            expect(learned, Learned, f"`learned` of {name!r}")
            beliefs[name] |= {
                "impedance_factor": _number(learned.impedance_factor, "impedance_factor"),
                "residual_pu": _number(learned.residual_pu, "residual_pu"),
                "suspect": [bus in learned.suspect_buses for bus in self._buses[name]],
            }
        return beliefs

    def _nothing(self, name: str) -> list[None]:
        return [None] * self._terminals[name]

    def _setpoint(self, name: str, setpoint: Setpoint) -> Json:
        expect(setpoint, Setpoint, f"the set-point of {name!r}")
        encoded: Json = dict.fromkeys(("p_mw", "q_mvar", "step"))
        for key, value in (("p_mw", setpoint.p_mw), ("q_mvar", setpoint.q_mvar)):
            if value is not None:
                encoded[key] = by_terminal(value, self._terminals[name], f"`{key}` of {name!r}")
        if setpoint.step is not None:
            encoded["step"] = round(number(setpoint.step, f"`step` of {name!r}"))
        if setpoint.law is not None:
            encoded["law"] = self._laws(name, setpoint.law)
        return encoded

    def _laws(self, name: str, given: Law | Sequence[Law]) -> list[Json]:
        """One for each terminal."""
        count = self._terminals[name]
        laws = given if isinstance(given, list | tuple) else [given] * count
        if len(laws) != count:
            raise BadAnswer(f"`law` of {name!r} has {len(laws)} laws for {count} terminal(s)")
        for law in laws:
            expect(law, Law, f"`law` of {name!r}")
        return [
            {key: [list(point) for point in getattr(law, key)] for key in ("p_mw", "q_mvar")}
            for law in laws
        ]

    def _ranges(self, ranges: Mapping[str, OperatingRange], leading: tuple[int, ...]) -> Json:
        _check_names(ranges, self._ranged, "`ranges`", "storage device or link")
        encoded = {}
        for name, one in ranges.items():
            what = f"the range of {name!r}"
            expect(one, OperatingRange, what)
            shape = (*leading, self._terminals[name])
            encoded[name] = {
                "low": numbers(one.low, shape, what, finite=False).tolist(),
                "high": numbers(one.high, shape, what, finite=False).tolist(),
            }
        return encoded

    def _plan(self, plan: Plan, step: int) -> Json:
        expect(plan, Plan, "`plan`")
        _check_names(plan.schedules, self._terminals, "the plan", "device")
        day = self._clock.day_of(step)
        steps = len(self._clock.steps_of(day))
        if plan.ranges and self._bins is None:
            raise BadAnswer("its plan has ranges, so its class must set `plans_ranges = True`")
        for name, schedule in plan.schedules.items():
            if len(schedule) != steps:
                raise BadAnswer(f"the schedule of {name!r} has {len(schedule)} steps of {steps}")
        span = np.full(steps, np.nan) if plan.error_span_mw is None else plan.error_span_mw
        return {
            "day": day,
            "seconds": float(numbers(plan.seconds, (), "the plan's `seconds`")),
            "rounding_gap": _number(plan.rounding_gap, "rounding_gap"),
            "error_span_mw": numbers(span, (steps, 2), "`error_span_mw`", finite=False).tolist(),
            "schedules": {
                name: [self._setpoint(name, setpoint) for setpoint in schedule]
                for name, schedule in plan.schedules.items()
            },
            "ranges": self._ranges(plan.ranges, (steps, self._bins or 0)),
        }


def _number(value: Any, key: str) -> float | None:
    return None if value is None else number(value, f"`{key}`", finite=False)


def _check_names(given: Any, known: Collection[str], what: str, kind: str) -> None:
    expect(given, Mapping, what)
    unknown = [name for name in given if name not in known]
    if unknown:
        raise BadAnswer(
            f"{what} names {unknown[0]!r}, which is no {kind} here. "
            f"There are: {', '.join(known) or 'none'}"
        )
