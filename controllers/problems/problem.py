"""What every problem is made of: the free devices' own models, and each network's import."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import cvxpy as cp
import numpy as np

from twin.model.clock import Moment
from twin.model.device import DiscreteDevice
from twin.model.horizon import QUANTITIES, Block, Horizon, parts_of
from twin.model.model_checks import blocks_of
from twin.model.setpoint import State
from twin.network import System

from ..convex.assembly import Array, Index
from ..convex.program import Program
from ..network.attachment import GOAL_PENALTY
from ..network.limits import Limits

Coupling = Literal["joint", "no transfer", "open"]
"""A link's DC powers sum to zero. With "no transfer", one between networks also carries no active
power but its losses. With "open", one that leaves the problem's networks is left for ADMM."""


@dataclass(frozen=True)
class Conditions:
    """The numbers for one solve. Arrays are (batch, point): independent problems side by side,
    each with one or more cases of the same steps, end to end."""

    moments: Sequence[Moment]
    series: Mapping[str, Array]
    states: Mapping[str, State]
    inlets: Array
    """(batch, point, inlet): what the fixed devices give, and where the free ones start from."""
    limits: Mapping[str, Limits]
    """For the whole day."""
    first: int
    """The place of the first step in its day."""
    cost_weights: Mapping[str, float] = field(default_factory=dict)
    deviation_weights: Mapping[str, float] = field(default_factory=dict)
    odds: Sequence[float] = (1.0,)
    """The weight of each case."""
    parameters: Mapping[int, Array] = field(default_factory=dict)
    """The problem's own cvxpy parameters, by id."""
    order: Mapping[str, Index] = field(default_factory=dict)
    """For each entry of a network's `imports`, its point. By default they are in order."""
    keeps_limits: bool = True


class Problem:
    """A subclass states its objective with `minimise`.

    With several cases, the devices in `shared` do the same in all, and the rest adapt to each.
    """

    def __init__(
        self,
        system: System,
        free: Collection[str],
        steps: int,
        *,
        cases: int = 1,
        shared: Collection[str] = (),
        networks: Collection[str] | None = None,
        coupling: Coupling = "joint",
    ) -> None:
        self.system, self.steps, self.cases = system, steps, cases
        self.networks = [n for n in system.networks if networks is None or n in networks]
        self.imports = {name: cp.Variable(cases * steps) for name in self.networks}
        self.costs: dict[str, cp.Variable] = {}
        self.outputs: dict[tuple[str, int, str], list[cp.Variable]] = {}
        """By device, terminal and quantity: the variable of each case."""
        self.magnitudes: list[tuple[cp.Variable, list[cp.Variable]]] = []
        self._horizons: list[tuple[str, int | None, Horizon]] = []
        self._budgets: dict[str, cp.Parameter] = {}
        self._constraints: list[cp.Constraint] = []
        self._shortfall: cp.Expression = cp.Constant(0.0)
        self._plain: dict[int, cp.Variable] = {}
        for name in (name for name in system.view.devices if name in free):
            for case in [None] if name in shared else range(cases):
                self._add_device(name, case, coupling)
        self.free = list(dict.fromkeys(device for device, _, _ in self.outputs))

    def cost(self) -> cp.Expression:
        """For each point, the weighted cost of all networks' imports."""
        self.costs = {name: cp.Variable(self.cases * self.steps) for name in self.networks}
        return sum(self.costs.values())

    def minimise(self, objective: cp.Expression, *constraints: cp.Constraint) -> None:
        variables = [*self._plain.values(), *self.imports.values(), *self.costs.values()]
        variables += [size for size, _ in self.magnitudes]
        objective = objective + GOAL_PENALTY * self._shortfall
        self.program = Program(objective, [*self._constraints, *constraints], variables)
        self.columns = {
            key: np.resize([self.program.columns(v) for v in each], self.cases * self.steps)
            for key, each in self.outputs.items()
        }
        """Like `outputs`, with a column for each point."""

    def parameter_values(self, conditions: Conditions) -> dict[int, Array]:
        values, moments = dict(conditions.parameters), conditions.moments
        for name, case, horizon in self._horizons:
            each = [
                horizon.values(conditions.states[name], course)
                for course in self._courses(name, case, conditions)
            ]
            for k, (parameter, _) in enumerate(each[0]):
                values[parameter.id] = np.array([np.ravel(member[k][1]) for member in each])
        for name, budget in self._budgets.items():
            device, state = self.system.view.devices[name], conditions.states[name]
            assert isinstance(device, DiscreteDevice)
            left = device.moves_left(state, moments[0].day)
            values[budget.id] = np.array([state["step"], left, moments[0].number > 0], dtype=float)
        return values

    def _courses(
        self, name: str, case: int | None, conditions: Conditions
    ) -> Iterator[Sequence[Moment]]:
        """The moments that a device sees in each member of the batch."""
        followed = self.system.view.devices[name].followed_series
        if followed is None:
            yield conditions.moments
            return
        series = conditions.series[followed].reshape(-1, self.cases, self.steps)
        for course in (series.mean(axis=1) if case is None else series[:, case]).tolist():
            yield [Moment(*m[:-1], v) for m, v in zip(conditions.moments, course, strict=True)]

    def _add_device(self, name: str, case: int | None, coupling: Coupling) -> None:
        device, terminals = self.system.view.devices[name], self.system.view.terminals[name]
        ours = [k for k, terminal in enumerate(terminals) if terminal.network in self.networks]
        if not ours:
            return
        horizon = Horizon(self.steps, self.system.view.clock.step_h)
        blocks = blocks_of(name, device, horizon)
        used = {v.id for k in ours for part in parts_of(blocks[k]) for v in part.variables()}
        if not used:  # nothing to decide, so its physics says what it gives
            return
        self._horizons.append((name, case, horizon))
        for k in ours:
            block = blocks[k] if coupling == "open" else replace(blocks[k], dc_mw=None)
            self._add_block(name, k, block, 1.0 if case is None else 1 / self.cases)
        for magnitude in horizon.magnitudes:
            if magnitude.size.id in used:
                self._constraints.append(magnitude.cone)
                self.magnitudes.append((magnitude.size, [*map(self._variable, magnitude.parts)]))
        if len(terminals) > 1 and (coupling != "open" or len(ours) == len(terminals)):
            self._constraints.append(cp.sum([blocks[k].dc_mw for k in ours]) == 0)
        if coupling == "no transfer" and len({terminal.network for terminal in terminals}) > 1:
            self._constraints += [self.outputs[name, k, "p_mw"][-1] == 0 for k in ours[:-1]]
        if isinstance(device, DiscreteDevice):
            self._add_budget(name, device)

    def _add_block(self, name: str, terminal: int, block: Block, odds: float) -> None:
        self._constraints += block.constraints
        if block.shortfall_mwh is not None:
            self._shortfall = self._shortfall + odds * cp.sum(block.shortfall_mwh)
        for quantity in QUANTITIES:
            if (expression := getattr(block, quantity)) is not None:
                each = self.outputs.setdefault((name, terminal, quantity), [])
                each.append(self._variable(expression))

    def _add_budget(self, name: str, device: DiscreteDevice) -> None:
        """Equation (6), with the steps relaxed."""
        step = self.outputs[name, 0, "step"][-1]
        budget = self._budgets.setdefault(name, cp.Parameter(3))
        last, left, counts_first = budget[0], budget[1], budget[2]
        before = cp.Variable(1)  # free at the start of a run
        moves = cp.hstack([before, step])
        self._constraints += [
            step >= device.positions[0],
            step <= device.positions[-1],
            before >= last - (1 - counts_first) * len(device.positions),
            before <= last + (1 - counts_first) * len(device.positions),
            cp.norm1(moves[1:] - moves[:-1]) <= left,
        ]

    def _variable(self, expression: cp.Expression) -> cp.Variable:
        """A plain variable equal to `expression`, so that it has columns of its own."""
        if isinstance(expression, cp.Variable) and not any(expression.attributes.values()):
            return self._plain.setdefault(expression.id, expression)
        variable = cp.Variable(self.steps)
        self._constraints.append(variable == expression)
        return self._plain.setdefault(variable.id, variable)
