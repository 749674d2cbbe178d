"""The plant's physics: in each plant step, the devices and the power flow find a steady state."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from twin.network.conversion import Array, Complex, Index, Mask
from twin.network.steady_state import steady_state
from twin.scenario.resolved import Scenario

from .blame import Json
from .devices import Devices, Instruction
from .faults import Faults
from .feeder import Layout, Loading
from .grid import Grid

_SAME_VOLTAGE_PU = 1e-6
_MOST_CONTROL_ROUNDS = 8
_LOGGED = ("tap", "curtailed_mw", "cost_per_h", "carbon_t_per_h")


class _Stretch(NamedTuple):
    """Consecutive plant steps, with what is known of them before any flow is solved."""

    steps: range
    series: Mapping[str, Array]
    instructions: Mapping[str, Sequence[Instruction]]
    delivered: Mapping[str, Sequence[Json]]
    """For the devices that no law moves."""
    layouts: Sequence[Mapping[str, Layout]]

    def cut(self, part: slice) -> "_Stretch":
        return _Stretch(
            self.steps[part],
            {name: values[part] for name, values in self.series.items()},
            {name: steps[part] for name, steps in self.instructions.items()},
            {name: steps[part] for name, steps in self.delivered.items()},
            self.layouts[part],
        )

    def by_layout(self) -> Iterator["_Stretch"]:
        layouts = self.layouts
        starts = [k for k in range(len(layouts)) if k == 0 or layouts[k] != layouts[k - 1]]
        for start, stop in zip(starts, [*starts[1:], len(layouts)], strict=True):
            yield self if len(starts) == 1 else self.cut(slice(start, stop))


class Plant:
    """The devices and grids of a scenario, under its faults.

    Its state has the memory of each of its `devices`, and the own controls of its `grids`.
    """

    def __init__(self, scenario: Scenario, like: "Plant | None" = None) -> None:
        """`like` is a plant with the same grids, whose matrices need not be built again."""
        faults = Faults(scenario)
        self._clock = scenario.plant_clock
        self._grid: Grid = Grid(scenario, faults, like._grid if like else None)
        self._devices = Devices(scenario, faults)

    def initial_state(self) -> Json:
        """The state at the start of a run."""
        return {"devices": self._devices.initial_state(), "grids": {}}

    def advance(self, step: int, setpoints: Json, actual: Json, state: Json) -> tuple[Json, Json]:
        """Carry out the plant steps of control step `step`, through which `setpoints` hold.

        `actual` has each series' value in each of them. The results have the columns of each of the
        `networks` and `devices`, with a row for each plant step. The next state comes second.
        """
        steps = self._clock.within(step)
        instructions, memories = self._devices.instructions(
            steps, setpoints, actual, self._grid.disconnected_devices, state["devices"]
        )
        delivered = {
            name: self._devices.deliver(name, own, memories[name])
            for name, own in instructions.items()
            if not self._devices.responds(name, own)
        }
        layouts = [
            self._grid.layouts(step, {name: rows[k]["tap"] for name, rows in delivered.items()})
            for k, step in enumerate(steps)
        ]
        series = {name: np.array(values) for name, values in actual.items()}
        state = {"devices": memories, "grids": state.get("grids") or {}}
        parts = []
        for stretch in _Stretch(steps, series, instructions, delivered, layouts).by_layout():
            solved, state = self._solved(stretch, state)
            parts += solved
        return _joined(parts), state

    def _solved(self, stretch: _Stretch, state: Json) -> tuple[list[Json], Json]:
        """All steps at once, unless a store or a regulator changes what a later one's laws meet."""
        grids = state["grids"]
        for _ in range(_MOST_CONTROL_ROUNDS):
            results, after, held = self._attempt(stretch, state["devices"], grids)
            if held:
                return [results], after
            if len(stretch.steps) > 1:
                break
            grids = after["grids"]
        if len(stretch.steps) == 1:
            for columns in results["networks"].values():
                columns["settled"] = np.zeros(1, dtype=bool)
            return [results], after
        parts = []
        for k in range(len(stretch.steps)):
            solved, state = self._solved(stretch.cut(slice(k, k + 1)), state)
            parts += solved
        return parts, state

    def _attempt(self, stretch: _Stretch, memories: Json, grids: Json) -> tuple[Json, Json, bool]:
        """The results, the state after them, and whether the laws held at the
        voltages that came."""
        places = self._grid.places
        delivered = dict(stretch.delivered)
        responding = [name for name in memories if name not in delivered]
        own = [k for name in responding for k in places[name]]
        settled = np.ones(len(stretch.steps), dtype=bool)
        if responding:
            law_vm_pu, settled = self._steady_state(stretch, responding, memories, grids)
            for name in responding:
                voltages = law_vm_pu[:, places[name]].tolist()
                instructions = stretch.instructions[name]
                delivered[name] = self._devices.deliver(
                    name, instructions, memories[name], voltages
                )
        mva, shunt_mvar = self._powers(stretch, delivered)
        solved, vm_pu = self._grid.solve(self._loadings(stretch, mva, shunt_mvar), grids)
        held = not own or not (abs(vm_pu - law_vm_pu)[settled][:, own] > _SAME_VOLTAGE_PU).any()
        p_mw = mva.real
        q_mvar = mva.imag
        if np.count_nonzero(shunt_mvar):
            q_mvar = q_mvar + shunt_mvar * np.where(np.isnan(vm_pu), 1.0, vm_pu**2)
        devices: Json = {}
        for name, span in self._grid.spans.items():
            devices[name] = {key: [] for key in (*_LOGGED, "state")}
            for row in delivered[name]:
                for key, column in devices[name].items():
                    column.append(row[key])
            devices[name] |= {
                "p_mw": p_mw[:, span],
                "q_mvar": q_mvar[:, span],
                "vm_pu": vm_pu[:, span],
                "status": [one.status for one in stretch.instructions[name]],
            }
        networks = {
            name: one.columns | {"settled": settled & one.columns.get("settled", True)}
            for name, one in solved.items()
        }
        after = {
            "devices": {
                name: memory
                | {"state": devices[name]["state"][-1], "tap": devices[name]["tap"][-1]}
                for name, memory in memories.items()
            },
            "grids": {name: one.state for name, one in solved.items() if one.state is not None},
        }
        return {"networks": networks, "devices": devices}, after, held

    def _steady_state(
        self, stretch: _Stretch, responding: list[str], memories: Json, grids: Json
    ) -> tuple[Array, Mask]:
        """The (step, terminal) voltages at which laws and flows agree, and where there are any."""
        places = self._grid.places
        unmoved = {
            name: self._devices.deliver(name, stretch.instructions[name], memories[name])
            for name in responding
        }
        mva, shunt_mvar = self._powers(stretch, {**stretch.delivered, **unmoved})
        loadings = self._loadings(stretch, mva, shunt_mvar)
        own = [k for name in responding for k in places[name]]
        owners = [number for number, name in enumerate(responding) for _ in places[name]]
        responses = [
            (
                self._devices.responses(name, stretch.instructions[name], memories[name]),
                slice(owners.index(number), owners.index(number) + len(places[name])),
            )
            for number, name in enumerate(responding)
        ]

        def laws(vm_pu: Array, steps: Index) -> Complex:
            points = zip(steps.tolist(), vm_pu.tolist(), strict=True)
            return np.array(
                [[s for at, part in responses for s in at(step, vm[part])] for step, vm in points]
            )

        def flow(powers: Complex, steps: Index) -> Array:
            every = mva[steps]
            every[:, own] = powers
            return self._grid.terminal_voltages(loadings, steps, every, grids)[:, own]

        found = steady_state(laws, flow, mva[:, own], owners)
        vm_pu = np.full(mva.shape, np.nan)
        vm_pu[:, own] = found.vm_pu
        return vm_pu, found.settled

    def _powers(self, stretch: _Stretch, delivered: Json) -> tuple[Complex, Array]:
        """(step, terminal): the devices' MVA, and their shunts' Mvar at 1 pu."""
        each = [delivered[name] for name in self._grid.places]
        p_mw, q_mvar, shunt_mvar = np.array(
            [
                [
                    [value for rows in each for value in rows[k][key]]
                    for k in range(len(stretch.steps))
                ]
                for key in ("p_mw", "q_mvar", "shunt_mvar")
            ],
            dtype=float,
        )
        return p_mw + 1j * q_mvar, shunt_mvar

    def _loadings(self, stretch: _Stretch, mva: Complex, shunt_mvar: Array) -> dict[str, Loading]:
        return self._grid.loadings(
            stretch.steps, stretch.layouts[0], stretch.series, mva, shunt_mvar
        )


def _joined(parts: Sequence[Any]) -> Any:
    """The results of consecutive stretches as one."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, dict):
        return {key: _joined([part[key] for part in parts]) for key in first}
    return (
        [row for part in parts for row in part]
        if isinstance(first, list)
        else np.concatenate(parts)
    )
